"""How much P(K) varies between seeds on one forest, beside the Monte Carlo error that each fit states.

    python scripts/forest_seeds.py trees.csv --priors priors.toml

It runs the code that gives a fit its grouping, and skips the Stan run, which doesn't affect that.
"""

import time

import click
import pandas as pd

from pydemog.inference import Sampler
from pydemog.models.usher_mixture.data import Cells
from pydemog.models.usher_mixture.fit import MIN_TREES
from pydemog.models.usher_mixture.partitions import group_species, selection
from pydemog.models.usher_mixture.priors import PRESETS
from pydemog.models.usher_mixture.reading import read_forest
from pydemog.priors.presets import choose_priors


@click.command(help=__doc__)
@click.argument("files", nargs=-1, required=True)
@click.option("--priors", default="default", show_default=True)
@click.option("--seeds", type=click.IntRange(2), default=5, show_default=True)
def main(files: tuple[str, ...], priors: str, seeds: int) -> None:
    forest = read_forest(files)
    cells, tables = Cells.of(forest.moves, "usher", True), {}
    for seed in range(1, seeds + 1):
        sampler, start = Sampler(seed=seed, engine="embedded", progress=False), time.process_time()
        sampler.depend_on(forest.moves)
        grouping = group_species(forest, cells, choose_priors(priors, PRESETS), None, MIN_TREES, sampler)
        tables[seed] = selection.group_counts(grouping.evidence, {}).set_index("groups")
        print(f"Seed {seed}: {time.process_time() - start:.0f} CPU s, and {grouping.evidence.best} groups", flush=True)
    found = pd.concat(tables, axis=1).swaplevel(axis=1)
    table = found["probability"].assign(
        sd=found["probability"].std(axis=1), stated=found["probability_error"].mean(axis=1)
    )
    print(table[table.max(axis=1) > 0.005].round(3).to_string())


if __name__ == "__main__":
    main()
