"""Find a mode by L-BFGS (Nocedal 1980).

stanli's optimiser is not safe on every thread (see engines/embedded.py). SciPy's gives up at a point that Stan rejects,
where this one takes a shorter step.
"""

from collections import deque
from collections.abc import Callable, Sequence

import numpy as np

_MEMORY = 12
_MOST_STEPS = 2000
_MOST_HALVINGS = 50
_LEAST_GAIN = 1e-9  # in the log density

# A step, the fall in the gradient over it, and their product.
_Pair = tuple[np.ndarray, np.ndarray, float]


def _direction(gradient: np.ndarray, pairs: Sequence[_Pair]) -> np.ndarray:
    """The Newton step under the curvature that recent steps imply."""
    if not pairs:
        return gradient / max(float(np.linalg.norm(gradient)), 1.0)
    direction, weights = gradient.copy(), []
    for step, fall, product in reversed(pairs):
        weights.append(step @ direction / product)
        direction -= weights[-1] * fall
    direction *= pairs[-1][2] / (pairs[-1][1] @ pairs[-1][1])
    for step, fall, product in pairs:
        direction += (weights.pop() - fall @ direction / product) * step
    return direction


def climb(density: Callable[[np.ndarray], tuple[float, np.ndarray]], point: np.ndarray) -> np.ndarray:
    """The local maximum above `point`, or the highest point reached. `density` gives a value and its gradient."""
    point = np.asarray(point, dtype=float)
    height, gradient = density(point)
    pairs: deque[_Pair] = deque(maxlen=_MEMORY)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            step = _direction(gradient, pairs)
            if not gradient @ step > _LEAST_GAIN:
                break
            for _ in range(_MOST_HALVINGS):
                reached, slope = density(point + step)
                if reached > height + 1e-4 * (gradient @ step) and np.isfinite(reached + slope.sum()):
                    break
                step /= 2
            else:
                break
            fall = gradient - slope
            if (product := step @ fall) > 1e-12 * np.linalg.norm(step) * np.linalg.norm(fall):
                pairs.append((step, fall, product))
            else:
                pairs.clear()  # the density is convex here, so the remembered curvature would keep steps short
            point, height, gradient = point + step, reached, slope
    return point
