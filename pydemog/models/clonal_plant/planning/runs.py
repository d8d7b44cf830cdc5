"""The two runs of Stan: one for growth, heads and establishment, and one for the fates."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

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
    far_costs,
    least_terms,
    needed_terms,
    safe_in_the_tails,
    with_nodes,
    with_stand_ins,
)
from pydemog.models.clonal_plant.posterior.variables import rates_of, reported
from pydemog.models.clonal_plant.stan_data import FATES_PROGRAM, Accuracy, fates_data, ramets_data, ramets_program

RIVAL = 3.5  # a mode within this much log mass of the best is given chains of its own
_TRIAL_POINTS = 12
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
        if model.overdispersed:
            # Split the same scatter evenly between the cost and the ramets' own.
            start["heads_scatter"] = np.array(abs(multiple) * min(np.sqrt(variance / 2), 0.7))
            start["heads_angle"] = np.full(int(model.costs), np.sign(multiple) * np.pi / 4)
            del start["heads_cost"]
    if model.crowded:
        counted = np.isfinite(study.total("new_ramets"))
        parents = study.total("ramets")[counted]
        chance = np.clip((study.total("new_ramets")[counted].sum() + 0.5) / (theta * parents.sum() + 1), 1e-3, 0.9)
        start["crowding"] = np.array([np.log((1 / chance - 1) / study.total("ramets").mean())])
    return start | {"detection": np.full(len(model.detected_fates), 0.4)}


def _rates(model: Model, points: list[dict[str, np.ndarray]]) -> dict[str, np.ndarray]:
    """The rates at several points, from the Stan program's variables at each."""
    return rates_of(model, {name: np.array([point[name] for point in points]) for name in points[0]})


def _start_rates(model: Model, start: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A start, with the rates that Stan would derive from it. No start has a cost on growth."""
    if model.overdispersed:
        scatter, angle = start["heads_scatter"], start["heads_angle"]
        cost = scatter * np.sin(angle) / np.sqrt(model.attempts)
        start = start | {"heads_cost": cost, "heads_dispersion": scatter * np.cos(angle.sum())}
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
    density = LogDensity(ramets_program(model), ramets_data(model, accuracy))
    modes = find_modes(density, starts)
    if not modes:
        raise InputError("These data are impossible under the priors. Check that the priors allow them.")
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
    if model.costs and accuracy.stand_ins.any():
        far = far_costs(rough, modes[0])
        accuracy = safe_in_the_tails(model, accuracy, far, _rates(model, [rough.evaluate(point) for point in far]))
    best = latent.log_likelihood(model, {name: values[:1] for name, values in rates.items()}, accuracy.most).sum()
    rival = "heads_cost" in rates and np.ptp(np.sign(rates["heads_cost"][: len(modes), 0])) > 0
    starts = [rough.constrain(mode.point) for mode in modes]
    run = _run(name, title, ramets_program(model), ramets_data(model, accuracy), starts)
    return Plan(run, float(best), rough.size, accuracy, bool(rival))


def plan_fates(model: Model, name: str, title: str) -> Plan:
    """The run for the hazards of death and flowering."""
    study, data = model.study, fates_data(model)
    density = LogDensity(FATES_PROGRAM, data)
    start = density.constrain(find_modes(density, [])[0].point)
    own = {name: values[0, study.site[study.fated]] for name, values in _rates(model, [start]).items()}
    best = np.choose(study.fate[study.fated], log_hazards(own, study.size[study.fated])).sum()
    return Plan(_run(name, title, FATES_PROGRAM, data, [start]), float(best), density.size)
