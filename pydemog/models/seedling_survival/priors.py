"""The priors of the seedling-survival model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.effects import Design
from pydemog.priors import Beta, Gamma, HalfNormal, Normal
from pydemog.priors.fields import Parameters, PriorSet, Width, declare, summed_log_prior
from pydemog.priors.numbers import log_odds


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
    coefficient: float = declare(Width(Normal), 1.5, "each coefficient, for one sd of a covariate or for an indicator")
    fixed_effect: float = declare(Width(Normal), 1.5, "fixed effects, which sum to zero")
    spread: float = declare(Width(HalfNormal), 1.0, "the sd of each set of hierarchical effects")


PRESETS = {"default": Priors(), "paper": Priors(arrival_rate=(0.4, 0.1))}


def log_prior(
    priors: Priors,
    posterior: xr.Dataset,
    details: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    fixed_detection: bool,
) -> dict[str, np.ndarray]:
    """The log density of each top-level prior in every draw. Hierarchical effects count only through their sd."""
    rates = ["survival_old", "survival_new", "arrival_rate", *([] if fixed_detection else ["detection"])]
    draws: dict[str, list[Any]] = {name: [posterior[name]] for name in rates}
    for rate, saved in details["designs"].items():
        scale = _covariate_scale(Design(**saved["design"]), rate, tables)
        draws.setdefault("coefficient", []).append(posterior[f"{rate}_coefficient"].to_numpy() * scale)
    for factor in details["factors"]:
        if factor["spread"]:
            draws.setdefault("spread", []).append(posterior[factor["spread"]])
        else:
            link = np.log if factor["rate"] == "arrival_rate" else log_odds
            effects = link(posterior[factor["variable"]]) - link(posterior[factor["rate"]])
            draws.setdefault("fixed_effect", []).append(effects)
    return {name: summed_log_prior(priors.distribution(name), *values) for name, values in draws.items()}


def _covariate_scale(design: Design, rate: str, tables: Mapping[str, pd.DataFrame]) -> np.ndarray:
    """The change in each covariate that its prior is for: 1 for an indicator, or its sd in the censuses used."""
    used = tables["censuses"]
    if rate != "arrival_rate":
        used = used[used["next_old"] >= 0]
    values = design.matrix(tables["data"].merge(used[["quadrat", "year"]]))
    return np.where(np.isin(values, (0, 1)).all(axis=0), 1, values.std(axis=0))
