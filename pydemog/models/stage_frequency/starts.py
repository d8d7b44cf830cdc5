"""The posterior's local modes, found by climbing from points near the data."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pydemog.engines import LogDensity
from pydemog.engines.laplace import Laplace, approximate
from pydemog.models.stage_frequency.model import NOISE, USHER, Model

_STARTS = 8
_LEAST_WEIGHT = 1e-3  # of a mode, over that of the heaviest
_APART = 9  # the squared distance, in a mode's own sds, beyond which a summit is another mode


def start(model: Model, program: str, data: Mapping[str, Any], lean: float, rng: np.random.Generator) -> dict[str, Any]:
    """A point near the data's trend and stage shares. `lean` runs from fast to slow turnover."""
    stages, seen = data["S"], model.cycle._seen[:-1]
    structure = np.nan_to_num(model.surveys.structure)
    structure = (structure + 0.01 * structure.sum(axis=1, keepdims=True) + 1e-9) @ (seen / seen.sum(axis=1)[:, None])
    structure = np.where(structure > 0, structure, structure.max(axis=1, keepdims=True))
    point: dict[str, Any] = {"level": 0.0, "initial_ratio": np.log(structure[0, :-1] / structure[0, -1])}
    for name in ("clumping", "concentration", "density_sd"):
        typical = np.log(np.median(model.scale_priors[name].draw(25, rng)))
        point[f"log_{name}"] = [typical] * (name in model.scales)
    if program == USHER:
        late = (structure / structure.sum(axis=1, keepdims=True))[len(structure) // 2 :].mean(axis=0)
        ratio = late[:-1] / np.cumsum(late[::-1])[-2::-1]
        surplus = np.maximum(ratio - max(np.expm1(data["growth_guess"]), 0), ratio / 10)
        return point | {"growth": 0.0, "surplus": np.log(surplus), "position": rng.normal(-lean, 0.4, stages)}
    point |= {"fraction": rng.normal(lean / 2, 0.7, data["M"]), "output": rng.normal(0, 0.3, data["R"] - data["M"])}
    if program == NOISE:
        point |= dict.fromkeys(["shared_noise", "stage_noise"], model.priors.noise / 4)
        point |= {"shared_shock": np.zeros(data["N"] - 1), "stage_shock": np.zeros((stages, sum(data["gap"])))}
    return point


def weights(modes: list[Laplace]) -> np.ndarray:
    """Each mode's share of the posterior, by its normal approximation."""
    log_mass = np.array([mode.log_density + np.linalg.slogdet(mode.covariance)[1] / 2 for mode in modes])
    mass = np.exp(log_mass - log_mass.max())
    return mass / mass.sum()


def find_modes(
    model: Model, program: str, data: Mapping[str, Any], density: LogDensity, rng: np.random.Generator
) -> list[Laplace]:
    """The distinct modes that matter, the heaviest first. There are none if every start is impossible."""
    starts = [start(model, program, data, lean, rng) for lean in np.linspace(-1.5, 1.5, _STARTS)]
    summits = [density.maximise(density.unconstrain(point)) for point in starts]
    heights = np.array([density(point)[0] for point in summits])
    modes: list[Laplace] = []
    for index in np.argsort(-heights, kind="stable"):
        offsets = [(summits[index] - mode.mode, mode.covariance) for mode in modes]
        if heights[index] > heights.max() - 20 and all(o @ np.linalg.solve(c, o) > _APART for o, c in offsets):
            modes.append(approximate(density, summits[index]))
    if not modes:
        return []
    share = weights(modes)
    return [modes[index] for index in np.argsort(-share) if share[index] > _LEAST_WEIGHT * share.max()]
