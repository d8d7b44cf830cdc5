"""Selecting, averaging and joining matrices along their leading axes."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices.arguments import aligned
from pydemog.matrices.arrays import CELL, PARTS
from pydemog.matrices.store import Matrices


def select(matrices: Matrices, labels: Mapping[str, Any]) -> Matrices:
    """The matrices at some labels of the leading axes."""
    matrices.check_leading(list(labels))
    try:
        chosen = {name: array.sel(labels) for name, array in matrices.sources.items()}
    except (KeyError, IndexError) as error:
        known = "; ".join(f"{dim} has {matrices.template[dim].values}" for dim in labels)
        raise InputError(f"There is no matrix at {labels}: {known}.") from error
    return Matrices(**chosen)


def mean(matrices: Matrices, dim: str | Sequence[str] | None = None) -> Matrices:
    """The mean over the leading axes named in `dim`, or over all of them."""
    dims = matrices.dims if dim is None else matrices.check_leading(dim)
    return Matrices(**{name: array.mean(dims, skipna=False) for name, array in matrices.sources.items()})


def concat(named: Mapping[Any, Matrices], dim: str) -> Matrices:
    """Several matrices along a new leading axis, whose labels are the keys of `named`."""
    if not named:
        raise InputError("There are no matrices to join. Give at least one.")
    members = list(named.values())
    if any(dim in (*each.dims, *CELL) for each in members):
        raise InputError(f'The matrices already have an axis "{dim}". Choose another name.')
    members = [members[0].with_same_stages(each) for each in members]
    have_parts = all(each.parts for each in members)
    names = [name for name in PARTS if any(name in each.parts for each in members)] if have_parts else ["A"]
    joined: dict[str, Any] = {}
    for name in names:
        arrays = [each.parts.get(name, 0 * each.template) if have_parts else each.A for each in members]
        bare = aligned(*(array.reset_coords(drop=True) for array in arrays))
        joined[name] = xr.concat(xr.broadcast(*bare), pd.Index(list(named), name=dim)).transpose(..., dim, *CELL)
    return Matrices(**joined)
