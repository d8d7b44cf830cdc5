"""The forecast of each group's trees, and its comparison with a later census."""

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.fits.fit import flat, thin
from pydemog.models.usher_mixture.data import Cells, Classes
from pydemog.models.usher_mixture.demography.attributes import matrix_of

MAX_STEPS = 200
_DRAWS = 2000  # at most, over all chains


def by_group(numbers: np.ndarray, species: xr.Dataset) -> np.ndarray:
    """From (species, class) to (group, class), given the fit's data on species."""
    return (species["assigned"].to_numpy() == species["group"].to_numpy()[:, None]) @ numbers


def project(
    cells: Cells, classes: Classes, posterior: xr.Dataset, species: xr.Dataset, steps: int, rng: np.random.Generator
) -> xr.DataArray:
    """Numbers of trees from the second census on, by (chain, draw, group, time, stage)."""
    draws = thin(posterior, _DRAWS)
    matrix = matrix_of(cells, classes, draws)
    start = by_group(species["moves"].to_numpy()[:, :, :-1].sum(axis=1), species)
    initial = xr.DataArray(start, {"group": draws["group"].values, "stage": classes.names})
    return matrix.project(initial, steps, demographic=True, seed=int(rng.integers(2**32)))


def last_step(forecast: xr.DataArray) -> np.ndarray:
    """The numbers at the end of the forecast, with a row for each draw and a column for each group and class."""
    numbers = flat(forecast.isel(time=-1).transpose("chain", "draw", "group", "stage"))
    return numbers.reshape(len(numbers), -1)


def summarise(forecast: xr.DataArray, observed: np.ndarray | None = None) -> pd.DataFrame:
    """The mean and 95% interval by group and class at the last step, beside any observed (group, class) numbers."""
    draws = last_step(forecast)
    index = pd.MultiIndex.from_product([forecast["group"].values, forecast["stage"].values], names=["group", "stage"])
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0, method="inverted_cdf")
    table = pd.DataFrame({"mean": draws.mean(axis=0), "lower": lower, "upper": upper}, index)
    if observed is not None:
        seen = observed.ravel()
        table["observed"] = seen
        table["quantile"] = ((draws < seen).mean(axis=0) + (draws <= seen).mean(axis=0)) / 2
        table["inside"] = (lower <= seen) & (seen <= upper)
    return table
