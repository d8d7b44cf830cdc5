"""Accounting for a table: the ledger, the numbers seen, and the notes and doubts on what was left out."""

import numpy as np
import pandas as pd

from pydemog.models.stage_census.rates.structure import Structure
from pydemog.models.stage_census.reading import moves
from pydemog.models.stage_census.reading.fates import NEGLIGIBLE
from pydemog.models.stage_census.reading.sheet import Sheet
from pydemog.tables.names import listing, on_lines, quote


def check_barren(sheet: Sheet, rows: pd.DataFrame, barren: np.ndarray, notes: list[str]) -> None:
    """Offspring in a stage that has no births are refused, unless they are too few to matter."""
    stray = rows["counted"][(rows["counted"] > 0) & rows["stage"].isin(barren)]
    if stray.sum() > NEGLIGIBLE * rows["counted"].sum():
        message = "{value}, but the life cycle has no births from this stage. Add them, or correct the stage."
        sheet.columns.problem(stray.index, sheet.role, message)
        sheet.columns.check()
    if len(stray):
        lines = on_lines(sheet.columns.table.lines[stray.index])
        notes.append(f"{stray.sum():g} {sheet.role} of stages with no births were left out ({lines}).")


def count_numbers(sheet: Sheet) -> pd.DataFrame:
    """The individuals seen at each census. In a table of pairs, each site's last step gives one census more."""
    rows = sheet.starts.rows
    if sheet.starts.paired:
        began = rows[~rows["recruit"]]
        last = began[began["year"] == began.groupby("site")["year"].transform("max")]
        ended = last.assign(year=last["year"] + sheet.starts.step, stage=[(*path, "")[0] for path in last["path"]])
        born = rows[rows["recruit"] & (rows["year"] > rows["site"].map(began.groupby("site")["year"].max()))]
        rows = pd.concat([began, ended, born])
    rows = rows[rows["stage"].isin(sheet.stages)]
    return rows.groupby(["site", "year", "stage"], as_index=False)["count"].sum()


def make_ledger(sheet: Sheet) -> pd.DataFrame:
    """What became of every row; in a wide sheet, of every individual and year."""
    rows = sheet.starts.rows
    cases = {
        "alive, in a stage that wasn't measured": rows["stage"] == "",
        "followed to a known fate": rows["path"].map(moves.is_plain),
        "followed through a gap": rows["path"].map(len) > 0,
        "a recruit": rows["recruit"] & sheet.starts.paired,
    }
    uses = pd.Series(np.select(list(cases.values()), list(cases), "alive, with no later news")).value_counts()
    counts = {**uses, **sheet.starts.ledger}
    return pd.DataFrame([(use, int(number)) for use, number in counts.items() if number], columns=["use", "rows"])


def describe(
    structure: Structure, sheet: Sheet, fates: np.ndarray, recruits: np.ndarray, ledger: pd.DataFrame
) -> list[str]:
    """Notes on how the records were used."""
    uses = "; ".join(f"{number:,} {use}" for use, number in ledger.itertuples(index=False))
    notes = [f"Of {ledger['rows'].sum():,} records: {uses}.", structure.births_in_words()]
    unmade = [
        name for name, (k, j) in zip(structure.moves, structure.move_cells, strict=True) if not fates[:, k, j].any()
    ]
    if unmade:
        notes.append(f"These moves were never seen, and are allowed: {listing([quote(name) for name in unmade])}.")
    if sheet.hidden:
        notes.append(
            f"Individuals that were absent and then returned were in the stage {quote(sheet.hidden)}. Those that "
            "haven't returned may be in it, or dead."
        )
    if any(structure.recruit_stages):
        rows = sheet.starts.rows
        late = (
            recruits[:, ~np.array(structure.recruit_stages)].sum() + (rows.get("new", False) & ~rows["recruit"]).sum()
        )
        if late:
            notes.append(f"{late:,.0f} new individuals were taken as found late, and not as recruits.")
    return notes


def doubt_columns(sheet: Sheet) -> None:
    """Doubt the ignored columns that would change the answer."""
    columns = sheet.columns
    kinds = {"site": "--column site={}", "year": "--column year={}", "status": "--column status={}"}
    kinds |= {"count": "--column count={}"} if sheet.starts.paired and not columns.has("id") else {}
    if sheet.starts.paired or columns.has("dead"):
        del kinds["status"]  # the fates are stated already
    wanted = {"time" if role == "year" else role: use for role, use in kinds.items() if not columns.has(role)}
    columns.doubt_ignored(lost=None, skip=(), **wanted)
