"""Quadrat counts, checked, with each census joined to the next."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.effects import Formula
from pydemog.errors import InputError
from pydemog.models.seedling_survival.layouts import KINDS, MAX_CENSUSES, doubt_ignored, read_entries
from pydemog.tables import Columns, Source, limits, read_table, sort_labels
from pydemog.tables.names import listing, quote

# The variables that a formula can use whatever the table's layout and headers.
OWN_VARIABLES = ("quadrat", "year", "position")
_LONGEST_GAP = 50
_MOST_LISTED = 50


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
    table = read_table(data)
    columns, entries = read_entries(table, chosen)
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
    if columns.has("censused") and (missed := entries.loc[entries["missed"], "census"].nunique()):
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


def censuses(frame: pd.DataFrame) -> pd.DataFrame:
    """Each row's own counts beside the next year's, under Stan's names. -1 is a count that is absent or unusable."""
    given = frame.reindex(columns=list(KINDS)).to_numpy(float)
    quadrat, year = frame["quadrat"].to_numpy(object), frame["year"].to_numpy()
    old, new, late = given[:, :3].T
    after = np.roll(given, -1, axis=0)
    followed = np.append((quadrat[1:] == quadrat[:-1]) & (year[1:] == year[:-1] + 1), False)
    after[~followed | np.isnan(old + new + after[:, 0])] = np.nan
    values = {
        "n_old": np.where(np.isnan(after[:, 0]), 0, old),
        "n_new": new,
        "late_new": np.where(np.isnan(new), np.nan, late),
        "next_old": after[:, 0],
        "from_old": after[:, 3],
        "from_new": after[:, 4],
    }
    return pd.DataFrame({name: np.nan_to_num(value, nan=-1).astype(int) for name, value in values.items()})


def found(rows: pd.DataFrame) -> np.ndarray:
    """The new seedlings that were seen, at the census or on a revisit."""
    return rows["n_new"].to_numpy() + rows["late_new"].to_numpy().clip(0)


def unflagged(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What the flags leave open: the old and new seedlings without flags, and the next year's old that they gave."""
    old, after, from_old, from_new = (rows[name].to_numpy() for name in ("n_old", "next_old", "from_old", "from_new"))
    counted = after >= 0
    total = after - from_old.clip(0) - from_new.clip(0)
    return old * (counted & (from_old < 0)), found(rows) * (counted & (from_new < 0)), total * counted


def excess(rows: pd.DataFrame) -> np.ndarray:
    """The next year's old seedlings that can only have come from new ones that nobody saw."""
    old, new, total = unflagged(rows)
    return (total - old - new).clip(0)


def _check_flags(frame: pd.DataFrame, problem: Callable[[int, str, str], None]) -> None:
    rows = censuses(frame)
    new = found(rows)
    for i in np.flatnonzero(rows["from_old"] > rows["n_old"])[:_MOST_LISTED]:
        problem(i + 1, "from_old", f"{{value}} is more than the {rows['n_old'][i]} old seedlings of the year before.")
    for i in np.flatnonzero((rows["from_new"] > new) & (rows["from_new"] > 0))[:_MOST_LISTED]:
        fix = "Count only the seedlings that were flagged."
        problem(i + 1, "from_new", f"{{value}} is more than the {new[i]} new seedlings of the year before. {fix}")
    for i in np.flatnonzero(unflagged(rows)[2] < 0)[:_MOST_LISTED]:
        problem(i + 1, "old", "{value} is less than from_old and from_new together, which are part of it.")


def impossible_counts(frame: pd.DataFrame) -> pd.DataFrame:
    """The counts of old seedlings that those seen a year earlier can't account for."""
    rows = censuses(frame)
    extra = excess(rows)
    at = np.flatnonzero(extra)
    return pd.DataFrame(
        {
            "quadrat": frame["quadrat"].to_numpy()[at],
            "year": frame["year"].to_numpy()[at] + 1,
            "old": rows["next_old"].to_numpy()[at],
            "old_before": rows["n_old"].to_numpy()[at],
            "new_before": found(rows)[at],
            "excess": extra[at],
        }
    )


def check_possible(counts: Counts, rows: pd.DataFrame, detection: float | None, revisit_detection: float) -> None:
    """List the counts that need unseen seedlings where the options allow none."""
    late, extra = rows["late_new"].to_numpy(), excess(rows)
    if detection == 1:
        wrong = extra > 0
        advice = (
            "impossible if every new seedling is seen. Leave out --detection to fit the model with unseen new "
            "seedlings, or give a detection below 1."
        )
    else:
        wrong = (extra > 0) & (late >= 0) & (revisit_detection == 1)
        advice = "impossible if a revisit finds every new seedling. Give a --revisit-detection below 1."
    missed = (late > 0) & (detection == 1)
    lines = []
    for i in np.flatnonzero(wrong)[:_MOST_LISTED]:
        row, census = rows.iloc[i], counts.frame.iloc[i]
        flags = " and their flags" * bool(max(row["from_old"], row["from_new"]) >= 0)
        lines.append(
            f"{counts.place(i + 1, 'old')}: {row['next_old']} old in quadrat {quote(census['quadrat'])} in "
            f"{census['year'] + 1} is {extra[i]} more than the {row['n_old']} old and {found(rows)[i]} new of "
            f"{census['year']}{flags} allow."
        )
    for i in np.flatnonzero(missed)[: _MOST_LISTED - len(lines)]:
        lines.append(f"{counts.place(i, 'late_new')}: the revisit found {late[i]} that the census had missed.")
    if total := int(wrong.sum() + missed.sum()):
        shown = f" (the first {len(lines)} are above)" * (total > len(lines))
        lines.append(f"{counts.name}: {total:,} count{'s are' if total > 1 else ' is'} {advice[:-1]}{shown}.")
        raise InputError("\n".join(lines))


def describe_use(counts: Counts, rows: pd.DataFrame) -> list[str]:
    """Notes on the transitions that were used and lost. Raises an `InputError` if none is left."""
    frame, used = counts.frame, rows["next_old"].to_numpy() >= 0
    if not used.any():
        raise InputError(
            f"{counts.name}: no quadrat has old and new counts in one year and an old count in the next, "
            "so survival can't be estimated. Check the years, and the cells that are empty."
        )
    quadrats, first, last = frame["quadrat"].nunique(), frame["year"].min(), frame["year"].max()
    lost = quadrats * (last - first) - used.sum()
    notes = [
        f"{quadrats:,} quadrat{'s' * (quadrats > 1)} from {first} to {last} gave {used.sum():,} "
        f"transition{'s' * int(used.sum() > 1)} from one year to the next"
        + (f"; {lost:,} {'were' if lost > 1 else 'was'} lost to missed censuses or empty cells." if lost else ".")
    ]
    flagged = rows[["from_old", "from_new"]].to_numpy() >= 0
    if flagged.any():
        notes.append(f"Flags gave the fates in {flagged.any(axis=1).sum():,} of those transitions.")
    if revisits := int((rows["late_new"] >= 0).sum()):
        notes.append(f"A late revisit followed {revisits:,} of the censuses.")
    for kind in ("late_new", "from_old", "from_new"):
        if kind in frame and (unused := int((frame[kind] > 0).sum() - (rows[kind] > 0).sum())):
            notes.append(f"{unused:,} of the {kind} counts went unused, for want of the census that they follow.")
    return notes
