"""The variables of a fit, from Stan's draws or from the priors."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from pydemog.engines import Draws
from pydemog.fits.fit import labelled
from pydemog.inference import CheckedDraws
from pydemog.models.clonal_plant.data import Study
from pydemog.models.clonal_plant.life_cycle import vital_rates as life
from pydemog.models.clonal_plant.life_cycle.vital_rates import Rates
from pydemog.models.clonal_plant.likelihood.model import Model
from pydemog.models.clonal_plant.posterior.outlook import PARTS, long_run
from pydemog.models.clonal_plant.priors import draw_priors

LEAST_RECRUITS = 5
GROWTH_PARAMETERS = ("growth_intercept", "growth_slope", "growth_cost", "growth_variance")
HEADS_PARAMETERS = ("heads_intercept", "heads_slope", "heads_cost", "heads_dispersion")
HAZARD_PARAMETERS = ("death_intercept", "death_slope", "flowering_intercept", "flowering_slope")
SAMPLED = (*GROWTH_PARAMETERS, *HEADS_PARAMETERS, "crowding", "detection", *HAZARD_PARAMETERS)
PARAMETERS = (*SAMPLED, "seedlings_per_head", "recruit_mean", "recruit_variance")


def rates_of(model: Model, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The parameters among `values`, each as (draw, site), or (draw, fate) for `detection`."""
    sites = len(model.study.sites)
    flat = {name: values[name].reshape(len(values[name]), -1) for name in PARAMETERS if np.size(values.get(name, ()))}
    return {name: v if name == "detection" else np.broadcast_to(v, (len(v), sites)) for name, v in flat.items()}


def posterior_rates(model: Model, posterior: xr.Dataset, count: int | None = None) -> dict[str, np.ndarray]:
    """The rates of all draws, or of `count` that are evenly spread through them."""
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    rows = np.linspace(0, total - 1, min(count or total, total)).astype(int)
    values = {name: posterior[name].to_numpy().reshape(total, -1)[rows] for name in PARAMETERS if name in posterior}
    return rates_of(model, values)


def projects(rates: Rates) -> bool:
    """Whether these rates make a whole life cycle."""
    whole = all(name in rates for name in ("growth_slope", "death_slope", "recruit_mean"))
    return whole and ("crowding" in rates or "seedlings_per_head" in rates)


def joined(runs: list[CheckedDraws]) -> tuple[CheckedDraws, list[CheckedDraws]]:
    """Independent runs as one posterior, and the runs whose own checks must be reported beside it.

    A run that was retried can be longer than the other. The shorter one's draws are then each repeated in place,
    so that no draw is thrown away, and the repeats don't count as more effective draws.
    The sampler's statistics are those of the longest run, with the log density and divergences of all.
    """
    longest, *others = sorted(runs, key=lambda run: -run.stats["lp"].shape[1])
    variables, stats, length = dict(longest.variables), dict(longest.stats), longest.stats["lp"].shape[1]
    for run in others:
        source = np.arange(length) * run.stats["lp"].shape[1] // length
        first_copy = np.diff(source, prepend=-1) > 0
        variables |= {name: values[:, source] for name, values in run.variables.items()}
        stats["lp"] = stats["lp"] + run.stats["lp"][:, source]
        stats["diverging"] = np.maximum(stats["diverging"], run.stats["diverging"][:, source] * first_copy)
    return CheckedDraws(variables, stats, longest.settings, notes=longest.notes), others


def reported(variables: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Those of Stan's variables that a fit reports, and the hazards at each site's mean log size."""
    found = {name: variables[name] for name in SAMPLED if np.size(variables.get(name, ()))}
    if "death_intercept" in found:
        _, found["death_hazard"], found["flowering_hazard"] = np.exp(life.log_hazards(found, 0))
    return found


def _recruit_sizes(study: Study, shape: tuple[int, ...], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Exact draws of the mean and variance of recruits' log sizes, under flat priors. Empty if they are too few."""
    sizes, count = study.recruits, len(study.recruits)
    if count < LEAST_RECRUITS or np.ptp(sizes) == 0:
        return {}
    variance = count * sizes.var() / rng.chisquare(count - 1, shape)
    return {"recruit_mean": rng.normal(sizes.mean(), np.sqrt(variance / count)), "recruit_variance": variance}


def _dims(model: Model, name: str) -> list[str]:
    """The axes of a parameter or a hazard, after chain and draw."""
    if name.endswith(("intercept", "hazard")) or (name.endswith("slope") and model.slopes == "site"):
        return ["site"]
    return ["fate"] if name == "detection" else []


def _labelled(model: Model, sampled: dict[str, np.ndarray], exact: dict[str, np.ndarray], project: bool) -> xr.Dataset:
    """The parameters, then the hazards, and with `project` the results of the projection model."""
    drawn, variables = sampled | exact, {}
    for name in (*PARAMETERS, "death_hazard", "flowering_hazard"):
        if name in drawn:
            dims, values = _dims(model, name), drawn[name]
            variables[name] = (dims, values.reshape(*values.shape[:2], *[-1] * len(dims)))
    posterior = labelled(variables, model.coords)
    if project and projects(rates := posterior_rates(model, posterior)):
        for name, (dims, values) in long_run(model, rates).items():
            variables[name] = (dims, values.reshape(posterior.sizes["chain"], -1, *values.shape[1:]))
        posterior = labelled(variables, model.coords | {"part": list(PARTS.values())})
    for name in exact:
        posterior[name].attrs["independent"] = 1
    return posterior


def posterior_of(model: Model, draws: Draws, rng: np.random.Generator, project: bool) -> xr.Dataset:
    """A fit's variables, from Stan's draws and from exact draws of the parameters whose posteriors are conjugate."""
    study, shape, exact = model.study, draws.stats["lp"].shape, {}
    if study.seeded.any():
        weight, rate = model.priors.seedlings_per_head
        seedlings, heads = study.total("seedlings")[study.seeded].sum(), study.heads[study.seeded].sum()
        exact["seedlings_per_head"] = rng.gamma(weight + seedlings, 1 / (rate + heads), shape)
    return _labelled(model, reported(draws.variables), exact | _recruit_sizes(study, shape, rng), project)


def prior_of(model: Model, shape: tuple[int, int], rng: np.random.Generator, project: bool) -> xr.Dataset:
    """The same variables, drawn from the priors. Recruits' sizes have flat priors, so they still follow the data."""
    study = model.study
    fitted = {
        ("growth_intercept", "growth_slope", "growth_variance"): study.grown.any(),
        ("growth_cost",): study.grown.any() and model.costs,
        ("heads_intercept", "heads_slope"): study.headed.any(),
        ("heads_cost",): study.headed.any() and model.costs,
        ("heads_dispersion",): model.overdispersed,
        ("crowding",): model.crowded,
        ("detection",): model.searched.any(),
        HAZARD_PARAMETERS: study.fated.any(),
        ("seedlings_per_head",): study.seeded.any(),
    }
    shapes = {}
    for name in (name for names, present in fitted.items() if present for name in names):
        # As in Stan's output, a parameter that the sites share has a last axis of length 1.
        dims = _dims(model, name)
        shapes[name] = (*shape, len(model.coords[dims[0]]) if dims else 1)
    drawn = draw_priors(model.priors, shapes, study.centres, study.total("ramets").mean(), rng)
    return _labelled(model, {}, drawn | reported(drawn) | _recruit_sizes(study, shape, rng), project)
