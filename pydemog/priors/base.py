"""What every distribution has."""

import math
from abc import ABC, abstractmethod
from dataclasses import asdict, astuple, dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from pydemog.errors import InputError
from pydemog.priors.numbers import check_number

Size = int | tuple[int, ...]


@dataclass(frozen=True)
class Distribution(ABC):
    """A prior distribution. Make one from its parameters, or with `from_moments` or `from_interval`."""

    #: The family's name, as a priors file gives it.
    name: ClassVar[str]
    _support: ClassVar[tuple[float, float]] = (0, math.inf)
    _limits: ClassVar[dict[str, tuple[float, float]]] = {}  # of any parameter that isn't simply above 0

    def __post_init__(self) -> None:
        for parameter, value in asdict(self).items():
            limits = self._limits.get(parameter, (0, math.inf))
            object.__setattr__(self, parameter, check_number(f"The {self.name}'s {parameter}", value, *limits))

    def __str__(self) -> str:
        parameters = [f"{name.replace('_', ' ')} {value:.4g}" for name, value in asdict(self).items()]
        return f"{self.name.capitalize()}({', '.join(parameters)})"

    @property
    def parameters(self) -> tuple[float, ...]:
        """The parameters, in order."""
        return astuple(self)

    @classmethod
    def from_moments(cls, mean: Any, sd: float) -> Self:
        """The distribution of this family that has this mean and standard deviation."""
        mean = check_number(f"The {cls.name}'s mean", mean, *cls._support)
        return cls(*cls._match_moments(mean, check_number("The sd", sd, 0)))

    @classmethod
    def from_interval(cls, lower: float, upper: float) -> Self:
        """The distribution of this family that has 2.5% of its mass below `lower`, and 2.5% above `upper`."""
        lower = check_number(f"The lower end of the {cls.name}'s 95% interval", lower, *cls._support)
        upper = check_number(f"The upper end of the {cls.name}'s 95% interval", upper, lower, cls._support[1])
        return cls(*cls._match_interval(lower, upper))

    def log_density(self, x: ArrayLike) -> np.ndarray:
        """The log of the density at each value, which is −∞ where the value is impossible."""
        x, (least, most) = np.asarray(x, dtype=float), self._support
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where((x < least) | (x > most), -np.inf, self._log_density(x))

    @abstractmethod
    def draw(self, size: Size, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, in an array of this size."""

    @abstractmethod
    def _log_density(self, x: np.ndarray) -> np.ndarray: ...

    def _log_prior(self, x: np.ndarray) -> np.ndarray:
        """The log density that power-scaling multiplies."""
        return self.log_density(x)

    @classmethod
    def _match_moments(cls, mean: float, sd: float) -> tuple[float, ...]:
        raise InputError(f"A {cls.name} can't be made from a mean and sd. Give an interval, or its parameters.")

    @classmethod
    def _match_interval(cls, lower: float, upper: float) -> tuple[float, ...]:
        raise InputError(f"A {cls.name} can't be made from an interval. Give its parameters.")
