"""Many censuses, as files or in one long table, read as the intervals between each plot's surveys."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.usher_mixture.data import Remarks
from pydemog.models.usher_mixture.reading.states import ALIVE, DEAD, read_state, read_years, size_role
from pydemog.models.usher_mixture.reading.trees import CENSUS_ROLES, PAIR_ROLES, Trees, read_censuses
from pydemog.tables import Columns, Table, sort_labels
from pydemog.tables.names import key, quoted

MAX_CENSUSES = 100
# The roles that tell a long table from one with both sizes on a row.
_FORM_ROLES = {role: PAIR_ROLES[role] for role in ("size_before", "girth_before")}
_FORM_ROLES["census"] = ["census id", "census number", "census year", "survey", "visit", "year"]
_YEARS = (1800, 2200)  # a census whose name is a number in this range was taken in that year


def _census_header(table: Table, chosen: Mapping[str, str]) -> str | None:
    """The column of censuses, if this table has a row for each tree and census."""
    columns = Columns(
        table, _FORM_ROLES, {role: name for role, name in chosen.items() if key(role) in map(key, _FORM_ROLES)}
    )
    paired = columns.has("size_before") or columns.has("girth_before")
    if paired or not columns.has("census"):
        return None
    return columns.header("census") if columns.contents(columns.header("census")).varies else None


def _dates(table: Table, chosen: Mapping[str, str]) -> float:
    """The median date of a census, in years; NaN if it has none."""
    columns = Columns(table, CENSUS_ROLES, chosen)
    return float(pd.Series(read_years(columns, "date")).median()) if columns.has("date") else np.nan


def split_censuses(tables: Sequence[Table], chosen: Mapping[str, str]) -> dict[str, Table]:
    """Each census by name, the earliest first. A single table that isn't a long one gives none."""
    if len(tables) > 1:
        return {str(number): table for number, table in enumerate(tables, 1)}
    if (header := _census_header(tables[0], chosen)) is None:
        return {}
    censuses = tables[0].split(header)
    if len(censuses) > MAX_CENSUSES:
        raise InputError(
            f"{tables[0].place(header=header)} has {len(censuses):,} censuses, and the most is {MAX_CENSUSES}. "
            "Name the column that numbers them with --column census=NAME."
        )
    dates = {name: _dates(table, census_roles(chosen, table)) for name, table in censuses.items()}
    return (
        censuses
        if np.isnan(list(dates.values())).any()
        else {n: censuses[n] for n in sorted(dates, key=dates.__getitem__)}
    )


def census_roles(chosen: Mapping[str, str], table: Table) -> dict[str, str]:
    """The user's choice of columns, without the one that a long table was split by."""
    split_by = {key(header) for role, header in chosen.items() if key(role) == "census"} - set(map(key, table.headers))
    return {role: header for role, header in chosen.items() if key(header) not in split_by}


def _plots(table: Table, chosen: Mapping[str, str]) -> tuple[np.ndarray, set[str], np.ndarray]:
    """Each row's plot, the plots that were surveyed, and each row's status."""
    columns = Columns(table, CENSUS_ROLES, chosen)
    columns.require("species", size_role(columns))
    status = read_state(columns, Remarks(), girth=False)["status"].to_numpy()
    plots = columns.labels("plot", missing=True) if columns.has("plot") else np.full(len(table), "", dtype=object)
    if columns.has("plot"):
        columns.problem((plots == "") & (status == ALIVE), "plot", "a living tree needs its plot.")
    columns.check()
    # The dead may be carried forward in the file, so only a living tree shows that a plot was visited.
    return plots, set(plots[status == ALIVE]), status


def _years_between(first: str, second: str) -> float:
    years = pd.to_numeric(pd.Series([first, second]), errors="coerce")
    return float(years[1] - years[0]) if years.between(*_YEARS).all() else np.nan


def _joined(parts: Sequence[Trees]) -> Trees:
    """Intervals that end at the same census."""
    ids = [part.tree for part in parts if part.tree is not None]
    return replace(
        parts[0],
        frame=pd.concat([part.frame for part in parts], ignore_index=True),
        lines=np.concatenate([part.lines for part in parts]),
        tree=np.concatenate(ids) if len(ids) == len(parts) else None,
        groupings=pd.concat([part.groupings for part in parts], join="inner", ignore_index=True),
    )


def read_intervals(
    censuses: Mapping[str, Table], chosen: Mapping[str, str], remarks: Remarks, girth: bool, whole_trees: bool
) -> tuple[list[Trees], int]:
    """The trees of the intervals that end at each census, and the number of trees in plots surveyed only once.

    A plot's intervals run from each of its surveys to its next. The frames gain the `census` that ends the interval,
    and say whether it is the plot's `latest`.
    """
    names, tables = list(censuses), list(censuses.values())
    chosen = census_roles(chosen, tables[0])
    plots, surveyed, status = zip(*(_plots(table, chosen) for table in tables), strict=True)
    if len({"" in each for each in surveyed if each}) > 1:
        raise InputError("Only some of the censuses have a column of plots. Give it in all, or use --ignore on it.")
    spans: dict[tuple[int, int, bool], list[str]] = defaultdict(list)
    last, once = {}, {}
    for plot in sort_labels(set().union(*surveyed)):
        visits = [census for census, each in enumerate(surveyed) if plot in each]
        last[plot] = visits[-1]
        for start, end in pairwise(visits):
            spans[start, end, end == visits[-1]].append(plot)
        if len(visits) == 1:
            once[plot] = int(((plots[visits[0]] == plot) & (status[visits[0]] == ALIVE)).sum())
    if not spans:
        raise InputError(f"{tables[0].name}: no plot has living trees at two censuses. Check the plots and censuses.")
    if once:
        remarks.notes.append(f"Plots with living trees at only one census were left out: {quoted(list(once))}.")
    lost = [
        plot
        for plot, census in last.items()
        if census + 1 < len(tables) and plot and ((plots[census + 1] == plot) & (status[census + 1] == DEAD)).any()
    ]
    if lost:
        remarks.warnings.append(
            f"Only dead trees are listed for {quoted(lost)} at a census, so those plots were taken as not surveyed "
            "then. If all their trees died, mortality is understated: use --ignore on the column of plots."
        )

    by_end = defaultdict(list)
    for (start, end, latest), within in sorted(spans.items()):
        rows = [pd.Index(plots[census]).isin(within) for census in (start, end)]
        pair = [tables[census].take(mask) for census, mask in zip((start, end), rows, strict=True)]
        trees = read_censuses(pair, chosen, remarks, girth, whole_trees)
        frame = trees.frame.assign(census=names[end], latest=latest)
        if frame["interval"].isna().all():
            frame["interval"] = _years_between(names[start], names[end])
        by_end[end].append(replace(trees, frame=frame, plot=None))
    return [_joined(by_end[end]) for end in sorted(by_end)], sum(once.values())
