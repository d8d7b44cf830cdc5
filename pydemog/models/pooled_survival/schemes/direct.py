"""The two estimates of survival that need no model."""

import logging
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pydemog.errors import warn
from pydemog.models.pooled_survival.reading.counts import Counts, read_counts
from pydemog.models.pooled_survival.reading.doubts import count_doubts
from pydemog.models.pooled_survival.reading.groups import find_groups
from pydemog.tables import Source

logger = logging.getLogger(__name__)


def direct_estimates(counts: Counts, member: np.ndarray, size: int) -> pd.DataFrame:
    """The columns of `estimates` for `size` groups, given each row's group."""

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(member, np.nan_to_num(values), size)

    trials, successes = counts.trials, counts.successes
    usable = (trials > 0) & ~np.isnan(successes)
    table = {"mle_plots": total(usable * 1.0).astype(int)}
    influence = []
    with np.errstate(invalid="ignore", divide="ignore"):
        table["mle"] = np.minimum(total(successes * usable) / total(trials * usable), 1)
        for name, values in (("trials", trials), ("successes", successes)):
            plots = total(~np.isnan(values) * 1.0)
            mean = table[f"mean_{name}"] = total(values) / plots
            # Each plot's part in the error of the mean; their squares sum to its variance.
            part = np.nan_to_num((values - mean[member]) / np.sqrt(plots * (plots - 1))[member])
            table[f"mean_{name}_se"] = np.where(plots > 1, np.sqrt(total(part**2)), np.nan)
            influence.append(part)
        below = np.where(table["mean_trials"] > 0, table["mean_trials"], np.nan)
        ratio = table["plot_means"] = table["mean_successes"] / below
        error = np.sqrt(total((influence[1] - ratio[member] * influence[0]) ** 2)) / below
    table["plot_means_se"] = np.where(np.isnan(table["mean_trials_se"] + table["mean_successes_se"]), np.nan, error)
    return pd.DataFrame(table)


def by_group(table: pd.DataFrame, groups: pd.DataFrame) -> pd.DataFrame:
    """A table of a row for each group, indexed by the groups' labels."""
    if not len(groups.columns):
        return table.set_axis(pd.Index(["all"], name="group"))
    groups = groups.rename(columns={name: f"{name} (column)" for name in table.columns})
    return table.set_index([pd.Index(column) for _, column in groups.items()])


def estimates(
    data: Source, *, group: str | Sequence[str] | None = None, columns: Mapping[str, str] | None = None
) -> pd.DataFrame:
    """Each group's survival by maximum likelihood and by plot means, from the counts as they were recorded.

    Parameters
    ----------
    data, group, columns
        As for `fit`.

    Returns
    -------
    pandas.DataFrame
        Indexed by the groups' labels, with NaN where a value is undefined. `mle` is the total of successes over
        that of trials, capped at 1, in the `mle_plots` plots that have a trial and a count of successes.
        `plot_means` is `mean_successes` over `mean_trials`, each from all plots with that count, and isn't
        capped. The columns that end in `_se` are standard errors; that of the ratio is by the delta method.
    """
    counts = read_counts(data, columns, group=group)
    for note in counts.notes:
        logger.info(note)
    for doubt in counts.doubts + count_doubts(counts):
        warn(doubt)
    groups, member = find_groups(counts)
    return by_group(direct_estimates(counts, member, len(groups)), groups)
