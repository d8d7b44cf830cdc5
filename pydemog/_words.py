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


def estimate(draws: Any, digits: int = 3) -> str:
    """Draws in words, as in "1.35 (95% interval 1.32 to 1.37)"."""
    values = np.ravel(np.asarray(draws, dtype=float))
    if not np.isfinite(values).all():
        return "undefined"
    lower, upper = np.quantile(values, [0.025, 0.975])
    return f"{figure(values.mean(), digits)} (95% interval {figure(lower, digits)} to {figure(upper, digits)})"


def chance(probability: float) -> str:
    """A probability estimated from draws, in words that never claim certainty."""
    return "over 99%" if probability > 0.99 else "under 1%" if probability < 0.01 else f"{probability:.0%}"
