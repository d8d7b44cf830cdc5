"""Rows below the header that aren't data: units, footnotes, totals and the header over again."""

import re
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pydemog.errors import InputError
from pydemog.tables.dates import is_date
from pydemog.tables.names import on_lines, quote
from pydemog.tables.subtotals import find_subtotals
from pydemog.tables.table import Table
from pydemog.tables.totals import find_totals, summary_kind

_FOOTNOTE = re.compile(r"[#*†`]|[-=_]{3}|(?:notes?|sources?|key|legend)\b.*:|\S+(?: +\S+){4}", re.IGNORECASE)
_UNIT = re.compile(
    r"[-–—%#]?|:?[-=]{3,}:?|\(.*\)|\[.*\]|[mcµ]?m[2²]?|[mk]?g|ha|°c|d|days?|years?|yr|n|no\.|counts?|numbers?|units?"
    r"|per ?cent|pct"
    r"|ind\.?|individuals|text|code|yyyy|[dmy]+[-/.][dmy]+[-/.][dmy]+|[a-z.#]* ?(?:per |/) ?[a-z]+[2²]?",
    re.IGNORECASE,
)


def drop_asides(table: Table) -> Table:
    """The table without such rows, each named in a note."""
    for find in (_units, _repeated_headers, _footnotes, _totals, _subtotals):
        rows = find(table)
        if rows.all():
            raise InputError(f"{table.name}, line {table._header_line}: there are no rows of data below this header.")
        if rows.any():
            columns = {header: cells.take(~rows) for header, cells in table._columns.items()}
            table = replace(table, lines=table.lines[~rows], _columns=columns, _known_clues={})
    return table


def _note(table: Table, rows: np.ndarray, what: str) -> np.ndarray:
    if rows.any():
        table.notes.append(f"{table.name}, {on_lines(table.lines[rows])}: left out as {what}.")
    return rows


def are_units(cells: Iterable[str]) -> bool:
    """Whether a row holds nothing but units, such as "mm" or "(per stem)", and dashes."""
    return all(_UNIT.fullmatch(cell) and cell.lower() != "n/a" for cell in cells)


def _units(table: Table) -> np.ndarray:
    rows = np.zeros(len(table), dtype=bool)
    columns = table._columns.values()
    if len(table) > 1 and are_units(cells[0] for cells in columns):
        # A site called M with dashes for its counts is data, so some unit must stand over numbers.
        worded = [cells for cells in columns if not cells.missing[cells.codes[0]]]
        rows[0] = not worded or any(cells.mostly_numbers for cells in worded)
    if rows[0]:
        table._units = {header: cells[0] for header, cells in table._columns.items()}
    return _note(table, rows, "a row of units")


def _repeated_headers(table: Table) -> np.ndarray:
    rows = np.full(len(table), len(table.headers) > 1 and not all(map(str.isdigit, table.headers[1:])))
    for header, cells in sorted(table._columns.items(), key=lambda column: len(column[1].text)):
        if rows.any():
            same = [code for code in np.unique(cells.codes[rows]) if cells.text[code].lower() == header.lower()]
            rows &= np.isin(cells.codes, same)
    return _note(table, rows, "a repeat of the header")


def _footnotes(table: Table) -> np.ndarray:
    """Comment lines anywhere, and lone pieces of text in the first column under the data."""
    rows = np.zeros(len(table), dtype=bool)
    if len(table.headers) < 2:
        return rows
    first, *others = table._columns.values()
    lone = first.filled & ~np.any([cells.filled for cells in others], axis=0)
    if lone.all() or not lone.any():
        return rows
    end = np.flatnonzero(~lone)[-1]
    elsewhere = set(first.codes[~lone].tolist())
    hashes = any(first.text[code].startswith("#") for code in elsewhere)
    for row in np.flatnonzero(lone).tolist():
        text, code = first[row], first.codes[row]
        if code in elsewhere or first.numeric[code] or is_date(text):
            lone[row] = False  # It is like the rows above, and only lacks their values.
            continue
        if summary_kind(text) == "total":
            lone[row] = False  # Judged with the other totals.
            continue
        apart = row > end and table.lines[row] - table.lines[end] > row - end
        remark = _FOOTNOTE.match(text) or (" " in text and first.numeric[list(elsewhere)].all())
        rows[row] = (text[0] == "#" and not hashes) or apart or (row > end and bool(remark))
    if (kept := lone & ~rows & (np.arange(len(table)) > end)).any():
        table.warnings.append(
            f"{table.name}, {on_lines(table.lines[kept])}: only the first cell is filled. "
            "It was taken as data with missing values; if it is a footnote, remove it."
        )
    return _note(table, rows, f"a comment or footnote ({quote(first[int(rows.argmax())])})")


def _totals(table: Table) -> np.ndarray:
    return _note(table, find_totals(table), "totals, not data")


def _subtotals(table: Table) -> np.ndarray:
    return _note(table, find_subtotals(table), "subtotals, not data")
