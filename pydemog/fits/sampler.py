"""From a model's Stan data and the user's sampling options to draws."""

import logging
import secrets
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, Literal, TypedDict

import numpy as np

from pydemog._options import whole
from pydemog._seeds import fingerprint, stream
from pydemog.engines import Draws, Engine, Job, LogDensity, choose_engine
from pydemog.engines.laplace import approximate, scatter
from pydemog.errors import InputError

logger = logging.getLogger(__name__)

MAX_SEED = 2**32 - 1
MAX_CHAINS = 64
MAX_ITERATIONS = 1_000_000


class Sampling(TypedDict, total=False):
    """The keyword options that every model's `fit` takes.

    Attributes
    ----------
    seed : int
        The same seed gives the same draws on one engine. By default a new one is drawn and recorded.
    engine : {"auto", "cmdstan", "embedded"}
        "auto" is CmdStan where one is installed.
    chains : int
        Number of chains, 4 by default.
    draws, warmup : int
        Iterations kept, and spent adapting, in each chain. Each model has its own defaults.
    adapt_delta : float
        Target acceptance rate. Raise it towards 1 against divergences.
    progress : bool
        Whether long work shows a bar on a terminal or in a notebook.
    jobs : int
        Worker processes for a fit that needs several Stan runs.
    executor : concurrent.futures.Executor
        Runs them in place of local workers.
    """

    seed: int | None
    engine: str | Engine
    chains: int
    draws: int | None
    warmup: int | None
    adapt_delta: float | None
    progress: bool
    jobs: int
    executor: Executor | None


@dataclass(frozen=True)
class StanRun:
    """A program, its data and the tuning that the model recommends. The user's options override the tuning."""

    program: str
    data: Mapping[str, Any]
    # Values of the parameters block: one set for all chains, or several that the chains take in turn.
    inits: Mapping[str, Any] | Sequence[Mapping[str, Any]] | None = None
    # Climb from each set of inits to a mode, start the chains around those, and take the metric from the highest.
    laplace: bool = False
    metric: Literal["diag_e", "dense_e"] = "diag_e"
    inv_metric: np.ndarray | None = None
    step_size: float | None = None
    warmup: int = 1000
    draws: int = 1000
    adapt_delta: float = 0.8
    max_depth: int = 10
    # Tells the runs of one fit apart: it seeds the run and names its folder in an export.
    name: str = "model"


def choose_seed(seed: int | None) -> int:
    """The user's seed, checked, or a new one."""
    return secrets.randbelow(2**31) if seed is None else whole("seed", seed, 0, MAX_SEED)


class Sampler:
    """The user's `Sampling` options, checked, and the source of all of a fit's randomness."""

    def __init__(
        self,
        *,
        seed: int | None = None,
        engine: str | Engine = "auto",
        chains: int = 4,
        draws: int | None = None,
        warmup: int | None = None,
        adapt_delta: float | None = None,
        progress: bool = True,
        jobs: int = 1,
        executor: Executor | None = None,
    ) -> None:
        if adapt_delta is not None and not 0 < adapt_delta < 1:
            raise InputError(f"adapt_delta is {adapt_delta}. Use a number between 0 and 1, such as 0.95.")
        self.seed = choose_seed(seed)
        self.chains = whole("chains", chains, 1, MAX_CHAINS)
        self.draws = None if draws is None else whole("draws", draws, 1, MAX_ITERATIONS)
        self.warmup = None if warmup is None else whole("warmup", warmup, 1, MAX_ITERATIONS)
        self.jobs = whole("jobs", jobs, 1, 1024)
        self.adapt_delta = adapt_delta
        self.progress = progress
        self.executor = executor
        self.engine = choose_engine(engine)
        self._data = 0

    def depend_on(self, *data: Any) -> None:
        """Make every stream depend on the validated data, so that fits of other data are independent of this one."""
        self._data = fingerprint(*data)

    def rng(self, purpose: str) -> np.random.Generator:
        """A generator that depends on the seed, the data and `purpose` alone. Each call starts it afresh."""
        return stream(self.seed, f"{purpose} {self._data}")

    def run(self, *runs: StanRun) -> list[Draws]:
        """Sample. A fit calls this once, with all of its runs, so that export and import see them all."""
        batch = [self.job(run) for run in runs]
        for job in batch:
            logger.debug("Sampling %s: %d chains of %d draws.", job.program, job.chains, job.draws)
        return self.engine.sample_all(batch, jobs=self.jobs, executor=self.executor, progress=self.progress)

    def job(self, run: StanRun) -> Job:
        """Decide every setting of a run."""
        rng = self.rng(f"stan {run.name}")
        seed = int(rng.integers(1, 2**31))
        inits = [run.inits] if isinstance(run.inits, Mapping) else run.inits
        inv_metric = run.inv_metric
        if run.laplace:
            density = LogDensity(run.program, run.data)
            starts = [np.zeros(density.size)] if inits is None else [density.unconstrain(i) for i in inits]
            modes = [approximate(density, start) for start in starts]
            points = [scatter(density, modes[i % len(modes)], 1, rng)[0] for i in range(self.chains)]
            inits = [density.constrain(point) for point in points]
            covariance = max(modes, key=lambda mode: mode.log_density).covariance
            inv_metric = covariance if run.metric == "dense_e" else np.diag(covariance).copy()
        return Job(
            name=run.name,
            program=run.program,
            data=run.data,
            inits=None if inits is None else [inits[i % len(inits)] for i in range(self.chains)],
            metric=run.metric,
            inv_metric=inv_metric,
            step_size=run.step_size,
            seed=seed,
            chains=self.chains,
            warmup=self.warmup or run.warmup,
            draws=self.draws or run.draws,
            adapt_delta=self.adapt_delta or run.adapt_delta,
            max_depth=run.max_depth,
        )
