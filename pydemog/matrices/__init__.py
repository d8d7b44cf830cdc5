"""Demography of projection matrices, for one matrix or a whole posterior through the same calls."""

from pydemog.matrices.collection import MatrixCollection
from pydemog.matrices.compadre import read_compadre
from pydemog.matrices.counts import from_census, from_counts
from pydemog.matrices.draws import bands, probability
from pydemog.matrices.matrix import ProjectionMatrix
from pydemog.matrices.published import PublishedRates
from pydemog.matrices.structure import Structure

__all__ = [
    "MatrixCollection",
    "ProjectionMatrix",
    "PublishedRates",
    "Structure",
    "bands",
    "from_census",
    "from_counts",
    "probability",
    "read_compadre",
]
