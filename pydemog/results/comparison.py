"""The page and tables that compare the fits of several groups."""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import pandas as pd

from pydemog import models
from pydemog._files import StrPath
from pydemog._words import estimate
from pydemog.fits.fit import Fit
from pydemog.report import style
from pydemog.report.content import Headline, Report
from pydemog.results.folder import write_analysis
from pydemog.trust.diagnostics import overall

_MOST_PAIRED = 30  # groups beyond which the table of all pairs is left out


def probability_greater(first: np.ndarray, second: np.ndarray) -> float:
    """P(first > second) for independent posteriors, over all pairs of draws."""
    if np.isnan(first).any() or np.isnan(second).any():
        return np.nan
    return float(np.searchsorted(np.sort(second), first).mean() / len(second))


def _plot(name: str, draws: Mapping[str, np.ndarray]) -> Any:
    ax = style.panel(None, size=(6.4, 1.0 + 0.3 * len(draws)))
    length = min(map(len, draws.values()))
    style.intervals(ax, list(draws), np.column_stack([values[:length] for values in draws.values()]))
    ax.set_xlabel(name)
    return ax


def write_comparison(
    fits: Mapping[str, Fit],
    errors: Mapping[str, Exception],
    folders: Mapping[str, str],
    *,
    by: str,
    out: StrPath,
    keep: Sequence[Path],
) -> None:
    """Write comparison.csv, differences.csv and a report.html that links to each group's own."""
    first = next(iter(fits.values()))
    scalars = {
        name: {label: fit.posterior[name].to_numpy().ravel() for label, fit in fits.items()}
        for name in first._headline
        if all(name in fit._headlines and fit.posterior[name].ndim == 2 for fit in fits.values())
    }
    pairs = list(itertools.combinations(fits, 2)) if len(fits) <= _MOST_PAIRED else []
    differences = pd.DataFrame(
        [
            (name, a, b, draws[a].mean() - draws[b].mean(), probability_greater(draws[a], draws[b]))
            for name, draws in scalars.items()
            for a, b in pairs
        ],
        columns=["variable", "first", "second", "mean_difference", "probability_first_greater"],
    )
    compare = models.spec(first.model).compare
    own = dict(compare(fits)) if compare is not None and pairs else {}
    summaries = pd.concat({label: fit.summary() for label, fit in fits.items()}, names=["group"])
    tables = {"differences": differences, **own}
    checks = {label: fit.diagnostics() for label, fit in fits.items()}
    findings = []
    for label in fits if scalars else ():
        values = "; ".join(f"{name} is {estimate(draws[label])}" for name, draws in scalars.items())
        findings.append(f"{label}: {Headline(f'{values}.', list(scalars)).qualified(checks[label])}")
    report = Report(
        title=f"Comparison by {by}",
        findings=findings,
        figures={f"{name}: mean, 50% and 95% intervals.": partial(_plot, name, d) for name, d in scalars.items()},
        # A model's own tables give the differences in more detail.
        tables={stem.replace("_", " ").capitalize(): table for stem, table in (own or tables).items() if len(table)},
        methods=f"The {first.model} model was fitted to each value of “{by}” on its own, so the fits are independent.",
        files={"comparison": summaries, **tables},
    )
    warnings = [f"{label} has no results from this run: {error}" for label, error in errors.items()]
    warnings += [f"{label}: {message}" for label, each in checks.items() for message in each.warnings]
    notes = [
        f"The results for {label} are in the folder {folders[label]}." for label in fits if folders[label] != label
    ]
    links = {label: f"./{quote(folders[label])}/report.html" for label in fits}
    written = [folders[label] for label in fits]
    write_analysis(
        report, out, answers=overall(checks), notes=notes, warnings=warnings, links=links, subfolders=written, keep=keep
    )
