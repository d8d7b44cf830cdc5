"""The priors of the seedling-survival model."""

import math
from dataclasses import dataclass, fields

import numpy as np

from pydemog.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Priors:
    """Priors for `fit`. With effects, the first four apply to the rates of an average year and quadrat.

    Attributes
    ----------
    survival_old, survival_new, detection : (float, float)
        The two shapes of a beta distribution.
    arrival_rate : (float, float)
        The shape and rate of a gamma distribution. The default is nearly free of scale; the paper's is (0.4, 0.1).
    coefficient : float
        The sd of a covariate's normal effect on the log or log-odds, for a change of one sd in the covariate,
        or from 0 to 1 in an indicator.
    fixed_effect : float
        The sd of the normal effects in a `year` or `quadrat` term, before they are made to sum to zero.
    spread : float
        The scale of the half-normal prior on the sd of the effects in a term such as `(1 | quadrat)`.
    """

    survival_old: tuple[float, float] = (1.0, 1.0)
    survival_new: tuple[float, float] = (1.0, 1.0)
    detection: tuple[float, float] = (1.0, 1.0)
    arrival_rate: tuple[float, float] = (0.4, 1e-6)
    coefficient: float = 1.5
    fixed_effect: float = 1.5
    spread: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value, pair = getattr(self, field.name), isinstance(field.default, tuple)
            numbers = np.asarray(value)
            if (
                numbers.dtype.kind not in "iuf"
                or numbers.shape != ((2,) if pair else ())
                or not all(0 < number < math.inf for number in numbers.flat)
            ):
                wanted = "two numbers" if pair else "a number"
                raise InputError(f"{field.name} is {value!r}. Give {wanted} above 0, as in {field.default}.")
            object.__setattr__(self, field.name, tuple(map(float, numbers)) if pair else float(numbers))


PRESETS = {"default": Priors(), "paper": Priors(arrival_rate=(0.4, 0.1))}
