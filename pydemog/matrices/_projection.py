"""Forecasts of abundance, and the risk of falling to a threshold."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices._arguments import MAX_VALUES, Seed, chances, generator, number, whole
from pydemog.matrices._asymptotics import Asymptotics
from pydemog.matrices.core.paths import Process
from pydemog.matrices.core.perron import TIE
from pydemog.matrices.core.stack import ROUNDING, Array
from pydemog.tables.limits import MAX_TIME_STEPS, check_limit

_MAX_REPLICATES = 1_000_000
_PATHS_IN_ALL = 10_000


class Projection(Asymptotics):
    """What happens to a given population, step by step."""

    def project(
        self,
        initial: Any,
        steps: int,
        *,
        demographic: bool = False,
        over: str | None = None,
        weights: Any = None,
        replicates: int | None = None,
        seed: Seed = None,
    ) -> xr.DataArray:
        """Abundance from n(t + 1) = A n(t), along ("time", "stage"), for times 0 to `steps`.

        `bands` turns the result, or its sum over "stage", into credible bands.

        Parameters
        ----------
        initial
            Abundance by stage: numbers in order, a mapping (stages left out have none), or a DataArray
            along "stage", which may have draws or groups of its own.
        steps
            How many time steps to project.
        demographic
            Simulate individuals, with multinomial fates and Poisson offspring. This needs the parts of the
            matrix and whole numbers in `initial`.
        over
            A leading axis of environments, such as "year". Each step draws one of them independently.
        weights
            How often each environment occurs, in order or by label. Equal by default.
        replicates
            Paths for each matrix, along "replicate". By default there is one, and no such axis.
        seed
            Makes the noise repeatable.
        """
        steps = whole(steps, "steps", least=0, most=MAX_TIME_STEPS)
        count = 1 if replicates is None else whole(replicates, "replicates", most=_MAX_REPLICATES)
        frame, process, start, causes = self._process(initial, demographic, over, weights)
        shape = (len(start), count, steps + 1, self._size)
        check_limit(np.prod(shape, dtype=float), MAX_VALUES, "projected values", fix="Use fewer steps or draws.")
        paths = np.empty(shape)
        for piece, time, state in process.walk(start, steps, count, generator(seed)):
            paths[piece, :, time] = state
        for marks in causes.values():
            paths[marks, :, 1:] = np.nan
        overflowed = ~np.all(np.isfinite(paths), axis=-1)
        paths[overflowed] = np.nan
        frame._explain("The projection", {**causes, "abundance outgrows the largest number, 1e308": overflowed})
        axes = {"replicate": np.arange(count), "time": np.arange(steps + 1)}
        result = frame._label(paths, "abundance", ["replicate", "time", "stage"], **axes)
        return result.isel(replicate=0, drop=True) if replicates is None else result

    def quasi_extinction(
        self,
        initial: Any,
        steps: int,
        *,
        threshold: float,
        counted: Sequence[Hashable] | None = None,
        demographic: bool = False,
        over: str | None = None,
        weights: Any = None,
        replicates: int | None = None,
        seed: Seed = None,
    ) -> xr.DataArray:
        """The chance that abundance has been at or below a threshold by each time, along "time".

        There is one curve for each draw. Their mean is the risk with parameter uncertainty included.

        Parameters
        ----------
        initial, steps, demographic, over, weights, seed
            As for `project`.
        threshold
            The abundance at which the population counts as lost. It can be 0 with demographic noise.
        counted
            The stages that count towards it, so as to leave out seeds, say. All by default.
        replicates
            Paths for each matrix. By default enough for 10,000 in all, and at least 20 each.
        """
        steps = whole(steps, "steps", least=0, most=MAX_TIME_STEPS)
        threshold = number(threshold, "threshold", zero=demographic)
        named = self.stages if counted is None else [counted] if isinstance(counted, str) else counted
        stages = sorted({self._index(stage) for stage in named})
        if not stages:
            raise InputError("counted is empty. Name at least one stage.")
        frame, process, start, causes = self._process(initial, demographic, over, weights)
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
        frame._explain("The risk of quasi-extinction", causes)
        return frame._label(risk, "quasi_extinction", ["time"], time=np.arange(steps + 1))

    def _process(
        self, initial: Any, demographic: bool, over: str | None, weights: Any
    ) -> tuple[Projection, Process, Array, dict[str, Array]]:
        """What labels the result, the process, its start, and why it can't be run for some matrices."""
        if over is None and weights is not None:
            raise InputError('weights are for environments. Name their axis too, as in over="year".')
        vector = self._without(over)._vector(initial, "initial")
        wide = self._widened(vector, ["stage"])
        frame = wide._without(over)
        start = frame._spread(vector)
        odds = np.ones(1) if over is None else chances(weights, self._template[over].values)
        if not demographic:
            return frame, Process(wide._along(over), None, odds), start, {}
        if (fractions := start != np.rint(start)).any():
            raise InputError(
                f"initial is not a whole number for {self._names(fractions)}, and demographic noise follows "
                "individuals. Round the numbers."
            )
        survival = wide._along(over, "survival")
        excess = (survival.sum(axis=-2) > 1 + ROUNDING)[:, odds > 0]
        causes = {f"survival is above 1 for {self._names(excess)}": excess.any(axis=(1, 2))}
        return frame, Process(wide._along(over, "fecundity", "clonal"), survival, odds), start, causes
