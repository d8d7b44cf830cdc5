"""Layouts made for the eye: merged cells, labels in blocks, headers in two rows, times across, and many sheets."""

import openpyxl
import pytest

from pydemog.errors import InputError
from pydemog.tables import Columns, read_table
from pydemog.tables.across import times_to_rows
from tests.tables.forms import write_ods


def text(table):
    return "\n".join(map(",".join, [table.headers, *table.to_frame().to_numpy()]))


def workbook(folder, sheets, merged=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, content in sheets.items():
        sheet = book.create_sheet(name)
        for line in content.split("\n"):
            sheet.append([int(cell) if cell.isdigit() else cell or None for cell in line.split(",")])
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(folder / "t.xlsx")
    return folder / "t.xlsx"


def test_merged_cells_are_filled_in_any_column_and_no_others(tmp_path):
    content = "plot,site,n\n1,A,4\n2,,5\n3,,6"
    ods = write_ods([line.split(",") for line in content.split("\n")], tmp_path, spans={(1, 1): 2})
    for path in (workbook(tmp_path, {"S": content}, ["B2:B3"]), ods):
        assert text(read_table(path)) == "plot,site,n\n1,A,4\n2,A,5\n3,,6"


def test_merged_count_is_doubted_and_merged_year_is_not(tmp_path):
    table = read_table(workbook(tmp_path, {"S": "year,plot,trials\n2006,1,10\n,2,"}, ["A2:A3", "C2:C3"]))
    columns = Columns(table, {"year": [], "trials": []})
    columns.counts("year"), columns.counts("trials", missing=True)
    (warning,) = columns.warnings
    assert 'column "trials": a count that is merged' in warning


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (
            "site,year,plot,n\nA,2006,1,4\n,,2,5\n,2007,1,6\n,,2,7\nB,2006,1,8\n,,2,9",
            "site,year,plot,n\nA,2006,1,4\nA,2006,2,5\nA,2007,1,6\nA,2007,2,7\nB,2006,1,8\nB,2006,2,9",
        ),
        ("site,plot,n\nA,,\n,1,4\n,2,6\nB,,\n,1,8", "site,plot,n\nA,1,4\nA,2,6\nB,1,8"),
        ("site,plot,seedlings,,fruiting,\n,,2006,2007,2006,2007\nBG,1,10,5,2,4\nCF,1,7,9,3,0", None),
        ("site,plot,seedlings,seedlings,fruiting,fruiting\n,,2006,2007,2006,2007\nBG,1,10,5,2,4\nCF,1,7,9,3,0", None),
        (",,seedlings,,fruiting,\nsite,plot,2006,2007,2006,2007\nBG,1,10,5,2,4\nCF,1,7,9,3,0", None),
        ("day,Counts,,\n,eggs,larvae,adults\n1,4,5,6\n8,7,8,9", "day,eggs,larvae,adults\n1,4,5,6\n8,7,8,9"),
        ("species,dbh,\n,before,after\na,12,13\nb,14,16", "species,dbh before,dbh after\na,12,13\nb,14,16"),
        ("tag,2001,2002\na,small,large\nb,large,dead", "tag,2001,2002\na,small,large\nb,large,dead"),
    ],
)
def test_layout_with_one_meaning(file, content, expected):
    wide = "site,plot,seedlings 2006,seedlings 2007,fruiting 2006,fruiting 2007\nBG,1,10,5,2,4\nCF,1,7,9,3,0"
    assert text(read_table(file(content))) == (expected or wide)


@pytest.mark.parametrize(
    "content",
    [
        "from,to,count\ns,a,31\ns,dead,69\n,s,12\na,a,36\n,a,2",  # recruits
        "size_before,size_after\n12.5,13\n,10.1\n14.5,15\n,10.4",
        "species,size_before,size_after\na,125,130\na,,101\nb,145,150\nb,,104",
        "species,size\noak,12\n,14\nash,11\noak,17\n,19",  # trees that weren't identified
        "day,mean,eggs\n1,4,5\n8,,6\n15,,7",
    ],
)
def test_empty_cells_that_mean_something_else_stay_empty(file, content):
    assert text(read_table(file(content))) == content


def test_unclear_block_names_the_option(file):
    path = file("site,n\nA,1\nB,2\nC,3\n,4")
    with pytest.raises(InputError, match=r"line 5.*--fill-down site"):
        read_table(path).split("site")
    assert text(read_table(path, fill_down="site")).endswith("C,3\nC,4")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("stage,2021-06-01,2021-06-08\neggs,1,2\nadults,4,5", "date,eggs,adults\n2021-06-01,1,4\n2021-06-08,2,5"),
        ("day,1,8\neggs,1,2\nadults,4,5", "day,eggs,adults\n1,1,4\n8,2,5"),
        (",Week 1,Week 3\neggs,1,2\nadults,4,5", "week,eggs,adults\n1,1,4\n3,2,5"),
        (
            "stage,site,X2001,X2002\ne,A,1,2\na,A,4,5\na,B,6,\ne,B,7,",
            "site,year,e,a\nA,2001,1,4\nA,2002,2,5\nB,2001,7,6",
        ),
        (
            "id,size2010,fate 2010,size2011,fate 2011\n1,5,alive,6,dead\n2,,,4,alive",
            "id,year,size,fate\n1,2010,5,alive\n1,2011,6,dead\n2,2011,4,alive",
        ),
        ("day,1,2,3\n1,4,5,6\n8,7,8,9", None),  # stages that are numbered
        ("time,day 1,day 2\n1,4,5\n8,7,8", None),  # ages
    ],
)
def test_times_across(file, content, expected):
    assert text(times_to_rows(read_table(file(content)))) == (expected or content)


def test_times_across_that_need_the_option(file):
    path = file("tag,2001,2002\n1,5.5,6\n2,7,8")
    with pytest.raises(InputError, match="--across"):
        times_to_rows(read_table(path))
    assert text(read_table(path, across="size")) == "tag,year,size\n1,2001,5.5\n1,2002,6\n2,2001,7\n2,2002,8"
    path = file("stage,1,8,15\neggs,1,2,3\nadults,4,5,6")
    with pytest.raises(InputError, match="--across stage"):
        times_to_rows(read_table(path))
    assert text(read_table(path, across="stage")) == "time,eggs,adults\n1,1,4\n8,2,5\n15,3,6"


def test_bad_cell_is_named_where_it_is_in_the_file(file, tmp_path):
    columns = Columns(times_to_rows(read_table(file("stage,2001,2002\neggs,1,2\nadults,4,-5"))), {"adults": []})
    columns.counts("adults")
    with pytest.raises(InputError, match='line 3, column "2002": -5 is not a count'):
        columns.check()
    table = read_table(workbook(tmp_path, {"2006": "plot,n\n1,4", "2007": "plot,n\n1,x"})).split("year")["2007"]
    assert table.place(0, "n").endswith('sheet "2007", line 2, column "n"')


@pytest.mark.parametrize(
    ("names", "column"), [(["2006", "2007"], "year,2006,2007"), (["Site A", "Site B"], "site,A,B")]
)
def test_sheets_whose_names_say_what_they_are(tmp_path, names, column):
    header, first, second = column.split(",")
    path = workbook(tmp_path, dict(zip(names, ["plot,n\n1,4", "N,Plot\n5,1"], strict=True)))
    assert text(read_table(path)) == f"{header},plot,n\n{first},1,4\n{second},1,5"


def test_sheets_that_differ_are_named(tmp_path):
    sheets = {"A": "plot,old,new\n1,4,2", "B": "plot,old,new\n1,5,3", "C": "plot,old\n1,6", "Key": "code,use\nx,y"}
    table = read_table(workbook(tmp_path, sheets), sheets_as="site")
    assert text(table) == "site,plot,old,new\nA,1,4,2\nB,1,5,3\nC,1,6,"
    assert 'sheet "C" has no column "new"' in table.warnings[0]
    assert any('sheet "Key" has other columns' in note for note in table.notes)
