"""The fitted mixture."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._options import whole
from pydemog.errors import InputError, warn
from pydemog.fits.fit import Fit, flat, thin
from pydemog.matrices import ProjectionMatrix
from pydemog.models.usher_mixture import plots, report
from pydemog.models.usher_mixture.data import Cells, Classes, Remarks, TreeYears
from pydemog.models.usher_mixture.demography import attributes
from pydemog.models.usher_mixture.demography.forecast import MAX_STEPS, by_group, project, summarise
from pydemog.models.usher_mixture.partitions import Marginal, compare, merge_groups
from pydemog.models.usher_mixture.priors import Priors, in_words, log_prior
from pydemog.models.usher_mixture.reading import GroupSource, read_grouping, read_later
from pydemog.report.content import Report
from pydemog.tables import Source


class UsherMixtureFit(Fit):
    """Groups of species, each with its own matrix. They are numbered from 1, by decreasing growth.

    Every rate is per census interval, or per year if `options["annual"]`. Every size is in the unit of the data.
    """

    model = "usher-mixture"
    _headline = ("lambda",)

    @property
    def _species(self) -> xr.Dataset:
        self._needs_data("groups of species")
        return self._groups["species"]

    @cached_property
    def _classes(self) -> Classes:
        return Classes(**self._info["details"]["classes"])

    @cached_property
    def _cells(self) -> Cells:
        species, options = self._groups["species"], self.options
        years = TreeYears.saved_in(species)
        return Cells.of(species["moves"].to_numpy(), options["life_cycle"], options["initial_sizes"], years)

    @property
    def _fitted_cells(self) -> Cells:
        return self._cells.take(self._groups["species"]["fitted"].to_numpy() == 1)

    @cached_property
    def matrix(self) -> ProjectionMatrix:
        """The matrices, along (chain, draw, group), with their survival and fecundity parts."""
        return attributes.matrix_of(self._cells, self._classes, self.posterior)._with_answers(self.diagnostics)

    def group_counts(self) -> pd.DataFrame:
        """How many groups there are.

        Returns
        -------
        pandas.DataFrame
            Indexed by the number of `groups`, K. `probability` is P(K | data) under the fit's prior, with its Monte
            Carlo `probability_error`; `probability_poisson` and `probability_uniform` are under each prior.
            `log_evidence` is log p(data | K), and is `rough` where K has no support. For the likeliest K, `elpd` is
            LOO over species, with its difference from the most probable K's and the `unreliable_species`.
        """
        self._needs_data("evidence on the number of groups")
        return self._tables["group_counts"].set_index("groups")

    def groups(self) -> pd.DataFrame:
        """Each species' group, given the most probable number of groups.

        Returns
        -------
        pandas.DataFrame
            Indexed by `species`: its `group`, the `probability` of that group, its `trees` at the first census, and
            whether it is `rare`, and so was assigned afterwards.
        """
        membership, assigned = self.membership(), self._species["assigned"].to_numpy()
        columns = {
            "group": assigned,
            "probability": membership.to_numpy()[np.arange(len(assigned)), assigned - 1],
            "trees": self._cells.trees,
            "rare": self._species["fitted"].to_numpy() == 0,
        }
        return pd.DataFrame(columns, membership.index)

    def membership(self) -> pd.DataFrame:
        """The probability of each species (row) being in each group (column), given the most probable number."""
        return pd.DataFrame(self._species["membership"].to_pandas(), copy=True)

    def co_clustering(self) -> pd.DataFrame:
        """The probability that two species share a group, over all numbers of groups. Rare species are left out."""
        table = pd.DataFrame(self._species["co_clustering"].to_pandas(), copy=True)
        return table.rename_axis(index="species", columns=None)

    def ledger(self) -> pd.DataFrame:
        """What became of every tree of the input: each `case`, the `rule` for it, and its number of `trees`."""
        return self._tables["ledger"].copy()

    def _direct(self, owner: pd.Series) -> pd.DataFrame:
        moves = self._species["moves"].to_numpy()[self.groups().index.get_indexer(owner.index)]
        return attributes.direct(
            self._tables["data"], moves, self._classes, owner, self.options["min_size"], self._cells.annual
        )

    def attributes(self) -> pd.DataFrame:
        """The paper's Table 3: growth, mortality, fecundity, upper size (the 95% quantile) and turnover.

        Returns
        -------
        pandas.DataFrame
            Indexed by `group` and `attribute`: the `direct` estimate from the trees of the group's common species,
            and the model's `mean` with its 95% interval from `lower` to `upper`.
        """
        counted = self._direct(self.groups().query("not rare")["group"]).reindex(self.posterior["group"].values)
        direct = counted.rename_axis(index="group", columns="attribute").stack(future_stack=True)
        model = self._summary.reindex([f"{name}[{group}]" for group, name in direct.index])
        return model.set_axis(direct.index).assign(direct=direct)[["direct", "mean", "lower", "upper"]]

    def species_attributes(self) -> pd.DataFrame:
        """The table of `groups`, with each species' direct estimates of the attributes."""
        table = self.groups()
        return table.join(self._direct(table.index.to_series()))

    def compare_grouping(self, grouping: GroupSource | None = None) -> pd.DataFrame:
        """Score a grouping of your own, such as guilds, against the fitted one, over the common species.

        Parameters
        ----------
        grouping : path, DataFrame, Series or mapping, optional
            The columns `species` and `group`, or groups by species. By default, the one given to `fit`.

        Returns
        -------
        pandas.DataFrame
            The rows "fitted" and "supplied". `log_likelihood` is equation 3 at each group's maximum-likelihood rates,
            and `mixture_log_likelihood` is equation 5 at those rates. `log_marginal_likelihood` integrates the rates
            out, so it alone is fair to different numbers of `groups`. `I1` and `I2` are as in `agreement`, with the
            row's grouping as the reference.
        """
        table, remarks = self.groups(), Remarks()
        fitted = table.loc[~table["rare"], "group"]
        if grouping is not None:
            supplied = read_grouping(grouping, list(fitted.index), remarks)
        elif "supplied" in self._tables:
            supplied = self._tables["supplied"]["group"]
        else:
            raise InputError("There is no grouping to compare. Give a table of species and group.")
        for warning in remarks.doubts:
            warn(warning)
        marginal = Marginal(self._fitted_cells, Priors(**self.priors))
        return compare(marginal, {"fitted": fitted, "supplied": supplied.set_axis(fitted.index)}, fitted)

    @cached_property
    def _merged(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        marginal = Marginal(self._fitted_cells, Priors(**self.priors))
        return merge_groups(
            marginal, self.groups().query("not rare")["group"].to_numpy() - 1, self.posterior.sizes["group"]
        )

    def coarser_groups(self, groups: int) -> pd.Series:
        """Each species' group, after merging the likest fitted groups until this many are left.

        `compare_grouping` says what that costs in fit.
        """
        merged = self._merged[0].loc[whole("groups", groups, 1, self.posterior.sizes["group"])]
        return self.groups()["group"].map(merged)

    def _steps(self, steps: int | None) -> int:
        if steps is None and self.options["forecast"] is None:
            raise InputError("Say how many census intervals to forecast, as in steps=4.")
        return whole("steps", self.options["forecast"] if steps is None else steps, 1, MAX_STEPS)

    def forecast(self, steps: int | None = None, *, seed: int | None = None) -> xr.DataArray:
        """Numbers of trees from the last census on, with demographic noise and the uncertainty of the rates.

        Every species, rare or not, follows the matrix of the group that it is assigned to.

        Parameters
        ----------
        steps : int, optional
            How many census intervals ahead; years, for yearly rates. By default, the `forecast` given to `fit`.
        seed : int, optional
            By default, the fit's.

        Returns
        -------
        xarray.DataArray
            With dims (chain, draw, group, time, stage), for up to 2,000 of the draws. Time 0 is the last census.
        """
        rng = self._rng("forecast", seed)
        return project(
            self._cells,
            self._classes,
            self.posterior,
            self._species,
            self._steps(steps),
            self._info["details"]["interval"],
            rng,
        )

    def _later(self, later: Source | None, columns: Mapping[str, str] | None = None) -> np.ndarray | None:
        """(group, class): the trees of this later census, or of the one given to `fit`."""
        if later is None:
            return by_group(self._species["later"].to_numpy(), self._species) if "later" in self._species else None
        remarks, species = Remarks(), list(self.groups().index)
        numbers = read_later(later, species, self._classes, columns, self.options, remarks)
        for text in [*remarks.doubts, *remarks.warnings, *(note for note in remarks.notes if "have no size" in note)]:
            warn(text)
        return by_group(numbers, self._species)

    def check_forecast(
        self, later: Source | None = None, steps: int | None = None, *, columns: Mapping[str, str] | None = None
    ) -> pd.DataFrame:
        """Compare the forecast with a later census of the same plots.

        Parameters
        ----------
        later : path or DataFrame, optional
            `species` and `size`, with an optional `status`; or `species`, `class` and `count`. By default, the one
            given to `fit`.
        steps : int, optional
            How many census intervals, or years, after the last census it was taken.
        columns : mapping of str to str, optional
            The header that plays each role.

        Returns
        -------
        pandas.DataFrame
            Indexed by `group` and `stage`: the forecast's `mean`, `lower` and `upper` (95%), the `observed` number,
            its `quantile` in the forecast, and whether it is `inside` the interval.
        """
        observed = self._later(later, columns)
        if observed is None:
            raise InputError("There is no later census to check against. Give one, with its number of steps.")
        if later is None and steps not in (None, self.options["forecast"]):
            raise InputError(f"The fit's later census is {self.options['forecast']} steps ahead. Leave out steps.")
        return summarise(self.forecast(steps), observed)

    def _log_prior(self) -> dict[str, np.ndarray]:
        return log_prior(Priors(**self.priors), self.posterior, self._fitted_cells)

    def _priors_in_words(self) -> Mapping[str, str]:
        return in_words(Priors(**self.priors), self.options["groups"], self._fitted_cells)

    def plot(self, *, ax: Any = None) -> Any:
        """Each common species' upper size against its growth, marked by group: the paper's Figure 5."""
        return plots.growth(self.species_attributes(), self._classes.measured, self._cells.annual, ax)

    def plot_group_counts(self, *, ax: Any = None) -> Any:
        """P(K | data) under the Poisson and the uniform prior."""
        return plots.group_counts(self.group_counts(), ax)

    def plot_co_clustering(self, *, ax: Any = None) -> Any:
        """The probability that two species share a group, with the species in the order of their groups."""
        return plots.co_clustering(self.co_clustering(), self.groups(), ax)

    def plot_rank_abundance(self, *, ax: Any = None) -> Any:
        """Each species' trees at the first census, from the commonest down: the paper's Figure 3."""
        return plots.rank_abundance(self.groups(), self.options["min_trees"], ax)

    def plot_forecast(self, steps: int | None = None, *, later: Source | None = None, ax: Any = None) -> Any:
        """The forecast by class, with a panel for each group: the paper's Figure 4.

        Parameters
        ----------
        steps, later
            As in `check_forecast`. Without a later census, only the forecast and its start are drawn.
        ax : array of Axes, optional
            One for each group.
        """
        applies = later is not None or steps in (None, self.options["forecast"])
        return plots.forecast(
            self.forecast(steps),
            self._later(later) if applies else None,
            "year" if self._cells.annual else "interval",
            ax,
        )

    def _held_out(self) -> xr.Dataset:
        return super()._held_out().assign({name: self.options[name] for name in ("initial_sizes", "life_cycle")})

    @cached_property
    def _results(self) -> report.Results:
        tables = {
            "evidence": self.group_counts(),
            "membership": self.membership().add_prefix("group_"),
            "co_clustering": self.co_clustering(),
            "attributes": self.attributes(),
            "species_attributes": self.species_attributes(),
            "ledger": self.ledger(),
        }
        if fewer := range(self.posterior.sizes["group"] - 1, 1, -1):
            tables["coarser_groups"] = pd.DataFrame({f"of_{count}": self.coarser_groups(count) for count in fewer})
            tables["coarser_costs"] = self._merged[1]
        if "supplied" in self._tables:
            tables["grouping_comparison"] = self.compare_grouping()
        return report.Results(
            self.posterior,
            tables,
            self._species["moves"].to_numpy(),
            self._classes,
            has_tree_sizes="size_before" in self._tables["data"],
            info=self._info,
            forecast=None if self.options["forecast"] is None else self.forecast(),
            later=self._later(None),
            yearly=self._yearly() if self._cells.annual else None,
        )

    def _yearly(self) -> report.Yearly:
        groups, frame, min_size = self.groups(), self._tables["data"], self.options["min_size"]
        survival = flat(attributes.survival_of(self._cells, thin(self.posterior, 500)["transition"].to_numpy()))
        return report.Yearly(
            intervals=self._species.sizes["interval"],
            counted=attributes.counted_yearly(frame, pd.Series(0, groups.index), min_size).iloc[0],
            recounted=attributes.recounted_mortality(frame, groups["group"], self._classes, min_size, survival),
        )

    def _report(self) -> Report:
        return report.build(self._results, self._priors_in_words())
