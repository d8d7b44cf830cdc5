"""The one way in: a file or a DataFrame to a table."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables.across import times_to_rows
from pydemog.tables.asides import drop_asides
from pydemog.tables.blocks import fill_blocks, fill_columns
from pydemog.tables.book import Book
from pydemog.tables.cells import Cells, Grid, to_text
from pydemog.tables.formats import open_file
from pydemog.tables.frames import check_shape, to_pandas
from pydemog.tables.layout import name_columns, to_table
from pydemog.tables.names import key, quoted
from pydemog.tables.sheets import stack_sheets
from pydemog.tables.status import fold, parse_codes
from pydemog.tables.table import FRAME_NAME, Table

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
    sheets_as: str | None = None,
    fill_down: str | Iterable[str] | None = None,
    across: str | None = None,
) -> Table:
    """Read a table as people save it. The options are needed only where the file is ambiguous.

    Parameters
    ----------
    source
        A text, Excel, OpenDocument, R or parquet file, which may be compressed; or a data frame of pandas, polars
        or any other library that narwhals takes. A `Table` is returned with the options that still apply to it.
    sheet
        A workbook's sheet, an R file's object or an archive's file: its name, or its position counted from 1.
        By default, the only one with a table.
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
    sheets_as
        Read all the sheets as one table, with their names in a new column of this name, such as ``"site"``.
    fill_down
        Columns whose empty cells have the value of the row above.
    across
        For a table whose headers are times: the column that says what each row holds, or else a name for the values.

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
    source = to_pandas(source)
    if isinstance(source, Table):
        if all(option is None for option in (decimal, date_order, ignore, missing, codes, fill_down, across)):
            return source
        table = source
    elif isinstance(source, pd.DataFrame):
        table = fill_blocks(drop_asides(_from_frame(source, FRAME_NAME)))
    else:
        table = _from_file(open_file(source, encoding, delimiter), sheet, sheets_as, header_line)
    if fill_down is not None:
        table = fill_columns(table, [table._find(name) for name in _several(fill_down)])
    if across is not None:
        table = times_to_rows(table, across=across)
    if ignore is not None:
        table = _without(table, _several(ignore))
    if missing is not None:
        table = _with_missing(table, _several(missing))
    if codes is not None:
        table = replace(table, _codes=table._codes | parse_codes(codes))
    return replace(table, _decimal=decimal or table._decimal, _date_order=date_order or table._date_order)


def read_tables(
    sources: Sequence[Source], *, ignore: Iterable[str] = (), fill_down: Iterable[str] = (), **options: Any
) -> list[Table]:
    """Read several files with the same options. A column to ignore or to fill need only be in one of them.

    If one file is given twice, `sheet` may name a sheet for each, with a comma between.
    """
    sheets = [options.pop("sheet", None)] * len(sources)
    repeated = all(isinstance(source, str) for source in sources) and len(set(sources)) < len(sources)
    if repeated and str(sheets[0]).count(",") == len(sources) - 1:
        sheets = [name.strip() for name in sheets[0].split(",")]
    tables = [read_table(source, sheet=sheet, **options) for source, sheet in zip(sources, sheets, strict=True)]
    for option, names in (("fill_down", fill_down), ("ignore", ignore)):
        for name in names:
            holders = [i for i, table in enumerate(tables) if key(name) in map(key, table.headers)]
            setting: dict[str, Any] = {option: name}
            for i in holders or [0]:
                tables[i] = read_table(tables[i], **setting)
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


def _from_file(book: Book, sheet: str | int | None, sheets_as: str | None, header_line: int | None) -> Table:
    """The chosen sheet, or all of them stacked if there is one for each site or year."""

    def table_in(part: str) -> Table:
        cells = book.read(part)
        found = to_table(cells, header_line) if isinstance(cells, Grid) else _from_frame(cells, book.place(part))
        return fill_blocks(drop_asides(found))

    if sheet is not None and sheets_as is not None:
        raise InputError("--sheet reads one sheet, and --sheets-as reads them all. Give one of the two.")
    if sheet is None and (len(book.tables) > 1 or (sheets_as and book.parts != [""])):
        stacked = stack_sheets(book, table_in, sheets_as)
        if stacked is not None:
            return stacked
    advice = " If there is one for each site or year, use --sheets-as site or --sheets-as year."
    part, notes = book.choose(sheet, advice)
    table = table_in(part)
    return replace(table, notes=notes + table.notes)


def _from_frame(frame: pd.DataFrame, where: str) -> Table:
    check_shape(len(frame), frame.shape[1], where)
    names = [
        " ".join(part for part in map(to_text, name) if part and not part.startswith("Unnamed: "))
        if isinstance(name, tuple)
        else to_text(name)
        for name in frame.columns
    ]
    columns = [Cells.from_series(frame.iloc[:, i]) for i in range(frame.shape[1])]
    for level, name in reversed(list(enumerate(frame.index.names))):
        index = frame.index.get_level_values(level)
        if to_text(name) not in names if name is not None else not pd.api.types.is_numeric_dtype(index):
            dated = name is None and isinstance(index, pd.DatetimeIndex) and "date" not in names
            names.insert(0, "date" if dated else to_text(name))
            columns.insert(0, Cells.from_series(pd.Series(index)))
    grid = Grid(where, columns, np.arange(2, len(frame) + 2))
    rows = np.flatnonzero(grid.filled())
    return name_columns(grid, names, [cells.take(rows) for cells in columns], grid.lines[rows], 1)
