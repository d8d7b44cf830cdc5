"""Survival by site and year from counts of trials and successes, from no pooling to partial pooling."""

from pydemog.models.pooled_survival.fit import compare_pooling, fit
from pydemog.models.pooled_survival.germination.optimum import optimal_germination
from pydemog.models.pooled_survival.plots import plot_germination
from pydemog.models.pooled_survival.priors import Priors
from pydemog.models.pooled_survival.result import PooledSurvivalFit
from pydemog.models.pooled_survival.schemes.direct import estimates
from pydemog.models.pooled_survival.simulate import simulate

__all__ = [
    "PooledSurvivalFit",
    "Priors",
    "compare_pooling",
    "estimates",
    "fit",
    "optimal_germination",
    "plot_germination",
    "simulate",
]
