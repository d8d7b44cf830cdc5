"""Whether growth levels off, which a constant matrix can't describe."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.trust.checks import Check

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
    by_chance: float  # the slowdown that steady growth seldom exceeds at any survey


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
    by_chance = error * stdtrit(freedom, 1 - _FALSE_ALARMS / (len(steps) - 2))
    return squares, Bend(at + 1, slope, slope + change, by_chance)


def levelling_check(
    surveys: Surveys, projected: np.ndarray, drift: float = 0.0, *, crowded: bool = False, varying: bool = False
) -> Check | None:
    """A check that fails if the totals' slowdown is large, beyond chance, and not one that the matrix produces itself.

    A population that starts far from its stable stage can surge and then settle with constant rates, so the
    bend must remain after `projected`, the fitted log totals, is taken away. `drift` is the variance that
    process noise adds to the log total in each step. There is no check without four totals that start by growing.
    Rates that are `varying`, by crowding or weather, are meant to bend: what they leave must itself be beyond chance.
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
    at = bend.surveys - 1
    if bend.before <= 0:
        return None
    left = _bend(steps, log_total - projected[known], whiten, trust, at)[1]
    explained = (bend.before - bend.after) - (left.before - left.after)
    allowed = max(
        (1 - _SLOWER) * bend.before,
        _SHORTFALL / (steps[-1] - steps[at]),
        bend.by_chance + varying * max(explained, 0),
        1.5 * explained,  # the matrix may leave a third of the slowdown unexplained
    )
    survey = int(known[at])
    first = min(max(survey + 1, 3), len(surveys.time) - 1)
    remedy = (
        "The model has no density dependence, so λ and the rates describe neither phase. Add it with --crowding births "
        f"(or survival, or all). Or fit the early growth alone with --first {first}, and make no forecast from it."
    )
    if crowded:
        remedy = (
            "The crowding that was fitted doesn't explain so sharp a change. Try --crowding all, another "
            f"--crowding-form or --process-noise. If something else stopped the growth, use --first {first}."
        )
    return Check(
        f"growth of the total per {surveys.step_name} after its sharpest bend",
        observed=np.exp(bend.after),
        lower=np.exp(bend.before - allowed),
        upper=np.inf,
        failure=f"growth levels off after {surveys.name(survey)}",
        advice=f"Until then the total grows by a factor of {np.exp(bend.before):.3f} per {surveys.step_name}. {remedy}",
    )
