<<<<<<< Updated upstream
"""Starting points, the truncation and the nodes: everything that is settled before Stan samples."""
=======
"""The two runs of Stan: one for growth, heads and establishment, and one for the fates."""
>>>>>>> Stashed changes

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
<<<<<<< Updated upstream
from scipy.special import expit

from pydemog.engines import LogDensity
from pydemog.errors import InputError
from pydemog.inference import Sampler, StanRun
from pydemog.inference.modes import Mode, find_modes
from pydemog.models.clonal_plant import latent
from pydemog.models.clonal_plant.life_history import Rates, most_attempts
from pydemog.models.clonal_plant.model import Model
from pydemog.models.clonal_plant.posterior import fates_by_site_year, rates_of
from pydemog.models.clonal_plant.stan_data import FATES_PROGRAM, PROGRAM, Accuracy, fates_data, ramets_data

TOLERANCE = 1e-7  # in a site-year's log likelihood, for each source of error
MAX_TERMS = 150
RIVAL = 3.5  # a mode within this much log mass of the best is given chains of its own
_TRIAL_POINTS = 12
_FEW_SURVIVORS = 15  # in a site-year, up to which stand-ins would save little
_STAND_INS = (5, 7, 9, 12, 16)
=======

from pydemog.engines import LogDensity
from pydemog.errors import InputError
from pydemog.inference import StanRun
from pydemog.inference.modes import Mode, find_modes
from pydemog.models.clonal_plant.life_cycle.vital_rates import log_hazards
from pydemog.models.clonal_plant.likelihood import latent
from pydemog.models.clonal_plant.likelihood.model import Model
from pydemog.models.clonal_plant.planning.accuracy import (
    FEW_SURVIVORS,
    choose_accuracy,
    least_terms,
    needed_terms,
    with_nodes,
    with_stand_ins,
)
from pydemog.models.clonal_plant.posterior.variables import rates_of, reported
from pydemog.models.clonal_plant.stan_data import FATES_PROGRAM, PROGRAM, Accuracy, fates_data, ramets_data

RIVAL = 3.5  # a mode within this much log mass of the best is given chains of its own
_TRIAL_POINTS = 12
>>>>>>> Stashed changes
# Multiples of a rough cost on heads to climb from. Large head counts pin their ramets' attempts to whole numbers,
# which gives the posterior side modes.
_COST_STARTS = (1.0, -1.0, 0.6, 1.5)
_DRAWS, _DRAWS_WITH_RIVALS = 600, 1500


@dataclass(frozen=True)
class Plan:
    """A run of Stan, and what the search for its mode found."""

    run: StanRun
    best_log_likelihood: float
    parameters: int
    accuracy: Accuracy | None = None
    rival: bool = False  # whether a mode with the other sign of the cost on heads competes


def _line(model: Model, rows: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, float, float]:
    """Site intercepts, a shared slope and the residual variance, by lightly shrunken least squares."""
    site, size, sites = model.study.site[rows], model.study.size[rows], len(model.study.sites)
    centred = size - size.mean()
    slope = centred @ response / (centred @ centred + 0.1)
    rest = response - slope * size
    level = (np.bincount(site, rest, sites) + 0.1 * rest.mean()) / (np.bincount(site, minlength=sites) + 0.1)
    return level, slope, float((((rest - level[site]) ** 2).sum() + 0.05) / len(rest))


def _start(model: Model, multiple: float) -> dict[str, np.ndarray]:
    """Rough values of the parameters block, with this multiple of a rough cost on heads."""
    study, theta = model.study, model.attempts
    slopes = len(study.sites) if model.slopes == "site" else 1
    names = ("growth_level", "growth_slope", "total_variance", "correlation", "heads_level", "heads_slope")
    start = dict.fromkeys((*names, "heads_cost", "crowding"), np.empty(0))
    if study.grown.any():
        level, slope, variance = _line(model, study.grown, study.next_size[study.grown])
        start |= {"growth_level": level, "growth_slope": np.full(slopes, slope), "total_variance": np.array([variance])}
        start["correlation"] = np.zeros(int(model.costs))
    if study.headed.any():
        level, slope, variance = _line(model, study.headed, np.log(study.column("heads")[study.headed] - 0.5))
        slope = max(slope, 0.1) if model.priors.heads_slope_positive else slope
        start |= {"heads_level": level + variance / 2, "heads_slope": np.full(slopes, slope)}
        start["heads_cost"] = np.full(int(model.costs), multiple * min(np.sqrt(variance / 2 / theta), 0.7))
    if model.crowded:
        counted = np.isfinite(study.total("new_ramets"))
        parents = study.total("ramets")[counted]
        chance = np.clip((study.total("new_ramets")[counted].sum() + 0.5) / (theta * parents.sum() + 1), 1e-3, 0.9)
        start["crowding"] = np.array([np.log((1 / chance - 1) / study.total("ramets").mean())])
    return start | {"detection": np.full(len(model.detected_fates), 0.4)}


<<<<<<< Updated upstream
def _rates_at(model: Model, points: np.ndarray) -> dict[str, np.ndarray]:
    """The rates at points of Stan's unconstrained scale."""
    lengths = {name: len(value) for name, value in _start(model, 1).items()}
    values = dict(zip(lengths, np.split(points, np.cumsum(list(lengths.values()))[:-1], axis=1), strict=True))
    values["total_variance"] = np.exp(values["total_variance"])
    values["correlation"] = np.tanh(values["correlation"] / 2)
    values["detection"] = expit(values["detection"])
    if model.priors.heads_slope_positive:
        values["heads_slope"] = np.exp(values["heads_slope"])
    return _natural(model, values)


def _natural(model: Model, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The rates from values of the parameters block, as in the program's transformed parameters."""

    def only(array: np.ndarray) -> np.ndarray:
        return array.sum(axis=1, keepdims=True)

    theta, variance, correlation = model.attempts, values["total_variance"], values["correlation"]
    cost = correlation * np.sqrt(only(variance) / theta)
    derived = {
        "growth_cost": cost,
        "growth_variance": variance * (1 - only(correlation**2)),
        "growth_intercept": values["growth_level"] - theta * only(cost),
        "heads_intercept": values["heads_level"] - theta * np.expm1(only(values["heads_cost"])),
    }
    return rates_of(model, {**values, **derived})


def least_terms(model: Model) -> int:
    """The truncation below which the data are impossible."""
    records = model.records
    attempts = records.patterns[records.pattern, 0]
    free = np.bincount(records.cell, records.times * (records.tied & (attempts < 0)))
    left = model.tied_total - np.bincount(records.cell, records.times * records.tied * np.maximum(attempts, 0))
    return int(max(records.patterns.max(), np.ceil(left / np.maximum(free, 1)).max(), 1))


def needed_terms(model: Model, rates: Rates, tolerance: float = TOLERANCE) -> int:
    """The attempts that no site-year's ramets exceed, but for a chance of `tolerance`, under any of these draws."""
    if not model.costs:
        return 0
    most = least_terms(model) + most_attempts(model.theta, 1e-13)
    while True:
        chances = [year.times @ year.marginals()[0] for year in latent.site_years(model, rates, most)]
        beyond = np.cumsum(np.array(chances)[..., ::-1], axis=-1).max(axis=(0, 1))
        needed = int((beyond > tolerance).sum()) - 1
        if needed < most - 1 or most >= MAX_TERMS:
            return max(needed, least_terms(model))
        most = min(most * 3 // 2, MAX_TERMS)


def _circle(total: latent.Total, tolerance: float) -> tuple[int, int]:
    """The points that keep other totals from wrapping onto the observed one, and the nodes that matter."""
    chances = total.chances
    bound = np.maximum(tolerance * chances[:, :1], 1e-14)
    half = total.points // 2
    wrapped = np.append(True, (chances[:, 1 : half + 1] + chances[:, : -half - 1 : -1] > bound).any(axis=0))
    points = int(np.flatnonzero(wrapped)[-1]) // 2 * 2 + 2
    last = np.flatnonzero((np.abs(total.spectrum) * 2 / points > bound).any(axis=0))[-1]
    return points, min(points // 2, int((last + 1) * points / total.points + 0.5) or 1)


def choose_accuracy(model: Model, rates: Rates, most: int, tolerance: float = TOLERANCE) -> Accuracy:
    """Circles through the saddle points of the first draw, fine enough for all the draws."""
    cells = len(model.study.site_years)
    radius, points, nodes = np.ones(cells), np.full(cells, 2), np.zeros(cells, dtype=int)
    log_scale = np.empty(len(model.records.times))
    for year in latent.site_years(model, rates, most):
        log_scale[year.rows] = year.log_scale[0]
        if year.tied.any():
            log_radius = year.total.log_radius[0] + year.log_success[0]
            radius[year.cell] = np.exp(log_radius)
            points[year.cell], nodes[year.cell] = _circle(year.tilt(log_radius - year.log_success), tolerance)
    slope = rates["growth_slope"][0] if "growth_slope" in rates else np.zeros(len(model.study.sites))
    return Accuracy(most, radius, points, nodes, log_scale, np.zeros(cells, dtype=int), slope)


def _with_stand_ins(model: Model, accuracy: Accuracy, points: np.ndarray) -> Accuracy:
    """The fewest stand-ins for survivors with which Stan matches the full sums at all of these points."""
    survivors = model.study.add_up(model.study.grown)
    if not (open_ := survivors > _FEW_SURVIVORS).any():
        return accuracy
    exact = latent.log_likelihood(model, _rates_at(model, points), accuracy.most)
    chosen = accuracy.stand_ins.copy()
    for count in _STAND_INS:
        if not (open_ := open_ & (survivors > count + 2)).any():
            break
        density = LogDensity(PROGRAM, ramets_data(model, replace(accuracy, stand_ins=count * open_)))
        finite = [np.isfinite(density(point)[0]) for point in points]
        if not all(finite):
            break
        error = np.abs([density.evaluate(point)["log_lik"] for point in points] - exact).max(axis=0)
        chosen[open_ & (error < 6 * TOLERANCE)] = count
        open_ &= chosen == 0
    return replace(accuracy, stand_ins=chosen)


def _with_nodes(accuracy: Accuracy, nodes: int) -> Accuracy:
    """This many nodes in every site-year, shared between a finer circle and a longer arc of it."""
    scaled = 2 * np.round(accuracy.points / 2 * np.sqrt(nodes / np.maximum(accuracy.nodes, 1))).astype(int)
    points = np.where(accuracy.points == 2 * accuracy.nodes, 2 * nodes, np.maximum(scaled, 2 * nodes))
    return replace(accuracy, points=points, nodes=np.where(accuracy.nodes > 0, nodes, 0))


def _modes(model: Model) -> list[Mode]:
    """The modes found from several costs on heads, the most massive first, without those of no account."""
    starts = [_start(model, each) for each in (_COST_STARTS if model.costs and model.study.headed.any() else [1])]
    rough = _natural(model, {name: np.array([start[name] for start in starts]) for name in starts[0]})
    accuracy = choose_accuracy(model, rough, needed_terms(model, rough, 1e-3), 1e-5)
    accuracy = replace(accuracy, stand_ins=6 * (model.study.add_up(model.study.grown) > 2 * _FEW_SURVIVORS))
=======
def _rates(model: Model, points: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The rates at several points, from the Stan program's variables at each."""
    return rates_of(model, {name: np.array([point[name] for point in points]) for name in points[0]})


def _start_rates(model: Model, start: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A start, with the rates that Stan would derive from it. No start has a cost on growth."""
    return start | {
        "growth_intercept": start["growth_level"],
        "growth_variance": start["total_variance"],
        "heads_intercept": start["heads_level"] - model.attempts * np.expm1(start["heads_cost"].sum()),
    }


def _modes(model: Model) -> tuple[list[Mode], LogDensity]:
    """The modes that compete, the heaviest first, and the density with rough sums on which they were found."""
    starts = [_start(model, each) for each in (_COST_STARTS if model.costs and model.study.headed.any() else [1])]
    rough = _rates(model, [_start_rates(model, start) for start in starts])
    accuracy = choose_accuracy(model, rough, needed_terms(model, rough, 1e-3), 1e-5)
    accuracy = replace(accuracy, stand_ins=6 * (model.study.add_up(model.study.grown) > 2 * FEW_SURVIVORS))
>>>>>>> Stashed changes
    density = LogDensity(PROGRAM, ramets_data(model, accuracy))
    modes = find_modes(density, starts)
    if not modes:
        raise InputError("These data are impossible under the priors. Check that the priors allow them.")
<<<<<<< Updated upstream
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - RIVAL]


def _run(name: str, program: str, data: Mapping[str, Any], density: LogDensity, modes: list[Mode]) -> StanRun:
    starts = [density.constrain(mode.point) for mode in modes]
    return StanRun(program, data, starts, draws=_DRAWS if len(modes) == 1 else _DRAWS_WITH_RIVALS, name=name)


def plan_ramets(model: Model, sampler: Sampler, name: str, most: int | None, nodes: int | None) -> Plan:
    """The run for growth, heads and establishment. `most` and `nodes` override what the data suggest."""
    if most is not None and model.costs and most < least_terms(model):
        raise InputError(f"max_attempts is {most}, which can't give these data. Use {least_terms(model)} or more.")
    rng, modes = sampler.rng(f"plan {name}"), _modes(model)
    trials = [mode.point[None] for mode in modes]
    for mode in modes:
        offsets = rng.standard_normal((_TRIAL_POINTS // 2, len(mode.point))) @ np.linalg.cholesky(mode.covariance).T
        trials += [mode.point + 1.5 * offsets, mode.point - 1.5 * offsets]
    points = np.concatenate(trials)
    rates = _rates_at(model, points)
    accuracy = choose_accuracy(model, rates, most if most is not None and model.costs else needed_terms(model, rates))
    accuracy = _with_stand_ins(model, accuracy, points) if nodes is None else _with_nodes(accuracy, nodes)
    data = ramets_data(model, accuracy)
    density = LogDensity(PROGRAM, data)
    best = float(density.evaluate(modes[0].point)["log_lik"].sum())
    rival = "heads_cost" in rates and np.ptp(np.sign(rates["heads_cost"][: len(modes), 0])) > 0
    return Plan(_run(name, PROGRAM, data, density, modes), best, density.size, accuracy, bool(rival))


def plan_fates(model: Model, sampler: Sampler, name: str) -> Plan:
    """The run for the hazards."""
    data = fates_data(model)
    density = LogDensity(FATES_PROGRAM, data)
    mode = find_modes(density, [])[0]
    run, rng = _run(name, FATES_PROGRAM, data, density, [mode]), sampler.rng(f"plan {name}")
    best = rates_of(model, {name: value[None] for name, value in density.constrain(mode.point).items()})
    return Plan(run, float(fates_by_site_year(model.study, best, rng)[0].sum()), density.size)
=======
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass - RIVAL], density


def _run(name: str, title: str, program: str, data: Mapping[str, Any], starts: list[dict[str, np.ndarray]]) -> StanRun:
    draws = _DRAWS if len(starts) == 1 else _DRAWS_WITH_RIVALS
    return StanRun(
        program, data, starts, draws=draws, quantities=lambda run: reported(run.variables), name=name, title=title
    )


def plan_ramets(
    model: Model, name: str, title: str, rng: np.random.Generator, most: int | None = None, nodes: int | None = None
) -> Plan:
    """The run for growth, heads and establishment. `most` and `nodes` override what the data suggest."""
    if most is not None and model.costs and most < least_terms(model):
        raise InputError(f"max_attempts is {most}, which can't give these data. Use {least_terms(model)} or more.")
    modes, rough = _modes(model)
    # The sums must be accurate at the modes, and at points around them that spread wider than the posterior.
    trials = [mode.point[None] for mode in modes]
    for mode in modes:
        offsets = 1.5 * (mode.draw(_TRIAL_POINTS // 2, rng) - mode.point)
        trials += [mode.point + offsets, mode.point - offsets]
    points = np.concatenate(trials)
    rates = _rates(model, [rough.evaluate(point) for point in points])
    accuracy = choose_accuracy(model, rates, most if most is not None and model.costs else needed_terms(model, rates))
    accuracy = with_stand_ins(model, accuracy, points, rates) if nodes is None else with_nodes(accuracy, nodes)
    best = latent.log_likelihood(model, {name: values[:1] for name, values in rates.items()}, accuracy.most).sum()
    rival = "heads_cost" in rates and np.ptp(np.sign(rates["heads_cost"][: len(modes), 0])) > 0
    run = _run(name, title, PROGRAM, ramets_data(model, accuracy), [rough.constrain(mode.point) for mode in modes])
    return Plan(run, float(best), rough.size, accuracy, bool(rival))


def plan_fates(model: Model, name: str, title: str) -> Plan:
    """The run for the hazards of death and flowering."""
    study, data = model.study, fates_data(model)
    density = LogDensity(FATES_PROGRAM, data)
    start = density.constrain(find_modes(density, [])[0].point)
    own = {name: values[0, study.site[study.fated]] for name, values in _rates(model, [start]).items()}
    best = np.choose(study.fate[study.fated], log_hazards(own, study.size[study.fated])).sum()
    return Plan(_run(name, title, FATES_PROGRAM, data, [start]), float(best), density.size)
>>>>>>> Stashed changes
