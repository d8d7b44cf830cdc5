"""The priors of the integral projection model."""

from dataclasses import dataclass

from pydemog.priors import HalfNormal, LogNormal, Normal
from pydemog.priors.fields import Parameters, PriorSet, Width, declare


@dataclass(frozen=True, kw_only=True)
class Priors(PriorSet):
    """Priors on the regressions. An intercept is the rate at the covariates' means, in an average year and site.

    In a regression of sizes, every prior is in units of the sd of the individuals' sizes.

    Parameters
    ----------
    survival, flowering : Normal
        The intercept, as log odds.
    fecundity : LogNormal
        The intercept of offspring, of clones and of establishment.
    size : Normal
        The intercept of a survivor's or a recruit's size, less the mean size.
    size_sd : LogNormal
        The residual sd of those sizes.
    shape : LogNormal
        Each negative binomial's shape. A small one means much scatter.
    tails : LogNormal
        The degrees of freedom of Student's t, less 2.
    coefficient, sd_coefficient : Normal
        Each coefficient for one sd of its covariate: of a rate, and of the log of the sd of growth.
    spread, size_spread : HalfNormal
        The sd of each random effect: on a chance or a count, and on a size.
    """

    survival: tuple[float, float] = declare(Parameters(Normal), (0.0, 2.5), "the log odds of survival")
    flowering: tuple[float, float] = declare(Parameters(Normal), (0.0, 2.5), "the log odds of flowering")
    fecundity: tuple[float, float] = declare(Parameters(LogNormal), (1.0, 4.0), "offspring and establishment")
    size: float = declare(Width(Normal), 3.0, "next sizes less the mean size, in sds of size")
    size_sd: tuple[float, float] = declare(Parameters(LogNormal), (0.5, 1.5), "residual sds, in sds of size")
    shape: tuple[float, float] = declare(Parameters(LogNormal), (2.0, 2.0), "each negative binomial's shape")
    tails: tuple[float, float] = declare(Parameters(LogNormal), (6.0, 1.0), "the degrees of freedom of growth, less 2")
    coefficient: float = declare(Width(Normal), 2.5, "each coefficient, for one sd of its covariate")
    sd_coefficient: float = declare(Width(Normal), 0.5, "each coefficient of the log of the sd of growth")
    spread: float = declare(Width(HalfNormal), 1.0, "the sd of each random effect on a chance or count")
    size_spread: float = declare(Width(HalfNormal), 0.3, "the sd of each random effect on a size, in sds of size")


PRESETS = {"default": Priors()}
