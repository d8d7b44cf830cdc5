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
from pydemog.models.usher_mixture.partitions.annealing import anneal
from pydemog.models.usher_mixture.partitions.marginal import Marginal
from pydemog.models.usher_mixture.partitions.particles import Filter, Partitions
from pydemog.models.usher_mixture.partitions.search import Search
from pydemog.models.usher_mixture.priors import GROUP_PRIORS

MAX_GROUPS = 100
MOST_ENUMERATED = 10
_FIRST_RANGE = 12
_BEAM = 4
# How far below the best, in log posterior, a size is still searched widely, summed, and has its neighbours summed.
_SEARCHED, _SUMMED, _FLANKED = 15.0, 7.0, 3.0
_WANTED_ERROR = 0.025  # in any P(K)
_FIRST_ERROR = 0.4  # the least relative error assumed of a sum after one round
_LEAST_ROUNDS, _MOST_FILTER_ROUNDS = 3, 8
_LOOSE = 8.0  # the log of the number of partitions around the best one, from which the filter may miss many
_QUICK, _SLOW = 500, 3000  # steps of annealing, for a first look and for a sum that matters
_MOST_WORK = 100_000_000  # of annealing, beyond which no sum is refined: about 40 CPU seconds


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
    def exact(self) -> bool:
        """Whether every partition was enumerated."""
        return len(self.errors) == len(self.sums) and not any(self.errors.values())

    @property
    def best(self) -> int:
        """The most probable K."""
        return int(self.counts[self.probability().argmax()])

    def near(self, distance: float) -> list[int]:
        """The sizes t whose log posterior, under either prior on K, is within this distance of the best."""
        shares = [self._joint(prior).sum(axis=0) for prior in GROUP_PRIORS]
        close = np.any([share >= share.max() * np.exp(-distance) for share in shares], axis=0)
        return [size for size, chosen in zip(self.sums, close, strict=True) if chosen]

    def neighbours(self, distance: float) -> set[int]:
        """The sizes with one group more or fewer than those that are `near`."""
        return {size + step for size in self.near(distance) for step in (-1, 1)} & set(self.sums)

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
        _sum(evidence, search, rng, widen=groups is None)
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
            known = size in evidence.sums and np.array_equal(best, evidence.sums[size].labels[0])
            if not known and size not in evidence.errors:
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
    while wanted := {*evidence.near(_SEARCHED), *evidence.neighbours(_FLANKED)} - wide:
        wide |= wanted
        _search(evidence, search, sorted(wide), widen)


class _Sum:
    """Independent estimates of the sum for one size, by whichever of the filter and annealing suits it.

    Both are unbiased, and both come out low when they fail: the filter where many species are loosely placed, and
    annealing where well-measured ones have rival places. So where both are tried, a clearly higher result decides.
    """

    def __init__(self, marginal: Marginal, optima: list[np.ndarray], rng: np.random.Generator) -> None:
        self._marginal, self._rng = marginal, rng
        self._filter = Filter(marginal, optima)
        self._estimates = [self._filter.estimate(rng)]
        self.rounds, self.work, self.annealed = 1, 0, False
        if particles.looseness(marginal, optima[0]) > _LOOSE:
            runs = self._anneal(_QUICK)
            if Partitions.mean(runs).log_total > self._estimates[0].log_total - 1:
                self._estimates, self.annealed = runs, True

    def _cost(self, steps: int) -> int:
        species, tallies = self._marginal.tallies.shape
        return steps * (int(self._filter.optima[0].max()) + 1) * (species + 8 * tallies)

    def _anneal(self, steps: int) -> list[Partitions]:
        self.work += self._cost(steps)
        return anneal(self._marginal, self._filter.optima, steps, self._rng)

    def can_repeat(self, spent: int) -> bool:
        """Whether another round is allowed, after this much work on all the sums."""
        return spent + self._cost(_SLOW) <= _MOST_WORK if self.annealed else self.rounds < _MOST_FILTER_ROUNDS

    @property
    def has_sound_error(self) -> bool:
        """Whether the error rests on more than a first look, or a few of the filter's estimates."""
        return self.rounds >= (2 if self.annealed else _LEAST_ROUNDS)

    def repeat(self) -> None:
        """Add a round of estimates. Slow runs replace the quick ones, which would only add noise."""
        if self.annealed:
            self._estimates = (self._estimates if self.rounds > 1 else []) + self._anneal(_SLOW)
        else:
            self._estimates.append(self._filter.estimate(self._rng))
        self.rounds += 1

    def result(self) -> tuple[Partitions, float]:
        """The mean of the estimates, and its relative standard error."""
        mean = Partitions.mean(self._estimates)
        ratios = np.exp([each.log_total - mean.log_total for each in self._estimates])
        error = float(ratios.std(ddof=1) / np.sqrt(len(ratios))) if len(ratios) > 1 else 0.0
        return mean, error if self.rounds > 1 else max(error, _FIRST_ERROR)


def _next_size(evidence: Evidence, sums: dict[int, _Sum]) -> int | None:
    """The size that most needs a first estimate, or another; None when P(K) is precise enough, or the work is spent."""
    # A rough sum is low by more, the more groups it has. So go outwards from the best until the support has gone.
    for wanted in (evidence.near(0), sorted(evidence.neighbours(_FLANKED)), evidence.near(_SUMMED)):
        if new := [size for size in wanted if size not in sums]:
            return new[0]
    spent = sum(each.work for each in sums.values())
    allowed = [size for size, each in sums.items() if each.can_repeat(spent)]
    if few := [size for size in evidence.near(1.5) if size in allowed and not sums[size].has_sound_error]:
        return few[0]
    # The memberships and the rates come from the best size, and the filter's rounds cost little.
    if (best := evidence.near(0)[0]) in allowed and not sums[best].annealed:
        return best
    variances = evidence.variances()
    worst = list(evidence.sums)[variances.sum(axis=0).argmax()]
    too_rough = variances.sum(axis=1).max() > _WANTED_ERROR**2
    return worst if too_rough and (worst in allowed or worst not in sums) else None


def _sum(evidence: Evidence, search: Search, rng: np.random.Generator, widen: bool) -> None:
    """Replace the rough sums that matter by estimates, repeating those whose error shows most in P(K)."""
    sums: dict[int, _Sum] = {}
    while size := _next_size(evidence, sums):
        if size in sums:
            sums[size].repeat()
        else:
            sums[size] = _Sum(evidence.marginal, search.best(size, particles.RUNS), rng)
        evidence.sums[size], evidence.errors[size] = sums[size].result()
        if widen and size >= evidence.counts[-1] - 1:
            _search(evidence, search, [], widen)
