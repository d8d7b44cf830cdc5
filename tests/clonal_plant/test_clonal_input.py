import numpy as np
import pandas as pd
import pytest

import pydemog as pdm
from pydemog.models.clonal_plant.reading.study import read_study

RAMETS = """site,year,ramet,size,fate,heads,sprouted
NA,2001,a,4,alive,0,0
NA,2001,b,9,flowered,3,1
NA,2001,c,2,dead,,1
NA,2002,a,6,alive,,
NA,2002,d,3,dead,0,0
NA,2002,e,2.5,alive,0,0
"""
TOTALS = "site,year,new_ramets,seedlings\nNA,2001,2,0\n"


@pytest.fixture
def read(tmp_path):
    def both(ramets=RAMETS, totals=TOTALS, **options):
        (tmp_path / "ramets.csv").write_text(ramets)
        (tmp_path / "totals.csv").write_text(totals)
        return read_study(tmp_path / "ramets.csv", tmp_path / "totals.csv", **options)

    return both


def test_ids_link_sizes_and_show_the_recruits(read):
    study = read().study
    assert study.sites == ["NA"]
    np.testing.assert_array_equal(study.ramets["size_next"], [6, *[np.nan] * 5])
    np.testing.assert_allclose(np.exp(study.recruits), [3, 2.5])
    np.testing.assert_array_equal(study.site_years[["ramets", "new_ramets"]], [[3, 2], [3, np.nan]])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("a,4,alive,0", "a,4,alive,2", r'line 2, column "heads": 2 heads on a ramet that didn.t flower'),
        ("flowered,3", "flowered,0", r'line 3, column "heads": .* at least one head'),
        ("c,2,", "c,0,", r'line 4, column "size": 0 is not above 0'),
        ("c,2,", "c,-2,", r'line 4, column "size": -2 is not above 0'),
        ("2002,d", "2002,c", r"line 6, .* after its death or flowering in 2001 \(line 4\)"),
        ("2002,d", "2002,b", r"line 6, .* after its death or flowering in 2001 \(line 3\)"),
        ("2002,e", "2002,d", r"line 7, .* also on line 6"),
        ("a,4,alive,0,0", "a,4,alive,0,1", r"totals.csv, line 2, .* fewer than the 3 .*lines 2, 3 and 4"),
        ("c,2,dead", "c,2,gone", r'line 4, column "fate"'),
        ("2002,e", "20002,e", r"line 7, .* not a year"),
        ("fate", "faet", r'no column "fate". Did you mean "faet"'),
    ],
)
def test_bad_ramets_are_refused_by_line(read, old, new, message):
    with pytest.raises(pdm.InputError, match=message):
        read(RAMETS.replace(old, new))


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("NA,2001,2,0", "line 3: this site and year are also on line 2"),
        ("NA,2003,1,0", "line 3: .* no ramets at site .* parents' year"),
        ("NA,2002,9000,0", "line 3, .* more than the 150"),
        ("NA,2002,-1,0", "line 3, .* not a count"),
    ],
)
def test_bad_totals_are_refused_by_line(read, row, message):
    with pytest.raises(pdm.InputError, match=message):
        read(totals=f"{TOTALS}{row}\n")


def test_swapped_files_are_named(read):
    with pytest.raises(pdm.InputError, match="Give the table of ramets first"):
        read(TOTALS, RAMETS)


@pytest.mark.parametrize(
    ("change", "total", "message"),
    [
        ({"fate": "dead"}, 1, "size recorded after death"),
        ({"attempts": 1, "successes": 2}, 2, "more than the attempts"),
        ({"sprouted": 1, "successes": 0}, 1, "flagged as having sprouted"),
        ({"successes": 2}, 1, "fewer than the 2"),
        ({"attempts": 2}, 3, "more than the 2"),
    ],
)
def test_known_counts_must_be_possible(change, total, message):
    ramets = pd.DataFrame([{"site": "A", "year": 1, "size": 2, "size_next": 3, "fate": "alive"} | change])
    with pytest.raises(pdm.InputError, match=message):
        read_study(ramets, pd.DataFrame([{"site": "A", "year": 1, "new_ramets": total}]))


def test_columns_are_chosen_in_either_table(read):
    chosen = {"size": "crown", "new_ramets": "shoots", "site": "field"}
    renamed = read(
        RAMETS.replace("size", "crown").replace("site", "field"), TOTALS.replace("new_ramets", "shoots"), columns=chosen
    )
    pd.testing.assert_frame_equal(renamed.study.site_years, read().study.site_years)
    with pytest.raises(pdm.InputError, match='no role "seedling"'):
        read(columns={"seedling": "x"})


def test_a_survivor_that_goes_missing_gets_a_warning(read):
    assert "has no row a year later" in read(RAMETS.replace("2002,a", "2002,f")).doubts[0]


def test_a_mistyped_site_gets_a_warning(read):
    assert 'no row for the sites "NA."' in read(RAMETS.replace("NA,2002,e", "NA.,2002,e")).doubts[-1]


def test_deaths_recorded_without_a_size_are_not_quietly_lost(small):
    ramets = small[0].copy()
    dead = ramets.index[ramets["fate"] == "dead"]
    ramets.loc[dead[1:], "size"] = np.nan
    assert "understates death" in read_study(ramets).doubts[0]
    ramets.loc[dead, "size"] = np.nan
    with pytest.raises(pdm.InputError, match="no dead ramet has a size"):
        read_study(ramets)


def test_size_next_serves_as_well_as_ids(small):
    by_id = read_study(*small).study
    by_size = read_study(by_id.ramets.drop(columns=["ramet", "line"]), small[1]).study
    assert len(by_id.recruits) == small[1][["new_ramets", "seedlings"]].sum(axis=None)
    np.testing.assert_allclose(np.sort(by_size.recruits), np.sort(by_id.recruits))
    assert by_size.grown.sum() == by_id.grown.sum()


def test_row_order_changes_nothing(small):
    first, second = read_study(*small).study, read_study(*(t.sample(frac=1, random_state=1) for t in small)).study
    pd.testing.assert_frame_equal(first.ramets.drop(columns="line"), second.ramets.drop(columns="line"))
    pd.testing.assert_frame_equal(first.site_years, second.site_years)


@pytest.mark.parametrize(
    "options",
    [
        {"attempts": 0},
        {"attempts": float("nan")},
        {"slopes": "none"},
        {"heads": "poisson"},
        {"flags": "seen"},
        {"alternatives": ["flags"]},
        {"nodes": 0},
        {"priors": {"crowding": [0, -1]}},
        {"priors": {"baseline_hazards": [1, 1]}},
    ],
    ids=str,
)
def test_bad_options_are_refused(small, options):
    with pytest.raises(pdm.InputError, match=next(iter(options.get("priors", options)))):
        pdm.clonal_plant.fit(*small, **options)


@pytest.mark.parametrize(
    "options", [{"years": 0}, {"known": 2}, {"detection": [1, 1]}, {"parameters": {"x": 1}}], ids=str
)
def test_the_simulator_refuses_bad_options(options):
    with pytest.raises(pdm.InputError):
        pdm.clonal_plant.simulate(**options)
