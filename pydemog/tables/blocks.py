"""Labels that are written only on the first row of their block, as in a pivot table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pydemog.tables.cells import Cells
from pydemog.tables.names import is_remark, quoted
from pydemog.tables.table import Table

_LEAST_SHARE = 2 / 3  # of the labels that must have an empty cell below them


def fill_blocks(table: Table) -> Table:
    """Fill the leading columns whose empty cells can only mean "as above".

    An empty cell may also mean a recruit or an unknown species, so any other column is left as it is.
    """
    columns = list(table._columns.items())
    starts = np.arange(len(table)) == 0  # the rows that begin a block of the columns so far
    found: list[str] = []
    for position, (header, cells) in enumerate(columns[:-1]):
        if cells.filled.all():
            starts = starts | np.append(True, np.diff(cells.codes) != 0)
        elif not is_remark(header) and _heads_blocks(cells, starts, alone=position == 0):
            starts = cells.filled
            found.append(header)
        else:
            break
    if not found:
        return table
    has_data = np.any([cells.filled for header, cells in columns if header not in found], axis=0)
    table = fill_columns(table, found)
    table = replace(table, _filled_down=table._filled_down | set(found))
    return table if has_data.all() else table.take(has_data)  # A label may have a row to itself.


def _heads_blocks(cells: Cells, starts: np.ndarray, alone: bool) -> bool:
    """Whether each label is written once in its outer block, which it may begin, and most stand above a gap."""
    written = np.flatnonzero(cells.filled)
    if not cells.filled[starts].all() or len(cells.codes) - len(written) < 2 or (len(written) < 2 and not alone):
        return False
    outer = np.cumsum(starts)[written]
    if len(set(zip(outer.tolist(), cells.codes[written].tolist(), strict=True))) < len(written):
        return False
    above_gap = np.diff(written, append=len(cells.codes)) > 1
    if cells.mostly_numbers:
        # Years, days and plot numbers are whole, and rise or at least lead the table. Sizes and counts seldom do.
        numbers = np.fmin(*cells.readings)[cells.codes[written]]
        rising = (np.diff(numbers)[np.diff(outer) == 0] > 0).all()
        if (numbers % 1 != 0).any() or not (rising or (alone and above_gap.all())):
            return False
        if not alone and len(written) == starts.sum() and len(set(numbers)) > 1:
            return False  # One number for each outer block is a measurement of it, such as a total.
    return bool(above_gap.mean() >= _LEAST_SHARE)


def fill_columns(table: Table, headers: Sequence[str]) -> Table:
    """The table with each empty cell of these columns given the value above it."""
    columns = dict(table._columns)
    for header in headers:
        last_written = np.maximum.accumulate(np.where(columns[header].filled, np.arange(len(table)), 0))
        columns[header] = columns[header].take(last_written)
    note = f"{table.name}: empty cells in {quoted(headers)} were given the value of the row above."
    return replace(table, _columns=columns, _known_clues={}, notes=[*table.notes, note])
