import gc
import os
from pathlib import Path

import matplotlib
import pytest
from click.testing import CliRunner
from hypothesis import settings

from pydemog.cli import main
from pydemog.engines import find_cmdstan

gc.set_threshold(100_000)  # as the command does
matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


# A test that doesn't name its engine must not depend on whether the machine has a CmdStan.
os.environ["PYDEMOG_ENGINE"] = "embedded"


def pytest_collection_modifyitems(items):
    if find_cmdstan() is None:
        for item in items:
            if item.get_closest_marker("cmdstan"):
                item.add_marker(pytest.mark.skip(reason="no CmdStan is installed; see `make test-cmdstan`"))


@pytest.fixture(scope="session", params=["embedded", pytest.param("cmdstan", marks=pytest.mark.cmdstan)])
def engine(request):
    return request.param


@pytest.fixture(scope="session")
def field_data():
    folder = os.environ.get("PYDEMOG_FIELD_DATA")
    if not folder:
        pytest.skip("PYDEMOG_FIELD_DATA is unset; it names a folder of other people's field data")
    return Path(folder)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    import matplotlib.pyplot as plt

    plt.close("all")


@pytest.fixture(scope="session")
def run():
    """The command, in this process. A traceback fails the test."""

    def invoke(*arguments, status=0):
        result = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return invoke
