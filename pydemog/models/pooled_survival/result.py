"""The fit of a pooling scheme."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import betaincinv

from pydemog._options import check_choice
from pydemog.effects import Effects, column_scales
from pydemog.errors import InputError, warn
from pydemog.fits import arviz_bridge
from pydemog.fits.fit import Fit, thin
from pydemog.fits.loo import Loo
from pydemog.fits.summary import summarise
from pydemog.models.pooled_survival import plots, report
from pydemog.models.pooled_survival.checks import BETWEEN_PLOTS
from pydemog.models.pooled_survival.data import EXACT, Plots, Totals
from pydemog.models.pooled_survival.prediction.loo import UNITS, held_out
from pydemog.models.pooled_survival.prediction.pointwise import PlotModel
from pydemog.models.pooled_survival.prediction.predict import predict, prediction_table
from pydemog.models.pooled_survival.prediction.statistics import Statistic, statistics
from pydemog.models.pooled_survival.priors import Priors, log_prior, priors_in_words
from pydemog.models.pooled_survival.schemes.direct import by_group
from pydemog.report.content import Report

_MOST_POINTWISE = 20_000_000  # values of the log likelihood that are handed over at once


class PooledSurvivalFit(Fit):
    """Survival under one pooling scheme.

    `posterior["survival"]` has the dim `group`, with labels such as "BG,2006"; `plot` under no pooling; and
    neither under complete pooling.
    """

    model = "pooled-survival"

    @property
    def _headline(self) -> tuple[str, ...]:  # type: ignore[override]
        scalars = tuple(str(name) for name, values in self.posterior.items() if values.ndim == 2)
        # What the priors imply for a single rate is the main thing to learn from a run on them alone.
        return ("survival", *scalars) if self._prior_only else scalars

    @property
    def _pooling(self) -> str:
        return self._info["options"]["pooling"]

    @property
    def _prior_only(self) -> bool:
        return self._info["options"].get("prior_only", False)

    @cached_property
    def _model(self) -> PlotModel:
        fitted = Plots.from_table(self._tables["plots"], self._tables.get("groups", pd.DataFrame(index=[0])))
        return PlotModel(self._pooling, fitted, Priors(**self.priors), self.posterior)

    @property
    def _totals(self) -> Totals:
        """The counts that the rates rest on."""
        return self._model.plots.without_counts().totals(self._pooling) if self._prior_only else self._model.totals

    @cached_property
    def _effects(self) -> Effects:
        details = self._info["details"]
        if "scale" not in details:  # Format 1 didn't save it.
            details = details | {"scale": column_scales(self._model.plots.covariates)}
        return Effects.from_dict(details)

    def _summarise(self, probability: float) -> pd.DataFrame:
        """The summary, with the exact moments and quantiles of rates that were drawn exactly."""
        table = summarise(self._summarised(), probability=probability)
        if self._pooling in EXACT:
            shapes = np.column_stack([self._totals.successes, self._totals.failures]) + self.priors["survival"]
            distinct, position = np.unique(shapes, axis=0, return_inverse=True)
            a, b = distinct.T
            mean, tail = a / (a + b), (1 - probability) / 2
            exact = {"mean": mean, "sd": np.sqrt(mean * (1 - mean) / (a + b + 1))}
            for column, share in {"lower": tail, "upper": 1 - tail, "median": 0.5}.items():
                exact[column] = betaincinv(a, b, share)
            table.loc[_rates(table), list(exact)] = pd.DataFrame(exact).to_numpy()[position.ravel()]
        return table

    @cached_property
    def _summary(self) -> pd.DataFrame:
        return self._summarise(0.95)

    def summary(self, *, probability: float = 0.95) -> pd.DataFrame:
        """Summarise every variable, as `Fit.summary` does. Without a hierarchy, the rates' figures are exact."""
        return self._summary.copy() if probability == 0.95 else self._summarise(probability)

    @property
    def survival(self) -> pd.DataFrame:
        """Each rate beside its counts and the direct estimates, indexed by the groups' labels.

        `mean`, `sd`, `lower` and `upper` are the posterior's, with a 95% interval. `basis` is "data", or for a
        rate without trials "hierarchy" or "prior". `trials` and `successes` are those that were fitted. The rest
        are the columns of `estimates`.
        """
        fitted, totals = self._model.plots, self._totals
        table = self._summary.loc[_rates(self._summary), ["mean", "sd", "lower", "upper"]].reset_index(drop=True)
        without_trials = "prior" if self._pooling in EXACT or self._prior_only else "hierarchy"
        table["basis"] = np.where(totals.trials > 0, "data", without_trials)
        table["trials"], table["successes"] = totals.trials.astype(int), totals.successes.astype(int)
        table = table.join(self._tables["estimates"])
        if self._pooling == "none":
            return table.set_axis(pd.Index(fitted.label, name="plot"))
        return by_group(table, fitted.groups.iloc[:, :0] if self._pooling == "complete" else fitted.groups)

    @property
    def comparison(self) -> pd.DataFrame:
        """The pooling schemes from best to worst, for a fit made with `compare`. See `compare_pooling`."""
        if "comparison" not in self._tables:
            raise InputError('This fit compared no schemes. Fit again with compare="plot" or compare="group".')
        return self._tables["comparison"].set_index("pooling")

    def predict(self, at: Mapping[str, Any] | None = None, *, seed: int | None = None) -> xr.DataArray:
        """Draws of survival in a known group, a new year or a new site.

        Parameters
        ----------
        at : mapping, optional
            Labels of grouping columns, and values of covariates. A grouping column that is left out is new:
            ``{"site": "BG"}`` is a new year at BG, ``{"year": 2006}`` a new site in 2006, and nothing at all a
            new site in a new year. Without covariates, they are at their means: the group's, if it is known.
        seed : int, optional
            By default the fit's own.

        Returns
        -------
        xarray.DataArray
            With the dims (chain, draw). Under plot effects it is the survival of a typical plot, of effect 0.

        Raises
        ------
        InputError
            If a label is unknown, or a new group is asked of a fit without a hierarchy.
        """
        if at is not None and not isinstance(at, Mapping):
            raise InputError(f'at is {at!r}. Give a mapping, such as {{"site": "BG"}}.')
        at = {str(name): value for name, value in (at or {}).items()}
        # Each question gets its own stream, so that two new years aren't the same year.
        question = sorted((name, str(value)) for name, value in at.items())
        rates = predict(self._model, self._effects, at, self._rng(f"predict {question}", seed))
        coords = {dim: self.posterior[dim] for dim in ("chain", "draw")}
        return xr.DataArray(rates.reshape(len(coords["chain"]), -1).copy(), coords, tuple(coords), name="survival")

    def loo(self, *, unit: str = "plot") -> Loo:
        """Leave-one-out cross-validation over the plots, or the groups, that have trials.

        It is exact without a hierarchy. Otherwise the held-out unit's own rate or effect is integrated out, and
        importance sampling does the rest.

        Parameters
        ----------
        unit : {"plot", "group"}
        """
        check_choice("unit", unit, UNITS)
        self._needs_data("cross-validation")
        return held_out(self._model, unit)

    def _all_groups(self) -> dict[str, xr.Dataset]:
        """The groups, with the draws for each plot that a large fit doesn't store."""
        if "log_likelihood" in self._groups or self._prior_only:
            return self._groups
        most = max(_MOST_POINTWISE // self._groups["observed_data"].sizes["observation"], 100)
        groups = {name: thin(group, most) if "draw" in group.dims else group for name, group in self._groups.items()}
        kept, drawn = groups["posterior"].sizes["draw"], self.posterior.sizes["draw"]
        if kept < drawn:
            warn(
                f"To hold draws for every plot in memory, these groups keep {kept:,} of each chain's {drawn:,} draws. "
                "The fit's own posterior has them all."
            )
        return groups | self._model.thinned(most).arviz_groups(self._rng("predictive"))

    @property
    def tree(self) -> xr.DataTree:
        """All groups, under ArviZ's names. With many plots they are thinned, with a warning, to bound memory."""
        return xr.DataTree.from_dict(dict(self._all_groups()))

    def to_arviz(self) -> Any:
        """The fit as ArviZ takes it. With many plots it is thinned, with a warning, to bound memory."""
        return arviz_bridge.to_arviz(self._all_groups())

    @cached_property
    def _statistics(self) -> dict[str, Statistic]:
        return statistics(self._model, self.seed)

    def _log_prior(self) -> dict[str, np.ndarray]:
        return log_prior(self._model.priors, self.posterior, self._effects.scale)

    def _priors_in_words(self) -> dict[str, str]:
        return priors_in_words(self._model.priors, self.posterior)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw survival with 95% intervals: a panel for each site with its years, or one for a single grouping.

        Returns the axes, as a list if there are several. Rates without trials are hollow and orange.
        """
        return plots.intervals(self.survival, ax)

    def plot_shrinkage(self, *, ax: Any = None) -> Any:
        """Draw each posterior mean against the maximum-likelihood estimate, sized by trials, with the 1:1 line."""
        self._needs_data("shrinkage")
        return plots.shrinkage(self.survival, ax)

    def plot_predictive(self, *, ax: Any = None) -> Any:
        """Draw, on two axes, the dispersion between plots and their share without survivors, against replicates."""
        self._needs_data("predictive checks")
        return plots.predictive(self._statistics, ax)

    def plot_germination(self, *, ax: Any = None) -> Any:
        """Draw observed against optimal germination, for a fit whose `seeds` table has the observed fractions."""
        seeds = self._tables.get("seeds")
        observed = {} if seeds is None else seeds.groupby("site")["germination"].first().dropna().to_dict()
        if not observed:
            raise InputError("This fit has no observed germination. Fit again with a germination column in seeds.")
        optimal = {site: self.posterior["optimal_germination"].sel(seed_site=site) for site in observed}
        return plots.plot_germination(observed, optimal, ax=ax)

    def _overdispersion(self) -> float | None:
        """How many times as much plots vary as binomial counts do, if that is too much."""
        answers = self.diagnostics()
        if answers.model_ok is None:  # A fit in format 1 has no checks, but its report still tells of this one.
            observed, replicates = self._statistics["between_plots"]
            return observed if observed > 1.2 * np.quantile(np.nan_to_num(replicates), 0.995) else None
        return answers.checks.loc[~answers.checks["ok"], "observed"].get(BETWEEN_PLOTS)

    def _report(self) -> Report:
        has_hierarchy = self._pooling not in EXACT
        results = report.Results(
            options=self.options,
            posterior=self.posterior,
            tables=self._tables,
            survival=self.survival,
            new_group=self.predict() if has_hierarchy else None,
            predictions=prediction_table(self._model, self._effects, self.predict) if has_hierarchy else None,
            overdispersion=self._overdispersion(),
            priors=self._priors_in_words(),
            version=self.versions["pydemog"],
        )
        return report.build(results, plot_predictive=self.plot_predictive, plot_germination=self.plot_germination)


def _rates(summary: pd.DataFrame) -> np.ndarray:
    return (summary.index == "survival") | summary.index.str.startswith("survival[")
