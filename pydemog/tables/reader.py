"""The one way in: a file or a DataFrame to a table."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import limits
from pydemog.tables.asides import drop_asides
from pydemog.tables.cells import Cells, Grid, to_text
from pydemog.tables.delimited import read_text
from pydemog.tables.layout import name_columns, to_table
from pydemog.tables.names import key, nearest, quoted
from pydemog.tables.status import fold, parse_codes
from pydemog.tables.table import FRAME_NAME, Table
from pydemog.tables.workbook import is_workbook, read_workbook

Source: TypeAlias = str | os.PathLike | pd.DataFrame | Table

_DECIMALS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}


def read_table(
    source: Source,
    *,
    sheet: str | int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    header_line: int | None = None,
    ignore: str | Iterable[str] | None = None,
    missing: str | float | Iterable[str | float] | None = None,
    codes: str | Mapping[Any, str] | None = None,
) -> Table:
    """Read a table as people save it. The options are needed only where the file is ambiguous.

    Parameters
    ----------
    source
        A CSV, TSV or Excel file, or a DataFrame. A `Table` is returned as it is, or with the `decimal`,
        `date_order`, `ignore`, `missing` and `codes` that are given.
    sheet
        The name of a workbook's sheet, or its position counted from 1. By default, the only one with a table.
    encoding
        A text file's encoding, such as ``"cp1250"``. A byte-order mark overrides it.
    delimiter
        One character, ``"tab"`` or ``"space"``.
    decimal
        ``"."`` or ``","``. It settles whether 1,234 is above a thousand.
    date_order
        ``"dmy"``, ``"mdy"`` or ``"ymd"``. It settles whether 1/2/2024 is in February.
    header_line
        The line of the file that holds the column names, counted from 1.
    ignore
        Columns to leave out, so that they get no role and raise no doubt.
    missing
        Codes that stand for a missing value, such as ``999``. Labels and tags are left as they are. ``"NA"`` says
        that numbers such as 999 are real.
    codes
        What the codes in a status or fate column mean: ``"1=alive,2=dead"`` or ``{1: "alive", 2: "dead"}``.

    Returns
    -------
    Table
        The cells as text, without titles, empty rows and totals. Every model accepts it in place of a file.

    Raises
    ------
    InputError
        If the source can't be read as a table. The message names the place and the fix.
    """
    decimal, date_order = conventions(decimal, date_order)
    if isinstance(source, Table):
        if all(option is None for option in (decimal, date_order, ignore, missing, codes)):
            return source
        table = source
    elif isinstance(source, pd.DataFrame):
        table = drop_asides(_from_frame(source))
    else:
        table = drop_asides(to_table(read_grid(source, sheet, encoding, delimiter), header_line))
    if ignore is not None:
        table = _without(table, _several(ignore))
    if missing is not None:
        table = _with_missing(table, _several(missing))
    if codes is not None:
        table = replace(table, _codes=table._codes | parse_codes(codes))
    return replace(table, _decimal=decimal or table._decimal, _date_order=date_order or table._date_order)


def read_tables(sources: Sequence[Source], *, ignore: Iterable[str] = (), **options: Any) -> list[Table]:
    """Read several files with the same options. A column to ignore need only be in one of them."""
    tables = [read_table(source, **options) for source in sources]
    for name in ignore:
        holders = [i for i, table in enumerate(tables) if key(name) in map(key, table.headers)]
        for i in holders or [0]:
            tables[i] = _without(tables[i], [name])
    return tables


def _several(given: Any) -> list[str]:
    """One value or several, as a list of text."""
    single = isinstance(given, str) or not isinstance(given, Iterable)
    return [to_text(each) for each in ([given] if single else given)]


def _without(table: Table, names: Sequence[str]) -> Table:
    """The table without the columns that the user wants ignored."""
    headers = [name if name in table.headers else table._find(name) for name in names]
    if not headers:
        return table
    kept = {header: cells for header, cells in table._columns.items() if header not in headers}
    if not kept:
        raise InputError(f"{table.name}: --ignore leaves no column to read. Ignore fewer.")
    return replace(table, _columns=kept, notes=[*table.notes, f"{table.name}: {quoted(headers)} left out, as asked."])


def _with_missing(table: Table, codes: Sequence[str]) -> Table:
    """The table with the user's codes for a missing value marked in every column."""
    wanted = set(map(fold, codes))
    columns = {}
    for header, cells in table._columns.items():
        found = frozenset(text for text in cells.text if text and fold(text) in wanted)
        columns[header] = replace(cells, missing_codes=cells.missing_codes | found)
    return replace(table, _columns=columns, _known_clues={}, _codes_are_numbers="na" in wanted)


def conventions(decimal: str | None, date_order: str | None) -> tuple[str | None, str | None]:
    """The user's decimal mark and date order, checked."""
    if decimal is not None and decimal not in _DECIMALS:
        raise InputError(f"--decimal {decimal} is not a decimal mark. Use --decimal . or --decimal ,")
    if date_order is not None and str(date_order).lower() not in ("dmy", "mdy", "ymd"):
        raise InputError(f"--date-order {date_order} is not known. Use dmy (day first), mdy (month first) or ymd.")
    return decimal and _DECIMALS[decimal], date_order and date_order.lower()


def read_grid(source: Any, sheet: str | int | None, encoding: str | None, delimiter: str | None) -> Grid:
    """Every cell of a file, whose kind is told by its content."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table must be a file's path or a DataFrame, not {type(source).__name__}.")
    name = os.fsdecode(source)
    data = _read_bytes(name)
    if is_workbook(data):
        return read_workbook(data, name, sheet)
    grid = read_text(data, name, encoding, delimiter)
    if sheet is not None:
        grid.notes.append(f"{name} is a text file, so --sheet does not apply to it.")
    return grid


def _read_bytes(name: str) -> bytes:
    path = Path(os.path.expanduser(name))
    fix = "Split the file, or remove the columns that aren't needed."
    try:
        if path.is_dir():
            raise InputError(f"{name}: this is a folder. Name a CSV or Excel file in it.")
        limits.check_limit(path.stat().st_size, limits.MAX_FILE_BYTES, "bytes", where=name, fix=fix)
        with path.open("rb") as file:
            # A pipe has no size until it is read.
            data = file.read() if path.is_file() else file.read(limits.MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*.*")][:2000]
        close = nearest([path.name], beside)[:1]
        hint = f"Did you mean {quoted(close)}?" if close else "Check its name and folder."
        raise InputError(f"{name}: there is no such file. {hint}") from None
    except OSError as error:
        raise InputError(
            f"{name}: the file can't be read ({error.strerror}). Check its name and permissions, "
            "and close it in other programs."
        ) from None
    limits.check_limit(len(data), limits.MAX_FILE_BYTES, "or more bytes", where=name, fix=fix)
    return data


def _from_frame(frame: pd.DataFrame) -> Table:
    limits.check_limit(len(frame), limits.MAX_ROWS, "rows", where=FRAME_NAME)
    limits.check_limit(frame.shape[1], limits.MAX_COLUMNS, "columns", where=FRAME_NAME)
    names = [
        " ".join(filter(None, map(to_text, name))) if isinstance(name, tuple) else to_text(name)
        for name in frame.columns
    ]
    columns = [Cells.from_series(frame.iloc[:, i]) for i in range(frame.shape[1])]
    for level, name in reversed(list(enumerate(frame.index.names))):
        index = frame.index.get_level_values(level)
        if to_text(name) not in names if name is not None else not pd.api.types.is_numeric_dtype(index):
            dated = name is None and isinstance(index, pd.DatetimeIndex) and "date" not in names
            names.insert(0, "date" if dated else to_text(name))
            columns.insert(0, Cells.from_series(pd.Series(index)))
    grid = Grid(FRAME_NAME, columns, np.arange(2, len(frame) + 2))
    rows = np.flatnonzero(grid.filled())
    return name_columns(grid, names, [cells.take(rows) for cells in columns], grid.lines[rows], 1)
