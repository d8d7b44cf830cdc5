"""Projection, quasi-extinction, varying environments and response experiments against plain versions."""

import itertools

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from pydemog.errors import InputError, PydemogWarning
from pydemog.matrices import ProjectionMatrix, bands, projection

pytestmark = pytest.mark.filterwarnings("error")

U = np.array([[0.1, 0, 0], [0.4, 0.5, 0.1], [0, 0.3, 0.8]])
F = np.array([[0, 0.2, 0.9], [0, 0, 0.1], [0, 0, 0]])
STAGES = ["seed", "small", "large"]
PLANT = ProjectionMatrix(survival=U, fecundity=F, stages=STAGES)
YEARS = ProjectionMatrix.concat(
    {"wet": ProjectionMatrix(survival=U, fecundity=2 * F), "dry": ProjectionMatrix(survival=0.8 * U, fecundity=F / 4)},
    "year",
)


def radius(A):
    return np.abs(np.linalg.eigvals(A)).max(axis=-1)


def posterior(seed, shape=(2, 5)):
    rng = np.random.default_rng(seed)
    survival, fecundity = U * rng.uniform(0.9, 1, (*shape, 3, 3)), F * rng.uniform(0.8, 1.2, (*shape, 3, 3))
    return ProjectionMatrix(survival=survival, fecundity=fecundity, stages=STAGES)


def test_projection_is_a_matrix_power():
    matrix = posterior(1)
    paths = matrix.project([5, 0, 2], 7)
    assert paths.dims == ("chain", "draw", "time", "stage")
    assert_allclose(paths.sel(time=7), np.linalg.matrix_power(matrix.A.values, 7) @ [5, 0, 2])


def test_initial_is_matched_by_name_and_may_have_its_own_axes():
    expected = PLANT.project([5, 0, 2], 3)
    labelled = xr.DataArray([2, 5, 0], coords={"stage": ["large", "seed", "small"]})
    for initial in ({"large": 2, "seed": 5}, labelled, labelled.to_series()):
        xr.testing.assert_equal(PLANT.project(initial, 3), expected)
    plots = labelled * xr.DataArray([1, 3], coords={"plot": ["a", "b"]})
    paths = posterior(1).project(plots, 3)
    assert paths.dims == ("chain", "draw", "plot", "time", "stage")
    assert_allclose(paths.sel(plot="b"), 3 * posterior(1).project(labelled, 3))


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (([1, 2], 5), {}, "2 numbers for 3 stages"),
        (([1, -2, 0], 5), {}, 'stage "small": -2'),
        (({"tree": 1}, 5), {}, '"tree"'),
        (([1, 2, 3], 2.5), {}, "whole number"),
        (([1, 2, 3], 10**9), {}, "limit"),
        (([1, 2.5, 3], 5), {"demographic": True}, 'whole number for "small"'),
        (([1, 2, 3], 5), {"over": "year"}, "not a leading axis"),
        (([1, 2, 3], 5), {"weights": [1]}, "environments"),
        (([1, 2, 3], 5), {"seed": -1}, "seed"),
    ],
)
def test_bad_arguments_are_refused(arguments, options, message):
    with pytest.raises(InputError, match=message):
        PLANT.project(*arguments, **options)


def test_demographic_noise_has_the_moments_of_a_branching_process():
    start = np.array([30, 10, 20])
    paths = PLANT.project(start, 1, demographic=True, replicates=40_000, seed=1).sel(time=1).values
    covariance = np.diag((U + F) @ start) - U @ np.diag(start) @ U.T
    assert_array_equal(paths, paths.round())
    assert_allclose(paths.mean(axis=0), (U + F) @ start, atol=4 * np.sqrt(covariance.max() / 40_000))
    assert_allclose(np.cov(paths.T), covariance, atol=4 * covariance.max() * np.sqrt(2 / 40_000))


def test_huge_populations_neither_wrap_nor_pass_for_numbers():
    boom = ProjectionMatrix(survival=[[0.5]], fecundity=[[999.5]])
    assert_allclose(boom.project([10**6], 30, demographic=True, seed=1)[-1], 1e96, rtol=1e-3)
    with pytest.warns(PydemogWarning, match="largest number"):
        assert boom.project([1], 120)[-1].isnull().all()


def test_survival_above_one_has_no_individuals_to_simulate():
    with pytest.warns(PydemogWarning, match='above 1 for "1"'):
        paths = ProjectionMatrix(survival=[[1.1]], fecundity=[[1]]).project([4], 2, demographic=True)
    assert paths[1:].isnull().all()


def test_bands():
    draws = xr.DataArray(np.arange(202.0).reshape(101, 2), dims=("draw", "time"))
    found = bands(draws, probability=0.9)
    assert_allclose(found[["lower", "median", "upper"]].to_dataarray(), [[10, 11], [100, 101], [190, 191]])
    assert bands(draws.where(draws != 4))["upper"].isnull().values.tolist() == [True, False]
    assert_array_equal(bands(draws[0])["lower"], [0, 1])


def test_extinction_matches_the_generating_function():
    risk = PLANT.quasi_extinction([2, 1, 0], 12, threshold=0, demographic=True, replicates=20_000, seed=2)
    gone, expected = np.zeros(3), [0.0]
    for _ in range(12):
        gone = (1 - (1 - gone) @ U) * np.exp(-(1 - gone) @ F)
        expected.append(gone[0] ** 2 * gone[1])
    assert_allclose(risk, expected, atol=4 * 0.5 / np.sqrt(20_000))


def test_quasi_extinction_matches_every_sequence_of_years():
    A, expected = YEARS.A.values, np.zeros(7)
    for years in itertools.product([0, 1], repeat=6):
        states = itertools.accumulate(years, lambda n, year: A[year] @ n, initial=np.array([0, 10.0, 10]))
        lost = np.maximum.accumulate([n[1:].sum() <= 12 for n in states])
        expected += lost * np.prod([(0.25, 0.75)[year] for year in years])
    options = {"over": "year", "weights": {"dry": 3, "wet": 1}, "counted": ["2", "3"], "seed": 3}
    assert_allclose(YEARS.quasi_extinction([0, 10, 10], 6, threshold=12, **options), expected, atol=0.02)


def test_parameter_uncertainty_alone_gives_a_curve():
    risk = ProjectionMatrix(np.reshape([0.5, 0.8, 1, 2], (4, 1, 1))).quasi_extinction([8], 4, threshold=4)
    assert_array_equal(risk.mean("draw"), [0, 0.25, 0.25, 0.25, 0.5])


def test_stochastic_growth_matches_a_long_plain_run():
    A, state, logs = YEARS.A.values, np.ones(3) / 3, []
    # Exactly as many wet years as dry ones, which removes most of the plain run's noise.
    for year in np.random.default_rng(0).permutation(np.arange(60_000) % 2):
        state = A[year] @ state
        logs.append(np.log(state.sum()))
        state /= state.sum()
    found = YEARS.stochastic_growth_rate("year", seed=1)
    assert 0 < found.attrs["simulation_error"] < 2e-4
    assert_allclose(np.log(found), np.mean(logs), atol=6e-4)


def test_stochastic_growth_of_scalars_and_cycles_is_a_geometric_mean():
    scalars = ProjectionMatrix.concat([[[0.5]], [[3.0]]], "year")
    assert_allclose(scalars.stochastic_growth_rate("year", weights=[3, 1]), 0.5**0.75 * 3**0.25, rtol=1e-14)
    cycle = ProjectionMatrix.concat([[[0, 8], [0.1, 0]], [[0, 1], [0.7, 0]]], "year")
    assert_allclose(cycle.stochastic_growth_rate("year"), (8 * 0.1 * 0.7) ** 0.25, rtol=1e-12)
    assert_allclose(cycle.stochastic_elasticity("year", seed=1), [[0, 0.5], [0.5, 0]], atol=0.02)


def test_a_fatal_run_of_years_gives_no_growth():
    years = ProjectionMatrix.concat([[[0, 2], [0.5, 0.5]], [[0, 0], [0.5, 0]]], "year")
    assert years.stochastic_growth_rate("year", seed=1) == 0
    assert years.stochastic_growth_rate("year", weights=[1, 0]) > 1


def test_tuljapurkar_is_right_for_small_noise():
    A = (U + F) * np.random.default_rng(5).uniform(0.9, 1.1, (2, 6, 3, 3))
    matrix = ProjectionMatrix(xr.DataArray(A, dims=("draw", "year", "to", "from")))
    mean = matrix.mean("year").growth_rate()
    simulated = matrix.stochastic_growth_rate("year", seed=1) - mean
    assert_allclose(matrix.stochastic_growth_rate("year", method="tuljapurkar") - mean, simulated, rtol=0.05)


def test_stochastic_elasticities_match_finite_differences():
    A = YEARS.A.values
    cells = 1e-4 * np.eye(9).reshape(9, 1, 3, 3)
    for to, scale in (("rate", A), ("mean", A.mean(axis=0))):
        moved = xr.DataArray([A + cells * scale, A - cells * scale], dims=("sign", "cell", "year", "to", "from"))
        up, down = np.log(ProjectionMatrix(moved).stochastic_growth_rate("year", seed=1).values)
        found = YEARS.stochastic_elasticity("year", to=to, seed=2)
        assert_allclose(found.values.ravel(), (up - down) / 2e-4, atol=0.004)
    assert_allclose(YEARS.stochastic_elasticity("year", steps=200).sum(), 1)


def test_fixed_ltre_accounts_for_the_difference():
    first, second = posterior(1), posterior(2)
    contributions = first.ltre(second)
    difference = radius(first.A.values) - radius(second.A.values)
    assert_allclose(contributions.sum(["to", "from"]), difference, atol=1e-4)
    assert_allclose(first.ltre(second, part="survival") + first.ltre(second, part="fecundity"), contributions)
    rates = first.vital_rate_ltre(second)
    total = rates.survival.sum("stage") + (rates.growth + rates.fecundity).sum(["to", "from"])
    assert_allclose(total, contributions.sum(["to", "from"]))


def test_ltre_puts_a_change_in_survival_down_to_survival():
    rates = ProjectionMatrix(survival=U * [1, 0.9, 1], fecundity=F, stages=STAGES).vital_rate_ltre(PLANT)
    assert_allclose(rates.growth, 0, atol=1e-15)
    assert (rates.survival < -1e-9).values.tolist() == [False, True, False]


def test_ltre_matches_stages_by_name_and_keeps_unshared_axes():
    backwards = pd.DataFrame(U + F, STAGES, STAGES).iloc[::-1, ::-1]
    assert_array_equal(PLANT.ltre(backwards), 0)
    assert_allclose(PLANT.ltre(posterior(1)), -posterior(1).ltre(PLANT))
    assert_allclose(YEARS.sel(year="wet").ltre(YEARS.sel(year="dry")).sum(), -np.diff(radius(YEARS.A)), rtol=0.1)
    with pytest.raises(InputError, match="different stages"):
        PLANT.ltre(YEARS)
    with pytest.raises(InputError, match="axes"):
        posterior(1).ltre(posterior(1, (2, 4)))


def test_ltre_says_when_it_is_rough():
    with pytest.warns(PydemogWarning, match="rough guide"):
        ProjectionMatrix([[0, 100], [1, 0]]).ltre([[0, 0.01], [1, 0]])


def test_random_ltre_is_the_covariance_formula():
    matrix = posterior(3, (40,))
    s = matrix.mean().sensitivity().values.ravel()
    expected = (np.cov(matrix.A.values.reshape(40, 9).T) * np.outer(s, s)).sum(axis=1)
    assert_allclose(matrix.random_ltre("draw").values.ravel(), expected, atol=1e-18)
    assert_allclose(expected.sum(), radius(matrix.A.values).var(ddof=1), rtol=0.05)


@pytest.mark.parametrize("noise", [{}, {"demographic": True}, {"over": "year", "markov": 0.5}])
def test_summaries_made_as_a_projection_runs_are_those_of_the_whole_paths(noise, monkeypatch):
    monkeypatch.setattr(projection, "_VALUES_IN_A_STRETCH", 40_000)
    matrix = ProjectionMatrix.concat({"wet": posterior(1), "dry": posterior(2)}, "year")
    noise = {"demographic": False, "over": None, "markov": None, "seed": 1} | noise
    total, by_stage, shown = projection.summarise(matrix._data, [5, 0, 2], 20, **noise)
    paths = matrix.project([5, 0, 2], 20, **projection.with_replicates(matrix._data, noise))
    draws = [dim for dim in ("chain", "draw", "replicate") if dim in paths.dims]
    for found, values in (by_stage, paths), (total, paths.sum("stage")):
        assert_allclose(found["mean"], values.mean(draws))
        assert_allclose(found[["lower", "median", "upper"]].to_array(), values.quantile([0.025, 0.5, 0.975], draws))
    assert_allclose(shown["abundance"], paths.sum("stage"))
