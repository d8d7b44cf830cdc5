"""The grid of sizes that turns an integral projection model's kernel into a matrix.

A grid is an array of evenly spaced sizes, each the middle of a bin.
"""

from collections.abc import Callable

import numpy as np

from pydemog.matrices.core import perron
from pydemog.matrices.core.stack import Stack

MIN_BINS, MAX_BINS = 24, 200
SETTLED = 0.002  # the relative change in λ, on a finer grid, that is too small to matter
_STEP_IN_SDS = 0.75


def size_grid(low: float, high: float, sd: float) -> np.ndarray:
    """Sizes from `low` to `high`, close enough together to show a distribution with this standard deviation."""
    bins = np.ceil((high - low) / (_STEP_IN_SDS * max(sd, 1e-3)))
    return np.linspace(low, high, int(np.clip(bins, MIN_BINS, MAX_BINS)))


def refine(grid: np.ndarray, growth_rate: Callable[[np.ndarray], np.ndarray]) -> tuple[np.ndarray, float]:
    """Add bins until half as many again would barely change λ. `growth_rate` gives one or more λ on a grid.

    Returns the grid, and that relative change. It is above `SETTLED` only if `MAX_BINS` are too few.
    """
    while True:
        finer = np.linspace(grid[0], grid[-1], len(grid) * 3 // 2)
        change = float(np.abs(growth_rate(grid) / growth_rate(finer) - 1).max())
        if change <= SETTLED or len(grid) >= MAX_BINS:
            return grid, change
        grid = np.linspace(grid[0], grid[-1], min(len(finer), MAX_BINS))


def bin_shares(log_density: np.ndarray) -> np.ndarray:
    """The share of a distribution in each bin, from its log density (up to a constant) along the last axis.

    The shares sum to 1, so nobody is lost off the ends of the grid.
    """
    relative = log_density - log_density.max(axis=-1, keepdims=True)
    density = np.exp(np.maximum(relative, -100))  # Far smaller numbers make arithmetic slow.
    return density / density.sum(axis=-1, keepdims=True)


def normal_shares(grid: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The shares of normal distributions in each bin, along a new last axis."""
    return bin_shares(np.square(grid - mean[..., None]) * (-0.5 / variance[..., None]))


def bin_counts(grid: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """The individuals in each bin. Each is shared between the two nearest sizes, or put in the bin at the end."""
    bins = np.arange(len(grid))
    position = np.interp(sizes, grid, bins)
    return np.maximum(1 - np.abs(position[:, None] - bins), 0).sum(axis=0)


def growth_rates(kernels: np.ndarray) -> np.ndarray:
    """λ of each kernel in (..., to, from), without the labels and checks that a `ProjectionMatrix` spends time on."""
    return perron.solve(Stack(kernels.reshape(-1, *kernels.shape[-2:]))).root.reshape(kernels.shape[:-2])
