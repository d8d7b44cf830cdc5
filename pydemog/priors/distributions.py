"""The named distributions. They need only NumPy, since scipy.stats takes longer to import than many fits to run."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from pydemog.errors import InputError
from pydemog.priors.base import Distribution, Size
from pydemog.priors.numbers import Z_95, check_number, find_positive, log_odds, log_power, plain


@dataclass(frozen=True)
class Normal(Distribution):
    """For a quantity of either sign, such as a slope."""

    mean: float
    sd: float
    name = "normal"
    _support = (-math.inf, math.inf)
    _limits: ClassVar = {"mean": _support}

    def draw(self, size: Size, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(self.mean, self.sd, size)

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return -0.5 * ((x - self.mean) / self.sd) ** 2 - math.log(self.sd * math.sqrt(2 * math.pi))

    @classmethod
    def _match_moments(cls, mean: float, sd: float) -> tuple[float, float]:
        return mean, sd

    @classmethod
    def _match_interval(cls, lower: float, upper: float) -> tuple[float, float]:
        return (lower + upper) / 2, (upper - lower) / (2 * Z_95)


@dataclass(frozen=True)
class HalfNormal(Distribution):
    """For an sd: the positive half of a normal with mean 0 and sd `scale`."""

    scale: float
    name = "half-normal"

    def draw(self, size: Size, rng: np.random.Generator) -> np.ndarray:
        return np.abs(rng.normal(0, self.scale, size))

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return Normal(0, self.scale).log_density(x) + math.log(2)

    @classmethod
    def _match_moments(cls, mean: float, sd: float) -> tuple[float]:
        implied = mean * math.sqrt(math.pi / 2 - 1)
        if not math.isclose(sd, implied, rel_tol=0.02):
            raise InputError(f"A half-normal with mean {mean:g} has sd {implied:.3g}. Give that sd, or only a scale.")
        return (mean * math.sqrt(math.pi / 2),)

    @classmethod
    def from_interval(cls, lower: float, upper: float) -> Self:
        """The half-normal with 95% of its mass below `upper`. It peaks at 0, so `lower` must be 0."""
        if lower != 0:
            raise InputError("A half-normal peaks at 0. Give lower = 0, and an upper end with 95% below it.")
        return cls(check_number("The upper end", upper, 0) / Z_95)


@dataclass(frozen=True)
class LogNormal(Distribution):
    """For a positive quantity that is known to within some factor. `log_sd` is the sd of its log."""

    median: float
    log_sd: float
    name = "lognormal"

    def draw(self, size: Size, rng: np.random.Generator) -> np.ndarray:
        return rng.lognormal(math.log(self.median), self.log_sd, size)

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return np.where(x == 0, -np.inf, self._log_prior(x) - np.log(x))

    def _log_prior(self, x: np.ndarray) -> np.ndarray:
        # As a normal prior on the log, a power changes its width and keeps its median.
        return Normal(math.log(self.median), self.log_sd).log_density(np.log(x))

    @classmethod
    def _match_moments(cls, mean: float, sd: float) -> tuple[float, float]:
        variance = math.log1p((sd / mean) ** 2)
        return mean * math.exp(-variance / 2), math.sqrt(variance)

    @classmethod
    def _match_interval(cls, lower: float, upper: float) -> tuple[float, float]:
        centre, sd = Normal._match_interval(math.log(lower), math.log(upper))
        return math.exp(centre), sd


@dataclass(frozen=True)
class LogitNormal(Distribution):
    """For a probability whose log odds are normal, with the sd `logit_sd`."""

    median: float
    logit_sd: float
    name = "logit-normal"
    _support = (0, 1)
    _limits: ClassVar = {"median": _support}

    def draw(self, size: Size, rng: np.random.Generator) -> np.ndarray:
        return 1 / (1 + np.exp(-rng.normal(log_odds(self.median), self.logit_sd, size)))

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return np.where((x == 0) | (x == 1), -np.inf, self._log_prior(x) - np.log(x * (1 - x)))

    def _log_prior(self, x: np.ndarray) -> np.ndarray:
        return Normal(log_odds(self.median), self.logit_sd).log_density(log_odds(x))

    @classmethod
    def _match_interval(cls, lower: float, upper: float) -> tuple[float, float]:
        centre, sd = Normal._match_interval(log_odds(lower), log_odds(upper))
        return 1 / (1 + math.exp(-centre)), sd


@dataclass(frozen=True)
class Beta(Distribution):
    """For a probability. It is like having seen a − 1 successes and b − 1 failures, so Beta(1, 1) is flat."""

    a: float
    b: float
    name = "beta"
    _support = (0, 1)

    def __str__(self) -> str:
        return f"Beta({self.a:.4g}, {self.b:.4g})"

    def draw(self, size: Size, rng: np.random.Generator) -> np.ndarray:
        return rng.beta(self.a, self.b, size)

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        constant = math.lgamma(self.a + self.b) - math.lgamma(self.a) - math.lgamma(self.b)
        return log_power(x, self.a - 1) + log_power(1 - x, self.b - 1) + constant

    @classmethod
    def _match_moments(cls, mean: float, sd: float) -> tuple[float, float]:
        widest = math.sqrt(mean * (1 - mean))
        if sd >= widest:
            raise InputError(f"A probability with mean {mean:g} needs an sd below {widest:.3g}.")
        size = (widest / sd) ** 2 - 1
        return mean * size, (1 - mean) * size

    @classmethod
    def _match_interval(cls, lower: float, upper: float) -> tuple[float, float]:
        from scipy.special import betainc

        def b_for(a: float) -> float:
            return find_positive(lambda b: betainc(a, b, lower) - 0.025, 1e-6, 1e20)

        a = find_positive(lambda a: betainc(a, b_for(a), upper) - 0.975, 0.01, 1e9)
        return a, b_for(a)


@dataclass(frozen=True)
class Gamma(Distribution):
    """For a positive quantity, such as the mean of a count. Its mean is shape / rate."""

    shape: float
    rate: float
    name = "gamma"

    def draw(self, size: Size, rng: np.random.Generator) -> np.ndarray:
        return rng.gamma(self.shape, 1 / self.rate, size)

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        constant = self.shape * math.log(self.rate) - math.lgamma(self.shape)
        return log_power(x, self.shape - 1) - self.rate * x + constant

    @classmethod
    def _match_moments(cls, mean: float, sd: float) -> tuple[float, float]:
        return (mean / sd) ** 2, mean / sd**2

    @classmethod
    def _match_interval(cls, lower: float, upper: float) -> tuple[float, float]:
        from scipy.special import gammaincinv

        # The ratio of the two ends depends on the shape alone.
        shape = find_positive(lambda a: gammaincinv(a, 0.025) / gammaincinv(a, 0.975) - lower / upper, 0.01, 1e12)
        return shape, gammaincinv(shape, 0.975) / upper


@dataclass(frozen=True)
class InverseGamma(Distribution):
    """For a variance. Its reciprocal has a gamma distribution, whose rate is `scale`."""

    shape: float
    scale: float
    name = "inverse-gamma"

    def draw(self, size: Size, rng: np.random.Generator) -> np.ndarray:
        return 1 / Gamma(self.shape, self.scale).draw(size, rng)

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return np.where(x == 0, -np.inf, Gamma(self.shape, self.scale).log_density(1 / x) - 2 * np.log(x))

    @classmethod
    def _match_moments(cls, mean: float, sd: float) -> tuple[float, float]:
        shape = 2 + (mean / sd) ** 2
        return shape, mean * (shape - 1)

    @classmethod
    def _match_interval(cls, lower: float, upper: float) -> tuple[float, float]:
        return Gamma._match_interval(1 / upper, 1 / lower)


@dataclass(frozen=True)
class Uniform(Distribution):
    """Flat between two limits, which nothing can pass."""

    lower: float
    upper: float
    name = "uniform"
    _support = (-math.inf, math.inf)
    _limits: ClassVar = {"lower": _support, "upper": _support}

    def __post_init__(self) -> None:
        super().__post_init__()
        check_number("The uniform's upper limit", self.upper, self.lower)

    def draw(self, size: Size, rng: np.random.Generator) -> np.ndarray:
        return rng.uniform(self.lower, self.upper, size)

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        return np.where((x < self.lower) | (x > self.upper), -np.inf, -math.log(self.upper - self.lower))

    @classmethod
    def _match_moments(cls, mean: float, sd: float) -> tuple[float, float]:
        return mean - math.sqrt(3) * sd, mean + math.sqrt(3) * sd

    @classmethod
    def _match_interval(cls, lower: float, upper: float) -> tuple[float, float]:
        tail = (upper - lower) * 0.025 / 0.95
        return lower - tail, upper + tail


@dataclass(frozen=True)
class Dirichlet(Distribution):
    """For shares that add up to 1, which lie along the last axis of values and draws. Weights of 1 are flat."""

    weights: tuple[float, ...]
    name = "dirichlet"

    def __post_init__(self) -> None:
        weights = plain(self.weights)
        if not isinstance(weights, list) or len(weights) < 2:
            raise InputError(f"A Dirichlet needs a weight for each share, as in [1, 1, 1], not {self.weights!r}.")
        object.__setattr__(self, "weights", tuple(check_number("Each weight", weight, 0) for weight in weights))

    def __str__(self) -> str:
        return f"Dirichlet({', '.join(f'{weight:.4g}' for weight in self.weights)})"

    @property
    def parameters(self) -> tuple[float, ...]:
        return self.weights

    @classmethod
    def from_moments(cls, mean: Any, sd: float) -> Self:
        """The Dirichlet with these mean shares, in which the first share has this sd."""
        shares = cls(mean).weights
        if not math.isclose(sum(shares), 1, abs_tol=0.005):
            raise InputError(f"The mean shares add up to {sum(shares):g}. Make them add up to 1.")
        size = sum(Beta.from_moments(shares[0], sd).parameters)
        return cls(tuple(size * share for share in shares))

    def draw(self, size: Size, rng: np.random.Generator) -> np.ndarray:
        return rng.dirichlet(self.weights, size)

    def log_density(self, x: ArrayLike) -> np.ndarray:
        shares = np.asarray(x, dtype=float)
        possible = (shares >= 0).all(axis=-1) & np.isclose(shares.sum(axis=-1), 1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(possible, self._log_density(shares), -np.inf)

    def _log_density(self, x: np.ndarray) -> np.ndarray:
        constant = math.lgamma(sum(self.weights)) - sum(map(math.lgamma, self.weights))
        shares = zip(np.moveaxis(x, -1, 0), self.weights, strict=True)
        return np.sum([log_power(share, weight - 1) for share, weight in shares], axis=0) + constant
