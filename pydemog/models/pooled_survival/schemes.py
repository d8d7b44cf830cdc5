"""The pooling schemes whose rates have beta distributions: how each is sampled, and its draws."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Any

import numpy as np

from pydemog.engines import Draws
from pydemog.inference import StanRun
from pydemog.models.pooled_survival.data import number_labels
from pydemog.models.pooled_survival.groups import Plots
from pydemog.models.pooled_survival.priors import Priors

EXACT = ("complete", "none", "group")
POOLINGS = (*EXACT, "beta", "nested", "logit")
_BLOCK = 2_000_000  # values drawn at a time, to bound memory


@dataclass(frozen=True)
class Totals:
    """The counts behind each rate that a scheme estimates."""

    owner: np.ndarray  # each plot's rate
    successes: np.ndarray
    failures: np.ndarray

    @classmethod
    def of(cls, pooling: str, plots: Plots) -> "Totals":
        count = len(plots.group)
        owner, size = {"complete": (np.zeros(count, dtype=int), 1), "none": (np.arange(count), count)}.get(
            pooling, (plots.group, len(plots.groups))
        )
        successes, failures = plots.successes, plots.trials - plots.successes
        return cls(owner, np.bincount(owner, successes, size), np.bincount(owner, failures, size))

    @property
    def trials(self) -> np.ndarray:
        return self.successes + self.failures


def logistic(log_odds: np.ndarray) -> np.ndarray:
    """Turn log odds into probabilities, in place. It spares a fit the time that SciPy takes to import."""
    np.exp(np.minimum(np.negative(log_odds, out=log_odds), 700, out=log_odds), out=log_odds)
    log_odds += 1
    return np.reciprocal(log_odds, out=log_odds)


def outer_groups(plots: Plots) -> np.ndarray:
    """The number of each group's first label: its site."""
    return number_labels(plots.groups.iloc[:, :1])


def prior_shapes(pooling: str, variables: Any, priors: Any, site: np.ndarray | None) -> tuple[Any, Any]:
    """The beta shapes that rates have before their own counts are seen, for the axes (draws..., rate)."""
    if pooling in EXACT:
        return priors["survival"]
    if pooling == "beta":
        mode, excess = variables["mode"][..., None], variables["concentration"][..., None] - 2
        return 1 + mode * excess, 1 + (1 - mode) * excess
    mean, concentration = variables["site_survival"][..., site], variables["year_concentration"][..., None]
    # A mean that rounds to 0 or 1 must still give a distribution.
    return np.maximum(concentration * mean, 1e-12), np.maximum(concentration * (1 - mean), 1e-12)


def draw_rates(
    shapes: tuple[Any, Any], totals: Totals, size: tuple[int, int], rng: np.random.Generator, dtype: type = float
) -> np.ndarray:
    """Draws of each rate from its conditional beta distribution, with the axes (chain, draw, rate)."""
    rates: np.ndarray = np.empty((*size, len(totals.successes)), dtype=dtype)
    first, second = (np.broadcast_to(shape, rates.shape) for shape in shapes)
    width = max(1, _BLOCK // (size[0] * size[1]))
    for start in range(0, rates.shape[2], width):
        part = slice(start, start + width)
        rates[..., part] = rng.beta(
            first[..., part] + totals.successes[part], second[..., part] + totals.failures[part]
        )
    return rates


def _hyperpriors(priors: Priors) -> dict[str, Any]:
    gamma = priors.concentration_family == "gamma"
    shape = priors.concentration[0]
    return {
        "mode_prior": priors.mode,
        "is_gamma": gamma,
        "concentration_prior": priors.concentration,
        "stretch": min(250.0, 0.25 / shape) if gamma and shape < 0.5 else 0.0,
    }


def _moments(totals: Totals, mean: np.ndarray | float) -> float:
    """A rough concentration of the rates about `mean`."""
    seen = totals.trials > 0
    trials, mean = totals.trials[seen], np.broadcast_to(mean, seen.shape)[seen]
    pearson = ((totals.successes[seen] - trials * mean) ** 2 / (trials * mean * (1 - mean))).sum()
    correlation = (pearson - len(trials)) / max((trials - 1).sum(), 1)
    return float(1 / np.clip(correlation, 0.002, 0.3))


def _start(mean: float, concentration: float) -> dict[str, float]:
    return {"probit_mode": NormalDist().inv_cdf(mean), "raw_concentration": float(np.log(concentration))}


def beta_run(plots: Plots, priors: Priors) -> StanRun:
    """The run of mode-concentration pooling."""
    totals = Totals.of("beta", plots)
    data = _hyperpriors(priors)
    for name, values in (("success", totals.successes), ("failure", totals.failures), ("trial", totals.trials)):
        distinct, groups = np.unique(values[values > 0], return_counts=True)
        data |= {f"N_{name}": len(distinct), name: distinct, f"{name}_groups": groups}
    mean = (totals.successes.sum() + 0.5) / (totals.trials.sum() + 1)
    return StanRun("pooled_survival_beta", data, [_start(mean, _moments(totals, mean))], name="beta")


def nested_run(plots: Plots, priors: Priors) -> StanRun:
    """The run of years nested in sites."""
    totals, site = Totals.of("nested", plots), outer_groups(plots)
    trials, seen = totals.trials, totals.trials > 0
    rate = totals.successes / np.maximum(trials, 1)
    concentration = 10.0
    for _ in range(3):
        worth = trials / (1 + (trials - 1) / (concentration + 1))  # in independent trials
        mean = (np.bincount(site, worth * rate) + 0.5) / (np.bincount(site, worth) + 1)
        concentration = _moments(totals, mean[site])
    data = _hyperpriors(priors) | {
        "J": len(mean),
        "G": seen.sum(),
        "site": site[seen] + 1,
        "successes": totals.successes[seen],
        "failures": totals.failures[seen],
        "site_guess": np.log(mean / (1 - mean)),
        "site_weight": np.bincount(site, worth) * mean * (1 - mean),
    }
    start = _start(mean.mean(), 10) | {"raw_year_concentration": np.log(concentration), "raw_site": 0 * mean}
    return StanRun("pooled_survival_nested", data, [start], name="nested")


def hyperparameters(pooling: str, draws: Draws | None) -> dict[str, tuple[list[str], np.ndarray]]:
    """What Stan sampled for one of these schemes, by name, with its dims."""
    if draws is None:
        return {}
    found: dict[str, tuple[list[str], np.ndarray]] = {name: ([], draws[name]) for name in ("mode", "concentration")}
    if pooling == "nested":
        found["year_concentration"] = ([], draws["year_concentration"])
        found["site_survival"] = (["site"], logistic(draws["site_log_odds"].copy()))
    return found
