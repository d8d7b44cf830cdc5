"""A table of marked individuals' fates, tallied for the posterior of their matrix."""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError, warn
from pydemog.matrices._arguments import Seed
from pydemog.matrices._counts import from_counts
from pydemog.matrices._input import CELL
from pydemog.matrices._matrix import ProjectionMatrix
from pydemog.matrices.core.graph import distances
from pydemog.matrices.core.stack import Array
from pydemog.tables import Columns, Source, read_table, sort_labels
from pydemog.tables.limits import MAX_CELLS, MAX_STAGES, check_limit
from pydemog.tables.names import is_annotation, key, quote, quoted

logger = logging.getLogger(__name__)

ROLES = {
    "from": ["from_stage", "stage_before", "stage", "before"],
    "to": ["to_stage", "stage_after", "fate", "next_stage", "stage_next", "after"],
    "count": ["counts", "n", "number", "individuals", "freq", "frequency"],
    "offspring": ["births", "recruits"],
    "clones": [],
}
_DEAD = {"dead", "died", "death"}
_NEW = {"", "new"}


def from_census(
    data: Source,
    *,
    columns: Mapping[str, str] | None = None,
    by: str | None = None,
    stages: Sequence[str] | None = None,
    offspring_stage: str | None = None,
    parents: Sequence[str] | None = None,
    possible: Any = None,
    prior_weight: float = 1.0,
    draws: int = 4000,
    seed: Seed = None,
) -> ProjectionMatrix:
    """The posterior of `from_counts`, for a table with a row for each individual or each kind of transition.

    Parameters
    ----------
    data
        A file or DataFrame with the columns `from` (or `stage`), `to` (or `fate`: a stage, or "dead"), and
        optionally `count`. Reproduction is the total for the row's individuals, under `offspring`, `clones`,
        or a column named after the stage that the offspring enter. Recruits whose parents aren't known are
        rows whose `from` is "new" or empty.
    columns
        The header for any of those roles, as in ``{"from": "class 2023"}``.
    by
        A column, such as "year", whose values each get their own posterior, along an axis of that name.
    stages
        The order of the stages. By default they follow the life cycle.
    offspring_stage
        The stage that `offspring` and `clones` enter. By default, the only one that no other stage leads to.
    parents
        The stages that made the recruits.
    possible, prior_weight, draws, seed
        As for `from_counts`.
    """
    census = read_census(data, columns=columns, by=by, stages=stages, offspring_stage=offspring_stage, parents=parents)
    for note in census.notes:
        logger.info(note)
    if possible is not None and not isinstance(possible, pd.DataFrame | xr.DataArray) and stages is None:
        raise InputError("possible has no labels. Give it as a DataFrame, or give the order of the stages.")
    return from_counts(**census.counts, possible=possible, prior_weight=prior_weight, draws=draws, seed=seed)


@dataclass(frozen=True)
class Census:
    """The arguments of `from_counts`, and notes on how the table was read."""

    counts: dict[str, Any]
    notes: list[str]


def read_census(
    data: Source,
    *,
    columns: Mapping[str, str] | None = None,
    by: str | None = None,
    stages: Sequence[str] | None = None,
    offspring_stage: str | None = None,
    parents: Sequence[str] | None = None,
) -> Census:
    """Check and tally a table of fates."""
    table = read_table(data)
    chosen = {**(columns or {}), **({"group": by} if by else {})}
    reader = Columns(table, {**ROLES, **({"group": []} if by else {})}, chosen)
    reader.require("from", "to")
    before, after, new, dead = _fates(reader)
    names = sort_labels(before[~new])
    check_limit(len(names), MAX_STAGES, "stages", where=table.name, fix="Group sizes into classes first.")
    count = reader.counts("count") if reader.has("count") else np.ones(len(table))
    group = reader.labels("group") if by else np.full(len(table), "", dtype=object)
    births = _births(reader, names, new, count)
    reader.check()
    if not births and not new.any():
        raise InputError(
            f'{table.name} has no reproduction. Add a column "offspring", or rows from "new" for the recruits.'
        )
    if new.any() != (parents is not None):
        raise InputError(
            f"{table.name} has recruits whose parents aren't known. Name the stages that made them with --parents."
            if new.any()
            else f'--parents is for recruits, and {table.name} has no rows from "new". Leave it out.'
        )

    groups = sort_labels(group)
    check_limit(len(groups) * len(names) ** 2, MAX_CELLS, "transitions", where=table.name, fix="Use fewer groups.")
    layer, origin = pd.Index(groups).get_indexer(group), pd.Index(names).get_indexer(before)
    fate = pd.Index(names).get_indexer(after)

    def tally(amounts: Array, rows: Array, *places: Array) -> xr.DataArray:
        sums = np.zeros((len(groups), *[len(names)] * len(places)))
        np.add.at(sums, (layer[rows], *(place[rows] for place in places)), amounts[rows])
        dims = CELL if len(places) == 2 else ("stage",)
        if not by:
            return xr.DataArray(sums[0], [(dim, names) for dim in dims])
        return xr.DataArray(sums, [(reader.header("group"), groups), *((dim, names) for dim in dims)])

    if by and reader.header("group") in (*CELL, "stage", "draw", "chain"):
        raise InputError(f"--by {by}: that name is taken by an axis of the results. Rename the column.")
    counts = {"moves": tally(count, ~new & ~dead, fate, origin), "deaths": tally(count, dead, origin)}
    arcs = np.any(counts["moves"].values.reshape(-1, len(names), len(names)), axis=0)
    notes = [f"{count[~new].sum():,.0f} fates were counted, {count[dead].sum():,.0f} of them deaths."]
    entered = np.zeros(len(names), dtype=bool)
    for (kind, stage), amounts in births.items():
        if stage is None:
            stage = _entry_stage(names, arcs, offspring_stage)
            notes.append(f"The {kind} ({amounts.sum():,.10g} in all) enter {quote(stage)}.")
        entered[names.index(stage)] = True
        counts[kind] = tally(amounts, ~new, np.full(len(table), names.index(stage)), origin) + counts.get(kind, 0)
    if new.any():
        counts["recruits"] = tally(count, new, fate)
        entered[fate[new]] = True
        notes.append(f"{count[new].sum():,.0f} recruits were put down to all individuals of their parent stages alike.")
    notes.append("Moves and births that were never seen are fixed at 0.")
    if not arcs.any(axis=0).all():
        notes.append(f"No survivor was seen from {quoted(np.array(names, object)[~arcs.any(axis=0)])}.")
    order = _order(names, arcs, entered, stages)
    ordered = {
        name: array.sel({dim: order for dim in array.dims if dim in (*CELL, "stage")}) for name, array in counts.items()
    }
    for message in [*reader.warnings, *_doubts(reader)]:
        warn(message)
    return Census({**ordered, "parents": parents}, [*reader.notes, *notes])


def _fates(reader: Columns) -> tuple[Array, Array, Array, Array]:
    """Each row's stage and fate, and whether it is a recruit or a death."""
    before, after = reader.labels("from", missing=True), reader.labels("to", missing=True)
    kept = {*after, *reader.unused} - {""}
    new = pd.Series(before).isin([label for label in set(before) - kept if key(label) in _NEW]).to_numpy()
    dead = pd.Series(after).isin([label for label in set(after) if key(label) in _DEAD]).to_numpy()
    gone = pd.Series(before).isin([label for label in set(before) if key(label) in _DEAD]).to_numpy()
    reader.problem(gone, "from", "{value} is not a stage to start in. Remove the row.")
    reader.problem(after == "", "to", 'the fate is missing. Write "dead", or remove the row if it is unknown.')
    reader.problem(new & dead, "from", "a death needs the stage that it came from.")
    reader.problem(
        ~dead & ~pd.Series(after).isin(set(before[~new])).to_numpy(),
        "to",
        'no individual started in {value}, so its rates are unknown. Correct it, write "dead", or merge stages.',
    )
    return before, after, new, dead


def _births(reader: Columns, names: list[str], new: Array, count: Array) -> dict[tuple[str, str | None], Array]:
    """Each column of reproduction, by its kind and, if its header says, the stage that it enters."""
    roles: dict[tuple[str, str | None], str] = {
        (role, None): role for role in ("offspring", "clones") if reader.has(role)
    }
    for header in reader.unused:
        alike = [name for name in names if name == header] or [name for name in names if key(name) == key(header)]
        if len(alike) == 1:
            roles["offspring", alike[0]] = f"offspring entering {alike[0]}"
            reader.assign(roles["offspring", alike[0]], header)
    births = {}
    for kind, role in roles.items():
        births[kind] = amounts = reader.numbers(role, missing=True, minimum=0)
        reader.problem(np.isnan(amounts) & ~new, role, "the number is missing. Use 0 for none.")
        reader.problem((amounts > 0) & (new | (count == 0)), role, "{value} offspring have no parents in this row.")
        amounts[new] = 0
    return births


def _doubts(reader: Columns) -> list[str]:
    """A warning if a column that was passed over may hold the counts."""
    numeric = [header for header in reader.unused if reader.looks_numeric(header) and not is_annotation(header)]
    roles = [reader.header(role) for role in ("from", "to", "group") if reader.has(role)]
    if reader.has("count") or not numeric or reader.table.to_frame().duplicated(roles).any():
        return []
    return [f"Each row was taken as one individual. If {quoted(numeric, 'or')} holds counts, use --column count=NAME."]


def _entry_stage(names: list[str], arcs: Array, given: str | None) -> str:
    if given is None:
        unfed = np.flatnonzero(~(arcs & ~np.eye(len(names), dtype=bool)).any(axis=1))
        if len(unfed) == 1:
            return names[unfed[0]]
    elif str(given) in names:
        return str(given)
    raise InputError(f"Say which stage offspring enter with --offspring-stage: {quoted(names, 'or')}.")


def _order(names: list[str], arcs: Array, entered: Array, given: Sequence[str] | None) -> list[str]:
    """The user's order; else numbered stages by number, and others by the steps that a newborn needs."""
    if given is not None:
        if sorted(map(str, given)) != sorted(names):
            raise InputError(f"--stages must name each stage in the table once: {quoted(names)}.")
        return list(map(str, given))
    if all(any(map(str.isdigit, name)) for name in names):
        return names
    steps = distances(arcs, entered)
    return [names[index] for index in np.argsort(np.where(steps < 0, len(names), steps), kind="stable")]
