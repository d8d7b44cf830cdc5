"""Stan's draws as labelled groups: the posterior, the log likelihood and the predictions."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.engines import Draws
from pydemog.fits.fit import flat, labelled
from pydemog.matrices import ProjectionMatrix
from pydemog.matrices.life_cycle import LifeCycle
from pydemog.models.stage_frequency.analyses import dynamics
from pydemog.models.stage_frequency.analyses.durations import stage_variables
from pydemog.models.stage_frequency.analyses.equilibrium import equilibrium_of
from pydemog.models.stage_frequency.analyses.varying import VaryingRates, WeatherResponse
from pydemog.models.stage_frequency.assumptions.model import NOISES, Model
from pydemog.models.stage_frequency.reading.surveys import DAYS
from pydemog.models.stage_frequency.reading.weather import RATES
from pydemog.models.stage_frequency.stan_data import rate_order

CELL = ["to", "from"]


def matrix_of(cycle: LifeCycle, rates: np.ndarray) -> ProjectionMatrix:
    """The matrices of rates whose last axis follows the life cycle's."""
    survival, fecundity = cycle._matrices(rates)
    return ProjectionMatrix(survival=survival, fecundity=fecundity, stages=cycle.stages)


def cell_draws(cycle: LifeCycle, matrices: xr.DataArray) -> pd.DataFrame:
    """A row for each draw, and a column for each cell that the life cycle allows."""
    to, source = np.array(list(cycle._cells)).T
    return pd.DataFrame(flat(matrices)[:, to, source], columns=list(cycle._cells.values()))


def scalars(posterior: xr.Dataset) -> dict[str, np.ndarray]:
    """The draws of every variable that is one number."""
    return {str(name): flat(array) for name, array in posterior.items() if array.ndim == 2}


def _weather_variables(model: Model, draws: Draws, durations: np.ndarray) -> tuple[dict[str, Any], dict[str, Any]]:
    """The coefficients, each for one unit of its covariate, and each stage's degree-days; and their coords."""
    variables: dict[str, Any] = {}
    coords: dict[str, Any] = {}
    if (term := model.weather_effects) is None:
        return variables, coords
    for effects in term.effects:
        own = term.acts_on[:, RATES.index(effects.rate)] > 0
        variables[effects.coefficient] = ([effects.term], draws["coefficient"][..., own] / effects.scale)
        coords[effects.term] = effects.design.names if effects.design else []
    if term.mean_degree_days:
        days = durations[..., term.develops > 0] * DAYS[model.surveys.time_unit]
        variables["stage_degree_days"] = (["developing"], days * term.mean_degree_days)
        coords["developing"] = np.array(model.cycle.stages)[term.develops > 0].tolist()
    return variables, coords


def posterior_of(model: Model, draws: Draws, rng: np.random.Generator) -> xr.Dataset:
    """The rates, what follows from them, and the other parameters."""
    rates = draws["rate"][..., np.argsort(rate_order(model, draws.settings["program"]))]
    matrix = matrix_of(model.cycle, rates)
    total = np.exp(draws["log_initial_total"])[..., None]
    coords = {dim: list(model.cycle.stages) for dim in ("stage", *CELL)} | {"transition": model.cycle.rates}
    variables = {
        "lambda": ([], matrix.growth_rate().values),
        "stable_stage": (["stage"], matrix.stable_stage().values),
        "reproductive_value": (["stage"], matrix.reproductive_value().values),
        "A": (CELL, matrix.A.values),
        "rate": (["transition"], rates),
        "sensitivity": (CELL, matrix.sensitivity().values),
        "elasticity": (CELL, matrix.elasticity().values),
        "initial": (["stage"], draws["initial_share"] * total),
    }
    moves, births = model.cycle._matrices(rates)
    variables |= {name: (["stage"], values) for name, values in stage_variables(model.surveys, moves).items()}
    variables |= {name: ([], np.exp(draws[f"log_{name}"][..., 0])) for name in model.scales}
    if model.process_noise:
        sds = {name: draws["noise"][..., i] if model.varies else draws[name] for i, name in enumerate(NOISES)}
        variables |= {name: ([], values) for name, values in sds.items()}
        A, w, v = (flat(variables[name][1]) for name in ("A", "stable_stage", "reproductive_value"))
        loss = dynamics.stochastic_growth(A, w, v, {name: flat(values) for name, values in sds.items()}, rng)
        growth = variables["lambda"][1]
        variables["stochastic_lambda"] = ([], growth * np.exp(loss.reshape(growth.shape)))
    if (term := model.crowding_term) is not None:
        variables["crowding"] = (["crowded_rate"], draws["crowding"])
        coords["crowded_rate"] = list(term.rates)
        crowded = VaryingRates(flat(moves), flat(births), term, flat(draws["crowding"]))
        for name, (dims, values) in equilibrium_of(crowded, model.cycle._seen[-1]).items():
            variables[name] = (dims, values.reshape(*rates.shape[:2], *values.shape[1:]))
    of_weather, weather_coords = _weather_variables(model, draws, variables["stage_duration"][1])
    variables, coords = variables | of_weather, coords | weather_coords
    if model.process_noise or model.varies:
        variables["abundance"] = (["survey", "stage"], draws["path"].swapaxes(2, 3) * total[..., None])
    return labelled(variables, coords | {"survey": model.surveys.labels})


def rates_of(model: Model, posterior: xr.Dataset, *, ahead: bool = False) -> dynamics.Rates:
    """What carries each draw's population from step to step: from the first survey on, or `ahead` from the last."""
    if not model.varies:
        return flat(posterior["A"])
    strength = flat(posterior["crowding"]) if model.crowding else None
    rates, weather = flat(posterior["rate"]), None
    if (term := model.weather_effects) is not None:
        coefficients = np.hstack([rates[:, :0], *(flat(posterior[each.coefficient]) for each in term.effects)])
        weather = WeatherResponse(term, model.weather_ahead() if ahead else model.weather_surveyed, coefficients)
    return VaryingRates(*model.cycle._matrices(rates), model.crowding_term, strength, weather)


def abundance(model: Model, posterior: xr.Dataset) -> np.ndarray:
    """Each stage's density at each survey, as (draw, survey, stage)."""
    if "abundance" in posterior:
        return flat(posterior["abundance"])
    return dynamics.project(flat(posterior["A"]), flat(posterior["initial"]), model.surveys.steps)


def log_likelihood(model: Model, draws: Draws) -> xr.Dataset:
    """Stan's terms, summed over each survey that has any."""
    surveys = model.surveys
    amount = surveys.amount
    owners = {
        "count_log_lik": np.nonzero((amount >= 0) & (not surveys.measured))[0],
        "record_log_lik": model.records[:, 0],
        "density_log_lik": np.concatenate(
            [np.nonzero(cells & surveys.measured)[0] for cells in (amount > 0, amount == 0)]
        ),
        "sample_log_lik": np.flatnonzero(~np.isnan(surveys.staged[:, 0])),
    }
    observed = np.unique(np.concatenate(list(owners.values()))).astype(int)
    total = sum(draws[name] @ (owner[:, None] == observed) for name, owner in owners.items() if len(owner))
    return labelled({"surveys": (["survey"], total)}, {"survey": np.array(surveys.labels)[observed]})


def _named(model: Model, amount: np.ndarray, staged: np.ndarray) -> dict[str, tuple[list[str], np.ndarray]]:
    """The kinds of observation that these surveys have."""
    kinds = {
        "density" if model.surveys.measured else "total": (["survey"], amount[..., -1]),
        "stage_density" if model.surveys.measured else "stage_count": (["survey", "class"], amount[..., :-1]),
        "stage_sample": (["survey", "class"], staged),
    }
    return {name: kind for name, kind in kinds.items() if not np.isnan(kind[1]).all()}


def groups_of(model: Model, draws: Draws, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """The groups of a fit. One to the priors alone has only its posterior."""
    posterior = posterior_of(model, draws, rng)
    if model.prior_only:
        return {"posterior": posterior.drop_vars(["abundance", "survey"], errors="ignore")}
    surveys, shape = model.surveys, posterior["lambda"].shape
    new = dynamics.observe(surveys, abundance(model, posterior) @ model.cycle._seen.T, scalars(posterior), rng)
    predicted = _named(model, *(array.reshape(*shape, *array.shape[1:]) for array in (new.amount, new.staged)))
    coords = {"survey": surveys.labels, "class": surveys.classes}
    return {
        "posterior": posterior,
        "log_likelihood": log_likelihood(model, draws),
        "posterior_predictive": labelled(predicted, coords),
        "observed_data": xr.Dataset(_named(model, surveys.amount, surveys.staged), coords),
    }
