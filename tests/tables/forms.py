"""The ways people save a table. Each form holds the same data, and must be read without any option.

A form takes a frame of text (``pd.read_csv(path, dtype=str, keep_default_na=False)``) and a folder, and
returns the file that it wrote there. Forms suit a model's input; those in `MATRIX_FORMS` suit a matrix too.
"""

import csv
import datetime as dt
import gzip
import itertools
import lzma
import re
import zipfile
from collections.abc import Callable
from pathlib import Path

import openpyxl
import pandas as pd
import polars as pl
import rdata
from odf import opendocument, table, text

NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?(e[+-]?\d+)?")
DATE = re.compile(r"\d{4}-\d\d-\d\d")
MISSING = ("", "NA")
# Numbers under these headers are names, which nobody writes with thousands separators.
NAMING = re.compile(r".*(year|id|ramet|quadrat|plot|site|species|tag)", re.IGNORECASE)


def columns_of(frame, pattern):
    present = {header: [cell for cell in frame[header] if cell not in MISSING] for header in frame}
    return [header for header, cells in present.items() if cells and all(map(pattern.fullmatch, cells))]


def respell(frame, headers, change):
    frame = frame.copy()
    for header in headers:
        frame[header] = [cell if cell in MISSING else change(cell) for cell in frame[header]]
    return frame


def rows_of(frame):
    return [list(frame.columns), *frame.to_numpy().tolist()]


def write(rows, folder, name="table.csv", encoding="utf-8", lineterminator="\n", **dialect):
    path = Path(folder) / name
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, lineterminator=lineterminator, **dialect).writerows(rows)
    return path


def saved(change=rows_of, **how):
    return lambda frame, folder: write(change(frame), folder, **how)


def numbers_as(change):
    return lambda frame: rows_of(respell(frame, columns_of(frame, NUMBER), change))


def grouped(thousands, decimal):
    def change(cell):
        if "e" not in cell:
            whole, point, fraction = cell.partition(".")
            cell = re.sub(r"(?<=\d)(?=(\d{3})+$)", "_", whole) + point + fraction
        return cell.replace(".", decimal).replace("_", thousands)

    def rows(frame):
        numeric = columns_of(frame, NUMBER)
        return rows_of(respell(frame, [header for header in numeric if not NAMING.fullmatch(header)], change))

    return rows


def dates_as(spelling):
    def rows(frame):
        return rows_of(respell(frame, columns_of(frame, DATE), lambda c: f"{dt.date.fromisoformat(c):{spelling}}"))

    return rows


def titled(*title):
    return lambda frame: [*title, *rows_of(frame)]


def headers_as(change):
    return lambda frame: rows_of(frame.rename(columns=change))


def padded_title(frame):
    blank = [""] * frame.shape[1]
    return [["Field records", *blank[1:]], ["Entered:", "3 May", *blank[2:]], blank, *rows_of(frame)]


def empty_rows_and_columns(frame):
    rows = [["", row[0], "", *row[1:], "", ""] for row in rows_of(frame)]
    blank = [""] * len(rows[0])
    return [blank, *rows[:2], [], blank, *rows[2:], blank, [], ["  "]]


def row_names(frame):
    return [[number or "", *row] for number, row in enumerate(rows_of(frame))]


def write_table(frame):
    header, *rows = row_names(frame)
    return [header[1:], *rows]


def shouted_status(frame):
    status = [header for header in frame if header.lower() in ("fate", "status")]
    return rows_of(respell(frame, status, lambda cell: f" {cell.upper()} "))


def missing_spellings(frame):
    spellings = itertools.cycle(["N/A", "NaN", "", "na", "#N/A", "NULL", ".", "n/a", "NA"])
    frame = frame.copy()
    for header in columns_of(frame, NUMBER):
        frame[header] = [next(spellings) if cell in MISSING else cell for cell in frame[header]]
    return rows_of(frame)


def totals_row(frame):
    sums = {h: sum(float(cell) for cell in frame[h] if cell not in MISSING) for h in columns_of(frame, NUMBER)}
    return [*rows_of(frame), ["Total", *(f"{sums[h]:.12g}" if h in sums else "" for h in frame.columns[1:])]]


def id_and_notes(frame):
    header, *rows = rows_of(frame)
    notes = itertools.cycle(["", "rain, then sun", "2", 'a "wet" day\nsecond line'])
    return [["Record no", *header, "Notes"], *([i, *row, next(notes)] for i, row in enumerate(rows, 101))]


def fill(sheet, frame):
    numeric, dated = columns_of(frame, NUMBER), columns_of(frame, DATE)

    def value(header, cell):
        if header in numeric:
            return None if cell in MISSING else float(cell)
        return dt.date.fromisoformat(cell) if header in dated and cell not in MISSING else cell or None

    sheet.append(list(frame.columns))
    for row in frame.to_numpy():
        sheet.append([value(header, cell) for header, cell in zip(frame.columns, row, strict=True)])
    for cell in itertools.chain.from_iterable(sheet.iter_rows()):
        if cell.data_type == "f":
            cell.data_type = "s"


def excel(frame, folder, decorated=False):
    book = openpyxl.Workbook()
    sheet = book.active
    if decorated:
        sheet.title = "About"
        sheet.append(["These are the field records."])
        sheet = book.create_sheet("Data")
        sheet.append(["Field records"])
        sheet.append([])
    fill(sheet, frame)
    path = Path(folder) / "table.xlsx"
    path.parent.mkdir(parents=True, exist_ok=True)
    book.save(path)
    return path


def place(folder, name):
    Path(folder).mkdir(parents=True, exist_ok=True)
    return Path(folder) / name


def typed(frame):
    """The frame as R or polars would hold it: numbers as numbers, and NA as missing."""
    numeric = columns_of(frame, NUMBER)
    frame = frame.reset_index(drop=True).astype(object)
    return frame.assign(**{h: [float("nan" if c in MISSING else c) for c in frame[h]] for h in numeric})


def to_polars(frame):
    return pl.DataFrame(typed(frame).to_dict("list")).fill_nan(None)


def rds(frame, folder):
    rdata.write_rds(path := place(folder, "table.rds"), typed(frame))
    return path


def workspace(frame, folder):
    rdata.write_rda(path := place(folder, "work.RData"), {"seed": 1.0, "records": typed(frame)}, compression="bzip2")
    return path


def parquet(frame, folder):
    to_polars(frame).write_parquet(path := place(folder, "table.parquet"))
    return path


def compressed(library, name):
    def form(frame, folder):
        (path := place(folder, name)).write_bytes(library.compress(write(rows_of(frame), folder).read_bytes()))
        return path

    return form


def zipped(frame, folder):
    with zipfile.ZipFile(path := place(folder, "table.zip"), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(write(rows_of(frame), folder), "records/table.csv")
        archive.writestr("__MACOSX/records/._table.csv", b"\x00\x05")
    return path


def write_ods(rows, folder, spans=None):
    """`spans` gives the number of rows over which the cell at (row, column) is merged."""
    book, sheet = opendocument.OpenDocumentSpreadsheet(), table.Table(name="Data")
    for i, values in enumerate(rows):
        sheet.addElement(row := table.TableRow())
        for j, value in enumerate(values):
            kind = {"valuetype": "float", "value": value} if NUMBER.fullmatch(value) else {"valuetype": "string"}
            cell = (
                table.TableCell(**kind, numberrowsspanned=(spans or {}).get((i, j), 1)) if value else table.TableCell()
            )
            if value:
                cell.addElement(text.P(text=value))
            row.addElement(cell)
    book.spreadsheet.addElement(sheet)
    book.save(path := place(folder, "table.ods"))
    return path


def in_blocks(frame):
    """Sorted by the first column, whose labels are on the first row of each block alone."""
    frame = frame.sort_values(frame.columns[0], kind="stable", ignore_index=True)
    return frame.assign(**{frame.columns[0]: frame.iloc[:, 0].mask(frame.iloc[:, 0].duplicated(), "")})


def merged(frame, folder):
    book, frame = openpyxl.Workbook(), in_blocks(frame)
    fill(book.active, frame)
    starts = [*(frame.index[frame.iloc[:, 0] != ""] + 2), len(frame) + 2]
    for start, stop in itertools.pairwise(starts):
        book.active.merge_cells(f"A{start}:A{stop - 1}")
    book.save(path := place(folder, "merged.xlsx"))
    return path


def two_rows(frame):
    """The last two columns under a common heading."""
    header, *rows = rows_of(frame)
    return [[*header[:-2], "Measured", ""], [*[""] * (len(header) - 2), *header[-2:]], *rows]


def sheet_for_each(frame, folder):
    """A sheet for each label of the first column, which is left out."""
    book = openpyxl.Workbook()
    book.remove(book.active)
    for label, rows in frame.groupby(frame.columns[0], sort=False):
        fill(book.create_sheet(label), rows.iloc[:, 1:])
    book.save(path := place(folder, "sheets.xlsx"))
    return path


MATRIX_FORMS: dict[str, Callable[[pd.DataFrame, Path], Path]] = {
    "clean": saved(),
    "tsv": saved(name="table.tsv", delimiter="\t"),
    "excel": excel,
    "excel-title-and-second-sheet": lambda frame, folder: excel(frame, folder, decorated=True),
    "ods": lambda frame, folder: write_ods(rows_of(frame), folder),
    "rds": rds,
    "rdata": workspace,
    "parquet": parquet,
    "gzip": compressed(gzip, "table.csv.gz"),
    "xz": compressed(lzma, "table.csv.xz"),
    "zip": zipped,
    "utf8-bom": saved(encoding="utf-8-sig"),
    "utf16-tabs": saved(name="table.txt", encoding="utf-16", delimiter="\t", lineterminator="\r\n"),
    "utf16-no-bom": saved(encoding="utf-16-be"),
    "cp1252": saved(titled(["Relevés de l’été"]), encoding="cp1252"),
    "semicolons": saved(delimiter=";"),
    "semicolons-decimal-commas": saved(grouped("", ","), delimiter=";"),
    "quoted-decimal-commas": saved(grouped("", ",")),
    "thousands-commas": saved(grouped(",", ".")),
    "thousands-points": saved(grouped(".", ","), delimiter=";"),
    "thousands-spaces": saved(grouped("\u00a0", ","), delimiter=";"),
    "crlf": saved(lineterminator="\r\n"),
    "cr": saved(lineterminator="\r"),
    "all-quoted": saved(quoting=csv.QUOTE_ALL),
    "title": saved(titled(["Field records"], [])),
    "padded-title": saved(padded_title),
    "comment-lines": saved(titled(["# Exported 2024-05-03"], ["# Source: the database"])),
    "footnote": saved(lambda frame: [*rows_of(frame), [], ["Source: field notebooks"]]),
    "empty-rows-and-columns": saved(empty_rows_and_columns),
    "r-row-names": saved(row_names, quoting=csv.QUOTE_NONNUMERIC),
    "padded-cells": saved(lambda frame: [[f" {cell} " for cell in row] for row in rows_of(frame)]),
    "counts-as-floats": saved(numbers_as(lambda cell: f"{cell}.0" if cell.isdigit() else cell)),
    "rows-shuffled": saved(lambda frame: rows_of(frame.sample(frac=1, random_state=1))),
}

FORMS: dict[str, Callable[[pd.DataFrame, Path], Path]] = MATRIX_FORMS | {
    "r-write-table": saved(write_table, name="table.txt", delimiter=" ", quoting=csv.QUOTE_ALL),
    # Headers that serve as labels, as stages do, come back in capitals.
    "headers-in-capitals": saved(headers_as(lambda header: f" {header.upper()} ")),
    "status-in-capitals": saved(shouted_status),
    "missing-spellings": saved(missing_spellings),
    "dates-month-name": saved(dates_as("%d %b %Y")),
    "dates-american-words": saved(dates_as("%B %d, %Y")),
    "dates-without-marks": saved(dates_as("%Y%m%d")),
    "dates-with-times": saved(dates_as("%Y/%m/%d 09:30:00")),
    "totals-row": saved(totals_row),
    "two-row-header": saved(two_rows),
    "id-and-notes": saved(id_and_notes),
}
