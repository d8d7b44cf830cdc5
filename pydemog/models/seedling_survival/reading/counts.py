"""A table of quadrat counts, checked, with a row for each census."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.effects import Formula
from pydemog.errors import InputError
from pydemog.models.seedling_survival.reading.censuses import censuses, found, unflagged
from pydemog.models.seedling_survival.reading.layouts import KINDS, MAX_CENSUSES, doubt_ignored, read_entries
from pydemog.tables import Columns, Source, either_way, limits, read_table, sort_labels
from pydemog.tables.names import listing, quote

# The variables that a formula can use whatever the table's layout and headers.
OWN_VARIABLES = ("quadrat", "year", "position")
_LONGEST_GAP = 50
MOST_LISTED = 50


@dataclass(frozen=True)
class Counts:
    """A row for each quadrat in each year, in order of quadrat and year."""

    name: str
    frame: pd.DataFrame  # quadrat, year and the table's kinds of count, with NaN for a missing one
    variables: list[pd.DataFrame]  # those of each formula, on the same rows
    notes: list[str]
    doubts: list[str]  # about the reading
    warnings: list[str]
    place: Callable[[int, str], str]  # where a row's count of one kind stands in the file


def read_counts(data: Source, chosen: Mapping[str, str] | None = None, formulas: Sequence[Formula] = ()) -> Counts:
    """Read a long or wide table, and refuse what no version of the model could have produced."""
    columns, entries = either_way(read_table(data), lambda table: read_entries(table, chosen), named=False)
    table = columns.table
    variables = [formula.read(columns, missing=True, skip=OWN_VARIABLES) for formula in formulas]
    placed = any("position" in formula.variables for formula in formulas)
    positions = columns.numbers("position") if placed and columns.has("position") else None
    columns.check()

    entries["year"] = entries["year"].astype(int)
    _refuse_repeats(columns, entries)
    warnings = _check_years(columns, entries)
    columns.check()
    quadrats = sort_labels(entries["quadrat"])
    entries["order"] = pd.Index(quadrats).get_indexer(entries["quadrat"])
    entries["census"] = entries.groupby(["order", "year"]).ngroup()
    first = entries.drop_duplicates("census").sort_values("census")
    limits.check_limit(len(first), MAX_CENSUSES, "censuses", where=table.name, fix="Fit in parts, with --by.")
    frame = first[["quadrat", "year"]].reset_index(drop=True)
    for kind in KINDS:
        own = entries[entries["kind"] == kind]
        if len(own):
            frame[kind] = own.set_index("census")["value"]
        elif kind in ("old", "new"):
            raise InputError(f"{table.name}: there are no counts of {kind} seedlings. Give both old and new.")

    def cell(census: int, kind: str) -> tuple[int, str]:
        entry = entries[(entries["census"] == census) & (entries["kind"] == kind)].iloc[0]
        return int(entry["row"]), entry["role"]

    def place(census: int, kind: str) -> str:
        row, role = cell(census, kind)
        return table.place(row, columns.header(role))

    _check_flags(frame, lambda census, kind, message: columns.problem(*cell(census, kind), message))
    rows = first["row"].to_numpy()
    for values in variables:
        _refuse_conflicts(columns, values, entries["row"].to_numpy(), rows[entries["census"]])
    columns.check()

    doubt_ignored(columns, entries)
    notes, doubts = columns.notes, columns.warnings
    if missed := entries.loc[entries["missed"], "census"].nunique():
        notes.append(f"{missed:,} of the censuses are marked as not done, and were left out.")
    own_variables = {"quadrat": frame["quadrat"], "year": frame["year"].astype(str)}
    if positions is not None:
        own_variables["position"] = positions[rows]
    elif placed:
        own_variables["position"] = frame["quadrat"].map(_positions(quadrats, table.name))
        notes.append("Each quadrat's position on the transect was taken from the number in its label.")
    if "late_new" in frame:
        revisited = frame[frame["late_new"].notna() & (frame["new"] > 0)]
        if len(revisited) >= 8 and (revisited["late_new"] >= revisited["new"]).all():
            doubts.append(
                "late_new is never below new, so it may hold the revisit's whole count. It was taken as the "
                "further seedlings that the census had missed. If it is the whole count, subtract new from it."
            )
    variables = [
        values.iloc[rows].reset_index(drop=True).assign(**own_variables)[formula.variables]
        for formula, values in zip(formulas, variables, strict=True)
    ]
    return Counts(table.name, frame, variables, notes, doubts, warnings, place)


def _refuse_repeats(columns: Columns, entries: pd.DataFrame) -> None:
    earliest = entries.groupby(["quadrat", "year", "kind"])["row"].transform("min")
    repeats = entries.assign(earliest=earliest)[entries["row"] > earliest].drop_duplicates("row").set_index("row")

    def message(row: int) -> str:
        entry = repeats.loc[row]
        return (
            f"quadrat {{value}} in {entry['year']} is also on line {columns.table.lines[entry['earliest']]}. "
            "Give each quadrat its own label, or fit each site or species on its own with --by."
        )

    columns.problem(repeats.index.sort_values(), "quadrat", message)


def _refuse_conflicts(columns: Columns, values: pd.DataFrame, rows: np.ndarray, firsts: np.ndarray) -> None:
    """Where a census takes several rows of the file, they must agree on its covariates."""
    for name in values:
        codes = pd.factorize(values[name])[0]
        message = f"{quote(str(name))} differs from that in another row of this quadrat and year. Make them agree."
        columns.problem(rows[codes[rows] != codes[firsts]], None, message)


def _check_years(columns: Columns, entries: pd.DataFrame) -> list[str]:
    """Refuse a year far from the rest, and warn of one that has no neighbour."""
    years, middle = np.unique(entries["year"]), entries["year"].median()
    eras = np.concatenate([[0], np.cumsum(np.diff(years) > _LONGEST_GAP)])
    far = years[eras != eras[np.abs(years - middle).argmin()]]
    for role, wrong in entries[entries["year"].isin(far)].groupby("role"):
        message = f"this year is over {_LONGEST_GAP} years from the others. Correct it, and write all years alike."
        if columns.has("year"):
            columns.problem(wrong["row"], "year", message)
        else:
            raise InputError(f"{columns.table.place(header=columns.header(str(role)))}: {message}")
    lone = [str(year) for year in years if year - 1 not in years and year + 1 not in years]
    if not lone:
        return []
    return [f"There is no census a year before or after {listing(lone)}. If a year is mistyped, correct it."]


def _positions(quadrats: list[str], name: str) -> dict[str, float]:
    parts = [re.fullmatch(r"(|\D+?)((?:^-)?[0-9]+(?:\.[0-9]+)?)", label) for label in quadrats]
    if not all(parts) or len({part[1] for part in parts if part}) > 1:
        raise InputError(
            f"{name}: the formula uses position, but the quadrats aren't simply numbered. "
            "Add a column called position, or name one with --column position=NAME."
        )
    return {part[0]: float(part[2]) for part in parts if part}


def _check_flags(frame: pd.DataFrame, problem: Callable[[int, str, str], None]) -> None:
    rows = censuses(frame)
    new = found(rows)
    for i in np.flatnonzero(rows["from_old"] > rows["n_old"])[:MOST_LISTED]:
        problem(i + 1, "from_old", f"{{value}} is more than the {rows['n_old'][i]} old seedlings of the year before.")
    for i in np.flatnonzero((rows["from_new"] > new) & (rows["from_new"] > 0))[:MOST_LISTED]:
        fix = "Count only the seedlings that were flagged."
        problem(i + 1, "from_new", f"{{value}} is more than the {new[i]} new seedlings of the year before. {fix}")
    for i in np.flatnonzero(unflagged(rows)[2] < 0)[:MOST_LISTED]:
        problem(i + 1, "old", "{value} is less than from_old and from_new together, which are part of it.")
