"""Fewer groups than the data support, made by merging the fitted ones."""

import numpy as np
import pandas as pd

from pydemog.models.usher_mixture.partitions.marginal import Marginal, Scorer, sums


def merge_groups(marginal: Marginal, assigned: np.ndarray, groups: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Merge the two groups that cost least to join, again and again. Both tables have a row for each number left.

    The first has the new group of each fitted one, counted from 1. The second has what the merging costs.
    """
    score = Scorer(marginal, marginal.concentrations(assigned)[0], tabulate=False)
    steps = [np.arange(groups)]
    for size in range(groups, 1, -1):
        totals, (first, second) = sums(marginal.tallies, steps[-1][assigned], size), np.triu_indices(size, 1)
        apart = score(totals)
        pair = np.argmin(apart[first] + apart[second] - score(totals[first], totals[second]))
        steps.append(np.unique(np.where(steps[-1] == second[pair], first[pair], steps[-1]), return_inverse=True)[1])
    index = pd.Index(range(groups, 0, -1), name="groups")
    values = marginal(np.array(steps)[:, assigned])
    lost = values[0] - values
    costs = {"log_marginal_likelihood_lost": lost, "share_kept": 1 - lost / lost[-1] if lost[-1] > 0 else np.nan}
    return pd.DataFrame(np.array(steps) + 1, index, range(1, groups + 1)), pd.DataFrame(costs, index)
