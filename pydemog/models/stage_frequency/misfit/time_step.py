"""Whether the time step is too long. A matrix moves an individual once in a step, so no stage can be shorter."""

import numpy as np

from pydemog.matrices.life_cycle import LifeCycle
from pydemog.models.stage_frequency.analyses import dynamics
from pydemog.models.stage_frequency.analyses.growth import log_totals, trend
from pydemog.models.stage_frequency.assumptions.clumping import log_clumping
from pydemog.models.stage_frequency.assumptions.model import Model
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.tables.names import quote
from pydemog.trust.checks import Predictive


def _suppliers(cycle: LifeCycle, gap: int) -> np.ndarray:
    """For each class (row), a 1 for each class that its members may have been in `gap` steps earlier.

    The row is NaN if some may have been unborn or unseen then, so that the earlier survey sets no limit.
    """
    moves, births = cycle._allowed
    seen = cycle._seen[:-1] > 0
    born = np.zeros(len(cycle.stages), bool)
    for _ in range(min(gap, len(cycle.stages))):
        born = born | (moves @ born) | births.any(axis=1)
    sources = seen @ np.linalg.matrix_power(moves, gap)
    unlimited = (seen @ born) | (sources @ ~seen.any(axis=0))
    return np.where(unlimited[:, None], np.nan, sources @ seen.T)


def early_arrivals(cycle: LifeCycle, surveys: Surveys) -> np.ndarray:
    """The share of each class that arrived sooner than the life cycle allows, even if nobody died.

    Those are the individuals beyond all that the survey before had in the classes that lead there. The share is
    averaged over the surveys, and is NaN for a class that none limits. Replicated surveys give a row for each draw.
    """
    # A survey that found nobody has no shares, and none of any class.
    density = np.where(surveys.density[..., None] == 0, 0, surveys.density[..., None] * surveys.shares)
    gaps = np.diff(surveys.steps)
    limit = np.empty_like(density[..., 1:, :])
    for gap in np.unique(gaps):
        limit[..., gaps == gap, :] = density[..., :-1, :][..., gaps == gap, :] @ _suppliers(cycle, int(gap)).T
    found = density[..., 1:, :]
    with np.errstate(invalid="ignore"):
        early = np.maximum(found - limit, 0) / found
        return np.nansum(early, axis=-2) / (~np.isnan(early)).sum(axis=-2)


def _plain_noise(model: Model, values: dynamics.Values, rng: np.random.Generator) -> dynamics.Values:
    """Draws of the observation model's parameters, with no more noise than the sds or the counts show by themselves.

    A fit whose step is too long takes its errors for noise, which would excuse any number of early arrivals.
    """
    surveys, draws = model.surveys, len(values["lambda"])
    totals = int((~np.isnan(surveys.total)).sum())
    if model.clumped and (found := log_clumping(surveys)):
        return {**values, "clumping": np.maximum(values["clumping"], rng.lognormal(found[0], found[1], draws))}
    if totals < 3 or model.counts == "poisson":
        return values
    # Each series that was counted, the total or every class, gets a straight line through its logs.
    series = surveys.amount[:, :-1].T if np.isnan(surveys.amount[:, -1]).all() else surveys.total[None]
    scatter = trend(surveys, log_totals(surveys, series if surveys.measured else series / surveys.units))[1]
    variance = (totals * scatter.sum() + 1e-6) / rng.chisquare((totals - 2) * len(series), draws)
    if surveys.measured:
        return {**values, "density_sd": np.minimum(values["density_sd"], np.sqrt(variance))}
    return {**values, "clumping": np.maximum(values["clumping"], 1 / (variance * surveys.units.max()))}


def step_check(
    model: Model, expected: np.ndarray, values: dynamics.Values, rng: np.random.Generator
) -> list[Predictive]:
    """Whether a class fills faster than one move in each step allows. `expected` is as for `dynamics.observe`."""
    cycle, surveys = model.cycle, model.surveys
    observed = early_arrivals(cycle, surveys)
    if np.isnan(observed).all():
        return []
    replicated = early_arrivals(cycle, dynamics.observe(surveys, expected, _plain_noise(model, values, rng), rng))
    worst = int(np.nanargmax(observed))
    shorter = 1 if 1 < surveys.step_length <= 10 else surveys.step_length / 4
    check = Predictive(
        "largest share of a stage that arrived sooner than the life cycle allows",
        observed[worst],
        np.nan_to_num(replicated[:, ~np.isnan(observed)]).max(axis=1),
        failure="the time step is probably longer than a stage",
        advice=(
            f"Surveys have more {quote(surveys.classes[worst])} than the survey before could supply, with one move in "
            f"each step of {surveys.one_step}. Use a shorter step, as in --step {shorter:g}. "
            "Immigration, or an earlier stage that is harder to find, would look the same."
        ),
        side="above",
        slack=0.02,
    )
    return [check]
