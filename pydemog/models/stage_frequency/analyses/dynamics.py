"""Projection and observation in NumPy, over a leading axis of draws: for predictions and simulation."""

from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from pydemog.models.stage_frequency.reading.surveys import Surveys

Values = Mapping[str, np.ndarray]
# Each draw's matrix, or else a function from the population and the step's number to the next population.
Rates = np.ndarray | Callable[[np.ndarray, int], np.ndarray]
_LARGE = 1e12  # a Poisson mean above which the count is its mean, to six figures


def advance(A: np.ndarray, n: np.ndarray) -> np.ndarray:
    """A n, for each draw."""
    return np.einsum("dij,dj->di", A, n)


def shocks(values: Values, stages: int, rng: np.random.Generator) -> np.ndarray:
    """One step's process noise: a factor with mean 1 for each draw and stage."""
    shared, own = values["shared_noise"][:, None], values["stage_noise"][:, None]
    log = shared * rng.standard_normal(shared.shape) + own * rng.standard_normal((len(own), stages))
    return np.exp(log - (shared**2 + own**2) / 2)


def project(
    rates: Rates,
    start: np.ndarray,
    steps: np.ndarray,
    values: Values | None = None,
    rng: np.random.Generator | None = None,
) -> np.ndarray:
    """Abundance at increasing steps after `start`, as (draw, step, stage), with process noise if `values` has it."""
    path, n = [], start
    noise = values if values and "stage_noise" in values else None
    with np.errstate(over="ignore", invalid="ignore"):
        for end, gap in zip(steps, np.diff(steps, prepend=0), strict=True):
            if isinstance(rates, np.ndarray) and gap > 8 * n.shape[1] and not (noise and rng):
                n = advance(np.linalg.matrix_power(rates, gap), n)
            else:
                for step in range(end - gap, end):
                    n = advance(rates, n) if isinstance(rates, np.ndarray) else rates(n, step)
                    if noise and rng:
                        n = n * shocks(noise, n.shape[1], rng)
            path.append(n)
    return np.stack(path, axis=1)


def draw_counts(
    mean: np.ndarray, units: np.ndarray | float, k: np.ndarray | None, rng: np.random.Generator
) -> np.ndarray:
    """Counts over `units` that each have this mean, negative binomial with clumping `k` or else Poisson."""
    expected = mean * units
    if k is not None:
        expected = mean * rng.gamma(k * units, 1 / k, expected.shape)
    ordinary = expected < _LARGE
    return np.where(ordinary, rng.poisson(np.where(ordinary, expected, 0)), np.round(expected))


def draw_samples(expected: np.ndarray, sizes: np.ndarray, values: Values, rng: np.random.Generator) -> np.ndarray:
    """Stage samples of these sizes, from the expected (draw, survey, class and total)."""
    share = expected[..., :-1] / expected[..., -1:]
    if "concentration" in values:
        # A gamma with a small shape underflows, so it is drawn in logs, as gamma(a + 1) times uniform^(1 / a).
        shape = np.maximum(values["concentration"][:, None, None] * share, 1e-300)
        log = np.log(rng.gamma(shape + 1)) - rng.exponential(size=shape.shape) / shape
        share = np.exp(log - log.max(axis=2, keepdims=True))
    share /= share.sum(axis=2, keepdims=True)
    return rng.multinomial(sizes.astype(np.int64), share)


def observe(surveys: Surveys, expected: np.ndarray, values: Values, rng: np.random.Generator) -> Surveys:
    """Replicates of whatever the surveys observed, from the expected (draw, survey, class and total)."""
    amount = np.full(expected.shape, np.nan)
    survey, column = np.nonzero(~np.isnan(surveys.amount))
    mean = expected[:, survey, column]
    if surveys.measured:
        sd = values["density_sd"][:, None]
        amount[:, survey, column] = mean * np.exp(sd * rng.standard_normal(mean.shape) - sd**2 / 2)
    else:
        k = values["clumping"][:, None] if "clumping" in values else None
        amount[:, survey, column] = draw_counts(mean, surveys.units[survey], k, rng)

    staged = np.full(expected[..., :-1].shape, np.nan)
    sampled = ~np.isnan(surveys.staged[:, 0])
    staged[:, sampled] = draw_samples(expected[:, sampled], surveys.staged[sampled].sum(axis=1), values, rng)
    return replace(surveys, amount=amount, staged=staged)


def stochastic_growth(
    A: np.ndarray, start: np.ndarray, value: np.ndarray, values: Values, rng: np.random.Generator
) -> np.ndarray:
    """The long-run growth of the log of abundance, less log λ, for each draw.

    The total reproductive value v · n grows by λ times the mean of the stages' shocks, weighted by their shares p
    of it. The expected log of that mean is minus half its log-variance, to fourth order in the noise, so only p
    is simulated, and the result has almost none of a simulation's error.
    """
    burn_in, steps = 30, 120
    own = {"stage_noise": values["stage_noise"], "shared_noise": np.zeros(len(A))}
    excess, n, loss = np.expm1(own["stage_noise"] ** 2), start, np.zeros(len(A))
    for step in range(burn_in + steps):
        n = advance(A, n)
        n /= np.einsum("di,di->d", value, n)[:, None]
        if step >= burn_in:
            loss += np.log1p(excess * ((value * n) ** 2).sum(axis=1)) / (2 * steps)
        n *= shocks(own, n.shape[1], rng)
    return -loss - values["shared_noise"] ** 2 / 2
