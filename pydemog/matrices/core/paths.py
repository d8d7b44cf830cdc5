"""Trajectories of abundance, with or without environmental and demographic noise."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pydemog.matrices.core.environments import Climate
from pydemog.matrices.core.stack import Array, pieces, times, transposed

# Counts above this move by their expectation: their noise is under 1e-7 of them, and samplers overflow.
_LARGE = 1e15


@dataclass(frozen=True)
class Process:
    """Arrays are (matrix, environment, to, from). Without `survival`, `rates` is all of A and individuals
    are not simulated; with it, `rates` is reproduction."""

    rates: Array
    survival: Array | None
    climate: Climate

    def walks(
        self, initial: Array, replicates: int, rng: np.random.Generator
    ) -> Iterator[tuple[slice, Iterator[Array]]]:
        """Yield each piece of the matrices with its endless walk: abundances as (matrix, replicate, stage), by time."""
        count, environments, size = self.rates.shape[:3]
        each = size**2 * (replicates if environments > 1 or self.survival is not None else 1)
        for piece in pieces(count, max(each, replicates * size)):
            yield piece, self._walk(piece, np.repeat(initial[piece, None], replicates, axis=1), rng)

    def _walk(self, piece: slice, state: Array, rng: np.random.Generator) -> Iterator[Array]:
        rows = np.arange(len(state))[:, None]
        rates = self.rates[piece]
        fates = None if self.survival is None else _fates(self.survival[piece])
        if len(rates) > state[0].size:
            # Arithmetic is fastest along the axis that runs on in memory, so make that the long one.
            rates, state = np.asfortranarray(rates), np.asfortranarray(state)
        current = None
        while True:
            yield state
            now: tuple[Array | slice, Array | slice] = (slice(None), slice(None))
            if rates.shape[1] > 1:
                current = self.climate.following(current, state.shape[:2], rng)
                now = rows, current
            with np.errstate(over="ignore", invalid="ignore"):
                expected = np.einsum("...ij,...j->...i", rates[now], state)
                state = expected if fates is None else _births(expected, rng) + _survivors(state, fates[now], rng)


def _fates(survival: Array) -> Array:
    """The chance of each stage and, last, of death, as (..., from, fate)."""
    moves = transposed(survival)
    fates = np.concatenate([moves, np.maximum(1 - moves.sum(axis=-1, keepdims=True), 0)], axis=-1)
    return fates / fates.sum(axis=-1, keepdims=True)


def _births(expected: Array, rng: np.random.Generator) -> Array:
    small = expected < _LARGE
    return np.where(small, rng.poisson(np.where(small, expected, 0)), expected)


def _survivors(state: Array, fates: Array, rng: np.random.Generator) -> Array:
    small = state < _LARGE
    moved = rng.multinomial(np.rint(np.where(small, state, 0)).astype(np.int64), fates).sum(axis=-2, dtype=float)
    if not small.all():
        moved += times(transposed(fates), np.where(small, 0, state))
    return moved[..., :-1]
