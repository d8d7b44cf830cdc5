"""A square table of rates, with or without labels."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import limits
from pydemog.tables.cells import Cells, Grid, Stored, gather, to_text
from pydemog.tables.layout import row_on_line, written_rows
from pydemog.tables.names import key, quote, quoted
from pydemog.tables.numerals import is_missing, is_number
from pydemog.tables.problems import Problems
from pydemog.tables.reader import Source, conventions, read_grid
from pydemog.tables.table import FRAME_NAME, Table
from pydemog.tables.values import show

Labels = list[str] | None


def read_matrix(
    source: Source,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    header_line: int | None = None,
) -> tuple[np.ndarray, list[str] | None]:
    """Read a square matrix of non-negative numbers, with labels on its rows, its columns, both or neither.

    Parameters
    ----------
    source, sheet, encoding, delimiter, decimal, date_order, header_line
        As for `read_table`.

    Returns
    -------
    matrix : numpy.ndarray
        The numbers, with the rows put in the order of the columns.
    labels : list of str or None
        The stages, if the table names them.

    Raises
    ------
    InputError
        If the table isn't square, a cell is missing, negative or no number, or the labels disagree.
    """
    decimal, _ = conventions(decimal, date_order)
    if isinstance(source, Table):
        decimal = decimal or source._decimal
        grid, headed = _table_grid(source), True
    elif isinstance(source, pd.DataFrame):
        grid, headed = _frame_grid(source)
    else:
        grid, headed = read_grid(source, sheet, encoding, delimiter), header_line is not None
    rows = written_rows(grid)
    if isinstance(source, Table | pd.DataFrame):
        start, stop = 0, len(rows)
    else:
        start, stop = _extent(grid, rows)
        start = start if header_line is None else row_on_line(grid, rows, header_line)
    rows = rows[start:stop]
    limits.check_limit(len(rows) - 1, limits.MAX_STAGES, "or more stages", where=grid.name)
    used = [i for i, cells in enumerate(grid.columns) if cells.filled[rows].any()]
    text = np.array([grid.columns[i].text[grid.columns[i].codes[rows]] for i in used], dtype=object).T
    if grid.widths is not None and len(rows) > 1 and _lacks_corner(text, grid.widths[rows]):
        text[0] = ["", *text[0, :-1]]
    if text.shape[1] > 2 and _is_row_numbers(text):
        text, used = text[:, 1:], used[1:]
    top, left = _margins(text, headed)
    body, lines = text[top:, left:], grid.lines[rows[top:]]
    across = [str(label) for label in text[0, left:]] if top else None
    down = [str(label) for label in text[top:, 0]] if left else None
    if body.shape[0] != body.shape[1] or not body.size:
        raise InputError(
            f"{grid.name}, {'line' if len(rows) == 1 else f'lines {grid.lines[rows[0]]} to'} {grid.lines[rows[-1]]}: "
            f"the table is not square: it has {body.shape[0]} rows and {body.shape[1]} columns of values. "
            "A matrix needs a row and a column for each stage, and no totals."
        )
    limits.check_limit(len(body), limits.MAX_STAGES, "stages", where=grid.name)
    columns = [quote(label) for label in across] if across else [str(i + 1) for i in used[left:]]
    matrix = _numbers(body, _Places(grid.name, lines, columns, down), grid.delimiter, decimal)
    return _align(matrix, across, down, grid.name)


@dataclass
class _Places:
    """Names the cells of a matrix, counted along its rows."""

    name: str
    lines: np.ndarray
    columns: list[str]
    rows: Labels

    def place(self, row: int | None = None, header: str | None = None) -> str:
        i, j = divmod(row or 0, len(self.columns))
        label = f" (row {quote(self.rows[i])})" if self.rows else ""
        return f"{self.name}, line {self.lines[i]}, column {self.columns[j]}{label}"


def _table_grid(table: Table) -> Grid:
    headers = ["" if header == "column 1" else header for header in table.headers]
    columns, _ = gather([headers, *table.to_frame().to_numpy(dtype=object).tolist()], table.name)
    stored = {text for cells in table._columns.values() for text in cells.text if isinstance(text, Stored)}
    for cells in columns:
        cells.text[:] = [Stored(text) if text in stored else text for text in cells.text]
    return Grid(table.name, columns, np.append(table._header_line, table.lines), delimiter=table._delimiter)


def _frame_grid(frame: pd.DataFrame) -> tuple[Grid, bool]:
    """A DataFrame's cells with its labels, and whether it has a header. pandas's own 0, 1, 2 are no labels."""
    limits.check_limit(max(frame.shape) - 1, limits.MAX_STAGES, "or more stages", where=FRAME_NAME)
    across, down = (list(axis) != list(range(len(axis))) for axis in (frame.columns, frame.index))
    if frame.shape[1] > frame.shape[0] and pd.api.types.is_integer_dtype(frame.index):
        down = False  # The labels are in the first column, and the index is what sorting left.
    # NA keeps an empty row or column from being passed over.
    rows = [
        ["NA" if to_text(value) == "" else value for value in row] for row in frame.to_numpy(dtype=object)
    ]
    if down:
        rows = [[label, *row] for label, row in zip(frame.index, rows, strict=True)]
    if across or down:
        names = frame.columns if across or frame.shape[0] != frame.shape[1] else frame.index
        rows.insert(0, [""] * down + [to_text(name) for name in names])
    headed = across or down
    return Grid(FRAME_NAME, gather(rows, FRAME_NAME)[0], np.arange(len(rows)) + 2 - headed), headed


def _extent(grid: Grid, rows: np.ndarray) -> tuple[int, int]:
    """Which of `rows` the matrix spans, without titles above it and footnotes below."""
    counts = grid.filled()[rows]

    def is_remark(i: int) -> bool:
        cells = [cell for cell in grid.row(rows[i]) if cell]
        if is_number(cells[0]) or is_missing(cells[0]):
            return False
        apart = i + 1 < len(rows) and rows[i + 1] > rows[i] + 1
        if counts.max() <= 2 and len(rows) == 2:
            return False  # The label of a single stage.
        return cells[0].startswith("#") or len(cells) == 1 or len(cells) < counts.max() - 1 + apart

    start, stop = 0, len(rows)
    while start < stop - 1 and is_remark(start):
        start += 1
    while start < stop - 1 and counts[stop - 1] == 1 and is_remark(stop - 1):
        stop -= 1
    return start, stop


def _lacks_corner(text: np.ndarray, widths: np.ndarray) -> bool:
    """Whether the header has no cell above the row labels, as R's write.table leaves it."""
    if text.shape[0] != text.shape[1] or text[0, -1] or not (widths[1:] == widths[0] + 1).all():
        return False
    return (
        all(map(_is_word, text[1:, 0])) or sorted(text[0, :-1]) == sorted(text[1:, 0]) or _is_word(text[0, 0])
    )


def _is_row_numbers(text: np.ndarray) -> bool:
    """Whether an unnamed column of row numbers stands before the row labels."""
    return text.shape[1] == len(text) + 1 and not text[0, 0] and all(map(str.isdigit, text[1:, 0]))


def _is_word(text: str) -> bool:
    return not (is_number(text) or is_missing(text))


def _margins(text: np.ndarray, headed: bool) -> tuple[int, int]:
    """How many rows and columns of labels there are: 0 or 1 of each."""
    height, width = text.shape
    corner, across, down = text[0, 0], text[0, 1:], text[1:, 0]

    def wordy(cells: np.ndarray) -> bool:
        return 2 * sum(map(_is_word, cells)) > len(cells)

    def counts_up(cells: np.ndarray) -> bool:
        return len(cells) > 1 and list(cells) in (
            [str(i + first) for i in range(len(cells))] for first in (0, 1)
        )

    if height == width > 1 and not is_number(corner):
        # Numbers as labels need to match, or a bad first cell would cost the matrix a row and a column.
        numbered = sorted(across) == sorted(down) and len(set(down)) == len(down)
        if numbered and (len(down) > 1 or down[0] == "1") and all(text.isdigit() for text in down):
            return 1, 1
        if numbered and len(down) > 2:
            return 1, 1
        if wordy(across) and (wordy(down) or not _is_word(corner) or counts_up(down)):
            return 1, 1
    top = headed or (wordy(text[0]) and height > 1) or (height == width + 1 and counts_up(text[0]))
    top = top or (height > 1 and wordy(across))
    left = width > 1 and (wordy(text[int(top) :, 0]) or (bool(top) and not corner))
    if top and height == width and not left:
        left = bool(re.fullmatch(r"to|from|stages?|class|age|unnamed:\d", key(corner)))
    if not top and not is_number(corner) and counts_up(across) and (left or counts_up(down[:2])):
        top = left = True
    return int(top), int(left)


def _numbers(body: np.ndarray, places: _Places, delimiter: str | None, decimal: str | None) -> np.ndarray:
    """The cells as numbers. They are read as one column, since they share one decimal mark."""
    cells = Cells(*pd.factorize(body.ravel()))
    parsed = Table(
        places.name, cells.codes, [], [], {"": cells}, _delimiter=delimiter, _decimal=decimal
    )._numbers("")
    values = parsed.values[cells.codes]

    def complaint(i: int) -> str:
        if cells.codes[i] in parsed.reasons:
            return parsed.reasons[cells.codes[i]]
        if values[i] < 0:
            return f"{cells[i]} is negative. A matrix holds rates of 0 or more."
        if is_missing(cells[i]):
            return f"the value is missing ({show(cells[i])}). Use 0 where there is no transition."
        return f"{show(cells[i])} is not a number. Use 0 where there is no transition."

    problems = Problems(places)
    problems.add(np.flatnonzero(~(np.isfinite(values) & (values >= 0))), None, complaint)
    problems.check()
    return np.abs(values).reshape(body.shape)


def _align(matrix: np.ndarray, across: Labels, down: Labels, name: str) -> tuple[np.ndarray, Labels]:
    """Put the rows in the order of the columns."""
    for labels, side in ((across, "column"), (down, "row")):
        if labels and "" in labels:
            raise InputError(
                f"{name}: {side} {labels.index('') + 1} of the matrix has no label. Name every stage."
            )
        if labels and (twice := [label for label, times in Counter(labels).items() if times > 1]):
            raise InputError(f"{name}: more than one {side} is called {quoted(twice)}. Name each stage once.")
    if not (across and down):
        return matrix, across or down
    # R turns the header "1" into X1, and "small juv" into small.juv; the row labels stay as they were.
    for fold in (str, key, lambda label: re.sub(r"^x(?=\d)|\W", "", key(label))):
        position = {fold(label): i for i, label in enumerate(down)}
        if len(position) == len(down) and set(position) == set(map(fold, across)):
            order = [position[fold(label)] for label in across]
            return matrix[order], [down[i] for i in order]
    numbered = [str(i + 1) for i in range(len(down))]
    automatic = [[f"{prefix}{i}" for i in numbered] for prefix in ("", "V", "X")]
    if not set(map(key, across)) & set(map(key, down)):
        if down in (numbered, ["0", *numbered[:-1]]):
            return matrix, None if across in automatic[1:] else across
        if across in automatic:
            return matrix, down
    rows, columns = [a for a in down if a not in across], [a for a in across if a not in down]
    raise InputError(
        f"{name}: the rows and columns name different stages. Only the rows have {quoted(rows)}, and only the "
        f"columns have {quoted(columns)}. Give each stage the same label on both."
    )
