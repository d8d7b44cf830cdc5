"""The intervals of Gross et al. (2002), and their summary of how a refit differs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.fits.fit import flat
from pydemog.fits.summary import element_names
from pydemog.models.stage_frequency.analyses.posterior import matrix_of
from pydemog.models.stage_frequency.assumptions.model import Model

# The rows of a refit's comparison, and the variable behind each.
COMPARED = {"rates": "rate", "lambda": "lambda", "stable_stage": "stable_stage"}


def shortest_of_three(draws: np.ndarray, largest: np.ndarray | float, probability: float = 0.95) -> np.ndarray:
    """For each column: the central interval, or one from 0, or one up to `largest`, whichever is shortest."""
    tail = 1 - probability
    low, lower, upper, high = np.quantile(draws, [tail / 2, tail, probability, 1 - tail / 2], axis=0)
    ends = np.array([[low, high], [np.zeros_like(low), upper], [lower, np.broadcast_to(largest, low.shape)]])
    ends[1, 0, draws.min(axis=0) < 0] = -np.inf  # 0 is no bound of a coefficient
    return ends[(ends[:, 1] - ends[:, 0]).argmin(axis=0), :, np.arange(len(low))]


def _largest(model: Model, name: str) -> np.ndarray | float:
    """The largest value that each element of a variable can have."""
    cycle, priors = model.cycle, model.priors
    rates = np.where(model.rate_prior.birth, priors.max_fecundity or np.inf, 1.0)
    if name == "rate":
        return rates
    if name == "A":
        return np.add(*cycle._matrices(rates)).ravel()
    if name in ("stable_stage", "elasticity", "equilibrium_elasticity", "stage_survival", "through_stage_survival"):
        return 1.0
    return (priors.max_initial or np.inf) if name == "initial" else np.inf


def shortest_table(model: Model, variables: Mapping[Any, xr.DataArray], probability: float = 0.95) -> pd.DataFrame:
    """The mean and the shortest of three intervals of each element, indexed by `variable`."""
    parts = []
    for name, array in variables.items():
        draws = flat(array).reshape(array.shape[0] * array.shape[1], -1)
        with np.errstate(invalid="ignore"):  # A duration or an equilibrium can be infinite.
            values = np.column_stack([draws.mean(axis=0), shortest_of_three(draws, _largest(model, name), probability)])
        parts.append(pd.DataFrame(values, element_names(name, array), ["mean", "lower", "upper"]))
    return pd.concat(parts).rename_axis("variable")


def changes(model: Model, posterior: xr.Dataset, other_model: Model, other: xr.Dataset) -> pd.DataFrame:
    """How far a refit moves the means, and the widths of the intervals, as shares of the first fit's."""
    rows = {}
    for quantity, name in COMPARED.items():
        old, new = shortest_table(model, {name: posterior[name]}), shortest_table(other_model, {name: other[name]})
        moved = (new["mean"] / old["mean"] - 1).abs()
        widened = (new["upper"] - new["lower"]) / (old["upper"] - old["lower"]) - 1
        rows[quantity] = (moved.mean(), moved.max(), widened.mean())
    columns = ["mean_change", "largest_mean_change", "width_change"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("quantity")


def narrowing_table(model: Model, prior_rates: np.ndarray, posterior: xr.Dataset) -> pd.DataFrame:
    """The 95% intervals of each rate and of λ, before and after the data, and the share of the width that is gone."""
    prior = np.column_stack([prior_rates, matrix_of(model.cycle, prior_rates).growth_rate()])
    fitted = np.column_stack([flat(posterior["rate"]), flat(posterior["lambda"])])
    names, in_logs = [*model.cycle.rates, "lambda"], np.append(model.rate_prior.birth, True)
    before, after = (np.quantile(draws, [0.025, 0.975], axis=0) for draws in (prior, fitted))
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = [np.where(in_logs, np.log(ends[1] / ends[0]), ends[1] - ends[0]) for ends in (before, after)]
        narrowed = np.where(widths[0] > 1e-9, 1 - widths[1] / widths[0], np.nan)
    columns = {"prior_lower": before[0], "prior_upper": before[1], "lower": after[0], "upper": after[1]}
    return pd.DataFrame(columns | {"narrowed": narrowed}, index=pd.Index(names, name="rate"))
