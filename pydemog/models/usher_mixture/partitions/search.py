"""Find the best partitions of each size, by moving species and by splitting and merging groups."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

import numpy as np

from pydemog.models.usher_mixture.partitions.marginal import Marginal, Scorer, sums

_GAIN = 1e-6  # less than this is rounding
_SPLIT_TRIES = 3


def canonical(labels: np.ndarray) -> np.ndarray:
    """The same partition, with its groups numbered in order of appearance."""
    _, first, codes = np.unique(labels, return_index=True, return_inverse=True)
    return first.argsort().argsort()[codes]


def climb(score: Scorer, tallies: np.ndarray, labels: np.ndarray) -> tuple[float, np.ndarray]:
    """Move species, never emptying a group, until no one move raises the marginal likelihood."""
    size, rows = int(labels.max()) + 1, np.arange(len(labels))
    totals = sums(tallies, labels, size)
    base = score(totals)
    joined, stale = np.empty((len(labels), size)), np.arange(size)
    while True:
        joined[:, stale] = score(totals[stale], tallies[:, None]) - base[stale]
        joined[rows, labels] = -np.inf
        best = joined.argmax(axis=1)
        gain = joined[rows, best] + score(totals[labels] - tallies) - base[labels]
        gain[np.bincount(labels)[labels] == 1] = 0
        movers = np.argsort(-gain)[: np.count_nonzero(gain > _GAIN + 1e-13 * abs(base.sum()))]
        if not len(movers):
            return float(base.sum()), labels
        # Moves interact, so halve their number until they help together. The best one alone always does.
        while True:
            moved = labels.copy()
            moved[movers] = best[movers]
            totals = sums(tallies, moved, size)
            scores = score(totals)
            if len(movers) == 1 or (scores.sum() > base.sum() + _GAIN and totals[:, -1].all()):
                break
            movers = movers[: len(movers) // 2]
        stale = np.array(list({*labels[movers].tolist(), *best[movers].tolist()}))
        labels, base = moved, scores


class Search:
    """A beam search over local optima, each of which seeds searches with one group more and one fewer."""

    def __init__(self, marginal: Marginal, rng: np.random.Generator) -> None:
        self._marginal = marginal
        self._tallies = marginal.tallies
        self._rng = rng
        self._found: dict[int, dict[bytes, tuple[float, np.ndarray]]] = defaultdict(dict)
        self.restart(np.exp(marginal.priors._lognormals[:, 0]))

    def restart(self, concentrations: np.ndarray) -> None:
        """Score with these concentrations from now on, keeping the best partition of each size as a start."""
        starts = [self.best(size)[0] for size in self._found] or [np.zeros(len(self._tallies), dtype=int)]
        self.concentrations = concentrations
        self._score = Scorer(self._marginal, concentrations)
        self._found.clear()
        self._started: set[bytes] = set()
        self._expanded: dict[tuple[bytes, int], int] = {}
        self._halves: dict[bytes, list[tuple[float, np.ndarray]]] = {}
        for labels in starts:
            self.add(labels)

    def best(self, size: int, count: int = 1) -> list[np.ndarray]:
        """The best partitions found with this many groups, the best first."""
        return [labels for _, labels in sorted(self._found[size].values(), key=lambda entry: -entry[0])[:count]]

    def add(self, labels: np.ndarray) -> None:
        """Climb from a partition, and keep the optimum."""
        labels = canonical(labels)
        if labels.tobytes() not in self._started:
            self._started.add(labels.tobytes())
            value, labels = climb(self._score, self._tallies, labels)
            labels = canonical(labels)
            self._found[int(labels.max()) + 1][labels.tobytes()] = value, labels

    def run(self, widths: Mapping[int, int]) -> None:
        """For each size, expand that many of its best partitions, until they have all been expanded."""
        busy = True
        while busy:
            busy = False
            for size, width in widths.items():
                branches = 2 if width == 1 else 4
                for labels in self.best(size, width):
                    for step, neighbours in ((1, self._splits), (-1, self._merges)):
                        key = labels.tobytes(), step
                        if size + step in widths and self._expanded.get(key, 0) < branches:
                            self._expanded[key], busy = branches, True
                            for _, start in zip(range(branches), neighbours(labels), strict=False):
                                self.add(start)

    def _merges(self, labels: np.ndarray) -> Iterator[np.ndarray]:
        totals = sums(self._tallies, labels, int(labels.max()) + 1)
        base = self._score(totals)
        first, second = np.triu_indices(len(totals), 1)
        for pair in np.argsort(base[first] + base[second] - self._score(totals[first], totals[second])):
            yield np.where(labels == second[pair], first[pair], labels)

    def _splits(self, labels: np.ndarray) -> Iterator[np.ndarray]:
        size = int(labels.max()) + 1
        options = [half for group in range(size) for half in self._halve(np.flatnonzero(labels == group))]
        for _, leavers in sorted(options, key=lambda option: -option[0]):
            split = labels.copy()
            split[leavers] = size
            yield split

    def _halve(self, members: np.ndarray) -> list[tuple[float, np.ndarray]]:
        """The two best ways found to cut a group in two: the gain, and the species that leave."""
        if len(members) < 2:
            return []
        if members.tobytes() not in self._halves:
            tallies = self._tallies[members]
            total, alone = tallies.sum(axis=0), self._score(tallies)
            # The worst misfit on its own, then everyone to the nearer of two species picked at random.
            starts = [np.arange(len(members)) == (alone + self._score(total - tallies)).argmax()]
            for _ in range(min(_SPLIT_TRIES, len(members) - 2)):
                pair = self._rng.choice(len(members), 2, replace=False)
                sides = (self._score(tallies[pair], tallies[:, None]) - alone[pair]).argmax(axis=1)
                sides[pair] = 0, 1
                starts.append(sides)
            found = {}
            whole = float(self._score(total[None])[0])
            for start in starts:
                value, sides = climb(self._score, tallies, start.astype(int))
                leavers = members[sides != sides[0]]
                found[leavers.tobytes()] = value - whole, leavers
            self._halves[members.tobytes()] = sorted(found.values(), key=lambda option: -option[0])[:2]
        return self._halves[members.tobytes()]
