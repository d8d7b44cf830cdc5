"""Dominant roots and vectors against LAPACK, closed forms and their own definitions."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from pydemog.errors import PydemogWarning
from pydemog.matrices import ProjectionMatrix, probability

pytestmark = pytest.mark.filterwarnings("error")


def undefined(method, reason):
    with pytest.warns(PydemogWarning, match=reason) as caught:
        result = method()
    assert len(caught) == 1
    return bool(result.isnull().all())


def sparse_draws(size, count=200):
    """Reducible and irreducible matrices, each with its own zeros and a simple λ."""
    rng = np.random.default_rng(size)
    draws = rng.gamma(1.0, size=(count, size, size)) * (rng.random((count, size, size)) < 1.5 / size)
    return draws + rng.random((count, size, 1)) * np.eye(size)


@pytest.mark.parametrize("size", [2, 3, 5, 9, 40])
def test_random_matrices_agree_with_lapack(size):
    A = sparse_draws(size, 60)
    matrix = ProjectionMatrix(A)
    moduli = np.sort(np.abs(np.linalg.eigvals(A)))
    root, w, v = matrix.growth_rate().values, matrix.stable_stage().values, matrix.reproductive_value().values
    assert_allclose(root, moduli[:, -1], rtol=1e-11)
    assert_allclose(matrix.damping_ratio(), moduli[:, -1] / moduli[:, -2], rtol=1e-8)
    assert_allclose(np.einsum("mij,mj->mi", A, w), root[:, None] * w, rtol=1e-11)
    assert_allclose(np.einsum("mi,mij->mj", v, A), root[:, None] * v, rtol=1e-11)
    assert_allclose(matrix.elasticity().sum(["to", "from"]), 1, rtol=1e-11)


def test_sensitivities_match_finite_differences():
    A = np.random.default_rng(1).gamma(1.0, size=(20, 1, 1, 4, 4)) + 0.01
    step = 1e-4 * np.eye(16).reshape(4, 4, 4, 4)
    up, down = (np.abs(np.linalg.eigvals(A + sign * step)).max(axis=-1) for sign in (1, -1))
    assert_allclose(ProjectionMatrix(A[:, 0, 0]).sensitivity(), (up - down) / 2e-4, rtol=1e-6)


def test_reordering_stages_changes_nothing():
    first = ProjectionMatrix(sparse_draws(5), stages=list("abcde"))
    second = ProjectionMatrix(first.A.sel({"to": list("daecb"), "from": list("daecb")}))
    for name in ("growth_rate", "stable_stage", "reproductive_value", "elasticity", "damping_ratio"):
        expected = getattr(first, name)()
        xr.testing.assert_allclose(getattr(second, name)().reindex_like(expected), expected, rtol=1e-9)


@pytest.mark.parametrize("size", [2, 3, 7, 120])
def test_pure_cycle(size):
    rates = np.random.default_rng(size).uniform(0.2, 3, size)
    matrix = ProjectionMatrix(np.roll(np.diag(rates), 1, axis=0))
    assert_allclose(matrix.growth_rate(), rates.prod() ** (1 / size), rtol=1e-13)
    assert_allclose(matrix.elasticity().sum("to"), 1 / size, rtol=1e-10)
    assert matrix.damping_ratio() == 1


def test_entries_spanning_many_orders_of_magnitude():
    plain = ProjectionMatrix(np.random.default_rng(2).random((50, 5, 5)))
    units = 10.0 ** np.array([0, -12, 9, -3, 14])
    scaled = ProjectionMatrix(plain.A * (units[:, None] / units))
    assert_allclose(scaled.growth_rate(), plain.growth_rate(), rtol=1e-13)
    assert_allclose(scaled.elasticity(), plain.elasticity(), rtol=1e-11)
    assert_allclose(scaled.damping_ratio(), plain.damping_ratio(), rtol=1e-10)


def test_a_stage_that_never_dies_takes_over_a_declining_population():
    matrix = ProjectionMatrix([[0, 1, 0], [0.25, 0, 0], [0, 0.5, 1]])
    assert matrix.growth_rate() == 1
    assert_array_equal(matrix.stable_stage(), [0, 0, 1])
    assert_allclose(matrix.reproductive_value(), [1 / 6, 2 / 3, 1])
    assert_allclose(matrix.damping_ratio(), 2)


def test_nilpotent():
    matrix = ProjectionMatrix([[0, 0, 0], [0.5, 0, 0], [0, 0.5, 0]])
    assert matrix.growth_rate() == 0
    for name in ("stable_stage", "reproductive_value", "sensitivity", "elasticity", "damping_ratio"):
        assert undefined(getattr(matrix, name), "λ is 0")


def test_repeated_root():
    assert undefined(ProjectionMatrix(np.eye(2)).stable_stage, "repeated root")
    chain = ProjectionMatrix([[0.5, 0], [0.3, 0.5]])
    assert_array_equal(chain.stable_stage(), [0, 1])
    assert undefined(chain.sensitivity, "repeated root")
    assert chain.damping_ratio() == 1


def test_single_stage():
    matrix = ProjectionMatrix([[1.2]])
    assert matrix.growth_rate() == 1.2
    assert matrix.stable_stage().item() == matrix.sensitivity().item() == matrix.elasticity().item() == 1
    assert undefined(matrix.damping_ratio, "single stage")


def test_damping_is_infinite_when_every_other_root_is_zero():
    assert ProjectionMatrix(np.outer([1, 2, 3], [0.3, 0.1, 0.7])).damping_ratio() == np.inf
    shift_register = [[1, 1, 0, 0], [0, 0, 1, 1], [1, 1, 0, 0], [0, 0, 1, 1]]
    assert ProjectionMatrix(shift_register).damping_ratio() == np.inf


def test_a_faint_long_loop_is_not_taken_for_none():
    A = np.roll(0.01 * np.eye(10), 1, axis=0)
    A[0, 0] = 1
    assert undefined(ProjectionMatrix(A).damping_ratio, "rounding error")
    with_elders = np.pad(A, (0, 1))
    with_elders[10, 9:] = 0.5
    assert_allclose(ProjectionMatrix(with_elders).damping_ratio(), 2)


def test_elasticity_splits_between_parts():
    U, F, C = np.random.default_rng(3).random((3, 2, 6, 4, 4)) / 4
    matrix = ProjectionMatrix(survival=U, fecundity=F, clonal=C[0, 0])
    shares = matrix.elasticity_by_part()
    assert shares.dims == ("chain", "draw", "part")
    assert_allclose(shares.sum("part"), 1)
    assert_allclose(shares.sel(part="clonal"), matrix.elasticity(part="clonal").sum(["to", "from"]))


def test_probability_leaves_out_undefined_draws():
    with pytest.warns(PydemogWarning, match="1 of 4"):
        assert probability([2, 0, np.nan, 3], ">", 1) == 2 / 3
    assert undefined(lambda: probability([np.nan], ">", 1), "1 of 1")


def test_a_stationary_population_does_not_grow():
    A = np.random.default_rng(4).dirichlet(np.ones(6), size=(2, 50, 3, 6))
    growth = ProjectionMatrix(xr.DataArray(A, dims=("chain", "draw", "group", "from", "to"))).growth_rate()
    assert_array_equal(probability(growth, ">", 1), [0, 0, 0])
    assert_array_equal(probability(growth, ">=", 1), [1, 1, 1])
