"""Rates drawn partition by partition, for a posterior whose partitions Stan's chains can't cross between."""

import numpy as np

from pydemog.models.usher_mixture.grouping import Mixture
from pydemog.models.usher_mixture.marginal import Marginal, sums


def log_gamma_draws(shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Logs of Gamma(shape, 1) variables, which stay finite however small the shape."""
    return np.log(rng.gamma(shapes + 1)) - rng.exponential(size=shapes.shape) / shapes


def draw(
    marginal: Marginal, mixture: Mixture, shape: tuple[int, int], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The Stan program's outputs along (chain, draw): a partition by its weight, then its conjugate rates."""
    cells, partitions = marginal.cells, mixture.partitions
    picks = rng.choice(len(partitions.labels), shape[0] * shape[1], p=partitions.weights / partitions.weights.sum())
    distinct, codes = np.unique(picks, return_inverse=True)
    labels = partitions.labels[distinct]
    concentration = marginal.draw_concentrations(labels, codes, rng)
    totals = np.array([sums(marginal.tallies, each, mixture.groups) for each in labels])[codes]
    prior = concentration[:, None, cells.kind[cells.block]]
    log_share = log_gamma_draws(totals[..., : len(cells.block)] + prior, rng)
    for block in cells.in_block.T.astype(bool):
        log_share[..., block] -= np.logaddexp.reduce(log_share[..., block], axis=-1, keepdims=True)
    log_fecundity = log_gamma_draws(totals[..., -2] + marginal.shape, rng) - np.log(totals[..., -1] + marginal.rate)
    drawn = {"concentration": concentration, "log_share": log_share.transpose(0, 2, 1), "log_fecundity": log_fecundity}
    return {name: values.reshape(*shape, *values.shape[1:]) for name, values in drawn.items()}
