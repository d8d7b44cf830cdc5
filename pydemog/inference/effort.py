"""The one rule for effort: what to change when a run fails a check, and when to stop trying."""

from dataclasses import replace

import numpy as np

from pydemog.engines import Draws, Job
from pydemog.inference.checks import Health

FIRST_ADAPT_DELTA = 0.9
SHORT_STEPS = 0.996  # the adapt_delta from which divergences are blamed on the coordinates
WANTED_ESS = 1200  # enough that R-hat seldom passes its limit by chance
DEEPEST = 12

# The budget of a run. Work is gradients times the size of the model, so that it doesn't depend on the machine.
MOST_RETRIES = 4
MOST_WORK_RATIO = 5  # all retries together, over the first attempt
WORK_ALWAYS_ALLOWED = 3e9  # about two CPU minutes
_MOST_DRAWS_RATIO = 16  # a retry's draws, over the fewest that the model asks for
_MOST_VALUES = 50_000_000  # in a retry's output


def stan_seed(rng: np.random.Generator) -> int:
    """A seed that both engines take."""
    return int(rng.integers(1, 2**31))


def enough_draws(fewest: int, efficiency: float) -> int:
    """The draws that each of four chains needs at this many effective draws per draw, up to three times `fewest`."""
    return int(np.clip(500 * np.ceil(WANTED_ESS / (4 * efficiency) / 500), fewest, 3 * fewest))


def with_shorter_steps(job: Job) -> Job:
    """The job with a fifth of the rejections: adapt_delta goes from 0.9 to 0.98, 0.996 and so on."""
    return replace(job, adapt_delta=round(1 - (1 - job.adapt_delta) / 5, 8))


def work(job: Job, draws: Draws, parameters: int) -> float:
    """The work of a finished attempt, taking the warm-up to cost what the kept draws do."""
    size = 200 + parameters + sum(np.size(value) for value in job.data.values())
    return float(draws.stats["n_steps"].mean()) * job.chains * (job.warmup + job.draws) * size


def harder(job: Job, draws: Draws, health: Health, fewest: int) -> Job:
    """The job with the changes that its failed checks call for."""
    if health.divergences:
        job = with_shorter_steps(job)
    if health.too_deep:
        job = replace(job, max_depth=DEEPEST)
    if health.mixes_badly:
        values = sum(array.size for array in draws.variables.values())
        growth = min(np.clip(np.ceil(WANTED_ESS / health.least_ess), 2, 4), max(1, _MOST_VALUES // values))
        job = replace(job, draws=max(job.draws, min(int(growth) * job.draws, _MOST_DRAWS_RATIO * fewest)))
    return job


def affordable(spent: list[float], last: Job, retry: Job) -> bool:
    """Whether the budget allows a retry, given the work of each attempt so far."""
    # Steps that are a fifth as often rejected are about half as long.
    expected = spent[-1] * retry.draws / last.draws * (2 if retry.adapt_delta > last.adapt_delta else 1)
    allowed = max(MOST_WORK_RATIO * spent[0], WORK_ALWAYS_ALLOWED)
    return len(spent) <= MOST_RETRIES and sum(spent[1:]) + expected <= allowed
