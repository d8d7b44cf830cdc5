"""The counts that the likelihood depends on, laid out as the cells of its multinomials."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import gammaln

LIFE_CYCLES = ("usher", "leslie", "lefkovitch")


def destinations(life_cycle: str, classes: int) -> np.ndarray:
    """The class that a survivor is counted in, by the class that it left and the one that it was found in."""
    start, end = np.indices((classes, classes))
    if life_cycle == "lefkovitch":
        return end
    above = np.minimum(start + 1, classes - 1)
    return above if life_cycle == "leslie" else np.clip(end, start, above)


@dataclass(frozen=True)
class Cells:
    """Each species' counts. The moves come first, class by class; then the first census, if it is modelled."""

    counts: np.ndarray  # (species, cell)
    recruits: np.ndarray  # (species,)
    initial: np.ndarray  # (species, class): trees at the first census
    source: np.ndarray  # (move,): the class that is left
    target: np.ndarray  # (move,): the class that is reached, or the number of classes for death

    @classmethod
    def of(cls, moves: np.ndarray, life_cycle: str, initial_sizes: bool) -> Self:
        """From counts by (species, from, to), whose last `from` is recruitment and last `to` is death."""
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
        counts = np.hstack([fates[:, source, target], initial[:, : classes * initial_sizes]])
        # Recruits without a parent tree have no rate to speak of.
        return cls(counts, moves[:, -1].sum(axis=1) * initial.any(axis=1), initial, source, target)

    def take(self, species: np.ndarray) -> Self:
        """The counts of some species."""
        return replace(
            self, counts=self.counts[species], recruits=self.recruits[species], initial=self.initial[species]
        )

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
        return self.initial.sum(axis=1)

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
        return orders + self.recruits * np.log(np.maximum(self.trees, 1)) - gammaln(self.recruits + 1)

    def shares(self, counts: np.ndarray) -> np.ndarray:
        """Counts along the last axis as shares of their multinomials; 0 where one is empty."""
        totals = (counts @ self.in_block)[..., self.block]
        return counts / np.where(totals > 0, totals, 1)

    def log_likelihood(self, log_share: np.ndarray, log_fecundity: np.ndarray) -> np.ndarray:
        """Equation 3 as (..., group, species), from log shares (..., group, cell) and log f (..., group)."""
        rates = np.concatenate([log_share, log_fecundity[..., None], -np.exp(log_fecundity[..., None])], axis=-1)
        values = rates.reshape(-1, rates.shape[-1]) @ np.column_stack([self.counts, self.recruits, self.trees]).T
        values += self.constant
        return values.reshape(*log_fecundity.shape, len(self))
