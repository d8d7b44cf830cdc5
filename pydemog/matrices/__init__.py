"""Demography of projection matrices, for one matrix or a whole posterior through the same calls."""

from pydemog.matrices._census import from_census
from pydemog.matrices._counts import from_counts
from pydemog.matrices._matrix import ProjectionMatrix
from pydemog.matrices._probability import bands, probability
from pydemog.matrices._structure import Structure

__all__ = ["ProjectionMatrix", "Structure", "bands", "from_census", "from_counts", "probability"]
