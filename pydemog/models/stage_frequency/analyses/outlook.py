"""The chance that a forecast passes a threshold, and the weather that the forecast assumes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._options import positive
from pydemog._words import chance, estimate, figure
from pydemog.fits.fit import flat
from pydemog.models.stage_frequency.assumptions.crowding import chosen_stages
from pydemog.models.stage_frequency.assumptions.model import Model
from pydemog.report.content import Headline
from pydemog.tables import limits

_CHANGES = {"development": "the pace of development", "fecundity": "births", "survival": "the odds of survival"}


def check_threshold(threshold: object) -> None:
    """Refuse a threshold that isn't a density."""
    positive("threshold", threshold, limits.MAX_COUNT)


def threshold_table(model: Model, ahead: xr.DataArray, threshold: float, stages: Sequence[str] | None) -> pd.DataFrame:
    """For each time of a forecast, the chance that the density has reached the threshold, and that it is there."""
    check_threshold(threshold)
    counted = model.cycle._seen[-1] if stages is None else chosen_stages(model.cycle, stages, "stages")
    above = ~(flat(ahead)[..., counted > 0].sum(axis=-1) < threshold)  # An overflow is above it.
    chances = {
        "chance_by_then": np.logical_or.accumulate(above, axis=1).mean(axis=0),
        "chance_then": above.mean(axis=0),
    }
    return pd.DataFrame(chances, ahead.indexes["time"])


def threshold_finding(model: Model, table: pd.DataFrame, threshold: float) -> Headline:
    """When the total is likely to pass the threshold."""
    surveys, passed = model.surveys, table["chance_by_then"].to_numpy()

    def when(step: int) -> str:
        return surveys.name_of(surveys.time[0] + (surveys.steps[-1] + step) * surveys.step_length)

    end = when(len(passed) - 1)
    text = f"The chance that the total reaches {threshold:g} on one unit by {end} is {chance(passed[-1])}."
    if passed[0] >= 0.5:
        text += f" The chance that it was there already at the last survey is {chance(passed[0])}."
    elif passed[-1] >= 0.5:
        possibly, probably = (when(int((passed >= level).argmax())) for level in (0.1, 0.5))
        text += f" It passes 10% by {possibly}, and 50% by {probably}."
    return Headline(text, about=("lambda", "forecast"))


def weather_findings(model: Model, posterior: xr.Dataset) -> list[Headline]:
    """What each covariate does, and the degree-days that each stage takes."""
    if model.weather is None or (term := model.weather_effects) is None:
        return []
    lines = []
    if "stage_degree_days" in posterior:
        needs = posterior["stage_degree_days"]
        each = [f"{estimate(needs.sel(developing=s), median=True)} as {s}" for s in needs["developing"].values]
        base = model.weather.base_temperature
        text = f"In average weather, the degree-days above {base:g} spent in each stage are {'; '.join(each)}."
        lines.append(Headline(text, about=("A",)))
    for effects in term.effects:
        draws = posterior[effects.coefficient]
        for name, scale, column in zip(draws[effects.term].values, effects.scale, flat(draws).T, strict=True):
            text = (
                f"A rise of {figure(scale, 2)} in {name} multiplies {_CHANGES[effects.rate]} by "
                f"{estimate(np.exp(scale * column))}."
            )
            lines.append(Headline(text, about=(effects.coefficient,)))
    return lines


def assumed_weather(model: Model, steps: int) -> list[str]:
    """Which weather a forecast of `steps` assumes, and whether the surveys saw any like it."""
    if model.weather is None or (term := model.weather_effects) is None:
        return []
    surveys, ahead = model.surveys, model.weather_ahead()
    known = min(len(ahead.degree_days), steps)
    text = f"The forecast takes the weather in {model.weather.name} as certain."
    if known < steps:
        start = surveys.name_of(surveys.time[0] + (surveys.steps[-1] + known) * surveys.step_length)
        text = (
            f"There is no weather in {model.weather.name} from {start}, so from there the forecast assumes the "
            "surveys' average weather, and its intervals leave out how weather varies. Add rows for your own."
        )
    past, future = model.weather_surveyed.covariates, ahead.covariates[:known]
    if ((future > past.max(axis=0) + term.scale) | (future < past.min(axis=0) - term.scale)).any():
        text += " Some of that weather is well beyond any during the surveys, so its effect is an extrapolation."
    return [text]
