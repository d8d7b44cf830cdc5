"""The posterior's local modes, each with a normal approximation. They give the chains their starts and metric."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pydemog.engines import LogDensity
from pydemog.inference.climb import climb

_WIDEST = 3.0  # the largest sd that the approximation may have in any direction, on the unconstrained scale
_APART = 9  # the squared distance, in a mode's own sds, beyond which a summit is another mode
_FAR_BELOW = 20  # in log density; a summit this far below the highest isn't worth measuring
_LEAST_WEIGHT = 1e-3  # of a mode, over that of the heaviest
_NEARLY_NORMAL = 1.5  # the sd of the approximation's error in log density, for up to 20 parameters


@dataclass(frozen=True)
class Mode:
    """A local maximum, and the covariance that its curvature implies, on Stan's unconstrained scale."""

    point: np.ndarray
    covariance: np.ndarray
    log_density: float

    @property
    def log_mass(self) -> float:
        """The log of the posterior's mass around the mode, up to a constant."""
        return self.log_density + np.linalg.slogdet(self.covariance)[1] / 2

    def distance(self, point: np.ndarray) -> float:
        """The squared distance to a point, in the approximation's sds."""
        return float((point - self.point) @ np.linalg.solve(self.covariance, point - self.point))

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Points from the approximation, a row each."""
        return self.point + rng.standard_normal((count, len(self.point))) @ np.linalg.cholesky(self.covariance).T


def approximate(density: LogDensity, summit: np.ndarray) -> Mode:
    """The normal approximation at a summit, from differences of the gradient."""
    step = 1e-5
    hessian = np.array([density(summit + h)[1] - density(summit - h)[1] for h in step * np.eye(density.size)])
    hessian = np.nan_to_num(hessian + hessian.T, nan=0, posinf=0, neginf=0) / (4 * step)
    curvature, directions = np.linalg.eigh(-hessian)
    covariance = (directions / np.maximum(np.abs(curvature), _WIDEST**-2)) @ directions.T
    return Mode(summit, (covariance + covariance.T) / 2, density(summit)[0])


def summits(density: LogDensity, starts: Sequence[Mapping[str, Any]]) -> list[np.ndarray]:
    """Where a climb from each start ends, the highest first. A start that is impossible is left out."""
    points = [density.unconstrain(start) for start in starts] or [np.zeros(density.size)]
    reached = [climb(density, point) for point in points if np.isfinite(density(point)[0])]
    return sorted(reached, key=lambda point: -density(point)[0])


def find_modes(density: LogDensity, starts: Sequence[Mapping[str, Any]]) -> list[Mode]:
    """The distinct modes that matter, the heaviest first. There are none if every start is impossible."""
    modes: list[Mode] = []
    for summit in summits(density, starts):
        high = not modes or density(summit)[0] > modes[0].log_density - _FAR_BELOW
        if high and all(mode.distance(summit) > _APART for mode in modes):
            modes.append(approximate(density, summit))
    modes.sort(key=lambda mode: -mode.log_mass)
    return [mode for mode in modes if mode.log_mass > modes[0].log_mass + np.log(_LEAST_WEIGHT)]


def weights(modes: Sequence[Mode]) -> np.ndarray:
    """Each mode's share of the posterior, by the normal approximations."""
    mass = np.exp([mode.log_mass - modes[0].log_mass for mode in modes])
    return mass / mass.sum()


def scatter(density: LogDensity, mode: Mode, rng: np.random.Generator) -> np.ndarray:
    """A draw from the approximation, pulled towards the mode until the posterior supports it."""
    offset = mode.draw(1, rng)[0] - mode.point
    while density(mode.point + offset)[0] < mode.log_density - 2 * density.size - 20:
        offset /= 2
    return mode.point + offset


def is_nearly_normal(density: LogDensity, mode: Mode, rng: np.random.Generator) -> bool:
    """Whether the approximation matches the log density at its own draws."""
    errors = [density(point)[0] + mode.distance(point) / 2 for point in mode.draw(40, rng)]
    return bool(np.isfinite(errors).all() and np.std(errors) < _NEARLY_NORMAL * max(1, density.size / 20) ** 0.5)
