"""The forecast beside the later surveys that `first` left out of the fit."""

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError
from pydemog.fits.fit import thin
from pydemog.models.stage_frequency import dynamics
from pydemog.models.stage_frequency.clumping import has_usable_sd, weights_given_sd
from pydemog.models.stage_frequency.data import read_surveys
from pydemog.models.stage_frequency.model import Model
from pydemog.models.stage_frequency.posterior import MOST_AHEAD, abundance, flat, scalars
from pydemog.models.stage_frequency.surveys import Surveys
from pydemog.trust.checks import Check

_FALSE_ALARMS = 0.01  # for all the left-out surveys together
_DRAWS = 4000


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
    rng, few = np.random.default_rng(seed), thin(posterior, _DRAWS)
    # A short run's draws are used several times, since the limits lie far out in the tails.
    repeats = -(-_DRAWS // few["lambda"].size)
    few = few.isel(draw=np.tile(np.arange(few.sizes["draw"]), repeats))
    ahead = later.steps_since(model.surveys.time[0]) - model.surveys.steps[-1]
    values = scalars(few)
    path = dynamics.project(flat(few["A"]), abundance(model, few)[:, -1], ahead, values, rng)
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


def forecast_check(table: pd.DataFrame, fitted: int) -> Check:
    """The first survey that contradicts the forecast, or else the last. `fitted` surveys came before them."""
    row = table.iloc[-1] if table["ok"].all() else table[~table["ok"]].iloc[0]
    return Check(
        f"total on one unit, {row.name}, which --first left out",
        row["observed"],
        row["lower"],
        row["upper"],
        failure="the surveys that --first left out contradict the forecast",
        advice=(
            f"The rates changed after the first {fitted} surveys, so don't use the forecast. "
            f"This casts no doubt on λ or the rates as a description of those {fitted}."
        ),
        undermines=("forecast",),
    )
