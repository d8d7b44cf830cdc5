"""Forecasts of abundance, and the risk of falling to a threshold.

The methods of ProjectionMatrix with the same names define the quantities and their arguments.
"""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices.arguments import MAX_VALUES, Seed, chances, generator, number, whole
from pydemog.matrices.core.paths import Process
from pydemog.matrices.core.perron import TIE
from pydemog.matrices.core.stack import ROUNDING, Array
from pydemog.matrices.draws import drawn
from pydemog.matrices.store import Matrices
from pydemog.matrices.undefined import Causes, explain
from pydemog.tables.limits import MAX_TIME_STEPS, check_limit

_MAX_REPLICATES = 1_000_000
_PATHS_IN_ALL = 10_000
_PATHS_FOR_BANDS = 2000


def project(
    matrices: Matrices,
    initial: Any,
    steps: int,
    *,
    demographic: bool,
    over: str | None,
    weights: Any,
    replicates: int | None,
    seed: Seed,
) -> xr.DataArray:
    steps = whole(steps, "steps", least=0, most=MAX_TIME_STEPS)
    count = 1 if replicates is None else whole(replicates, "replicates", most=_MAX_REPLICATES)
    layout, process, start, causes = _process(matrices, initial, demographic, over, weights)
    shape = (len(start), count, steps + 1, matrices.size)
    check_limit(np.prod(shape, dtype=float), MAX_VALUES, "projected values", fix="Use fewer steps or draws.")
    paths = np.empty(shape)
    for piece, time, state in process.walk(start, steps, count, generator(seed)):
        paths[piece, :, time] = state
    for marks in causes.values():
        paths[marks, :, 1:] = np.nan
    overflowed = ~np.all(np.isfinite(paths), axis=-1)
    paths[overflowed] = np.nan
    explain(layout, "The projection", {**causes, "abundance outgrows the largest number, 1e308": overflowed})
    axes = {"replicate": np.arange(count), "time": np.arange(steps + 1)}
    result = layout.label(paths, "abundance", ["replicate", "time", "stage"], **axes)
    return result.isel(replicate=0, drop=True) if replicates is None else result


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
    replicates: int | None,
    seed: Seed,
) -> xr.DataArray:
    steps = whole(steps, "steps", least=0, most=MAX_TIME_STEPS)
    threshold = number(threshold, "threshold", zero=demographic)
    named = matrices.stages if counted is None else [counted] if isinstance(counted, str) else counted
    stages = sorted({matrices.index(stage) for stage in named})
    if not stages:
        raise InputError("counted is empty. Name at least one stage.")
    layout, process, start, causes = _process(matrices, initial, demographic, over, weights)
    if replicates is None:
        replicates = max(20, -(-_PATHS_IN_ALL // len(start)))
    count = whole(replicates, "replicates", most=_MAX_REPLICATES)
    count = count if demographic or over is not None else 1
    check_limit(len(start) * (steps + 1), MAX_VALUES, "projected values", fix="Use fewer steps or draws.")
    risk = np.empty((len(start), steps + 1))
    for piece, time, state in process.walk(start, steps, count, generator(seed)):
        if time == 0:
            lost = np.zeros(state.shape[:2], dtype=bool)
        with np.errstate(over="ignore"):
            lost |= state[..., stages].sum(axis=-1) <= threshold * (1 + TIE)
        risk[piece, time] = lost.mean(axis=1)
    for marks in causes.values():
        risk[marks] = np.nan
    explain(layout, "The risk of quasi-extinction", causes)
    return layout.label(risk, "quasi_extinction", ["time"], time=np.arange(steps + 1))


def with_replicates(matrices: Matrices, options: dict[str, Any]) -> dict[str, Any]:
    """The options of a projection, with enough paths for bands if it is noisy."""
    if not (options.get("demographic") or options.get("over")):
        return options
    draws = np.prod([matrices.template.sizes[dim] for dim in drawn(matrices.template)], dtype=int)
    return {"replicates": -(-_PATHS_FOR_BANDS // int(draws)), **options}


def _process(
    matrices: Matrices, initial: Any, demographic: bool, over: str | None, weights: Any
) -> tuple[Matrices, Process, Array, Causes]:
    """Matrices with the result's axes, the process to run, its start, and why some matrices can't be run."""
    if over is None and weights is not None:
        raise InputError('weights are for environments. Name their axis too, as in over="year".')
    vector = matrices.without(over).vector(initial, "initial")
    wide = matrices.broadcast(vector, ["stage"])
    layout = wide.without(over)
    start = layout.per_matrix(vector)
    frequencies = np.ones(1) if over is None else chances(weights, matrices.template[over].values)
    if not demographic:
        return layout, Process(wide.along(over), None, frequencies), start, {}
    if (fractions := start != np.rint(start)).any():
        raise InputError(
            f"initial is not a whole number for {matrices.names(fractions)}, and demographic noise follows "
            "individuals. Round the numbers."
        )
    survival = wide.along(over, "survival")
    excess = (survival.sum(axis=-2) > 1 + ROUNDING)[:, frequencies > 0]
    causes = {f"survival is above 1 for {matrices.names(excess)}": excess.any(axis=(1, 2))}
    return layout, Process(wide.along(over, "fecundity", "clonal"), survival, frequencies), start, causes
