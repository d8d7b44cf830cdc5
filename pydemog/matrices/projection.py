"""Forecasts of abundance, and the risk of falling to a threshold.

The methods of ProjectionMatrix with the same names define the quantities and their arguments.
"""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import xarray as xr

from pydemog._cost import announce
from pydemog.errors import InputError
from pydemog.matrices.arguments import MAX_VALUES, Seed, climate, generator, number, whole
from pydemog.matrices.core.paths import Process
from pydemog.matrices.core.perron import TIE
from pydemog.matrices.core.stack import ROUNDING, Array, pieces
from pydemog.matrices.draws import bands, drawn
from pydemog.matrices.store import Matrices
from pydemog.matrices.undefined import Causes, explain
from pydemog.tables.limits import MAX_TIME_STEPS, check_limit

_MAX_REPLICATES = 1_000_000
_BYTES_PER_VALUE = 18  # for the paths, and the copy that their bands need
_VALUES_IN_A_STRETCH = 4_000_000
_TIMES_SHOWN = 500
_PATHS_IN_ALL = 10_000
_PATHS_FOR_BANDS = 2000


def project(matrices: Matrices, initial: Any, steps: int, **noise: Any) -> xr.DataArray:
    (paths,) = _stretches(matrices, initial, steps, whole_paths=True, **noise)
    return paths


def summarise(matrices: Matrices, initial: Any, steps: int, **noise: Any) -> tuple[xr.Dataset, ...]:
    """The bands of the total and of each stage, and the total's draws at enough times to plot, including the last.

    The paths are summarised as they run, so that memory doesn't grow with the steps.
    """
    of_total, by_stage, shown = [], [], []
    every = -(-whole(steps, "steps", least=0, most=MAX_TIME_STEPS) // _TIMES_SHOWN) or 1
    for paths in _stretches(matrices, initial, steps, whole_paths=False, **with_replicates(matrices, noise)):
        with np.errstate(over="ignore"):  # Paths that overflow get a warning of their own.
            total = paths.sum("stage", skipna=False)
            of_total.append(bands(total))
            by_stage.append(bands(paths))
        shown.append(total.isel(time=(total["time"] % every == 0) | (total["time"] == steps)).to_dataset())
    return tuple(xr.concat(parts, "time") for parts in (of_total, by_stage, shown))


def _stretches(
    matrices: Matrices,
    initial: Any,
    steps: int,
    *,
    whole_paths: bool,
    demographic: bool,
    over: str | None,
    weights: Any = None,
    markov: Any,
    replicates: int | None = None,
    seed: Seed,
) -> Iterator[xr.DataArray]:
    """The paths, whole or cut into stretches of time."""
    steps = whole(steps, "steps", least=0, most=MAX_TIME_STEPS)
    count = 1 if replicates is None else whole(replicates, "replicates", most=_MAX_REPLICATES)
    layout, process, start, causes = _process(matrices, initial, demographic, over, weights, markov)
    each = len(start) * count * matrices.size
    stretches = [slice(0, steps + 1)] if whole_paths else list(pieces(steps + 1, each, _VALUES_IN_A_STRETCH))
    held = float(each * stretches[0].stop)
    check_limit(held, MAX_VALUES, "projected values", fix="Use fewer steps or draws.")
    _announce(process, (len(start), count, steps + 1, matrices.size), size=_BYTES_PER_VALUE * held)
    walks: Iterable[tuple[slice, Iterator[Array]]] = process.walks(start, count, generator(seed))
    walks = walks if whole_paths else list(walks)
    overflowed = np.zeros(len(start), dtype=bool)
    for stretch in stretches:
        times = np.arange(stretch.start, stretch.stop)
        # With the draws last in memory, both filling and summarising are fast.
        paths = np.empty((len(times), matrices.size, len(start), count)).transpose(2, 3, 0, 1)
        for piece, walk in walks:
            for index, state in enumerate(islice(walk, len(times))):
                paths[piece, :, index] = state
        for marks in causes.values():
            paths[marks, :, int(times[0] == 0) :] = np.nan
        if (too_large := ~np.all(np.isfinite(paths), axis=-1)).any():
            paths[too_large] = np.nan
            overflowed |= too_large.any(axis=(1, 2))
        result = layout.label(paths, "abundance", ["replicate", "time", "stage"], replicate=range(count), time=times)
        yield result.isel(replicate=0, drop=True) if replicates is None else result
    explain(layout, "The projection", {**causes, "abundance outgrows the largest number, 1e308": overflowed})


def quasi_extinction(
    matrices: Matrices,
    initial: Any,
    steps: int,
    *,
    threshold: float,
    counted: Sequence[Hashable] | None,
    demographic: bool,
    over: str | None,
    weights: Any,
    markov: Any,
    replicates: int | None,
    seed: Seed,
) -> xr.DataArray:
    steps = whole(steps, "steps", least=0, most=MAX_TIME_STEPS)
    threshold = number(threshold, "threshold", zero=demographic)
    named = matrices.stages if counted is None else [counted] if isinstance(counted, str) else counted
    stages = sorted({matrices.index(stage) for stage in named})
    if not stages:
        raise InputError("counted is empty. Name at least one stage.")
    layout, process, start, causes = _process(matrices, initial, demographic, over, weights, markov)
    if replicates is None:
        replicates = max(20, -(-_PATHS_IN_ALL // len(start)))
    count = whole(replicates, "replicates", most=_MAX_REPLICATES)
    count = count if demographic or over is not None else 1
    check_limit(len(start) * (steps + 1), MAX_VALUES, "projected values", fix="Use fewer steps or draws.")
    _announce(process, (len(start), count, steps + 1, matrices.size), size=8.0 * len(start) * steps)
    risk = np.empty((len(start), steps + 1))
    for piece, walk in process.walks(start, count, generator(seed)):
        lost = np.zeros((len(start[piece]), count), dtype=bool)
        for time, state in enumerate(islice(walk, steps + 1)):
            with np.errstate(over="ignore"):
                lost |= state[..., stages].sum(axis=-1) <= threshold * (1 + TIE)
            risk[piece, time] = lost.mean(axis=1)
    for marks in causes.values():
        risk[marks] = np.nan
    explain(layout, "The risk of quasi-extinction", causes)
    return layout.label(risk, "quasi_extinction", ["time"], time=np.arange(steps + 1))


def _announce(process: Process, shape: tuple[int, ...], size: float) -> None:
    """Say so if the paths will be long or large. The seconds for each entry and step are rough measurements."""
    each = 5e-8 if process.survival is not None else 5e-9 if process.rates.shape[1] > 1 else 1e-9
    work = f"Projecting {shape[0] * shape[1]:,} paths for {shape[2] - 1:,} steps"
    seconds = each * np.prod(shape, dtype=float) * shape[-1]
    announce(work, "To cut that, give fewer --steps or --draws.", seconds=seconds, size=size)


def with_replicates(matrices: Matrices, options: dict[str, Any]) -> dict[str, Any]:
    """The options of a projection, with enough paths for bands if it is noisy."""
    if not (options.get("demographic") or options.get("over")):
        return options
    draws = np.prod([matrices.template.sizes[dim] for dim in drawn(matrices.template)], dtype=int)
    return {"replicates": -(-_PATHS_FOR_BANDS // int(draws)), **options}


def _process(
    matrices: Matrices, initial: Any, demographic: bool, over: str | None, weights: Any, markov: Any
) -> tuple[Matrices, Process, Array, Causes]:
    """Matrices with the result's axes, the process to run, its start, and why some matrices can't be run."""
    if over is None and (weights is not None or markov is not None):
        raise InputError('weights and markov are for environments. Name their axis too, as in over="year".')
    vector = matrices.without(over).vector(initial, "initial")
    wide = matrices.broadcast(vector, ["stage"])
    layout = wide.without(over)
    start = layout.per_matrix(vector)
    order = climate(weights, markov, np.zeros(1) if over is None else matrices.template[over].values)
    if not demographic:
        return layout, Process(wide.along(over), None, order), start, {}
    if (fractions := start != np.rint(start)).any():
        raise InputError(
            f"initial is not a whole number for {matrices.names(fractions)}, and demographic noise follows "
            "individuals. Round the numbers."
        )
    survival = wide.along(over, "survival")
    over_one = survival.sum(axis=-2)[:, order.chances > 0] - 1
    excess = over_one > matrices.tolerance + ROUNDING
    if (rounded := (over_one > ROUNDING) & ~excess).any():
        why = f"that of {matrices.names(rounded)} is above it by no more than the tolerance of {matrices.tolerance:g}"
        explain(layout, "With demographic noise, survival", {why: rounded}, "taken as 1")
    causes = {f"survival is above 1 for {matrices.names(excess)}": excess.any(axis=(1, 2))}
    return layout, Process(wide.along(over, "fecundity", "clonal"), survival, order), start, causes
