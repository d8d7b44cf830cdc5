"""The three answers for matrices: the checks that need only their numbers, and the answers of several together."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pydemog.matrices import axes
from pydemog.matrices.draws import drawn, groups
from pydemog.matrices.store import Matrices
from pydemog.tables.matrix_doubts import PRINTED_ROUNDING, matrix_doubts, why_transposed
from pydemog.trust.checks import Check
from pydemog.trust.diagnostics import Diagnostics, answered, without_sampler

# The variables that a varying environment bears on.
_STOCHASTIC = ("stochastic_lambda", "abundance", "quasi_extinction")
_NEGLIGIBLE_FALL = 0.005  # in log λs
_NEGLIGIBLE_GAP = 0.02  # between λ and that of plain counting, as a share
_MIN_DRAWS = 20  # with fewer, the draws show no interval to compare with
_ALL_PASSED = "The sampler passed its checks in every fit."


def for_numbers(matrices: Matrices, *, rows_stated: bool = False) -> Diagnostics:
    """The answers for matrices that were given as plain numbers."""
    mean = axes.mean(matrices)
    survival = mean.parts["survival"].values if mean.parts else None
    doubts = matrix_doubts(mean.A.values, list(map(str, mean.stages)), survival, rows_stated=rows_stated)
    sampler = without_sampler("The rates were given as numbers, so there is no sampler to check.")
    return answered(sampler, doubts=doubts, checks=_survival_check(matrices, mean.A.values))


def _survival_check(matrices: Matrices, mean: np.ndarray) -> list[Check]:
    """Survival is at most 1 in every stage for which it is known."""
    advice = "Look for percentages, a transposed table (--rows from), or offspring among the survivors."
    if matrices.parts:
        survival = matrices.part("survival")[:].sum(axis=1)
    else:
        # Births go back to an earlier stage, so a column with nothing above the diagonal holds only survival.
        only_survival = np.triu(mean, 1).sum(axis=0) == 0
        only_survival[0] = mean[0, 0] == 0
        if not only_survival.any() or not np.triu(mean, 1).any() or why_transposed(mean):
            return []
        survival = matrices.stack[:].sum(axis=1) * only_survival
        advice += " If the stage does reproduce, give --survival and --fecundity."
    limit = 1 + PRINTED_ROUNDING
    advice = f"See the column of {matrices.names(survival > limit)}. {advice}"
    return [Check("greatest survival of a stage", survival.max(), 0, limit, "survival is above 1", advice)]


def against_counting(posterior: Matrices, counted: Matrices) -> list[Check]:
    """λ of the observed rates lies in the posterior's 99% interval. Of several groups, the worst is checked."""
    draws, plain = posterior.perron.root.reshape(-1, len(counted.stack)), counted.perron.root
    if len(draws) < _MIN_DRAWS:
        return []
    lower, upper = np.quantile(draws, [0.005, 0.995], axis=0) * [[1 - _NEGLIGIBLE_GAP], [1 + _NEGLIGIBLE_GAP]]
    # Where a step was never seen, counting gives a life cycle that doesn't close, and only a lower bound on λ.
    lower[counted.generations.root == 0] = 0
    worst = int(np.argmax(np.maximum(lower - plain, plain - upper)))
    label = [label for label, _ in groups(counted.label(plain, "lambda"))][worst]
    check = Check(
        "λ of the observed rates" + (f", {label}" if label else ""),
        plain[worst],
        lower[worst],
        upper[worst],
        "the prior moves λ away from plain counting",
        "There are few individuals for so many rates. Merge stages, name fewer moves as --possible, or lower "
        "--prior-weight.",
    )
    return [check]


def sampling_noise(matrices: Matrices, over: str) -> list[Check]:
    """How far the uncertainty in each environment's matrix lowers log λs, by passing for variation between them.

    Variation lowers log λs by half the variance of log λ (Tuljapurkar's approximation). Sampling noise enters that
    variance twice: in the estimates, and again in the draws around them.
    """
    matrices.check_leading(over)
    rate = matrices.label(matrices.perron.root, "lambda")
    draws = drawn(rate)
    if not draws or over in draws or rate.sizes[over] < 2:
        return []
    fall = rate.var(draws).mean(over) / rate.mean([*draws, over]) ** 2
    check = Check(
        "fall in log λs from sampling noise alone",
        float(fall.max()),
        0,
        _NEGLIGIBLE_FALL,
        f"sampling noise is counted as variation from {over} to {over}",
        "So the stochastic growth rate is too low, and the risk of decline too high. Compare the pooled answer, "
        "without --by and --environments.",
        _STOCHASTIC,
    )
    return [check]


def combined(parts: Mapping[str, Diagnostics]) -> Diagnostics:
    """The answers for matrices from several sources. Each warning and check is named after its source."""
    members = list(parts.values())

    def all_of(found: list[bool | None]) -> bool | None:
        return False if False in found else None if None in found else True

    def known(field: str) -> list[float]:
        return [getattr(each, field) for each in members if getattr(each, field) is not None]

    # The sampler's answer is that of the source that is least to be trusted.
    weakest = max(members, key=lambda each: (not each.sampler_ok, each.draws_from != "exact", each.max_r_hat or 0))
    return replace(
        weakest,
        divergences=sum(each.divergences for each in members),
        max_r_hat=max(known("max_r_hat"), default=None),
        min_ess_bulk=min(known("min_ess_bulk"), default=None),
        min_ess_tail=min(known("min_ess_tail"), default=None),
        verdict=weakest.verdict if weakest.draws_from == "exact" or not weakest.sampler_ok else _ALL_PASSED,
        reading_ok=all_of([each.reading_ok for each in members]),
        model_ok=all_of([each.model_ok for each in members]),
        warnings=[f"{label}: {warning}" for label, each in parts.items() for warning in each.warnings],
        _doubts=tuple(f"{label}: {doubt}" for label, each in parts.items() for doubt in each._doubts),
        _checks=tuple(
            replace(check, name=f"{label}: {check.name}") for label, each in parts.items() for check in each._checks
        ),
    )
