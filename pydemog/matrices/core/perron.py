"""The dominant root and vectors of non-negative matrices, without an eigendecomposition.

The graph splits a matrix into irreducible classes. Each class is solved by raising it to a high power,
which never subtracts, so every entry of w and v is accurate relative to its own size. Which classes
attain λ then decides what exists.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pydemog.matrices.core.graph import Graph, by_pattern
from pydemog.matrices.core.stack import Array, Stack, block, resolvent, times, transposed

# Two rates closer than this, relatively, can't be told apart after rounding.
TIE = 1e-12
# After 2^44 steps, a second root that hasn't faded is within TIE of the first.
_MAX_SQUARINGS = 44
_TINY = 1e-280


@dataclass(frozen=True)
class Perron:
    """λ, with w summing to 1 and v · w = 1. `right` and `left` are NaN where they aren't unique."""

    root: Array
    right: Array
    left: Array

    def sensitivity(self) -> Array:
        """∂λ/∂aᵢⱼ = vᵢ wⱼ, as (matrix, to, from)."""
        return self.left[:, :, None] * self.right[:, None, :]


def solve(stack: Stack) -> Perron:
    """The dominant root and vectors of every matrix in a stack."""
    count, size = len(stack), stack.size
    root, right, left = np.empty(count), np.empty((count, size)), np.empty((count, size))
    with np.errstate(all="ignore"):
        for where, matrices, graph in by_pattern(stack):
            solution = irreducible(matrices) if len(graph.classes) == 1 else _reducible(matrices, graph)
            root[where], right[where], left[where] = solution
        right /= right.sum(axis=1, keepdims=True)
        left /= (left * right).sum(axis=1, keepdims=True)
    left[~np.isfinite(left).all(axis=1)] = np.nan
    # A stationary population must not seem to grow or shrink because of the last bit.
    root[np.abs(root - 1) < 1e-15] = 1.0
    return Perron(root, right, left)


def irreducible(matrices: Array) -> tuple[Array, Array, Array]:
    """The root and the unscaled right and left vectors of irreducible matrices."""
    count, size = matrices.shape[:2]
    if size == 1:
        return matrices[:, 0, 0], np.ones((count, 1)), np.ones((count, 1))
    # Adding a multiple of I keeps the vectors, and makes λ strictly dominant even in a pure cycle.
    shifted = matrices / _rough_root(matrices)[:, None, None] + 0.25 * np.eye(size)
    right, left, settled = _square_to_rank_one(shifted)
    image = times(matrices, right)
    root = (left * image).sum(axis=1) / (left * right).sum(axis=1)
    # λ lies between the least and greatest of (A w)ᵢ / wᵢ (Collatz and Wielandt), which certifies it.
    expected = root[:, None] * right
    certain = (np.abs(image - expected) <= 1e-9 * expected + _TINY).all(axis=1)
    root[~certain] = np.nan
    right[~(certain & settled)] = left[~(certain & settled)] = np.nan
    return root, right, left


def _rough_root(matrices: Array, steps: int = 16) -> Array:
    """The mean growth over a few steps, which gives the order of magnitude of λ."""
    vector, log_growth = np.ones(matrices.shape[:2]), np.zeros(len(matrices))
    for step in range(steps + 4):
        vector = times(matrices, vector)
        total = np.einsum("mi->m", vector)
        vector /= total[:, None]
        if step >= 4:
            log_growth += np.log(total)
    return np.exp(log_growth / steps)


def _square_to_rank_one(power: Array) -> tuple[Array, Array, Array]:
    """Square primitive matrices until each is w vᵀ in every entry. Returns w, v and which got there."""
    count, size = power.shape[:2]
    right, left = np.empty((count, size)), np.empty((count, size))
    active = np.arange(count)
    for squarings in range(1, _MAX_SQUARINGS + 1):
        power = power @ power
        power /= np.einsum("mij->m", power)[:, None, None]
        if squarings < 6 or squarings % 2:
            continue
        rows, columns = np.einsum("mij->mi", power), np.einsum("mij->mj", power)
        # One more product squares the error that the test below allows.
        right[active], left[active] = times(power, rows), times(transposed(power), columns)
        error = np.abs(power - rows[:, :, None] * columns[:, None, :])
        moving = (error > 1e-8 * power + _TINY).any(axis=(1, 2))
        active, power = active[moving], power[moving]
        if not len(active):
            break
    settled = np.ones(count, dtype=bool)
    settled[active] = False
    return right / right.max(axis=1, keepdims=True), left / left.max(axis=1, keepdims=True), settled


def class_solutions(matrices: Array, graph: Graph) -> tuple[Array, Array, Array]:
    """The root of each class on its own, (matrix, class), and its vectors, laid out by stage."""
    roots = np.empty((len(matrices), len(graph.classes)))
    right, left = np.empty(matrices.shape[:2]), np.empty(matrices.shape[:2])
    for index, stages in enumerate(graph.classes):
        roots[:, index], right[:, stages], left[:, stages] = irreducible(block(matrices, stages, stages))
    return roots, right, left


def dominant(roots: Array) -> Array:
    """Which classes attain λ."""
    return roots >= roots.max(axis=1, keepdims=True) * (1 - TIE)


def _reducible(matrices: Array, graph: Graph) -> tuple[Array, Array, Array]:
    roots, own_right, own_left = class_solutions(matrices, graph)
    root = roots.max(axis=1)
    leading = dominant(roots) & (root > 0)[:, None]
    # Each leading class that feeds no other leading class has a stable structure of its own.
    last = leading & ~(leading @ graph.class_reach)
    has_right, has_left = last.sum(axis=1) == 1, leading.sum(axis=1) == 1
    right, left = np.full(own_right.shape, np.nan), np.full(own_left.shape, np.nan)
    for index in np.flatnonzero(last[has_right].any(axis=0)):
        stages = graph.classes[index]
        these = has_right & last[:, index]
        right[these] = _extend(matrices[these], root[these], own_right[these], stages, graph.reach)
        these &= has_left
        left[these] = _extend(transposed(matrices[these]), root[these], own_left[these], stages, graph.reach.T)
    return root, right, left


def _extend(matrices: Array, root: Array, own: Array, stages: Array, reach: Array) -> Array:
    """Carry a class's right vector on to the stages that it feeds; all others get exactly zero."""
    vector = np.zeros(own.shape)
    vector[:, stages] = own[:, stages]
    fed = np.setdiff1d(np.flatnonzero(reach[:, stages[0]]), stages)
    inflow = times(block(matrices, fed, stages), own[:, stages])
    vector[:, fed] = times(resolvent(block(matrices, fed, fed), root), inflow)
    return vector
