"""Read the tables that a fit is compared with: a later census, and a grouping of the user's."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.usher_mixture.data import Classes, Remarks
from pydemog.models.usher_mixture.reading import transitions
from pydemog.models.usher_mixture.reading.species import ROLES, match_species
from pydemog.models.usher_mixture.reading.states import ALIVE, has_size, main_stems, read_state, size_role
from pydemog.models.usher_mixture.reading.trees import CENSUS_ROLES
from pydemog.tables import Columns, Source, read_table, sort_labels
from pydemog.tables.names import listing, quoted

CENSUS_COLUMNS = ("species", "genus", "tree", "size", "girth", "status")  # the roles that a later census shares
_LATER_ROLES = {role: CENSUS_ROLES[role] for role in CENSUS_COLUMNS}
_LATER_ROLES |= {"class": [*transitions.ROLES["class"], "stage"], "count": []}
GroupSource: TypeAlias = Source | pd.Series | Mapping[Any, Any]
_GROUPING_ROLES = {**ROLES, "group": ["guild", "functional group", "pft", "cluster", "type"]}


def read_later(
    source: Source,
    species: list[str],
    classes: Classes,
    chosen: Mapping[str, str] | None,
    options: Mapping[str, Any],
    remarks: Remarks,
) -> np.ndarray:
    """(species, class): the living trees of a later census, from their sizes or classes and the fit's `options`."""
    columns = Columns(read_table(source), _LATER_ROLES, chosen)
    name = columns.table.name
    sized = classes.measured and (columns.has("size") or columns.has("girth") or not columns.has("class"))
    columns.require("species", "class" if not sized else size_role(columns))
    labels = match_species(columns, species, missing=True)
    count = columns.counts("count") if columns.has("count") else np.ones(len(labels))
    left_out = {}
    if sized:
        state = read_state(columns, remarks, options["girth"])
        if not columns.has("status"):
            columns.doubt_ignored(lost=~has_size(columns), status="--column status={}")
        if options.get("whole_trees"):
            count = count * main_stems(state, columns.labels("tree", missing=True))
        size, alive = state["size"].to_numpy(), state["status"].to_numpy() == ALIVE
        left_out = {
            "aren't alive": ~alive,
            "have no size": np.isnan(size),
            "are below --min-size": size < (options["min_size"] or 0),
        }
        place = classes.of(size)
    else:
        place = pd.Index(classes.names).get_indexer(columns.labels("class"))
        columns.problem(place < 0, "class", f"{{value}} is not a class of the fit. Use {listing(classes.names, 'or')}.")
    remarks.take(columns)
    owner = pd.Index(species).get_indexer(labels)
    used = count > 0
    for why, rows in left_out.items():
        if number := count[used & rows].sum():
            remarks.notes.append(f"{name}: {number:,.0f} trees that {why} were left out.")
        used &= ~rows
    if (new := used & (owner < 0)).any():
        remarks.warnings.append(
            f"{name}: the trees of these species ({count[new].sum():,.0f} in all) were left out, as they have no "
            f"group: {listing([label or '(empty)' for label in sort_labels(labels[new])])}. Check the spelling."
        )
    used &= owner >= 0
    if not used.any():
        raise InputError(f"{name} has no living tree of the fit's species. Check its species and sizes.")
    numbers = np.zeros((len(species), len(classes)), dtype=np.int64)
    np.add.at(numbers, (owner[used], place[used]), count[used].astype(np.int64))
    return numbers


def read_grouping(source: GroupSource, species: list[str], remarks: Remarks) -> pd.Series:
    """The user's group for each of these species."""
    if isinstance(source, pd.Series | Mapping):
        source = pd.Series(source).rename_axis("species").rename("group").reset_index()
    elif isinstance(source, pd.DataFrame) and source.index.name == "species":
        source = source.reset_index()
    columns = Columns(read_table(source), _GROUPING_ROLES)
    for role in ("species", "group"):
        if not columns.has(role):
            raise InputError(
                f'{columns.table.name} has no column "{role}". A grouping has the columns species and group.'
            )
    given = pd.Series(columns.labels("group", missing=True), index=match_species(columns, species))
    columns.problem(given.index.duplicated(), "species", "{value} is also on an earlier line. Give each species once.")
    remarks.take(columns)
    given = given[given != ""]
    if absent := [name for name in species if name not in given.index]:
        raise InputError(
            f"{columns.table.name} gives no group to {quoted(absent)}. Likelihoods compare only over the same "
            "species: add these, or leave them out of the fit."
        )
    if extra := len(given) - len(species):
        remarks.notes.append(
            f"{extra:,} species of {columns.table.name} are rare or absent, and aren't in the comparison."
        )
    return given[species]
