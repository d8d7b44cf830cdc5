"""The moves that are allowed, and the fates as counts by environment. Square arrays are (to, from)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from pydemog.models.stage_census.reading.environments import Environments
from pydemog.models.stage_census.reading.fates import ABSENT, DEAD, NO_NEWS, UNMEASURED, Starts, pieces


@dataclass(frozen=True)
class Gaps:
    """The steps after which a stage wasn't known, laid out as the Stan program describes them."""

    environment: np.ndarray
    stages: np.ndarray
    death: np.ndarray
    following: np.ndarray  # -1 for none
    count: np.ndarray


def list_pieces(starts: Starts, environments: Environments) -> pd.DataFrame:
    """The distinct pieces of all paths: `group`, `year`, `stage`, `outcomes`, `count` and an example's `row`."""
    rows = starts.rows.assign(group=environments.group, row=starts.rows.index)
    alike = rows.groupby(["group", "year", "stage", "path"], sort=False).agg(n=("count", "sum"), row=("row", "first"))
    found = [
        (group, year + piece.delay * starts.step, piece.stage, piece.outcomes, count, row)
        for (group, year, stage, path), count, row in alike.itertuples()
        for piece in pieces(stage, path)
        if count > 0
    ]
    return pd.DataFrame(found, columns=["group", "year", "stage", "outcomes", "count", "row"])


def is_plain(outcomes: tuple[str, ...]) -> bool:
    """Whether a piece is one step to a stage or to death."""
    return len(outcomes) == 1 and outcomes[0] not in (ABSENT, UNMEASURED)


def count_fates(found: pd.DataFrame, environments: Environments, stages: Sequence[str]) -> np.ndarray:
    """The plain fates, as (environment, to, from), with death as a last "to"."""
    plain = found[found["outcomes"].map(is_plain).astype(bool)]
    counts = np.zeros((len(environments.table), len(stages) + 1, len(stages)))
    to = pd.Index([*stages, DEAD]).get_indexer([outcomes[0] for outcomes in plain["outcomes"]])
    where = environments.find(plain["group"], plain["year"])
    np.add.at(counts, (where, to, pd.Index(stages).get_indexer(plain["stage"])), plain["count"])
    return counts


def stay_or_advance(resting: np.ndarray, only_newborn: np.ndarray) -> np.ndarray:
    """The moves that stay open although nobody made them: staying, and the step to the next stage."""
    moves = np.diag(~only_newborn)
    growing = np.flatnonzero(~resting)
    moves[growing[1:], growing[:-1]] = ~only_newborn[growing[1:]]
    return moves


def lay_out_gaps(
    found: pd.DataFrame,
    environments: Environments,
    step: int,
    stages: Sequence[str],
    hidden: str | None,
    unseen: np.ndarray,
    possible: np.ndarray,
) -> tuple[Gaps, pd.DataFrame]:
    """The gaps, and those pieces that the `possible` moves can't explain. `unseen` marks stages never recorded."""
    names = np.array(stages, dtype=object)
    position = {pair: g for g, pair in enumerate(environments.table[["group", "year"]].itertuples(index=False))}

    def may_be_in(shown: str) -> np.ndarray:
        return {NO_NEWS: names != "", UNMEASURED: ~unseen, ABSENT: names == hidden}.get(shown, names == shown)

    def death(outcomes: tuple[str, ...]) -> int:
        news = [shown for shown in outcomes if shown != NO_NEWS]
        return 1 if news == [DEAD] else 2 if set(news) == {ABSENT} else 0

    @cache
    def explains(outcomes: tuple[str, ...]) -> np.ndarray:
        later = explains(outcomes[1:]) if outcomes[1:] else True
        return (may_be_in(outcomes[0]) & later) @ possible | (death(outcomes) > 0)

    gaps = found[~found["outcomes"].map(is_plain).astype(bool)]
    fits = np.array([explains(gap.outcomes)[stages.index(gap.stage)] for gap in gaps.itertuples()], dtype=bool)
    kept = list(gaps[fits][["group", "year", "stage", "outcomes", "count"]].itertuples(index=False, name=None))
    steps = {(group, year + t * step, rest[t:]) for group, year, _, rest, _ in kept for t in range(len(rest))}
    row_of = {each: h for h, each in enumerate(sorted(steps, key=lambda each: (len(each[2]), each)))}
    count = np.zeros((len(row_of), len(stages)))
    for group, year, stage, outcomes, number in kept:
        count[row_of[group, year, outcomes], stages.index(stage)] += number
    laid_out = Gaps(
        environment=np.array([position[group, year] for group, year, _ in row_of], dtype=int),
        stages=np.array([may_be_in(rest[0]) for *_, rest in row_of], dtype=float).reshape(count.shape),
        death=np.array([death(rest) for *_, rest in row_of], dtype=int),
        following=np.array([row_of.get((group, year + step, rest[1:]), -1) for group, year, rest in row_of], dtype=int),
        count=count,
    )
    return laid_out, gaps[~fits]


def count_sightings(
    starts: Starts, environments: Environments, stages: Sequence[str], hidden: str | None
) -> np.ndarray:
    """What the very next census saw of those that were seen, as (environment, to, from). The last "to" is nothing."""
    rows = starts.rows.assign(group=environments.group, shown=[(*path, NO_NEWS)[0] for path in starts.rows["path"]])
    rows = rows[~rows["shown"].isin([NO_NEWS, UNMEASURED])]
    shown = rows["shown"].mask(rows["shown"].isin([ABSENT, hidden]), DEAD)
    return count_fates(rows.assign(outcomes=[(each,) for each in shown]), environments, stages)
