"""Many matrices of different sizes, each with a row of metadata, analysed in one call."""

import operator
import re
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from pydemog._cost import announce
from pydemog.errors import InputError, warn
from pydemog.matrices import batches
from pydemog.matrices.arguments import number
from pydemog.matrices.batches import Member
from pydemog.matrices.matrix import ProjectionMatrix
from pydemog.matrices.store import Matrices
from pydemog.tables.names import key, nearest, quote, quoted, sort_labels, suggest

_CONDITION = re.compile(r"\s*(.+?)\s*(!=|>=|<=|==|=|>|<)\s*(.*?)\s*")
_ORDERS = {">": operator.gt, ">=": operator.ge, "<": operator.lt, "<=": operator.le}
_SECONDS_EACH = 0.01


class MatrixCollection:
    """Matrices that need not share their stages, such as those of COMPADRE, which `read_compadre` opens.

    Parameters
    ----------
    matrices
        A list of matrices, or a mapping from their labels. Each is a `ProjectionMatrix` with no leading axes, a square
        array, or a mapping with some of "A", "survival", "fecundity" and "clonal". NaN marks a rate that is unknown.
    metadata
        A DataFrame with a row for each, in the same order.

    Attributes
    ----------
    metadata : pandas.DataFrame
        Its index, "matrix", has the labels, which by default count from 1.
    """

    def __init__(self, matrices: Iterable[Any] | Mapping[Any, Any], metadata: pd.DataFrame | None = None) -> None:
        named = dict(matrices.items() if isinstance(matrices, Mapping) else enumerate(matrices, start=1))
        if metadata is not None and len(metadata) != len(named):
            raise InputError(f"metadata has {len(metadata):,} rows for {len(named):,} matrices. Give one for each.")
        index = pd.Index(list(named), name="matrix", tupleize_cols=False)
        self.metadata = pd.DataFrame(index=index) if metadata is None else metadata.set_axis(index)
        self._members = {label: _member(label, each) for label, each in named.items()}

    def __len__(self) -> int:
        return len(self._members)

    def __repr__(self) -> str:
        return f"<MatrixCollection of {len(self):,} matrices, with {self.metadata.shape[1]} columns of metadata>"

    def __getitem__(self, label: Any) -> ProjectionMatrix:
        """One matrix, by its label, with its parts if they are known."""
        if label not in self._members:
            raise InputError(f"There is no matrix {label!r}. Use a label from the index of metadata.")
        member = self._members[label]
        if member.unusable:
            raise InputError(f"Matrix {label} can't be analysed: {member.unusable}.")
        arrays: dict[str, Any] = {"A": member.whole} if member.without_parts else member.parts
        return ProjectionMatrix(**arrays, stages=member.stages)

    def __iter__(self) -> Any:
        """The labels."""
        return iter(self._members)

    def select(self, *conditions: Any, **values: Any) -> Self:
        """The matrices whose metadata meet every condition. They keep their labels.

        Parameters
        ----------
        *conditions
            Text such as ``"Family=Poaceae|Cyperaceae"``, ``"MatrixTreatment!=Fire"`` or ``"MatrixDimension>=3"``, or
            a mask. Case doesn't matter, and a missing value meets no condition.
        **values
            A column's value, or a list of values, as in ``Country="USA"``.
        """
        kept = np.ones(len(self), dtype=bool)
        for condition in conditions:
            if not isinstance(condition, str):
                if np.shape(condition) != kept.shape:
                    raise InputError(f"A mask needs {len(self):,} values, one for each matrix.")
                kept &= pd.array(condition, dtype="boolean").to_numpy(bool, na_value=False)
            elif match := _CONDITION.fullmatch(condition):
                kept &= self._meets(match[1], match[2], match[3].split("|"))
            else:
                raise InputError(f'--select {condition}: give a column and a value, as in "Family=Poaceae".')
        for name, value in values.items():
            kept &= self._meets(name, "=", list(map(str, np.ravel(value))))
        if not kept.any():
            raise InputError("No matrix meets all of these conditions. Loosen one.")
        return type(self)({label: self._members[label] for label in self.metadata.index[kept]}, self.metadata[kept])

    def _meets(self, name: str, sign: str, wanted: list[str]) -> np.ndarray:
        table = self.metadata.reset_index()
        header = next((header for header in table if key(str(header)) == key(name)), None)
        if header is None:
            raise InputError(f"The metadata have no column {quote(name)}. {suggest(name, list(table), 'columns')}")
        column = table[header].astype(object)
        numbers, limits = (pd.to_numeric(pd.Series(each, dtype=object), errors="coerce") for each in (column, wanted))
        if sign in _ORDERS:
            if len(wanted) > 1 or limits.isna().any() or numbers.isna().all():
                raise InputError(f"{name}{sign}{'|'.join(wanted)} needs a column of numbers, and one number.")
            return _ORDERS[sign](numbers, limits[0]).to_numpy()
        text, known = column.map(lambda cell: str(cell).strip().casefold()), column.notna()
        found = np.zeros(len(table), dtype=bool)
        for value, limit in zip(wanted, limits, strict=True):
            same = (known & ((text == value.strip().casefold()) | (numbers == limit))).to_numpy()
            if not same.any():
                present = sort_labels(column[known])
                near = nearest([value], present)
                fix = f"Did you mean {quoted(near, 'or')}?" if near else f"It has {quoted(present)}."
                if len(wanted) == 1 and sign != "!=":
                    raise InputError(f"No matrix has {quote(value)} as its {header}. {fix}")
                warn(f"No matrix has {quote(value)} as its {header}. {fix}")
            found |= same
        return known.to_numpy() & ~found if sign == "!=" else found

    def analyse(
        self, *, start: int | str | None = None, survival_tolerance: float = Matrices.tolerance
    ) -> pd.DataFrame:
        """A row for each matrix: its metadata, λ and the other quantities, and why any of those is empty.

        Each quantity has a column such as "lambda_reason" that says why it is undefined or infinite. "caution" says
        what else to bear in mind. Times are in each matrix's own steps.

        Parameters
        ----------
        start
            Where lives start: a stage's number, counted from 1, or "maturity". By default, as newborns.
        survival_tolerance
            As for `ProjectionMatrix`.
        """
        if start not in (None, "maturity") and not (str(start).isdecimal() and int(str(start)) > 0):
            raise InputError(
                f'start is {start!r}. These matrices differ in their stages, so use a number or "maturity".'
            )
        tolerance = number(survival_tolerance, "survival_tolerance", zero=True)
        announce(f"Analysing {len(self):,} matrices", "To cut that, use --select.", seconds=_SECONDS_EACH * len(self))
        table = batches.analyse(list(self._members.values()), None if start is None else str(start), tolerance)
        metadata = self.metadata.rename(columns={name: f"{name} (metadata)" for name in table})
        return pd.concat([metadata, table.set_axis(metadata.index)], axis=1)


def _member(label: Any, given: Any) -> Member:
    if isinstance(given, Member):
        return given
    try:
        if isinstance(given, ProjectionMatrix):
            return Member.of(**{name: array.values for name, array in given._data.sources.items()}, stages=given.stages)
        if isinstance(given, pd.DataFrame) and given.notna().all(axis=None):
            return _member(label, ProjectionMatrix(given))
        return Member.of(**given) if isinstance(given, Mapping) else Member.of(given)
    except (TypeError, ValueError) as error:
        raise InputError(f"Matrix {label}: {error}") from error
