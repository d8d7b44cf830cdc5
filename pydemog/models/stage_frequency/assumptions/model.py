"""One fully specified model."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pydemog._options import check_choice
from pydemog.errors import InputError
from pydemog.matrices.life_cycle import LifeCycle
from pydemog.models.stage_frequency.assumptions.crowding import Crowding, check_enough_surveys, choose_crowding
from pydemog.models.stage_frequency.assumptions.rate_priors import RatePrior
from pydemog.models.stage_frequency.assumptions.scale_priors import ScalePrior, crowding_prior, scale_priors
from pydemog.models.stage_frequency.assumptions.weather import WeatherEffects, WeatherSteps, steps_covered
from pydemog.models.stage_frequency.priors import Priors
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.models.stage_frequency.reading.weather import Weather
from pydemog.tables import limits

COUNTS = ("negative-binomial", "poisson", "density")
STAGE_SAMPLES = ("multinomial", "dirichlet-multinomial")
MAX_STAGES = 50
MAX_SHOCKS = 2_000
MOST_AHEAD = 1000  # steps of forecast
# The options of `fit` that a model keeps as they were given.
CHOICES = (
    *("counts", "stage_sample", "process_noise", "prior_only"),
    *("crowding", "crowding_form", "crowding_by", "crowding_on"),
)
NOISES = ("shared_noise", "stage_noise")


@dataclass(frozen=True)
class Model:
    """The surveys and everything that is assumed of them."""

    surveys: Surveys
    cycle: LifeCycle
    priors: Priors
    counts: str = "negative-binomial"
    stage_sample: str = "multinomial"
    process_noise: bool = False
    prior_only: bool = False
    marked: pd.DataFrame | None = None  # from, to ("" for dead) and count
    crowding: str | None = None
    crowding_form: str | None = None
    crowding_by: Sequence[str] | None = None
    crowding_on: Sequence[str] | None = None
    weather: Weather | None = None

    def __post_init__(self) -> None:
        check_choice("counts", self.counts, COUNTS)
        check_choice("stage_sample", self.stage_sample, STAGE_SAMPLES)
        stages = len(self.cycle.stages)
        limits.check_limit(stages, MAX_STAGES, "stages", fix="Merge some, or choose them with --stages.")
        limits.check_limit(self.shocks, MAX_SHOCKS, "shocks (stages times steps)", fix="Use a longer --step.")
        if (self.counts == "density") != self.surveys.measured:
            raise InputError("Densities and counts are read differently. Fit the table again with this choice.")
        if self.overdispersed and np.isnan(self.surveys.staged).all():
            raise InputError(
                "These surveys have no stage sample to be Dirichlet-multinomial. Leave that option out: "
                "negative binomial counts of each stage are overdispersed already."
            )
        if self.crowding_term is not None and not self.prior_only:
            check_enough_surveys(self.surveys)
        if self.weather_effects is not None and not self.prior_only:
            self.weather_effects.check_enough(self.surveys)

    @cached_property
    def weather_effects(self) -> WeatherEffects | None:
        return None if self.weather is None else WeatherEffects.of(self.weather, self.cycle, self.surveys)

    @cached_property
    def weather_surveyed(self) -> WeatherSteps:
        """The weather of each step from the first survey to the last."""
        assert self.weather is not None
        assert self.weather_effects is not None
        return self.weather_effects.steps(self.weather, self.surveys, 0, self.surveys.steps[-1])

    def weather_ahead(self) -> WeatherSteps:
        """The weather of the steps after the last survey, up to its end or its first gap."""
        assert self.weather is not None
        assert self.weather_effects is not None
        last = self.surveys.steps[-1]
        count = steps_covered(self.weather, self.surveys, last, MOST_AHEAD)
        return self.weather_effects.steps(self.weather, self.surveys, last, count)

    @cached_property
    def crowding_term(self) -> Crowding | None:
        return choose_crowding(self.cycle, self.crowding, self.crowding_form, self.crowding_by, self.crowding_on)

    @property
    def varies(self) -> bool:
        """Whether the matrix changes from step to step."""
        return self.crowding is not None or self.weather is not None

    @property
    def shocks(self) -> int:
        """How many shocks to single stages there are to estimate."""
        return len(self.cycle.stages) * int(self.surveys.steps[-1]) * self.process_noise

    @property
    def clumped(self) -> bool:
        return self.counts == "negative-binomial"

    @property
    def overdispersed(self) -> bool:
        return self.stage_sample == "dirichlet-multinomial"

    @cached_property
    def rate_prior(self) -> RatePrior:
        return RatePrior(self.cycle, self.priors)

    @cached_property
    def scale_priors(self) -> dict[str, ScalePrior]:
        priors = scale_priors(self.surveys, self.priors, len(self.cycle.stages))
        if (term := self.crowding_term) is not None:
            priors["crowding"] = crowding_prior(self.priors, term.largest_density(self.cycle, self.surveys))
        return priors

    @property
    def scales(self) -> list[str]:
        """The positive parameters of the observation model."""
        used = {"clumping": self.clumped, "concentration": self.overdispersed, "density_sd": self.surveys.measured}
        return [name for name, wanted in used.items() if wanted]

    @cached_property
    def records(self) -> np.ndarray:
        """Rows of (survey, count, units, times): see `record` in the Stan data."""
        surveys = self.surveys
        if len(surveys.tallies):
            return np.insert(surveys.tallies, 2, 1, axis=1)
        survey, column = np.nonzero(~np.isnan(surveys.amount) & (not surveys.measured))
        return np.column_stack([survey, surveys.amount[survey, column], surveys.units[survey], np.ones(len(survey))])
