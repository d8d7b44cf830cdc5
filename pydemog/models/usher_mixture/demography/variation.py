"""How much the whole forest's rates differ between census intervals, for the forecast."""

import numpy as np
from scipy.special import softmax

LEAST_INTERVALS = 3
_PRIOR_SD = 0.5  # of the half-normal prior on the sd of a log rate between intervals
_SDS = np.linspace(0.0025, 4 * _PRIOR_SD, 400)


def future_factors(by_interval: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """(event, ..., interval): what coming intervals multiply each rate by, from (event, interval, [seen, expected]).

    An interval's log rate is normal, around a mean and with an sd that are both learnt from the intervals so far.
    """
    factors = []
    for seen, expected in by_interval.transpose(0, 2, 1) + 0.5:
        logs, precision = np.log(seen / expected), 1 / (_SDS[:, None] ** 2 + 1 / expected)  # by (sd, interval)
        total = precision.sum(axis=1)
        mean = precision @ logs / total
        misfit = (precision * (logs - mean[:, None]) ** 2).sum(axis=1) + (_SDS / _PRIOR_SD) ** 2
        weights = softmax((np.log(precision).sum(axis=1) - np.log(total) - misfit) / 2)
        drawn = rng.choice(len(_SDS), (*shape[:-1], 1), p=weights)
        # The fitted rates already have the uncertainty that is left when the intervals are alike.
        centre = rng.normal(mean[drawn], np.sqrt(np.maximum(1 / total[drawn] - 1 / expected.sum(), 0)))
        factors.append(np.exp(rng.normal(centre, _SDS[drawn], shape)))
    return np.array(factors)
