"""From a long table or a wide sheet to checked counts, in an order that doesn't depend on the file's."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.effects import Formula
from pydemog.errors import InputError
from pydemog.models.pooled_survival.reading.count_columns import COUNTS, count_columns, doubt_counts, without_year
from pydemog.models.pooled_survival.reading.deaths import with_both_counts
from pydemog.models.pooled_survival.reading.label_columns import (
    LABELS,
    Names,
    choose_labels,
    header_of,
    number_labels,
    random_term_notes,
)
from pydemog.tables import Columns, Source, Table, either_way, limits, read_table
from pydemog.tables.names import key, on_lines, quote, quoted


@dataclass(frozen=True)
class Counts:
    """A row for each plot and year, as read: counts may be missing, and successes may exceed trials."""

    name: str
    labels: pd.DataFrame  # the grouping columns, then those that identify a plot
    by: list[str]  # the grouping columns
    yearly: bool  # whether the last of them is the year
    plot: list[str]  # the columns whose rows share a plot effect, such as those of a permanent plot
    plot_within: list[str]  # the columns within which those are numbered, such as the site
    choice: dict[str, str]  # what --column would call the trials and the successes
    guessed: bool  # whether neither the user nor the headers named both of those
    trials: np.ndarray
    successes: np.ndarray
    covariates: pd.DataFrame
    lines: np.ndarray
    headers: np.ndarray  # of each row's successes
    notes: list[str]
    doubts: list[str]

    @property
    def frame(self) -> pd.DataFrame:
        """The table that a fit keeps as its data."""
        others = self.covariates[[name for name in self.covariates if name not in self.labels]]
        described = pd.concat([self.labels, others], axis=1).rename(columns={n: f"{n} (column)" for n in COUNTS})
        return described.assign(trials=self.trials, successes=self.successes)


def _find_columns(table: Table, chosen: Mapping[str, str]) -> tuple[Columns, dict[str, dict[str, str]]]:
    """The columns with their roles, and the roles of each year's counts."""
    table, chosen = with_both_counts(table, chosen)
    counts = {key(role): name for role, name in chosen.items() if key(role) in COUNTS}
    labels = {role: name for role, name in chosen.items() if key(role) not in COUNTS}
    years = count_columns(table, counts, [table._find(name) for name in labels.values()])
    if "" in years:
        columns = Columns(table, {"trials": [], "successes": [], **LABELS}, labels | counts)
        for role, header in years[""].items():
            columns.assign(role, header)
        columns.require(*COUNTS)
        return columns, {"": {role: role for role in COUNTS}}
    columns = Columns(table, LABELS, labels)
    if columns.has("year"):
        raise InputError(
            f"{table.name} has years in its headers and a column {quote(columns.header('year'))} too. "
            "Rename that column, or choose one pair of counts with --column trials=NAME --column successes=NAME."
        )
    for year, pair in years.items():
        for role, header in pair.items():
            columns.assign(f"{role} of {year}", header)
    return columns, {year: {role: f"{role} of {year}" for role in COUNTS} for year in years}


def _repeated_rows(name: str, labels: pd.DataFrame, counts: np.ndarray, lines: np.ndarray) -> list[str]:
    """A doubt about rows that have the same labels and the same trials and successes."""
    place = number_labels(labels)
    twins = pd.DataFrame(np.column_stack([place, *counts])).duplicated(keep=False).to_numpy() & (counts[0] > 0)
    # Where most places recur, the labels don't identify plots, and equal counts are chance.
    if not twins.any() or place.max() + 1 <= 0.8 * len(place):
        return []
    return [
        f"{name}, {on_lines(np.unique(lines[twins]))}: these rows repeat the same {quoted(labels)} "
        "and the same counts, and each was used. If they were entered twice, remove the copies."
    ]


def _doubt_ignored(columns: Columns, by: list[str], default_groups: bool) -> None:
    """Doubt an ignored status, and an ignored site or year that the default groups lack."""
    options = {"status": "--by {}"}
    if default_groups and "year" not in by:
        options["time"] = "--column year={}"
    if default_groups and "site" not in by:
        options["site"] = "--column site={}"
    columns.doubt_ignored(lost=None, **options)


def read_counts(
    data: Source,
    chosen: Mapping[str, str] | None = None,
    *,
    group: Names = None,
    plot: Names = None,
    formula: Formula | None = None,
    grouped: bool = True,
) -> Counts:
    """Read and check the table. Without `group`, the groups are its sites and years, where it has them.

    `grouped` says whether the estimates depend on the groups.
    """
    columns, years = either_way(read_table(data), lambda table: _find_columns(table, chosen or {}), named=False)
    table, formula = columns.table, formula or Formula(None)
    wide = "" not in years
    roles = choose_labels(columns, group, plot, formula, wide)
    labels = {}
    for role in roles.every:
        if wide and role == "year":
            labels[role] = np.repeat(np.array(list(years), dtype=object), len(table))
        else:
            labels[role] = np.tile(columns.labels(role, missing=role not in roles.by + roles.plot), len(years))
    trials, successes = (
        np.concatenate([columns.counts(pair[role], missing=True) for pair in years.values()]) for role in COUNTS
    )
    # Labels are never numbers in a formula, apart from the year, which is a trend.
    covariates = formula.fixed().read(columns, labels=[role for role in labels if role != "year"], missing=True)
    columns.check()
    limits.check_limit(len(trials), limits.MAX_ROWS, "plots", where=table.name)
    total = np.nansum(np.fmax(trials, successes))
    limits.check_limit(total, limits.MAX_TOTAL, "trials", where=table.name, fix="Check the largest counts.")

    choice = {role: columns.header(own) for role, own in next(iter(years.values())).items()}
    choice = {role: without_year(choice[role]) if wide else choice[role] for role in COUNTS}
    guessed = any(key(choice[role]) != role and role not in map(key, chosen or {}) for role in COUNTS)
    if not wide:
        doubt_counts(columns, trials, successes, guessed)
    _doubt_ignored(columns, roles.by, default_groups=grouped and group is None)

    header = {role: header_of(columns, role) for role in labels}
    by, shared, within = ([header[role] for role in each] for each in (roles.by, roles.plot, roles.plot_within))
    frame = pd.DataFrame(labels, index=range(len(trials)), dtype=object).rename(columns=header)
    lines = np.tile(table.lines, len(years))
    notes, doubts = columns.notes, columns.warnings
    if wide:
        notes.append(f"Each row of {table.name} was read as one plot in each of {len(years)} years.")
    if formula.groupings:
        notes += random_term_notes(frame, by, shared if plot is None else [], within if plot is None else [])
    if (roles.places or plot is not None) and "year" in labels:
        doubts += _repeated_rows(table.name, frame, np.array([trials, successes]), lines)

    covariates = pd.concat([covariates] * len(years), ignore_index=True)
    ranks = [pd.factorize(column, sort=True)[0] for _, column in covariates.items()]
    order = np.lexsort([*ranks, successes, trials, number_labels(frame)])
    return Counts(
        name=table.name,
        labels=frame.iloc[order].reset_index(drop=True),
        by=by,
        yearly=roles.by[-1:] == ["year"],
        plot=shared,
        plot_within=within,
        choice=choice,
        guessed=guessed,
        trials=trials[order],
        successes=successes[order],
        covariates=covariates.iloc[order].reset_index(drop=True),
        lines=lines[order],
        headers=np.repeat([columns.header(pair["successes"]) for pair in years.values()], len(table))[order],
        notes=notes,
        doubts=doubts,
    )
