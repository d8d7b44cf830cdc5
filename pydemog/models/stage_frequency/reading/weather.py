"""A table of weather, with a row for each day, put on the surveys' own scale of time."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog._options import within
from pydemog.effects import Formula
from pydemog.errors import InputError
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.models.stage_frequency.reading.times import read_times
from pydemog.tables import Columns, Source, read_table
from pydemog.tables.names import quoted

RATES = ("development", "fecundity", "survival")  # what the weather can act on
DEGREE_DAYS = "degree_days"
_TIME = {
    "day": ["days", "doy", "day_of_year", "julian_day", "day_number", "time"],
    "date": [],
    "week": ["weeks"],
    "month": ["months"],
    "year": ["years"],
}
_TEMPERATURE = {
    "temperature": ["temp", "tmean", "tavg", "mean_temp", "mean_temperature"],
    "tmin": ["min_temp", "temp_min", "min_temperature"],
    "tmax": ["max_temp", "temp_max", "max_temperature"],
}
_MOST_UNNAMED = 3  # columns that may act on every rate without being asked for


@dataclass(frozen=True)
class Weather:
    """The days with complete weather, and the formula of each rate that it acts on."""

    name: str
    days: pd.DataFrame  # indexed by the surveys' time. It has degree_days if there is a base temperature.
    formulas: Mapping[str, str]
    base_temperature: float | None


def degree_days(low: np.ndarray, high: np.ndarray, base: float) -> np.ndarray:
    """The mean excess over `base` of a temperature that follows a sine wave between each day's low and high."""
    middle, swing = (high + low) / 2 - base, (high - low) / 2
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = np.arcsin(np.clip(-middle / swing, -1, 1))
    partly = (middle * (np.pi / 2 - crossing) + swing * np.cos(crossing)) / np.pi
    return np.where(swing > 0, partly, np.maximum(middle, 0))


def _times(columns: Columns, surveys: Surveys) -> np.ndarray:
    """Each row's time, counted as the surveys' times are."""
    name = columns.table.name
    if not any(map(columns.has, _TIME)):
        raise InputError(f'{name}: no column says when each row is. Name it "date" or "{surveys.time_unit}".')
    if columns.has("date") and surveys.origin and columns.has("day"):
        columns.release("day")
    times = read_times(columns)
    columns.check()
    if (times.origin is None) != (surveys.origin is None) or times.unit != surveys.time_unit:
        ours = "dates" if times.origin else f"{times.unit} numbers"
        theirs = "dates" if surveys.origin else f"{surveys.time_unit} numbers"
        raise InputError(
            f"{name} has {ours}, but the surveys have {theirs}. Give both dates, or both the same numbers."
        )
    if times.unit in ("week", "month") and columns.has("year"):
        columns.doubt(
            columns.header("year"),
            f"{times.unit}s were counted on from this table's first year, which must be the surveys' first year too. "
            f"To be sure, number the {times.unit}s straight through in both tables.",
        )
    time = times.values
    if times.origin and surveys.origin:
        time = time + (np.datetime64(times.origin) - np.datetime64(surveys.origin)) / np.timedelta64(1, "D")
    columns.problem(time % 1 != 0, times.role, f"{{value}} is not a whole {times.unit}. Give one row for each.")
    columns.problem(
        pd.Series(time).duplicated().to_numpy(),
        times.role,
        f"{{value}} has a row already. Give one for each {times.unit}. If they are for several sites, give the surveys "
        "that column too, and use --by.",
    )
    columns.check()
    return time.astype(int)


def _measurements(columns: Columns) -> list[str]:
    """The headers of the numeric columns that vary, and aren't times or ids."""
    clock = Columns(columns.table, _TIME)
    return [
        header
        for header in clock.unused
        if header in columns.unused
        and columns.looks_numeric(header)
        and columns.contents(header).varies
        and not columns.is_annotation(header)
    ]


def _degree_days(columns: Columns, base: float) -> np.ndarray:
    named = Columns(columns.table, _TEMPERATURE)
    headers = {role: named.header(role) for role in _TEMPERATURE if named.has(role)}
    if not headers and len(only := _measurements(columns)) == 1:
        headers = {"temperature": only[0]}
    for role, header in headers.items():
        columns.assign(role, header)
    if "tmin" in headers and "tmax" in headers:
        low, high = columns.numbers("tmin", missing=True), columns.numbers("tmax", missing=True)
        columns.problem(low > high, "tmin", "{value} is above the day's highest temperature. Correct one of them.")
    elif "temperature" in headers:
        low = high = columns.numbers("temperature", missing=True)
    else:
        raise InputError(
            f"{columns.table.name}: degree-days need a temperature, and the columns are "
            f'{quoted(columns.table.headers)}. Name one "temperature", or two "tmin" and "tmax".'
        )
    return degree_days(low, high, base)


def _every_column(columns: Columns, has_degree_days: bool, can_develop: bool) -> dict[str, str]:
    """The formulas where the user gave none: each column acts on each rate."""
    terms = [f"`{header}`" for header in _measurements(columns)]
    if len(terms) > _MOST_UNNAMED or not (terms or has_degree_days):
        raise InputError(
            f"{columns.table.name} has {len(terms)} columns of numbers that vary. Say which act on what, as in "
            "--development temperature --survival rain."
        )
    # Degree-days set the pace of development without a coefficient.
    with_warmth = " + ".join([DEGREE_DAYS] * has_degree_days + terms)
    return {"development": " + ".join(terms) * can_develop, "fecundity": with_warmth, "survival": with_warmth}


def read_weather(
    data: Source,
    surveys: Surveys,
    formulas: Mapping[str, str | None],
    base_temperature: float | None,
    can_develop: bool = True,
) -> tuple[Weather, list[str], list[str]]:
    """The weather, with notes and doubts. `formulas` has the user's own for any of `RATES`.

    `can_develop` says whether the life cycle has a stage whose pace the weather could change.
    """
    columns = Columns(read_table(data), _TIME)
    time, variables, notes = _times(columns, surveys), {}, []
    if base_temperature is not None:
        base_temperature = within("base_temperature", base_temperature, -100, 400)
        variables[DEGREE_DAYS] = _degree_days(columns, base_temperature)
    if all(text is None for text in formulas.values()):
        formulas = _every_column(columns, bool(variables), can_develop)
        notes.append("The weather may act on every rate. To choose, use --development, --fecundity and --survival.")
    chosen, supplied = {rate: text for rate, text in formulas.items() if text}, list(variables)
    for rate, text in chosen.items():
        formula = Formula(text, option=f"--{rate}")
        if formula.groupings:
            raise InputError(f"{formula.where}: the weather has no random effects. Use --process-noise for those.")
        variables |= dict(formula.read(columns, missing=True, skip=supplied).items())
    columns.check()
    if not variables:
        raise InputError("The weather acts on nothing. Name a column in --development, --fecundity or --survival.")
    days = pd.DataFrame(variables).set_axis(time).dropna().sort_index()
    return Weather(columns.table.name, days, chosen, base_temperature), columns.notes + notes, columns.warnings


def choose_weather(
    data: Source | None,
    surveys: Surveys,
    formulas: Mapping[str, str | None],
    base_temperature: float | None,
    can_develop: bool = True,
) -> tuple[Weather | None, list[str], list[str]]:
    """As `read_weather`, where the user may have given none."""
    if data is not None:
        return read_weather(data, surveys, formulas, base_temperature, can_develop)
    for option, value in {**formulas, "base-temperature": base_temperature}.items():
        if value is not None:
            raise InputError(f"--{option} needs the weather. Add --weather FILE, or leave it out.")
    return None, [], []
