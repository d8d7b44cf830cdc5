"""How λ responds to vital rates and to large changes, and the change that reaches a target.

The methods of ProjectionMatrix with the same names define the quantities and their arguments.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices.arguments import MAX_VALUES, floats, number
from pydemog.matrices.arrays import CELL
from pydemog.matrices.asymptotics import value_per_growth
from pydemog.matrices.core import perron
from pydemog.matrices.core.lifetimes import looped
from pydemog.matrices.core.perron import TIE
from pydemog.matrices.core.stack import ROUNDING, Array, Stack, resolvent
from pydemog.matrices.store import Matrices
from pydemog.matrices.undefined import explain, warn_not_simple, why_not_simple
from pydemog.tables.limits import check_limit


def vital_rate_sensitivity(matrices: Matrices) -> xr.Dataset:
    moves, sensitivity = matrices.part("survival")[:], matrices.perron.sensitivity()
    survival = moves.sum(axis=1)
    by_survival = (moves * sensitivity).sum(axis=1) / np.where(survival > 0, survival, np.nan)
    causes = {
        why_not_simple(matrices, matrices.perron.left): np.isnan(matrices.perron.left),
        f"nothing survives in {matrices.names(survival == 0)} to show where survivors would go": survival == 0,
    }
    explain(matrices, "Sensitivity" if np.isnan(matrices.perron.left).any() else "Sensitivity to survival", causes)
    growth = survival[:, None, :] * gain_over_staying(sensitivity) * _has_growth_rates(moves)
    return _by_rate(matrices, by_survival, growth + 0.0, sensitivity, sensitivity)


def vital_rate_elasticity(matrices: Matrices) -> xr.Dataset:
    moves = matrices.part("survival")[:]
    weight = value_per_growth(matrices, "Elasticity")[:, :, None] * matrices.perron.right[:, None, :]
    births = (matrices.part(name)[:] * weight for name in ("fecundity", "clonal"))
    growth = moves * gain_over_staying(weight) * _has_growth_rates(moves)
    return _by_rate(matrices, (moves * weight).sum(axis=1), growth + 0.0, *births)


def _has_growth_rates(moves: Array) -> Array:
    """False for age classes, whose survivors have no choice: each moves on, and only the oldest may stay."""
    arcs, size = moves > 0, moves.shape[-1]
    onward = arcs & ~np.eye(size, dtype=bool)
    one_way = (arcs.sum(axis=1).max(axis=1) <= 1) & (onward.sum(axis=2).max(axis=1) <= 1)
    return ~(one_way & (onward.sum(axis=(1, 2)) == size - 1))[:, None, None]


def second_derivatives(matrices: Matrices, cell: tuple[Hashable, Hashable] | None) -> xr.DataArray:
    rows = columns = np.arange(matrices.size)
    if cell is not None:
        if isinstance(cell, str) or not isinstance(cell, Sequence) or len(cell) != 2:
            raise InputError(f"cell is {cell!r}. Give a pair of stages, (to, from).")
        rows, columns = (np.array([matrices.index(stage)]) for stage in cell)
    shape = (len(matrices.stack), matrices.size, matrices.size, len(rows), len(columns))
    check_limit(np.prod(shape, dtype=float), MAX_VALUES, "second derivatives", fix="Ask for one cell.")
    values = np.empty(shape)
    for piece in matrices.stack.pieces():
        root, right, left = matrices.perron.root[piece], matrices.perron.right[piece], matrices.perron.left[piece]
        inverse = _group_inverse(matrices.stack[piece], root, right, left)
        values[piece] = np.einsum("mi,ml,mjk->mijkl", left, right[:, columns], inverse[:, :, rows])
        values[piece] += np.einsum("mk,mj,mli->mijkl", left[:, rows], right, inverse[:, columns])
    warn_not_simple(matrices, matrices.perron.left, "The second derivative of λ")
    if cell is not None:
        return matrices.label(values[..., 0, 0], "second_derivative", CELL)
    return matrices.label(values, "second_derivative", [*CELL, "to_2", "from_2"])


def change_needed(matrices: Matrices, target: float, *, part: str | None, stage: Any, to: Any) -> xr.Dataset:
    target, source = number(target, "target"), matrices.named_part(part)
    rows, columns = matrices.marks(to), matrices.marks(stage)
    chosen = rows[:, None] & columns
    others = [matrices.part(name) for name in matrices.parts if part not in (None, name)]
    current, needed = np.empty((2, len(source)))
    for piece in source.pieces():
        rates = source[piece] * chosen
        current[piece], direction = rates.sum(axis=(1, 2)), _direction(rates, chosen)
        rest = sum((other[piece] for other in others), start=source[piece] * ~chosen)
        needed[piece] = _amount_for(rest, direction, target)
    met = np.abs(matrices.perron.root - target) <= TIE * target
    needed[met] = current[met]
    with np.errstate(divide="ignore", invalid="ignore"):
        factor = np.where(met, 1.0, needed / current)
    impossible = _passes_one(matrices, part, chosen, factor, needed)
    causes = {"no value of this rate gives it": np.isnan(needed), "it would take survival above 1": impossible}
    explain(matrices, f"The change needed for λ = {target:g}", causes)
    factor[impossible] = needed[impossible] = np.nan
    found = {"factor": factor}
    if columns.sum() == 1:
        found |= {"current": current, "needed": needed, "change": needed - current}
    return xr.Dataset({name: matrices.label(values, name) for name, values in found.items()})


def transfer_function(
    matrices: Matrices, changes: Any, *, part: str | None, stage: Any, to: Any, direction: Any
) -> xr.DataArray:
    amounts = np.atleast_1d(floats(changes, "changes"))
    if amounts.ndim > 1 or not np.isfinite(amounts).all():
        raise InputError("changes must be a list of finite numbers, such as [-0.1, 0, 0.1].")
    rates = matrices.named_part(part)[:]
    check_limit(len(rates) * len(amounts), MAX_VALUES, "values", fix="Use fewer changes or draws.")
    if direction is None:
        step = _direction(rates, matrices.marks(to)[:, None] & matrices.marks(stage))
    elif stage is not None or to is not None:
        raise InputError("direction says which entries change. Leave out stage and to.")
    elif (step := _given_direction(matrices, direction)).shape != rates.shape[1:] or not np.isfinite(step).all():
        raise InputError(f"direction must be a {matrices.size} × {matrices.size} table of numbers.")
    rest = sum((matrices.part(name)[:] for name in matrices.parts if part not in (None, name)), start=0.0)
    # Without a part, a change is one of survival in the entries that hold survival and no births.
    is_move = np.array(part == "survival")
    if matrices.parts and part is None:
        is_move = (matrices.births[:] == 0) & (matrices.part("survival")[:] > 0)
    survival = matrices.part("survival")[:].sum(axis=1) if matrices.parts else 0.0
    root = np.empty((len(rates), len(amounts)))
    negative, too_high = np.empty((2, *root.shape), dtype=bool)
    for index, amount in enumerate(amounts):
        changed, rise = rates + amount * step, np.broadcast_to(amount * step * is_move, rates.shape).sum(axis=1)
        negative[:, index] = (changed < -ROUNDING * rates).any(axis=(1, 2))
        too_high[:, index] = ((rise > ROUNDING) & (survival + rise > 1 + ROUNDING)).any(axis=1)
        root[:, index] = perron.solve(Stack(rest + np.maximum(changed, 0))).root
    empty = np.broadcast_to(~np.any(step, axis=(-1, -2)), len(rates))[:, None] & (amounts != 0)
    causes = {
        "the chosen rates are all 0, so name one entry": empty,
        "a rate would be negative": negative,
        "survival would be above 1": too_high,
    }
    explain(matrices, "λ at some of the changes", causes)
    return matrices.label(np.where(empty | negative | too_high, np.nan, root), "lambda", ["change"], change=amounts)


def _given_direction(matrices: Matrices, direction: Any) -> Array:
    """A table in the order of the stages. It may have negative entries, so its rises and falls are matched apart."""
    if not isinstance(direction, pd.DataFrame | xr.DataArray):
        return floats(direction, "direction")
    rises, falls = (matrices.with_same_stages((abs(direction) + sign * direction) / 2) for sign in (1, -1))
    return rises.A.values - falls.A.values


def _direction(rates: Array, chosen: Array) -> Array:
    """How a change of 1 is shared among the chosen entries: in proportion to them, or all to a single one."""
    if chosen.sum() == 1:
        return np.broadcast_to(chosen.astype(float), rates.shape)
    total = (rates * chosen).sum(axis=(1, 2), keepdims=True)
    return rates * chosen / np.where(total > 0, total, 1)


def _passes_one(matrices: Matrices, part: str | None, chosen: Array, factor: Array, needed: Array) -> Array:
    """Whether the change raises some stage's survival to above 1."""
    if not matrices.parts or part not in (None, "survival"):
        return np.zeros(len(factor), dtype=bool)
    moves = matrices.part("survival")[:]
    with np.errstate(invalid="ignore"):
        rise = (factor - 1)[:, None] * np.einsum("mij,ij->mj", moves, chosen)
    if part == "survival":
        rise = np.where(np.isinf(factor)[:, None], needed[:, None] * chosen.any(axis=0), rise)
    return ((rise > 0) & (moves.sum(axis=1) + rise > 1 + ROUNDING)).any(axis=1)


def _by_rate(matrices: Matrices, survival: Array, growth: Array, fecundity: Array, clonal: Array) -> xr.Dataset:
    found = [matrices.label(survival, "survival", ["stage"]), matrices.label(growth, "growth", CELL)]
    for name, values in (("fecundity", fecundity), ("clonal", clonal)):
        if name in matrices.parts:
            found.append(matrices.label(values.copy(), name, CELL))
    return xr.Dataset({array.name: array for array in found})


def gain_over_staying(sensitivity: Array) -> Array:
    """The sensitivity to each move, less that to staying in its stage."""
    return sensitivity - np.einsum("mjj->mj", sensitivity)[:, None, :]


def _group_inverse(matrices: Array, root: Array, right: Array, left: Array) -> Array:
    """The group inverse of λI − A, through the matrix without its most important stage, whose root is below λ."""
    size = matrices.shape[-1]
    kept = np.arange(size) != np.nan_to_num(left * right).argmax(axis=1)[:, None]
    inside = kept[:, :, None] & kept[:, None, :]
    projector = np.eye(size) - right[:, :, None] * left[:, None, :]
    with np.errstate(all="ignore"):
        return projector @ (resolvent(matrices * inside, root) * inside) @ projector


def _amount_for(rest: Array, direction: Array, target: float) -> Array:
    """The x ≥ 0 with ρ(rest + x direction) = target, which is 1 / ρ((target I − rest)⁻¹ direction)."""
    # λ responds only in classes of stages where a changed entry lies on a loop. The other classes keep their
    # growth rates, and λ can't fall below those.
    responds = looped(Stack(rest, direction), Stack(direction))
    inside = responds[:, :, None] & responds[:, None, :]
    floor, base = (perron.solve(Stack(rest * marks)).root for marks in (~inside, inside))
    amount = np.where(np.abs(base - target) <= TIE * target, 0.0, np.nan)
    below = (base < target * (1 - TIE)) & responds.any(axis=1)
    if below.any():
        response = resolvent((rest * inside)[below], target) @ (direction * inside)[below]
        amount[below] = 1 / perron.solve(Stack(response)).root
    return np.where(floor <= target * (1 + TIE), amount, np.nan)
