"""Checks and arithmetic that the distributions share."""

import math
from collections.abc import Callable, Iterable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from pydemog.errors import InputError

#: A normal distribution has 95% of its mass within this many sds of its mean.
Z_95 = 1.959963984540054


def plain(value: Any) -> Any:
    """A NumPy number as a Python one, and any kind of sequence as a list."""
    if hasattr(value, "tolist"):
        return value.tolist()
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str | Mapping) else value


def is_number(value: object) -> bool:
    """Whether this is a finite number. True and False aren't."""
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def check_number(name: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    """`value` as a float, if it lies strictly between the limits."""
    if is_number(value) and least < value < most:
        return float(value)
    limits = [f" {word} {limit:g}" for word, limit in (("above", least), ("below", most)) if math.isfinite(limit)]
    raise InputError(f"{name} must be a finite number{' and'.join(limits)}, not {value!r}.")


def log_power(x: np.ndarray, exponent: float) -> np.ndarray:
    """The log of x to a power, where 0 to the power 0 is 1."""
    return exponent * np.log(x) if exponent else np.zeros_like(x)


def log_odds(probability: Any) -> Any:
    """The log of p / (1 − p)."""
    return np.log(probability) - np.log1p(-probability)


def find_positive(miss: Callable[[float], float], least: float, most: float) -> float:
    """The number between two positive limits at which `miss` is zero, to match a distribution to an interval."""
    from scipy.optimize import brentq

    try:
        return math.exp(brentq(lambda log: miss(math.exp(log)), math.log(least), math.log(most)))
    except (ValueError, RuntimeError) as error:
        raise InputError("That interval is too wide or too narrow to match. Give a mean and sd.") from error
