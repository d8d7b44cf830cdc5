"""Points near the data, from which to climb to the posterior's modes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pydemog.models.stage_frequency.assumptions.model import Model
from pydemog.models.stage_frequency.stan_data import NOISE, USHER


def start(
    model: Model, program: str, data: Mapping[str, Any], turnover: float, rng: np.random.Generator
) -> dict[str, Any]:
    """A point near the data's trend and stage shares. A negative `turnover` makes the stages pass quickly."""
    stages, seen = data["S"], model.cycle._seen[:-1]
    structure = np.nan_to_num(model.surveys.structure)
    structure = (structure + 0.01 * structure.sum(axis=1, keepdims=True) + 1e-9) @ (seen / seen.sum(axis=1)[:, None])
    structure = np.where(structure > 0, structure, structure.max(axis=1, keepdims=True))
    point: dict[str, Any] = {"level": 0.0, "initial_ratio": np.log(structure[0, :-1] / structure[0, -1])}
    for name in ("clumping", "concentration", "density_sd"):
        typical = np.log(np.median(model.scale_priors[name].distribution.draw(25, rng)))
        point[f"log_{name}"] = [typical] * (name in model.scales)
    if program == USHER:
        late = (structure / structure.sum(axis=1, keepdims=True))[len(structure) // 2 :].mean(axis=0)
        ratio = late[:-1] / np.cumsum(late[::-1])[-2::-1]
        surplus = np.maximum(ratio - max(np.expm1(data["growth_guess"]), 0), ratio / 10)
        return point | {"growth": 0.0, "surplus": np.log(surplus), "position": rng.normal(-turnover, 0.4, stages)}
    point |= {"fraction": rng.normal(turnover / 2, 0.7, data["M"]), "output": rng.normal(0, 0.3, data["R"] - data["M"])}
    if program == NOISE:
        point |= dict.fromkeys(["shared_noise", "stage_noise"], model.priors.noise / 4)
        point |= {"shared_shock": np.zeros(data["N"] - 1), "stage_shock": np.zeros((stages, sum(data["gap"])))}
    return point
