"""Long-run growth and structure, and how λ responds to each entry.

The methods of ProjectionMatrix with the same names define the quantities and their arguments.
"""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from pydemog.matrices.arrays import CELL
from pydemog.matrices.core.perron import TIE
from pydemog.matrices.core.stack import Array
from pydemog.matrices.draws import probability
from pydemog.matrices.store import Matrices
from pydemog.matrices.undefined import DIES_OUT, OUT_OF_RANGE, Causes, explain, warn_not_simple, warn_undefined

# A smaller angle counts as 0: rounding can give a repeated real root an angle of about this size.
_NO_ANGLE = 1e-4


def growth_rate(matrices: Matrices) -> xr.DataArray:
    warn_undefined(matrices, matrices.perron.root, "λ", OUT_OF_RANGE)
    return matrices.label(matrices.perron.root.copy(), "lambda")


def growth_probability(matrices: Matrices, threshold: float) -> xr.DataArray:
    return probability(matrices.label(matrices.perron.root, "lambda"), ">", threshold)


def stable_stage(matrices: Matrices) -> xr.DataArray:
    warn_not_simple(matrices, matrices.perron.right, "The stable stage distribution")
    return matrices.label(matrices.perron.right.copy(), "stable_stage", ["stage"])


def reproductive_value(matrices: Matrices, *, relative_to: Hashable | None) -> xr.DataArray:
    left = matrices.perron.left.copy()
    unit = 1.0 if relative_to is None else left[:, [matrices.index(relative_to)]]
    if np.any(unit == 0):
        left /= np.where(unit == 0, np.nan, unit)
        warn_undefined(matrices, left, "Relative reproductive value", f'stage "{relative_to}" has no value')
    else:
        left /= unit
        warn_not_simple(matrices, left, "Reproductive value")
    return matrices.label(left, "reproductive_value", ["stage"])


def sensitivity(matrices: Matrices) -> xr.DataArray:
    warn_not_simple(matrices, matrices.perron.left, "Sensitivity")
    return matrices.label(matrices.perron.sensitivity(), "sensitivity", CELL)


def elasticity(matrices: Matrices, *, part: str | None) -> xr.DataArray:
    stack = matrices.named_part(part)
    weight = value_per_growth(matrices, "Elasticity")
    values = weight[:, :, None] * matrices.perron.right[:, None, :]
    for piece in stack.pieces():
        values[piece] *= stack[piece]
    return matrices.label(values, "elasticity", CELL)


def elasticity_by_part(matrices: Matrices) -> xr.DataArray:
    stacks = [matrices.part(name) for name in matrices.parts or ["survival"]]
    weight, right = value_per_growth(matrices, "Elasticity"), matrices.perron.right
    shares = [(weight[:, None, :] @ stack[:] @ right[:, :, None])[:, 0, 0] for stack in stacks]
    return matrices.label(np.stack(shares, axis=1), "elasticity_by_part", ["part"], part=list(matrices.parts))


def damping_ratio(matrices: Matrices) -> xr.DataArray:
    root = matrices.perron.root
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = root / np.abs(matrices.second_root) if matrices.size > 1 else np.full(len(root), np.nan)
    ratio[ratio < 1 + TIE] = 1.0
    explain(matrices, "The damping ratio", _why_no_second_root(matrices, ratio))
    return matrices.label(ratio, "damping_ratio")


def period(matrices: Matrices) -> xr.DataArray:
    second = matrices.second_root
    angle = np.abs(np.angle(second))
    with np.errstate(divide="ignore"):
        period = np.where(np.abs(second) > 0, 2 * np.pi / np.where(angle < _NO_ANGLE, 0, angle), np.nan)
    explain(matrices, "The period", _why_no_second_root(matrices, period))
    return matrices.label(period, "period")


def _why_no_second_root(matrices: Matrices, values: Array) -> Causes:
    undefined = np.isnan(values)
    return {
        "a single stage has no second root": undefined & (matrices.size == 1),
        DIES_OUT: matrices.perron.root == 0,
        OUT_OF_RANGE: np.isnan(matrices.perron.root),
        "every other root is 0, so nothing oscillates": undefined & (matrices.second_root == 0),
        "the second root is too small to tell from rounding error": undefined,
    }


def value_per_growth(matrices: Matrices, what: str) -> Array:
    """v / λ, with a warning about `what` where that doesn't exist."""
    root = matrices.perron.root
    weight = matrices.perron.left / np.where(root > 0, root, np.nan)[:, None]
    warn_not_simple(matrices, weight, what)
    return weight
