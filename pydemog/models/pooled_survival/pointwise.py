"""Draws for each plot. They dwarf the rest of a fit, so they are derived from its posterior when they are needed."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.fits.fit import labelled
from pydemog.models.pooled_survival.groups import Plots
from pydemog.models.pooled_survival.schemes import Totals

_BLOCK = 1_000_000  # values worked on at a time
_EDGE = 1e-15  # rates are kept this far from 0 and 1, where logarithms fail


def log_choose(trials: np.ndarray, successes: np.ndarray) -> np.ndarray:
    """The logarithm of the binomial coefficient."""
    from scipy.special import gammaln

    return gammaln(trials + 1) - gammaln(successes + 1) - gammaln(trials - successes + 1)


@dataclass(frozen=True)
class PlotModel:
    """What some draws of a posterior say about the plots that have trials."""

    pooling: str
    posterior: xr.Dataset
    priors: Mapping[str, Any]
    table: pd.DataFrame  # a fit's plots: label, group, trials, successes, effect and x0, x1...
    groups: pd.DataFrame

    @cached_property
    def plots(self) -> Plots:
        columns = (self.table[name].to_numpy() for name in ("group", "trials", "successes"))
        return Plots(np.arange(len(self.table)), *columns, groups=self.groups)  # type: ignore[call-arg,misc]

    @cached_property
    def totals(self) -> Totals:
        return Totals.of(self.pooling, self.plots)

    @cached_property
    def seen(self) -> np.ndarray:
        """The plots with trials. The others have a likelihood of 1 under every model."""
        return np.flatnonzero(self.plots.trials)

    @cached_property
    def draws(self) -> dict[str, np.ndarray]:
        """Each variable, with chains and draws on one axis."""
        return {str(name): v.to_numpy().reshape(-1, *v.shape[2:]) for name, v in self.posterior.items()}

    @property
    def count(self) -> int:
        """The number of draws."""
        return self.posterior.sizes["chain"] * self.posterior.sizes["draw"]

    @property
    def group_sd(self) -> np.ndarray:
        """Under logit pooling, the sd of each group's own effect."""
        return self.draws["site_year_sd" if "site_sd" in self.draws else "group_sd"]

    @cached_property
    def covariates(self) -> np.ndarray:
        """Each plot's design matrix, less the mean of all plots."""
        return self.table.filter(regex=r"^x\d+$").to_numpy()

    @cached_property
    def _x(self) -> np.ndarray:
        """Each plot's covariates, less the mean of its group."""
        x = pd.DataFrame(self.covariates)
        return (x - x.groupby(self.plots.group).transform("mean")).to_numpy()

    def blocks(self, rows: np.ndarray) -> Iterator[tuple[slice, np.ndarray]]:
        """`rows` in parts small enough to hold all draws of, each with its place."""
        width = max(1, _BLOCK // self.count)
        for start in range(0, len(rows), width):
            yield slice(start, start + width), rows[start : start + width]

    def log_odds(self, rows: np.ndarray, *, plot_effects: bool = True) -> np.ndarray:
        """The log odds of survival in some plots, as (draw, plot)."""
        from scipy.special import logit

        rates = self.draws["survival"].reshape(self.count, -1)[:, self.totals.owner[rows]]
        values = logit(np.clip(rates.astype(float), _EDGE, 1 - _EDGE))
        if "coefficient" in self.draws:
            values += self.draws["coefficient"] @ self._x[rows].T
        if plot_effects and "plot_effect" in self.draws:
            values += self.draws["plot_effect"][:, self.table["effect"].to_numpy()[rows]]
        return values

    def expected_log_odds(self, rows: np.ndarray) -> np.ndarray:
        """Under logit pooling, the log odds in some plots without their groups' own effects, as (draw, plot)."""
        draws = self.draws
        values = np.repeat(draws["intercept"][:, None], len(rows), axis=1)
        if "site_effect" in draws:
            labels = self.groups.iloc[self.plots.group[rows]]
            for dim, column in zip(("site", "year"), labels, strict=True):
                values += draws[f"{dim}_effect"][:, self.posterior.indexes[dim].get_indexer(labels[column])]
        if "coefficient" in draws:
            values += draws["coefficient"] @ self.covariates[rows].T
        if "plot_effect" in draws:
            values += draws["plot_effect"][:, self.table["effect"].to_numpy()[rows]]
        return values

    def log_likelihood(self, rows: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
        """The binomial log probability of those plots' counts."""
        trials, successes = self.plots.trials[rows], self.plots.successes[rows]
        return log_choose(trials, successes) + successes * log_odds - trials * np.logaddexp(0, log_odds)

    def arviz_groups(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """The log likelihood and the predictive draws."""
        from scipy.special import expit

        shape = (self.count, len(self.seen))
        likelihood, predicted = np.empty(shape, dtype=np.float32), np.empty(shape, dtype=np.int32)
        for place, rows in self.blocks(self.seen):
            log_odds = self.log_odds(rows)
            likelihood[:, place] = self.log_likelihood(rows, log_odds)
            predicted[:, place] = rng.binomial(self.plots.trials[rows], expit(log_odds))
        coords = {"observation": self.table["label"].to_numpy()[self.seen], "draw": self.posterior["draw"].to_numpy()}
        sizes = (self.posterior.sizes["chain"], self.posterior.sizes["draw"], -1)
        return {
            name: labelled({"successes": (["observation"], values.reshape(sizes))}, coords)
            for name, values in (("log_likelihood", likelihood), ("posterior_predictive", predicted))
        }
