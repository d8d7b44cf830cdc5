"""Life-table response experiments: which rates account for differences in λ."""

from __future__ import annotations

from typing import Any, Self

import numpy as np
import xarray as xr

from pydemog.errors import InputError, warn
from pydemog.matrices._asymptotics import Asymptotics
from pydemog.matrices._input import CELL
from pydemog.matrices.core.perron import TIE
from pydemog.matrices.core.stack import Array

# The share of the contributions that may go unexplained before the approximation earns a warning.
_ROUGH = 0.1


class Comparison(Asymptotics):
    """Fixed and random designs (Caswell 2001, chapter 10)."""

    def ltre(self, reference: Any, *, part: str | None = None) -> xr.DataArray:
        """Each entry's contribution to λ − λ(reference), along ("to", "from").

        It is the difference in the entry times the sensitivity at the matrix midway between the two. The
        contributions sum to the difference in λ approximately, with a warning if they are far off.

        Parameters
        ----------
        reference
            A matrix with the same stages. Draws are paired in order, and an axis that only one side has
            is kept, so ``matrix.ltre(matrix.mean("site"))`` compares every site with the mean.
        part
            "survival", "fecundity" or "clonal", for the contributions of that part alone.
        """
        first, second = self._paired(reference)
        difference = first._named_part(part)[:] - second._named_part(part)[:]
        return first._label(difference * first._midway_sensitivity(second), "contribution", CELL)

    def vital_rate_ltre(self, reference: Any) -> xr.Dataset:
        """The contributions of `ltre`, regrouped by the vital rates of `vital_rate_sensitivity`.

        Returns
        -------
        xarray.Dataset
            `survival` along "stage"; `growth`, `fecundity` and any `clonal` along ("to", "from").
        """
        first, second = self._paired(reference)
        moves = np.stack([first._part("survival")[:], second._part("survival")[:]])
        sensitivity = first._midway_sensitivity(second)
        survival = moves.sum(axis=-2, keepdims=True)
        fates = moves / np.where(survival > 0, survival, 1)
        # Where one side has no survivors, the whole difference is one of survival.
        fates = np.where(survival > 0, fates, fates[::-1])
        by_survival = ((survival[0] - survival[1]) * fates.mean(axis=0) * sensitivity).sum(axis=-2)
        gain = sensitivity - np.einsum("mjj->mj", sensitivity)[:, None, :]
        found = [
            first._label(by_survival, "survival", ["stage"]),
            first._label(survival.mean(axis=0) * (fates[0] - fates[1]) * gain, "growth", CELL),
        ]
        for name in ("fecundity", "clonal"):
            if name in first._parts or name in second._parts:
                found.append(first._label((first._part(name)[:] - second._part(name)[:]) * sensitivity, name, CELL))
        return xr.Dataset({array.name: array for array in found})

    def random_ltre(self, over: str) -> xr.DataArray:
        """Each entry's contribution to the variance of λ along a leading axis, along ("to", "from").

        It is sᵢⱼ Σₖₗ Cov(aᵢⱼ, aₖₗ) sₖₗ, with the sample covariance and the sensitivities of the mean matrix,
        so it includes half of each covariance term and can be negative. They sum to the first-order
        approximation of the variance.
        """
        matrices = self._along(over)
        if matrices.shape[1] < 2:
            raise InputError(f'A variance needs two or more matrices along "{over}", and there is one.')
        mean = self.mean(over)
        mean._warn_not_simple(mean._perron.left, "The response experiment")
        effects = (matrices - mean._stack[:][:, None]) * mean._sensitivity()[:, None]
        values = np.einsum("meij,me->mij", effects, effects.sum(axis=(2, 3))) / (matrices.shape[1] - 1)
        return mean._label(values, "contribution", CELL)

    def _paired(self, reference: Any) -> tuple[Self, Self]:
        """This matrix and the reference, with the same axes in the same order."""
        other = self._same_stages(reference)
        first = self._widened(other._template, CELL)
        arrays = other._widened(first._template, CELL)._sources
        return first, type(self)(**{name: array.transpose(*first._dims, *CELL) for name, array in arrays.items()})

    def _midway_sensitivity(self, other: Self) -> Array:
        mine, theirs = self._stack[:], other._stack[:]
        midway = type(self)((mine + theirs) / 2)
        midway._warn_not_simple(midway._perron.left, "The response experiment")
        sensitivity = midway._sensitivity()
        contributions = (mine - theirs) * sensitivity
        missed = np.abs(contributions.sum(axis=(1, 2)) - (self._perron.root - other._perron.root))
        allowed = _ROUGH * np.abs(contributions).sum(axis=(1, 2)) + TIE * self._perron.root
        if not np.isnan(missed).any() and missed.sum() > allowed.sum():
            warn(
                f"The contributions miss the difference in λ by {missed.mean():.2g}: the matrices are too "
                "far apart for a first-order comparison. Read them as a rough guide."
            )
        return sensitivity
