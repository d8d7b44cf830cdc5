import numpy as np
import pytest
from scipy import stats

from pydemog.matrices import kernels


def test_shares_match_the_distribution_and_lose_nobody():
    grid = np.linspace(-6, 6, 121)
    inside, beyond = kernels.normal_shares(grid, np.array([1.0, 500.0]), np.array([0.25, 0.25]))
    np.testing.assert_allclose(inside, 0.1 * stats.norm.pdf(grid, 1, 0.5), atol=1e-12)
    assert beyond[-1] == pytest.approx(1)


def test_individuals_are_shared_between_neighbouring_bins():
    np.testing.assert_allclose(kernels.bin_counts(np.arange(3.0), np.array([-4, 1.25, 9])), [1, 0.75, 1.25])


def test_a_grid_is_refined_until_lambda_settles_or_says_that_it_has_not():
    start = np.linspace(0, 1, 24)
    assert len(kernels.refine(start, lambda grid: np.ones(1))[0]) == 24
    grid, change = kernels.refine(start, lambda grid: np.array([1, 1 + 10 / len(grid) ** 2]))
    assert len(grid) == 54 and change < kernels.SETTLED
    grid, change = kernels.refine(start, lambda grid: np.array([1 + 10 / len(grid)]))
    assert len(grid) == kernels.MAX_BINS and change > kernels.SETTLED
