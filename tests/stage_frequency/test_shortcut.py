import numpy as np
import pytest


def test_only_the_far_side_moves_and_the_jacobian_is_right(stan_function, log_jacobian):
    mapped = stan_function("shortcut", "shortcut(x, [4, 1]', 2, [3, -1]')", (2, 3))
    np.testing.assert_allclose(mapped([-9, 0]), [-9, 0, 0], atol=1e-9)
    np.testing.assert_allclose(mapped([9, 0]), [12, -1, 0], atol=1e-9)
    for x in np.random.default_rng(1).normal(0.4, 0.5, (10, 2)):
        assert mapped(x)[2] == pytest.approx(log_jacobian(lambda y: mapped(y)[:2], x), abs=1e-6)
