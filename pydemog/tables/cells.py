"""Cells held column by column, each distinct value once, so that it is also parsed once."""

import datetime as dt
import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count, islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pydemog.tables import limits
from pydemog.tables.numerals import is_missing, to_number

_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\u2060\u00ad]")
_NO_BREAK = re.compile("[\u00a0\u202f\u2009]")


class Stored(str):
    """The text of a number that a workbook or DataFrame held as a number: its point is a decimal point."""

    __slots__ = ()


class Unsaved(str):
    """The text of a workbook's formula whose result was never saved."""

    __slots__ = ()


def to_text(value: Any) -> str:
    """A cell of any type as trimmed text."""
    if isinstance(value, Unsaved):
        return value
    if isinstance(value, str):
        if not value.isascii():
            value = unicodedata.normalize("NFC", _NO_BREAK.sub(" ", _INVISIBLE.sub("", value)))
        text = value.strip()
        # ="007" is how exports keep a spreadsheet from dropping the zeros.
        return text[2:-1] if text.startswith('="') and text.endswith('"') else text
    if value is None or value is pd.NA or value is pd.NaT:
        return ""
    if isinstance(value, bool | np.bool_):
        return "TRUE" if value else "FALSE"
    if isinstance(value, float | np.floating):
        if value != value:
            return ""
        return str(int(value)) if value.is_integer() and abs(float(value)) < 1e16 else Stored(value)
    if isinstance(value, dt.datetime):
        return value.date().isoformat() if value.time() == dt.time() else f"{value:%Y-%m-%d %H:%M:%S}"
    if isinstance(value, bytes):
        return to_text(value.decode("utf-8", "backslashreplace"))
    return str(value).strip()


def _are_clean(values: list[Any]) -> bool:
    """Whether `to_text` would leave every value as it is, told without a Python loop."""
    if set(map(type, values)) != {str}:
        return False
    joined = "".join(values)
    return joined.isascii() and '="' not in joined and list(map(str.strip, values)) == values


@dataclass(frozen=True)
class Cells:
    """One column: row ``i`` holds ``text[codes[i]]``.

    Attributes
    ----------
    codes, text
        An index for each row, and the distinct values as an object array of trimmed strings.
    padded
        The values that were typed with more than one padding.
    missing_codes
        The values that the user says mean "missing", such as 999. They are no numbers, but may still be labels.
    """

    codes: np.ndarray
    text: np.ndarray
    padded: frozenset[str] = frozenset()
    missing_codes: frozenset[str] = frozenset()

    @classmethod
    def from_codes(cls, codes: np.ndarray, values: list[Any]) -> "Cells":
        """Build a column from raw distinct values, merging those that have the same text."""
        if _are_clean(values):
            return cls(codes.astype(np.int32), np.array(values, dtype=object))
        index: dict[str, int] = {}
        recode, spaced = [], []
        for value in values:
            text = to_text(value)
            recode.append(index.setdefault(text, len(index)))
            if isinstance(value, str) and value != text and (value != value.strip() or _NO_BREAK.search(value)):
                spaced.append(text)
        spellings = np.bincount(recode)
        padded = frozenset(text for text in spaced if spellings[index[text]] > 1)
        distinct = np.fromiter(index, dtype=object, count=len(index))
        return cls(np.array(recode, dtype=np.int32)[codes], distinct, padded)

    @classmethod
    def from_series(cls, series: pd.Series) -> "Cells":
        """Build a column from a pandas one of any type."""
        if series.dtype == object and pd.api.types.infer_dtype(series) != "string":
            series = series.map(to_text)  # Mixed cells may be unhashable, and True would equal 1.
        codes, values = pd.factorize(series)
        if str(values.dtype).lower() == "float32":
            values = np.asarray(values, dtype=np.float32).astype(str).astype(float)
        return cls.from_codes(codes, [*values.tolist(), None]).take(slice(None))

    def take(self, rows: np.ndarray | slice) -> "Cells":
        """Some of the rows, without the values that only other rows hold."""
        codes, used = pd.factorize(self.codes[rows])
        return Cells(codes.astype(np.int32), self.text[used], self.padded, self.missing_codes)

    @classmethod
    def joined(cls, parts: Sequence["Cells"]) -> "Cells":
        """Several columns, one below the other."""
        starts = np.cumsum([0, *(len(part.text) for part in parts)])
        codes = np.concatenate([part.codes + start for part, start in zip(parts, starts, strict=False)])
        recode, text = pd.factorize(np.concatenate([part.text for part in parts]))
        missing_codes = frozenset().union(*(part.missing_codes for part in parts))
        return cls(recode[codes].astype(np.int32), text, missing_codes=missing_codes)

    def __getitem__(self, row: int) -> str:
        return self.text[self.codes[row]]

    @cached_property
    def filled(self) -> np.ndarray:
        """For each row, whether anything is written."""
        return (self.text != "")[self.codes]

    @cached_property
    def readings(self) -> tuple[np.ndarray, np.ndarray]:
        """Each distinct value read with a decimal point and with a decimal comma; NaN where it can't be."""
        point = np.array([to_number(text, ".") for text in self.text], dtype=float)
        comma = point.copy()
        typed = [i for i, text in enumerate(self.text) if not (text.isdigit() or isinstance(text, Stored))]
        comma[typed] = [to_number(text, ",") for text in self.text[typed]]
        point[self.coded] = comma[self.coded] = np.nan
        return point, comma

    @cached_property
    def coded(self) -> np.ndarray:
        """For each distinct value, whether it is one of the user's codes for "missing"."""
        return np.fromiter(map(self.missing_codes.__contains__, self.text), dtype=bool, count=len(self.text))

    @cached_property
    def numeric(self) -> np.ndarray:
        """For each distinct value, whether it is a number with either decimal mark."""
        point, comma = self.readings
        return ~(np.isnan(point) & np.isnan(comma))

    @cached_property
    def missing(self) -> np.ndarray:
        """For each distinct value, whether it is a spelling of "missing"."""
        return np.array([is_missing(text) for text in self.text], dtype=bool) | self.coded

    @property
    def mostly_numbers(self) -> bool:
        """Whether there are numbers, and other text in no more rows than they fill, or in just one or two."""
        numbers = int(self.numeric[self.codes].sum())
        return numbers > 0 and int((~self.missing)[self.codes].sum()) - numbers <= max(numbers, 2)


class Merge(NamedTuple):
    """A sheet's cell that is merged down a column, from row `start` to just before `stop`. All count from 0."""

    column: int
    start: int
    stop: int


@dataclass
class Grid:
    """Every cell of a file or sheet, before a header is looked for.

    Attributes
    ----------
    lines
        The line on which each row starts.
    widths
        How many cells each row was written with; None in a sheet, whose rows have no end.
    quoted_start
        Whether the last line opens with a quotation mark, as R's row names do.
    """

    name: str
    columns: list[Cells]
    lines: np.ndarray
    widths: np.ndarray | None = None
    delimiter: str | None = None
    quoted_start: bool = False
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    merges: list[Merge] = field(default_factory=list)

    def row(self, row: int) -> list[str]:
        """The text of one row."""
        return [column[row] for column in self.columns]

    def filled(self) -> np.ndarray:
        """For each row, how many cells have something written."""
        return sum((column.filled for column in self.columns), np.zeros(len(self.lines), dtype=int))


def gather(rows: Iterable[Sequence[Any]], name: str) -> tuple[list[Cells], np.ndarray]:
    """Turn rows of any lengths into columns, a batch at a time, and give each row's length."""
    indexes: list[defaultdict[Any, int]] = []
    parts: list[list[np.ndarray]] = []
    widths: list[int] = []
    remaining = iter(rows)
    fix = "Split the file, or remove what isn't data."
    while batch := list(islice(remaining, 500)):
        done = len(widths)
        widths.extend(map(len, batch))
        width = max(len(indexes), *widths[done:])
        limits.check_limit(width, limits.MAX_COLUMNS, "columns", where=name, fix=fix)
        limits.check_limit(len(widths), limits.MAX_ROWS, "or more rows", where=name, fix=fix)
        limits.check_limit(width * len(widths), limits.MAX_CELLS, "or more cells", where=name, fix=fix)
        while len(indexes) < width:
            indexes.append(defaultdict(count(1).__next__, {"": 0}))
            parts.append([np.zeros(done, dtype=np.int32)])
        columns = zip_longest(*batch, fillvalue="")
        for index, part in zip(indexes, parts, strict=True):
            values = next(columns, ("",) * len(batch))
            part.append(np.fromiter(map(index.__getitem__, values), np.int32, len(batch)))
    cells = [Cells.from_codes(np.concatenate(part), [*index]) for part, index in zip(parts, indexes, strict=True)]
    return cells, np.array(widths, dtype=int)
