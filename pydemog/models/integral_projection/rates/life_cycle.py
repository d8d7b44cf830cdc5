"""The regressions of a fit, and how they join into a life cycle."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from pydemog.models.integral_projection.rates.regression import Regression
from pydemog.models.integral_projection.reading.sizes import Scale


@dataclass(frozen=True)
class LifeCycle:
    """All that a kernel needs, apart from the draws and the environments. Sizes are on the regressions' scale."""

    regressions: Mapping[str, Regression]
    scale: Scale
    seen: tuple[float, float]  # the least and greatest size
    centre: float  # the mean first size of survivors
    unit: float  # the sd of first sizes, in which the priors on sizes are stated
    flowering_kills: bool
    survivors_breed: bool
    known: Mapping[str, float]  # the stated rates
    waking_sizes: list[float]  # evenly spaced quantiles of the sizes at which dormancy ends
    counted: str  # what establishment is for each of
    step: int  # years from one census to the next

    @property
    def covariates(self) -> list[str]:
        """The variables, other than size, that any rate has a coefficient for."""
        names = (name for each in self.regressions.values() for name in each.effects.covariates)
        return [name for name in dict.fromkeys(names) if name != "size"]

    @property
    def varies_by_year(self) -> bool:
        """Whether there is a distribution of years to draw from."""
        groupings = (grouping for each in self.regressions.values() for grouping in each.effects.groupings)
        return any("year" in grouping.columns for grouping in groupings)

    def to_dict(self) -> dict[str, Any]:
        """The life cycle as JSON can hold it."""
        plain = {each.name: getattr(self, each.name) for each in fields(self)}
        return plain | {
            "regressions": [each.to_dict() for each in self.regressions.values()],
            "scale": vars(self.scale),
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "LifeCycle":
        """The reverse of `to_dict`."""
        regressions = {each["name"]: Regression.from_dict(each) for each in saved["regressions"]}
        return cls(**{**saved, "regressions": regressions, "scale": Scale(**saved["scale"])})
