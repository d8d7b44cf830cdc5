"""What the counts say of survival without the model, to set beside what it estimates."""

import numpy as np
import pandas as pd

from pydemog.models.seedling_survival.reading.censuses import AGES, trials

_LEAST_TRANSITIONS = 10  # for a regression with three coefficients to be worth quoting


def flagged_fates(rows: pd.DataFrame, age: str) -> tuple[int, int]:
    """How many flagged seedlings of one age survived, and how many were flagged."""
    survivors = rows[f"from_{age}"].to_numpy()
    return int(survivors[survivors >= 0].sum()), int(trials(rows, age)[survivors >= 0].sum())


def slope_weights(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """For each age, the weights that turn the next year's old counts into their regression slope on that age.

    The slopes estimate the two survivals, and the intercept takes up the survivors that nobody saw when they were
    new. Empty if the counts are too few or too alike to give slopes.
    """
    counted = rows["next_old"].to_numpy() >= 0
    old, new = (trials(rows, age)[counted] for age in AGES)
    design = np.column_stack([old, new, np.ones(len(old))])
    if len(design) < _LEAST_TRANSITIONS or np.linalg.matrix_rank(design) < 3:
        return {}
    precision = 1 / np.sqrt(old + new + 1)  # Fuller quadrats have more scatter.
    weights = np.linalg.pinv(design * precision[:, None]) * precision
    return {"old": weights[0], "new": weights[1]}


def slopes(rows: pd.DataFrame) -> dict[str, tuple[float, float]]:
    """Those slopes, each with a standard error that assumes nothing about the scatter."""
    counted = rows["next_old"].to_numpy() >= 0
    after = rows["next_old"].to_numpy()[counted]
    weights = slope_weights(rows)
    if not weights:
        return {}
    residuals = after - sum(weights[age] @ after * trials(rows, age)[counted] for age in AGES)
    residuals -= np.average(residuals, weights=1 / (sum(trials(rows, age)[counted] for age in AGES) + 1))
    return {age: (float(weights[age] @ after), float(np.linalg.norm(weights[age] * residuals))) for age in AGES}
