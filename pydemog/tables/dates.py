"""Dates in their usual spellings. Day and month are told apart by evidence or by the user, never guessed."""

import datetime as dt
import re
from collections.abc import Iterable
from dataclasses import dataclass

# English, French, German, Spanish, Portuguese, Italian and Dutch, without accents, and the Roman numeral.
_MONTH_NAMES = [
    "january janvier januar enero janeiro gennaio januari i",
    "february fevrier februar febrero fevereiro febbraio februari ii",
    "march mars marz mrz marzo marco maart mrt iii",
    "april avril abril aprile iv",
    "may mai mayo maio maggio mei v",
    "june juin juni junio junho giugno vi",
    "july juillet juli julio julho luglio vii",
    "august aout agosto augustus viii",
    "september septembre septiembre setembro settembre ix",
    "october octobre oktober octubre outubro ottobre x",
    "november novembre noviembre novembro xi",
    "december decembre dezember diciembre dezembro dicembre xii",
]
_MONTHS = {
    name[:length]: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for length in (3, 4, 5, len(name))
    if name[:length] != "jui" and (name, length) != ("viii", 3)  # Each of these could be two months.
}
_UNACCENTED = str.maketrans("éûäç", "euac")
_TIME = re.compile(r"(?:t|,?\s+)\d{1,2}:\d\d(?::\d\d(?:[.,]\d+)?)?\s*(?:[ap]m)?\s*(?:z|utc|gmt|[+-]\d\d:?\d*)?$")
_FILLER = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s*|(?<=\d)(?:st|nd|rd|th)\b|\b(?:of|de)\b")
_PARTS = re.compile(r"[0-9]+|[a-z]+|[^\s/.,\-–年月日년월일]")
CENTURY_PIVOT = 50

#: In place of an order: the year may come first, and only the user can say.
UNSURE = "unsure"


@dataclass(frozen=True)
class Reading:
    """What one text means if dates have the day, the month or the year first. 1980-06-25 is the same in all."""

    dmy: dt.date | None = None
    mdy: dt.date | None = None
    ymd: dt.date | None = None
    short_year: bool = False


def _date(year: str, month: str, day: str) -> dt.date | None:
    if not (year + month + day).isdecimal() or len(year) not in (2, 4) or max(len(month), len(day)) > 2:
        return None
    number = int(year)
    if len(year) == 2:
        number += 2000 if number < CENTURY_PIVOT else 1900
    try:
        return dt.date(number, int(month), int(day))
    except ValueError:
        return None


def read_date(text: str) -> Reading:
    """Every date that the text can mean. A time of day is dropped."""
    parts = _PARTS.findall(_FILLER.sub("", _TIME.sub("", text[:80].casefold().translate(_UNACCENTED))))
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
        return Reading(date, date, _date(a, str(_MONTHS[b]), c) if short else date, short)
    else:
        return Reading(_date(c, b, a), _date(c, a, b), _date(a, b, c) if short else None, short)
    return Reading(date, date, date, short)


def month_number(text: str) -> int | None:
    """The month that a name such as "Oct" or "février" means."""
    return _MONTHS.get(text.casefold().translate(_UNACCENTED).rstrip("."))


def is_date(text: str) -> bool:
    """Whether the text is a date in either order."""
    reading = read_date(text)
    return bool(reading.dmy or reading.mdy)


def orders_shown(texts: Iterable[str]) -> frozenset[str]:
    """The orders that a column's dates demand: "dmy" for 25/6/1980, "mdy" for 6/25/1980.

    It is `UNSURE` alone for dates such as 21-06-14 and 21-06-28, which lie closer together with the year first.
    """
    readings = [reading for reading in map(read_date, texts) if reading.dmy or reading.mdy]
    year_first = [reading.ymd for reading in readings if reading.ymd and reading.short_year]
    other = [date for reading in readings if (date := reading.dmy or reading.mdy)]
    if readings and len(year_first) == len(other) and max(year_first) - min(year_first) < max(other) - min(other):
        return frozenset({UNSURE})
    return frozenset("dmy" if r.dmy else "mdy" for r in readings if not (r.dmy and r.mdy))
