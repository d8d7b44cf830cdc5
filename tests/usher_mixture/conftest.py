import warnings

import pytest

import pydemog as pdm


@pytest.fixture(scope="session")
def forest():
    return pdm.usher_mixture.simulate(species=24, groups=3, trees=[400, 150, 8] * 8, lifelike=True, later=3, seed=1)


@pytest.fixture(scope="session")
def fitted(forest):
    with warnings.catch_warnings(action="error", category=pdm.PydemogWarning):
        return pdm.usher_mixture.fit(
            forest.trees,
            breaks=forest.breaks,
            forecast=3,
            later=forest.later,
            compare=forest.groups,
            seed=1,
            engine="embedded",
        )
