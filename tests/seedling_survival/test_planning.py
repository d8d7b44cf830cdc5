"""The exact grid, the Fisher information and the planner."""

from collections import Counter
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp

from pydemog import InputError
from pydemog.models.seedling_survival import grid_posterior, plan, simulate
from pydemog.models.seedling_survival.grid.surface import Likelihood
from pydemog.models.seedling_survival.planning import information


def transitions(data):
    data = data.assign(total=data.groupby("quadrat")["old"].shift(-1)).dropna(subset="total")
    return data[["old", "new", "total"]].to_numpy(int).T


def equation_5(old, new, total, p, q):
    result = 0
    for (o, n, m), times in Counter(zip(old, new, total, strict=True)).items():
        x = np.arange(max(0, m - n), min(o, m) + 1)[:, None, None]
        result += times * logsumexp(stats.binom.logpmf(x, o, p[:, None]) + stats.binom.logpmf(m - x, n, q), axis=0)
    return result


@pytest.mark.parametrize("case", ["coweeta", "hundreds", "one of 5000"])
def test_the_grid_is_equation_5_at_the_logical_minimum(coweeta, case):
    if case == "hundreds":
        coweeta = simulate(quadrats=2, years=4, arrival_rate=200, initial_old=150, detection=1, seed=1)
    elif case == "one of 5000":
        coweeta.loc[7, "old"] = 5000
    old, new, total = transitions(coweeta)
    result = grid_posterior(coweeta, priors={"survival_old": (2, 3)})
    mass = result.probability
    assert float(mass[[0, -1]].sum() + mass[:, [0, -1]].sum()) < 1e-7
    coarse = mass[::5, ::5]
    p, q = coarse["survival_old"].to_numpy(), coarse["survival_new"].to_numpy()
    expected = equation_5(old, np.maximum(new, total - old), total, p, q)
    expected += np.log(p**2 * (1 - p) ** 3)[:, None] + np.log(q * (1 - q))
    np.testing.assert_allclose(coarse / coarse.max(), np.exp(expected - expected.max()), atol=1e-8)


@pytest.mark.parametrize(("lived", "trials"), [(0, 0), (0, 12), (7, 20), (30_000, 100_000)])
def test_intervals_match_a_beta_posterior(lived, trials):
    likelihood = Likelihood(np.array([trials, 0]), np.array([0, 9]), np.array([lived, 9]))
    surface, exact = likelihood.posterior(((1.5, 1.5), (1.5, 1.5)), 81), stats.beta(lived + 1.5, trials - lived + 1.5)
    starts = np.linspace(0, 0.1, 2001)
    assert surface.shortest(0, 0.9) == pytest.approx((exact.ppf(starts + 0.9) - exact.ppf(starts)).min(), rel=0.003)
    np.testing.assert_equal(likelihood.maximum(), [lived / trials if trials else np.nan, 1])


@pytest.mark.parametrize("seed", range(8))
def test_no_grid_point_beats_the_maximum_likelihood_estimate(seed):
    counts = transitions(simulate(quadrats=4, survival_old=0.4, arrival_rate=2, detection=1, seed=seed))
    best, grid = np.clip(Likelihood(*counts).maximum(), 1e-9, 1 - 1e-9), np.linspace(0.001, 0.999, 100)
    assert equation_5(*counts, best[:1], best[1:]).item() >= equation_5(*counts, grid, grid).max() - 1e-5


@pytest.mark.parametrize(("p", "q"), [(0.8, 0.3), (0.2, 0.65)])
def test_the_information_of_one_pair_is_the_papers(p, q):
    flagged, unflagged = information.expected({1: 1.0}, {1: 1.0}, p, q)
    printed = [[(p + q**2 - 2 * p * q) / (p * (1 - p)), 1], [1, (p**2 + q - 2 * p * q) / (q * (1 - q))]]
    np.testing.assert_allclose(unflagged, np.array(printed) / (p + q - 2 * p * q))
    ratios = np.sqrt(np.diag(np.linalg.inv(flagged)) / np.diag(np.linalg.inv(unflagged)))
    np.testing.assert_allclose(ratios, [information.sd_ratio(p, q), information.sd_ratio(q, p)])


@pytest.mark.parametrize(("rate", "initial", "quadrats"), [(1, 1, 15_000), (60, 30, 1500)])
def test_a_studys_information_predicts_the_posterior_of_a_large_one(rate, initial, quadrats):
    data = simulate(quadrats=quadrats, years=3, arrival_rate=rate, initial_old=initial, detection=1, seed=1)
    flagged, unflagged = (quadrats * each for each in information.per_quadrat(0.8, 0.3, rate, initial, 3))
    np.testing.assert_allclose(
        grid_posterior(data).summary()["sd"], np.diag(np.linalg.inv(unflagged)) ** 0.5, rtol=0.06
    )
    np.testing.assert_allclose(np.diag(flagged), transitions(data)[:2].sum(axis=1) / [0.16, 0.21], rtol=0.02)


def test_the_plan_agrees_with_large_sample_theory_where_that_holds():
    table = plan(quadrats=60, studies=40, seed=1).summary()
    np.testing.assert_allclose(table.loc["length_flagged"], 2 * 1.645 * table.loc["sd_flagged"], rtol=0.04)
    np.testing.assert_allclose(table.loc["equivalent_quadrats"], table.loc["asymptotic_quadrats"], rtol=0.1)
    np.testing.assert_allclose(table.loc["mle_mean_unflagged"], [0.8, 0.3], atol=0.02)


def test_equal_survivals_and_any_workers():
    settings = {"survival_old": 0.3, "quadrats": 10, "studies": 30, "seed": 1}
    with ThreadPoolExecutor(2) as executor:
        alone, shared = plan(**settings), plan(**settings, executor=executor)
    pd.testing.assert_frame_equal(alone.studies, shared.studies)
    assert (alone.summary().loc["sd_ratio"] == 0).all()
    assert alone.summary().loc["equivalent_quadrats"].between(10, 160).all()


def test_the_command_writes_a_report_and_refuses_bad_settings(run, tmp_path):
    assert "unflagged quadrats" in run("plan", "--quadrats", "5", "--studies", "10", "--out", tmp_path).stdout
    table = pd.read_csv(tmp_path / "summary.csv", index_col=0)
    assert table.loc["sd_ratio[survival_old]", "mean"] == pytest.approx(0.5 / 0.46**0.5)
    assert "Use a probability" in run("plan", "--survival-old", "80", status=2).stderr
    with pytest.raises(InputError, match="Use fewer --studies"):
        plan(quadrats=10_000, arrival_rate=1000)
