"""The priors of the clonal-plant model."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np
import xarray as xr
from scipy.special import log_ndtr, ndtri_exp

from pydemog.priors import Beta, Dirichlet, Gamma, HalfNormal, InverseGamma, Normal
from pydemog.priors.fields import Parameters, PriorSet, Width, choice, declare, summed_log_prior

Pair = tuple[float, float]


@dataclass(frozen=True)
class Priors(PriorSet):
    """Priors on the life history. The defaults are weak, and suit any unit of size and any area of site.

    Each can also be a distribution from `pydemog.priors`, or a mapping with a mean and sd or an interval.

    Attributes
    ----------
    growth_intercept, growth_slope, growth_cost : (mean, sd)
        Normal priors on γ₀, γ₁ and c₁.
    growth_variance : (shape, scale)
        Inverse gamma prior on σ².
    heads_intercept, heads_slope, heads_cost : (mean, sd)
        Normal priors on η₀, η₁ and c₂.
    heads_slope_positive : bool
        Whether the prior on η₁ is cut off at 0.
    crowding : (mean, sd)
        Normal prior on δ.
    relative : bool
        Whether the mean of γ₀ is counted from the site's mean log size, and that of δ from minus the log of the
        mean number of ramets in a site-year.
    fate_intercept, fate_slope : (mean, sd)
        Normal priors on the log odds of death and of flowering at a site's mean log size, and on their slopes.
    baseline_hazards : (death, flowering, alive), optional
        A Dirichlet prior on the first site's hazards. `fate_intercept` is then on the others' differences from it.
    seedlings_per_head : (shape, rate)
        Gamma prior.
    detection : (a, b)
        Beta prior on each chance that a ramet's offspring gets it flagged.
    heads_dispersion : float
        The scale of the half-normal prior on φ, for negative binomial heads.
    """

    growth_intercept: Pair = declare(Parameters(Normal), (0.0, 2.5), "growth_intercept")
    growth_slope: Pair = declare(Parameters(Normal), (0.5, 1.0), "growth_slope")
    growth_cost: Pair = declare(Parameters(Normal), (0.0, 0.5), "growth_cost")
    growth_variance: Pair = declare(Parameters(InverseGamma), (0.5, 0.005), "growth_variance")
    heads_intercept: Pair = declare(Parameters(Normal), (1.0, 3.0), "heads_intercept")
    heads_slope: Pair = declare(Parameters(Normal), (0.0, 2.5), "heads_slope")
    heads_slope_positive: bool = choice(False, True)
    heads_cost: Pair = declare(Parameters(Normal), (0.0, 0.5), "heads_cost")
    crowding: Pair = declare(Parameters(Normal), (0.0, 2.5), "crowding")
    relative: bool = choice(True, False)
    fate_intercept: Pair = declare(Parameters(Normal), (0.0, 3.0), "death_intercept, flowering_intercept")
    fate_slope: Pair = declare(Parameters(Normal), (0.0, 5.0), "death_slope, flowering_slope")
    baseline_hazards: tuple[float, float, float] | None = declare(
        Parameters(Dirichlet, count=3), None, "the first site's hazards", also=[None]
    )
    seedlings_per_head: Pair = declare(Parameters(Gamma), (0.5, 0.001), "seedlings_per_head")
    detection: Pair = declare(Parameters(Beta), (1.0, 1.0), "detection")
    heads_dispersion: float = declare(Width(HalfNormal), 1.0, "heads_dispersion")


_DIFFUSE = (0.0, 10.0)
PRESETS = {
    "default": Priors(),
    "paper": Priors(
        growth_intercept=_DIFFUSE,
        growth_slope=_DIFFUSE,
        growth_cost=_DIFFUSE,
        growth_variance=(2.5, 2.0),
        heads_intercept=_DIFFUSE,
        heads_slope=_DIFFUSE,
        heads_slope_positive=True,
        heads_cost=_DIFFUSE,
        crowding=_DIFFUSE,
        relative=False,
        fate_intercept=_DIFFUSE,
        fate_slope=_DIFFUSE,
        baseline_hazards=(1.0, 1.0, 1.0),
        seedlings_per_head=(1.0, 1.0),
    ),
}


def field_of(parameter: str) -> str:
    """The field of `Priors` that holds a parameter's prior. Death and flowering share theirs."""
    return parameter.replace("death_", "fate_").replace("flowering_", "fate_")


def log_prior(priors: Priors, posterior: xr.Dataset, centres: np.ndarray, mean_ramets: float) -> dict[str, np.ndarray]:
    """The log density of each prior in every draw, given each site's mean log size and the ramets in a site-year."""
    draws = {field.name: [posterior[field.name].to_numpy()] for field in fields(priors) if field.name in posterior}
    if priors.relative and "growth_intercept" in draws:
        draws["growth_intercept"] = [draws["growth_intercept"][0] - centres]
    if priors.relative and "crowding" in draws:
        draws["crowding"] = [draws["crowding"][0] + np.log(mean_ramets)]
    if "death_slope" in posterior:
        draws["fate_slope"] = [posterior[f"{fate}_slope"].to_numpy() for fate in ("death", "flowering")]
        intercepts = [posterior[f"{fate}_intercept"].to_numpy() for fate in ("death", "flowering")]
        if priors.baseline_hazards is None:
            draws["fate_intercept"] = intercepts
        else:
            death, flowering = (posterior[f"{fate}_hazard"].to_numpy()[..., 0] for fate in ("death", "flowering"))
            draws["baseline_hazards"] = [np.stack([death, flowering, 1 - death - flowering], axis=-1)]
            if len(centres) > 1:
                draws["fate_intercept"] = [each[..., 1:] - each[..., :1] for each in intercepts]
    flat = {name: np.zeros(posterior[name].shape) for name in ("recruit_mean", "recruit_variance") if name in posterior}
    return {name: summed_log_prior(priors.distribution(name), *values) for name, values in draws.items()} | flat


def draw_priors(
    priors: Priors,
    shapes: Mapping[str, tuple[int, ...]],
    centres: np.ndarray,
    mean_ramets: float,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Exact draws of the parameters that `shapes` names. Intercepts have the sites along their last axis."""
    drawn = {}
    for name, shape in shapes.items():
        drawn[name] = priors.distribution(field_of(name)).draw(shape, rng)
    if priors.relative and "growth_intercept" in drawn:
        drawn["growth_intercept"] += centres
    if priors.relative and "crowding" in drawn:
        drawn["crowding"] -= np.log(mean_ramets)
    if priors.heads_slope_positive and "heads_slope" in drawn:
        # A uniform share of the normal's mass above 0, turned back into a slope.
        mean, sd = priors.heads_slope
        drawn["heads_slope"] = mean - sd * ndtri_exp(log_ndtr(mean / sd) - rng.exponential(size=shapes["heads_slope"]))
    if priors.baseline_hazards is not None and "death_intercept" in drawn:
        hazards = priors.distribution("baseline_hazards").draw(shapes["death_intercept"][:-1], rng)
        for index, name in enumerate(["death_intercept", "flowering_intercept"]):
            drawn[name][..., 0] = 0  # The other sites' draws are their differences from the first.
            drawn[name] += np.log(hazards[..., [index]] / hazards[..., [2]])
    return drawn
