"""Set each model's `prior_sensitivity` beside real refits under stronger and weaker priors.

    python scripts/power_scaling.py [CASE ...]

Every case has informative priors, so that there is a shift to find. Its refits are at the powers 1/√2 and √2, which
are one doubling apart. Only the aphids and the seedlings are real data, and the seedlings' covariate is simulated.
"""

import sys
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import pydemog as pdm
from pydemog.fits.summary import summarise
from pydemog.priors import (
    Beta,
    Dirichlet,
    Distribution,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogitNormal,
    LogNormal,
    Normal,
)


def powered(prior: Any, power: float) -> Any:
    """The distribution of the same family whose density is this one's to a power; or a mapping of them."""
    if isinstance(prior, dict):
        return {name: powered(each, power) for name, each in prior.items()}
    if not isinstance(prior, Distribution):
        return prior
    first, last = prior.parameters[0], prior.parameters[-1]
    match prior:
        case Normal() | LogNormal() | LogitNormal():
            return type(prior)(first, last / power**0.5)
        case HalfNormal():
            return HalfNormal(last / power**0.5)
        case Beta():
            return Beta(1 + power * (first - 1), 1 + power * (last - 1))
        case Gamma():
            return Gamma(1 + power * (first - 1), power * last)
        case InverseGamma():
            return InverseGamma(power * (first + 1) - 1, power * last)
    return Dirichlet(tuple(1 + power * (weight - 1) for weight in prior.parameters))


def _with_light(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(light=np.random.default_rng(0).normal(50, 20, len(table)))


def seedlings(power: float, **sampling: Any) -> pdm.Fit:
    priors = {
        "survival_old": Beta(20, 20),
        "survival_new": Beta(10, 10),
        "detection": Beta(12, 4),
        "arrival_rate": Gamma(20, 15),
        "coefficient": Normal(0, 0.1),
        "fixed_effect": Normal(0, 0.2),
    }
    table = _with_light(pdm.dataset("coweeta_red_maple"))
    return pdm.seedling_survival.fit(
        table, arrival_effects="year", old_effects="light", priors=powered(priors, power), **sampling
    )


def nested(power: float, **sampling: Any) -> pdm.Fit:
    priors = {"mode": Beta(30, 15), "concentration": LogNormal(30, 0.4)}
    table = pdm.dataset("simulated_plots")
    return pdm.pooled_survival.fit(table, pooling="nested", priors=powered(priors, power), **sampling)


def log_odds(power: float, **sampling: Any) -> pdm.Fit:
    priors = {"intercept": Normal(0, 0.3), "effect_scale": HalfNormal(0.3)}
    table = pdm.dataset("simulated_plots")
    return pdm.pooled_survival.fit(table, pooling="logit", priors=powered(priors, power), **sampling)


def aphids(power: float, **sampling: Any) -> pdm.Fit:
    priors = {
        "fates": 1 + 4 * power,
        "rates": {"adults -> adults": LogitNormal(0.6, 0.4)},
        "fecundity": LogNormal(3, 0.2),
        "initial": LogNormal(1, 0.2),
        "clumping": Gamma(10, 10),
    }
    table = pdm.dataset("pea_aphids").query("population == 'Madison 1980'").drop(columns="population")
    return pdm.stage_frequency.fit(table, priors=powered(priors, power), **sampling)


def forest(power: float, **sampling: Any) -> pdm.Fit:
    priors = {"transition_concentration": 1 + power, "size_concentration": 1, "fecundity": Gamma(20, 200)}
    table = pdm.dataset("simulated_forest")
    return pdm.usher_mixture.fit(table, groups=3, loo=False, priors=powered(priors, power), **sampling)


def thistles(power: float, **sampling: Any) -> pdm.Fit:
    priors = {
        "growth_intercept": Normal(0, 0.3),
        "growth_slope": Normal(0.8, 0.1),
        "growth_cost": Normal(0, 0.1),
        "growth_variance": InverseGamma(10, 2),
        "heads_intercept": Normal(1, 0.5),
        "heads_slope": Normal(0.5, 0.2),
        "heads_cost": Normal(0, 0.1),
        "crowding": Normal(0, 0.2),
        "fate_intercept": Normal(0, 0.3),
        "fate_slope": Normal(0, 1),
        "baseline_hazards": Dirichlet((8, 4, 8)),
        "seedlings_per_head": Gamma(10, 100),
    }
    tables = pdm.dataset("simulated_thistle_ramets"), pdm.dataset("simulated_thistle_totals")
    return pdm.clonal_plant.fit(*tables, priors=powered(priors, power), **sampling)


CASES = {case.__name__: case for case in (seedlings, nested, log_odds, aphids, forest, thistles)}


def compare(case: Callable[..., pdm.Fit], **sampling: Any) -> pd.DataFrame:
    """Each headline's `shift` by power-scaling, that by `refits`, and the Monte Carlo `error` of their gap."""
    with warnings.catch_warnings():
        # These priors are meant to disagree with the data, and the fits' checks say so.
        warnings.simplefilter("ignore", pdm.PydemogWarning)
        powers = enumerate([1, 2**-0.5, 2**0.5], start=1)
        fit, weaker, stronger = (case(power, seed=seed, progress=False, **sampling) for seed, power in powers)
    table, before, after = fit.prior_sensitivity()[["shift"]], weaker.summary(), stronger.summary()
    # The shift is the mean of a product of the draws and their log prior, so it has that mean's error.
    log_prior = xr.DataArray(sum(fit._log_prior().values()), dims=["chain", "draw"])
    draws, axes = fit.posterior[list(dict.fromkeys(table.index.str.split("[").str[0]))], ["chain", "draw"]
    products = summarise((draws - draws.mean(axes)) / draws.std(axes) * np.log(2) * (log_prior - log_prior.mean()))
    variance = products["sd"] ** 2 / products["ess_bulk"] + 1 / before["ess_bulk"] + 1 / after["ess_bulk"]
    return table.assign(refits=(after["mean"] - before["mean"]) / fit.summary()["sd"], error=np.sqrt(variance))


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        print(name, compare(CASES[name]).round(2), sep="\n", flush=True)
