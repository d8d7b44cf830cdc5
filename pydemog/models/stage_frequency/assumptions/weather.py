"""How the weather acts on the rates: from its days to a row of covariates for each time step."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from pydemog.effects import Effects, Formula
from pydemog.errors import InputError
from pydemog.matrices.life_cycle import LifeCycle
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.models.stage_frequency.reading.weather import DEGREE_DAYS, RATES, Weather
from pydemog.tables.names import listing


def _edges(surveys: Surveys, first: int, count: int) -> np.ndarray:
    """The times at which `count` steps begin, from step `first` on, and at which the last ends."""
    return np.round(surveys.time[0] + (first + np.arange(count + 1)) * surveys.step_length, 6)


def _days(edges: np.ndarray) -> np.ndarray:
    return np.arange(np.floor(edges[0]), np.ceil(edges[-1])).astype(int)


def developing_stages(cycle: LifeCycle) -> np.ndarray:
    """Which stages have survivors that can both stay and move on."""
    moves = cycle._allowed[0]
    return np.diagonal(moves) & (moves.sum(axis=0) > 1)


def steps_covered(weather: Weather, surveys: Surveys, first: int, most: int) -> int:
    """How many steps, from step `first` on, pass before a day without weather. The count stops at `most`."""
    edges = _edges(surveys, first, most)
    missing = np.setdiff1d(_days(edges), weather.days.index)
    return int((edges[1:] <= missing[0]).sum()) if len(missing) else most


def check_covered(weather: Weather, surveys: Surveys, first: int, count: int) -> None:
    """Refuse weather that lacks a day of these steps."""
    days = _days(_edges(surveys, first, count))
    if len(missing := np.setdiff1d(days, weather.days.index)):
        spells = np.split(missing, np.flatnonzero(np.diff(missing) > 1) + 1)
        gaps = [" to ".join(surveys.name_of(day) for day in np.unique(spell[[0, -1]])) for spell in spells]
        raise InputError(
            f"{weather.name} has a gap: the weather is missing or incomplete for {listing(gaps, most=6)}. It is "
            f"needed for every {surveys.time_unit} from {surveys.name_of(days[0])} to {surveys.name_of(days[-1])}. "
            "Fill the gap, for instance from a nearby station."
        )


@dataclass(frozen=True)
class WeatherSteps:
    """The weather of successive time steps, a row each."""

    covariates: np.ndarray  # less their means over the surveyed period
    degree_days: np.ndarray  # over their mean; 1 without a base temperature


@dataclass(frozen=True)
class WeatherEffects:
    """What the weather acts on. Average weather is that from the first survey to the last."""

    effects: list[Effects]  # of each rate that has a formula
    mean_degree_days: float | None
    develops: np.ndarray  # 1 for each stage whose survivors can both stay and move on

    @classmethod
    def of(cls, weather: Weather, cycle: LifeCycle, surveys: Surveys) -> Self:
        """The effects for these surveys. Those that they can't show are refused."""
        check_covered(weather, surveys, 0, surveys.steps[-1])
        days = weather.days.loc[_days(_edges(surveys, 0, surveys.steps[-1]))]
        develops, births = developing_stages(cycle), cycle._allowed[1]
        if not develops.any() and ("development" in weather.formulas or weather.base_temperature is not None):
            raise InputError(
                "No stage of this life cycle can both stay and move on, so the weather can't change its development. "
                "Use only --fecundity and --survival, with no --base-temperature."
            )
        if not births.any() and "fecundity" in weather.formulas:
            raise InputError("The life cycle has no births for the weather to act on. Use --development or --survival.")
        mean = None if weather.base_temperature is None else float(days[DEGREE_DAYS].mean())
        if mean == 0:
            raise InputError(
                f"{weather.name}: no day of the surveys is warmer than {weather.base_temperature:g}, so nothing could "
                "develop. Give a --base-temperature in the table's own unit."
            )
        effects = [Effects.of(Formula(text, option=f"--{rate}"), days, rate) for rate, text in weather.formulas.items()]
        return cls([each for each in effects if each.design], mean, develops.astype(float))

    def check_enough(self, surveys: Surveys) -> None:
        """Refuse to estimate coefficients from one gap between surveys, which has only average weather."""
        if self.effects and len(surveys.time) < 3:
            raise InputError("Two surveys can't show what the weather does. Fit more, or leave out --weather.")

    @property
    def scale(self) -> np.ndarray:
        """Each covariate's sd from day to day."""
        return np.concatenate([np.empty(0), *(each.scale for each in self.effects)])

    @property
    def acts_on(self) -> np.ndarray:
        """A row for each covariate, with a 1 for the one of `RATES` that it acts on."""
        return np.eye(len(RATES))[[RATES.index(each.rate) for each in self.effects for _ in each.scale]]

    def steps(self, weather: Weather, surveys: Surveys, first: int, count: int) -> WeatherSteps:
        """The mean weather of each of `count` steps, from step `first` on."""
        if count == 0:
            return WeatherSteps(np.empty((0, len(self.scale))), np.empty(0))
        check_covered(weather, surveys, first, count)
        edges = _edges(surveys, first, count)
        days = weather.days.loc[_days(edges)]
        warmth = days[DEGREE_DAYS] / self.mean_degree_days if self.mean_degree_days else np.ones(len(days))
        daily = np.column_stack([warmth, *(each.centred(days) for each in self.effects)])
        # A step may hold part of a day, so its mean comes from the running totals at its two ends.
        midnights = days.index[0] + np.arange(len(days) + 1)
        totals = np.column_stack([np.interp(edges, midnights, np.append(0, column.cumsum())) for column in daily.T])
        means = np.diff(totals, axis=0) / np.diff(edges)[:, None]
        return WeatherSteps(means[:, 1:], np.maximum(means[:, 0], 0))
