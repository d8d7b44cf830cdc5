"""The vital rates as functions of size, and a year in the life of individual ramets."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import betaln, expit, gammaln, xlogy

FATES = ("alive", "dead", "flowered")
OVERDISPERSED = "negative-binomial"
HEADS = ("shifted", "truncated", OVERDISPERSED)

# Parameters under their names in the posterior, as arrays that broadcast against the sizes.
Rates = Mapping[str, Any]
_BLOCK = 100_000  # numbers in the arrays that are worked on at a time


def blocks(rates: Rates, width: int) -> Iterator[dict[str, np.ndarray]]:
    """The draws, so many at a time that an array of this width for each stays small."""
    count, step = len(next(iter(rates.values()))), max(1, _BLOCK // max(width, 1))
    return ({name: values[start : start + step] for name, values in rates.items()} for start in range(0, count, step))


def log_poisson(count: Any, mean: Any) -> np.ndarray:
    """The Poisson log probability."""
    return xlogy(count, mean) - mean - gammaln(count + 1)


def most_attempts(mean: float, tail: float) -> int:
    """The count that a Poisson variable exceeds with a chance below `tail`."""
    counts = np.arange(int(mean + 10 * mean**0.5) + 30)
    beyond = np.exp(log_poisson(counts, mean))[::-1].cumsum()[::-1]
    return int((beyond >= tail).sum()) - 1


def log_hazards(rates: Rates, size: Any) -> np.ndarray:
    """The log chances of `FATES`, along a new first axis, at centred log sizes."""
    death = rates["death_intercept"] + rates["death_slope"] * size
    flowering = rates["flowering_intercept"] + rates["flowering_slope"] * size
    top = np.maximum(np.maximum(death, flowering), 0)
    odds = np.stack([-top, death - top, flowering - top])
    return odds - np.log(np.exp(odds).sum(axis=0))


def next_size(rates: Rates, size: Any, attempts: Any) -> np.ndarray:
    """A survivor's expected log size a year later."""
    return rates["growth_intercept"] + rates["growth_slope"] * size + rates.get("growth_cost", 0) * attempts


def head_rate(rates: Rates, size: Any, attempts: Any) -> np.ndarray:
    """The rate behind a flowering ramet's heads: the mean of their Poisson or negative binomial count."""
    log_rate = rates["heads_intercept"] + rates["heads_slope"] * size + rates.get("heads_cost", 0) * attempts
    return np.exp(np.clip(log_rate, -200, 200))


def log_heads(heads: Any, rates: Rates, size: Any, attempts: Any, form: str) -> np.ndarray:
    """The log chance of these numbers of heads."""
    rate = head_rate(rates, size, attempts)
    if form == "truncated":
        return log_poisson(heads, rate) - np.log(-np.expm1(-rate))
    if form == "shifted":
        return log_poisson(heads - 1, rate)
    extra, shape = heads - 1, rates["heads_dispersion"] ** -2.0
    log_ways = -betaln(heads, shape) - np.log(extra + shape)
    return log_ways + extra * np.log(rate / shape) - (extra + shape) * np.log1p(rate / shape)


def head_moments(rates: Rates, size: Any, attempts: Any, form: str) -> tuple[np.ndarray, np.ndarray]:
    """The mean and variance of the number of heads."""
    rate = head_rate(rates, size, attempts)
    if form != "truncated":
        return 1 + rate, rate + (rates.get("heads_dispersion", 0) * rate) ** 2
    mean = rate / -np.expm1(-rate)
    return mean, np.maximum(mean * (1 - mean * np.exp(-rate)), rate / 2)


def mean_heads(rates: Rates, size: Any, theta: float, form: str) -> np.ndarray:
    """A flowering ramet's expected heads, over its attempts."""
    rate = head_rate(rates, size, 0)
    mean = rate * np.exp(np.minimum(theta * np.expm1(rates.get("heads_cost", 0)), 200))
    if form != "truncated":
        return 1 + mean
    # What truncation adds to the rate is at most 1, so few terms are needed.
    for attempts in range(most_attempts(theta, 1e-8) + 1):
        rate = head_rate(rates, size, attempts)
        mean = mean + np.exp(log_poisson(attempts, theta)) * rate * np.exp(-rate) / -np.expm1(-rate)
    return mean


def draw_counts(mean: Any, rng: np.random.Generator) -> np.ndarray:
    """Poisson draws, with the mean held within what 64-bit integers can count."""
    return rng.poisson(np.minimum(mean, 1e15))


def draw_heads(rates: Rates, size: Any, attempts: Any, form: str, rng: np.random.Generator) -> np.ndarray:
    """Numbers of heads."""
    rate = head_rate(rates, size, attempts)
    if form == OVERDISPERSED:
        variance = np.maximum(rates["heads_dispersion"] ** 2, 1e-12)  # of each ramet's multiple of the rate
        rate = rate * rng.gamma(1 / variance, variance, rate.shape)
    elif form == "truncated":
        # Given that a Poisson process has an event, this is what is left of its rate after the first.
        rate = np.maximum(rate + np.log1p(rng.random(rate.shape) * np.expm1(-rate)), 0)
    return 1 + draw_counts(rate, rng)


def establishment(crowding: Any, ramets: Any) -> np.ndarray:
    """The chance π that an attempt succeeds, among this many ramets."""
    with np.errstate(divide="ignore"):
        return expit(-crowding - np.log(ramets))


@dataclass(frozen=True)
class Year:
    """What became of each ramet, and each population's recruits."""

    fate: np.ndarray  # position in FATES
    attempts: np.ndarray
    successes: np.ndarray
    heads: np.ndarray  # 0 unless it flowered
    log_size: np.ndarray  # a year later, were it alive
    new_ramets: np.ndarray
    seedlings: np.ndarray


def live_a_year(
    rates: Rates, population: np.ndarray, log_size: np.ndarray, theta: float, form: str, rng: np.random.Generator
) -> Year:
    """Simulate the ramets of many populations. Each rate, and the `centre` of log size, has a value for each."""
    count = len(rates["centre"])
    own = {name: values[population] for name, values in rates.items()}
    size = log_size - own["centre"]
    fate = (rng.random(len(size)) > np.exp(log_hazards(own, size))[:2].cumsum(axis=0)).sum(axis=0)
    attempts = rng.poisson(theta, len(size))
    successes, heads = np.zeros((2, len(size)), dtype=int)
    if "crowding" in rates:
        chance = establishment(rates["crowding"], np.bincount(population, minlength=count))
        successes = rng.binomial(attempts, chance[population])
    if "heads_intercept" in rates:
        heads = draw_heads(own, size, attempts, form, rng) * (fate == 2)
    grown = rng.normal(next_size(own, size, attempts), np.sqrt(own["growth_variance"]))
    seedlings = draw_counts(rates.get("seedlings_per_head", 0) * np.bincount(population, heads, count), rng)
    return Year(
        fate, attempts, successes, heads, grown, np.bincount(population, successes, count).astype(int), seedlings
    )


def next_generation(
    rates: Rates, population: np.ndarray, year: Year, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The population and log size of the survivors, and then of the recruits."""
    born = np.repeat(np.arange(len(year.seedlings)), year.new_ramets + year.seedlings)
    sizes = rng.normal(rates["recruit_mean"][born], np.sqrt(rates["recruit_variance"][born]))
    alive = year.fate == 0
    return np.concatenate([population[alive], born]), np.concatenate([year.log_size[alive], sizes])
