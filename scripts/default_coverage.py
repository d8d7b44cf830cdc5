"""How often 95% intervals hold fixed truths, under the defaults that can't be calibrated exactly.

clumping: stage frequency, whose default priors on clumping and on the first survey are built from the data.
flags: the clonal plant with its default priors, with flags conditioned on and with their detection estimated.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import click
import numpy as np
import pandas as pd

import pydemog as pdm
from pydemog._batch import map_tasks
from pydemog.models.clonal_plant.simulate import THISTLE

SAMPLING: dict[str, Any] = {"chains": 2, "draws": 200, "engine": "embedded", "progress": False}
MATRIX = np.array([[0.2, 0, 3.5], [0.45, 0.2, 0], [0, 0.55, 0.35]])

Cases = Iterator[tuple[str, pdm.Fit, dict[str, float]]]  # each with its name and its true values


def clumping(seed: int) -> Cases:
    """Five surveys of few or many units."""
    stages = ["young", "old", "adult"]
    truth = {"lambda": np.abs(np.linalg.eigvals(MATRIX)).max()}
    for units, k in (5, 0.1), (5, 2), (100, 0.1), (100, 2):
        design: dict[str, Any] = {"days": [0, 3, 6, 9, 12], "initial": [6, 2, 1], "units": units, "clumping": k}
        surveys = pdm.stage_frequency.simulate(pd.DataFrame(MATRIX, stages, stages), **design, seed=seed)
        yield (
            f"{units} units, k = {k}",
            pdm.stage_frequency.fit(surveys, **SAMPLING, seed=seed),
            truth | {"clumping": k},
        )


def flags(seed: int) -> Cases:
    """About 6,000 ramet-years with the paper's rates, where most parents get a flag. A small study hides the bias."""
    truth = {name: THISTLE[name] for name in ("growth_cost", "heads_cost", "crowding")}
    tables = pdm.clonal_plant.simulate(sites=6, years=10, detection=0.8, seed=seed)
    for method in "conditioned", "detection":
        yield method, pdm.clonal_plant.fit(*tables, flags=method, **SAMPLING, seed=seed), truth


STUDIES = {"clumping": clumping, "flags": flags}


def held(study: str, seed: int) -> list[dict[str, Any]]:
    """Whether each case's intervals hold its truths."""
    rows = []
    with warnings.catch_warnings(action="ignore", category=pdm.PydemogWarning):
        for case, fit, truth in STUDIES[study](seed):
            summary, values = fit.summary().loc[list(truth)], pd.Series(truth)
            rows.append({"case": case, **((summary["lower"] <= values) & (values <= summary["upper"]))})
    return rows


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("study", type=click.Choice(list(STUDIES)))
@click.option("--sets", default=100, help="Simulated data sets for each case.")
@click.option("--seed", default=1)
@click.option("--jobs", default=1, help="Worker processes.")
def main(study: str, sets: int, seed: int, jobs: int) -> None:
    seeds = np.random.default_rng(seed).integers(2**31, size=sets).tolist()
    rows = [row for found in map_tasks(partial(held, study), seeds, jobs=jobs, label=study) for row in found]
    print(pd.DataFrame(rows).groupby("case", sort=False).mean().round(2).to_string())


if __name__ == "__main__":
    main()
