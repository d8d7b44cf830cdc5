"""One rate's formula with the levels and scales of the fitted rows: what a fit saves, and predicts from."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.effects.design import Design, redundant_columns
from pydemog.effects.expressions import as_labels
from pydemog.effects.formula import Formula
from pydemog.errors import InputError
from pydemog.tables import limits, sort_labels
from pydemog.tables.names import quote, quoted

MAX_LEVELS = 5_000


def _posterior_name(*words: str) -> str:
    """Words joined into a name that netCDF and ArviZ take."""
    return re.sub(r"\W+", "_", "_".join(word for word in words if word))


def column_scales(matrix: np.ndarray) -> np.ndarray:
    """Each column's sd, or the step between its values if it has only two."""
    return np.array([np.ptp(column) if len(np.unique(column)) == 2 else column.std() for column in matrix.T])


@dataclass(frozen=True)
class Grouping:
    """A set of effects with one for each level, such as those of (1 | year), and its names in the posterior."""

    columns: list[str]  # whose labels give the levels
    variable: str  # of the effects
    dim: str  # of the levels
    spread: str | None  # of the effects' sd; None where they are fixed effects

    @property
    def name(self) -> str:
        """As a formula writes it: "site:year"."""
        return ":".join(self.columns)

    def labels(self, rows: pd.DataFrame) -> np.ndarray:
        """Each row's level, such as "BG:2006"."""
        labels = as_labels(rows[self.columns[0]])
        for column in self.columns[1:]:
            labels = labels + ":" + as_labels(rows[column])
        return labels

    def predict(self, posterior: xr.Dataset, rows: pd.DataFrame, rng: np.random.Generator | None = None) -> np.ndarray:
        """Draws of each row's effect, as (chain, draw, row).

        Where `rows` lacks the columns, the effect is the average one, 0. With `rng`, a random effect is then that
        of one new level, which all rows share.
        """
        if not all(column in rows for column in self.columns):
            effect = np.zeros((posterior.sizes["chain"], posterior.sizes["draw"]))
            if rng is not None and self.spread is not None:
                effect = rng.normal(0, posterior[self.spread])
            return np.repeat(effect[..., None], len(rows), axis=-1)
        labels, levels = self.labels(rows), posterior.indexes[self.dim]
        if ((codes := levels.get_indexer(labels)) < 0).any():
            raise InputError(
                f"The fit has no effect for {self.name} {quote(labels[codes < 0][0])}. "
                f"Use {quoted(levels, 'or')}, or leave the column out."
            )
        return posterior[self.variable].to_numpy()[..., codes]


@dataclass(frozen=True)
class Effects:
    """What a formula adds to one rate's intercept, on the scale of its link: covariates, and effects by level."""

    rate: str  # starts its names in the posterior; "" in a model with one rate
    design: Design | None  # None without covariates
    centre: np.ndarray  # the mean of each column of the design. The intercept is the rate at these.
    scale: np.ndarray  # the change in each column that a coefficient's prior is stated for
    groupings: Sequence[Grouping]
    terms: Sequence[str]  # as the user wrote them

    @classmethod
    def of(cls, formula: Formula, rows: pd.DataFrame, rate: str = "") -> "Effects":
        """The effects for the complete rows that will be fitted. Those that the rows can't show are refused."""
        if not formula.intercept:
            raise InputError(
                f"{formula.where}: the model always has an intercept. To keep the intercept, remove the 0 or -1."
            )
        design = formula.design(rows) if formula.covariates else None
        values = np.empty((len(rows), 0)) if design is None else design.matrix(rows)
        groupings = [
            Grouping(
                list(columns),
                variable=_posterior_name(rate, "by", *columns),
                dim=_posterior_name(rate, *columns),
                spread=_posterior_name(rate, "sd", *columns) if random else None,
            )
            for columns, random in formula.groupings.items()
        ]
        if len({grouping.dim for grouping in groupings}) < len(groupings):
            raise InputError(f"{formula.where}: two groupings' names differ only in punctuation. Rename a column.")
        effects = cls(rate, design, values.mean(axis=0), column_scales(values), groupings, formula.terms)
        for grouping in groupings:
            effects._check(grouping, rows, formula.where)
        return effects

    def _check(self, grouping: Grouping, rows: pd.DataFrame, where: str) -> None:
        labels, name = grouping.labels(rows), grouping.name
        levels = sort_labels(labels)
        limits.check_limit(len(levels), MAX_LEVELS, f"levels of {name}", where=where)
        if len(levels) < 2:
            raise InputError(f"{where}: these data have only one {name} for {self.rate or 'it'}. Leave it out.")
        if len(levels) < len(rows[grouping.columns].drop_duplicates()):
            raise InputError(f"{where}: two levels of {name} would have one name. Remove the colons from its labels.")
        if self.design is not None and grouping.spread is None:
            values = pd.DataFrame(self.centred(rows) / self.scale)
            within = (values - values.groupby(labels).transform("mean")).to_numpy().round(12)
            if tied := redundant_columns(within, self.design.names):
                raise InputError(
                    f"{where}: the effect of {quoted(tied)} can't be told from those of {name}. "
                    f"Use (1 | {name}) in place of {name}."
                )

    @property
    def covariates(self) -> list[str]:
        """The columns that the design needs."""
        return [] if self.design is None else self.design.variables

    @property
    def coefficient(self) -> str:
        """The coefficients' name in the posterior. They are for one unit of each column."""
        return _posterior_name(self.rate, "coefficient")

    @property
    def term(self) -> str:
        """The name of the coefficients' dim."""
        return _posterior_name(self.rate, "term")

    def centred(self, rows: pd.DataFrame) -> np.ndarray:
        """The design matrix of any rows, less the means of the fitted ones."""
        return np.empty((len(rows), 0)) if self.design is None else self.design.matrix(rows) - self.centre

    def predict(self, posterior: xr.Dataset, rows: pd.DataFrame, rng: np.random.Generator | None = None) -> np.ndarray:
        """Draws of what the effects add to the intercept, as (chain, draw, row). See `Grouping.predict` for `rng`."""
        total = np.zeros((posterior.sizes["chain"], posterior.sizes["draw"], len(rows)))
        if len(self.centre):
            total += posterior[self.coefficient].to_numpy() @ self.centred(rows).T
        for grouping in self.groupings:
            total += grouping.predict(posterior, rows, rng)
        return total

    def to_dict(self) -> dict[str, Any]:
        """The effects as JSON can hold them. The levels are the posterior's coordinates."""
        return asdict(self) | {"centre": self.centre.tolist(), "scale": self.scale.tolist()}

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> "Effects":
        """The reverse of `to_dict`. Any key may be absent: a fit in format 1 has only `design` and `centre`."""
        design, centre = saved.get("design"), np.array(saved.get("centre", []), dtype=float)
        return cls(
            saved.get("rate", ""),
            None if design is None else Design(**design),
            centre,
            np.array(saved.get("scale", np.ones_like(centre)), dtype=float),
            [
                Grouping(each["columns"], each["variable"], each["dim"], each["spread"])
                for each in saved.get("groupings", [])
            ],
            saved.get("terms", []),
        )
