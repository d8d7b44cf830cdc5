"""The exact posterior of the two survivals on a grid, where every new seedling is known.

With log-odds α for old seedlings and β for new ones, the paper's equation 5 is

    (1 − p_old)^Σold · (1 − p_new)^Σnew · exp(β Σtotal) · Π Σₓ C(old, x) C(new, total − x) exp(x (α − β)).

The sums depend on α − β alone, so a grid of n² points needs them at only about 2n values.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, gammaln

_DEPTH = 20.0  # the grid covers all that is within this of the highest log density
_MOST_POINTS = 1_601
_BLOCK = 2_000_000  # terms summed at a time, to bound memory

Beta = tuple[float, float]


class Likelihood:
    """Equation 5, from each transition's old and new seedlings and the next year's total.

    A flagged transition is two of them: one without new seedlings, and one without old ones.
    """

    def __init__(self, old: np.ndarray, new: np.ndarray, total: np.ndarray) -> None:
        least, most = np.maximum(0, total - new), np.minimum(old, total)
        self.trials = int(old.sum()), int(new.sum())
        self._survivors = int(least.sum()), int((total - least).sum())
        # Sums of a single term are in the line above already. The rest go in blocks of like length.
        cells, weight = np.unique(
            np.column_stack([most - least + 1, least, old, new, total])[most > least], axis=0, return_counts=True
        )
        self.terms = int(cells[:, 0].sum())
        self._blocks = []
        start = 0
        while start < len(cells):
            longest = max(32, 2 * cells[start, 0])
            stop = min(int(np.searchsorted(cells[:, 0], longest, side="right")), start + max(1, _BLOCK // longest))
            length, first, n_old, n_new, n_total = cells[start:stop].T[..., None]
            step = np.arange(length.max())
            x = first + np.minimum(step, length - 1)
            ways = -(
                gammaln(x + 1) + gammaln(n_old - x + 1) + gammaln(n_total - x + 1) + gammaln(n_new - n_total + x + 1)
            )
            self._blocks.append((np.where(step < length, ways, -np.inf), weight[start:stop]))
            start = stop

    def _log_sums(self, difference: np.ndarray) -> np.ndarray:
        """The log of the product of the sums, up to a constant, at increasing values of α − β."""
        result = np.zeros(len(difference))
        for ways, weight in self._blocks:
            step = np.arange(ways.shape[1])
            # Over a stretch this short, terms scaled to its start can be multiplied out with no overflow.
            stretch = np.floor((difference - difference[0]) * len(step) / 500)
            for at in np.split(np.arange(len(difference)), np.flatnonzero(np.diff(stretch)) + 1):
                tilted = ways + step * difference[at[0]]
                top = tilted.max(axis=1, keepdims=True)
                sums = np.exp(tilted - top) @ np.exp(np.outer(step, difference[at] - difference[at[0]]))
                result[at] += weight @ (np.log(sums) + top)
        return result

    def _binomial(self, age: int, logit: np.ndarray, prior: Beta = (0, 0)) -> np.ndarray:
        return (self._survivors[age] + prior[0]) * logit - (self.trials[age] + sum(prior)) * np.logaddexp(0, logit)

    def posterior(self, priors: tuple[Beta, Beta], points: int) -> "Surface":
        """The posterior under beta priors, on a grid that closes in on it and is refined until it is smooth."""
        box, size = np.array([[-14.0, 14.0], [-14.0, 14.0]]), min(points, 81)
        for _ in range(40):
            surface = self._surface(box, size, priors)
            inside = surface.log_density > -_DEPTH
            wanted = np.empty((2, 2))
            for axis, values in enumerate(surface.logits):
                first, last = np.flatnonzero(inside.any(axis=1 - axis))[[0, -1]]
                step, reach = values[1] - values[0], np.ptp(values) / 2
                wanted[axis, 0] = values[first] - (2 * step if first else reach)
                wanted[axis, 1] = values[last] + (2 * step if last < size - 1 else reach)
            wanted = wanted.clip(-36, 36)
            covered = (wanted[:, 0] >= box[:, 0] - 3 * np.diff(box)[:, 0] / size) & (
                wanted[:, 1] <= box[:, 1] + 3 * np.diff(box)[:, 0] / size
            )
            if not covered.all() or (np.diff(wanted) < 0.6 * np.diff(box)).any():
                box = wanted
            elif size < points or (not surface.resolved and size < _MOST_POINTS):
                size = min(max(points, 2 * size - 1 if size >= points else 0), _MOST_POINTS)
            else:
                break
        return surface

    def _surface(self, box: np.ndarray, size: int, priors: tuple[Beta, Beta]) -> "Surface":
        # One step is a whole multiple of the other, so that the values of α − β repeat.
        steps = np.diff(box)[:, 0] / (size - 1)
        multiples = np.maximum(1, np.round(steps / steps.min())).astype(int)
        unit = (steps / multiples).max()
        i, j = (multiple * np.arange(size) for multiple in multiples)
        alpha, beta = box[0, 0] + unit * i, box[1, 0] + unit * j
        values = self._binomial(0, alpha, priors[0])[:, None] + self._binomial(1, beta, priors[1])
        if self._blocks:
            offset = i[:, None] - j + j[-1]
            needed = np.flatnonzero(np.bincount(offset.ravel()))
            sums = np.zeros(needed[-1] + 1)
            sums[needed] = self._log_sums(box[0, 0] - box[1, 0] + unit * (needed - j[-1]))
            values += sums[offset]
        return Surface((alpha, beta), values - values.max())

    def maximum(self) -> tuple[float, float]:
        """The maximum-likelihood survivals; NaN for an age with no seedlings."""
        if not self._blocks:
            old, new = (
                lived / count if count else np.nan for lived, count in zip(self._survivors, self.trials, strict=True)
            )
            return old, new
        from scipy.optimize import minimize

        def cost(p: np.ndarray) -> float:
            alpha, beta = np.log(p) - np.log1p(-p)
            return -float(
                self._binomial(0, alpha) + self._binomial(1, beta) + self._log_sums(np.array([alpha - beta]))[0]
            )

        # The likelihood can have a mode on each side of p_old = p_new.
        surface = self.posterior(((0.05, 0.05), (0.05, 0.05)), 81)
        alpha, beta = surface.logits
        found = []
        for side in (alpha[:, None] >= beta, alpha[:, None] < beta):
            if (heights := np.where(side, surface.log_density, -np.inf)).max() > -2:
                i, j = np.unravel_index(heights.argmax(), heights.shape)
                start = expit([alpha[i], beta[j]]).clip(0.02, 0.98)
                found.append(minimize(cost, start, bounds=[(1e-7, 1 - 1e-7)] * 2, method="SLSQP", tol=1e-10))
        old, new = min(found, key=lambda result: result.fun).x.round(6)
        return float(old), float(new)


@dataclass(frozen=True)
class Surface:
    """A log density over the log-odds of (survival_old, survival_new), with its highest point at 0."""

    logits: tuple[np.ndarray, np.ndarray]
    log_density: np.ndarray

    @property
    def resolved(self) -> bool:
        """Whether the steps are no longer than about the posterior's narrowest width."""
        i, j = np.clip(np.unravel_index(self.log_density.argmax(), self.log_density.shape), 1, len(self.logits[0]) - 2)
        return all(
            np.diff(line, 2)[0] > -1.5
            for line in (self.log_density[i - 1 : i + 2, j], self.log_density[i, j - 1 : j + 2])
        )

    def mass(self) -> np.ndarray:
        """The probability of each grid point."""
        mass = np.exp(self.log_density)
        return mass / mass.sum()

    def quantiles(self, age: int, levels: np.ndarray) -> np.ndarray:
        """Quantiles of one survival: 0 for old seedlings and 1 for new."""
        from scipy.interpolate import CubicSpline

        logits = self.logits[age]
        fine = np.linspace(logits[0], logits[-1], 8 * len(logits))
        below = np.maximum.accumulate(CubicSpline(logits, self.mass().sum(axis=1 - age)).antiderivative()(fine))
        return expit(np.interp(levels, below / below[-1], fine))

    def shortest(self, age: int, probability: float) -> float:
        """The length of the shortest interval that holds this much of one survival's posterior."""
        left_out = np.linspace(1e-6, 1 - probability - 1e-6, 101)
        lower, upper = self.quantiles(age, np.array([left_out, left_out + probability]))
        return float((upper - lower).min())
