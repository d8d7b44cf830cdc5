"""The priors of the clonal-plant model."""

import math
from dataclasses import dataclass

from pydemog.errors import InputError

_NORMAL = (
    "growth_intercept",
    "growth_slope",
    "growth_cost",
    "heads_intercept",
    "heads_slope",
    "heads_cost",
    "crowding",
    "fate_intercept",
    "fate_slope",
)


@dataclass(frozen=True)
class Priors:
    """Priors on the life history. The defaults are weak, and suit any unit of size and any area of site.

    Attributes
    ----------
    growth_intercept, growth_slope, growth_cost : (mean, sd)
        Normal priors on γ₀, γ₁ and c₁.
    growth_variance : (shape, scale)
        Inverse gamma prior on σ².
    heads_intercept, heads_slope, heads_cost : (mean, sd)
        Normal priors on η₀, η₁ and c₂.
    heads_slope_positive : bool
        Whether the prior on η₁ is cut off at 0.
    crowding : (mean, sd)
        Normal prior on δ.
    relative : bool
        Whether the mean of γ₀ is counted from the site's mean log size, and that of δ from minus the log of the
        mean number of ramets in a site-year.
    fate_intercept, fate_slope : (mean, sd)
        Normal priors on the log odds of death and of flowering at a site's mean log size, and on their slopes.
    baseline_hazards : (death, flowering, alive), optional
        A Dirichlet prior on the first site's hazards. `fate_intercept` is then on the others' differences from it.
    seedlings_per_head : (shape, rate)
        Gamma prior.
    detection : (a, b)
        Beta prior on each chance that a ramet's offspring gets it flagged.
    """

    growth_intercept: tuple[float, float] = (0.0, 2.5)
    growth_slope: tuple[float, float] = (0.5, 1.0)
    growth_cost: tuple[float, float] = (0.0, 0.5)
    growth_variance: tuple[float, float] = (0.5, 0.005)
    heads_intercept: tuple[float, float] = (1.0, 3.0)
    heads_slope: tuple[float, float] = (0.0, 2.5)
    heads_slope_positive: bool = False
    heads_cost: tuple[float, float] = (0.0, 0.5)
    crowding: tuple[float, float] = (0.0, 2.5)
    relative: bool = True
    fate_intercept: tuple[float, float] = (0.0, 3.0)
    fate_slope: tuple[float, float] = (0.0, 5.0)
    baseline_hazards: tuple[float, float, float] | None = None
    seedlings_per_head: tuple[float, float] = (0.5, 0.001)
    detection: tuple[float, float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        for name in _NORMAL:
            if self._numbers(name, 2)[1] <= 0:
                raise InputError(f"The prior {name} is {getattr(self, name)}. Give a mean and an sd above 0.")
        positive = {"growth_variance": 2, "seedlings_per_head": 2, "detection": 2}
        for name, count in (positive | ({} if self.baseline_hazards is None else {"baseline_hazards": 3})).items():
            if min(self._numbers(name, count)) <= 0:
                raise InputError(f"The prior {name} is {getattr(self, name)}. Give {count} numbers above 0.")
        for name in ("heads_slope_positive", "relative"):
            if not isinstance(getattr(self, name), bool):
                raise InputError(f"The prior setting {name} is {getattr(self, name)!r}. Use true or false.")

    def _numbers(self, name: str, count: int) -> tuple[float, ...]:
        try:
            values = tuple(float(value) for value in getattr(self, name))
        except (TypeError, ValueError):
            values = ()
        if len(values) != count or not all(map(math.isfinite, values)):
            raise InputError(f"The prior {name} is {getattr(self, name)!r}. Give {count} finite numbers.")
        object.__setattr__(self, name, values)
        return values


_DIFFUSE = (0.0, 10.0)
PRESETS = {
    "default": Priors(),
    "paper": Priors(
        growth_intercept=_DIFFUSE,
        growth_slope=_DIFFUSE,
        growth_cost=_DIFFUSE,
        growth_variance=(2.5, 2.0),
        heads_intercept=_DIFFUSE,
        heads_slope=_DIFFUSE,
        heads_slope_positive=True,
        heads_cost=_DIFFUSE,
        crowding=_DIFFUSE,
        relative=False,
        fate_intercept=_DIFFUSE,
        fate_slope=_DIFFUSE,
        baseline_hazards=(1.0, 1.0, 1.0),
        seedlings_per_head=(1.0, 1.0),
    ),
}
