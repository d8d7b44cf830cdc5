"""Build the manual's small model in a copy of the project, and fit it as the page says."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "adding-a-model.md").read_text("utf-8")
FILES = dict(re.findall(r'^```\w+ title="(.*?)"\n(.*?)^```', PAGE, re.MULTILINE | re.DOTALL))


@pytest.fixture(scope="module")
def shell(tmp_path_factory):
    folder = tmp_path_factory.mktemp("project")
    for part in "pydemog", "stan":
        shutil.copytree(ROOT / part, folder / part)
    shutil.copy(ROOT / "pyproject.toml", folder)
    for name, code in FILES.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(code, "utf-8")
    registry = folder / "pydemog" / "models" / "__init__.py"
    line = re.search(r"Add `(.*?)` to `MODELS`", PAGE)[1]
    registry.write_text(registry.read_text("utf-8").replace("MODELS = {\n", f"MODELS = {{\n    {line},\n"), "utf-8")
    environment = os.environ | {"PYTHONPATH": str(folder)}
    environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{environment['PATH']}"

    def run(commands):
        done = subprocess.run(["sh", "-ec", commands], cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-3000:]
        return folder

    return run


def test_it_recovers_the_truth_and_its_check_can_fail(shell):
    folder = shell(re.search(r"^```sh\n(.*?)^```", PAGE, re.MULTILINE | re.DOTALL)[1])
    answers = {name: json.loads((folder / name / "diagnostics.json").read_text()) for name in ("plain", "full")}
    assert [each["model_ok"] for each in answers.values()] == [False, True]
    summary = pd.read_csv(folder / "full" / "summary.csv", index_col="variable")
    for name, truth in {"intercept": 0.5, "coefficient[warmth]": 0.1, "sd_shelf": 0.8}.items():
        assert abs(summary.loc[name, "mean"] - truth) < 3 * summary.loc[name, "sd"]
    prior = pd.read_csv(folder / "priors" / "summary.csv", index_col="variable")
    assert prior.loc["intercept", "sd"] == pytest.approx(2.5, rel=0.1)
    shell("""python -c 'import pydemog; assert pydemog.load("full").loo().elpd > pydemog.load("plain").loo().elpd'""")


def test_it_keeps_the_projects_rules(shell):
    shell("ruff check --no-cache pydemog/models/germination && lint-imports --no-cache")


def test_every_model_has_the_same_files():
    expected = {Path(name).name for name in FILES if name.endswith(".py")}
    for folder in (ROOT / "pydemog" / "models").glob("[a-z]*/"):
        assert {path.name for path in folder.glob("*.py")} == expected, folder.name
