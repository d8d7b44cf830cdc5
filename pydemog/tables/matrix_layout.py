"""Find a square table of rates among the cells of a file, with labels on its rows, its columns, both or neither."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import compress
from typing import cast

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import limits
from pydemog.tables.asides import are_units
from pydemog.tables.cells import Cells, Grid, Stored, gather, to_text
from pydemog.tables.formats import open_file
from pydemog.tables.frames import to_pandas
from pydemog.tables.layout import row_on_line, written_rows
from pydemog.tables.matrix_doubts import ROWS_ADVICE
from pydemog.tables.names import is_annotation, key, listing, quote, quoted
from pydemog.tables.numerals import is_missing, is_number
from pydemog.tables.problems import Problems
from pydemog.tables.reader import Source, conventions
from pydemog.tables.table import FRAME_NAME, Table
from pydemog.tables.totals import summary_kind
from pydemog.tables.values import show

Labels = list[str] | None

_UNKNOWN = "Use 0 where there is no transition. A rate that is unknown is not 0, and needs an estimate."
_FLOATED = re.compile(r"^([0-9]+)[.,]0$")
_CORNER = re.compile(r"(to|from)(\W*(to|from))?|stages?|(age|size|stage)?class|age|unnamed:\d")


@dataclass(frozen=True)
class Square:
    """A matrix as it was read. `doubts` are about its labels, and `cautions` say what was left out."""

    name: str
    values: np.ndarray
    labels: Labels
    doubts: list[str]
    cautions: list[str]


def find_square(
    source: Source,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    header_line: int | None = None,
    may_be_empty: bool = False,
) -> Square:
    """The square table in a source, without its titles, totals and notes. If it `may_be_empty`, it can be all NaN."""
    decimal, _ = conventions(decimal, date_order)
    source, name = to_pandas(source), FRAME_NAME
    if not isinstance(source, Table | pd.DataFrame):
        book = open_file(source, encoding, delimiter)
        part, _ = book.choose(sheet)
        name, content = book.place(part), book.read(part)
        if isinstance(content, pd.DataFrame):
            source = content
    if isinstance(source, Table):
        decimal = decimal or source._decimal
        grid, headed = _table_grid(source), True
    elif isinstance(source, pd.DataFrame):
        grid, headed = _frame_grid(source, name)
    else:
        grid, headed = cast(Grid, content), header_line is not None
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
    if len(text) > 2 and set(text[1:, -1]) == set(text[0, :-1]) and all(map(_is_word, text[1:, -1])):
        text, used = np.roll(text, 1, axis=1), [used[-1], *used[:-1]]  # The row labels are on the right.
    top, left = _margins(text, headed)
    keep_rows, keep_columns, cautions = _without_asides(text, top, left, grid.name)
    text, rows, used = text[keep_rows][:, keep_columns], rows[keep_rows], list(compress(used, keep_columns))
    body, lines = text[top:, left:], grid.lines[rows[top:]]
    across = [_FLOATED.sub(r"\1", str(label)) for label in text[0, left:]] if top else None
    down = [_FLOATED.sub(r"\1", str(label)) for label in text[top:, 0]] if left else None
    if body.shape[0] != body.shape[1] or not body.size:
        raise _not_square(grid.name, grid.lines[rows], body, across, down)
    doubts = []
    if top and left and re.fullmatch(r"from(\W*to)?", key(text[0, 0])):
        doubts.append(f"{grid.name}: the corner cell is {quote(text[0, 0])}. {ROWS_ADVICE}")
    limits.check_limit(len(body), limits.MAX_STAGES, "stages", where=grid.name)
    columns = [quote(label) for label in across] if across else [str(i + 1) for i in used[left:]]
    if may_be_empty and all(map(is_missing, body.ravel())):
        matrix = np.full(body.shape, np.nan)
    else:
        matrix = _numbers(body, _Places(grid.name, lines, columns, down), grid.delimiter, decimal)
    return Square(grid.name, *_align(matrix, across, down, grid.name), doubts, cautions)


def _without_asides(text: np.ndarray, top: int, left: int, name: str) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Masks of the rows and columns that remain without totals, units and notes, and a warning if any go."""
    rows, columns = np.ones(len(text), dtype=bool), np.ones(text.shape[1], dtype=bool)
    if left and summary_kind(text[-1, 0]) in ("total", "word") and len(text) > top + 1:
        rows[-1] = False
    if top and len(text) > 2 and not text[1, 0] and are_units(text[1]):
        rows[1] = False
    for j in range(1, text.shape[1] * top):
        totals = j == text.shape[1] - 1 and summary_kind(text[0, j]) in ("total", "word")
        notes = text[0, j] not in text[1:, 0] and is_annotation(text[0, j]) and not any(map(is_number, text[1:, j]))
        columns[j] = not (totals or notes)
    left_out = [f"the row {quote(label) if label else 'of units'}" for label in text[~rows, 0]]
    left_out += [f"the column {quote(label)}" for label in text[0, ~columns]]
    return rows, columns, [f"{name}: left out of the matrix: {listing(left_out)}."] if left_out else []


def _not_square(name: str, lines: np.ndarray, body: np.ndarray, across: Labels, down: Labels) -> InputError:
    height, width = body.shape
    fix = "A matrix needs one row and one column for each stage."
    if across and down and (odd := [label for label in across + down if label not in across or label not in down]):
        fix += f" Only one side has {quoted(odd)}."
    elif across is None and height == width + 1:
        fix += f" If line {lines[0]} holds the stages' names, give --header-line {lines[0]}."
    elif down is None and width == height + 1:
        fix += ' If the first column holds the stages\' names, head it "to".'
    where = f"line {lines[0]}" if len(lines) == 1 else f"lines {lines[0]} to {lines[-1]}"
    return InputError(
        f"{name}, {where}: the table is not square: it has {height} row{'s' * (height != 1)} and "
        f"{width} column{'s' * (width != 1)} of values. {fix}"
    )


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


def _frame_grid(frame: pd.DataFrame, where: str) -> tuple[Grid, bool]:
    """A DataFrame's cells with its labels, unless those are 0, 1, 2, and whether it has a header."""
    limits.check_limit(max(frame.shape) - 1, limits.MAX_STAGES, "or more stages", where=where)
    if frame.index.is_unique and len(frame) == frame.shape[1] and set(frame.index) == set(frame.columns):
        frame = frame.loc[list(frame.columns)]
    across, down = (list(axis) != list(range(len(axis))) for axis in (frame.columns, frame.index))
    if frame.shape[1] > frame.shape[0] and pd.api.types.is_integer_dtype(frame.index):
        down = False  # The labels are in the first column, and the index is what sorting left.
    # NA keeps an empty row or column from being passed over.
    rows = [["NA" if to_text(value) == "" else value for value in row] for row in frame.to_numpy(dtype=object)]
    if down:
        rows = [[label, *row] for label, row in zip(frame.index, rows, strict=True)]
    if across or down:
        names = frame.columns if across or frame.shape[0] != frame.shape[1] else frame.index
        rows.insert(0, [""] * down + [to_text(name) for name in names])
    headed = across or down
    return Grid(where, gather(rows, where)[0], np.arange(len(rows)) + 2 - headed), headed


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
        if max(grid.row(rows[stop - 1])) in grid.row(rows[start]):
            break  # A stage whose row was left empty.
        stop -= 1
    return start, stop


def _lacks_corner(text: np.ndarray, widths: np.ndarray) -> bool:
    """Whether the header has no cell above the row labels, as R's write.table leaves it."""
    if text.shape[0] != text.shape[1] or text[0, -1] or not (widths[1:] == widths[0] + 1).all():
        return False
    return all(map(_is_word, text[1:, 0])) or sorted(text[0, :-1]) == sorted(text[1:, 0]) or _is_word(text[0, 0])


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

    # Numbers as labels must match on both sides, or a bad first cell would cost a row and a column.
    if height == width > 1 and (not corner or _is_word(corner)):
        numbered = sorted(across) == sorted(down) and len(set(down)) == len(down)
        whole = all(map(str.isdigit, down)) and (len(down) > 1 or bool(_CORNER.fullmatch(key(corner))))
        if numbered and (len(down) > 2 or whole or any(map(_is_word, down))):
            return 1, 1
    cornered = not corner or bool(_CORNER.fullmatch(key(corner)))
    top = headed or (height > 1 and not is_number(corner) and (wordy(text[0]) or wordy(across)))
    top = top or (height > 1 and _is_word(corner) and (cornered or (len(across) > 1 and set(across) <= set(down))))
    top = top or (height > 1 and not corner and wordy(down))
    return int(top), int(width > 1 and (wordy(text[int(top) :, 0]) or (top and cornered)))


def _numbers(body: np.ndarray, places: _Places, delimiter: str | None, decimal: str | None) -> np.ndarray:
    """The cells as numbers. They are read as one column, since they share one decimal mark."""
    cells = Cells(*pd.factorize(body.ravel()))
    parsed = Table(places.name, cells.codes, [], [], {"": cells}, _delimiter=delimiter, _decimal=decimal)._numbers("")
    values = parsed.values[cells.codes]

    def complaint(i: int) -> str:
        if cells.codes[i] in parsed.reasons:
            return parsed.reasons[cells.codes[i]]
        if values[i] < 0:
            return f"{cells[i]} is negative. A matrix holds rates of 0 or more."
        if is_missing(cells[i]):
            return f"the value is missing ({show(cells[i])}). {_UNKNOWN}"
        return f"{show(cells[i])} is not a number. Use 0 where there is no transition."

    problems = Problems(places)
    problems.add(np.flatnonzero(~(np.isfinite(values) & (values >= 0))), None, complaint)
    problems.check()
    return np.abs(values).reshape(body.shape)


def _ascending(labels: list[str]) -> bool:
    """Whether labels can be paired with 1, 2, 3 by position: "s2, s1" against "1, 2" can't."""
    numbers = [int(found[0][:18]) for label in labels if (found := re.search("[0-9]+", label))]
    return len(numbers) < len(labels) or numbers == sorted(numbers)


def _align(matrix: np.ndarray, across: Labels, down: Labels, name: str) -> tuple[np.ndarray, Labels]:
    """Put the rows in the order of the columns."""
    for labels, side in ((across, "column"), (down, "row")):
        if labels and "" in labels:
            raise InputError(f"{name}: {side} {labels.index('') + 1} of the matrix has no label. Name every stage.")
        if labels and (twice := [label for label, times in Counter(labels).items() if times > 1]):
            raise InputError(f"{name}: more than one {side} is called {quoted(twice)}. Name each stage once.")
    numbered = [str(i + 1) for i in range(len(matrix))]
    # R heads unnamed columns V1 or X1, and COMPADRE by the part that the matrix is: A1, U1, F1 or C1.
    automatic = across in [[f"{prefix}{i}" for i in numbered] for prefix in "VX"]
    automatic |= across in [[f"{part}{i}" for i in numbered] for part in "AUFC"] and down in (None, numbered)
    if not (across and down):
        return matrix, None if automatic else across or down
    # R turns the header "1" into X1, and "small juv" into small.juv, but leaves the row labels.
    for fold in (str, key, lambda label: re.sub(r"^x(?=\d)|\W", "", key(label))):
        position = {fold(label): i for i, label in enumerate(down)}
        if len(position) == len(down) and set(position) == set(map(fold, across)):
            order = [position[fold(label)] for label in across]
            return matrix[order], [down[i] for i in order]
    if not set(map(key, across)) & set(map(key, down)):
        if down in (numbered, ["0", *numbered[:-1]]) and _ascending(across):
            return matrix, None if automatic else across
        if (automatic or across == numbered) and _ascending(down):
            return matrix, down
    rows, columns = [a for a in down if a not in across], [a for a in across if a not in down]
    raise InputError(
        f"{name}: the rows and columns name different stages. Only the rows have {quoted(rows)}, and only the "
        f"columns have {quoted(columns)}. Give each stage the same label on both."
    )
