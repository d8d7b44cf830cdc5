"""Fisher information on (survival_old, survival_new), with and without flags."""

import numpy as np
from scipy.stats import binom, poisson

_TAIL = 1e-12
_MOST_STATES = 40  # values of each count at which the information is found; it is interpolated between them


def sd_ratio(p: np.ndarray | float, q: np.ndarray | float) -> np.ndarray:
    """Equation 6 of Lavine et al. (2000): the large-sample sd of p with flags over that without them.

    It is for quadrats with one seedling of each age, where q is the other age's survival.
    """
    return np.abs(p - q) / np.sqrt(p**2 - 2 * p * q + q)


def _likely(distribution: object) -> tuple[np.ndarray, np.ndarray]:
    """The values of a frozen SciPy distribution that aren't negligible, with their probabilities."""
    values = np.arange(max(0, int(distribution.ppf(_TAIL))), int(distribution.isf(_TAIL)) + 1)  # type: ignore[attr-defined]
    return values, distribution.pmf(values)  # type: ignore[attr-defined]


def _survivors(count: int, p: float) -> tuple[np.ndarray, np.ndarray]:
    """The distribution of the survivors, and its derivative in p."""
    reach = 8 * np.sqrt(count * p * (1 - p)) + 12
    values = np.arange(max(0, int(count * p - reach)), min(count, int(count * p + reach)) + 1)
    mass = binom.pmf(values, count, p)
    return mass, mass * (values - count * p) / (p * (1 - p))


def _thinned(values: np.ndarray, mass: np.ndarray) -> dict[int, float]:
    """A distribution moved onto a few of its values, keeping its mean."""
    knots = np.unique(np.linspace(values[0], values[-1], _MOST_STATES).round())
    return {int(knot): mass @ np.interp(values, knots, knots == knot) for knot in knots}


def expected(old: dict[int, float], new: dict[int, float], p: float, q: float) -> tuple[np.ndarray, np.ndarray]:
    """The information in one transition, with flags and without, for counts with these probabilities."""
    means = [sum(count * weight for count, weight in counts.items()) for counts in (old, new)]
    flagged = np.diag([means[0] / (p * (1 - p)), means[1] / (q * (1 - q))])
    unflagged = np.zeros((2, 2))
    by_new = [(weight, *_survivors(count, q)) for count, weight in new.items()]
    for count, old_weight in old.items():
        x, dx = _survivors(count, p)
        for new_weight, y, dy in by_new:
            total, slopes = np.convolve(x, y), np.array([np.convolve(dx, y), np.convolve(x, dy)])
            unflagged += old_weight * new_weight * (slopes / np.maximum(total, 1e-300)) @ slopes.T
    return flagged, unflagged


def per_quadrat(p: float, q: float, rate: float, initial: int, years: int) -> tuple[np.ndarray, np.ndarray]:
    """The information that one quadrat gives over a whole study, with flags and without."""
    # In any year the old seedlings are the first year's survivors plus a Poisson number of later recruits.
    visits, recruits = np.zeros(1), 0.0
    for year in range(years - 1):
        values, mass = _likely(poisson(recruits)) if recruits else (np.zeros(1, dtype=int), np.ones(1))
        mass = np.pad(np.convolve(binom.pmf(np.arange(initial + 1), initial, p**year), mass), (values[0], 0))
        visits = np.pad(visits, (0, max(0, len(mass) - len(visits))))
        visits[: len(mass)] += mass
        recruits = recruits * p + rate * q
    values = np.flatnonzero(visits > _TAIL)
    old = _thinned(values, visits[values] / (years - 1))
    flagged, unflagged = expected(old, _thinned(*_likely(poisson(rate))), p, q)
    return flagged * (years - 1), unflagged * (years - 1)
