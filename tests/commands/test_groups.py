"""--by, workers, and labels that stay text."""

import base64
import csv
import html
import re
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import pytest
from distributed import Client
from hypothesis import given
from hypothesis import strategies as st

import pydemog as pdm
from pydemog.results.labels import folder_names

QUICK = {"seed": 1, "engine": "embedded", "chains": 2, "draws": 100}
pytestmark = pytest.mark.filterwarnings("ignore:.*(Use more --draws)")


def stacked(surveys, labels):
    return pd.concat([surveys.assign(site=label, mean=surveys["mean"] * (i + 1)) for i, label in enumerate(labels)])


def test_one_failing_group_loses_no_other(run, surveys, tmp_path, quick):
    table = stacked(surveys, ["007", "NA", "broken"]).reset_index(drop=True)
    table.loc[12, "adults"] = -3
    table.to_csv(tmp_path / "in.csv", index=False)
    out = tmp_path / "out"
    result = run("fit", "stage-frequency", tmp_path / "in.csv", "--by", "site", "--out", out, *quick, status=2)
    assert re.search(r'broken has no results.*line 14, column "adults"', result.stderr)
    assert sorted(path.parent.name for path in out.rglob("fit.nc")) == ["007", "NA"]
    assert set(pd.read_csv(out / "comparison.csv", dtype=str, keep_default_na=False)["group"]) == {"007", "NA"}
    assert "broken has no results" in (out / "report.html").read_text("utf-8")


def test_labels_stay_text_in_folders_cells_pages_and_plots(run, surveys, tmp_path, quick):
    sites, stages = ["../up", "=1+1"], ["<b>eggs</b>", r"$\bad$ 幼虫", "@adults"]
    table = stacked(surveys, sites).rename(columns=dict(zip(surveys.columns[-3:], stages, strict=True)))
    table.to_csv(tmp_path / "in.csv", index=False)
    out = tmp_path / "deep" / "out"
    result = run("fit", "stage-frequency", tmp_path / "in.csv", "--by", "site", "--out", out, *quick)
    assert "could not be drawn" not in result.stderr
    assert [path.parent.parent for path in tmp_path.rglob("fit.nc")] == [out, out]
    for path in out.rglob("*.csv"):
        cells = [cell for row in csv.reader(path.read_text("utf-8").splitlines()) for cell in row]
        assert [cell for cell in cells if cell.startswith(("=", "@"))] == [], path
    page = (out / "=1+1" / "report.html").read_text("utf-8")
    plots = "".join(base64.b64decode(code).decode() for code in re.findall(r"base64,([^\"]+)", page))
    assert "<b>eggs" not in page
    assert all(html.escape(stage) in page and html.escape(stage) in plots for stage in stages)


@given(st.sets(st.text(st.sampled_from("aA./\\ ~2:é\u0301\n") | st.characters(exclude_categories=["Cs"]), min_size=1)))
def test_folder_names_are_safe_and_distinct(labels):
    names = folder_names(labels)
    assert set(names) == labels
    assert len({name.casefold() for name in names.values()}) == len(labels)
    assert not any(re.search(r"[/\\:\n\x00]|^\.|[. ]$", name) for name in names.values())


def test_results_do_not_depend_on_the_workers(surveys):
    table = stacked(surveys, ["a", "b", "c"])

    def summary(**how):
        return pdm.fit_by(pdm.stage_frequency.fit, table, by="site", **QUICK, **how).summary()

    alone = summary()
    assert alone.loc[("a", "lambda"), "mean"] != alone.loc[("b", "lambda"), "mean"]
    pd.testing.assert_frame_equal(alone.loc["a"], pdm.stage_frequency.fit(surveys, **QUICK).summary(), check_exact=True)
    pd.testing.assert_frame_equal(summary(jobs=2), alone, check_exact=True)
    with ThreadPoolExecutor(3) as threads:
        pd.testing.assert_frame_equal(summary(executor=threads), alone, check_exact=True)
    with Client(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        pd.testing.assert_frame_equal(summary(executor=client.get_executor()), alone, check_exact=True)
