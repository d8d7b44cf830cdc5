"""The folder of results that a fit or an analysis leaves."""

import json
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from pydemog import models
from pydemog._files import StrPath
from pydemog.errors import InputError
from pydemog.fits import storage
from pydemog.fits.fit import Fit
from pydemog.report.content import Report
from pydemog.report.page import render
from pydemog.results.labels import write_csv
from pydemog.results.manifest import replacing
from pydemog.trust.diagnostics import Answer, Diagnostics


def load(path: StrPath) -> Fit:
    """Open a saved fit.

    Parameters
    ----------
    path : str or path
        A file from `Fit.save`, or a results folder that holds fit.nc.

    Returns
    -------
    Fit
        Of the class that its model returns, with every method.
    """
    groups, tables, info = storage.read(Path(path, "fit.nc") if Path(path).is_dir() else path)
    if info["model"] not in models.MODELS:
        raise InputError(f'{path} is a fit of "{info["model"]}", which this pydemog lacks. Upgrade pydemog.')
    return models.spec(info["model"]).fit_class(groups, tables, info)


def write_results(fit: Fit, folder: StrPath, *, keep: Iterable[StrPath] = ()) -> None:
    """Write fit.nc, report.html, summary.csv, checks.csv, diagnostics.json and the model's own tables.

    They replace an earlier result in the folder, whole, and only once all are written. Files that pydemog didn't
    write are left alone.

    Parameters
    ----------
    fit : Fit
    folder : str or path
        Made if it is missing.
    keep : iterable of paths
        Files, such as the input, that must not be replaced. It is an error if a result has the path of one.
    """
    report, diagnostics, versions = fit._full_report(), fit.diagnostics(), fit.versions
    colophon = f"{fit._heading()}. pydemog {versions['pydemog']}, {versions['engine']}."
    page = render(report, summary=fit.summary(), diagnostics=diagnostics, notes=fit.notes, colophon=colophon)
    with replacing(folder, keep=keep) as scratch:
        fit.save(scratch / "fit.nc")
        _write_report(scratch, report, page, fit.summary())
        _write_diagnostics(scratch, diagnostics, {"seed": fit.seed, "notes": fit.notes})


def write_analysis(
    report: Report,
    folder: StrPath,
    *,
    summary: pd.DataFrame | None = None,
    diagnostics: Diagnostics | None = None,
    answers: Sequence[Answer] = (),
    seed: int | None = None,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    links: dict[str, str] | None = None,
    subfolders: Iterable[str] = (),
    keep: Iterable[StrPath] = (),
    others: Mapping[str, Callable[[Path], None]] | None = None,
) -> None:
    """Write report.html and its tables, for work that makes no fit.

    `subfolders` hold further parts of the result, and `others` has a function that writes each further file.
    """
    page = render(
        report, summary=summary, diagnostics=diagnostics, answers=answers, notes=notes, cautions=warnings, links=links
    )
    with replacing(folder, keep=keep, subfolders=subfolders) as scratch:
        _write_report(scratch, report, page, summary)
        for name, write in (others or {}).items():
            write(scratch / name)
        if diagnostics is not None:
            _write_diagnostics(scratch, diagnostics, {"seed": seed, "notes": list(notes)})


def _write_report(folder: Path, report: Report, page: str, summary: pd.DataFrame | None) -> None:
    if summary is not None:
        write_csv(summary, folder / "summary.csv")
    for stem, table in report.files.items():
        write_csv(table, folder / f"{stem}.csv")
    (folder / "report.html").write_text(page, "utf-8")


def _write_diagnostics(folder: Path, diagnostics: Diagnostics, more: dict[str, Any]) -> None:
    write_csv(diagnostics.checks, folder / "checks.csv")
    (folder / "diagnostics.json").write_text(json.dumps(diagnostics._record() | more, indent=2) + "\n", "utf-8")
