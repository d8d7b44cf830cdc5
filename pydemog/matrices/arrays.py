"""Turn arrays, DataFrames and DataArrays into checked matrices with the same labels and axes."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices.core.stack import Array

CELL = ("to", "from")
PARTS = ("survival", "fecundity", "clonal")
# Larger inputs are used in place, since a copy would double the memory that they need.
_COPY_LIMIT = 2**26


def checked_matrices(given: Mapping[str, Any], stages: Sequence[Hashable] | None) -> dict[str, xr.DataArray]:
    """The named matrices as read-only floats, with dims (..., to, from) and the same coordinates."""
    arrays = {name: _labelled(name, value) for name, value in given.items()}
    sizes = {name: array.sizes["to"] for name, array in arrays.items()}
    if len(set(sizes.values())) > 1:
        found = ", ".join(f"{name} has {size}" for name, size in sizes.items())
        raise InputError(f"The matrices differ in their number of stages: {found}. Give each the same stages.")
    labels = _stage_labels(arrays, stages)
    for name, array in arrays.items():
        arrays[name] = _numbers(name, _in_order(name, array, labels, rename=stages is not None))
    if len(arrays) == 1:
        return arrays
    try:
        aligned = xr.align(*arrays.values(), join="exact", copy=False)
    except ValueError as error:
        shapes = "; ".join(f"{name} has {dict(array.sizes)}" for name, array in arrays.items())
        raise InputError(f"The leading axes or their labels differ: {shapes}. Make them match.") from error
    widest = max(aligned, key=lambda array: array.ndim)
    spread = xr.broadcast(widest, *aligned)[1:]
    return {name: array.transpose(..., *CELL) for name, array in zip(arrays, spread, strict=True)}


def is_all_missing(value: Any) -> bool:
    """Whether a matrix was given, with no value in it."""
    return value is not None and bool(pd.isna(_array("clonal", value)).all())


def _labelled(name: str, value: Any) -> xr.DataArray:
    if isinstance(value, xr.DataArray):
        if not set(CELL) <= set(value.dims):
            raise InputError(f'{name} has dims {value.dims}. Rename its rows to "to" and its columns to "from".')
        array = value.transpose(..., *CELL)
    elif isinstance(value, pd.DataFrame):
        axes = {"to": value.index, "from": value.columns}
        coords = {dim: list(axis) for dim, axis in axes.items() if not _is_default(axis)}
        if _has_compadre_labels(name, value):
            coords = {}
        array = xr.DataArray(value.to_numpy(), dims=CELL, coords=coords)
    else:
        values = _array(name, value)
        array = xr.DataArray(values, dims=(*leading_names(values.ndim - 2), *CELL))
    rows, columns = array.shape[-2:]
    if rows != columns:
        raise InputError(
            f"{name} has {rows} rows and {columns} columns, so it isn't square. "
            "Give one row and one column for each stage, and keep labels out of the cells."
        )
    if array.size == 0:
        raise InputError(f"{name} is empty. Give at least one matrix of at least one stage.")
    return array


def _has_compadre_labels(name: str, frame: pd.DataFrame) -> bool:
    """Whether a part's columns are only numbered, as U1, U2 or F1, F2, and its rows name no stages."""
    letter = {"survival": "U", "fecundity": "F", "clonal": "C"}.get(name)
    numbers = [str(number) for number in range(1, len(frame) + 1)]
    numbered = _is_default(frame.index) or list(map(str, frame.index)) == numbers
    return numbered and list(frame.columns) == [f"{letter}{number}" for number in numbers]


def _is_default(axis: pd.Index) -> bool:
    """Whether pandas made these labels up."""
    return isinstance(axis, pd.RangeIndex) and axis.equals(pd.RangeIndex(len(axis)))


def _array(name: str, value: Any) -> Array:
    if isinstance(value, np.ma.MaskedArray):
        value = np.ma.filled(value.astype(float), np.nan)
    try:
        values = np.asarray(value)
    except ValueError as error:
        raise InputError(f"{name} has rows of different lengths. Give a square table.") from error
    if values.ndim < 2:
        raise InputError(
            f"{name} must be a square table of numbers, such as [[0, 2], [0.5, 0.8]]. "
            "Read a file with pydemog.tables.read_matrix first."
        )
    return values


def leading_names(count: int) -> tuple[str, ...]:
    """Names for the leading axes of a bare array."""
    if count == 1:
        return ("draw",)
    return ("chain", "draw", *(f"dim_{axis}" for axis in range(2, count)))[:count]


def _own_labels(array: xr.DataArray) -> list[list[Any]]:
    return [array[dim].values.tolist() for dim in ("from", "to") if dim in array.coords]


def _stage_labels(arrays: Mapping[str, xr.DataArray], stages: Sequence[Hashable] | None) -> list[Any]:
    size = next(iter(arrays.values())).sizes["to"]
    found = [labels for array in arrays.values() for labels in _own_labels(array)]
    if stages is not None:
        found.insert(0, [stages] if isinstance(stages, str) else pd.Index(stages).tolist())
        if len(found[0]) != size:
            raise InputError(f"stages has {len(found[0])} names for {size} stages. Give one name for each.")
    for labels in found:
        for label, count in Counter(map(str, labels)).items():
            if count > 1:
                raise InputError(f'The stage name "{label}" is used {count} times. Give each stage its own.')
    return found[0] if found else [str(stage) for stage in range(1, size + 1)]


def _in_order(name: str, array: xr.DataArray, labels: list[Any], *, rename: bool) -> xr.DataArray:
    """Match rows and columns to the stages by name, or by position where they have no names."""
    wanted = [str(label) for label in labels]
    own = [[str(label) for label in axis] for axis in _own_labels(array)]
    order = own[0] if own and rename and set(own[0]) != set(wanted) else wanted
    for axis in own:
        if strangers := [label for label in axis if label not in order]:
            raise InputError(
                f'{name} has a row or column "{strangers[0]}" that is not among the stages '
                f"({', '.join(order)}). Use the same names for the rows and columns of every matrix."
            )
    if own:
        # An axis without names follows the one that has them.
        for dim, axis in (("from", own[0]), ("to", own[-1])):
            if axis != order:
                array = array.isel({dim: [axis.index(label) for label in order]})
    return array.assign_coords({dim: pd.Index(labels) if _mixed(labels) else labels for dim in CELL})


def _mixed(labels: list[Any]) -> bool:
    return len({type(label) for label in labels}) > 1


def _numbers(name: str, array: xr.DataArray) -> xr.DataArray:
    raw = array.values
    if raw.dtype.kind in "fiub":
        values = raw.astype(float, copy=raw.nbytes <= _COPY_LIMIT).view()
    else:
        values = np.array([_number(cell) for cell in raw.ravel().tolist()]).reshape(raw.shape)
    if not (values.min() >= 0 and values.max() < np.inf):
        place = np.unravel_index(np.argmin((values >= 0) & (values < np.inf)), values.shape)
        cell = raw[place]
        if pd.isna(cell) or not str(cell).strip():
            problem = "the value is missing. Use 0 where there is no transition. A rate that is unknown is not 0."
        elif np.isnan(values[place]):
            problem = f'"{cell}" is not a real number. Give a rate, or 0 for none.'
        else:
            problem = f"{cell} is {'negative' if values[place] < 0 else 'infinite'}. Give a rate of 0 or more."
        raise InputError(f"{name}, {cell_name(array, place)}: {problem}")
    values.flags.writeable = False
    return array.copy(deep=False, data=values)


def _number(cell: Any) -> float:
    try:
        return float(cell.real if isinstance(cell, complex) and not cell.imag else cell)
    except (TypeError, ValueError):
        return np.nan


def cell_name(array: xr.DataArray, place: Sequence[Any]) -> str:
    """A cell's position in words, such as: draw 3, row "adult", column "egg"."""
    *leading, row, column = (array[dim].values[index] for dim, index in zip(array.dims, place, strict=True))
    where = [f"{dim} {label}" for dim, label in zip(array.dims, leading, strict=False)]
    return ", ".join([*where, f'row "{row}"', f'column "{column}"'])


def completed_parts(whole: xr.DataArray, parts: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """The parts of a whole matrix, with survival or fecundity found by subtraction if one is left out."""
    missing = [name for name in ("survival", "fecundity") if name not in parts]
    if len(missing) == 2:
        raise InputError("A clonal part alone doesn't split the matrix. Give survival or fecundity as well.")
    rest = whole.values - sum(part.values for part in parts.values())
    wrong = (-rest if missing else np.abs(rest)) > 1e-9 * whole.values
    if wrong.any():
        place = np.unravel_index(wrong.argmax(), wrong.shape)
        raise InputError(
            f"A, {cell_name(whole, place)}: the parts add up to {whole.values[place] - rest[place]:.10g}, "
            f"but the whole is {whole.values[place]:.10g}. Correct the cell, or give the parts alone."
        )
    if missing:
        parts = {
            **parts,
            missing[0]: whole.copy(deep=False, data=np.where(rest > 1e-14 * whole.values, rest, 0)),
        }
    return {name: parts[name] for name in PARTS if name in parts}
