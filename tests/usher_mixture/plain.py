"""The paper's model written plainly, as an oracle, and small forests to try it on."""

import itertools
from math import lgamma, log

import numpy as np
import pandas as pd
from scipy.special import gammaln, logsumexp


def small_forest(species, trees, seed, classes=3, groups=3, concentration=3.0):
    """Fates as (species, class, [stay, up, dead]), and recruits."""
    rng = np.random.default_rng(seed)
    chances = rng.gamma(concentration, size=(groups, classes, 3))
    chances[:, -1, 1] = 0
    chances /= chances.sum(axis=2, keepdims=True)
    shares, member = rng.dirichlet([concentration] * classes, groups), np.arange(species) % groups
    return rng.multinomial(rng.multinomial(trees, shares[member]), chances[member]), rng.poisson(0.05 * trees, species)


def as_table(fates, recruits):
    rows = [
        (f"s{species}", stage + 1, *fates[species, stage], recruits[species] * (stage == 0))
        for species, stage in np.ndindex(fates.shape[:2])
    ]
    return pd.DataFrame(rows, columns=["species", "class", "stay", "up", "dead", "recruits"])


def dirichlet_multinomial(counts, a):
    return (
        lgamma(a * len(counts)) - lgamma(a * len(counts) + sum(counts)) + sum(lgamma(a + n) - lgamma(a) for n in counts)
    )


def log_marginal(fates, recruits, beta=1.0, alpha=1.0, shape=0.01, rate=1.0):
    """Of these species as one group, with every constant. An alpha of None leaves out the first census."""
    pooled, born, trees = fates.sum(axis=0), recruits.sum(), fates.sum()
    value = sum(dirichlet_multinomial(row, beta) for row in [*pooled[:-1], pooled[-1, ::2]])
    value += shape * log(rate) - lgamma(shape) + lgamma(shape + born) - (shape + born) * log(rate + trees)
    for own, new in zip(fates, recruits, strict=True):
        value += sum(lgamma(row.sum() + 1) - sum(lgamma(n + 1) for n in row) for row in own)
        value += new * log(own.sum()) - lgamma(new + 1)
        if alpha is not None:
            value += lgamma(own.sum() + 1) - sum(lgamma(row.sum() + 1) for row in own)
    return value + (0 if alpha is None else dirichlet_multinomial(pooled.sum(axis=1), alpha))


def assignments(fates, recruits, groups, **priors):
    """Every one of the K^S labelled assignments, and its log joint probability with the data."""
    species = len(fates)
    subsets = [np.array([mask >> s & 1 for s in range(species)], dtype=bool) for mask in range(2**species)]
    scores = np.array([log_marginal(fates[subset], recruits[subset], **priors) for subset in subsets])
    labels = np.array(list(itertools.product(range(groups), repeat=species)), dtype=np.int8)
    joint = sum(scores[(labels == group) @ 2 ** np.arange(species)] for group in range(groups))
    return labels, joint - species * log(groups)


def together(labels, joint):
    weights = np.exp(joint - logsumexp(joint))
    return np.array([weights @ (labels == labels[:, [s]]) for s in range(labels.shape[1])])


def tempered(fates, recruits, groups, concentration, shape, rate, runs=40, steps=1500):
    """log p(data | K) and the co-clustering, by annealing from the prior with the likelihood raised to a power."""
    rng, trees = np.random.default_rng(0), fates.sum(axis=(1, 2))
    blocks = [*fates.swapaxes(0, 1)[:-1], fates[:, -1, ::2], fates.sum(axis=2)]
    constant = sum(gammaln(block.sum(axis=1) + 1).sum() - gammaln(block + 1).sum() for block in blocks)
    constant += (recruits * np.log(trees) - gammaln(recruits + 1)).sum()
    members, log_weights, shared = np.zeros((runs, groups, len(fates))), np.zeros(runs), 0
    powers = np.append(np.linspace(0, 1, steps) ** 1.5, np.ones(100))
    for power, following in itertools.pairwise(powers):
        fecundity = rng.gamma(shape + power * members @ recruits) / (rate + power * members @ trees)
        gammas = [rng.gamma(concentration + power * members @ block) for block in blocks]
        log_shares = np.concatenate([np.log(each / each.sum(axis=2, keepdims=True)) for each in gammas], axis=2)
        log_lik = log_shares @ np.hstack(blocks).T + np.log(fecundity)[..., None] * recruits
        log_lik -= fecundity[..., None] * trees
        old, new = np.exp(power * log_lik), np.exp(following * log_lik)
        log_weights += np.log(new.sum(axis=1) / old.sum(axis=1)).sum(axis=1)
        labels = (new.cumsum(axis=1) < new.sum(axis=1, keepdims=True) * rng.random((runs, 1, len(fates)))).sum(axis=1)
        members = (labels[:, None] == np.arange(groups)[:, None]).astype(float)
        if power == 1:
            shared += together(labels, log_weights) / 100
    return logsumexp(log_weights) - log(runs) + constant, shared
