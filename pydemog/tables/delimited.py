"""From delimited text to a grid of cells."""

import csv
import re
from collections.abc import Iterable, Iterator

import numpy as np

from pydemog.errors import InputError
from pydemog.tables import limits
from pydemog.tables.cells import Grid, gather
from pydemog.tables.encoding import decode
from pydemog.tables.numerals import is_number

_NAMED = {"tab": "\t", "\\t": "\t", "comma": ",", "semicolon": ";", "space": " ", "pipe": "|"}
_DECLARED = re.compile(r'"?sep=(.)"?[,;\t]*', re.IGNORECASE)
_QUOTE_FIX = "a quotation mark opens a cell and is not closed. Close it or remove it."


def read_text(data: bytes, name: str, encoding: str | None, delimiter: str | None) -> Grid:
    """Split a text file into cells."""
    text, notes = decode(data, name, encoding)
    limits.check_limit(text.count("\n"), limits.MAX_ROWS, "rows", where=name, fix="Split the file.")
    if re.match(r"\s*(<[!?a-zA-Z][^,;\t\n]*>|\{\s*\"|\[\s*[{\[]|%PDF|\{\\rtf)", text):
        raise InputError(f"{name}: this is a document or web page, not a table. Save it as CSV or .xlsx.")
    lines = text.split("\n")
    del text
    if declared := _DECLARED.fullmatch(lines[0]):
        delimiter, lines[0] = delimiter or declared[1], ""
    delimiter = _NAMED.get(delimiter.lower(), delimiter) if delimiter else _find_delimiter(lines)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"--delimiter {delimiter!r} can't be used. Give one character, or tab or space.")
    if delimiter == " ":
        lines = [line.strip() for line in lines]
    # A spreadsheet pads every line to its last formatted column, which may be thousands away.
    padded = lines[0].endswith(delimiter * 100)
    if padded:
        lines = [line.rstrip(delimiter) for line in lines]
    if len(data) > limits.MAX_CELLS and delimiter != " ":
        marks = sum(line.count(delimiter) for line in lines)
        limits.check_limit(marks, limits.MAX_CELLS, "or more cells", where=name, fix="Split the file.")
    starts: list[int] = []
    columns, widths = gather(_rows(lines, delimiter, name, starts), name)
    quoted_start = next((line for line in reversed(lines) if line.strip()), "").startswith('"')
    return Grid(name, columns, np.array(starts), None if padded else widths, delimiter, quoted_start, notes=notes)


def _rows(lines: list[str], delimiter: str, name: str, starts: list[int]) -> Iterator[list[str]]:
    """The rows, noting in `starts` the line on which each begins."""
    # An added empty line shows up a quotation that is still open at the end of the file.
    fed = (line + "\n" for part in (lines, [""]) for line in part)
    # Padding is kept where it can be, so that labels that differ by it get their warning.
    skip = delimiter == " " or any(' "' in line for line in lines)
    reader = csv.reader(fed, delimiter=delimiter, skipinitialspace=skip)
    start = 1
    try:
        for row in reader:
            end = reader.line_num
            if end > start and (end > len(lines) or _swallows_rows(row, delimiter)):
                raise InputError(f"{name}, line {start}: {_QUOTE_FIX}")
            starts.append(start)
            start = end + 1
            yield row
    except csv.Error:
        raise InputError(f"{name}, line {start}: a cell is far too long, or {_QUOTE_FIX}") from None


def _swallows_rows(row: list[str], delimiter: str) -> bool:
    """Whether a cell of several lines is really rows of data, caught between two stray quotation marks."""
    for cell in row:
        for line in cell.split("\n")[1:]:
            parts = line.split(delimiter)
            if len(parts) >= max(len(row), 2) and any(is_number(part.strip()) for part in parts):
                return True
    return False


def _split(lines: Iterable[str], delimiter: str) -> list[list[str]]:
    return [next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines]


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter that splits most lines and lays bare most numbers."""
    sample = [line[:2000] for line in lines[:2000] if line.strip()][:100]
    splits = {mark: [row for row in _split(sample, mark) if len(row) > 1] for mark in "\t;|, "}
    spaced = len(splits.pop(" "))
    most = max(map(len, splits.values()))
    if 2 * most < spaced and 2 * spaced > len(sample):
        return " "
    if not most:
        return ","

    def score(mark: str) -> int:
        rows = splits[mark]
        return len(rows) + sum(is_number(cell.strip()) for row in rows for cell in row)

    return max((mark for mark in splits if 2 * len(splits[mark]) >= most), key=score)
