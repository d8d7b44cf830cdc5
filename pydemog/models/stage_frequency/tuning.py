"""Starting points, metric and run length, from the posterior's modes and a short pilot run."""

from dataclasses import replace

import numpy as np

from pydemog.engines import LogDensity
from pydemog.engines.laplace import Laplace, approximate, scatter
from pydemog.errors import InputError
from pydemog.fits.sampler import Sampler, StanRun
from pydemog.models.stage_frequency.model import USHER, Model

_STARTS = 8
_LEAST_WEIGHT = 1e-3  # of a second mode that is worth extra draws


def _start(model: Model, program: str, data: dict, lean: float, rng: np.random.Generator) -> dict:
    """A point near the data's trend and stage shares. `lean` runs from fast to slow turnover."""
    stages, seen = data["S"], model.cycle._seen[:-1]
    structure = np.nan_to_num(model.surveys.structure)
    structure = (structure + 0.01 * structure.sum(axis=1, keepdims=True) + 1e-9) @ (seen / seen.sum(axis=1)[:, None])
    structure = np.where(structure > 0, structure, structure.max(axis=1, keepdims=True))
    late = (structure / structure.sum(axis=1, keepdims=True))[len(structure) // 2 :].mean(axis=0)
    start = {"level": 0.0, "initial_ratio": np.log(structure[0, :-1] / structure[0, -1])}
    for name in ("clumping", "concentration", "density_sd"):
        typical = np.log(np.median(model.scale_priors[name].draw(25, rng)))
        start[f"log_{name}"] = [typical] * (name in model.scales)
    if program == USHER:
        ratio = late[:-1] / np.cumsum(late[::-1])[-2::-1]
        surplus = np.maximum(ratio - max(np.expm1(data["growth_guess"]), 0), ratio / 10)
        return start | {"growth": 0.0, "surplus": np.log(surplus), "position": rng.normal(-lean, 0.4, stages)}
    start |= {"fraction": rng.normal(lean / 2, 0.7, data["M"]), "output": rng.normal(0, 0.3, data["R"] - data["M"])}
    return start


def _log_mass(mode: Laplace) -> float:
    return mode.log_density + np.linalg.slogdet(mode.covariance)[1] / 2


def _modes(model: Model, program: str, data: dict, density: LogDensity, rng: np.random.Generator) -> list[Laplace]:
    """The distinct local modes that matter, the heaviest first."""
    modes: list[Laplace] = []
    for lean in np.linspace(-1.5, 1.5, _STARTS):
        point = density.maximise(density.unconstrain(_start(model, program, data, lean, rng)))
        offsets = [point - mode.mode for mode in modes]
        new = all(o @ np.linalg.solve(m.covariance, o) > 1 for o, m in zip(offsets, modes, strict=True))
        if new and np.isfinite(density(point)[0]):
            modes.append(approximate(density, point))
    modes.sort(key=_log_mass, reverse=True)
    return [mode for mode in modes if _log_mass(mode) > _log_mass(modes[0]) + np.log(_LEAST_WEIGHT)]


def plan(model: Model, sampler: Sampler) -> StanRun:
    """The run that suits this posterior. It depends on the model and the seed alone."""
    rng = sampler.rng("starts")
    for program in model.programs:
        data = model.stan_data(program)
        density = LogDensity(program, data)
        if modes := _modes(model, program, data, density, rng):
            break
    else:
        raise InputError("The priors and the life cycle make these surveys impossible. Check both.")
    inits = [density.constrain(point) for point in scatter(density, modes[0], sampler.chains, rng)]
    run = StanRun(
        program, data, inits, metric="dense_e", inv_metric=modes[0].covariance, warmup=140, draws=2000, adapt_delta=0.85
    )
    return replace(run, draws=8000) if len(modes) > 1 else run
