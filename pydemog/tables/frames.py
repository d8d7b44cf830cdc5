"""Data frames of other libraries, and parquet files, as pandas frames."""

import io
import os
from typing import Any

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import limits
from pydemog.tables.table import FRAME_NAME, Table


def check_shape(rows: int, columns: int, name: str) -> None:
    """Refuse a frame that is beyond the limits."""
    limits.check_limit(rows, limits.MAX_ROWS, "rows", where=name)
    limits.check_limit(columns, limits.MAX_COLUMNS, "columns", where=name)
    limits.check_limit(rows * columns, limits.MAX_CELLS, "cells", where=name)


def to_pandas(source: Any) -> Any:
    """Any frame that narwhals takes, such as a polars one, as a pandas frame. Anything else is returned as it is."""
    if isinstance(source, str | os.PathLike | pd.DataFrame | Table):
        return source
    import narwhals as nw

    frame = nw.from_native(source, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return source
    check_shape(*frame.shape, FRAME_NAME)
    # A column at a time, since converting a whole frame needs pyarrow.
    return pd.DataFrame(
        {column.name: _series(column.to_list(), column.dtype == nw.Float32) for column in frame.iter_columns()}
    )


def read_parquet(data: bytes, name: str) -> pd.DataFrame:
    """The table in a parquet file, read a batch at a time so that the limits apply before it is all unpacked."""
    from arro3.core import DataType
    from arro3.io import read_parquet

    damaged = f"{name}: this can't be opened as a parquet file. It may be cut short. Save it again, or as CSV."
    if len(data) < 12 or not data.endswith(b"PAR1"):
        raise InputError(damaged)
    try:
        batches = read_parquet(io.BytesIO(data))
        fields = [batches.schema.field(i) for i in range(len(batches.schema))]
        columns: list[list[Any]] = [[] for _ in fields]
        rows = size = 0
        for batch in batches:
            rows, size = rows + batch.num_rows, size + batch.nbytes
            check_shape(rows, len(fields), name)
            limits.check_limit(size, limits.MAX_FILE_BYTES, "or more unpacked bytes", where=name)
            for values, column in zip(columns, batch.columns, strict=True):
                values += column.to_pylist()
    except (InputError, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # A damaged file ends in a Rust panic, which is no Exception.
        raise InputError(damaged) from error
    # pandas saves row labels that have no name under this one.
    names = ["" if field.name == "__index_level_0__" else field.name for field in fields]
    series = [_series(values, DataType.is_float32(field.type)) for values, field in zip(columns, fields, strict=True)]
    frame = pd.concat(series, axis=1).set_axis(names, axis=1)
    return frame.set_index("").rename_axis(None) if "" in names else frame


def _series(values: list[Any], single_precision: bool) -> pd.Series:
    """Single precision is kept, or 0.1 would become 0.10000000149. Long ids beside a gap must not become floats."""
    if single_precision:
        return pd.Series(values, dtype=np.float32)
    whole = pd.api.types.infer_dtype(values) == "integer"
    return pd.Series(pd.array(values) if whole else values)
