"""Each distribution against scipy.stats."""

import math
import subprocess
import sys

import numpy as np
import pytest
from scipy import special, stats

from pydemog import InputError
from pydemog.priors import Beta, Dirichlet, Gamma, HalfNormal, InverseGamma, LogitNormal, LogNormal, Normal, Uniform

IN_SCIPY = {
    Normal: stats.norm,
    HalfNormal: lambda scale: stats.halfnorm(scale=scale),
    LogNormal: lambda median, sd: stats.lognorm(sd, scale=median),
    Beta: stats.beta,
    Gamma: lambda shape, rate: stats.gamma(shape, scale=1 / rate),
    InverseGamma: lambda shape, scale: stats.invgamma(shape, scale=scale),
    Uniform: lambda lower, upper: stats.uniform(lower, upper - lower),
}
TWO_PARAMETERS = [family for family in IN_SCIPY if family is not HalfNormal]


def in_scipy(prior):
    return IN_SCIPY[type(prior)](*prior.parameters)


@pytest.mark.parametrize(
    "prior",
    [
        Normal(-1, 2),
        HalfNormal(3),
        LogNormal(2, 0.7),
        Beta(2, 5),
        Beta(1, 1),
        Gamma(0.4, 3),
        InverseGamma(3, 2),
        Uniform(0.2, 4),
    ],
    ids=str,
)
def test_densities_and_draws(prior):
    x = [-1, 0, 0.01, 0.3, 0.9, 1, 7]
    np.testing.assert_allclose(prior.log_density(x), in_scipy(prior).logpdf(x), atol=1e-12)
    draws = prior.draw((4, 1000), np.random.default_rng(0))
    assert draws.shape == (4, 1000)
    assert stats.kstest(draws.ravel(), in_scipy(prior).cdf).pvalue > 0.001


def test_the_logit_normal_is_normal_in_the_log_odds():
    prior = LogitNormal.from_interval(0.2, 0.9)
    odds = stats.norm(special.logit(prior.median), prior.logit_sd)
    assert special.expit(odds.ppf([0.025, 0.975])) == pytest.approx([0.2, 0.9])
    x = np.linspace(0, 1, 2001)
    assert np.trapezoid(np.exp(prior.log_density(x)), x) == pytest.approx(1, abs=1e-4)
    assert stats.kstest(special.logit(prior.draw(4000, np.random.default_rng(0))), odds.cdf).pvalue > 0.001


def test_the_dirichlet():
    prior = Dirichlet.from_moments([0.2, 0.3, 0.5], 0.1)
    draws = prior.draw(20_000, np.random.default_rng(0))
    assert [*draws.mean(axis=0), draws[:, 0].std()] == pytest.approx([0.2, 0.3, 0.5, 0.1], abs=0.003)
    np.testing.assert_allclose(prior.log_density(draws[:5]), stats.dirichlet(prior.weights).logpdf(draws[:5].T))
    assert prior.log_density([0.5, 0.5, 0.5]) == -math.inf


@pytest.mark.parametrize("family", TWO_PARAMETERS)
@pytest.mark.parametrize(("mean", "sd"), [(0.6, 0.1), (0.001, 0.01), (0.99, 1e-4)])
def test_a_mean_and_sd_are_matched(family, mean, sd):
    matched = in_scipy(family.from_moments(mean, sd))
    assert (matched.mean(), matched.std()) == pytest.approx((mean, sd))


@pytest.mark.parametrize("family", TWO_PARAMETERS)
@pytest.mark.parametrize("ends", [(0.4, 0.8), (1e-6, 0.999), (1e-5, 2e-5), (0.99, 0.999), (0.5, 0.501)])
def test_an_interval_is_matched(family, ends):
    assert in_scipy(family.from_interval(*ends)).cdf(ends) == pytest.approx([0.025, 0.975])


def test_the_half_normal_has_one_parameter_to_match():
    assert in_scipy(HalfNormal.from_interval(0, 2)).cdf(2) == pytest.approx(0.95)
    assert in_scipy(HalfNormal.from_moments(1, 0.76)).mean() == pytest.approx(1)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: Beta(0, 1), "beta's a must be a finite number above 0"),
        (lambda: Normal(math.nan, 1), "finite"),
        (lambda: Gamma(True, 1), "not True"),
        (lambda: Uniform(2, 1), "above 2"),
        (lambda: Dirichlet(1), "a weight for each share"),
        (lambda: Beta.from_moments(60, 10), "above 0 and below 1"),
        (lambda: Beta.from_moments(0.5, 0.5), "sd below 0.5"),
        (lambda: Gamma.from_interval(3, 2), "above 3"),
        (lambda: Gamma.from_interval(1e-200, 1e200), "too wide"),
        (lambda: HalfNormal.from_moments(1, 0.1), "has sd 0.756"),
        (lambda: HalfNormal.from_interval(0.1, 1), "lower = 0"),
    ],
)
def test_impossible_distributions_are_refused(make, words):
    with pytest.raises(InputError, match=words):
        make()


def test_the_vocabulary_does_not_import_scipy():
    program = "import sys, pydemog; pydemog.priors.Beta.from_moments(0.5, 0.1); sys.exit('scipy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0
