"""What the surveys' means and sds say of the negative binomial's clumping parameter, k.

The usual moment estimate, mean² / (sd² − mean), misleads in small surveys. It can't fall much below 1 / units however
clumped the population is, and a variance that tops the mean by chance makes it far too low. So each survey's sd is
given a likelihood instead. That is the likelihood given the survey's total, which the model uses already.
"""

import numpy as np
from scipy.special import betaln, softmax

from pydemog.models.stage_frequency.reading.surveys import Surveys

_LEAST_K, _MOST_K = 0.005, 500.0
_LOG_K = np.linspace(np.log(_LEAST_K), np.log(_MOST_K), 200)  # the values tried, all equally likely beforehand
_LEAST_VARIANCE = 0.25  # of log k. In a fit, k also absorbs some of the totals' scatter around the projection.


def variance_moments(total: float, units: float, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of a survey's relative variance, given its total.

    The relative variance is the variance between units over the largest possible, which is that with every individual
    on one unit. Given the total, the units' counts are Dirichlet-multinomial.
    """
    # The chances that two individuals share a unit, that three do, and that each of two pairs does.
    pair = (k + 1) / (units * k + 1)
    triple = pair * (k + 2) / (units * k + 2)
    two_pairs = pair * ((k + 2) * (k + 3) + (units - 1) * k * (k + 1)) / ((units * k + 2) * (units * k + 3))
    # The share of all pairs that share a unit has the mean `pair`, and this mean square.
    square = (2 * pair + 4 * (total - 2) * triple + (total - 2) * (total - 3) * two_pairs) / (total * (total - 1))
    # The relative variance is a straight line in that share.
    slope = (1 - 1 / total) / (1 - 1 / units)
    return 1 - slope * (1 - pair), slope**2 * (square - pair**2)


def has_usable_sd(surveys: Surveys) -> np.ndarray:
    """Which surveys have an sd that shows clumping, with enough individuals and units to measure it."""
    clumped = surveys.sd**2 > surveys.density * (1 + 1e-9)  # by more than rounding
    return clumped & (surveys.total >= 3) & (surveys.units >= 2) & (not surveys.measured)


def weights_given_sd(surveys: Surveys, survey: int, k: np.ndarray) -> np.ndarray:
    """The likelihoods of these values of k, scaled to add up to 1. The relative variance is taken to be beta."""
    total, units = surveys.total[survey], surveys.units[survey]
    # Counts are whole numbers, so a survey with all on one unit stands for anything within half an individual of that.
    observed = min(units * surveys.sd[survey] ** 2 / total**2, 1 - 1 / total)
    mean, variance = variance_moments(total, units, np.clip(k, _LEAST_K, _MOST_K))
    size = mean * (1 - mean) / variance - 1
    a, b = size * mean, size * (1 - mean)
    return softmax(a * np.log(observed) + b * np.log1p(-observed) - betaln(a, b))


def _one_survey(surveys: Surveys, survey: int) -> tuple[float, float]:
    """The mean and variance of log k given one survey."""
    weights = weights_given_sd(surveys, survey, np.exp(_LOG_K))
    centre = weights @ _LOG_K
    return centre, weights @ (_LOG_K - centre) ** 2


def log_clumping(surveys: Surveys) -> tuple[float, float, int] | None:
    """A mean and sd for log k, and the number of surveys behind them. None if no survey shows clumping.

    The sd is that of one survey's estimate plus the spread between surveys, so more surveys don't shrink it.
    """
    usable = np.flatnonzero(has_usable_sd(surveys)).tolist()
    if not usable:
        return None
    centres, variances = np.array([_one_survey(surveys, survey) for survey in usable]).T
    variances += _LEAST_VARIANCE
    centre = np.average(centres, weights=1 / variances)
    variance = np.average(variances + (centres - centre) ** 2, weights=1 / variances)
    # A few surveys may agree by chance.
    return float(centre), float(np.sqrt(variance + 0.75 / len(centres) ** 2)), len(centres)
