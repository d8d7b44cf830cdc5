"""From a model's Stan data and the user's sampling options to checked draws."""

import logging
import secrets
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from itertools import cycle, islice
from typing import Any, TypedDict

import numpy as np

from pydemog._options import whole
from pydemog._seeds import fingerprint, stream
from pydemog.engines import Draws, Engine, Job, choose_engine
from pydemog.errors import InputError
from pydemog.inference import effort, pilot
from pydemog.inference.checks import Health
from pydemog.inference.cost import Forecast
from pydemog.inference.mixing import mixing_table
from pydemog.inference.run import CheckedDraws, StanRun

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
        "auto" is the engine that PYDEMOG_ENGINE names, or else CmdStan where one works.
    chains : int
        Number of chains, 4 by default.
    draws, warmup : int
        Iterations kept, and spent adapting, in each chain. By default they follow from pilot runs, and a run
        that fails a check is repeated with more. A number that you give is always obeyed.
    adapt_delta : float
        Target acceptance rate. By default it is raised towards 1 while a run diverges.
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


def choose_seed(seed: int | None) -> int:
    """The user's seed, checked, or a new one."""
    return secrets.randbelow(2**31) if seed is None else whole("seed", seed, 0, MAX_SEED)


@dataclass
class _Attempts:
    """The attempts at one run so far."""

    plan: pilot.Plan
    job: Job  # the latest
    spent: list[float] = field(default_factory=list)  # the work of each
    failures: list[str] = field(default_factory=list)  # why each but the latest was set aside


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

    def run(self, *runs: StanRun) -> list[CheckedDraws]:
        """Sample and check. A fit calls this once, with all of its runs, so that export and import see them all."""
        pending, finished, forecast = {}, {}, Forecast(len(runs), self._obeying)
        for index, run in enumerate(runs):
            plan = self._plan(run, forecast)
            pending[index] = _Attempts(plan, self._obeying(plan.job))
        while pending:
            batch = [attempts.job for attempts in pending.values()]
            results = self.engine.sample_all(batch, jobs=self.jobs, executor=self.executor, progress=self.progress)
            for index, draws in zip(list(pending), results, strict=True):
                health = _health(pending[index].plan, draws)
                if not self._retry(pending[index], draws, health, forecast):
                    finished[index] = _checked(pending.pop(index), draws, health)
        return [finished[index] for index in range(len(runs))]

    def _plan(self, run: StanRun, forecast: Forecast) -> pilot.Plan:
        # Pilots have as many chains as the fit, within limits: one can't show mixing, and many add little.
        return pilot.plan(run, int(np.clip(self.chains, 2, 4)), self.rng(f"plan {run.name}"), self.progress, forecast)

    def _obeying(self, job: Job) -> Job:
        """The job with every setting that the user gave."""
        return replace(
            job,
            chains=self.chains,
            inits=None if job.inits is None else list(islice(cycle(job.inits), self.chains)),
            warmup=self.warmup or job.warmup,
            draws=self.draws or job.draws,
            adapt_delta=self.adapt_delta or job.adapt_delta,
        )

    def _retry(self, attempts: _Attempts, draws: Draws, health: Health, forecast: Forecast) -> bool:
        """Set up another attempt, if one is needed, could help, and is within the budget."""
        last, plan = attempts.job, attempts.plan
        attempts.spent.append(effort.work(last, draws, plan.density.size))
        job = self._obeying(effort.harder(last, draws, health, plan.run.draws))
        changed = (job.draws, job.adapt_delta, job.max_depth) != (last.draws, last.adapt_delta, last.max_depth)
        if not (changed and self.engine.can_repeat and effort.affordable(attempts.spent, last, job)):
            return False
        if plan.run.stuck is not None and plan.run.stuck(draws):
            return False
        attempts.failures.append(next(iter(health.failures())))
        logger.info("%s%s. Sampling again, with more effort.", _prefix(plan.run), attempts.failures[-1])
        seed = effort.stan_seed(self.rng(f"retry {len(attempts.spent)} of {job.name}"))
        if health.divergences and last.adapt_delta >= effort.SHORT_STEPS and plan.run.alternative is not None:
            # Shorter steps didn't cure the divergences, so the coordinates are the likelier cause.
            attempts.plan = self._plan(plan.run.alternative, forecast)
            job = replace(attempts.plan.job, adapt_delta=last.adapt_delta)
        else:
            job = pilot.learn(job, plan.density, draws)
        attempts.job = self._obeying(replace(job, seed=seed))
        return True


def _prefix(run: StanRun) -> str:
    return f"In {run.title}: " if run.title else ""


def _health(plan: pilot.Plan, draws: Draws) -> Health:
    if plan.run.quantities is None:
        quantities = {name: draws[name] for name in plan.density.parameters if name in draws.variables}
    else:
        quantities = dict(plan.run.quantities(draws))
    return Health(mixing_table(quantities), draws.stats, draws.settings)


def _checked(attempts: _Attempts, draws: Draws, health: Health) -> CheckedDraws:
    job, prefix, notes = attempts.job, _prefix(attempts.plan.run), []
    if attempts.failures:
        notes.append(
            f"{prefix}Stan ran {len(attempts.spent)} times, and only the last run is used: {job.draws:,} draws from "
            f"each chain, with adapt_delta {job.adapt_delta:g}. Before it: {'. '.join(attempts.failures)}."
        )
    problems = [prefix + problem for problem in health.problems()]
    return CheckedDraws(draws.variables, draws.stats, draws.settings, problems, notes)
