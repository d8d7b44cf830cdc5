"""What depends on the roots after the first: the damping ratio and the periods."""

from __future__ import annotations

import numpy as np

from pydemog.matrices.core.graph import by_pattern
from pydemog.matrices.core.perron import TIE, class_solutions, dominant
from pydemog.matrices.core.stack import Array, Stack, block

# Above this many stages, Arnoldi iteration for a few roots is cheaper than finding them all.
_DENSE_LIMIT = 64


def second_root(stack: Stack) -> Array:
    """The root of largest modulus once λ is set aside; of several, the one that turns most slowly.

    It is NaN where rounding hides it.
    """
    second = np.empty(len(stack), dtype=complex)
    with np.errstate(all="ignore"):
        for where, matrices, graph in by_pattern(stack):
            roots, right, left = class_solutions(matrices, graph)
            first = roots.argmax(axis=1)
            # A class that doesn't lead offers its own Perron root, and the leading class its second.
            candidates, noise = roots.astype(complex), np.zeros(len(roots))
            for index in np.unique(first):
                stages, period, these = graph.classes[index], graph.periods[index], first == index
                root = roots[these, index]
                if len(stages) == 1:
                    candidates[these, index] = 0
                elif period > 1:
                    candidates[these, index] = root * np.exp(2j * np.pi / period)
                else:
                    scaled = block(matrices[these], stages, stages) / root[:, None, None]
                    vectors = right[these][:, stages], left[these][:, stages]
                    found, blurred = _second_of_primitive(scaled, *vectors)
                    candidates[these, index], noise[these] = root * found, root * np.abs(found) * blurred
            largest = _largest(candidates)
            second[where] = np.where(np.abs(largest) < 2 * noise, np.nan, largest)
    return second


def cycle_length(stack: Stack) -> Array:
    """The number of steps after which the long-run stage structure repeats; NaN where λ is 0."""
    length = np.empty(len(stack))
    with np.errstate(all="ignore"):
        for where, matrices, graph in by_pattern(stack):
            if len(graph.classes) == 1:
                length[where] = graph.periods[0]
            else:
                leading = dominant(class_solutions(matrices, graph)[0])
                length[where] = np.lcm.reduce(np.where(leading, graph.periods, 1), axis=1)
    return np.where(length > 0, length, np.nan)


def _largest(roots: Array) -> Array:
    modulus = np.abs(roots)
    tied = modulus >= modulus.max(axis=1, keepdims=True) * (1 - TIE)
    choice = np.where(tied, np.abs(np.angle(roots)), np.inf).argmin(axis=1)
    return np.where(np.isnan(modulus).any(axis=1), np.nan, roots[np.arange(len(roots)), choice])


def _second_of_primitive(matrices: Array, right: Array, left: Array) -> tuple[Array, Array]:
    """The second root of primitive matrices whose first is 1, and whether it may be only rounding error."""
    size = matrices.shape[-1]
    # This similarity makes the two Perron vectors equal, which takes out any bad scaling of the stages.
    scale = np.sqrt(right) / np.sqrt(left)
    scale[~(np.isfinite(scale) & (scale > 0)).all(axis=1)] = 1.0
    balanced = matrices * scale[:, None, :] / scale[:, :, None]
    usable = np.isfinite(balanced).all(axis=(1, 2))
    second, blurred = np.full(len(matrices), np.nan, dtype=complex), np.zeros(len(matrices), dtype=bool)
    if not usable.any():
        return second, blurred
    if size <= _DENSE_LIMIT:
        roots = np.linalg.eigvals(balanced[usable]).astype(complex)
    else:
        roots = np.array([_leading_roots(matrix) for matrix in balanced[usable]])
    roots[np.arange(len(roots)), np.abs(roots - 1).argmin(axis=1)] = 0
    # Rounding scatters a k-fold root at zero over a circle of radius ε^(1/k), but its power sums stay zero.
    vanishing, power = np.ones(len(roots), dtype=bool), roots
    for _ in range(roots.shape[1]):
        vanishing &= np.abs(power.sum(axis=1)) < 2e-15 * size
        if not vanishing.any():
            break
        power = power * roots
    second[usable], blurred[usable] = _largest(roots), vanishing
    # A small true root passes that test too, so zero is claimed only where two steps erase the start.
    second[np.flatnonzero(blurred)[_has_rank_one(balanced[blurred] @ balanced[blurred])]] = 0
    return second, blurred


def _has_rank_one(matrices: Array) -> Array:
    product = matrices.sum(axis=2, keepdims=True) * matrices.sum(axis=1, keepdims=True)
    scaled = matrices * matrices.sum(axis=(1, 2), keepdims=True)
    return (np.abs(scaled - product) <= 1e-14 * product).all(axis=(1, 2))


def _leading_roots(matrix: Array) -> Array:
    """A large matrix's few roots of greatest modulus, padded with zeros; all of them if those crowd."""
    from scipy.sparse.linalg import ArpackError, eigs

    size = len(matrix)
    start = np.random.default_rng(0).uniform(0.5, 1.5, size)
    try:
        roots = eigs(matrix, k=5, ncv=30, v0=start, maxiter=8, tol=1e-13, return_eigenvectors=False)
    except ArpackError:
        return np.linalg.eigvals(matrix).astype(complex)
    return np.pad(roots, (0, size - len(roots)))
