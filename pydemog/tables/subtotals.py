"""Subtotals that have no label: rows with an empty cell, whose numbers to its right are the sums of other rows'."""

import numpy as np
import pandas as pd

from pydemog.tables.cells import Cells
from pydemog.tables.names import on_lines, quote
from pydemog.tables.table import Table

_TRIAL_ROWS = 2000  # A long table is searched whole only if its first rows have subtotals.
_PROOF = 4  # Small counts add up by chance, so rows are left out only when this many sums are right.


def find_subtotals(table: Table) -> np.ndarray:
    """The rows that are surely subtotals. Those that only may be get a warning."""
    columns = list(table._columns.values())
    first_rows = [cells.take(slice(_TRIAL_ROWS)) for cells in columns]
    found = np.zeros(len(table), dtype=bool)
    for position, header in enumerate(table.headers[:-1][:10]):
        blank = ~columns[position].filled
        if not 0 < blank.mean() <= 0.5 or _compare_sums(first_rows, position)[1] < 2:
            continue
        adds_up, right_sums = _compare_sums(columns, position)
        if right_sums >= _PROOF and adds_up[blank].all():
            found |= blank
        elif adds_up[blank].mean() >= 0.5 and (adds_up & ~found).any():
            table.warnings.append(
                f"{table.name}, {on_lines(table.lines[adds_up & ~found])}: {quote(header)} is empty, and the numbers "
                "are the sums of other rows'. They were taken as data. If they are subtotals, remove them."
            )
    return found


def _compare_sums(columns: list[Cells], position: int) -> tuple[np.ndarray, int]:
    """Which rows that are blank in one column add up, and how many of their cells are sums of two numbers or more."""
    blank = ~columns[position].filled
    numbers = pd.DataFrame(
        {i: np.fmin(*cells.readings)[cells.codes] for i, cells in enumerate(columns[position + 1 :])}
    )
    parts = numbers.mask(pd.Series(blank), axis=0).fillna(0)
    same_labels = [cells.codes for cells in columns[:position]] or np.zeros(len(blank))
    block_above = np.cumsum(blank) - blank
    adds_up, right_sums = np.zeros(len(blank), dtype=bool), 0
    for summed in (same_labels, block_above):
        groups = parts.groupby(summed)
        right = np.isclose(numbers, groups.transform("sum"))
        # A number that is repeated from the summed rows, such as their year, is neither right nor wrong.
        telling = (numbers > groups.transform("max")).to_numpy()
        wrong = numbers.notna().to_numpy() & ~right & (numbers != groups.transform("max")).to_numpy()
        rows = blank & right.any(axis=1) & ~wrong.any(axis=1)
        adds_up |= rows
        right_sums = max(right_sums, int((right & telling)[rows].sum()))
    return adds_up, right_sums
