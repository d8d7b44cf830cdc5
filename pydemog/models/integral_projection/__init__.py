"""Vital rates as regressions on size, and the kernel and λ that follow, with their uncertainty."""

from pydemog.models.integral_projection.fit import fit
from pydemog.models.integral_projection.priors import Priors
from pydemog.models.integral_projection.result import IntegralProjectionFit
from pydemog.models.integral_projection.simulate import simulate

__all__ = ["IntegralProjectionFit", "Priors", "fit", "simulate"]
