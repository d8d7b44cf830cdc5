"""A rough forecast of a fit's time and memory, from the cost of one gradient and the size of one draw."""

import time
from collections.abc import Callable

import numpy as np

from pydemog._cost import announce
from pydemog.engines import Job, LogDensity
from pydemog.inference.run import StanRun

_COPIES = 3  # of the draws, between Stan's output and the saved fit


class Forecast:
    """Warns once, as soon as a fit's runs are known to be long or large. It never changes what is run."""

    def __init__(self, runs: int, obeying: Callable[[Job], Job]) -> None:
        """`obeying` gives a job the user's settings."""
        self._runs, self._obeying = runs, obeying
        self._costs: dict[str, tuple[float, float]] = {}  # the seconds and bytes of each run so far
        self._said = False

    def update(self, run: StanRun, job: Job, density: LogDensity, steps: float | None = None) -> None:
        """Take in a run. `steps` is a pilot's gradients for each draw; before a pilot, it is guessed."""
        if self._said:
            return
        job = self._obeying(job)
        point = density.unconstrain(run.starts[0]) if run.starts else np.zeros(density.size)
        if not np.isfinite(density(point)[0]):
            return
        # Even a well-scaled posterior needs more steps as its dimension grows.
        steps = steps or 8 * density.size**0.25
        seconds = _gradient_seconds(density, point) * steps * job.chains * (job.warmup + job.draws)
        values = sum(np.size(each) for each in density.evaluate(point).values())
        self._costs[run.name] = seconds, 8.0 * _COPIES * values * job.chains * job.draws
        seconds, size = np.mean(list(self._costs.values()), axis=0) * self._runs
        work = f"Sampling {density.size:,} parameters" + (f", in each of {self._runs} runs," if self._runs > 1 else "")
        advice = f"To cut that, give fewer --draws than {job.draws:,} or --chains than {job.chains}, or a smaller model"
        advice += ". --jobs shares out the runs." if self._runs > 1 else "."
        self._said = announce(work, advice, seconds=seconds, size=size)


def _gradient_seconds(density: LogDensity, point: np.ndarray) -> float:
    start, count = time.thread_time(), 0
    while (spent := time.thread_time() - start) < 0.003 or not count:
        density(point)
        count += 1
    return spent / count
