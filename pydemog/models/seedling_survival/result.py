"""A fitted seedling-survival model."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.effects import Design
from pydemog.errors import InputError
from pydemog.fits.fit import Fit, labelled
from pydemog.models.seedling_survival import checks, plots
from pydemog.models.seedling_survival.data import impossible_counts
from pydemog.models.seedling_survival.effects import RATES, level_labels
from pydemog.models.seedling_survival.grid import GridPosterior
from pydemog.models.seedling_survival.model import expit, logit
from pydemog.models.seedling_survival.priors import Priors, log_prior
from pydemog.models.seedling_survival.report import build_report
from pydemog.report.content import Report
from pydemog.tables.names import quote, quoted


class SeedlingSurvivalFit(Fit):
    """The posterior of seedling survival. Get one from `fit` or `pydemog.load`.

    `posterior` holds `survival_old`, `survival_new`, `detection`, `arrival_rate`, and the two products that the data
    fix best: `seen_rate` (arrivals × detection) and `recruitment_rate` (arrivals × survival_new). With effects,
    these describe an average year and quadrat at the covariates' means, and each rate adds variables such as
    `arrival_rate_by_year`, `arrival_rate_sd_quadrat` and `arrival_rate_coefficient`.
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
        posterior, details, variables = self.posterior, self._info["details"], {}
        for rate in RATES:
            link, inverse = (np.log, np.exp) if rate == "arrival_rate" else (logit, expit)
            base = link(posterior[rate].to_numpy())[..., None]
            linear = base + np.zeros(len(rows))
            if saved := details["designs"].get(rate):
                matrix = Design(**saved["design"]).matrix(rows) - saved["centre"]
                linear += posterior[f"{rate}_coefficient"].to_numpy() @ matrix.T
            for factor in details["factors"]:
                if factor["rate"] == rate and all(name in rows for name in factor["columns"]):
                    labels, levels = level_labels(rows, factor["columns"]), posterior[factor["dim"]].to_index()
                    if ((codes := levels.get_indexer(labels)) < 0).any():
                        raise InputError(
                            f"{rate} has no effect for {':'.join(factor['columns'])} {quote(labels[codes < 0][0])}. "
                            f"Use {quoted(levels, 'or')}, or leave the column out."
                        )
                    linear += link(posterior[factor["variable"]].to_numpy()[..., codes]) - base
            variables[rate] = ["row"], inverse(linear)
        return labelled(variables, {"row": rows.index.to_numpy()})

    @cached_property
    def _statistics(self) -> dict[str, tuple[float, np.ndarray]]:
        groups = self._groups
        return checks.predictive_statistics(
            self._tables["censuses"], groups["observed_data"], groups["posterior_predictive"]
        )

    def predictive_checks(self) -> pd.DataFrame:
        """Compare statistics of the data with those of counts replicated from the posterior.

        New counts are drawn afresh, and old counts from the counts observed a year before.

        Returns
        -------
        pandas.DataFrame
            For each statistic: `observed`, the replicates' mean (`expected`) and 95% interval, and a two-sided
            `p_value`. A small one means that the model can't reproduce that feature.
        """
        return checks.check_table(self._statistics)

    @cached_property
    def _grid(self) -> GridPosterior:
        return GridPosterior(self._tables["censuses"], Priors(**self.priors), 201, [])

    @property
    def _estimated(self) -> list[str]:
        return [name for name in self._headline if name != "detection" or self.options["detection"] is None]

    def _log_prior(self) -> dict[str, np.ndarray]:
        fixed = self.options["detection"] is not None
        return log_prior(Priors(**self.priors), self.posterior, self._info["details"], self._tables, fixed)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw each posterior with its prior, on four axes (three if detection was fixed), and return them."""
        return plots.marginals(self.posterior, self.priors, self._estimated, ax)

    def plot_pairs(self, *, ax: Any = None) -> Any:
        """Draw every pair, which shows the ridge of arrivals and detection, on six axes (three if it was fixed)."""
        return plots.pairs(self.posterior, self._estimated, ax)

    def plot_effects(self, *, ax: Any = None) -> Any:
        """Draw the effects, on one axes for each set of levels and for each rate's coefficients."""
        posterior, details = self.posterior, self._info["details"]
        panels = [
            (
                f"By {' and '.join(factor['columns'])}",
                plots.LABELS[factor["rate"]],
                posterior[factor["variable"]],
                float(posterior[factor["rate"]].mean()),
            )
            for factor in details["factors"]
        ]
        for rate in details["designs"]:
            unit = f"Change in the {'log' if rate == 'arrival_rate' else 'log-odds'} for one unit"
            panels.append((plots.LABELS[rate], unit, posterior[f"{rate}_coefficient"], 0.0))
        if not panels:
            raise InputError('This fit has no effects to plot. Fit with some, such as arrival_effects="year".')
        return plots.effects(panels, ax)

    def plot_counts(self, *, ax: Any = None) -> Any:
        """Draw the mean new and old counts by quadrat and by year, against their replicates, on four axes."""
        groups = self._groups
        return plots.counts(self._tables["censuses"], groups["observed_data"], groups["posterior_predictive"], ax)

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
        return build_report(self)
