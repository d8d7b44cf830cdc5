"""The forecast of each group's trees, and its comparison with a later census."""

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.fits.fit import flat, thin
from pydemog.models.usher_mixture.data import Cells, Classes, TreeYears
from pydemog.models.usher_mixture.demography import variation
from pydemog.models.usher_mixture.demography.attributes import matrix_of

MAX_STEPS = 200
_DRAWS = 2000  # at most, over all chains


def by_group(numbers: np.ndarray, species: xr.Dataset) -> np.ndarray:
    """From (species, class) to (group, class), given the fit's data on species."""
    return (species["assigned"].to_numpy() == species["group"].to_numpy()[:, None]) @ numbers


def _scaled(cells: Cells, draws: xr.Dataset, factors: np.ndarray) -> xr.Dataset:
    """The rates with the odds of moving and of dying, and the recruits, multiplied by factors (3, chain, draw)."""
    moving, dying, recruiting = factors[..., None, None]
    odds = draws["transition"] * np.where(
        cells.target == cells.classes, dying, np.where(cells.target == cells.source, 1, moving)
    )
    totals = odds.to_numpy() @ (cells.source[:, None] == cells.source)
    return xr.Dataset({"transition": odds / totals, "fecundity": draws["fecundity"] * recruiting[..., 0]})


def project(
    cells: Cells,
    classes: Classes,
    posterior: xr.Dataset,
    species: xr.Dataset,
    steps: int,
    interval: float | None,
    rng: np.random.Generator,
) -> xr.DataArray:
    """Numbers of trees from the last census on, by (chain, draw, group, time, stage).

    Where enough intervals were seen, the yearly rates change after every `interval` years.
    """
    draws, years = thin(posterior, _DRAWS), TreeYears.saved_in(species)
    latest = species["moves"].to_numpy()[:, :, :-1].sum(axis=1) if years is None else years.latest
    start = xr.DataArray(by_group(latest, species), {"group": draws["group"].values, "stage": classes.names})
    if years is None or interval is None or years.by_interval.shape[1] < variation.LEAST_INTERVALS:
        return matrix_of(cells, classes, draws).project(start, steps, demographic=True, seed=int(rng.integers(2**32)))
    length = max(1, round(interval))
    firsts, paths = range(0, steps, length), []
    factors = variation.future_factors(years.by_interval, (draws.sizes["chain"], draws.sizes["draw"], len(firsts)), rng)
    for index, first in enumerate(firsts):
        matrix = matrix_of(cells, classes, _scaled(cells, draws, factors[..., index]))
        path = matrix.project(start, min(length, steps - first), demographic=True, seed=int(rng.integers(2**32)))
        paths.append(path.isel(time=slice(int(first > 0), None)))
        start = path.isel(time=-1, drop=True)
    return xr.concat(paths, "time").assign_coords(time=np.arange(steps + 1))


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
