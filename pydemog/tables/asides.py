"""Rows below the header that aren't data: totals, footnotes and the header over again."""

import re
from dataclasses import replace

import numpy as np

from pydemog.errors import InputError
from pydemog.tables.cells import Cells
from pydemog.tables.dates import read_date
from pydemog.tables.names import key, on_lines, quote
from pydemog.tables.table import Table

_TOTAL = (
    r"(?:grand |sub-? ?)?total(?:s|e|es|t)?|sums?|summe|suma|somme|soma|gesamt|totaal|итого|всего|合計|合计"
)
_SUMMARY = r"mean|average|avg|median|sd|se|min|max|all|overall"
_SUMMARY_LABEL = re.compile(
    rf"\W*(?:(?P<total>{_TOTAL})|{_SUMMARY}|(?:{_TOTAL}|all)[ :(].*|.* (?:{_TOTAL}))\W*", re.IGNORECASE
)
_FOOTNOTE = re.compile(r"[#*†]|(?:notes?|sources?|key|legend)\b.*:|\S+(?: +\S+){4}", re.IGNORECASE)


def drop_asides(table: Table) -> Table:
    """The table without such rows, each named in a note."""
    for find in (_repeated_headers, _footnotes, _totals):
        rows = find(table)
        if rows.all():
            raise InputError(
                f"{table.name}, line {table._header_line}: there are no rows of data below this header."
            )
        if rows.any():
            columns = {header: cells.take(~rows) for header, cells in table._columns.items()}
            table = replace(table, lines=table.lines[~rows], _columns=columns, _known_clues={})
    return table


def _note(table: Table, rows: np.ndarray, what: str) -> np.ndarray:
    if rows.any():
        table.notes.append(f"{table.name}, {on_lines(table.lines[rows])}: left out as {what}.")
    return rows


def _repeated_headers(table: Table) -> np.ndarray:
    rows = np.full(len(table), len(table.headers) > 1 and not all(map(str.isdigit, table.headers[1:])))
    for header, cells in table._columns.items():
        if rows.any():
            same = [
                code for code in np.unique(cells.codes[rows]) if cells.text[code].lower() == header.lower()
            ]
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
    for row in np.flatnonzero(lone):
        text, code = first[row], first.codes[row]
        if code in elsewhere or first.numeric[code] or _is_date(text):
            continue
        apart = row > end and table.lines[row] - table.lines[end] > row - end
        rows[row] = (text[0] == "#" and not hashes) or apart or (row > end and bool(_FOOTNOTE.match(text)))
    return _note(table, rows, f"a comment or footnote ({quote(first[int(rows.argmax())])})")


def _is_date(text: str) -> bool:
    reading = read_date(text)
    return bool(reading.dmy or reading.mdy)


def _totals(table: Table) -> np.ndarray:
    """Rows labelled as totals or means, where the label or the arithmetic leaves no doubt."""
    found = np.zeros(len(table), dtype=bool)
    leading = np.ones(len(table), dtype=bool)  # Rows with nothing but blanks so far, left to right.
    for position, (header, cells) in enumerate(table._columns.items()):
        if position > 2 and not leading.any():
            break
        words = [
            i for i, text in enumerate(cells.text) if not text.isdigit() and _SUMMARY_LABEL.fullmatch(text)
        ]
        marked = np.isin(cells.codes, words) & (leading | (position <= 2))
        if marked.any() and not marked.all():
            found |= _judge(table, header, marked & ~found, leading)
        leading &= ~cells.filled
    first = next(iter(table._columns.values()))
    last = np.arange(len(table)) == len(table) - 1
    if len(table) > 2 and not found.any() and not first.filled[-1] and first.filled[:-1].all():
        found |= last & _adds_up(table, last, every=True)
    return _note(table, found, "totals, not data")


def _judge(table: Table, header: str, marked: np.ndarray, leading: np.ndarray) -> np.ndarray:
    """Which of the rows that a column marks with a word like "Total" are not data."""
    cells = table._columns[header]
    others = cells.take(~marked)
    present = others.text[~others.missing]
    unlabelled = len(present) > 0 and (
        others.numeric[~others.missing].all() or all(map(_is_date, present[:50]))
    )
    sums = _adds_up(table, marked)
    at_foot = np.logical_and.accumulate(marked[::-1])[::-1]
    # Where the data always have a value and this row has none, as with the year of a totals row.
    gaps = np.zeros(len(table), dtype=bool)
    for other in table._columns.values():
        if other.filled[~marked].all():
            gaps |= ~other.filled
    found = np.zeros(len(table), dtype=bool)
    for code in np.unique(cells.codes[marked]):
        rows = marked & (cells.codes == code)
        match = _SUMMARY_LABEL.fullmatch(cells.text[code])
        plain_total = bool(match and match["total"])
        alone_at_foot = rows.sum() == 1 and at_foot[rows].all()
        if sums[rows].all() or (unlabelled and leading[rows].all()) or (gaps[rows].all() and alone_at_foot) or (plain_total and gaps[rows].all()):
            found |= rows
        elif plain_total and alone_at_foot and leading[rows].all():
            found |= rows
            table.warnings.append(
                f"{table.place(int(rows.argmax()), header)}: {quote(cells.text[code])} was left out as totals, "
                "but it is not the sum of the rows above. Check them, or rename it if it is data."
            )
        elif leading[rows].all() and (plain_total or alone_at_foot or "total" in key(cells.text[code])):
            table.warnings.append(
                f"{table.name}, {on_lines(table.lines[rows])}, column {quote(header)}: {quote(cells.text[code])} "
                "was taken as data. If it sums up other rows, remove it."
            )
    return found


def _adds_up(table: Table, marked: np.ndarray, every: bool = False) -> np.ndarray:
    """Which marked rows hold, in half of their numbers or `every` one, the sum of their block or of all rows."""
    at = np.flatnonzero(marked)
    agree, numbers = np.zeros(len(at)), np.zeros(len(at))
    several = np.diff(np.cumsum(~marked)[at], prepend=0) > 1
    for cells in table._columns.values():
        hits = np.zeros(len(at), dtype=bool)
        for values in _both_readings(cells):
            running = np.cumsum(np.where(marked, 0, values))
            block = np.where(several, np.diff(running[at], prepend=0), np.nan)
            whole = running[-1] if (~marked).sum() > 1 else np.nan
            hits |= np.isclose(values[at], block, rtol=1e-6) | np.isclose(values[at], whole, rtol=1e-6)
        counted = values[at] != 0
        agree += hits & counted
        numbers += counted
    result = np.zeros(len(table), dtype=bool)
    result[at] = (agree > 0) & (agree >= numbers if every else 2 * agree >= numbers)
    return result


def _both_readings(cells: Cells) -> list[np.ndarray]:
    point, comma = cells.readings
    return [
        np.nan_to_num(np.where(np.isnan(a), b, a), posinf=0, neginf=0)[cells.codes]
        for a, b in ((point, comma), (comma, point))
    ]
