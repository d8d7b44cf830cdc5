"""The time of each row: from dates, from numbers of days, or from a date that is split over columns."""

from dataclasses import dataclass

import numpy as np

from pydemog.errors import InputError
from pydemog.models.stage_frequency.reading.time_columns import TIME_UNITS, choose_time, month_numbers
from pydemog.tables import Columns
from pydemog.tables.hints import hinted
from pydemog.tables.names import fill_option, key, listing, quoted
from pydemog.tables.numeric_dates import build_dates, full_years, packed_dates

_SOME_YEAR = 2001  # for dates that have none
# The fewest and the most of each unit of time that there are in a month and in a year.
_PER_MONTH = {"day": (28, 31)}
_PER_YEAR = {"day": (365, 366), "week": (52, 53), "month": (12, 12)}


@dataclass(frozen=True)
class Times:
    """When each row of the table was surveyed."""

    role: str  # of the column to blame for a wrong time
    unit: str  # "day", "week", "month" or "year"
    origin: str | None  # the date of time 0, where the table had dates
    values: np.ndarray


def read_times(columns: Columns) -> Times:
    """Read the time. Columns of time that it doesn't need lose their roles."""
    role = choose_time(columns)
    times, used = _one_column(columns, role), [role]
    if times.origin is None and times.unit != "year":
        wider = ["year", "month"] if times.unit == "day" else ["year"]
        parts = {part: _part(columns, part) for part in wider if part != role and columns.has(part)}
        if (joined := _join(columns, times, parts)) is not None:
            times, used = joined, [role, *parts]
    for unused in {"date", *TIME_UNITS} - set(used):
        columns.release(unused)
    return times


def _from_dates(role: str, dates: np.ndarray) -> Times:
    origin = dates[np.argsort(dates)[0]]
    return Times(role, "day", str(origin), (dates - origin) / np.timedelta64(1, "D"))


def _part(columns: Columns, role: str) -> np.ndarray:
    """Each row's year or month as a number, or NaN."""
    column = columns.contents(columns.header(role))
    named = month_numbers(column) if role == "month" else None
    return column.numbers if named is None else named


def _one_column(columns: Columns, role: str) -> Times:
    column = columns.contents(columns.header(role))
    if role == "month" and (months := month_numbers(column)) is not None:
        return Times(role, "month", None, months)
    if not columns.looks_numeric(column.header):
        return _from_dates(role, columns.dates(role))
    numbers = columns.numbers(role)
    if (packed := _unpack(columns, role, numbers)) is not None:
        return packed
    unit = next((unit for unit in TIME_UNITS if hinted(column.header, unit)), role if role in TIME_UNITS else "day")
    if unit == "day" and not hinted(column.header, "day") and 1850 <= column.known.min() <= column.known.max() <= 2100:
        columns.note(column.header, "the numbers were read as years.")
        unit = "year"
    elif role == "date" and column.known.min() >= 10_000:
        columns.note(column.header, "the numbers were read as days, as a spreadsheet's serial numbers are.")
        numbers = np.floor(numbers)  # The fraction is the time of day.
    elif role == "date" and columns.guessed(role) and _may_be_month_and_day(column.known):
        columns.doubt(
            column.header,
            f"{column.known[0]:g} and the rest were taken as day numbers, but look like months and days. Write each "
            f"date with its year, or confirm them with {fill_option('--column day={}', column.header)}.",
        )
    return Times(role, unit, None, numbers)


def _may_be_month_and_day(numbers: np.ndarray) -> bool:
    """Whether numbers such as 527 and 603 could be 27 May and 3 June, which are not 76 days apart."""
    front, back, year = numbers // 100, numbers % 100, np.full(len(numbers), 2000)
    valid = any(not np.isnat(build_dates(year, *parts)).any() for parts in ((front, back), (back, front)))
    return valid and np.ptp(front) > 0


def _unpack(columns: Columns, role: str, numbers: np.ndarray) -> Times | None:
    """Numbers such as 210527 as dates; None if they make more sense as numbers of days."""
    header, readings = columns.header(role), packed_dates(numbers)
    if columns.table._date_order in readings:
        readings = {columns.table._date_order: readings[columns.table._date_order]}
    elif readings:
        readings = _likeliest(readings, numbers)
        if numbers.max() < 100_000:
            # A spreadsheet's serial numbers can be dates by chance, but those dates lie far apart.
            readings = {
                order: dates for order, dates in readings.items() if np.ptp(dates).astype(int) < np.ptp(numbers)
            }
    if not readings:
        six_digits = ((numbers >= 100_000) & (numbers < 1_000_000)).all()
        if (six_digits and role == "date") or (numbers > 10_000_000).all():
            wrong = [number for number in np.unique(numbers) if "ymd" not in packed_dates(np.array([number]))]
            columns.problem(np.isin(numbers, wrong), role, "{value} is not a date. Write it as in 1980-06-25.")
        return None
    if len({dates.tobytes() for dates in readings.values()}) > 1:
        options = listing([f"--date-order {order}" for order in readings if len(order) == 3], "or")
        raise InputError(
            f"{columns.table.place(0, header)}: {numbers[0]:.0f} could be "
            f"{listing([str(dates[0]) for dates in readings.values()], 'or')}. "
            f"Write the dates as in 1980-06-25, or use {options}."
        )
    order, dates = next(iter(readings.items()))
    if order == "ym":
        return _in_months(columns, role, numbers // 100, numbers % 100)
    if numbers[0] < 1e7 or order != "ymd":
        columns.note(header, f"{numbers[0]:.0f} was read as {dates[0]}, and the other dates likewise.")
    return _from_dates(role, dates)


def _likeliest(readings: dict[str, np.ndarray], numbers: np.ndarray) -> dict[str, np.ndarray]:
    """The readings that put the rows in order of time and the surveys at most about a year apart, or else do either."""
    first_rows = np.sort(np.unique(numbers, return_index=True)[1])
    gaps = {order: np.diff(dates[first_rows]).astype(int) for order, dates in readings.items()}
    in_order = {order for order in readings if (gaps[order] > 0).all() or (gaps[order] < 0).all()}
    close = {order for order, dates in readings.items() if np.ptp(dates).astype(int) <= 400 * len(gaps[order])}
    return {order: dates for order, dates in readings.items() if order in ((in_order & close) or close or in_order)}


def _in_months(columns: Columns, role: str, year: np.ndarray, month: np.ndarray) -> Times:
    columns.note(columns.header(role), f"months were counted from January {year.min():.0f}, which is month 1.")
    return Times(role, "month", None, 12 * (year - year.min()) + month)


def _runs_on(time: np.ndarray, period: np.ndarray, fewest: int, most: int) -> bool:
    """Whether `time` could be counted straight through the months or years of `period`, and not start again in each."""
    pairs = np.unique(np.column_stack([time, period]), axis=0)[:500]
    elapsed, periods = (np.subtract.outer(values, values)[np.tril_indices(len(pairs), -1)] for values in pairs.T)
    return bool(((periods >= 0) & (elapsed > (periods - 1) * fewest) & (elapsed < (periods + 1) * most)).all())


def _join(columns: Columns, times: Times, parts: dict[str, np.ndarray]) -> Times | None:
    """The times, where they start again in each month or year; None where they need neither."""
    time, unit = times.values, times.unit
    varying = {role: values for role, values in parts.items() if len(np.unique(values[~np.isnan(values)])) > 1}
    if not varying or np.isnan(time).any() or time.min() < 1 or time.max() > _PER_YEAR[unit][1]:
        return None
    header = columns.header(times.role)
    by_month = "month" in parts and time.max() <= 31 and key(header) not in ("doy", "dayofyear", "julianday")
    if not by_month:
        parts.pop("month", None)
        if "year" not in varying:
            return None
    for role, values in parts.items():
        columns.problem(np.isnan(values) | (values % 1 != 0), role, f"{{value}} is not a {role}. Every row needs one.")
    columns.check()
    year = parts.get("year", np.full(len(time), _SOME_YEAR))
    period, lengths = (12 * year + parts["month"], _PER_MONTH) if by_month else (year, _PER_YEAR)
    others = [columns.header(role) for role in parts if role in varying]
    if _runs_on(time, period, *lengths[unit]) and all(map(columns.guessed, parts)) and not hinted(header, "year"):
        if time.min() == 1 and not by_month:
            return None
        if key(header) not in ("doy", "julianday"):
            confirm = " ".join(fill_option(f"--column {role}={{}}", columns.header(role)) for role in varying)
            ignore = " ".join(fill_option("--ignore {}", other) for other in others)
            columns.doubt(
                header,
                f"this was taken to start again with each {quoted(others[-1:])}, but could run on through the study. "
                f"If it starts again, use {confirm}. If it runs on, use {ignore}.",
            )
    if unit == "month":
        return _in_months(columns, times.role, year, time)
    if unit == "week":
        return _in_weeks(columns, times.role, year, time)
    dates = build_dates(full_years(year), parts.get("month"), time)
    columns.problem(np.isnat(dates), times.role, f"{{value}} makes no date with {quoted(others)}. Correct one of them.")
    columns.check()
    columns.note(header, f"dates were built from {quoted([*map(columns.header, parts), header])}.")
    dated = _from_dates(times.role, dates)
    if "year" in parts and year.min() > 100:
        return dated
    return Times(times.role, "day", None, dated.values)  # The calendar year isn't known, so neither are the dates.


def _in_weeks(columns: Columns, role: str, year: np.ndarray, week: np.ndarray) -> Times:
    # The first week of a year is the one with 4 January in it. Day 0 of NumPy's calendar is a Thursday.
    fourth = build_dates(full_years(year), None, np.full(len(year), 4)).astype(int)
    first_week = (fourth + 3) // 7
    columns.note(columns.header(role), f"weeks were counted on from the first week of {year.min():.0f}.")
    return Times(role, "week", None, first_week - first_week.min() + week)
