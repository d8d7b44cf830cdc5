"""Plots that were surveyed at only one census, whose trees would pass for recruits or for deaths."""

import numpy as np
import pandas as pd

from pydemog.models.usher_mixture.data import Remarks
from pydemog.models.usher_mixture.reading.trees import Trees
from pydemog.tables import sort_labels
from pydemog.tables.names import quoted

_CHANCE = 0.01


def one_sided(plots: pd.Series, count: np.ndarray, marked: np.ndarray) -> np.ndarray:
    """The rows of the plots whose trees are all `marked` (as recruits, or as lost), and are too many for chance.

    Chance is judged by the share of marked trees in the other plots. Rows with a count of 0 play no part.
    """
    codes, labels = pd.factorize(plots)
    trees, hits = (np.bincount(codes, weights, len(labels)) for weights in (count, count * marked))
    whole = (hits == trees) & (trees > 0) & (labels != "")
    share = (hits[~whole].sum() + 1) / (trees[~whole].sum() + 1)
    return (whole & (share**trees * len(labels) < _CHANCE))[codes] & (count > 0)


def leave_out_unsurveyed(trees: Trees, remarks: Remarks) -> tuple[pd.DataFrame, np.ndarray]:
    """The frame with the trees of such plots marked as missing, if the user named the plots; and those rows."""
    frame = trees.frame.copy()
    unsurveyed = np.zeros(len(frame), dtype=bool)
    if trees.plot is None:
        return frame, unsurveyed
    plots = trees.groupings[trees.plot]
    alive = {when: (frame[f"status_{when}"] == "alive").to_numpy() for when in ("before", "after")}
    count = frame["count"].to_numpy() * (alive["before"] | alive["after"])
    for when, census in (("before", "first"), ("after", "second")):
        rows = one_sided(plots, count, ~alive[when])
        frame.loc[rows, f"status_{when}"] = "missing"
        unsurveyed |= rows
        if rows.any():
            names = quoted(sort_labels(plots[rows]))
            remarks.notes.append(f"Plots with no living tree at the {census} census were left out: {names}.")
    return frame, unsurveyed
