"""The default prior on clumping, which comes from the surveys' own sds."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from pydemog.models.stage_frequency.assumptions.clumping import variance_moments
from pydemog.models.stage_frequency.assumptions.scale_priors import scale_priors
from pydemog.models.stage_frequency.data import read_surveys
from pydemog.models.stage_frequency.priors import PRESETS


def interval(surveys):
    _, _, centre, precision = scale_priors(surveys, PRESETS["default"], 2)["clumping"].coefficients
    return np.exp(centre + np.array([-1.96, 1.96]) / precision)


@pytest.mark.parametrize(("total", "units", "k"), [(3, 3, 0.1), (40, 5, 0.3), (500, 20, 8)])
def test_the_moments_of_the_variance_are_those_of_simulated_counts(total, units, k):
    rng = np.random.default_rng(1)
    counts = rng.multinomial(total, rng.dirichlet(np.full(units, k), 50_000))
    relative = counts.var(axis=1, ddof=1) / (total**2 / units)
    np.testing.assert_allclose(variance_moments(total, units, k), [relative.mean(), relative.var()], rtol=0.03)


@pytest.mark.parametrize("means", [[1, 2, 8, 25, 110], [0.7] * 5], ids=["growing", "sparse"])
@pytest.mark.parametrize("units", [3, 5, 200])
def test_the_prior_seldom_excludes_the_true_clumping(means, units):
    rng, mean = np.random.default_rng(1), np.array(means)[:, None]
    design = read_surveys(pd.DataFrame({"day": range(5), "units": units, "total": 1, "a": 5, "b": 5})).surveys
    for k in (0.05, 0.1, 1, 50):
        excluded = 0
        for counts in rng.negative_binomial(k, k / (k + mean), (60, 5, units)):
            amount = np.column_stack([design.amount[:, :2], counts.sum(axis=1)])
            lower, upper = interval(replace(design, amount=amount, sd=counts.std(axis=1, ddof=1)))
            excluded += not lower <= k <= upper
        assert excluded <= 3, k


def test_large_surveys_still_inform_the_prior_and_the_papers_is_its_own(field):
    surveys = read_surveys(field("Arlington 1980"), first=5).surveys
    lower, upper = interval(surveys)
    assert 0.1 < lower < surveys.clumping_estimates.min() < surveys.clumping_estimates.max() < upper < 2
    shape, rate, *_ = scale_priors(surveys, PRESETS["paper"], 3)["clumping"].coefficients
    assert shape / rate == pytest.approx(surveys.clumping_estimates.mean())  # as for any maximum-likelihood gamma
