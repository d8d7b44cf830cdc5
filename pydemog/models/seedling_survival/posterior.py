"""From Stan's draws to labelled groups, with predictive draws made outside the sampler."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.engines import Draws
from pydemog.fits.fit import labelled
from pydemog.models.seedling_survival.data import found
from pydemog.models.seedling_survival.model import Model, expit, logit

_MOST_PREDICTED = 20_000_000  # values of one predictive variable; beyond this, only the first draws are used
_BLOCK = 1_000_000  # values drawn at a time, to bound memory


def posterior_group(model: Model, draws: Draws) -> xr.Dataset:
    """The rates of an average year and quadrat, and each effect under the user's labels."""
    detection, seen = np.exp(draws["log_detection"]), np.exp(draws["log_seen_rate"])
    if model.detection is not None:
        detection = np.full_like(detection, model.detection)
    base = {
        "survival_old": expit(draws["logit_survival_old"]),
        "survival_new": np.exp(draws["log_survival_new"]),
        "detection": detection,
        "arrival_rate": seen / detection,
        "seen_rate": seen,
    }
    base["recruitment_rate"] = base["arrival_rate"] * base["survival_new"]
    variables: dict[str, Any] = {name: ((), values) for name, values in base.items()}
    coords, start, spreads = {}, 0, 0
    for effects in model.effects:
        if effects.design is not None and (width := len(effects.centre)):
            dim = f"{effects.rate}_term"
            slopes = draws["coefficient"][..., start : start + width] / effects.scale
            variables[f"{effects.rate}_coefficient"], coords[dim] = ([dim], slopes), effects.design.names
            start += width
    by_level = {}
    for factor, effect in zip(model.factors, model.split(draws["effect"]) if model.factors else (), strict=True):
        names, rate = factor.to_dict(), base[factor.rate][..., None]
        if factor.hierarchical:
            variables[names["spread"]] = (), draws["spread"][..., spreads]
            spreads += 1
        values = rate * np.exp(effect) if factor.rate == "arrival_rate" else expit(logit(rate) + effect)
        by_level[names["variable"]], coords[names["dim"]] = ([names["dim"]], values), factor.levels
    return labelled(variables | by_level, coords)


def pointwise(model: Model, draws: Draws) -> np.ndarray:
    """The log likelihood of each census: its new seedlings, and its quadrat's old seedlings a year later."""
    terms = draws["log_lik"]
    large = terms[..., 0].size * len(model.rows) > _MOST_PREDICTED
    return terms.astype(np.float32 if large else float).take(model.records[1], axis=-1)


def data_groups(model: Model, draws: Draws, frame: pd.DataFrame, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """The log likelihood, the observed counts and their replicates. `frame` has each census's quadrat and year."""
    rows = model.rows
    counted, revisited = rows["next_old"].to_numpy() >= 0, rows["late_new"].to_numpy() >= 0
    census = (frame["quadrat"] + " " + frame["year"].astype(str)).to_numpy(object)
    ending = (frame["quadrat"] + " " + (frame["year"] + 1).astype(str)).to_numpy(object)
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
