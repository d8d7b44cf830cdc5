"""Telling a row of totals or means from a site or species that happens to be called so."""

import re
from itertools import compress, count, repeat

import numpy as np

from pydemog.tables.cells import Cells
from pydemog.tables.dates import is_date
from pydemog.tables.names import is_annotation, on_lines, quote
from pydemog.tables.table import Table

_TOTAL = r"(?:grand |sub-? ?)?total(?:s|e|es|t)?|summe|gesamt|totaal|итого|всего|合計|合计"
# From the word that is hardly ever a name to those that often are: SUMA is a species code, SE a quadrat.
_SUMMARY = re.compile(
    rf"\W*(?:(?P<total>{_TOTAL})|(?P<phrase>(?:{_TOTAL}|sum)[ :(].*|.* (?:{_TOTAL}))"
    r"|(?P<word>sums?|suma|somme|soma|tot|Σ|mean|average|avg)"
    r"|(?P<name>all(?: \w+)?|overall)|(?P<statistic>median|sd|se|min|max))\W*",
    re.IGNORECASE,
)


def summary_kind(text: str) -> str | None:
    """How surely a label marks a summary: "total", "phrase", "word", "name" or "statistic"; None if it doesn't."""
    match = None if len(text) > 80 else _SUMMARY.fullmatch(text)
    return match.lastgroup if match else None


def find_totals(table: Table) -> np.ndarray:
    """The rows that sum up others, by their label, place and arithmetic. Doubtful ones get a warning."""
    found = np.zeros(len(table), dtype=bool)
    leading = np.ones(len(table), dtype=bool)  # Rows with nothing but blanks so far, from the left.
    for header, cells in table._columns.items():
        usable = leading if is_annotation(header) else ~found
        if usable.any():
            worded = compress(count(), map(str.strip, cells.text, repeat("0123456789.,-")))
            kinds = {code: kind for code in worded if (kind := summary_kind(cells.text[code]))}
            marked = np.isin(cells.codes, list(kinds)) & usable
            if marked.any() and not marked.all():
                found |= _judge(table, header, kinds, marked, found, leading)
        leading &= ~cells.filled
    first = next(iter(table._columns.values()))
    if len(table) > 2 and not found.any() and not first.filled[-1] and first.filled[:-1].all():
        last = np.arange(len(table)) == len(table) - 1
        found = _adds_up(table, last, ~last, every=True)
    return found


def _judge(
    table: Table, header: str, kinds: dict[int, str], marked: np.ndarray, known: np.ndarray, leading: np.ndarray
) -> np.ndarray:
    """Which of the rows that one column marks are not data, beside those `known` not to be."""
    cells = table._columns[header]
    at_foot = np.logical_and.accumulate((marked | known)[::-1])[::-1]
    times = np.bincount(cells.codes[marked], minlength=len(cells.text))
    names, statistics = (
        np.isin(cells.codes, [code for code, kind in kinds.items() if kind == wanted])
        for wanted in ("name", "statistic")
    )
    marked = marked & ~((names | statistics) & ~(at_foot & (times[cells.codes] == 1)))
    # SE is a standard error only below a total or a mean.
    marked &= ~statistics | np.logical_or.accumulate(marked & ~statistics & at_foot)
    data = ~marked & ~known
    if not marked.any() or not data.any():
        return np.zeros(len(table), dtype=bool)
    others = cells.take(data)
    present = others.text[~others.missing]
    among_numbers = others.numeric[~others.missing].all() or all(map(is_date, present[:50]))
    sums = _adds_up(table, marked, data)
    # Small counts add up by chance, so a label that may be a name needs more proof.
    exact = _adds_up(table, marked, data, every=True) & (data.sum() > 1)
    # The data always have a value where this row has none, as with the year of a totals row.
    gaps = np.any([~other.filled & other.filled[data].all() for other in table._columns.values()], axis=0)
    found = np.zeros(len(table), dtype=bool)
    for code in dict.fromkeys(cells.codes[marked].tolist()):
        rows, kind, label = marked & (cells.codes == code), kinds[code], quote(cells.text[code])
        first, last = leading[rows].all(), times[code] == 1 and at_foot[rows].all()
        proven = sums[rows].all() if kind in ("total", "phrase") else last and exact[rows].all()
        if (proven and kind != "statistic") or (last and (found & at_foot).any()):
            found |= rows
        elif kind == "statistic" or (kind == "name" and not sums[rows].all()):
            continue
        elif (among_numbers and first) or (gaps[rows].all() and (kind == "total" or (first and last))):
            found |= rows
        elif kind == "total" and first and last:
            found |= rows
            table.warnings.append(
                f"{table.place(int(rows.argmax()), header)}: {label} was left out as totals, but the row is "
                "not the sum of those above. Check them, or rename it if it is data."
            )
        elif kind == "total" or (first and (last or kind == "phrase")):
            table.warnings.append(
                f"{table.name}, {on_lines(table.lines[rows])}, column {quote(header)}: {label} was taken as "
                "data. If it sums up other rows, remove it."
            )
    return found


def _adds_up(table: Table, marked: np.ndarray, data: np.ndarray, every: bool = False) -> np.ndarray:
    """Which marked rows hold, in half of their numbers or `every` one, the sum of their block or of all data."""
    at = np.flatnonzero(marked)
    agree, numbers = np.zeros(len(at)), np.zeros(len(at))
    for cells in table._columns.values():
        hits = np.zeros(len(at), dtype=bool)
        for values in _both_readings(cells):
            running = np.cumsum(np.where(data, values, 0))
            for sums in (np.diff(running[at], prepend=0), running[-1]):
                hits |= np.isclose(values[at], sums, rtol=1e-6)
        # A number repeated from the row above, such as the day, says which rows are summed.
        counted = (values[at] != 0) & (hits | (values[at] != values[at - 1]))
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
