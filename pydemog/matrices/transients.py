"""Short-term booms and busts, relative to a population that grows steadily at λ (Stott et al. 2011).

The methods of ProjectionMatrix with the same names define the quantities and their arguments.
"""

from typing import Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices.core import extremes, spectrum
from pydemog.matrices.core.stack import Array
from pydemog.matrices.store import Matrices
from pydemog.matrices.undefined import explain, warn_not_simple, why_not_simple


def reactivity(matrices: Matrices, initial: Any, *, bound: str) -> xr.DataArray:
    wide, start = _starts(matrices, initial)
    root = wide.perron.root
    sizes = np.sum([term.sum(axis=1) for term in wide.stack.terms], axis=0)
    values = extremes.size_from(sizes, start, _is_upper(bound)) / np.where(root > 0, root, np.nan)
    warn_not_simple(wide, values, "Reactivity")
    return wide.label(values, "reactivity")


def inertia(matrices: Matrices, initial: Any, *, bound: str) -> xr.DataArray:
    wide, start = _starts(matrices, initial)
    values = extremes.size_from(wide.perron.left, start, _is_upper(bound))
    cyclic = spectrum.cycle_length(wide.stack) > 1
    causes = {why_not_simple(wide, values): np.isnan(values), "a pure cycle never settles": cyclic}
    explain(wide, "Inertia", causes)
    return wide.label(np.where(cyclic, np.nan, values), "inertia")


def max_amplification(matrices: Matrices, initial: Any) -> xr.DataArray:
    return _extreme(matrices, initial, "max_amplification", "Maximum amplification", upper=True)


def max_attenuation(matrices: Matrices, initial: Any) -> xr.DataArray:
    return _extreme(matrices, initial, "max_attenuation", "Maximum attenuation", upper=False)


def _extreme(matrices: Matrices, initial: Any, name: str, what: str, *, upper: bool) -> xr.DataArray:
    wide, start = _starts(matrices, initial)
    values = extremes.extreme(wide.stack, wide.perron, start, upper)
    causes = {
        why_not_simple(wide, wide.perron.left): np.isnan(wide.perron.left),
        f"the transients last for over {extremes.MAX_STEPS:,} steps": np.isnan(values),
    }
    explain(wide, what, causes)
    return wide.label(values, name)


def _starts(matrices: Matrices, initial: Any) -> tuple[Matrices, Array | None]:
    """The matrices, repeated along any axes that `initial` adds, and each one's starting shares."""
    if initial is None:
        return matrices, None
    vector = matrices.vector(initial, "initial")
    wide = matrices.broadcast(vector, ["stage"])
    return wide, wide.shares(vector, "initial")


def _is_upper(bound: str) -> bool:
    if bound not in ("upper", "lower"):
        raise InputError(f'There is no bound "{bound}". Use "upper" or "lower".')
    return bound == "upper"
