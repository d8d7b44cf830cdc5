"""Long-run growth and structure, and how λ responds to each entry."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import xarray as xr

from pydemog.matrices._base import Base
from pydemog.matrices._input import CELL
from pydemog.matrices._probability import probability
from pydemog.matrices.core import spectrum
from pydemog.matrices.core.perron import TIE
from pydemog.matrices.core.stack import Array

_DIES_OUT = "λ is 0, since no stage leads back to itself"
_OUT_OF_RANGE = "the entries span too many orders of magnitude to compute with"
# Rounding can turn a repeated real root through about this angle.
_STILL = 1e-4


class Asymptotics(Base):
    """The quantities that follow from the dominant roots."""

    def growth_rate(self) -> xr.DataArray:
        """The long-run growth rate λ per time step: the spectral radius, which every matrix has."""
        self._warn_undefined(self._perron.root, "λ", _OUT_OF_RANGE)
        return self._label(self._perron.root.copy(), "lambda")

    def growth_probability(self, threshold: float = 1.0) -> xr.DataArray:
        """P(λ > threshold) over "chain" and "draw". Other leading axes are kept."""
        return probability(self._label(self._perron.root, "lambda"), ">", threshold)

    def stable_stage(self) -> xr.DataArray:
        """The stable stage distribution w, with A w = λ w and Σ w = 1, along "stage".

        A pure cycle never settles on w, but its abundances divided by λᵗ average to it. NaN where
        λ = 0, or where separate parts of the life cycle tie for λ so that the start decides the outcome.
        """
        self._warn_not_simple(self._perron.right, "The stable stage distribution")
        return self._label(self._perron.right.copy(), "stable_stage", ["stage"])

    def reproductive_value(self, *, relative_to: Hashable | None = None) -> xr.DataArray:
        """The reproductive value v, with vᵀ A = λ vᵀ, along "stage". NaN unless λ is a simple root.

        Parameters
        ----------
        relative_to
            The stage whose value is set to 1. By default v · w = 1, so that an average individual of
            the stable population is worth 1.
        """
        left = self._perron.left.copy()
        unit = 1.0 if relative_to is None else left[:, [self._index(relative_to)]]
        if np.any(unit == 0):
            left /= np.where(unit == 0, np.nan, unit)
            self._warn_undefined(left, "Relative reproductive value", f'stage "{relative_to}" has no value')
        else:
            left /= unit
            self._warn_not_simple(left, "Reproductive value")
        return self._label(left, "reproductive_value", ["stage"])

    def sensitivity(self) -> xr.DataArray:
        """∂λ/∂aᵢⱼ = vᵢ wⱼ for every cell, zeros included, along ("to", "from"). NaN unless λ is simple."""
        self._warn_not_simple(self._perron.left, "Sensitivity")
        return self._label(self._sensitivity(), "sensitivity", CELL)

    def elasticity(self, *, part: str | None = None) -> xr.DataArray:
        """∂log λ/∂log aᵢⱼ = aᵢⱼ vᵢ wⱼ / λ, along ("to", "from"). NaN unless λ is simple and positive.

        Parameters
        ----------
        part
            "survival", "fecundity" or "clonal", for the elasticity to that part's entries alone.
            Those of the whole matrix sum to 1.
        """
        stack = self._named_part(part)
        weight = self._value_per_growth("Elasticity")
        values = weight[:, :, None] * self._perron.right[:, None, :]
        for piece in stack.pieces():
            values[piece] *= stack[piece]
        return self._label(values, "elasticity", CELL)

    def elasticity_by_part(self) -> xr.DataArray:
        """The share of elasticity owed to survival, fecundity and any clonal part, along "part".

        The shares are vᵀ U w / λ and so on. They sum to 1, and need no array of every cell's elasticity.
        """
        stacks = [self._part(name) for name in self._parts or ["survival"]]
        weight, right = self._value_per_growth("Elasticity"), self._perron.right
        shares = [(weight[:, None, :] @ stack[:] @ right[:, :, None])[:, 0, 0] for stack in stacks]
        return self._label(np.stack(shares, axis=1), "elasticity_by_part", ["part"], part=list(self._parts))

    def damping_ratio(self) -> xr.DataArray:
        """λ / |λ₂|, the factor by which departures from the stable structure shrink each step.

        It is 1 for a pure cycle, which never settles, and infinite where every other root is 0.
        NaN for a single stage, where λ = 0, and where rounding hides λ₂.
        """
        root = self._perron.root
        with np.errstate(divide="ignore", invalid="ignore"):
            ratio = root / np.abs(self._second_root) if self._size > 1 else np.full(len(root), np.nan)
        ratio[ratio < 1 + TIE] = 1.0
        self._explain("The damping ratio", self._why_no_second_root(ratio))
        return self._label(ratio, "damping_ratio")

    def period(self) -> xr.DataArray:
        """The length in steps of the oscillation that fades most slowly: 2π / arg λ₂.

        For a pure cycle it is the cycle's length. It is infinite where λ₂ is real and positive, so that the
        slowest transient doesn't oscillate, and NaN where there is no second root but 0.
        """
        second = self._second_root
        angle = np.abs(np.angle(second))
        with np.errstate(divide="ignore"):
            period = np.where(np.abs(second) > 0, 2 * np.pi / np.where(angle < _STILL, 0, angle), np.nan)
        self._explain("The period", self._why_no_second_root(period))
        return self._label(period, "period")

    @cached_property
    def _second_root(self) -> Array:
        return spectrum.second_root(self._stack)

    def _why_no_second_root(self, values: Array) -> dict[str, Array]:
        undefined = np.isnan(values)
        return {
            "a single stage has no second root": undefined & (self._size == 1),
            _DIES_OUT: self._perron.root == 0,
            _OUT_OF_RANGE: np.isnan(self._perron.root),
            "every other root is 0, so nothing oscillates": undefined & (self._second_root == 0),
            "the second root is too small to tell from rounding error": undefined,
        }

    def _sensitivity(self) -> Array:
        return self._perron.left[:, :, None] * self._perron.right[:, None, :]

    def _value_per_growth(self, what: str) -> Array:
        """v / λ, with a warning about `what` where that doesn't exist."""
        root = self._perron.root
        weight = self._perron.left / np.where(root > 0, root, np.nan)[:, None]
        self._warn_not_simple(weight, what)
        return weight

    def _why_not_simple(self, values: Array) -> str:
        root = self._perron.root[np.isnan(values).reshape(len(values), -1).any(axis=1)]
        causes = {
            _DIES_OUT: root == 0,
            "separate parts of the life cycle grow at the same rate, so λ is a repeated root": root > 0,
            _OUT_OF_RANGE: np.isnan(root),
        }
        return ", or ".join(cause for cause, applies in causes.items() if applies.any())

    def _warn_not_simple(self, values: Array, what: str) -> None:
        self._warn_undefined(values, what, self._why_not_simple(values))
