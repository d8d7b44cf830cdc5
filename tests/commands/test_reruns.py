"""A result replaces the earlier one in its folder whole, and touches nothing else."""

import json

import pandas as pd
import pytest

import pydemog as pdm
from pydemog.results.manifest import MANIFEST, replacing


def names(folder):
    return {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.name != MANIFEST}


def write(folder, *files, **options):
    with replacing(folder, **options) as scratch:
        for file in files:
            (scratch / file).write_text("by pydemog")


def test_a_fit_its_groups_and_an_analysis_replace_each_other(run, tmp_path):
    table, out = tmp_path / "plots.csv", tmp_path / "out"
    rows = pd.DataFrame({"site": ["a", "b"] * 4, "trials": 20, "successes": [9, 12, 11, 8] * 2})
    rows.to_csv(table, index=False)
    fit = ["fit", "pooled-survival", table, "--pooling", "complete", "--out", out]
    run(*fit)
    (out / "mine.csv").write_text("mine")
    run(*fit, "--by", "site")
    assert {name for name in names(out) if "/" not in name} == {
        *("a", "b", "mine.csv", "comparison.csv", "differences.csv", "report.html")
    }
    with pytest.raises(pdm.InputError, match="no such file"):
        pdm.load(out)
    (out / "b" / "photo.jpg").write_text("mine")
    (tmp_path / "A.csv").write_text("0.2,2\n0.4,0.5\n")
    run("analyse", tmp_path / "A.csv", "--initial", "10,10", "--target", 1, "--out", out)
    assert {"b", "b/photo.jpg", "mine.csv", "change_needed.csv"} <= names(out)
    assert not {"a", "b/fit.nc", "comparison.csv"} & names(out)
    run("analyse", tmp_path / "A.csv", "--out", out)
    assert not [name for name in names(out) if name.startswith(("projection", "change_needed"))]


def test_a_file_that_was_edited_stays_and_is_named(tmp_path):
    write(tmp_path, "report.html", "edited.csv", "input.csv", "old.csv")
    (tmp_path / "edited.csv").write_text("with my own column")
    with pytest.warns(pdm.PydemogWarning, match=r"still holds edited\.csv, from an earlier result"):
        write(tmp_path, "report.html", keep=[tmp_path / "input.csv"])
    assert names(tmp_path) == {"report.html", "edited.csv", "input.csv"}


def test_the_files_of_a_result_without_a_manifest_are_named_and_left(tmp_path):
    write(tmp_path, "report.html", "old.csv")
    (tmp_path / MANIFEST).unlink()
    with pytest.warns(pdm.PydemogWarning, match=r"still holds old\.csv"):
        write(tmp_path, "report.html")
    assert names(tmp_path) == {"report.html", "old.csv"}


def test_a_manifest_reaches_nothing_outside_its_folder(tmp_path):
    write(tmp_path / "other", "theirs.csv")
    write(tmp_path / "out", "report.html")
    digest = json.loads((tmp_path / "other" / MANIFEST).read_text())["theirs.csv"]
    listed = {"../other/theirs.csv": digest, str(tmp_path / "other" / "theirs.csv"): digest}
    (tmp_path / "out" / MANIFEST).write_text(json.dumps(listed))
    write(tmp_path / "out", "report.html")
    assert names(tmp_path / "other") == {"theirs.csv"}


def test_a_failed_run_removes_nothing(tmp_path):
    write(tmp_path, "report.html", "old.csv")
    with pytest.raises(KeyboardInterrupt), replacing(tmp_path):
        raise KeyboardInterrupt
    assert names(tmp_path) == {"report.html", "old.csv"}
