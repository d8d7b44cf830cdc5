"""Whether the clonal-plant model tells a cost on flower heads from other scatter in them.

Each simulated study has no cost and a dispersion of 0.6, or a cost of -0.4 and Poisson heads. It is fitted with
shifted Poisson and with negative binomial heads, under the default priors.
"""

import warnings
from typing import Any

import click
import numpy as np
import pandas as pd

import pydemog as pdm

TRUTHS = {
    "scatter": {"heads_cost": 0.0, "heads_dispersion": 0.6},
    "cost": {"heads_cost": -0.4, "heads_dispersion": 0.0},
}
RATES = {"flowering_intercept": 0.5, "heads_intercept": 1.0, "heads_slope": 0.7, "crowding": -4.5}
SAMPLING: dict[str, Any] = {"chains": 2, "draws": 300, "progress": False}


def study(truth: str, seed: int) -> list[dict[str, Any]]:
    """Two sites over four years, fitted in both ways."""
    cost = TRUTHS[truth]["heads_cost"]
    tables = pdm.clonal_plant.simulate(
        sites=2, years=4, initial=60, heads="negative-binomial", parameters=RATES | TRUTHS[truth], seed=seed
    )
    rows = []
    for heads in ("shifted", "negative-binomial"):
        fit = pdm.clonal_plant.fit(*tables, heads=heads, flags="detection", seed=seed, **SAMPLING)
        lower, upper = np.quantile(fit.posterior["heads_cost"], [0.025, 0.975])
        answers = fit.diagnostics()
        row = {"truth": truth, "heads": heads, "flowering": (tables[0]["fate"] == "flowered").sum()}
        row |= {"holds_truth": lower <= cost <= upper, "excludes_0": lower * upper > 0, "width": upper - lower}
        row |= {"advised": any("--heads negative-binomial" in warning for warning in answers.warnings)}
        rows.append(row | {"model_ok": answers.model_ok, "diverged": answers.divergences > 0})
    return rows


@click.command(help=__doc__, context_settings={"show_default": True})
@click.option("--sets", default=20, help="Simulated studies of each kind.")
@click.option("--seed", default=1)
def main(sets: int, seed: int) -> None:
    """Print the means over the studies."""
    seeds = np.random.default_rng(seed).integers(2**31, size=sets).tolist()
    with warnings.catch_warnings(action="ignore", category=pdm.PydemogWarning):
        rows = [row for truth in TRUTHS for each in seeds for row in study(truth, each)]
    print(pd.DataFrame(rows).groupby(["truth", "heads"], sort=False).mean().round(2).to_string())


if __name__ == "__main__":
    main()
