"""The storage behind ProjectionMatrix, and the step from bare results to labelled ones."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from pydemog.errors import InputError, warn
from pydemog.matrices._input import CELL, cell_name, checked_matrices
from pydemog.matrices.core import perron
from pydemog.matrices.core.stack import Array, Stack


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
        return type(self)(**{name: array.sel(labels) for name, array in self._sources.items()})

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
        count = int(np.isnan(values).reshape(len(values), -1).any(axis=1).sum())
        if count:
            share = f" for {count:,} of {len(values):,} matrices" if len(values) > 1 else ""
            warn(f"{what} is undefined{share}: {why}.")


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
    return {name: parts[name] for name in ("survival", "fecundity", "clonal") if name in parts}
