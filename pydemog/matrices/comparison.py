"""Life-table response experiments: which rates account for differences in λ.

The methods of ProjectionMatrix with the same names define the quantities and their arguments.
"""

import math
from itertools import combinations
from typing import Any

import numpy as np
import xarray as xr

from pydemog._cost import announce
from pydemog.errors import InputError, warn
from pydemog.matrices import axes
from pydemog.matrices.arguments import MAX_VALUES, whole
from pydemog.matrices.arrays import CELL
from pydemog.matrices.core import perron
from pydemog.matrices.core.perron import TIE
from pydemog.matrices.core.stack import Array, Stack
from pydemog.matrices.draws import DRAWS
from pydemog.matrices.perturbation import gain_over_staying
from pydemog.matrices.store import Matrices
from pydemog.matrices.undefined import warn_not_simple
from pydemog.tables.limits import MAX_STAGES, check_limit

# The share of the contributions that may go unexplained before the approximation earns a warning.
_ROUGH = 0.1
_MOST_TERMS = 20_000


def ltre(matrices: Matrices, reference: Any, *, part: str | None) -> xr.DataArray:
    first, second = paired(matrices, reference)
    difference = first.named_part(part)[:] - second.named_part(part)[:]
    return first.label(difference * _midway_sensitivity(first, second), "contribution", CELL)


def vital_rate_ltre(matrices: Matrices, reference: Any) -> xr.Dataset:
    first, second = paired(matrices, reference)
    moves = np.stack([first.part("survival")[:], second.part("survival")[:]])
    sensitivity = _midway_sensitivity(first, second)
    survival = moves.sum(axis=-2, keepdims=True)
    fates = moves / np.where(survival > 0, survival, 1)
    # Where one side has no survivors, the whole difference is one of survival.
    fates = np.where(survival > 0, fates, fates[::-1])
    by_survival = ((survival[0] - survival[1]) * fates.mean(axis=0) * sensitivity).sum(axis=-2)
    gain = gain_over_staying(sensitivity)
    found = [
        first.label(by_survival, "survival", ["stage"]),
        first.label(survival.mean(axis=0) * (fates[0] - fates[1]) * gain, "growth", CELL),
    ]
    for name in ("fecundity", "clonal"):
        if name in first.parts or name in second.parts:
            found.append(first.label((first.part(name)[:] - second.part(name)[:]) * sensitivity, name, CELL))
    return xr.Dataset({array.name: array for array in found})


def exact_ltre(matrices: Matrices, reference: Any, *, order: int) -> xr.DataArray:
    first, second = paired(matrices, reference)
    mine, theirs = first.stack[:], second.stack[:]
    cells = [(row, column) for column, row in np.argwhere((mine != theirs).any(axis=0).T).tolist()]
    order = min(whole(order, "order", most=MAX_STAGES**2), len(cells))
    count = sum(math.comb(len(cells), size) for size in range(1, order + 1))
    fix = "Lower the order, or collapse some stages."
    check_limit(count, _MOST_TERMS, "terms", fix=fix)
    check_limit(count * len(mine), MAX_VALUES, "contributions", fix=fix)
    announce("The exact response experiment", fix, seconds=count * (1e-3 + 3e-7 * mine.size))

    # A set's contribution is what changing its entries together does, less the contributions of all its subsets.
    terms: dict[tuple[tuple[int, int], ...], Array] = {(): second.perron.root}
    for size in range(1, order + 1):
        for chosen in combinations(cells, size):
            mixed, (rows, columns) = theirs.copy(), np.transpose(chosen)
            mixed[:, rows, columns] = mine[:, rows, columns]
            lower = sum(terms[subset] for fewer in range(size) for subset in combinations(chosen, fewer))
            terms[chosen] = perron.solve(Stack(mixed)).root - lower
    remainder = first.perron.root - sum(terms.values())
    del terms[()]
    names = [" & ".join(f"{first.stages[j]} -> {first.stages[i]}" for i, j in chosen) for chosen in terms]
    values, orders = [*terms.values()], [len(chosen) for chosen in terms]
    if order < len(cells) or not cells:
        names, values, orders = [*names, "higher orders"], [*values, remainder], [*orders, order + 1]
    result = first.label(np.stack(values, axis=1), "exact_contribution", ["term"], term=names)
    return result.assign_coords(order=("term", orders))


def correlated(first: Matrices, second: Matrices) -> bool:
    """Whether the draws of λ in two posteriors go up and down together, far beyond chance."""
    steps = []
    for matrices in (first, second):
        rate = matrices.label(matrices.perron.root, "lambda")
        if "draw" not in rate.dims:
            return False
        # Ranks tame a heavy tail, and the changes from draw to draw are free of a chain's slow drift.
        rate = rate.mean([dim for dim in rate.dims if dim not in DRAWS]).transpose(..., "draw")
        steps.append(np.diff(rate.values.argsort().argsort()).ravel())
    if len(steps[0]) != len(steps[1]) or len(steps[0]) < 30:
        return False
    return bool(abs(np.corrcoef(np.array(steps))[0, 1]) > max(0.2, 5 / np.sqrt(len(steps[0]))))


def random_ltre(matrices: Matrices, over: str) -> xr.DataArray:
    members = matrices.along(over)
    if members.shape[1] < 2:
        raise InputError(f'A variance needs two or more matrices along "{over}", and there is one.')
    mean = axes.mean(matrices, over)
    warn_not_simple(mean, mean.perron.left, "The response experiment")
    effects = (members - mean.stack[:][:, None]) * mean.perron.sensitivity()[:, None]
    values = np.einsum("meij,me->mij", effects, effects.sum(axis=(2, 3))) / (members.shape[1] - 1)
    return mean.label(values, "contribution", CELL)


def paired(matrices: Matrices, reference: Any) -> tuple[Matrices, Matrices]:
    """This matrix and the reference, with the same axes in the same order."""
    other = matrices.with_same_stages(reference)
    first = matrices.broadcast(other.template, CELL)
    arrays = other.broadcast(first.template, CELL).sources
    return first, Matrices(**{name: array.transpose(*first.dims, *CELL) for name, array in arrays.items()})


def _midway_sensitivity(matrices: Matrices, other: Matrices) -> Array:
    """The sensitivities midway between two matrices, with a warning if they explain the difference in λ badly."""
    mine, theirs = matrices.stack[:], other.stack[:]
    midway = Matrices((mine + theirs) / 2)
    warn_not_simple(midway, midway.perron.left, "The response experiment")
    sensitivity = midway.perron.sensitivity()
    contributions = (mine - theirs) * sensitivity
    missed = np.abs(contributions.sum(axis=(1, 2)) - (matrices.perron.root - other.perron.root))
    allowed = _ROUGH * np.abs(contributions).sum(axis=(1, 2)) + TIE * matrices.perron.root
    if not np.isnan(missed).any() and missed.sum() > allowed.sum():
        warn(
            f"The contributions miss the difference in λ by {missed.mean():.2g}: the matrices are too "
            "far apart for a first-order comparison. Read them as a rough guide."
        )
    return sensitivity
