"""What Stan samples under beta, nested and logit pooling, and where it starts."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logit, ndtri

from pydemog.engines import Draws
from pydemog.inference import Sampler, StanRun
from pydemog.models.pooled_survival.data import Plots, Study, Totals
from pydemog.models.pooled_survival.priors import Priors
from pydemog.models.pooled_survival.schemes import beta, log_odds
from pydemog.models.pooled_survival.schemes.posterior import label
from pydemog.models.pooled_survival.schemes.rough_fit import RoughFit
from pydemog.tables import limits

MAX_CELLS = 50_000
MAX_PLOT_EFFECTS = 50_000


def _hyperpriors(priors: Priors) -> dict[str, Any]:
    """The data that beta and nested pooling share. stan/functions/concentration.stan explains the stretch."""
    gamma = priors.concentration_family == "gamma"
    shape = priors.concentration[0]
    return {
        "mode_prior": priors.mode,
        "is_gamma": gamma,
        "concentration_prior": priors.concentration,
        "stretch": min(250.0, 0.25 / shape) if gamma and shape < 0.5 else 0.0,
    }


def _rough_concentration(totals: Totals, mean: np.ndarray | float) -> float:
    """The concentration of the rates about `mean`, by the method of moments."""
    seen = totals.trials > 0
    trials, mean = totals.trials[seen], np.broadcast_to(mean, seen.shape)[seen]
    pearson = ((totals.successes[seen] - trials * mean) ** 2 / (trials * mean * (1 - mean))).sum()
    correlation = (pearson - len(trials)) / max((trials - 1).sum(), 1)
    return float(1 / np.clip(correlation, 0.002, 0.3))


def _start(mean: float, concentration: float) -> dict[str, Any]:
    return {"probit_mode": ndtri(mean), "raw_concentration": np.log(concentration)}


def _beta_run(plots: Plots, priors: Priors) -> StanRun:
    totals, data = plots.totals(), _hyperpriors(priors)
    for name, values in (("success", totals.successes), ("failure", totals.failures), ("trial", totals.trials)):
        distinct, groups = np.unique(values[values > 0], return_counts=True)
        data |= {f"N_{name}": len(distinct), name: distinct, f"{name}_groups": groups}
    mean = (totals.successes.sum() + 0.5) / (totals.trials.sum() + 1)
    return StanRun("pooled_survival_beta", data, [_start(mean, _rough_concentration(totals, mean))])


def _nested_run(plots: Plots, priors: Priors) -> StanRun:
    totals, site = plots.totals(), plots.site
    trials, seen = totals.trials, totals.trials > 0
    rate = totals.successes / np.maximum(trials, 1)
    # The sites' means and the concentration of their years depend on each other, so guess them in turn.
    concentration = 10.0
    for _ in range(3):
        effective_trials = trials / (1 + (trials - 1) / (concentration + 1))
        mean = (np.bincount(site, effective_trials * rate) + 0.5) / (np.bincount(site, effective_trials) + 1)
        concentration = _rough_concentration(totals, mean[site])
    data = _hyperpriors(priors) | {
        "J": len(mean),
        "G": seen.sum(),
        "site": site[seen] + 1,
        "successes": totals.successes[seen],
        "failures": totals.failures[seen],
        "site_guess": logit(mean),
        "site_weight": np.bincount(site, effective_trials) * mean * (1 - mean),
    }
    start = _start(mean.mean(), 10) | {"raw_year_concentration": np.log(concentration), "raw_site": np.zeros_like(mean)}
    return StanRun("pooled_survival_nested", data, [start])


def _log_odds_data(plots: Plots, scale: np.ndarray, priors: Priors) -> dict[str, Any]:
    """The data block as far as it describes the model. Plots that have the same log odds are summed."""
    (sites, years), cell = log_odds.grid_size(plots), log_odds.cells(plots)
    fix = "If the second column's labels differ from site to site, use --pooling nested."
    limits.check_limit(sites * years, MAX_CELLS, "combinations of the grouping columns", fix=fix)
    limits.check_limit(plots.effect_count, MAX_PLOT_EFFECTS, "plot effects", fix="Name permanent plots: --plot.")
    x = (plots.covariates - plots.group_covariates[plots.group]) / scale
    rows = np.column_stack([cell[plots.group], plots.effect, x])[plots.seen]
    distinct, merged = np.unique(rows, axis=0, return_inverse=True)
    cell_x = np.zeros((sites * years, len(scale)))
    cell_x[cell] = plots.group_covariates / scale
    return {
        "J": sites,
        "K": years,
        "crossed": log_odds.is_crossed(plots),
        "P": plots.effect_count,
        "D": len(scale),
        "N": len(distinct),
        "trials": np.bincount(merged.ravel(), plots.trials[plots.seen]).astype(int),
        "successes": np.bincount(merged.ravel(), plots.successes[plots.seen]).astype(int),
        "cell": distinct[:, 0].astype(int) + 1,
        "plot": distinct[:, 1].astype(int) + 1 if plots.effect_count else np.zeros(0, dtype=int),
        "cell_x": cell_x,
        "x": distinct[:, 2:],
        "intercept_mean": priors.intercept[0],
        "intercept_sd": priors.intercept[1],
        "coefficient_sd": priors.coefficient_sd,
        "effect_scale": priors.effect_scale,
    }


def _log_odds_run(study: Study, priors: Priors, rng: np.random.Generator, chains: int) -> StanRun:
    """A rough fit centres and scales the parameters, so that all but the sds are nearly standard normal."""
    data = _log_odds_data(study.plots, study.effects.scale, priors)
    rough = RoughFit(data)
    sds, sites, years = rough.sds(), data["J"], data["K"]
    sizes = {
        "raw_coefficient": data["D"],
        "raw_site": sites if data["crossed"] else 0,
        "raw_year": years if data["crossed"] else 0,
        "raw_cell": sites * years,
        "raw_plot": data["P"],
    }

    def start() -> dict[str, Any]:
        values = {"raw_sd": [rng.normal(sd.centre, sd.spread) for sd in sds], "raw_intercept": rng.normal()}
        return values | {name: rng.normal(size=size) for name, size in sizes.items()}

    return StanRun(
        "pooled_survival_logit",
        data | rough.coordinates() | {"sd_unit": [sd.unit for sd in sds]},
        [start() for _ in range(chains)],
        climb=False,
        variances=np.concatenate([[sd.spread**2 for sd in sds], np.ones(1 + sum(sizes.values()))]),
    )


def stan_run(study: Study, pooling: str, priors: Priors, sampler: Sampler, name: str, title: str) -> StanRun:
    """The run of a pooling that isn't exact. See `StanRun` for `name` and `title`."""
    if pooling == "logit":
        run = _log_odds_run(study, priors, sampler.rng(f"start {name}"), sampler.chains)
    else:
        run = _beta_run(study.plots, priors) if pooling == "beta" else _nested_run(study.plots, priors)

    def quantities(draws: Draws) -> Any:
        if pooling == "logit":
            return label(study, log_odds.variables(study.plots, study.effects.scale, draws.variables))
        return label(study, beta.hierarchy(pooling, draws.variables))

    return replace(run, quantities=quantities, name=name.replace(" ", "_"), title=title)
