"""Whether growth levels off, which a constant matrix can't describe."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtr

from pydemog.models.stage_frequency.surveys import Surveys

_FALSE_ALARMS = 0.025
_SLOWER = 0.6  # the later growth rate must be below this share of the earlier
_SHORTFALL = 0.3  # and the last survey this far below the earlier trend, in logs
_MOST_PLACES = 40  # at which a bend is tried
_TRUST_IN_SD = 8  # the degrees of freedom that the recorded sds are worth


@dataclass(frozen=True)
class Bend:
    """A broken line through the log totals."""

    surveys: int  # how many come before the bend, the one at it included
    before: float  # growth of the log total in one step
    after: float
    p: float  # of so sharp a slowdown at any survey, if growth were steady


def _variances(surveys: Surveys) -> tuple[np.ndarray, bool]:
    """The least sampling variance of each log total, and whether sds were there to give it."""
    if surveys.measured:
        return np.full(len(surveys.time), 0.03**2), False
    variance = 1 / np.maximum(surveys.total, 0.5)
    if not len(estimates := surveys.clumping_estimates):
        return variance + 0.03**2, False
    return variance + np.median(1 / estimates) / surveys.units, True


def _bend(steps: np.ndarray, log_total: np.ndarray, whiten: np.ndarray, trust: int, at: int) -> tuple[float, Bend]:
    """The line that bends at one survey, by generalised least squares, and its sum of squares."""
    design = whiten @ np.column_stack([np.ones(len(steps)), steps, np.maximum(steps - steps[at], 0)])
    inverse = np.linalg.inv(design.T @ design)
    _, slope, change = line = inverse @ design.T @ (whiten @ log_total)
    squares = float(((whiten @ log_total - design @ line) ** 2).sum())
    freedom = len(steps) - 3 + trust
    error = np.sqrt(inverse[2, 2] * max((squares + trust) / freedom, 1))
    return squares, Bend(at + 1, slope, slope + change, float(stdtr(freedom, change / error)) * (len(steps) - 2))


def find_bend(surveys: Surveys, projected: np.ndarray, drift: float = 0.0) -> Bend | None:
    """The slowdown in the totals, if it is large, beyond chance, and not one that the matrix produces itself.

    A population that starts far from its stable stage can surge and then settle with constant rates, so the
    bend must remain after `projected`, the fitted log totals, is taken away. `drift` is the variance that
    process noise adds to the log total in each step.
    """
    known = np.flatnonzero(~np.isnan(surveys.total))
    if len(known) < 4:
        return None
    variance, from_sd = _variances(surveys)
    steps, log_total, trust = surveys.steps[known].astype(float), surveys.log_density[known], _TRUST_IN_SD * from_sd
    covariance = np.diag(variance[known]) + drift * np.minimum.outer(steps, steps)
    places = np.unique(np.linspace(1, len(known) - 2, _MOST_PLACES).round().astype(int))
    # Real totals scatter more than sampling explains, and by much the same factor whether large or small.
    for extra in 0.0005 * 2.0 ** np.arange(18):
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        lines = [_bend(steps, log_total, whiten, trust, int(at)) for at in places]
        squares, bend = min(lines, key=lambda line: line[0])
        if squares <= len(known) - 3 + trust:
            break
        covariance = covariance + extra * np.eye(len(known))
    at, slowdown = bend.surveys - 1, bend.before - bend.after
    left = _bend(steps, log_total - projected[known], whiten, trust, at)[1]
    large = bend.before > 0 and bend.after < _SLOWER * bend.before and slowdown * (steps[-1] - steps[at]) > _SHORTFALL
    if large and bend.p < _FALSE_ALARMS and left.before - left.after > slowdown / 3:
        return Bend(int(known[at]) + 1, bend.before, bend.after, bend.p)
    return None


def levelling_warning(surveys: Surveys, bend: Bend) -> str:
    """What the bend means, and what to do."""
    first = min(max(bend.surveys, 3), len(surveys.time) - 1)
    return (
        f"Growth levels off after {surveys.name(bend.surveys - 1)}: the total grows by a factor of "
        f"{np.exp(bend.before):.3f} per {surveys.step_name} until then, and {np.exp(bend.after):.3f} afterwards. "
        "The model has no density dependence, so λ and the rates describe neither phase. "
        f"Fit the early growth alone with --first {first}."
    )
