"""Times that are written as a header or as a sheet's name: "2006", "X2006", "1 June 2021", "day 8", "old 1993"."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from pydemog.tables.dates import is_date
from pydemog.tables.hints import hinted

_YEAR = re.compile(r"[XxYy]?((?:18[5-9]|19\d|20\d)\d)(?:\.0)?")
_NUMBERED = re.compile(r"([^\W\d_]+)[ _.]*(\d+)")
_GAP = re.compile(r"[ _.:]+")


class Time(NamedTuple):
    """A time as it would be in a column of its own."""

    unit: str  # the column's header: "date", "year", "month", "week" or "day"
    value: str


def as_time(label: str) -> Time | None:
    """The time that a whole label states."""
    if match := _YEAR.fullmatch(label):
        return Time("year", match[1])
    # R puts an X before a header that starts with a digit.
    if is_date(date := re.sub(r"^X(?=\d)", "", label)):
        return Time("date", date)
    if match := _NUMBERED.fullmatch(label):
        return next((Time(unit, match[2]) for unit in ("year", "month", "week", "day") if hinted(match[1], unit)), None)
    return None


def split_time(header: str) -> tuple[str, Time] | None:
    """What a header such as "eggs 2021-06-01", "1993 old" or "size2010" measures, and when."""
    cuts = [(header[: gap.start()], header[gap.end() :]) for gap in _GAP.finditer(header)]
    options = [*cuts, *(cut[::-1] for cut in cuts)]
    if header[:-4][-1:].isalpha():
        options.append((header[:-4], header[-4:]))
    for name, label in sorted(options, key=lambda option: -len(option[1])):
        if name and (time := as_time(label)):
            return name, time
    return None


def spans_times(cells: Sequence[str]) -> bool:
    """Whether a row is some words and then two or more different times, as the header of a wide sheet is."""
    times = [as_time(cell) for cell in cells]
    found = [time for time in times if time]
    return len(set(found)) == len(found) > 1 and all(times[-len(found) :]) and len({t.unit for t in found}) == 1
