"""Simulate many studies of a planned design, and analyse each with and without its flags."""

from concurrent.futures import Executor
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pydemog._batch import map_tasks
from pydemog._options import check_probability, positive, whole
from pydemog.inference import choose_seed
from pydemog.models.seedling_survival.grid.surface import Likelihood
from pydemog.models.seedling_survival.planning.plan import NAMES, Plan
from pydemog.tables import limits

_PRIOR = (1.5, 1.5)
_LARGEST = 64  # times the planned quadrats, at which the search stops
_MOST_WORK = 20_000_000  # seedlings in all the studies of one size, beyond which larger ones aren't simulated
_MOST_PLANNED = 500_000_000
_BATCH = 25  # studies in one task


def _run_studies(settings: dict[str, Any], multiple: int, numbers: range) -> list[tuple[int, str, str, float, float]]:
    """Simulate and analyse some studies. Only those of the planned size are analysed with flags, and for their MLEs."""
    rows, shape = [], (settings["years"] - 1, settings["quadrats"] * multiple)
    for number in numbers:
        rng = np.random.default_rng([settings["seed"], multiple, number])
        new = rng.poisson(settings["arrival_rate"], shape)
        from_new = rng.binomial(new, settings["survival_new"])
        old = np.full((shape[0] + 1, shape[1]), settings["initial_old"])
        for year in range(shape[0]):
            old[year + 1] = rng.binomial(old[year], settings["survival_old"]) + from_new[year]
        analyses = {"unflagged": Likelihood(old[:-1].ravel(), new.ravel(), old[1:].ravel())}
        if multiple == 1:
            survivors = np.array([old[1:].sum() - from_new.sum(), from_new.sum()])
            analyses["flagged"] = Likelihood(np.array([old[:-1].sum(), 0]), np.array([0, new.sum()]), survivors)
        for flags, likelihood in analyses.items():
            surface = likelihood.posterior((_PRIOR, _PRIOR), 81)
            estimates = likelihood.maximum() if multiple == 1 else (np.nan, np.nan)
            for age, name in enumerate(NAMES):
                rows.append((number + 1, flags, name, estimates[age], surface.shortest(age, settings["probability"])))
    return rows


def plan(
    *,
    survival_old: float = 0.8,
    survival_new: float = 0.3,
    arrival_rate: float = 1.0,
    quadrats: int = 30,
    years: int = 5,
    initial_old: int = 1,
    studies: int = 200,
    probability: float = 0.9,
    seed: int | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    progress: bool = True,
) -> Plan:
    """Compare a planned study with and without flags, as in section 3 of Lavine et al. (2000).

    Every new seedling is taken to be seen, and no flag to be lost. The defaults are the paper's.

    Parameters
    ----------
    survival_old, survival_new : float
        Plausible yearly survivals.
    arrival_rate : float
        The mean number of new seedlings in a quadrat each year.
    quadrats, years : int
        The size of the study. `years` counts the censuses.
    initial_old : int
        The old seedlings in each quadrat at the first census.
    studies : int
        How many studies of each size to simulate.
    probability : float
        The mass of the shortest posterior intervals, whose lengths are compared.
    seed, jobs, executor, progress
        As in `pydemog.Sampling`. The result doesn't depend on the workers.

    Returns
    -------
    Plan
    """
    from pydemog.models.seedling_survival.planning import information

    settings: dict[str, Any] = {
        "survival_old": (p := check_probability("survival_old", survival_old, one=False)),
        "survival_new": (q := check_probability("survival_new", survival_new, one=False)),
        "arrival_rate": positive("arrival_rate", arrival_rate, 1000),
        "quadrats": whole("quadrats", quadrats, 1, 10_000),
        "years": whole("years", years, 2, 50),
        "initial_old": whole("initial_old", initial_old, 0, 1000),
        "studies": whole("studies", studies, 10, 100_000),
        "probability": check_probability("probability", probability, one=False),
        "seed": choose_seed(seed),
    }
    work = studies * quadrats * (years - 1) * (1 + arrival_rate)
    limits.check_limit(work, _MOST_PLANNED, "simulated seedlings", fix="Use fewer --studies.")

    def simulated(multiple: int) -> pd.DataFrame:
        batches = [range(start, min(start + _BATCH, studies)) for start in range(0, studies, _BATCH)]
        label = f"Studies of {quadrats * multiple:,} quadrats"
        task = partial(_run_studies, settings, multiple)
        parts = map_tasks(task, batches, jobs=jobs, executor=executor, label=label, progress=progress)
        return pd.DataFrame(
            [row for part in parts for row in part], columns=["study", "flags", "variable", "mle", "length"]
        )

    planned = simulated(1)
    means = planned.groupby(["flags", "variable"])["length"].mean()
    lengths, multiple = {quadrats: means["unflagged"]}, 1
    while (
        multiple < _LARGEST and work * multiple < _MOST_WORK and (lengths[quadrats * multiple] > means["flagged"]).any()
    ):
        multiple *= 2
        lengths[quadrats * multiple] = simulated(multiple).groupby("variable")["length"].mean()

    designs = {
        "pair": information.expected({1: 1.0}, {1: 1.0}, p, q),
        "study": [quadrats * each for each in information.per_quadrat(p, q, arrival_rate, initial_old, years)],
    }
    index = pd.MultiIndex.from_product(
        [designs, ["flagged", "unflagged"], NAMES], names=["design", "flags", "variable"]
    )
    matrices = pd.DataFrame(np.concatenate([matrix for pair in designs.values() for matrix in pair]), index, NAMES)
    by_size = pd.DataFrame(lengths).T[NAMES].rename_axis(index="quadrats", columns=None)
    return Plan(settings, matrices, planned, by_size)
