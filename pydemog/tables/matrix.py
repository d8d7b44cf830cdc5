"""A square table of rates, with or without labels."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress
from typing import Any

import numpy as np

from pydemog._options import check_choice
from pydemog.errors import InputError, warn
from pydemog.tables.matrix_doubts import matrix_doubts
from pydemog.tables.matrix_layout import Labels, Square, find_square
from pydemog.tables.names import key, quote, quoted
from pydemog.tables.reader import Source


def read_matrix(
    source: Source,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    header_line: int | None = None,
    rows: str | None = None,
    ignore: str | Sequence[str] = (),
) -> tuple[np.ndarray, list[str] | None]:
    """Read a square matrix of non-negative numbers, with labels on its rows, its columns, both or neither.

    Parameters
    ----------
    source, sheet, encoding, delimiter, decimal, date_order, header_line
        As for `read_table`.
    rows
        "from" if the rows are the stage moved from, so that the table is transposed, or "to". By default they are
        read as "to", with a warning if the table looks the other way round.
    ignore
        Stages to leave out, such as "dead", by label or else by number.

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
    square = read_square(
        source,
        sheet=sheet,
        encoding=encoding,
        delimiter=delimiter,
        decimal=decimal,
        date_order=date_order,
        header_line=header_line,
        rows=rows,
        ignore=ignore,
    )
    # One warning that the table is transposed is enough.
    settled = rows is not None or bool(square.doubts)
    doubts = matrix_doubts(square.values, _names(square.values, square.labels), rows_stated=settled)
    for message in [*square.cautions, *square.doubts, *(f"{square.name}: {doubt}" for doubt in doubts)]:
        warn(message)
    return square.values, square.labels


def read_square(source: Source, *, rows: str | None = None, ignore: str | Sequence[str] = (), **options: Any) -> Square:
    """As `read_matrix`, but it returns its warnings, and doesn't judge the numbers, which may be only one part."""
    if rows is not None:
        check_choice("rows", rows, ("to", "from"))
    square = find_square(source, **options)
    names = _names(square.values, square.labels)
    unwanted = {key(str(name)): str(name) for name in ([ignore] if isinstance(ignore, str) else ignore)}
    if unknown := [name for folded, name in unwanted.items() if folded not in map(key, names)]:
        raise InputError(f"{square.name}: there is no stage {quote(unknown[0])} to ignore. Use {quoted(names, 'or')}.")
    kept = np.array([key(name) not in unwanted for name in names])
    values = square.values[kept][:, kept]
    return replace(
        square,
        values=values.T if rows == "from" else values,
        labels=square.labels if kept.all() else list(compress(names, kept)),
        doubts=square.doubts if rows is None else [],
    )


def _names(values: np.ndarray, labels: Labels) -> list[str]:
    return labels or [str(number) for number in range(1, len(values) + 1)]
