import warnings

import numpy as np
import pytest

import pydemog as pdm
from pydemog._resources import STAN
from pydemog.engines import LogDensity
from pydemog.models import stage_frequency as sf


@pytest.fixture(scope="session")
def field():
    """One aphid field's surveys."""
    table = pdm.dataset("pea_aphids")
    return lambda name="Madison 1980": (
        table[table["population"] == name].drop(columns="population").reset_index(drop=True)
    )


@pytest.fixture(scope="session")
def quietly():
    """`fit` on the embedded engine. Its warnings stay in the fit's diagnostics."""

    def fit(data, **options):
        with warnings.catch_warnings(action="ignore", category=pdm.PydemogWarning):
            return sf.fit(data, **{"seed": 1, "engine": "embedded"} | options)

    return fit


@pytest.fixture(scope="session")
def madison(field, quietly):
    return quietly(field(), first=5, priors="paper", draws=500)


@pytest.fixture
def stan_function(tmp_path):
    """A Stan expression in the vector `x`, as a Python function that returns it flattened by columns."""

    def build(files, expression, size):
        includes = "\n".join(f"#include {STAN / 'functions' / name}.stan" for name in files.split())
        path = tmp_path / f"call_{len(list(tmp_path.iterdir()))}.stan"
        path.write_text(
            f"functions {{\n{includes}\n}}\nparameters {{\n vector[{size[0]}] x;\n}}\n"
            f"transformed parameters {{ vector[{size[1]}] y = to_vector({expression}); }}\n"
        )
        density = LogDensity(str(path), {})
        return lambda x: density.evaluate(np.asarray(x, dtype=float))["y"]

    return build


@pytest.fixture(scope="session")
def log_jacobian():
    """The log determinant of a map's derivative, by central differences."""

    def at(function, point, step=1e-5):
        columns = [(function(point + h) - function(point - h)) / (2 * step) for h in step * np.eye(len(point))]
        return np.linalg.slogdet(np.array(columns))[1]

    return at
