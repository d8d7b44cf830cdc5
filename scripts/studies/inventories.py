"""Simulated inventories with many censuses at unequal intervals, whose trees live in continuous time."""

import numpy as np
import pandas as pd
import scipy  # which loads scipy.linalg on first use

EDGES = np.array([10, 15, 20, 30, 60])
BREAKS = EDGES[1:-1].tolist()
# By group: the yearly hazards of moving up and of dying in each class, and of recruiting; and the first sizes.
UP = np.array([[0.08, 0.07, 0.04, 0], [0.02, 0.02, 0.01, 0]])
DEATH = np.array([[0.06, 0.04, 0.03, 0.04], [0.02, 0.015, 0.01, 0.015]])
BIRTH = np.array([0.055, 0.015])
SIZES = np.array([[0.4, 0.27, 0.2, 0.13], [0.5, 0.25, 0.15, 0.1]])


def true_rates(group: int) -> dict[str, float]:
    """λ for one year, and the share of the first census that dies in one."""
    generator = np.diag(-UP[group] - DEATH[group]) + np.diag(UP[group, :-1], -1)
    mortality = 1 - (scipy.linalg.expm(generator) @ SIZES[group]).sum()
    generator[0] += BIRTH[group]
    return {"lambda": float(np.exp(np.linalg.eigvals(generator).real.max())), "mortality": float(mortality)}


def _live(stage: np.ndarray, group: int, years: float, deadliness: float, rng: np.random.Generator) -> np.ndarray:
    """Each tree's class after these years, with −1 for the dead, and then the recruits'."""
    steps = int(np.ceil(12 * years))
    for _ in range(steps):
        chance, alive = rng.random(len(stage)) * steps / years, stage >= 0
        death = deadliness * DEATH[group, stage]
        stage = np.where(alive & (chance >= death), stage + (chance < death + UP[group, stage]), -1)
        stage = np.append(stage, np.zeros(rng.poisson(BIRTH[group] * alive.sum() * years / steps), dtype=int))
    return stage


def inventory(
    intervals: np.ndarray, trees: int, rng: np.random.Generator, deadliness: np.ndarray | None = None
) -> pd.DataFrame:
    """A long table, from the years of each (species, interval). Species alternate between two groups.

    Each species has a plot of its own. `deadliness` multiplies the mortality of each interval.
    """
    censuses = []
    for species, years in enumerate(intervals):
        group = species % 2
        stage, was_alive = rng.choice(len(UP[0]), trees, p=SIZES[group]), np.ones(trees, dtype=bool)
        for census, date in enumerate(2000 + np.append(0, years.cumsum())):
            if census:
                was_alive = stage >= 0
                stage = _live(stage, group, years[census - 1], 1 if deadliness is None else deadliness[census - 1], rng)
            listed = np.flatnonzero((stage >= 0) | np.pad(was_alive, (0, len(stage) - len(was_alive))))
            alive = stage[listed] >= 0
            rows = {"census": census + 1, "plot": f"p{species}", "tree": listed + 1, "species": f"sp{species:02}"}
            rows |= {"size": np.where(alive, EDGES[stage[listed]] + 1, np.nan), "status": np.where(alive, "A", "D")}
            censuses.append(pd.DataFrame(rows | {"date": date}))
    return pd.concat(censuses, ignore_index=True)
