"""What goes into an engine and what comes out."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from pydemog._batch import map_tasks

# Stan's sampler columns, under ArviZ's names.
SAMPLER_STATS = {
    "lp__": "lp",
    "accept_stat__": "acceptance_rate",
    "stepsize__": "step_size",
    "treedepth__": "tree_depth",
    "n_leapfrog__": "n_steps",
    "divergent__": "diverging",
    "energy__": "energy",
}


@dataclass(frozen=True)
class Job:
    """One run of NUTS with every setting decided."""

    name: str
    program: str
    data: Mapping[str, Any]
    seed: int
    chains: int
    warmup: int
    draws: int
    inits: Sequence[Mapping[str, Any]] | None = None  # constrained values, one set per chain
    metric: str = "diag_e"
    inv_metric: np.ndarray | None = None
    step_size: float | None = None
    adapt_delta: float = 0.8
    max_depth: int = 10


@dataclass(frozen=True)
class Draws:
    """The output of a job. Every array starts with the axes (chain, draw)."""

    variables: dict[str, np.ndarray]
    stats: dict[str, np.ndarray]
    settings: dict[str, Any]  # program, warmup, adapt_delta and max_depth, as they were run

    def __getitem__(self, name: str) -> np.ndarray:
        return self.variables[name]


def settings_of(job: Job) -> dict[str, Any]:
    """The settings that a fit records."""
    return {key: getattr(job, key) for key in ("program", "metric", "warmup", "adapt_delta", "max_depth")}


class Engine(ABC):
    """Something that turns jobs into draws."""

    name: str
    version: str
    warnings: Sequence[str] = ()  # for the fit to give
    can_repeat = True  # whether a run that fails its checks can be tried again

    @abstractmethod
    def sample(self, job: Job, *, progress: bool = False) -> Draws:
        """Run one job."""

    def sample_all(
        self, batch: Sequence[Job], *, jobs: int = 1, executor: Executor | None = None, progress: bool = False
    ) -> list[Draws]:
        """Run all the jobs of one fit."""
        task = partial(self.sample, progress=progress and len(batch) == 1 and executor is None)
        return map_tasks(task, batch, jobs=jobs, executor=executor, label="Sampling", progress=progress)
