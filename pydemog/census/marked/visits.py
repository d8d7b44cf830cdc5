"""Which sites were visited in which years."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import sort_labels
from pydemog.tables.names import listing, quote

#: A visit that found less than this share of the individuals known to be alive, ten or more, was no census.
LEAST_FOUND, ENOUGH_TO_TELL = 0.2, 10


def find_visits(records: pd.DataFrame, years: np.ndarray, not_visited: str | Sequence[str] | None) -> pd.DataFrame:
    """Whether each site (row) was visited in each year (column).

    A site where nobody was found alive was not visited, unless all of its records there are deaths. `not_visited`
    replaces that rule with the user's own list of "SITE:YEAR" or "YEAR", or with "none".
    """
    sites = sort_labels(records["site"])
    if not_visited is not None:
        return as_stated(sites, years, not_visited)

    def tally(rows: pd.DataFrame) -> pd.DataFrame:
        counts = rows.groupby(["site", "year"]).size().unstack(fill_value=0) if len(rows) else pd.DataFrame()
        return counts.reindex(index=sites, columns=years, fill_value=0)

    alive, dead, missing = (records[records["status"] == status] for status in ("alive", "dead", "missing"))
    first, last = alive.drop_duplicates("individual"), alive.drop_duplicates("individual", keep="last")
    known_alive = tally(first).cumsum(axis=1) - tally(last).cumsum(axis=1) + tally(last)
    found = tally(alive)
    died_out = (tally(dead) > 0) & (tally(missing) == 0) & (known_alive == 0)
    passed_over = (known_alive >= ENOUGH_TO_TELL) & (found < LEAST_FOUND * known_alive)
    return ((found > 0) & ~passed_over) | died_out


def as_stated(sites: list[str], years: np.ndarray, not_visited: str | Sequence[str]) -> pd.DataFrame:
    """Whether each site (row) was visited in each year (column), by the user's list of those that weren't."""
    visited = pd.DataFrame(True, index=sites, columns=years)
    entries = not_visited.split(",") if isinstance(not_visited, str) else not_visited
    for entry in (str(entry).strip() for entry in entries):
        if entry.lower() == "none":
            continue
        site, _, year = entry.rpartition(":")
        if not year.isdigit() or int(year) not in years or (site and site not in sites):
            raise InputError(
                f"--not-visited: {quote(entry)} is no census of this table. Write SITE:YEAR or YEAR, as in "
                f"{quote(f'{sites[0]}:{years[-1]}'.lstrip(':'))}, or none."
            )
        visited.loc[[site] if site else sites, int(year)] = False
    return visited


def describe_gaps(visited: pd.DataFrame) -> str:
    """The censuses that were missed after each site's first, for a sentence; "" if there are none."""
    missed = ~visited & visited.cummax(axis=1)
    places = [
        f"{quote(str(site))} in " * (len(visited) > 1) + listing([str(year) for year in row.index[row]], most=4)
        for site, row in missed.iterrows()
        if row.any()
    ]
    return "; ".join(places[:12]) + f"; and {len(places) - 12} more sites" * (len(places) > 12)
