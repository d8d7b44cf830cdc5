"""Rates drawn without Stan. Given each group's trees, or none, they have Dirichlet and gamma distributions."""

import numpy as np

from pydemog.fits.fit import flat
from pydemog.models.usher_mixture.draws.relabel import Rates
from pydemog.models.usher_mixture.partitions import Marginal, sums
from pydemog.models.usher_mixture.partitions.particles import Partitions


def from_partitions(
    marginal: Marginal, partitions: Partitions, groups: int, shape: tuple[int, ...], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The Stan program's outputs along (chain, draw): a partition by its weight, then the rates given that.

    With them comes the `estimate` that each draw's partition belongs to.
    """
    picks = rng.choice(len(partitions.labels), shape[0] * shape[1], p=partitions.weights / partitions.weights.sum())
    distinct, codes = np.unique(picks, return_inverse=True)
    labels = partitions.labels[distinct]
    concentration = marginal.draw_concentrations(labels, codes, rng).reshape(*shape, 2)
    totals = np.array([sums(marginal.tallies, each, groups) for each in labels])[codes.reshape(shape)]
    log_share, log_fecundity = marginal.draw_rates(totals, concentration, rng)
    return {
        "concentration": concentration,
        "log_share": log_share.swapaxes(2, 3),
        "log_fecundity": log_fecundity,
        "estimate": partitions.estimate[picks].reshape(shape),
    }


def effective_size(rates: Rates, estimate: np.ndarray) -> np.ndarray:
    """(group,): how many independent draws these are worth, given the `estimate` that each one's partition is from.

    Draws from one estimate share its error. So the error of a rate's mean is judged by leaving out one estimate at a
    time, and the effective size is the rate's variance over that error squared, averaged over the group's rates.
    """
    values = np.concatenate([flat(rates.share), flat(rates.fecundity)[..., None]], axis=-1)
    scores = (values - values.mean(axis=0)) / np.maximum(values.std(axis=0), 1e-300)
    found = np.unique(estimate)
    if len(found) == 1:
        return np.ones(values.shape[1])
    left_out = np.array([scores[estimate.ravel() != each].mean(axis=0) for each in found])
    variance = (len(found) - 1) / len(found) * (left_out**2).sum(axis=0).mean(axis=-1)
    return 1 / np.maximum(variance, 1 / len(values))


def from_priors(marginal: Marginal, groups: int, shape: tuple[int, ...], rng: np.random.Generator) -> Rates:
    """The rates of groups that have no trees, along (chain, draw)."""
    log_median, log_sd = marginal.priors._lognormals.T
    concentration = rng.lognormal(log_median, log_sd, (*shape, 2))
    no_trees = np.zeros((*shape, groups, marginal.tallies.shape[1]))
    log_share, log_fecundity = marginal.draw_rates(no_trees, concentration, rng)
    return Rates(np.exp(log_share), np.exp(log_fecundity), concentration)
