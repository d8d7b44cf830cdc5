"""Simulated censuses and matrices that meet the assumptions of `from_census` and `analyse`."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.matrices import ProjectionMatrix, from_counts

NAMES = ["seedling", "rosette", "bushy", "tall", "flowering", "veteran"]

# A tree with one rare transition, from the first stage to the second. Its λ is 1.017.
RARE_SURVIVAL = np.array([[0, 0, 0], [0.05, 0.65, 0], [0, 0.1, 0.85]])
RARE_FECUNDITY = np.array([[0, 0, 12.5], [0, 0, 0], [0, 0, 0]])


def life_cycle(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Survival and fecundity of two to six age classes or stages. Stages can be stayed in, and some shrink."""
    size, by_age = rng.integers(2, 7), rng.random() < 0.3
    fates = np.eye(size, k=-1)
    if not by_age:
        fates += np.diag(rng.uniform(0, 3, size)) + np.eye(size, k=1) * rng.choice([0, 0.3]) * (np.arange(size) > 1)
    fates[-1, -1] += 1
    survival = fates / fates.sum(axis=0) * np.sort(rng.uniform(0.15, 0.95, size))
    fecundity = np.zeros((size, size))
    first = rng.integers(1, size)
    fecundity[0, first:] = np.sort(rng.lognormal(0, 1, size - first))
    return survival, fecundity


def census(
    rng: np.random.Generator, survival: np.ndarray, fecundity: np.ndarray, each: int, years: int
) -> pd.DataFrame:
    """A row for each of `each` individuals in every stage and year. The years and plots are all alike."""
    names = NAMES[: len(survival)]
    stage = np.tile(np.repeat(np.arange(len(names)), each), years)
    fate = (rng.random(len(stage)) > survival.cumsum(axis=0)[:, stage]).sum(axis=0)
    columns = {
        "tag": np.arange(len(stage)) + 101,
        "year": 2001 + np.arange(len(stage)) // (each * len(names)),
        "plot": rng.choice(["north", "south", "east"], len(stage)),
        "height": np.round(rng.lognormal(stage, 0.3), 1),
        "stage": np.array(names)[stage],
        "fate": np.array([*names, "dead"])[fate],
        "offspring": rng.poisson(fecundity[0, stage]),
    }
    return pd.DataFrame(columns)


def clean_census(rng: np.random.Generator) -> pd.DataFrame:
    """A census of random size, as a list of individuals or as a tally."""
    table = census(rng, *life_cycle(rng), each=rng.choice([10, 20, 50, 150]), years=rng.choice([1, 1, 2, 5]))
    if rng.random() < 0.5:
        return table
    kinds = table.groupby(["year", "stage", "fate"], as_index=False)
    return kinds.agg(count=("tag", "size"), offspring=("offspring", "sum"))


def growth_in_many_studies(
    rng: np.random.Generator, survival: np.ndarray, fecundity: np.ndarray, each: int, studies: int, **options: Any
) -> tuple[xr.DataArray, float]:
    """Posterior draws of λ along "study", for `each` individuals in every stage, and the true λ."""
    fates = np.vstack([survival, 1 - survival.sum(axis=0)]).T
    seen = rng.multinomial(each, fates, size=(studies, len(fates)))
    born = rng.poisson(fecundity * each, (studies, *fecundity.shape))
    # One call for each study: in a joint call, a move that any study saw would be open in all.
    rates = [
        from_counts(own[:, :-1].T, own[:, -1], offspring=births, draws=400, seed=1, **options).growth_rate()
        for own, births in zip(seen, born, strict=True)
    ]
    return xr.concat(rates, "study"), float(ProjectionMatrix(survival + fecundity).growth_rate())


def coverage(draws: xr.DataArray, truth: float) -> float:
    """The share of studies whose central 95% interval holds the truth."""
    lower, upper = draws.quantile([0.025, 0.975], "draw").values
    return float(np.mean((lower <= truth) & (truth <= upper)))
