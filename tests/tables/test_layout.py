"""Headers, rows that aren't data, and parts of a table."""

import pytest

from pydemog.errors import InputError
from pydemog.tables import Columns, read_table, sort_labels


@pytest.mark.parametrize(
    ("content", "headers", "lines"),
    [
        ("Aphids, 1980\nday,n\n1,2\n", ["day", "n"], [3]),
        ("Site:,North\nBy:,AB\nday,a,b\n1,2,3\n", ["day", "a", "b"], [4]),
        ("Details,Values,,\nday,a,b,c\n1,2,3,4\n", ["day", "a", "b", "c"], [3]),
        ("Seedlings, north\nplot,1993,1994\n1,2,3\n2,3,4\n", ["plot", "1993", "1994"], [3, 4]),
        ("plot,1993,1994\n1,2,3\n2,3,4\n", ["plot", "1993", "1994"], [2, 3]),
        ("day,a,b\n\n1,2,3\n4,5,6\n", ["day", "a", "b"], [3, 4]),
        ("day,a,b\nx,y,z\n1,2,3\n", ["day", "a", "b"], [2, 3]),
        ("site,fate\nA,dead\nB,alive\n", ["site", "fate"], [2, 3]),
        ("#,Site:,n\n1,A,\n2,B,3\n", ["#", "Site:", "n"], [2, 3]),
        ("a,b,c,d,e\n1,,,,\n2,,,,\n3,1,1,1,1\n", ["a", "b", "c", "d", "e"], [2, 3, 4]),
        ("n\n1\n2\n", ["n"], [2, 3]),
        (",n\nA,1\nB,2\n", ["column 1", "n"], [2, 3]),
        ("Unnamed: 0,n\n0,1\n1,2\n", ["n"], [2, 3]),
        ("site,dbh,n\n,mm,(per plot)\nA,1,2\n", ["site", "dbh", "n"], [3]),
        ("| day | n |\n|:---|---:|\n| 1 | 2 |\n| 3 | 4 |\n", ["day", "n"], [3, 4]),
        ("site,a,b\nM,-,-\nN,1,2\n", ["site", "a", "b"], [2, 3]),
        ("day,n\n1,2\nday,n\n3,4\n", ["day", "n"], [2, 4]),
        ("day,n\n1,2\n# moved the trap\n3,4\nCounted twice\n", ["day", "n"], [2, 4]),
        (
            ",1993,,1994,\nplot,old,new,old,new\n1,2,3,4,5\n",
            ["plot", "1993 old", "1993 new", "1994 old", "1994 new"],
            [3],
        ),
        (
            "plot,1993,,1994,\n,old,new,old,new\n1,2,3,4,5\n",
            ["plot", "1993 old", "1993 new", "1994 old", "1994 new"],
            [3],
        ),
    ],
)
def test_header_and_rows_are_found(file, content, headers, lines):
    table = read_table(file(content))
    assert (table.headers, table.lines.tolist()) == (headers, lines)
    left_out = len([line for line in content.splitlines() if line]) - 1 - len(lines)
    assert table.notes or not left_out


def test_header_line_overrides(file):
    table = read_table(file("north,field\nday,n\n1,2\n"), header_line=2)
    assert table.headers == ["day", "n"]
    assert table.notes == ['t.csv, line 1: left out as a title ("north"). See --header-line.']


@pytest.mark.parametrize(
    ("rows", "dropped", "warned"),
    [
        ("A,2001,3\nB,2001,4\nTotal,,7", [4], False),
        ("A,2001,3\nB,2001,4\nTOTAL:,4002,7", [4], False),
        ("Grand total,,7\nA,2001,3\nB,2001,4", [2], False),
        ("A,2001,3\nA,2002,4\nA Total,,7\nB,2001,5\nB Total,,5\nGrand Total,,12", [4, 6, 7], False),
        ("A,2001,3\nB,2001,4\nTotal,2001,7\nA,2002,1\nB,2002,1\nTotal,2002,2", [4, 7], False),
        ("A,2001,3\nB,2001,4\n,Total,7", [4], False),
        ("A,2001,3\nB,2001,4\n,,7", [4], False),
        ("1,2001,3\n2,2001,4\nMean,2001,3.5\nSD,0,0.7", [4, 5], False),
        ("A,2001,3\nB,2001,4\nTotal,2002,8", [4], True),
        ("A,2001,3\nTotal,2001,9\nTotal,2002,4\nB,2001,4", [], True),
        ("A,2001,3\nB,2001,4\nSUMA,2001,9", [], True),
        ("A,2001,3\nSUMA,2001,9\nSUMA,2002,1\nB,2001,4", [], False),
        ("1,2001,3\n2,2001,4\nSE,2001,", [], False),
        ("A,2001,3\nSUMA,2001,3\nB,2001,4", [], False),
        ("NE,2001,3\nNW,2001,4\nSE,2001,7", [], False),
        ("NE,2001,3\nNW,2001,4\nSE,2001,2\nTotal,2001,9", [5], False),
        ("A,2001,3\nSUMA,2001,3", [], True),
        ("A,2001,3\nB,2001,4\nAll sites,,7", [4], False),
        ("A,2001,3\nB,2001,4\nAll Saints,2002,7", [], True),
        ("A,2001,3\nB,2001,4\nΣ,,7", [4], False),
        ("A,2001,3\nB,2001,4\nTotal,,", [4], False),
        ("A,2001,3\nB,2001,4\nC,2001,7", [], False),
        ("A,2001,3\nB,2001,4\nC,,", [], True),
        ("A,2001,3\nB,2001\nC,2001,7", [], True),
    ],
)
def test_totals_are_left_out_and_data_kept(file, rows, dropped, warned):
    table = read_table(file(f"site,year,n\n{rows}\n"))
    assert sorted(set(range(2, rows.count("\n") + 3)) - set(table.lines)) == dropped
    assert bool(table.warnings) == warned
    assert any("totals" in note for note in table.notes) == bool(dropped)


def test_total_in_a_note_is_not_a_totals_row(file):
    assert len(read_table(file("day,n,notes\n1,2,\n2,3,\n3,5,total\n"))) == 3


def test_repeated_header_matters_only_when_it_is_used(file):
    table = read_table(file("day,n,n\n1,2,3\n"))
    columns = Columns(table, {"day": []})
    assert columns.counts("day").tolist() == [1]
    for header in columns.unused:
        with pytest.raises(InputError, match="more than one column is called"):
            columns.assign("stage", header)


def test_unnamed_numbers_get_a_warning(file):
    assert "column 2 holds numbers but has no name" in Columns(read_table(file("day,,n\n1,2,3\n")), {}).warnings[0]
    assert not Columns(read_table("t.csv", ignore="column 2"), {}).warnings


def test_split_keeps_labels_and_lines(file):
    parts = read_table(file("Site,n\nplot 10,1\nNA,2\n007,3\nplot 2,4\nNA,5\nna,6\n")).split("site")
    assert {label: part.lines.tolist() for label, part in parts.items()} == {
        "007": [4], "NA": [3, 6], "na": [7], "plot 2": [5], "plot 10": [2],
    }  # fmt: skip
    assert list(parts) == ["007", "NA", "na", "plot 2", "plot 10"]
    assert parts["NA"].to_frame().to_dict("list") == {"n": ["2", "5"]}
    assert '"NA" and "na" differ only in case' in parts["007"].warnings[0]


def test_split_refuses_an_empty_label_or_unknown_column(file):
    table = read_table(file("site,n\nA,1\n,2\n"))
    with pytest.raises(InputError, match='line 3, column "site": the cell is empty'):
        table.split("site")
    with pytest.raises(InputError, match='Did you mean "site"'):
        table.split("sight")


def test_parts_keep_the_conventions_of_the_whole(file):
    table = read_table(file("site\tdate\tx\nA\t25/06/2021\t0,5\nB\t01/02/2021\t1.234\n"))
    for part in (table.split("site")["B"], table.take([1]), table.take([False, True])):
        columns = Columns(part, {"date": [], "x": []})
        assert (str(columns.dates("date")[0]), columns.numbers("x")[0]) == ("2021-02-01", 1234)
    assert len(table.take([])) == 0


def test_labels_sort_naturally_whatever_their_order():
    expected = ["-1", "1.5", "2", "007", "7", "10", "A", "a", "a2", "a10", "É", "z"]
    assert sort_labels(expected * 2) == sort_labels(reversed(expected)) == expected
