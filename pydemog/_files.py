"""Write files so that a failure or Ctrl-C leaves what was there before."""

import errno
import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pydemog.errors import InputError, OutputError, PydemogError

StrPath = str | os.PathLike[str]


@contextmanager
def staged(folder: StrPath, *, keep: Iterable[StrPath] = (), remove: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a scratch folder whose files move into `folder` together once all are written.

    The files in `remove` go at that moment, unless they were just replaced. Other files are left alone, and those in
    `keep` are never replaced.
    """
    folder = Path(folder)
    kept = {Path(path).resolve() for path in keep}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with (
            _held_back(signal.SIGTERM),
            tempfile.TemporaryDirectory(prefix=".pydemog-", dir=folder, ignore_cleanup_errors=True) as name,
        ):
            scratch = Path(name)
            yield scratch
            moves = {path: folder / path.relative_to(scratch) for path in scratch.rglob("*") if path.is_file()}
            for path, target in moves.items():
                if target.resolve() in kept:
                    raise InputError(f"{target} is an input, and a result would replace it. Change --out.")
                if target.is_dir():
                    raise IsADirectoryError(errno.EISDIR, f"{target.name} is a folder")
                target.parent.mkdir(parents=True, exist_ok=True)
                with path.open("r+b") as file:
                    os.fsync(file.fileno())
            with _held_back(signal.SIGINT):
                for path, target in moves.items():
                    os.replace(path, target)
                for path in set(remove) - set(moves.values()):
                    with suppress(OSError):  # The new files are in place, so this is no longer a failure to write.
                        path.unlink()
    except OSError as error:
        if isinstance(error, PydemogError):
            raise
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        cause, fix = ("the disk is full", "Free some space") if full else (error.strerror or error, "Mend that")
        raise OutputError(
            f"Can't write to {folder}: {cause}. Earlier results there are unchanged. {fix}, or write elsewhere."
        ) from error


@contextmanager
def _held_back(kind: signal.Signals) -> Iterator[None]:
    """Hold a signal, such as Ctrl-C, back until the block is done."""
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(kind) is None:
        yield
        return
    caught: list[int] = []
    previous = signal.signal(kind, lambda number, _: caught.append(number))
    try:
        yield
    finally:
        signal.signal(kind, previous)
        if caught:
            signal.raise_signal(kind)
