"""The Stan run of a model: its program, where it starts, and the shortcut between two modes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pydemog.engines import Draws, LogDensity
from pydemog.inference import Sampler, StanRun, modes
from pydemog.inference.modes import Mode
from pydemog.models.stage_frequency.analyses.intervals import COMPARED
from pydemog.models.stage_frequency.analyses.posterior import posterior_of
from pydemog.models.stage_frequency.assumptions.model import Model
from pydemog.models.stage_frequency.sampling.starts import quiet_start, start
from pydemog.models.stage_frequency.stan_data import USHER, VARYING, programs, rate_order, stan_data

_STARTS = 8
_DRAWS, _DRAWS_WITH_TWO_MODES = 1500, 4500  # many are needed to weigh a lesser mode
_MOST_SHOCKS = 200  # beyond this many, the search for modes ignores process noise
_SOFTNESS = 0.7  # the width over which a shortcut takes effect, in the first mode's sds


@dataclass(frozen=True)
class Plan:
    """A run, and the modes that were found on the way to it."""

    run: StanRun
    mode_rates: np.ndarray  # a row for each mode, in the life cycle's order
    mode_weights: np.ndarray  # by the normal approximation


def _starts(model: Model, program: str, data: dict[str, Any], rng: np.random.Generator) -> list[dict[str, Any]]:
    return [start(model, program, data, turnover, rng) for turnover in np.linspace(-1.5, 1.5, _STARTS)]


def _shortcut(stages: int, first: Mode, second: Mode) -> tuple[dict[str, Any], np.ndarray]:
    """The Usher program's data for a `shortcut` between two modes, and the second mode's new place.

    Surveys often fit both a fast and a slow life cycle, with a valley between them that chains seldom cross. The
    shortcut draws a plane through the valley and slides the far side closer, which leaves the posterior as it is.
    Without it, such fits need more than twice the time.
    """
    offset, metric = second.point - first.point, (first.covariance + second.covariance) / 2
    # The plane is set by `position` alone, the parameter that says how quickly each stage passes.
    position, normal = slice(stages, 2 * stages), np.zeros(len(offset))
    normal[position] = np.linalg.solve(metric[position, position], offset[position])
    if not normal @ offset > 0:
        return {}, second.point
    normal /= normal @ offset
    near, far = (np.sqrt(normal @ mode.covariance @ normal) for mode in (first, second))
    # The plane lies two sds out from the first mode, and the second mode is brought to one sd beyond it.
    normal /= _SOFTNESS * near
    moved = np.r_[: 2 * stages, 2 * stages + 1 : 3 * stages]  # the parameters of the matrix and the initial shares
    shift = np.zeros(len(offset))
    shift[moved] = max(1 - 2 * near - far, 0) * offset[moved]
    valley = {"two_modes": 1, "valley_normal": normal[moved], "valley_shift": shift[moved]}
    return valley | {"valley_plane": [normal @ first.point + 2 / _SOFTNESS]}, second.point - shift


def _from_modes(model: Model, program: str, data: dict[str, Any], rng: np.random.Generator) -> Plan:
    """A run that starts at each of the posterior's modes."""
    density, starts = LogDensity(program, data), _starts(model, program, data, rng)
    if not (found := modes.find_modes(density, starts)):
        return Plan(StanRun(program, data, starts), np.empty((0, data["R"])), np.empty(0))
    points = [mode.point for mode in found]
    if len(found) > 1 and program == USHER:
        valley, points[1] = _shortcut(data["S"], *found[:2])
        data = data | valley
    draws = _DRAWS if len(found) == 1 else _DRAWS_WITH_TWO_MODES
    run = StanRun(program, data, [density.constrain(point) for point in points], draws=draws)
    rates = np.array([density.evaluate(mode.point)["rate"] for mode in found])
    return Plan(run, rates[:, np.argsort(rate_order(model, program))], modes.weights(found))


def _without_modes(model: Model, rng: np.random.Generator) -> Plan:
    """A run for the priors alone, or for a long series with process noise, whose modes would say little."""
    program = programs(model)[0]
    data = stan_data(model, program)
    starts = [start(model, program, data, 0, rng) for _ in range(4)]
    if not model.prior_only:
        # The same surveys without noise give a matrix that starts the chains near the data.
        noiseless = replace(model, process_noise=False)
        plain = programs(noiseless)[-1]
        noiseless_data = stan_data(noiseless, plain)
        density = LogDensity(plain, noiseless_data)
        if found := modes.find_modes(density, _starts(noiseless, plain, noiseless_data, rng)):
            starts = [each | density.constrain(modes.scatter(density, found[0], rng)) for each in starts]
            if program == VARYING:
                starts = [each | quiet_start(model) for each in starts]
    return Plan(StanRun(program, data, starts, climb=False), np.empty((0, data["R"])), np.empty(0))


def plan(model: Model, sampler: Sampler, name: str = "model", title: str = "") -> Plan:
    """The run of a model. Where there are two ways to sample it, the second is the run's alternative.

    Only a refit has a `title`, and only the variables that it is compared on are checked.
    """
    rng = sampler.rng("starts")
    if model.prior_only or model.shocks > _MOST_SHOCKS:
        first, others = _without_modes(model, rng), []
    else:
        ways = [(program, stan_data(model, program)) for program in programs(model)]
        # The program with varying rates has both ways of sampling an Usher cycle in it.
        ways += [(program, data | {"usher": False}) for program, data in ways if data.get("usher")]
        first, *others = (_from_modes(model, program, data, rng) for program, data in ways)

    def quantities(draws: Draws) -> Any:
        posterior = posterior_of(model, draws, sampler.rng("predictions"))
        return posterior[list(COMPARED.values())] if title else posterior

    run, *alternatives = (replace(p.run, name=name, title=title, quantities=quantities) for p in (first, *others))
    return replace(first, run=replace(run, alternative=alternatives[0] if alternatives else None))
