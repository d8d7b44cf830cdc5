"""One row of statistics for every element of labelled draws."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError
from pydemog.inference.mixing import element_names, mixing

COLUMNS = ["mean", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat", "median"]
_BLOCK = 2_000_000  # values summarised at a time, to bound memory
_MOST_CHECKED = 1000  # elements of exactly drawn variables beyond which mixing isn't estimated


def _statistics(draws: np.ndarray, probability: float, check: bool) -> np.ndarray:
    flat = draws.reshape(-1, draws.shape[2])
    tail = (1 - probability) / 2
    rows = np.full((flat.shape[1], len(COLUMNS)), np.nan)
    with np.errstate(invalid="ignore", over="ignore"):
        rows[:, 0] = flat.mean(axis=0)
        if len(flat) > 1:
            rows[:, 1] = flat.std(axis=0, ddof=1)
            rows[:, [2, 3, 7]] = np.quantile(flat, [tail, 1 - tail, 0.5], axis=0).T
        else:
            rows[:, 7] = flat[0]
    if check:
        rows[:, 4:7] = mixing(draws)
    else:
        rows[:, 4:6] = len(flat)
    return np.where(np.isfinite(rows), rows, np.nan)


def summarise(variables: Mapping[Any, xr.DataArray], *, probability: float = 0.95) -> pd.DataFrame:
    """Mean, sd, central interval, mixing and median of each element, indexed by `variable`.

    A variable without the dims chain and draw has only its value, under `mean` and `median`. An element that is
    undefined in any draw has no mean. Variables with the attribute `independent` were drawn exactly, not by a
    Markov chain. The attribute `most_ess` limits the effective size of a variable, or of each of its elements, where
    the draws share an error that their order doesn't show.
    """
    if not 0 < probability < 1:
        raise InputError(f"probability is {probability}. Use a number between 0 and 1, such as 0.95.")
    names, blocks, most_ess = [], [np.empty((0, len(COLUMNS)))], [np.empty(0)]
    for name, array in variables.items():
        if array.size == 0:
            continue
        names += element_names(str(name), array)
        array = array.expand_dims([dim for dim in ("chain", "draw") if dim not in array.dims])
        values = array.transpose("chain", "draw", ...).to_numpy()
        values = values.reshape(*values.shape[:2], -1)
        estimate = not (array.attrs.get("independent") and values.shape[2] > _MOST_CHECKED)
        most_ess.append(np.broadcast_to(array.attrs.get("most_ess", np.inf), values.shape[2]))
        width = max(1, _BLOCK // (values.shape[0] * values.shape[1]))
        for start in range(0, values.shape[2], width):
            blocks.append(_statistics(values[:, :, start : start + width].astype(float), probability, estimate))
    rows = np.concatenate(blocks)
    rows[:, 4:6] = np.minimum(rows[:, 4:6], np.concatenate(most_ess)[:, None])
    return pd.DataFrame(rows, index=pd.Index(names, name="variable"), columns=COLUMNS)
