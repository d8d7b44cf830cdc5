"""Read a row for each tree, from one table with two sizes or from two census files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.usher_mixture.data import Remarks
from pydemog.models.usher_mixture.reading import species
from pydemog.models.usher_mixture.reading.states import (
    ALIVE,
    DEAD,
    PRIOR,
    STATUS_NAMES,
    UNKNOWN,
    has_size,
    is_later_status,
    main_stems,
    read_state,
    size_role,
    tells_dead_from_prior,
)
from pydemog.tables import Columns, Table
from pydemog.tables.names import key
from pydemog.tables.time_labels import split_time

_SIZES, _GIRTHS = ["size", "dbh", "diameter", "diam"], ["girth", "gbh", "cbh", "circumference", "circ"]

CENSUS_ROLES = {
    "stem": ["stem id", "stem tag"],
    "tree": ["tree id", "tag", "tree tag", "id"],
    **species.ROLES,
    "size": [*_SIZES[1:], "dbh cm", "dbh mm"],
    "girth": _GIRTHS[1:],
    "status": ["df status", "fate"],
    "date": ["exact date", "year"],
    "plot": [],
}


def _timed(names: Sequence[str], endings: Sequence[str]) -> list[str]:
    return [f"{name}_{ending}" for name in names for ending in endings]


PAIR_ROLES = {
    **species.ROLES,
    **{
        f"{names[0]}_{endings[0]}": _timed(names, endings)[1:]
        for names in (_SIZES, _GIRTHS, ["status"], ["date", "year"])
        for endings in (["before", "1", "start", "initial"], ["after", "2", "end", "final", "next"])
    },
    "interval": ["years"],
    # Beside sizes, a column such as "number" or "stems" describes one tree, so only "count" itself multiplies a row.
    "count": [],
    "plot": [],
}


@dataclass(frozen=True)
class Trees:
    """The stems of an inventory. Every array and table has a row for each."""

    frame: pd.DataFrame  # species, sizes, statuses, interval and count: what the fit keeps
    file: str  # the one with the second sizes
    lines: np.ndarray  # in that file; 0 for a stem that it doesn't list
    tree: np.ndarray | None  # the tree that a stem belongs to, where stems were followed and trees have ids
    groupings: pd.DataFrame  # by header, the columns that could be plots
    plot: str | None  # the one of those that the user named as the plot


def _paired(names: np.ndarray, before: pd.DataFrame, after: pd.DataFrame, count: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "species": names,
            "size_before": before["size"].to_numpy(),
            "size_after": after["size"].to_numpy(),
            "status_before": STATUS_NAMES[before["status"].to_numpy(int)],
            "status_after": STATUS_NAMES[after["status"].to_numpy(int)],
            "interval": after["year"].to_numpy() - before["year"].to_numpy(),
            "count": count.astype(np.int64),
        }
    )


def _named_plot(columns: Columns) -> str | None:
    return columns.header("plot") if columns.has("plot") and not columns.guessed("plot") else None


def _could_be_plots(columns: Columns) -> list[str]:
    """The plot column, and every unused column that sorts the rows into groups as plots do."""
    plot = [columns.header("plot")] if columns.has("plot") else []
    return plot + [header for header in columns.unused if columns.contents(header).is_grouping]


def _text(columns: Columns, header: str) -> pd.Series:
    cells = columns.contents(header).cells
    return pd.Series(cells.text[cells.codes], dtype=object)


def _find_status(columns: Columns) -> list[str]:
    """Read a plain "status" as that of the second census. Doubt any other ignored status or count, and list them."""
    lost = has_size(columns, "_before") & ~has_size(columns, "_after")
    plain = [header for header in columns.unused if key(header) in ("status", "fate")]
    if plain and not columns.has("status_after") and is_later_status(columns, plain[0], lost):
        columns.assign("status_after", plain[0])
    options = {} if columns.has("count") else {"count": "--column count={}"}
    uses = {
        "status_after": "--column status_after={} if it is of the second census",
        "status_before": "--column status_before={} if it is of the first census",
    }
    if unnamed := [use for role, use in uses.items() if not columns.has(role)]:
        options["status"] = ", or ".join(unnamed)
    return columns.doubt_ignored(lost=None if columns.has("status_after") else lost, **options)


def _assign_dated(columns: Columns) -> None:
    """Read headers such as dbh2010 and dbh2015 as before and after, where there are just two times."""
    dated = {header: parts for header in columns.unused if (parts := split_time(header))}
    for names in (_SIZES, _GIRTHS, ["status"]):
        own = {time: header for header, (name, time) in dated.items() if key(name) in names and time.unit == "year"}
        roles = [f"{names[0]}_before", f"{names[0]}_after"]
        if len(own) == 2 and not any(map(columns.has, roles)):
            for role, time in zip(roles, sorted(own), strict=True):
                columns.assign(role, own[time])


def read_pairs(columns: Columns, remarks: Remarks, girth: bool) -> Trees:
    """The trees of a table with both sizes on each row."""
    if not any(columns.has(f"{name}_{when}") for name in ("size", "girth") for when in ("before", "after")):
        _assign_dated(columns)
    try:
        columns.require("species", size_role(columns, "_before"), size_role(columns, "_after"))
    except InputError as error:
        if {key(header) for header in columns.unused} & {*_SIZES, *_GIRTHS}:
            raise InputError(f"{error}\nIf this file is one census, give the other census as a second file.") from None
        raise
    (names,) = species.read_species([columns], remarks)
    doubted = _find_status(columns)
    before, after = (read_state(columns, remarks, girth, when) for when in ("_before", "_after"))
    if not tells_dead_from_prior(columns, "_before"):
        before["status"] = before["status"].replace(DEAD, PRIOR)
    count = columns.counts("count") if columns.has("count") else np.ones(len(names))
    interval = columns.numbers("interval", missing=True, positive=True) if columns.has("interval") else None
    remarks.take(columns)
    frame = _paired(names, before, after, count)
    if interval is not None:
        frame["interval"] = interval
    groupings = pd.DataFrame({name: _text(columns, name) for name in _could_be_plots(columns) if name not in doubted})
    return Trees(frame, columns.table.name, columns.table.lines, None, groupings, _named_plot(columns))


def _ids(both: Sequence[Columns], whole_trees: bool) -> tuple[list[str], list[pd.DataFrame]]:
    """The roles to join on, and each census's ids."""
    shared = [role for role in ("tree", "stem") if all(columns.has(role) for columns in both)]
    if not shared or (whole_trees and "tree" not in shared):
        role = "tree" if whole_trees or any(columns.has("tree") for columns in both) else "stem"
        next(columns for columns in both if not columns.has(role)).require(role)
    ids = [
        pd.DataFrame({role: columns.labels(role, missing=True) for role in shared}, dtype=object) for columns in both
    ]
    if all(columns.has("plot") for columns in both):
        plots = [columns.labels("plot", missing=True) for columns in both]
        tags = pd.DataFrame({"tag": ids[0][shared[0]], "plot": plots[0]}).query("tag != ''").drop_duplicates()["tag"]
        if tags.duplicated().mean() > 0.1:  # Each plot numbers its own trees.
            for each, plot in zip(ids, plots, strict=True):
                each[shared[0]] = each[shared[0]].mask(each[shared[0]] != "", plot + "/" + each[shared[0]])
    if whole_trees:
        return ["tree"], ids
    named = [role for role in shared if not both[0].guessed(role)]
    # A tree's main stem may change, so files with a row for each tree are joined on the tree.
    for roles in [named] if named else [[role] for role in shared]:
        if not any((each[roles].duplicated() & (each[roles[-1]] != "")).any() for each in ids):
            return roles, ids
    return named or shared, ids


def _census(
    columns: Columns, stems: pd.DataFrame, roles: list[str], remarks: Remarks, girth: bool, whole_trees: bool
) -> pd.DataFrame:
    """The usable rows of one census, with their state and `row` added to the ids and species in `stems`."""
    state = read_state(columns, remarks, girth)
    if not columns.has("status"):
        columns.doubt_ignored(lost=~has_size(columns), status="--column status={}")
    alive, blank = state["status"].to_numpy() == ALIVE, (stems[roles] == "").all(axis=1).to_numpy()
    used = ~blank & main_stems(state, stems["tree"].to_numpy()) if whole_trees else ~blank
    columns.problem(alive & blank, roles[-1], "a living stem needs an id, to be found in the other census.")
    columns.problem(alive & (stems["species"] == "").to_numpy(), "species", "a living stem needs its species.")
    columns.problem(
        np.flatnonzero(used)[stems.loc[used, roles].duplicated()],
        roles[-1],
        "{value} is also on an earlier line. Keep one row for each stem, name its id with --column stem=NAME, or "
        "follow trees with --whole-trees.",
    )
    remarks.take(columns)
    if blank.any():
        remarks.notes.append(f"{columns.table.name}: {blank.sum():,} rows with no id and no living stem were unused.")
    return pd.concat([stems, state], axis=1).assign(row=np.arange(len(state)))[used]


def _later_species(first: pd.DataFrame, second: pd.DataFrame, remarks: Remarks) -> np.ndarray:
    old, new = first["species"].fillna(""), second["species"].fillna("")
    # R writes NA where one census doesn't name a stem.
    new = new.mask((new == "NA") & (old != ""), old)
    old = old.mask((old == "NA") & (new != ""), new)
    if renamed := int(((old != new) & (old != "") & (new != "")).sum()):
        remarks.notes.append(f"{renamed:,} stems changed species between the censuses; the later name was used.")
    return new.where(new != "", old).to_numpy(object)


def _lasting_groupings(both: Sequence[Columns], first: pd.DataFrame, second: pd.DataFrame) -> pd.DataFrame:
    """The groupings that a stem keeps from one census to the next, as it keeps its plot."""
    was_alive = first["status"] == ALIVE
    survived = was_alive & (second["status"] == ALIVE)
    by_key = [{key(name): name for name in columns.table.headers} for columns in both]
    lasting = {}
    for header in dict.fromkeys([*_could_be_plots(both[0]), *_could_be_plots(both[1])]):
        if all(key(header) in names for names in by_key):
            old = first["row"].map(_text(both[0], by_key[0][key(header)]))
            new = second["row"].map(_text(both[1], by_key[1][key(header)]))
            if header == _named_plot(both[1]) or (old == new)[survived].mean() >= 0.9:
                lasting[header] = old.where(was_alive | new.isna(), new)
    return pd.DataFrame(lasting, first.index)


def read_censuses(
    tables: Sequence[Table], chosen: Mapping[str, str], remarks: Remarks, girth: bool, whole_trees: bool
) -> Trees:
    """The trees of two census files, joined on their ids."""
    both = [Columns(table, CENSUS_ROLES, chosen) for table in tables]
    for columns in both:
        columns.require("species", size_role(columns))
    roles, ids = _ids(both, whole_trees)
    labels = species.read_species(both, remarks, missing=True)
    earlier, later = (
        _census(columns, stems.assign(species=names), roles, remarks, girth, whole_trees)
        for columns, stems, names in zip(both, ids, labels, strict=True)
    )
    every = earlier[roles].merge(later[roles], how="outer")
    first, second = every.merge(earlier, how="left"), every.merge(later, how="left")
    new, lost = first["status"].isna(), second["status"].isna()
    joined_on = " and ".join(both[0].header(role) for role in roles)
    if (new | lost).all():
        raise InputError(
            f"{tables[0].name} and {tables[1].name} have no {joined_on} in common. "
            "Name the id that they share with --column stem=NAME."
        )
    unit = "trees, each as its largest living stem," if whole_trees else "stems"
    remarks.notes.append(f"The censuses were joined on {joined_on}; {(~new & ~lost).sum():,} {unit} are in both files.")
    # A file that lists its dead would have listed these, had they been found dead.
    lists_dead = bool((second["status"] == DEAD).any())
    if absent := int((lost & (first["status"] == ALIVE)).sum()):
        rule = "That file lists its dead, so their fate is unknown" if lists_dead else "They were counted as dead"
        remarks.notes.append(f"{absent:,} living stems have no row in {tables[1].name}. {rule}.")
    first["status"] = first["status"].fillna(PRIOR)
    if not tells_dead_from_prior(both[0]):
        first["status"] = first["status"].replace(DEAD, PRIOR)
    second["status"] = second["status"].fillna(UNKNOWN if lists_dead else DEAD)
    frame = _paired(_later_species(first, second, remarks), first, second, np.ones(len(every)))
    lines = np.where(lost, 0, tables[1].lines[second["row"].fillna(0).to_numpy(int)])
    tree = second["tree"].fillna(first["tree"]).to_numpy(object) if "tree" in first and "stem" in roles else None
    return Trees(frame, tables[1].name, lines, tree, _lasting_groupings(both, first, second), _named_plot(both[1]))
