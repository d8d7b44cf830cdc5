"""Each individual's records in order, checked against each other, with a ledger of every row."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.census.marked.observations import read_observations, read_years, site_labels
from pydemog.census.marked.sheet import Stacked
from pydemog.census.marked.visits import describe_gaps, find_visits
from pydemog.errors import InputError
from pydemog.tables import Columns
from pydemog.tables.limits import check_limit
from pydemog.tables.names import quote

MAX_CENSUSES = 500


@dataclass(frozen=True)
class Histories:
    """A table of marked individuals as it was read.

    Attributes
    ----------
    records
        A row for each individual and year that says something, from its first sighting to its death, in that order.
        The index is the row's position in the table, for `Columns.problem` and for a formula's variables. Columns:
        `individual` (a number), `id`, `site` ("" without sites), `year`, `line`, `status` ("alive", "dead" or
        "missing"), `stage` and `mark` (a status such as "flowering" or "dormant"; "" for none), `size`, `recruit`
        (as flagged), `new` (first found one step after a visit to its site), and `offspring` and `fruits` if given.
    visited
        Whether each site (row) was visited in each year (column). The years are evenly spaced.
    ledger
        How many of the table's rows were left out, by reason. With `records` they add up to all of its rows.
    """

    records: pd.DataFrame
    visited: pd.DataFrame
    ledger: dict[str, int]
    notes: list[str]
    doubts: list[str]

    @property
    def step(self) -> int:
        """The years from one census to the next."""
        return int(self.visited.columns[1] - self.visited.columns[0])

    def was_visited(self, sites: pd.Series, years: pd.Series) -> np.ndarray:
        """For each pair, whether there was a census. There was none outside the study's years."""
        column = self.visited.columns.get_indexer(years)
        return self.visited.to_numpy()[self.visited.index.get_indexer(sites), column] & (column >= 0)

    def steps(self) -> pd.DataFrame:
        """The records of the living, with what the next census showed: `fate`, and `next_` stage, mark and size.

        The `fate` is one of:

        - "seen": found alive.
        - "dead": recorded as dead.
        - "returned": not found, but alive, since it was found later.
        - "vanished": without a record at that census, and never found again.
        - "missing": recorded as missing, or as dead only at a later census, and never found again.
        - "unknown": there was no next census at its site.
        """
        records = self.records
        later = records.groupby("individual")[["year", "status", "stage", "mark", "size"]].shift(-1)
        at_next = later["year"] == records["year"] + self.step
        alive = records["status"] == "alive"
        last_alive = records["year"].where(alive).groupby(records["individual"]).transform("max")
        cases = {
            "seen": at_next & (later["status"] == "alive"),
            "unknown": ~self.was_visited(records["site"], records["year"] + self.step),
            "dead": at_next & (later["status"] == "dead"),
            "returned": last_alive > records["year"],
            "missing": later["year"].notna(),
        }
        steps = records.assign(fate=np.select(list(cases.values()), list(cases), "vanished"))
        for name, none in (("stage", ""), ("mark", ""), ("size", np.nan)):
            steps[f"next_{name}"] = later[name].where(cases["seen"], none)
        return steps[alive]


def read_histories(columns: Columns, *, not_visited: str | Sequence[str] | None = None) -> Histories:
    """Read the columns from `open_sheet`. Two records in a year, or one after death, are refused with their lines."""
    table = columns.table
    wide = isinstance(table, Stacked)
    columns.require(*(["year"] if wide else ["id", "year"]))
    years, sites = read_years(columns), site_labels(columns)
    ids = columns.labels("id") if columns.has("id") else table.lines.astype(str).astype(object)
    rows = read_observations(columns)
    columns.check()
    rows = rows.assign(id=ids, site=sites, year=years.astype(int), line=table.lines)
    # Tags are often used again at each site. Where they never are, an individual may move between sites.
    tags = ["site", "id"] if rows.duplicated(["id", "year"]).any() else ["id"]
    rows["individual"] = rows.groupby(tags, sort=False).ngroup()
    rows = rows.sort_values(["individual", "year"], kind="stable")
    _refuse_contradictions(columns, rows)

    records, ledger = _informative(rows)
    if records["year"].nunique() < 2:
        raise InputError(f"{table.name} has live individuals in fewer than two years. Give two censuses or more.")
    all_years = np.unique(rows["year"])
    step = np.gcd.reduce(np.diff(all_years))
    fix = "Check the years for a slip, or number the censuses 1, 2, 3."
    check_limit(np.ptp(all_years) // step + 1, MAX_CENSUSES, "censuses", where=table.name, fix=fix)
    visited = find_visits(records, np.arange(all_years[0], all_years[-1] + 1, step), not_visited)

    notes = [f"The censuses are {step} years apart, so each rate is for {step} years."] if step > 1 else []
    if gaps := describe_gaps(visited):
        notes.append(f"Taken as not visited: {gaps}. See --not-visited.")
    histories = Histories(records, visited, ledger, notes, [])
    first = ~records["individual"].duplicated()
    records["new"] = first & histories.was_visited(records["site"], records["year"] - step)
    if not_visited is None:
        histories.doubts.extend(_doubt_last_visits(histories, table.name))
    return histories


def _refuse_contradictions(columns: Columns, rows: pd.DataFrame) -> None:
    def name(row: int) -> str:
        return quote(rows.at[row, "id"])

    first_line = rows.groupby(["individual", "year"])["line"].transform("first")
    fix = "Remove one." if columns.has("site") else "Remove one. If tags recur between sites, use --column site=NAME."
    columns.problem(
        rows.index[rows.duplicated(["individual", "year"])],
        None,
        lambda row: (
            f"{name(row)} has two records for {rows.at[row, 'year']}, here and on line {first_line[row]}. {fix}"
        ),
    )
    deaths = rows[["year", "line"]].where(rows["status"] == "dead").groupby(rows["individual"]).transform("first")
    columns.problem(
        rows.index[(rows["status"] == "alive") & (rows["year"] > deaths["year"])],
        None,
        lambda row: (
            f"{name(row)} is alive in {rows.at[row, 'year']}, but was dead in {deaths.at[row, 'year']:.0f} "
            f'(line {deaths.at[row, "line"]:.0f}). Change that death to "missing", or give this individual its own id.'
        ),
    )
    columns.check()


def _informative(rows: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, int]]:
    """The rows from each individual's first sighting to its death, and the number of others by reason."""
    alive, dead = (rows["status"] == status for status in ("alive", "dead"))
    before = ~alive.groupby(rows["individual"]).cummax()
    after = ~before & ((dead & ~before).groupby(rows["individual"]).cumsum() > dead)
    # Where deaths are written down, an empty row is not one of them.
    empty = ~before & ~after & (rows["status"] == "") & (not dead.any())
    ledger = {"before it was first seen alive": before, "after its death": after, "empty": empty}
    records = rows[~(before | after | empty)].replace({"status": {"": "missing"}})
    return records, {reason: int(left_out.sum()) for reason, left_out in ledger.items() if left_out.any()}


def _doubt_last_visits(histories: Histories, name: str) -> list[str]:
    """In a table that records no deaths, a small site whose records stop may have died out."""
    records, visited = histories.records, histories.visited
    if (records["status"] != "alive").any():
        return []
    last_year = records.groupby("site")["year"].transform("max")
    left = records[(records["year"] == last_year) & (last_year < visited.columns[-1])].groupby("site").size()
    return [
        f"{name}: the records of {quote(str(site))} stop early, with {number} alive. It was taken as no longer "
        "visited. If they died, use --not-visited none. If not, list the missed censuses, as --not-visited SITE:YEAR."
        for site, number in left[left <= 3].items()
    ][:3]
