"""One vital rate's regression: its family, and what its draws predict for any rows."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, gammaln

from pydemog.effects import Effects, Grouping

# In the order of the Stan program's `family`.
FAMILIES = ("binomial", "poisson", "negative-binomial", "totals", "normal", "student-t")
SIZE_RATES = ("growth", "recruit_size", "clone_size")  # those whose outcome is a size
_WIDEST = 30  # on a log or log-odds scale. Only draws from the priors go further.

#: Every rate's parameters by name, each with one leading axis of draws.
Parameters = Mapping[str, np.ndarray]


@dataclass(frozen=True)
class Layout:
    """Some rows, ready to be predicted."""

    covariates: np.ndarray  # centred
    sd_covariates: np.ndarray
    codes: dict[str, np.ndarray]  # for each set of random effects that is used, each row's level


@dataclass(frozen=True)
class Outcome:
    """A regression's distribution in some rows, as (draw, row)."""

    family: str
    linear: np.ndarray  # on the scale of the link
    scatter: Any = None  # the shape, or the residual sd
    tails: Any = None  # the degrees of freedom

    @property
    def mean(self) -> np.ndarray:
        if self.family in ("normal", "student-t"):
            return self.linear
        return (expit if self.family == "binomial" else np.exp)(np.clip(self.linear, -_WIDEST, _WIDEST))

    @property
    def _shape(self) -> np.ndarray:
        return self.scatter * self.mean if self.family == "totals" else self.scatter

    @property
    def sd(self) -> np.ndarray:
        """The standard deviation; for Student's t, its scale."""
        mean = self.mean
        if self.family in ("normal", "student-t"):
            return np.broadcast_to(self.scatter, mean.shape)
        if self.family == "binomial":
            return np.sqrt(mean * (1 - mean))
        return np.sqrt(mean if self.family == "poisson" else mean + mean**2 / self._shape)

    def log_density(self, y: np.ndarray) -> np.ndarray:
        linear = self.linear
        if self.family == "binomial":
            return -np.log1p(np.exp(np.minimum((1 - 2 * y) * linear, 700)))
        if self.family == "poisson":
            return y * linear - self.mean - gammaln(y + 1)
        if self.family == "normal":
            return -0.5 * ((y - linear) / self.scatter) ** 2 - np.log(self.scatter * np.sqrt(2 * np.pi))
        if self.family == "student-t":
            power = (self.tails + 1) / 2
            constant = gammaln(power) - gammaln(power - 0.5) - np.log(self.scatter * np.sqrt(self.tails * np.pi))
            return constant - power * np.log1p(((y - linear) / self.scatter) ** 2 / self.tails)
        shape = self._shape
        if self.family == "totals":
            rising = gammaln(y + shape)
        else:  # Counts repeat, and the gamma function is slow.
            counts, which = np.unique(y, return_inverse=True)
            rising = gammaln(counts + shape)[:, which]
        odds = self.mean / shape
        return rising - gammaln(shape) - gammaln(y + 1) + y * np.log(odds) - (y + shape) * np.log1p(odds)

    def simulate(self, rng: np.random.Generator) -> np.ndarray:
        mean = self.mean
        if self.family == "binomial":
            return (rng.random(mean.shape) < mean).astype(float)
        if self.family == "normal":
            return mean + self.scatter * rng.standard_normal(mean.shape)
        if self.family == "student-t":
            return mean + self.scatter * rng.standard_t(self.tails, mean.shape)
        if self.family != "poisson":
            mean = rng.gamma(self._shape, mean / self._shape)
        return rng.poisson(np.minimum(mean, 1e15)).astype(float)


@dataclass(frozen=True)
class Regression:
    """What a fit keeps of one rate, apart from its draws."""

    name: str
    family: str
    effects: Effects
    sd_effects: Effects  # of the log of the residual sd
    levels: Mapping[str, list[str]]  # of each set of random effects: the fitted ones, then others of the study
    fitted_levels: Mapping[str, int]  # how many of those have observations

    @property
    def individual(self) -> list[Grouping]:
        """The random effects that an individual keeps for life."""
        return [grouping for grouping in self.effects.groupings if "id" in grouping.columns]

    def layout(self, rows: pd.DataFrame) -> Layout:
        """Random effects whose columns the rows lack are left at their average, 0."""
        codes = {
            grouping.variable: pd.Index(self.levels[grouping.variable]).get_indexer(grouping.labels(rows))
            for grouping in self.effects.groupings
            if set(grouping.columns) <= set(rows.columns)
        }
        return Layout(self.effects.centred(rows), self.sd_effects.centred(rows), codes)

    def linear(self, draws: Parameters, layout: Layout) -> np.ndarray:
        """The linear predictor, as (draw, row)."""
        total = draws[f"{self.name}_average"][:, None] + draws[self.effects.coefficient] @ layout.covariates.T
        for variable, codes in layout.codes.items():
            total += draws[variable][:, codes]
        return total

    def outcome(self, draws: Parameters, linear: np.ndarray, sd_covariates: np.ndarray) -> Outcome:
        """The distribution around a linear predictor. The first axis is the draws', and the last `sd_covariates`'."""
        spread_out = (slice(None), *[None] * (linear.ndim - 1))
        scatter, tails = (draws.get(f"{self.name}_{part}") for part in ("scatter", "tails"))
        if scatter is not None:
            scatter = scatter[spread_out]
            if sd_covariates.shape[1]:
                scatter = scatter * np.exp(draws[self.sd_effects.coefficient] @ sd_covariates.T)[spread_out[:-1]]
        return Outcome(self.family, linear, scatter, None if tails is None else tails[spread_out])

    def predict(self, draws: Parameters, layout: Layout, supply: Any = 1.0) -> Outcome:
        """The distribution in each row. `supply` multiplies a count's mean."""
        return self.outcome(draws, self.linear(draws, layout) + np.log(supply), layout.sd_covariates)

    def to_dict(self) -> dict[str, Any]:
        """The regression as JSON can hold it."""
        return asdict(self) | {"effects": self.effects.to_dict(), "sd_effects": self.sd_effects.to_dict()}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Regression":
        """The reverse of `to_dict`."""
        effects = [Effects.from_dict(saved[part]) for part in ("effects", "sd_effects")]
        return cls(saved["name"], saved["family"], effects[0], effects[1], saved["levels"], saved["fitted_levels"])


def take(draws: Parameters, which: Any) -> Parameters:
    """Some of the draws."""
    return {name: values[which] for name, values in draws.items()}


def count(draws: Parameters) -> int:
    """The number of draws. A rate that is held fixed has just one."""
    return max(len(values) for values in draws.values())


def spaced(draws: Parameters, most: int) -> Parameters:
    """Evenly spaced draws, `most` or fewer."""
    return take(draws, slice(None, None, -(-count(draws) // most)))


def pieces(draws: Parameters, values: int, room: int = 500_000) -> list[Parameters]:
    """The draws in runs that are short enough for `values` numbers each to stay in the processor's cache."""
    length = max(1, room // values)
    return [
        {name: each if len(each) == 1 else each[start : start + length] for name, each in draws.items()}
        for start in range(0, count(draws), length)
    ]
