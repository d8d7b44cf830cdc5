"""The log-odds model: its run of Stan, and its draws."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pydemog.engines import Draws
from pydemog.inference import StanRun
from pydemog.models.pooled_survival.data import number_labels
from pydemog.models.pooled_survival.groups import Plots
from pydemog.models.pooled_survival.pilot import Pilot
from pydemog.models.pooled_survival.priors import Priors
from pydemog.models.pooled_survival.schemes import logistic
from pydemog.tables import limits

MAX_CELLS = 50_000
MAX_PLOT_EFFECTS = 50_000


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
        pilot = Pilot(data)
        sds = pilot.sds()
        sizes = {"raw_coefficient": data["D"], "raw_site": self.crossed * self.sites}
        sizes |= {"raw_year": self.crossed * self.years, "raw_cell": self.sites * self.years, "raw_plot": data["P"]}

        def start() -> dict[str, Any]:
            values = {"raw_sd": [rng.normal(sd.centre, sd.spread) for sd in sds], "raw_intercept": rng.normal()}
            return values | {name: rng.normal(size=size) for name, size in sizes.items()}

        return StanRun(
            "pooled_survival_logit",
            data | pilot.coordinates() | {"sd_unit": [sd.unit for sd in sds]},
            [start() for _ in range(chains)],
            climb=False,
            variances=np.concatenate([[sd.spread**2 for sd in sds], np.ones(1 + sum(sizes.values()))]),
            quantities=lambda draws: {key: values for key, (_, values) in self.variables(draws).items()},
            name=name,
        )

    def variables(self, draws: Draws) -> dict[str, tuple[list[str], np.ndarray]]:
        """The draws by name, with their dims, apart from the coefficients."""
        sd = draws["effect_sd"]
        found: dict[str, tuple[list[str], np.ndarray]] = {"intercept": ([], draws["intercept"])}
        if self.crossed:
            found |= {"site_sd": ([], sd[..., 1]), "year_sd": ([], sd[..., 2]), "site_year_sd": ([], sd[..., 0])}
            found |= {f"{dim}_effect": ([dim], draws[f"{dim}_effect"]) for dim in ("site", "year")}
        else:
            found["group_sd"] = ([], sd[..., 0])
        if self.effect.max() >= 0:
            found |= {"plot_sd": ([], sd[..., -1]), "plot_effect": (["plot_level"], draws["plot_effect"])}
        return found | {"survival": (["group"], logistic(draws["log_odds"][..., self.cell]))}
