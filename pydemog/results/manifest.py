"""Which files in a folder belong to a result, so that the next result can replace them all and touch nothing else."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydemog._files import StrPath, staged
from pydemog.errors import warn
from pydemog.tables.names import listing

#: Holds each file's path within the folder and its SHA-256, which tells whether someone has changed it since.
MANIFEST = ".written-by-pydemog.json"
_TOGETHER = 5  # seconds within which the files of one result were written


def _digest(path: Path) -> str | None:
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError:
        return None


def _read(folder: Path) -> dict[str, str | None]:
    """The files that a folder's manifest lists, less any that are gone or lie outside the folder."""
    try:
        listed = dict(json.loads((folder / MANIFEST).read_text("utf-8")))
        inside = folder.resolve()
        return {
            name: digest
            for name, digest in listed.items()
            if (folder / name).is_file() and inside in (folder / name).resolve().parents
        }
    except (OSError, ValueError, TypeError):
        return {}


def _unlisted(folder: Path) -> dict[str, str | None]:
    """The likely files of a result from before there were manifests. They have no digest, so they are only named."""
    report = folder / "report.html"
    try:
        if b"pydemog" not in report.read_bytes():
            return {}
        written = report.stat().st_mtime
        beside = [path for path in folder.iterdir() if path.suffix in (".csv", ".json", ".nc")]
        found = [path for path in beside if abs(path.stat().st_mtime - written) < _TOGETHER]
        groups = [path for path in folder.glob("*/fit.nc") if path.stat().st_mtime < written]
    except OSError:
        return {}
    return {path.relative_to(folder).as_posix(): None for path in [*found, *groups]}


@contextmanager
def replacing(folder: StrPath, *, keep: Iterable[StrPath] = (), subfolders: Iterable[str] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files then take the place of the earlier result in `folder`.

    `subfolders` hold parts of the new result that are already written. An earlier file stays, with a warning, if it
    was changed since or can't be shown to be pydemog's. The files in `keep` always stay.
    """
    folder, keep = Path(folder), list(keep)
    inputs = {Path(path).resolve() for path in keep}
    written: dict[str, str | None] = {}
    for name in subfolders:
        for file, digest in (_read(folder / name) | {MANIFEST: _digest(folder / name / MANIFEST)}).items():
            written[f"{name}/{file}"] = digest
    earlier = _read(folder) if os.path.exists(folder / MANIFEST) else _unlisted(folder)
    earlier = {
        name: d for name, d in earlier.items() if name not in written and (folder / name).resolve() not in inputs
    }
    unchanged = [folder / name for name, digest in earlier.items() if digest and digest == _digest(folder / name)]
    # Where the file system ignores case, a new part may be an earlier file under another spelling.
    parts = [folder / name for name in written]
    stale = [path for path in unchanged if not any(path.name == new.name and path.samefile(new) for new in parts)]

    with staged(folder, keep=keep, remove=stale) as scratch:
        yield scratch
        written |= {path.name: _digest(path) for path in sorted(scratch.iterdir())}
        (scratch / MANIFEST).write_text(json.dumps(written, indent=1) + "\n", "utf-8")

    for emptied in {path.parent for path in stale} - {folder}:
        with suppress(OSError):  # It still holds files of the user's.
            emptied.rmdir()
    left = [name for name in earlier if name not in written and MANIFEST not in name and (folder / name).exists()]
    if left:
        warn(
            f"{folder} still holds {listing(sorted(left), most=30)}, from an earlier result. They may have been "
            "edited, so they were left. They are no part of this result: move or delete them."
        )
