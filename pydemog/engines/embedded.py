"""The embedded engine: Stan's compiler, maths library and NUTS from the stanli wheel.

Only the thread that imported stanli has an autodiff stack. On any other, where executors run fits, `stanli.Model`
crashes the process in a gradient, its optimiser or a lone chain. So gradients go another way (see density.py),
and chains always run on threads that stanli starts itself.
"""

import hashlib
import io
import threading
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import cache
from typing import Any

import numpy as np
import stanli

from pydemog._batch import cores, progress_bar
from pydemog.engines.base import SAMPLER_STATS, Draws, Engine, Job, settings_of
from pydemog.engines.installation import cache_folder
from pydemog.engines.programs import source, to_json
from pydemog.errors import EngineError

_COMPILER = threading.Lock()


@cache
def _compile(code: str) -> str:
    """The program in stanli's own form. That takes about as long as a small fit, so it is kept in the cache."""
    file = cache_folder() / "embedded" / _checksum(f"{stanli.build_id()}\n{code}")
    with suppress(OSError, ValueError):
        checksum, _, compiled = file.read_bytes().decode().partition("\n")
        if checksum == _checksum(compiled):  # and so it isn't damaged, or still being written
            return compiled
    compiled = stanli.stan_to_mir(code)
    with suppress(OSError):  # A cache that can't be written costs only time.
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_bytes(f"{_checksum(compiled)}\n{compiled}".encode())
    return compiled


def _checksum(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()


@contextmanager
def building(program: str) -> Iterator[str]:
    """Yield the compiled program, for the block to bind to data. One thread at a time may do this."""
    try:
        with _COMPILER:
            yield _compile(source(program))
    except RuntimeError as error:
        raise EngineError(f"Stan could not build {program} with these data: {error}") from error


class Embedded(Engine):
    """Samples in this process, one thread per chain."""

    name = "embedded"
    version = f"stanli {stanli.__version__}"

    def sample(self, job: Job, *, progress: bool = False) -> Draws:
        with building(job.program) as mir:
            model = stanli.Model(mir=mir, data=to_json(job.data))
        chains = max(2, job.chains)  # a lone chain gets a companion, which is thrown away
        try:
            points = [model.unconstrain(to_json(values)) for values in job.inits or ()]
            inits = np.array([points[i % len(points)] for i in range(chains)]) if points else None
            with _progress(job, progress) as refresh:
                fit = model.sample(
                    chains=chains,
                    parallel_chains=min(chains, max(2, cores())),
                    seed=job.seed,
                    warmup=job.warmup,
                    samples=job.draws,
                    delta=job.adapt_delta,
                    max_depth=job.max_depth,
                    inits=inits,
                    metric=job.metric,
                    inv_metric=job.inv_metric,
                    step_size=job.step_size,
                    refresh=refresh,
                )
        except (RuntimeError, ValueError) as error:
            raise EngineError(f"Stan could not sample {job.program}: {error}") from error
        kept = slice(job.chains)
        stats = {SAMPLER_STATS[name]: fit.sampler_stats[kept, :, i] for i, name in enumerate(stanli.SAMPLER_COLUMNS)}
        return Draws({name: fit.draws(name)[kept] for name in fit.variables}, stats, settings_of(job))


class _Ticks(io.TextIOBase):
    """Moves a bar on for each progress line that stanli prints."""

    def __init__(self, bar: Any) -> None:
        self._bar = bar

    def write(self, text: str) -> int:
        self._bar.update(text.count("Iteration:"))
        return len(text)


@contextmanager
def _progress(job: Job, show: bool) -> Iterator[int]:
    """Yield stanli's `refresh`. Standard output belongs to the whole process, so only the main thread takes it."""
    refresh = max(1, (job.warmup + job.draws) // 50)
    lines = job.chains * (job.warmup // refresh + job.draws // refresh + 4)
    with progress_bar("Sampling", lines, show=show and threading.current_thread() is threading.main_thread()) as bar:
        if bar.disable:
            yield 0
        else:
            with redirect_stdout(_Ticks(bar)):  # type: ignore[type-var]
                yield refresh
