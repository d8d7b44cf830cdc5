import json
import subprocess
import sys

import pytest

from pydemog.cli import _COMMANDS
from pydemog.models import MODELS


def test_import_and_help_load_no_heavy_library():
    code = (
        "import sys, pydemog.cli\n"
        "for words in ['--help'], ['fit', '--help']: pydemog.cli.main(words, standalone_mode=False)\n"
        "print('loaded', sorted({'numpy', 'pandas', 'scipy', 'matplotlib', 'stanli', 'arviz'} & set(sys.modules)))"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "stage-frequency" in output
    assert output.endswith("loaded []\n")


@pytest.mark.parametrize(
    "words", [[name] for name in _COMMANDS] + [[verb, m] for verb in ("fit", "export", "simulate") for m in MODELS]
)
def test_every_command_has_help(run, words):
    assert f"Usage: pydemog {' '.join(words)}" in run(*words, "--help").output


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (["--priors", "papre"], "Use default, paper"),
        (["--column", "mean"], "give each role once"),
        (["--column", "mean=maen"], '"mean"'),
        (["--by", "feild"], "feild"),
        (["--chains", "0"], "chains is 0"),
        (["--seed", "-1"], "seed is -1"),
        (["second.csv"], "at most 1 file"),
    ],
)
def test_a_bad_option_is_named_and_nothing_is_written(run, file, tmp_path, extra, message):
    assert message in run("fit", "stage-frequency", file, "--out", tmp_path / "out", *extra, status=2).stderr
    assert not (tmp_path / "out").exists()


def test_mistyped_names_get_the_nearest(run, tmp_path):
    assert "Did you mean stage-frequency?" in run("fit", "stage-frequncy", status=2).stderr
    assert "aphids" in run("example", "aphid", "--out", tmp_path, status=2).stderr
    assert "nowhere.csv" in run("fit", "stage-frequency", "nowhere.csv", "--out", tmp_path, status=2).stderr


def test_cmdstan_never_falls_back(run, file, tmp_path, monkeypatch):
    monkeypatch.delenv("CMDSTAN", raising=False)
    monkeypatch.delenv("PYDEMOG_ENGINE")
    monkeypatch.setenv("HOME", str(tmp_path))
    result = run("fit", "stage-frequency", file, "--out", tmp_path / "out", "--engine", "cmdstan", status=2)
    assert "install_cmdstan" in result.stderr
    assert "--engine auto uses: embedded" in run("doctor").output


def test_a_poor_run_finishes_and_says_so(run, file, tmp_path, quick):
    result = run("fit", "stage-frequency", file, "--out", tmp_path, *quick)
    assert "Use more --draws" in result.stderr
    assert "don't rely on these numbers" in result.stdout
    assert json.loads((tmp_path / "diagnostics.json").read_text())["min_ess_bulk"] > 0
