"""The paper's three fields, against a long run of an independent, tempered ensemble sampler."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from pydemog.matrices import probability

REFERENCE = pd.read_csv(Path(__file__).with_name("pea_aphids_reference_posterior.csv"), index_col=[0, 1]).sort_index()
# P(P2 + P3 > 1), which is Arlington 1982's second mode, and P(∂λ/∂G1 > ∂λ/∂G2).
CHANCES = {"Arlington 1980": (0.001, 0.963), "Madison 1980": (0.081, 0.874), "Arlington 1982": (0.033, 0.022)}


@pytest.mark.parametrize("seed", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("name", CHANCES)
def test_default_settings_reach_the_reference_posterior(field, quietly, engine, name, seed):
    fit = quietly(field(name), first=5, priors="paper", seed=seed, engine=engine)
    reference, checks = REFERENCE.loc[name], fit.diagnostics()
    errors = (fit.summary().loc[reference.index, "mean"] - reference["mean"]) / reference["sd"]
    assert errors.abs().max() < 0.2
    assert checks.divergences == 0
    assert checks.max_r_hat <= 1.01
    assert checks.sampler_ok

    A, sensitivity = fit.posterior["A"].to_numpy(), fit.matrix.sensitivity().to_numpy()
    slow, leads = CHANCES[name]
    assert (A[..., 1, 1] + A[..., 2, 2] > 1).mean() == pytest.approx(slow, abs=0.02)
    assert probability(sensitivity[..., 1, 0], ">", sensitivity[..., 2, 1]) == pytest.approx(leads, abs=0.025)
    if name == "Arlington 1982":
        assert fit.modes().loc["weight", "second"] == pytest.approx(slow, abs=0.02)
        assert fit.modes().loc["adults -> adults", "second"] > 0.8
    else:
        assert list(fit.modes()) == ["main"]
    assert ("second mode" in str(checks)) == (name == "Arlington 1982")
    assert checks._failures() == ["the surveys that --first left out contradict the forecast"]
    # The reference never met the far tail of the initial densities. A fit that does must say so.
    inflated = fit.summary().loc["initial[young_nymphs]", "sd"] / reference.loc["initial[young_nymphs]", "sd"]
    assert inflated < 5 or "inflate the means and sds of initial" in str(checks)


@pytest.mark.parametrize("name", CHANCES)
def test_the_later_surveys_level_off(field, quietly, name):
    warnings = quietly(field(name), priors="paper", draws=100).diagnostics().warnings
    assert [text for text in warnings if "levels off" in text and "--first 5" in text]


def test_the_driver_prints_the_papers_table_beside_ours():
    script = Path(__file__).parents[2] / "scripts" / "gross_2002.py"
    command = [sys.executable, script, "--draws", "200", "--engine", "embedded"]
    lines = subprocess.run(command, capture_output=True, encoding="utf-8", check=True).stdout.splitlines()
    growth = [[float(line.split()[i]) for i in (1, 4)] for line in lines if line.startswith("lambda")]
    assert [printed for printed, _ in growth] == [1.345, 1.423, 1.176, 1.176]
    assert [ours for _, ours in growth] == pytest.approx([1.346, 1.423, 1.163, 1.177], abs=0.004)
