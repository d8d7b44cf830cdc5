"""The checked and labelled arrays behind a ProjectionMatrix, which the functions of this package work on."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError, warn
from pydemog.matrices.arguments import aligned, stage_vector
from pydemog.matrices.arrays import CELL, PARTS, checked_matrices, completed_parts, is_all_missing
from pydemog.matrices.core import lifetimes, spectrum
from pydemog.matrices.core.perron import Perron, solve
from pydemog.matrices.core.stack import ROUNDING, Array, Stack


class Matrices:
    """Matrices with their parts and labels, and the results that several quantities share.

    The functions of this package compute on NumPy arrays in which all the leading axes (chain, draw, year, ...) are
    flattened into one, called "matrix". `stack`, `part` and `per_matrix` give such arrays, and `label` turns a
    result back into a labelled one.

    Attributes
    ----------
    template
        One of the input arrays, kept for its axes and labels.
    parts
        Survival, fecundity and any clonal part, by name. Empty if only the whole is known.
    size, dims, shape
        The number of stages, and the names and lengths of the leading axes.
    tolerance
        How far above 1 a stage's survival may be from rounding.
    """

    tolerance = 0.01

    def __init__(
        self,
        A: Any = None,
        *,
        survival: Any = None,
        fecundity: Any = None,
        clonal: Any = None,
        stages: Sequence[Hashable] | None = None,
    ) -> None:
        named = {"A": A, "survival": survival, "fecundity": fecundity, "clonal": clonal}
        given = {name: value for name, value in named.items() if value is not None}
        if A is None and (survival is None or len(given) < 2):
            raise InputError("Give the whole matrix, or both its survival and its fecundity (or clonal) part.")
        if len(given) > 2 and is_all_missing(clonal):
            warn("Every clonal rate is missing, which is how COMPADRE marks a life cycle with none. It was left out.")
            del given["clonal"]
        arrays = checked_matrices(given, stages)
        self.template = next(iter(arrays.values()))
        self._whole = arrays.pop("A", None)
        self.parts = arrays if self._whole is None or not arrays else completed_parts(self._whole, arrays)
        self.size: int = self.template.shape[-1]
        self.shape = self.template.shape[:-2]
        self.dims = self.template.dims[:-2]

    @property
    def stages(self) -> list[Any]:
        """The names of the stages, in order."""
        return list(self.template["from"].values.tolist())

    @property
    def A(self) -> xr.DataArray:
        """The whole matrices, labelled."""
        return self.label(self.stack[:], "A", CELL)

    @property
    def sources(self) -> dict[str, Any]:
        """The arrays that would build these matrices again: the parts, or else the whole."""
        return self.parts or {"A": self._whole}

    def flat(self, array: xr.DataArray) -> Array:
        """An array with these matrices' axes, as (matrix, to, from)."""
        return array.values.reshape(-1, self.size, self.size)

    @cached_property
    def stack(self) -> Stack:
        """The whole matrices, as (matrix, to, from)."""
        terms = self.parts.values() if self._whole is None else [self._whole]
        return Stack(*map(self.flat, terms))

    @cached_property
    def perron(self) -> Perron:
        """λ, the stable stage distribution and the reproductive values."""
        return solve(self.stack)

    @cached_property
    def second_root(self) -> Array:
        """The eigenvalue of largest modulus after λ."""
        return spectrum.second_root(self.stack)

    @property
    def births(self) -> Stack:
        """Fecundity and any clonal part together."""
        return self.part("fecundity", "clonal")

    @cached_property
    def offspring(self) -> Array:
        """Offspring per step, as (matrix, stage of the parent)."""
        return np.sum([term.sum(axis=1) for term in self.births.terms], axis=0)

    @cached_property
    def survival_above_one(self) -> Array:
        """Whether survival is above 1, as (matrix, stage)."""
        return self.part("survival")[:].sum(axis=1) > 1 + ROUNDING

    @cached_property
    def immortal(self) -> Array:
        """Whether individuals never die, as (matrix, stage)."""
        marks = np.empty((len(self.stack), self.size), dtype=bool)
        for where, chain in lifetimes.chains(self.part("survival")):
            marks[where] = chain.immortal
        return marks

    @cached_property
    def generations(self) -> Perron:
        """R₀ and the vectors of the next-generation matrix."""
        count = len(self.stack)
        root, right, left = np.empty(count), np.empty((count, self.size)), np.empty((count, self.size))
        for where, chain in lifetimes.chains(self.part("survival")):
            solution = solve(Stack(self.births[where] @ chain.visits))
            root[where], right[where], left[where] = solution.root, solution.right, solution.left
        if self.immortal.any():
            root[(self.immortal & lifetimes.looped(self.stack, self.births)).any(axis=1)] = np.inf
        return Perron(root, right, left)

    def report(self, what: str, state: str, reasons: dict[str, Array]) -> None:
        """Warn that a quantity is undefined, infinite or to be read with care. Each reason marks its matrices."""
        affected = sum(reasons.values())
        share = f" for {np.sum(affected):,} of {len(self.stack):,} matrices" if len(self.stack) > 1 else ""
        warn(f"{what} is {state}{share}: {', or '.join(reasons)}.")

    def part(self, *names: str) -> Stack:
        """The sum of the named parts. It is an error if only the whole is known."""
        if not self.parts:
            raise InputError(
                "This needs survival and reproduction apart. "
                "Build the matrix as ProjectionMatrix(survival=U, fecundity=F)."
            )
        terms = [self.flat(self.parts[name]) for name in names if name in self.parts]
        return Stack(*terms) if terms else Stack(np.broadcast_to(0.0, self.stack.terms[0].shape))

    def named_part(self, part: str | None) -> Stack:
        """The part that a user asked for, or the whole."""
        if part is not None and part not in PARTS:
            raise InputError(f'There is no part "{part}". Use "survival", "fecundity" or "clonal".')
        return self.stack if part is None else self.part(part)

    def with_same_stages(self, other: Any) -> Matrices:
        """Another matrix, with its stages in the order of these."""
        if not isinstance(other, Matrices):
            named = isinstance(other, pd.DataFrame | xr.DataArray)
            other = Matrices(other, stages=None if named else self.stages)
        mine, theirs = (list(map(str, matrix.stages)) for matrix in (self, other))
        if set(mine) != set(theirs):
            raise InputError(
                f"The matrices have different stages: {', '.join(mine)} against {', '.join(theirs)}. "
                "Give both the same names."
            )
        return other if other.stages == self.stages else Matrices(**other.sources, stages=self.stages)

    def broadcast(self, other: xr.DataArray, own: Sequence[str]) -> Matrices:
        """These matrices, repeated along the axes of `other` that they lack, apart from `own`."""
        aligned(self.template, other)
        extra = {
            dim: other[dim].values if dim in other.coords else other.sizes[dim]
            for dim in other.dims
            if dim not in (*self.dims, *own)
        }
        if not extra:
            return self
        order = sorted([*self.dims, *extra], key=lambda dim: (dim != "chain", dim != "draw"))
        arrays = {name: array.expand_dims(extra).transpose(*order, *CELL) for name, array in self.sources.items()}
        return Matrices(**arrays)

    def vector(self, value: Any, name: str) -> xr.DataArray:
        """An argument with a number for each stage, checked and labelled."""
        return stage_vector(value, name, self.stages, self.dims)

    def per_matrix(self, vector: xr.DataArray) -> Array:
        """A labelled vector as (matrix, stage)."""
        aligned(self.template, vector)
        if extra := [dim for dim in vector.dims if dim not in (*self.dims, "stage")]:
            raise InputError(f'The starting stages have an axis "{extra[0]}" that the matrix lacks. Select along it.')
        sizes = {**dict(zip(self.dims, self.shape, strict=True)), "stage": self.size}
        return vector.variable.set_dims(sizes).values.reshape(-1, self.size)

    def shares(self, value: Any, name: str) -> Array:
        """An argument that gives a mix of stages, as (matrix, stage) with rows that sum to 1."""
        vector = self.per_matrix(self.vector(value, name))
        if not vector.any(axis=1).all():
            raise InputError(f"{name} has no individuals. Give at least one stage a number above 0.")
        return vector / vector.sum(axis=1, keepdims=True)

    def along(self, over: str | None, *parts: str) -> Array:
        """The whole or some parts as (matrix, place along `over`, to, from)."""
        values = (self.part(*parts) if parts else self.stack)[:]
        if over is None:
            return values[:, None]
        axis = self.dims.index(self.check_leading(over)[0])
        shaped = np.moveaxis(values.reshape(self.template.shape), axis, -3)
        return shaped.reshape(-1, *shaped.shape[-3:])

    def without(self, over: str | None) -> Matrices:
        """Matrices that have every leading axis but `over`, to label results with."""
        if over is None:
            return self
        self.check_leading(over)
        return Matrices(self.template.isel({over: 0}, drop=True))

    def check_leading(self, dim: str | Sequence[str]) -> list[str]:
        """The names in `dim` as a list, if each is a leading axis."""
        dims = [dim] if isinstance(dim, str) else list(dim)
        for name in dims:
            if name not in self.dims:
                known = ", ".join(map(str, self.dims)) or "none"
                raise InputError(f'"{name}" is not a leading axis of this matrix. It has: {known}.')
        return dims

    def index(self, stage: Hashable) -> int:
        """The position of a stage."""
        names = [str(name) for name in self.stages]
        if str(stage) not in names:
            raise InputError(f'There is no stage "{stage}". Use one of: {", ".join(names)}.')
        return names.index(str(stage))

    def marks(self, stages: Any) -> Array:
        """For each stage, whether it is among `stages`, which is one name or several. None means all."""
        if stages is None:
            return np.ones(self.size, dtype=bool)
        return np.isin(np.arange(self.size), [self.index(stage) for stage in np.ravel(np.array(stages, object))])

    def label(self, values: Array, name: str, dims: Sequence[str] = (), **coords: Any) -> xr.DataArray:
        """Give results of shape (matrix, *dims) the leading axes and the stage names."""
        kept: dict[Hashable, Any] = {
            key: axis for key, axis in self.template.coords.items() if not set(axis.dims) & set(CELL)
        }
        for dim in dims:
            if dim in self.dims:
                raise InputError(f'The result needs the axis name "{dim}". Rename that axis.')
            kept[dim] = coords[dim] if dim in coords else self.template["from"].values
        shaped = values.reshape(self.shape + values.shape[1:])
        return xr.DataArray(shaped, dims=(*self.dims, *dims), coords=kept, name=name)

    def names(self, marks: Array) -> str:
        """The stages marked in any matrix, in words."""
        stages = [f'"{self.stages[i]}"' for i in np.flatnonzero(marks.reshape(-1, self.size).any(axis=0))]
        return ", ".join(stages[:6]) + (f" and {len(stages) - 6} more" if len(stages) > 6 else "")
