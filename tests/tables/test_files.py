"""Encodings, delimiters, workbooks and limits."""

import gzip
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from pydemog.errors import InputError
from pydemog.tables import Columns, limits, read_table


def cells(table):
    return [table.headers, *table.to_frame().to_numpy().tolist()]


@pytest.mark.parametrize(
    ("label", "codec"),
    [("Roë Vîlé", "cp1252"), ("Größe 5 m² à 20°C", "cp1252"), ("Białowieża", "cp1250"), ("Новый лес", "cp1251")],
)
def test_code_page_is_recognised_with_a_note(file, label, codec):
    table = read_table(file(f"site,n\n{label},1\n".encode(codec)))
    assert cells(table)[1] == [label, "1"]
    assert codec in table.notes[0] and "--encoding" in table.notes[0] and not table.warnings


@pytest.mark.parametrize(("label", "codec"), [("长白山", "gbk"), ("屋久島の森", "cp932"), ("지리산", "cp949")])
def test_unclear_code_page_is_offered_not_guessed(file, label, codec):
    path = file(f"site,n\n{label},1\n".encode(codec))
    with pytest.raises(InputError, match=f'line 2: .*{codec} gives "{label}".*--encoding'):
        read_table(path)
    table = read_table(path, encoding=codec)
    assert cells(table)[1] == [label, "1"] and not table.notes


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("", {}, "nothing in it"),
        (",,\n\n", {}, "nothing in it"),
        ("a,b\n", {}, "line 1: there are no rows"),
        ("a,b\né,1\n".encode() + "é,2\n".encode("cp1252"), {}, "line 3: the file mixes UTF-8 with another"),
        ("a,b\né,1\n", {"encoding": "ascii"}, "line 2: the text here is not ascii"),
        ("a,b\n1,2\n", {"encoding": "klingon"}, "not a known text encoding"),
        ("a,b\n1,2\n", {"delimiter": "ab"}, "--delimiter"),
        ("a,b\n1,2\n", {"decimal": ";"}, "--decimal"),
        ("a,b\n1,2\n", {"date_order": "ydm"}, "--date-order"),
        ("a,b\n1,2\n", {"header_line": 7}, "line 7: .*--header-line"),
        ("a,b\n1,2\n3,4\0\n", {}, "line 3: there is a zero byte"),
        (gzip.compress(bytes(range(256)), mtime=0), {}, "not a table"),
        ("<!DOCTYPE html>\n<p>Not found, sorry</p>\n", {}, "web page"),
        (b"PK\x03\x04 cut short", {}, "can't be opened as an Excel workbook"),
        (b"\xd0\xcf\x11\xe0 cut short", {}, "can't be opened as an Excel workbook"),
        ('a,b\n1,"wet\n2,dry\n', {}, "line 2: a quotation mark"),
        ('a,b\n1,"wet\n2,dry\n3,damp"\n4,dry\n', {}, "line 2: a quotation mark"),
        ("a,b\n1,2\n3,1,234\n5,6\n", {}, "line 3: the row has 3 cells but the header has 2"),
        ("a,b,notes\n1,2,\n3,1,234,\n5,6,\n", {}, "line 3: the row has 4 cells"),
        ("day,mean\n1,0,5\n6,2,1\n9,5,8\n", {}, "line 2: the row has 3 cells"),
        ("day,mean\n1,0,5\n2,2,1\n3,5,8\n", {}, "line 2: the row has 3 cells"),
    ],
)
def test_unreadable_file_is_refused(file, content, options, message):
    with pytest.raises(InputError, match=message):
        read_table(file(content), **options)


def test_wrong_path_is_explained(file):
    file("a,b\n1,2\n")
    with pytest.raises(InputError, match=r'no such file\. Did you mean "t\.csv"'):
        read_table("tt.csv")
    with pytest.raises(InputError, match="is a folder"):
        read_table(".")
    with pytest.raises(InputError, match="not list"):
        read_table([[1, 2]])


@pytest.mark.parametrize(
    "content",
    [
        "a|b\nx|1\ny|2",
        pytest.param(
            "".join(row + "," * 16382 + "\n" for row in ("a,b", "x,1", "y,2")), id="padded-to-the-last-column"
        ),
        "a   b\n x  1\n y  2\n",
        "sep=:\na:b\nx:1\ny:2\n",
        "a, b\r\nx, 1\ny, 2\r\x1a",
        'a,b\n="x",1\ny\u200b,2\n',
        "Counts, by site, 2021\na;b\nx;1\ny;2\n",
        "```csv\na,b\nx,1\ny,2\n```\n",
    ],
)
def test_other_dialects(file, content):
    assert cells(read_table(file(content))) == [["a", "b"], ["x", "1"], ["y", "2"]]


def test_lines_count_blank_lines_and_breaks_inside_cells(file):
    assert read_table(file('Title\n\na,b\n1,"x\ny"\n\n2,z\n')).lines.tolist() == [4, 7]


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "t.xlsx")
    return folder / "t.xlsx"


def test_sheet_is_chosen_not_guessed(tmp_path):
    path = workbook(tmp_path, North=[["a", "b"], [1, 2]], South=[["a", "b"], [3, 4]])
    with pytest.raises(InputError, match=r'"North" and "South" each hold a table.*--sheet'):
        read_table(path)
    for sheet in ("South", "south", 2, "2"):
        assert cells(read_table(path, sheet=sheet))[1] == ["3", "4"]
    assert read_table(path, sheet=2).place(0, "a").endswith('t.xlsx, sheet "South", line 2, column "a"')
    with pytest.raises(InputError, match='Did you mean "South"'):
        read_table(path, sheet="Souht")


def test_uncalculated_formula_is_not_taken_for_missing(tmp_path):
    columns = Columns(read_table(workbook(tmp_path, S=[["a", "b"], [1, 2], [3, "=A3+1"], [5, 6]])), {"b": []})
    assert columns.counts("b", missing=True)[[0, 2]].tolist() == [2, 6]
    with pytest.raises(InputError, match=r"line 3.*formula with no saved result"):
        columns.check()


def test_workbook_numbers_ignore_the_decimal_mark_of_its_text(tmp_path):
    path = workbook(tmp_path, S=[["plot", "x"], [7, 1.234], [8, "2,5"], [9, 3]])
    book = openpyxl.load_workbook(path)
    book.active["A2"].number_format = "000"
    book.save(path)
    columns = Columns(read_table(path), {"plot": [], "x": []})
    assert columns.numbers("x").tolist() == [1.234, 2.5, 3]
    assert columns.labels("plot").tolist() == ["007", "8", "9"]


def test_old_excel_format():
    assert cells(read_table(Path(__file__).with_name("simulated_counts.xls"))) == [
        ["site", "date", "count", "size", "alive"],
        ["Peña", "2021-06-03", "12", "1.234", "TRUE"],
        ["007", "2021-06-14", "#DIV/0!", "", "FALSE"],
    ]


@pytest.mark.parametrize("limit", ["MAX_FILE_BYTES", "MAX_ROWS", "MAX_COLUMNS", "MAX_CELLS"])
def test_limits_refuse(file, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    with pytest.raises(InputError, match=r"t\.csv: .* more than the limit of 2\."):
        read_table(file("a,b,c\n1,2,3\n4,5,6\n"))


def test_huge_file_is_refused_by_its_size(tmp_path, monkeypatch):
    with (tmp_path / "t.csv").open("wb") as huge:
        huge.truncate(limits.MAX_FILE_BYTES + 1)
    monkeypatch.delattr(Path, "open")
    with pytest.raises(InputError, match="500,000,001 bytes are more than the limit"):
        read_table(tmp_path / "t.csv")


def test_workbook_is_refused_by_its_unpacked_size(tmp_path, monkeypatch):
    path = workbook(tmp_path, S=[["a", "b"], [1, 2]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", "<row/>" * 2_000_000)
    with pytest.raises(InputError, match="far more than a table's would"):
        read_table(path)
    monkeypatch.setattr(limits, "MAX_WORKBOOK_BYTES", 1000)
    with pytest.raises(InputError, match="unpacked bytes are more than the limit of 1,000"):
        read_table(path)


def test_limit_is_inclusive_and_names_the_fix():
    limits.check_limit(20_000, 20_000, "time steps")
    with pytest.raises(InputError) as error:
        limits.check_limit(20_001, 20_000, "time steps", where="t.csv", fix="Check the years.")
    assert str(error.value) == "t.csv: 20,001 time steps are more than the limit of 20,000. Check the years."


def test_empty_frame_is_refused():
    for frame in (pd.DataFrame(), pd.DataFrame({"a": []}), pd.DataFrame({"a": [None]})):
        with pytest.raises(InputError, match="no rows"):
            read_table(frame)


def test_import_is_light():
    heavy = "{'openpyxl', 'xlrd', 'charset_normalizer', 'scipy', 'xarray', 'matplotlib'}"
    code = f"import sys, pydemog.tables; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "[]\n"
