"""How long the stages last."""

import numpy as np
import pandas as pd

from pydemog.matrices.life_cycle import LifeCycle
from pydemog.models.stage_frequency.reading.surveys import Surveys


def duration_table(cycle: LifeCycle, surveys: Surveys, rates: np.ndarray) -> pd.DataFrame:
    """The mean stay in each stage until moving on or dying, in the table's unit of time.

    It is 1 / (1 − the chance of staying) steps. That has no posterior mean, so the table gives medians.
    """
    staying = np.diagonal(cycle._matrices(rates)[0], axis1=-2, axis2=-1)
    with np.errstate(divide="ignore"):
        durations = surveys.step_length / (1 - np.quantile(staying, [0.5, 0.025, 0.975], axis=0))
    return pd.DataFrame(durations.T, pd.Index(cycle.stages, name="stage"), ["median", "lower", "upper"])


def stage_variables(surveys: Surveys, moves: np.ndarray) -> dict[str, np.ndarray]:
    """Each stage's mean stay in the table's unit of time, its survival in one step, and the share that leave alive."""
    staying, survival = np.diagonal(moves, axis1=-2, axis2=-1), moves.sum(axis=-2)
    with np.errstate(divide="ignore", invalid="ignore"):
        return {
            "stage_duration": surveys.step_length / (1 - staying),
            "stage_survival": survival,
            "through_stage_survival": np.where(staying < 1, (survival - staying) / (1 - staying), 0),
        }


def steps_to_maturity(cycle: LifeCycle) -> int:
    """The fewest steps in which a newborn can reach a stage that reproduces. 0 if none is needed, or none can."""
    moves, births = cycle._allowed
    reached = births.any(axis=1)
    for steps in range(len(cycle.stages)):
        if (reached & births.any(axis=0)).any():
            return steps
        reached = moves @ reached
    return 0
