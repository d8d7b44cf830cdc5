import numpy as np
import pytest
from scipy import stats

STAGED = np.array([[5, 0, 2], [100, 31, 7]])
IN_STAN = "[[5, 0, 2], [100, 31, 7]]"


@pytest.mark.parametrize("k", [0.05, 1.3, 1e4])
def test_the_two_parts_make_a_negative_binomial(stan_function, k):
    count, units, mean = np.array([0, 7, 90_000]), np.array([1, 20, 192]), np.array([0.2, 0.5, 400])
    parts = "clumped_kernel(x[1:3], x[4:6], x[7:9], x[10]) + clumped_coefficient(x[1:3], x[4:6] * x[10])"
    found = stan_function("survey_densities", parts, (10, 3))([*count, *units, *np.log(mean), k])
    np.testing.assert_allclose(found, stats.nbinom.logpmf(count, units * k, k / (k + mean)), atol=1e-6)


def test_orderings_complete_the_dirichlet_multinomial(stan_function):
    parts = f"log_orderings({IN_STAN}) + overdispersed_kernel({IN_STAN}, rep_matrix(x[1:3]', 2), x[4])"
    share = np.array([0.6, 0.3, 0.1])
    expected = [stats.dirichlet_multinomial.logpmf(row, 12 * share, row.sum()) for row in STAGED]
    np.testing.assert_allclose(stan_function("survey_densities", parts, (4, 2))([*share, 12]), expected)
