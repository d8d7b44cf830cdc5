"""Lifetimes, vital rates, targets and transients, beyond the awkward cases."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pydemog.errors import InputError, PydemogWarning
from pydemog.matrices import ProjectionMatrix
from tests.matrices.awkward import CASES
from tests.matrices.plain import Plain, powers, radius

pytestmark = pytest.mark.filterwarnings("error")

U, F = CASES["ordinary"]
PLANT = ProjectionMatrix(survival=U, fecundity=F, stages=["seed", "small", "large"])


def random_parts(seed, size=4, count=30):
    """Sparse survival and fecundity, with a simple λ."""
    rng = np.random.default_rng(seed)
    survival = rng.random((count, size, size)) * ((rng.random((count, size, size)) < 0.4) | np.eye(size, dtype=bool))
    survival *= rng.uniform(0.2, 0.95, (count, 1, size)) / survival.sum(axis=1, keepdims=True)
    return survival, rng.gamma(1.0, size=survival.shape) * (rng.random(survival.shape) < 0.25)


def test_random_life_cycles_agree_with_the_textbook_formulae():
    survival, fecundity = random_parts(1)
    matrix, N = ProjectionMatrix(survival=survival, fecundity=fecundity), np.linalg.inv(np.eye(4) - survival)
    assert_allclose(matrix.fundamental_matrix(), N, atol=1e-13)
    assert_allclose(matrix.net_reproductive_rate(), [radius(G) for G in fecundity @ N], atol=1e-7)
    variance = (2 * N @ N - N).sum(axis=1) - N.sum(axis=1) ** 2
    assert_allclose(matrix.life_expectancy_variance(by_stage=True), variance)
    assert_allclose(matrix.life_expectancy_variance(start="2"), variance[:, 1])
    assert_array_equal(matrix.net_reproductive_rate() > 1, matrix.growth_rate() > 1)


def test_random_transients_agree_with_a_long_run():
    matrix = ProjectionMatrix(sum(random_parts(2)))
    scaled = matrix.A.values / matrix.growth_rate().values[:, None, None]
    sizes = np.linalg.matrix_power(scaled, 2**20).sum(axis=1)[:, None]
    sizes = np.concatenate([[powers(A, 2000).sum(axis=1) for A in scaled], sizes], axis=1)
    assert_allclose(matrix.max_amplification(), sizes.max(axis=(1, 2)), rtol=1e-8)
    assert_allclose(matrix.max_attenuation([1, 0, 2, 1]), (sizes @ [0.25, 0, 0.5, 0.25]).min(axis=1), atol=1e-8)
    assert_allclose(matrix.inertia(bound="lower"), sizes[:, -1].min(axis=1), atol=1e-8)
    for index in (matrix.reactivity, matrix.max_amplification, matrix.inertia):
        assert_allclose(index(matrix.stable_stage()), 1)


def test_the_life_table_satisfies_euler_and_lotka():
    table = PLANT.life_table(400)
    births = table.survivorship * table.fertility
    assert_allclose((births * PLANT.growth_rate() ** -table.age).sum(), 1)
    assert_allclose(births.sum(), PLANT.net_reproductive_rate())


@pytest.mark.parametrize("distance", [1e-15, 1e-12, 1e-9, 1e-7])
def test_replacement_time_is_smooth_through_a_stationary_population(distance):
    survival, fecundity = CASES["λ exactly 1"]
    matrix = ProjectionMatrix(survival=survival, fecundity=fecundity * (1 + distance))
    assert_allclose(matrix.generation_time("replacement"), 1 + 1 / 0.7 + 1 / 0.4, rtol=1e-6)


def test_generation_time_does_not_mix_two_life_cycles():
    matrix = ProjectionMatrix(survival=np.diag([0, 0.9]), fecundity=np.diag([2, 0.5]))
    with pytest.warns(PydemogWarning, match=r"\(replacement\) is undefined: R₀ and λ belong to separate"):
        assert matrix.generation_time().isnull().values.tolist() == [True, False, False]


def test_clones_count_as_reproduction():
    split = ProjectionMatrix(survival=U, fecundity=F / 4, clonal=3 * F / 4)
    assert_allclose(split.net_reproductive_rate(), PLANT.net_reproductive_rate())
    assert_allclose(split.generation_time(), PLANT.generation_time())


def test_survival_above_one_empties_only_the_lives_that_pass_through_it():
    matrix = ProjectionMatrix(survival=[[0.5, 0], [0.6, 0.5]], fecundity=[[0, 1], [0, 0]], stages=["a", "b"])
    assert matrix.structure().survival_above_one == ["a"]
    assert matrix.life_expectancy(start="b") == 2
    for analysis in (matrix.life_expectancy, matrix.age_at_maturity, lambda: matrix.life_table(3).survivorship):
        with pytest.warns(PydemogWarning, match='survival is above 1 for "a"') as caught:
            assert analysis().isnull().all()
        assert len(caught) == 1


def test_stages_that_trade_members_for_ever_despite_rounding():
    survival = np.zeros((4, 4))
    survival[1:, 1:], survival[1, 0] = [[0.1, 0.7, 0.3], [0.2, 0.2, 0.6], [0.7, 0.1, 0.1]], 0.5
    with pytest.warns(PydemogWarning, match="never die"):
        assert ProjectionMatrix(survival=survival, fecundity=np.diag([1, 0, 0, 0])).life_expectancy() == np.inf


def test_no_reproduction_needs_a_start():
    matrix = ProjectionMatrix(survival=U, fecundity=0 * F)
    with pytest.warns(PydemogWarning, match="name a start"):
        assert matrix.life_expectancy().isnull()
    assert_allclose(matrix.life_expectancy(start="1"), PLANT.life_expectancy())


def test_life_history_needs_the_parts():
    with pytest.raises(InputError, match="survival and reproduction apart"):
        ProjectionMatrix(U + F).net_reproductive_rate()


def test_vital_rate_sensitivities_match_finite_differences():
    survival, fates, step = U.sum(axis=0), U / U.sum(axis=0), 1e-6
    found = PLANT.vital_rate_sensitivity()
    for j, unit in enumerate(np.eye(3)):
        up, down = (radius(fates * (survival + sign * step * unit) + F) for sign in (1, -1))
        assert_allclose(found.survival[j], (up - down) / (2 * step), rtol=1e-7)
        for i, other in enumerate(np.eye(3)):
            shift = step * np.outer(other - unit, unit)
            up, down = (radius((fates + sign * shift) * survival + F) for sign in (1, -1))
            assert_allclose(found.growth[i, j], (up - down) / (2 * step), atol=1e-8)
    elasticity = PLANT.vital_rate_elasticity()
    assert_allclose(elasticity.survival.sum() + elasticity.fecundity.sum(), 1)


def test_second_derivatives_match_finite_differences():
    found, plain = PLANT.second_derivatives(), Plain(U, F)
    assert found.dims == ("to", "from", "to_2", "from_2")
    for cell in map(tuple, np.argwhere(U + F)):
        assert_allclose(found.values[..., cell[0], cell[1]], plain.second_derivative(cell), atol=1e-7)


@pytest.mark.parametrize("target", [0.95, 1.15])
def test_the_change_needed_reaches_the_target(target):
    change = PLANT.change_needed(target, part="survival", stage=["seed", "small"])
    assert list(change) == ["factor"]
    assert_allclose(radius(U * [change.factor, change.factor, 1] + F), target)
    entry, A = PLANT.change_needed(target, stage="large", to="seed"), U + F
    A[0, 2] += entry.change
    assert entry.current == 0.9
    assert_allclose(radius(A), target)


def test_a_rate_of_zero_can_be_raised():
    A = U + F
    A[2, 0] = PLANT.change_needed(1.2, part="survival", stage="seed", to="large").needed
    assert_allclose(radius(A), 1.2)


@pytest.mark.parametrize(
    ("target", "choice", "reason"),
    [
        (1.3, {"part": "survival", "stage": "large"}, "survival above 1"),
        (1.3, {"stage": "large", "to": "large"}, "survival above 1"),
        (2.0, {"part": "survival", "stage": "seed", "to": "large"}, "survival above 1"),
        (0.5, {"part": "fecundity"}, "no value"),
        (1.3, {"part": "fecundity", "stage": "seed"}, "no value"),
    ],
)
def test_targets_out_of_reach(target, choice, reason):
    with pytest.warns(PydemogWarning, match=reason):
        assert PLANT.change_needed(target, **choice).factor.isnull()


def test_an_immortal_stage_does_not_hide_the_change_that_stops_growth():
    survival, fecundity = CASES["immortal elder"]
    change = ProjectionMatrix(survival=survival, fecundity=fecundity).change_needed(1, part="fecundity", stage="2")
    assert_allclose(change.needed, 0.3 / 0.6)


@pytest.mark.parametrize(
    ("cell", "message"), [(np.nan, "missing"), (None, "missing"), (-0.2, "negative"), ("x", "not a real number")]
)
def test_a_bad_cell_is_named(cell, message):
    frame = pd.DataFrame([[0, 2], [cell, 0.5]], ["egg", "adult"], ["egg", "adult"])
    with pytest.raises(InputError, match=f'row "adult", column "egg": .*{message}'):
        ProjectionMatrix(frame)


def test_a_table_that_is_not_square_is_refused():
    with pytest.raises(InputError, match="2 rows and 3 columns"):
        ProjectionMatrix(np.ones((2, 3)))
