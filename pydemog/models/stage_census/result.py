"""A fitted stage-census model."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._options import whole
from pydemog.effects import Effects
from pydemog.errors import InputError
from pydemog.fits.fit import Fit, thin
from pydemog.matrices import ProjectionMatrix
from pydemog.models.stage_census import plots
from pydemog.models.stage_census.priors import Priors
from pydemog.models.stage_census.rates import futures
from pydemog.models.stage_census.rates.matrices import Model
from pydemog.models.stage_census.rates.scenarios import Scenario
from pydemog.models.stage_census.rates.structure import Structure
from pydemog.models.stage_census.report import report
from pydemog.priors.fields import summed_log_prior
from pydemog.report.content import Report
from pydemog.tables.names import quoted

_FORECAST_DRAWS, _FORECAST_PATHS = 500, 4  # paths for each draw


class StageCensusFit(Fit):
    """Projection matrices for every year and site, and what follows from them.

    A `what_if` is one or more changes, joined by commas. ``"survival[adult]*0.9"`` multiplies a rate in one stage,
    ``"fecundity*1.5"`` in all, and ``"rain=500"`` holds a covariate at a value. A factor on growth multiplies the odds
    of moving up.
    """

    model = "stage-census"
    _headline = ("lambda", "stochastic_lambda")

    @property
    def _model(self) -> Model:
        details = self._info["details"]
        effects = [Effects.from_dict(each) for each in details["effects"]]
        return Model(
            Structure(**details["structure"]), effects, self._tables["environments"], self._groups["parameters"]
        )

    def _scenario(self, what_if: str | None) -> Scenario:
        return Scenario.parse(what_if, self._model.structure, self._model.effects)

    @property
    def ledger(self) -> pd.DataFrame:
        """How many of the table's rows had each use. In a wide sheet, a row is one individual in one year."""
        return self._tables["ledger"].copy()

    @property
    def matrix(self) -> ProjectionMatrix:
        """The posterior of the mean matrix, with its survival and fecundity parts."""
        return self.matrices()

    def matrices(
        self, by: str | None = None, *, site: str | None = None, what_if: str | None = None
    ) -> ProjectionMatrix:
        """The posterior of the mean matrix, or of each year's or site's.

        Parameters
        ----------
        by : {"year", "site"}, optional
            The axis to keep.
        site : str, optional
            Use this site alone. With ``by="year"``, that gives a matrix for each of its years.
        what_if : str, optional
        """
        if by not in (None, "year", "site"):
            raise InputError(f'by is {by!r}. Use "year" or "site", or leave it out for the mean.')
        model = self._model
        model = replace(model, environments=model.environments[futures.rows_at(model, site)])
        weights, labels = model.weights([by] if by else [])
        matrices = model.labelled(model.means(weights, self._scenario(what_if)), by or "all", labels[by] if by else [0])
        return (matrices if by else matrices.mean("all"))._with_answers(self.diagnostics)

    def stochastic_growth_rate(self, *, site: str | None = None, what_if: str | None = None) -> xr.DataArray:
        """Draws of λs over new years, at one site or at an average one."""
        if "stochastic_lambda" not in self.posterior:
            raise InputError("λs needs a distribution of years. Fit three censuses or more, with pooling.")
        if site is None and what_if is None:
            return self.posterior["stochastic_lambda"]
        draws = futures.stochastic_lambda(self._model, self._rng("new years"), site, self._scenario(what_if))
        return self.posterior["stochastic_lambda"].copy(data=draws)

    def what_if(self, changes: str) -> xr.Dataset:
        """Draws of `lambda`, its `change`, and `stochastic_lambda` under a scenario."""
        growth = self.matrices(what_if=changes).growth_rate()
        result = xr.Dataset({"lambda": growth, "change": growth - self.posterior["lambda"]})
        if "stochastic_lambda" in self.posterior:
            result["stochastic_lambda"] = self.stochastic_growth_rate(what_if=changes)
        return result

    def ltre(self, covariate: str, low: float | str, high: float | str) -> xr.DataArray:
        """Each entry's contribution to the change in λ as a covariate goes from `low` to `high`.

        The result lies along ("part", "to", "from"), where the parts are survival and fecundity.
        """
        before, after = (self.matrices(what_if=f"{covariate}={value}") for value in (low, high))
        parts = pd.Index(["survival", "fecundity"], name="part")
        return xr.concat([after.ltre(before, part=part) for part in parts], parts).transpose("chain", "draw", ...)

    def variance_components(self) -> pd.DataFrame:
        """For each rate, the `variance` and `share` due to years, sites, other groupings and sampling."""
        self._needs_data("variance components")
        return self._tables["variance"].copy()

    def forecast(
        self,
        steps: int = 50,
        *,
        initial: Mapping[str, float] | None = None,
        site: str | None = None,
        what_if: str | None = None,
        demographic: bool = True,
        seed: int | None = None,
    ) -> xr.DataArray:
        """Numbers along ("time", "stage"), with uncertain rates, new years, and the chance fates of individuals.

        Parameters
        ----------
        steps : int
        initial : mapping of str to float, optional
            Individuals by stage. By default those of the last census, with unseen stages at their stable share.
        site : str, optional
            By default, all sites' individuals are put together at an average site.
        what_if : str, optional
        demographic : bool
            False leaves out the chance fates of individuals.
        seed : int, optional
        """
        model, rng = self._model, self._rng("forecast", seed)
        model = replace(model, draws=thin(model.draws, _FORECAST_DRAWS))
        parts = futures.new_years(model, rng, site, self._scenario(what_if))
        years = model.labelled(parts, "new_year", range(parts[0].shape[2]))
        return years.project(
            self._last_numbers(site, years) if initial is None else initial,
            whole("steps", steps, 1, 1000),
            demographic=demographic,
            over="new_year",
            replicates=_FORECAST_PATHS,
            seed=int(rng.integers(2**31)),
        )

    def quasi_extinction(self, steps: int = 50, *, threshold: float, **forecast: Any) -> pd.Series:
        """The chance that the individuals in the seen stages have fallen to `threshold` by each time.

        The other keywords are those of `forecast`.
        """
        return self._risk(self._seen(self.forecast(steps, **forecast)), threshold)

    @staticmethod
    def _risk(totals: xr.DataArray, threshold: float) -> pd.Series:
        if not threshold >= 0:
            raise InputError(f"threshold is {threshold}. Use a number of individuals, 0 or more.")
        fallen = (totals <= threshold).cumsum("time") > 0
        return fallen.mean([dim for dim in fallen.dims if dim != "time"]).to_series().rename("risk")

    def _seen(self, paths: xr.DataArray) -> xr.DataArray:
        return paths.isel(stage=~np.array(self._model.structure.unseen)).sum("stage")

    def _last_numbers(self, site: str | None, years: ProjectionMatrix) -> dict[str, float]:
        numbers, structure = self._tables["numbers"], self._model.structure
        numbers = numbers if site is None else numbers[numbers["site"] == str(site)]
        last = numbers[numbers["year"] == numbers["year"].max()].groupby("stage")["count"].sum()
        counts, unseen = last.reindex(structure.stages, fill_value=0).to_numpy(), np.array(structure.unseen)
        if unseen.any():
            stable = years.mean(["chain", "draw", "new_year"]).stable_stage().to_numpy()
            counts = np.where(unseen, stable * counts[~unseen].sum() / stable[~unseen].sum(), counts)
        return dict(zip(structure.stages, np.round(counts), strict=True))

    def plot(self, *, ax: Any = None) -> Any:
        """λ by year and by site. Returns the axes."""
        return plots.growth_rates(self.posterior, ax)

    def plot_pooling(self, *, ax: Any = None) -> Any:
        """Raw against pooled rates. Returns the axes of each rate."""
        self._needs_data("raw rates")
        return plots.pooling(self._tables["rates"], ax)

    def plot_numbers(self, *, ax: Any = None) -> Any:
        """Each census's numbers against those predicted from the census before. Returns the axes."""
        self._needs_data("predictions")
        observed, predicted = (self._groups[name]["numbers"] for name in ("observed_data", "posterior_predictive"))
        return plots.numbers(observed, predicted, self._model.structure.step, ax)

    def plot_forecast(self, steps: int = 50, *, threshold: float = 0, ax: Any = None, **forecast: Any) -> Any:
        """The individuals in the seen stages. The other keywords are those of `forecast`. Returns the axes."""
        return plots.forecast(self._seen(self.forecast(steps, **forecast)), threshold, ax)

    def _log_prior(self) -> dict[str, np.ndarray]:
        model, posterior, priors = self._model, self.posterior, Priors(**self.priors)
        spreads = [model.draws[grouping.spread] for each in model.effects for grouping in each.groupings]
        draws = {
            "survival": [posterior["survival"].where(posterior["survival"] > 0, 0.5)],  # 0 is an empty stage
            "fecundity": [posterior[name] for name in ("fecundity", "establishment") if name in posterior],
            "shape": [posterior[name] for name in ("offspring_shape", "recruit_shape") if name in posterior],
            "coefficient": [model.draws[each.coefficient] * each.scale for each in model.effects if each.covariates],
            "spread": spreads,
        }
        found = {name: summed_log_prior(priors.distribution(name), *each) for name, each in draws.items() if each}
        shares = np.log(posterior["move_share"].to_numpy())
        # The Dirichlet's density on the log-odds scale, on which it is never infinite.
        return found | {"moves": priors.moves * shares.reshape(*shares.shape[:2], -1).sum(axis=-1)}

    def _priors_in_words(self) -> Mapping[str, str]:
        priors = Priors(**self.priors)
        words = priors._in_words(*(name for name in self._log_prior() if name != "moves"))
        words["where a stage's survivors go"] = f"Dirichlet({priors.moves:g} for each move)"
        if "year_correlation" in self.posterior:
            words[f"the correlations of year effects on {quoted(self.posterior.indexes['year_rate'])}"] = (
                f"LKJ({priors.correlation:g})"
            )
        return words

    def _report(self) -> Report:
        details = self._info["details"]
        outlook = details["forecast"]
        figures: dict[str, Callable[[], Any]] = {
            "λ of the mean matrix, over new years, and in each year and site.": self.plot,
            "Raw against pooled rates. Those from few individuals (small points) are drawn in most.": self.plot_pooling,
            "Each census against the prediction from the one before.": self.plot_numbers,
            "The forecast, with 50% and 95% bands.": partial(
                self.plot_forecast, outlook["steps"], threshold=outlook["threshold"]
            ),
        }
        return report(self.posterior, self._tables, details, figures, self._priors_in_words())
