"""A fitted integral projection model."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._options import whole, within
from pydemog.errors import InputError
from pydemog.fits.fit import Fit, thin
from pydemog.matrices import ProjectionMatrix
from pydemog.models.integral_projection import plots
from pydemog.models.integral_projection.priors import Priors
from pydemog.models.integral_projection.rates import demography, futures
from pydemog.models.integral_projection.rates.kernel import Kernel, weights_by
from pydemog.models.integral_projection.rates.life_cycle import LifeCycle
from pydemog.models.integral_projection.rates.posterior import parameters
from pydemog.models.integral_projection.rates.regression import Parameters, count
from pydemog.models.integral_projection.report import report
from pydemog.models.integral_projection.stan_data import RatePriors
from pydemog.priors.fields import summed_log_prior
from pydemog.report.content import Report
from pydemog.tables.limits import check_limit
from pydemog.tables.names import quote, quoted

_FEW = 400  # draws behind a curve or a forecast, which is enough for its bands
_MOST_VALUES = 100_000_000  # in the kernels that one call returns


class IntegralProjectionFit(Fit):
    """Regressions of the vital rates on size, the kernel that they make, and what follows from it.

    Where a method takes `draws`, that is the most posterior draws that it uses, evenly spaced.
    """

    model = "integral-projection"
    _headline = ("lambda", "stochastic_lambda")

    @property
    def _cycle(self) -> LifeCycle:
        return LifeCycle.from_dict(self._info["details"]["life_cycle"])

    def _kernel(self, at: Mapping[str, Any] | None = None, grid: np.ndarray | None = None) -> Kernel:
        cycle, table = self._cycle, self._tables["environments"]
        for name in at or ():
            self._check_covariate(name)
        grid = np.array(self._info["details"]["grid"]) if grid is None else grid
        return Kernel(cycle, grid, table.assign(**at or {}))

    def _check_covariate(self, name: str) -> None:
        if name not in (names := self._cycle.covariates):
            others = f"Use {quoted(names, 'or')}." if names else "Add it to a formula, and fit again."
            raise InputError(f"No rate depends on {quote(str(name))}. {others}")

    def _draws(self, most: int) -> Parameters:
        return parameters(self._cycle, thin(self._groups["parameters"], whole("draws", most, 1, 10**9)))

    def _labelled(self, values: np.ndarray, most: int, **coords: Any) -> xr.DataArray:
        """Values for the draws of `_draws`, with their chain and draw."""
        kept = thin(self.posterior, most).coords
        coords = {"chain": kept["chain"].to_numpy(), "draw": kept["draw"].to_numpy(), **coords}
        return xr.DataArray(values.reshape([len(each) for each in coords.values()]), coords, list(coords))

    @property
    def regressions(self) -> xr.Dataset:
        """Draws of every regression's parameters, with the effect of each year, site and individual."""
        return self._groups["parameters"].copy()

    @property
    def matrix(self) -> ProjectionMatrix:
        """The mean kernel as a matrix, for 1,000 draws. Its stages are sizes, on the scale of the regressions."""
        return self.matrices()

    def matrices(
        self, by: str | None = None, *, at: Mapping[str, Any] | None = None, draws: int = 1000
    ) -> ProjectionMatrix:
        """The mean kernel, or each year's or site's, as a matrix with its survival and fecundity parts.

        Parameters
        ----------
        by : {"year", "site"}, optional
            The axis to keep.
        at : mapping, optional
            Covariates to hold at a value, as in ``{"rain": 500}``.
        draws : int
        """
        if by not in (None, "year", "site"):
            raise InputError(f'by is {by!r}. Use "year" or "site", or leave it out for the mean.')
        kernel, few = self._kernel(at), self._draws(draws)
        axes = {"to": kernel.states, "from": kernel.states}
        weights, labels = weights_by(kernel.environments, by) if by else (np.ones(1), [])
        check_limit(count(few) * len(weights) * kernel.size**2, _MOST_VALUES, "values", fix="Use fewer draws.")
        parts, axes = (kernel.means(few, weights), {by: labels} | axes) if by else (kernel.mean(few), axes)
        labelled: dict[str, Any] = {name: self._labelled(part, draws, **axes) for name, part in parts.items()}
        return ProjectionMatrix(**labelled)._with_answers(self.diagnostics)

    def by_size(self, *, draws: int = _FEW) -> xr.Dataset:
        """Draws along "size" of the mean kernel's `stable_sizes`, `reproductive_value` and `life_expectancy`.

        The stable sizes sum to 1, and an average individual among them has a reproductive value of 1. Life expectancy
        is in steps, and counts the present one.
        """
        kernel = self._kernel()
        mean = kernel.as_matrix(kernel.mean(self._draws(draws)))
        stable, value = mean.stable_stage().to_numpy(), mean.reproductive_value().to_numpy()
        seen, worth = (kernel.by_size(each).sum(axis=1, keepdims=True) for each in (stable, stable * value))
        curves = {
            "stable_sizes": kernel.by_size(stable) / seen,
            "reproductive_value": kernel.by_size(value, mean=True) * seen / worth,
            "life_expectancy": kernel.by_size(mean.life_expectancy(by_stage=True).to_numpy(), mean=True),
        }
        return xr.Dataset({name: self._labelled(values, draws, size=kernel.z) for name, values in curves.items()})

    def elasticities(self, *, draws: int = 100) -> xr.DataArray:
        """Draws along "rate" of the percentage by which λ rises if a vital rate rises by 1% at all sizes.

        For growth and recruits' size, it is the next size that rises by 1%; by 0.01 if sizes weren't logged.
        """
        found = demography.elasticities(self._kernel(), self._draws(draws))
        return self._labelled(np.column_stack(list(found.values())), draws, rate=list(found)).rename("elasticity")

    def vital_rates(self) -> pd.DataFrame:
        """For each rate, λ's `elasticity` with its interval, and the `share_of_variance` in λ that it causes."""
        self._needs_data("table of vital rates")
        return self._tables["vital_rates"].set_index("rate")

    def growth_against(self, covariate: str, values: Sequence[Any] | None = None, *, draws: int = _FEW) -> xr.DataArray:
        """Draws of λ with a covariate held at each of `values`. By default they span those of the study."""
        self._check_covariate(covariate)
        if values is None:
            seen = self._tables["environments"][covariate]
            many = pd.api.types.is_numeric_dtype(seen) and seen.nunique() > 2
            values = np.linspace(seen.min(), seen.max(), 7).tolist() if many else sorted(seen.unique())
        found = demography.against(self._kernel(), self._draws(draws), covariate, values)
        return self._labelled(found, draws, **{covariate: list(values)}).rename("lambda")

    def equilibrium(self, *, draws: int = _FEW) -> xr.DataArray:
        """Draws of the `density` at which λ of the mean kernel falls to 1.

        It is 0 where λ is below 1 at any density, and infinite where λ is above 1 at 16 times the study's mean.
        """
        self._check_covariate("density")
        return self._labelled(demography.equilibrium(self._kernel(), self._draws(draws), "density"), draws)

    def forecast(
        self,
        steps: int = 20,
        *,
        initial: Sequence[float] | None = None,
        at: Mapping[str, Any] | None = None,
        demographic: bool = True,
        draws: int = _FEW,
        seed: int | None = None,
    ) -> xr.DataArray:
        """The number of individuals along "time", with uncertain rates, new years and the individuals' chance fates.

        All sites' individuals are put together at an average site. Rates that depend on `density` follow their number.

        Parameters
        ----------
        steps : int
        initial : sequence of float, optional
            The size of each individual, as in the table. By default those of the last census.
        at : mapping, optional
            Covariates to hold at a value. Otherwise each new year takes those of a studied one.
        demographic : bool
            False leaves out the chance fates of individuals.
        draws, seed : int
        """
        kernel, sizes = self._kernel(at), self._tables["last_census"]["size"].to_numpy(dtype=float)
        if "density" in (at or ()):
            raise InputError("In a forecast, density follows the number of individuals. Leave it out of `at`.")
        if initial is not None:
            with np.errstate(all="ignore"):
                sizes = kernel.cycle.scale.z(pd.to_numeric(np.ravel(initial), errors="coerce").astype(float))
            if not (len(sizes) and np.isfinite(sizes).all()):
                raise InputError("initial must hold a size for each individual, on the scale of the table's sizes.")
        steps, rng = whole("steps", steps, 1, 1000), self._rng("forecast", seed)
        totals = futures.forecast(kernel, self._draws(draws), sizes, steps, demographic, rng)
        return self._labelled(totals, draws, time=np.arange(steps + 1)).rename("individuals")

    def quasi_extinction(self, steps: int = 20, *, threshold: float, **forecast: Any) -> pd.Series:
        """The chance of having fallen to `threshold` individuals by each time. Other keywords go to `forecast`."""
        return risk(self.forecast(steps, **forecast), within("threshold", threshold, 0, 1e15))

    def plot(self, *, ax: Any = None) -> Any:
        """Each regression over its data. Returns the axes of each."""
        kernel = self._kernel(grid=np.linspace(*self._cycle.seen, 40))
        return plots.regressions(kernel, self._draws(200), self._tables["observations"], ax)

    def plot_kernel(self, *, ax: Any = None) -> Any:
        """The mean kernel's survival and reproduction, and its elasticities. Returns the three axes."""
        kernel = self._kernel()
        parts = kernel.mean(self._draws(100))
        shares = np.tile(kernel.kind_shares[:, None], len(kernel.z)).ravel()
        cells = {
            "survival and growth": parts["survival"][..., : kernel.sized] * shares,
            "reproduction": (parts["fecundity"] + parts.get("clonal", 0))[..., : kernel.sized] * shares,
            "elasticity of λ": kernel.as_matrix(parts).elasticity().to_numpy(),
        }
        means = {title: kernel.by_size(kernel.by_size(each.mean(axis=0)).T).T for title, each in cells.items()}
        return plots.surfaces(kernel, means, ax)

    def plot_sizes(self, *, ax: Any = None) -> Any:
        """The stable sizes, reproductive value and life expectancy. Returns the three axes."""
        seen = self._tables["last_census"]["size"].to_numpy(dtype=float)
        return plots.by_size(self.by_size(draws=200), self._cycle.scale.label, seen, ax)

    def plot_growth_rates(self, *, ax: Any = None) -> Any:
        """λ of the mean kernel, over new years, and in each year and site. Returns the axes."""
        posterior = self.posterior
        names = {"lambda": "mean kernel", "stochastic_lambda": "new years (λs)"}
        rows = {words: posterior[name] for name, words in names.items() if name in posterior}
        for name, by in (("yearly_lambda", "year"), ("site_lambda", "site")):
            for label in posterior.indexes[by][:60] if name in posterior else ():
                rows[f"{by} {label}"] = posterior[name].sel({by: label})
        return plots.rows_of_intervals(rows, "λ", 1, ax)

    def plot_elasticities(self, *, ax: Any = None) -> Any:
        """The elasticity of λ to each vital rate. Returns the axes."""
        self._needs_data("elasticities")
        rows = {str(name).replace("_", " "): values for name, values in self._tables["elasticities"].items()}
        return plots.rows_of_intervals(rows, "elasticity of λ", 0, ax)

    def plot_censuses(self, *, ax: Any = None) -> Any:
        """Each census's numbers and mean size against the prediction from the one before. Returns the two axes."""
        self._needs_data("predictions")
        observed, predicted = self._groups["observed_data"], self._groups["posterior_predictive"]
        return plots.censuses(observed, predicted, self._cycle.scale.label, ax)

    def plot_residuals(self, *, ax: Any = None) -> Any:
        """The residuals of growth against size. Returns the axes."""
        self._needs_data("residuals")
        return plots.residuals(self._tables["observations"].query("rate == 'growth'"), self._cycle.scale.label, ax)

    def plot_growth_against(self, covariate: str, *, ax: Any = None) -> Any:
        """λ against a covariate. Returns the axes."""
        found = self.growth_against(covariate, draws=100)
        if found.sizes[covariate] > 2 and pd.api.types.is_numeric_dtype(found.indexes[covariate]):
            return plots.curve(found, "λ", 1, ax)
        rows = {f"{covariate} {label}": found.sel({covariate: label}) for label in found.indexes[covariate]}
        return plots.rows_of_intervals(rows, "λ", 1, ax)

    def plot_forecast(self, *, ax: Any = None) -> Any:
        """The report's forecast, with the threshold of quasi-extinction. Returns the axes."""
        self._needs_data("forecast in its report")
        totals = self._groups["predictions"]["individuals"]
        ax = plots.curve(totals, "individuals", self._info["details"]["forecast"]["threshold"], ax)
        ax.set_yscale("symlog", linthresh=1)
        ax.set(xlabel="steps after the last census", ylim=(0, None))
        ax.locator_params(axis="x", integer=True)
        return ax

    def _held_out(self) -> xr.Dataset:
        return super()._held_out().assign(covered=("part", self._info["details"]["covered"]))

    def _log_prior(self) -> dict[str, np.ndarray]:
        cycle, draws, priors = self._cycle, self._groups["parameters"], Priors(**self.priors)
        found: dict[str, list[Any]] = {}
        for name, regression in cycle.regressions.items():
            own, effects, sd_effects = RatePriors.of(regression, cycle), regression.effects, regression.sd_effects
            average = (draws[f"{name}_average"] - own.centre) / own.unit
            uses = [(own.intercept, np.exp(average) if own.intercept == "fecundity" else average)]
            uses += [(own.spread, draws[grouping.spread] / own.unit) for grouping in effects.groupings]
            if effects.covariates:
                uses.append(("coefficient", draws[effects.coefficient] * effects.scale / own.unit))
            if sd_effects.covariates:
                uses.append(("sd_coefficient", draws[sd_effects.coefficient] * sd_effects.scale))
            if f"{name}_scatter" in draws:
                uses.append((own.scatter, draws[f"{name}_scatter"] / own.scatter_unit))
            if f"{name}_tails" in draws:
                uses.append(("tails", draws[f"{name}_tails"] - 2))
            for prior, values in uses:
                found.setdefault(prior, []).append(values)
        return {name: summed_log_prior(priors.distribution(name), *each) for name, each in found.items()}

    def _priors_in_words(self) -> Mapping[str, str]:
        return Priors(**self.priors)._in_words(*self._log_prior())

    def _report(self) -> Report:
        cycle = self._cycle
        figures: dict[str, Any] = {
            "Each regression, with 50% and 95% bands. Black points are the means of tenths of the data.": self.plot,
            "The mean kernel, and where λ is most sensitive to it. On the white line, size is unchanged.": (
                self.plot_kernel
            ),
            "The mean kernel's stable population, and what an individual of each size is worth.": self.plot_sizes,
            "The elasticity of λ to each vital rate.": self.plot_elasticities,
            "Each census against the prediction from the one before.": self.plot_censuses,
            "Growth's residuals, with the mean and sd in each tenth of the sizes.": self.plot_residuals,
            "The forecast, with 50% and 95% bands, and the threshold of quasi-extinction.": self.plot_forecast,
        }
        if len(self._tables["environments"]) > 1:
            figures = {"λ of the mean kernel, and in each year and site.": self.plot_growth_rates} | figures
        figures |= {f"λ against {name}.": partial(self.plot_growth_against, name) for name in cycle.covariates[:4]}
        return report(cycle, self.posterior, self._tables, self._info["details"], figures, self._priors_in_words())


def risk(totals: xr.DataArray, threshold: float) -> pd.Series:
    """The share of a forecast's paths that have been at or below the threshold by each time."""
    return ((totals <= threshold).cumsum("time") > 0).mean(["chain", "draw"]).to_series().rename("risk")
