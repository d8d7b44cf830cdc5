"""The groups that the rows fall in, and their names."""

import numpy as np
import pandas as pd

from pydemog.models.pooled_survival.reading.counts import Counts
from pydemog.models.pooled_survival.reading.label_columns import number_labels
from pydemog.tables import sort_labels


def join_labels(labels: pd.DataFrame) -> np.ndarray:
    """A distinct name for each row, such as "BG,2006". Rows that would share one are numbered."""
    if not len(labels.columns):
        return np.arange(1, len(labels) + 1).astype(str).astype(object) if len(labels) > 1 else np.array(["all"])
    names = pd.Series([",".join(parts) for parts in labels.to_numpy()], dtype=object)
    while (twins := names.duplicated(keep=False)).any():
        names[twins] += "," + (names[twins].groupby(names[twins]).cumcount() + 1).astype(str)
    return names.to_numpy()


def find_groups(counts: Counts, *, fill: bool = False) -> tuple[pd.DataFrame, np.ndarray]:
    """The groups' labels, and each row's group. `fill` adds the years that a site missed altogether."""
    labels = counts.labels[counts.by]
    if fill and counts.yearly and len(counts.by) == 2:
        sites, years = (sort_labels(column) for _, column in labels.items())
        # In a grid that is mostly empty, the sites were not meant to share their years.
        if len(sites) * len(years) <= 2 * len(labels.drop_duplicates()):
            grid = pd.MultiIndex.from_product([sites, years], names=counts.by)
            return grid.to_frame(index=False).astype(object), grid.get_indexer(pd.MultiIndex.from_frame(labels))
    member = number_labels(labels)
    return labels.iloc[np.unique(member, return_index=True)[1]].reset_index(drop=True), member
