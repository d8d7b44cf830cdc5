import numpy as np
import pytest

from pydemog._resources import STAN
from pydemog.engines import LogDensity

PROGRAM = """
functions {
%s
}
data {
  int K;
  int R;
  int nodes;
  int points;
  int degree;
  matrix[K, R] coefficients;
  vector[R] times;
}
parameters {
  real radius;
}
transformed parameters {
  vector[nodes] angle = (2 * linspaced_vector(nodes, 1, nodes) - 1) * pi() / points;
  matrix[2 * nodes, K] powers = complex_powers(radius * cos(angle), radius * sin(angle), K);
  real value = log_coefficient(powers[1:nodes] * coefficients, powers[(nodes + 1):(2 * nodes)] * coefficients,
                               times, angle, points, degree);
}
model {
  target += value;
}
"""
COEFFICIENTS = np.random.default_rng(1).uniform(0.1, 1, (4, 3))


@pytest.fixture(scope="module")
def density(tmp_path_factory):
    path = tmp_path_factory.mktemp("stan") / "totals.stan"
    path.write_text(PROGRAM % (STAN / "functions" / "ramet_totals.stan").read_text())
    fixed = {"K": 4, "R": 3, "coefficients": COEFFICIENTS}
    return lambda **data: LogDensity(str(path), fixed | data)


def product(times):
    result = np.ones(1)
    for column in COEFFICIENTS.T.repeat(times, axis=0):
        result = np.convolve(result, column)
    return result


def test_powers(density):
    values = density(nodes=3, points=6, degree=0, times=[1, 1, 1]).evaluate(np.array([0.8]))
    expected = (0.8 * np.exp(1j * values["angle"]))[:, None] ** np.arange(4)
    np.testing.assert_allclose(values["powers"], np.vstack([expected.real, expected.imag]), atol=1e-14)


@pytest.mark.parametrize("degree", [0, 5, 12])
def test_the_whole_circle_is_exact_at_any_radius(density, degree):
    value, slope = density(nodes=7, points=14, degree=degree, times=[1, 2, 1])(np.array([0.9]))
    assert value == pytest.approx(np.log(product([1, 2, 1])[degree] * 0.9**degree), abs=1e-9)
    assert slope[0] == pytest.approx(degree / 0.9, abs=1e-8)


def test_a_long_product_needs_few_nodes_but_not_too_few(density):
    expected = np.log(product([30, 30, 30]))
    degree = int(expected.argmax())
    errors = [
        density(nodes=n, points=70, degree=degree, times=[30] * 3)(np.ones(1))[0] - expected[degree] for n in (2, 8)
    ]
    assert abs(errors[0]) > 1e-2
    assert abs(errors[1]) < 1e-7
