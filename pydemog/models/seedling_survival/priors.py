"""The priors of the seedling-survival model."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr

from pydemog.effects import Effects
from pydemog.models.seedling_survival.reading.formulas import LINK
from pydemog.priors import Beta, Gamma, HalfNormal, LogNormal, Normal
from pydemog.priors.fields import Parameters, PriorSet, Width, declare


@dataclass(frozen=True, kw_only=True)
class Priors(PriorSet):
    """Priors for `fit`. With effects, the first four apply to the rates of an average year and quadrat.

    Each can also be a distribution from `pydemog.priors`, or a mapping with a mean and sd or an interval.

    Attributes
    ----------
    survival_old, survival_new, detection : (float, float)
        The two shapes of a beta distribution.
    arrival_rate : (float, float)
        The shape and rate of a gamma distribution. The default is nearly free of scale; the paper's is (0.4, 0.1).
    arrival_shape : (float, float)
        The median and the sd of the log of a lognormal distribution, for negative binomial arrivals.
    coefficient : float
        The sd of a covariate's normal effect on the log or log-odds, for a change of one sd in the covariate,
        or from 0 to 1 in an indicator.
    fixed_effect : float
        The sd of the normal effects in a `year` or `quadrat` term, before they are made to sum to zero.
    spread : float
        The scale of the half-normal prior on the sd of the effects in a term such as `(1 | quadrat)`.
    """

    survival_old: tuple[float, float] = declare(Parameters(Beta), (1.0, 1.0), "survival_old")
    survival_new: tuple[float, float] = declare(Parameters(Beta), (1.0, 1.0), "survival_new")
    detection: tuple[float, float] = declare(Parameters(Beta), (1.0, 1.0), "detection")
    arrival_rate: tuple[float, float] = declare(Parameters(Gamma), (0.4, 1e-6), "arrival_rate")
    arrival_shape: tuple[float, float] = declare(Parameters(LogNormal), (2.0, 2.0), "arrival_shape")
    coefficient: float = declare(Width(Normal), 1.5, "each coefficient, for one sd of a covariate or for an indicator")
    fixed_effect: float = declare(Width(Normal), 1.5, "fixed effects, which sum to zero")
    spread: float = declare(Width(HalfNormal), 1.0, "the sd of each set of hierarchical effects")


PRESETS = {"default": Priors(), "paper": Priors(arrival_rate=(0.4, 0.1))}


def governed(posterior: xr.Dataset, names: Sequence[str], effects: Sequence[Effects]) -> dict[str, list[Any]]:
    """For each prior that a fit used, the draws that it governs. `names` are the variables with priors of their own.

    Hierarchical effects count only through their sd.
    """
    draws: dict[str, list[Any]] = {name: [posterior[name]] for name in names}
    for each in effects:
        if len(each.centre):
            draws.setdefault("coefficient", []).append(posterior[each.coefficient].to_numpy() * each.scale)
        for grouping in each.groupings:
            if grouping.spread:
                draws.setdefault("spread", []).append(posterior[grouping.spread])
            else:
                link = LINK[each.rate]
                by_level = link(posterior[grouping.variable]) - link(posterior[each.rate])
                draws.setdefault("fixed_effect", []).append(by_level)
    return draws
