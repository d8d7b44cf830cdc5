"""The reader of marked individuals: long and wide sheets, codes, visits, refusals and the ledger."""

import io

import pandas as pd
import pytest

from pydemog.census.marked import ROLES, open_sheet, read_histories
from pydemog.errors import InputError
from pydemog.tables import read_table


def read(text, columns=None, codes=None, **options):
    frame = pd.read_csv(io.StringIO(text.replace(" ", "\n")), dtype=str, keep_default_na=False)
    return read_histories(open_sheet(read_table(frame, codes=codes), ROLES, columns), **options)


LONG = "id,year,size a,2001,1 a,2002,2 a,2003,3 b,2001,4 b,2003,5 c,2001,6 d,2002,7 d,2003,8"
WIDE = "id,size01,size02,size03 a,1,2,3 b,4,,5 c,6,, d,,7,8"


@pytest.mark.parametrize(("text", "rows"), [(LONG, 8), (WIDE, 12)])
def test_long_and_wide_sheets_give_the_same_steps(text, rows):
    histories = read(text)
    steps = histories.steps()
    assert list(steps["year"]) == [2001, 2002, 2003, 2001, 2003, 2001, 2002, 2003]
    assert list(steps["fate"]) == ["seen", "seen", "unknown", "returned", "unknown", "vanished", "seen", "unknown"]
    assert list(steps["next_size"].dropna()) == [2, 3, 8]
    assert list(steps["id"][steps["new"]]) == ["d"]
    assert len(histories.records) + sum(histories.ledger.values()) == rows


def test_the_users_codes_leave_sizes_alone():
    text = "id,year,size,status a,1,1,1 a,2,2,1 b,1,2,1 b,2,,2 c,1,3,1 c,2,,3 d,1,1,1 d,2,,4"
    steps = read(text, codes="1=alive,2=dead,3=missing,4=dormant").steps().query("year == 1")
    assert list(steps["size"]) == [1, 2, 3, 1]
    assert list(steps["fate"]) == ["seen", "dead", "missing", "seen"]
    assert list(steps["next_mark"]) == ["", "", "", "dormant"]


def test_words_among_sizes_and_sums_of_columns():
    assert list(read("id,size1,size2 a,1,2 b,2,X", codes="X=dead").steps()["fate"]) == ["seen", "unknown", "dead"]
    summed = read("id,veg.04,inf.04,veg.05,inf.05 a,1,2,,4 b,1,,,", {"size": "veg+inf"})
    assert list(summed.records["size"]) == [3, 4, 1]


def test_a_site_without_records_was_not_visited():
    text = "id,site,year,stage a,N,1,x a,N,3,x b,N,1,x a,S,1,x a,S,2,x a,S,3,x"
    assert list(read(text).steps().query("site == 'N' and year == 1")["fate"]) == ["unknown", "unknown"]
    stated = read(text, not_visited="none").steps()
    assert list(stated.query("site == 'N' and year == 1")["fate"]) == ["returned", "vanished"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,year,stage a,1,x a,2,x a,2,y", r'line 4: "a" has two records for 2, here and on line 3'),
        ("id,year,stage a,1,x a,2,dead a,3,x", r'line 4: "a" is alive in 3, but was dead in 2 \(line 3\)'),
        ("id,year,size,status a,1,2,ok a,2,,zz b,1,1,ok", r'line 3, column "status": "zz" is not a known status'),
        ("id,size88,size89 a,1,2 b,3,4 c,2,big", r'line 4, column "size89"'),
    ],
)
def test_contradictions_are_refused_with_their_lines(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_heliconia_plots_that_were_passed_over(field_data):
    histories = read_histories(open_sheet(field_data / "heliconia.csv", ROLES, {"size": "shts"}))
    missed = {site: list(row.index[~row]) for site, row in histories.visited.iterrows() if not row.all()}
    late = [2007, 2008, 2009]
    assert missed == {"CF-4": [2000], "CF-5": [2000], "CF-6": [2000, 2003], "FF-5": late, "FF-6": late, "FF-7": late}
    assert len(histories.records) + sum(histories.ledger.values()) == 66_396
