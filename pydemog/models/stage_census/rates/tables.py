"""Tables for the report: raw rates beside pooled ones, and the covariates' ranges."""

import numpy as np
import pandas as pd

from pydemog.effects import as_labels
from pydemog.models.stage_census.rates.formulas import cells
from pydemog.models.stage_census.rates.matrices import Model
from pydemog.tables import sort_labels


def raw_and_pooled(model: Model, counts: pd.DataFrame) -> pd.DataFrame:
    """Each rate as counted and as fitted, for each site, year and stage. `counts` has the rows of `cells`."""
    structure, rates = model.structure, model.rates()
    up = (rates.moves * np.greater(structure.direction, 0)) @ structure.leaves
    establishment = np.broadcast_to(rates.establishment[..., None], up.shape)
    fitted = [rates.survival, up, rates.counted, establishment]
    ratios = [("survived", "followed"), ("moved_up", "survived"), ("offspring", "parents"), ("recruits", "supply")]
    found = []
    for position, (name, draws, (events, trials)) in enumerate(zip(structure.rates, fitted, ratios, strict=True)):
        rows = cells(model.environments[["site", "year"]], structure.stages).assign(rate=name)
        rows["individuals"] = counts[trials]
        rows["raw"] = counts[events] / counts[trials].where(counts[trials] > 0)
        rows["pooled"] = draws.mean(axis=(0, 1)).T.ravel()
        rising = [j for j, direction in zip(structure.move_from, structure.direction, strict=True) if direction > 0]
        stages = [structure.move_from, rising, structure.parent_stages, [0]][position]
        rows = rows[rows["stage"].isin(np.array(structure.stages)[stages])]
        if name:
            found.append(rows.assign(stage="all") if position == 3 else rows)
    return pd.concat(found, ignore_index=True)


def covariate_ranges(model: Model) -> list[tuple[str, str, str]]:
    """The changes whose effect on λ the report gives: from one sd below the mean to one above, or between labels."""
    ranges = []
    for name in sorted({name for each in model.effects for name in each.covariates} - {"stage"}):
        values = model.environments[name]
        labelled = any(f"({name})" in text for each in model.effects if each.design for text in each.design.levels)
        if labelled or not pd.api.types.is_numeric_dtype(values) or values.nunique() == 2:
            first, *others = sort_labels(as_labels(values))
            ranges += [(name, first, other) for other in others[:5]]
        else:
            ends = np.clip(values.mean() + values.std() * np.array([-1, 1]), values.min(), values.max())
            ranges.append((name, f"{ends[0]:.5g}", f"{ends[1]:.5g}"))
    return ranges
