"""The log-odds model: its data for Stan, the pilot fit that sets its coordinates, and its draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pydemog.engines import Draws
from pydemog.fits.sampler import StanRun
from pydemog.models.pooled_survival.data import number_labels
from pydemog.models.pooled_survival.groups import Plots
from pydemog.models.pooled_survival.priors import Priors
from pydemog.tables import limits

MAX_CELLS = 50_000
MAX_PLOT_EFFECTS = 50_000
_PILOT_ROUNDS = 40


def _logistic(log_odds: np.ndarray) -> np.ndarray:
    return 0.5 + 0.5 * np.tanh(0.5 * log_odds)


@dataclass
class _Effect:
    """One kind of effect in the pilot fit."""

    level: np.ndarray  # of each count
    values: np.ndarray
    sd: float = 0.7
    information: float = 0.0  # on the log of the sd


@dataclass(frozen=True)
class LogOdds:
    """The plots, with their standardised covariates and their plot effects (−1 for none)."""

    plots: Plots
    priors: Priors
    x: np.ndarray
    effect: np.ndarray

    def __post_init__(self) -> None:
        fix = "If the second column's labels differ from site to site, use --pooling nested."
        limits.check_limit(self.sites * self.years, MAX_CELLS, "combinations of the grouping columns", fix=fix)
        limits.check_limit(self.effect.max() + 1, MAX_PLOT_EFFECTS, "plot effects", fix="Name permanent plots: --plot.")

    @property
    def crossed(self) -> bool:
        return len(self.plots.groups.columns) == 2

    @cached_property
    def site(self) -> np.ndarray:
        return number_labels(self.plots.groups.iloc[:, :1])

    @cached_property
    def year(self) -> np.ndarray:
        return number_labels(self.plots.groups.iloc[:, 1:])

    @property
    def sites(self) -> int:
        return int(self.site.max()) + 1

    @property
    def years(self) -> int:
        return int(self.year.max()) + 1

    @property
    def cell(self) -> np.ndarray:
        """Each group's place in Stan's grid."""
        return self.site + self.sites * self.year

    @cached_property
    def group_x(self) -> np.ndarray:
        """The mean covariates of each group's plots; those of all plots for a group that has none."""
        sums = np.zeros((len(self.plots.groups), self.x.shape[1]))
        np.add.at(sums, self.plots.group, self.x)
        return sums / np.maximum(self.plots.total(np.ones(len(self.x))), 1)[:, None]

    def _counts(self) -> dict[str, Any]:
        """The data block as far as it describes the model, with plots of the same log odds summed."""
        plots, seen = self.plots, self.plots.trials > 0
        keys = np.column_stack([self.cell[plots.group], self.effect, self.x - self.group_x[plots.group]])[seen]
        keys, merged = np.unique(keys, axis=0, return_inverse=True)
        cell_x = np.zeros((self.sites * self.years, self.x.shape[1]))
        cell_x[self.cell] = self.group_x
        effects = int(self.effect.max()) + 1
        return {
            "J": self.sites,
            "K": self.years,
            "crossed": self.crossed,
            "P": effects,
            "D": self.x.shape[1],
            "N": len(keys),
            "trials": np.bincount(merged.ravel(), plots.trials[seen]).astype(int),
            "successes": np.bincount(merged.ravel(), plots.successes[seen]).astype(int),
            "cell": keys[:, 0].astype(int) + 1,
            "plot": keys[:, 1].astype(int) + 1 if effects else np.zeros(0, dtype=int),
            "cell_x": cell_x,
            "x": keys[:, 2:],
            "intercept_mean": self.priors.intercept[0],
            "intercept_sd": self.priors.intercept[1],
            "coefficient_sd": self.priors.coefficient_sd,
            "effect_scale": self.priors.effect_scale,
        }

    def run(self, rng: np.random.Generator, chains: int, name: str = "logit") -> StanRun:
        """The Stan run, with its coordinates, starting values and metric from a pilot fit."""
        data = self._counts()
        effects, coordinates = _pilot(data)
        sizes = {"raw_coefficient": data["D"], "raw_site": self.crossed * self.sites}
        sizes |= {"raw_year": self.crossed * self.years, "raw_cell": self.sites * self.years, "raw_plot": data["P"]}
        variance = {kind: 1 / (effect.information + 1) for kind, effect in effects.items()}

        def start() -> dict[str, Any]:
            sds = {kind: [e.sd * np.exp(rng.normal() * variance[kind] ** 0.5)] for kind, e in effects.items()}
            values = {f"{kind}_sd": sds.get(kind, []) for kind in ("site", "year", "plot")}
            values |= {"cell_sd": sds["cell"][0], "raw_intercept": rng.normal()}
            return values | {name: rng.normal(size=size) for name, size in sizes.items()}

        # With every sd well measured, the pilot's metric is better than one learnt from a few hundred draws.
        clear = max(variance.values()) < 0.1 and not data["D"] and not data["P"]
        return StanRun(
            "pooled_survival_logit",
            data | coordinates,
            [start() for _ in range(chains)],
            inv_metric=np.concatenate([list(variance.values()), np.ones(1 + sum(sizes.values()))]),
            warmup=100 if clear else 400,
            adapt_delta=0.8 if clear else 0.85 if max(variance.values()) < 0.1 else 0.95,
            name=name,
        )

    def variables(self, draws: Draws) -> dict[str, tuple[list[str], np.ndarray]]:
        """The draws by name, with their dims. Coefficients are those of the standardised covariates."""
        from scipy.special import expit

        found: dict[str, tuple[list[str], np.ndarray]] = {"intercept": ([], draws["intercept"])}
        if self.x.shape[1]:
            found["coefficient"] = (["term"], draws["coefficient"])
        if self.crossed:
            found |= {name: ([], draws[name][..., 0]) for name in ("site_sd", "year_sd")}
            found["site_year_sd"] = ([], draws["cell_sd"])
            found |= {f"{dim}_effect": ([dim], draws[f"{dim}_effect"]) for dim in ("site", "year")}
        else:
            found["group_sd"] = ([], draws["cell_sd"])
        if self.effect.max() >= 0:
            found |= {"plot_sd": ([], draws["plot_sd"][..., 0]), "plot_effect": (["plot_level"], draws["plot_effect"])}
        log_odds = draws["log_odds"][..., self.cell]
        return found | {"survival": (["group"], expit(log_odds, out=log_odds))}


def _pilot(data: dict[str, Any]) -> tuple[dict[str, _Effect], dict[str, Any]]:
    """A rough fit by penalised quasi-likelihood: the effects in Stan's order, and the guesses and weights."""
    trials, successes, cell = data["trials"], data["successes"], data["cell"] - 1
    sites, years = data["J"], data["K"]
    cells, x = sites * years, data["x"] + data["cell_x"][cell]
    effects = {"cell": _Effect(cell, np.zeros(cells))}
    if data["crossed"]:
        effects |= {"site": _Effect(cell % sites, np.zeros(sites)), "year": _Effect(cell // sites, np.zeros(years))}
    if data["P"]:
        effects["plot"] = _Effect(data["plot"] - 1, np.zeros(data["P"]))
    columns = np.column_stack([np.ones(len(x)), x])
    prior = np.diag([data["intercept_sd"] ** -2, *[data["coefficient_sd"] ** -2] * data["D"]])
    fixed = np.zeros(len(prior))
    eta = np.log((successes + 0.5) / (trials - successes + 0.5))

    def sums(effect: _Effect, values: np.ndarray) -> np.ndarray:
        return np.bincount(effect.level, values, len(effect.values))

    def loosened(weight: np.ndarray, kind: str) -> np.ndarray:
        """The weights once the effects of a kind are integrated out."""
        effect = effects.get(kind)
        return weight if effect is None else weight / (1 + effect.sd**2 * sums(effect, weight))[effect.level]

    for _ in range(_PILOT_ROUNDS):
        chance = _logistic(eta)
        weight = np.maximum(trials * chance * (1 - chance), 1e-9)
        working = eta + np.clip((successes - trials * chance) / weight, -3, 3)
        # Each term is refitted with the finer ones integrated out, which converges in a few rounds.
        by_plot = loosened(weight, "plot")
        by_cell = loosened(by_plot, "cell")
        rest = working - sum(effects[k].values[effects[k].level] for k in ("site", "year") if k in effects)
        between = data["cell_x"][cell]
        design = np.column_stack([np.ones(len(x)), between])
        within = np.column_stack([np.zeros(len(x)), data["x"]])
        cell_mean = (
            sums(effects["cell"], by_plot * (rest - within @ fixed)) / np.maximum(sums(effects["cell"], by_plot), 1e-12)
        )[cell]
        precision = prior + (design.T * by_cell) @ design + (within.T * by_plot) @ within
        fixed = np.linalg.solve(precision, design.T @ (by_cell * cell_mean) + within.T @ (by_plot * (rest - cell_mean)))
        rest -= columns @ fixed
        for kind, own in (("site", by_cell), ("year", by_cell), ("cell", by_plot), ("plot", weight)):
            if (effect := effects.get(kind)) is not None:
                if kind in ("site", "year"):
                    rest += effect.values[effect.level]
                total = sums(effect, own)
                reliability = 1 - 1 / (1 + effect.sd**2 * total)
                effect.values = sums(effect, own * rest) / (total + effect.sd**-2)
                effect.sd = float(np.sqrt((effect.values @ effect.values + 0.1) / (reliability.sum() + 1)))
                effect.information = float(2 * reliability @ reliability)
                rest -= effect.values[effect.level]
        eta += np.clip(working - rest - eta, -1, 1)

    def mean(effect: _Effect, own: np.ndarray, values: np.ndarray) -> np.ndarray:
        return sums(effect, own * values) / np.maximum(sums(effect, own), 1e-12)

    cell_weight = sums(effects["cell"], weight)
    found: dict[str, Any] = {
        "cell_guess": mean(effects["cell"], weight, working - data["x"] @ fixed[1:]),
        "cell_weight": cell_weight,
        "year_guess": np.zeros(years),
        "year_weight": 0.0,
        "coefficient_guess": fixed[1:],
        "coefficient_root": np.linalg.cholesky(np.linalg.inv(precision))[1:, 1:],
    } | {name: np.zeros(0, dtype=int) for name in ("plot_guess", "plot_weight", "share", "first")}
    if (year := effects.get("year")) is not None:
        others = columns @ fixed + effects["site"].values[cell % sites]
        guess = mean(year, by_cell, working - others)
        found |= {"year_guess": guess - guess.mean(), "year_weight": np.median(sums(year, by_cell))}
    if (plot := effects.get("plot")) is not None:
        # What a plot's counts say of its effect, once its cell's level is let go.
        share = weight / cell_weight[cell]
        own = weight / (1 + weight / (effects["cell"].sd ** -2 + sums(effects["cell"], by_plot)[cell] - by_plot))
        total = sums(plot, own)
        found |= {
            "plot_guess": plot.values * (1 + 1 / (plot.sd**2 * np.maximum(total, 1e-6))),
            "plot_weight": total,
            "share": share,
            "first": np.searchsorted(cell, np.arange(cells + 1)) + 1,
        }
    return effects, found
