"""Short-term booms and busts, relative to a population that grows steadily at λ (Stott et al. 2011)."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices._asymptotics import Asymptotics
from pydemog.matrices.core import extremes, spectrum
from pydemog.matrices.core.stack import Array


class Transients(Asymptotics):
    """Each index is a total size under A / λ, from a start that sums to 1."""

    def reactivity(self, initial: Any = None, *, bound: str = "upper") -> xr.DataArray:
        """The size after one step, relative to a stable population's. NaN where λ = 0.

        Parameters
        ----------
        initial
            Abundance by stage, as for `project`; only the proportions matter. By default the result is
            the bound over every possible start.
        bound
            "upper" or "lower". The lower bound is also called first-step attenuation.
        """
        wide, start = self._from(initial)
        root = wide._perron.root
        sizes = np.sum([term.sum(axis=1) for term in wide._stack.terms], axis=0)
        values = extremes.size_from(sizes, start, _is_upper(bound)) / np.where(root > 0, root, np.nan)
        wide._warn_not_simple(values, "Reactivity")
        return wide._label(values, "reactivity")

    def inertia(self, initial: Any = None, *, bound: str = "upper") -> xr.DataArray:
        """The size in the long run, relative to a stable population's: v · n(0). Options as for `reactivity`.

        NaN unless λ is simple, and for a pure cycle, whose relative size has no limit.
        """
        wide, start = self._from(initial)
        values = extremes.size_from(wide._perron.left, start, _is_upper(bound))
        cyclic = spectrum.cycle_length(wide._stack) > 1
        causes = {wide._why_not_simple(values): np.isnan(values), "a pure cycle never settles": cyclic}
        wide._explain("Inertia", causes)
        return wide._label(np.where(cyclic, np.nan, values), "inertia")

    def max_amplification(self, initial: Any = None) -> xr.DataArray:
        """The greatest relative size at any time, the start included, so at least 1. NaN unless λ is simple.

        `initial` is as for `reactivity`: by default the result is the bound over every start.
        """
        return self._extreme(initial, "max_amplification", "Maximum amplification", upper=True)

    def max_attenuation(self, initial: Any = None) -> xr.DataArray:
        """The least relative size at any time, so at most 1. Otherwise as `max_amplification`."""
        return self._extreme(initial, "max_attenuation", "Maximum attenuation", upper=False)

    def _extreme(self, initial: Any, name: str, what: str, *, upper: bool) -> xr.DataArray:
        wide, start = self._from(initial)
        values = extremes.extreme(wide._stack, wide._perron, start, upper)
        causes = {
            wide._why_not_simple(wide._perron.left): np.isnan(wide._perron.left),
            f"the transients last for over {extremes.MAX_STEPS:,} steps": np.isnan(values),
        }
        wide._explain(what, causes)
        return wide._label(values, name)

    def _from(self, initial: Any) -> tuple[Transients, Array | None]:
        if initial is None:
            return self, None
        vector = self._vector(initial, "initial")
        wide = self._widened(vector, ["stage"])
        return wide, wide._shares(vector, "initial")


def _is_upper(bound: str) -> bool:
    if bound not in ("upper", "lower"):
        raise InputError(f'There is no bound "{bound}". Use "upper" or "lower".')
    return bound == "upper"
