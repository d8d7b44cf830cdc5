"""Rates drawn without Stan. Given each group's trees, or none, they have Dirichlet and gamma distributions."""

import numpy as np

from pydemog.models.usher_mixture.draws.relabel import Rates
from pydemog.models.usher_mixture.partitions import Marginal, Mixture, sums


def log_gamma_draws(shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Logs of Gamma(shape, 1) variables, which stay finite however small the shape."""
    return np.log(rng.gamma(shapes + 1)) - rng.exponential(size=shapes.shape) / shapes


def _log_rates(
    marginal: Marginal, totals: np.ndarray, concentration: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Log shares (..., group, cell) and log fecundities (..., group), given the groups' totals (..., group, tally)."""
    cells, recruits, trees = marginal.cells, totals[..., -2], totals[..., -1]
    prior = concentration[..., None, cells.kind[cells.block]]
    log_share = log_gamma_draws(totals[..., : len(cells.block)] + prior, rng)
    for block in cells.in_block.T.astype(bool):
        log_share[..., block] -= np.logaddexp.reduce(log_share[..., block], axis=-1, keepdims=True)
    return log_share, log_gamma_draws(recruits + marginal.shape, rng) - np.log(trees + marginal.rate)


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
    log_share, log_fecundity = _log_rates(marginal, totals, concentration, rng)
    return {"concentration": concentration, "log_share": log_share.swapaxes(2, 3), "log_fecundity": log_fecundity}


def from_priors(marginal: Marginal, groups: int, shape: tuple[int, ...], rng: np.random.Generator) -> Rates:
    """The rates of groups that have no trees, along (chain, draw)."""
    log_median, log_sd = marginal.priors._lognormals.T
    concentration = rng.lognormal(log_median, log_sd, (*shape, 2))
    no_trees = np.zeros((*shape, groups, marginal.tallies.shape[1]))
    log_share, log_fecundity = _log_rates(marginal, no_trees, concentration, rng)
    return Rates(np.exp(log_share), np.exp(log_fecundity), concentration)
