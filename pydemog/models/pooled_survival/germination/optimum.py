"""The germination fraction that maximises long-run growth without density dependence."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pydemog.errors import InputError


def _checked(name: str, values: Any, most: float = np.inf) -> np.ndarray:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, or arrays of draws with the same shape.") from None
    wrong = ~(np.isfinite(array) & (array >= 0) & (array <= most))
    if wrong.any():
        allowed = "finite numbers of 0 or more" if np.isinf(most) else f"numbers from 0 to {most:g}"
        raise InputError(f"{name} holds {array[wrong][0]:g}. Use {allowed}.")
    return array


def _solve(yields: np.ndarray, survival: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Bisect the slope of the growth rate, which falls as germination rises. Years are the last axis."""
    survival = survival[..., None]

    def slope(fraction: np.ndarray) -> np.ndarray:
        g = fraction[..., None]
        with np.errstate(all="ignore"):
            # In a year without yield the seed survival cancels, which also settles the case where it is 0.
            terms = np.where(yields > 0, (yields - survival) / (g * yields + (1 - g) * survival), -1 / (1 - g))
        return terms[..., weights > 0] @ weights[weights > 0]

    shape = np.broadcast_shapes(yields.shape, survival.shape)[:-1]
    low, high = np.zeros(shape), np.ones(shape)
    none, every = slope(low) <= 0, slope(high) >= 0
    for _ in range(52):
        middle = (low + high) / 2
        rising = slope(middle) > 0
        low, high = np.where(rising, middle, low), np.where(rising, high, middle)
    return np.where(none, 0.0, np.where(every, 1.0, (low + high) / 2))


def _by_year(yields: Any) -> Any:
    """A mapping or list of years as one array, with the years last."""
    if isinstance(yields, Mapping):
        entries = list(yields.values())
    elif isinstance(yields, list | tuple):
        entries = list(yields)
        if entries and all(np.ndim(entry) and not isinstance(entry, xr.DataArray) for entry in entries):
            raise InputError(
                "yields is a list of lists, whose rows could be years or draws. Pass a mapping from each year to "
                "its draws, or an array with the years on its last axis."
            )
    else:
        return yields
    try:
        if any(isinstance(entry, xr.DataArray) for entry in entries):
            arrays = [xr.DataArray(entry).reset_coords(drop=True) for entry in entries]
            return xr.concat(xr.broadcast(*xr.align(*arrays, join="exact")), "year")
        return np.stack(np.broadcast_arrays(*entries), axis=-1)
    except ValueError:
        raise InputError("yields needs at least one year, and the same number of draws in each year.") from None


def optimal_germination(yields: Any, seed_survival: Any, *, weights: ArrayLike | None = None) -> Any:
    """The germination fraction g that maximises the mean over years of log(g·Y + (1 − g)·s).

    It is 0 when the mean of Y is at most s, and 1 when the mean of s / Y is at most 1. If Y is Y₀ with
    probability p and 0 otherwise, it is (p·Y₀ − s) / (Y₀ − s) between those bounds.

    Parameters
    ----------
    yields : sequence, mapping, array or DataArray
        Y, the seeds that one germinated seed leaves, in each year. Give a number for each year, a mapping from
        each year to a number or draws, an array with the years last, or a DataArray with the dim `year`.
    seed_survival : float, array or DataArray
        s, the chance that a seed which doesn't germinate is alive a year later: a number, or draws that pair
        with those of the yields.
    weights : array_like, optional
        How often each year occurs. By default all are equally likely.

    Returns
    -------
    float, numpy.ndarray or xarray.DataArray
        The optimum, for each draw if there are draws.

    Raises
    ------
    InputError
        If a value is missing or out of range, or the draws can't be paired.
    """
    yields = _by_year(yields)
    template = None
    if isinstance(yields, xr.DataArray) or isinstance(seed_survival, xr.DataArray):
        yields, seed_survival, template = _unlabel(yields, seed_survival)
    elif isinstance(yields, pd.DataFrame) and isinstance(seed_survival, pd.Series):
        seed_survival = seed_survival.reindex(yields.index)
    values, survival = np.atleast_1d(_checked("yields", yields)), _checked("seed_survival", seed_survival, 1)
    years = values.shape[-1]
    often = np.ones(years) if weights is None else _checked("weights", weights)
    if often.shape != (years,) or not often.any():
        raise InputError(f"There are {years} years. Give at least one, and a weight for each, not all of them 0.")
    try:
        np.broadcast_shapes(values.shape[:-1], survival.shape)
    except ValueError:
        raise InputError(
            f"yields has draws of shape {values.shape[:-1]} and seed_survival of shape {survival.shape}. "
            "Give both the same number of draws, with the years on the last axis of yields."
        ) from None
    optimum = _solve(values, survival, often / often.max())
    if template is not None:
        return template.copy(data=optimum).rename("optimal_germination")
    return optimum if optimum.ndim else float(optimum)


def _unlabel(yields: Any, survival: Any) -> tuple[np.ndarray, np.ndarray, xr.DataArray]:
    """Both as arrays whose axes match, and an array with the labels of the result."""
    if not isinstance(yields, xr.DataArray) and np.ndim(yields) == 1:
        yields = xr.DataArray(np.asarray(yields), dims="year")
    if np.ndim(survival) == 0:
        survival = xr.DataArray(survival)
    if "year" not in getattr(yields, "dims", ()) or "year" in getattr(survival, "dims", ["year"]):
        raise InputError('Give draws as DataArrays for both or for neither, with a dim "year" in the yields alone.')
    try:
        aligned = xr.align(yields, survival, join="exact")
    except ValueError as error:
        raise InputError(f"yields and seed_survival have different draws or labels: {error}") from None
    template = xr.broadcast(aligned[0].sum("year"), aligned[1])[1].astype(float)
    return yields.broadcast_like(template).transpose(*template.dims, "year").to_numpy(), template.to_numpy(), template
