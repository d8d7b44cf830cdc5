"""Local worker processes that end when their parent does, however it ends."""

import _thread
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ProcessPoolExecutor
from contextlib import contextmanager, suppress
from typing import Any

_BUSY = threading.Lock()  # held in a worker while it runs a task
_GRACE = 5  # seconds for an interrupted task to remove its scratch files


def _watch(lifeline: Any) -> None:
    """Wait until the parent's end of the pipe closes, then end this worker and any CmdStan that it started."""
    import psutil

    with suppress(EOFError, OSError):
        lifeline.recv()
    if not _BUSY.acquire(blocking=False):
        _thread.interrupt_main()
        _BUSY.acquire(timeout=_GRACE)
    for child in psutil.Process().children(recursive=True):
        with suppress(psutil.Error):
            child.terminate()
    os._exit(1)


def _start(lifeline: Any) -> None:
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(target=_watch, args=[lifeline], daemon=True).start()


def _run(task: Callable[..., Any], *arguments: Any) -> Any:
    with _BUSY:
        return task(*arguments)


class _Pool(ProcessPoolExecutor):
    def submit(self, task: Callable[..., Any], /, *arguments: Any) -> Future:  # type: ignore[override]
        return super().submit(_run, task, *arguments)


@contextmanager
def local_workers(count: int) -> Iterator[Executor]:
    """A pool of processes. If the block fails, they stop without finishing their tasks."""
    # Forking a process that has run Stan's threads can deadlock.
    context = multiprocessing.get_context("spawn")
    theirs, ours = context.Pipe(duplex=False)
    with theirs, ours, _Pool(count, context, initializer=_start, initargs=(theirs,)) as pool:
        try:
            yield pool
        except BaseException:
            ours.close()
            raise
