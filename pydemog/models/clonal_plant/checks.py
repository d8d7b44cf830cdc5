"""Everything that is checked after sampling: the model against the data, and the accuracy of Stan's sums."""

from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pydemog._words import figure
from pydemog.engines import Draws
from pydemog.matrices import kernels
from pydemog.models.clonal_plant.checking import assumptions, misfit
from pydemog.models.clonal_plant.likelihood import latent
from pydemog.models.clonal_plant.likelihood.model import Model
from pydemog.models.clonal_plant.planning.accuracy import needed_terms
from pydemog.models.clonal_plant.posterior.variables import rates_of
from pydemog.trust.checks import Check, Predictive

MOST_ERROR = 1e-3  # in the whole log likelihood, which changes the posterior's density by a thousandth
_SPREAD_DRAWS = 8


def model_checks(
    model: Model, groups: dict[str, xr.Dataset], flowering_kills: Check, rng: np.random.Generator
) -> tuple[list[Check | Predictive], dict[str, str]]:
    """Every check of the model, and the observed and expected change in numbers in words."""
    change, change_in_words = misfit.change_in_numbers(model, groups, rng)
    others: list[Check | Predictive] = [*assumptions.data_checks(model.study), *change]
    others += misfit.predictive_checks(model, groups, rng)
    if not flowering_kills.ok:
        # Ramets that survive flowering pass for recruits, so a failed check on recruits then has that cause.
        affected = (misfit.CHANGE_IN_NUMBERS, misfit.RECRUIT_SIZES, assumptions.RECRUITS)
        cause: dict[str, Any] = {name: getattr(flowering_kills, name) for name in ("failure", "advice", "undermines")}
        others = [replace(check, **cause) if check.name in affected else check for check in others]
    return [flowering_kills, *others], change_in_words


def grid_warnings(change: float) -> list[str]:
    """A warning if λ would change by this share on a finer grid of sizes than is allowed."""
    if change <= kernels.SETTLED:
        return []
    return [
        f"Even {kernels.MAX_BINS} sizes are too few for the projection model: more would change λ by {change:.1%}. "
        "Check for sizes far from the rest, which stretch the grid."
    ]


def sum_errors(model: Model, draws: Draws, most: int) -> dict[str, float]:
    """The worst errors in Stan's log likelihood, over spread-out draws and the extremes of the shared parameters."""
    flat = {name: v.reshape(v.shape[0] * v.shape[1], -1) for name, v in draws.variables.items() if v.size}
    rows = list(np.linspace(0, len(flat["log_lik"]) - 1, _SPREAD_DRAWS).astype(int))
    for name in ("growth_cost", "growth_slope", "heads_cost", "heads_dispersion", "crowding"):
        rows += [flat[name][:, 0].argmin(), flat[name][:, 0].argmax()] if name in flat else []
    chosen = {name: values[np.unique(rows)] for name, values in flat.items()}
    rates = rates_of(model, chosen)
    needed = needed_terms(model, rates, 1e-10)
    truncated = latent.log_likelihood(model, rates, most)
    whole = latent.log_likelihood(model, rates, needed) if needed > most else truncated
    return {
        "truncation": float(np.abs(whole - truncated).sum(axis=1).max()),
        "quadrature": float(np.abs(chosen["log_lik"] - truncated).sum(axis=1).max()),
        "needed": needed,
    }


def sum_problems(errors: dict[str, float], most: int, nodes: int) -> list[str]:
    """Where those errors matter, the draws are not from the model's posterior."""
    messages = []
    if not errors["truncation"] < MOST_ERROR:
        messages.append(
            f"The truncation is too coarse: stopping at {most} attempts a ramet changes the log likelihood by up to "
            f"{figure(errors['truncation'], 2)} at the posterior. Refit with --max-attempts {errors['needed']}."
        )
    if not errors["quadrature"] < MOST_ERROR:
        messages.append(
            f"The quadrature is too coarse: it changes the log likelihood by up to {figure(errors['quadrature'], 2)} "
            f"at the posterior. Refit with --nodes {max(2 * nodes, 16)}."
        )
    return messages
