"""Reproduction: which stages are parents, what was counted of their offspring, and the recruits."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.stage_census.reading.environments import Environments
from pydemog.models.stage_census.reading.fates import Starts
from pydemog.tables.names import quoted


@dataclass(frozen=True)
class Broods:
    """The counted offspring or fruits. Arrays are (environment, stage) unless they say otherwise."""

    present: np.ndarray  # all individuals that could have had some
    parents: np.ndarray  # those whose offspring were counted
    offspring: np.ndarray
    kinds: np.ndarray  # (kind, 2): the parents and offspring in each kind of record with some offspring
    times: np.ndarray  # (environment, kind)

    @property
    def all_offspring(self) -> np.ndarray:
        """With the stage's mean for the parents that weren't counted."""
        mean = self.offspring.sum(axis=0) / np.maximum(self.parents.sum(axis=0), 1)
        return self.offspring + (self.present - self.parents) * mean


@dataclass(frozen=True)
class Routes:
    """How counted offspring, or parents, become new individuals."""

    enters: np.ndarray  # (to, from): where `entry` applies
    entry: np.ndarray  # (mean or sd, stage): what one counted offspring adds
    recruit_stages: np.ndarray  # the stages whose recruits are shared out
    makes_recruits: np.ndarray  # and those that they are put down to


def possible_parents(starts: Starts, environments: Environments, after_breeding: bool) -> pd.DataFrame:
    """The rows whose offspring belong to a step, with that step's `environment`."""
    rows = starts.rows.assign(group=environments.group)
    if after_breeding and starts.paired:
        rows["stage"] = [path[0] if path else "" for path in rows["path"]]
    elif after_breeding:
        rows = rows[~rows["recruit"] & ~rows["new"]].assign(year=lambda each: each["year"] - starts.step)
    rows = rows[~(rows["recruit"] & starts.paired)]
    rows["environment"] = environments.find(rows["group"], rows["year"])
    # People often write down only the numbers above 0, or only those of the flowering plants.
    filled = rows["counted"].notna().groupby(rows["stage"]).transform("mean")
    blank_is_none = (filled < 0.5) | (not (starts.rows["counted"] == 0).any())
    rows["counted"] = rows["counted"].mask(rows["counted"].isna() & blank_is_none, 0)
    return rows[(rows["environment"] >= 0) & (rows["count"] > 0)]


def count_broods(rows: pd.DataFrame, n_environments: int, stages: Sequence[str]) -> Broods:
    """Tally the rows from `possible_parents`."""
    rows = rows.assign(j=pd.Index(stages).get_indexer(rows["stage"])).query("j >= 0")

    def tally(some: pd.DataFrame, column: str) -> np.ndarray:
        sums = np.zeros((n_environments, len(stages)))
        np.add.at(sums, (some["environment"], some["j"]), some[column])
        return sums

    counted = rows[rows["counted"].notna()]
    cells = counted.groupby(["environment", "j"])
    # Recruits that were shared out equally by hand say nothing of how parents differ, so only their totals count.
    shared_out = (counted["counted"] % 1 > 0).any() and (cells["counted"].nunique() == 1).mean() > 0.9
    records = cells[["count", "counted"]].sum().reset_index() if shared_out else counted
    records = records[records["counted"] > 0]
    kinds, kind = np.unique(records[["count", "counted"]].to_numpy(dtype=float).round(4), axis=0, return_inverse=True)
    times = np.zeros((n_environments, len(kinds)))
    np.add.at(times, (records["environment"], kind.ravel()), 1)
    return Broods(tally(rows, "count"), tally(counted, "count"), tally(counted, "counted"), kinds, times)


def count_recruits(starts: Starts, environments: Environments, stages: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """The recruits at the end of each environment's step, by stage; and whether they were searched for."""
    rows = starts.rows[starts.rows["recruit"] & (starts.rows["stage"] != "")]
    where = environments.find(environments.group[rows.index], rows["year"] - starts.step)
    recruits = np.zeros((len(environments.table) + 1, len(stages)))  # the last row takes those without an environment
    np.add.at(recruits, (where, pd.Index(stages).get_indexer(rows["stage"])), rows["count"])
    pairs = environments.table[["site", "year"]].itertuples(index=False, name=None)
    searched = np.array([pair in starts.searched for pair in pairs])
    return recruits[:-1] * searched[:, None], searched


def find_routes(
    births: np.ndarray, entry: np.ndarray, role: str | None, stages: Sequence[str], unseen: np.ndarray
) -> Routes:
    """Sort the `births` that are left to estimate. `entry` is the stated establishment, and `role` what was counted."""
    names, stated = np.array(stages, dtype=object), entry[0] > 0
    nobody = np.zeros(len(stages), dtype=bool)
    if stated.any() and role is None:
        raise InputError(
            "The life cycle's establishment is for each counted seed or fruit, and the table has no such column. "
            "Name it with --column fruits=NAME, or give births per parent under fixed."
        )
    if (unused := stated & ~births.any(axis=1)).any():
        raise InputError(f"The life cycle has an establishment for {quoted(names[unused])}. List a birth into it too.")
    if role == "offspring" and not stated.any() and births.sum(axis=0).max() <= 1:
        return Routes(births, np.array([np.ones(len(stages)), np.zeros(len(stages))]), nobody, nobody)
    shared = births & ~stated[:, None]
    recruit_stages, makes_recruits = shared.any(axis=1), shared.any(axis=0)
    if (recruit_stages & unseen).any():
        raise InputError(
            f"Nobody sees what enters {quoted(names[recruit_stages & unseen])}, so the life cycle must say. Give what "
            "one seed or fruit adds to it under [establishment], or births per parent under [fixed]."
        )
    if (shared != np.outer(recruit_stages, makes_recruits)).any():
        raise InputError(
            "Recruits of unknown parents can't show which stage of parents has which stage of offspring. In the life "
            f"cycle, let each of {quoted(names[makes_recruits])} have births in {quoted(names[recruit_stages])}."
        )
    return Routes(births & stated[:, None], entry, recruit_stages, makes_recruits)


def from_bank(table: pd.DataFrame, added: np.ndarray, moves: np.ndarray, bank: np.ndarray) -> np.ndarray:
    """What the `bank` stages pass on to each stage in each environment, by the stated `moves`.

    `added` is what births add to each stage, as (environment, stage). A site's bank starts at the size that its mean
    addition would keep up.
    """
    passed, staying = np.zeros(added.shape), moves[np.ix_(bank, bank)]
    for rows in table.groupby("group").indices.values():
        size = np.linalg.pinv(np.eye(len(staying)) - staying) @ added[rows][:, bank].mean(axis=0)
        for g in rows:
            passed[g] = moves[:, bank] @ size
            size = staying @ size + added[g, bank]
    return passed
