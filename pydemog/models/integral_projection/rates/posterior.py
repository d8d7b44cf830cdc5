"""From the runs of Stan to one set of draws, and the quantities that a user asks for by name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.fits.fit import flat, labelled
from pydemog.inference import CheckedDraws
from pydemog.models.integral_projection.rates.life_cycle import LifeCycle
from pydemog.models.integral_projection.rates.regression import SIZE_RATES, Parameters, Regression

Variables = dict[str, tuple[list[str], np.ndarray]]


def _kept(run: CheckedDraws, length: int) -> np.ndarray:
    return np.arange(length) * run.stats["lp"].shape[1] // length


def joined(runs: Sequence[CheckedDraws], length: int) -> CheckedDraws:
    """The statistics of all runs as those of one, with `length` draws a chain. No divergence is thinned away."""
    stats = {name: values[:, _kept(runs[0], length)] for name, values in runs[0].stats.items()}
    diverged = [np.maximum.reduceat(run.stats["diverging"], _kept(run, length), axis=1) for run in runs]
    stats["diverging"] = np.max(diverged, axis=0)
    for name in ("lp", "energy"):
        stats[name] = np.sum([run.stats[name][:, _kept(run, length)] for run in runs], axis=0)
    return replace(runs[0], variables={}, stats=stats, problems=[], notes=[])


def gather(cycle: LifeCycle, runs: Sequence[CheckedDraws], length: int, rng: np.random.Generator) -> xr.Dataset:
    """Every regression's parameters, with `length` evenly spaced draws of each chain."""
    variables: Variables = {}
    coords: dict[str, Any] = {}
    for (name, regression), run in zip(cycle.regressions.items(), runs, strict=True):
        own = {variable: values[:, _kept(run, length)] for variable, values in run.variables.items()}
        variables[f"{name}_average"] = [], own["intercept"]
        for effects, source in ((regression.effects, "coefficient"), (regression.sd_effects, "sd_coefficient")):
            if effects.design is not None:
                variables[effects.coefficient] = [effects.term], own[source] / effects.scale
                coords[effects.term] = effects.design.names
        for part, source in (("scatter", "scatter"), ("tails", "degrees_of_freedom")):
            if np.size(own.get(source, ())):
                variables[f"{name}_{part}"] = [], own[source][..., 0]
        end = 0
        for k, grouping in enumerate(regression.effects.groupings):
            levels, spread = regression.levels[grouping.variable], own["spread"][..., k]
            start, end = end, end + regression.fitted_levels[grouping.variable]
            # A year or site with no observations of this rate gets a new effect.
            new = spread[..., None] * rng.standard_normal((*spread.shape, len(levels) - (end - start)))
            variables[str(grouping.spread)] = [], spread
            variables[grouping.variable] = [grouping.dim], np.concatenate([own["effect"][..., start:end], new], -1)
            coords[grouping.dim] = levels
    return labelled(variables, coords)


def parameters(cycle: LifeCycle, dataset: xr.Dataset) -> Parameters:
    """The draws of `gather` as plain arrays, with chain and draw merged."""
    draws = {str(name): flat(values) for name, values in dataset.items()}
    none = np.empty((dataset.sizes["chain"] * dataset.sizes["draw"], 0))
    return {each.effects.coefficient: none for each in cycle.regressions.values()} | draws


def _line(regression: Regression, draws: Parameters, environments: pd.DataFrame, size: float) -> tuple[Any, Any]:
    """The linear predictor at a size, and its slope there, in an average year and site."""
    step = 1e-4
    weights = environments["weight"].to_numpy()
    below, above = (weights @ regression.effects.centred(environments.assign(size=size + h)) for h in (-step, step))
    coefficient = draws[regression.effects.coefficient]
    middle = draws[f"{regression.name}_average"] + coefficient @ (below + above) / 2
    return middle, coefficient @ (above - below) / (2 * step)


def named(
    cycle: LifeCycle, draws: Parameters, environments: pd.DataFrame, mean_sizes: Mapping[str, float]
) -> tuple[Variables, dict[str, Any]]:
    """The regressions' main quantities and their coords. A curve is described by its tangent at the mean size."""
    variables: Variables = {}
    coords: dict[str, Any] = {}
    spreads: dict[str, dict[str, np.ndarray]] = {}
    for name, regression in cycle.regressions.items():
        effects, size = regression.effects, mean_sizes[name]
        middle, slope = _line(regression, draws, environments, size)
        if name == "establishment":
            variables[name] = [], np.exp(middle)
        else:
            variables[f"{name}_intercept"] = [], middle - slope * size
        if "size" in effects.covariates:
            variables[f"{name}_slope"] = [], slope
        if effects.design is not None and effects.design.names != ["size"]:
            variables[effects.coefficient] = [effects.term], draws[effects.coefficient]
            coords[effects.term] = effects.design.names
        outcome = regression.outcome(
            draws, middle[:, None], regression.sd_effects.centred(pd.DataFrame({"size": [size]}))
        )
        if name in SIZE_RATES:
            # For counts, the sd over the mean is near the sd of the log.
            sd = outcome.sd if cycle.scale.least is None else outcome.sd / (outcome.mean + 1)
            variables[f"{name}_sd"] = [], sd[:, 0]
        if regression.family in ("negative-binomial", "totals"):
            variables[f"{name}_shape"] = [], draws[f"{name}_scatter"]
        if regression.sd_effects.design is not None:
            term, coefficient = regression.sd_effects.term, regression.sd_effects.coefficient
            variables[coefficient], coords[term] = ([term], draws[coefficient]), regression.sd_effects.design.names
        if regression.family == "student-t":
            variables[f"{name}_degrees_of_freedom"] = [], draws[f"{name}_tails"]
        for grouping in effects.groupings:
            spreads.setdefault(grouping.dim.removeprefix(f"{name}_"), {})[name] = draws[str(grouping.spread)]
    for by, rates in spreads.items():
        variables[f"{by}_sd"], coords[f"{by}_rate"] = ([f"{by}_rate"], np.column_stack(list(rates.values()))), [*rates]
    return variables, coords
