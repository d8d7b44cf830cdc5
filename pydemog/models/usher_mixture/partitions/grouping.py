"""From the posterior over partitions to the number of groups, and each species' group. No Stan run affects these."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from pydemog.errors import InputError
from pydemog.inference import Sampler
from pydemog.models.usher_mixture.data import Cells, Classes, Forest
from pydemog.models.usher_mixture.demography import attributes
from pydemog.models.usher_mixture.partitions.evidence import Evidence, weigh
from pydemog.models.usher_mixture.partitions.marginal import Marginal, Scorer, sums
from pydemog.models.usher_mixture.partitions.particles import Partitions
from pydemog.models.usher_mixture.priors import Priors
from pydemog.tables import limits

MAX_FITTED = 2000
_MOST_PARTITIONS = 20_000
_TIE = 0.05  # probabilities this close are within Monte Carlo error of each other


def best_match(agreement: np.ndarray) -> np.ndarray:
    """For each (theirs, ours) matrix in a stack, the one-to-one map from their labels to ours that agrees most."""
    match = agreement.argmax(axis=2)
    clashes = np.flatnonzero((np.diff(np.sort(match, axis=1), axis=1) == 0).any(axis=1))
    if len(clashes):
        from scipy.optimize import linear_sum_assignment

        match[clashes] = [linear_sum_assignment(agreement[index], maximize=True)[1] for index in clashes]
    return match


def _membership(partitions: Partitions, groups: int) -> np.ndarray:
    return np.array([np.bincount(labels, partitions.weights, groups) for labels in partitions.labels.T])


def _relabelled(partitions: Partitions, reference: np.ndarray) -> Partitions:
    """The partitions, with the labels that keep most trees in their `reference` groups (species, group)."""
    labels, step = np.empty_like(partitions.labels), max(1, 2_000_000 // reference.size)
    used = np.arange(partitions.labels.max() + 1)[:, None]
    for start in range(0, len(labels), step):
        theirs = partitions.labels[start : start + step]
        match = best_match((theirs[:, None, :] == used).astype(float) @ reference)
        labels[start : start + step] = np.take_along_axis(match, theirs, axis=1)
    return replace(partitions, labels=labels)


@dataclass(frozen=True)
class Mixture:
    """The posterior over partitions for one K, with its groups in order of decreasing growth."""

    partitions: Partitions
    membership: np.ndarray  # (species, group)
    assigned: np.ndarray  # (species,)
    concentrations: np.ndarray  # β and α, given `assigned`
    concentration_sds: np.ndarray  # of their logs

    @property
    def groups(self) -> int:
        """K."""
        return self.membership.shape[1]


def mixture_of(evidence: Evidence, groups: int, classes: Classes, rng: np.random.Generator) -> Mixture:
    """Give the partitions of one K common labels."""
    marginal, cells = evidence.marginal, evidence.marginal.cells
    partitions = evidence.posterior(groups).thinned(_MOST_PARTITIONS, rng)
    # The pivot is the best single partition among those with the likeliest number of occupied groups.
    sizes = partitions.labels.max(axis=1)
    rivals = partitions.labels[sizes == np.bincount(sizes, partitions.weights).argmax()]
    pivot = rivals[marginal(rivals).argmax()]
    partitions = _relabelled(partitions, np.eye(groups)[pivot] * cells.trees[:, None])
    membership = _membership(partitions, groups)
    assigned = (membership + (1e-9 if evidence.exact else _TIE) * np.eye(groups)[pivot]).argmax(axis=1)
    concentrations, sds = marginal.concentrations(assigned)
    chances = cells.shares(membership.T @ cells.counts + concentrations[cells.kind[cells.block]] * cells.prior_weight)
    moves = len(cells.source)
    shares = chances[:, moves:] if cells.has_sizes else attributes.observed_sizes(membership.T @ cells.standing)
    growth = attributes.from_rates(cells, classes, chances[:, :moves], shares, np.zeros(groups))["growth"]
    order = np.lexsort((-growth, np.bincount(assigned, minlength=groups) == 0))
    rank = order.argsort()
    ordered = replace(partitions, labels=rank[partitions.labels].astype(np.int8))
    return Mixture(ordered, membership[:, order], rank[assigned], concentrations, sds)


def co_clustering(partitions: Partitions) -> np.ndarray:
    """(species, species): the probability of sharing a group."""
    together = np.zeros((partitions.labels.shape[1],) * 2)
    roots = np.sqrt(partitions.weights)[:, None]
    for label in range(partitions.labels.max() + 1):
        members = partitions.labels == label
        seen = np.flatnonzero(members.any(axis=0))
        weighted = members[:, seen] * roots
        together[np.ix_(seen, seen)] += weighted.T @ weighted
    return np.minimum(together, 1)


def assign(marginal: Marginal, mixture: Mixture, cells: Cells) -> np.ndarray:
    """(species, group): the memberships of further species, from their predictive likelihood in each group."""
    score = Scorer(marginal, mixture.concentrations, tabulate=False)
    totals = sums(marginal.tallies, mixture.assigned, mixture.groups)
    occupied = totals[:, -1] > 0
    tallies = marginal.tally(cells)
    gains = np.column_stack([score(total, tallies) - score(total[None]) for total in totals])
    return softmax(np.where(occupied, gains, -np.inf), axis=1)


@dataclass(frozen=True)
class Grouping:
    """Everything that a fit says about which species go together."""

    fitted: np.ndarray  # (species,): whether it has enough trees to shape the groups
    evidence: Evidence
    mixture: Mixture  # of the fitted species, for the most probable K
    membership: np.ndarray  # (species, group), for all species
    assigned: np.ndarray  # (species,)


def common_species(forest: Forest, cells: Cells, min_trees: int) -> np.ndarray:
    """Whether each species has enough trees to shape the groups."""
    common = cells.trees >= min_trees
    if not common.any():
        raise InputError(
            f"{forest.name}: no species has {min_trees:,} trees at the first census; the most is "
            f"{cells.trees.max():,}. Lower --min-trees, and check the column of species."
        )
    limits.check_limit(common.sum(), MAX_FITTED, "species to group", where=forest.name, fix="Raise --min-trees.")
    return common


def group_species(
    forest: Forest, cells: Cells, priors: Priors, groups: tuple[int, int] | None, min_trees: int, sampler: Sampler
) -> Grouping:
    """Group the common species, and then assign the rare ones."""
    fitted = common_species(forest, cells, min_trees)
    marginal = Marginal(cells.take(fitted), priors)
    evidence = weigh(marginal, groups, sampler.rng("partitions"), progress=sampler.progress)
    mixture = mixture_of(evidence, evidence.best, forest.classes, sampler.rng(f"labels {evidence.best}"))
    membership = np.empty((len(cells), mixture.groups))
    membership[fitted], membership[~fitted] = mixture.membership, assign(marginal, mixture, cells.take(~fitted))
    assigned = membership.round(9).argmax(axis=1)  # A tie goes to the first group, whatever the rounding.
    assigned[fitted] = mixture.assigned
    return Grouping(fitted, evidence, mixture, np.minimum(membership, 1), assigned)
