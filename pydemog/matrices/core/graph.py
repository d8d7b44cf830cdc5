"""What follows from the pattern of zeros alone: classes of stages, who reaches whom, and periods."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from pydemog.matrices.core.stack import Array, Stack


class Graph:
    """A life-cycle graph. `arcs[i, j]` says that stage j contributes to stage i."""

    def __init__(self, arcs: Array) -> None:
        self.arcs = arcs

    @cached_property
    def reach(self) -> Array:
        """`reach[i, j]` says that stage j leads to stage i in zero or more steps."""
        reach = self.arcs | np.eye(len(self.arcs), dtype=bool)
        if all((distances(arcs) >= 0).all() for arcs in (self.arcs, self.arcs.T)):
            return np.ones_like(reach)
        while True:
            paths = reach.astype(np.float32)
            further = paths @ paths > 0
            if (further == reach).all():
                return reach
            reach = further

    @cached_property
    def classes(self) -> list[Array]:
        """The groups of stages that all lead to each other."""
        leader = (self.reach & self.reach.T).argmax(axis=1)
        return [np.flatnonzero(leader == stage) for stage in np.unique(leader)]

    @cached_property
    def class_reach(self) -> Array:
        """`class_reach[k, l]` says that class l leads to a different class k."""
        leaders = [stages[0] for stages in self.classes]
        return self.reach[np.ix_(leaders, leaders)] & ~np.eye(len(leaders), dtype=bool)

    @cached_property
    def periods(self) -> Array:
        """The greatest common divisor of the loop lengths of each class; 0 where it has no loop."""
        return np.array([_period(self.arcs[np.ix_(stages, stages)]) for stages in self.classes])

    def first_phase(self, index: int) -> Array:
        """Which stages of a class a cohort can occupy together with the class's first stage."""
        stages = self.classes[index]
        return distances(self.arcs[np.ix_(stages, stages)]) % max(self.periods[index], 1) == 0


def distances(arcs: Array, start: Array | None = None) -> Array:
    """The fewest steps to each stage from those marked, or else from the first; −1 where there is no path."""
    distance = np.full(len(arcs), -1)
    front, steps = np.arange(len(arcs)) == 0 if start is None else start, 0
    while front.any():
        distance[front] = steps
        front, steps = arcs[:, front].any(axis=1) & (distance < 0), steps + 1
    return distance


def _period(arcs: Array) -> int:
    if arcs.diagonal().any():
        return 1
    distance = distances(arcs)
    to, origin = np.nonzero(arcs)
    return int(np.gcd.reduce(distance[origin] + 1 - distance[to]))


@lru_cache(maxsize=64)
def _graph(packed: bytes, size: int) -> Graph:
    bits = np.unpackbits(np.frombuffer(packed, dtype=np.uint8), count=size * size)
    return Graph(bits.reshape(size, size).astype(bool))


def by_pattern(stack: Stack) -> Iterator[tuple[Array, Array, Graph]]:
    """Split a stack into pieces that share one pattern of zeros: their positions, values and graph."""
    for piece in stack.pieces():
        matrices = stack[piece]
        positions = np.arange(piece.start, piece.stop)
        packed = np.packbits((matrices > 0).reshape(len(matrices), -1), axis=1)
        if (packed == packed[0]).all():
            yield positions, matrices, _graph(packed[0].tobytes(), stack.size)
            continue
        members: dict[bytes, list[int]] = {}
        for index, pattern in enumerate(packed):
            members.setdefault(pattern.tobytes(), []).append(index)
        for key, indices in members.items():
            yield positions[indices], matrices[indices], _graph(key, stack.size)
