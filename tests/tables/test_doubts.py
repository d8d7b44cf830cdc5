"""Doubts about roles, the options that settle them, and cells that stand in for values."""

import pickle

import numpy as np
import openpyxl
import pandas as pd
import pytest

from pydemog.errors import InputError
from pydemog.tables import Columns, read_table, read_tables

OPTIONS = {
    "status": "--column status={}",
    "time": "--column year={}",
    "count": "--column count={}",
    "effort": "--column units={}",
    "site": "--by {}",
}
TALLY = {"from": list("ssaa"), "to": ["a", "dead", "a", "dead"]}
INDIVIDUALS = {role: labels * 6 for role, labels in TALLY.items()}


def fates(rows, chosen=None, **extra):
    return Columns(read_table(pd.DataFrame(rows | extra)), {"from": [], "to": [], "count": ["number"]}, chosen)


@pytest.mark.parametrize(
    ("rows", "header", "values", "kind"),
    [
        (TALLY, "Pflanzen", [31, 69, 36, 8], "count"),
        (INDIVIDUALS, "No. plants", [1, 2, 1, 5] * 6, "count"),
        (INDIVIDUALS, "rok", [2020] * 12 + [2021] * 12, "time"),
        (INDIVIDUALS, "kiedy", ["2020-06-01", "2021-06-03"] * 12, "time"),
        (INDIVIDUALS, "area m2", [0.5, 1, 2] * 8, "effort"),
        (INDIVIDUALS, "Pflanzen", [10, 20, 50] * 8, "effort"),
        (INDIVIDUALS, "plot id", [1, 2, 3] * 8, "site"),
        (INDIVIDUALS, "Ort", ["Nord"] * 12 + ["Süd"] * 12, "site"),
        (INDIVIDUALS, "estado", ["vivo", "muerto"] * 12, "status"),
        (INDIVIDUALS, "aliveAfter", [True, False] * 12, "status"),
        (INDIVIDUALS, "tag", range(101, 125), None),
        (INDIVIDUALS, "year", 2020, None),
        (INDIVIDUALS, "observer", ["AB"] * 12 + ["CD"] * 12, None),
        (INDIVIDUALS, "field notes", ["dead leaf"] * 12 + ["dead"] * 12, None),
        (INDIVIDUALS, "sex", ["f", "m"] * 12, None),
        (INDIVIDUALS, "liście", [3, 7, 4] * 8, None),
    ],
)
def test_an_ignored_column_is_judged_by_what_it_holds(rows, header, values, kind):
    columns = fates(rows, **{header: values})
    assert columns.doubt_ignored(**OPTIONS) == ([header] if kind else [])
    if kind:
        (warning,) = columns.warnings
        assert OPTIONS[kind].split()[-1].removesuffix("{}") in warning and "--ignore" in warning
        assert not fates(rows, **{header: values}).doubt_ignored()


def test_a_status_in_unknown_codes_is_recognised_by_the_deaths_it_marks():
    lost = np.arange(24) < 6
    assert fates(INDIVIDUALS, stan=[2] * 8 + [1] * 16).doubt_ignored(status="--x {}", lost=lost) == ["stan"]
    assert fates(INDIVIDUALS, stan=[0] * 3 + [2] * 5 + [1] * 16).doubt_ignored(status="--x {}", lost=lost)
    assert not fates(INDIVIDUALS, stan=[2, 1] * 12).doubt_ignored(status="--x {}", lost=lost)


@pytest.mark.parametrize(
    ("rows", "numbers", "doubted"),
    [
        (INDIVIDUALS, range(101, 125), True),
        (INDIVIDUALS, np.random.default_rng(1).choice(9000, 24, replace=False), True),
        (INDIVIDUALS, [*range(5001, 5013)] * 2, True),
        (INDIVIDUALS, [1, 1, 2, 1, 3, 1] * 4, False),
        (TALLY, [31, 69, 36, 8], False),
    ],
)
def test_a_guessed_count_is_not_a_tag(rows, numbers, doubted):
    assert fates(rows, number=numbers).doubt_guess("count", "count") == doubted
    assert not fates(rows, {"count": "number"}, number=numbers).doubt_guess("count", "count")


def test_a_guess_can_be_refused():
    with pytest.raises(InputError, match=r"like a flag.*--ignore number.*--column count=number"):
        fates(TALLY, number=[0, 1, 1, 0]).doubt_guess("count", "births", refuse=True)


@pytest.mark.parametrize(
    ("header", "cells", "codes"),
    [
        ("status", "Alive,DEAD,", None),
        ("alive_after", "TRUE,FALSE,", None),
        ("survived", "1.0,0,NA", None),
        ("is dead", "no,yes,", None),
        ("status", "1,2,", "1=alive, 2=dead"),
        ("status", "v,M,", {"V": "alive", "m": "dead"}),
        ("survived", "0,1,", "0=alive,1=dead"),
    ],
)
def test_statuses(columns, header, cells, codes):
    read = columns(f"n,{header}\n" + "".join(f"{i},{cell}\n" for i, cell in enumerate(cells.split(","))), codes=codes)
    assert read.status(header).tolist() == ["alive", "dead", ""]
    read.check()


def test_a_flag_that_could_mean_either_needs_codes_or_evidence(columns):
    text = "n,status\n" + "1,1\n" * 4 + "2,0\n" * 4
    read = columns(text)
    read.status("status")
    with pytest.raises(InputError, match="--codes 1=MEANING,0=MEANING"):
        read.check()
    assert columns(text).status("status", lost=np.arange(8) < 4).tolist() == ["dead"] * 4 + ["alive"] * 4


@pytest.mark.parametrize("codes", ["1", "1=", "1=alive,1.0=dead"])
def test_bad_codes_are_refused(file, codes):
    with pytest.raises(InputError, match="--codes"):
        read_table(file("a,b\n1,2\n"), codes=codes)


def test_the_options_stay_with_the_parts_of_a_table(file):
    table = read_table(file("site,tag,n,fate,x\nA,999,999,m,1\nB,2,3,a,2\n"), ignore="X", missing=999, codes="m=dead")
    part = pickle.loads(pickle.dumps(read_table(table).split("site")["A"]))
    read = Columns(part, {"tag": [], "n": [], "fate": []})
    assert np.isnan(read.counts("n", missing=True)[0]) and not read.unused
    assert (read.labels("tag")[0], read.labels("fate", coded=True)[0]) == ("999", "dead")
    assert not read.warnings


def test_a_column_to_ignore_must_be_in_some_file():
    frames = [pd.DataFrame({"a": [1], "b": [2]}), pd.DataFrame({"a": [1], "c": [2]})]
    assert [table.headers for table in read_tables(frames, ignore=["c"])] == [["a", "b"], ["a"]]
    with pytest.raises(InputError, match='no column "d"'):
        read_tables(frames, ignore=["d"])


@pytest.mark.parametrize(
    ("values", "code"),
    [
        ([999, 3, 3, 1], "999"),
        ([12.5, 9999, 30.1], "9999"),
        ([99, 3, 0, 1, 5, 2, 8], "99"),
        ([120, 999, 999, 999, 850, 1400], "999"),
        ([4.2, -99, -1.5], "-99"),
        ([110, 420, 999], None),
        ([3, 8, 99], None),
        ([-140, -99, -20], None),
    ],
)
def test_a_code_far_from_the_other_values(values, code):
    def read(**options):
        columns = Columns(read_table(pd.DataFrame({"v": values}), **options), {"v": []})
        return columns.numbers("v", missing=True), columns.warnings

    assert [f"--missing {code}." in warning for warning in read()[1]] == [True] * bool(code)
    if code:
        numbers, warnings = read(missing=code)
        assert np.isnan(numbers).tolist() == [value == float(code) for value in values] and not warnings
        assert read(missing="NA")[0].tolist() == values and not read(missing="NA")[1]


@pytest.mark.parametrize("mark", ['""""', "''", "〃", "ditto", "-„-", "idem"])
def test_ditto_marks_are_refused(columns, mark):
    read = columns(f"site,n\nBG,1\n{mark},2\n")
    read.labels("site")
    for step in (read.check, lambda: read.table.split("site")):
        with pytest.raises(InputError, match=r'line 3, column "site": .* is a ditto mark'):
            step()


def test_an_unsaved_formula_is_no_label_but_text_like_one_is(columns, tmp_path):
    book = openpyxl.Workbook()
    for row in (["site", "n"], ["BG", 1], ["=A2", 2]):
        book.active.append(row)
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match=r"line 3.*formula with no saved result"):
        read_table(tmp_path / "t.xlsx").split("site")
    assert columns("site,n\nBG,1\n=A2,2\n").table.split("site").keys() == {"BG", "=A2"}


@pytest.mark.parametrize(
    ("rows", "dropped", "warned"),
    [
        ("A,2006,1,10,2 A,2006,2,12,4 A,2006,,22,6 B,2006,1,7,3 B,2006,2,4,1 B,2006,,11,4", [4, 7], False),
        ("A,2006,1,10,2 A,2006,2,12,4 ,,,22,6 B,2006,1,7,3 B,2006,2,4,1 ,,,11,4", [4, 7], False),
        ("A,2006,,22,6 A,2006,1,10,2 A,2006,2,12,4 B,2006,,11,4 B,2006,1,7,3 B,2006,2,4,1", [2, 5], False),
        ("A,2006,1,10,2 A,2006,2,12,4 A,2006,,22,6 B,2006,1,7,3", [], True),
        ("A,2006,1,10,2 A,2006,2,12,4 A,2006,,22,5 B,2006,1,7,3 B,2006,,4,1", [], False),
    ],
)
def test_unlabelled_subtotals(file, rows, dropped, warned):
    table = read_table(file("\n".join(["site,year,plot,seedlings,fruiting", *rows.split()])))
    assert sorted(set(range(2, len(rows.split()) + 2)) - set(table.lines)) == dropped
    assert bool(table.warnings) == warned


def test_counts_under_a_unit_of_percent_are_doubted(columns):
    read = columns("site,sown,survived\n,(n),(%)\nBG,200,45\nCF,150,30\n")
    read.counts("sown"), read.counts("survived")
    (warning,) = read.warnings
    assert '"survived": the row of units says "(%)"' in warning


@pytest.mark.parametrize("text", ["day,n,notes\n1,2\n4,3,wet\n", "day,n\n1,2\n4,3\n8,\n", "a,A,n\n1,2,3\n"])
def test_what_cannot_change_the_answer_is_no_doubt(file, text):
    assert not Columns(read_table(file(text)), {"n": []}).warnings
