"""The three answers on the command line and in a results folder."""

import json

import numpy as np
import pandas as pd
import pytest

import pydemog as pdm

QUESTIONS = ["Was the file read as it was meant?", "Do the draws represent the posterior?", "Does the model describe"]


def plots(survivors):
    return pd.DataFrame({"site": ["a", "b"] * 10, "trials": 20, "successes": survivors * 5})


def test_strict_fails_on_any_no_and_still_writes_the_results(run, tmp_path):
    plots([9, 12, 11, 8]).to_csv(tmp_path / "even.csv", index=False)
    plots([0, 20, 20, 0]).to_csv(tmp_path / "patchy.csv", index=False)
    options = ["--pooling", "group", "--seed", 1, "--out", tmp_path / "out"]
    for file, extra, status, words in [
        ("even.csv", ["--strict"], 0, ["Yes", "Yes", "Yes"]),
        ("even.csv", ["--strict", "--draws", 20], 3, ["Yes", "No", "Yes"]),
        ("patchy.csv", [], 0, ["Yes", "Yes", "No"]),
        ("patchy.csv", ["--strict"], 3, ["Yes", "Yes", "No"]),
    ]:
        lines = run("fit", "pooled-survival", tmp_path / file, *options, *extra, status=status).stdout.splitlines()
        assert all(map(str.startswith, lines[-3:], QUESTIONS))
        assert [line.split("? ")[1].split(".")[0] for line in lines[-3:]] == words
        record = json.loads((tmp_path / "out" / "diagnostics.json").read_text())
        assert [record[f"{name}_ok"] for name in ("reading", "sampler", "model")] == [word == "Yes" for word in words]
        assert record["draws_from"] == "exact"
        checks = pd.read_csv(tmp_path / "out" / "checks.csv")
        assert list(checks) == ["check", "observed", "lower", "upper", "ok"]
        assert checks["ok"].all() == record["model_ok"]
        page = (tmp_path / "out" / "report.html").read_text("utf-8")
        assert page.index(QUESTIONS[2]) < page.index("<h2>Findings")
        assert ("Not reliable" in lines[0]) == ("Not reliable" in page) == ("No" in words)
    by = run("fit", "pooled-survival", tmp_path / "patchy.csv", *options[2:], "--pooling", "complete", "--by", "site")
    assert by.stdout.splitlines()[-1].endswith("No. Not for a, b.")


@pytest.mark.filterwarnings("ignore::pydemog.PydemogWarning")
def test_fits_of_other_data_with_one_seed_are_independent(surveys):
    def correlation(first, second, name):
        return abs(np.corrcoef(*(fit.posterior[name].to_numpy().ravel() for fit in (first, second)))[0, 1])

    exact = [pdm.pooled_survival.fit(plots([9, 12, 11, n]), pooling="complete", seed=1) for n in (8, 9)]
    assert correlation(*exact, "survival") < 0.08
    tables = surveys, surveys.assign(adults=surveys["adults"] + 1)
    sampled = [pdm.stage_frequency.fit(table, seed=1, engine="embedded", draws=500) for table in tables]
    assert correlation(*sampled, "lambda") < 0.12
