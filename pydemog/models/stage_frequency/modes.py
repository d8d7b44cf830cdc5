"""Whether the draws of the rates fall into two groups."""

import numpy as np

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

    The draws are viewed along the lines from the first of the optimiser's `summits` to the others, and along
    their own main axis. Fecundities, which `birth` marks, are viewed in logs.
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
