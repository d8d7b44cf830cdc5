import numpy as np


def test_uneven_gaps_match_matrix_powers(stan_function):
    project = stan_function("projection", "project(to_matrix(x[1:9], 3, 3), x[10:12], {1, 7, 0, 12}, 4)", (12, 15))
    x = np.random.default_rng(1).random(12)
    A = x[:9].reshape(3, 3, order="F")
    expected = [np.linalg.matrix_power(A, step) @ x[9:] for step in (0, 1, 8, 8, 20)]
    np.testing.assert_allclose(project(x), np.ravel(expected), rtol=1e-12)
