"""Detect old seedlings that were overlooked or miscounted, which the model doesn't allow for.

A seedling that is overlooked passes for a death, and a year later for an extra survivor. So a count that is
unexpectedly low is followed by one that is unexpectedly high. After real deaths, it isn't.
"""

import numpy as np

from pydemog.engines import Draws
from pydemog.models.seedling_survival.rates.model import Model
from pydemog.models.seedling_survival.rates.replicates import old_residuals, spread_draws
from pydemog.models.seedling_survival.reading.censuses import follows_transition, found
from pydemog.tables.names import listing, quote
from pydemog.trust.checks import Check

_LEAST_PAIRS = 15  # of successive transitions, for their correlation to mean anything
_FALSE_ALARMS = 0.01
_SLACK = 0.02
_DRAWS, _MOST_VALUES = 1000, 5_000_000


def rebounds(model: Model, draws: Draws, rng: np.random.Generator) -> list[Check]:
    """The check, if enough quadrats were counted three years running."""
    counted = model.rows["next_old"].to_numpy() >= 0
    second = np.flatnonzero(follows_transition(model.rows)[counted])
    if len(second) < _LEAST_PAIRS:
        return []
    middle = model.rows[counted].iloc[second]
    values = spread_draws(draws, int(np.clip(_MOST_VALUES // counted.sum(), 100, _DRAWS)))
    residuals, replicated = old_residuals(model, values, rng)

    # Miscounts bias the fitted rates, which hides much of the rebound. So use only the part of each earlier
    # residual that the middle year's counts don't predict: no change in the rates can hide that.
    old, new = middle["n_old"].to_numpy(), found(middle)
    counts = np.column_stack([old, new, np.ones(len(old))]) / np.sqrt(old + new + 1)[:, None]
    earlier = residuals[:, second - 1]
    earlier = earlier - earlier @ counts @ np.linalg.pinv(counts)

    observed = _correlation(earlier, residuals[:, second])
    # The observed value changes with the draw too, so each replicate keeps its distance from that of its own draw.
    replicates = _correlation(earlier, replicated[:, second]) - observed + observed.mean()
    lower = float(np.quantile(replicates, _FALSE_ALARMS)) - _SLACK

    suspects = middle.iloc[np.argsort((earlier * residuals[:, second]).mean(axis=0), kind="stable")[:3]]
    places = [f"quadrat {quote(quadrat)} in {year}" for quadrat, year in suspects[["quadrat", "year"]].to_numpy()]
    advice = (
        "Low counts are followed by high ones, and high by low. No option allows for that, and it makes survival_old "
        f"too low. Check the old counts of {listing(places)} first, and leave a doubtful cell empty. Flags would help "
        "to find every seedling again."
    )
    name = "correlation between successive residuals of a quadrat's old counts"
    failure = "old seedlings were probably overlooked or miscounted"
    return [Check(name, float(observed.mean()), lower, np.inf, failure, advice)]


def _correlation(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The correlation about 0 of each row of x with that of y."""
    return (x * y).sum(axis=1) / np.sqrt((x**2).sum(axis=1) * (y**2).sum(axis=1) + 1e-12)
