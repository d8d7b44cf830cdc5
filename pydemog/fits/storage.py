"""The netCDF file of a fit. docs/results.md describes the format."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._files import StrPath, staged
from pydemog.errors import InputError

FORMAT_VERSION = 2

Groups = dict[str, xr.Dataset]
Tables = dict[str, pd.DataFrame]


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


def to_plain(info: Mapping[str, Any]) -> dict[str, Any]:
    """`info` as it will be after a save and a load."""
    return json.loads(json.dumps(info, default=_plain))


def _encode(frame: pd.DataFrame) -> xr.Dataset:
    """Columns go by position, since a header may hold characters that netCDF names can't."""
    variables = {}
    for index, (header, column) in enumerate(frame.items()):
        attrs = {"header": json.dumps(header, default=_plain), "pandas_type": str(column.dtype)}
        if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
            values = column.to_numpy()
        else:
            values, levels = pd.factorize(column)
            attrs["levels"] = json.dumps(list(levels), default=_plain)
        variables[f"column_{index}"] = ("row", values, attrs)
    return xr.Dataset(variables)


def _decode(dataset: xr.Dataset) -> pd.DataFrame:
    columns = {}
    for index in range(len(dataset.data_vars)):
        variable = dataset[f"column_{index}"]
        values = variable.to_numpy()
        if "levels" in variable.attrs:
            values = np.array([*json.loads(variable.attrs["levels"]), None], dtype=object)[values]
        column = pd.Series(values)
        columns[json.loads(variable.attrs["header"])] = column.astype(variable.attrs["pandas_type"]).where(
            column.notna()
        )
    return pd.DataFrame(columns)


def write(path: StrPath, groups: Groups, tables: Tables, info: Mapping[str, Any]) -> None:
    """Write the file atomically, with a checksum on every numeric array."""
    root = xr.Dataset(attrs={"pydemog_format": FORMAT_VERSION, "pydemog_info": json.dumps(info)})
    root.attrs["pydemog_contents"] = json.dumps({"groups": list(groups), "tables": list(tables)})
    nodes = {"/": root} | {f"/{name}": group.drop_encoding() for name, group in groups.items()}
    nodes |= {f"/table_{name}": _encode(frame) for name, frame in tables.items()}
    encoding = {
        name: {key: {"fletcher32": True} for key, v in node.items() if v.ndim and v.size and v.dtype.kind in "biuf"}
        for name, node in nodes.items()
    }
    # HDF5 can't recover from a full disk, so it writes to memory and Python writes to the disk.
    image = xr.DataTree.from_dict(nodes).to_netcdf(None, engine="h5netcdf", encoding=encoding)
    path = Path(path)
    with staged(path.parent) as scratch:
        (scratch / path.name).write_bytes(image)


def _from_format_1(info: dict[str, Any], groups: Groups) -> dict[str, Any]:
    """Format 1 has one list of warnings. They stay as cautions, and the reading and the model count as unchecked."""
    # A mixture without Stan's statistics was drawn from resampled partitions.
    without_stan = "approximate" if info["model"] == "usher-mixture" else "exact"
    draws_from = "nuts" if "sample_stats" in groups else without_stan
    return info | {"draws_from": draws_from, "doubts": None, "checks": None, "sampler_problems": []}


def read(path: StrPath) -> tuple[Groups, Tables, dict[str, Any]]:
    """Read the whole file into memory."""
    if not Path(path).is_file():
        raise InputError(f"{path}: there is no such file. Give the path of a saved fit, such as results/fit.nc.")
    try:
        with xr.open_datatree(path, engine="h5netcdf", decode_timedelta=False) as tree:
            version = tree.attrs.get("pydemog_format")
            if version is None:
                raise InputError(f"{path} is a netCDF file, but not a fit that pydemog saved.")
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format {version}, and this pydemog reads up to {FORMAT_VERSION}. Upgrade pydemog."
                )
            contents = json.loads(tree.attrs["pydemog_contents"])
            groups = {name: tree[name].to_dataset().load() for name in contents["groups"]}
            tables = {name: _decode(tree[f"table_{name}"].to_dataset()) for name in contents["tables"]}
            info = json.loads(tree.attrs["pydemog_info"])
            return groups, tables, _from_format_1(info, groups) if version == 1 else info
    except (InputError, MemoryError):
        raise
    except Exception as error:  # HDF5 reports damage through errors of many kinds.
        raise InputError(
            f"{path} is damaged or is not a saved fit ({error}). Restore it from a copy, or run the fit again."
        ) from error
