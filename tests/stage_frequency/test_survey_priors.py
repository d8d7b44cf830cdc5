import numpy as np
import pytest
from scipy import stats


@pytest.mark.parametrize(
    ("prior", "distribution"),
    [
        ((3, 2, 0, 0), stats.gamma(3, scale=0.5)),
        ((0, 0, 1, 2), stats.lognorm(0.5, scale=np.e)),
        ((1, 0, 0, 0), stats.uniform(0, 99)),
    ],
)
def test_scale_priors_are_densities_of_the_log(stan_function, prior, distribution):
    density = stan_function("survey_priors", "[log_scale_prior(x[1], x[2:5])]", (5, 1))
    gaps = [density([x, *prior])[0] - distribution.logpdf(np.exp(x)) - x for x in (-2, 0.3, 1.5)]
    assert np.ptp(gaps) < 1e-10


def test_rates_prior_adds_powers_and_normal_terms(stan_function):
    density = stan_function("survey_priors", "[rates_prior(x, [2, -0.5]', [[1, -1]], [0.25]')]", (2, 1))
    assert density([0.5, -1])[0] == pytest.approx(1.5 - 1.25**2 / 2)


def test_the_squeeze_stays_below_its_ceiling_and_is_its_own_log_slope(stan_function, log_jacobian):
    squeeze = stan_function("survey_priors", "[log_squeeze(x[1], 0.1)]", (1, 1))
    for x in np.array([[-3.0], [2.0], [8.0]]):
        assert x + squeeze(x) < np.log(10)
        assert log_jacobian(lambda y: y + squeeze(y), x) == pytest.approx(squeeze(x)[0], abs=1e-6)
