"""An individual's life as an absorbing Markov chain on the survival matrix U."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pydemog.matrices.core import perron
from pydemog.matrices.core.graph import Graph, by_pattern
from pydemog.matrices.core.stack import ROUNDING, Array, Stack, block, resolvent, times, transposed

_MOST_BUILD_UP = 10  # times the tolerance, over a whole life


class Chain:
    """Survival matrices with one pattern of zeros. Marks on stages are (matrix, stage)."""

    def __init__(self, moves: Array, graph: Graph, tolerance: float = 0.0) -> None:
        self.moves, self.graph, self.tolerance = moves, graph, tolerance

    @cached_property
    def immortal(self) -> Array:
        """The stages of classes whose members don't dwindle."""
        marks = np.zeros(self.moves.shape[:2], dtype=bool)
        for stages in self.graph.classes:
            own = block(self.moves, stages, stages)
            # A root is at most the greatest column sum, which settles nearly every case.
            doubtful = np.flatnonzero(own.sum(axis=1).max(axis=1) >= 1 - ROUNDING)
            if len(doubtful):
                with np.errstate(all="ignore"):
                    marks[np.ix_(doubtful, stages)] = ~(perron.irreducible(own[doubtful])[0] < 1 - ROUNDING)[:, None]
        return marks

    @cached_property
    def excess(self) -> Array:
        """The stages whose survival is above 1 by more than the tolerance, or whose excess would build up."""
        over = self.moves.sum(axis=1) - 1
        if not (above := over > ROUNDING).any():
            return above
        # The excess counts again at each return to the stage, and may even keep a class from dwindling.
        builds_up = self.immortal | (over * np.einsum("mjj->mj", self.visits) > _MOST_BUILD_UP * self.tolerance)
        return above & ((over > self.tolerance + ROUNDING) | builds_up)

    @cached_property
    def visits(self) -> Array:
        """N = (I − U)⁻¹, which is right wherever `endless` is false and finite everywhere."""
        return resolvent(np.where(self.immortal[:, None, :], 0, self.moves))

    @cached_property
    def endless(self) -> Array:
        """The entries of N that are infinite."""
        if not self.immortal.any():
            return np.zeros(self.moves.shape, dtype=bool)
        reach = self.graph.reach.astype(np.float32)
        return (reach * self.immortal[:, None, :]) @ reach > 0

    def leads_to(self, marks: Array) -> Array:
        """The stages from which an individual can come to a marked one."""
        return marks @ self.graph.reach

    def lifespan(self) -> tuple[Array, Array]:
        """The mean and variance of the steps left to live in each stage, where those are finite."""
        mean = self.visits.sum(axis=1)
        later = times(transposed(self.moves), mean)
        death = np.maximum(1 - self.moves.sum(axis=1), 0)
        # The variance of one step, summed over the steps. Unlike 1ᵀ(2N² − N) − mean², it can't go negative.
        step = (self.moves * (mean[:, :, None] - later[:, None, :]) ** 2).sum(axis=1) + death * later**2
        return mean, times(transposed(self.visits), step)


def chains(survival: Stack, tolerance: float = 0.0) -> Iterator[tuple[Array, Chain]]:
    """The positions and chain of each piece of a stack."""
    for where, moves, graph in by_pattern(survival):
        yield where, Chain(moves, graph, tolerance)


def looped(matrices: Stack, arcs: Stack) -> Array:
    """The stages of the classes that hold one of `arcs` in a loop."""
    marks = np.empty((len(matrices), matrices.size), dtype=bool)
    for where, _, graph in by_pattern(matrices):
        together = graph.reach & graph.reach.T
        marks[where] = ((arcs[where] > 0) & together).any(axis=1) @ together
    return marks


def newborns(births: Stack, stable: Array) -> Array:
    """The stages of offspring in the stable population. If all parents make the same mix, it is that mix."""
    mix = np.empty(stable.shape)
    with np.errstate(invalid="ignore"):
        for piece in births.pieces():
            own = births[piece]
            pooled = own.sum(axis=2) / own.sum(axis=(1, 2))[:, None]
            alike = np.abs(own - pooled[:, :, None] * own.sum(axis=1)[:, None, :]) <= ROUNDING * own
            born = times(own, stable[piece])
            mix[piece] = np.where(alike.all(axis=(1, 2))[:, None], pooled, born / born.sum(axis=1, keepdims=True))
    return mix
