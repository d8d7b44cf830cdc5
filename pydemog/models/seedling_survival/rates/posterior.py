"""Draws of the rates under the user's labels: from Stan's output, or from the priors alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import expit

from pydemog.engines import Draws
from pydemog.fits.fit import labelled
from pydemog.models.seedling_survival.rates.model import Model
from pydemog.models.seedling_survival.reading.formulas import INVERSE_LINK, LINK, RATES


def fitted_posterior(model: Model, draws: Draws) -> xr.Dataset:
    """The posterior of a run."""
    average = {
        "survival_old": expit(draws["logit_survival_old"]),
        "survival_new": np.exp(draws["log_survival_new"]),
        "detection": np.exp(draws["log_detection"]),
        "arrival_rate": np.exp(draws["log_seen_rate"] - draws["log_detection"]),
    }
    if model.bursts:
        average["arrival_shape"] = draws["arrival_shape"]
    return _label(model, average, draws.variables)


def prior_posterior(model: Model, size: tuple[int, int], rng: np.random.Generator) -> xr.Dataset:
    """Exact draws from the priors, under the same names."""
    priors, predictors = model.priors, model.predictors
    names = ["survival_old", "survival_new", "detection", "arrival_rate"] + ["arrival_shape"] * model.bursts
    average = {name: priors.distribution(name).draw(size, rng) for name in names}
    spreads, effects = [np.empty((*size, 0))], [np.empty((*size, 0))]
    for factor in predictors.factors:
        sd: Any = priors.fixed_effect
        if factor.grouping.spread:
            sd = priors.distribution("spread").draw((*size, 1), rng)
            spreads.append(sd)
        free = rng.normal(0, sd, (*size, len(factor.levels)))
        effects.append(free - free.mean(axis=-1, keepdims=True))
    coefficients = sum(len(each.centre) for each in model.effects)
    drawn = {
        "coefficient": priors.distribution("coefficient").draw((*size, coefficients), rng),
        "spread": np.concatenate(spreads, axis=-1),
        "effect": np.concatenate(effects, axis=-1),
    }
    return _label(model, average, drawn)


def _label(model: Model, average: dict[str, np.ndarray], drawn: Mapping[str, np.ndarray]) -> xr.Dataset:
    """The rates of an average year and quadrat, then the effects. Those by level are given as each level's rate."""
    if model.detection is not None:
        average["detection"] = np.full_like(average["detection"], model.detection)
    average["seen_rate"] = average["arrival_rate"] * average["detection"]
    average["recruitment_rate"] = average["arrival_rate"] * average["survival_new"]
    variables, coords = model.predictors.label(drawn)
    for rate, effects in zip(RATES, model.effects, strict=True):
        for grouping in effects.groupings:
            dims, effect = variables[grouping.variable]
            variables[grouping.variable] = dims, INVERSE_LINK[rate](LINK[rate](average[rate])[..., None] + effect)
    return labelled({name: ([], values) for name, values in average.items()} | variables, coords)
