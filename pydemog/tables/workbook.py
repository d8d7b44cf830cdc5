"""From an Excel workbook to a grid of cells."""

import io
import warnings
import zipfile
from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from pydemog.errors import InputError
from pydemog.tables import limits
from pydemog.tables.cells import Grid, Unsaved, gather
from pydemog.tables.names import key, quote, quoted, suggest

_ZIP, _OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Every cell of a sheet is stored with its own address, so even one of zeros packs less than 30 to 1.
_MOST_PACKING = 100

_Rows = Callable[[str], Iterator[list[Any]]]


def is_workbook(data: bytes) -> bool:
    """Whether the bytes start as an .xlsx or .xls file does, whatever the file is called."""
    return data.startswith((_ZIP, _OLE))


def read_workbook(data: bytes, name: str, sheet: str | int | None) -> Grid:
    """Read the chosen sheet, or the only one that holds a table."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would drop on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            sheets, hidden, rows = _open_xlsx(data, name) if data.startswith(_ZIP) else _open_xls(data)
            chosen = _choose(sheets, hidden, rows, name, sheet)
            place = f"{name}, sheet {quote(chosen)}" if len(sheets) > 1 else name
            columns, widths = gather(rows(chosen), place)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails with whatever its zip, XML or record parser raises.
        raise InputError(
            f"{name}: this can't be opened as an Excel workbook. It may be damaged, protected by a password "
            "or of another format. Save it again as .xlsx or CSV."
        ) from error
    grid = Grid(place, columns, np.arange(1, len(widths) + 1))
    if len(sheets) > 1 and sheet is None:
        grid.notes.append(f"{name}: sheet {quote(chosen)} was read, out of {quoted(sheets)}. See --sheet.")
    return grid


def _choose(sheets: list[str], hidden: set[str], rows: _Rows, name: str, sheet: str | int | None) -> str:
    if sheet is not None:
        wanted = str(sheet)
        if isinstance(sheet, str):
            for same in ([s for s in sheets if s == wanted], [s for s in sheets if key(s) == key(wanted)]):
                if len(same) == 1:
                    return same[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
            return sheets[int(wanted) - 1]
        if wanted in sheets:
            return wanted
        raise InputError(
            f"{name}: there is no sheet {quote(wanted)}. {suggest(wanted, sheets, 'sheets')} "
            "Give --sheet a name, or a position counted from 1."
        )
    visible = [s for s in sheets if s not in hidden] or sheets
    if len(visible) == 1:
        return visible[0]
    filled = {s: [sum(cell != "" for cell in row) for row in islice(rows(s), 200)] for s in visible}
    tables = [s for s in visible if sum(n > 1 for n in filled[s]) > 1] or [s for s in visible if any(filled[s])]
    if len(tables) > 1:
        raise InputError(f"{name}: the sheets {quoted(tables)} each hold a table. Choose one with --sheet.")
    return (tables or visible)[0]


def _open_xlsx(data: bytes, name: str) -> tuple[list[str], set[str], _Rows]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.check_limit(size, limits.MAX_WORKBOOK_BYTES, "unpacked bytes", where=name, fix="Save the sheet as CSV.")
    if size > max(_MOST_PACKING * len(data), 10_000_000):
        raise InputError(
            f"{name}: its {len(data):,} bytes unpack to {size:,}, far more than a table's would. Save the sheet as CSV."
        )
    # A formula that was never calculated looks empty among the values, so formulas are read beside them.
    formulas = openpyxl.load_workbook(io.BytesIO(data), read_only=True)

    def cells(book: Any, sheet: str) -> Iterator[Any]:
        book[sheet].reset_dimensions()  # Some programs record the wrong extent.
        return book[sheet].iter_rows()

    def rows(sheet: str) -> Iterator[list[Any]]:
        results = None
        for i, row in enumerate(cells(formulas, sheet)):
            if results is None and any(cell.data_type == "f" for cell in row):
                book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
                results = islice(cells(book, sheet), i, None)
            shown = row if results is None else next(results)
            values = [_xlsx_value(cell, result) for cell, result in zip(row, shown, strict=True)]
            while values and values[-1] == "":
                values.pop()
            yield values

    hidden = {sheet.title for sheet in formulas.worksheets if sheet.sheet_state != "visible"}
    return [sheet.title for sheet in formulas.worksheets], hidden, rows


def _xlsx_value(cell: Any, result: Any) -> Any:
    value = result.value
    if value is None:
        uncalculated = cell.data_type == "f" and result.data_type == "n"
        return Unsaved(cell.value if isinstance(cell.value, str) else "=formula") if uncalculated else ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int) and set(result.number_format) == {"0"}:
        width = len(result.number_format)
        return str(value).zfill(width) if width > 1 else value  # Shown as 007.
    return value


def _open_xls(data: bytes) -> tuple[list[str], set[str], _Rows]:
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return "TRUE" if cell.value else "FALSE"
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return cell.value

    def rows(sheet: str) -> Iterator[list[Any]]:
        return ([value(cell) for cell in row] for row in book.sheet_by_name(sheet).get_rows())

    return book.sheet_names(), {sheet.name for sheet in book.sheets() if sheet.visibility}, rows
