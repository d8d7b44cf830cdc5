"""Dates written as numbers: in one column, as 210527, or split into a year, a month and a day."""

import numpy as np

from pydemog.tables.contents import FIRST_YEAR, LAST_YEAR
from pydemog.tables.dates import CENTURY_PIVOT

# How the digits of a date may be laid out, by their number. j is the day of the year.
_LAYOUTS = {
    6: {"ymd": "yymmdd", "dmy": "ddmmyy", "mdy": "mmddyy", "ym": "yyyymm"},
    7: {"yj": "yyyyjjj"},
    8: {"ymd": "yyyymmdd", "dmy": "ddmmyyyy", "mdy": "mmddyyyy"},
}


def full_years(years: np.ndarray) -> np.ndarray:
    """Years of two digits with their century."""
    return np.where(years < CENTURY_PIVOT, years + 2000, np.where(years < 100, years + 1900, years))


def build_dates(year: np.ndarray, month: np.ndarray | None, day: np.ndarray) -> np.ndarray:
    """Dates from whole numbers, with NaT where there is no such date. With no month, `day` is the day of the year."""
    start = (year.astype(int) - 1970).astype("datetime64[Y]")
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR)
    if month is not None:
        start = start.astype("datetime64[M]") + (month.astype(int) - 1)
        valid &= (month >= 1) & (month <= 12)
    dates = start.astype("datetime64[D]") + (day.astype(int) - 1)
    return np.where(valid & (dates.astype(start.dtype) == start), dates, np.datetime64("NaT", "D"))


def packed_dates(numbers: np.ndarray) -> dict[str, np.ndarray]:
    """Every way in which all these numbers are dates, by the order of the parts: "ymd", "dmy", "mdy", "ym" or "yj"."""
    if not len(numbers) or not ((numbers >= 10_000) & (numbers < 1e8) & (numbers % 1 == 0)).all():
        return {}
    readings = {}
    for width, layouts in _LAYOUTS.items():
        # A spreadsheet drops the first zero of 030621.
        if 10 ** (width - 2) <= numbers.min() and numbers.max() < 10**width:
            for order, layout in layouts.items():
                year, month, day = (_digits(numbers, layout, letters) for letters in ("y", "m", "dj"))
                dates = build_dates(
                    full_years(year) if layout.count("y") == 2 else year, month if "m" in layout else None, day
                )
                if not np.isnat(dates).any():
                    readings[order] = dates
    return readings


def _digits(numbers: np.ndarray, layout: str, letters: str) -> np.ndarray:
    """The part of each number that lies under some letters of a layout; 1 if the layout has none."""
    places = [place for place, letter in enumerate(reversed(layout)) if letter in letters]
    return numbers // 10 ** places[0] % 10 ** len(places) if places else np.ones(len(numbers))
