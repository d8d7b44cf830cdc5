import numpy as np
import pytest

FILES = "survey_priors life_cycle_coordinates"


def test_moves_fit_in_what_each_stage_has_to_spare(stan_function, log_jacobian):
    uses = np.array([[1, 2], [1, 0], [1, 0], [0, 1]])
    mapped = stan_function(FILES, "move_rates(x, [0.7, 1]', {{1, 2}, {1, 0}, {1, 0}, {0, 1}})", (4, 5))
    gaps = []
    for x in np.random.default_rng(1).normal(0, 1, (20, 4)):
        assert (mapped(x)[:4] @ uses < [0.7, 1]).all()
        gaps.append(mapped(x)[4] - log_jacobian(lambda y: mapped(y)[:4], x))
    assert np.ptp(gaps) < 1e-5


def test_the_discounted_life_is_a_truncated_sum(stan_function):
    life = stan_function(FILES, "discounted_life(to_matrix(x, 2, 2), [1, 0]', 1.2, 3)", (4, 2))
    U = np.array([[0.3, 0.1], [0.4, 0.8]])
    expected = sum(np.linalg.matrix_power(U, t)[:, 0] / 1.2 ** (t + 1) for t in range(8))
    np.testing.assert_allclose(life(U.ravel("F")), expected)


@pytest.mark.parametrize("inverse_limit", [0, 0.25])
def test_births_have_the_stated_output_and_jacobian(stan_function, log_jacobian, inverse_limit):
    mapped = stan_function(FILES, f"birth_rates(x, log([0.5, 0.2, 2]'), {inverse_limit})", (3, 4))
    for x in np.random.default_rng(2).normal(0, 1, (10, 3)):
        assert mapped(x)[3] == pytest.approx(log_jacobian(lambda y: mapped(y)[:3], x), abs=1e-5)
        if inverse_limit:
            assert (mapped(x)[:3] < 4).all()
        else:
            assert mapped(x)[:3] @ [0.5, 0.2, 2] == pytest.approx(np.exp(x[0]))
