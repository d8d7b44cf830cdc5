"""Growth in an environment that varies at random from step to step.

The methods of ProjectionMatrix with the same names define the quantities and their arguments.
"""

from typing import Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices.arguments import Seed, climate, generator, whole
from pydemog.matrices.arrays import CELL
from pydemog.matrices.core import environments, spectrum
from pydemog.matrices.core.graph import Graph
from pydemog.matrices.core.stack import Array, Stack
from pydemog.matrices.store import Matrices
from pydemog.matrices.undefined import explain, warn_undefined, why_not_simple

_MOST_LAGS = 10_000
_MAX_STEPS = 1_000_000


def stochastic_growth_rate(
    matrices: Matrices, over: str, *, method: str, weights: Any, markov: Any, steps: int, seed: Seed
) -> xr.DataArray:
    if method not in ("simulation", "tuljapurkar"):
        raise InputError(f'There is no method "{method}". Use "simulation" or "tuljapurkar".')
    if method == "tuljapurkar":
        return _small_noise(matrices, over, weights, markov)
    layout, growth = matrices.without(over), _simulate(matrices, over, weights, markov, steps, seed, elasticities=False)
    warn_undefined(layout, growth.log_rate, "The stochastic growth rate", "the entries are too extreme")
    result = layout.label(np.exp(growth.log_rate), "stochastic_lambda")
    return result.assign_attrs(simulation_error=float(np.nan_to_num(growth.error).max()))


def stochastic_elasticity(
    matrices: Matrices, over: str, *, to: str, weights: Any, markov: Any, steps: int, seed: Seed
) -> xr.DataArray:
    if to not in ("rate", "mean", "spread"):
        raise InputError(f'There is no elasticity to "{to}". Use "rate", "mean" or "spread".')
    layout, growth = matrices.without(over), _simulate(matrices, over, weights, markov, steps, seed, elasticities=True)
    total, mean = growth.elasticity, growth.elasticity_to_mean
    causes = {
        "the population is sure to die out, so λs is 0": growth.log_rate == -np.inf,
        "separate parts of the life cycle grow at the same rate": np.isnan(total),
    }
    explain(layout, "Stochastic elasticity", causes)
    return layout.label({"rate": total, "mean": mean, "spread": total - mean}[to], "stochastic_elasticity", CELL)


def _simulate(
    matrices: Matrices, over: str, weights: Any, markov: Any, steps: int, seed: Seed, *, elasticities: bool
) -> environments.Growth:
    steps = whole(steps, "steps", least=100, most=_MAX_STEPS)
    members, order = matrices.along(over), climate(weights, markov, matrices.template[over].values)
    in_rounds = order.transitions is not None and Graph(order.transitions > 0).periods.max() > 1
    if in_rounds and (spectrum.cycle_length(Stack(environments.average(members, order.chances))) > 1).any():
        raise InputError(
            "The environments and the life cycle are both pure cycles, so growth depends on how they line up. "
            "Multiply the matrices of one round, and analyse the product."
        )
    return environments.simulate(members, order, steps, generator(seed), elasticities=elasticities)


def _small_noise(matrices: Matrices, over: str, weights: Any, markov: Any) -> xr.DataArray:
    members, order = matrices.along(over), climate(weights, markov, matrices.template[over].values)
    frequencies = order.chances
    mean = Matrices(matrices.without(over).label(environments.average(members, frequencies), "A", CELL))
    solution = mean.perron
    first_order = np.einsum("mi,meij,mj->me", solution.left, members, solution.right)
    variance = (first_order / np.where(solution.root > 0, solution.root, np.nan)[:, None] - 1) ** 2 @ frequencies
    rate = np.where(solution.root == 0, 0.0, solution.root * np.exp(-variance / 2))
    if order.transitions is not None:
        rate *= np.exp(_autocorrelation_term(members, mean, order))
    cyclic = spectrum.cycle_length(mean.stack) > 1
    causes = {
        why_not_simple(mean, variance): np.isnan(variance) & np.isnan(rate),
        "it doesn't hold for a pure cycle, so use the simulation": cyclic,
        "departures from the stable structure fade too slowly, so use the simulation": np.isnan(rate),
    }
    explain(mean, "Tuljapurkar's approximation", causes)
    return mean.label(np.where(cyclic, np.nan, rate), "stochastic_lambda")


def _autocorrelation_term(members: Array, mean: Matrices, order: environments.Climate) -> Array:
    """What log λs gains, to second order, as each environment acts on the structure that earlier ones disturbed."""
    root, right, left = mean.perron.root, mean.perron.right, mean.perron.left
    scale = np.where(root > 0, root, np.inf)[:, None, None]
    shocks = (members - mean.stack[:][:, None]) / scale[:, None]
    stable = right[:, :, None] * left[:, None, :]
    fading, response = mean.stack[:] / scale - stable, np.einsum("mi,meij->mej", left, shocks)
    # The departure from the stable structure, weighted by the chance of each environment, as (matrix, that, stage).
    departure = np.einsum("mij,mejk,mk,e->mei", np.eye(mean.size) - stable, shocks, right, order.chances)
    total = np.zeros(len(root))
    for _ in range(_MOST_LAGS):
        departure = order.transitions @ departure
        total += np.einsum("mej,mej->m", response, departure)
        departure = np.einsum("mij,mej->mei", fading, departure)
        if not (unsettled := np.abs(departure).max(axis=(1, 2)) > 1e-13).any():
            break
    return np.where(root == 0, 0, np.where(unsettled, np.nan, total))
