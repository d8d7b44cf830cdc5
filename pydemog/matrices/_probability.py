"""The probability of a comparison, over the draws in which it can be made."""

from __future__ import annotations

import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError, warn
from pydemog.matrices._input import leading_names
from pydemog.matrices.core.perron import TIE

_RELATIONS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}


def probability(left: Any, relation: str, right: Any, *, dim: str | Sequence[str] | None = None) -> xr.DataArray:
    """The share of draws in which a comparison holds, as in ``probability(growth, ">", 1)``.

    The two sides are given apart because ``left > right`` has already turned undefined draws into
    False. Here they are left out, with a warning, and the result is NaN if none remain. Values that
    differ only by rounding (a relative 1e-12) count as equal.

    Parameters
    ----------
    left, right
        Labelled draws or numbers.
    relation
        One of ">", ">=", "<" and "<=".
    dim
        The axes to average over. By default "chain" and "draw", where present; other axes are kept.
    """
    if relation not in _RELATIONS:
        raise InputError(f'"{relation}" is not a comparison. Use one of {", ".join(_RELATIONS)}.')
    try:
        first, second = xr.align(_draws(left), _draws(right), join="exact", copy=False)
    except ValueError as error:
        raise InputError("The two sides have different draws or labels. Compare like with like.") from error
    defined = first.notnull() & second.notnull()
    with np.errstate(invalid="ignore"):
        tied = abs(first - second) < TIE * abs(second)
    holds = xr.where(tied, "=" in relation, _RELATIONS[relation](first, second))
    dims = [name for name in ("chain", "draw") if name in defined.dims] if dim is None else dim
    if undefined := int((~defined).sum()):
        warn(f"{undefined:,} of {defined.size:,} comparisons are undefined, and left out of the probability.")
    count = defined.sum(dims)
    return ((holds & defined).sum(dims) / count.where(count > 0)).rename("probability")


def _draws(side: Any) -> xr.DataArray:
    if isinstance(side, xr.DataArray):
        return side
    values = np.asarray(side, dtype=float)
    return xr.DataArray(values, dims=leading_names(values.ndim))
