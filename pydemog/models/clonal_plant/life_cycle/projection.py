"""The integral projection model: its kernels on a grid of log size, its equilibrium, and forecasts.

`rates` holds one site's parameters, and its `centre` of log size, each as an array over draws.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pydemog.matrices import ProjectionMatrix, kernels
from pydemog.models.clonal_plant.life_cycle import vital_rates as life
from pydemog.models.clonal_plant.life_cycle.vital_rates import Rates

_MANY_RAMETS = 5000  # ramets beyond which a forecast leaves out the chance events of individuals


def size_grid(rates: Rates, observed: np.ndarray) -> np.ndarray:
    """Log sizes that span recruits, the largest survivors and the data, at steps of under a standard deviation."""
    typical = {name: float(np.median(values)) for name, values in rates.items()}
    recruit, growth = typical["recruit_variance"] ** 0.5, typical["growth_variance"] ** 0.5
    low = min(typical["recruit_mean"] - 4 * recruit, np.nanmin(observed) - growth)
    high = max(typical["recruit_mean"] + 4.5 * recruit, np.nanmax(observed) + 2 * growth)
    return kernels.size_grid(low, high, min(recruit, growth))


@dataclass(frozen=True)
class Projection:
    """The model of one site. Kernels have the axes (draw, to, from)."""

    rates: Rates
    theta: float
    form: str
    grid: np.ndarray

    @cached_property
    def _own(self) -> dict[str, np.ndarray]:
        return {name: values[:, None] for name, values in self.rates.items()}

    @cached_property
    def _size(self) -> np.ndarray:
        return self.grid - self._own["centre"]

    @cached_property
    def _hazards(self) -> np.ndarray:
        return np.exp(life.log_hazards(self._own, self._size))

    @cached_property
    def recruits(self) -> np.ndarray:
        """The sizes of recruits: (draw, size)."""
        return kernels.normal_shares(self.grid, self.rates["recruit_mean"], self.rates["recruit_variance"])

    @cached_property
    def survival(self) -> np.ndarray:
        """Staying alive and growing, averaged over the number of attempts."""
        count = np.arange(life.most_attempts(self.theta, 1e-4) + 1)
        chances = np.exp(life.log_poisson(count, self.theta))
        moves = np.zeros((*self._size.shape, len(self.grid)))
        for attempts, chance in enumerate(chances / chances.sum()):
            mean = life.next_size(self._own, self._size, attempts)
            moves += chance * kernels.normal_shares(self.grid, mean, self._own["growth_variance"])
        return (moves * self._hazards[0][..., None]).transpose(0, 2, 1)

    @cached_property
    def fecundity(self) -> np.ndarray:
        """Flowering, and the seedlings that follow."""
        if "seedlings_per_head" not in self.rates:
            return np.zeros_like(self.survival)
        heads = life.mean_heads(self._own, self._size, self.theta, self.form)
        return self.recruits[:, :, None] * (self._own["seedlings_per_head"] * self._hazards[2] * heads)[:, None]

    def new_ramets(self, density: float | np.ndarray) -> np.ndarray:
        """The new ramets of each ramet, among this many."""
        if "crowding" not in self.rates:
            return np.zeros(len(self.recruits))
        return self.theta * life.establishment(self.rates["crowding"], density)

    def parts(self, density: float | np.ndarray) -> dict[str, np.ndarray]:
        """The three kernels, among this many ramets."""
        clonal = (self.new_ramets(density)[:, None] * self.recruits)[:, :, None]
        return {"survival": self.survival, "fecundity": self.fecundity, "clonal": clonal.repeat(len(self.grid), 2)}

    def matrix(self, density: float | np.ndarray) -> ProjectionMatrix:
        return ProjectionMatrix(**self.parts(density), stages=None)

    @cached_property
    def equilibrium(self) -> np.ndarray:
        """The ramets at which λ is 1: 0 if it is below 1 at any density, and infinite if it is above.

        A recruit and its descendants by seed live L = 1ᵀ(I − U − F)⁻¹ f ramet-years, so λ = 1 where θ π L = 1.
        """
        rest = np.eye(len(self.grid)) * (1 + 1e-12) - self.survival - self.fecundity
        years = np.linalg.solve(rest, self.recruits[:, :, None])[:, :, 0]
        bounded = (years > -1e-12).all(axis=1)  # only if seeds alone can't sustain the population
        if "crowding" not in self.rates:
            return np.where(bounded, 0, np.inf)
        density = np.maximum(self.theta * years.sum(axis=1) - 1, 0) * np.exp(-self.rates["crowding"])
        return np.where(bounded, density, np.inf)

    def expected(self, log_size: np.ndarray, years: int) -> np.ndarray:
        """The ramets in each year from these, without the chance events of individuals: (draw, year)."""
        start = kernels.bin_counts(self.grid, log_size)
        state, kernel = np.tile(start, (len(self.recruits), 1)), self.survival + self.fecundity
        totals = [state.sum(axis=1)]
        for _ in range(years):
            clones = self.new_ramets(totals[-1]) * totals[-1]
            state = np.minimum((kernel @ state[:, :, None])[:, :, 0] + clones[:, None] * self.recruits, 1e100)
            totals.append(state.sum(axis=1))
        return np.column_stack(totals)

    def simulated(self, log_size: np.ndarray, years: int, rng: np.random.Generator) -> np.ndarray:
        """The same, with every ramet followed in the draws whose population stays small enough for that to matter."""
        totals = self.expected(log_size, years)
        small = np.flatnonzero(totals.max(axis=1) < _MANY_RAMETS)
        for draws in np.array_split(small, 1 + int(totals[small].max(axis=1).sum()) // 500_000) if len(small) else ():
            rates = {name: values[draws] for name, values in self.rates.items()}
            population, sizes = np.repeat(np.arange(len(draws)), len(log_size)), np.tile(log_size, len(draws))
            for step in range(1, years + 1):
                # As on the grid, no ramet outgrows the largest size.
                year = life.live_a_year(rates, population, sizes.clip(max=self.grid[-1]), self.theta, self.form, rng)
                population, sizes = life.next_generation(rates, population, year, rng)
                totals[draws, step] = np.bincount(population, minlength=len(draws))
        return totals
