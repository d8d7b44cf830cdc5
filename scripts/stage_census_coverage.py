"""How often the stage-census model's 95% intervals cover the true λ and λs, in simulation."""

import warnings

import click
import numpy as np
import pandas as pd

import pydemog as pdm
from pydemog.models.stage_census.simulate import FECUNDITY, MOVES, STAGES, SURVIVAL, vary

Rates = tuple[np.ndarray, np.ndarray, np.ndarray]
COMMON: Rates = (np.array(SURVIVAL), np.array(MOVES), np.array(FECUNDITY))
# Only one seedling in twenty survives, so small studies often see none do so.
RARE: Rates = (np.array([0.05, 0.7, 0.9]), np.array([[0, 0, 0], [1, 0.6, 0], [0, 0.4, 1]]), np.array([0, 0, 5.0]))


def matrix(rates: Rates) -> np.ndarray:
    survival, moves, fecundity = rates
    return moves * survival + np.outer([1, 0, 0], fecundity)


def true_growth(rates: Rates, year_sd: float, rng: np.random.Generator) -> float:
    """λs, from a long run of years."""
    state, logs = np.ones(3), []
    for effects in rng.normal(0, year_sd, (50_000 if year_sd else 1000, 3)):
        state = matrix(vary(*rates, effects)) @ state
        logs.append(np.log(state.sum()))
        state /= state.sum()
    return float(np.exp(np.mean(logs[200:])))


def study(rates: Rates, individuals: int, years: int, year_sd: float, rng: np.random.Generator) -> pd.DataFrame:
    """The fates of the same number of individuals in each stage and year."""
    rows = []
    for year in range(years):
        survival, moves, fecundity = vary(*rates, rng.normal(0, year_sd, 3))
        for j, stage in enumerate(STAGES):
            fates = rng.choice([*STAGES, "dead"], individuals, p=[*moves[:, j] * survival[j], 1 - survival[j]])
            rows += [(year + 1, stage, fate, rng.poisson(fecundity[j])) for fate in fates]
    return pd.DataFrame(rows, columns=["year", "from", "to", "offspring"])


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--sets", default=100, help="Data sets for each case.")
@click.option("--seed", default=1)
def main(sets: int, seed: int) -> None:
    warnings.simplefilter("ignore", pdm.PydemogWarning)
    rng = np.random.default_rng(seed)
    cases = [(RARE, n, 1, 0.0) for n in (10, 20, 50)] + [(COMMON, 12, 20, 0.0), (COMMON, 20, 10, 0.5)]
    for rates, individuals, years, year_sd in cases:
        truth, name = true_growth(rates, year_sd, rng), "lambda" if years == 1 else "stochastic_lambda"
        covered, gaps = 0, []
        for _ in range(sets):
            data = study(rates, individuals, years, year_sd, rng)
            sampling = {"chains": 2, "draws": 400, "seed": int(rng.integers(2**31)), "engine": "embedded"}
            posterior = pdm.stage_census.fit(data, stages=STAGES, forecast=1, progress=False, **sampling).posterior
            low, high = np.quantile(posterior[name], [0.025, 0.975])
            covered += low <= truth <= high
            gaps.append(float(posterior[name].mean()) - truth)
        print(
            f"{individuals} a stage, {years} years, year sd {year_sd}: {name} is {truth:.3f}, covered in {covered} of "
            f"{sets}, with a mean error of {np.mean(gaps):+.4f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
