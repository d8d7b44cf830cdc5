"""A netCDF file of matrices and their three answers."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import xarray as xr

from pydemog._files import StrPath, staged
from pydemog.errors import InputError
from pydemog.matrices.store import Matrices
from pydemog.trust.checks import Check
from pydemog.trust.diagnostics import Diagnostics

_MARK, _FORMAT = "pydemog_matrix_format", 1


def write(path: StrPath, matrices: Matrices, answers: Diagnostics) -> None:
    """Write the file atomically."""
    record = json.dumps(asdict(answers), default=lambda value: value.tolist())
    arrays = {name: array.drop_attrs() for name, array in matrices.sources.items()}
    dataset = xr.Dataset(arrays, attrs={_MARK: _FORMAT, "answers": record, "survival_tolerance": matrices.tolerance})
    encoding = {name: {"zlib": True, "complevel": 1, "fletcher32": True} for name in arrays}
    # HDF5 can't recover from a full disk, so it writes to memory and Python writes to the disk.
    image = dataset.drop_encoding().to_netcdf(None, engine="h5netcdf", encoding=encoding)
    with staged(Path(path).parent) as scratch:
        (scratch / Path(path).name).write_bytes(image)


def holds_matrices(path: StrPath) -> bool:
    """Whether a file is one that `write` made."""
    import h5py

    try:
        with h5py.File(path) as file:
            return _MARK in file.attrs
    except (OSError, KeyError, RuntimeError):
        return False


def read(path: StrPath) -> tuple[dict[str, Any], Diagnostics]:
    """The arguments that build the matrices again, and their answers."""
    if not holds_matrices(path):
        raise InputError(f"{path} is missing, or is not a saved matrix. For a fit, use pydemog.load(path).matrix.")
    try:
        dataset = xr.load_dataset(path, engine="h5netcdf")
        record = json.loads(dataset.attrs["answers"])
        record |= {"_doubts": tuple(record["_doubts"]), "_checks": tuple(Check(**each) for each in record["_checks"])}
        arguments = {str(name): array for name, array in dataset.items()}
        return arguments | {"survival_tolerance": float(dataset.attrs["survival_tolerance"])}, Diagnostics(**record)
    except MemoryError:
        raise
    except Exception as error:  # HDF5 reports damage through errors of many kinds.
        raise InputError(f"{path} is damaged, or is from a later pydemog ({error}). Run the analysis again.") from error
