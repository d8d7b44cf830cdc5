"""The validated input: a forest's size classes, and the counts that the likelihood depends on."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.special import gammaln

from pydemog.tables import Columns
from pydemog.trust.checks import Check

LIFE_CYCLES = ("usher", "leslie", "lefkovitch")


@dataclass(frozen=True)
class Classes:
    """Ordered classes. Where they aren't `measured`, class i spans i − 1 to i."""

    names: list[str]
    edges: list[float]  # the last is notional: the top class is open
    measured: bool

    @classmethod
    def from_breaks(cls, breaks: np.ndarray, lowest: float | None, sizes: np.ndarray | None = None) -> Self:
        """Classes that start at `lowest`. An outer class that no size describes is as wide as its neighbour."""
        widths = np.diff(breaks) if len(breaks) > 1 else breaks
        lowest = max(0.0, breaks[0] - widths[0]) if lowest is None or lowest >= breaks[0] else lowest
        excess = np.empty(0) if sizes is None else sizes[sizes > breaks[-1]] - breaks[-1]
        # Spread evenly over this width, the top class's trees keep their mean size.
        top = breaks[-1] + (2 * math.fsum(excess) / len(excess) if len(excess) else widths[-1])
        inner = [f"{low:.10g}-{high:.10g}" for low, high in pairwise(breaks)]
        names = [f"<{breaks[0]:.10g}", *inner, f"{breaks[-1]:.10g}+"]
        return cls(names, np.array([lowest, *breaks, top]).tolist(), measured=True)

    @classmethod
    def from_names(cls, names: Sequence[str]) -> Self:
        """Classes with no sizes."""
        return cls(list(names), np.arange(len(names) + 1.0).tolist(), measured=False)

    def __len__(self) -> int:
        return len(self.names)

    def of(self, sizes: np.ndarray) -> np.ndarray:
        """The class of each size. A size on a limit belongs to the class above."""
        return np.searchsorted(self.edges[1:-1], sizes, side="right")

    def quantile(self, shares: np.ndarray, level: float) -> np.ndarray:
        """The size below which this share of the trees lie, if they are spread evenly within each class."""
        below = shares.cumsum(axis=-1) - shares
        with np.errstate(over="ignore"):
            filled = np.clip((level - below) / np.maximum(shares, 1e-300), 0, 1)
        return self.edges[0] + filled @ np.diff(self.edges)


@dataclass
class Remarks:
    """Gathered as the input is read, and sorted by the question that each answers."""

    notes: list[str] = field(default_factory=list)  # can't change the answer
    doubts: list[str] = field(default_factory=list)  # the file may have been misread
    checks: list[Check] = field(default_factory=list)  # the model's assumptions about an inventory
    warnings: list[str] = field(default_factory=list)  # other cautions

    def take(self, columns: Columns) -> None:
        """Raise the columns' problems, or keep their remarks."""
        columns.check()
        self.notes += columns.notes
        self.doubts += columns.warnings


@dataclass(frozen=True)
class TreeYears:
    """An inventory's events year by year, for yearly rates."""

    yearly_moves: np.ndarray  # (species, from, to) as in `Forest`, with a tree counted once for each year
    standing: np.ndarray  # (species, class): the trees at the start of a typical interval
    exposure: np.ndarray  # (species,): the tree-years that gave the recruits
    latest: np.ndarray  # (species, class): the trees at each plot's last census
    by_interval: np.ndarray  # ([moves, deaths, recruits], interval, [seen, expected at steady rates])

    @classmethod
    def saved_in(cls, species: Mapping[Any, Any]) -> Self | None:
        """From a fit's data on species; None if its rates are per interval."""
        return cls(*(np.asarray(species[each.name]) for each in fields(cls))) if "yearly_moves" in species else None


@dataclass(frozen=True)
class Forest:
    """The validated input."""

    name: str
    frame: pd.DataFrame  # the rows as they were read, sorted so that their order doesn't matter
    species: list[str]
    classes: Classes
    moves: np.ndarray  # (species, from, to) as observed; the last `from` is recruitment, and the last `to` is death
    ledger: pd.DataFrame  # case, rule and trees: every tree is in one row
    interval: float | None  # the median, in years
    remarks: Remarks
    years: TreeYears | None = None  # where the rates are yearly


def destinations(life_cycle: str, classes: int) -> np.ndarray:
    """The class that a survivor is counted in, by the class that it left and the one that it was found in."""
    start, end = np.indices((classes, classes))
    if life_cycle == "lefkovitch":
        return end
    above = np.minimum(start + 1, classes - 1)
    return above if life_cycle == "leslie" else np.clip(end, start, above)


def _pooled_weights(fates: np.ndarray) -> np.ndarray:
    """A prior at the whole forest's yearly fates (from, to), in as many tree-years as hold one death."""
    stage = np.arange(len(fates))
    trials = (fates.sum() + 1) / (fates[:, -1].sum() + 0.5)
    # A class with few trees of its own takes the chances of the whole forest.
    typical = np.zeros(fates.shape)
    typical[stage, stage] = np.trace(fates) + 0.5
    typical[stage[:-1], stage[1:]] = np.triu(fates[:, :-1], 1).sum() + 0.5
    typical[:, -1] = fates[:, -1].sum() + 0.5
    pooled = fates + 2 * trials * typical / typical.sum(axis=1, keepdims=True)
    return trials * pooled / pooled.sum(axis=1, keepdims=True)


@dataclass(frozen=True)
class Cells:
    """Each species' counts. A cell is one outcome of one multinomial, and a block is the cells of one multinomial.

    The moves come first, class by class. Then come the classes at the first census, if they are modelled.
    For `annual` rates the moves are counted in tree-years, and the first census is the start of a typical interval.
    """

    counts: np.ndarray  # (species, cell)
    recruits: np.ndarray  # (species,)
    exposure: np.ndarray  # (species,): the trees, or tree-years, that gave the recruits
    initial: np.ndarray  # (species, class): the trees, or tree-years, that have a fate
    standing: np.ndarray  # (species, class): trees at the first census
    source: np.ndarray  # (move,): the class that is left
    target: np.ndarray  # (move,): the class that is reached, or the number of classes for death
    prior_weight: np.ndarray  # (cell,): its Dirichlet parameter, over the concentration
    annual: bool

    @classmethod
    def of(cls, moves: np.ndarray, life_cycle: str, initial_sizes: bool, years: TreeYears | None = None) -> Self:
        """From counts by (species, from, to), whose last `from` is recruitment and last `to` is death."""
        moves = moves if years is None else years.yearly_moves
        classes = moves.shape[1] - 1
        fates = np.zeros_like(moves[:, :-1])
        fates[:, :, -1] = moves[:, :-1, -1]
        starts = np.arange(classes)
        for (start, end), counted in np.ndenumerate(destinations(life_cycle, classes)):
            fates[:, start, counted] += moves[:, start, end]
        allowed = fates.sum(axis=0) > 0
        allowed[:, -1] = allowed[starts, np.minimum(starts + 1, classes - 1)] = True
        allowed[starts, starts] |= life_cycle != "leslie"
        source, target = np.nonzero(allowed)
        initial = fates.sum(axis=2)
        standing, exposure = (initial, initial.sum(axis=1)) if years is None else (years.standing, years.exposure)
        counts = np.hstack([fates[:, source, target], standing[:, : classes * initial_sizes]])
        weight = np.ones(counts.shape[1])
        if years is not None:
            weight[: len(source)] = _pooled_weights(fates.sum(axis=0))[source, target]
        # A species with no tree at the first census has no recruits per tree, so its recruits are left out.
        recruits = moves[:, -1].sum(axis=1) * (exposure > 0)
        return cls(counts, recruits, exposure, initial, standing, source, target, weight, years is not None)

    def take(self, species: np.ndarray) -> Self:
        """The counts of some species."""
        by_species = ("counts", "recruits", "exposure", "initial", "standing")
        return replace(self, **{name: getattr(self, name)[species] for name in by_species})

    def __len__(self) -> int:
        return len(self.counts)

    @property
    def classes(self) -> int:
        """The number of size classes."""
        return self.initial.shape[1]

    @property
    def has_sizes(self) -> bool:
        """Whether the size distribution at the first census is part of the likelihood."""
        return self.counts.shape[1] > len(self.source)

    @cached_property
    def trees(self) -> np.ndarray:
        """Each species' trees at the first census."""
        return self.standing.sum(axis=1)

    @cached_property
    def block(self) -> np.ndarray:
        """The multinomial of each cell: the class that is left, or the number of classes for the first census."""
        return np.concatenate([self.source, np.full(self.classes * self.has_sizes, self.classes)])

    @cached_property
    def in_block(self) -> np.ndarray:
        """(cell, block): 1 where the cell belongs to the multinomial."""
        return np.eye(self.block.max() + 1, dtype=int)[self.block]

    @cached_property
    def kind(self) -> np.ndarray:
        """For each block, 0 if its Dirichlet has the concentration β, and 1 if α."""
        return (np.arange(self.in_block.shape[1]) == self.classes).astype(int)

    @cached_property
    def constant(self) -> np.ndarray:
        """The part of each species' log likelihood that has no parameter in it."""
        orders = gammaln(self.counts @ self.in_block + 1).sum(axis=1) - gammaln(self.counts + 1).sum(axis=1)
        return orders + self.recruits * np.log(np.maximum(self.exposure, 1)) - gammaln(self.recruits + 1)

    def shares(self, counts: np.ndarray) -> np.ndarray:
        """Counts along the last axis as shares of their multinomials; 0 where one is empty."""
        totals = (counts @ self.in_block)[..., self.block]
        return counts / np.where(totals > 0, totals, 1)

    def deaths_and_moves(self, values: np.ndarray) -> np.ndarray:
        """From numbers or chances (..., cell) to the deaths and the changes of class, as (2, ..., class)."""
        dies = self.target == self.classes
        changes_class = ~dies & (self.target != self.source)
        moves, leaves = values[..., : len(self.source)], np.eye(self.classes, dtype=int)[self.source]
        return np.array([(moves * event) @ leaves for event in (dies, changes_class)])

    def log_likelihood(self, log_share: np.ndarray, log_fecundity: np.ndarray) -> np.ndarray:
        """Equation 3 as (..., group, species), from log shares (..., group, cell) and log f (..., group)."""
        rates = np.concatenate([log_share, log_fecundity[..., None], -np.exp(log_fecundity[..., None])], axis=-1)
        values = rates.reshape(-1, rates.shape[-1]) @ np.column_stack([self.counts, self.recruits, self.exposure]).T
        values += self.constant
        return values.reshape(*log_fecundity.shape, len(self))
