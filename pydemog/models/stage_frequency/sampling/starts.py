"""Points near the data, from which to climb to the posterior's modes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pydemog.models.stage_frequency.assumptions.model import Model
from pydemog.models.stage_frequency.stan_data import NOISE, USHER, VARYING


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
    if program == VARYING:
        point |= {"log_pressure": _log_pressure(model, rng), "coefficient": np.zeros(data["K"])} | quiet_start(model)
    if program == USHER or data.get("usher"):
        late = (structure / structure.sum(axis=1, keepdims=True))[len(structure) // 2 :].mean(axis=0)
        ratio = late[:-1] / np.cumsum(late[::-1])[-2::-1]
        surplus = np.maximum(ratio - max(np.expm1(data["growth_guess"]), 0), ratio / 10)
        position = rng.normal(-turnover, 0.4, stages)
        if program == VARYING:
            return point | {"output": [0.0], "fraction": np.append(np.log(surplus), position)}
        return point | {"growth": 0.0, "surplus": np.log(surplus), "position": position}
    point |= {"fraction": rng.normal(turnover / 2, 0.7, data["M"]), "output": rng.normal(0, 0.3, data["R"] - data["M"])}
    if program == NOISE:
        point |= dict.fromkeys(["shared_noise", "stage_noise"], model.priors.noise / 4)
        point |= {"shared_shock": np.zeros(data["N"] - 1), "stage_shock": np.zeros((stages, sum(data["gap"])))}
    return point


def _log_pressure(model: Model, rng: np.random.Generator) -> np.ndarray:
    """Crowding that is moderate at the largest density seen. Survival, which acts in every stage, needs less."""
    if (term := model.crowding_term) is None:
        return np.empty(0)
    surveys = model.surveys
    log_initial = surveys.log_density[~np.isnan(surveys.log_density)][0]
    at_largest = np.array([1.0 if rate == "births" else 0.1 for rate in term.rates])
    log_strength = np.log(at_largest / term.largest_density(model.cycle, surveys))
    return log_initial + rng.normal(log_strength, 0.5)


def quiet_start(model: Model) -> dict[str, np.ndarray]:
    """The process noise of the program with varying rates: small sds, and no shocks."""
    steps = model.surveys.steps[-1] * model.process_noise
    return {
        "noise": np.full(2 * model.process_noise, model.priors.noise / 4),
        "shared_shock": np.zeros(steps),
        "stage_shock": np.zeros((len(model.cycle.stages), steps)),
    }
