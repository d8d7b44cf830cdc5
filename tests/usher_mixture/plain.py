"""The paper's model written plainly, as an oracle, and small forests to try it on."""

import itertools
from math import lgamma, log

import numpy as np
import pandas as pd
from scipy.special import logsumexp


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
