import numpy as np
import pandas as pd
import pytest

from pydemog import InputError
from pydemog.models.seedling_survival import fit, grid_posterior, simulate
from pydemog.models.seedling_survival.data import describe_use
from pydemog.models.seedling_survival.reading.censuses import censuses
from pydemog.models.seedling_survival.reading.counts import read_counts


def wide(long, name):
    table = long.pivot(index="quadrat", columns="year")
    return table.set_axis([name.format(kind=kind, year=year) for kind, year in table.columns], axis=1).reset_index()


LAYOUTS = {
    "shuffled": lambda long: long.sample(frac=1, random_state=1),
    "old_1993": lambda long: wide(long, "{kind}_{year}"),
    "1993 New seedlings": lambda long: wide(long, "{year} {kind} seedlings"),
    "N1993": lambda long: wide(long.rename(columns={"old": "O", "new": "N"}), "{kind}{year}"),
    "two levels": lambda long: long.pivot(index="quadrat", columns="year"),
    "a row for each age": lambda long: long.melt(["quadrat", "year"], var_name="age", value_name="count"),
    "ages by years": lambda long: (
        long.melt(["quadrat", "year"], var_name="Age class")
        .pivot(index=["quadrat", "Age class"], columns="year", values="value")
        .reset_index()
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_counts(coweeta, layout):
    pd.testing.assert_frame_equal(read_counts(LAYOUTS[layout](coweeta)).frame, read_counts(coweeta).frame)


def test_the_papers_table_2_as_printed(coweeta, tmp_path):
    lines = ["\tOld Seedlings\t\t\t\t\tNew Seedlings\t\t\t\t", "\t1993\t1994\t1995\t1996\t1997" * 2]
    lines += ["quadrat " + "\t".join(map(str, row)) for row in wide(coweeta, "{kind}{year}").to_numpy()]
    (tmp_path / "table.tsv").write_text("\n".join(lines))
    expected = read_counts(coweeta.assign(quadrat="quadrat " + coweeta["quadrat"].astype(str))).frame
    pd.testing.assert_frame_equal(read_counts(tmp_path / "table.tsv").frame, expected)


def test_missed_censuses_lose_only_their_own_transitions(coweeta):
    holed = coweeta.drop(index=[2, 59]).astype({"old": float, "new": float})  # mid-study, and a last census
    holed.loc[11, "new"] = holed.loc[21, "old"] = np.nan
    counts = read_counts(holed)
    rows = censuses(counts.frame)
    assert "234 transitions from one year to the next; 6 were lost" in describe_use(counts, rows)[0]
    assert list(rows["next_old"][:4]) == [1, -1, 1, -1]
    assert (rows["n_new"] >= 0).sum() == 297


def test_a_year_missed_everywhere_is_not_bridged(coweeta):
    assert (censuses(read_counts(coweeta[coweeta["year"] != 1995]).frame)["next_old"] >= 0).sum() == 120


def test_the_first_model_lists_all_19_impossible_counts(coweeta):
    with pytest.raises(InputError) as caught:
        fit(coweeta, detection=1)
    *lines, last = str(caught.value).splitlines()
    assert len(lines) == 19
    assert 'line 9, column "old": 1 old in quadrat "2" in 1995' in lines[0]
    assert "19 counts are impossible" in last
    assert "Leave out --detection" in last


def changed(frame, row, **values):
    frame = frame.astype(object)
    for name, value in values.items():
        frame.loc[row, name] = value
    return frame


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"old": -3}, 'line 9, column "old": -3 is not a count'),
        ({"new": 2_000_000}, "above the limit of 1,000,000"),
        ({"year": 1994}, "in 1994 is also on line 8"),
        ({"year": 1994.5}, "not a whole year"),
        ({"year": 19950}, 'line 9, column "year"'),
        ({"year": 95}, 'line 9, column "year": this year is over 50 years from the others'),
        ({"from_old": 1}, 'line 9, column "from_old": 1 is more than the 0 old seedlings'),
        ({"from_new": 1}, "more than the 0 new seedlings"),
    ],
)
def test_bad_cells_are_named(coweeta, values, message):
    with pytest.raises(InputError, match=message):
        fit(changed(coweeta, 7, **values))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: changed(d, 3, from_old=1, from_new=1), {}, "less than from_old and from_new together"),
        (lambda d: changed(d, 6, late_new=0), {}, "--revisit-detection below 1"),
        (lambda d: changed(d[:5], 0, late_new=2), {"detection": 1}, "the revisit found 2"),
        (lambda d: d[d["year"] == 1993], {}, "survival can't be estimated"),
        (lambda d: d.rename(columns={"old": "olds"}), {}, 'Did you mean "olds"'),
        (lambda d: changed(wide(d, "{kind} {year}"), 4, **{"new 1995": "x"}), {}, 'line 6, column "new 1995"'),
        (lambda d: d, {"detection": 90}, "Use a probability"),
        (lambda d: d, {"priors": {"detection": [0, 1]}}, "two numbers above 0"),
        (lambda d: d, {"compare": True}, "there is none"),
        (lambda d: d, {"old_effects": "light"}, 'there is no column "light"'),
        (lambda d: d, {"old_effects": "(position|year)"}, "Slopes can't vary"),
        (lambda d: d, {"arrival_effects": "new"}, "is an outcome"),
        (lambda d: d, {"arrival_effects": "0 + position"}, "always has an intercept"),
        (lambda d: d, {"arrival_effects": "quadrat + position"}, r"Use \(1 \| quadrat\)"),
        (lambda d: d[d["year"] < 1995], {"old_effects": "year"}, "only one year"),
        (lambda d: d.assign(quadrat=d["quadrat"].astype(str) + "b"), {"old_effects": "position"}, "simply numbered"),
    ],
)
def test_unusable_data_and_options_are_refused(coweeta, change, options, message):
    with pytest.raises(InputError, match=message):
        fit(change(coweeta), **options)


def test_a_lone_year_and_a_revisit_that_looks_like_a_total_get_warnings(coweeta):
    assert "before or after 1939" in read_counts(coweeta[:4].assign(year=[1939, 1960, 1961, 1962])).warnings[0]
    assert "whole count" in read_counts(coweeta.assign(late_new=coweeta["new"] + 1)).doubts[0]


def test_columns_can_be_chosen(coweeta):
    renamed = coweeta.set_axis(["a", "b", "c", "d"], axis=1)
    chosen = {"quadrat": "a", "year": "b", "old": "c", "new": "d"}
    pd.testing.assert_frame_equal(grid_posterior(renamed, columns=chosen).summary(), grid_posterior(coweeta).summary())


def test_the_simulator_has_the_stated_rates():
    data = simulate(quadrats=8000, years=3, arrival_rate=5, detection=0.6, flagged=8000, revisited=4000, seed=1)
    rows = censuses(read_counts(data).frame)
    plain = rows[(rows["next_old"] >= 0) & (rows["late_new"] < 0)]
    assert rows["n_new"].mean() == pytest.approx(3, rel=0.02)
    assert data["late_new"].mean() == pytest.approx(2, rel=0.03)
    assert plain["from_old"].sum() / plain["n_old"].sum() == pytest.approx(0.8, abs=0.015)
    assert plain["from_new"].sum() / plain["n_new"].sum() == pytest.approx(0.3, abs=0.015)
    assert (plain["next_old"] - plain["from_old"] - plain["from_new"]).mean() == pytest.approx(0.6, abs=0.04)
    with pytest.raises(InputError, match="from 0 to 1"):
        simulate(survival_old=80)
