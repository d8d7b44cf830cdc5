"""Import of what a real CmdStan wrote, when it wasn't run as run.sh would."""

import json
import os
import shutil
import subprocess

import pytest

import pydemog as pdm
from pydemog.engines import choose_engine

pytestmark = pytest.mark.cmdstan


@pytest.fixture
def export(run, file, tmp_path):
    out = tmp_path / "export"
    run("export", "stage-frequency", file, "--seed", 1, "--out", out)
    shutil.copy(choose_engine("cmdstan").compile("stage_frequency"), out)
    return out


def cmdstan(folder, *words, data="data.json"):
    command = [folder / "stage_frequency", "data", f"file={data}", "init=init_1.json", "random", "seed=1", *words]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)


def test_four_chains_of_one_process_and_their_diagnostic_files(run, export):
    files = ["output", "file=draws.csv", "diagnostic_file=momenta.csv"]
    cmdstan(export, *files, "sample", "num_chains=4", "adapt", "delta=0.95")
    assert len(list(export.glob("*.csv"))) == 8
    run("import", export)
    fit = pdm.load(export)
    assert fit.posterior.sizes["chain"] == 4
    assert fit.summary().loc["lambda", "mean"] == pytest.approx(1.423, abs=0.005)
    shutil.copy(export / "draws_1.csv", export / "copy.csv")
    assert "repeats the draws" in run("import", export, status=2).stderr


@pytest.mark.parametrize("digits", [6, 17])
def test_draws_from_other_data_are_refused(run, export, digits):
    data = json.loads((export / "data.json").read_text())
    data["staged"][0][0] += 20
    (export / "other.json").write_text(json.dumps(data))
    quick = ["output", f"sig_figs={digits}", "sample", "num_warmup=300", "num_samples=100"]
    cmdstan(export, *quick, data="other.json")
    assert "not sampled from the data" in run("import", export, status=2).stderr
    cmdstan(export, *quick)
    assert "Only 1 of the 4 exported chains" in run("import", export).stderr


def test_a_chain_that_fails_at_the_start_fails_the_script_and_the_import(run, export):
    (export / "init_3.json").write_text("{")
    done = subprocess.run(["sh", export / "run.sh"], env=os.environ, capture_output=True, text=True)
    assert (done.returncode, "chain_3.failed" in done.stderr) == (1, True)
    assert "that chain failed" in run("import", export, status=2).stderr
