"""Long-run growth under a random sequence of matrices, laid out as (matrix, environment, to, from).

The rate is the greatest among the classes of the mean matrix, so each class is simulated on its own.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from pydemog.matrices.core import perron
from pydemog.matrices.core.graph import by_pattern
from pydemog.matrices.core.stack import Array, Stack, pieces, times, transposed

_BATCHES = 20
# The backward pass for elasticities keeps every step's structure: up to 64 MB of them at a time.
_HISTORY = 2**23


@dataclass(frozen=True)
class Climate:
    """How environments follow each other: independently, or by a Markov chain."""

    chances: Array  # of each environment, in the long run
    transitions: Array | None = None  # as (to, from)

    def after(self, environment: int) -> Array:
        """The chance of each environment, one step after this one."""
        return self.chances if self.transitions is None else self.transitions[:, environment]

    def following(self, current: Array | None, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """The next environment of each path. The first, after None, is drawn from the long-run chances."""
        if current is None or self.transitions is None:
            return rng.choice(len(self.chances), size=shape, p=self.chances)
        limits = np.cumsum(self.transitions, axis=0).T
        return (rng.random((*shape, 1)) >= (limits / limits[:, -1:])[current]).sum(axis=-1)

    def sequence(self, length: int, rng: np.random.Generator) -> Array:
        """One run of environments."""
        if self.transitions is None:
            return self.following(None, (length,), rng)
        run = [self.following(None, (), rng)]
        while len(run) < length:
            run.append(self.following(run[-1], (), rng))
        return np.array(run)

    def without_the_impossible(self) -> Climate:
        """Only the environments that have a chance."""
        kept = self.chances > 0
        return Climate(self.chances[kept], None if self.transitions is None else self.transitions[kept][:, kept])


@dataclass(frozen=True)
class Growth:
    """log λs, its simulation error, and the elasticities to each entry and to its mean, if asked for."""

    log_rate: Array
    error: Array
    elasticity: Array
    elasticity_to_mean: Array


def average(matrices: Array, chances: Array) -> Array:
    """The mean over environments."""
    return np.einsum("e,meij->mij", chances, matrices)


def simulate(matrices: Array, climate: Climate, steps: int, rng: np.random.Generator, *, elasticities: bool) -> Growth:
    """Run every set of matrices through one shared sequence of environments."""
    if not climate.chances.all():
        matrices, climate = matrices[:, climate.chances > 0], climate.without_the_impossible()
    chances = climate.chances
    count, _, size = matrices.shape[:3]
    margin = max(steps // 10, min(5 * size, steps))
    sequence = climate.sequence(steps + 2 * margin, rng)
    best, error, tied = np.full(count, -np.inf), np.zeros(count), np.zeros(count, dtype=bool)
    shares = np.zeros((2, count, size, size) if elasticities else (2, count, 0, 0))
    with np.errstate(all="ignore"):
        for where, stages, own, start, value, period in _classes(matrices, chances):
            length = steps - steps % period or steps
            rate, noise = _log_growth(own, climate, start, value, sequence[: margin + length], margin)
            level, ahead = np.abs(rate - best[where]) <= perron.TIE, ~(rate <= best[where]) & ~np.isnan(best[where])
            tied[where] = level | (tied[where] & ~ahead)
            leaders = where[ahead]
            best[leaders], error[leaders] = rate[ahead], noise[ahead]
            if elasticities and ahead.any():
                shares[:, leaders] = 0
                cells = (slice(None), leaders[:, None, None], stages[:, None], stages)
                run = sequence[: 2 * margin + length]
                shares[cells] = _elasticities(own[ahead], chances, start[ahead], value[ahead], run, margin)
    shares[:, tied | ~np.isfinite(best)] = np.nan
    best[np.abs(best) < 1e-14] = 0
    return Growth(best, error, *shares)


def _classes(matrices: Array, chances: Array) -> Iterator[tuple[Array, Array, Array, Array, Array, int]]:
    """Each class with a loop: its matrices' positions, its stages and entries, a start, v, and its period."""
    for where, mean, graph in by_pattern(Stack(average(matrices, chances))):
        _, right, left = perron.class_solutions(mean, graph)
        # Any positive vectors serve. The mean matrix's only make the estimate converge sooner.
        right, left = (np.where(vector > 0, vector, 1.0) for vector in (right, left))
        for index, stages in enumerate(graph.classes):
            if period := int(graph.periods[index]):
                own = np.ascontiguousarray(matrices[where][:, :, stages[:, None], stages])
                # The cohorts of a cycle never mix, and the luckiest of them would bias the rate upwards.
                yield where, stages, own, right[:, stages] * graph.first_phase(index), left[:, stages], period


def _unit(vectors: Array, weights: Array) -> Array:
    return vectors / np.einsum("mi,mi->m", vectors, weights)[:, None]


def _log_growth(
    matrices: Array, climate: Climate, state: Array, value: Array, sequence: Array, margin: int
) -> tuple[Array, Array]:
    """The mean growth of total reproductive value, and its standard error from batch means.

    Each step counts the growth expected over all environments from the present structure, in place of
    the growth in the one that was drawn. That has the same mean and far less noise.
    """
    if matrices.shape[-1] == 1:
        return np.log(matrices[:, :, 0, 0]) @ climate.chances, np.zeros(len(matrices))
    steps = len(sequence) - margin
    worth = np.einsum("mi,meij->mej", value, matrices)
    by_environment = np.ascontiguousarray(matrices.swapaxes(0, 1))
    totals, sizes = np.zeros((_BATCHES, len(state))), np.zeros((_BATCHES, 1))
    state, dead = _unit(state, value), np.zeros(len(state), dtype=bool)
    chances = climate.chances
    for time, environment in enumerate(sequence, start=-margin):
        growth = np.einsum("mej,mj->me", worth, state)
        if not growth.all():
            growth[:, chances == 0] = 1  # An environment that can't come next does no harm.
            dead |= (growth == 0).any(axis=1)
        if time >= 0:
            batch = time * _BATCHES // steps
            totals[batch] += np.log(growth) @ chances
            sizes[batch] += 1
        state = np.einsum("mij,mj->mi", by_environment[environment], state) / growth[:, environment, None]
        chances = climate.after(environment)
    error = (totals / sizes).std(axis=0, ddof=1) / np.sqrt(_BATCHES)
    return np.where(dead, -np.inf, totals.sum(axis=0) / steps), np.where(dead, 0, error)


def _elasticities(matrices: Array, chances: Array, start: Array, end: Array, sequence: Array, margin: int) -> Array:
    """The mean over time of v(t + 1) w(t)ᵀ / (v(t + 1)ᵀ A(t) w(t)), times A(t) and times the mean matrix."""
    count, environments, size = matrices.shape[:3]
    result = np.zeros((2, count, size, size))
    for piece in pieces(count, len(sequence) * size, _HISTORY):
        own = np.ascontiguousarray(matrices[piece].swapaxes(0, 1))
        structure, value = np.empty((2, len(sequence), *start[piece].shape))
        state, worth = start[piece], end[piece]
        for time, environment in enumerate(sequence):
            structure[time] = state = _unit(state, end[piece])
            state = times(own[environment], state)
        for time in reversed(range(margin, len(sequence))):
            earlier = times(transposed(own[sequence[time]]), worth)
            scale = np.einsum("mi,mi->m", earlier, structure[time])[:, None]
            value[time], worth = worth / scale, earlier / scale
        kept = np.arange(margin, len(sequence) - margin)
        seen = np.bincount(sequence[kept], minlength=environments) > 0
        mean = average(matrices[piece], chances)
        for environment in np.flatnonzero(seen):
            when = kept[sequence[kept] == environment]
            # Weighting by the known chances removes the luck in how often each environment came up.
            weight = chances[environment] / chances[seen].sum() / len(when)
            sensitivity = weight * value[when].transpose(1, 2, 0) @ structure[when].swapaxes(0, 1)
            result[0, piece] += sensitivity * own[environment]
            result[1, piece] += sensitivity * mean
    return result
