"""The named distributions in which any model's priors can be stated. docs/priors.md gives the syntax."""

from pydemog.priors.base import Distribution
from pydemog.priors.distributions import (
    Beta,
    Dirichlet,
    Gamma,
    HalfNormal,
    InverseGamma,
    LogitNormal,
    LogNormal,
    Normal,
    Uniform,
)

__all__ = [
    "Beta",
    "Dirichlet",
    "Distribution",
    "Gamma",
    "HalfNormal",
    "InverseGamma",
    "LogNormal",
    "LogitNormal",
    "Normal",
    "Uniform",
]
