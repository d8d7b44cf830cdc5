"""From a long table or a wide sheet to checked counts, in an order that doesn't depend on the file's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.pooled_survival.roles import COUNTS, LABELS, PLACES, count_columns
from pydemog.tables import Columns, Source, Table, limits, read_table, sort_labels
from pydemog.tables.names import key, on_lines, quote, quoted

if TYPE_CHECKING:
    from pydemog.tables.formula import Formula

Names = str | Sequence[str] | None


@dataclass(frozen=True)
class Counts:
    """A row for each plot and year, as read: counts may be missing, and successes may exceed trials."""

    name: str
    labels: pd.DataFrame  # the grouping columns, then those that identify a plot
    by: list[str]  # the grouping columns
    yearly: bool  # whether the last of them is the year
    places: list[str]  # the site and the grouping columns other than the year, within which plots are numbered
    plot: list[str]  # the columns that the user named as a permanent plot's
    trials: np.ndarray
    successes: np.ndarray
    covariates: pd.DataFrame
    lines: np.ndarray
    headers: np.ndarray  # of each row's successes
    notes: list[str]
    warnings: list[str]

    @property
    def frame(self) -> pd.DataFrame:
        """The table that a fit keeps as its data."""
        others = self.covariates[[name for name in self.covariates if name not in self.labels]]
        described = pd.concat([self.labels, others], axis=1).rename(columns={n: f"{n} (column)" for n in COUNTS})
        return described.assign(trials=self.trials, successes=self.successes)


def number_labels(labels: pd.DataFrame) -> np.ndarray:
    """Each row's rank among the distinct rows, with labels in their natural order."""
    rank = np.zeros(len(labels), dtype=np.int64)
    for _, column in labels.items():
        levels = pd.Index(sort_labels(column))
        rank = np.unique(rank * len(levels) + levels.get_indexer(column), return_inverse=True)[1]
    return rank


def _names(option: str, value: Names, table: Table) -> list[str]:
    if value is None:
        return []
    if isinstance(value, str):
        value = [value] if value in table.headers else value.split(",")
    names = [str(name).strip() for name in value]
    if not names or "" in names or len(set(map(key, names))) < len(names):
        raise InputError(f"{option} is {quote(','.join(names))}. Name each column once, as in site,year.")
    return names


def _label_role(columns: Columns, name: str, wide: bool) -> str:
    """The role of a column of labels that the user named by its header, or as site or year."""
    if key(name) in LABELS and (columns.has(key(name)) or (wide and key(name) == "year")):
        return key(name)
    header = columns.table._find(name)
    for role in LABELS:
        if columns.has(role) and columns.header(role) == header:
            return role
    role = f"the {header} label"
    if header not in columns.unused and not columns.has(role):
        raise InputError(f"{columns.table.place(header=header)} holds counts, so it can't label groups or plots.")
    columns.assign(role, header)
    return role


def _find_columns(table: Table, chosen: Mapping[str, str]) -> tuple[Columns, dict[str, dict[str, str]]]:
    """The columns with their roles, and the roles of each year's counts."""
    counts = {key(role): name for role, name in chosen.items() if key(role) in COUNTS}
    labels = {role: name for role, name in chosen.items() if key(role) not in COUNTS}
    years = count_columns(table, counts, [table._find(name) for name in labels.values()])
    if "" in years:
        columns = Columns(table, {"trials": [], "successes": [], **LABELS}, labels | years[""])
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


def read_counts(
    data: Source,
    chosen: Mapping[str, str] | None = None,
    *,
    group: Names = None,
    plot: Names = None,
    formula: "Formula | None" = None,
) -> Counts:
    """Read and check the table. Without `group`, the groups are its sites and years, where it has them."""
    table = read_table(data)
    columns, years = _find_columns(table, chosen or {})
    wide = "" not in years
    known = [role for role in LABELS if columns.has(role) or (wide and role == "year")]
    by = [_label_role(columns, name, wide) for name in _names("group", group, table)] or known
    if len(set(by)) < len(by):
        raise InputError("group names one column twice. Name each column once, as in site,year.")
    permanent = [_label_role(columns, name, wide) for name in _names("plot", plot, table)]
    places = [header for place in PLACES for header in columns.unused if key(header) in (place, f"{place}id")]
    optional = [role for role in known + [_label_role(columns, h, wide) for h in places] if role not in by + permanent]

    labels = {}
    for role in dict.fromkeys(by + [role for role in known if role in optional] + permanent + optional):
        if wide and role == "year":
            labels[role] = np.repeat(np.array(list(years), dtype=object), len(table))
        else:
            labels[role] = np.tile(columns.labels(role, missing=role in optional), len(years))
    trials, successes = (
        np.concatenate([columns.counts(pair[role], missing=True) for pair in years.values()]) for role in COUNTS
    )
    covariates = pd.DataFrame(index=range(len(table)))
    if formula is not None:
        covariates = formula.read(columns, labels=[role for role in labels if role != "year"], missing=True)
    columns.check()
    limits.check_limit(len(trials), limits.MAX_ROWS, "plots", where=table.name)
    total = np.nansum(np.fmax(trials, successes))
    limits.check_limit(total, limits.MAX_TOTAL, "trials", where=table.name, fix="Check the largest counts.")

    header = {role: columns.header(role) if columns.has(role) else role for role in labels}
    frame = pd.DataFrame(labels, index=range(len(trials)), dtype=object).rename(columns=header)
    covariates = pd.concat([covariates] * len(years), ignore_index=True)
    ranks = [pd.factorize(column, sort=True)[0] for _, column in covariates.items()]
    place = number_labels(frame)
    order = np.lexsort([*ranks, successes, trials, place])
    lines = np.tile(table.lines, len(years))
    notes, warnings = columns.notes, columns.warnings
    if wide:
        notes.append(f"Each row of {table.name} was read as one plot in each of {len(years)} years.")
    if (places or permanent) and "year" in labels:
        twins = pd.DataFrame({"place": place, "n": trials, "y": successes}).duplicated(keep=False).to_numpy()
        # Where most places recur, the labels don't identify plots, and equal counts are chance.
        if (twins := twins & (trials > 0)).any() and place.max() + 1 > 0.8 * len(place):
            warnings.append(
                f"{table.name}, {on_lines(np.unique(lines[twins]))}: these rows repeat the same {quoted(frame)} "
                "and the same counts, and each was used. If they were entered twice, remove the copies."
            )
    return Counts(
        name=table.name,
        labels=frame.iloc[order].reset_index(drop=True),
        by=[header[role] for role in by],
        yearly=by[-1:] == ["year"],
        places=[header[role] for role in labels if role == "site" or (role in by and role != "year")],
        plot=[header[role] for role in permanent],
        trials=trials[order],
        successes=successes[order],
        covariates=covariates.iloc[order].reset_index(drop=True),
        lines=lines[order],
        headers=np.repeat([columns.header(pair["successes"]) for pair in years.values()], len(table))[order],
        notes=notes,
        warnings=warnings,
    )
