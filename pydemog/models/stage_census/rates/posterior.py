"""Stan's draws under the user's names, and what follows from them: λ by year and site, λs, and variance shares."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from pydemog.effects import Predictors
from pydemog.engines import Draws
from pydemog.fits.fit import labelled
from pydemog.matrices import ProjectionMatrix
from pydemog.models.stage_census.rates.formulas import year_factors
from pydemog.models.stage_census.rates.futures import stochastic_lambda
from pydemog.models.stage_census.rates.matrices import Model

# What the matrices are computed from, besides the effects.
_INGREDIENTS = {
    "survival_intercept": ["rate_set", "stage"],
    "move_log_odds": ["rate_set", "move"],
    "fecundity_intercept": ["rate_set", "parent"],
    "establishment_intercept": ["rate_set", "one"],
    "stated_moves": ["to", "from"],
    "stated_births": ["to", "from"],
    "entry": ["stage"],
    "recruit_share": ["stage"],
}


def ingredients(draws: Draws, predictors: Predictors, empty: np.ndarray) -> xr.Dataset:
    """The draws that a `Model` needs. `empty` marks the stages, in each set of rates, that have no survivors."""
    variables, coords = predictors.label(draws)
    present = {name for name, values in draws.variables.items() if values.size}
    variables |= {name: (dims, draws[name]) for name, dims in _INGREDIENTS.items() if name in present}
    variables["survival_intercept"] = (["rate_set", "stage"], np.where(empty, -np.inf, draws["survival_intercept"]))
    if draws["correlation_root"].shape[-1] > 1:
        variables["correlation_root"] = (["row", "column"], draws["correlation_root"])
    return labelled(variables, coords)


def growth_rates(model: Model, weights: np.ndarray) -> np.ndarray:
    """λ of the mean matrix under each row of `weights`, as (chain, draw, row)."""
    pieces = model.in_pieces(len(model.environments))
    return np.concatenate([ProjectionMatrix(np.add(*piece.means(weights))).growth_rate() for piece in pieces], axis=1)


def posterior(draws: Draws, model: Model, predictors: Predictors, pooling: str, rng: np.random.Generator) -> xr.Dataset:
    """Everything that the summary lists."""
    structure, stages = model.structure, model.structure.stages
    coords: dict[str, Any] = {"to": stages, "from": stages, "move": structure.moves}
    variables: dict[str, Any] = {"lambda": ([], draws["lambda"])}
    varying = [each for each in ("year", "site") if model.environments[each].nunique() > 1]
    if pooling == "none":
        varying = [each for each in varying if each == "year"]
    elif "year" in varying:
        variables["stochastic_lambda"] = ([], stochastic_lambda(model, rng))
    if varying:
        weights = {by: model.weights([by]) for by in varying}
        rates = growth_rates(model, np.vstack([each for each, _ in weights.values()]))
        for by, (each, labels) in weights.items():
            own, rates = np.split(rates, [len(each)], axis=-1)
            variables["yearly_lambda" if by == "year" else "site_lambda"], coords[by] = ([by], own), list(labels[by])

    shown: dict[Any, Any] = {
        str(name): (array.dims[2:], array.to_numpy()) for name, array in model.draws.items() if name not in _INGREDIENTS
    }
    coords |= {dim: index for dim, index in model.draws.indexes.items() if dim not in (*coords, "stage", "parent")}
    for by in varying:
        factors = [factor for factor in predictors.factors if factor.grouping.columns == [by]]
        if factors:
            spreads = [shown.pop(factor.grouping.spread)[1] for factor in factors]
            variables[f"{by}_sd"] = ([f"{by}_rate"], np.stack(spreads, axis=-1))
            coords[f"{by}_rate"] = [structure.rates[factor.rate] for factor in factors]
    if "correlation_root" in shown:
        root, names = shown.pop("correlation_root")[1], coords["year_rate"]
        pairs = list(combinations(range(len(year_factors(predictors))), 2))
        variables["year_correlation"] = (
            ["pair"],
            np.stack([(root[..., i, :] * root[..., j, :]).sum(-1) for i, j in pairs], -1),
        )
        coords["pair"] = [f"{names[i]}:{names[j]}" for i, j in pairs]
    variables["A"] = (["to", "from"], draws["A"])
    variables |= _typical_rates(draws, model, coords)
    return labelled(variables | shown, coords)


def _typical_rates(draws: Draws, model: Model, coords: dict[str, Any]) -> dict[str, Any]:
    """The rates where the effects are 0. Without pooling, there is a set for each year."""
    structure = model.structure
    stages, moving = np.array(structure.stages), sorted(set(structure.move_from))
    coords |= {"stage": list(stages[moving]), "parent": list(stages[structure.parent_stages])}
    weight = np.exp(draws["move_log_odds"])
    by_set: dict[str, Any] = {
        "survival": (["stage"], expit(model.draws["survival_intercept"].to_numpy())[..., moving]),
        "move_share": (["move"], weight / (weight @ structure.leaves @ structure.leaves.T)),
    }
    others: dict[str, Any] = {}
    if structure.parent_stages:
        by_set["fecundity"] = (["parent"], np.exp(draws["fecundity_intercept"]))
        others["offspring_shape"] = ([], np.exp(draws["log_offspring_shape"][..., 0]))
    if name := structure.rates[3]:
        by_set[name] = ([], np.exp(draws["establishment_intercept"][..., 0]))
        others["recruit_shape"] = ([], np.exp(draws["log_recruit_shape"][..., 0]))
    if np.size(draws.variables.get("recording_log_odds", [])):
        others["deaths_recorded"] = ([], expit(draws["recording_log_odds"][..., 0]))
    if weight.shape[2] > 1:
        return {name: (["year", *dims], values) for name, (dims, values) in by_set.items()} | others
    return {name: (dims, values[:, :, 0]) for name, (dims, values) in by_set.items()} | others


def variance_shares(model: Model, shapes: xr.Dataset, counts: pd.DataFrame) -> pd.DataFrame:
    """How the variance of a raw rate, on the scale of its link, divides among its random effects and sampling.

    Sampling is that of the median site and year. `counts` has a row for each environment and stage, as `cells` does.
    """
    structure, rates = model.structure, model.rates()
    followed, parents, supply = (model.by_stage(counts[name].to_numpy()) for name in ("followed", "parents", "supply"))
    direction = np.array(structure.direction)
    move_variance = (rates.moves * direction**2) @ structure.leaves - (
        (rates.moves * direction) @ structure.leaves
    ) ** 2
    information = [
        followed * rates.survival * (1 - rates.survival),
        followed * rates.survival * move_variance,
        None,
        None,
    ]
    if structure.parent_stages:
        information[2] = parents / (1 / rates.counted + 1 / shapes["offspring_shape"].to_numpy()[..., None, None])
    if any(structure.recruit_stages):
        per_unit = shapes["recruit_shape"].to_numpy()[..., None, None] / supply[supply > 0].mean()
        information[3] = supply / (1 / rates.establishment[..., None] + 1 / per_unit)
    in_site_year, rows = model.weights(["site", "year"])[0] > 0, []
    for effects, each in zip(model.effects, information, strict=True):
        if each is None or not effects.groupings:
            continue
        totals = each.sum(axis=-1) @ in_site_year.T
        parts = {grouping.name: model.draws[grouping.spread].to_numpy() ** 2 for grouping in effects.groupings}
        parts["sampling"] = 1 / np.median(totals[..., totals.any(axis=(0, 1))], axis=-1)
        for source, variance in parts.items():
            share = variance / sum(parts.values())
            rows.append((effects.rate, source, variance.mean(), share.mean(), *np.quantile(share, [0.025, 0.975])))
    return pd.DataFrame(rows, columns=["rate", "source", "variance", "share", "lower", "upper"])
