"""What a process costs, with everything that it starts."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from threading import Event, Thread

import psutil

_POLL = 0.05  # seconds


@dataclass
class Cost:
    """Seconds, and the most megabytes that the processes held at one time."""

    cpu: float = 0.0
    wall: float = 0.0
    memory: float = 0.0


@contextmanager
def children_cost() -> Iterator[Cost]:
    """Measure the processes that are started, and waited for, inside the block."""
    cost, done = Cost(), Event()

    def watch() -> None:
        while not done.wait(_POLL):
            with suppress(psutil.Error):
                held = sum(child.memory_info().rss for child in psutil.Process().children(recursive=True))
                cost.memory = max(cost.memory, held / 1e6)

    watcher = Thread(target=watch)
    before, start = os.times(), time.perf_counter()
    watcher.start()
    try:
        yield cost
    finally:
        after, cost.wall = os.times(), time.perf_counter() - start
        cost.cpu = sum(after[2:4]) - sum(before[2:4])
        done.set()
        watcher.join()
