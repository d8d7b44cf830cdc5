"""Validated surveys, whatever the layout of the table that they came from."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

DAYS = {"day": 1.0, "week": 7.0, "month": 365.25 / 12, "year": 365.25}


@dataclass(frozen=True)
class Surveys:
    """One row per survey, in order of time. NaN marks what wasn't observed.

    In replicated surveys, `amount` and `staged` have a first axis of draws, as do the totals and structure.
    """

    classes: list[str]
    time_unit: str  # "day", "week", "month" or "year"
    origin: str | None  # the date of time 0, where the table had dates
    time: np.ndarray
    step_length: float
    units: np.ndarray
    measured: bool  # whether `amount` holds densities per unit, or counts over all units
    amount: np.ndarray  # a column for each class, then their total
    mean: np.ndarray  # of the total on one unit, where the table gave it
    sd: np.ndarray  # of the total, between units
    staged: np.ndarray  # the stage samples, with a column for each class
    tallies: np.ndarray  # rows of (survey, total on one unit, how many units had it), if counted unit by unit

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> Self:
        """The surveys from the JSON form in which a fit keeps them."""
        arrays: dict[str, Any] = {f.name: np.array(plain[f.name], float) for f in fields(cls) if f.type is np.ndarray}
        return cls(**plain | arrays | {"tallies": arrays["tallies"].reshape(-1, 3)})

    @classmethod
    def planned(cls, days: np.ndarray) -> Self:
        """Surveys on these days that have observed nothing yet."""
        none = dict.fromkeys(["units", "amount", "mean", "sd", "staged", "tallies"], np.empty(0))
        return cls([], "day", None, days, 1.0, measured=False, **none)

    def first(self, count: int) -> Self:
        """The earliest surveys."""
        return replace(self.only(slice(count)), tallies=self.tallies[self.tallies[:, 0] < count])

    def only(self, chosen: np.ndarray | list[int] | slice) -> Self:
        """Some of the surveys, without their counts on single units."""
        cut = {name: getattr(self, name)[chosen] for name in ("time", "units", "amount", "mean", "sd", "staged")}
        return replace(self, **cut, tallies=self.tallies[:0])

    def steps_since(self, start: float) -> np.ndarray:
        """The number of whole time steps from `start` to each survey."""
        return np.floor((self.time - start) / self.step_length + 0.5).astype(int)

    @property
    def steps(self) -> np.ndarray:
        """The time step of each survey, from 0."""
        return self.steps_since(self.time[0])

    @property
    def observations(self) -> tuple[np.ndarray, ...]:
        """The numbers that tell these surveys from any others."""
        return self.steps, self.units, self.amount, self.staged

    @property
    def step_name(self) -> str:
        """The time step in words, as in "day" or "7 days"."""
        named = [word for word, days in DAYS.items() if np.isclose(days, self.step_length * DAYS[self.time_unit])]
        return named[0] if named else f"{self.step_length:g} {self.time_unit}s"

    @property
    def one_step(self) -> str:
        """The time step as a length of time, as in "one day" or "7 days"."""
        return self.step_name if " " in self.step_name else f"one {self.step_name}"

    def when(self, time: np.ndarray) -> np.ndarray:
        """Times as the table gave them: numbers, or dates."""
        if self.origin is None:
            return time
        return np.datetime64(self.origin, "s") + np.round(time * 86_400).astype("timedelta64[s]")

    def name(self, survey: int) -> str:
        """One survey's time in a sentence."""
        return self.name_of(self.time[survey])

    def name_of(self, time: float) -> str:
        """Any time in a sentence."""
        return str(np.datetime64(self.origin) + int(np.floor(time))) if self.origin else f"{self.time_unit} {time:.12g}"

    @property
    def labels(self) -> list[str]:
        """Each survey's day number or date."""
        if self.origin is None:
            return [f"{time:.12g}" for time in self.time]
        return [str(np.datetime64(self.origin) + int(time)) for time in self.time]

    @property
    def total(self) -> np.ndarray:
        """Each survey's total count or density, where every class is in it."""
        return np.where(np.isnan(self.amount[..., -1]), self.amount[..., :-1].sum(axis=-1), self.amount[..., -1])

    @property
    def density(self) -> np.ndarray:
        """The total on one unit."""
        return self.total if self.measured else self.total / self.units

    @property
    def structure(self) -> np.ndarray:
        """The amount of each class, from the stage sample or else from direct counts."""
        return np.where(np.isnan(self.staged), self.amount[..., :-1], self.staged)

    @property
    def shares(self) -> np.ndarray:
        """Each class's share of the structure. NaN where a survey found nothing, or missed a class."""
        with np.errstate(invalid="ignore"):
            return self.structure / self.structure.sum(axis=-1, keepdims=True)

    @property
    def limit(self) -> float:
        """The density below which a measurement is taken to read 0: half the least one recorded."""
        return float(self.amount[self.amount > 0].min() / 2)

    @property
    def log_density(self) -> np.ndarray:
        """A rough log of `density` that is finite at 0, and counts the classes that weren't missed."""
        total = np.where(np.isnan(self.amount).all(axis=1), np.nan, np.nansum(self.amount, axis=1))
        return np.log(np.maximum(total, self.limit) if self.measured else np.maximum(total, 0.5) / self.units)

    @property
    def clumping_estimates(self) -> np.ndarray:
        """Moment estimates of k, from the surveys whose variance exceeds their mean."""
        mean, variance = np.where(np.isnan(self.mean), self.density, self.mean), self.sd**2
        usable = (variance > mean) & (mean > 0)
        return mean[usable] ** 2 / (variance - mean)[usable]
