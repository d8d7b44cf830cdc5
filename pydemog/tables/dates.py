"""Dates in their usual spellings. Day and month are told apart by evidence or by the user, never guessed."""

import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import dataclass

_MONTH_NAMES = "january february march april may june july august september october november december"
_MONTHS = {
    name[:length]: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for length in (3, 4, len(name))
} | {
    numeral: number
    for number, numeral in enumerate(("i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii"), 1)
}
_TIME = re.compile(r"(?:t|,?\s+)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|gmt|[+-]\d\d:?\d*)?$")
_FILLER = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*|(?<=\d)(?:st|nd|rd|th)\b|\bof\b")
_PARTS = re.compile(r"[0-9]+|[a-z]+|[^\s/.,\-–年月日]")
_CENTURY_PIVOT = 50


@dataclass(frozen=True)
class Reading:
    """What one text can mean: day first, month first, or, with a two-digit year, year first."""

    dmy: dt.date | None = None
    mdy: dt.date | None = None
    ymd: dt.date | None = None
    short_year: bool = False


def _date(year: str, month: str, day: str) -> dt.date | None:
    if not (year + month + day).isdecimal() or len(year) not in (2, 4) or max(len(month), len(day)) > 2:
        return None
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < _CENTURY_PIVOT else 1900
    try:
        return dt.date(number, int(month), int(day))
    except ValueError:
        return None


def read_date(text: str) -> Reading:
    """Every date that the text can mean. A time of day is dropped."""
    parts = _PARTS.findall(_FILLER.sub("", _TIME.sub("", text[:80].casefold())))
    if len(parts) == 1 and len(parts[0]) == 8 and parts[0].startswith(("18", "19", "20")):
        parts = [parts[0][:4], parts[0][4:6], parts[0][6:]]
    if len(parts) != 3:
        return Reading()
    a, b, c = parts
    short = len(c) == 2 and len(a) != 4
    if a in _MONTHS:
        date = _date(c, str(_MONTHS[a]), b)
    elif len(a) == 4:
        date = _date(a, str(_MONTHS.get(b, b)), c)
    elif b in _MONTHS:
        date = _date(c, str(_MONTHS[b]), a)
    else:
        return Reading(_date(c, b, a), _date(c, a, b), _date(a, b, c) if short else None, short)
    return Reading(date, date, None, short)


def is_date(text: str) -> bool:
    """Whether the text is a date in either order."""
    reading = read_date(text)
    return bool(reading.dmy or reading.mdy)


def orders_shown(texts: Iterable[str]) -> frozenset[str]:
    """The orders that a column's dates demand: "dmy" for 25/6/1980, "mdy" for 6/25/1980.

    It is "ymd" alone for dates such as 21-06-14 and 21-06-28, which lie closer together with the year first.
    """
    readings = [reading for reading in map(read_date, texts) if reading.dmy or reading.mdy]
    year_first = [reading.ymd for reading in readings if reading.ymd]
    other = [date for reading in readings if (date := reading.dmy or reading.mdy)]
    if readings and len(year_first) == len(other) and max(year_first) - min(year_first) < max(other) - min(other):
        return frozenset({"ymd"})
    return frozenset("dmy" if r.dmy else "mdy" for r in readings if not (r.dmy and r.mdy))
