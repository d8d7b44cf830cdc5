"""The data frames and matrices in R's .rds, .rda and .RData files. No R code is ever run."""

import re
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import limits
from pydemog.tables.book import Book
from pydemog.tables.frames import check_shape

_WORKSPACE = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"RDB2\n", b"RDB3\n")
# An .rds file starts with its encoding (portable, native or text), its format's version, and then R's.
_ONE_OBJECT = re.compile(rb"X\n\0\0\0|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n\d{6}\r?\n")


def is_r_data(data: bytes) -> bool:
    """Whether unpacked bytes start as one of R's files does."""
    return data.startswith(_WORKSPACE) or _ONE_OBJECT.match(data) is not None


def read_objects(data: bytes, name: str, encoding: str | None = None) -> dict[str, Any]:
    """The objects in a file, by name. The one object of an .rds file has an empty name."""
    import rdata

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "data.frame": _data_frame, "Date": _dates, "POSIXct": _times}
    altreps = dict(rdata.parser.DEFAULT_ALTREP_MAP)
    for kind in (b"compact_intseq", b"compact_realseq"):
        altreps[kind] = _within_limit(altreps[kind], name)
    try:
        # rdata warns of each class that it reads as its parent, such as a tibble.
        with warnings.catch_warnings(action="ignore"):
            parsed = rdata.parser.parse_data(data, altrep_constructor_dict=altreps)
            encoding = encoding or parsed.extra.encoding or "utf-8"
            content = rdata.conversion.convert(parsed, classes, default_encoding=encoding)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged file, or an object of a kind that rdata doesn't know.
        raise InputError(
            f"{name}: this R file can't be read. It may be damaged, or hold objects other than data. "
            "Save the table alone, with saveRDS or write.csv."
        ) from error
    return {str(label): value for label, value in content.items()} if data.startswith(_WORKSPACE) else {"": content}


def open_r_data(data: bytes, name: str, encoding: str | None) -> Book:
    """The tables in a file. Those in a list are named as in R: ``results$counts``."""
    objects = read_objects(data, name, encoding)
    tables = {label: table for own, value in objects.items() for label, table in _tables(own, value)}
    if not tables:
        database = any(hasattr(value, "data") and hasattr(value, "version") for value in objects.values())
        fix = "For a COMPADRE or COMADRE file, use pydemog analyse." if database else "Save one with saveRDS."
        raise InputError(f"{name}: there is no data frame or matrix in it. {fix}")

    def read(label: str) -> pd.DataFrame:
        if tables[label].attrs.get("repeated"):
            raise InputError(f"{name}: two columns have the same name. Give each its own, and save it again.")
        check_shape(len(tables[label]), tables[label].shape[1], name)
        return tables[label]

    return Book(name, "object", list(tables), read)


def numbers_of(matrix: Any) -> np.ndarray:
    """An R matrix as floats, with NaN for NA."""
    values: np.ndarray = np.ma.filled(np.ma.asarray(getattr(matrix, "values", matrix), dtype=float), np.nan)
    return np.where(np.isnan(values), np.nan, values)  # R's own NA makes NumPy warn of every sum.


def _tables(label: str, value: Any) -> Iterator[tuple[str, pd.DataFrame]]:
    if isinstance(value, pd.DataFrame):
        yield label, value
    elif getattr(value, "ndim", 0) == 2 and value.dtype.kind in "fiub":
        labels = [value[dim].values for dim in value.dims] if hasattr(value, "dims") else [None, None]
        yield label, pd.DataFrame(numbers_of(value), *labels)
    elif isinstance(value, Mapping | list):
        for part, item in value.items() if isinstance(value, Mapping) else enumerate(value, 1):
            yield from _tables(f"{label}${part}" if label else str(part), item)


def _within_limit(expand: Any, name: str) -> Any:
    """R stores 1:n as three numbers, so its length is checked before it is written out."""

    def checked(state: Any) -> Any:
        limits.check_limit(state.value[0], limits.MAX_ROWS, "rows", where=name)
        return expand(state)

    return checked


def _data_frame(columns: Any, attributes: Mapping[str, Any]) -> pd.DataFrame:
    """A data frame without the row names that are only row numbers."""
    from rdata.conversion import dataframe_constructor

    frame = dataframe_constructor(columns, attributes)
    frame.attrs["repeated"] = len(attributes.get("names", ())) > frame.shape[1]  # rdata keeps only the last of them
    numbered = pd.api.types.is_numeric_dtype(frame.index)
    return frame.reset_index(drop=True) if numbered else frame


def _dates(days: Any, _attributes: Mapping[str, Any]) -> Any:
    return pd.to_datetime(np.floor(numbers_of(days)), unit="D")


def _times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    """Times on the clock of their own zone. With none, R shows them in the computer's."""
    from dateutil import tz

    zone = tz.gettz(str(attributes.get("tzone", [""])[0])) or tz.tzlocal()
    return pd.to_datetime(numbers_of(seconds), unit="s", utc=True).tz_convert(zone).tz_localize(None)
