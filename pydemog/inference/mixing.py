"""Bulk ESS, tail ESS and R-hat (Vehtari et al. 2021) of many elements at once.

ArviZ and Stan take several times as long, one element at a time, which would be most of the cost of a large fit.
"""

import itertools
from collections.abc import Mapping
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

_BLOCK = 65_536  # values at a time, which stay in the processor's cache
_FIRST_LAGS = 16


@lru_cache(maxsize=4)
def _scores(count: int) -> np.ndarray:
    """The normal score of each rank from 1 to `count`, in steps of a half for ties."""
    ranks = np.arange(2, 2 * count + 1) / 2
    return np.array(list(map(NormalDist().inv_cdf, ((ranks - 0.375) / (count + 0.25)).tolist())))


def _normalise(values: np.ndarray, order: np.ndarray, ordered: np.ndarray) -> np.ndarray:
    """The normal scores of each row, given its sorting order and its sorted values."""
    table, result = _scores(values.shape[1]), np.empty(values.shape)
    for row, places, sorted_row in zip(result, order, ordered, strict=True):
        differs = sorted_row[1:] != sorted_row[:-1]
        if differs.all():
            row[places] = table[::2]
        else:
            edges = np.flatnonzero(np.concatenate([[True], differs, [True]]))
            row[places] = np.repeat(table[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return result


def _r_hat(chains: np.ndarray) -> np.ndarray:
    length, means = chains.shape[2], chains.mean(axis=2)
    within = (np.einsum("ecd,ecd->ec", chains, chains) - length * means**2).mean(axis=1) / (length - 1)
    return np.sqrt((length - 1) / length + means.var(axis=1, ddof=1) / within)


def _ess(chains: np.ndarray, all_lags: bool = False) -> np.ndarray:
    """Geyer's initial monotone sequence, for (element, chain, draw). Most elements need only the first lags."""
    _, count, length = chains.shape
    means = chains.mean(axis=2)
    centred = chains - means[..., None]
    lags = 2 * max((length - 3) // 2, 1) + 2 * (length > 4)
    if all_lags := all_lags or lags <= _FIRST_LAGS:
        spectrum = np.fft.rfft(centred, 2 * length)
        covariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).sum(axis=1))[:, :lags]
    else:
        padded = np.pad(centred, ((0, 0), (0, 0), (0, _FIRST_LAGS))).reshape(len(chains), -1)
        size = padded.shape[1] - _FIRST_LAGS
        covariance = np.column_stack(
            [(padded[:, None, :size] @ padded[:, lag : size + lag, None]).ravel() for lag in range(_FIRST_LAGS)]
        )
    covariance /= count * length
    within = covariance[:, :1] * length / (length - 1)
    rho = 1 - (within - covariance) / (covariance[:, :1] + means.var(axis=1, ddof=1)[:, None])
    rho[:, 0] = 1
    pairs = rho[:, ::2] + rho[:, 1::2]
    positive = np.logical_and.accumulate(pairs > 0, axis=1)
    unfinished = positive[:, -1].copy()
    positive[:, -1] = False
    last = rho[np.arange(len(rho)), 2 * positive.sum(axis=1)]
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * positive).sum(axis=1) - 1 + np.maximum(last, 0)
    ess = count * length / np.maximum(time, 1 / np.log10(count * length))
    if not all_lags and unfinished.any():
        ess[unfinished] = _ess(chains[unfinished], all_lags=True)
    return ess


def _estimate(draws: np.ndarray) -> np.ndarray:
    """(element, 3) from finite (chain, draw, element), with at least 8 draws in a chain."""
    half, split = draws.shape[1] // 2, 2 * draws.shape[0]
    count, result = split * half, np.empty((draws.shape[2], 3))
    width = max(1, _BLOCK // count)
    for start in range(0, len(result), width):
        block = draws[:, :, start : start + width].transpose(2, 0, 1)
        values = np.concatenate([block[:, :, :half], block[:, :, -half:]], axis=1).reshape(-1, count)
        values = np.ascontiguousarray(values, dtype=float)
        order = values.argsort(axis=1)
        ordered = np.sort(values, axis=1)
        bulk = _normalise(values, order, ordered).reshape(-1, split, half)
        # The distances from the median fall and then rise, which a stable sort merges quickly.
        distance = np.abs(ordered - ordered[:, count // 2 - 1 : count // 2 + 1].mean(axis=1, keepdims=True))
        merged = distance.argsort(axis=1, kind="stable") + count * np.arange(len(values))[:, None]
        folded = _normalise(values, order.ravel()[merged], distance.ravel()[merged]).reshape(bulk.shape)
        # Splitting drops the middle draw of an odd chain, but the tails' limits come from every draw.
        every = np.sort(block.reshape(len(block), -1), axis=1) if draws.shape[1] % 2 else ordered
        limits = [every[:, [int(share * (every.shape[1] - 1))]] for share in (0.05, 0.95)]
        with np.errstate(invalid="ignore", divide="ignore"):
            tails = [_ess((values <= limit).reshape(bulk.shape).astype(float)) for limit in limits]
            found = [_ess(bulk), np.fmin(*tails), np.fmax(_r_hat(bulk), _r_hat(folded))]
        result[start : start + width] = np.column_stack(found)
    return result


def element_names(name: str, array: xr.DataArray) -> list[str]:
    """`name[label,label]` for each element, with the last axis running fastest."""
    labels = [array[dim].to_index().astype(str) for dim in array.dims if dim not in ("chain", "draw")]
    return [f"{name}[{','.join(parts)}]" for parts in itertools.product(*labels)] if labels else [name]


def mixing(draws: np.ndarray) -> np.ndarray:
    """Bulk ESS, tail ESS and R-hat, for (chain, draw, element). NaN where they are undefined."""
    result = np.full((draws.shape[2], 3), np.nan)
    with np.errstate(invalid="ignore"):
        # What varies only by rounding, such as the λ of a fixed matrix, has no mixing to judge.
        spread = np.ptp(draws, axis=(0, 1))
        varies = np.isfinite(spread) & (spread > 1e-11 * np.abs(draws).max(axis=(0, 1)))
    if draws.shape[1] >= 8 and varies.any():
        result[varies] = _estimate(draws[:, :, varies])
    return result


def mixing_table(variables: Mapping[Any, xr.DataArray | np.ndarray]) -> pd.DataFrame:
    """`mixing` of arrays that start with the axes (chain, draw), with a row for each element."""
    names, rows = [], []
    for name, array in variables.items():
        if not isinstance(array, xr.DataArray):
            axes = {f"axis_{i}": np.arange(1, size + 1) for i, size in enumerate(array.shape[2:])}
            array = xr.DataArray(array, axes, ["chain", "draw", *axes])
        if array.size:
            names += element_names(str(name), array)
            rows.append(mixing(array.to_numpy().reshape(*array.shape[:2], -1).astype(float, copy=False)))
    return pd.DataFrame(np.concatenate(rows), names, ["ess_bulk", "ess_tail", "r_hat"])
