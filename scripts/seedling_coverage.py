"""How the seedling model copes with simulated bursts, and with old seedlings that are overlooked.

bursts: how often the 95% intervals hold the true survivals, under the default priors.
overlooked: how often the model's checks fail, and how far survival_old falls from its true 0.85.
"""

import warnings
from typing import Any

import click
import numpy as np
import pandas as pd

import pydemog as pdm
from pydemog import seedling_survival as seedlings

SAMPLING: dict[str, Any] = {"chains": 2, "draws": 400, "progress": False}


def bursts(rng: np.random.Generator, seed: int) -> list[dict[str, Any]]:
    """One study of 30 quadrats over 5 years, fitted in three ways."""
    truth = {"survival_old": rng.uniform(0.5, 0.95), "survival_new": rng.uniform(0.1, 0.5)}
    detection, shape = rng.uniform(0.5, 0.95), np.exp(rng.uniform(np.log(0.3), np.log(3)))
    design: dict[str, Any] = {"quadrats": 30, "arrival_rate": rng.uniform(2, 8), "initial_old": rng.poisson(4, 30)}
    data = seedlings.simulate(**truth, **design, detection=detection, arrival_shape=shape, seed=seed)
    cases: dict[str, dict[str, Any]] = {
        "poisson": {},
        "negative binomial": {"arrivals": "negative-binomial"},
        "negative binomial, detection given": {"arrivals": "negative-binomial", "detection": detection},
    }
    rows = []
    for case, options in cases.items():
        fit = seedlings.fit(data, **options, **SAMPLING, seed=seed)
        table, answers = fit.summary(), fit.diagnostics()
        held = {name: table.loc[name, "lower"] <= value <= table.loc[name, "upper"] for name, value in truth.items()}
        rows.append({"case": case, **held, "model_ok": answers.model_ok, "diverged": answers.divergences > 0})
    return rows


def overlooked(rng: np.random.Generator, seed: int) -> list[dict[str, Any]]:
    """One study of 40 quadrats over 6 years, whose quadrats start alike or differ, and whose censuses miss a fifth."""
    rows = []
    for start, initial in {"alike": 10, "different": rng.poisson(rng.gamma(2, 5, 40))}.items():
        design: dict[str, Any] = {"quadrats": 40, "years": 6, "arrival_rate": 5, "initial_old": initial}
        data = seedlings.simulate(**design, survival_old=0.85, old_detection=0.8, seed=seed)
        for known, detection in {"estimated": None, "given": 0.7}.items():
            fit = seedlings.fit(data, detection=detection, **SAMPLING, seed=seed)
            case, survival = f"quadrats {start}, detection {known}", float(fit.posterior["survival_old"].mean())
            rows.append({"case": case, "survival_old": survival, "failed": not fit.diagnostics().model_ok})
    return rows


STUDIES = {"bursts": bursts, "overlooked": overlooked}


@click.command(help=__doc__, context_settings={"show_default": True})
@click.argument("study", type=click.Choice(list(STUDIES)))
@click.option("--sets", default=100, help="Simulated data sets.")
@click.option("--seed", default=1)
def main(study: str, sets: int, seed: int) -> None:
    """Print each case's means over the data sets."""
    rng, rows = np.random.default_rng(seed), []
    with warnings.catch_warnings(action="ignore", category=pdm.PydemogWarning):
        for _ in range(sets):
            rows += STUDIES[study](rng, int(rng.integers(2**31)))
    print(pd.DataFrame(rows).groupby("case", sort=False).mean().round(3).to_string())


if __name__ == "__main__":
    main()
