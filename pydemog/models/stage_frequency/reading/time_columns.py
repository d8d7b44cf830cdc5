"""Which columns say when a survey was made, where a table has several that might."""

import numpy as np

from pydemog.tables import Columns
from pydemog.tables.contents import Contents
from pydemog.tables.dates import month_number, read_date
from pydemog.tables.hints import hinted
from pydemog.tables.names import fill_option, key, quote, words_in
from pydemog.tables.numeric_dates import build_dates, packed_dates

TIME_UNITS = ("day", "week", "month", "year")


def choose_time(columns: Columns) -> str:
    """The role that holds the finest time: "date", or one of `TIME_UNITS`. Coarser ones may go with it."""
    _find_unnamed(columns)
    if columns.has("date") and columns.has("day"):
        columns.release("day" if _date_beats_day(columns) else "date")
    if _is_time_of_day(columns):
        columns.release("day")
    found = [role for role in ("date", *TIME_UNITS) if columns.has(role)]
    if not found:
        columns.require("day")
    named = [role for role in found if role in ("date", "day", "week") and not columns.guessed(role)]
    # Annual surveys on 1 June have a day and a month, which don't change.
    return (named or [role for role in found if _column(columns, role).varies] or found)[0]


def month_numbers(column: Contents) -> np.ndarray | None:
    """The number of each row's month, if the column names months in words."""
    months = [month_number(text) if len(text) > 2 else None for text in column.cells.text]
    return None if None in months else np.array(months, dtype=float)[column.cells.codes]


def _column(columns: Columns, role: str) -> Contents:
    return columns.contents(columns.header(role))


def _find_unnamed(columns: Columns) -> None:
    """Give the roles of time to columns whose headers aren't the usual ones, by what they hold."""

    def adopt(role: str, candidates: list[Contents]) -> None:
        if not columns.has(role) and len(candidates) == 1:
            columns.assign(role, candidates[0].header)

    def unused() -> list[Contents]:
        return [columns.contents(header) for header in columns.unused if not columns.is_annotation(header)]

    # A "Tag" beside a week or a date is more likely a label than a German day.
    for unit in TIME_UNITS[1:] if columns.has("week") or columns.has("date") else TIME_UNITS:
        adopt(unit, [c for c in unused() if len(words_in(c.header)) == 1 and hinted(c.header, unit) and c.whole])
    adopt("year", [c for c in unused() if c.is_years and np.ptp(c.known) <= len(c.values) + 2])
    adopt("month", [c for c in unused() if month_numbers(c) is not None])
    adopt("month", [c for c in unused() if _is_month_of_date(columns, c)])
    # A date is wanted only if it tells more surveys apart than the week, month or year does.
    coarse = max([len(_column(columns, unit).values) for unit in TIME_UNITS[1:] if columns.has(unit)], default=1)
    adopt("date", [c for c in unused() if c.is_dates and len(c.values) > coarse and c.cells.filled.mean() > 0.9])


def _is_month_of_date(columns: Columns, month: Contents) -> bool:
    """Whether a column beside the day makes, with the year, dates that rise with the rows where the day doesn't."""
    if not (columns.has("day") and columns.has("year") and month.whole):
        return False
    day, year, headers = _column(columns, "day"), _column(columns, "year"), columns.table.headers
    beside = abs(headers.index(month.header) - headers.index(day.header)) == 1
    if not beside or np.isnan(year.numbers + month.numbers + day.numbers).any() or (np.diff(day.numbers) >= 0).all():
        return False
    if month.known[0] == 1:
        return False  # Sites 1 and 2 would pass for January and February.
    gaps = np.diff(build_dates(year.numbers, month.numbers, day.numbers)) / np.timedelta64(1, "D")
    return bool((gaps >= 0).all() and np.median(gaps) <= 45)


def _is_time_of_day(columns: Columns) -> bool:
    """Whether a column called "time" goes up and down beside a week, month or year that tells the surveys apart."""
    if not columns.guessed("day") or key(columns.header("day")) != "time":
        return False
    time = _column(columns, "day")
    others = [_column(columns, unit) for unit in TIME_UNITS[1:] if columns.has(unit)]
    others = [other for other in others if other.varies]
    if not others or time.is_dates:
        return False
    in_order = time.numbers[np.lexsort([other.numbers for other in others])]
    return not time.numeric or bool(time.known.max() <= 24 and (np.diff(in_order) < 0).any())


def _possible_dates(column: Contents) -> list[np.ndarray]:
    """The column as dates, under each reading that suits most of its cells."""
    if column.numeric:
        serial = [column.numbers.astype("datetime64[D]")] if column.known.min() >= 10_000 else []
        return [*packed_dates(column.numbers).values(), *serial]
    readings = [read_date(text) for text in column.cells.text]
    found = [np.array([getattr(r, order) for r in readings], "datetime64[D]") for order in ("dmy", "mdy", "ymd")]
    return [dates[column.cells.codes] for dates in found if np.isnat(dates).mean() < 0.5]


def _share_of_equal_gaps(dates: np.ndarray, days: np.ndarray) -> float:
    """How often the days between two surveys are the same by their dates and by their day numbers."""
    pairs = np.column_stack([(dates - np.datetime64(0, "D")) / np.timedelta64(1, "D"), days])
    gaps = np.diff(np.unique(pairs[~np.isnan(pairs).any(axis=1)], axis=0), axis=0)
    return float(np.mean(np.abs(gaps[:, 0] - gaps[:, 1]) < 1)) if len(gaps) else 0.0


def _is_part_of(dates: np.ndarray, days: np.ndarray) -> bool:
    """Whether the numbers are the dates' days of the month, or of the year."""
    since = [(dates - dates.astype(f"datetime64[{period}]")) / np.timedelta64(1, "D") for period in "MY"]
    return any((each + 1 == days).all() for each in since)


def _date_beats_day(columns: Columns) -> bool:
    """Whether to use the date, in a table that has a day or a time as well."""
    if not (columns.guessed("day") and columns.guessed("date")):
        return columns.guessed("day")
    date, day = _column(columns, "date"), _column(columns, "day")
    if not date.varies or not day.numeric:
        return date.varies and not day.is_dates
    is_hour = key(day.header) == "time"
    readings = _possible_dates(date)
    if not readings:
        return is_hour and bool(day.known.max() <= 24) and bool((np.diff(day.known) <= 0).any())
    agreement = max(_share_of_equal_gaps(dates, day.numbers) for dates in readings)
    if agreement == 1:
        return False
    if any(_is_part_of(dates, day.numbers) for dates in readings) or (is_hour and agreement < 0.5):
        return True
    use_date = agreement < 0.5 and hinted(date.header, "time")
    used, other = (date, day) if use_date else (day, date)
    columns.doubt(
        used.header,
        f"this was used for the time, but {quote(other.header)} puts the surveys at other intervals. Correct one, or "
        f"choose with {fill_option('--column date={}', date.header)} or {fill_option('--column day={}', day.header)}.",
    )
    return use_date
