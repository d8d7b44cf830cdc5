"""A rough fit of the log-odds model, by penalised quasi-likelihood. It affects Stan's speed, never a result.

Each count is treated as a normal observation of its log odds (the "working" value), whose precision is its weight.
The fit gives the guesses and weights with which pooled_survival_logit.stan centres and scales its parameters.
A pilot run can't replace it: with only the cells' own counts as guesses, fits take five to eight times as long.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

_ROUNDS = 30
_GRID = 400


class RawSd(NamedTuple):
    """Where the posterior of one sd lies, on the scale asinh(sd / unit)."""

    unit: float  # the smallest sd that the data can tell from 0
    centre: float
    spread: float


@dataclass
class _Effect:
    """One kind of effect: that of the cells, sites, years or plots."""

    level: np.ndarray  # of each count
    values: np.ndarray
    sd: float = 0.7

    def sums(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.level, values, len(self.values))

    def means(self, weight: np.ndarray, values: np.ndarray) -> np.ndarray:
        return self.sums(weight * values) / np.maximum(self.sums(weight), 1e-12)

    def marginal_weight(self, weight: np.ndarray) -> np.ndarray:
        """The counts' weights once these effects are integrated out."""
        return weight / (1 + self.sd**2 * self.sums(weight))[self.level]

    def refit(self, weight: np.ndarray, residual: np.ndarray) -> None:
        """Shrink each level's mean residual towards 0, and estimate the sd from the shrunken effects."""
        self.precision, self.weighted_sum = self.sums(weight), self.sums(weight * residual)
        self.values = self.weighted_sum / (self.precision + self.sd**-2)
        freedom = (1 - 1 / (1 + self.sd**2 * self.precision)).sum()
        self.sd = float(np.sqrt((self.values @ self.values + 0.1) / (freedom + 1)))

    def raw_sd(self, prior_scale: float) -> RawSd:
        """The posterior of the sd, on a grid, if the guesses at these effects are normal."""
        seen = self.precision > 0
        precision, weighted_sum = self.precision[seen], self.weighted_sum[seen]
        unit = min(float(np.quantile(precision, 0.75)) ** -0.5, prior_scale)
        grid = np.linspace(0, np.arcsinh((5 * prior_scale + 2 * self.sd) / unit), _GRID)
        log_density = np.log(np.cosh(grid)) - 0.5 * (unit * np.sinh(grid) / prior_scale) ** 2
        for i, variance in enumerate((unit * np.sinh(grid)) ** 2):
            ratio = variance * precision
            log_density[i] += 0.5 * (variance * weighted_sum**2 / (1 + ratio) - np.log1p(ratio)).sum()
        mass = np.exp(log_density - log_density.max())
        centre = np.average(grid, weights=mass)
        spread = np.sqrt(np.average((grid - centre) ** 2, weights=mass) + grid[1] ** 2 / 12)
        return RawSd(unit, float(centre), float(spread))


class RoughFit:
    """The fit to the part of Stan's data that describes the model."""

    def __init__(self, data: dict[str, Any]) -> None:
        self._data, self._cell = data, data["cell"] - 1
        sites, years = data["J"], data["K"]
        self._effects = {"cell": _Effect(self._cell, np.zeros(sites * years))}
        if data["crossed"]:
            self._effects["site"] = _Effect(self._cell % sites, np.zeros(sites))
            self._effects["year"] = _Effect(self._cell // sites, np.zeros(years))
        if data["P"]:
            self._effects["plot"] = _Effect(data["plot"] - 1, np.zeros(data["P"]))
        # The intercept and covariates, split into each cell's mean and the differences within it.
        self._between = np.column_stack([np.ones(data["N"]), data["cell_x"][self._cell]])
        self._within = np.column_stack([np.zeros(data["N"]), data["x"]])
        self._fixed = np.zeros(1 + data["D"])
        log_odds = np.log((data["successes"] + 0.5) / (data["trials"] - data["successes"] + 0.5))
        for _ in range(_ROUNDS):
            log_odds += np.clip(self._round(log_odds) - log_odds, -1, 1)

    def _round(self, log_odds: np.ndarray) -> np.ndarray:
        """Refit each term with the finer ones integrated out, and return the new log odds."""
        data, effects = self._data, self._effects
        chance = 0.5 + 0.5 * np.tanh(0.5 * log_odds)
        self._weight = np.maximum(data["trials"] * chance * (1 - chance), 1e-9)
        self._working = log_odds + np.clip((data["successes"] - data["trials"] * chance) / self._weight, -3, 3)
        self._by_plot = effects["plot"].marginal_weight(self._weight) if data["P"] else self._weight
        self._by_cell = effects["cell"].marginal_weight(self._by_plot)
        main = [effects[kind] for kind in ("site", "year") if kind in effects]
        rest = self._working - sum(effect.values[effect.level] for effect in main)

        cell_mean = effects["cell"].means(self._by_plot, rest - self._within @ self._fixed)[self._cell]
        between, within = self._between.T * self._by_cell, self._within.T * self._by_plot
        prior = np.array([data["intercept_sd"], *[data["coefficient_sd"]] * data["D"]]) ** -2.0
        self._precision = np.diag(prior) + between @ self._between + within @ self._within
        self._fixed = np.linalg.solve(self._precision, between @ cell_mean + within @ (rest - cell_mean))
        rest -= (self._between + self._within) @ self._fixed

        for effect in main:
            rest += effect.values[effect.level]
            effect.refit(self._by_cell, rest)
            rest -= effect.values[effect.level]
        for kind, weight in (("cell", self._by_plot), ("plot", self._weight)):
            if kind in effects:
                effects[kind].refit(weight, rest)
                rest -= effects[kind].values[effects[kind].level]
        return self._working - rest

    def sds(self) -> list[RawSd]:
        """Each sd, in Stan's order."""
        return [effect.raw_sd(self._data["effect_scale"]) for effect in self._effects.values()]

    def coordinates(self) -> dict[str, Any]:
        """The guesses and weights of Stan's data."""
        data, cell, weight = self._data, self._effects["cell"], self._weight
        found: dict[str, Any] = {
            "cell_guess": cell.means(weight, self._working - self._within @ self._fixed),
            "cell_weight": cell.sums(weight),
            "year_guess": np.zeros(data["K"]),
            "year_weight": 0.0,
            "coefficient_guess": self._fixed[1:],
            "coefficient_root": np.linalg.cholesky(np.linalg.inv(self._precision)[1:, 1:]),
        }
        if (year := self._effects.get("year")) is not None:
            guess = year.weighted_sum / np.maximum(year.precision, 1e-12)
            found |= {"year_guess": guess - guess.mean(), "year_weight": np.median(year.precision)}
        return found | self._plot_coordinates()

    def _plot_coordinates(self) -> dict[str, Any]:
        """The same for the plot effects. The data block of the Stan program says what a run and its shift are."""
        cell, plot, weight = self._effects["cell"], self._effects.get("plot"), self._weight
        if plot is None:
            empty = ("plot_guess", "plot_weight", "share", "first", "run", "shift")
            return dict.fromkeys(empty, np.zeros(0, dtype=int)) | {"B": 0, "run_first": [1]}
        home = np.zeros(len(plot.values), dtype=int)
        home[plot.level] = self._cell
        total, variance = plot.sums(weight), cell.sd**2
        if len(home) < len(weight):
            # Permanent plots make a run for each site. Each is known only as well as the others reveal its cells.
            others = cell.sd**-2 + cell.sums(self._by_plot)[self._cell] - self._by_plot
            total, home = plot.sums(weight / (1 + weight / others)), home % self._data["J"]
            variance = variance / self._data["K"] + (self._effects["site"].sd ** 2 if "site" in self._effects else 0)
        starts = np.diff(home, prepend=-1) != 0
        run = np.cumsum(starts) - 1
        # What is unknown of a run's level adds a term of rank one to the covariance of its plot effects.
        kept = 1 / (1 + plot.sd**2 * total)
        direction = (1 - kept) / (plot.sd * np.sqrt(kept))
        level_variance = 1 / (1 / variance + np.bincount(run, total * kept))
        stretch = level_variance / (1 + np.sqrt(1 + level_variance * np.bincount(run, direction**2)))
        return {
            "plot_guess": plot.values * (1 + 1 / (plot.sd**2 * np.maximum(total, 1e-6))),
            "plot_weight": total,
            "share": weight / cell.sums(weight)[self._cell],
            "first": np.searchsorted(self._cell, np.arange(len(cell.values) + 1)) + 1,
            "B": starts.sum(),
            "run": run + 1,
            "run_first": np.flatnonzero([*starts, True]) + 1,
            "shift": direction * np.sqrt(stretch)[run],
        }
