"""The growth of the totals by plain counting: a straight line through their logs."""

import numpy as np

from pydemog.models.stage_frequency.reading.surveys import Surveys


def log_totals(surveys: Surveys, density: np.ndarray) -> np.ndarray:
    """The log of observed, fitted or replicated densities, at the surveys that have a total.

    A survey that found nothing counts as half an individual, or as the limit of detection.
    """
    least = surveys.limit if surveys.measured else 0.5 / surveys.units
    return np.log(np.maximum(density, least))[..., ~np.isnan(surveys.total)]


def trend(surveys: Surveys, logs: np.ndarray, *, bend: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """The least-squares slope of `log_totals` in one step, and their mean squared distance from the line.

    With `bend`, the line bends halfway through the surveys, and the first result is the change in its slope.
    """
    steps = surveys.steps[~np.isnan(surveys.total)]
    columns = [np.ones(len(steps)), steps]
    if bend:
        columns.append(np.maximum(steps - np.median(steps), 0))
    design = np.column_stack(columns)
    coefficients = logs @ np.linalg.pinv(design).T
    return coefficients[..., -1], ((logs - coefficients @ design.T) ** 2).mean(axis=-1)


def plain_growth(surveys: Surveys, density: np.ndarray) -> np.ndarray:
    """The factor by which these densities grow in one step. NaN without two totals."""
    if (~np.isnan(surveys.total)).sum() < 2:
        return np.full(density.shape[:-1], np.nan)
    return np.exp(trend(surveys, log_totals(surveys, density))[0])
