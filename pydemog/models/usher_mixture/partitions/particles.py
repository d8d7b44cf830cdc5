"""Sum the marginal likelihood over all partitions with a given number of groups.

Few species are enumerated. Otherwise the sum is taken around the search's best partitions by a particle filter: it
starts at one of them, holds one species of each group in place so that no partition is counted under two labellings,
and frees the others one at a time. Its resampling (Fearnhead and Clifford 2003) keeps every heavy partition exactly.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from pydemog.models.usher_mixture.partitions.marginal import Marginal, Scorer, log_sum, sums

RUNS = 10  # of the filter in one estimate
_PARTICLES = 80
_HOPELESS = 12.0  # a move that loses more log likelihood than this is never tried
_NEGLIGIBLE = 1e-5  # a lighter share of the weight is kept only by chance
_WORTH_A_RUN = 8.0  # how far an optimum's log marginal likelihood may lie below the best


@dataclass(frozen=True)
class Partitions:
    """Weighted partitions. The weights add up to an estimate of the sum that they were drawn for."""

    labels: np.ndarray  # (partition, species)
    log_weights: np.ndarray
    estimate: np.ndarray  # (partition,): the independent estimate that each comes from, counted from 0

    @classmethod
    def one_estimate(cls, labels: np.ndarray, log_weights: np.ndarray) -> Self:
        """Partitions that were found together."""
        return cls(labels, log_weights, np.zeros(len(labels), dtype=int))

    @classmethod
    def join(cls, parts: Sequence[Self], log_factors: Sequence[float] | np.ndarray) -> Self:
        """All the partitions of several sets, with each set's weights scaled."""
        weights = [part.log_weights + factor for part, factor in zip(parts, log_factors, strict=True)]
        firsts = np.cumsum([0, *(part.estimate.max(initial=-1) + 1 for part in parts[:-1])])
        estimate = [part.estimate + first for part, first in zip(parts, firsts, strict=True)]
        return cls(np.concatenate([part.labels for part in parts]), np.concatenate(weights), np.concatenate(estimate))

    @classmethod
    def mean(cls, estimates: Sequence[Self]) -> Self:
        """The mean of independent estimates of one sum."""
        return cls.join(estimates, np.full(len(estimates), -np.log(len(estimates))))

    @cached_property
    def log_total(self) -> float:
        """The log of the sum."""
        return float(log_sum(self.log_weights)) if len(self.labels) else -np.inf

    @property
    def weights(self) -> np.ndarray:
        """The weights, adding up to 1."""
        return np.exp(self.log_weights - self.log_total)

    def thinned(self, most: int, rng: np.random.Generator) -> Self:
        """At most about this many partitions, which stand for them all."""
        kept, log_weights = resample(self.log_weights, most, rng, negligible=1e-9)
        return type(self)(self.labels[kept], log_weights, self.estimate[kept])


def resample(
    log_weights: np.ndarray, most: int, rng: np.random.Generator, negligible: float = _NEGLIGIBLE
) -> tuple[np.ndarray, np.ndarray]:
    """Keep the heavy entries, and a systematic sample of the light ones with their weights raised to make up."""
    top = log_weights.max()
    weights = np.exp(log_weights - top)
    level = negligible * weights.sum()
    if len(weights) > most:
        tails = np.sort(weights).cumsum()[-most:]
        level = max(level, (tails / np.arange(1, most + 1)).min())
    passed = np.minimum(weights / level, 1).cumsum()
    kept = passed.searchsorted(np.arange(rng.random(), passed[-1]), side="right")
    return kept, np.log(np.maximum(weights[kept], level)) + top


def enumerate_all(marginal: Marginal, most: int) -> dict[int, Partitions]:
    """Every partition into at most this many groups, by its number of groups."""
    labels = np.zeros((1, 1), dtype=np.int8)
    for _ in range(len(marginal.tallies) - 1):
        parent, label = np.nonzero(np.arange(most) <= labels.max(axis=1, keepdims=True) + 1)
        labels = np.column_stack([labels[parent], label.astype(np.int8)])
    sizes = labels.max(axis=1) + 1
    by_size = {int(size): labels[sizes == size] for size in np.unique(sizes)}
    return {size: Partitions.one_estimate(each, marginal(each)) for size, each in by_size.items()}


def looseness(marginal: Marginal, best: np.ndarray) -> float:
    """The log of the sum over the best partition's own weight, if each species strayed from it independently."""
    score = Scorer(marginal, marginal.concentrations(best)[0], tabulate=False)
    moves = score.moves(marginal.tallies, best, sums(marginal.tallies, best, int(best.max()) + 1))
    free = np.bincount(best)[best] > 1
    return float(log_sum(np.minimum(moves[free], 0)).sum())


def approximate(marginal: Marginal, best: np.ndarray) -> Partitions:
    """A rough sum from the best partition alone."""
    return Partitions.one_estimate(best[None].astype(np.int8), marginal(best[None]) + looseness(marginal, best))


class Filter:
    """Independent estimates of the sum around some optima, which all have the same number of groups."""

    def __init__(self, marginal: Marginal, optima: Sequence[np.ndarray]) -> None:
        self._marginal = marginal
        self._size = int(optima[0].max()) + 1
        values = marginal(np.array(optima))
        self.optima = [optima[i] for i in np.argsort(-values) if values[i] > values.max() - _WORTH_A_RUN]
        self._score = Scorer(marginal, marginal.concentrations(self.optima[0])[0])

    def estimate(self, rng: np.random.Generator) -> Partitions:
        """One estimate. A partition counts towards the runs that can reach it and start nearest to it."""
        starts = [self.optima[run % len(self.optima)] for run in range(RUNS)]
        runs = [self._run(start, rng) for start in starts]
        labels = np.concatenate([particles for _, particles, _ in runs])
        log_weights = np.concatenate([log_weights for _, _, log_weights in runs])
        owner = np.repeat(np.arange(RUNS), [len(particles) for _, particles, _ in runs])
        distance = np.empty((len(labels), RUNS))
        for run, (start, (anchors, _, _)) in enumerate(zip(starts, runs, strict=True)):
            apart = (np.diff(np.sort(labels[:, anchors], axis=1), axis=1) > 0).all(axis=1)
            distance[:, run] = np.where(apart, (labels != labels[:, anchors[start]]).sum(axis=1), np.inf)
        nearest = distance == distance.min(axis=1, keepdims=True)
        kept = nearest[np.arange(len(labels)), owner]
        labels, log_weights = labels[kept], (log_weights - np.log(nearest.sum(axis=1)))[kept]
        return Partitions.one_estimate(labels, log_weights + self._marginal(labels))

    def _run(self, start: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The species held in place, the particles, and the log of how many partitions each stands for."""
        tallies, score = self._marginal.tallies, self._score
        totals = sums(tallies, start, self._size)
        moves = score.moves(tallies, start, totals)
        moves[np.arange(len(start)), start] = -np.inf
        # Place the species with the least certain membership first. Keep each group's most certain one in it, as its
        # anchor. Noise gives each run its own order and anchors.
        order = np.argsort(-moves.max(axis=1) + 2 * rng.gumbel(size=len(start)), kind="stable")
        anchors = np.zeros(self._size, dtype=int)
        anchors[start[order]] = order
        labels, totals = start[None].astype(np.int8), totals[None]
        base = score(totals)
        log_weights = base.sum(axis=1)
        for species in order[~np.isin(order, anchors) & (moves.max(axis=1) > -_HOPELESS)[order]]:
            home, others, tally = start[species], (moves[species] > -_HOPELESS).nonzero()[0], tallies[species]
            left, joined = score(totals[:, home], -tally), score(totals[:, others], tally)
            moved = (joined - base[:, others]).T + (log_weights + left - base[:, home])
            kept, log_weights = resample(np.concatenate([log_weights, moved.ravel()]), _PARTICLES, rng)
            choice, parent = np.divmod(kept, len(labels))
            labels, totals, base = labels[parent], totals[parent], base[parent]
            rows = choice.nonzero()[0]
            parent, choice = parent[rows], choice[rows] - 1
            labels[rows, species] = others[choice]
            totals[rows, home] -= tally
            totals[rows, others[choice]] += tally
            base[rows, home], base[rows, others[choice]] = left[parent], joined[parent, choice]
        return anchors, labels, log_weights - base.sum(axis=1)
