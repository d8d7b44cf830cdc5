"""The storage behind ProjectionMatrix, and the step from bare results to labelled ones."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError, warn
from pydemog.matrices._arguments import aligned, stage_vector
from pydemog.matrices._input import CELL, cell_name, checked_matrices
from pydemog.matrices.core import perron
from pydemog.matrices.core.stack import Array, Stack

PARTS = ("survival", "fecundity", "clonal")


class Base:
    """Matrices, their parts and their labels. The topics of ProjectionMatrix build on this."""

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
        arrays = checked_matrices(given, stages)
        self._template = next(iter(arrays.values()))
        self._whole = arrays.pop("A", None)
        self._parts = arrays if self._whole is None or not arrays else _completed(self._whole, arrays)
        self._size: int = self._template.shape[-1]
        self._shape = self._template.shape[:-2]
        self._dims = self._template.dims[:-2]

    @property
    def stages(self) -> list[Any]:
        """The names of the stages, in order."""
        return list(self._template["from"].values.tolist())

    @property
    def A(self) -> xr.DataArray:
        """The whole matrix, with dims (..., to, from)."""
        return self._label(self._stack[:], "A", CELL)

    @property
    def survival(self) -> xr.DataArray | None:
        """The part U that moves living individuals, or None if the parts aren't known."""
        return self._parts.get("survival")

    @property
    def fecundity(self) -> xr.DataArray | None:
        """The part F that makes offspring, or None if there is none or it isn't known."""
        return self._parts.get("fecundity")

    @property
    def clonal(self) -> xr.DataArray | None:
        """The part C that makes clonal offspring, or None if there is none or it isn't known."""
        return self._parts.get("clonal")

    def sel(self, **labels: Any) -> Self:
        """The matrices at some labels of the leading axes, as in ``matrix.sel(group=2)``."""
        self._check_leading(list(labels))
        try:
            chosen = {name: array.sel(labels) for name, array in self._sources.items()}
        except (KeyError, IndexError) as error:
            known = "; ".join(f"{dim} has {self._template[dim].values}" for dim in labels)
            raise InputError(f"There is no matrix at {labels}: {known}.") from error
        return type(self)(**chosen)

    @classmethod
    def concat(cls, matrices: Mapping[Any, Any] | Sequence[Any], dim: str) -> Self:
        """Several matrices along a new leading axis, as in ``concat({2023: wet, 2024: dry}, "year")``.

        Stages are matched by name. The parts are kept if every matrix has them.
        """
        named = dict(matrices) if isinstance(matrices, Mapping) else dict(enumerate(matrices, start=1))
        if not named:
            raise InputError("There are no matrices to join. Give at least one.")
        members = [each if isinstance(each, cls) else cls(each) for each in named.values()]
        if any(dim in (*each._dims, *CELL) for each in members):
            raise InputError(f'The matrices already have an axis "{dim}". Choose another name.')
        members = [members[0]._same_stages(each) for each in members]
        split = all(each._parts for each in members)
        names = [name for name in PARTS if any(name in each._parts for each in members)] if split else ["A"]
        joined: dict[str, Any] = {}
        for name in names:
            arrays = [each._parts.get(name, 0 * each._template) if split else each.A for each in members]
            bare = aligned(*(array.reset_coords(drop=True) for array in arrays))
            joined[name] = xr.concat(xr.broadcast(*bare), pd.Index(list(named), name=dim)).transpose(..., dim, *CELL)
        return cls(**joined)

    def mean(self, dim: str | Sequence[str] | None = None) -> Self:
        """The mean matrix over the leading axes named in `dim`, or over all of them."""
        dims = self._dims if dim is None else self._check_leading(dim)
        return type(self)(**{name: array.mean(dims, skipna=False) for name, array in self._sources.items()})

    def __repr__(self) -> str:
        axes = "".join(f", {dim}: {size}" for dim, size in zip(self._dims, self._shape, strict=True))
        parts = f"; {' + '.join(self._parts)}" if self._parts else ""
        names = [str(stage) for stage in self.stages]
        shown = ", ".join(names if len(names) <= 8 else [*names[:3], "…", names[-1]])
        return f"<{type(self).__name__} {self._size} × {self._size} ({shown}){axes}{parts}>"

    @property
    def _sources(self) -> dict[str, Any]:
        return self._parts or {"A": self._whole}

    def _flat(self, array: xr.DataArray) -> Array:
        return array.values.reshape(-1, self._size, self._size)

    @cached_property
    def _stack(self) -> Stack:
        terms = self._parts.values() if self._whole is None else [self._whole]
        return Stack(*map(self._flat, terms))

    @cached_property
    def _perron(self) -> perron.Perron:
        return perron.solve(self._stack)

    def _part(self, *names: str) -> Stack:
        """The sum of the named parts, which the caller's quantity can't do without."""
        if not self._parts:
            raise InputError(
                "This needs survival and reproduction apart. "
                "Build the matrix as ProjectionMatrix(survival=U, fecundity=F)."
            )
        terms = [self._flat(self._parts[name]) for name in names if name in self._parts]
        return Stack(*terms) if terms else Stack(np.broadcast_to(0.0, self._stack.terms[0].shape))

    def _named_part(self, part: str | None) -> Stack:
        """The part that a user asked for, or the whole."""
        if part is not None and part not in PARTS:
            raise InputError(f'There is no part "{part}". Use "survival", "fecundity" or "clonal".')
        return self._stack if part is None else self._part(part)

    def _same_stages(self, other: Any) -> Self:
        """Another matrix, with its stages in the order of these."""
        if not isinstance(other, Base):
            named = isinstance(other, pd.DataFrame | xr.DataArray)
            other = type(self)(other, stages=None if named else self.stages)
        mine, theirs = (list(map(str, matrix.stages)) for matrix in (self, other))
        if set(mine) != set(theirs):
            raise InputError(
                f"The matrices have different stages: {', '.join(mine)} against {', '.join(theirs)}. "
                "Give both the same names."
            )
        return other if other.stages == self.stages else type(self)(**other._sources, stages=self.stages)

    def _widened(self, other: xr.DataArray, own: Sequence[str]) -> Self:
        """These matrices, repeated along the axes of `other` that they lack, apart from `own`."""
        aligned(self._template, other)
        extra = {
            dim: other[dim].values if dim in other.coords else other.sizes[dim]
            for dim in other.dims
            if dim not in (*self._dims, *own)
        }
        if not extra:
            return self
        order = sorted([*self._dims, *extra], key=lambda dim: (dim != "chain", dim != "draw"))
        arrays = {name: array.expand_dims(extra).transpose(*order, *CELL) for name, array in self._sources.items()}
        return type(self)(**arrays)

    def _vector(self, value: Any, name: str) -> xr.DataArray:
        """An argument with a number for each stage, checked and labelled."""
        return stage_vector(value, name, self.stages, self._dims)

    def _spread(self, vector: xr.DataArray) -> Array:
        """A labelled vector as (matrix, stage)."""
        aligned(self._template, vector)
        if extra := [dim for dim in vector.dims if dim not in (*self._dims, "stage")]:
            raise InputError(f'The starting stages have an axis "{extra[0]}" that the matrix lacks. Select along it.')
        sizes = {**dict(zip(self._dims, self._shape, strict=True)), "stage": self._size}
        return vector.variable.set_dims(sizes).values.reshape(-1, self._size)

    def _shares(self, value: Any, name: str) -> Array:
        """An argument that gives a mix of stages, as (matrix, stage) with rows that sum to 1."""
        vector = self._spread(self._vector(value, name))
        if not vector.any(axis=1).all():
            raise InputError(f"{name} has no individuals. Give at least one stage a number above 0.")
        return vector / vector.sum(axis=1, keepdims=True)

    def _along(self, over: str | None, *parts: str) -> Array:
        """The whole or some parts as (matrix, place along `over`, to, from)."""
        values = (self._part(*parts) if parts else self._stack)[:]
        if over is None:
            return values[:, None]
        axis = self._dims.index(self._check_leading(over)[0])
        shaped = np.moveaxis(values.reshape(self._template.shape), axis, -3)
        return shaped.reshape(-1, *shaped.shape[-3:])

    def _without(self, over: str | None) -> Self:
        """Matrices that have every leading axis but `over`, to label results with."""
        if over is None:
            return self
        self._check_leading(over)
        return type(self)(self._template.isel({over: 0}, drop=True))

    def _check_leading(self, dim: str | Sequence[str]) -> list[str]:
        dims = [dim] if isinstance(dim, str) else list(dim)
        for name in dims:
            if name not in self._dims:
                known = ", ".join(map(str, self._dims)) or "none"
                raise InputError(f'"{name}" is not a leading axis of this matrix. It has: {known}.')
        return dims

    def _index(self, stage: Hashable) -> int:
        names = [str(name) for name in self.stages]
        if str(stage) not in names:
            raise InputError(f'There is no stage "{stage}". Use one of: {", ".join(names)}.')
        return names.index(str(stage))

    def _label(self, values: Array, name: str, dims: Sequence[str] = (), **coords: Any) -> xr.DataArray:
        """Give results of shape (matrix, *dims) the leading axes and the stage names."""
        kept: dict[Hashable, Any] = {
            key: axis for key, axis in self._template.coords.items() if not set(axis.dims) & set(CELL)
        }
        for dim in dims:
            if dim in self._dims:
                raise InputError(f'The result needs the axis name "{dim}". Rename that axis.')
            kept[dim] = coords[dim] if dim in coords else self._template["from"].values
        shaped = values.reshape(self._shape + values.shape[1:])
        return xr.DataArray(shaped, dims=(*self._dims, *dims), coords=kept, name=name)

    def _warn_undefined(self, values: Array, what: str, why: str) -> None:
        """One warning if any matrix has a NaN among its `values`."""
        self._explain(what, {why: np.isnan(values)})

    def _explain(self, what: str, causes: Mapping[str, Array], state: str = "undefined") -> None:
        """One warning with the causes that apply. Each matrix is put down to the first cause that marks it."""
        affected, reasons = np.zeros(int(np.prod(self._shape)), dtype=bool), []
        for why, marks in causes.items():
            marked = marks.reshape(len(affected), -1).any(axis=1)
            if (marked & ~affected).any():
                reasons.append(why)
            affected |= marked
        if reasons:
            share = f" for {affected.sum():,} of {len(affected):,} matrices" if len(affected) > 1 else ""
            warn(f"{what} is {state}{share}: {', or '.join(reasons)}.")

    def _names(self, marks: Array) -> str:
        """The stages marked in any matrix, in words."""
        stages = [f'"{self.stages[i]}"' for i in np.flatnonzero(marks.reshape(-1, self._size).any(axis=0))]
        return ", ".join(stages[:6]) + (f" and {len(stages) - 6} more" if len(stages) > 6 else "")


def _completed(whole: xr.DataArray, parts: dict[str, xr.DataArray]) -> dict[str, xr.DataArray]:
    """The parts of a whole matrix, with survival or fecundity found by subtraction if one is left out."""
    missing = [name for name in ("survival", "fecundity") if name not in parts]
    if len(missing) == 2:
        raise InputError("A clonal part alone doesn't split the matrix. Give survival or fecundity as well.")
    rest = whole.values - sum(part.values for part in parts.values())
    wrong = (-rest if missing else np.abs(rest)) > 1e-9 * whole.values
    if wrong.any():
        place = np.unravel_index(wrong.argmax(), wrong.shape)
        raise InputError(
            f"A, {cell_name(whole, place)}: the parts add up to {whole.values[place] - rest[place]:.10g}, "
            f"but the whole is {whole.values[place]:.10g}. Correct the cell, or give the parts alone."
        )
    if missing:
        parts = {
            **parts,
            missing[0]: whole.copy(deep=False, data=np.where(rest > 1e-14 * whole.values, rest, 0)),
        }
    return {name: parts[name] for name in PARTS if name in parts}
