"""A table of marked individuals' fates, checked and tallied."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.census import doubts
from pydemog.census.checks import Records
from pydemog.census.life_cycle import steps_between, unfed_stages
from pydemog.errors import InputError
from pydemog.tables import Columns, Source, Table, read_table, sort_labels
from pydemog.tables.limits import MAX_CELLS, MAX_STAGES, check_limit
from pydemog.tables.names import fill_option, key, look_alikes, quote, quoted
from pydemog.tables.status import fold, means_dead

ROLES = {
    "from": ["from_stage", "stage_before", "stage", "before"],
    "to": ["to_stage", "stage_after", "fate", "next_stage", "stage_next", "after"],
    "count": ["counts", "n", "number", "individuals", "freq", "frequency"],
    "offspring": ["births", "recruits"],
    "clones": [],
}
_NEW = {"", "new"}
_ENTERING = "offspring:"  # before a stage's name, the role of the offspring that enter it
_AXES = ("to", "from", "stage", "draw", "chain")


@dataclass(frozen=True)
class Census:
    """A census as it was read."""

    counts: dict[str, Any]  # the arguments of `from_counts`
    records: Records
    ordered: bool  # whether the order of the stages was given or follows their numbers, and so wasn't inferred
    notes: list[str]
    doubts: list[str]


class _Fates(NamedTuple):
    """For each row: its stages as typed, and whether it is a recruit or a death."""

    before: np.ndarray
    after: np.ndarray
    new: np.ndarray
    dead: np.ndarray


class _Births(NamedTuple):
    """A column of reproduction."""

    kind: str  # "offspring" or "clones"
    stage: str | None  # the stage that they enter, if the column says
    amounts: np.ndarray


def read_census(
    data: Source,
    *,
    columns: Mapping[str, str] | None = None,
    by: str | None = None,
    stages: Sequence[str] | None = None,
    offspring_stage: str | None = None,
    parents: Sequence[str] | None = None,
) -> Census:
    """Check and tally a table of fates. The arguments are those of `from_census`."""
    table = read_table(data)
    chosen = {**(columns or {}), **({"group": by} if by else {})}
    # These roles are never guessed from a header.
    on_request = [role for role in chosen if role in ("group", "status") or role.startswith(_ENTERING)]
    roles = {**ROLES, **{role: [] for role in on_request}}
    table = _without_the_long_dead(Columns(table, roles, chosen))
    reader = Columns(table, roles, chosen)
    fates = _fates(reader)
    new, dead = fates.new, fates.dead
    names = sort_labels(fates.before[~new])
    check_limit(len(names), MAX_STAGES, "stages", where=table.name, fix="Group sizes into classes first.")
    count = reader.counts("count") if reader.has("count") else np.ones(len(table))
    group = reader.labels("group") if by else np.full(len(table), "", dtype=object)
    births = _births(reader, names, fates, count, on_request)
    reader.check()
    _check_reproduction(table.name, bool(births), bool(new.any()), parents)
    if by and reader.header("group") in _AXES:
        raise InputError(f"--by {by}: that name is taken by an axis of the results. Rename the column.")
    groups = sort_labels(group)
    check_limit(len(groups) * len(names) ** 2, MAX_CELLS, "transitions", where=table.name, fix="Use fewer groups.")

    origin = pd.Index(names).get_indexer(fates.before)
    fate = np.where(dead, -1, pd.Index(names).get_indexer(fates.after))
    records = Records(
        group=pd.Index(groups).get_indexer(group),
        origin=origin,
        fate=fate,
        count=count,
        offspring=sum((column.amounts for column in births), start=np.zeros(len(table))),
        is_parent=np.isin(fates.before, [] if parents is None else np.ravel(parents).astype(str)),
        pooled=doubts.pooled_columns(reader),
    )
    doubts.doubt_columns(reader, records, names)

    def tally(amounts: np.ndarray, rows: np.ndarray, *places: np.ndarray) -> xr.DataArray:
        """The sums of `amounts` over some rows, by group and by one stage or two."""
        sums = np.zeros((len(groups), *[len(names)] * len(places)))
        np.add.at(sums, (records.group[rows], *(place[rows] for place in places)), amounts[rows])
        axes = [(dim, names) for dim in (("to", "from") if len(places) == 2 else ("stage",))]
        return xr.DataArray(sums, [(reader.header("group"), groups), *axes]) if by else xr.DataArray(sums[0], axes)

    counts = {"moves": tally(count, ~new & ~dead, fate, origin), "deaths": tally(count, dead, origin)}
    seen = np.any(counts["moves"].values.reshape(-1, len(names), len(names)), axis=0)
    notes = [f"{count[~new].sum():,.0f} fates were counted, {count[dead].sum():,.0f} of them deaths."]
    if by or records.pooled:
        notes.append("For years or sites that inform each other, use pydemog fit stage-census on the same table.")
    newborn = np.zeros(len(names), dtype=bool)
    for kind, stage, amounts in births:
        if stage is None:
            stage = _entry_stage(names, seen, offspring_stage, stages)
        notes.append(f"The {kind} ({amounts.sum():,.10g} in all) enter {quote(stage)}.")
        newborn[names.index(stage)] = True
        counts[kind] = tally(amounts, ~new, np.full(len(table), names.index(stage)), origin) + counts.get(kind, 0)
    if new.any():
        counts["recruits"] = tally(count, new, fate)
        newborn[fate[new]] = True
        notes.append(f"{count[new].sum():,.0f} recruits were put down to all individuals of their parent stages alike.")

    numbered = all(any(map(str.isdigit, name)) for name in names)
    if stages is not None:
        order = _given_order(names, stages)
    else:
        order = names if numbered else _inferred_order(names, seen, newborn)
    counts = {
        name: array.sel({dim: order for dim in array.dims if dim in ("to", "from", "stage")})
        for name, array in counts.items()
    }
    ordered = stages is not None or numbered
    return Census({**counts, "parents": parents}, records, ordered, [*reader.notes, *notes], reader.warnings)


def _without_the_long_dead(reader: Columns) -> Table:
    """The table without the rows that, by the user's codes, are dead at both censuses."""
    reader.require("from", "to")
    codes = [code for code, meaning in reader.table._codes.items() if means_dead(meaning)]
    still_dead = np.ones(len(reader.table), dtype=bool)
    for role in ("from", "to"):
        cells = reader.contents(reader.header(role)).cells
        still_dead &= np.array([fold(text) in codes for text in cells.text], dtype=bool)[cells.codes]
    if not still_dead.any() or still_dead.all():
        return reader.table
    table = reader.table.take(~still_dead)
    table.notes.append(f"{table.name}: {still_dead.sum():,} rows that were dead at both censuses were left out.")
    return table


def _fates(reader: Columns) -> _Fates:
    before, after = (reader.labels(role, missing=True, coded=True) for role in ("from", "to"))
    stage_names = {*after, *reader.unused} - {""}
    new = np.isin(before, [label for label in set(before) - stage_names if key(label) in _NEW])
    gone, dead = (np.isin(labels, list(filter(means_dead, set(labels)))) for labels in (before, after))
    if reader.has("status"):
        dead |= reader.status("status", lost=dead | (after == "")) == "dead"
    reader.problem(gone, "from", "{value} is not a stage to start in. Remove the row.")
    reader.problem(
        (after == "") & ~dead,
        "to",
        'the fate is missing. Write "dead", or remove the row if it is unknown. If another column says who died, '
        "use --column status=NAME.",
    )
    reader.problem(new & dead, "from", "a death needs the stage that it came from.")
    reader.problem(
        ~dead & ~pd.Series(after).isin(set(before[~new])).to_numpy(),
        "to",
        lambda row: (
            "no individual started in {value}, so its rates are unknown. Correct it, or merge stages. "
            f"If it means dead, use {fill_option('--codes {}=dead', after[row])}."
        ),
    )
    return _Fates(before, after, new, dead)


def _births(reader: Columns, names: list[str], fates: _Fates, count: np.ndarray, asked: list[str]) -> list[_Births]:
    """The columns of reproduction: `offspring`, `clones`, and those named after the stage that offspring enter."""
    entering = {role: role.removeprefix(_ENTERING) for role in asked if role.startswith(_ENTERING)}
    for role, stage in entering.items():
        if stage not in names:
            raise InputError(f"--column {role}: there is no stage {quote(stage)}. Use {quoted(names, 'or')}.")
    for header in reader.unused:
        alike = [name for name in names if name == header] or [name for name in names if key(name) == key(header)]
        if len(alike) != 1 or reader.has(_ENTERING + alike[0]):
            continue
        if not doubts.restates_stage(reader.contents(header), fates.before == alike[0], fates.after == alike[0]):
            entering[_ENTERING + alike[0]] = alike[0]
            reader.assign(_ENTERING + alike[0], header)

    roles = [*filter(reader.has, ("offspring", "clones")), *entering]
    births = []
    for role in roles:
        amounts = reader.numbers(role, missing=True, minimum=0)
        reader.problem(np.isnan(amounts) & ~fates.new, role, "the number is missing. Use 0 for none.")
        orphans = (amounts > 0) & (fates.new | (count == 0))
        reader.problem(orphans, role, "{value} offspring have no parents in this row.")
        amounts[fates.new] = 0
        births.append(_Births("clones" if role == "clones" else "offspring", entering.get(role), amounts))
    for role, stage in entering.items():
        # One young or none is ordinary for a column "calf". It isn't for a stage that others grow into.
        grown_into = ((fates.after == stage) & (fates.before != stage) & ~fates.new).any()
        if grown_into or reader.has("offspring"):
            reader.doubt_guess(role, "births", option=f"--column {_ENTERING}{{}}={{}}")
    return births


def _check_reproduction(name: str, has_births: bool, has_recruits: bool, parents: Sequence[str] | None) -> None:
    if not has_births and not has_recruits:
        raise InputError(
            f'{name} has no reproduction. Add a column "offspring" or name it with --column offspring=NAME, '
            'or add rows from "new" for the recruits.'
        )
    if has_recruits and parents is None:
        raise InputError(
            f"{name} has recruits whose parents aren't known. Name the stages that made them with --parents."
        )
    if parents is not None and not has_recruits:
        raise InputError(f'--parents is for recruits, and {name} has no rows from "new". Leave it out.')


def _entry_stage(names: list[str], seen: np.ndarray, given: str | None, order: Sequence[str] | None) -> str:
    """The stage that offspring enter: the user's choice, or else one that no other stage leads to."""
    if given is None:
        unfed = [names[stage] for stage in unfed_stages(seen)]
        if len(unfed) == 1:
            return unfed[0]
        if order is not None and (first := _given_order(names, order)[0]) in unfed:
            return first
    elif str(given) in names:
        return str(given)
    if alike := look_alikes(names):
        raise InputError(f"The stages {quoted(alike[0])} differ only in case or spacing. Spell them alike.")
    raise InputError(f"Say which stage offspring enter with --offspring-stage: {quoted(names, 'or')}.")


def _given_order(names: list[str], given: Sequence[str]) -> list[str]:
    if sorted(map(str, given)) != sorted(names):
        raise InputError(f"--stages must name each stage in the table once: {quoted(names)}.")
    return list(map(str, given))


def _inferred_order(names: list[str], seen: np.ndarray, newborn: np.ndarray) -> list[str]:
    """The stages by the moves that a newborn needs to reach them. Those that it can't reach follow, earliest first."""
    steps = steps_between(seen)
    age = steps[:, newborn].min(axis=1)
    stages_before = np.where(np.isinf(age), np.isfinite(steps).sum(axis=1), 0)
    return [names[index] for index in np.lexsort([stages_before, age])]
