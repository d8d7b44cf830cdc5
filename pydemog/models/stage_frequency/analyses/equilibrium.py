"""Where a crowded population settles, and whether it stays there."""

import numpy as np

from pydemog.matrices import ProjectionMatrix
from pydemog.models.stage_frequency.analyses.dynamics import advance
from pydemog.models.stage_frequency.analyses.varying import VaryingRates

_WIDEST = 30.0  # the equilibrium is sought within this many e-folds of the density at which crowding sets in
_HALVINGS = 36
_NUDGE = 1e-5  # the share by which the density is changed, to measure a slope


def _grows(A: np.ndarray) -> np.ndarray:
    """Whether each λ is above 1. It is below exactly when I + A + A² + ... adds up, to a positive (I − A)⁻¹."""
    stages = A.shape[-1]
    sums = np.linalg.solve((1 + 1e-12) * np.eye(stages) - A, np.ones((stages, 1)))
    return sums.min(axis=(1, 2)) <= 0


def _crowding_density(rates: VaryingRates, strength: np.ndarray) -> np.ndarray:
    """The density of the crowding stages at which λ is 1. It is 0 if λ is never above 1, and inf if it always is."""
    onset = 1 / strength.max(axis=1)
    lower, upper = np.full(len(onset), -_WIDEST), np.full(len(onset), _WIDEST)
    for _ in range(_HALVINGS):
        middle = (lower + upper) / 2
        grows = _grows(rates.matrix_at(onset * np.exp(middle)))
        lower, upper = np.where(grows, middle, lower), np.where(grows, upper, middle)
    return np.select([lower == -_WIDEST, upper == _WIDEST], [0, np.inf], onset * np.exp(lower))


def equilibrium_of(rates: VaryingRates, seen: np.ndarray) -> dict[str, tuple[list[str], np.ndarray]]:
    """The variables that describe the equilibrium, each with its dims after the draws. `seen` marks the total's stages.

    A population that can't grow settles at 0. One that crowding never stops has an infinite equilibrium, and the
    other variables are NaN.
    """
    assert rates.crowding is not None
    assert rates.strength is not None
    by, density = rates.crowding.by, _crowding_density(rates, rates.strength)
    endless = np.isinf(density)
    density = np.where(endless, 0, density)
    A = rates.matrix_at(density)
    matrix = ProjectionMatrix(A[None])
    shares = matrix.stable_stage().to_numpy()[0]
    scale = np.divide(density, shares @ by, out=np.zeros(len(A)), where=density > 0)
    n = np.nan_to_num(shares) * scale[:, None]

    # A small disturbance is carried forward by A, and by the change that it makes to A.
    change = rates.matrix_at(density * (1 + _NUDGE)) - rates.matrix_at(density * (1 - _NUDGE))
    slope = change / (2 * _NUDGE * np.where(density > 0, density, 1))[:, None, None]
    jacobian = A + advance(slope, n)[:, :, None] * by
    eigenvalue, elasticity = np.abs(np.linalg.eigvals(jacobian)).max(axis=1), matrix.elasticity().to_numpy()[0]
    return {
        "equilibrium": ([], np.where(endless, np.inf, n @ seen)),
        "equilibrium_by_stage": (["stage"], np.where(endless[:, None], np.nan, n)),
        "equilibrium_eigenvalue": ([], np.where(endless, np.nan, eigenvalue)),
        "equilibrium_elasticity": (["to", "from"], np.where(endless[:, None, None], np.nan, elasticity)),
    }
