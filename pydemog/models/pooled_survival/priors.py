"""The priors of the pooled-survival models."""

import math
from dataclasses import dataclass
from numbers import Real

from pydemog.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Priors for every pooling scheme. Each scheme uses those that concern it.

    Attributes
    ----------
    survival : (float, float)
        Shapes of the beta prior on each rate, under complete, group and no pooling.
    mode : (float, float)
        Shapes of the beta prior on the mode, under beta and nested pooling.
    concentration_family : {"lognormal", "gamma"}
        The family of the prior on concentration − 2, and on the concentration of years within a site.
    concentration : (float, float)
        The lognormal's median and log-scale sd, or the gamma's shape and rate.
    intercept : (float, float)
        Mean and sd of the normal prior on the log odds at the covariates' means.
    effect_scale : float
        Scale of the half-normal prior on the sd of each kind of effect on the log odds.
    coefficient_sd : float
        Sd of the normal prior on the change in log odds for one sd of a covariate, or between the two values
        of one that has only two.
    """

    survival: tuple[float, float] = (1.0, 1.0)
    mode: tuple[float, float] = (1.0, 1.0)
    concentration_family: str = "lognormal"
    concentration: tuple[float, float] = (20.0, 2.5)
    intercept: tuple[float, float] = (0.0, 2.5)
    effect_scale: float = 1.5
    coefficient_sd: float = 1.5

    def __post_init__(self) -> None:
        if self.concentration_family not in ("lognormal", "gamma"):
            raise InputError(f'concentration_family is "{self.concentration_family}". Use lognormal or gamma.')
        for name in ("survival", "mode", "concentration"):
            if not _is_pair(value := getattr(self, name)) or min(value) <= 0:
                raise InputError(f"{name} is {value!r}. Give two finite numbers above 0.")
        if not _is_pair(self.intercept) or self.intercept[1] <= 0:
            raise InputError(f"intercept is {self.intercept!r}. Give a finite mean, and an sd above 0.")
        for name in ("effect_scale", "coefficient_sd"):
            if not _is_number(value := getattr(self, name)) or value <= 0:
                raise InputError(f"{name} is {value!r}. Give a finite number above 0.")


def _is_number(value: object) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)


def _is_pair(value: object) -> bool:
    return isinstance(value, tuple | list) and len(value) == 2 and all(map(_is_number, value))


# The paper gives no priors for the log-odds model, so its preset keeps the default ones there.
PRESETS = {"default": Priors(), "paper": Priors(concentration_family="gamma", concentration=(0.01, 0.01))}
