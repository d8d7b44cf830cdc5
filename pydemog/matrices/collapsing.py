"""Merging stages so that λ and the stable stage distribution are kept."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from pydemog.errors import InputError
from pydemog.matrices.arrays import CELL
from pydemog.matrices.store import Matrices
from pydemog.matrices.undefined import why_not_simple


def collapse(matrices: Matrices, groups: Mapping[Hashable, Any]) -> Matrices:
    """Each new stage's column is the mean of its members' columns, weighted by their stable abundance."""
    names, members = _membership(matrices, groups)
    stable = matrices.perron.right
    if np.isnan(stable).any():
        why = why_not_simple(matrices, stable)
        raise InputError(f"Stages are merged by their stable abundance, which doesn't exist: {why}.")
    # A group that is absent from the stable population has its members weighted equally.
    absent = (stable @ members.T == 0) @ members
    weights = np.where(absent, 1, stable)[:, :, None] * members.T
    weights /= weights.sum(axis=1, keepdims=True)
    merged: dict[str, Any] = {}
    for name, array in matrices.sources.items():
        values = members @ matrices.flat(array) @ weights
        merged[name] = matrices.label(values, name, CELL, **dict.fromkeys(CELL, names))
    result = Matrices(**merged)
    if not np.allclose(result.perron.root, matrices.perron.root, rtol=1e-9, atol=0):
        raise InputError(
            f"Merging would change λ, since {matrices.names(stable == 0)} have no stable abundance to weight them by. "
            "Leave those stages as they are."
        )
    return result


def _membership(matrices: Matrices, groups: Mapping[Hashable, Any]) -> tuple[list[str], np.ndarray]:
    """The new stages, each in the place of its first member, and a row of marks for each one's members."""
    if not isinstance(groups, Mapping):
        raise InputError('Give each new stage with its members, as in {"young": ["egg", "larva"]}.')
    marks = {str(name): matrices.marks(stages) for name, stages in groups.items()}
    uses = sum(marks.values(), start=np.zeros(matrices.size, dtype=int))
    if (uses > 1).any() or not all(map(np.any, marks.values())):
        raise InputError("Give each new stage at least one member, and put no stage in two of them.")
    for index in np.flatnonzero(uses == 0):
        if (name := str(matrices.stages[index])) in marks:
            raise InputError(f'"{name}" is a stage already. Merge it too, or choose another name.')
        marks[name] = np.arange(matrices.size) == index
    names = sorted(marks, key=lambda name: marks[name].argmax())
    return names, np.array([marks[name] for name in names])
