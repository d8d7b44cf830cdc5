"""Simulated censuses of marked individuals."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import expit, logit

from pydemog._options import whole
from pydemog.errors import InputError
from pydemog.inference import choose_seed
from pydemog.tables.limits import MAX_ROWS, check_limit

STAGES = ("seedling", "juvenile", "adult")
SURVIVAL = (0.45, 0.7, 0.88)
MOVES = ((0.3, 0.0, 0.0), (0.7, 0.65, 0.08), (0.0, 0.35, 0.92))
FECUNDITY = (0.0, 0.0, 0.9)


def vary(
    survival: np.ndarray, moves: np.ndarray, fecundity: np.ndarray, effects: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The three rates with an effect on each, on the model's scales."""
    position = np.arange(len(survival))
    weights = moves * np.exp(np.sign(position[:, None] - position) * effects[1])
    return expit(logit(survival) + effects[0]), weights / weights.sum(axis=0), fecundity * np.exp(effects[2])


def simulate(
    *,
    years: int = 8,
    sites: int = 3,
    individuals: int = 20,
    year_sd: float | Sequence[float] = 0.3,
    site_sd: float | Sequence[float] = 0.2,
    stages: Sequence[str] = STAGES,
    survival: ArrayLike = SURVIVAL,
    moves: ArrayLike = MOVES,
    fecundity: ArrayLike = FECUNDITY,
    shape: float = 2.0,
    seed: int | None = None,
) -> pd.DataFrame:
    """A row for each live individual and year: `site`, `id`, `year`, `stage` and `offspring`.

    Each offspring is in the first stage at the next census. `attrs["lambda"]` is λ of the mean matrix.

    Parameters
    ----------
    years : int
        Censuses, from 2001.
    sites : int
    individuals : int
        In each stage at each site, at the first census.
    year_sd, site_sd : float or three floats
        The sds of the effects on survival, growth and fecundity.
    stages : sequence of str
    survival, fecundity : array_like
        For each stage, in an average year and site.
    moves : array_like
        Where survivors go, as (to, from). Each column adds up to 1.
    shape : float
        The negative binomial shape of one parent's offspring.
    seed : int, optional
    """
    rng, size = np.random.default_rng(choose_seed(seed)), len(stages)
    years, sites = whole("years", years, 2, 500), whole("sites", sites, 1, 1000)
    individuals = whole("individuals", individuals, 1, 1_000_000)
    rates = [np.asarray(each, dtype=float) for each in (survival, moves, fecundity)]
    if [each.shape for each in rates] != [(size,), (size, size), (size,)] or not np.allclose(rates[1].sum(axis=0), 1):
        raise InputError(f"Give {size} survivals and fecundities, and {size} columns of moves that each add up to 1.")
    if min(np.min(each) for each in (*rates, year_sd, site_sd)) < 0 or rates[0].max() > 1 or not shape > 0:
        raise InputError("Rates and sds can't be negative, survival can't exceed 1, and shape must be above 0.")
    year_effects, site_effects = rng.normal(0, year_sd, (years, 3)), rng.normal(0, site_sd, (sites, 3))
    frames, matrices, tagged, rows = [], [], 0, 0
    for site in range(sites):
        stage = np.repeat(np.arange(size), individuals)
        ids, tagged = tagged + np.arange(len(stage)), tagged + len(stage)
        for year in range(years):
            rows += len(stage)
            check_limit(rows, MAX_ROWS, "simulated rows", fix="Use fewer years or individuals.")
            alive, move, mean = vary(rates[0], rates[1], rates[2], year_effects[year] + site_effects[site])
            if year < years - 1 and len(stage):
                matrices.append(move * alive + np.outer(np.arange(size) == 0, mean))
            offspring = rng.poisson(mean[stage] * rng.gamma(shape, 1 / shape, len(stage)))
            names = np.array(stages, dtype=object)[stage]
            frames.append(
                pd.DataFrame(
                    {"site": f"S{site + 1}", "id": ids + 1, "year": 2001 + year, "stage": names, "offspring": offspring}
                )
            )
            lives, born = rng.random(len(stage)) < alive[stage], offspring.sum()
            moved = rng.multinomial(1, move.T[stage[lives]]).argmax(axis=1)
            stage = np.concatenate([moved, np.zeros(born, dtype=int)])
            ids, tagged = np.concatenate([ids[lives], tagged + np.arange(born)]), tagged + born
    table = pd.concat(frames, ignore_index=True)
    table.attrs["lambda"] = float(np.abs(np.linalg.eigvals(np.mean(matrices, axis=0))).max())
    return table
