"""The conditions that each have a kernel: a site in a year, with its covariates."""

from collections.abc import Sequence

import pandas as pd

from pydemog.tables import sort_labels
from pydemog.tables.limits import check_limit
from pydemog.tables.names import quoted

PLACE = ["site", "year"]
MAX_ENVIRONMENTS = 5_000


def _numeric(starts: pd.DataFrame, variables: Sequence[str]) -> list[str]:
    return [name for name in variables if pd.api.types.is_numeric_dtype(starts[name])]


def share_out(starts: pd.DataFrame, recruits: pd.DataFrame, variables: Sequence[str]) -> None:
    """Give a covariate that a whole site shares in a year to all of its rows, in place.

    A recruit's own row holds the next year's value, and an absent individual's that of its last sighting.
    """
    by_place = starts[~starts["unseen"]].groupby(PLACE)
    for name in variables:
        if by_place[name].nunique().max() <= 1:
            for rows in (starts, recruits):
                rows[name] = by_place[name].first().reindex(pd.MultiIndex.from_frame(rows[PLACE])).to_numpy()


def means(starts: pd.DataFrame, variables: Sequence[str]) -> pd.DataFrame:
    """Each site and year's variables: the mean of numbers, and a label that all share."""
    by_place, numeric = starts.groupby(PLACE), _numeric(starts, variables)
    table = by_place[numeric].mean()
    for name in (name for name in variables if name not in numeric):
        table[name] = by_place[name].first().where(by_place[name].nunique() == 1)
    return table.reset_index()


def find(starts: pd.DataFrame, variables: Sequence[str], name: str, notes: list[str]) -> pd.DataFrame:
    """A row for each site, year and combination of labels. Years weigh alike, and share that by their individuals."""
    numeric = _numeric(starts, variables)
    # A covariate with two values, such as a treatment, is kept apart like a label.
    averaged = [each for each in numeric if starts[each].nunique() > 2]
    keys = [*PLACE, *(each for each in variables if each not in averaged)]
    groups = starts.groupby(keys)
    table = groups[averaged].mean().assign(individuals=groups.size()).reset_index()
    check_limit(len(table), MAX_ENVIRONMENTS, "combinations of site, year and labels", where=name, fix="Merge some.")
    if varying := [each for each in averaged if groups[each].nunique().max() > 1]:
        notes.append(f"Individuals differ in {quoted(varying)}. Each site and year's kernel is for their mean.")
    table[averaged] = table[averaged].fillna(starts[averaged].mean())
    order = table["site"].map({site: i for i, site in enumerate(sort_labels(table["site"]))})
    table = table.assign(order=order).sort_values(["year", "order"], kind="stable").drop(columns="order")
    share = table["individuals"] / table.groupby("year")["individuals"].transform("sum")
    return table.assign(weight=share / table["year"].nunique()).reset_index(drop=True)
