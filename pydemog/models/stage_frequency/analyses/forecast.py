"""The forecast, and how it compares with the later surveys that `first` left out of the fit."""

import math
from numbers import Integral
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._seeds import stream
from pydemog.errors import InputError
from pydemog.fits.fit import thin
from pydemog.models.stage_frequency.analyses import dynamics
from pydemog.models.stage_frequency.analyses.posterior import abundance, rates_of, scalars
from pydemog.models.stage_frequency.assumptions.clumping import has_usable_sd, weights_given_sd
from pydemog.models.stage_frequency.assumptions.model import Model
from pydemog.models.stage_frequency.data import read_surveys
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.tables import limits

MOST_AHEAD = 1000  # steps
_MOST_VALUES = 200_000_000
_FALSE_ALARMS = 0.01  # for all the left-out surveys together
_DRAWS = 4000


def check_forecast(steps: object) -> None:
    """Refuse a horizon that isn't a number of steps."""
    if steps is not None and (isinstance(steps, bool) or not isinstance(steps, Integral) or int(steps) < 1):
        raise InputError(f"The forecast is for {steps!r} steps. Use a whole number, 1 or more.")
    limits.check_limit(cast(int, steps or 0), MOST_AHEAD, "steps of forecast", fix="Use fewer.")


def forecast_of(model: Model, posterior: xr.Dataset, steps: int | None, rng: np.random.Generator) -> xr.DataArray:
    """Each stage's density at every step from the last survey on."""
    check_forecast(steps)
    surveys, A = model.surveys, posterior["A"]
    ahead = np.arange((steps or min(math.ceil(surveys.steps[-1] / 3), 365)) + 1)
    last = abundance(model, posterior)[:, -1]
    limits.check_limit(last.size * len(ahead), _MOST_VALUES, "forecast values", fix="Use fewer steps or draws.")
    path = dynamics.project(rates_of(model, posterior), last, ahead, scalars(posterior), rng)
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
    return all_surveys.only(later & (ahead <= MOST_AHEAD) & ~np.isnan(all_surveys.total))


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
    path = dynamics.project(rates_of(model, few), abundance(model, few)[:, -1], ahead, values, rng)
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
