"""Numbers and draws as a sentence gives them."""

from typing import Any

import numpy as np


def figure(value: float, digits: int = 3) -> str:
    """A number as a person would write it."""
    if not np.isfinite(value):
        return ""
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}".rstrip(".") if value else "0"


def mean_is_unstable(draws: Any) -> bool:
    """Whether a tail is so heavy that the mean may not exist, and a few draws decide its estimate."""
    values = np.ravel(np.asarray(draws, dtype=float))
    lower, median, upper = np.quantile(values, [0.025, 0.5, 0.975])
    distance = np.sort(np.abs(values - median))
    tail = distance[-int(np.sqrt(len(values))) - 1 :]
    if len(values) < 100 or tail[0] == 0 or lower == upper:
        return False
    # Hill's estimate of the tail's shape. The variance is infinite above 0.5, and the mean above 1.
    return bool(np.log(tail[1:] / tail[0]).mean() > 0.7 or not lower <= values.mean() <= upper)


def estimate(draws: Any, digits: int = 3, *, median: bool = False) -> str:
    """Draws in words, as in "1.35 (95% interval 1.32 to 1.37)". The median stands in for an unstable mean."""
    values = np.ravel(np.asarray(draws, dtype=float))
    if not np.isfinite(values).all():
        return "undefined"
    lower, middle, upper = (figure(value, digits) for value in np.quantile(values, [0.025, 0.5, 0.975]))
    if median or mean_is_unstable(values):
        return f"{middle} (median; 95% interval {lower} to {upper})"
    return f"{figure(values.mean(), digits)} (95% interval {lower} to {upper})"


def chance(probability: float) -> str:
    """A probability estimated from draws, in words that never claim certainty."""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"
