"""The priors of the stage-census model."""

from dataclasses import dataclass

from pydemog.priors import Beta, HalfNormal, LogNormal, Normal
from pydemog.priors.fields import Number, Parameters, PriorSet, Width, declare


@dataclass(frozen=True, kw_only=True)
class Priors(PriorSet):
    """Priors on the rates of an average year and site, and on how they vary.

    Parameters
    ----------
    survival : Beta
        Each stage's survival.
    moves : float
        The weight of each allowed move, in individuals, in the Dirichlet prior on where survivors go.
    fecundity : LogNormal
        The offspring or fruits of one parent, and the recruits from one fruit or parent.
    shape : LogNormal
        The negative binomial shape of offspring and recruits. A small one means much scatter.
    coefficient : Normal
        Each coefficient, for one sd of its covariate.
    spread : HalfNormal
        The sd of each random effect.
    correlation : float
        The shape of the LKJ prior on correlations between year effects. 1 is flat, and more favours 0.
    """

    survival: tuple[float, float] = declare(Parameters(Beta), (1.0, 1.0), "each stage's survival")
    moves: float = declare(Number(0.05, 1000), 0.5, "where a stage's survivors go")
    fecundity: tuple[float, float] = declare(Parameters(LogNormal), (1.0, 3.0), "fecundity and establishment")
    shape: tuple[float, float] = declare(Parameters(LogNormal), (2.0, 2.0), "each negative binomial's shape")
    coefficient: float = declare(Width(Normal), 1.0, "each coefficient, for one sd of its covariate")
    spread: float = declare(Width(HalfNormal), 0.7, "the sd of each random effect")
    correlation: float = declare(Number(1, 1000), 2.0, "the correlations of year effects")


PRESETS = {"default": Priors()}
