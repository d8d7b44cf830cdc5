"""How closely two groupings of the same species agree, and how well each describes the trees."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pydemog.errors import InputError
from pydemog.models.usher_mixture.partitions.marginal import Marginal, log_sum


def agreement(
    reference: pd.Series | Mapping[Any, Any] | ArrayLike, estimate: pd.Series | Mapping[Any, Any] | ArrayLike
) -> tuple[float, float]:
    """The set-matching indices I₁ and I₂ of Mortier et al. (2013).

    Both are 1 for identical groupings. I₁ falls when the estimate splits a reference group, and I₂ when it merges some.

    Parameters
    ----------
    reference, estimate : Series, mapping or array
        The group of each species. Series and mappings are matched by species, and arrays by position.

    Returns
    -------
    tuple of float
        I₁ and I₂: the share of species in the largest cell of their row, and of their column, in the table of
        reference groups by estimated groups.

    Raises
    ------
    InputError
        If the two don't give a group to the same species.
    """
    first, second = (pd.Series(each) for each in (reference, estimate))
    if not (first.index.is_unique and second.index.is_unique):
        raise InputError("A grouping lists a species twice. Give each species once.")
    both = pd.concat([first, second], axis=1)
    if both.empty or both.isna().any(axis=None):
        raise InputError("The two groupings don't cover the same species. Give every species a group in both.")
    rows, columns = (pd.factorize(both.iloc[:, side])[0] for side in (0, 1))
    table = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(table, (rows, columns), 1)
    return float(table.max(axis=1).sum() / len(both)), float(table.max(axis=0).sum() / len(both))


def compare(marginal: Marginal, groupings: Mapping[str, pd.Series], fitted: pd.Series) -> pd.DataFrame:
    """A row for each grouping of the fitted species."""
    cells, rows = marginal.cells, {}
    for name, grouping in groupings.items():
        labels = pd.factorize(grouping)[0]
        members = np.eye(labels.max() + 1)[labels].T
        shares, fecundity = (
            cells.shares(members @ cells.counts),
            (members @ cells.recruits) / (members @ cells.exposure),
        )
        each = cells.log_likelihood(*(np.log(np.maximum(rates, 1e-300)) for rates in (shares, fecundity)))
        rows[name] = (
            len(members),
            (each * members).sum(),
            (log_sum(each, axis=0) - np.log(len(members))).sum(),
            marginal(labels[None])[0] + cells.constant.sum(),
            *agreement(grouping, fitted),
        )
    columns = ["groups", "log_likelihood", "mixture_log_likelihood", "log_marginal_likelihood", "I1", "I2"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="grouping"), columns)
