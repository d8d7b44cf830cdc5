import numpy as np
import pytest
from scipy.special import gammaln

from pydemog._resources import STAN
from pydemog.engines import LogDensity
from pydemog.models.usher_mixture.stan_data import _scarce_coordinates

PROGRAM = """
functions {{ {functions} }}
data {{ int N; vector[N] shape; }}
parameters {{ vector[N] u; }}
transformed parameters {{ matrix[N, 2] mapped = {name}_log_gamma(u, shape); }}
model {{ u ~ std_normal(); }}
"""
GRID = np.linspace(-10, 14, 1201)


def mapped(tmp_path, name, shape):
    path = tmp_path / "coordinates.stan"
    path.write_text(PROGRAM.format(functions=(STAN / "functions/gamma_coordinates.stan").read_text(), name=name))
    return LogDensity(str(path), {"N": len(GRID), "shape": np.full(len(GRID), shape)}).evaluate(GRID)["mapped"].T


@pytest.mark.parametrize(
    ("name", "shape"), [("scarce", 0.01), ("scarce", 1), ("scarce", 2), ("plentiful", 2), ("plentiful", 1e4)]
)
def test_a_gamma_becomes_a_density_of_about_unit_scale(tmp_path, name, shape):
    log_gamma, log_slope = mapped(tmp_path, name, shape)
    np.testing.assert_allclose(np.gradient(log_gamma, GRID)[1:-1], np.exp(log_slope)[1:-1], rtol=1e-3)
    mass = np.exp(shape * log_gamma - np.exp(log_gamma) - gammaln(shape) + log_slope) * (GRID[1] - GRID[0])
    assert mass.sum() == pytest.approx(1, abs=1e-4)
    assert abs(mass @ GRID) < 0.6 and 0.9 < mass @ GRID**2 < 1.9


def test_starting_values_invert_the_scarce_coordinates(tmp_path):
    near = np.abs(GRID) < 4
    np.testing.assert_allclose(
        _scarce_coordinates(mapped(tmp_path, "scarce", 0.3)[0], 0.3)[near], GRID[near], atol=0.01
    )
