import pytest

import pydemog as pdm


@pytest.fixture
def coweeta():
    return pdm.dataset("coweeta_red_maple")


@pytest.fixture(scope="session")
def red_maple():
    with pytest.warns(pdm.PydemogWarning, match="don't arrive as the model assumes"):
        return pdm.seedling_survival.fit(pdm.dataset("coweeta_red_maple"), priors="paper", seed=1, engine="embedded")
