"""Checks of a model against its data. Each sets an observed number beside the range that the model allows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from pydemog._words import figure

#: How often all the predictive checks of one fit, together, may fail on data that meet the model's assumptions.
FALSE_ALARMS = 0.02


@dataclass(frozen=True)
class Check:
    """An assumption, or a comparison with plain counting. It passes when `observed` is within the limits."""

    name: str  # what was observed, such as "share of recruits below the threshold"
    observed: float
    lower: float  # may be infinite, as may `upper`
    upper: float
    failure: str  # what a failure means, as a clause: "the threshold was probably lowered"
    advice: str  # sentences that name the places and the option that mends it
    undermines: Sequence[str] = ()  # the variables that a failure puts in doubt; none named means all

    @property
    def ok(self) -> bool:
        """Whether the check passed."""
        return bool(self.lower <= self.observed <= self.upper)

    @property
    def evidence(self) -> str:
        """The observed number and the limits, in words."""
        if not np.isfinite(self.lower):
            allowed = f"at most {_number(self.upper)}"
        elif not np.isfinite(self.upper):
            allowed = f"at least {_number(self.lower)}"
        elif self.lower == self.upper:
            allowed = _number(self.lower)
        else:
            allowed = f"{_number(self.lower)} to {_number(self.upper)}"
        return f"{self.name}: {_number(self.observed)}, expected {allowed}"


@dataclass(frozen=True)
class Predictive:
    """A statistic of the data, and its values in data sets that were simulated from the posterior."""

    name: str
    observed: float
    replicates: ArrayLike
    failure: str
    advice: str
    undermines: Sequence[str] = ()
    side: Literal["both", "above", "below"] = "both"  # where the observed value must lie, for the check to fail
    slack: float = 0.0  # widens the limits by a difference that is too small to matter


def _number(value: float) -> str:
    return f"{value:,.0f}" if float(value).is_integer() else figure(value) or str(value)


def _upper_limit(values: np.ndarray, tail: float) -> float:
    """The value that is exceeded with probability `tail`.

    Where the replicates are too few to show so small a tail, it is extended beyond them as an exponential one.
    """
    seen = min(max(tail, 5 / len(values)), 0.1)
    near, far = np.quantile(values, [1 - 5 * seen, 1 - seen], method="higher")
    return float(far + (far - near) * np.log(seen / tail) / np.log(5))


def _with_limits(check: Predictive, values: np.ndarray, false_alarms: float) -> Check:
    tail = false_alarms / 2 if check.side == "both" else false_alarms
    lower = -np.inf if check.side == "above" else -_upper_limit(-values, tail) - check.slack
    upper = np.inf if check.side == "below" else _upper_limit(values, tail) + check.slack
    if check.side != "above" and min(values.min(), check.observed) >= 0:
        lower = max(lower, 0.0)
    return Check(check.name, float(check.observed), lower, upper, check.failure, check.advice, check.undermines)


def judge(checks: Iterable[Check | Predictive]) -> list[Check]:
    """Give each predictive check its limits, dividing `FALSE_ALARMS` equally among them.

    A check whose statistic is undefined, in the data or in every replicate, is left out.
    """
    defined = [check for check in checks if not np.isnan(check.observed)]
    predictive = sum(isinstance(check, Predictive) for check in defined)
    judged = []
    for check in defined:
        if isinstance(check, Predictive):
            values = np.ravel(np.asarray(check.replicates, dtype=float))
            if np.isfinite(values).any():
                judged.append(_with_limits(check, values[np.isfinite(values)], FALSE_ALARMS / predictive))
        elif not (np.isnan(check.lower) or np.isnan(check.upper)):
            judged.append(check)
    return judged


def failure_warnings(checks: Iterable[Check]) -> list[str]:
    """A warning for each kind of failure: what it means, the checks that show it, and the advice."""
    evidence: dict[tuple[str, str], list[str]] = {}
    for check in checks:
        if not check.ok:
            evidence.setdefault((check.failure, check.advice), []).append(check.evidence)
    warnings = []
    for (failure, advice), found in evidence.items():
        shown = "; ".join(found[:3]) + (f"; and {len(found) - 3:,} more in checks.csv" if len(found) > 3 else "")
        # A clause that starts with a symbol or a variable's name keeps its case.
        first_word = failure.split()[0]
        opening = failure[0].upper() + failure[1:] if first_word.isascii() and first_word.isalpha() else failure
        warnings.append(f"{opening} ({shown}). {advice}")
    return warnings
