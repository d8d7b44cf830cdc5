"""The settings of a run's first attempt: where the chains start, their metric, and how long they run.

The metric is the sampler's guess at the posterior's covariance. The better it is, the longer the steps can be.
Pilots always use the embedded engine, so that the settings depend on the data and the seed alone, and an export gets
the same ones as a fit. Their draws are thrown away.
"""

from dataclasses import dataclass, replace
from itertools import cycle, islice

import numpy as np

from pydemog.engines import Draws, Job, LogDensity
from pydemog.engines.embedded import Embedded
from pydemog.errors import InputError
from pydemog.inference import effort, modes
from pydemog.inference.cost import Forecast
from pydemog.inference.mixing import mixing
from pydemog.inference.run import StanRun

# Stan keeps the metric that it is given when the warm-up is under 150 iterations, and adapts only the step size.
_KEEPS_METRIC, _ADAPTS_METRIC = 100, 200
_PILOT_WARMUP, _PILOT_DRAWS, _PILOT_DEPTH = 50, 150, 8
_MOST_DENSE = 300  # parameters, beyond which a full covariance costs more than it saves
_MOST_POINTS = 1000  # draws from which a metric is estimated
_EASY_STEP = 0.3  # a posterior that allows steps this long, with no divergence, needs no second pilot
_OWN_CHAIN = 0.03  # the weight from which a lesser mode gets a chain, so that R-hat shows if the chains can't cross


@dataclass(frozen=True)
class Plan:
    """The first attempt at a run."""

    run: StanRun
    job: Job
    density: LogDensity
    easy: bool = True
    diverged: bool = False  # in the last pilot
    steps: float | None = None  # the last pilot's gradients for each draw
    worth: float = 0.0  # the pilot's effective draws for each gradient, marked down for divergences


def _points(density: LogDensity, draws: Draws) -> np.ndarray:
    """Evenly spaced draws on the unconstrained scale, as (chain, draw, parameter)."""
    chains, length = draws.stats["lp"].shape
    kept = slice(None, None, -(-chains * length // _MOST_POINTS))
    points = density.unconstrain_draws({name: values[:, kept] for name, values in draws.variables.items()})
    points[~np.isfinite(draws.stats["lp"][:, kept])] = np.nan  # No chain can start where the density has overflowed.
    return points


def learn(job: Job, density: LogDensity, draws: Draws) -> Job:
    """A job that goes on from these draws, with the metric and the step size that they suggest."""
    points = _points(density, draws)
    # A parameter that has rounded to its bound has no place on the unconstrained scale.
    usable = np.isfinite(points).all(axis=2)
    if usable.sum(axis=1).min() < 10:
        return job
    pooled = points[usable]
    if job.metric == "dense_e":
        # Few draws estimate many correlations badly, so the earlier metric keeps some weight.
        trust = len(pooled) / (len(pooled) + 5 * density.size)
        metric = trust * np.atleast_2d(np.cov(pooled.T)) + (1 - trust) * np.asarray(job.inv_metric)
        metric = (metric + metric.T) / 2
    else:
        metric = np.maximum(pooled.var(axis=0), 1e-12)
    inits = [density.constrain(chain[kept][-1]) for chain, kept in zip(points, usable, strict=True)]
    step_size = float(np.median(draws.stats["step_size"]))
    return replace(job, inits=inits, inv_metric=metric, step_size=step_size, warmup=_KEEPS_METRIC)


def _from_modes(job: Job, density: LogDensity, found: list[modes.Mode], rng: np.random.Generator) -> Job:
    """Chains that start around the modes, with the heaviest one's covariance as their metric."""
    homes = [mode for mode, weight in zip(found, modes.weights(found), strict=True) if weight > _OWN_CHAIN]
    homes = [*homes, *found[:1] * job.chains][: job.chains]
    inits = [density.constrain(modes.scatter(density, mode, rng)) for mode in homes]
    return replace(job, inits=inits, metric="dense_e", inv_metric=found[0].covariance, warmup=_KEEPS_METRIC)


def _aimed(job: Job, found: list[modes.Mode]) -> Job:
    """Stretch the metric towards each lesser mode, so that the chains visit it."""
    for mode in found[1:]:
        offset = mode.point - found[0].point
        job = replace(job, inv_metric=job.inv_metric + 0.1 * np.outer(offset, offset))
    return job


def _piloted(plan: Plan, rng: np.random.Generator, progress: bool) -> Plan:
    """The plan after one pilot run."""
    job, density = plan.job, plan.density
    warmup = _ADAPTS_METRIC if job.inv_metric is None else _PILOT_WARMUP
    pilot = replace(job, seed=effort.stan_seed(rng), warmup=warmup, draws=_PILOT_DRAWS, max_depth=_PILOT_DEPTH)
    draws = Embedded().sample(pilot, progress=progress)
    diverged = float(draws.stats["diverging"].mean())
    efficiency = np.nan_to_num(mixing(_points(density, draws))[:, 0], nan=1).min() / draws.stats["lp"].size
    job = replace(learn(job, density, draws), draws=effort.enough_draws(plan.run.draws, efficiency))
    return replace(
        plan,
        job=job,
        diverged=diverged > 0,
        steps=float(draws.stats["n_steps"].mean()),
        easy=not diverged and draws.stats["step_size"].mean() > _EASY_STEP,
        worth=efficiency / draws.stats["n_steps"].mean() / (1 + 100 * diverged),
    )


def _plan(run: StanRun, chains: int, rng: np.random.Generator, progress: bool, forecast: Forecast) -> Plan | None:
    """The plan for a run's own program. None if the data are impossible at every start."""
    density = LogDensity(run.program, run.data)
    job = Job(run.name, run.program, run.data, effort.stan_seed(rng), chains, _ADAPTS_METRIC, run.draws)
    job = replace(job, adapt_delta=effort.FIRST_ADAPT_DELTA)
    forecast.update(run, job, density)
    starts, found = run.starts, []
    if run.climb and density.size <= _MOST_DENSE:
        if not (found := modes.find_modes(density, starts)):
            return None
        job = _from_modes(job, density, found, rng)
        if len(found) == 1 and modes.is_nearly_normal(density, found[0], rng):
            return Plan(run, job, density)
    else:
        if run.climb and not (starts := [density.constrain(top) for top in modes.summits(density, starts)[:1]]):
            return None
        job = replace(job, inits=list(islice(cycle(starts), chains)) or None)
        if run.variances is not None:
            return Plan(run, replace(job, inv_metric=run.variances, warmup=_KEEPS_METRIC), density)

    plan = _piloted(Plan(run, job, density), rng, progress)
    forecast.update(run, plan.job, density, plan.steps)
    if not plan.easy:
        plan = replace(_piloted(plan, rng, progress), easy=False)
    job = effort.with_shorter_steps(plan.job) if plan.diverged else plan.job
    return replace(plan, job=_aimed(job, found))


def plan(run: StanRun, chains: int, rng: np.random.Generator, progress: bool, forecast: Forecast) -> Plan:
    """The first attempt at a run, or at its alternative if that samples better."""
    plans = [_plan(run, chains, rng, progress, forecast)]
    if run.alternative is not None and not (plans[0] and plans[0].easy):
        plans.append(_plan(run.alternative, chains, rng, progress, forecast))
    if not any(plans):
        raise InputError("These data are impossible under the model and its priors. Check that the priors allow them.")
    return max(filter(None, plans), key=lambda each: (each.easy, each.worth))
