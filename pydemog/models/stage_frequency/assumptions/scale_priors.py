"""Priors of the positive parameters: the initial total, and those of the observation model."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import digamma, polygamma

from pydemog.models.stage_frequency.assumptions.clumping import log_clumping
from pydemog.models.stage_frequency.priors import POSITIVE, Priors, Statement, in_words
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.priors import Distribution, Gamma
from pydemog.priors.numbers import Z_95


@dataclass(frozen=True)
class ScalePrior:
    """A gamma, a lognormal, or a uniform on each stage's initial density."""

    distribution: Distribution
    coefficients: tuple[float, float, float, float]  # of Stan's `log_scale_prior`
    words: str
    note: str | None = None


def _stated(statement: Statement, origin: str = "", note: str | None = None) -> ScalePrior:
    prior = POSITIVE.distribution(statement)
    if isinstance(prior, Gamma):
        words = f"gamma with shape {prior.shape:.4g} and rate {prior.rate:.4g}{origin}"
        return ScalePrior(prior, (prior.shape, prior.rate, 0, 0), words)
    median, log_sd = prior.parameters
    rounded = {key: float(f"{value:.3g}") for key, value in statement.items()}
    return ScalePrior(prior, (0, 0, math.log(median), 1 / log_sd), f"lognormal, {in_words(rounded)}{origin}", note)


def _around(centre: float, sd: float) -> Statement:
    return {"lower": math.exp(centre - Z_95 * sd), "upper": math.exp(centre + Z_95 * sd)}


def fit_gamma(values: np.ndarray) -> tuple[float, float]:
    """The maximum-likelihood shape and rate, by Newton's method. Importing scipy.stats costs more than a fit."""
    gap = np.log(values.mean()) - np.log(values).mean()
    shape = 0.5 / gap
    for _ in range(30):
        shape -= (np.log(shape) - digamma(shape) - gap) / (1 / shape - polygamma(1, shape))
    return float(shape), float(shape / values.mean())


def _clumping(surveys: Surveys, choice: Statement | str) -> ScalePrior:
    if not isinstance(choice, str):
        return _stated(choice)
    vague = _around(math.log(2), 2)
    if len(surveys.tallies):
        return _stated(vague)  # The counts on single units are in the likelihood, so their sds can't be used again.
    origin = ", from the means and sds of {} surveys"
    estimates = surveys.clumping_estimates
    if choice == "paper" and len(estimates) > 1 and np.log(estimates).std() > 1e-3:
        shape, rate = fit_gamma(estimates)
        return _stated({"shape": shape, "rate": rate}, origin.format(len(estimates)))
    if choice == "weak" and (found := log_clumping(surveys)):
        centre, sd, count = found
        return _stated(_around(centre, sd), origin.format(count))
    note = "Too few surveys have a variance above their mean to estimate clumping from, so its prior is wide."
    return _stated(vague, note=note if choice == "paper" or not np.isnan(surveys.sd).all() else None)


def scale_priors(surveys: Surveys, priors: Priors, stages: int) -> dict[str, ScalePrior]:
    """The priors on the initial total, the clumping, the concentration and the sd of a log density."""
    if priors.max_initial:
        words = f"uniform from 0 to {priors.max_initial:g} for each stage"
        initial = ScalePrior(priors.distribution("max_initial"), (stages, 0, 0, 0), words)
    else:
        earliest = surveys.log_density[~np.isnan(surveys.log_density)][0]
        initial = _stated(priors.initial or _around(earliest, 3), ", for the total; flat shares")
    return {
        "initial": initial,
        "clumping": _clumping(surveys, priors.clumping),
        "concentration": _stated(priors.concentration),
        "density_sd": _stated(priors.density_sd),
    }


def crowding_prior(priors: Priors, largest_density: float) -> ScalePrior:
    """The prior on each strength of crowding. By default, anything from a slight effect to a crushing one."""
    if priors.crowding:
        return _stated(priors.crowding)
    wide = {"lower": 0.01 / largest_density, "upper": 100 / largest_density}
    return _stated(wide, f", which is 0.01 to 100 over the largest density seen, {largest_density:.3g}")


def format_1_clumping(surveys: Surveys) -> ScalePrior:
    """The "weak" prior on clumping in fits of format 1, which had another rule and didn't keep its result."""
    logs = np.log(surveys.clumping_estimates)
    if len(surveys.tallies) or not len(logs):
        return _stated(_around(math.log(2), 2))
    sd = math.sqrt(logs.var() + 0.25 + 0.75 / len(logs) ** 2)
    return _stated(_around(logs.mean(), sd), f", from the means and sds of {len(logs)} surveys")
