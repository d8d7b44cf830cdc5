"""The priors of the pooled-survival models."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from pydemog.priors import Beta, Gamma, HalfNormal, LogNormal, Normal
from pydemog.priors.fields import Parameters, PriorSet, Width, choice, declare, is_statement, summed_log_prior
from pydemog.priors.statements import read_statement

_EFFECT_SDS = ("group_sd", "site_sd", "year_sd", "site_year_sd", "plot_sd")


@dataclass(frozen=True, kw_only=True)
class Priors(PriorSet):
    """Priors for every pooling scheme. Each scheme uses those that concern it.

    Each can also be a distribution from `pydemog.priors`, or a mapping with a mean and sd or an interval.

    Attributes
    ----------
    survival : (float, float)
        Shapes of the beta prior on each rate, under complete, group and no pooling.
    mode : (float, float)
        Shapes of the beta prior on the mode, under beta and nested pooling.
    concentration_family : {"lognormal", "gamma"}
        The family of the prior on concentration − 2, and on the concentration of years within a site.
    concentration : (float, float)
        The lognormal's median and log-scale sd, or the gamma's shape and rate. Naming a distribution here sets
        the family too.
    intercept : (float, float)
        Mean and sd of the normal prior on the log odds at the covariates' means.
    effect_scale : float
        Scale of the half-normal prior on the sd of each kind of effect on the log odds.
    coefficient_sd : float
        Sd of the normal prior on the change in log odds for one sd of a covariate, or between the two values
        of one that has only two.
    """

    survival: tuple[float, float] = declare(Parameters(Beta), (1.0, 1.0), "survival")
    mode: tuple[float, float] = declare(Parameters(Beta), (1.0, 1.0), "mode")
    concentration_family: str = choice("lognormal", "gamma")
    concentration: tuple[float, float] = declare(Parameters(LogNormal), (20.0, 2.5), "concentration − 2")
    intercept: tuple[float, float] = declare(Parameters(Normal), (0.0, 2.5), "intercept")
    effect_scale: float = declare(Width(HalfNormal), 1.5, "each sd")
    coefficient_sd: float = declare(Width(Normal), 1.5, "each coefficient, for one sd of a covariate or its two values")

    def __post_init__(self) -> None:
        stated, gamma = self.concentration, self.concentration_family == "gamma"
        if is_statement(stated) and (gamma or self.concentration_family == "lognormal"):
            prior = read_statement("concentration", stated, [Gamma, LogNormal] if gamma else [LogNormal, Gamma])
            self._set("concentration_family", prior.name)
            self._set("concentration", prior.parameters)
        super().__post_init__()

    def _form(self, name: str) -> Any:
        if name == "concentration" and self.concentration_family == "gamma":
            return Parameters(Gamma)
        return super()._form(name)


# The paper gives no priors for the log-odds model, so its preset keeps the default ones there.
PRESETS = {"default": Priors(), "paper": Priors(concentration_family="gamma", concentration=(0.01, 0.01))}


def priors_in_words(priors: Priors, posterior: xr.Dataset) -> dict[str, str]:
    """The priors of the variables that a fit has, for its report."""
    if "coefficient" in posterior:
        return priors._in_words("intercept", "effect_scale", "coefficient_sd")
    if "intercept" in posterior:
        return priors._in_words("intercept", "effect_scale")
    if "mode" not in posterior:
        return priors._in_words("survival")
    words = priors._in_words("mode", "concentration")
    if "year_concentration" in posterior:
        words["year_concentration"] = str(priors.distribution("concentration"))
    return words


def log_prior(priors: Priors, posterior: xr.Dataset, scale: np.ndarray) -> dict[str, np.ndarray]:
    """The log density of each top-level prior in every draw. A hierarchy's own rates and effects don't count.

    `scale` is the change in each covariate that its coefficient's prior is stated for.
    """
    draws: dict[str, list[Any]]
    if "intercept" in posterior:
        sds = [posterior[name] for name in _EFFECT_SDS if name in posterior]
        draws = {"intercept": [posterior["intercept"]], "effect_scale": sds}
        if "coefficient" in posterior:
            draws["coefficient_sd"] = [posterior["coefficient"].to_numpy() * scale]
    elif "mode" in posterior:
        draws = {"mode": [posterior["mode"]], "concentration": [posterior["concentration"] - 2]}
        if "year_concentration" in posterior:
            draws["concentration"].append(posterior["year_concentration"])
    else:
        draws = {"survival": [posterior["survival"]]}
    return {name: summed_log_prior(priors.distribution(name), *values) for name, values in draws.items()}
