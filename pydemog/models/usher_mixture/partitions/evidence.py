"""The evidence p(data | K) for each number of groups K, and the posterior over partitions.

With equal weights, a partition of S species into t groups arises from K!/(K − t)! of the K^S assignments, the other
K − t groups being empty. So p(data | K) = Σₜ K!/(K − t)! K^(−S) Zₜ, where Zₜ sums the marginal likelihoods of the
partitions into exactly t groups.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy.special import gammaln, logsumexp, softmax

from pydemog._batch import progress_bar
from pydemog.models.usher_mixture.partitions import particles
from pydemog.models.usher_mixture.partitions.marginal import Marginal
from pydemog.models.usher_mixture.partitions.particles import Filter, Partitions
from pydemog.models.usher_mixture.partitions.search import Search
from pydemog.models.usher_mixture.priors import GROUP_PRIORS

MAX_GROUPS = 100
MOST_ENUMERATED = 10
_FIRST_RANGE = 12
_BEAM = 4
# How far below the best, in log posterior, a size is still searched widely, and still summed by the filter.
_SEARCHED, _SUMMED = 15.0, 7.0
_WANTED_ERROR = 0.025  # in any P(K)
_FIRST_ERROR = 0.3  # the relative error assumed of a sum with one estimate
_LEAST_ESTIMATES, _MOST_ESTIMATES = 3, 8


@dataclass
class Evidence:
    """The sums Zₜ, and what follows from them for the numbers of groups in `counts`."""

    marginal: Marginal
    counts: np.ndarray
    sums: dict[int, Partitions] = field(default_factory=dict)  # by t, from 1
    errors: dict[int, float] = field(default_factory=dict)  # the relative error of each sum that isn't rough

    def _log_labellings(self) -> np.ndarray:
        """(K, t): the log prior probability of any one partition."""
        groups, sizes = self.counts[:, None], np.array(list(self.sums))
        ways = gammaln(groups + 1) - gammaln(np.maximum(groups - sizes, 0) + 1)
        return np.where(sizes <= groups, ways - len(self.marginal.tallies) * np.log(groups), -np.inf)

    def _log_terms(self) -> np.ndarray:
        return self._log_labellings() + [each.log_total for each in self.sums.values()]

    def _log_prior(self, prior: str | None) -> np.ndarray:
        return self.marginal.priors._log_groups(self.counts, prior or self.marginal.priors.groups)

    def _joint(self, prior: str | None = None) -> np.ndarray:
        return softmax(self._log_terms() + self._log_prior(prior)[:, None])

    def log_evidence(self) -> np.ndarray:
        """log p(data | K)."""
        return logsumexp(self._log_terms(), axis=1) + self.marginal.cells.constant.sum()

    def probability(self, prior: str | None = None) -> np.ndarray:
        """P(K | data) within the range, under the fit's prior on K or the one named."""
        return self._joint(prior).sum(axis=1)

    def variances(self) -> np.ndarray:
        """(K, t): what the error of each sum adds to the variance of each P(K)."""
        joint = self._joint()
        slopes = joint - np.outer(joint.sum(axis=1), joint.sum(axis=0))
        return (slopes * [self.errors.get(size, 1.0) for size in self.sums]) ** 2

    def rough(self) -> np.ndarray:
        """Whether each K's evidence rests mostly on rough sums."""
        return softmax(self._log_terms(), axis=1) @ [size not in self.errors for size in self.sums] > 0.5

    @property
    def best(self) -> int:
        """The most probable K."""
        return int(self.counts[self.probability().argmax()])

    def near(self, distance: float) -> list[int]:
        """The sizes t whose log posterior, under either prior on K, is within this distance of the best."""
        shares = [self._joint(prior).sum(axis=0) for prior in GROUP_PRIORS]
        close = np.any([share >= share.max() * np.exp(-distance) for share in shares], axis=0)
        return [size for size, chosen in zip(self.sums, close, strict=True) if chosen]

    def posterior(self, groups: int | None = None) -> Partitions:
        """The partitions, weighted by their posterior given K, or over all K."""
        factors = self._log_labellings()
        if groups is None:
            factor = logsumexp(factors + self._log_prior(None)[:, None], axis=0)
        else:
            factor = factors[groups - self.counts[0]]
        parts = [part for part, value in zip(self.sums.values(), factor, strict=True) if np.isfinite(value)]
        return Partitions.join(parts, factor[np.isfinite(factor)])


def weigh(
    marginal: Marginal,
    groups: tuple[int, int] | None,
    rng: np.random.Generator,
    *,
    progress: bool = False,
    most_enumerated: int = MOST_ENUMERATED,
) -> Evidence:
    """The evidence for each K in a range. Without one, the range widens until the best K lies well inside it."""
    species = len(marginal.tallies)
    least, most = groups or (1, min(_FIRST_RANGE, species))
    evidence = Evidence(marginal, np.arange(least, most + 1))
    if species <= most_enumerated or most == 1:
        evidence.sums = particles.enumerate_all(marginal, most)
        evidence.errors = dict.fromkeys(evidence.sums, 0.0)
        return evidence
    with progress_bar("Grouping", 3, show=progress) as bar:
        search = Search(marginal, rng)
        _survey(evidence, search, widen=groups is None)
        bar.update()
        _deepen(evidence, search, widen=groups is None)
        bar.update()
        _sum(evidence, search, rng)
    return evidence


def _search(evidence: Evidence, search: Search, wide: list[int], widen: bool) -> None:
    """Search every size in the range, and take the rough sums."""
    species = len(evidence.marginal.tallies)
    while True:
        most = int(evidence.counts[-1])
        # Merging from one size beyond the range improves its last size.
        search.run({size: _BEAM if size in wide else 1 for size in range(1, min(most + 1, species) + 1)})
        for size in range(1, min(most, species) + 1):
            (best,) = search.best(size)
            if size not in evidence.sums or not np.array_equal(best, evidence.sums[size].labels[0]):
                evidence.sums[size] = particles.approximate(evidence.marginal, best)
        limit = min(species, MAX_GROUPS)
        if not widen or most == limit or max(evidence.best, *evidence.near(_SUMMED)) < most - 1:
            return
        evidence.counts = np.arange(1, min(limit, most + max(3, most // 3)) + 1)


def _survey(evidence: Evidence, search: Search, widen: bool) -> None:
    """A narrow search, repeated until the concentrations suit the partitions that it finds."""
    for _ in range(4):
        _search(evidence, search, [], widen)
        learnt = evidence.marginal.concentrations(search.best(evidence.near(0)[0])[0])[0]
        if np.abs(np.log(learnt / search.concentrations)).max() < 0.15:
            return
        search.restart(learnt)


def _deepen(evidence: Evidence, search: Search, widen: bool) -> None:
    """A wide search of the sizes that have any support, and of their neighbours."""
    wide: set[int] = set()
    while wanted := {*evidence.near(_SEARCHED), *(size + step for size in evidence.near(3) for step in (-1, 1))} - wide:
        wide |= wanted
        _search(evidence, search, sorted(wide), widen)


def _sum(evidence: Evidence, search: Search, rng: np.random.Generator) -> None:
    """Replace the rough sums that matter by the filter's, repeating those whose error shows most in P(K)."""
    filters: dict[int, Filter] = {}
    estimates: dict[int, list[Partitions]] = {}

    def repeat(size: int) -> None:
        if size not in filters:
            filters[size], estimates[size] = Filter(evidence.marginal, search.best(size, particles.RUNS)), []
        found = estimates[size]
        found.append(filters[size].estimate(rng))
        evidence.sums[size] = Partitions.join(found, np.full(len(found), -np.log(len(found))))
        ratios = np.exp([each.log_total - evidence.sums[size].log_total for each in found])
        evidence.errors[size] = float(ratios.std(ddof=1) / np.sqrt(len(found))) if len(found) > 1 else _FIRST_ERROR

    while True:
        done = {size: len(estimates.get(size, ())) for size in evidence.sums}
        wanted = [size for size in evidence.near(_SUMMED) if not done[size]]
        wanted = wanted or [size for size in evidence.near(1.5) if done[size] < _LEAST_ESTIMATES]
        variances = evidence.variances()
        if not wanted and variances.sum(axis=1).max() > _WANTED_ERROR**2:
            worst = list(evidence.sums)[variances.sum(axis=0).argmax()]
            wanted = [worst] if done[worst] < _MOST_ESTIMATES else []
        if not wanted:
            return
        for size in wanted:
            repeat(size)
