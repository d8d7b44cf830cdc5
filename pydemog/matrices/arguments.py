"""Checks on the arguments that go with a matrix: stage vectors, counts of steps, weights and seeds."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices.arrays import checked_matrices, leading_names
from pydemog.matrices.core.environments import Climate
from pydemog.matrices.core.graph import Graph
from pydemog.matrices.core.perron import solve
from pydemog.matrices.core.stack import ROUNDING, Array, Stack
from pydemog.tables.limits import check_limit
from pydemog.tables.matrix_doubts import PRINTED_ROUNDING

Seed = int | np.random.Generator | None

# The most numbers in one result: 2 GB of them.
MAX_VALUES = 250_000_000


def aligned(*arrays: xr.DataArray) -> tuple[xr.DataArray, ...]:
    """The arrays, if the axes that they share have the same lengths and labels."""
    try:
        return xr.align(*arrays, join="exact", copy=False)
    except ValueError as error:
        shapes = " against ".join(dict.fromkeys(str(dict(array.sizes)) for array in arrays))
        raise InputError(f"The leading axes or their labels differ: {shapes}. Make them match.") from error


def stage_vector(value: Any, name: str, stages: Sequence[Hashable], leading: Sequence[Hashable]) -> xr.DataArray:
    """Numbers by stage, with "stage" last. A bare array's other axes are the last of `leading`."""
    names = [str(stage) for stage in stages]
    if isinstance(value, pd.Series) and not isinstance(value.index, pd.RangeIndex):
        value = value.to_dict()
    if isinstance(value, str | Integral):
        value = {value: 1}
    if isinstance(value, Mapping):
        _check_names(list(map(str, value)), names, name)
        given = {str(stage): number for stage, number in value.items()}
        value = [given.get(stage, 0) for stage in names]
    if not isinstance(value, xr.DataArray):
        values = np.atleast_1d(floats(value, name))
        count = values.ndim - 1
        dims = leading[len(leading) - count :] if count <= len(leading) else leading_names(count)
        value = xr.DataArray(values, dims=(*dims, "stage"))
    if "stage" not in value.dims:
        raise InputError(f'{name} has dims {value.dims}. Rename its axis of stages to "stage".')
    if value.sizes["stage"] != len(names):
        raise InputError(f"{name} has {value.sizes['stage']} numbers for {len(names)} stages. Give one for each.")
    if "stage" in value.coords:
        own = [str(stage) for stage in value["stage"].values.tolist()]
        _check_names(own, names, name)
        value = value.isel(stage=[own.index(stage) for stage in names])
    value = value.transpose(..., "stage").astype(float)
    if (bad := ~(np.isfinite(value.values) & (value.values >= 0))).any():
        place = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(f'{name}, stage "{names[place[-1]]}": {value.values[place]:g} is not a number of 0 or more.')
    return value


def _check_names(given: list[str], names: list[str], name: str) -> None:
    for label in given:
        if label not in names or given.count(label) > 1:
            raise InputError(
                f'{name} names "{label}", which is repeated or is not a stage. The stages are: {", ".join(names)}.'
            )


def floats(value: Any, name: str) -> Array:
    try:
        return np.asarray(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers: {error}.") from error


def whole(value: Any, name: str, *, least: int = 1, most: int) -> int:
    """A whole number within its limits."""
    if not isinstance(value, Real) or not float(value).is_integer() or float(value) < least:
        raise InputError(f"{name} is {value!r}. Use a whole number of {least:,} or more.")
    check_limit(float(value), most, name)
    return int(float(value))


def number(value: Any, name: str, *, zero: bool = False) -> float:
    """A finite number above zero, or from zero up."""
    if not isinstance(value, Real) or not 0 <= float(value) < np.inf or (value == 0 and not zero):
        raise InputError(f"{name} is {value!r}. Use a number {'of 0 or more' if zero else 'above 0'}.")
    return float(value)


def chances(weights: Any, labels: Array) -> Array:
    """The probability of each environment, from weights in order or by label; equal by default."""
    if weights is None:
        return np.full(len(labels), 1 / len(labels))
    names = [str(label) for label in labels.tolist()]
    if isinstance(weights, xr.DataArray) and weights.ndim == 1:
        weights = weights.to_series()
    if isinstance(weights, pd.Series) and not isinstance(weights.index, pd.RangeIndex):
        weights = weights.to_dict()
    if isinstance(weights, Mapping):
        given = {str(label): weight for label, weight in weights.items()}
        if set(given) != set(names):
            raise InputError(f"weights names {', '.join(given)}. Give one for each of: {', '.join(names)}.")
        weights = [given[name] for name in names]
    values = floats(weights, "weights")
    if values.shape != (len(names),) or not (np.isfinite(values).all() and values.min() >= 0 and values.any()):
        raise InputError(f"weights must be {len(names)} numbers of 0 or more, one for each environment, not all 0.")
    return values / values.sum()


def climate(weights: Any, markov: Any, labels: Array) -> Climate:
    """How the environments follow each other. `markov` is None, an autocorrelation, or a table of transitions."""
    if markov is None:
        return Climate(chances(weights, labels))
    if isinstance(markov, Real):
        shares, repeat = chances(weights, labels), float(markov)
        transitions = repeat * np.eye(len(labels)) + (1 - repeat) * shares[:, None]
        rarest = shares[shares > 0].min()
        least = -rarest / (1 - rarest) if rarest < 1 else 0.0
        if not least - ROUNDING <= repeat < 1:
            raise InputError(f"markov is {repeat:g}. As an autocorrelation, it must be from {least:.3g} to below 1.")
        return Climate(shares, np.maximum(transitions, 0))
    if weights is not None:
        raise InputError("The table of transitions says how often each environment occurs. Leave out weights.")
    transitions = _transitions(markov, [str(label) for label in labels.tolist()])
    if len(Graph(transitions > 0).classes) > 1:
        raise InputError("In markov, some environments never lead to some others. Let each reach all the rest.")
    return Climate(solve(Stack(transitions[None])).right[0], transitions)


def _transitions(table: Any, names: list[str]) -> Array:
    """The chances of the next environment, as (to, from)."""
    labelled = isinstance(table, pd.DataFrame) and not isinstance(table.columns, pd.RangeIndex)
    if labelled and set(map(str, table.columns)) != set(names):
        raise InputError(f"markov names {', '.join(map(str, table.columns))}. Use: {', '.join(names)}.")
    values = floats(checked_matrices({"markov": table}, names)["markov"], "markov")
    if values.ndim > 2:
        raise InputError("markov must be one square table, with a row and a column for each environment.")
    sums = values.sum(axis=0)
    if np.abs(sums - 1).max() > PRINTED_ROUNDING:
        turned = np.abs(values.sum(axis=1) - 1).max() <= PRINTED_ROUNDING
        fix = "Its rows do, so transpose it." if turned else "Correct it."
        raise InputError(f"Each column of markov is the present environment, and must add up to 1. {fix}")
    return values / sums


def generator(seed: Seed) -> np.random.Generator:
    """The source of random numbers for a seed."""
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError) as error:
        raise InputError(f"seed is {seed!r}. Use a whole number of 0 or more.") from error
