"""The Usher mixture's cases."""

from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import pydemog as pdm
from pydemog.models.usher_mixture import Priors, Simulation, fit, simulate
from pydemog.models.usher_mixture.draws import relabel
from pydemog.models.usher_mixture.reading import read_forest
from studies import likelihoods
from studies.cases import Benchmark, Calibration, Draws, Jags, Trial

SPECIES, TREES, CLASSES, GROUPS = 8, 15, 3, 2
PRIORS = Priors(concentration_median=2, concentration_log_sd=0.6, fecundity_shape=0.8, fecundity_rate=8)
TRUE_GROUPS = 5


def _label_free(values: Draws) -> Draws:
    """Groups have no true labels, so each quantity is sorted over its last axis, the groups."""
    return {name: np.sort(value, axis=-1) for name, value in values.items()}


def _calibrated(result: pdm.Fit) -> Draws:
    found = result.posterior
    by_group = {name: found[name] for name in ("lambda", "fecundity")}
    by_group |= {"first_stay": found["transition"].isel(move=0), "last_death": found["transition"].isel(move=-1)}
    if "size_distribution" in found:
        by_group |= {"first_share": found["size_distribution"].isel(stage=0), "mortality": found["mortality"]}
    return {**found, **_label_free(by_group)}


def _with_stans_draws(data: pd.DataFrame, **options: Any) -> pdm.Fit:
    """A fit that never sets Stan's draws aside for those of the partitions, which would hide a fault in the program."""
    with mock.patch.object(relabel, "unsettled", return_value=np.zeros(SPECIES, dtype=bool)):
        return fit(data, **options)


def _trial(initial_sizes: bool, rng: np.random.Generator) -> Trial:
    beta, alpha = rng.lognormal(np.log(PRIORS.concentration_median), PRIORS.concentration_log_sd, 2)
    fates = rng.gamma(beta, size=(GROUPS, CLASSES, 3))
    fates[:, -1, 1] = 0
    fates /= fates.sum(axis=2, keepdims=True)
    shares = (
        rng.dirichlet(np.full(CLASSES, alpha), GROUPS) if initial_sizes else np.full((GROUPS, CLASSES), 1 / CLASSES)
    )
    fecundity = rng.gamma(PRIORS.fecundity_shape, 1 / float(PRIORS.fecundity_rate), GROUPS)
    rows = []
    for species, group in enumerate(rng.integers(GROUPS, size=SPECIES)):
        counts = rng.multinomial(rng.multinomial(TREES, shares[group]), fates[group])
        recruits = rng.poisson(fecundity[group] * TREES)
        rows += [(f"s{species}", stage + 1, *counts[stage], recruits * (stage == 0)) for stage in range(CLASSES)]
    data = pd.DataFrame(rows, columns=["species", "class", "stay", "up", "dead", "recruits"])
    matrices = np.array([np.diag(each[:, 0]) + np.diag(each[:-1, 1], -1) for each in fates])
    matrices[:, 0] += fecundity[:, None]
    by_group = {
        "lambda": np.abs(np.linalg.eigvals(matrices)).max(axis=1),
        "fecundity": fecundity,
        "first_stay": fates[:, 0, 0],
        "last_death": fates[:, -1, 2],
    }
    truth = {"transition_concentration": beta}
    if initial_sizes:
        by_group |= {"first_share": shares[:, 0], "mortality": (shares * fates[:, :, 2]).sum(axis=1)}
        truth["size_concentration"] = alpha
    refit = partial(_with_stans_draws, data, groups=GROUPS, min_trees=1, initial_sizes=initial_sizes, priors=PRIORS)
    counts = data[["stay", "up", "dead", "recruits"]].to_numpy().reshape(SPECIES, CLASSES, 4)
    likelihood = partial(likelihoods.forest, counts[..., :3], counts[:, 0, 3])
    rates = {"transition": np.delete(fates.reshape(GROUPS, -1), -2, axis=1), "fecundity": fecundity}
    rates |= {"size_distribution": shares} if initial_sizes else {}
    return Trial(truth | _label_free(by_group), refit, _calibrated, log_likelihood=likelihood, parameters=rates)


CALIBRATIONS = [
    Calibration("usher-mixture", "usher_mixture", partial(_trial, True)),
    Calibration("usher-mixture-without-sizes", "usher_mixture", partial(_trial, False)),
]


def _as_censuses(trees: pd.DataFrame) -> list[pd.DataFrame]:
    """Two census files, each of the stems that were alive then or earlier."""
    stems = trees.assign(treeID=trees.index // 2, stemID=trees.index, sp=trees["species"])
    shared = ["treeID", "stemID", "sp", "plot"]
    first = stems[shared].assign(dbh=trees["size_before"], status="A").dropna()
    second = stems[shared].assign(dbh=trees["size_after"], status=np.where(trees["size_after"].isna(), "D", "A"))
    return [first, second]


def clean_study(rng: np.random.Generator) -> tuple[list[pd.DataFrame], dict[str, Any]]:
    """A small forest that meets the model's assumptions, with the paper's rates or lifelike ones."""
    lifelike, later = rng.random() < 0.6, int(rng.integers(1, 4))
    species = int(rng.integers(1, 15))
    trees = np.ceil(rng.choice([25, 60, 200]) * rng.lognormal(0, 0.7, species)).astype(int)
    forest = simulate(
        species=species,
        groups=int(rng.integers(1, 5)),
        trees=trees.tolist(),
        lifelike=lifelike,
        level=None if lifelike else int(rng.integers(1, 6)),
        later=later,
        seed=int(rng.integers(2**31)),
    )
    table = forest.trees.assign(plot=rng.integers(rng.choice([1, 4, 40]), size=len(forest.trees)))
    options = {"breaks": forest.breaks, "loo": False, "initial_sizes": rng.random() < 0.8}
    options["min_trees"] = min(20, int(table.groupby("species")["size_before"].count().max()))
    if rng.random() < 0.5:
        options |= {"forecast": later, "later": forest.later}
    return (_as_censuses(table) if rng.random() < 0.3 else [table]), options


def _forest(scale: int) -> Simulation:
    return simulate(species=100 * scale, groups=TRUE_GROUPS, level=3, seed=2013)


def _fit(forest: Simulation, **sampling: Any) -> pdm.Fit:
    return fit(forest.trees, breaks=forest.breaks, groups=TRUE_GROUPS, priors="paper", **sampling)


def _jags(forest: Simulation) -> Jags:
    """JAGS is started at the truth, which pydemog has to search for: from elsewhere it sticks on wrong groups."""
    moves = read_forest([forest.trees], breaks=forest.breaks).moves
    initial, lower = moves[:, :-1].sum(axis=2), np.arange(len(forest.breaks))
    data = {
        "S": len(moves),
        "K": TRUE_GROUPS,
        "L": initial.shape[1],
        "ones": np.ones(initial.shape[1]),
        "trees": initial.sum(axis=1),
        "initial": initial,
        "classes": initial,
        "fates": np.stack([moves[:, lower, lower], moves[:, lower, lower + 1], moves[:, lower, -1]], axis=2),
        "last_deaths": moves[:, -2, -1],
        "recruits": moves[:, -1].sum(axis=1),
    }
    # JAGS updates the groups first, so the rates must start true as well.
    rates = forest.rates.to_numpy().reshape(TRUE_GROUPS, initial.shape[1], -1)
    start = {
        "sizes": rates[..., 0],
        "fate": rates[:, :-1, 1:4],
        "last_death": rates[:, -1, 3],
        "fecundity": rates[:, 0, 4],
    }
    inits = [start | {"group": forest.groups.to_numpy()}]
    small = len(moves) <= 100
    monitor = ["sizes", "fate", "last_death", "fecundity"]
    return Jags("usher_mixture", data, inits, monitor, warmup=200 if small else 50, draws=2000 if small else 700)


def _by_mortality(sizes: np.ndarray, stay: np.ndarray, death: np.ndarray, fecundity: np.ndarray) -> Draws:
    """The same quantities from either side, with the groups in order of their mean mortality."""
    order = (sizes * death).sum(axis=-1).mean(axis=(0, 1)).argsort()
    values = {"sizes": sizes, "stay": stay, "death": death, "fecundity": fecundity}
    return {name: value[:, :, order] for name, value in values.items()}


def _ours(result: pdm.Fit) -> Draws:
    transition, sizes, fecundity = (
        result.posterior[name].values for name in ("transition", "size_distribution", "fecundity")
    )
    death = np.concatenate([transition[..., 2:-2:3], transition[..., -1:]], axis=-1)
    return _by_mortality(sizes, transition[..., :-2:3], death, fecundity)


def _theirs(draws: Draws, _forest: Simulation) -> Draws:
    death = np.concatenate([draws["fate"][..., 2], draws["last_death"][..., None]], axis=-1)
    return _by_mortality(draws["sizes"], draws["fate"][..., 0], death, draws["fecundity"])


BENCHMARKS = [Benchmark("usher-mixture", 20, _forest, _fit, _jags, _ours, _theirs)]
