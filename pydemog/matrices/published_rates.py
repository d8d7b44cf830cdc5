"""One published rate, as a paper states it: a number, a mean with its standard error, or an interval."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pydemog.errors import InputError
from pydemog.priors import Beta, Dirichlet, Distribution, Gamma, Normal
from pydemog.priors.statements import FAMILIES, read_statement
from pydemog.tables.names import quote

_WIDTH = 3.92  # of a 95% interval, in standard errors
_DRAWS_FOR_MEAN = 100_000


@dataclass(frozen=True)
class Rate:
    """A rate's mean, and its distribution unless it is known exactly."""

    mean: float
    distribution: Distribution | None = None
    may_be_a_chance: bool = False  # it is below 1, and nothing says whether it must be

    def __str__(self) -> str:
        return f"{self.mean:g}, taken as exact" if self.distribution is None else str(self.distribution)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws."""
        return np.full(count, self.mean) if self.distribution is None else self.distribution.draw(count, rng)

    def doubt(self, name: str, draws: np.ndarray) -> str | None:
        """A warning if the guess that this is no probability matters."""
        if not self.may_be_a_chance or np.mean(draws > 1) <= 0.02:
            return None
        return (
            f"The rate {quote(name)} was taken as a number of offspring, and is above 1 in {np.mean(draws > 1):.0%} of "
            'the draws. If it is a probability, add distribution = "beta" to it. If not, add distribution = "gamma".'
        )


def read_rate(name: str, stated: Any, used_as_chance: bool) -> Rate:
    """A rate's distribution. Unless it is named, it is beta for a probability, normal if negative, or else gamma."""
    if isinstance(stated, Real) and not isinstance(stated, bool):
        return Rate(float(stated))
    label = f"The rate {quote(name)}"
    numbers = _as_prior(label, stated) if isinstance(stated, Mapping) else {}
    if numbers.get("sd") == 0 and "mean" in numbers:
        return Rate(float(numbers["mean"]))
    ends = [numbers[key] for key in ("mean", "lower", "upper") if key in numbers] or [1]
    below_one = min(ends) > 0 and max(ends) < 1
    usual = Normal if min(ends) < 0 else Beta if below_one and used_as_chance else Gamma
    families = [usual, *(family for family in FAMILIES if family is not Dirichlet)]
    distribution = read_statement(label, numbers or stated, families)
    mean = numbers.get("mean") or distribution.draw(_DRAWS_FOR_MEAN, np.random.default_rng(0)).mean()
    return Rate(float(mean), distribution, below_one and usual is Gamma and "distribution" not in numbers)


def _as_prior(label: str, stated: Mapping[str, Any]) -> dict[str, Any]:
    """The table in the words of a prior. With a mean, an interval gives only the standard error."""
    numbers = {{"se": "sd", "estimate": "mean"}.get(key, key): value for key, value in stated.items()}
    if len(numbers) < len(stated):
        raise InputError(f"{label} has its mean or its error twice. Give one mean and one se.")
    for key, value in numbers.items():
        if key != "distribution" and (isinstance(value, bool) or not isinstance(value, Real)):
            raise InputError(f"{label} has {key} = {value!r}. Give a number.")
    if {"mean", "lower", "upper"} <= set(numbers) and "sd" not in numbers:
        lower, upper = numbers.pop("lower"), numbers.pop("upper")
        if not lower <= numbers["mean"] <= upper:
            raise InputError(f"{label} has a mean outside its interval. Correct one of them.")
        numbers["sd"] = (upper - lower) / _WIDTH
    return numbers
