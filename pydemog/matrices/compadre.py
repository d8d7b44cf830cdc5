"""The files of the COMPADRE and COMADRE databases."""

import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pydemog._files import StrPath
from pydemog.errors import InputError
from pydemog.matrices.collection import MatrixCollection
from pydemog.tables.formats import read_bytes
from pydemog.tables.r_data import is_r_data, numbers_of, read_objects

_NAMES = {"matA": "A", "matU": "survival", "matF": "fecundity", "matC": "clonal"}
_NO_FECUNDITY = "The study didn't measure fecundity, so λ and what follows from it leave out reproduction."


def read_compadre(path: StrPath) -> MatrixCollection:
    """Open a COMPADRE or COMADRE file (.RData, .rda or .rds), as it is downloaded or as Rcompadre saves it.

    The matrices are labelled by their rows in the file, counted from 1 as in R.
    """
    found = find_database(path)
    if found is None:
        raise InputError(f"{path} is not a COMPADRE or COMADRE file. For one matrix, use read_matrix.")
    return found


def find_database(path: StrPath) -> MatrixCollection | None:
    """The database in a file, or None if it holds something else."""
    name = os.fsdecode(path)
    data = read_bytes(name)
    objects = read_objects(data, name) if is_r_data(data) else {}
    databases = [contents for value in objects.values() if (contents := _contents(value))]
    if len(databases) > 1:
        raise InputError(f"{name} holds {len(databases)} databases. Save each in a file of its own.")
    if not databases:
        return None
    metadata, matrices, classes = databases[0]
    metadata = metadata.rename(columns=str)
    unmeasured = metadata.get("MatrixFec", pd.Series("", metadata.index)).astype(object).isin(["No"])
    try:
        members = [_member(*each) for each in zip(matrices, classes, unmeasured, strict=True)]
        return MatrixCollection(members, metadata)
    except (TypeError, ValueError, LookupError) as error:
        raise InputError(f"{name}: this database is damaged ({error}). Download it again.") from error


def _contents(value: Any) -> tuple[pd.DataFrame, list[Any], list[Any]] | None:
    """The metadata, matrices and stage tables of a CompadreDB object, or of the list that the website gives."""
    table = getattr(value, "data", None)
    if isinstance(table, pd.DataFrame) and "mat" in table:
        matrices = [getattr(each, "__dict__", {}) for each in table["mat"]]
        return table.drop(columns="mat"), matrices, [each.get("matrixClass") for each in matrices]
    if isinstance(value, Mapping) and isinstance(value.get("metadata"), pd.DataFrame) and "mat" in value:
        matrices = _items(value["mat"])
        return value["metadata"], matrices, _items(value.get("matrixClass", [None] * len(matrices)))
    return None


def _items(r_list: Any) -> list[Any]:
    return list(r_list.values() if isinstance(r_list, Mapping) else r_list)


def _member(matrices: Mapping[str, Any], classes: Any, unmeasured: bool) -> dict[str, Any]:
    member: dict[str, Any] = {
        ours: np.atleast_2d(numbers_of(matrices[theirs])) for theirs, ours in _NAMES.items() if theirs in matrices
    }
    if isinstance(classes, pd.DataFrame) and "MatrixClassAuthor" in classes:
        stages = list(map(str, classes["MatrixClassAuthor"]))
        if len(set(stages)) == len(stages) == len(member["A"]):
            member["stages"] = stages
    if unmeasured:
        member["caution"] = _NO_FECUNDITY
        # Zeros stand in for the rates that weren't measured.
        if not np.nan_to_num(member.get("fecundity", 0)).any():
            member["fecundity"] = np.full(member["A"].shape, np.nan)
    return member
