"""The program, metric, acceptance rate and run length that suit a posterior, from short pilot runs.

Pilots use the embedded engine and the seed alone, and their draws are thrown away.
"""

from dataclasses import dataclass, replace

import numpy as np

from pydemog.engines import Draws, LogDensity
from pydemog.engines.laplace import Laplace, scatter
from pydemog.engines.programs import parameter_names
from pydemog.errors import InputError
from pydemog.fits.sampler import Sampler, StanRun
from pydemog.fits.summary import mixing
from pydemog.models.stage_frequency import starts
from pydemog.models.stage_frequency.model import GENERAL, NOISES, USHER, Model

_CHAINS = 4
_EASY_STEP = 0.3  # a posterior that allows steps this long, with no divergence, is close to normal
_MOST_DENSE = 200  # parameters, beyond which a pilot can't estimate their correlations
_SOFTNESS = 0.7  # the width over which a shortcut takes effect, in the first mode's sds
_WANTED_ESS = 1200  # enough that R-hat seldom passes 1.01 by chance


@dataclass(frozen=True)
class Plan:
    """A run, and the modes that were found on the way to it."""

    run: StanRun
    mode_rates: np.ndarray  # a row for each mode, in the life cycle's order
    mode_weights: np.ndarray  # by the normal approximation


@dataclass(frozen=True)
class _Pilot:
    run: StanRun  # with the metric and the starting points that the pilot suggests
    easy: bool
    efficiency: float  # effective draws of the worst rate, per draw
    worth: float  # likewise per gradient, marked down for divergences
    rates: np.ndarray  # its draws, a row each


def _points(draws: Draws, program: str) -> np.ndarray:
    """The draws on Stan's unconstrained scale, where a matrix runs column by column."""
    parts = []
    for name in parameter_names(program):
        if name in draws.variables:
            values = np.log(draws[name]) if name in NOISES else draws[name]
            parts.append(values.reshape(values.shape[0] * values.shape[1], -1, order="F"))
    return np.hstack(parts)


def _pilot(run: StanRun, sampler: Sampler, round_: int, length: int, adapt_delta: float) -> _Pilot:
    trial = replace(run, name=f"pilot {round_}", warmup=60, draws=length, adapt_delta=adapt_delta, max_depth=8)
    (draws,) = Sampler(seed=sampler.seed, engine="embedded", chains=_CHAINS, progress=sampler.progress).run(trial)
    points = _points(draws, run.program)
    trust = len(points) / (len(points) + 5 * points.shape[1])
    metric = trust * np.cov(points.T) + (1 - trust) * np.asarray(run.inv_metric)
    names = parameter_names(run.program)
    inits = [
        {name: draws[name][chain, -1] if name in draws.variables else np.empty(0) for name in names}
        for chain in range(_CHAINS)
    ]
    diverged = draws.stats["diverging"].mean()
    efficiency = float(np.nan_to_num(mixing(draws["rate"])[:, 0], nan=1).min()) / len(points)
    return _Pilot(
        replace(run, inits=inits, inv_metric=(metric + metric.T) / 2),
        easy=diverged == 0 and draws.stats["step_size"].mean() > _EASY_STEP,
        efficiency=efficiency,
        worth=efficiency / draws.stats["n_steps"].mean() / (1 + 100 * diverged),
        rates=draws["rate"].reshape(len(points), -1),
    )


def _well_sampled(model: Model, program: str, rates: np.ndarray) -> bool:
    """Whether large multinomial samples fix the stable stage, and λ is clear of 1, where the coordinates bend.

    Other designs have funnels that a pilot can miss.
    """
    if program != USHER or not model.clumped or model.overdispersed:
        return False
    stay, forward = np.split(rates, 2, axis=1)
    growing = forward.prod(axis=1) > (1 - stay).prod(axis=1)  # R0 > 1
    return (growing.all() or not growing.any()) and np.nansum(model.surveys.staged, axis=0).min() >= 100


def _with_shortcut(run: StanRun, first: Laplace, second: Laplace) -> tuple[StanRun, np.ndarray]:
    """An Usher run with Stan's `shortcut` between two modes, and where that puts the second."""
    stages, offset, metric = run.data["S"], second.mode - first.mode, (first.covariance + second.covariance) / 2
    # The modes differ in turnover. The tighter coordinates follow it along a curve, so they don't divide them.
    position, normal = slice(stages, 2 * stages), np.zeros(len(offset))
    normal[position] = np.linalg.solve(metric[position, position], offset[position])
    if not normal @ offset > 0:
        return run, second.mode
    normal /= normal @ offset
    near, far = (np.sqrt(normal @ mode.covariance @ normal) for mode in (first, second))
    # The plane lies two sds out from the first mode, and the second mode is brought to one sd beyond it.
    normal /= _SOFTNESS * near
    moved = np.r_[: 2 * stages, 2 * stages + 1 : 3 * stages]  # all up to initial_ratio, but for level
    shift = np.zeros(len(offset))
    shift[moved] = max(1 - 2 * near - far, 0) * offset[moved]
    valley: dict[str, object] = {"valley_normal": normal[moved], "valley_shift": shift[moved]}
    valley |= {"two_modes": 1, "valley_plane": [normal @ first.mode + 2 / _SOFTNESS]}
    return replace(run, data={**run.data, **valley}, inv_metric=metric), second.mode - shift


def _plan(model: Model, program: str, sampler: Sampler) -> tuple[Plan, _Pilot] | None:
    rng, data = sampler.rng("starts"), model.stan_data(program)
    density = LogDensity(program, data)
    modes = starts.find_modes(model, program, data, density, rng)
    if not modes:
        return None
    weights, several = starts.weights(modes), len(modes) > 1
    inits = [density.constrain(point) for point in scatter(density, modes[0], _CHAINS, rng)]
    run = StanRun(program, data, inits, metric="dense_e", inv_metric=modes[0].covariance, warmup=100)
    other = modes[several].mode
    if several and program == USHER:
        run, other = _with_shortcut(run, *modes[:2])
    if several and weights[1] > 0.1:
        # If the chains can't cross between the modes, one that starts in the second lets R-hat show it.
        run = replace(run, inits=[inits[0], density.constrain(other), *inits[2:]])

    pilot = _pilot(run, sampler, 1, 150, 0.8)
    if pilot.easy and model.priors.fates >= 1:
        adapt_delta, draws = (0.88, 3000) if _well_sampled(model, program, pilot.rates) else (0.98, 1500)
        run = replace(pilot.run, adapt_delta=adapt_delta, draws=4500 if several else draws)
    else:
        pilot = replace(_pilot(pilot.run, sampler, 2, 200, 0.9), easy=False)
        wanted = np.ceil(_WANTED_ESS / (_CHAINS * pilot.efficiency) / 500)
        draws = 500 * int(np.clip(wanted, 4 if several else 2, 6))
        run = replace(pilot.run, adapt_delta=0.98, warmup=140, draws=draws)
    if several:
        # A metric that is stretched towards the second mode aims the chains at it.
        offset = other - modes[0].mode
        run = replace(run, inv_metric=run.inv_metric + 0.1 * np.outer(offset, offset), warmup=140)
    rates = np.array([density.evaluate(mode.mode)["rate"] for mode in modes])
    return Plan(run, rates[:, np.argsort(model.order(program))], weights), pilot


def _plain_plan(model: Model, sampler: Sampler) -> Plan:
    """Stan's own adaptation, for the priors alone and for long series with process noise."""
    rng, program = sampler.rng("starts"), model.programs[0]
    data = model.stan_data(program)
    inits = [starts.start(model, program, data, 0, rng) for _ in range(sampler.chains)]
    if not model.prior_only:
        # The same surveys without noise give a matrix that starts the chains near the data.
        calm = replace(model, process_noise=False)
        calm_data = calm.stan_data(GENERAL)
        density = LogDensity(GENERAL, calm_data)
        if modes := starts.find_modes(calm, GENERAL, calm_data, density, rng):
            points = scatter(density, modes[0], len(inits), rng)
            inits = [init | density.constrain(point) for init, point in zip(inits, points, strict=True)]
    run = StanRun(program, data, inits, warmup=500, adapt_delta=0.9 if model.prior_only else 0.97)
    return Plan(run, np.empty((0, data["R"])), np.empty(0))


def plan(model: Model, sampler: Sampler, name: str = "model") -> Plan:
    """The run that suits this posterior. It depends on the model and the seed alone."""
    best = _best_plan(model, sampler)
    return replace(best, run=replace(best.run, name=name))


def _best_plan(model: Model, sampler: Sampler) -> Plan:
    if model.prior_only or model.shocks > _MOST_DENSE:
        return _plain_plan(model, sampler)
    tried = []
    for program in model.programs:
        if found := _plan(model, program, sampler):
            if found[1].easy:
                return found[0]
            tried.append(found)
    if not tried:
        raise InputError("The priors and the life cycle make these surveys impossible. Check both.")
    return max(tried, key=lambda found: found[1].worth)[0]
