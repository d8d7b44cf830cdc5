"""Growth in an environment that varies at random from step to step."""

from __future__ import annotations

from typing import Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices._arguments import Seed, chances, generator, whole
from pydemog.matrices._asymptotics import Asymptotics
from pydemog.matrices._input import CELL
from pydemog.matrices.core import environments, spectrum
from pydemog.matrices.core.stack import Array

_MAX_STEPS = 1_000_000


class Stochastic(Asymptotics):
    """One leading axis holds the environments, and each step draws one of them independently."""

    def stochastic_growth_rate(
        self, over: str, *, method: str = "simulation", weights: Any = None, steps: int = 5000, seed: Seed = None
    ) -> xr.DataArray:
        """The long-run growth rate λs in a varying environment: a factor like λ, not its logarithm.

        Parameters
        ----------
        over
            The leading axis of environments, such as "year". The result keeps the other axes.
        method
            "simulation", or "tuljapurkar" for the small-noise approximation
            log λs ≈ log λ − Var(vᵀ A w) / (2 λ²), with the λ, v and w of the mean matrix. The approximation
            is NaN where that λ is not simple or the life cycle is a pure cycle.
        weights
            How often each environment occurs, in order or by label. Equal by default.
        steps, seed
            The length of the simulated sequence, which all draws share, and its seed. The largest standard
            error of log λs is in the result's ``attrs["simulation_error"]``.
        """
        if method not in ("simulation", "tuljapurkar"):
            raise InputError(f'There is no method "{method}". Use "simulation" or "tuljapurkar".')
        if method == "tuljapurkar":
            return self._small_noise(over, weights)
        frame, growth = self._without(over), self._simulate(over, weights, steps, seed, elasticities=False)
        frame._warn_undefined(growth.log_rate, "The stochastic growth rate", "the entries are too extreme")
        result = frame._label(np.exp(growth.log_rate), "stochastic_lambda")
        return result.assign_attrs(simulation_error=float(np.nan_to_num(growth.error).max()))

    def stochastic_elasticity(
        self, over: str, *, to: str = "rate", weights: Any = None, steps: int = 5000, seed: Seed = None
    ) -> xr.DataArray:
        """∂log λs/∂log aᵢⱼ by simulation, along ("to", "from"). NaN where λs is 0 or parts tie for it.

        Parameters
        ----------
        over, weights, steps, seed
            As for `stochastic_growth_rate`.
        to
            "rate" scales an entry in every environment, and these sum to 1. They split into the
            elasticities to the entry's "mean" and to its "spread" about that mean.
        """
        if to not in ("rate", "mean", "spread"):
            raise InputError(f'There is no elasticity to "{to}". Use "rate", "mean" or "spread".')
        frame, growth = self._without(over), self._simulate(over, weights, steps, seed, elasticities=True)
        total, mean = growth.elasticity, growth.elasticity_to_mean
        causes = {
            "the population is sure to die out, so λs is 0": growth.log_rate == -np.inf,
            "separate parts of the life cycle grow at the same rate": np.isnan(total),
        }
        frame._explain("Stochastic elasticity", causes)
        return frame._label({"rate": total, "mean": mean, "spread": total - mean}[to], "stochastic_elasticity", CELL)

    def _environments(self, over: str, weights: Any) -> tuple[Array, Array]:
        return self._along(over), chances(weights, self._template[over].values)

    def _simulate(self, over: str, weights: Any, steps: int, seed: Seed, *, elasticities: bool) -> environments.Growth:
        steps = whole(steps, "steps", least=100, most=_MAX_STEPS)
        matrices, odds = self._environments(over, weights)
        return environments.simulate(matrices, odds, steps, generator(seed), elasticities=elasticities)

    def _small_noise(self, over: str, weights: Any) -> xr.DataArray:
        matrices, odds = self._environments(over, weights)
        mean = type(self)(self._without(over)._label(environments.average(matrices, odds), "A", CELL))
        solution = mean._perron
        first_order = np.einsum("mi,meij,mj->me", solution.left, matrices, solution.right)
        variance = (first_order / np.where(solution.root > 0, solution.root, np.nan)[:, None] - 1) ** 2 @ odds
        rate = np.where(solution.root == 0, 0.0, solution.root * np.exp(-variance / 2))
        cyclic = spectrum.cycle_length(mean._stack) > 1
        causes = {
            mean._why_not_simple(rate): np.isnan(rate),
            "it doesn't hold for a pure cycle, so use the simulation": cyclic,
        }
        mean._explain("Tuljapurkar's approximation", causes)
        return mean._label(np.where(cyclic, np.nan, rate), "stochastic_lambda")
