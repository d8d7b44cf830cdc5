"""The greatest and least size that a population ever has, relative to steady growth at λ.

With Â = A / λ, the row r(t) = 1ᵀ Âᵗ holds the size at time t from each starting stage. Since v Â = v,
c v ≤ r(t) ≤ C v holds for ever once it holds, which tells when no later step can set a record.
"""

from __future__ import annotations

import numpy as np

from pydemog.matrices.core.perron import Perron
from pydemog.matrices.core.stack import Array, Stack

MAX_STEPS = 20_000
_CLOSE = 1e-10
_CHECK_EVERY = 8


def size_from(sizes: Array, start: Array | None, upper: bool) -> Array:
    """The size from a mix of starting stages, or from the most extreme single stage."""
    if start is not None:
        return np.einsum("mi,mi->m", sizes, start)
    return sizes.max(axis=1) if upper else sizes.min(axis=1)


def extreme(stack: Stack, solution: Perron, start: Array | None, upper: bool) -> Array:
    """The supremum or infimum over time. NaN where λ isn't simple, or the search doesn't end."""
    found = np.full(len(stack), np.nan)
    usable = np.all(np.isfinite(solution.left), axis=1)
    for piece in stack.pieces():
        where = piece.start + np.flatnonzero(usable[piece])
        scaled = stack[where] / solution.root[where, None, None]
        with np.errstate(all="ignore"):
            found[where] = _search(scaled, solution.left[where], None if start is None else start[where], upper)
    return found


def _search(matrices: Array, value: Array, start: Array | None, upper: bool) -> Array:
    further = np.maximum if upper else np.minimum
    found = np.full(len(value), np.nan)
    active: Array = np.arange(len(value))
    sizes: Array = np.ones(value.shape)
    earlier = sizes
    # The mean over time tends to this, so the extreme is at least as far out.
    record = further(1.0, size_from(value, start, upper))
    peak: Array = np.ones(len(value))
    repeated: Array = np.zeros(len(value), dtype=bool)
    for step in range(1, MAX_STEPS + 1):
        if not len(active):
            break
        sizes = np.einsum("mi,mij->mj", sizes, matrices)
        record, peak = further(record, size_from(sizes, start, upper)), np.maximum(peak, sizes.max(axis=1))
        # A cycle never settles, but it does come back to where it was at the last power of two.
        repeated |= (np.abs(sizes - earlier) <= 1e-12 * sizes + _CLOSE**2 * (value == 0)).all(axis=1)
        if step & (step - 1) == 0:
            earlier = sizes
        if step % _CHECK_EVERY:
            continue
        limit = size_from(value, start, upper)
        bound = _ceiling(sizes, value, limit, peak) if upper else _floor(sizes, value, limit)
        done = repeated | (bound <= record * (1 + _CLOSE) if upper else bound >= record * (1 - _CLOSE))
        if done.any():
            found[active[done]] = record[done]
            active, matrices, value, sizes, earlier, record, peak, repeated = (
                array[~done] for array in (active, matrices, value, sizes, earlier, record, peak, repeated)
            )
            start = None if start is None else start[~done]
    return found


def _floor(sizes: Array, value: Array, limit: Array) -> Array:
    """What no later size falls below."""
    return np.where(value > 0, sizes / value, np.inf).min(axis=1) * limit


def _ceiling(sizes: Array, value: Array, limit: Array, peak: Array) -> Array:
    """What no later size exceeds. `peak` is the largest so far from any stage."""
    ratio = np.where(value > 0, sizes / value, 0).max(axis=1)
    # Stages without reproductive value fade, and can add at most this share of the largest size ever.
    fading = np.where(value > 0, 0, sizes).max(axis=1)
    largest = np.maximum(peak, ratio * value.max(axis=1) / (1 - fading))
    return np.where(fading < 1, ratio * limit + fading * largest, np.inf)
