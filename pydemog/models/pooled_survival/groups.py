"""The plots that are fitted, the groups that they fall in, and what was done to get them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.pooled_survival.data import Counts, number_labels
from pydemog.tables import sort_labels
from pydemog.tables.names import on_lines, quote

EXCESS = ("raise", "cap", "drop", "error")
_MOST_LISTED = 10


@dataclass(frozen=True)
class Plots:
    """The rows with complete counts, in order of group, and no successes above trials."""

    row: np.ndarray  # in `Counts`
    group: np.ndarray
    trials: np.ndarray
    successes: np.ndarray
    groups: pd.DataFrame  # the labels of each group, with or without plots

    def total(self, values: np.ndarray) -> np.ndarray:
        """Each group's sum of a value that every plot has."""
        return np.bincount(self.group, values, len(self.groups))


def join_labels(labels: pd.DataFrame) -> np.ndarray:
    """A distinct name for each row, such as "BG,2006". Rows that would share one are numbered."""
    if not len(labels.columns):
        return np.arange(1, len(labels) + 1).astype(str).astype(object) if len(labels) > 1 else np.array(["all"])
    names = pd.Series([",".join(parts) for parts in labels.to_numpy()], dtype=object)
    while (twins := names.duplicated(keep=False)).any():
        names[twins] += "," + (names[twins].groupby(names[twins]).cumcount() + 1).astype(str)
    return names.to_numpy()


def find_groups(counts: Counts, *, fill: bool = False) -> tuple[pd.DataFrame, np.ndarray]:
    """The groups' labels, and each row's group. `fill` adds the years that a site missed altogether."""
    labels = counts.labels[counts.by]
    if fill and counts.yearly and len(counts.by) == 2:
        sites, years = (sort_labels(column) for _, column in labels.items())
        # In a grid that is mostly empty, the sites were not meant to share their years.
        if len(sites) * len(years) <= 2 * len(labels.drop_duplicates()):
            grid = pd.MultiIndex.from_product([sites, years], names=counts.by)
            return grid.to_frame(index=False).astype(object), grid.get_indexer(pd.MultiIndex.from_frame(labels))
    member = number_labels(labels)
    return labels.iloc[np.unique(member, return_index=True)[1]].reset_index(drop=True), member


def _refuse_excess(counts: Counts, over: np.ndarray) -> InputError:
    rows = np.flatnonzero(over)
    lines = [
        f"{counts.name}, line {counts.lines[row]}, column {quote(str(counts.headers[row]))}: "
        f"{counts.successes[row]:.0f} is more than the {counts.trials[row]:.0f} trials."
        for row in rows[np.argsort(counts.lines[rows], kind="stable")][:_MOST_LISTED]
    ]
    return InputError(
        "\n".join(
            [
                *lines,
                f"{_some(over, 'more successes than trials')}. Correct the counts, or use --excess raise, cap or drop.",
            ]
        )
    )


def _some(rows: np.ndarray, what: str) -> str:
    return f"{rows.sum():,} of {len(rows):,} plots {'has' if rows.sum() == 1 else 'have'} {what}"


def choose_plots(counts: Counts, excess: str, groups: pd.DataFrame, member: np.ndarray) -> tuple[Plots, list[str]]:
    """The plots to fit, with notes on the rest."""
    trials, successes = counts.trials, counts.successes
    notes = []
    uncounted = np.isnan(trials) | np.isnan(successes)
    undescribed = counts.covariates.isna().any(axis=1).to_numpy() & ~uncounted
    for rows, what in ((uncounted, "a missing count"), (undescribed, "a missing covariate")):
        if rows.any():
            notes.append(f"{_some(rows, what)}; they were dropped ({on_lines(np.unique(counts.lines[rows]))}).")
    keep = ~uncounted & ~undescribed
    over = keep & (successes > trials)
    if over.any():
        if excess == "error":
            raise _refuse_excess(counts, over)
        done = {
            "raise": "their trials were raised to match",
            "cap": "their successes were lowered to match",
            "drop": "they were dropped",
        }
        notes.append(f"{_some(over, 'more successes than trials')}; {done[excess]}. See --excess.")
        if excess == "raise":
            trials = np.maximum(trials, successes)
        elif excess == "cap":
            successes = np.minimum(trials, successes)
        else:
            keep &= ~over
    if not trials[keep].any():
        raise InputError(f"{counts.name}: no plot has both counts and at least one trial, so there is nothing to fit.")
    row = np.flatnonzero(keep)
    return Plots(row, member[row], trials[row].astype(int), successes[row].astype(int), groups), notes
