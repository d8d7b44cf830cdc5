"""The files that commands write, with their columns, keys and variables."""

import csv
import json
import shlex
from contextlib import AbstractContextManager, chdir
from pathlib import Path
from typing import Any
from unittest import mock

from click.testing import CliRunner

import pydemog as pdm
from pydemog.cli import main

TESTS = Path(__file__).resolve().parents[2] / "tests"
INPUTS = TESTS / "released" / "inputs"
SAVED_FITS = TESTS / "saved_fits"


def _describe_csv(path: Path) -> dict[str, Any]:
    with path.open(encoding="utf-8-sig", newline="") as file:
        header, *rows = csv.reader(file)
    labels = [row[0] for row in rows]
    if path.name == "summary.csv":
        return {"columns in order": header, "variables": list(dict.fromkeys(labels))}
    if path.name == "co_clustering.csv":
        # It has a column for each species, in an order that depends on the draws.
        return {"columns in order": header[:1], "species": sorted(header[1:])}
    return {"columns in order": header}


def _describe_fit(path: Path) -> dict[str, Any]:
    fit = pdm.load(path)
    return {
        "groups": sorted(fit.tree),
        "dimensions": {name: ", ".join(array.dims) for name, array in fit.posterior.items()},
        "options": list(fit.options),
        "priors": list(fit.priors),
    }


def _describe_file(path: Path) -> dict[str, Any]:
    if path.suffix == ".csv":
        return _describe_csv(path)
    if path.suffix == ".json":
        return {"keys": list(json.loads(path.read_text("utf-8")))}
    return _describe_fit(path) if path.suffix == ".nc" and path.name != "matrix.nc" else {}


def describe_folder(folder: Path) -> dict[str, Any]:
    """Each file, by its path in the folder. An export promises metric.json only where it uses one."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file() and path.name != "metric.json")
    return {path.relative_to(folder).as_posix(): _describe_file(path) for path in paths}


def _without_plots() -> AbstractContextManager[Any]:
    """Plots take most of a short run's time, and make no file of their own."""
    return mock.patch("pydemog.report.page._picture", lambda caption, draw: {"caption": caption})


def outputs_of_command(command: str, out: Path) -> dict[str, Any]:
    """What `pydemog COMMAND --out OUT` writes, when run among the pinned input files."""
    with chdir(INPUTS), _without_plots():
        result = CliRunner().invoke(main, [*shlex.split(command), "--out", str(out)], catch_exceptions=False)
    if result.exit_code:
        raise RuntimeError(f"pydemog {command} exited with {result.exit_code}:\n{result.output}")
    return describe_folder(out)


def outputs_of_saved_fit(name: str, out: Path) -> dict[str, Any]:
    """What `write_results` writes for a fit in tests/saved_fits."""
    with _without_plots():
        pdm.write_results(pdm.load(SAVED_FITS / name), out)
    return describe_folder(out)
