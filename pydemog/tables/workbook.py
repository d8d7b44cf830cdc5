"""From a workbook (.xlsx, .xls or .ods) to a grid of cells for each sheet."""

import io
import re
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from pydemog.errors import InputError
from pydemog.tables import limits, ods
from pydemog.tables.book import Book
from pydemog.tables.cells import Grid, Merge, Unsaved, gather

ZIP, OLE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Every cell of a sheet is stored with its own address, so even one of zeros packs less than 30 to 1.
_MOST_PACKING = 100
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([A-Z]+)(\d+):[A-Z]+(\d+)")


class _Sheets(NamedTuple):
    """A workbook as its library opened it."""

    names: list[str]
    hidden: set[str]
    rows: Callable[[str], Iterator[list[Any]]]
    merges: Callable[[str], list[Merge]]


def is_workbook(members: Collection[str]) -> bool:
    """Whether the files in a zip archive are those of a workbook."""
    return "[Content_Types].xml" in members or "content.xml" in members


def open_workbook(data: bytes, name: str) -> Book:
    """The sheets of a workbook."""
    with _reading(name):
        sheets = _open_zipped(data, name) if data.startswith(ZIP) else _open_xls(data)
    if not sheets.names:
        raise InputError(f"{name}: there is no sheet in it. Save the table as .xlsx, .ods or CSV.")

    def read(sheet: str) -> Grid:
        with _reading(name):
            columns, widths = gather(sheets.rows(sheet), book.place(sheet))
            return Grid(book.place(sheet), columns, np.arange(1, len(widths) + 1), merges=sheets.merges(sheet))

    def find_tables() -> list[str]:
        visible = [sheet for sheet in sheets.names if sheet not in sheets.hidden] or sheets.names
        if len(visible) == 1:
            return visible
        with _reading(name):
            filled = {s: [sum(cell != "" for cell in row) for row in islice(sheets.rows(s), 200)] for s in visible}
        tables = [sheet for sheet in visible if sum(count > 1 for count in filled[sheet]) > 1]
        return tables or [sheet for sheet in visible if any(filled[sheet])] or visible[:1]

    book = Book(name, "sheet", sheets.names, read, find_tables)
    return book


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would drop on saving.
            warnings.filterwarnings("ignore", module="openpyxl")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails with whatever its zip, XML or record parser raises.
        raise InputError(
            f"{name}: this can't be opened as an Excel workbook or an OpenDocument spreadsheet. It may be damaged, "
            "protected by a password or of another format. Save it again as .xlsx or CSV."
        ) from error


def _open_zipped(data: bytes, name: str) -> _Sheets:
    archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(member.file_size for member in archive.infolist())
    limits.check_limit(size, limits.MAX_WORKBOOK_BYTES, "unpacked bytes", where=name, fix="Save the sheet as CSV.")
    if "content.xml" in archive.namelist():
        return _open_ods(data, ods.scan(archive.open("content.xml"), name))
    if "xl/workbook.bin" in archive.namelist():
        raise InputError(f"{name}: this is a binary workbook (.xlsb), which pydemog doesn't read. Save it as .xlsx.")
    if size > max(_MOST_PACKING * len(data), 10_000_000):
        raise InputError(
            f"{name}: its {len(data):,} bytes unpack to {size:,}, far more than a table's would. Save the sheet as CSV."
        )
    return _open_xlsx(data, archive)


def _open_ods(data: bytes, extras: dict[str, ods.Extras]) -> _Sheets:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))

    def rows(sheet: str) -> Iterator[list[Any]]:
        for i, row in enumerate(book.get_sheet_by_name(sheet).to_python(skip_empty_area=False)):
            cells = (str(value).upper() if isinstance(value, bool) else value for value in row)
            yield [extras[sheet].errors.get((i, j), value) for j, value in enumerate(cells)]

    hidden = {sheet.name for sheet in book.sheets_metadata if sheet.visible != SheetVisibleEnum.Visible}
    return _Sheets(book.sheet_names, hidden, rows, lambda sheet: extras[sheet].merges)


def _open_xlsx(data: bytes, archive: zipfile.ZipFile) -> _Sheets:
    import openpyxl
    from openpyxl.utils import column_index_from_string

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

    def merges(sheet: str) -> list[Merge]:
        # openpyxl lists them only if it holds the whole workbook in memory.
        found = _MERGED.findall(archive.read(formulas[sheet]._worksheet_path))
        return [Merge(column_index_from_string(left.decode()) - 1, int(top) - 1, int(end)) for left, top, end in found]

    hidden = {sheet.title for sheet in formulas.worksheets if sheet.sheet_state != "visible"}
    return _Sheets([sheet.title for sheet in formulas.worksheets], hidden, rows, merges)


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


def _open_xls(data: bytes) -> _Sheets:
    import xlrd

    open_book = partial(xlrd.open_workbook, file_contents=data, logfile=io.StringIO(), ragged_rows=True)
    try:
        book = open_book(formatting_info=True)  # which lists the merged cells
    except Exception:  # Some programs write formats that xlrd can't parse, around cells that it can.
        book = open_book()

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

    def merges(sheet: str) -> list[Merge]:
        return [Merge(left, top, end) for top, end, left, _ in book.sheet_by_name(sheet).merged_cells]

    return _Sheets(book.sheet_names(), {sheet.name for sheet in book.sheets() if sheet.visibility}, rows, merges)
