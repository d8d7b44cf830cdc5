"""One time step of a population whose rates vary, over a leading axis of draws."""

from dataclasses import dataclass

import numpy as np

from pydemog.models.stage_frequency.analyses.dynamics import advance
from pydemog.models.stage_frequency.assumptions.crowding import Crowding
from pydemog.models.stage_frequency.assumptions.weather import WeatherEffects, WeatherSteps


@dataclass(frozen=True)
class WeatherResponse:
    """How each draw responds to the weather of successive steps."""

    effects: WeatherEffects
    steps: WeatherSteps
    coefficients: np.ndarray  # (draw, covariate), for one unit of each

    def factors(self, moves: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What a step's weather multiplies each stage's staying, other moves and births by."""
        effect = (self.coefficients * self.steps.covariates[step]) @ self.effects.acts_on
        pace, births, odds_ratio = np.exp(effect.T)[..., None]
        survival, develops = moves.sum(axis=1), self.effects.develops > 0
        surviving = odds_ratio / (1 + survival * (odds_ratio - 1))
        # Twice the pace counts as two steps, so the share of the survivors that stay is squared.
        with np.errstate(invalid="ignore", divide="ignore"):
            usual = np.diagonal(moves, axis1=1, axis2=2) / survival
            staying = usual ** (pace * self.steps.degree_days[step])
            stay = np.where(develops & (usual > 0), staying / usual, 1)
            onward = np.where(develops & (usual < 1), (1 - staying) / (1 - usual), 1)
        return surviving * stay, surviving * onward, births


@dataclass(frozen=True)
class VaryingRates:
    """The rates at low density and in average weather, and what changes them."""

    moves: np.ndarray  # (draw, to, from)
    births: np.ndarray
    crowding: Crowding | None = None
    strength: np.ndarray | None = None  # (draw, crowded rate)
    weather: WeatherResponse | None = None  # steps beyond its last have average weather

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
        """Each draw's projection matrix in average weather, where the crowding stages have this density."""
        survival, births = self._crowded(density)
        return self.moves * survival[:, None, :] + self.births * births[:, None, :]

    def __call__(self, n: np.ndarray, step: int) -> np.ndarray:
        """The population one step after it was `n`."""
        survival, births = self._crowded(n @ self.crowding.by if self.crowding else np.zeros(len(n)))
        if self.weather is None or step >= len(self.weather.steps.degree_days):
            return advance(self.moves, survival * n) + advance(self.births, births * n)
        stay, onward, fertility = self.weather.factors(self.moves, step)
        staying = np.diagonal(self.moves, axis1=1, axis2=2) * stay * survival * n
        moving = advance(self.moves * (1 - np.eye(n.shape[1])), onward * survival * n)
        return staying + moving + advance(self.births, fertility * births * n)
