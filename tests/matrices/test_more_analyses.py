"""Collapsing, exact contributions, transfer functions, entropies, maturity and Markov environments, done plainly."""

import itertools
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pydemog as pdm
from pydemog import _cost
from pydemog.errors import InputError, PydemogWarning
from pydemog.matrices import ProjectionMatrix
from tests.matrices.plain import dominant, radius

pytestmark = pytest.mark.filterwarnings("error::pydemog.errors.PydemogWarning")

STAGES = ["a", "b", "c", "d"]
U = np.array([[0.1, 0, 0, 0], [0.3, 0.4, 0.1, 0], [0.05, 0.2, 0.5, 0.1], [0, 0.1, 0.3, 0.85]])
F = np.array([[0, 0, 0.6, 1.5], [0, 0, 0.1, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
PLANT = ProjectionMatrix(survival=U, fecundity=F, stages=STAGES)
LESLIE = ProjectionMatrix(survival=np.diag([0.5, 0.8], -1), fecundity=np.outer([1, 0, 0], [0, 1.5, 2]))


def cohort(survival, start, ages=1500):
    states = [np.asarray(start, dtype=float)]
    while len(states) < ages:
        states.append(survival @ states[-1])
    return np.array(states)


def test_collapsed_matrix_projects_the_summed_stable_population():
    merged = PLANT.collapse({"middle": ["b", "d"]})
    assert merged.stages == ["a", "middle", "c"]
    add, w = np.array([[1, 0, 0, 0], [0, 1, 0, 1], [0, 0, 1, 0]]), dominant(U + F)
    assert_allclose(radius(merged.A.values), radius(U + F))
    assert_allclose(merged.survival.values @ add @ w, add @ U @ w)
    assert_allclose(merged.fecundity.sel({"to": "a", "from": "middle"}), 1.5 * w[3] / (w[1] + w[3]))
    draws = ProjectionMatrix((U + F) * np.random.default_rng(1).uniform(0.5, 1, (5, 4, 4)))
    assert_allclose(draws.collapse({"x": [1, 2, 3]}).growth_rate(), draws.growth_rate())
    with pytest.raises(InputError, match="no stage in two"):
        PLANT.collapse({"x": ["a", "b"], "y": ["b", "c"]})


def test_exact_ltre_is_the_alternating_sum_over_subsets():
    changes = {"a -> b": (1, 0, 0.2), "c -> d": (3, 2, -0.2), "d -> a": (0, 3, 2.0)}

    def rate(names):
        matrix = U + F
        for row, column, change in map(changes.get, names):
            matrix[row, column] += change
        return radius(matrix)

    changed = U + F
    for row, column, change in changes.values():
        changed[row, column] += change
    matrix = ProjectionMatrix(changed, stages=STAGES)
    full = matrix.exact_ltre(PLANT, order=3)
    assert full["order"].values.tolist() == [1, 1, 1, 2, 2, 2, 3]
    for term, value in full.to_series().items():
        names = term.split(" & ")
        subsets = [subset for size in range(len(names) + 1) for subset in itertools.combinations(names, size)]
        assert_allclose(value, sum((-1) ** (len(names) - len(s)) * rate(s) for s in subsets), atol=1e-13)
    short = matrix.exact_ltre(PLANT, order=1)
    assert_allclose([short.sum(), full.sum()], rate(changes) - rate([]))
    assert_allclose(short.sel(term="higher orders"), full[3:].sum())


def test_transfer_function_is_lambda_of_the_changed_matrix():
    changes, step = [-0.2, 0, 0.05], np.zeros((4, 4))
    step[3, 2] = 1
    assert_allclose(PLANT.transfer_function(changes, stage="c", to="d"), [radius(U + F + x * step) for x in changes])
    step[2, 2] = -1
    reversed_table = pd.DataFrame(step, STAGES, STAGES).iloc[::-1, ::-1]
    for direction in (step, reversed_table):
        found = PLANT.transfer_function([-0.2, 0.4], direction=direction)
        assert_allclose(found, [radius(U + F + x * step) for x in (-0.2, 0.4)])
    needed = PLANT.change_needed(1, part="survival", stage="d")["change"]
    assert_allclose(PLANT.transfer_function(float(needed), part="survival", stage="d"), 1)
    for change, why in ((-0.31, "negative"), (0.11, "above 1")):
        with pytest.warns(PydemogWarning, match=why):
            assert PLANT.transfer_function([change], stage="c", to="d").isnull().all()


def test_entropies_match_sums_over_a_long_life_table():
    A, root, w = U + F, radius(U + F), dominant(U + F)
    states = cohort(U, F @ w / (F @ w).sum())
    alive = states.sum(axis=1)
    parents = states @ F.sum(axis=0) / root ** np.arange(1, len(states) + 1)
    remaining = np.cumsum(alive[::-1])[::-1] / alive
    ancestors = A * w / (root * w[:, None])  # the stage of one's ancestor a step ago, as (now, then)
    shares = dominant(ancestors.T)
    expected = {
        "demetrius": -sum(p * np.log(p) for p in parents if p),
        "demetrius_rate": -sum(shares[i] * p * np.log(p) for (i, _), p in np.ndenumerate(ancestors) if p),
        "keyfitz": -(alive @ np.log(alive)) / alive.sum(),
        "keyfitz_discrete": -np.diff(alive) @ remaining[:-1] / alive.sum(),
    }
    assert_allclose([PLANT.entropy(name) for name in expected], list(expected.values()), rtol=1e-9)


def test_entropies_of_simple_lives():
    assert_allclose(
        LESLIE.entropy("demetrius"), LESLIE.entropy("demetrius_rate") * LESLIE.generation_time("parent_age")
    )
    for survival in (0.5, 0.999999):
        steady = ProjectionMatrix(survival=[[survival]], fecundity=[[1]])
        assert_allclose(steady.entropy("keyfitz_discrete"), 1)
        assert_allclose(steady.entropy("keyfitz"), -survival * np.log(survival) / (1 - survival))
    once = ProjectionMatrix(survival=[[0, 0], [0.5, 0]], fecundity=[[0, 3], [0, 0]])
    assert_allclose(once.entropy("demetrius"), 0, atol=1e-12)
    with pytest.warns(PydemogWarning, match="never die"):
        assert np.isnan(ProjectionMatrix(survival=[[1]], fecundity=[[1]]).entropy("keyfitz"))


def test_life_from_first_reproduction():
    breeds = F.any(axis=0)
    entered = cohort(U * ~breeds, [1, 0, 0, 0]).sum(axis=0) * breeds
    assert_allclose(PLANT.stage_at_maturity(start="a"), entered / entered.sum())
    born = F @ dominant(U + F)
    entered = cohort(U * ~breeds, born).sum(axis=0) * breeds
    later = cohort(U, entered / entered.sum())
    assert_allclose(PLANT.life_expectancy(start="maturity"), later.sum())
    assert_allclose(PLANT.lifetime_offspring(start="maturity"), (later @ F.T).sum())
    assert_allclose(PLANT.life_table(5, start="maturity")["survivorship"], later[:5].sum(axis=1))


GOOD, BAD = np.array([[0.1, 3.0], [0.5, 0.2]]), np.array([[0.1, 0.3], [0.3, 0.9]])
YEARS = ProjectionMatrix.concat({"good": GOOD, "bad": BAD}, "year")
CHAIN = np.array([[0.3, 0.2], [0.7, 0.8]])


def exact_log_rate(matrices, chain, length=14):
    """The expected growth in the last step, over every sequence of environments."""
    paths = [(share, e, matrices[e] @ np.ones(2)) for e, share in enumerate(dominant(chain))]
    for _ in range(length - 1):
        paths = [(p * chain[f, e], f, matrices[f] @ n / n.sum()) for p, e, n in paths for f in range(2)]
    return sum(p * np.log(n.sum()) for p, _, n in paths)


def test_markov_growth_rate_and_elasticity():
    sticky = np.array([[0.9, 0.1], [0.1, 0.9]])
    for chain, given in ((CHAIN, pd.DataFrame(CHAIN, *[["good", "bad"]] * 2).iloc[::-1, ::-1]), (sticky, 0.8)):
        rate = YEARS.stochastic_growth_rate("year", markov=given, steps=10_000, seed=1)
        assert abs(np.log(rate) - exact_log_rate([GOOD, BAD], chain, 12)) < 4 * rate.attrs["simulation_error"] < 0.03
    alternating = [[0, 1], [1, 0]]
    assert_allclose(YEARS.stochastic_growth_rate("year", markov=alternating, steps=200), radius(GOOD @ BAD) ** 0.5)
    step = np.array([[1, 1 + 1e-6], [1, 1]])
    expected = np.log(radius((GOOD * step) @ (BAD * step)) / radius(GOOD @ BAD)) / 2e-6
    assert_allclose(YEARS.stochastic_elasticity("year", markov=alternating, steps=200)[0, 1], expected, rtol=1e-5)
    with pytest.raises(InputError, match="transpose"):
        YEARS.stochastic_growth_rate("year", markov=CHAIN.T)


def test_small_noise_approximation_has_the_autocorrelation():
    mean, spread = (GOOD + BAD) / 2, (GOOD - BAD) / 100
    pair = [mean + spread, mean - spread]
    chain = np.array([[0.8, 0.2], [0.2, 0.8]])
    found = ProjectionMatrix.concat(pair, "year").stochastic_growth_rate("year", markov=chain, method="tuljapurkar")
    fall = exact_log_rate(pair, chain, 15) - exact_log_rate([mean, mean], chain, 15)
    assert_allclose(np.log(found / radius(mean)), fall, rtol=0.01)


def test_projection_follows_the_chain():
    sizes = ProjectionMatrix.concat([[[2.0]], [[0.5]]], "year").project(
        [1], 2, over="year", markov=CHAIN, replicates=20_000, seed=1
    )
    good = np.diff(np.log(sizes.values[:, :, 0])) > 0
    assert_allclose(
        [good[:, 0].mean(), good[good[:, 0], 1].mean(), good[~good[:, 0], 1].mean()], [2 / 9, 0.3, 0.2], atol=0.025
    )


def test_replacement_time_when_lambda_is_nearly_one_and_r0_is_not():
    matrix = ProjectionMatrix(survival=[[0.2, 0], [1e-10, 0.9999999999]], fecundity=[[0, 0.001], [0, 0]])
    a, b, c, d = map(Decimal, (0.2, 0.001, 1e-10, 0.9999999999))
    root = (a + d + ((a - d) ** 2 + 4 * b * c).sqrt()) / 2
    assert_allclose(
        matrix.generation_time("replacement"), float((b * c / (1 - a) / (1 - d)).ln() / root.ln()), rtol=1e-5
    )


def test_survival_just_above_one_is_used_and_named():
    survival, fecundity = np.array([[0, 0, 0], [0.3, 0.334, 0.05], [0, 0.667, 0.8]]), np.outer([1, 0, 0], [0, 0, 1.1])
    with pytest.warns(PydemogWarning, match='"2" is above 1 by no more than the tolerance of 0.01'):
        found = ProjectionMatrix(survival=survival, fecundity=fecundity).life_expectancy(by_stage=True)
    assert_allclose(found, np.linalg.inv(np.eye(3) - survival).sum(axis=0))
    strict = ProjectionMatrix(survival=survival, fecundity=fecundity, survival_tolerance=0).mean()
    # Here the excess comes round hundreds of times, and would decide the answer.
    lingering = ProjectionMatrix(survival=[[0.999, 0], [0.003, 0.5]], fecundity=[[0, 1], [0, 0]])
    for matrix in (strict, lingering):
        with pytest.warns(PydemogWarning) as caught:
            assert np.isnan(matrix.life_expectancy())
        assert "undefined: survival is above 1" in str(caught[-1].message)


def test_age_classes_have_no_growth_rates():
    with pytest.warns(PydemogWarning, match="nothing survives"):
        assert not LESLIE.vital_rate_sensitivity()["growth"].any()
    assert not LESLIE.vital_rate_elasticity()["growth"].any()
    assert PLANT.vital_rate_sensitivity()["growth"].any()


def test_compadre_headers_and_an_all_missing_clonal_part():
    frames = [
        pd.DataFrame(part, columns=[f"{name}{i}" for i in range(1, 5)])
        for name, part in zip("UFC", (U, F, U * np.nan), strict=True)
    ]
    with pytest.warns(PydemogWarning, match="Every clonal rate is missing"):
        matrix = ProjectionMatrix(survival=frames[0], fecundity=frames[1], clonal=frames[2])
    assert_allclose(matrix.growth_rate(), radius(U + F))
    with pytest.raises(InputError, match="unknown is not 0"):
        ProjectionMatrix(survival=U, fecundity=F, clonal=np.where(F > 0, np.nan, 0))


def test_large_projection_says_so_first(monkeypatch):
    monkeypatch.setattr(_cost, "LARGE", 1e4)
    PLANT.project([1, 1, 1, 1], 10)
    with pytest.raises(PydemogWarning, match=r"1,000 steps will take about .* GB.*--steps"):
        PLANT.project([1, 1, 1, 1], 1000)


def test_correlated_fits_of_format_1_are_warned_of(request):
    fit = pdm.load(request.config.rootpath / "tests/saved_fits/format_1/stage-frequency.nc")
    noise = np.random.default_rng(1).lognormal(0, 0.05, (2, 2, 200, 4, 4))

    def old(draws, r_hat):
        answers = replace(fit.diagnostics(), max_r_hat=r_hat)
        return ProjectionMatrix(xr.DataArray(draws, dims=("chain", "draw", "to", "from")))._with_answers(
            lambda: answers
        )

    first, twin, other = (
        old((U + F) * noise[0], 1.001),
        old((U + F * 1.1) * noise[0], 1.002),
        old((U + F) * noise[1], 1.003),
    )
    for compare in (ProjectionMatrix.ltre, lambda *pair: ProjectionMatrix.concat(pair, "site")):
        compare(first, other), compare(first, first)
        with pytest.warns(PydemogWarning, match="are correlated"):
            compare(first, twin)
