"""What a fitted model says of the counts: their likelihood, and replicates of them drawn outside the sampler."""

import numpy as np
import xarray as xr

from pydemog.engines import Draws
from pydemog.fits.fit import labelled
from pydemog.models.seedling_survival.rates.model import Model
from pydemog.models.seedling_survival.reading.censuses import found

_MOST_PREDICTED = 20_000_000  # values of one predictive variable; beyond this, only the first draws are used
_BLOCK = 1_000_000  # values drawn at a time, to bound memory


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
    old, new, share = rows["n_old"].to_numpy(), found(rows), model.unseen_share()
    parts: dict[str, list[np.ndarray]] = {"new": [], "old": [], "late_new": []}
    for block in np.array_split(np.arange(len(rows)), min(len(rows), -(-chains * kept * len(rows) // _BLOCK))):
        shape = (chains, kept, len(block))
        arrivals, p, q = (np.broadcast_to(rate, shape) for rate in model.rates(values, block).values())
        missed = arrivals * (1 - detection)
        counted, revisited = (rows[name].to_numpy()[block] >= 0 for name in ("next_old", "late_new"))
        survivors = _poisson(rng, (missed * q)[..., counted] * share[block][counted])
        for trials, chance in ((old[block], p), (new[block], q)):
            some = counted & (trials > 0)
            survivors[..., some[counted]] += rng.binomial(trials[some], chance[..., some])
        parts["old"].append(survivors)
        parts["new"].append(_poisson(rng, arrivals * detection))
        parts["late_new"].append(_poisson(rng, missed[..., revisited] * model.revisit_detection))
    return {name: np.concatenate(blocks, axis=-1) for name, blocks in parts.items()}


def _spread_draws(draws: Draws, count: int) -> dict[str, np.ndarray]:
    """Stan's output at this many draws, evenly spread through the chains, along a single first axis."""
    chains, kept = draws["log_seen_rate"].shape
    chosen = np.unravel_index(np.linspace(0, chains * kept - 1, count).astype(int), (chains, kept))
    return {name: array[chosen] for name, array in draws.variables.items() if name != "log_lik"}


def mean_survival(model: Model, draws: Draws, age: str, seedlings: np.ndarray) -> np.ndarray:
    """Draws of the mean survival of these seedlings, which are given as a number for each census."""
    examples, pattern = model.patterns
    values = _spread_draws(draws, min(draws["log_seen_rate"].size, max(400, _BLOCK // len(examples))))
    rates = model.rates(values, examples)[f"survival_{age}"]
    weights = np.bincount(pattern, seedlings) / seedlings.sum()
    return (rates * weights).sum(axis=1)


def unseen_survivors(model: Model, draws: Draws, at: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Replicates of the new seedlings that some censuses missed and that lived to the next: (replicate, census)."""
    values = _spread_draws(draws, count)
    rates = model.rates(values, at)
    missed = rates["arrival_rate"] * (1 - np.exp(values["log_detection"]))[:, None] * model.unseen_share()[at]
    return _poisson(rng, missed * rates["survival_new"])


def _poisson(rng: np.random.Generator, mean: np.ndarray) -> np.ndarray:
    return rng.poisson(np.minimum(mean, 1e9)).astype(np.int32)
