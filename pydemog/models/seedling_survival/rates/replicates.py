"""What a fitted model says of the counts: their likelihood, and replicates of them drawn outside the sampler."""

import numpy as np
import xarray as xr

from pydemog.engines import Draws
from pydemog.fits.fit import labelled
from pydemog.models.seedling_survival.rates.model import Model
from pydemog.models.seedling_survival.reading.censuses import AGES, found, trials

_MOST_PREDICTED = 20_000_000  # values of one predictive variable; beyond this, only the first draws are used
_BLOCK = 1_000_000  # values drawn at a time, to bound memory

Values = dict[str, np.ndarray]  # Stan's output, by name


def pointwise(model: Model, draws: Draws) -> np.ndarray:
    """The log likelihood of each census: its new seedlings, and its quadrat's old seedlings a year later."""
    terms = draws["log_lik"]
    large = terms[..., 0].size * len(model.rows) > _MOST_PREDICTED
    return terms.astype(np.float32 if large else float).take(model.records[1], axis=-1)


def data_groups(model: Model, draws: Draws, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """The log likelihood, the observed counts and their replicates."""
    rows = model.rows
    counted, revisited = rows["next_old"].to_numpy() >= 0, rows["late_new"].to_numpy() >= 0
    census = (rows["quadrat"] + " " + rows["year"].astype(str)).to_numpy(object)
    ending = (rows["quadrat"] + " " + (rows["year"] + 1).astype(str)).to_numpy(object)
    coords = {"census": list(census), "transition": list(ending[counted]), "revisit": list(census[revisited])}
    observed = {
        "new": ("census", rows["n_new"].to_numpy()),
        "old": ("transition", rows["next_old"].to_numpy()[counted]),
    }
    if revisited.any():
        observed["late_new"] = "revisit", rows["late_new"].to_numpy()[revisited]
    replicates = _replicate(model, draws, rng)
    return {
        "log_likelihood": labelled({"counts": (["census"], pointwise(model, draws))}, coords),
        "posterior_predictive": labelled(
            {name: ([dim], replicates[name]) for name, (dim, _) in observed.items()}, coords
        ),
        "observed_data": xr.Dataset(observed, {dim: coords[dim] for dim, _ in observed.values()}),
    }


def _replicate(model: Model, draws: Draws, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """New counts drawn afresh, and old counts drawn from the counts that were observed a year earlier."""
    rows = model.rows
    chains, kept = draws["log_seen_rate"].shape
    kept = min(kept, max(1, _MOST_PREDICTED // (chains * len(rows))))
    values = {name: array[:, :kept] for name, array in draws.variables.items()}
    detection = np.exp(values["log_detection"])[..., None]
    parts: dict[str, list[np.ndarray]] = {"new": [], "old": [], "late_new": []}
    for block in np.array_split(np.arange(len(rows)), min(len(rows), -(-chains * kept * len(rows) // _BLOCK))):
        parts["old"].append(_next_old(model, values, block[rows["next_old"].to_numpy()[block] >= 0], rng))
        arrivals = _rates(model, values, block)[0]
        if model.bursts:
            shape = values["arrival_shape"][..., None]
            arrivals = rng.gamma(shape, arrivals / shape)
        missed = (arrivals * (1 - detection))[..., rows["late_new"].to_numpy()[block] >= 0]
        parts["new"].append(_poisson(rng, arrivals * detection))
        parts["late_new"].append(_poisson(rng, missed * model.revisit_detection))
    return {name: np.concatenate(blocks, axis=-1) for name, blocks in parts.items()}


def spread_draws(draws: Draws, count: int) -> Values:
    """Stan's output at this many draws, evenly spread through the chains, along a single first axis."""
    chains, kept = draws["log_seen_rate"].shape
    chosen = np.unravel_index(np.linspace(0, chains * kept - 1, count).astype(int), (chains, kept))
    return {name: array[chosen] for name, array in draws.variables.items() if name != "log_lik"}


def mean_survival(model: Model, draws: Draws, age: str, seedlings: np.ndarray) -> np.ndarray:
    """Draws of the mean survival of these seedlings, which are given as a number for each census."""
    examples, pattern = model.patterns
    values = spread_draws(draws, min(draws["log_seen_rate"].size, max(400, _BLOCK // len(examples))))
    rates = model.rates(values, examples)[f"survival_{age}"]
    weights = np.bincount(pattern, seedlings) / seedlings.sum()
    return (rates * weights).sum(axis=1)


def _rates(model: Model, values: Values, at: np.ndarray) -> list[np.ndarray]:
    """The arrival rate and the old and new survivals in every draw, with the censuses `at` along a last axis."""
    shape = (*values["log_seen_rate"].shape, len(at))
    return [np.broadcast_to(rate, shape) for rate in model.rates(values, at).values()]


def _unseen(model: Model, values: Values, at: np.ndarray) -> tuple[np.ndarray, np.ndarray | float]:
    """The mean and the negative binomial shape of the survivors that these censuses missed, given what they found."""
    arrivals, _, survival = _rates(model, values, at)
    never_found = -np.expm1(values["log_detection"])[..., None] * model.unseen_share()[at]
    if not model.bursts:
        return arrivals * never_found * survival, np.inf
    # A census that found many was probably in a burst, and so also missed many.
    k = values["arrival_shape"][..., None]
    shape = k + found(model.rows)[at]
    return arrivals * never_found * survival * shape / (k + arrivals * (1 - never_found)), shape


def unseen_survivors(model: Model, values: Values, at: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Replicates of the new seedlings that some censuses missed and that lived to the next."""
    mean, shape = _unseen(model, values, at)
    return _poisson(rng, rng.gamma(shape, mean / shape) if model.bursts else mean)


def _next_old(model: Model, values: Values, at: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Replicates of the old seedlings a year after some censuses."""
    survivors = unseen_survivors(model, values, at, rng)
    for age, survival in zip(AGES, _rates(model, values, at)[1:], strict=True):
        seedlings = trials(model.rows, age)[at]
        survivors[..., seedlings > 0] += rng.binomial(seedlings[seedlings > 0], survival[..., seedlings > 0])
    return survivors


def old_residuals(model: Model, values: Values, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Pearson residuals of the observed old counts and of their replicates, each as (draw, transition).

    A quarter is added to the variances, so that one seedling where none is expected doesn't rule them.
    """
    rows = model.rows
    at = np.flatnonzero(rows["next_old"] >= 0)
    mean, shape = _unseen(model, values, at)
    variance = mean + mean**2 / shape + 0.25
    for age, survival in zip(AGES, _rates(model, values, at)[1:], strict=True):
        mean = mean + trials(rows, age)[at] * survival
        variance += trials(rows, age)[at] * survival * (1 - survival)
    observed, replicated = rows["next_old"].to_numpy()[at], _next_old(model, values, at, rng)
    return (observed - mean) / np.sqrt(variance), (replicated - mean) / np.sqrt(variance)


def _poisson(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return rng.poisson(np.minimum(mean, 1e9)).astype(np.int32)
