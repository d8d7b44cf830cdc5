"""Finding the table in a grid: its header, its row names and its columns."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np

from pydemog.errors import InputError
from pydemog.tables.cells import Cells, Grid
from pydemog.tables.names import is_annotation, on_lines, quote, quoted
from pydemog.tables.numerals import is_missing, is_number
from pydemog.tables.table import Table
from pydemog.tables.tiers import is_lower_tier, join_tiers
from pydemog.tables.time_labels import spans_times

_SAMPLE = 200
_YEAR = re.compile(r"(19|20)[0-9]{2}")
_NO_NAME = re.compile(r"|Unnamed: \d+|\.\.\.\d+")


def written_rows(grid: Grid) -> np.ndarray:
    """The rows that aren't empty."""
    rows = np.flatnonzero(grid.filled())
    if not len(rows):
        raise InputError(f"{grid.name}: there is nothing in it. It needs a header and rows of data.")
    return rows


def row_on_line(grid: Grid, rows: np.ndarray, line: int) -> int:
    """Which of `rows` the user means by --header-line."""
    found = np.flatnonzero(grid.lines[rows] == line)
    if not len(found):
        raise InputError(f"{grid.name}, line {line}: nothing starts on this line. Correct --header-line.")
    return int(found[0])


def find_header(grid: Grid, rows: np.ndarray) -> int:
    """Which of `rows` is the header: the first that is about as full as the data, and is no title."""
    sample = [grid.row(row) for row in rows[:_SAMPLE]]
    filled = np.array([[cell != "" for cell in row] for row in sample])
    counts = filled.sum(axis=1)
    body = filled[counts > 1] if (counts > 1).any() else filled
    usual = body[len(body) // 2 :].mean(axis=0) > 0.5
    needed = max(min(2, counts.max()), (usual.sum() + 1) // 2)
    # Over row names and a single column, the header has just one cell.
    lone = (counts == 1) & ~filled[:, usual.argmax()] & (filled & usual).any(axis=1) & (usual.sum() == 2)
    candidates = np.flatnonzero((counts >= needed) | lone).tolist()

    def all_words(i: int) -> bool:
        return not any(is_number(cell) or is_missing(cell) for cell in sample[i] if cell)

    def is_title(i: int, below: int) -> bool:
        cells = [cell for cell in sample[i] if cell]
        remark = cells[0].startswith("#") or cells[0].endswith(":")
        apart = rows[below] > rows[i] + 1
        if spans_times(cells) and counts[i] >= counts[below] and not (remark or apart):
            return False  # The header of a wide sheet, over cells that may all be words.
        if all_words(below):
            return bool(remark or apart or counts[below] > counts[i] or not all_words(i))
        # A header may hold numbers too, as the years of a wide sheet.
        years = [cell for cell in sample[below] if cell and is_number(cell)]
        wide = len(set(years)) > 1 and all(map(_YEAR.fullmatch, years))
        return bool(counts[i] < counts[below] and (wide or ((remark or apart) and counts[i] < usual.sum() - 1)))

    # A header is followed by numbers, so look no further than the last line of words above them.
    with_numbers = [i for i in candidates[1:] if not all_words(i) and counts[i] >= usual.sum()]
    if not with_numbers and all(map(all_words, candidates)):
        return candidates[0]
    words = [i for i in candidates if all_words(i) and i < (with_numbers or [len(sample)])[0]]
    for i, below in pairwise(candidates):
        fuller = [j for j in words if j > i and counts[j] > counts[i]]
        if not (fuller or is_title(i, below)) or (below == candidates[-1] and not all_words(below)):
            return i
    return candidates[-1]


def _note_title(grid: Grid, above: np.ndarray) -> None:
    """Say which lines above the header were left out."""
    if len(above):
        first = next(cell for cell in grid.row(above[0]) if cell)
        grid.notes.append(
            f"{grid.name}, {on_lines(grid.lines[above])}: left out as a title ({quote(first)}). See --header-line."
        )


def to_table(grid: Grid, header_line: int | None) -> Table:
    """The header and the rows below it."""
    rows = written_rows(grid)
    at = find_header(grid, rows) if header_line is None else row_on_line(grid, rows, header_line)
    header, above, body = rows[at], rows[:at], rows[at + 1 :]
    line = int(grid.lines[header])
    if not len(body):
        raise InputError(f"{grid.name}, line {line}: there are no rows of data below this header.")
    names = grid.row(header)
    if len(above) and (joined := join_tiers(grid, above[-1], header)):
        grid.notes.append(f"{grid.name}, {on_lines(grid.lines[[above[-1], header]])}: read as one header.")
        names, above = joined, above[:-1]
    elif is_lower_tier(grid, header, body) and (joined := join_tiers(grid, header, body[0])):
        grid.notes.append(f"{grid.name}, {on_lines(grid.lines[[header, body[0]]])}: read as one header.")
        names, header, body = joined, body[0], body[1:]
    _note_title(grid, above)
    columns = [cells.take(body) for cells in grid.columns]
    merged = _fill_merges(grid, body, columns)
    if grid.widths is not None:
        width = int(grid.widths[header])
        if _lacks_corner(grid, body, columns, width):
            names, width = ["", *names[:-1]], width + 1
        _check_widths(grid, body, columns, names, width)
    table = name_columns(grid, names, columns, grid.lines[body], line)
    if filled := [name for name, cells in table._columns.items() if any(cells is each for each in merged)]:
        table.notes.append(f"{grid.name}: each merged cell in {quoted(filled)} was read in all of its rows.")
    return replace(table, _filled_down=frozenset(filled))


def name_columns(grid: Grid, names: list[str], columns: list[Cells], lines: np.ndarray, line: int) -> Table:
    """Make the table, without empty columns and row numbers, and with a distinct name for each column."""
    if not len(lines):
        raise InputError(f"{grid.name}: there are no rows of data.")
    named: dict[str, Cells] = {}
    repeated, unnamed = set(), set()
    for position, (name, cells) in enumerate(zip(names, columns, strict=True), 1):
        name = re.sub(r"\s*\n\s*", " ", str(name))
        if _NO_NAME.fullmatch(name):
            if not cells.filled.any():
                continue
            # A matrix's numbered rows match its headers, and their order matters.
            if not named and _is_row_numbers(cells) and set(cells.text) != set(names[position:]):
                grid.notes.append(f"{grid.name}: column {position} has no name, and was left out as row numbers.")
                continue
            name = f"column {position}"
            if named:
                unnamed.add(name)
        if name in named:
            repeated |= {name, name := f"{name} (column {position})"}
        named[name] = cells
    table = Table(grid.name, lines, grid.notes, grid.warnings, named, line, frozenset(repeated), grid.delimiter)
    return replace(table, _unnamed=frozenset(unnamed))


def _is_row_numbers(cells: Cells) -> bool:
    numbered = cells.text[cells.text != ""]
    return len(numbered) == cells.filled.sum() and all(map(str.isdigit, numbered))


def _fill_merges(grid: Grid, body: np.ndarray, columns: list[Cells]) -> list[Cells]:
    """Give every row of a merged cell its value, in place, and return the columns that changed."""
    sources: dict[int, np.ndarray] = {}
    for column, start, stop in grid.merges:
        first, end = np.searchsorted(body, [start, stop])
        if end - first > 1 and body[first] == start and column < len(columns):
            sources.setdefault(column, np.arange(len(body)))[first:end] = first
    for column, rows in sources.items():
        columns[column] = columns[column].take(rows)
    return [columns[column] for column in sources]


def _lacks_corner(grid: Grid, body: np.ndarray, columns: list[Cells], width: int) -> bool:
    """Whether rows start with a name that has no header cell, as R's write.table leaves them."""
    assert grid.widths is not None
    first = columns[0]
    if not (grid.widths[body] == width + 1).all() or len(first.text) < len(body):
        return False
    # Between commas, days 1, 2, 3 beside a split decimal comma would look just the same.
    counted = grid.delimiter != "," and set(first.text) == set(map(str, range(1, len(body) + 1)))
    return bool(columns[width].filled.any()) and (counted or (grid.quoted_start and _is_row_numbers(first)))


def _check_widths(grid: Grid, body: np.ndarray, columns: list[Cells], names: list[str], width: int) -> None:
    """Refuse rows that run past the header, whose cells may have slipped, and warn of those that stop short."""
    assert grid.widths is not None
    widths, lines = grid.widths[body], grid.lines[body]
    long = np.zeros(len(body), dtype=bool)
    for cells in columns[width:]:
        long |= cells.filled
    # A slipped row whose last cell was empty shows only in its length.
    usual = np.bincount(widths).argmax()
    if usual == width and not columns[width - 1].filled.all():
        long |= widths == width + 1
    if long.any():
        errors = [
            f"{grid.name}, line {lines[i]}: the row has {widths[i]} cells but the header has {width}. "
            f"Put quotes round any value with {quote(str(grid.delimiter))} in it, name every column, "
            "or see --delimiter and --header-line."
            for i in np.flatnonzero(long)[:5]
        ]
        if long.sum() > 5:
            errors.append(f"{grid.name}: and {long.sum() - 5:,} more such rows.")
        raise InputError("\n".join(errors))
    last = max(i for i, name in enumerate(names) if name)
    if (short := (widths <= last) & (widths > 1)).any():
        # A row that is filled up to a last column of notes has lost nothing.
        only_notes = all(
            columns[length - 1].filled[widths == length].all() and all(map(is_annotation, names[length : last + 1]))
            for length in np.unique(widths[short])
        )
        (grid.notes if only_notes else grid.warnings).append(
            f"{grid.name}, {on_lines(lines[short])}: fewer cells than the header has. "
            "The last ones were taken as empty; check that none is missing further left."
        )
