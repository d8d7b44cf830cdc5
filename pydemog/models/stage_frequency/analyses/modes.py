"""Whether the draws of the rates fall into two groups."""

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.fits.fit import flat
from pydemog.models.stage_frequency.assumptions.model import Model

_BINS = 48
_WINDOW = 5  # bins
_DIP = 0.8  # the valley must be lower than this share of the lesser peak
_LEAST_SHARE = 0.005
_CLEAR = 8  # Poisson sds by which an unexpected peak must top its valley; high, since draws are correlated


def _split(values: np.ndarray, expected: tuple[float, float] | None) -> np.ndarray | None:
    """Which values lie on the lighter side of their clearest valley, looking only between any expected peaks."""
    counts, edges = np.histogram(values, _BINS)
    height, centre = np.convolve(counts, np.ones(_WINDOW), "same"), (edges[1:] + edges[:-1]) / 2
    peak = np.minimum(np.maximum.accumulate(height), np.maximum.accumulate(height[::-1])[::-1])
    below = np.cumsum(counts) / len(values)
    clarity = (peak - height) / np.sqrt(peak + height + 1)
    allowed = (height < _DIP * peak) & (np.minimum(below, 1 - below) > _LEAST_SHARE)
    if expected is None:
        allowed &= clarity > _CLEAR
    else:
        allowed &= (centre > min(expected)) & (centre < max(expected)) & (clarity > 1.5)
    if not allowed.any():
        return None
    above = values > centre[np.where(allowed, clarity, 0).argmax()]
    return above if above.mean() < 0.5 else ~above


def second_mode(rates: np.ndarray, summits: np.ndarray, birth: np.ndarray) -> np.ndarray | None:
    """Which draws belong to a second mode, if there is one.

    `summits` are the modes that the optimiser found. The draws are viewed along the line from the first to each
    other one, and along their own main axis. Fecundities, which `birth` marks, are viewed in logs.
    """
    both = np.vstack([summits, rates])
    both[:, birth] = np.log(np.maximum(both[:, birth], 1e-300))
    drawn = both[len(summits) :]
    if len(rates) < 200 or not (spread := drawn.std(axis=0)).all():
        return None
    both = (both - drawn.mean(axis=0)) / spread
    peaks, points = both[: len(summits)], both[len(summits) :]
    for peak in peaks[1:]:
        line = peak - peaks[0]
        if (found := _split(points @ line, (peaks[0] @ line, peak @ line))) is not None:
            return found
    return _split(points @ np.linalg.eigh(points.T @ points)[1][:, -1], None)


def mode_table(model: Model, posterior: xr.Dataset, summits: np.ndarray) -> pd.DataFrame:
    """A column for the main mode and for any second one: its weight, and the means of λ and of each rate."""
    rates = flat(posterior["rate"])
    second = None if model.prior_only else second_mode(rates, summits, model.rate_prior.birth)
    members = {"main": np.ones(len(rates), bool)} if second is None else {"main": ~second, "second": second}
    values = np.column_stack([flat(posterior["lambda"]), rates])
    columns = {name: [chosen.mean(), *values[chosen].mean(axis=0)] for name, chosen in members.items()}
    return pd.DataFrame(columns, pd.Index(["weight", "lambda", *model.cycle.rates], name="quantity"))
