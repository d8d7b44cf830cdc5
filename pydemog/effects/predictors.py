"""The effects of a model's rates over the rows that it fits: to Stan's data, and back from Stan's draws.

The Stan program holds every rate's effects end to end, in the order of the rates, in three vectors: `coefficient`,
for the standardised covariates; `effect`, for the levels of every grouping; and `spread`, for the random ones' sds.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pydemog.effects.effects import Effects, Grouping
from pydemog.tables import sort_labels

Variables = dict[str, tuple[list[str], np.ndarray]]


@dataclass(frozen=True)
class Factor:
    """A grouping over the fitted rows."""

    rate: int  # the position of its rate
    grouping: Grouping
    levels: list[str]
    codes: np.ndarray  # each row's position in `levels`


@dataclass(frozen=True)
class Predictors:
    """Several rates' effects over the same rows."""

    effects: list[Effects]
    matrices: list[np.ndarray]  # each rate's design matrix, centred and scaled
    factors: list[Factor]

    @classmethod
    def of(
        cls, effects: Sequence[Effects], frames: Sequence[pd.DataFrame], active: Sequence[np.ndarray] | None = None
    ) -> "Predictors":
        """Lay each rate's effects over its frame of variables.

        `active` marks the rows in which each rate plays a part. The others may have missing values, and get the
        mean covariates and the first level.
        """
        matrices, factors = [], []
        for rate, (each, frame) in enumerate(zip(effects, frames, strict=True)):
            used = np.ones(len(frame), dtype=bool) if active is None else active[rate]
            matrix = np.zeros((len(frame), len(each.centre)))
            matrix[used] = each.centred(frame[used]) / each.scale
            matrices.append(matrix)
            for grouping in each.groupings:
                labels = grouping.labels(frame[used])
                levels, codes = sort_labels(labels), np.zeros(len(frame), dtype=int)
                codes[used] = pd.Index(levels).get_indexer(labels)
                factors.append(Factor(rate, grouping, levels, codes))
        return cls(list(effects), matrices, factors)

    def stan_data(self, rows: np.ndarray | slice = slice(None)) -> dict[str, Any]:
        """The effects' part of a data block, for all rows or some. Positions count from 1."""
        return {
            "n_covariates": [matrix.shape[1] for matrix in self.matrices],
            "covariates": np.column_stack([matrix[rows] for matrix in self.matrices]),
            "n_factors": len(self.factors),
            "factor_rate": [factor.rate + 1 for factor in self.factors],
            "n_levels": [len(factor.levels) for factor in self.factors],
            "level": [factor.codes[rows] + 1 for factor in self.factors],
        }

    def _coefficients(self, draws: Any) -> Iterator[tuple[int, np.ndarray]]:
        """The position of each rate that has covariates, with its part of Stan's `coefficient`."""
        end = 0
        for rate, matrix in enumerate(self.matrices):
            start, end = end, end + matrix.shape[1]
            if end > start:
                yield rate, draws["coefficient"][..., start:end]

    def _by_level(self, draws: Any) -> Iterator[tuple[Factor, np.ndarray]]:
        """Each factor, with its part of Stan's `effect`."""
        end = 0
        for factor in self.factors:
            start, end = end, end + len(factor.levels)
            yield factor, draws["effect"][..., start:end]

    def fitted(self, draws: Any, rows: np.ndarray) -> list[Any]:
        """What each rate's effects add to its intercept in some rows, along a last axis; 0 if it has none.

        `draws` is Stan's output by name, for one point or for many draws.
        """
        totals: list[Any] = [0.0] * len(self.effects)
        for rate, coefficient in self._coefficients(draws):
            totals[rate] = coefficient @ self.matrices[rate][rows].T
        for factor, effect in self._by_level(draws):
            totals[factor.rate] = totals[factor.rate] + effect[..., factor.codes[rows]]
        return totals

    def label(self, draws: Any) -> tuple[Variables, dict[str, list[str]]]:
        """The variables and coords of a posterior: coefficients for one unit, then sds, then effects by level."""
        variables: Variables = {}
        coords = {}
        for rate, coefficient in self._coefficients(draws):
            effects = self.effects[rate]
            assert effects.design is not None
            variables[effects.coefficient] = [effects.term], coefficient / effects.scale
            coords[effects.term] = effects.design.names
        spreads = [factor.grouping.spread for factor in self.factors if factor.grouping.spread is not None]
        for position, name in enumerate(spreads):
            variables[name] = [], draws["spread"][..., position]
        for factor, effect in self._by_level(draws):
            variables[factor.grouping.variable] = [factor.grouping.dim], effect
            coords[factor.grouping.dim] = factor.levels
        return variables, coords
