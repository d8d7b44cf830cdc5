"""stan/functions/concentration.stan."""

import numpy as np
import pytest
from scipy import integrate, stats

from pydemog._resources import STAN
from pydemog.engines import LogDensity

PROGRAM = """
data { real stretch; int is_gamma; vector[2] prior; }
parameters { real t; }
transformed parameters {
  real u = log_concentration(t, stretch);
  real mode_density = mode_prior_density(t, [0.5, 3]');
  real rising = log_rising_sum([0, 2, 3]', [5, 1, 2]', exp(t));
}
model { target += concentration_prior_density(t, stretch, is_gamma, prior); }
"""


@pytest.fixture(scope="module")
def build(tmp_path_factory):
    file = tmp_path_factory.mktemp("stan") / "functions.stan"
    file.write_text(f"functions {{\n{(STAN / 'functions/concentration.stan').read_text()}\n}}{PROGRAM}")

    def density(stretch=0.0, is_gamma=0, prior=(20, 2.5)):
        return LogDensity(str(file), {"stretch": stretch, "is_gamma": is_gamma, "prior": prior})

    return density


@pytest.mark.parametrize(
    ("settings", "prior"), [((25.0, 1, (0.01, 0.01)), stats.gamma(0.01, scale=100)), ((), stats.lognorm(2.5, scale=20))]
)
def test_the_coordinate_carries_the_stated_prior(build, settings, prior):
    density = build(*settings)

    def mass(end):
        return integrate.quad(lambda t: np.exp(density(np.array([t]))[0]), -70, end, points=[-10])[0]

    for t in (-4.0, 0.0, 4.0):
        assert mass(t) / mass(40) == pytest.approx(prior.cdf(np.exp(density.evaluate(np.array([t]))["u"])), abs=1e-6)


def test_the_concentration_is_bounded(build):
    assert build().evaluate(np.array([100.0]))["u"] == pytest.approx(21)


def test_the_modes_prior(build):
    points = np.array([-3.0, 0.3, 2.0])
    found = [build().evaluate(point[None])["mode_density"] for point in points]
    assert np.ptp(found - stats.beta.logpdf(stats.norm.cdf(points), 0.5, 3) - stats.norm.logpdf(points)) < 1e-9


def test_rising_factorials(build):
    expected = np.log(1.5 * 2.5) + 2 * np.log(1.5 * 2.5 * 3.5)
    assert build().evaluate(np.log([1.5]))["rising"] == pytest.approx(expected)
