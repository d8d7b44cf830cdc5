"""The stage-census model's cases."""

import os
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pydemog.models.stage_census import LifeCycle, Priors, fit, simulate
from pydemog.models.stage_census.data import read_study
from pydemog.models.stage_census.reading.sheet import Choices
from pydemog.models.stage_census.simulate import MOVES, STAGES, vary
from studies import likelihoods
from studies.cases import Benchmark, Calibration, Draws, Jags, Trial

_PRIORS = Priors(survival=(6, 2), moves=2, fecundity=(0.8, 0.4), shape=(2, 0.5), spread=0.5)
_CYCLE = LifeCycle(
    stages=["young", "adult", "dormant"],
    moves=["young -> young, adult", "adult -> adult, dormant", "dormant -> adult, dormant"],
    births=["adult => young"],
    unseen=["dormant"],
)


def _with_gaps(rng: np.random.Generator) -> Trial:
    """A cohort with dormant plants, deaths that may go unrecorded, and a census that was missed."""
    years, plants = 6, 60
    survival, recorded = rng.beta(*_PRIORS.survival, 3), rng.random()
    moves = rng.gamma(_PRIORS.moves, size=(3, 3)) * _CYCLE.arcs(births=False, fixed=False)
    moves /= moves.sum(axis=0)
    fecundity, shape = (rng.lognormal(np.log(median), sd) for median, sd in (_PRIORS.fecundity, _PRIORS.shape))
    year_sd = np.abs(rng.normal(0, _PRIORS.spread, 3))
    effects = rng.normal(0, year_sd, (years - 1, 3))
    effects -= effects.mean(axis=0)
    ids, stage, rows, matrices = np.arange(plants), np.arange(plants) % 2, [], []
    for year in range(years):
        effect = effects[min(year, years - 2)]
        alive, _, births = vary(survival, moves, np.array([0, fecundity, 0]), effect)
        move = moves.copy()
        move[1, 0] *= np.exp(effect[1])
        move /= move.sum(axis=0)
        matrices.append(move * alive + np.outer([1, 0, 0], births))
        offspring = rng.poisson(births[stage] * rng.gamma(shape, 1 / shape, len(stage)))
        rows += [(i, year, _CYCLE.stages[j], n) for i, j, n in zip(ids, stage, offspring, strict=True) if j < 2]
        lives = rng.random(len(ids)) < alive[stage]
        rows += [(i, year + 1, "dead", 0) for i in ids[~lives] if rng.random() < recorded and year < years - 1]
        ids, stage = ids[lives], rng.multinomial(1, move.T[stage[lives]]).argmax(axis=1)
    data = pd.DataFrame(rows, columns=["id", "year", "stage", "offspring"])
    truth = {
        "lambda": np.abs(np.linalg.eigvals(np.mean(matrices[:-1], axis=0))).max(),
        "survival": survival,
        "move_share": moves.T[moves.T > 0],
        "fecundity": [fecundity],
        "offspring_shape": shape,
        "year_sd": year_sd,
    }
    refit = partial(fit, data, life_cycle=_CYCLE, priors=_PRIORS, not_visited="2", forecast=1)
    likelihood = partial(likelihoods.histories, data, moves > 0, years)
    return Trial(truth, refit, log_likelihood=likelihood, parameters={"deaths_recorded": recorded})


CALIBRATIONS = [Calibration("stage-census-gaps", "stage_census", _with_gaps)]


def clean_study(rng: np.random.Generator) -> tuple[tuple[pd.DataFrame], dict[str, Any]]:
    """Simulated censuses that meet the model's assumptions."""
    data = simulate(
        years=int(rng.integers(2, 9)),
        sites=int(rng.choice([1, 2, 5])),
        individuals=int(rng.choice([10, 20, 60])),
        year_sd=rng.uniform(0, 0.6, 3),
        site_sd=rng.uniform(0, 0.4, 3),
        survival=rng.uniform([0.2, 0.5, 0.7], [0.7, 0.9, 0.97]),
        moves=MOVES,
        fecundity=[0, 0, rng.uniform(0.4, 1.5)],
        shape=rng.choice([0.5, 2, 50]),
        seed=int(rng.integers(2**31)),
    )
    return (data,), {"forecast": 1}


def _tally(pairs: pd.DataFrame) -> pd.DataFrame:
    """Counts of each fate, with all of a stage's offspring as one total, which is how JAGS is given them."""
    cell = ["site", "year", "from"]
    counts = pairs.groupby([*cell, "to"], as_index=False).size().rename(columns={"size": "count"})
    each = pairs.groupby(cell)["offspring"].sum().round() / pairs.groupby(cell).size()
    rows = counts.loc[counts.index.repeat(counts["count"]), [*cell, "to"]]
    return rows.join(each.rename("offspring"), on=cell).reset_index(drop=True)


def _simulated(scale: int) -> pd.DataFrame:
    data = simulate(years=11, sites=6 * scale, individuals=15, seed=1).rename(columns={"stage": "from"})
    data["to"] = data.groupby("id")["from"].shift(-1).fillna("dead")
    return _tally(data[data["year"] < data["year"].max()])


def _lepanthes(scale: int) -> pd.DataFrame:
    """The real census, repeated under new labels."""
    data = pd.read_csv(Path(os.environ["PYDEMOG_FIELD_DATA"], "lepanthes.csv")).dropna(subset="POPNUM")
    data = data.rename(columns={"stage": "from", "next_stage": "to", "fertility": "offspring"})
    data[["from", "to"]] = data[["from", "to"]].replace(dict(zip("pjam", [*STAGES, "dead"], strict=True)))
    return _tally(pd.concat([data.assign(site=data["POPNUM"] + 1000 * copy) for copy in range(scale)]))


def _jags(data: pd.DataFrame) -> Jags:
    study = read_study(data, Choices(stages=STAGES))
    structure, table = study.structure, study.environments
    moved, source = study.fates[:, structure.move_to, structure.move_from], np.array(structure.move_from)
    followed, survived = study.fates.sum(axis=1), moved @ structure.leaves
    cell, moving, brood = np.nonzero(followed), np.nonzero(survived), np.flatnonzero(study.broods.parents[:, -1])
    years, sites = (pd.factorize(table[name], sort=True)[0] + 1 for name in ("year", "site"))
    counts = {
        **{"G": len(table), "S": len(STAGES), "M": len(source), "direction": structure.direction},
        **{"year": years, "site": sites, "n_years": years.max(), "n_sites": sites.max()},
        **{"C": len(cell[0]), "environment": cell[0] + 1, "stage": cell[1] + 1},
        **{"followed": followed[cell], "survived": survived[cell]},
        **{"n_moving": len(moving[0]), "moving_environment": moving[0] + 1, "movers": survived[moving]},
        "first": np.searchsorted(source, moving[1]) + 1,
        "last": np.searchsorted(source, moving[1], side="right"),
        "moved": np.where(source == moving[1][:, None], moved[moving[0]], np.nan),
        **{"n_broods": len(brood), "brood_environment": brood + 1},
        **{"parents": study.broods.parents[brood, -1], "offspring": study.broods.offspring[brood, -1].round()},
    }
    start = {"year_sd": [0.5] * 3, "site_sd": [0.5] * 3, "weight": np.ones(len(source))}
    return Jags("stage_census", counts, [start], _COMPARED, warmup=1000, draws=4000)


_COMPARED = ("survival", "year_sd", "site_sd")


def _compared(draws: Draws) -> Draws:
    return {name: draws[name] for name in _COMPARED}


BENCHMARKS = [
    Benchmark(
        name=name,
        target=20,
        data=data,
        fit=partial(fit, stages=STAGES, not_visited="none"),
        jags=_jags,
        ours=lambda result: _compared(result.posterior),
        theirs=lambda draws, _: _compared(draws),
    )
    for name, data in {"stage-census-simulated": _simulated, "stage-census-lepanthes": _lepanthes}.items()
    if data is _simulated or os.environ.get("PYDEMOG_FIELD_DATA")
]
