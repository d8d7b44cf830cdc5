"""Either layout as one list of starts: an individual, or a count of them, in a known stage, and what followed."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from pydemog.census.marked import Histories, read_years, site_labels
from pydemog.census.marked.visits import as_stated
from pydemog.errors import InputError
from pydemog.models.stage_census.reading.stages import refuse_unknown
from pydemog.tables import Columns, sort_labels
from pydemog.tables.names import fill_option, key, quote, quoted
from pydemog.tables.status import means_dead

# What a census can show besides a stage. The brackets keep these apart from any stage's name.
DEAD, ABSENT, UNMEASURED, NO_NEWS = "<dead>", "<absent>", "<alive>", "<no news>"
#: The share of rows, or of offspring, that may be left out with only a note.
NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Starts:
    """What was read.

    `rows` is indexed by the table's row. It has `site`, `year`, `stage` ("" if not measured), `count`, `counted`
    (offspring or fruits), `recruit`, and `path`: what each later census showed, up to the next stage seen or death.
    """

    rows: pd.DataFrame
    step: int  # years between censuses
    searched: set[tuple[str, int]]  # the sites and years from which the next census's recruits were counted
    ledger: Counter[str]  # the table's rows that are not in `rows`, by reason
    paired: bool = False


class Piece(NamedTuple):
    """A part of a path, from one known stage to the next."""

    delay: int  # steps after the start of the path
    stage: str
    outcomes: tuple[str, ...]


def any_return(histories: Histories) -> bool:
    """Whether an individual was absent at a census, and found alive later."""
    return bool((histories.steps()["fate"] == "returned").any())


def follow(histories: Histories, stages: pd.Series, hidden: str | None) -> Starts:
    """The starts of a long or wide sheet. `hidden` is the stage of live absentees, if there is one."""
    records = histories.records
    years, step = histories.visited.columns.to_numpy(), histories.step
    at_visit = histories.was_visited(records["site"], records["year"])
    alive = (records["status"] == "alive").to_numpy()
    stage = stages.reindex(records.index, fill_value="").to_numpy()
    shown = np.select([stage != "", alive, records["status"] == "dead"], [stage, UNMEASURED, DEAD], NO_NEWS)
    person, census = records["individual"].to_numpy(), ((records["year"] - years[0]) // step).to_numpy()
    grid = np.full((person.max() + 1, len(years)), ABSENT, dtype=object)
    grid[person, census] = shown
    visits = dict(zip(histories.visited.index, histories.visited.to_numpy().tolist(), strict=True))

    starts = alive & at_visit
    paths = [
        _path(grid[who, when + 1 :], visits[site][when + 1 :], hidden) if known else ()
        for who, when, site, known in zip(
            person[starts], census[starts], records["site"][starts], stage[starts] != "", strict=True
        )
    ]
    rows = records.assign(stage=stage, count=1.0)[starts]
    rows["path"] = pd.Series(paths, index=rows.index, dtype=object)
    rows["counted"] = rows.get("offspring", rows.get("fruits", np.nan))
    rows["recruit"] = rows["recruit" if records["recruit"].any() else "new"]
    ledger = Counter(histories.ledger)
    ledger["at a census that was not a full visit"] = int((~at_visit).sum())
    for status in ("dead", "missing"):
        ledger[f"used as a fate: {status}"] = int((at_visit & (records["status"] == status)).sum())
    searched = {
        (site, years[t]) for site, was in visits.items() for t in range(len(years) - 1) if was[t] and was[t + 1]
    }
    return Starts(rows, step, searched, ledger)


def _path(later: np.ndarray, visited: Sequence[bool], hidden: str | None) -> tuple[str, ...]:
    """What the later censuses showed of one individual, up to its next stage or its death."""
    path: list[str] = []
    died = lost = False
    for shown, was_visited in zip(later, visited, strict=True):
        died = died or shown == DEAD
        lost = lost or (shown == NO_NEWS and was_visited)
        if not was_visited:
            path.append(NO_NEWS)
        elif died or (shown == ABSENT and hidden is None and not lost):
            path.append(DEAD)
            break
        elif shown in (ABSENT, NO_NEWS):
            path.append(NO_NEWS if hidden is None else ABSENT)
        else:
            path.append(shown)
            if shown != UNMEASURED:
                break
    while path and path[-1] == NO_NEWS:
        path.pop()
    # An absentee that was accounted for later had been alive.
    last_news = max((t for t, shown in enumerate(path) if shown not in (ABSENT, NO_NEWS)), default=0)
    return tuple(hidden if hidden and shown == ABSENT and t < last_news else shown for t, shown in enumerate(path))


def pieces(stage: str, path: tuple[str, ...]) -> list[Piece]:
    """A path, cut at each stage that is known."""
    found, start = [], 0
    for t, shown in enumerate(path):
        if shown not in (ABSENT, UNMEASURED, NO_NEWS) or t == len(path) - 1:
            found.append(Piece(start, stage, path[start : t + 1]))
            stage, start = shown, t + 1
    return found


def read_pairs(columns: Columns, known: Sequence[str]) -> tuple[Starts, str | None]:
    """The starts of a table with a stage and a fate in each row; and the stage that names its offspring column."""
    table = columns.table
    before, after = (pd.Series(columns.labels(role, missing=True, coded=True)) for role in ("from", "to"))
    dead = after.map(means_dead)
    if columns.has("status"):
        dead |= columns.status("status", lost=(dead | (after == "")).to_numpy()) == "dead"
    lost = after.map(key).isin(["missing", "unknown", "lost"]) & ~dead
    new = before.map(key).isin(["", "new"]) & ~before.isin(set(after) - {""})
    long_dead = before.map(means_dead)
    columns.problem(long_dead & ~dead, "from", "{value} is followed by a live fate. Correct one of them.")
    columns.problem((after == "") & ~dead, "to", 'the fate is missing. Write "dead", or "missing" if it is unknown.')
    columns.problem(new & (dead | lost), "from", "this fate needs the stage that it came from.")
    stages = list(known) or sorted(set(before[~new & ~long_dead]))
    refuse_unknown(columns, before[~new & ~long_dead], stages, "from")
    refuse_unknown(columns, after[~dead & ~lost], stages, "to")
    entry = _offspring_column(columns, stages)

    sites = columns.labels("site", missing=True) if columns.has("site") else site_labels(columns)
    nowhere = (sites == "") & columns.has("site")
    if nowhere.mean() > NEGLIGIBLE:
        columns.problem(nowhere, "site", "the cell is empty. Every row needs its own label here.")
    rows = pd.DataFrame({"site": sites, "stage": before.mask(new, after), "recruit": new})
    rows["year"] = read_years(columns) if columns.has("year") else 1
    rows["count"] = columns.counts("count") if columns.has("count") else 1.0
    role = next(filter(columns.has, ("offspring", "fruits")), None)
    rows["counted"] = np.nan if role is None else columns.numbers(role, missing=True, minimum=0)
    columns.problem((rows["counted"] > 0) & (new | (rows["count"] == 0)), role, "{value} have no parents in this row.")
    columns.check()
    rows["year"] = rows["year"].astype(int)
    if columns.has("count"):
        columns.doubt_guess("count", "count", refuse=True)
    elif columns.has("id") and columns.has("year"):
        _refuse_repeats(columns, rows[~new & ~long_dead & ~nowhere].assign(dead=dead, line=pd.Series(table.lines)))
    fate = after.mask(dead, DEAD)
    rows["path"] = [() if none else (shown,) for shown, none in zip(fate, new | lost, strict=True)]
    searched = set(zip(rows["site"], rows["year"], strict=True)) if new.any() else set()
    # A recruit's row has the year in which its step began, and it is found at the step's end.
    step = int(np.gcd.reduce(np.diff(np.unique(rows["year"])))) or 1
    rows.loc[new, "year"] += step
    rows.loc[new, "counted"] = np.nan
    ledger = Counter({"after its death": int(long_dead.sum()), "with no site": int((nowhere & ~long_dead).sum())})
    return Starts(rows[~long_dead & ~nowhere], step, searched, ledger, paired=True), entry


def without_visits(starts: Starts, not_visited: str | Sequence[str]) -> Starts:
    """A table of pairs, without the fates and recruits that it claims for censuses that weren't made."""
    rows = starts.rows
    found_in = rows["year"] + starts.step * ~rows["recruit"]
    visited = as_stated(sort_labels(rows["site"]), np.union1d(rows["year"], found_in), not_visited).stack()
    kept = visited.reindex(pd.MultiIndex.from_arrays([rows["site"], found_in])).to_numpy()
    ledger = starts.ledger + Counter({"at a census that was not a full visit": int((~kept).sum())})
    return replace(starts, rows=rows[kept], ledger=ledger)


def doubt_last_step(starts: Starts, name: str) -> list[str]:
    """The end of a study is easily written down as everyone's death."""
    rows = starts.rows[starts.rows["path"].map(len) > 0]
    last = rows[rows["year"] == rows["year"].max()]
    if last["count"].sum() < 30 or len(last) == len(rows) or set(last["path"]) != {(DEAD,)}:
        return []
    year = last["year"].iloc[0]
    return [
        f"{name}: all {last['count'].sum():,.0f} individuals are dead at the census after {year}, which lowers λ. If "
        f"the study ended there, use --not-visited {year + starts.step}. If they did die, use --not-visited none."
    ]


def _offspring_column(columns: Columns, stages: list[str]) -> str | None:
    """Take a column that is named after a stage for the offspring that enter it, and return that stage."""
    named = {header: stage for header in columns.unused for stage in [*stages, "clones"] if key(header) == key(stage)}
    if not named:
        return None
    header, stage = next(iter(named.items()))
    if len(named) > 1 or stage == "clones" or columns.has("offspring") or columns.has("fruits"):
        raise InputError(
            f"{columns.table.name}: {quoted(named)} may count offspring, and this model takes one such column. "
            f"Add them up with --column offspring=A+B, or use {fill_option('--ignore {}', header)}."
        )
    columns.assign("offspring", header)
    columns.doubt_guess("offspring", "births")
    return stage


def _refuse_repeats(columns: Columns, rows: pd.DataFrame) -> None:
    rows = rows.assign(id=pd.Series(columns.labels("id", missing=True))).query("id != ''").sort_values("year")
    first_line = rows.groupby(["site", "id", "year"])["line"].transform("first")
    columns.problem(
        rows.index[first_line != rows["line"]],
        None,
        lambda row: (
            f"{quote(rows.at[row, 'id'])} has two records for {rows.at[row, 'year']}, here and on line "
            f"{first_line[row]}. Remove one. If tags recur between sites, use --column site=NAME."
        ),
    )
    death = rows[["year", "line"]].where(rows["dead"]).groupby([rows["site"], rows["id"]]).transform("first")
    columns.problem(
        rows.index[rows["year"] > death["year"]],
        None,
        lambda row: (
            f"{quote(rows.at[row, 'id'])} is alive in {rows.at[row, 'year']}, but died on line "
            f"{death.at[row, 'line']:.0f}. Correct that fate, or give this individual its own id."
        ),
    )
    columns.check()
