"""Inventories that break an assumption. Each is flagged for its cause, and the advice gives the right counts."""

import shlex

import numpy as np
import pandas as pd
import pytest

import pydemog as pdm
from pydemog.models.usher_mixture.data import Remarks
from pydemog.models.usher_mixture.demography import attributes
from pydemog.models.usher_mixture.reading import read_forest, read_later
from pydemog.trust.checks import failure_warnings

RIGHT = (300, 30, 30)  # trees, deaths and recruits
OPTIONS = {"min_size": None, "girth": False}


def stand(seed=1, threshold=5.0):
    """A simulated stand of 300 trees, of which every tenth dies, and 30 recruits. Survivors grow by 0.9."""
    rng = np.random.default_rng(seed)
    before = threshold + np.append(0, rng.exponential(9, 299)).round(1)
    after = before + np.resize([0.3, 0.9, 1.5], 300)
    after[9::10] = np.nan
    recruits = pd.DataFrame({"size_after": threshold + rng.uniform(0, 1.2, 30).round(1)})
    trees = pd.concat([pd.DataFrame({"size_before": before, "size_after": after.round(1)}), recruits])
    return trees.reset_index(drop=True).assign(species=np.resize(["alder", "alder", "birch", "birch"], 330))


def censuses(trees):
    """The two files of a stand, with one stem on each tree."""
    stems = trees.drop(columns=["size_before", "size_after"]).assign(treeID=trees.index, stemID=1)
    first = stems.assign(dbh=trees["size_before"], status="A").dropna()
    return first, stems.assign(dbh=trees["size_after"], status=np.where(trees["size_after"] > 0, "A", "D"))


def read(*tables, columns=None, reading=None, **options):
    tables = [pdm.read_table(table, **(reading or {})) for table in tables]
    return read_forest(tables, columns, **{"breaks": [10, 15, 20]} | options)


def counts(forest):
    return forest.moves[:, :-1].sum(), forest.moves[:, :, -1].sum(), forest.moves[:, -1].sum()


def objections(forest):
    return [*forest.remarks.doubts, *failure_warnings(forest.remarks.checks)]


def objection(forest):
    (only,) = objections(forest)
    return only


def is_right(forest, expected=RIGHT):
    return counts(forest) == expected and not objections(forest)


def growth(forest):
    return attributes.direct(forest.frame, forest.moves, forest.classes, pd.Series(1, forest.species), None)["growth"][
        1
    ]


def test_a_sound_inventory_raises_no_objection():
    trees = stand().assign(quadrat=np.arange(330) // 3, note=["new"] * 330, crown=np.resize(["open", "shaded"], 330))
    assert is_right(read(trees)) and is_right(read(*censuses(trees)))


@pytest.mark.parametrize("stray", [5.0, 0.5])
def test_a_lowered_threshold(stray):
    trees = stand()
    trees.loc[1, ["size_before", "size_after"]] = stray, 5.5
    trees = pd.concat([trees, pd.DataFrame({"species": "alder", "size_after": np.linspace(1, 4.9, 100)})])
    assert "threshold was probably lowered" in objection(read(trees)) and "--min-size 5." in objection(read(trees))
    assert is_right(read(trees, min_size=5), RIGHT if stray == 5 else (299, 30, 31))


def test_a_raised_threshold():
    trees = pd.concat([stand(), pd.DataFrame({"species": "alder", "size_before": np.linspace(1, 4.5, 100)})])
    assert "threshold was probably raised" in objection(read(trees)) and "--min-size 5." in objection(read(trees))
    assert is_right(read(trees, min_size=5))


@pytest.mark.parametrize(("size", "cause"), [("size_after", "added"), ("size_before", "dropped")])
@pytest.mark.parametrize("header", ["plot", "Parcela no"])
def test_a_plot_that_was_surveyed_once(size, cause, header):
    other = pd.DataFrame({"species": "birch", size: stand(2)["size_before"][:80], header: "sur"})
    trees = pd.concat([stand().assign(**{header: "norte"}), other], ignore_index=True)
    for tables in ([trees], censuses(trees)):
        said = objection(read(*tables))
        assert f"plot was probably {cause}" in said and f"--column {shlex.quote(f'plot={header}')}" in said
        mended = read(*tables, columns={"plot": header})
        assert is_right(mended) and mended.ledger["trees"][0] == 80 and "surveyed only once" in mended.ledger["case"][0]


def test_an_added_plot_shows_in_the_recruits_sizes_without_a_plot_column():
    trees = pd.concat([stand(), pd.DataFrame({"species": "birch", "size_after": stand(2)["size_before"][:80]})])
    assert "recruits too large" in objection(read(trees)) and "If a plot was added" in objection(read(trees))


def test_small_plots_that_hold_only_a_recruit_or_a_death_by_chance_are_kept():
    assert is_right(read(stand().assign(plot=np.arange(330) % 165), columns={"plot": "plot"}))


def test_retagged_stems():
    first, second = censuses(stand())
    moved = second[:300:4].query("status == 'A'")
    second.loc[moved.index, ["dbh", "status"]] = np.nan, "G"
    second = pd.concat([second, moved.assign(stemID=2)])
    assert "retagged" in objection(read(first, second)) and "--whole-trees" in objection(read(first, second))
    mended = read(first, second, whole_trees=True)
    assert is_right(mended)
    twice = pd.concat([second, second.assign(stemID=3, dbh=5)])
    later = read_later(twice, mended.species, mended.classes, None, OPTIONS | {"whole_trees": True}, Remarks())
    np.testing.assert_array_equal(later, mended.moves[:, :, :-1].sum(axis=1))
    with pytest.raises(pdm.InputError, match="two census files"):
        read(stand(), whole_trees=True)


@pytest.mark.parametrize(
    ("header", "alive", "dead", "codes"),
    [
        ("alive_after", True, False, None),
        ("dead", 0, 1, None),
        ("estado", "v", "m", "v=alive,m=dead"),
        ("cd", 1, 2, "1=alive,2=dead"),
    ],
)
def test_an_ignored_status_and_the_users_own_codes(header, alive, dead, codes):
    trees = stand()
    trees[header] = np.where(trees["size_after"].isna(), dead, alive)
    trees.loc[60:, "size_after"] = trees["size_after"].fillna(trees["size_before"])  # The standing dead were measured.
    assert f"--column status_after={header}" in objection(read(trees))
    if codes:
        with pytest.raises(pdm.InputError, match="--codes"):
            read(trees, columns={"status_after": header})
    assert is_right(read(trees, columns={"status_after": header}, reading={"codes": codes}))


def test_a_plain_status_is_that_of_the_second_census():
    trees = stand()
    trees["status"] = np.where(trees["size_after"].isna(), "dead", "alive")
    assert is_right(read(trees.fillna({"size_after": trees["size_before"]})))
    assert counts(read(trees.assign(status="native"))) == counts(read(trees.assign(status="alive"))) == RIGHT


def test_codes_that_are_misread_are_doubted():
    trees = stand()
    trees["status_after"] = np.where(trees["size_after"].isna(), "m", "a")
    assert "M=dead" in objection(read(trees))
    assert is_right(read(trees, reading={"codes": "m=dead"}))
    assert "wrong way round" in objections(read(trees, reading={"codes": "m=alive,a=dead"}))[0]


def test_true_and_false_are_read_at_both_censuses():
    trees = stand()
    first, second = censuses(trees)
    assert is_right(read(first.assign(status=True), second.assign(status=second["status"] == "A")))
    flagged = read(trees.assign(status_before=trees["size_before"] > 0, status_after=trees["size_after"] > 0))
    assert is_right(flagged) and not flagged.remarks.warnings


def test_swapped_censuses_and_a_changed_unit_are_doubted():
    trees = stand()
    swapped = {"size_before": "size_after", "size_after": "size_before"}
    assert "wrong way round" in read(trees, columns=swapped).remarks.doubts[0]
    in_mm = trees.assign(size_after=10 * trees["size_after"])
    assert "one unit" in read(in_mm, life_cycle="lefkovitch").remarks.doubts[0]


def test_a_size_that_was_not_measured_is_no_death():
    trees = stand().astype(object)
    trees.loc[[0, 1, 2], "size_after"] = "ND", "?", "n.d."
    trees.loc[3, "size_before"] = "ND"
    assert is_right(read(trees), (296, 30, 30))
    assert is_right(read(stand().astype(object).fillna("-")))
    only_nd = stand().astype(object).fillna("ND")
    assert counts(read(only_nd)) == RIGHT and "--missing ND" in objections(read(only_nd))[0]
    assert is_right(read(only_nd, reading={"missing": "ND"}))
    assert is_right(read(stand().fillna(-999), reading={"missing": -999}))


def test_epithets_are_joined_to_their_genus_or_doubted():
    trees = stand().assign(species="rubra", genus=np.resize(["Quercus", "Alnus"], 330))
    joined = ["Alnus rubra", "Quercus rubra"]
    for tables in ([trees], censuses(trees)):
        assert read(*tables).species == joined and is_right(read(*tables))
    later = read_later(censuses(trees)[1], joined, read(trees).classes, None, OPTIONS, Remarks())
    assert later.sum() == 300
    renamed = trees.rename(columns={"genus": "rod"})
    assert "--column genus=rod" in objection(read(renamed))
    assert read(renamed, columns={"genus": "rod"}).species == joined
    bare = trees.drop(columns="genus")
    assert "without their genus" in objection(read(bare))
    assert is_right(read(bare, columns={"species": "species"}))
    assert read(stand().assign(genus=lambda trees: trees["species"].str.title())).species == ["alder", "birch"]


def test_impossible_increments_are_named_and_left_out_of_growth():
    trees = stand()
    trees.loc[1, "size_after"] *= 10
    assert "line 3." in objection(read(trees)) and growth(read(trees)) == pytest.approx(0.9)
    trees.loc[[0, 1, 2], "size_after"] = 5005
    assert "--missing 5005" in objection(read(trees)) and growth(read(trees)) == pytest.approx(0.9)
    assert is_right(read(trees, reading={"missing": 5005}), (297, 30, 30))


def test_a_placeholder_for_the_dead_and_the_recruits_is_flagged():
    assert "--missing 999" in " ".join(objections(read(stand().fillna(999))))
    assert is_right(read(stand().fillna(999), reading={"missing": 999}))


def test_a_fast_species_has_possible_increments():
    trees = stand()
    fast = trees.index[:9]
    trees.loc[fast, "species"], trees.loc[fast, "size_after"] = "balsa", trees["size_before"][fast] + 60
    assert is_right(read(trees, life_cycle="lefkovitch"))


def test_resprouts_count_against_their_class():
    trees = stand()
    trees.loc[trees.query("size_before > 20 and size_after > 0").index[:12], "size_after"] = 5.5
    assert "The class 20+ lost 12" in objection(read(trees)) and growth(read(trees)) == pytest.approx(0.9, abs=0.02)
    assert is_right(read(trees, life_cycle="lefkovitch"))
    moves = pd.DataFrame([(1, 1, 400), (1, 0, 9), (0, 1, 9), (2, 2, 50), (4, 4, 40), (4, 1, 10)])
    moves = moves.set_axis(["from", "to", "count"], axis=1).assign(species="alder")
    assert "lost 10 of its 50" in objection(read(moves))


@pytest.mark.parametrize(("first", "expected"), [(1, (38_518, 8339, 15_178)), (2, (45_359, 11_445, 17_338))])
def test_the_scbi_censuses_raise_no_objection(field_data, first, expected):
    assert is_right(read(*(field_data / f"scbi_stem{n}.csv" for n in (first, first + 1)), breaks=None), expected)


def test_the_bci_stems_give_the_counts_of_the_bci_trees(field_data):
    stems, trees = ([field_data / "bci" / f"{kind}_{n}.csv" for n in (1, 2)] for kind in ("stems", "trees"))
    assert "--whole-trees" in objections(read(*stems, breaks=None))[0]
    mended = read(*stems, breaks=None, whole_trees=True)
    assert counts(mended) == counts(read(*trees, breaks=None)) == (581, 42, 71)
    assert "intervals differ widely" in objection(mended)


def test_the_fia_file_needs_its_statuses_and_one_threshold(field_data):
    path, options = field_data / "fia_rhode_island.csv", {"breaks": None}
    columns = {"species": "SPCD", "size_before": "PREVDIA", "size_after": "DIA"}
    doubts = " ".join(read(path, columns=columns, **options).remarks.doubts)
    assert "status_before=PREV_STATUS_CD" in doubts and "status_after=STATUSCD" in doubts
    columns |= {"status_before": "PREV_STATUS_CD", "status_after": "STATUSCD"}
    options |= {"columns": columns, "reading": {"codes": "1=alive,2=dead,0=missing"}}
    assert counts(read(path, **options)) == (2063, 219, 130) and "--min-size 5" in objection(read(path, **options))
    table = pd.read_csv(path).query("PREV_STATUS_CD == 1 and STATUSCD > 0 and PREVDIA >= 5")
    mended = read(path, min_size=5, **options)
    assert counts(mended)[:2] == (len(table), (table["STATUSCD"] == 2).sum()) and not objections(mended)
