"""What follows from the kernel: the grid that it needs, λ, and what λ owes to each rate."""

from typing import Any

import numpy as np
import pandas as pd

from pydemog._cost import announce
from pydemog.matrices.kernels import growth_rates, refine, size_grid
from pydemog.models.integral_projection.rates.kernel import Kernel, weights_by, whole
from pydemog.models.integral_projection.rates.life_cycle import LifeCycle
from pydemog.models.integral_projection.rates.regression import Parameters, count, pieces, spaced

_MARGIN = 2  # the grid goes this many sds of growth beyond the sizes that were seen
_NUDGE = 1e-4  # the change in a rate from which its elasticity is found


def choose_grid(
    cycle: LifeCycle, draws: Parameters, environments: pd.DataFrame, limits: Any, settle: bool
) -> tuple[Kernel, float]:
    """A kernel whose grid is fine enough, and the relative change in λ on a finer one. `limits` are the user's."""
    low, high = cycle.seen
    if cycle.scale.least is None:
        sd = min(float(np.median(draws["growth_scatter"])), (high - low) / 4)
        low, high = low - _MARGIN * sd, high + _MARGIN * sd
    else:
        sd, low, high = 0.2, 0.0, np.log(1.5 * np.exp(high) + 2)
    if "recruit_size" in cycle.known and cycle.scale.least is None:
        mean, reach = cycle.known["recruit_size"], 3 * cycle.known["recruit_sd"]
        low, high = min(low, mean - reach), max(high, mean + reach)
    # Sums over a grid are exact to many digits with steps of about one sd, which is coarser than a picture needs.
    low, high = (low, high) if limits is None else limits
    grid, change, few = size_grid(low, high, 1.4 * sd), np.nan, spaced(draws, 8)
    if settle:
        grid, change = refine(grid, lambda each: growth(Kernel(cycle, each, environments), few))
    kernel = Kernel(cycle, grid, environments)
    means = environments["year"].nunique() + environments["site"].nunique()
    seconds = count(draws) * kernel.size**2 * (3e-8 * (len(environments) + 40) + 1e-9 * means * kernel.size)
    announce(f"Building kernels of {kernel.size} states", "To cut that, give fewer --draws.", seconds=seconds)
    return kernel, change


def growth(kernel: Kernel, draws: Parameters, factors: dict[str, float] | None = None) -> np.ndarray:
    """λ of the mean kernel, for each draw."""
    return growth_rates(whole(kernel.mean(draws, factors)))


def outlines(kernel: Kernel, draws: Parameters, life_history: bool) -> tuple[dict[str, Any], dict[str, list]]:
    """λ of the mean kernel and of each year's and site's, with R₀ and generation time; and their coords."""
    table = kernel.environments
    groups = {column: weights_by(table, column) for column in ("year", "site") if table[column].nunique() > 1}
    weights = np.vstack([table["weight"].to_numpy(), *(each for each, _ in groups.values())])
    found: dict[str, list[np.ndarray]] = {"lambda": [], "net_reproductive_rate": [], "generation_time": []}
    for piece in pieces(draws, len(weights) * kernel.size**2, room=4_000_000):
        parts = kernel.means(piece, weights)
        found["lambda"].append(growth_rates(whole(parts)))
        if life_history:
            mean = kernel.as_matrix({name: part[:, 0] for name, part in parts.items()})
            found["net_reproductive_rate"].append(mean.net_reproductive_rate().to_numpy())
            found["generation_time"].append(mean.generation_time("parent_age").to_numpy())
    rates = np.concatenate(found.pop("lambda"))
    variables: dict[str, Any] = {"lambda": ([], rates[:, 0])}
    start = 1
    for column, (_, labels) in groups.items():
        name = "yearly_lambda" if column == "year" else "site_lambda"
        variables[name], start = ([column], rates[:, start : start + len(labels)]), start + len(labels)
    variables |= {name: ([], np.concatenate(values)) for name, values in found.items() if values}
    return variables, {column: labels for column, (_, labels) in groups.items()}


def elasticities(kernel: Kernel, draws: Parameters) -> dict[str, np.ndarray]:
    """The proportional change in λ for a proportional change in each vital rate, at all sizes together."""
    stated = [name for name in ("establishment", "recruit_size") if name in kernel.cycle.known]
    before = np.log(growth(kernel, draws))
    return {
        name: (np.log(growth(kernel, draws, {name: 1 - _NUDGE})) - before) / np.log(1 - _NUDGE)
        for name in [*kernel.cycle.regressions, *stated]
    }


def uncertainty(kernel: Kernel, draws: Parameters) -> dict[str, float]:
    """The sd of λ when each rate alone is uncertain, and the others are at their posterior means."""
    typical = {name: values.mean(axis=0, keepdims=True) for name, values in draws.items()}
    return {
        rate: float(growth(kernel, typical | {n: v for n, v in draws.items() if n.startswith(f"{rate}_")}).std())
        for rate in kernel.cycle.regressions
    }


def against(kernel: Kernel, draws: Parameters, covariate: str, values: Any) -> np.ndarray:
    """λ of the mean kernel with a covariate held at each value, as (draw, value)."""
    tables = [kernel.environments.assign(**{covariate: value}) for value in values]
    return np.column_stack([growth(Kernel(kernel.cycle, kernel.grid, table), draws) for table in tables])


def equilibrium(kernel: Kernel, draws: Parameters, covariate: str) -> np.ndarray:
    """The least density at which λ falls through 1. It is 0 if λ is never above 1, and infinite if it stays so."""
    values = kernel.environments[covariate].mean() * 2.0 ** np.array([-7, -4, -2, -1, -0.5, 0, 0.5, 1, 1.5, 2, 3, 4])
    logs = np.log(against(kernel, draws, covariate, values))
    falls = (logs[:, :-1] > 0) & (logs[:, 1:] <= 0)
    at, every = falls.argmax(axis=1), np.arange(len(logs))
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = values[at] + np.diff(values)[at] * logs[every, at] / (logs[every, at] - logs[every, at + 1])
    return np.where(falls.any(axis=1), crossing, np.where(logs[:, -1] > 0, np.inf, 0.0))
