"""Steps of the life cycle that were never seen, and the independence of posteriors. The counts are made up."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pydemog.errors import InputError, PydemogWarning
from pydemog.matrices import ProjectionMatrix, from_census, from_counts, probability
from studies import census
from tests.matrices.test_counts import table

TREES = """from,to,count,offspring
sprout,dead,20,0
sapling,sapling,13,0
sapling,tree,2,0
sapling,dead,5,0
tree,tree,17,204
tree,dead,3,36
"""
quiet = pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")


def open_moves(matrix):
    mean = matrix.mean().survival
    return {f"{matrix.stages[origin]}>{matrix.stages[to]}" for to, origin in np.argwhere(mean.values > 0)}


def interval(draws):
    return [draws.mean(), *np.quantile(draws, [0.025, 0.975])]


def test_a_step_that_the_life_cycle_needs_stays_open():
    with pytest.warns(PydemogWarning, match='needs "sprout -> sapling"'):
        matrix = from_census(table(TREES), offspring_stage="sprout", seed=1)
    assert_allclose(interval(matrix.growth_rate()), [0.918, 0.736, 1.145], atol=0.02)
    assert_allclose(matrix.growth_probability(), 0.18, atol=0.03)
    assert open_moves(matrix) == {"sprout>sprout", "sprout>sapling", "sapling>sapling", "sapling>tree", "tree>tree"}
    assert matrix.diagnostics().ok


@quiet
def test_moves_can_be_declared_possible_or_impossible():
    options = {"offspring_stage": "sprout", "seed": 1}
    closed = from_census(table(TREES), impossible="sprout -> sprout, sapling", **options)
    assert_allclose(interval(closed.growth_rate()), [0.838, 0.676, 0.956], atol=0.01)
    wider = from_census(table(TREES), possible=["tree -> sapling", "sapling => sprout"], draws=50, **options)
    assert "tree>sapling" in open_moves(wider) and wider.fecundity.sel(to="sprout").mean("draw")[1] > 0
    for text, message in [("sapling -> tree", "was seen"), ("tree -> log", 'no stage "log"'), ("tree", "write a move")]:
        with pytest.raises(InputError, match=message):
            from_census(table(TREES), impossible=text, **options)


@quiet
@pytest.mark.parametrize(
    ("rows", "options", "expected"),
    [
        # Age classes: nobody stays but in the last, where nobody was seen to.
        ("chick,first,5,0 first,old,5,0 old,dead,5,9", {}, "chick>first first>old old>old"),
        # Names that give no order, with the step from the middle stage unseen.
        ("z,m,5,0 m,m,5,0 a,a,5,9", {"offspring_stage": "z"}, "z>z z>m m>m m>a a>a"),
        # The only seedlings that grew skipped a stage, or reached one that nobody left.
        ("s,big,5,0 s,low,5,0 low,low,5,0 big,big,5,9", {}, "s>s s>big s>low low>low low>big big>big"),
        # Numbered stages are in order, so each has its next. None leaps or shrinks.
        ("1,3,5,0 2,2,5,0 3,3,5,9", {"offspring_stage": "1"}, "1>1 1>2 1>3 2>2 2>3 3>3"),
        # Stages listed oldest first aren't the order of growth.
        ("y,j,5,0 j,j,5,0 j,a,5,0 a,a,5,9", {"stages": ["a", "j", "y"]}, "y>y y>j j>j j>a a>a"),
        # Nothing leads on from a stage that follows breeding.
        ("y,a,5,0 a,a,5,9 a,old,5,0 old,old,5,0", {}, "y>y y>a a>a a>old old>old"),
    ],
)
def test_which_moves_are_open(rows, options, expected):
    frame = table("from,to,count,offspring\n" + rows.replace(" ", "\n"))
    assert open_moves(from_census(frame, draws=20, seed=1, **options)) == set(expected.split())


@quiet
def test_an_order_that_had_to_be_guessed_is_a_doubt():
    frame = table(TREES.replace("sapling,tree,2,0\n", ""))
    guessed = from_census(frame, offspring_stage="sprout", draws=200, seed=1).diagnostics()
    assert not guessed.reading_ok and "--stages" in guessed.warnings[0]
    assert from_census(frame, stages=["sprout", "sapling", "tree"], draws=200, seed=1).diagnostics().reading_ok


def test_no_birth_seen_is_not_a_rate_of_zero():
    with pytest.warns(PydemogWarning, match='needs "2 => 1"'):
        matrix = from_counts([[0, 0], [5, 8]], [5, 2], offspring=np.zeros((2, 2)), seed=1)
    assert_allclose(matrix.fecundity.mean("draw"), [[0, 0.5 / 10], [0, 0]], rtol=0.1)


@quiet
@pytest.mark.parametrize("each", [10, 20, 50])
def test_intervals_cover_lambda_when_a_step_is_rare(each):
    rng, studies = np.random.default_rng(each), 80
    draws, truth = census.growth_in_many_studies(rng, census.RARE_SURVIVAL, census.RARE_FECUNDITY, each, studies)
    assert census.coverage(draws, truth) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / studies)


def test_open_moves_leave_a_well_sampled_lambda_alone():
    # Seedlings never stay, and the second stage is a side branch that never leads to the third.
    moves = np.array([[0, 0, 0, 0], [20, 60, 0, 0], [40, 0, 100, 0], [0, 60, 50, 170]])
    counts = {"moves": moves, "deaths": 200 - moves.sum(axis=0), "offspring": np.eye(4, k=3) * 600, "seed": 1}
    closed = from_counts(**counts, impossible=["1 -> 1", "2 -> 3"]).growth_rate()
    opened = from_counts(**counts)
    assert open_moves(opened) >= {"1>1", "2>3"}
    assert abs(opened.growth_rate().mean() - closed.mean()) < 0.1 * closed.std()


def site(survivors=300, offspring=400):
    rows = f"young,old,120,0\nyoung,dead,280,0\nold,old,{survivors},{offspring - 80}\nold,dead,{400 - survivors},80"
    return table("from,to,count,offspring\n" + rows)


def test_two_sites_with_one_seed_are_independent():
    a, b = from_census(site(), seed=1), from_census(site(survivors=315), seed=1)
    assert_allclose(probability(b.growth_rate(), ">", a.growth_rate()), 0.79, atol=0.03)
    assert_allclose(np.quantile(b.ltre(a).sum(["to", "from"]), [0.025, 0.975]), [-0.042, 0.103], atol=0.007)
    joined = ProjectionMatrix.concat({"a": a, "b": b, "c": from_census(site(offspring=410), seed=1)}, "site")
    assert np.abs(np.corrcoef(joined.growth_rate().T) - np.eye(3)).max() < 0.06


def test_the_same_counts_give_the_same_draws_in_any_order_of_rows_and_columns():
    shuffled = site().iloc[[2, 0, 3, 1], ::-1]
    split = pd.concat([site().iloc[1:], table("from,to,count,offspring\nyoung,old,100,0\nyoung,old,20,0")])
    for other in (shuffled, split):
        assert from_census(other, draws=50, seed=1).A.equals(from_census(site(), draws=50, seed=1).A)
