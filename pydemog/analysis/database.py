"""`analyse` for a COMPADRE or COMADRE file: one table, and a page about it."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pydemog import _words
from pydemog.matrices.batches import QUANTITIES
from pydemog.matrices.collection import MatrixCollection
from pydemog.matrices.compadre import find_database
from pydemog.report import style
from pydemog.report.content import Report
from pydemog.trust.diagnostics import Diagnostics, answered, without_sampler

_METHODS = (
    "Each matrix was analysed with pydemog, following Caswell (2001), in its own time step. Ages count an individual's "
    "first census as 1, and reproduction includes any clonal part. No unknown rate was replaced by 0."
)


def open_database(file: str) -> MatrixCollection | None:
    """The database in a file, or None. A pipe can be read only once, and is left for the matrix reader."""
    return find_database(file) if Path(file).is_file() else None


def answers(table: pd.DataFrame) -> Diagnostics:
    """The three answers. What is wrong with one matrix is in its own row, and casts no doubt on the others."""
    cautions = [
        f"In {count:,} of {len(table):,} matrices (see the column caution): {caution}"
        for caution, count in table["caution"][table["caution"] != ""].value_counts().items()
    ]
    return answered(
        without_sampler("The rates were given as numbers, so there is no sampler to check."), cautions=cautions
    )


def report(table: pd.DataFrame, title: str) -> Report:
    """What the page says about a collection's table."""
    rates = table["lambda"].dropna()
    fewest, most = min(table["stages"]), max(table["stages"])
    findings = [
        f"matrices.csv has a row for each of {len(table):,} matrices, of {fewest}{f' to {most}' * (most > fewest)} "
        "stages, with the reason for each empty value."
    ]
    if len(rates):
        findings.append(
            f"λ is known for {len(rates):,}, and is above 1 in {(rates > 1).sum():,}. Its median is "
            f"{_words.figure(rates.median(), 4)}. λ and all times are in each matrix's own step, not always a year."
        )
    values = table[QUANTITIES].replace(np.inf, np.nan)
    spread = values.quantile([0.25, 0.5, 0.75]).T.set_axis(["lower quartile", "median", "upper quartile"], axis=1)
    spread.insert(0, "matrices", values.count())
    reasons = table[[f"{name}_reason" for name in QUANTITIES]].reset_index(drop=True).stack()
    reasons = reasons[reasons != ""].rename("reason").droplevel(1).reset_index().drop_duplicates()
    return Report(
        title=title,
        findings=findings,
        methods=_METHODS,
        citation="Cite the database, with its version, and the studies in the columns Authors and DOI_ISBN.",
        figures={"The growth rates. The dotted line marks a steady population.": lambda: _histogram(rates[rates > 0])}
        if (rates > 0).sum() > 1
        else {},
        tables={
            "The quantities, over the matrices that have them": spread.rename_axis("quantity"),
            "Why values are empty": reasons["reason"].value_counts().to_frame("matrices"),
        },
        files={"matrices": table.replace({name: {np.inf: np.nan} for name in QUANTITIES})},
    )


def _histogram(rates: pd.Series) -> Any:
    ax = style.panel(None, size=(5.6, 3.0))
    ax.hist(np.log(rates), bins=40)
    ax.axvline(0, color=style.PRIOR, linestyle=":")
    ax.set(xlabel="log λ", ylabel="Matrices")
    return ax
