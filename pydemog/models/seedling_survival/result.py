"""A fitted seedling-survival model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.effects import Effects
from pydemog.errors import InputError
from pydemog.fits.fit import Fit, labelled
from pydemog.models.seedling_survival import plots
from pydemog.models.seedling_survival.checking import statistics
from pydemog.models.seedling_survival.data import impossible_counts
from pydemog.models.seedling_survival.grid.posterior import GridPosterior, is_affordable
from pydemog.models.seedling_survival.priors import Priors, governed
from pydemog.models.seedling_survival.reading.formulas import INVERSE_LINK, LINK, RATES, from_details
from pydemog.models.seedling_survival.report import Results, build_report
from pydemog.priors.fields import summed_log_prior
from pydemog.report.content import Report


class SeedlingSurvivalFit(Fit):
    """The posterior of seedling survival. Get one from `fit` or `pydemog.load`.

    `posterior` holds `survival_old`, `survival_new`, `detection`, `arrival_rate`, and the two products that the data
    fix best: `seen_rate` (arrivals × detection) and `recruitment_rate` (arrivals × survival_new). With effects,
    these describe an average year and quadrat at the covariates' means, and each rate adds variables such as
    `arrival_rate_by_year`, `arrival_rate_sd_quadrat` and `arrival_rate_coefficient`. Negative binomial arrivals
    add `arrival_shape`.
    """

    model = "seedling-survival"
    _headline = ("survival_old", "survival_new", "detection", "arrival_rate")

    @property
    def impossible_counts(self) -> pd.DataFrame:
        """The counts of old seedlings that exceed what was seen a year before, and so need unseen seedlings."""
        return impossible_counts(self._tables["data"])

    @property
    def comparison(self) -> pd.DataFrame:
        """The models of `fit(compare=True)` ranked by LOO, with the columns of `pydemog.compare`."""
        if "comparison" not in self._tables:
            raise InputError("This fit compared no models. Fit with compare=True, or pass fits to pydemog.compare.")
        return self._tables["comparison"].set_index("model")

    def rates(self, rows: pd.DataFrame) -> xr.Dataset:
        """Draws of the arrival rate and the two survivals under chosen conditions.

        Parameters
        ----------
        rows : pandas.DataFrame
            The covariates of the formulas. `year`, `quadrat` or the column of a hierarchical term may be left
            out, which gives their average.

        Returns
        -------
        xarray.Dataset
            `arrival_rate`, `survival_old` and `survival_new`, with the dims (chain, draw, row).
        """
        posterior, variables = self.posterior, {}
        for rate, effects in zip(RATES, self._effects, strict=True):
            intercept = LINK[rate](posterior[rate])
            # The posterior holds each level's rate, from which its effect follows.
            by_level = {each.variable: LINK[rate](posterior[each.variable]) - intercept for each in effects.groupings}
            added = effects.predict(posterior.assign(by_level), rows)
            variables[rate] = ["row"], INVERSE_LINK[rate](intercept.to_numpy()[..., None] + added)
        return labelled(variables, {"row": rows.index.to_numpy()})

    @cached_property
    def _effects(self) -> list[Effects]:
        return [from_details(rate, self._info["details"], self._tables) for rate in RATES]

    @property
    def _counts(self) -> tuple[pd.DataFrame, xr.Dataset, xr.Dataset]:
        """The censuses, with their observed and their replicated counts."""
        self._needs_data("replicated counts")
        return self._tables["censuses"], self._groups["observed_data"], self._groups["posterior_predictive"]

    @cached_property
    def _statistics(self) -> dict[str, tuple[float, np.ndarray]]:
        return statistics.predictive_statistics(*self._counts)

    def predictive_checks(self) -> pd.DataFrame:
        """Compare statistics of the data with those of counts replicated from the posterior.

        New counts are drawn afresh, and old counts from the counts observed a year before.

        Returns
        -------
        pandas.DataFrame
            For each statistic: `observed`, the replicates' mean (`expected`) and 95% interval, and a two-sided
            `p_value`. A small one means that the model can't reproduce that feature.
        """
        return statistics.check_table(self._statistics)

    @cached_property
    def _grid(self) -> GridPosterior:
        self._needs_data("grid posterior")
        return GridPosterior(self._tables["censuses"], Priors(**self.priors), 201, [])

    @property
    def _estimated(self) -> list[str]:
        return [name for name in self._headline if name != "detection" or self.options["detection"] is None]

    @property
    def _governed(self) -> dict[str, list[Any]]:
        names = self._estimated + ["arrival_shape"] * ("arrival_shape" in self.posterior)
        return governed(self.posterior, names, self._effects)

    def _log_prior(self) -> dict[str, np.ndarray]:
        priors, draws = Priors(**self.priors), self._governed
        return {name: summed_log_prior(priors.distribution(name), *values) for name, values in draws.items()}

    def _priors_in_words(self) -> dict[str, str]:
        words = Priors(**self.priors)._in_words(*self._governed)
        fixed = self.options["detection"]
        return words if fixed is None else words | {"detection": f"Fixed at {fixed:g}"}

    def plot(self, *, ax: Any = None) -> Any:
        """Draw each posterior with its prior, on four axes (three if detection was fixed), and return them."""
        return plots.marginals(self.posterior, Priors(**self.priors), self._estimated, ax)

    def plot_pairs(self, *, ax: Any = None) -> Any:
        """Draw every pair, which shows the ridge of arrivals and detection, on six axes (three if it was fixed)."""
        return plots.pairs(self.posterior, self._estimated, ax)

    def plot_effects(self, *, ax: Any = None) -> Any:
        """Draw the effects, on one axes for each set of levels and for each rate's coefficients."""
        return plots.effects(self.posterior, self._effects, ax)

    def plot_counts(self, *, ax: Any = None) -> Any:
        """Draw the mean new and old counts by quadrat and by year, against their replicates, on four axes."""
        return plots.counts(*self._counts, ax)

    def plot_checks(self, *, ax: Any = None) -> Any:
        """Draw each statistic of `predictive_checks` among its replicates, on eight axes."""
        return plots.checks(self._statistics, ax)

    def plot_grid(self, *, ax: Any = None) -> Any:
        """Draw the contours of `grid_posterior` over this fit's draws of the two survivals."""
        return plots.grid(self._grid.probability, ax, self.posterior)

    def _held_out(self) -> xr.Dataset:
        flags = self._tables["censuses"][["from_old", "from_new"]]
        return super()._held_out().assign(flags=(("census", "age"), flags.to_numpy()))

    def _report(self) -> Report:
        results = Results(
            posterior=self.posterior,
            estimated=self._estimated,
            effects=self._effects,
            counts=self._counts,
            statistics=self._statistics,
            impossible_counts=self.impossible_counts,
            comparison=self.comparison if self.options["compare"] else None,
            grid=self._grid if is_affordable(self._tables["censuses"]) else None,
            priors=Priors(**self.priors),
            options=self.options,
            details=self._info["details"],
            judged=self._info["checks"] is not None,
            version=self.versions["pydemog"],
        )
        return build_report(results, self._priors_in_words())
