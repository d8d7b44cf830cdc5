"""The folder of results that a fit or an analysis leaves."""

import dataclasses
import json
from collections.abc import Iterable, Sequence
from pathlib import Path

import pandas as pd

from pydemog import models
from pydemog._files import StrPath, staged
from pydemog.errors import InputError
from pydemog.fits import storage
from pydemog.fits.fit import Fit
from pydemog.report.content import Report
from pydemog.report.page import render
from pydemog.results.labels import write_csv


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


def _write_tables(folder: Path, report: Report) -> None:
    for stem, table in report.files.items():
        write_csv(table, folder / f"{stem}.csv")


def write_results(fit: Fit, folder: StrPath, *, keep: Iterable[StrPath] = ()) -> None:
    """Write fit.nc, report.html, summary.csv, diagnostics.json and the model's own tables.

    They replace earlier files of those names only once all are written. Nothing else in the folder is touched.

    Parameters
    ----------
    fit : Fit
    folder : str or path
        Made if it is missing.
    keep : iterable of paths
        Files, such as the input, that must not be replaced. It is an error if a result has the path of one.
    """
    report, checks = fit._report(), fit.diagnostics()
    versions = fit.versions
    colophon = f"{fit._heading()}. pydemog {versions['pydemog']}, {versions['engine']}."
    page = render(report, summary=fit.summary(), checks=checks, notes=fit.notes, colophon=colophon)
    with staged(folder, keep=keep) as scratch:
        fit.save(scratch / "fit.nc")
        write_csv(fit.summary(), scratch / "summary.csv")
        _write_tables(scratch, report)
        record = dataclasses.asdict(checks) | {"seed": fit.seed, "notes": fit.notes}
        (scratch / "diagnostics.json").write_text(json.dumps(record, indent=2) + "\n", "utf-8")
        (scratch / "report.html").write_text(page, "utf-8")


def write_analysis(
    report: Report,
    folder: StrPath,
    *,
    summary: pd.DataFrame | None = None,
    notes: Sequence[str] = (),
    warnings: Sequence[str] = (),
    links: dict[str, str] | None = None,
    keep: Iterable[StrPath] = (),
) -> None:
    """Write report.html, the report's tables and any summary.csv, for work that makes no fit."""
    page = render(report, summary=summary, notes=notes, cautions=warnings, links=links)
    with staged(folder, keep=keep) as scratch:
        if summary is not None:
            write_csv(summary, scratch / "summary.csv")
        _write_tables(scratch, report)
        (scratch / "report.html").write_text(page, "utf-8")
