import warnings

import pytest

import pydemog as pdm


@pytest.fixture(scope="session")
def quick_fit():
    """A short fit, whose warnings stay in its diagnostics."""

    def fit(*tables, **options):
        with warnings.catch_warnings(action="ignore", category=pdm.PydemogWarning):
            short = {"seed": 1, "chains": 2, "draws": 100, "warmup": 60, "engine": "embedded"}
            return pdm.clonal_plant.fit(*tables, **short | options)

    return fit


@pytest.fixture(scope="session")
def small():
    parameters = {"heads_cost": 0.3, "flowering_intercept": 0.5, "crowding": -3.0}
    return pdm.clonal_plant.simulate(sites=2, years=4, initial=20, parameters=parameters, seed=1)


@pytest.fixture(scope="session")
def small_fit(quick_fit, small):
    return quick_fit(*small)
