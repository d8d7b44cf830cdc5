"""Roles, values and the messages about them."""

import datetime as dt

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pydemog.errors import InputError
from pydemog.tables import Columns, is_annotation, read_table
from pydemog.tables.dates import read_date


def problems(columns):
    with pytest.raises(InputError) as error:
        columns.check()
    return str(error.value).splitlines()


def test_roles_match_loosely_and_are_reported(file):
    table = read_table(file("Size.Before,Stems,plot,quadrat,notes\n1,2,3,4,x\n"))
    columns = Columns(table, {"size_before": [], "units": ["stems"], "site": ["quadrat", "plot"], "quadrat": []})
    assert columns.notes == [
        'Columns used from t.csv: "Size.Before" as size_before, "Stems" as units, "plot" as site and '
        '"quadrat" as quadrat.',
        'Columns ignored in t.csv: "notes".',
    ]
    columns.assign("remark", "NOTES")
    assert columns.header("remark") == "notes" and columns.unused == []


def test_choice_beats_a_name(file):
    columns = Columns(read_table(file("old,new\n1,2\n")), {"old": [], "new": []}, {"Old": "NEW"})
    assert columns.header("old") == "new" and not columns.has("new")


@pytest.mark.parametrize(
    ("chosen", "message"),
    [
        ({"trails": "seedlings"}, 'no role "trails". Did you mean "trials"'),
        ({"trials": "sedlings"}, 'no column "sedlings". Did you mean "seedlings"'),
        ({"trials": "seedlings", "year": "seedlings"}, "two roles"),
        ({}, '"Year" and "YEAR" could each be year.*--column year=Year'),
    ],
)
def test_bad_choice_is_refused(file, chosen, message):
    with pytest.raises(InputError, match=message):
        Columns(read_table(file("seedlings,Year,YEAR\n1,2,3\n")), {"trials": [], "year": []}, chosen)


def test_missing_columns_get_matches_and_the_fix(file):
    with pytest.raises(InputError) as error:
        Columns(read_table(file("Day,dbh (mm)\n1,2\n")), {"day": [], "dbh": [], "sp": []}).require("day", "dbh", "sp")
    first, second = str(error.value).splitlines()
    assert 'line 1: there is no column "dbh". Did you mean "dbh (mm)"?' in first
    assert first.endswith("--column 'dbh=dbh (mm)'.") and second.endswith("--column sp=NAME.")


def test_annotations_are_told_from_stages():
    assert all(map(is_annotation, ["ID", "sampleID", "tree_id", "Field notes", "X", "Row no.", "#", "column 3"]))
    assert not any(map(is_annotation, ["aphid", "Aphids", "hybrid", "N1", "L2", "1", "adults", "No. adults", "X1"]))


def test_a_typo_does_not_hide_a_numeric_column(columns):
    read = columns("a,b,c,d\n1,1O,x,\n2,l2,y,NA\n3,3,z,\n")
    assert [read.looks_numeric(header) for header in "abcd"] == [True, True, False, False]


def test_problems_come_together_in_file_order(columns):
    read = columns("day,adults\n1,2.5\nx,4\n3,-3\n4,2000000000\n,inf\n")
    read.counts("adults", missing=True)
    day = read.numbers("day")
    read.problem(np.isnan(day) | (day == 3), "day", "{value} is a Sunday.")
    read.problem([0], None, lambda row: f"row {row} is odd.")
    read.problem([], "day", "never shown")
    assert problems(read) == [
        't.csv, line 2, column "adults": 2.5 is not a count. Use 0 for none, or leave the cell empty.',
        "t.csv, line 2: row 0 is odd.",
        't.csv, line 3, column "day": "x" is not a number. Every row needs one here.',
        't.csv, line 4, column "adults": -3 is not a count. Use 0 for none, or leave the cell empty.',
        't.csv, line 4, column "day": 3 is a Sunday.',
        't.csv, line 5, column "adults": 2000000000 is above the limit of 1,000,000,000 for a count.',
        't.csv, line 6, column "adults": "inf" is not a count. Use 0 for none, or leave the cell empty.',
        't.csv, line 6, column "day": an empty cell is not a number. Every row needs one here. '
        "If it is that of the row above, use --fill-down day.",
    ]


def test_a_flood_of_one_problem_does_not_hide_another(columns):
    read = columns("a,b\n" + "-1,1\n" * 1500 + "1,x\n")
    read.counts("a"), read.counts("b")
    lines = problems(read)
    assert len(lines) == 12 and "line 1502" in lines[-2] and lines[-1] == "t.csv: and 1,490 more problems."


@pytest.mark.parametrize(
    ("bounds", "lines"), [({"positive": True}, [2, 3]), ({"minimum": 0}, [2]), ({"maximum": 1}, [5])]
)
def test_bounds(columns, bounds, lines):
    read = columns("x\n-1\n0\n1\n2\n")
    assert (np.flatnonzero(np.isnan(read.numbers("x", **bounds))) + 2).tolist() == lines
    assert len(problems(read)) == len(lines)


@pytest.mark.parametrize(
    ("content", "parser", "expected"),
    [
        ("a,x\n1,1.234\n2,5", "numbers", [1.234, 5]),
        ('a,x\n1,"1,234"\n2,5', "counts", [1234, 5]),
        ('a,x\n0.5,"1,234"\n2,5', "numbers", [1234, 5]),
        ("a,x\n1,12.000\n2,5", "counts", [12, 5]),
        ("a;x\n1;1.234\n2;5", "counts", [1234, 5]),
        ("a;x\n0,5;1.234\n2;5", "numbers", [1234, 5]),
        ("a;x\n0.5;1.234\n2;5", "numbers", [1.234, 5]),
        ("a;x\n1;1,234\n2;5,678", "numbers", [1.234, 5.678]),
        ("a\tx\n1\t1.234\n2\t5.678", "numbers", [1.234, 5.678]),
        ("a;x\n1;1'234\n2;1 234 567", "counts", [1234, 1234567]),
        ("a;x\n1;−1,5E-2\n2;１２", "numbers", [-0.015, 12]),
        ("a,x\n1,28.999999999999996\n2,1e3", "counts", [29, 1000]),
    ],
)
def test_numbers_follow_the_file(columns, content, parser, expected):
    read = columns(content)
    assert getattr(read, parser)("x").tolist() == expected
    read.check()


@pytest.mark.parametrize(
    ("content", "parser"),
    [
        ('a,x\n1,"1,234"\n2,5', "numbers"),
        ("a;x\n1;1.234\n2;5", "numbers"),
        ("a\tx\n1\t1,234\n2\t5", "numbers"),
        ("a;x\n1;12.000\n2;5", "counts"),
        ("a;x\n0.5;2.345\n1.5;1,5", "numbers"),
        ("a;x\n1;1,5\n2;2.5\n3;3.5", "numbers"),
    ],
)
def test_open_decimal_mark_is_refused(columns, content, parser):
    read = columns(content)
    getattr(read, parser)("x")
    assert "line 2" in problems(read)[0] and "--decimal" in problems(read)[0]


def test_decimal_option_settles_it_and_is_noted(columns):
    assert columns("a;x\n1;1.234\n", decimal=".").numbers("x")[0] == 1.234
    read = columns("a;x\n1;1.234\n", decimal=",")
    assert read.numbers("x")[0] == 1234 and "1.234 was read as 1234" in read.notes[-1]


@pytest.mark.parametrize("cell", ["1_000", "0x10", "1 2", "12,34,5", "5%", "<5", "3?", "1e999", "TRUE", "²"])
def test_near_numbers_are_refused(columns, cell):
    read = columns(f"a;x\n1;{cell}\n")
    read.numbers("x", missing=True)
    assert cell in problems(read)[0]


def test_doubtful_missing_values_get_a_warning(columns):
    read = columns("a,x\n1,2\n2,-\n3,-999\n")
    np.testing.assert_array_equal(read.numbers("x", missing=True), [2, np.nan, -999])
    assert '"-" (line 3) was taken as missing' in read.warnings[0] and "-999 (line 4)" in read.warnings[1]
    for read, options in ((columns("x\n2\n-\n", missing="-"), {}), (columns("x\n2\n-\n"), {"zero_is_missing": True})):
        assert np.isnan(read.numbers("x", missing=True, **options)[1]) and not read.warnings


@pytest.mark.parametrize(
    "cell",
    [
        *("1980-06-05", "1980/6/5", "19800605", "1980-06-05T23:30:00+02:00", "5 June 1980", "05-Jun-80"),
        *("05JUN1980", "June 5th, 1980", "Thu, 5 Jun 1980 2:15 PM", "5.vi.1980", "1980年6月5日"),
        *("1980년 6월 5일", "5 juin 1980", "5. Juni 1980", "5 de junio de 1980", "05-giu-80"),
    ],
)
def test_date_spellings(columns, cell):
    assert columns(f"a;d\n1;{cell}\n").dates("d").tolist() == [dt.date(1980, 6, 5)]


@pytest.mark.parametrize(
    "months",
    [
        "i ii iii iv v vi vii viii ix x xi xii",
        "Jan Feb Mar Apr May Jun Jul Aug Sept Oct Nov Dec",
        "janv. févr. mars avr. mai juin juil. août sept. oct. nov. déc.",
        "Jan Feb März Apr Mai Jun Jul Aug Sep Okt Nov Dez",
        "ene feb mar abr may jun jul ago sep oct nov dic",
        "jan fev março abr mai jun jul ago set out nov dez",
        "gen feb mar apr mag giu lug ago set ott nov dic",
        "jan feb mrt apr mei jun jul aug sep okt nov dec",
    ],
)
def test_month_names(months):
    assert [read_date(f"5 {month} 1980").dmy.month for month in months.split()] == list(range(1, 13))


@given(st.dates(dt.date(1950, 1, 1), dt.date(2049, 12, 31)), st.sampled_from("/.-"), st.sampled_from("yY"))
def test_numeric_dates_round_trip(date, mark, year):
    assert read_date(date.strftime(f"%d{mark}%m{mark}%{year}")).dmy == date
    assert read_date(date.strftime(f"%m{mark}%d{mark}%{year}")).mdy == date


@pytest.mark.parametrize(
    ("rows", "options", "first"),
    [
        ("x,01/02/2024\nx,25/02/2024", {}, "2024-02-01"),
        ("x,01/02/2024\nx,02/25/2024", {}, "2024-01-02"),
        ("25/12/2023,01/02/2024", {}, "2024-02-01"),
        ("x,01/02/2024", {"date_order": "dmy"}, "2024-02-01"),
        ("x,01/02/2024", {"date_order": "mdy"}, "2024-01-02"),
        ("x,21-06-14\nx,99-06-28\nx,2021-07-01", {"date_order": "ymd"}, "2021-06-14"),
        ("x,03/03/2024", {}, "2024-03-03"),
        ("x,13/05/03\nx,20/05/03", {}, "2003-05-13"),
    ],
)
def test_date_order_comes_from_evidence_or_the_option(columns, rows, options, first):
    read = columns(f"a,d\n{rows}\n", **options)
    assert str(read.dates("d")[0]) == first
    read.check()


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        ("1,01/02/2024", {}, "could be 1 February 2024 or 2 January 2024. Say which with --date-order"),
        ("1,01.02.2024", {}, "--date-order"),
        ("1,25/02/2024\n2,02/26/2024", {}, "both orders"),
        ("1,25/02/2024", {"date_order": "mdy"}, "not a date with the month first"),
        ("1,21-06-14\n2,21-06-28", {}, "year first"),
        ("1,01/02/2024", {"date_order": "ymd"}, "not a date with the year first"),
        ("1,2023-02-29", {}, "is not a date"),
        ("1,19800-06-05", {}, "is not a date"),
        ("1,5 June", {}, "is not a date"),
        ("1,44350", {}, "serial number"),
        ("1,NA", {}, "is not a date"),
    ],
)
def test_doubtful_date_is_refused(columns, rows, options, message):
    read = columns(f"a,d\n{rows}\n", **options)
    read.dates("d")
    assert "line 2" in problems(read)[0] and message in problems(read)[0]


def test_half_converted_dates_get_a_warning(columns):
    read = columns("a,d\n1,2021-03-06\n2,14/06/2021\n")
    read.dates("d")
    assert "swapped" in read.warnings[0]


def test_labels_stay_as_typed(columns):
    read = columns("site,plot,year\nNA,1.10,2006.0\n007,1.1,2007\n长白山,1.0,2007.0\n")
    assert read.labels("site", missing=True).tolist() == ["NA", "007", "长白山"]
    assert read.labels("plot").tolist() == ["1.10", "1.1", "1.0"]
    assert read.labels("year").tolist() == ["2006", "2007", "2007"]
    assert read.warnings == []


@pytest.mark.parametrize(
    ("other", "distinct", "warned"),
    [("né 1", 2, True), ("Né  1", 2, True), ("Né1", 2, True), ("Né 1 ", 1, False), (" Né 1", 1, False),
     ("Né\u00a01", 1, False), ("Ne\u0301 1", 1, False), ("Né 2", 2, False)],
)  # fmt: skip
def test_labels_that_are_nearly_the_same(columns, other, distinct, warned):
    read = columns(f"n,site\n1,Né 1\n2,{other}\n")
    assert len(set(read.labels("site"))) == distinct
    assert bool(read.warnings) == warned


@pytest.mark.parametrize("other", ["007", "7.0"])
def test_one_number_spelt_two_ways_gets_a_warning(columns, other):
    read = columns(f"plot,n\n7,1\n{other},1\nA,1\n")
    assert read.labels("plot").tolist() == ["7", other, "A"]
    assert f'"7" and "{other}" are the same number' in read.warnings[0]


def test_na_among_numbered_labels(columns):
    read = columns("id,n\n1,1\nNA,1\n")
    assert read.labels("id", missing=True).tolist() == ["1", ""] and not read.warnings
    assert read.labels("id").tolist() == ["1", "NA"] and "taken as a label" in read.warnings[0]


def test_empty_or_broken_label_is_refused(columns):
    read = columns("site,n\nA,1\n,2\n#REF!,5\n")
    read.labels("site")
    assert ["empty" in problems(read)[0], "spreadsheet's error" in problems(read)[1]] == [True, True]


def test_choices(columns):
    read = columns("fate,flag,bad\n Alive ,1.0,-1\nD,no,1\nNA,TRUE,NA\n")
    flag = {True: ["1", "yes"], False: ["0", "no"]}
    assert read.choices("fate", {"alive": ["a"], "dead": ["d"]}, missing=True).tolist() == ["alive", "dead", ""]
    assert (~read.choices("flag", flag)).tolist() == [False, True, False]
    read.check()
    np.testing.assert_array_equal(read.choices("bad", {0: [], 1: []}), [np.nan, 1, np.nan])
    assert problems(read)[0].startswith('t.csv, line 2, column "bad": -1 is not a known value of bad. Use 0 or 1. ')
