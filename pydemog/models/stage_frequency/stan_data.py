"""Which Stan programs can fit a model, and its data block for each."""

import math
from typing import Any

import numpy as np

from pydemog.matrices.life_cycle import Arc, LifeCycle
from pydemog.models.stage_frequency.assumptions.model import Model

USHER, GENERAL, NOISE = "stage_frequency", "stage_frequency_general", "stage_frequency_noise"
VARYING = "stage_frequency_varying"


def _is_usher(model: Model) -> bool:
    """Whether the rates can be sampled through λ and the stable stage, which takes a plain Usher cycle and data."""
    cycle = model.cycle
    same_arcs = set(cycle._arcs) == set(LifeCycle.usher(cycle.stages)._arcs)
    return same_arcs and not (cycle.fixed or cycle.shared or model.prior_only)


def programs(model: Model) -> list[str]:
    """The Stan programs that can fit this model, the usual choice first."""
    if model.varies:
        return [VARYING]
    if model.process_noise:
        return [NOISE]
    return [USHER, GENERAL] if _is_usher(model) else [GENERAL]


def rate_order(model: Model, program: str) -> np.ndarray:
    """For each element of a program's `rate`, its position among the life cycle's rates."""
    if program == USHER or (program == VARYING and _is_usher(model)):
        return np.array([model.cycle.rates.index(name) for name in LifeCycle.usher(model.cycle.stages).rates])
    # A shared probability must take its part of every stage before the others divide the rest.
    return np.argsort([2 if rate.birth else len(rate.arcs) == 1 for rate in model.cycle._free], kind="stable")


def stan_data(model: Model, program: str) -> dict[str, Any]:
    """The data block of one of the programs."""
    order = rate_order(model, program)
    data = _observations(model) | _guesses(model) | model.rate_prior.stan_data(*_marked_counts(model))
    data["form"] = data["form"][:, order]
    data |= {f"{name}_prior": prior.coefficients for name, prior in model.scale_priors.items()}
    data["inverse_max_initial"] = 1 / (model.priors.max_initial or math.inf)
    if program == USHER:
        return data | {"two_modes": 0, "valley_normal": [], "valley_plane": [], "valley_shift": []}
    data |= _life_cycle(model, order)
    if program == VARYING:
        data["usher"] = _is_usher(model)
        return data | _crowding(model) | _weather(model) | _noise(model, data["level_weight"])
    del data["growth_scale"]
    return data | ({"noise_scale": model.priors.noise} if program == NOISE else {})


def _observations(model: Model) -> dict[str, Any]:
    surveys = model.surveys
    amount, measured = surveys.amount.ravel(), surveys.measured
    counted = np.flatnonzero((amount >= 0) & (not measured))
    positive, trace = np.flatnonzero((amount > 0) & measured), np.flatnonzero((amount == 0) & measured)
    sampled = np.flatnonzero(~np.isnan(surveys.staged[:, 0]))
    return {
        "prior_only": model.prior_only,
        "S": len(model.cycle.stages),
        "C": len(surveys.classes),
        "seen": model.cycle._seen,
        "N": len(surveys.time),
        "gap": np.diff(surveys.steps),
        "N_count": len(counted),
        "count_cell": counted + 1,
        "count": amount[counted],
        "count_units": surveys.units[counted // surveys.amount.shape[1]],
        "clumped": model.clumped,
        "N_record": len(model.records),
        "record": model.records[:, 1],
        "record_units": model.records[:, 2],
        "record_times": model.records[:, 3],
        "N_density": len(positive),
        "density_cell": positive + 1,
        "log_density": np.log(amount[positive]),
        "N_trace": len(trace),
        "trace_cell": trace + 1,
        "log_limit": np.full(len(trace), np.log(surveys.limit)),
        "N_sample": len(sampled),
        "sample_survey": sampled + 1,
        "staged": surveys.staged[sampled],
        "overdispersed": model.overdispersed,
    }


def _guesses(model: Model) -> dict[str, Any]:
    """The log-linear trend of the totals, and roughly how well it is known."""
    surveys = model.surveys
    known = ~np.isnan(surveys.log_density)
    log_density, steps = surveys.log_density[known], surveys.steps[known]
    cells = (~np.isnan(surveys.amount[known])).sum(axis=1)
    found = np.nansum(surveys.amount[known], axis=1)
    weight = np.ones(len(steps)) if surveys.measured else 1 / (1 / (found + 0.5) + 0.02)
    weight /= weight.sum()
    centred = steps - weight @ steps
    spread = max(weight @ centred**2, 0.25)
    level_weight = np.zeros(len(known))
    level_weight[known] = weight
    guesses = {
        "level_weight": level_weight,
        "level_guess": weight @ log_density,
        "growth_guess": weight @ (centred * log_density) / spread,
        "growth_scale": spread**-0.5,
        "level_variance": 0.001 + (0.01 if surveys.measured else 1 / found.sum()),
        "clumping_variance": weight**2 @ (1 / (surveys.units[known] * cells)),
    }
    return guesses | ({"level_variance": 1.0, "clumping_variance": 0.0} if model.prior_only else {})


def _crowding(model: Model) -> dict[str, Any]:
    stages, term, surveys = len(model.cycle.stages), model.crowding_term, model.surveys
    if term is None:
        none = dict.fromkeys(["crowded_births", "crowded_survival", "ricker"], 0)
        return none | dict.fromkeys(["crowding_by", "crowding_on"], np.zeros(stages)) | {"crowding_prior": np.zeros(4)}
    known = ~np.isnan(surveys.log_density)
    early = max(2, known.sum() // 3)
    rise, steps = surveys.log_density[known][:early], surveys.steps[known][:early]
    return {
        "crowded_births": "births" in term.rates,
        "crowded_survival": "survival" in term.rates,
        "ricker": term.form == "ricker",
        "crowding_by": term.by,
        "crowding_on": term.on,
        # The growth at low density is that of the earliest surveys, and not of all.
        "growth_guess": max((rise[-1] - rise[0]) / max(steps[-1] - steps[0], 1), 0),
    }


def _weather(model: Model) -> dict[str, Any]:
    steps, stages = model.surveys.steps[-1], len(model.cycle.stages)
    if (term := model.weather_effects) is None:
        none = {"has_weather": 0, "K": 0, "covariates": np.empty((steps, 0)), "acts_on": np.empty((0, 3))}
        return none | {"degree_days": np.ones(steps), "develops": np.zeros(stages), "weather_scale": 1}
    return {
        "has_weather": 1,
        "K": len(term.scale),
        "covariates": model.weather_surveyed.covariates / term.scale,
        "acts_on": term.acts_on,
        "degree_days": model.weather_surveyed.degree_days,
        "develops": term.develops,
        "weather_scale": model.priors.weather,
    }


def _noise(model: Model, level_weight: np.ndarray) -> dict[str, Any]:
    """A shock raises all later log totals, and so tilts a line through them, unless crowding makes up for it."""
    steps = model.surveys.steps
    centred = steps - level_weight @ steps
    leverage = level_weight * centred / max(level_weight @ centred**2, 0.25)
    tilt = (steps > np.arange(steps[-1])[:, None]) @ leverage * (model.crowding is None)
    return {"noisy": model.process_noise, "noise_scale": model.priors.noise, "step_weight": tilt}


def _marked_counts(model: Model) -> tuple[np.ndarray, np.ndarray]:
    moves, deaths = np.zeros(len(model.cycle.rates)), np.zeros(len(model.cycle.stages))
    owner = {arc: index for index, rate in enumerate(model.cycle._free) for arc in rate.arcs}
    stage = model.cycle.stages.index
    for source, to, count in [] if model.marked is None else model.marked.itertuples(index=False):
        if not to:
            deaths[stage(source)] += count
        elif (arc := Arc(False, stage(to), stage(source))) in owner:
            moves[owner[arc]] += count
    return moves, deaths


def _life_cycle(model: Model, order: np.ndarray) -> dict[str, Any]:
    cycle, count = model.cycle, len(order)
    moves = sum(not rate.birth for rate in cycle._free)
    fixed_moves, fixed_births = cycle._matrices(np.zeros(count))
    # Building the matrices from the rates' own numbers shows which cell has which.
    survival, fecundity = cycle._matrices(np.argsort(order) + 1.0)
    move_source, birth_source = (survival - fixed_moves).astype(int), (fecundity - fixed_births).astype(int)
    parents = [(birth_source == number).any(axis=0) for number in range(moves + 1, count + 1)]
    return {
        "M": moves,
        "move_source": np.where(move_source > 0, move_source, moves + 1).ravel("F"),
        "birth_source": np.where(birth_source > 0, birth_source, count + 1).ravel("F") - moves,
        "fixed_moves": fixed_moves,
        "fixed_births": fixed_births,
        "uses": cycle._uses[order[:moves]],
        "newborn": (fecundity > 0).any(axis=1),
        "parents": np.reshape(parents, (-1, len(cycle.stages))).astype(float),
        "doublings": 0 if model.prior_only else int(np.log2(max(model.surveys.steps[-1], 4 * len(cycle.stages)))) + 1,
    }
