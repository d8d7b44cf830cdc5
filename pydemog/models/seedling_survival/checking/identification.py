"""Cautions about estimates that the data can't pin down."""

import numpy as np
import xarray as xr
from scipy.special import logit

from pydemog.models.seedling_survival.checking.advice import FIRM_UP
from pydemog.models.seedling_survival.rates.model import Model
from pydemog.models.seedling_survival.reading.censuses import AGES, trials

_UNEVEN = 0.25  # the sd of log-odds from which differences in survival matter


def dependence_on_detection(posterior: xr.Dataset) -> float:
    """The slope of log survival_new on log detection: 1 along the ridge, and 0 where the data separate them."""
    x, y = (np.log(posterior[name].to_numpy()).ravel() for name in ("detection", "survival_new"))
    return float(((x - x.mean()) * y).mean() / x.var()) if np.ptp(x) > 0 else 0.0


def mostly_unseen(model: Model, posterior: xr.Dataset) -> bool:
    """Whether the fit has most new seedlings go unseen, on no evidence but the scatter of the old counts.

    Effects and bursts take up the variation in arrivals from which detection is learnt. Uneven survival then passes
    for unseen seedlings, which pulls detection and survival_new towards 0.
    """
    uneven = model.bursts or bool(model.effects[0].terms)
    return model.infers_detection and uneven and float(posterior["detection"].median()) < 0.5


def uneven_survival(model: Model, posterior: xr.Dataset) -> list[str]:
    """The sds of the effects that make survival clearly differ within a year, if most fates are unflagged.

    Unflagged counts tell old from new deaths by comparing the quadrats of a year. Where those differ in survival,
    the answer depends on the form that the differences are given.
    """
    counted = model.rows[model.rows["next_old"] >= 0]
    if (counted[["from_old", "from_new"]].max(axis=1) >= 0).mean() >= 0.5:
        return []
    found = []
    for effects in model.effects[1:]:
        for grouping in effects.groupings:
            sd = logit(posterior[grouping.variable]).std(grouping.dim)
            if grouping.columns != ["year"] and sd.quantile(0.025) > _UNEVEN:
                found.append(f"{effects.rate} by {grouping.name} has an sd of {float(sd.median()):.2f} in log-odds")
    return found


def _detection_is_mostly_prior(model: Model, posterior: xr.Dataset) -> bool:
    # The share of the prior's sd that is left. The log scale shows a posterior that runs down the ridge to 0.
    draws = posterior["detection"].to_numpy()
    before = np.random.default_rng(0).beta(*model.priors.detection, 20_000).clip(1e-300)
    kept = max(draws.std() / before.std(), np.log(draws).std() / np.log(before).std())
    return kept > 0.5 and dependence_on_detection(posterior) > 0.25


def identification_warnings(model: Model, posterior: xr.Dataset) -> list[str]:
    """Warnings about estimates that come from the priors or the model's form more than from the data."""
    warnings = []
    if mostly_unseen(model, posterior):
        warnings.append(
            "survival_new may be far too low. The fit has most new seedlings go unseen, but its only evidence is the "
            f"scatter of the old counts, which uneven survival or miscounts also give. {FIRM_UP}"
        )
    elif model.detection is None and _detection_is_mostly_prior(model, posterior):
        warnings.append(
            "survival_new rests mainly on the prior for detection: the data can't pin down how many new "
            "seedlings go unseen, and survival_new moves with that share. recruitment_rate doesn't. Revisit "
            "some quadrats late in the season, flag some, or make sure that the prior reflects what you know."
        )
    if uneven := uneven_survival(model, posterior):
        warnings.append(
            "survival_old and survival_new can't be trusted as far as their intervals say. Survival differs from place "
            f"to place ({'; '.join(uneven)}), and without flags the counts can't show whether the old or the new "
            "seedlings did better there. Other effects that fit as well can give other survivals. Flag the seedlings "
            "of at least half the quadrats."
        )
    for age in AGES:
        if not trials(model.rows, age).any():
            warnings.append(
                f"No {age} seedling was counted in a year that has a next census, so survival_{age} reflects "
                "its prior. Don't report it."
            )
    return warnings
