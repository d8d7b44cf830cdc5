"""Stacks of matrices, worked through in pieces so that memory stays bounded."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

# Probabilities that add up to 1 within this are taken to add up to exactly 1.
ROUNDING = 1e-12
# Pieces of about 2 MB stay in the processor's cache and still spread Python's overhead thinly.
_CELLS_PER_PIECE = 2**18


class Stack:
    """The sum of arrays of shape (matrix, to, from), added up only for the matrices asked for."""

    def __init__(self, *terms: Array) -> None:
        self.terms = terms
        self.size: int = terms[0].shape[-1]

    def __len__(self) -> int:
        return len(self.terms[0])

    def __getitem__(self, index: Any) -> Array:
        total = self.terms[0][index]
        for term in self.terms[1:]:
            total = total + term[index]
        return total

    def pieces(self) -> Iterator[slice]:
        """Slices that cover the stack."""
        return pieces(len(self), self.size**2)


def pieces(count: int, cells_each: int, budget: int = _CELLS_PER_PIECE) -> Iterator[slice]:
    """Slices that cover `count` items of `cells_each` numbers, with about `budget` numbers in each."""
    step = max(1, budget // max(1, cells_each))
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def block(matrices: Array, rows: Array, columns: Array) -> Array:
    """The given rows and columns, each in increasing order, of every matrix."""
    if len(rows) == len(columns) == matrices.shape[-1]:
        return matrices
    return np.ascontiguousarray(matrices[:, rows[:, None], columns])


def times(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its own column vector."""
    return (matrices @ vectors[..., None])[..., 0]


def transposed(matrices: Array) -> Array:
    """A view with rows and columns exchanged."""
    return matrices.swapaxes(-1, -2)


def resolvent(matrices: Array, shift: Array | float = 1.0) -> Array:
    """(shift · I − A)⁻¹ for non-negative A whose spectral radius is below `shift`.

    Block elimination without pivoting subtracts only on the diagonal. So zeros stay exactly zero, and
    small entries keep their relative accuracy, neither of which a pivoted solver promises.
    """
    shift = np.reshape(shift, (-1, 1, 1))
    size = matrices.shape[-1]
    if size <= 1:
        return 1 / (shift - matrices)
    half = size // 2
    first = resolvent(matrices[:, :half, :half], shift)
    into = first @ matrices[:, :half, half:]
    out = matrices[:, half:, :half] @ first
    second = resolvent(matrices[:, half:, half:] + matrices[:, half:, :half] @ into, shift)
    inverse = np.empty(matrices.shape)
    inverse[:, half:, half:] = second
    inverse[:, :half, half:] = into @ second
    inverse[:, half:, :half] = second @ out
    inverse[:, :half, :half] = first + inverse[:, :half, half:] @ out
    return inverse
