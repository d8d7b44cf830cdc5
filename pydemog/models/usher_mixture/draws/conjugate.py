"""Rates drawn without Stan. Given each group's trees, or none, they have Dirichlet and gamma distributions."""

import numpy as np

from pydemog.models.usher_mixture.draws.relabel import Rates
from pydemog.models.usher_mixture.partitions import Marginal, Mixture, sums


def from_partitions(
    marginal: Marginal, mixture: Mixture, shape: tuple[int, ...], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The Stan program's outputs along (chain, draw): a partition by its weight, then the rates given that."""
    partitions = mixture.partitions
    picks = rng.choice(len(partitions.labels), shape[0] * shape[1], p=partitions.weights / partitions.weights.sum())
    distinct, codes = np.unique(picks, return_inverse=True)
    labels = partitions.labels[distinct]
    concentration = marginal.draw_concentrations(labels, codes, rng).reshape(*shape, 2)
    totals = np.array([sums(marginal.tallies, each, mixture.groups) for each in labels])[codes.reshape(shape)]
    log_share, log_fecundity = marginal.draw_rates(totals, concentration, rng)
    return {"concentration": concentration, "log_share": log_share.swapaxes(2, 3), "log_fecundity": log_fecundity}


def from_priors(marginal: Marginal, groups: int, shape: tuple[int, ...], rng: np.random.Generator) -> Rates:
    """The rates of groups that have no trees, along (chain, draw)."""
    log_median, log_sd = marginal.priors._lognormals.T
    concentration = rng.lognormal(log_median, log_sd, (*shape, 2))
    no_trees = np.zeros((*shape, groups, marginal.tallies.shape[1]))
    log_share, log_fecundity = marginal.draw_rates(no_trees, concentration, rng)
    return Rates(np.exp(log_share), np.exp(log_fecundity), concentration)
