import numpy as np
import pytest


@pytest.mark.parametrize("stages", [2, 3, 6])
def test_every_point_is_an_usher_matrix_with_the_stated_growth_and_jacobian(stan_function, log_jacobian, stages):
    call = f"usher_rates(x[1], x[2:{stages}], x[{stages + 1}:{2 * stages}], 0)"
    mapped = stan_function("usher_coordinates", call, (2 * stages, 2 * stages + 1))
    gaps = []
    for x in np.random.default_rng(stages).normal(0, 0.7, (12, 2 * stages)):
        rates = mapped(x)[:-1]
        U = np.diag(rates[:stages]) + np.diag(rates[stages:-1], -1)
        assert (rates > 0).all()
        assert (U.sum(axis=0) < 1).all()
        U[0, -1] += rates[-1]
        assert np.abs(np.linalg.eigvals(U)).max() == pytest.approx(np.exp(x[0]))
        gaps.append(mapped(x)[-1] - log_jacobian(lambda y: mapped(y)[:-1], x))
    assert np.ptp(gaps) < 1e-4


def test_a_limit_on_fecundity_is_kept_or_the_point_is_rejected(stan_function):
    mapped = stan_function("usher_coordinates", "usher_rates(x[1], x[2:3], x[4:6], 0.5)", (6, 7))
    results = np.array([mapped(x) for x in np.random.default_rng(1).normal(0, 1, (100, 6))])
    allowed = np.isfinite(results[:, -1])
    assert 10 < allowed.sum() < 100
    assert (results[allowed, 5] < 2).all()
    assert (results[allowed, :6] > 0).all()
