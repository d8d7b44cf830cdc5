"""Draws for each plot. They dwarf the rest of a fit, so they are derived from its posterior when they are needed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr
from scipy.special import expit, gammaln, logit

from pydemog.fits.fit import flat, labelled, thin
from pydemog.models.pooled_survival.data import Plots, Totals
from pydemog.models.pooled_survival.priors import Priors

_BLOCK = 1_000_000  # values worked on at a time
_EDGE = 1e-15  # rates are kept this far from 0 and 1, where logarithms fail


def log_choose(trials: np.ndarray, successes: np.ndarray) -> np.ndarray:
    """The logarithm of the binomial coefficient."""
    return gammaln(trials + 1) - gammaln(successes + 1) - gammaln(trials - successes + 1)


@dataclass(frozen=True)
class PlotModel:
    """What some draws of a posterior say about the plots that have trials."""

    pooling: str
    plots: Plots
    priors: Priors
    posterior: xr.Dataset

    @cached_property
    def totals(self) -> Totals:
        return self.plots.totals(self.pooling)

    @cached_property
    def draws(self) -> dict[str, np.ndarray]:
        """Each variable, with chains and draws on one axis."""
        return {str(name): flat(values) for name, values in self.posterior.items()}

    def thinned(self, most: int) -> "PlotModel":
        """The same, with about this many draws or fewer."""
        return replace(self, posterior=thin(self.posterior, most))

    @property
    def count(self) -> int:
        """The number of draws."""
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @property
    def group_sd(self) -> np.ndarray:
        """Under logit pooling, the sd of each group's own effect."""
        return self.draws["site_year_sd" if "site_sd" in self.draws else "group_sd"]

    def blocks(self, rows: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """`rows` in parts whose draws fit in memory, each with its slice of `rows`."""
        width = max(1, _BLOCK // self.count)
        for start in range(0, len(rows), width):
            yield slice(start, start + width), rows[start : start + width]

    def log_odds(self, rows: np.ndarray, *, plot_effects: bool = True) -> np.ndarray:
        """The log odds of survival in some plots, as (draw, plot)."""
        rates = self.draws["survival"].reshape(self.count, -1)[:, self.totals.owner[rows]]
        values = logit(np.clip(rates.astype(float), _EDGE, 1 - _EDGE))
        if "coefficient" in self.draws:
            # A group's rate is that at its mean covariates.
            x = self.plots.covariates[rows] - self.plots.group_covariates[self.plots.group[rows]]
            values += self.draws["coefficient"] @ x.T
        if plot_effects and "plot_effect" in self.draws:
            values += self.draws["plot_effect"][:, self.plots.effect[rows]]
        return values

    def expected_log_odds(self, rows: np.ndarray) -> np.ndarray:
        """Under logit pooling, the log odds in some plots without their groups' own effects, as (draw, plot)."""
        draws = self.draws
        values = np.repeat(draws["intercept"][:, None], len(rows), axis=1)
        if "site_effect" in draws:
            group = self.plots.group[rows]
            values += draws["site_effect"][:, self.plots.site[group]] + draws["year_effect"][:, self.plots.year[group]]
        if "coefficient" in draws:
            values += draws["coefficient"] @ self.plots.covariates[rows].T
        if "plot_effect" in draws:
            values += draws["plot_effect"][:, self.plots.effect[rows]]
        return values

    def log_likelihood(self, rows: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
        """The binomial log probability of those plots' counts."""
        trials, successes = self.plots.trials[rows], self.plots.successes[rows]
        return log_choose(trials, successes) + successes * log_odds - trials * np.logaddexp(0, log_odds)

    def arviz_groups(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """The log likelihood and the predictive draws."""
        shape = (self.count, len(self.plots.seen))
        likelihood, predicted = np.empty(shape, dtype=np.float32), np.empty(shape, dtype=np.int32)
        for place, rows in self.blocks(self.plots.seen):
            log_odds = self.log_odds(rows)
            likelihood[:, place] = self.log_likelihood(rows, log_odds)
            predicted[:, place] = rng.binomial(self.plots.trials[rows], expit(log_odds))
        coords = {"observation": self.plots.label[self.plots.seen], "draw": self.posterior["draw"].to_numpy()}
        sizes = (self.posterior.sizes["chain"], self.posterior.sizes["draw"], -1)
        return {
            name: labelled({"successes": (["observation"], values.reshape(sizes))}, coords)
            for name, values in (("log_likelihood", likelihood), ("posterior_predictive", predicted))
        }
