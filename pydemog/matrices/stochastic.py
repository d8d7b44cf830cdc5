"""Growth in an environment that varies at random from step to step.

The methods of ProjectionMatrix with the same names define the quantities and their arguments.
"""

from typing import Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices.arguments import Seed, chances, generator, whole
from pydemog.matrices.arrays import CELL
from pydemog.matrices.core import environments, spectrum
from pydemog.matrices.core.stack import Array
from pydemog.matrices.store import Matrices
from pydemog.matrices.undefined import explain, warn_undefined, why_not_simple

_MAX_STEPS = 1_000_000


def stochastic_growth_rate(
    matrices: Matrices, over: str, *, method: str, weights: Any, steps: int, seed: Seed
) -> xr.DataArray:
    if method not in ("simulation", "tuljapurkar"):
        raise InputError(f'There is no method "{method}". Use "simulation" or "tuljapurkar".')
    if method == "tuljapurkar":
        return _small_noise(matrices, over, weights)
    layout, growth = matrices.without(over), _simulate(matrices, over, weights, steps, seed, elasticities=False)
    warn_undefined(layout, growth.log_rate, "The stochastic growth rate", "the entries are too extreme")
    result = layout.label(np.exp(growth.log_rate), "stochastic_lambda")
    return result.assign_attrs(simulation_error=float(np.nan_to_num(growth.error).max()))


def stochastic_elasticity(
    matrices: Matrices, over: str, *, to: str, weights: Any, steps: int, seed: Seed
) -> xr.DataArray:
    if to not in ("rate", "mean", "spread"):
        raise InputError(f'There is no elasticity to "{to}". Use "rate", "mean" or "spread".')
    layout, growth = matrices.without(over), _simulate(matrices, over, weights, steps, seed, elasticities=True)
    total, mean = growth.elasticity, growth.elasticity_to_mean
    causes = {
        "the population is sure to die out, so λs is 0": growth.log_rate == -np.inf,
        "separate parts of the life cycle grow at the same rate": np.isnan(total),
    }
    explain(layout, "Stochastic elasticity", causes)
    return layout.label({"rate": total, "mean": mean, "spread": total - mean}[to], "stochastic_elasticity", CELL)


def _environments(matrices: Matrices, over: str, weights: Any) -> tuple[Array, Array]:
    return matrices.along(over), chances(weights, matrices.template[over].values)


def _simulate(
    matrices: Matrices, over: str, weights: Any, steps: int, seed: Seed, *, elasticities: bool
) -> environments.Growth:
    steps = whole(steps, "steps", least=100, most=_MAX_STEPS)
    members, frequencies = _environments(matrices, over, weights)
    return environments.simulate(members, frequencies, steps, generator(seed), elasticities=elasticities)


def _small_noise(matrices: Matrices, over: str, weights: Any) -> xr.DataArray:
    members, frequencies = _environments(matrices, over, weights)
    mean = Matrices(matrices.without(over).label(environments.average(members, frequencies), "A", CELL))
    solution = mean.perron
    first_order = np.einsum("mi,meij,mj->me", solution.left, members, solution.right)
    variance = (first_order / np.where(solution.root > 0, solution.root, np.nan)[:, None] - 1) ** 2 @ frequencies
    rate = np.where(solution.root == 0, 0.0, solution.root * np.exp(-variance / 2))
    cyclic = spectrum.cycle_length(mean.stack) > 1
    causes = {
        why_not_simple(mean, rate): np.isnan(rate),
        "it doesn't hold for a pure cycle, so use the simulation": cyclic,
    }
    explain(mean, "Tuljapurkar's approximation", causes)
    return mean.label(np.where(cyclic, np.nan, rate), "stochastic_lambda")
