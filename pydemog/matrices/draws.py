"""Summaries over draws: the probability of a comparison, and credible bands."""

from __future__ import annotations

import itertools
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError, warn
from pydemog.matrices.arrays import leading_names
from pydemog.matrices.core.perron import TIE

DRAWS = ("chain", "draw", "replicate")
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
        The axes to average over. By default "chain", "draw" and "replicate", where present.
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
    dims = drawn(defined) if dim is None else dim
    if undefined := int((~defined).sum()):
        warn(f"{undefined:,} of {defined.size:,} comparisons are undefined, and left out of the probability.")
    count = defined.sum(dims)
    return ((holds & defined).sum(dims) / count.where(count > 0)).rename("probability")


def bands(draws: Any, *, probability: float = 0.95, dim: str | Sequence[str] | None = None) -> xr.Dataset:
    """The `mean`, `median`, and `lower` and `upper` ends of a central interval, as for a projection.

    They are NaN wherever a draw is, since the remaining draws would give a biased band.

    Parameters
    ----------
    draws
        Labelled draws, such as ``matrix.project(initial, 20).sum("stage", skipna=False)``.
    probability
        The mass between `lower` and `upper`.
    dim
        The axes to summarise over. By default "chain", "draw" and "replicate", where present.
    """
    if not 0 < probability < 1:
        raise InputError(f"probability is {probability}. Use a number between 0 and 1, such as 0.95.")
    values, tail = _draws(draws), (1 - probability) / 2
    dims = drawn(values) if dim is None else dim
    if not dims:
        values, dims = values.expand_dims("draw"), ["draw"]
    dims = [dims] if isinstance(dims, str) else list(dims)
    ordered = values.transpose(..., *dims)
    kept = ordered.isel(dict.fromkeys(dims, 0), drop=True)
    rows = np.sort(ordered.to_numpy().astype(float, copy=False).reshape(*kept.shape, -1))
    ends = {name: _quantile(rows, level) for name, level in (("median", 0.5), ("lower", tail), ("upper", 1 - tail))}
    return xr.Dataset(
        {"mean": values.mean(dims, skipna=False)} | {name: (kept.dims, end) for name, end in ends.items()}
    )


def _quantile(rows: np.ndarray, level: float) -> np.ndarray:
    """A quantile of rows that are sorted. One sort is several times faster than NumPy's search for each quantile."""
    place = level * (rows.shape[-1] - 1)
    below, above = rows[..., int(place)], rows[..., int(np.ceil(place))]
    with np.errstate(invalid="ignore", over="ignore"):
        between = below + (above - below) * (place % 1)
    # Next to an infinite draw, take the nearest. NaN sorts last.
    return np.where(np.isnan(rows[..., -1]), np.nan, np.where(np.isfinite(between), between, rows[..., round(place)]))


def drawn(values: xr.DataArray) -> list[Any]:
    """The axes of `values` that hold draws."""
    return [dim for dim in values.dims if dim in DRAWS]


def groups(values: xr.DataArray, own: Sequence[str] = ()) -> Iterator[tuple[str, dict[Any, int]]]:
    """The name and position of each combination of the axes that are neither draws nor `own`."""
    dims = [dim for dim in values.dims if dim not in (*DRAWS, *own)]
    for place in itertools.product(*(range(values.sizes[dim]) for dim in dims)):
        where = dict(zip(dims, place, strict=True))
        yield ", ".join(f"{dim} {values[dim].values[index]}" for dim, index in where.items()), where


def _draws(side: Any) -> xr.DataArray:
    if isinstance(side, xr.DataArray):
        return side
    values = np.asarray(side, dtype=float)
    return xr.DataArray(values, dims=leading_names(values.ndim))
