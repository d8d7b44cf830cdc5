"""Run independent tasks in turn, on local workers or on the user's executor, and show progress."""

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor
from contextlib import ExitStack, contextmanager
from typing import Any, TypeVar

from pydemog._workers import local_workers
from pydemog.errors import InputError

Item = TypeVar("Item")
Result = TypeVar("Result")


def cores() -> int:
    """How many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def watched() -> bool:
    """Whether a person can see a progress bar: on a terminal or in a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def progress_bar(label: str, total: int, *, show: bool = True) -> Any:
    """A tqdm bar that appears only for work of over a second, and clears itself."""
    from tqdm import tqdm

    layout = "{l_bar}{bar}| {elapsed}, {remaining} left"
    return tqdm(desc=label, total=total, delay=1, leave=False, bar_format=layout, disable=not (show and watched()))


@contextmanager
def waiting(message: str, label: str, *, show: bool = True) -> Iterator[None]:
    """Announce a long wait of unknown length on standard error, and show a running clock during it."""
    from tqdm import tqdm

    if sys.stderr is not None:
        tqdm.write(f"note: {message}", file=sys.stderr)
    done = threading.Event()

    def tick() -> None:
        while not done.wait(1):
            clock.refresh()

    with tqdm(desc=label, bar_format="{desc}: {elapsed}", leave=False, disable=not (show and watched())) as clock:
        ticker = threading.Thread(target=tick, daemon=True)
        ticker.start()
        try:
            yield
        finally:
            done.set()
            ticker.join()


def map_tasks(
    task: Callable[[Item], Result],
    items: Iterable[Item],
    *,
    jobs: int = 1,
    executor: Executor | None = None,
    label: str = "Working",
    progress: bool = True,
) -> list[Result]:
    """`task` of each item, in order. A task takes its seed from its item, so workers never change a result."""
    items = list(items)
    if jobs < 1:
        raise InputError(f"jobs is {jobs}. Use 1 or more.")
    results = []
    with ExitStack() as stack:
        bar = stack.enter_context(progress_bar(label, len(items), show=progress and len(items) > 1))
        if executor is None and min(jobs, len(items)) > 1:
            executor = stack.enter_context(local_workers(min(jobs, len(items))))
        pending: Iterable[Result] = map(task, items)
        if executor is not None:
            futures = [executor.submit(task, item) for item in items]
            stack.callback(lambda: [future.cancel() for future in futures if not future.done()])
            pending = (future.result() for future in futures)
        for result in pending:
            results.append(result)
            bar.update()
    return results
