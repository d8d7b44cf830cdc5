"""Repeat Table 2 of Mortier et al. (2013): how well the groups of simulated forests are recovered.

    python scripts/mortier_2013.py --out table_2

Each forest is read and grouped by the very code that `fit` runs before it calls Stan. The Stan runs give the groups'
rates and never change the grouping, so they are skipped; --check N fits N forests in full, and fails if one differs.
Finished forests are kept in forests.csv, so a stopped run goes on where it left off.
"""

import warnings
from functools import partial
from pathlib import Path
from typing import NamedTuple

import click
import numpy as np
import pandas as pd

import pydemog as pdm
from pydemog._batch import map_tasks
from pydemog.inference import Sampler
from pydemog.models.usher_mixture import Simulation, agreement, simulate
from pydemog.models.usher_mixture.data import Cells
from pydemog.models.usher_mixture.fit import MIN_TREES
from pydemog.models.usher_mixture.partitions import group_species
from pydemog.models.usher_mixture.priors import PRESETS
from pydemog.models.usher_mixture.reading import read_forest

# (true groups, Ldiff): the paper's mean I₁ and I₂, for 100 trees a species. With 1,000 trees both were always 1.
PAPER = {
    (1, 1): (1, 1),
    (5, 1): (1, 1),
    (5, 2): (0.996, 0.996),
    (5, 3): (0.996, 0.989),
    (5, 4): (0.983, 0.933),
    (5, 5): (0.964, 0.865),
    (10, 1): (1, 1),
    (10, 2): (0.998, 0.988),
    (10, 3): (0.978, 0.889),
    (10, 4): (0.929, 0.686),
    (10, 5): (0.899, 0.574),
}
PAPER_FORESTS = 50


class Case(NamedTuple):
    """One forest of one cell."""

    priors: str
    trees: int
    groups: int
    level: int
    forest: int

    @property
    def seed(self) -> int:
        """The seed of both the forest and its fit."""
        return int(np.random.SeedSequence([self.trees, self.groups, self.level, self.forest]).generate_state(1)[0])

    def simulate(self) -> Simulation:
        """The forest."""
        return simulate(groups=self.groups, level=self.level, trees=self.trees, seed=self.seed)


def grouped(case: Case, simulation: Simulation) -> tuple[pd.Series, np.ndarray]:
    """Each species' group, and P(K), as a fit would give them."""
    forest = read_forest([simulation.trees], breaks=simulation.breaks)
    cells, sampler = Cells.of(forest.moves, "usher", True), Sampler(seed=case.seed, engine="embedded", progress=False)
    grouping = group_species(forest, cells, PRESETS[case.priors], None, MIN_TREES, sampler)
    return pd.Series(grouping.assigned + 1, forest.species), grouping.evidence.probability()


def score(case: Case) -> dict[str, object]:
    """A row of forests.csv."""
    simulation = case.simulate()
    groups, probability = grouped(case, simulation)
    first, second = agreement(simulation.groups, groups)
    return case._asdict() | {"found": int(probability.argmax()) + 1, "I1": first, "I2": second}


def full_fit_agrees(engine: str, case: Case) -> bool:
    """Whether a whole fit gives the same groups and P(K)."""
    simulation = case.simulate()
    groups, probability = grouped(case, simulation)
    with warnings.catch_warnings(action="ignore", category=pdm.PydemogWarning):
        fit = pdm.usher_mixture.fit(
            simulation.trees, breaks=simulation.breaks, priors=case.priors, seed=case.seed, engine=engine
        )
    print(f"{case}: {fit.diagnostics()}")
    same = fit.groups()["group"].to_dict() == groups.to_dict()
    return same and np.allclose(fit.group_counts()["probability"], probability)


def table_2(forests: pd.DataFrame) -> pd.DataFrame:
    """Each cell's means beside the paper's."""
    rows = {}
    for (groups, level), cell in forests.groupby(["groups", "level"]):
        row = {"forests": len(cell), "right K": (cell["found"] == groups).mean()}
        printed = PAPER[groups, level] if (cell["trees"] == 100).all() else (1, 1)
        worse = False
        for index, paper in zip(("I1", "I2"), printed, strict=True):
            row |= {index: cell[index].mean(), f"{index} se": cell[index].sem(), f"{index} paper": paper}
            # The paper gives no spread, so its mean is taken to have ours, over its own number of forests.
            error = cell[index].std() * np.sqrt(1 / len(cell) + 1 / PAPER_FORESTS)
            worse |= cell[index].mean() < paper - 2 * error
        rows[groups, level] = row | {"worse": worse}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["groups", "level"])


@click.command(help=__doc__)
@click.option("--out", type=click.Path(file_okay=False, path_type=Path), required=True, help="The folder for results.")
@click.option("--forests", type=click.IntRange(2), default=20, show_default=True, help="Forests in each cell.")
@click.option("--trees", type=click.IntRange(MIN_TREES), default=100, show_default=True, help="Trees of each species.")
@click.option("--priors", type=click.Choice(list(PRESETS)), default="default", show_default=True)
@click.option("--check", type=click.IntRange(0), default=0, help="Forests to fit in full as well, hardest cells first.")
@click.option("--engine", default="auto", help="For --check.")
@click.option("--jobs", type=click.IntRange(1), default=1, help="Worker processes.")
def main(out: Path, forests: int, trees: int, priors: str, check: int, engine: str, jobs: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    record, fields = out / "forests.csv", list(Case._fields)
    cases = [Case(priors, trees, *cell, forest) for forest in range(forests) for cell in reversed(PAPER)]
    done = set(pd.read_csv(record)[fields].itertuples(index=False, name=None)) if record.exists() else set()
    pending, batch = [case for case in cases if case not in done], len(PAPER) * jobs
    for start in range(0, len(pending), batch):
        rows = map_tasks(score, pending[start : start + batch], jobs=jobs, label=f"{len(pending) - start} forests left")
        pd.DataFrame(rows).to_csv(record, mode="a", header=not record.exists(), index=False)
    table = table_2(pd.read_csv(record).merge(pd.DataFrame(cases), on=fields))
    table.to_csv(out / f"table_2_{priors}_{trees}.csv")
    print(table.round(3).to_string())
    agreed = map_tasks(partial(full_fit_agrees, engine), cases[::2][:check], jobs=jobs, label="Full fits")
    if check:
        print(f"{sum(agreed)} of {len(agreed)} full fits gave the same groups and P(K).")
    if not all(agreed):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
