"""How λ responds to vital rates and to large changes, and the change that reaches a target."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices._arguments import MAX_VALUES, number
from pydemog.matrices._asymptotics import Asymptotics
from pydemog.matrices._input import CELL
from pydemog.matrices.core import perron
from pydemog.matrices.core.lifetimes import looped
from pydemog.matrices.core.perron import TIE
from pydemog.matrices.core.stack import ROUNDING, Array, Stack, resolvent
from pydemog.tables.limits import check_limit


class Perturbation(Asymptotics):
    """Uᵢⱼ = σⱼ γᵢⱼ, where σⱼ is survival and γᵢⱼ is the chance that a survivor moves from j to i."""

    def vital_rate_sensitivity(self) -> xr.Dataset:
        """The derivative of λ with respect to each vital rate, the others held fixed.

        Returns
        -------
        xarray.Dataset
            `survival` along "stage", which is NaN for a stage with no survivors to show where more would go.
            `growth` along ("to", "from"), for a move given survival, at the expense of staying.
            `fecundity` and any `clonal` along ("to", "from").
        """
        moves, sensitivity = self._part("survival")[:], self._sensitivity()
        survival = moves.sum(axis=1)
        by_survival = (moves * sensitivity).sum(axis=1) / np.where(survival > 0, survival, np.nan)
        causes = {
            self._why_not_simple(self._perron.left): np.isnan(self._perron.left),
            f"nothing survives in {self._names(survival == 0)} to show where survivors would go": survival == 0,
        }
        self._explain("Sensitivity" if np.isnan(self._perron.left).any() else "Sensitivity to survival", causes)
        return self._by_rate(by_survival, survival[:, None, :] * _gain(sensitivity), sensitivity, sensitivity)

    def vital_rate_elasticity(self) -> xr.Dataset:
        """The proportional form of `vital_rate_sensitivity`. Those of survival and reproduction sum to 1."""
        moves = self._part("survival")[:]
        weight = self._value_per_growth("Elasticity")[:, :, None] * self._perron.right[:, None, :]
        births = (self._part(name)[:] * weight for name in ("fecundity", "clonal"))
        return self._by_rate((moves * weight).sum(axis=1), moves * _gain(weight), *births)

    def second_derivatives(self, cell: tuple[Hashable, Hashable] | None = None) -> xr.DataArray:
        """∂²λ/∂aᵢⱼ∂aₖₗ along ("to", "from", "to_2", "from_2"). NaN unless λ is simple.

        Parameters
        ----------
        cell
            One (to, from) pair of stages for (k, l). The result is then along ("to", "from") only.
        """
        rows = columns = np.arange(self._size)
        if cell is not None:
            if isinstance(cell, str) or not isinstance(cell, Sequence) or len(cell) != 2:
                raise InputError(f"cell is {cell!r}. Give a pair of stages, (to, from).")
            rows, columns = (np.array([self._index(stage)]) for stage in cell)
        shape = (len(self._stack), self._size, self._size, len(rows), len(columns))
        check_limit(np.prod(shape, dtype=float), MAX_VALUES, "second derivatives", fix="Ask for one cell.")
        values = np.empty(shape)
        for piece in self._stack.pieces():
            root, right, left = self._perron.root[piece], self._perron.right[piece], self._perron.left[piece]
            inverse = _group_inverse(self._stack[piece], root, right, left)
            values[piece] = np.einsum("mi,ml,mjk->mijkl", left, right[:, columns], inverse[:, :, rows])
            values[piece] += np.einsum("mk,mj,mli->mijkl", left[:, rows], right, inverse[:, columns])
        self._warn_not_simple(self._perron.left, "The second derivative of λ")
        if cell is not None:
            return self._label(values[..., 0, 0], "second_derivative", CELL)
        return self._label(values, "second_derivative", [*CELL, "to_2", "from_2"])

    def change_needed(
        self, target: float = 1.0, *, part: str | None = None, stage: Any = None, to: Any = None
    ) -> xr.Dataset:
        """The exact change in a rate that brings λ to a target, with all other rates fixed.

        The result is NaN where no value of the rate does, or where it would take survival above 1.

        Parameters
        ----------
        target
            The λ to reach.
        part
            "survival", "fecundity" or "clonal". By default the entries of the whole matrix change.
        stage, to
            The stage or stages whose rates change (columns), and their destinations (rows). All by default.
            So ``part="survival", stage="adult"`` is adult survival, and `stage` with `to` is one entry.

        Returns
        -------
        xarray.Dataset
            `factor`, which multiplies the chosen entries. For a single stage, also their sum as it is
            (`current`), as it must be (`needed`), and the difference (`change`).
        """
        target, source = number(target, "target"), self._named_part(part)
        rows, columns = self._chosen(to), self._chosen(stage)
        chosen = rows[:, None] & columns
        others = [self._part(name) for name in self._parts if part not in (None, name)]
        current, needed = np.empty((2, len(source)))
        for piece in source.pieces():
            rates = source[piece] * chosen
            current[piece] = total = rates.sum(axis=(1, 2))
            direction = rates / np.where(total > 0, total, 1)[:, None, None]
            if chosen.sum() == 1:
                direction = np.broadcast_to(chosen.astype(float), rates.shape)
            rest = sum((other[piece] for other in others), start=source[piece] * ~chosen)
            needed[piece] = _amount_for(rest, direction, target)
        met = np.abs(self._perron.root - target) <= TIE * target
        needed[met] = current[met]
        with np.errstate(divide="ignore", invalid="ignore"):
            factor = np.where(met, 1.0, needed / current)
        impossible = self._passes_one(part, chosen, factor, needed)
        causes = {"no value of this rate gives it": np.isnan(needed), "it would take survival above 1": impossible}
        self._explain(f"The change needed for λ = {target:g}", causes)
        factor[impossible] = needed[impossible] = np.nan
        found = {"factor": factor}
        if columns.sum() == 1:
            found |= {"current": current, "needed": needed, "change": needed - current}
        return xr.Dataset({name: self._label(values, name) for name, values in found.items()})

    def _chosen(self, stages: Any) -> Array:
        if stages is None:
            return np.ones(self._size, dtype=bool)
        return np.isin(np.arange(self._size), [self._index(stage) for stage in np.ravel(np.array(stages, object))])

    def _passes_one(self, part: str | None, chosen: Array, factor: Array, needed: Array) -> Array:
        """Whether the change raises some stage's survival to above 1."""
        if not self._parts or part not in (None, "survival"):
            return np.zeros(len(factor), dtype=bool)
        moves = self._part("survival")[:]
        with np.errstate(invalid="ignore"):
            rise = (factor - 1)[:, None] * np.einsum("mij,ij->mj", moves, chosen)
        if part == "survival":
            rise = np.where(np.isinf(factor)[:, None], needed[:, None] * chosen.any(axis=0), rise)
        return ((rise > 0) & (moves.sum(axis=1) + rise > 1 + ROUNDING)).any(axis=1)

    def _by_rate(self, survival: Array, growth: Array, fecundity: Array, clonal: Array) -> xr.Dataset:
        found = [self._label(survival, "survival", ["stage"]), self._label(growth, "growth", CELL)]
        for name, values in (("fecundity", fecundity), ("clonal", clonal)):
            if name in self._parts:
                found.append(self._label(values.copy(), name, CELL))
        return xr.Dataset({array.name: array for array in found})


def _gain(sensitivity: Array) -> Array:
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
    # Only the classes with a changed entry in a loop respond. The others just set a floor under λ.
    responds = looped(Stack(rest, direction), Stack(direction))
    inside = responds[:, :, None] & responds[:, None, :]
    floor, base = (perron.solve(Stack(rest * marks)).root for marks in (~inside, inside))
    amount = np.where(np.abs(base - target) <= TIE * target, 0.0, np.nan)
    below = (base < target * (1 - TIE)) & responds.any(axis=1)
    if below.any():
        response = resolvent((rest * inside)[below], target) @ (direction * inside)[below]
        amount[below] = 1 / perron.solve(Stack(response)).root
    return np.where(floor <= target * (1 + TIE), amount, np.nan)
