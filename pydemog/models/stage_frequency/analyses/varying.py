"""One time step of a population whose rates vary, over a leading axis of draws."""

from dataclasses import dataclass

import numpy as np

from pydemog.models.stage_frequency.analyses.dynamics import advance
from pydemog.models.stage_frequency.assumptions.crowding import Crowding


@dataclass(frozen=True)
class VaryingRates:
    """The rates at low density, and what changes them."""

    moves: np.ndarray  # (draw, to, from)
    births: np.ndarray
    crowding: Crowding | None = None
    strength: np.ndarray | None = None  # (draw, crowded rate)

    def _crowded(self, density: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What crowding leaves of each stage's survival, and of its births, as (draw, stage)."""
        survival, births = np.ones((2, *self.moves.shape[:2]))
        if self.crowding is not None and self.strength is not None:
            for rate, strength in zip(self.crowding.rates, self.strength.T, strict=True):
                factor = self.crowding.factor(strength * density)[:, None]
                if rate == "births":
                    births = births * factor
                else:
                    survival = np.where(self.crowding.on > 0, factor, 1)
        return survival, births

    def matrix_at(self, density: np.ndarray) -> np.ndarray:
        """Each draw's projection matrix, where the crowding stages have this density."""
        survival, births = self._crowded(density)
        return self.moves * survival[:, None, :] + self.births * births[:, None, :]

    def __call__(self, n: np.ndarray, step: int) -> np.ndarray:
        """The population one step after it was `n`."""
        survival, births = self._crowded(n @ self.crowding.by if self.crowding else np.zeros(len(n)))
        return advance(self.moves, survival * n) + advance(self.births, births * n)
