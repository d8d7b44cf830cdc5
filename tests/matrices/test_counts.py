"""The posterior from counts against its closed form, and the table that feeds it."""

import io

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

from pydemog.errors import InputError, PydemogWarning
from pydemog.matrices import ProjectionMatrix, from_census, from_counts
from tests.tables.forms import FORMS

pytestmark = pytest.mark.filterwarnings("error")

STAGES = ["seedling", "juvenile", "adult"]
MOVES, DEATHS = np.array([[0, 0, 0], [31, 25, 3], [0, 14, 33]]), [69, 21, 8]
OFFSPRING = np.array([[0, 0, 60], [0, 0, 0], [0, 0, 0]])
TABLE = """from,to,count,offspring
seedling,juvenile,31,0
seedling,dead,69,0
juvenile,juvenile,25,0
juvenile,adult,14,0
juvenile,dead,21,0
adult,adult,33,52
adult,juvenile,3,2
adult,dead,8,6
"""
SAME = {"draws": 50, "seed": 1}
EXPECTED = from_counts(MOVES, DEATHS, offspring=OFFSPRING, stages=STAGES, **SAME)


def table(text=TABLE):
    return pd.read_csv(io.StringIO(text), dtype=str, keep_default_na=False)


def follows(draws, distribution):
    return stats.kstest(np.asarray(draws), distribution.cdf).pvalue > 1e-3


def test_marginals_are_beta_and_gamma():
    matrix = from_counts(MOVES, DEATHS, offspring=OFFSPRING, draws=20_000, seed=1)
    U, F = matrix.survival.values, matrix.fecundity.values
    assert follows(U[:, :, 2].sum(axis=1), stats.beta(36.5, 8.5))
    assert follows(U[:, 1, 2], stats.beta(3.25, 33.25 + 8.5))
    assert follows(F[:, 0, 2], stats.gamma(60.5, scale=1 / 44))
    assert follows(U[:, 1, 0], stats.beta(31 + 0.5 / 1.1, 69.5 + 0.05 / 1.1))
    assert ((U > 0) == (MOVES + np.eye(3) > 0)).all() and ((F > 0) == (OFFSPRING > 0)).all()


def test_possible_moves_and_anonymous_recruits():
    options = {"recruits": [52, 0, 0], "parents": ["2", "3"], "possible": np.eye(3), "prior_weight": 2}
    matrix = from_counts(MOVES, DEATHS, **options, draws=5000, seed=2)
    assert follows(matrix.survival[:, 0, 0], stats.beta(0.5, 31.5 + 70))
    assert follows(matrix.fecundity[:, 0, 1], stats.gamma(53, scale=1 / 104))
    assert_allclose(matrix.fecundity[:, 0, 1], matrix.fecundity[:, 0, 2])


def test_intervals_for_lambda_cover_the_truth():
    rng, sets = np.random.default_rng(3), 400
    fates = np.array([[0, 0.3, 0, 0.7], [0, 0.4, 0.25, 0.35], [0, 0.1, 0.7, 0.2]])
    seen = rng.multinomial([100, 60, 50], fates, size=(sets, 3))
    born = rng.poisson(OFFSPRING / 60 * 1.4 * 50, (sets, 3, 3))
    moves, offspring = (xr.DataArray(x, dims=("set", "to", "from")) for x in (seen[..., :3].swapaxes(1, 2), born))
    growth = from_counts(moves, seen[..., 3], offspring=offspring, draws=200, seed=4).growth_rate()
    rank = (growth < ProjectionMatrix(fates[:, :3].T + OFFSPRING / 60 * 1.4).growth_rate()).mean("draw")
    assert abs((abs(rank - 0.5) < 0.45).mean() - 0.9) < 3 * np.sqrt(0.09 / sets)


def test_no_deaths_is_flagged():
    with pytest.warns(PydemogWarning, match='die in or after "2"'):
        from_counts([[0, 0], [5, 9]], [5, 0], offspring=[[0, 4], [0, 0]], **SAME)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"moves": MOVES / 100}, "0.31 is not a count"),
        ({"moves": MOVES * [0, 1, 1], "deaths": [0, 1, 1]}, 'No individual started in "1"'),
        ({"deaths": [1, -1, 1]}, 'deaths, stage "2"'),
        ({"offspring": None}, "no reproduction"),
        ({"recruits": [1, 0, 0]}, "parents"),
    ],
)
def test_bad_counts_are_refused(change, message):
    with pytest.raises(InputError, match=message):
        from_counts(**{"moves": MOVES, "deaths": DEATHS, "offspring": OFFSPRING} | change)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_the_table(form, tmp_path):
    assert_allclose(from_census(FORMS[form](table(), tmp_path), **SAME).A, EXPECTED.A)


def test_a_row_for_each_individual_with_offspring_under_their_stage():
    counts = table().astype({"count": int, "offspring": float})
    rows = counts.loc[counts.index.repeat(counts["count"])]
    plants = pd.DataFrame({"stage": rows["from"], "fate": rows["to"], "seedling": rows.offspring / rows["count"]})
    xr.testing.assert_allclose(from_census(plants, **SAME).A, EXPECTED.A)


def test_recruits_are_rows_from_new():
    frame = table(TABLE + "new,seedling,60,0\n").drop(columns="offspring")
    assert_allclose(from_census(frame, parents=["adult"], **SAME).survival, EXPECTED.survival)
    assert_allclose(from_census(frame, parents=["adult"], seed=1).fecundity[:, 0, 2].mean(), 60.5 / 44, rtol=0.01)
    with pytest.raises(InputError, match="--parents"):
        from_census(frame)


def test_each_year_gets_its_own_posterior():
    frame = pd.concat([table().assign(year=2021), table().assign(year=2022, offspring=0)])
    matrix = from_census(frame, by="year", stages=STAGES[::-1], seed=1)
    assert matrix.stages == STAGES[::-1]
    assert_allclose(matrix.mean("draw").fecundity.sum(["to", "from"]), [60.5 / 44, 0.5 / 44], rtol=0.1)


def test_counts_under_an_unknown_name_are_not_passed_over_silently():
    with pytest.warns(PydemogWarning, match='If "plants" holds counts'):
        from_census(table().rename(columns={"count": "plants"}), **SAME)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("adult,Adlt,1,0", 'line 10, column "to": no individual started in "Adlt"'),
        ("adult,,1,0", "fate is missing"),
        ("dead,dead,1,0", "not a stage to start in"),
        ("adult,adult,-1,0", "not a count"),
        ("adult,adult,1,", "number is missing"),
        ("adult,seedling,1,0", "--offspring-stage"),
    ],
)
def test_bad_rows_are_named(row, message):
    with pytest.raises(InputError, match=message):
        from_census(table(TABLE + row))
