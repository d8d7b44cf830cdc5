"""The censuses that a fit uses, with notes on what was left out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.effects import Formula
from pydemog.errors import InputError
from pydemog.models.seedling_survival.reading.censuses import censuses, excess, found
from pydemog.models.seedling_survival.reading.counts import MOST_LISTED, Counts, read_counts
from pydemog.models.seedling_survival.reading.formulas import RATES
from pydemog.tables import Source
from pydemog.tables.names import quote


@dataclass(frozen=True)
class Study:
    """The censuses that have a count of new seedlings and every covariate of their arrival."""

    counts: Counts  # the whole table
    rows: pd.DataFrame  # as from `censuses`, after each one's quadrat and year
    variables: list[pd.DataFrame]  # those of each rate's formula, on the same rows
    notes: list[str]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables that a fit keeps."""
        given = pd.concat([self.counts.frame, *self.counts.variables], axis=1)
        return {"data": given.loc[:, ~given.columns.duplicated()], "censuses": self.rows}


def read_study(
    data: Source,
    columns: Mapping[str, str] | None,
    formulas: Sequence[Formula],
    detection: float | None,
    revisit_detection: float,
) -> Study:
    """Read the counts and each rate's variables, and refuse counts that these detections can't produce."""
    counts = read_counts(data, columns, formulas)
    rows, left_out = censuses(counts.frame), []
    for rate, formula, variables in zip(RATES, formulas, counts.variables, strict=True):
        arrivals = rate == "arrival_rate"
        lacking = variables.isna().any(axis=1) & (rows["n_new" if arrivals else "next_old"] >= 0)
        if lacking.any():
            unit = "censuses" if arrivals else "transitions"
            left_out.append(f"{lacking.sum():,} of the {unit} lacked a value for {formula.where}, and were left out.")
            rows.loc[lacking, ["n_old", "next_old", "from_old", "from_new"]] = 0, -1, -1, -1
            if arrivals:
                rows.loc[lacking, ["n_new", "late_new"]] = -1
    notes = [*counts.notes, *describe_use(counts, rows), *left_out]
    _check_possible(counts, rows, detection, revisit_detection)
    if unexplained := int(np.count_nonzero(excess(rows))):
        notes.append(
            f"In {unexplained:,} transition{'s' * (unexplained > 1)} there were more old seedlings than those seen "
            "a year before could give. The model puts that down to new seedlings that went unseen."
        )
    used = rows["n_new"] >= 0
    rows = pd.concat([counts.frame[["quadrat", "year"]], rows], axis=1)[used].reset_index(drop=True)
    return Study(counts, rows, [each[used].reset_index(drop=True) for each in counts.variables], notes)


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


def _check_possible(counts: Counts, rows: pd.DataFrame, detection: float | None, revisit_detection: float) -> None:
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
    for i in np.flatnonzero(wrong)[:MOST_LISTED]:
        row, census = rows.iloc[i], counts.frame.iloc[i]
        flags = " and their flags" * bool(max(row["from_old"], row["from_new"]) >= 0)
        lines.append(
            f"{counts.place(i + 1, 'old')}: {row['next_old']} old in quadrat {quote(census['quadrat'])} in "
            f"{census['year'] + 1} is {extra[i]} more than the {row['n_old']} old and {found(rows)[i]} new of "
            f"{census['year']}{flags} allow."
        )
    for i in np.flatnonzero(missed)[: MOST_LISTED - len(lines)]:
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
