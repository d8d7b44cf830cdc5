"""A table in any layout, to its starts and its stages in order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.census import marked
from pydemog.census import read as paired
from pydemog.errors import InputError
from pydemog.matrices.life_cycle import PRESETS
from pydemog.models.stage_census.reading import fates
from pydemog.models.stage_census.reading.life_cycle import LifeCycle, choose_life_cycle
from pydemog.models.stage_census.reading.stages import (
    UNSEEN,
    Breaks,
    infer_order,
    is_resting,
    name_stages,
    refuse_unknown,
)
from pydemog.tables import Columns, Source, sort_labels
from pydemog.tables.limits import check_limit
from pydemog.tables.names import fill_option, nearest, quote, quoted
from pydemog.tables.status import fold

MAX_STAGES = 30
ROLES = marked.ROLES | {
    "offspring": [*marked.ROLES["offspring"], "recruits", "fertility"],
    "from": [name for name in paired.ROLES["from"] if name != "stage"],
    "to": paired.ROLES["to"],
    "count": paired.ROLES["count"],
}


@dataclass(frozen=True)
class Choices:
    """The user's options for reading, as `fit` documents them."""

    columns: Mapping[str, str] | None = None
    life_cycle: LifeCycle | str | None = None
    stages: Sequence[str] | None = None
    breaks: Breaks | None = None
    parents: Sequence[str] | None = None
    offspring_stage: str | None = None
    not_visited: str | Sequence[str] | None = None
    after_breeding: bool = False


@dataclass(frozen=True)
class Sheet:
    """A table as it was read, before anything is counted."""

    columns: Columns
    starts: fates.Starts
    stages: list[str]
    cycle: LifeCycle | None
    hidden: str | None  # the stage of individuals that are alive but absent
    entry: str  # the stage that counted offspring enter, unless a life cycle says
    notes: list[str]
    doubts: list[str]

    @property
    def role(self) -> str | None:
        """What is counted of each parent: "offspring", "fruits" or None."""
        return next(filter(self.columns.has, ("offspring", "fruits")), None)


def read_sheet(data: Source, choices: Choices) -> Sheet:
    """Read and check a table of any layout."""
    columns = marked.open_sheet(data, ROLES, choices.columns)
    cycle = choices.life_cycle if isinstance(choices.life_cycle, LifeCycle) else None
    if cycle is not None and (choices.stages or choices.parents or choices.offspring_stage):
        raise InputError(
            "The life cycle names the stages and births. Leave out --stages, --parents, --offspring-stage."
        )
    known = list(cycle.stages if cycle else choices.stages or ())
    if len(set(known)) < len(known):
        raise InputError(f"--stages is {quoted(known)}. Name each stage once.")
    entry, order, hidden = choices.offspring_stage, None, None
    notes: list[str] = []
    doubts: list[str] = []
    if _settle_roles(columns, choices):
        starts, named_entry = fates.read_pairs(columns, known)
        entry = entry or named_entry
        if choices.not_visited is not None:
            starts = fates.without_visits(starts, choices.not_visited)
    else:
        histories = marked.read_histories(columns, not_visited=choices.not_visited)
        living = histories.records[histories.records["status"] == "alive"]
        names, order = name_stages(living, columns, choices.breaks, known)
        stage = pd.Series(names, index=living.index)
        if known:
            refuse_unknown(columns, stage, known, "stage" if columns.has("stage") else None)
            columns.check()
        hidden = _hidden_stage(cycle, known or list(set(names)), fates.any_return(histories))
        starts = fates.follow(histories, stage, hidden)
        notes, doubts = list(histories.notes), list(histories.doubts)

    if choices.not_visited is None:
        doubts += fates.doubt_last_step(starts, columns.table.name)
    found = sort_labels(set(starts.rows["stage"]) - {""})
    check_limit(len(known or found), MAX_STAGES, "stages", where=columns.table.name, fix="For sizes, use --breaks.")
    for name in [*(choices.parents or ()), *([entry] if entry else [])]:
        if name not in (known or found):
            raise InputError(f"There is no stage {quote(name)}. Use {quoted(known or found, 'or')}.")
    stages = known or order
    if not stages:
        stages, sure = _order_from_moves(starts, found, choices.parents, entry)
        (notes if sure else doubts).append(
            f"The stages were put in the order {quoted(stages)}, from the moves that were seen. "
            f"To {'change' if sure else 'confirm or change'} it, use --stages."
        )
    if not known:
        doubts += _doubt_stages(columns, starts, found, named=order is None)
    if isinstance(choices.life_cycle, str):
        cycle = choose_life_cycle(PRESETS[choices.life_cycle]([name for name in stages if name != hidden]))  # type: ignore[assignment]
    stages = list(cycle.stages if cycle else stages)
    stages += [hidden] if hidden and hidden not in stages else []
    return Sheet(columns, starts, stages, cycle, hidden, entry or stages[0], notes, doubts)


def _settle_roles(columns: Columns, choices: Choices) -> bool:
    """Keep the roles of the table's layout, and say whether it has a stage and a fate in each row."""
    if columns.has("offspring") and columns.has("fruits"):
        unused = "offspring" if columns.guessed("offspring") and not columns.guessed("fruits") else "fruits"
        if columns.guessed("offspring") == columns.guessed("fruits"):
            header = columns.header(unused)
            columns.doubt(
                header,
                f"this was left out, since {quote(columns.header('offspring'))} counts the offspring. If these also "
                f"feed a seed bank, use {fill_option('--column fruits={}', header)} and a --life-cycle with the bank's "
                f"rates. If not, use {fill_option('--ignore {}', header)}.",
            )
        columns.release(unused)
    first = next(filter(columns.has, ("from", "stage")), None)
    if first and columns.has("to") and choices.breaks is None:
        before, after = (set(map(fold, columns.contents(columns.header(role)).values)) for role in (first, "to"))
        if first == "from" or before & after or not columns.has("id"):
            columns.assign("from", columns.header(first))
            for role in ("stage", "size", "recruit", "flowering", "dormant", "missing", "dead"):
                columns.release(role)
            if columns.guessed("status"):
                columns.release("status")
            return True
    if columns.has("to") and not columns.has("status") and "fate" in columns.header("to").lower():
        columns.assign("status", columns.header("to"))
    for role in ("from", "to", "count"):
        columns.release(role)
    if choices.breaks is not None:
        if not columns.has("size") and columns.has("stage") and columns.looks_numeric(columns.header("stage")):
            columns.assign("size", columns.header("stage"))
        columns.require("size")
        columns.release("stage")
    elif columns.has("stage"):
        columns.release("size")
    elif not columns.has("size") and not columns.has("status"):
        columns.require("stage")
    return False


def _hidden_stage(cycle: LifeCycle | None, stages: Sequence[str], any_return: bool) -> str | None:
    """The stage of live absentees: an unseen one that others move into, or "dormant", or else a new one."""
    if cycle is not None:
        unseen = np.isin(cycle.stages, list(cycle.unseen))
        entered = unseen & cycle.arcs(births=False, fixed=False)[:, ~unseen].any(axis=1)
        if entered.any():
            return cycle.stages[int(entered.argmax())]
    return next(filter(is_resting, sorted(stages)), UNSEEN) if any_return else None


def _order_from_moves(
    starts: fates.Starts, names: list[str], parents: Sequence[str] | None, first: str | None
) -> tuple[list[str], bool]:
    rows = starts.rows[starts.rows["count"] > 0]
    following = pd.Series([(*path, "")[0] for path in rows["path"]], index=rows.index)
    seen = pd.crosstab(following, rows["stage"]).reindex(index=names, columns=names, fill_value=0).to_numpy() > 0
    fecundity = rows.groupby("stage")["counted"].mean().reindex(names).fillna(0) + np.isin(names, list(parents or ()))
    newcomers = rows[rows["recruit"]].groupby("stage")["count"].sum().reindex(names, fill_value=0).to_numpy()
    return infer_order(names, seen, fecundity.to_numpy(), newcomers, first)


def _doubt_stages(columns: Columns, starts: fates.Starts, stages: list[str], named: bool) -> list[str]:
    """Doubts about a label that may be a slip, or a code for dead."""
    doubts = []
    for stage, rows in starts.rows[starts.rows["stage"] != ""].groupby("stage"):
        name, place = str(stage), columns.table.place(rows.index[0])
        close = nearest([name], [other for other in stages if other != name])
        ends = {path[-1] for path in rows["path"] if path}
        barren = starts.rows["counted"].any() and not rows["counted"].any() and not rows["recruit"].any()
        if named and rows["count"].sum() <= 2 and close and not any(map(str.isdigit, name)):
            doubts.append(
                f"{place}: the stage {quote(name)} is rare, and may be a slip for {quote(close[0])}. "
                "Correct it, or confirm the stages with --stages."
            )
        elif named and barren and not starts.paired and ends <= {fates.DEAD, fates.ABSENT}:
            doubts.append(
                f"{place}: nobody in the stage {quote(name)} has offspring or is seen again. If it means dead, "
                f"use {fill_option('--codes {}=dead', name)}. If not, confirm the stages with --stages."
            )
    return doubts
