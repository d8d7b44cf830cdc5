"""A normal approximation at the mode, which gives the sampler its starting points and its metric."""

from dataclasses import dataclass

import numpy as np

from pydemog.engines.embedded import LogDensity
from pydemog.errors import EngineError

# No direction of the approximation is wider than this on the unconstrained scale.
_WIDEST = 3.0


@dataclass(frozen=True)
class Laplace:
    """The mode and covariance on Stan's unconstrained scale."""

    mode: np.ndarray
    covariance: np.ndarray
    log_density: float


def approximate(density: LogDensity, start: np.ndarray) -> Laplace:
    """Climb from `start`, and take the curvature there by differences of the gradient."""
    mode = density.maximise(start)
    height = density(mode)[0]
    if not np.isfinite(height):
        raise EngineError("The data are impossible at the starting values. Check that the priors allow the data.")
    step = 1e-5
    hessian = np.array([density(mode + h)[1] - density(mode - h)[1] for h in step * np.eye(density.size)])
    hessian = np.nan_to_num(hessian + hessian.T, nan=0, posinf=0, neginf=0) / (4 * step)
    curvature, directions = np.linalg.eigh(-hessian)
    covariance = (directions / np.maximum(np.abs(curvature), _WIDEST**-2)) @ directions.T
    return Laplace(mode, (covariance + covariance.T) / 2, height)


def scatter(density: LogDensity, laplace: Laplace, count: int, rng: np.random.Generator) -> list[np.ndarray]:
    """Draws from the approximation, each pulled towards the mode until the posterior supports it."""
    floor = laplace.log_density - 2 * density.size - 20
    points = []
    for offset in rng.standard_normal((count, density.size)) @ np.linalg.cholesky(laplace.covariance).T:
        while density(laplace.mode + offset)[0] < floor:
            offset /= 2
        points.append(laplace.mode + offset)
    return points
