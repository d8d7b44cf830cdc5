"""The environments: each site and year, split by any covariate that differs between its individuals."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.stage_census.reading.fates import Starts
from pydemog.tables import Columns, sort_labels
from pydemog.tables.limits import check_limit
from pydemog.tables.names import quote

MAX_ENVIRONMENTS = 3_000


@dataclass(frozen=True)
class Environments:
    """`table` has a row for each: its `site`, `year`, `group` (a number), `weight`, and the formulas' variables."""

    table: pd.DataFrame
    group: pd.Series  # of each start: the same for those at one site with the same covariates of their own

    def find(self, groups: pd.Series | np.ndarray, years: pd.Series | np.ndarray) -> np.ndarray:
        """The position of each group and year, or -1."""
        known = pd.MultiIndex.from_frame(self.table[["group", "year"]])
        return known.get_indexer(pd.MultiIndex.from_arrays([np.asarray(groups), np.asarray(years)]))


def find_environments(starts: Starts, variables: pd.DataFrame, columns: Columns, density: bool) -> Environments:
    """An environment for every step that some individual was followed through."""
    rows = starts.rows[["site", "year", "count"]].join(variables)
    steps = starts.rows["path"].map(len)
    if not steps.any():
        raise InputError(
            f"{columns.table.name}: no individual was followed from one census to the next. Check the ids."
        )
    followed = rows[steps > 0]
    own = [name for name in variables if followed.groupby(["site", "year"])[name].nunique().max() > 1]
    for name in own:
        role = name if columns.has(name) else f"covariate {name}"
        columns.problem(followed.index[followed[name].isna()], role, "a formula needs this value. Fill it in.")
    columns.check()
    group = rows.groupby(["site", *own], dropna=False).ngroup()
    rows["group"] = group

    spans = rows.assign(steps=steps)[steps > 0].groupby(["group", "year"])["steps"].max()
    pairs = {(each, year + t * starts.step) for (each, year), length in spans.items() for t in range(length)}
    fix = "Round or group the covariates that differ between individuals."
    check_limit(len(pairs), MAX_ENVIRONMENTS, "sets of site, year and covariates", where=columns.table.name, fix=fix)
    table = pd.DataFrame(sorted(pairs), columns=["group", "year"])
    table = table.join(rows.groupby("group")[["site", *own]].first(), on="group")
    for name in variables.columns.difference(own):
        table[name] = _by_site_and_year(followed if starts.paired else rows, name, table, columns.table.name)
    present = rows[~(starts.rows["recruit"] & starts.paired)]
    if density:
        totals = present.groupby(["site", "year"])["count"].transform("sum")
        table["density"] = _by_site_and_year(present.assign(density=totals), "density", table, None)

    # Sites and years count equally. Within one, the groups count by their numbers.
    number = (
        table.join(present.groupby(["group", "year"])["count"].sum(), on=["group", "year"])["count"].fillna(0) + 1e-6
    )
    share = number / number.groupby([table["site"], table["year"]]).transform("sum")
    table["weight"] = share / share.sum()
    site_order = pd.Index(sort_labels(table["site"])).get_indexer(table["site"])
    return Environments(table.iloc[np.lexsort([table["year"], site_order])].reset_index(drop=True), group)


def _by_site_and_year(rows: pd.DataFrame, name: str, table: pd.DataFrame, source: str | None) -> pd.Series:
    """A variable in each environment. Where a census lacks it, it is the year's, or the site's, if those have one."""
    values = table[["site", "year"]].join(rows.groupby(["site", "year"])[name].first(), on=["site", "year"])[name]
    for shared_by in ("year", "site"):
        groups = rows.groupby(shared_by)[name]
        if groups.nunique().max() == 1:
            values = values.where(values.notna(), table[shared_by].map(groups.first()))
    visited = pd.MultiIndex.from_frame(table[["site", "year"]]).isin(pd.MultiIndex.from_frame(rows[["site", "year"]]))
    if pd.api.types.is_numeric_dtype(rows[name]):
        # Nobody was there to measure it, so the site's mean stands in.
        values = values.mask(values.isna() & ~visited, table["site"].map(rows.groupby("site")[name].mean()))
    if values.isna().any():
        site, year = table.loc[values.isna(), ["site", "year"]].iloc[0]
        place = f"{quote(site)} in {year}" if site else year
        raise InputError(f"{source}: {quote(name)} has no value for {place}, and a formula needs one. Fill it in.")
    return values
