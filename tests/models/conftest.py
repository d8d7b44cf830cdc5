"""What every registered model must do, checked on its example."""

import os
from pathlib import Path

import pytest
from filelock import FileLock

import pydemog as pdm
from pydemog import models


@pytest.fixture(scope="session", params=list(models.MODELS))
def model(request):
    return request.param


@pytest.fixture(scope="session")
def example(model):
    return next(iter(models.spec(model).examples.values()))


@pytest.fixture(scope="session")
def results(model, run, tmp_path_factory):
    """A results folder of the model's example, fitted once for all workers unless PYDEMOG_EXAMPLES holds it."""
    name = next(iter(models.spec(model).examples))
    base = tmp_path_factory.getbasetemp()
    out = Path(os.environ.get("PYDEMOG_EXAMPLES") or (base.parent if "PYTEST_XDIST_WORKER" in os.environ else base))
    with FileLock(out / f"{name}.lock"):
        if not (out / name / "report.html").exists():
            run("example", name, "--out", out / name, "--seed", 1, "--engine", "embedded")
    return min((out / name).rglob("fit.nc")).parent


@pytest.fixture(scope="session")
def fit(results):
    return pdm.load(results)
