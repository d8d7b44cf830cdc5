"""One version of the model: the censuses, the effects on their rates, and what is taken as known."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pydemog.effects import Effects, Predictors
from pydemog.models.seedling_survival.priors import Priors
from pydemog.models.seedling_survival.reading.formulas import INVERSE_LINK, RATES

ARRIVALS = ("poisson", "negative-binomial")
# The columns of the censuses that Stan gets.
COUNTS = ["n_old", "n_new", "late_new", "next_old", "from_old", "from_new"]


@dataclass(frozen=True)
class Model:
    """The model of a study. `--compare` makes several, with different effects."""

    rows: pd.DataFrame  # as in a `Study`
    predictors: Predictors
    priors: Priors
    detection: float | None  # None where it is estimated
    revisit_detection: float
    bursts: bool = False  # whether arrivals are negative binomial

    @property
    def effects(self) -> list[Effects]:
        """Each rate's effects, in the order of RATES."""
        return self.predictors.effects

    @property
    def infers_detection(self) -> bool:
        """Whether detection is estimated from the plain counts alone, with no flag on a new seedling and no revisit."""
        return self.detection is None and not (self.rows[["from_new", "late_new"]].to_numpy() >= 0).any()

    @cached_property
    def patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """Censuses with the same covariates and levels share a pattern: one census of each, and each one's pattern."""
        parts = self.predictors.matrices + [factor.codes for factor in self.predictors.factors]
        return _distinct(np.column_stack([np.zeros(len(self.rows)), *parts]))

    @cached_property
    def records(self) -> tuple[np.ndarray, np.ndarray]:
        """Censuses that also have the same counts share a record: one census of each, and each one's record."""
        return _distinct(np.column_stack([self.patterns[1], self.rows[COUNTS].to_numpy()]))

    def rates(self, values: Any, censuses: np.ndarray) -> dict[str, np.ndarray]:
        """Each rate at some censuses, along a last axis, from Stan's output for a point or for draws."""
        log_new = values["log_survival_new"]
        intercepts = (
            values["log_seen_rate"] - values["log_detection"],
            values["logit_survival_old"],
            log_new - np.log(-np.expm1(log_new)),
        )
        added = self.predictors.fitted(values, censuses)
        return {
            rate: INVERSE_LINK[rate](np.asarray(intercept)[..., None] + effects)
            for rate, intercept, effects in zip(RATES, intercepts, added, strict=True)
        }

    def unseen_share(self) -> np.ndarray:
        """For each census, the share of the seedlings that it missed which no revisit found."""
        return 1 - self.revisit_detection * (self.rows["late_new"].to_numpy() >= 0)


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    _, first, inverse = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return first, inverse.ravel()
