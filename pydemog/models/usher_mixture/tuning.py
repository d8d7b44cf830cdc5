"""The Stan run for one number of groups: its data, coordinates, starting points and metric."""

from typing import Any

import numpy as np
from scipy.special import logit

from pydemog.inference import StanRun
from pydemog.models.usher_mixture.exact import log_gamma_draws
from pydemog.models.usher_mixture.grouping import Mixture
from pydemog.models.usher_mixture.marginal import Marginal, sums

PROGRAM = "usher_mixture"
_SCARCE = 2.0  # gamma shapes below this get the coordinates of scarce_log_gamma
_GUIDES = 200  # partitions from which the coordinates and the metric are judged
_WIDEST = 3.0  # variance; a wider one spans rival partitions, and only shortens the steps within each
_LOGISTIC = 1.7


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


def plan(marginal: Marginal, mixture: Mixture, chains: int, draws: int, rng: np.random.Generator) -> StanRun:
    """Start each chain on a partition drawn from their posterior, so that rival partitions show as disagreement."""
    cells, partitions = marginal.cells, mixture.partitions
    # Equal partitions lie together, so evenly spaced draws give each its share of the chains.
    order = np.lexsort(partitions.labels.T)
    picks = np.searchsorted(partitions.weights[order].cumsum(), (np.arange(_GUIDES) + 0.5) / _GUIDES)
    totals = np.array([sums(marginal.tallies, labels, mixture.groups) for labels in partitions.labels[order[picks]]])
    counts, trees = totals[:, :, [*range(len(cells.block)), -2]], totals[:, :, -1]
    prior = np.append(mixture.concentrations[cells.kind[cells.block]], marginal.shape)
    guide, guide_trees = counts.mean(axis=0), trees.mean(axis=0)
    # Where a count is sometimes 0, the coordinates must suit the long left tail that its gamma then has.
    fewest = counts.min(axis=0)
    guide = np.where((fewest + prior < 1) & (guide < 5), fewest, guide)
    shape = guide + prior
    scarce = shape < _SCARCE

    # Exact draws given each partition, on the scale of the guide, show where the sampler's coordinates lie.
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
        for i in ((np.arange(chains) + 0.5) * _GUIDES / chains).astype(int)
    ]
    return StanRun(
        PROGRAM,
        stan_data(marginal, guide, guide_trees, scarce),
        inits,
        climb=False,
        variances=np.concatenate([raw_sd**2, np.hstack([few, many]).var(axis=0).clip(1, _WIDEST)]),
        draws=draws,
        # Groups swap labels between draws, so only what has no label can be checked before relabelling.
        quantities=lambda found: {"concentration": found["concentration"], "log density": found.stats["lp"]},
        name=f"groups_{mixture.groups}",
    )
