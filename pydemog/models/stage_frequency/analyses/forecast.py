"""The forecast, and how it compares with the later surveys that `first` left out of the fit."""

import math
from dataclasses import replace
from numbers import Integral
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._seeds import stream
from pydemog.errors import InputError, warn
from pydemog.fits.fit import thin
from pydemog.models.stage_frequency.analyses import dynamics
from pydemog.models.stage_frequency.analyses.posterior import abundance, rates_of, scalars
from pydemog.models.stage_frequency.assumptions.clumping import has_usable_sd, weights_given_sd
from pydemog.models.stage_frequency.assumptions.model import MOST_AHEAD, Model
from pydemog.models.stage_frequency.assumptions.weather import check_covered
from pydemog.models.stage_frequency.data import read_surveys
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.models.stage_frequency.reading.weather import read_weather
from pydemog.tables import Source, limits

_MOST_VALUES = 200_000_000
_FALSE_ALARMS = 0.01  # for all the left-out surveys together
_DRAWS = 4000


def check_forecast(steps: object) -> None:
    """Refuse a horizon that isn't a number of steps."""
    if steps is not None and (isinstance(steps, bool) or not isinstance(steps, Integral) or int(steps) < 1):
        raise InputError(f"The forecast is for {steps!r} steps. Use a whole number, 1 or more.")
    limits.check_limit(cast(int, steps or 0), MOST_AHEAD, "steps of forecast", fix="Use fewer.")


def _usual_horizon(model: Model) -> int:
    """A third of the surveyed period, or up to all of it where the weather is known."""
    surveyed = int(model.surveys.steps[-1])
    known = 0 if model.weather is None else len(model.weather_ahead().degree_days)
    return min(max(math.ceil(surveyed / 3), min(known, surveyed)), 365)


def under_weather(model: Model, data: Source, steps: int | None) -> tuple[Model, int]:
    """The model with other weather after its last survey, and the steps to forecast: by default, all that it covers."""
    if (old := model.weather) is None:
        raise InputError("This fit doesn't depend on the weather. Fit the surveys with weather=FILE first.")
    check_forecast(steps)
    surveys, last = model.surveys, model.surveys.steps[-1]
    new, _, doubts = read_weather(data, surveys, {"development": ""} | dict(old.formulas), old.base_temperature)
    for doubt in doubts:
        warn(doubt)
    if steps is None:
        end = new.days.index.max() + 1 if len(new.days) else 0
        steps = int(np.clip((end - surveys.time[0]) // surveys.step_length - last, 1, 365))
    check_covered(new, surveys, last, steps)
    # The surveyed period keeps its own weather, which defines the average.
    past = old.days[old.days.index < round(surveys.time[0] + last * surveys.step_length, 6)]
    days = pd.concat([past, new.days[new.days.index > past.index.max()]])
    return replace(model, weather=replace(new, days=days)), steps


def forecast_of(model: Model, posterior: xr.Dataset, steps: int | None, rng: np.random.Generator) -> xr.DataArray:
    """Each stage's density at every step from the last survey on."""
    check_forecast(steps)
    surveys, A = model.surveys, posterior["A"]
    ahead = np.arange((steps or _usual_horizon(model)) + 1)
    last = abundance(model, posterior)[:, -1]
    limits.check_limit(last.size * len(ahead), _MOST_VALUES, "forecast values", fix="Use fewer steps or draws.")
    path = dynamics.project(rates_of(model, posterior, ahead=True), last, ahead, scalars(posterior), rng)
    time = surveys.when(surveys.time[0] + (surveys.steps[-1] + ahead) * surveys.step_length)
    coords = {"chain": A["chain"], "draw": A["draw"], "time": time, "stage": posterior["stage"]}
    return xr.DataArray(path.reshape(*A.shape[:2], *path.shape[1:]), coords, list(coords), name="abundance")


def read_again(model: Model, data: pd.DataFrame) -> Surveys:
    """All the surveys of a fit saved in format 1, which kept the later ones only in its table of data."""
    fitted = model.surveys
    try:
        return read_surveys(
            data, classes=fitted.classes, first=len(fitted.time), step=fitted.step_length, counts=model.counts
        ).all_surveys
    except InputError:
        return fitted  # The fit must open, even if its table would be refused today.


def later_surveys(model: Model, all_surveys: Surveys) -> Surveys:
    """The surveys after the fitted ones that have a total, as far as a forecast can reach."""
    ahead = all_surveys.steps_since(model.surveys.time[0]) - model.surveys.steps[-1]
    later = all_surveys.time > model.surveys.time[-1]
    reach = MOST_AHEAD if model.weather is None else len(model.weather_ahead().degree_days)
    return all_surveys.only(later & (ahead <= reach) & ~np.isnan(all_surveys.total))


def _replicates(
    model: Model, survey: Surveys, expected: np.ndarray, values: dynamics.Values, rng: np.random.Generator
) -> np.ndarray:
    """The total on one unit that one later survey might have found, for each draw."""
    if model.clumped and has_usable_sd(survey)[0]:
        # The survey's own sd shows how precise its mean is, so the draws of k are weighted by it.
        k = values["clumping"]
        values = {**values, "clumping": rng.choice(k, len(k), p=weights_given_sd(survey, 0, k))}
    new = dynamics.observe(survey, expected, values, rng)
    if survey.measured:
        new.amount[(new.amount < model.surveys.limit) & (survey.amount == 0)] = 0  # below the limit of detection
    return new.density[:, 0]


def forecast_table(model: Model, posterior: xr.Dataset, later: Surveys, seed: int) -> pd.DataFrame:
    """Each later survey's total on one unit, its forecast, and the limits that allow for sampling error too."""
    # The stream depends on the draws alone, so that the check and the report have the same table.
    rng, few = stream(seed, "left out", posterior["lambda"][0, :10]), thin(posterior, _DRAWS)
    # A short run's draws are used several times, since the limits lie far out in the tails.
    repeats = math.ceil(_DRAWS / few["lambda"].size)
    few = few.isel(draw=np.tile(np.arange(few.sizes["draw"]), repeats))
    ahead = later.steps_since(model.surveys.time[0]) - model.surveys.steps[-1]
    values = scalars(few)
    path = dynamics.project(rates_of(model, few, ahead=True), abundance(model, few)[:, -1], ahead, values, rng)
    # Over a long gap, a forecast can overflow or vanish.
    expected = np.clip(np.nan_to_num(path, nan=np.inf), 1e-100, 1e100) @ model.cycle._seen.T
    found = np.column_stack(
        [_replicates(model, later.only([i]), expected[:, [i]], values, rng) for i in range(len(ahead))]
    )
    tail = _FALSE_ALARMS / (2 * len(ahead))
    table = pd.DataFrame(
        {
            "steps_ahead": ahead,
            "observed": later.density,
            "forecast": np.median(expected[..., -1], axis=0),
            "lower": np.quantile(found, tail, axis=0, method="lower"),
            "upper": np.quantile(found, 1 - tail, axis=0, method="higher"),
        },
        pd.Index([later.name(survey) for survey in range(len(ahead))], name="survey"),
    )
    return table.assign(ok=table["observed"].between(table["lower"], table["upper"]))
