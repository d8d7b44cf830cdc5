"""Which columns of labels make the groups, which share a plot effect, and which only name the rows."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.effects import Formula
from pydemog.errors import InputError
from pydemog.tables import Columns, Table, sort_labels
from pydemog.tables.names import key, listing, quote

LABELS = {
    "site": ["population", "pop", "location", "locality", "site name", "site id", "site code"],
    "year": ["yr", "census year", "cohort"],
}
#: Headers that say where in a site a row was counted, from the largest unit to the smallest.
PLACES = ("block", "transect", "plot", "quadrat", "subplot", "position", "tray", "pot", "replicate", "rep")

Names = str | Sequence[str] | None


@dataclass(frozen=True)
class Labels:
    """Columns of labels, by their roles."""

    by: list[str]  # the groups
    plot: list[str]  # those whose rows share a plot effect
    plot_within: list[str]  # the site, if those labels start afresh in each one
    places: list[str]  # such as transect and position
    every: list[str]  # all of these, in the order that sorts the rows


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


def header_of(columns: Columns, role: str) -> str:
    """The header of a role. A wide sheet's years have no column, and are called "year"."""
    return columns.header(role) if columns.has(role) else role


def _random_terms(columns: Columns, formula: Formula, wide: bool) -> list[list[str]]:
    try:
        return [[_label_role(columns, name, wide) for name in names] for names in formula.groupings]
    except InputError as error:
        raise InputError(f"{formula.where}: {error}") from None


def choose_labels(columns: Columns, group: Names, plot: Names, formula: Formula, wide: bool) -> Labels:
    """Give the columns of labels their roles.

    The log-odds model has random effects of its groups and one further set, the plot effects. So a formula's random
    terms are those of the groups, and at most one other.
    """
    table = columns.table
    places = [header for place in PLACES for header in columns.unused if key(header) in (place, f"{place}id")]
    places = [_label_role(columns, header, wide) for header in places]
    known = [role for role in LABELS if columns.has(role) or (wide and role == "year")]
    random = _random_terms(columns, formula, wide)
    named = [_label_role(columns, name, wide) for name in _names("group", group, table)]
    by = named or known or (random[0] if random else [])
    if len(set(by)) < len(by):
        raise InputError("group names one column twice. Name each column once, as in site,year.")

    permanent = [_label_role(columns, name, wide) for name in _names("plot", plot, table)]
    further = [term for term in random if not set(term) <= set(by)]
    if len(further) + bool(permanent) > 1:
        terms = [f"(1 | {':'.join(header_of(columns, role) for role in term)})" for term in further]
        raise InputError(
            f"{formula.where}: beside the effects of its groups ({listing([header_of(columns, r) for r in by])}), the "
            f"model has room for one random term, not for {listing(terms + ['--plot'] * bool(permanent))}. Keep one. "
            "Make another one of the two columns of --group, or give it fixed effects with C(NAME)."
        )
    # Plot 1 of one site is not plot 1 of another, but an observer is the same everywhere.
    numbered_in_sites = bool(permanent) or any(role in places for term in further for role in term)
    permanent = further[0] if further else permanent
    every = list(dict.fromkeys(by + [role for role in known if role not in permanent] + permanent + places))
    sites = [role for role in every if role == "site" or (role in by and role != "year")]
    within = [role for role in sites if numbered_in_sites and role not in permanent]
    return Labels(by, permanent, within, places, every)


def random_term_notes(frame: pd.DataFrame, by: list[str], plot: list[str], within: list[str]) -> list[str]:
    """How a formula's random terms were taken. The columns of `frame` are named by their headers."""
    notes = [
        f"The model has random effects of {listing([*by, *['their interaction'] * (len(by) == 2)])}, whether or not "
        "the formula names them. See --group."
    ]
    term = ":".join(plot)
    if within:
        notes.append(f"(1 | {term}) was taken as (1 | {':'.join(within + plot)}), since a plot lies in one site.")
    elif plot and by[0] not in plot and frame.groupby(plot)[by[0]].nunique().max() > 1:
        notes.append(
            f"In (1 | {term}), a label has one effect in every {by[0]}. If the labels start afresh in each, write "
            f"(1 | {by[0]}:{term})."
        )
    return notes
