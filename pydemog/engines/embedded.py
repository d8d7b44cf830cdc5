"""The embedded engine: Stan's compiler, maths library and NUTS from the stanli wheel.

Only the thread that imported stanli has an autodiff stack. On any other, where executors run fits, `stanli.Model`
crashes the process in a gradient, its optimiser or a lone chain. So gradients go through stanli's BridgeStan
interface, which is safe on every thread, and chains always run on threads that stanli starts itself.
"""

import io
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout, suppress
from functools import cache
from typing import Any

import numpy as np
import stanio
import stanli

from pydemog._batch import cores, progress_bar
from pydemog.engines.base import SAMPLER_STATS, Draws, Engine, Job, settings_of
from pydemog.engines.programs import parameter_names, source, to_json
from pydemog.errors import EngineError

_COMPILER = threading.Lock()


@cache
def _compile(code: str) -> str:
    return stanli.stan_to_mir(code)


def _build(kind: Callable[..., Any], program: str, data: Mapping[str, Any]) -> Any:
    try:
        with _COMPILER:
            return kind(mir=_compile(source(program)), data=to_json(data))
    except RuntimeError as error:
        raise EngineError(f"Stan could not build {program} with these data: {error}") from error


class LogDensity:
    """A program's log density on Stan's unconstrained scale, for finding starting points."""

    def __init__(self, program: str, data: Mapping[str, Any]) -> None:
        self._model = _build(stanli.bridgestan_model, program, data)
        self.parameters = parameter_names(program)
        self.size: int = self._model.param_unc_num()

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density, Jacobian included, and its gradient; minus infinity where Stan rejects the point."""
        try:
            value, gradient = self._model.log_density_gradient(np.ascontiguousarray(point, dtype=float))
        except RuntimeError:
            return -np.inf, np.full(self.size, np.nan)
        return (-np.inf if np.isnan(value) else value), gradient

    def unconstrain(self, values: Mapping[str, Any]) -> np.ndarray:
        """The point with these values of the parameters block."""
        return self._model.param_unconstrain_json(to_json(values))

    def unconstrain_draws(self, variables: Mapping[str, np.ndarray]) -> np.ndarray:
        """The points of draws whose arrays start with the axes (chain, draw). NaN where a draw has no point."""
        # Stan lists an array's elements with the first index running fastest.
        parts = [variables[name] for name in self.parameters if name in variables]
        rows = np.concatenate([part.reshape(*part.shape[:2], -1, order="F") for part in parts], axis=2)
        points = np.full((*rows.shape[:2], self.size), np.nan)
        for index in np.ndindex(rows.shape[:2]):
            with suppress(RuntimeError):
                points[index] = self._model.param_unconstrain(np.ascontiguousarray(rows[index], dtype=float))
        return points

    def evaluate(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """Every parameter, transformed parameter and generated quantity at a point of finite density."""
        everything = {"include_tp": True, "include_gq": True}
        row = self._model.param_constrain(np.array(point, dtype=float), rng=self._model.new_rng(1), **everything)
        layout = stanio.parse_header(",".join(self._model.param_names(**everything)))
        return {name: values[()] for name, values in stanio.stan_variables(layout, row).items()}

    def constrain(self, point: np.ndarray) -> dict[str, np.ndarray]:
        """The values of the parameters block at a point."""
        values = self.evaluate(point)
        # Stan writes nothing for a parameter of size zero, yet wants a starting value for it.
        return {name: values.get(name, np.empty(0)) for name in self.parameters}


class Embedded(Engine):
    """Samples in this process, one thread per chain."""

    name = "embedded"
    version = f"stanli {stanli.__version__}"

    def sample(self, job: Job, *, progress: bool = False) -> Draws:
        model = _build(stanli.Model, job.program, job.data)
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
