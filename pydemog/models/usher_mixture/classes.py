"""Size classes: their limits, names and widths."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Self

import numpy as np

from pydemog.errors import InputError
from pydemog.tables import limits

MAX_CLASSES = 40
_DEFAULT_CLASSES = 8
_ROUND = np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])


def check_breaks(breaks: Sequence[float]) -> np.ndarray:
    """The user's inner class limits."""
    fix = "Give the limits between classes in increasing order, above 0, as in --breaks 15,20,30."
    try:
        values = np.atleast_1d(np.array(breaks, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"breaks is {breaks!r}. {fix}") from None
    if values.ndim > 1 or not (len(values) and np.isfinite(values).all() and (np.diff(values, prepend=0) > 0).all()):
        raise InputError(f"breaks is {values.tolist()}. {fix}")
    limits.check_limit(len(values) + 1, MAX_CLASSES, "size classes", fix="Use fewer --breaks.")
    return values


def default_breaks(sizes: np.ndarray) -> np.ndarray:
    """Round limits, evenly spaced in log size, with about 2% of the trees above the last."""
    low, high = np.quantile(sizes, [0.001, 0.98])
    ideal = np.geomspace(low, high, _DEFAULT_CLASSES)[1:, None]
    options = _ROUND * 10 ** np.floor(np.log10(ideal))
    nearest = options[np.arange(len(ideal)), np.abs(np.log(options / ideal)).argmin(axis=1)]
    found = np.unique([float(f"{value:.2g}") for value in nearest])
    return found[(found > low) & (found <= sizes.max())]


@dataclass(frozen=True)
class Classes:
    """Ordered classes. Where they aren't `measured`, class i spans i − 1 to i."""

    names: list[str]
    edges: list[float]  # the last is notional: the top class is open
    measured: bool

    @classmethod
    def from_breaks(cls, breaks: np.ndarray, lowest: float | None, sizes: np.ndarray | None = None) -> Self:
        """Classes that start at `lowest`. An outer class that no size describes is as wide as its neighbour."""
        widths = np.diff(breaks) if len(breaks) > 1 else breaks
        lowest = max(0.0, breaks[0] - widths[0]) if lowest is None or lowest >= breaks[0] else lowest
        excess = np.empty(0) if sizes is None else sizes[sizes > breaks[-1]] - breaks[-1]
        # Spread evenly over this width, the top class's trees keep their mean size.
        top = breaks[-1] + (2 * math.fsum(excess) / len(excess) if len(excess) else widths[-1])
        inner = [f"{low:.10g}-{high:.10g}" for low, high in pairwise(breaks)]
        names = [f"<{breaks[0]:.10g}", *inner, f"{breaks[-1]:.10g}+"]
        return cls(names, np.array([lowest, *breaks, top]).tolist(), measured=True)

    @classmethod
    def from_names(cls, names: Sequence[str]) -> Self:
        """Classes with no sizes."""
        return cls(list(names), np.arange(len(names) + 1.0).tolist(), measured=False)

    def __len__(self) -> int:
        return len(self.names)

    def of(self, sizes: np.ndarray) -> np.ndarray:
        """The class of each size. A size on a limit belongs to the class above."""
        return np.searchsorted(self.edges[1:-1], sizes, side="right")

    def quantile(self, shares: np.ndarray, level: float) -> np.ndarray:
        """The size below which this share of the trees lie, if they are spread evenly within each class."""
        below = shares.cumsum(axis=-1) - shares
        with np.errstate(over="ignore"):
            filled = np.clip((level - below) / np.maximum(shares, 1e-300), 0, 1)
        return self.edges[0] + filled @ np.diff(self.edges)
