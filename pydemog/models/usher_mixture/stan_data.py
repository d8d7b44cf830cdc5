"""The Stan run for one number of groups.

The program centres and scales each rate by a "guide": a rough guess at its group's counts. Any guide gives the same
posterior, and a good one makes it quick to sample. The guide and the starts come from the posterior's partitions.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import logit

from pydemog.engines import Draws
from pydemog.inference import Sampler, StanRun
from pydemog.models.usher_mixture.data import Classes
from pydemog.models.usher_mixture.draws import datasets
from pydemog.models.usher_mixture.draws.relabel import Relabelled, relabel, stuck
from pydemog.models.usher_mixture.partitions import Marginal, Mixture, sums
from pydemog.models.usher_mixture.partitions.marginal import log_gamma_draws

PROGRAM = "usher_mixture"
_SCARCE = 2.0  # gamma shapes below this get the coordinates of scarce_log_gamma
_TYPICAL = 200  # partitions from which the guide and the parameters' variances are judged
_WIDEST = 3.0  # variance; a wider one spans rival partitions, and only shortens the steps within each
_LOGISTIC = 1.7  # the scale that makes a logistic curve most like the normal one
DRAWS = 1000


def stan_data(marginal: Marginal, guide: np.ndarray, guide_trees: np.ndarray, scarce: np.ndarray) -> dict[str, Any]:
    """The data block, from guide counts and their scarcity as (group, cell and then recruits)."""
    cells, lognormals = marginal.cells, marginal.priors._lognormals
    return {
        "S": len(cells),
        "K": len(guide),
        "C": len(cells.block),
        "B": len(cells.kind),
        "block": cells.block + 1,
        "kind": cells.kind + 1,
        "count": cells.counts,
        "recruits": cells.recruits,
        "trees": cells.trees,
        "concentration_log_median": lognormals[:, 0],
        "concentration_log_sd": lognormals[:, 1],
        "fecundity_shape": marginal.shape,
        "fecundity_rate": marginal.rate,
        "guide_count": guide.T,
        "guide_trees": guide_trees,
        "n_scarce": int(scarce.sum()),
        "scarce_first": np.argsort(~scarce.ravel(), kind="stable") + 1,
    }


def _scarce_coordinates(log_gamma: np.ndarray, shape: np.ndarray) -> np.ndarray:
    """The inverse of scarce_log_gamma, near enough for a start."""
    log_v = -np.geomspace(1e4, 1e-12, 2000)
    found = np.interp(log_gamma, log_v + np.log1p(-np.log(-np.expm1(log_v))), log_v)
    return logit(np.exp(found * shape).clip(1e-3, 1 - 1e-14)) / _LOGISTIC


def _typical_counts(marginal: Marginal, mixture: Mixture) -> tuple[np.ndarray, np.ndarray]:
    """In partitions drawn by weight: the counts (partition, group, cell and then recruits), and each group's trees."""
    partitions = mixture.partitions
    # Sorting puts equal partitions together, so that evenly spaced picks give each its share of the chains.
    order = np.lexsort(partitions.labels.T)
    picks = np.searchsorted(partitions.weights[order].cumsum(), (np.arange(_TYPICAL) + 0.5) / _TYPICAL)
    totals = np.array([sums(marginal.tallies, labels, mixture.groups) for labels in partitions.labels[order[picks]]])
    return totals[:, :, [*range(len(marginal.cells.block)), -2]], totals[:, :, -1]


def _run(marginal: Marginal, mixture: Mixture, sampler: Sampler) -> StanRun:
    """Start each chain on a partition drawn from their posterior, so that rival partitions show as disagreement."""
    cells, chains, rng = marginal.cells, sampler.chains, sampler.rng("starts")
    counts, trees = _typical_counts(marginal, mixture)
    prior = np.append(mixture.concentrations[cells.kind[cells.block]], marginal.shape)
    guide, guide_trees = counts.mean(axis=0), trees.mean(axis=0)
    # Where a count is sometimes 0, the coordinates must suit the long left tail that its gamma then has.
    fewest = counts.min(axis=0)
    guide = np.where((fewest + prior < 1) & (guide < 5), fewest, guide)
    shape = guide + prior
    scarce = shape < _SCARCE

    # Draw the rates exactly in each partition, and convert them to Stan's parameters, for starts and variances.
    shapes = counts + prior
    log_gamma = log_gamma_draws(shapes, rng)
    blocks = np.log((shape[:, :-1] @ cells.in_block) / (shapes[..., :-1] @ cells.in_block))
    log_gamma[..., :-1] += blocks[..., cells.block]
    log_gamma[..., -1] += np.log((marginal.rate + guide_trees) / (marginal.rate + trees))
    few = _scarce_coordinates(log_gamma[:, scarce], shape[scarce])
    many = ((log_gamma - np.log(shape)) * np.sqrt(shape))[:, ~scarce]
    log_median, log_sd = marginal.priors._lognormals.T
    learnt, scale = log_sd > 0, np.where(log_sd > 0, log_sd, 1)
    raw = (np.log(mixture.concentrations) - log_median) / scale
    raw_sd = np.where(learnt, mixture.concentration_sds / scale, 1)
    inits = [
        {"concentration_raw": raw + raw_sd * rng.uniform(-1, 1, 2), "scarce": few[i], "plentiful": many[i]}
        for i in ((np.arange(chains) + 0.5) * _TYPICAL / chains).astype(int)
    ]
    variances = np.concatenate([raw_sd**2, np.hstack([few, many]).var(axis=0).clip(1, _WIDEST)])
    data = stan_data(marginal, guide, guide_trees, scarce)
    return StanRun(PROGRAM, data, inits, climb=False, variances=variances, name=f"groups_{mixture.groups}")


def main_run(marginal: Marginal, mixture: Mixture, classes: Classes, sampler: Sampler) -> StanRun:
    """The run for the most probable K, which is judged by its relabelled rates."""
    cells, priors = marginal.cells, marginal.priors

    def relabelled(draws: Draws) -> Relabelled:
        return relabel(cells, mixture, draws.variables, sampler.rng("members"))

    return replace(
        _run(marginal, mixture, sampler),
        draws=DRAWS,
        quantities=lambda draws: datasets.posterior(cells, classes, priors, mixture.membership, relabelled(draws)),
        stuck=lambda draws: bool(stuck(mixture, relabelled(draws)).any()),
    )
