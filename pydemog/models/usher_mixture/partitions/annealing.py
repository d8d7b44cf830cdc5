"""Sum over the partitions with a given number of groups, where many species could be in any of several.

This is annealed importance sampling (Neal 2001). A run starts with every species tied to its group in one good
partition, whose marginal likelihood is known. A species pays a penalty for being in another group, and the penalty
falls slowly to nothing while a Gibbs sampler redraws the rates and the groups. The gains in likelihood along the way
multiply to an unbiased estimate of the sum, and the run ends among the posterior's partitions.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.special import gammaln

from pydemog.models.usher_mixture.partitions.marginal import Marginal
from pydemog.models.usher_mixture.partitions.particles import Partitions

_RUNS = 32  # made together, as one array
_KEPT, _APART = 25, 4  # partitions kept from the end of each run, and the steps between them


class _Chains:
    """Gibbs samplers with the same number of groups, each tied to a partition of its own, its `home`."""

    def __init__(self, marginal: Marginal, home: np.ndarray, rng: np.random.Generator) -> None:
        self._marginal, self._rng = marginal, rng
        self._groups = np.arange(home.max() + 1, dtype=np.int8)[:, None]
        cells = marginal.cells
        self._tallies = marginal.tallies.astype(np.float32 if marginal.tallies.sum(axis=0).max() < 2**24 else float)
        self._events = np.vstack([cells.counts.T, cells.recruits, cells.exposure]).astype(np.float32)
        self._at_home = self._members(home).astype(np.float32)
        self._concentrations = marginal.draw_concentrations(home, np.arange(len(home)), rng)
        self.labels = home  # (run, species)

    def _members(self, labels: np.ndarray) -> np.ndarray:
        """(run, group, species): whether the species is in the group."""
        return labels[:, None, :] == self._groups

    def draw_rates(self) -> np.ndarray:
        """Given the labels. Returns each species' likelihood in each group, over that in its best one."""
        marginal = self._marginal
        totals = (self._members(self.labels).astype(np.float32) @ self._tallies).astype(float)
        log_share, log_fecundity = marginal.draw_rates(totals, self._concentrations, self._rng)
        self._concentrations = marginal.redraw_concentrations(self._concentrations, log_share, self._rng)
        rates = np.concatenate([log_share, log_fecundity[..., None], -np.exp(log_fecundity[..., None])], axis=-1)
        # Only the differences between groups matter, and those are small enough for single precision.
        rates = (rates - rates.max(axis=1, keepdims=True)).astype(np.float32)
        values = (rates.reshape(-1, len(self._events)) @ self._events).reshape(self._at_home.shape)
        values -= values.max(axis=1, keepdims=True)
        return np.exp(values.clip(-60, 0, out=values), out=values)

    def gain(self, likelihood: np.ndarray, old_penalty: float, new_penalty: float) -> np.ndarray:
        """What each run gains in log likelihood, with the labels summed out, when the penalty falls."""
        total, at_home = likelihood.sum(axis=1), np.einsum("rgs,rgs->rs", likelihood, self._at_home)
        new, old = (at_home + math.exp(-penalty) * (total - at_home) for penalty in (new_penalty, old_penalty))
        return np.log(new / old).sum(axis=1)

    def draw_labels(self, likelihood: np.ndarray, penalty: float) -> None:
        """Given the rates."""
        away = np.float32(np.exp(-penalty))
        running = likelihood * (away + (1 - away) * self._at_home)
        for group in range(1, len(self._groups)):  # several times quicker than cumsum
            running[:, group] += running[:, group - 1]
        level = running[:, -1:] * self._rng.random(running[:, -1:].shape, dtype=np.float32)
        self.labels = (running[:, :-1] < level).sum(axis=1, dtype=np.int8)

    def swap_groups(self, penalty: float) -> None:
        """Let pairs of groups exchange their labels, so that the sum takes in every labelling of a partition."""
        size, run = len(self._groups), np.arange(len(self.labels))[:, None]
        shared = self._members(self.labels).astype(np.float32) @ self._at_home.swapaxes(1, 2)  # (run, group, home)
        label = np.tile(np.arange(size, dtype=np.int8), (len(run), 1))
        for _ in range(1 + size // 4):
            order = self._rng.permutation(size)
            first, second = order[: size // 2], order[size // 2 : size // 2 * 2]
            one, other = label[:, first], label[:, second]
            now = shared[run, first, one] + shared[run, second, other]
            swapped = shared[run, first, other] + shared[run, second, one]
            swap = self._rng.logistic(size=now.shape) < penalty * (swapped - now)
            label[:, first], label[:, second] = np.where(swap, other, one), np.where(swap, one, other)
        self.labels = label[run, self.labels]


def _penalties(species: int, size: int, steps: int) -> np.ndarray:
    """Falling to 0, and most slowly where whole groups begin to change places, which is where runs differ most."""
    done = np.arange(1, steps + 1) / steps
    return 3.5 * size / species * ((1 - done) / done) ** 0.8


def anneal(marginal: Marginal, optima: Sequence[np.ndarray], steps: int, rng: np.random.Generator) -> list[Partitions]:
    """Independent estimates of the sum, from runs that start at these partitions of one size."""
    home = np.array([optima[run % len(optima)] for run in range(_RUNS)], dtype=np.int8)
    size = int(home.max()) + 1
    chains, log_weights, last = _Chains(marginal, home, rng), marginal(home), np.inf
    for penalty in _penalties(home.shape[1], size, steps):
        likelihood = chains.draw_rates()
        log_weights += chains.gain(likelihood, last, penalty)
        chains.draw_labels(likelihood, penalty)
        chains.swap_groups(penalty)
        last = penalty
    visited = []
    for _ in range(_KEPT * _APART):
        chains.draw_labels(chains.draw_rates(), 0)
        visited.append(chains.labels)
    # Each partition was summed under size! labellings. One with an empty group belongs to a smaller size's sum.
    log_weights -= gammaln(size + 1) + np.log(_KEPT)
    estimates = []
    for labels, log_weight in zip(np.stack(visited[::_APART], axis=1), log_weights, strict=True):
        full = (labels[:, :, None] == np.arange(size)).any(axis=1).all(axis=1)
        estimates.append(Partitions.one_estimate(labels[full], np.full(full.sum(), log_weight)))
    return estimates
