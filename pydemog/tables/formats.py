"""Open a file of any format. Its kind is told by its content, whatever the file is called."""

import bz2
import gzip
import io
import lzma
import os
import zipfile
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import limits
from pydemog.tables.book import Book
from pydemog.tables.cells import Grid
from pydemog.tables.delimited import read_text
from pydemog.tables.frames import read_parquet
from pydemog.tables.names import nearest, quoted
from pydemog.tables.r_data import is_r_data, open_r_data
from pydemog.tables.workbook import OLE, ZIP, is_workbook, open_workbook

_TOO_LARGE = "Split the file, or remove the columns that aren't needed."
_COMPRESSED: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"\xfd7zXZ\x00": lzma.open,
    **{b"BZh%d1AY" % level: bz2.open for level in range(1, 10)},
}
# Formats that aren't read, each by the bytes that mark it and where in the file they are.
_UNREAD = [
    (0, b"$FL2", "an SPSS file"),
    (0, b"$FL3", "an SPSS file"),
    (0, b"<stata_dta>", "a Stata file"),
    (12, b"\xc2\xea\x81\x60", "a SAS file"),
    (0, b"HEADER RECORD*******", "a SAS transport file"),
    (0, b"MATLAB 5.0", "a MATLAB file"),
    (0, b"MATLAB 7.3", "a MATLAB file"),
    (0, b"SQLite format 3\x00", "an SQLite database"),
    (4, b"Standard Jet DB", "an Access database"),
    (4, b"Standard ACE DB", "an Access database"),
    (0, b"ARROW1\x00", "a Feather (Arrow) file"),
    (0, b"\x89HDF", "an HDF5 or NetCDF file"),
    (0, b"CDF\x01", "a NetCDF file"),
    (0, b"\x93NUMPY", "a NumPy file"),
    (0, b"\x80\x04\x95", "a Python pickle"),
    (0, b"\x80\x05\x95", "a Python pickle"),
    (0, b"%PDF", "a PDF document"),
    (0, b"\x89PNG", "a picture"),
    (0, b"\xff\xd8\xff", "a picture"),
    (0, b"7z\xbc\xaf", "a 7-Zip archive"),
    (0, b"Rar!\x1a", "a RAR archive"),
    (0, b"\x28\xb5\x2f\xfd", "a Zstandard archive"),
    (257, b"ustar\x00", "a tar archive"),
    (257, b"ustar  \x00", "a tar archive"),
]
_UNREAD_ZIPS = {
    "word/document.xml": "a Word document",
    "ppt/presentation.xml": "a PowerPoint file",
    "Index/Document.iwa": "an Apple Numbers file",
}
# Binary formats with no clear mark of their own.
_UNREAD_SUFFIXES = {".dbf": "a dBase file", ".dta": "a Stata file", ".fst": "an fst file", ".qs": "a qs file"}


def open_file(source: Any, encoding: str | None = None, delimiter: str | None = None) -> Book:
    """The tables in a file."""
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A table must be a file's path or a DataFrame, not {type(source).__name__}.")
    name = os.fsdecode(source)
    data = read_bytes(name)
    if data.startswith(ZIP) and (members := _members(data, name)):
        return Book(name, "file", members, lambda member: _read_member(data, name, member, encoding, delimiter))
    return _open(data, name, encoding, delimiter)


def read_bytes(name: str) -> bytes:
    """A file's content, unpacked if it was compressed with gzip, bzip2 or xz."""
    path = Path(os.path.expanduser(name))
    try:
        if path.is_dir():
            raise InputError(f"{name}: this is a folder. Name a CSV or Excel file in it.")
        limits.check_limit(path.stat().st_size, limits.MAX_FILE_BYTES, "bytes", where=name, fix=_TOO_LARGE)
        with path.open("rb") as file:
            # A pipe has no size until it is read.
            data = file.read() if path.is_file() else file.read(limits.MAX_FILE_BYTES + 1)
    except FileNotFoundError:
        beside = [other.name for other in path.parent.glob("*.*")][:2000]
        close = nearest([path.name], beside)[:1]
        hint = f"Did you mean {quoted(close)}?" if close else "Check its name and folder."
        raise InputError(f"{name}: there is no such file. {hint}") from None
    except OSError as error:
        raise InputError(
            f"{name}: the file can't be read ({error.strerror}). Check its name and permissions, "
            "and close it in other programs."
        ) from None
    limits.check_limit(len(data), limits.MAX_FILE_BYTES, "or more bytes", where=name, fix=_TOO_LARGE)
    return _decompressed(data, name)


def _decompressed(data: bytes, name: str) -> bytes:
    opener = next((opener for mark, opener in _COMPRESSED.items() if data.startswith(mark)), None)
    return data if opener is None else _unpack(lambda: opener(io.BytesIO(data)), name)


def _unpack(open_stream: Callable[[], IO[bytes]], name: str) -> bytes:
    """Unpack a piece at a time, and stop as soon as the limit is passed."""
    unpacked = io.BytesIO()
    try:
        with open_stream() as stream:
            while piece := stream.read(2**20):
                unpacked.write(piece)
                size = unpacked.tell()
                limits.check_limit(size, limits.MAX_FILE_BYTES, "or more unpacked bytes", where=name, fix=_TOO_LARGE)
    except (OSError, EOFError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile):
        raise InputError(
            f"{name}: this can't be unpacked. It may be damaged, cut short or protected by a password. Copy it again."
        ) from None
    return unpacked.getvalue()


def _members(data: bytes, name: str) -> list[str]:
    """The files in a zip archive. There are none in a workbook, which is a zip archive too, or in a damaged one."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = [member.filename for member in archive.infolist() if not member.is_dir()]
    except (zipfile.BadZipFile, NotImplementedError, ValueError):
        return []
    for member, kind in _UNREAD_ZIPS.items():
        if member in members:
            raise _unread(name, kind)
    if is_workbook(members):
        return []
    # macOS adds a hidden companion to each file.
    return [member for member in members if not PurePosixPath(member).name.startswith(".")]


def _read_member(
    data: bytes, archive: str, member: str, encoding: str | None, delimiter: str | None
) -> Grid | pd.DataFrame:
    name = f"{archive}/{member}"
    with zipfile.ZipFile(io.BytesIO(data)) as files:
        content = _unpack(partial(files.open, member), name)
    book = _open(_decompressed(content, name), name, encoding, delimiter)
    if len(book.tables) > 1:
        raise InputError(f"{name} holds several tables. Unzip it, and choose one with --sheet.")
    return book.read(book.tables[0])


def _open(data: bytes, name: str, encoding: str | None, delimiter: str | None) -> Book:
    if data.startswith((ZIP, OLE)):
        return open_workbook(data, name)
    if is_r_data(data):
        return open_r_data(data, name, encoding)
    if data.startswith(b"PAR1\x15"):
        return Book(name, "table", [""], lambda _: read_parquet(data, name))
    for start, mark, kind in _UNREAD:
        if data.startswith(mark, start):
            raise _unread(name, kind)
    if (suffix := Path(name).suffix.lower()) in _UNREAD_SUFFIXES and b"\x00" in data[:100]:
        raise _unread(name, _UNREAD_SUFFIXES[suffix])
    return Book(name, "table", [""], lambda _: read_text(data, name, encoding, delimiter))


def _unread(name: str, kind: str) -> InputError:
    return InputError(
        f"{name}: this is {kind}, which pydemog doesn't read. Save the table as CSV, .xlsx, .ods, .rds or parquet."
    )
