"""How often the Usher mixture's yearly mortality and λ cover the truth, with intervals of 2 to 10 years.

python scripts/yearly_rates.py --forests 100
"""

import warnings

import click
import numpy as np
import pandas as pd

import pydemog as pdm
from studies.inventories import BREAKS, inventory, true_rates


def one_forest(seed: int) -> list[dict[str, float]]:
    """A row for each true group."""
    rng = np.random.default_rng(seed)
    table = inventory(rng.uniform(2, 10, (8, 1)), int(rng.choice([60, 150, 400])), rng)
    with warnings.catch_warnings(action="ignore", category=pdm.PydemogWarning):
        fit = pdm.usher_mixture.fit(table, breaks=BREAKS, loo=False, chains=1, draws=1000, seed=seed, progress=False)
    found, rows = fit.groups()["group"], []
    for group in (0, 1):
        members = found.iloc[group::2]
        row = {"not split": members.nunique() == 1}
        for name, truth in true_rates(group).items():
            draws = fit.posterior[name].sel(group=members.mode()[0])
            lower, upper = np.quantile(draws, [0.025, 0.975])
            row |= {
                f"{name} covered": lower <= truth <= upper,
                f"{name} z": float((draws.mean() - truth) / draws.std()),
            }
        rows.append(row)
    return rows


@click.command(help=__doc__)
@click.option("--forests", type=click.IntRange(2), default=100, show_default=True)
def main(forests: int) -> None:
    rows = pd.DataFrame([row for seed in range(forests) for row in one_forest(seed)], dtype=float)
    print(rows.agg(["mean", "std"]).round(3).to_string())


if __name__ == "__main__":
    main()
