"""Calibration cases of the standalone programs. They start from Stan's default initial values, with no pilot."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

import pydemog as pdm
from pydemog.engines import Draws, Engine, Job
from studies import likelihoods, stage_frequency, twins, usher_mixture
from studies.cases import Calibration, Trial, collect, posterior
from studies.clonal_plant import PRIORS

_WARMUP = 300


def _by_hand(trial: Trial, program: str, data: Mapping[str, Any], rename: Callable[[Draws], dict[str, Any]]) -> Trial:
    """The trial, fitted by a standalone program. `rename` gives its draws under pydemog's names."""

    def fit(*, engine: Engine, seed: int, chains: int, draws: int, **_: Any) -> Any:
        job = Job(program, f"standalone/{program}", data, seed, chains, _WARMUP, draws)
        return SimpleNamespace(posterior=rename(engine.sample(job)))

    return replace(trial, fit=fit, draws=posterior)


def _of_twin(trial: Trial, study: twins.Study, **priors: Any) -> Trial:
    def rename(draws: Draws) -> dict[str, Any]:
        found = {name: draws[own] for name, own in study.names.items()}
        return found | {name: function(draws) for name, function in study.worked_out.items()}

    return _by_hand(trial, study.program, study.data | priors, rename)


def _tuned(name: str, rng: np.random.Generator) -> tuple[Any, ...]:
    """A trial of a tuned program's case, and then its tables."""
    trial = next(case for case in collect("CALIBRATIONS", [name]) if case.name == name).simulate(rng)
    return trial, *trial.fit.args


def _surveys(rng: np.random.Generator) -> Trial:
    priors = {"max_fecundity": 5, "max_initial": 20, "clumping_shape": 4, "clumping_rate": 2}
    A, initial = stage_frequency.usher_matrix(rng), rng.uniform(0, priors["max_initial"], 3)
    A[0, 2] = rng.uniform(0, priors["max_fecundity"])
    clumping = rng.gamma(priors["clumping_shape"], 1 / priors["clumping_rate"])
    design = {"days": [0, 2, 5, 7], "units": 30, "sample_size": 60, "seed": int(rng.integers(2**31))}
    matrix = pd.DataFrame(A, stage_frequency.STAGES, stage_frequency.STAGES)
    table = pdm.stage_frequency.simulate(matrix, initial=initial.tolist(), clumping=clumping, **design)
    truth = {"lambda": np.abs(np.linalg.eigvals(A)).max(), "A": A, "initial": initial, "clumping": clumping}
    study = twins.stage_frequency(table)
    likelihood = partial(likelihoods.surveys, table, stage_frequency.constant_matrix)
    return _of_twin(Trial(truth, study.fit, log_likelihood=likelihood), study, **priors)


def _quadrats(rng: np.random.Generator) -> Trial:
    trial, table = _tuned("seedling-survival-unflagged", rng)
    priors = trial.fit.keywords["priors"]
    named = {"p_Old": "survival_old", "p_New": "survival_new", "f_New": "detection", "lambda": "arrival_rate"}
    stated = {f"{theirs}_prior": getattr(priors, ours) for theirs, ours in named.items()}
    return _of_twin(trial, twins.seedling_survival(table), **stated)


def _plots(rng: np.random.Generator) -> Trial:
    trial, table = _tuned("pooled-survival-beta", rng)
    shape = table["site"].nunique(), table["year"].nunique()
    trial = replace(trial, truth={**trial.truth, "survival": np.reshape(trial.truth["survival"], shape)})
    return _of_twin(trial, twins.pooled_survival(table))


def _forest(rng: np.random.Generator) -> Trial:
    trial, table = _tuned("usher-mixture", rng)
    priors, species, classes = usher_mixture.PRIORS, usher_mixture.SPECIES, usher_mixture.CLASSES
    counts = table[["stay", "up", "dead", "recruits"]].to_numpy().reshape(species, classes, 4)
    data = {"S": species, "L": classes, "K": usher_mixture.GROUPS, "width": np.ones(classes - 1)}
    data |= {"stayed": counts[..., 0], "moved": counts[:, :-1, 1], "died": counts[..., 2], "recruits": counts[:, 0, 3]}
    data |= dict.fromkeys(("alpha_prior", "beta_prior"), (priors.concentration_median, priors.concentration_log_sd))
    data["f_prior"] = [priors.fecundity_shape, priors.fecundity_rate]

    def rename(draws: Draws) -> dict[str, Any]:
        up = np.pad(draws["q"], [(0, 0)] * 3 + [(0, 1)])
        fates = np.stack([draws["p"], up, draws["m"]], axis=-1).reshape(*up.shape[:3], -1)
        found = {"transition": np.delete(fates, -2, axis=-1), "fecundity": draws["f"], "size_distribution": draws["d"]}
        found |= {"first_stay": fates[..., 0], "last_death": fates[..., -1], "first_share": draws["d"][..., 0]}
        found |= {"transition_concentration": draws["beta"], "size_concentration": draws["alpha"]}
        return found | {name: draws[name] for name in ("lambda", "mortality")}

    def label_free(fit: Any) -> dict[str, Any]:
        return {name: np.sort(values) if values.ndim == 3 else values for name, values in fit.posterior.items()}

    return replace(_by_hand(trial, "usher_mixture", data, rename), draws=label_free)


def _ramets(rng: np.random.Generator) -> Trial:
    trial, *tables = _tuned("clonal-plant-shared", rng)
    study = twins.clonal_plant(*(table.assign(site=table["site"] + 1) for table in tables), "detection")
    named = {"beta1": "fate_intercept", "beta2": "fate_slope", "gamma1": "growth_slope", "c1": "growth_cost"}
    named |= {"eta0": "heads_intercept", "eta1": "heads_slope", "c2": "heads_cost", "sigma2": "growth_variance"}
    named |= {"lambda_Se": "seedlings_per_head", "detection": "detection"}
    stated = {f"{theirs}_prior": getattr(PRIORS, ours) for theirs, ours in named.items()}
    # pydemog states these two about the sites' mean log sizes, and the mean number of ramets.
    shift, sd = PRIORS.growth_intercept
    stated["gamma0_prior"] = [[centre + shift, sd] for centre, _ in study.data["gamma0_prior"]]
    stated["delta_prior"] = [study.data["delta_prior"][0] + PRIORS.crowding[0], PRIORS.crowding[1]]
    truth = {name: value for name, value in trial.truth.items() if name != "lambda"}
    return _of_twin(replace(trial, truth=truth), study, **stated)


CALIBRATIONS = [
    Calibration(f"standalone-{program.replace('_', '-')}", f"standalone/{program}", simulate)
    for program, simulate in {
        "stage_frequency": _surveys,
        "seedling_survival": _quadrats,
        "pooled_survival": _plots,
        "usher_mixture": _forest,
        "clonal_plant": _ramets,
    }.items()
]
