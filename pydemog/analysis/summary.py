"""The rows of an analysis's summary.csv."""

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._words import mean_is_unstable
from pydemog.fits.summary import summarise
from pydemog.matrices.draws import drawn

# For a variable with more elements than this, estimating the mixing of each takes longer than all the rest.
_MOST_CHECKED = 1000
# These are bounded, or grow no faster than the rates themselves, so they always have a mean. The others are ratios,
# such as 1 / (1 − survival), which have none if the posterior lets the divisor come too near 0.
_ALWAYS_A_MEAN = (
    "A",
    "rate",
    "stable_stage",
    "stage_at_maturity",
    "maturity_probability",
    "max_attenuation",
    "quasi_extinction",
)


def summary_table(values: dict[str, xr.DataArray]) -> tuple[pd.DataFrame, list[str]]:
    """The summary, and the variables in which some mean and sd are left empty because they may not exist."""
    blocks, without_mean = [], []
    for name, array in values.items():
        sampled = "chain" in array.dims and array.size <= _MOST_CHECKED * array.sizes["chain"] * array.sizes["draw"]
        block = summarise({name: array.assign_attrs(independent=not sampled)})
        if not sampled:
            block[["ess_bulk", "ess_tail", "r_hat"]] = np.nan
        if (unstable := _unstable_means(name, array, block)).any():
            block.loc[unstable, ["mean", "sd"]] = np.nan
            without_mean.append(name)
        blocks.append(block)
    return pd.concat(blocks), without_mean


def _unstable_means(name: str, array: xr.DataArray, block: pd.DataFrame) -> np.ndarray:
    """For each row of a variable's summary, whether a few draws decide its mean."""
    unstable = np.zeros(len(block), dtype=bool)
    if not drawn(array) or name in _ALWAYS_A_MEAN or "lambda" in name or "elasticity" in name:
        return unstable
    draws = array.transpose(*drawn(array), ...).values.reshape(-1, len(block))
    # A light tail has an sd of about a quarter of the interval, which spares most rows the slower test.
    for row in np.flatnonzero(block["sd"] > 0.4 * (block["upper"] - block["lower"])):
        unstable[row] = mean_is_unstable(draws[:, row])
    return unstable
