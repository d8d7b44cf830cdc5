import io

import numpy as np
import pandas as pd
import pytest

import pydemog as pdm
from pydemog.models.usher_mixture import simulate
from pydemog.models.usher_mixture.data import Cells
from pydemog.models.usher_mixture.reading import read_forest
from pydemog.trust.checks import failure_warnings

BREAKS = [20, 30]
FIRST = """treeID,stemID,sp,dbh,status,date
1,1,NA,12,A,100
1,2,NA,25,A,100
2,3,NA,12,A,100
3,4,NA,25,A,100
4,5,NA,15,G,100
5,6,NA,NA,P,NA
6,7,NA,NA,P,NA
7,8,NA,22,A,100
8,9,NA,22,A,100
9,10,NA,NA,A,100
10,11,NA,14,A,100
11,12,old,19,A,100
12,13,NA,NA,P,NA
"""
SECOND = """treeID,stemID,sp,dbh,status,date
1,1,NA,13,A,102
1,2,NA,19,A,102
2,3,NA,31,A,102
3,4,NA,25,D,102
4,5,NA,15,A,102
5,6,NA,11,A,102
6,7,NA,NA,P,NA
7,8,NA,0,A,102
8,9,NA,NA,M,102
9,10,NA,0,D,102
11,12,007,20,alive,105
12,13,NA,21,A,102
13,14,NA,10,A,102
"""


def table(text):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def said(forest):
    return " ".join(forest.remarks.notes + forest.remarks.warnings + failure_warnings(forest.remarks.checks))


def test_every_awkward_stem_has_a_rule_and_is_counted():
    forest = read_forest([table(FIRST), table(SECOND)], breaks=BREAKS)
    assert forest.ledger.set_index("case")["trees"].to_dict() == {
        "were alive at neither census": 1,
        "were missing, or of unknown fate, at one census": 2,
        "had no size while alive": 1,
        "survived but lack one of their sizes": 1,
        "returned from the dead": 1,
        "were recruited above the first class": 1,
        "shrank into a lower class": 1,
        "skipped a class": 1,
        "were recruited": 2,
        "died": 1,
        "survived": 2,
    }
    assert forest.species == ["007", "NA"] and forest.interval == 2
    cells = Cells.of(forest.moves, "usher", True)
    assert cells.counts.tolist() == [[0, 1, 0, 0, 0, 0, 0, 0, 1, 0, 0], [1, 1, 0, 2, 0, 1, 0, 0, 2, 3, 0]]
    assert cells.recruits.tolist() == [0, 4]
    for text in ("joined on stemID", "changed species", "from 2 to 5 years", "No tree starts in the class 30+"):
        assert text in said(forest)


def test_leslie_and_lefkovitch_count_the_same_trees_their_own_way():
    moves = read_forest([table(FIRST), table(SECOND)], breaks=BREAKS).moves
    for cycle, expected in {
        "leslie": {(0, 1): 3, (0, 3): 0, (1, 2): 2, (1, 3): 1, (2, 2): 0, (2, 3): 0},
        "lefkovitch": {
            (0, 0): 1,
            (0, 1): 1,
            (0, 2): 1,
            (0, 3): 0,
            (1, 0): 1,
            (1, 1): 1,
            (1, 2): 0,
            (1, 3): 1,
            (2, 2): 0,
            (2, 3): 0,
        },
    }.items():
        cells = Cells.of(moves, cycle, False)
        assert (
            dict(zip(zip(cells.source, cells.target, strict=True), cells.counts.sum(axis=0), strict=True)) == expected
        )


def test_every_form_of_input_gives_the_same_counts():
    trees = simulate(species=4, groups=2, trees=60, seed=1).trees
    breaks = [15, 20, 25, 30, 40, 50, 60]
    expected = read_forest([trees], breaks=breaks)
    before, after = (trees[f"size_{when}"] for when in ("before", "after"))
    start, end = ((np.digitize(sizes, breaks) + 1) * sizes.notna() for sizes in (before, after))
    numbered = pd.DataFrame({"species": trees["species"], "from": start, "to": end}).value_counts().reset_index()
    names = dict(enumerate(expected.classes.names, start=1))
    named = numbered.assign(
        **{"from": numbered["from"].map(names | {0: "recruit"}), "to": numbered["to"].map(names | {0: "Dead"})}
    )
    censuses = [pd.DataFrame({"tag": trees.index, "sp": trees["species"], "dbh": sizes}) for sizes in (before, after)]
    girths = trees.assign(size_before=(before + 0.01) * np.pi, size_after=(after + 0.01) * np.pi)
    forms = [
        ([trees.fillna(0).sample(frac=1, random_state=1)], {}),
        ([girths], {"girth": True}),
        ([girths.rename(columns={"size_before": "GBH1", "size_after": "GBH2"})], {}),
        ([trees.fillna(0).value_counts().reset_index()], {}),
        ([trees.assign(number=trees.index, stems=2)], {}),
        ([censuses[0], censuses[1].assign(sp=trees["species"].where(after.notna(), "NA"))], {}),
        ([numbered], {}),
        ([named], {}),
        (censuses, {}),
        ([census.dropna() for census in censuses], {}),
    ]
    for sources, options in forms:
        np.testing.assert_array_equal(read_forest(sources, breaks=breaks, **options).moves, expected.moves)
    np.testing.assert_array_equal(read_forest([expected.frame], breaks=breaks).moves, expected.moves)


def test_files_with_a_row_for_each_tree_are_joined_on_the_tree():
    first, second = (table(f"treeID,stemID,sp,dbh\n1,{stem},a,12\n2,2,a,25") for stem in (1, 7))
    assert read_forest([first, second], breaks=[20]).ledger["case"].tolist() == ["survived"]
    assert "died" in read_forest([first, second], {"stem": "stemID"}, breaks=[20]).ledger["case"].tolist()


def test_stem_tags_that_repeat_between_trees_are_joined_with_the_tree():
    census = table("tag,StemTag,sp,dbh\n1,1,a,12\n1,2,a,25\n2,1,a,14")
    assert read_forest([census, census], breaks=[20]).ledger["trees"].tolist() == [3]


def test_the_threshold_makes_recruits_and_leaves_out_the_small():
    trees = table("species,size_before,size_after\na,5,8\na,8,12\na,11,9\na,7,\na,25,26")
    forest = read_forest([trees], breaks=[20], min_size=10)
    assert forest.moves[0].tolist() == [[1, 0, 0], [0, 1, 0], [1, 0, 0]]
    assert forest.ledger["trees"].tolist() == [2, 1, 2] and forest.classes.edges[0] == 10


def test_breaks_are_chosen_in_any_unit_and_a_wrong_unit_is_flagged():
    trees = simulate(species=5, lifelike=True, seed=1).trees
    millimetres = trees.assign(size_before=trees["size_before"] * 10, size_after=trees["size_after"] * 10)
    np.testing.assert_allclose(
        read_forest([millimetres]).classes.edges, 10 * np.array(read_forest([trees]).classes.edges)
    )
    assert "chosen from the sizes" in said(read_forest([trees]))
    assert "unit of the sizes" in " ".join(read_forest([millimetres], breaks=[15, 20, 30]).remarks.warnings)


PAIRS = "species,size_before,size_after\na,12,13\na,25,"


@pytest.mark.parametrize(
    ("texts", "options", "message"),
    [
        ([PAIRS + "\na,-3,big"], {}, r'line 4, column "size_before".*\n.*line 4, column "size_after"'),
        ([PAIRS + "\n,12,13"], {}, 'line 4, column "species"'),
        (["species,size_before,size_after\na,,12"], {}, "no tree has a size"),
        ([PAIRS], {"breaks": [30, 20]}, "increasing order"),
        ([PAIRS], {"breaks": range(1, 60)}, "limit of 40"),
        ([PAIRS], {"breaks": [10, 20], "min_size": 10}, "only inner limits"),
        ([PAIRS], {"groups": "12-1"}, "a number or a range"),
        ([PAIRS], {"groups": 1000}, "within 1 to 100"),
        ([PAIRS], {"life_cycle": "ushur"}, "one of usher, leslie, lefkovitch"),
        ([PAIRS], {"priors": {"size_concentration": 0}}, "size_concentration is 0"),
        ([PAIRS], {}, "Lower --min-trees"),
        ([PAIRS], {"later": table("species,size\na,12")}, "with --forecast"),
        ([PAIRS], {"min_trees": 1, "compare": {"b": 1}}, 'no group to "a"'),
        ([FIRST], {}, "give the other census"),
        ([SECOND, FIRST], {}, "earlier one first"),
        ([FIRST, SECOND + "13,14,NA,10,A,102"], {}, 'line 15, column "stemID".*earlier line'),
        ([FIRST, SECOND.replace(",D,", ",X,")], {}, 'line 5, column "status"'),
        (["tag,sp,dbh\n1,a,12", "tag,sp,dbh\n2,a,12"], {}, "no tag in common"),
        (["species,from,to,count\na,small,large,3\na,large,dead,1"], {}, "--classes"),
        (["species,from,to,count\na,1,2,3.5"], {}, "not a count"),
        (["species,from,to,count\na,1,4,3"], {"breaks": [20]}, "needs 3 limits"),
        (["species,class,stay,up,dead,recruits\na,1,1,1,1,1\na,2,1,1,1,0"], {}, 'line 3, column "up"'),
    ],
)
def test_bad_input_is_refused_with_its_place_and_fix(texts, options, message):
    with pytest.raises(pdm.InputError, match=message):
        pdm.usher_mixture.fit(*map(table, texts), **options)
