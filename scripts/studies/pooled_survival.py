"""Calibration and benchmark cases of the pooled-survival models."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pydemog import Fit, pooled_survival
from pydemog.models.pooled_survival.data import POOLINGS
from studies import likelihoods
from studies.cases import Benchmark, Calibration, Draws, Jags, Trial

SITES, YEARS, PLOTS = 5, 4, 3


def _expit(log_odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-log_odds))


def _table(rng: np.random.Generator, survival: np.ndarray, **covariates: np.ndarray) -> pd.DataFrame:
    """Counts at these rates, which broadcast to (site, year, plot). The first site has no trials in its first year."""
    trials = 1 + rng.poisson(rng.gamma(1, 8, (SITES, YEARS, PLOTS)))
    trials[0, 0] = 0
    site, year, plot = np.indices(trials.shape).reshape(3, -1)
    counts = {"trials": trials, "successes": rng.binomial(trials, survival)} | covariates
    return pd.DataFrame({"site": site, "year": year, "plot": plot} | {name: v.ravel() for name, v in counts.items()})


def _grids(table: pd.DataFrame) -> list[np.ndarray]:
    return [table[name].to_numpy().reshape(SITES, YEARS, PLOTS) for name in ("trials", "successes")]


def _beta_rates(rng: np.random.Generator, excess: float, size: Any) -> tuple[dict[str, Any], np.ndarray]:
    mode = rng.uniform()
    return {"mode": mode, "concentration": excess + 2}, rng.beta(1 + mode * excess, 1 + (1 - mode) * excess, size)


def _beta(rng: np.random.Generator, *, gamma: bool) -> Trial:
    # A shape below 1/2 makes the fit stretch its coordinate, as it does under the paper's prior.
    priors = {"concentration_family": "gamma", "concentration": (0.1, 0.01)} if gamma else {}
    excess = rng.gamma(0.1, 100) if gamma else rng.lognormal(np.log(20), 2.5)
    truth, survival = _beta_rates(rng, excess, (SITES, YEARS, 1))
    table = _table(rng, survival)
    fit = partial(pooled_survival.fit, table, pooling="beta", priors=priors)
    return Trial(
        truth | {"survival": survival.ravel()}, fit, log_likelihood=partial(likelihoods.beta_plots, *_grids(table))
    )


def _nested(rng: np.random.Generator) -> Trial:
    truth, mean = _beta_rates(rng, rng.lognormal(np.log(20), 1), (SITES, 1, 1))
    within = rng.lognormal(np.log(20), 1)
    survival = rng.beta(within * mean, within * (1 - mean), (SITES, YEARS, 1))
    truth |= {"year_concentration": within, "site_survival": mean.ravel(), "survival": survival.ravel()}
    table = _table(rng, survival)
    fit = partial(pooled_survival.fit, table, pooling="nested", priors={"concentration": (20, 1)})
    return Trial(truth, fit, log_likelihood=partial(likelihoods.beta_plots, *_grids(table)))


def _logit(rng: np.random.Generator, *, full: bool) -> Trial:
    sd = dict(zip(("site_sd", "year_sd", "site_year_sd", "plot_sd"), np.abs(rng.normal(0, 0.7, 4)), strict=True))
    site, year = rng.normal(0, sd["site_sd"], SITES), rng.normal(0, sd["year_sd"], YEARS)
    truth: dict[str, Any] = {"intercept": rng.normal(), "site_effect": site, "year_effect": year} | sd
    log_odds = rng.normal(truth["intercept"] + site[:, None] + year, sd["site_year_sd"])[..., None]
    fit = partial(pooled_survival.fit, pooling="logit", priors={"intercept": (0, 1), "effect_scale": 0.7})
    if not full:
        del truth["plot_sd"]
        truth["survival"], table = _expit(log_odds).ravel(), _table(rng, _expit(log_odds))
        return Trial(
            truth, partial(fit, table), log_likelihood=partial(likelihoods.log_odds_plots, *_grids(table), None)
        )
    shade = rng.normal(size=(SITES, YEARS, PLOTS))
    shade = (shade - shade.mean()) / shade.std()  # the scale that the coefficient's prior is stated on
    slope, plot = rng.normal(0, 1.5), rng.normal(0, sd["plot_sd"], (SITES, 1, PLOTS))
    log_odds = log_odds + slope * shade
    truth |= {"coefficient": [slope], "plot_effect": plot.ravel(), "survival": _expit(log_odds.mean(axis=2)).ravel()}
    table = _table(rng, _expit(log_odds + plot), shade=shade)
    likelihood = partial(likelihoods.log_odds_plots, *_grids(table), shade)
    return Trial(truth, partial(fit, table, covariates="shade", plot="plot"), log_likelihood=likelihood)


CALIBRATIONS = [
    Calibration("pooled-survival-beta", "pooled_survival_beta", partial(_beta, gamma=False)),
    Calibration("pooled-survival-gamma-prior", "pooled_survival_beta", partial(_beta, gamma=True)),
    Calibration("pooled-survival-nested", "pooled_survival_nested", _nested),
    Calibration("pooled-survival-logit", "pooled_survival_logit", partial(_logit, full=False)),
    Calibration("pooled-survival-plot-effects", "pooled_survival_logit", partial(_logit, full=True)),
]


def clean_study(rng: np.random.Generator) -> tuple[list[pd.DataFrame], dict[str, Any]]:
    """Counts that meet the assumptions of a scheme chosen at random, from 4 groups of one plot to 80 of eight."""
    scheme = str(rng.choice([*POOLINGS, "logit with plot effects"]))
    sites, years, plots = rng.integers(2, 11), rng.integers(2, 9), rng.integers(1, 9)
    groups, rows = (sites, years, 1), (sites, years, plots)
    typical, concentration = rng.uniform(0.05, 0.95), rng.lognormal(np.log(15), 1)
    shapes = 1 + typical * concentration, 1 + (1 - typical) * concentration
    options: dict[str, Any] = {"pooling": scheme.split()[0]}
    if scheme == "complete":
        survival = np.full(groups, typical)
    elif scheme in ("none", "group"):
        survival = rng.uniform(size=rows if scheme == "none" else groups)  # as their prior says
    elif scheme == "beta":
        survival = rng.beta(*shapes, groups)
    elif scheme == "nested":
        mean, within = rng.beta(*shapes, (sites, 1, 1)), rng.lognormal(np.log(20), 1)
        survival = rng.beta(within * mean, within * (1 - mean), groups)
    else:
        options["plot_effects"] = scheme != "logit"
        levels = [(sites, 1, 1), (years, 1), groups, *[rows] * options["plot_effects"]]
        effects = sum(rng.normal(0, rng.uniform(0, 1), shape) for shape in levels)
        survival = _expit(np.log(typical / (1 - typical)) + effects)
    mean_trials = np.exp(rng.uniform(np.log(3), np.log(200)))
    trials = rng.poisson(mean_trials * rng.gamma(1.5, 1 / 1.5, groups) * rng.gamma(3, 1 / 3, rows))
    trials[:2, :2, 0] += 1  # Pooling needs trials in two years at two sites.
    site, year, plot = np.indices(rows).reshape(3, -1)
    counts = {"seedlings": trials.ravel(), "survivors": rng.binomial(trials, survival).ravel()}
    return [pd.DataFrame({"site": site + 1, "year": year + 2001, "plot": plot + 1} | counts)], options


def clarkia_sized(scale: int) -> pd.DataFrame:
    """Simulated counts with the design and roughly the rates of the Clarkia plots, at `scale` times the sites."""
    sds = {"site_sd": 0.2, "year_sd": 1.2, "site_year_sd": 1.1}
    table = pooled_survival.simulate(sites=20 * scale, years=15, plots=30, trials=23, survival=0.17, seed=1, **sds)
    # About half of the Clarkia plots have no seedlings.
    table.loc[np.random.default_rng(1).random(len(table)) < 0.42, ["trials", "successes"]] = 0
    return table


def _jags(table: pd.DataFrame, *, pooling: str, summed: bool) -> Jags:
    """JAGS gets the plots that have trials, as the paper writes the model; or, if `summed`, each group's totals."""
    (site, sites), (year, years) = pd.factorize(table["site"]), pd.factorize(table["year"])
    counts = table[["trials", "successes"]].astype(int).assign(group=site * len(years) + year + 1).query("trials > 0")
    counts = counts.groupby("group", as_index=False).sum() if summed else counts
    data: dict[str, Any] = {"N": len(counts), "G": len(sites) * len(years)} | counts.to_dict("list")
    monitor = [*_COMPARED[pooling], f"survival[1:{_RATES}]"]
    draws = (2_500 if len(sites) <= 20 else 1_500) * (2 if summed else 1)
    if pooling == "beta":
        return Jags("pooled_survival_beta", data, [{"mode": 0.1, "excess": 5}], monitor, 150, draws)
    grid = np.indices((len(sites), len(years))).reshape(2, -1) + 1
    data |= {"J": len(sites), "K": len(years), "site": grid[0], "year": grid[1]}
    inits = [{"intercept": -1, "site_sd": 0.5, "year_sd": 1, "site_year_sd": 1}]
    return Jags("pooled_survival_logit", data, inits, monitor, 150, draws, modules=["glm"])


_COMPARED = {"beta": ["mode", "concentration"], "logit": ["intercept", "site_sd", "year_sd", "site_year_sd"]}
_RATES = 30  # those of the first two sites; JAGS would spend its time writing the rest out


def _ours(fit: Fit) -> Draws:
    names = _COMPARED[fit.options["pooling"]]
    return {name: fit.posterior[name] for name in names} | {"survival": fit.posterior["survival"][..., :_RATES]}


def _benchmark(name: str, pooling: str, *, summed: bool = False) -> Benchmark:
    fit = partial(pooled_survival.fit, pooling=pooling, priors="paper")
    jags = partial(_jags, pooling=pooling, summed=summed)
    return Benchmark(f"pooled-survival-{name}", 10, clarkia_sized, fit, jags, _ours, lambda draws, _: draws)


BENCHMARKS = [
    _benchmark("beta", "beta"),
    _benchmark("logit", "logit"),
    _benchmark("summed-beta", "beta", summed=True),
    _benchmark("summed-logit", "logit", summed=True),
]
