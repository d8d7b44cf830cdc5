"""Exact draws from the clonal plant's priors, where they are more than independent fields."""

import numpy as np
import pytest
from scipy import special, stats

from pydemog.models.clonal_plant.priors import Priors, draw_priors

COUNT = 4000
SHAPES = dict.fromkeys(["growth_intercept", "death_intercept", "flowering_intercept"], (COUNT, 2))
SHAPES |= dict.fromkeys(["heads_slope", "crowding"], (COUNT,))


def draw(**priors):
    return draw_priors(Priors(**priors), SHAPES, np.array([3.0, 5.0]), 100, np.random.default_rng(0))


def follows(draws, distribution):
    return stats.kstest(draws, distribution.cdf).pvalue > 0.001


def test_relative_priors_are_centred_on_the_data():
    drawn = draw()
    assert follows(drawn["growth_intercept"][:, 1], stats.norm(5, 2.5))
    assert follows(drawn["crowding"], stats.norm(-np.log(100), 2.5))


@pytest.mark.parametrize("mean", [1, -20])
def test_a_positive_slope_is_a_truncated_normal(mean):
    slopes = draw(heads_slope=(mean, 2), heads_slope_positive=True)["heads_slope"]
    assert follows(slopes, stats.truncnorm(-mean / 2, np.inf, mean, 2))


def test_the_first_site_has_dirichlet_hazards_and_the_others_differ_from_it():
    drawn = draw(baseline_hazards=(2, 3, 4), fate_intercept=(1, 0.5))
    death, flowering = drawn["death_intercept"], drawn["flowering_intercept"]
    hazards = special.softmax([death[:, 0], flowering[:, 0], np.zeros(COUNT)], axis=0)
    assert follows(hazards[0], stats.beta(2, 7))
    assert follows(hazards[1], stats.beta(3, 6))
    assert follows(death[:, 1] - death[:, 0], stats.norm(1, 0.5))
