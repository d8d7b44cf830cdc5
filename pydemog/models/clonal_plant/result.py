"""The fitted clonal-plant model."""

from collections.abc import Mapping
from functools import cached_property
from numbers import Real
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._options import whole
from pydemog.errors import InputError
from pydemog.fits.fit import Fit
from pydemog.fits.fit import compare as compare_by_loo
from pydemog.matrices import ProjectionMatrix, bands
from pydemog.matrices.kernels import MAX_BINS
from pydemog.models.clonal_plant.data import Study
from pydemog.models.clonal_plant.likelihood import residuals
from pydemog.models.clonal_plant.likelihood.model import OPTIONS, Model
from pydemog.models.clonal_plant.outcome.gather import bic_of
from pydemog.models.clonal_plant.posterior import outlook
from pydemog.models.clonal_plant.posterior.variables import posterior_rates
from pydemog.models.clonal_plant.priors import Priors, log_prior
from pydemog.models.clonal_plant.report import priors_in_words, report
from pydemog.report.content import Report
from pydemog.tables.names import suggest

MAX_YEARS = 1000
_PLOTTED = 300  # draws behind a curve
_MOST_CELLS = 100_000_000  # of the matrices that are built at once


class ClonalPlantFit(Fit):
    """A clonal plant's life history, and the integral projection model that follows from it.

    Methods with a `draws` option use that many draws, evenly spread through the chains.
    """

    model = "clonal-plant"
    _headline = ("growth_slope", "growth_cost", "heads_slope", "heads_cost", "crowding", "seedlings_per_head", "lambda")

    @cached_property
    def _model(self) -> Model:
        options = {name: self.options[name] for name in OPTIONS}
        return Model(Study(self._tables["data"], self._tables["totals"]), Priors(**self.priors), **options)

    def _rates(self, draws: int | None = None) -> dict[str, np.ndarray]:
        if draws is not None:
            whole("draws", draws, 1, 1_000_000)
        return posterior_rates(self._model, self.posterior, draws)

    def _site(self, site: object) -> int | None:
        """The position of a site. None stands for all sites."""
        if site is None:
            return None
        sites = self._model.study.sites
        if str(site) not in sites:
            raise InputError(f'There is no site "{site}". {suggest(str(site), sites, "sites")}')
        return sites.index(str(site))

    def _need(self, name: str, what: str) -> None:
        if name == "lambda" and self._info["details"].get("withheld"):
            raise InputError(f"This fit has no {what}, because many ramets survived flowering. See its warnings.")
        if name not in self.posterior:
            raise InputError(f"This fit has no {what}. Its notes say which data that would need.")

    @property
    def totals(self) -> pd.DataFrame:
        """Each site-year's ramets, new ramets and seedlings, as they were read."""
        return self._tables["totals"].copy()

    @property
    def mean_log_size(self) -> pd.Series:
        """The log size at which each site's intercepts and baseline hazards hold."""
        study = self._model.study
        return pd.Series(study.centres, pd.Index(study.sites, name="site"), name="mean_log_size")

    @property
    def alternatives(self) -> pd.DataFrame:
        """The costs, crowding, λ and equilibrium under each model that `alternatives` asked for."""
        if "alternatives" not in self._tables:
            raise InputError('This fit has no alternatives. Fit again with, for instance, alternatives=["attempts"].')
        return self._tables["alternatives"].set_index(["model", "variable"])

    def bic(self) -> float:
        """−2 log L + p log n, with N and M summed out, L at the posterior's mode and n the ramet-years."""
        self._needs_data("BIC")
        return bic_of(self._info["details"], len(self._tables["data"]))

    def ramet_counts(self, *, draws: int = 40) -> pd.DataFrame:
        """Each ramet's posterior attempts and successes, exact for each draw of the parameters.

        Returns
        -------
        pandas.DataFrame
            In the order of `data`: `site`, `year`, `ramet`, the `line` of the input, the means `attempts` and
            `successes`, their sds, and `probability_sprouted`, the chance of at least one success.
        """
        self._needs_data("estimates of single ramets")
        self._need("crowding", "new ramets")
        return residuals.ramet_counts(self._model, self._rates(draws), self._info["details"]["accuracy"]["most"])

    def draw_ramet_counts(self, *, draws: int = 200, seed: int | None = None) -> xr.Dataset:
        """Joint draws of every ramet's `attempts` and `successes`, each of which meets all totals and flags.

        Returns
        -------
        xarray.Dataset
            With dims (draw, row), where the rows are those of `data`.
        """
        self._needs_data("estimates of single ramets")
        self._need("crowding", "new ramets")
        most = self._info["details"]["accuracy"]["most"]
        attempts, successes = residuals.draw_counts(self._model, self._rates(draws), most, self._rng("counts", seed))
        coords = {name: ("row", self._tables["data"][name].to_numpy()) for name in ("site", "year", "ramet")}
        return xr.Dataset({"attempts": (("draw", "row"), attempts), "successes": (("draw", "row"), successes)}, coords)

    def _discrepancy(self, draws: int, seed: int | None) -> np.ndarray:
        self._needs_data("predictive check")
        self._need("growth_slope", "growth")
        most = self._info["details"]["accuracy"].get("most", 0)
        return residuals.discrepancy(self._model, self._rates(draws), most, self._rng("discrepancy", seed))

    def predictive_p_value(self, *, draws: int = 400, seed: int | None = None) -> float:
        """The paper's posterior predictive p-value: the chance that replicated log sizes sum to more than the data.

        It is near 0.5 whenever the intercepts fit, so it says little about the rest of the model.
        """
        return float((self._discrepancy(draws, seed) > 0).mean())

    def _grid(self, bins: int | None = None) -> np.ndarray:
        self._need("lambda", "projection model")
        grid, _ = outlook.grid_of(self._model, self._rates())
        return grid if bins is None else np.linspace(grid[0], grid[-1], whole("bins", bins, 5, MAX_BINS))

    def projection_matrix(
        self, *, density: float | str = 0, draws: int = 200, bins: int | None = None
    ) -> ProjectionMatrix:
        """The integral projection model as matrices, with their survival, fecundity (seed) and clonal parts.

        Parameters
        ----------
        density : float or "equilibrium"
            The ramets at a site, which set the chance that a new one establishes. At "equilibrium", a population
            that can't persist has none, and one that grows without limit makes no new ramets.
        draws : int
        bins : int, optional
            The number of sizes. By default, enough that more would barely change λ.

        Returns
        -------
        ProjectionMatrix
            With the leading axes (draw, site). Its stages are sizes, in the unit of the data.
        """
        if density != "equilibrium" and not (isinstance(density, Real) and float(density) >= 0):
            raise InputError(f'density is {density!r}. Give a number of ramets, or "equilibrium".')
        grid, rates = self._grid(bins), self._rates(draws)
        if rates["growth_slope"].size * len(grid) ** 2 > _MOST_CELLS:
            raise InputError(f"These matrices would have over {_MOST_CELLS:,} cells. Use fewer draws or bins.")
        parts = outlook.matrix_parts(self._model, rates, grid, density)
        return ProjectionMatrix(**parts, stages=None)._with_answers(self.diagnostics)

    @cached_property
    def matrix(self) -> ProjectionMatrix:
        """The projection model at low density: `projection_matrix()`."""
        return self.projection_matrix()

    def size_distribution(self, *, density: float | str = "equilibrium", draws: int = 200) -> xr.DataArray:
        """The long-run share of ramets at each size, with dims (draw, site, size). See `projection_matrix`."""
        shares = self.projection_matrix(density=density, draws=draws).stable_stage()
        return shares.rename(stage="size").rename("size_distribution")

    def forecast(
        self, years: int = 10, *, demographic: bool = True, draws: int = 400, seed: int | None = None
    ) -> xr.DataArray:
        """The ramets at each site, from those of its last census, with crowding.

        Parameters
        ----------
        years : int
            How far ahead.
        demographic : bool
            Whether to add the chance events of individual ramets to the uncertainty in the parameters. They are
            left out of any draw whose population is expected to pass 5,000.
        draws : int
        seed : int, optional
            By default the fit's own.

        Returns
        -------
        xarray.DataArray
            With dims (draw, site, ahead), and the calendar `year` as a coordinate. `pydemog.matrices.bands`
            summarises it.
        """
        whole("years", years, 1, MAX_YEARS)
        rng = self._rng("forecast", seed)
        return outlook.forecast(self._model, self._rates(draws), self._grid(), years, rng if demographic else None)

    def _log_prior(self) -> dict[str, np.ndarray]:
        study = self._model.study
        return log_prior(self._model.priors, self.posterior, study.centres, study.total("ramets").mean())

    def plot(self, *, ax: Any = None) -> Any:
        """The fitted curves over the data, with a panel for each part that was fitted."""
        return _plots().life_history(self._model, self._rates(_PLOTTED), ax)

    def plot_growth(self, *, site: object = None, ax: Any = None) -> Any:
        """Next year's size against this year's, for few and many attempts, at one site or averaged over all."""
        return _plots().growth(self._model, self._rates(_PLOTTED), ax, self._site(site))

    def plot_heads(self, *, site: object = None, ax: Any = None) -> Any:
        """Flower heads against size, for few and many attempts."""
        return _plots().heads(self._model, self._rates(_PLOTTED), ax, self._site(site))

    def plot_hazards(self, *, site: object = None, ax: Any = None) -> Any:
        """The chances of death and of flowering against size, over the shares in size classes."""
        return _plots().hazards(self._model, self._rates(_PLOTTED), ax, self._site(site))

    def plot_establishment(self, *, site: object = None, ax: Any = None) -> Any:
        """The new ramets of each site-year against its ramets."""
        self._need("crowding", "new ramets")
        return _plots().establishment(self._model, self._rates(_PLOTTED), ax, self._site(site))

    def plot_residuals(self, *, site: object = None, ax: Any = None) -> Any:
        """The paper's Q–Q plots of growth and head residuals, with attempts drawn from their prior."""
        self._needs_data("residuals")
        return _plots().quantiles(self._model, self._rates(_PLOTTED), self._rng("residuals"), ax, self._site(site))

    def plot_discrepancy(self, *, ax: Any = None) -> Any:
        """The draws behind `predictive_p_value`."""
        return _plots().discrepancy(self._reported_discrepancy, ax)

    def plot_forecast(self, years: int = 10, *, site: object = None, ax: Any = None) -> Any:
        """The censuses and their forecast, at one site or in a panel for each of the first twelve."""
        paths = self._reported_forecast if years == 10 else self.forecast(years)
        return _plots().forecast(self._model.study, paths, ax, self._site(site))

    def plot_size_distribution(self, *, site: object = None, ax: Any = None) -> Any:
        """The sizes at equilibrium, over those that were observed."""
        return _plots().sizes(self._model.study, self._grid(), self.size_distribution(), ax, self._site(site))

    @cached_property
    def _reported_discrepancy(self) -> np.ndarray:
        return self._discrepancy(int(np.clip(3_000_000 // len(self._tables["data"]), 100, 400)), None)

    @cached_property
    def _reported_forecast(self) -> xr.DataArray:
        return self.forecast()

    @cached_property
    def _files(self) -> dict[str, pd.DataFrame]:
        """The tables that are written beside the report, by file stem."""
        files = {}
        if "lambda" in self.posterior:
            forecast = bands(self._reported_forecast).to_dataframe().reset_index()
            files["forecast"] = forecast.set_index(["site", "year"])[["mean", "median", "lower", "upper"]]
        if "crowding" in self.posterior:
            files["ramet_counts"] = self.ramet_counts().set_index(["site", "year", "ramet"])
        if "comparison" in self._tables:
            files["model_comparison"] = self._tables["comparison"].set_index("model")
            files["alternatives"] = self.alternatives
        return files

    def _held_out(self) -> xr.Dataset:
        known = self._tables["data"][["attempts", "successes"]].count().sum()
        return super()._held_out().assign(flags=self.options["flags"], known=known)

    def _priors_in_words(self) -> dict[str, str]:
        return priors_in_words(self._model, self.posterior)

    def _report(self) -> Report:
        plots = {
            "curves": self.plot,
            "forecast": self.plot_forecast,
            "sizes": self.plot_size_distribution,
            "residuals": self.plot_residuals,
            "discrepancy": self.plot_discrepancy,
        }
        version = self.versions["pydemog"]
        return report(self._model, self.posterior, self._info["details"], version, plots, dict(self._files))


def _plots() -> ModuleType:
    """The module of plots, imported when first needed because matplotlib is slow to load."""
    from pydemog.models.clonal_plant import plots

    return plots


def compare(fits: Mapping[str, ClonalPlantFit]) -> pd.DataFrame:
    """Rank fits to the same data by leaving out one site-year at a time, with BIC beside it.

    Parameters
    ----------
    fits : mapping of str to ClonalPlantFit
        They may differ in θ, slopes, heads and priors, but not in `flags`.

    Returns
    -------
    pandas.DataFrame
        The table of `pydemog.compare`, and `parameters` and `bic` (lower is better).
    """
    if len({fit.options["flags"] for fit in fits.values()}) > 1:
        raise InputError("Only the detection model explains the flags, so these can't be ranked. Use the same flags.")
    table = compare_by_loo(fits)
    table["parameters"] = [fits[name]._info["details"]["parameters"] for name in table.index]
    table["bic"] = [fits[name].bic() for name in table.index]
    return table
