"""Demography of projection matrices, for one matrix or a whole posterior through the same calls."""

from pydemog.matrices._matrix import ProjectionMatrix
from pydemog.matrices._probability import bands, probability

__all__ = ["ProjectionMatrix", "bands", "probability"]
