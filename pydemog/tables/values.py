"""A column's distinct values as numbers or dates, by the conventions that its file shows."""

import datetime as dt
import re
from dataclasses import dataclass, field

import numpy as np

from pydemog.tables.cells import Cells
from pydemog.tables.dates import UNSURE, orders_shown, read_date
from pydemog.tables.names import quote
from pydemog.tables.numerals import is_number, reads_two_ways

_MARK_NAMES = {".": "point", ",": "comma"}
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_DATE_LIKE = re.compile(r"[A-Za-z,. ]*[0-9]{1,2} ?[/.\-–] ?[0-9]{1,2} ?[/.\-–] ?[0-9]{2}")


@dataclass(frozen=True)
class Clues:
    """What a whole column shows of its conventions. Parts of a table keep the clues of the whole.

    Attributes
    ----------
    points, commas
        How many cells are numbers only with a decimal point, and only with a decimal comma.
    bare
        Whether any number is written with no mark at all.
    """

    points: int
    commas: int
    bare: bool
    numeric: bool
    date_orders: frozenset[str]

    @classmethod
    def of(cls, cells: Cells) -> "Clues":
        """Gather the clues of a column."""
        point, comma = (~np.isnan(reading) for reading in cells.readings)
        words = cells.text[~cells.numeric]
        return cls(
            points=int((point & ~comma)[cells.codes].sum()),
            commas=int((comma & ~point)[cells.codes].sum()),
            bare=any(text.isdigit() for text in cells.text),
            numeric=cells.mostly_numbers,
            date_orders=orders_shown(cells.text) if any(map(_DATE_LIKE.match, words)) else frozenset(),
        )

    @property
    def decimal(self) -> str | None:
        """The decimal mark that most of the telling cells use."""
        if not self.points and not self.commas:
            return None
        return "." if self.points >= self.commas else ","


@dataclass
class Parsed:
    """A value for each distinct text, the reason for each that has none, and notes on the reading."""

    values: np.ndarray
    reasons: dict[int, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def show(text: str) -> str:
    """A cell's value in a message: bare if it is a number, otherwise in quotes."""
    if not text:
        return "an empty cell"
    return text if len(text) < 30 and is_number(text) else quote(text)


def two_way_values(cells: Cells) -> np.ndarray:
    """The indices of the distinct values that are different numbers under the two decimal marks."""
    point, comma = cells.readings
    return np.flatnonzero((point < comma) | (point > comma))


def customary_decimal(cells: Cells, clues: Clues, delimiter: str | None, whole: bool) -> str | None:
    """The decimal mark of a column of values like 1,234 when no other cell shows it; None if it is open."""
    doubtful = two_way_values(cells)
    point, comma = (reading[doubtful] for reading in cells.readings)
    if not all(map(reads_two_ways, cells.text[doubtful])):
        return None
    dotted, with_commas = (point < comma).all(), (point > comma).all()
    if delimiter in (",", None) and (dotted or (whole and with_commas)):
        return "."
    if whole:
        fits = [mark for mark, values in ((".", point), (",", comma)) if (values % 1 == 0).all()]
        return fits[0] if len(fits) == 1 else None
    if clues.bare:
        return None
    if delimiter == ";":
        return "," if with_commas else None
    return "." if dotted else None


def parse_numbers(cells: Cells, decimal: str | None) -> Parsed:
    """Read numbers with a decimal mark; with None, refuse those that depend on it."""
    point, comma = cells.readings
    parsed = Parsed((comma if decimal == "," else point).copy())
    doubtful = two_way_values(cells)
    if decimal is None:
        parsed.values[doubtful] = np.nan
        for i in doubtful:
            parsed.reasons[i] = (
                f"{cells.text[i]} could be {point[i]:g} or {comma[i]:g}. "
                "Say which mark is the decimal one with --decimal . or --decimal ,"
            )
        return parsed
    for i in np.flatnonzero(np.isnan(parsed.values) & cells.numeric).tolist():
        parsed.reasons[i] = (
            f"{cells.text[i]} is not a number with a decimal {_MARK_NAMES[decimal]}, as the others are read. "
            "Write them all alike, or see --decimal."
        )
    grouped = [i for i in doubtful if abs(parsed.values[i]) >= 1000]
    if grouped:
        i = min(grouped, key=lambda i: cells.text[i])
        parsed.notes.append(f"{cells.text[i]} was read as {parsed.values[i]:.0f}. See --decimal.")
    return parsed


def parse_dates(cells: Cells, orders: frozenset[str]) -> Parsed:
    """Read dates, given the orders of day and month that the user or the file has named."""
    parsed = Parsed(np.full(len(cells.text), np.datetime64("NaT", "D")))
    order = next(iter(orders)) if len(orders) == 1 else None
    remarks: dict[str, tuple[str, dt.date]] = {}
    for i in np.flatnonzero(~cells.missing).tolist():
        text = cells.text[i]
        reading = read_date(text)
        date = reading.mdy if order == "mdy" else reading.ymd if order == "ymd" else reading.dmy
        if re.fullmatch(r"[1-6][0-9]{4}(\.[0-9]+)?", text):
            reason = (
                f"{text} is not a date, but may be a spreadsheet's serial number for one. "
                "Format the column as dates and save the file again."
            )
        elif not (date or reading.dmy or reading.mdy):
            reason = f"{show(text)} is not a date. Write it with its year, as in 1980-06-25."
        elif order == UNSURE:
            reason = f"{quote(text)} may have its year first. Say which with --date-order dmy, mdy or ymd."
        elif order is None and reading.dmy != reading.mdy:
            reason = _open_order(text, reading.dmy, reading.mdy, mixed=bool(orders))
        elif date is None:
            reason = f"{quote(text)} is not a date with the {_ORDER_NAMES[str(order)]}. See --date-order."
        else:
            parsed.values[i] = date
            if reading.short_year or reading.dmy != reading.mdy:
                remarks[text] = (quote(text), date)
            continue
        parsed.reasons[i] = reason
    if remarks:
        text, date = remarks[min(remarks)]
        parsed.notes.append(f"{text} was read as {_spell(date)}, and the other dates likewise.")
    swappable = [text for text in cells.text if re.match(r"[0-9]{4}-[0-9]{2}-(0[1-9]|1[0-2])", text)]
    if swappable and any(map(_DATE_LIKE.match, cells.text)):
        parsed.warnings.append(
            "the dates are written in two ways, as happens when a spreadsheet converts only some of them. "
            f"Check that day and month are not swapped in those like {min(swappable)}."
        )
    return parsed


def _spell(date: dt.date) -> str:
    return f"{date.day} {date:%B %Y}"


def _open_order(text: str, dmy: dt.date | None, mdy: dt.date | None, mixed: bool) -> str:
    if dmy and mdy:
        cause = f"{quote(text)} could be {_spell(dmy)} or {_spell(mdy)}."
    else:
        cause = f"{quote(text)} has the {'day' if dmy else 'month'} first."
    if mixed:
        return f"{cause} The file has dates in both orders. Write them all alike, or see --date-order."
    return f"{cause} Say which with --date-order dmy or --date-order mdy."
