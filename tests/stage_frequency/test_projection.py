import numpy as np


def test_uneven_gaps_match_matrix_powers(stan_function):
    project = stan_function("projection", "project(to_matrix(x[1:9], 3, 3), x[10:12], {1, 7, 0, 12}, 4)", (12, 15))
    x = np.random.default_rng(1).random(12)
    A = x[:9].reshape(3, 3, order="F")
    expected = [np.linalg.matrix_power(A, step) @ x[9:] for step in (0, 1, 8, 8, 20)]
    np.testing.assert_allclose(project(x), np.ravel(expected), rtol=1e-12)


def test_shocks_multiply_each_step_and_each_gap(stan_function):
    call = "project_with_shocks(to_matrix(x[1:4], 2, 2), x[5:6], {1, 2}, to_matrix(x[7:12], 2, 3), x[13:14])"
    x = np.random.default_rng(2).random(14)
    A, first, own, shared = x[:4].reshape(2, 2, order="F"), x[4:6], x[6:12].reshape(3, 2), x[12:]
    second = shared[0] * own[0] * (A @ first)
    third = shared[1] * own[2] * (A @ (own[1] * (A @ second)))
    np.testing.assert_allclose(stan_function("projection", call, (14, 6))(x), [*first, *second, *third], rtol=1e-12)


def test_the_powers_just_cover_the_longest_gap(stan_function):
    call = "[powers_needed({0}), powers_needed({1, 7}), powers_needed({8, 2})] * x[1]"
    assert stan_function("projection", call, (1, 3))([1]).tolist() == [1, 3, 4]
