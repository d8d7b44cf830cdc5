"""Statistics of the surveys, beside their values in surveys that are simulated from the posterior."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from pydemog.models.stage_frequency.analyses import dynamics
from pydemog.models.stage_frequency.analyses.growth import log_totals, plain_growth, trend
from pydemog.models.stage_frequency.analyses.posterior import abundance, scalars
from pydemog.models.stage_frequency.analyses.predictions import sample_variances
from pydemog.models.stage_frequency.assumptions.model import Model
from pydemog.models.stage_frequency.misfit.time_step import step_check
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.trust.checks import Predictive

_LEAST_FOR_BEND, _LEAST_FOR_RUNS = 5, 6  # surveys
_LEAST_SCATTER = 0.03**2  # a variance of the log totals that is too small to count


@dataclass(frozen=True)
class _Simulation:
    """For each posterior draw, what it expects at each survey and one set of surveys simulated from it."""

    model: Model
    parameters: dynamics.Values
    expected: np.ndarray  # on one unit, as (draw, survey, class and total)
    replicated: Surveys


def _simulate(model: Model, posterior: xr.Dataset, rng: np.random.Generator) -> _Simulation:
    surveys, parameters = model.surveys, scalars(posterior)
    expected = abundance(model, posterior) @ model.cycle._seen.T
    new = dynamics.observe(surveys, expected, parameters, rng)
    if surveys.measured:
        new.amount[new.amount < surveys.limit] = 0
    return _Simulation(model, parameters, expected, new)


def _changing_rates(model: Model) -> str:
    """The advice for a population that strays from its projection."""
    if model.process_noise:
        return "Check the life cycle and the priors, or fit each phase of the surveys on its own."
    weather = "" if model.weather else ", or with --weather if they follow it"
    return f"If the rates change with time, allow for that with --process-noise{weather}."


def _replicated_trend(simulation: _Simulation, *, bend: bool) -> np.ndarray:
    """The `trend` of each replicate's totals, as a factor.

    A fit with the wrong trend takes its error for noise, and its replicates would then allow any trend. So they are
    centred on the median fit, and their noise is scaled to the surveys' own scatter around a trend of their own.
    """
    surveys = simulation.model.surveys
    fitted = log_totals(surveys, simulation.expected[..., -1])
    error, scatter = trend(surveys, log_totals(surveys, simulation.replicated.density) - fitted, bend=bend)
    observed = log_totals(surveys, surveys.density)
    # The totals may lie closer to a plain line than to the fit's wavy one.
    own_scatter = np.minimum(trend(surveys, observed, bend=bend)[1], trend(surveys, observed - fitted, bend=bend)[1])
    error = error * np.sqrt((own_scatter + _LEAST_SCATTER) / (scatter + _LEAST_SCATTER))
    return np.exp(np.median(trend(surveys, fitted, bend=bend)[0]) + error)


def _growth(simulation: _Simulation) -> list[Predictive]:
    """The plain growth of the totals, and its change. The fit's own differs from λ until the stages have settled."""
    model, surveys = simulation.model, simulation.model.surveys
    steps = surveys.steps[~np.isnan(surveys.total)]
    if len(steps) < 2:
        return []
    observed = float(plain_growth(surveys, surveys.density))
    growth = Predictive(
        f"growth of the total per {surveys.step_name}",
        observed,
        _replicated_trend(simulation, bend=False),
        failure="the fit doesn't follow the growth of the totals",
        advice=(
            "Check the stages and their order (--stages), that the step is shorter than each (--step), "
            f"the life cycle, and any fixed rates or firm priors. {_changing_rates(model)}"
        ),
        slack=observed * 0.1 / np.ptp(steps),  # a tenth of the total, over the whole study
    )
    if len(steps) < _LEAST_FOR_BEND or model.process_noise:
        return [growth]
    remedy = "" if model.crowding else "If growth slows as numbers rise, use --crowding births. "
    change = Predictive(
        "growth of the total in the later half of the surveys, over that in the earlier",
        np.exp(trend(surveys, log_totals(surveys, surveys.density), bend=True)[0]),
        _replicated_trend(simulation, bend=True),
        failure="growth changes during the surveys",
        advice=(
            f"The fit describes neither half, so fit the earlier one alone with --first. {remedy}"
            f"{_changing_rates(model)}"
        ),
        slack=0.6 / np.ptp(steps),  # three tenths of the total, over half the study
    )
    return [growth, change]


def _residuals(simulation: _Simulation, data: Surveys) -> np.ndarray:
    """Each count or density's distance from each draw's expectation, in sds of the observation model."""
    surveys, expected = simulation.model.surveys, simulation.expected
    if surveys.measured:
        sd = simulation.parameters["density_sd"][:, None, None]
        median = expected * np.exp(-(sd**2) / 2)
        return np.log(np.maximum(data.amount, surveys.limit) / np.maximum(median, surveys.limit)) / sd
    mean = expected * surveys.units[:, None]
    variance = mean + 0.5  # The half keeps one find from dominating where almost none were expected.
    if simulation.model.clumped:
        variance = variance + mean * expected / simulation.parameters["clumping"][:, None, None]
    return (data.amount - mean) / np.sqrt(variance)


def _worst_survey(surveys: Surveys, squares: np.ndarray) -> str:
    """A sentence that names the survey with the largest errors, from (draw, survey, class) squared errors."""
    worst = np.median(np.nansum(squares, axis=2), axis=0).argmax()
    return f"The worst survey is that of {surveys.name(int(worst))}: check it for a slip."


def _abundances(simulation: _Simulation) -> list[Predictive]:
    """Whether the counts or densities stray too far from the fit, or stay on one side of it for too long."""
    model, surveys = simulation.model, simulation.model.surveys
    what = "densities" if surveys.measured else "counts"
    observed, replicated = _residuals(simulation, surveys), _residuals(simulation, simulation.replicated)
    remedy = _changing_rates(model)
    if model.counts == "poisson":
        remedy = f"If they are clumped, use --counts negative-binomial. {remedy}"
    scatter = Predictive(
        f"mean squared error of the {what}, in sds",
        np.median(np.nanmean(observed**2, axis=(1, 2))),
        np.nanmean(replicated**2, axis=(1, 2)),
        failure=f"the {what} stray too far from the fit",
        advice=f"The intervals are too narrow. {_worst_survey(surveys, observed**2)} {remedy}",
        side="above",
        slack=0.5,
    )
    counted = np.flatnonzero(~np.isnan(surveys.amount).all(axis=1))
    products = [errors[:, counted[1:]] * errors[:, counted[:-1]] for errors in (observed, replicated)]
    if len(counted) < _LEAST_FOR_RUNS or np.isnan(products[0]).all():
        return [scatter]
    runs = Predictive(
        f"covariance of successive errors of the {what}, in sds",
        np.median(np.nanmean(products[0], axis=(1, 2))),
        np.nanmean(products[1], axis=(1, 2)),
        failure=f"the {what} stay above or below the fit for several surveys in a row",
        advice=f"The intervals are too narrow. {remedy}",
        side="above",
    )
    return [scatter, runs]


def _share_errors(simulation: _Simulation, data: Surveys) -> np.ndarray:
    """Freeman–Tukey terms of the stage shares. They are like Pearson's, and steadier where a stage is rare."""
    expected = simulation.expected[..., :-1] / np.maximum(simulation.expected[..., -1:], 1e-300)
    size = 1.0 if data.measured and np.isnan(data.staged).all() else data.structure.sum(axis=-1, keepdims=True)
    return size * (np.sqrt(data.shares) - np.sqrt(expected)) ** 2


def _shares(simulation: _Simulation) -> list[Predictive]:
    """Whether the stages' shares stray too far from the fit."""
    model, surveys = simulation.model, simulation.model.surveys
    observed = _share_errors(simulation, surveys)
    replicated = np.nansum(_share_errors(simulation, simulation.replicated), axis=(1, 2))
    if np.isnan(observed).all() or not replicated.any():
        return []
    remedy = _changing_rates(model)
    if not model.overdispersed and not np.isnan(surveys.staged).all():
        remedy = "If stages are found together, use --stage-sample dirichlet-multinomial."
    check = Predictive(
        "squared error of the stage shares, over that expected",
        np.median(np.nansum(observed, axis=(1, 2))) / replicated.mean(),
        replicated / replicated.mean(),
        failure="the stage shares stray too far from the fit",
        advice=(
            f"The intervals are too narrow. {_worst_survey(surveys, observed)} "
            f"Check that every column is a stage, in the right order (--stages), and the life cycle too. {remedy}"
        ),
        side="above",
        slack=0.5,
    )
    return [check]


def _variances(model: Model, posterior: xr.Dataset, rng: np.random.Generator) -> list[Predictive]:
    """Whether the recorded sds agree with the clumping that the fit needs."""
    surveys = model.surveys
    known = ~np.isnan(surveys.sd) & (surveys.units >= 2)
    if surveys.measured or not known.any():
        return []
    least = 1 / surveys.units[known]  # the variance of a survey that found one individual
    observed = np.log(surveys.sd[known] ** 2 + least).mean()
    replicated = np.log(sample_variances(model, posterior, rng)[:, known] + least).mean(axis=1)
    typical = np.median(replicated)
    if observed < typical:
        failure = "the units vary less than the fit needs"
        advice = (
            "Check that the sd is that between units, and not the standard error of their mean. If it is, the totals "
            f"stray further than sampling explains. {_changing_rates(model)}"
        )
    else:
        failure = "the units vary more than the fit allows"
        remedy = "Check the sds, and the prior on clumping." if model.clumped else "Use --counts negative-binomial."
        advice = f"The intervals are too narrow. {remedy}"
    name = "variance between units, as a log ratio to that expected"
    return [Predictive(name, observed - typical, replicated - typical, failure, advice, slack=0.2)]


def predictive_checks(model: Model, posterior: xr.Dataset, rng: np.random.Generator) -> list[Predictive]:
    """The checks of the totals, the stage shares and the variance between units that these surveys allow."""
    simulation = _simulate(model, posterior, rng)
    return [
        *step_check(model, simulation.expected, simulation.parameters, rng),
        *_growth(simulation),
        *_abundances(simulation),
        *_shares(simulation),
        *_variances(model, posterior, rng),
    ]
