"""The checked data under any pooling scheme: its Stan run, its labelled draws and its tables."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._options import check_choice
from pydemog.effects import Effects, Formula, Predictors
from pydemog.engines import Draws
from pydemog.errors import InputError
from pydemog.fits.fit import labelled
from pydemog.inference import Sampler, StanRun
from pydemog.models.pooled_survival import schemes
from pydemog.models.pooled_survival.data import Counts, number_labels, read_counts
from pydemog.models.pooled_survival.doubts import count_doubts
from pydemog.models.pooled_survival.estimates import direct_estimates
from pydemog.models.pooled_survival.groups import EXCESS, Plots, choose_plots, find_groups, join_labels
from pydemog.models.pooled_survival.labels import Names
from pydemog.models.pooled_survival.log_odds import LogOdds
from pydemog.models.pooled_survival.pointwise import PlotModel
from pydemog.models.pooled_survival.priors import Priors
from pydemog.models.pooled_survival.schemes import EXACT, POOLINGS, Totals
from pydemog.models.pooled_survival.seeds import Seeds, read_seeds
from pydemog.tables import Source, limits, sort_labels
from pydemog.tables.names import listing, quoted

#: The log-odds model with plot effects, as a comparison names it.
WITH_PLOTS = "logit with plot effects"
MAX_GROUPS = 50_000
MAX_UNPOOLED = 500_000
_MOST_EXACT = 20_000_000  # values of exactly drawn rates, beyond which fewer draws are the default
_MOST_STORED = 2_500_000  # values of the log likelihood, beyond which it is derived on demand


def _pooling(scheme: str) -> str:
    return "logit" if scheme == WITH_PLOTS else scheme


@dataclass(frozen=True)
class Model:
    """Everything that the schemes share, so that they are all fitted to the same plots."""

    counts: Counts
    plots: Plots
    member: np.ndarray  # the group of each row of the counts
    priors: Priors
    predictors: Predictors  # the covariates of the plots
    seeds: Seeds | None
    reading_notes: list[str]
    doubts: list[str]  # about the reading

    def _objection(self, scheme: str) -> str | None:
        """Why a scheme doesn't suit these groups."""
        by, seen = self.counts.by, self.plots.groups[self.plots.total(self.plots.trials) > 0]
        if scheme in ("complete", "none"):
            return None
        if not by:
            return (
                f"{self.counts.name} has no column site or year to group by. Name the grouping columns, as in "
                "--group site,year, or use --pooling complete."
            )
        if scheme != "group" and len(seen) < 2:
            return f"Only one group of {quoted(by)} has trials, so there is nothing to pool. Use --pooling group."
        if scheme == "nested" and len(by) < 2:
            return "Nested pooling needs two grouping columns, the outer first, as in --group site,year."
        if _pooling(scheme) == "logit" and len(by) > 2:
            return "The log-odds model takes one or two grouping columns. Give the others as --covariates."
        levels = seen.nunique()
        if scheme == "nested" or _pooling(scheme) == "logit":
            for name in by[:1] if scheme == "nested" else by:
                if levels[name] < 2:
                    return f"{quoted([name])} has trials under only one label. Leave it out of --group."
            if len(by) > 1 and levels.iloc[0] == len(seen):
                return f"Each {quoted(by[:1])} has only one group, so the two can't be told apart. Group by it alone."
        return None

    def check(self, scheme: str) -> None:
        """Refuse a scheme that doesn't suit the data."""
        if objection := self._objection(scheme):
            raise InputError(objection)
        if scheme == WITH_PLOTS and self.counts.plot and len(self._plot_effects(scheme)[1]) < 2:
            raise InputError(f"{quoted(self.counts.plot)} has trials under only one label. Leave its effect out.")
        if self.seeds is not None and scheme in ("complete", "none"):
            raise InputError("--seeds needs a survival for each site and year. Choose another --pooling.")

    def suits(self, scheme: str) -> bool:
        """Whether a scheme can be fitted to these groups."""
        return self._objection(scheme) is None

    def schemes(self, plot_effects: bool) -> list[str]:
        """The schemes that suit the data."""
        return [scheme for scheme in [*POOLINGS, *[WITH_PLOTS] * plot_effects] if self.suits(scheme)]

    @cached_property
    def _labels(self) -> np.ndarray:
        return join_labels(self.counts.labels)[self.plots.row]

    def _plot_effects(self, scheme: str) -> tuple[np.ndarray, np.ndarray]:
        """Each plot's effect, or −1 for none, and the effects' labels."""
        effect, seen = np.full(len(self.plots.row), -1), self.plots.trials > 0
        if scheme != WITH_PLOTS:
            return effect, np.empty(0)
        if not self.counts.plot:
            effect[seen] = np.arange(seen.sum())
            return effect, self._labels[seen]
        labels = self.counts.labels[self.counts.plot_within + self.counts.plot].iloc[self.plots.row[seen]]
        effect[seen] = number_labels(labels)
        return effect, join_labels(labels.iloc[np.unique(effect[seen], return_index=True)[1]])

    def _log_odds(self, scheme: str) -> LogOdds:
        return LogOdds(self.plots, self.priors, self.predictors.matrices[0], self._plot_effects(scheme)[0])

    def run(self, scheme: str, sampler: Sampler) -> StanRun | None:
        """What Stan must sample; nothing where the draws are exact."""
        if scheme == "none":
            limits.check_limit(len(self.plots.row), MAX_UNPOOLED, "unpooled plots", fix="Use --pooling group.")
        if scheme in EXACT:
            return None
        if scheme in ("beta", "nested"):
            return (schemes.beta_run if scheme == "beta" else schemes.nested_run)(self.plots, self.priors)
        return self._log_odds(scheme).run(sampler.rng(f"start {scheme}"), sampler.chains, scheme.replace(" ", "_"))

    def posterior(self, scheme: str, draws: Draws | None, sampler: Sampler) -> xr.Dataset:
        """The labelled draws."""
        totals, groups = Totals.of(_pooling(scheme), self.plots), self.plots.groups
        coords: dict[str, Any] = {"group": join_labels(groups), "plot_level": self._plot_effects(scheme)[1]}
        coords |= {dim: sort_labels(column) for dim, (_, column) in zip(("site", "year"), groups.items(), strict=False)}
        if draws is not None and _pooling(scheme) == "logit":
            coefficients, terms = self.predictors.label(draws)
            variables = self._log_odds(scheme).variables(draws)
            variables = {"intercept": variables["intercept"], **coefficients, **variables}
            coords |= terms
        else:
            variables = schemes.hyperparameters(scheme, draws)
            affordable = max(_MOST_EXACT // len(totals.trials), 400) / sampler.chains
            size = (sampler.chains, sampler.draws or min(1000, int(np.ceil(affordable))))
            values = {name: array for name, (_, array) in variables.items()}
            shapes = schemes.prior_shapes(scheme, values, asdict(self.priors), schemes.outer_groups(self.plots))
            dtype = np.float32 if scheme == "none" else float
            size = size if draws is None else draws["mode"].shape
            rates = schemes.draw_rates(shapes, totals, size, sampler.rng(f"rates {scheme}"), dtype)
            variables["survival"] = ([], rates[..., 0]) if scheme == "complete" else (["group"], rates)
            if scheme == "none":
                variables["survival"], coords["plot"] = (["plot"], rates), self._labels
        rates = variables["survival"][1]
        if scheme != "complete":
            seen = (totals.trials > 0).astype(rates.dtype)
            variables = {"mean_survival": ([], (rates @ seen).astype(float) / seen.sum()), **variables}
        posterior = labelled(variables, coords)
        if scheme in EXACT:
            posterior["survival"].attrs["independent"] = 1
        return posterior

    def _plot_table(self, scheme: str) -> pd.DataFrame:
        plots = self.plots
        table = {"label": self._labels, "group": plots.group, "trials": plots.trials, "successes": plots.successes}
        centred = self.predictors.matrices[0] * self.predictors.effects[0].scale
        x = {f"x{i}": column for i, column in enumerate(centred.T)}
        return pd.DataFrame(table | {"effect": self._plot_effects(scheme)[0]} | x)

    def plot_model(self, scheme: str, posterior: xr.Dataset) -> PlotModel:
        """What a scheme's draws say about each plot."""
        return PlotModel(_pooling(scheme), posterior, asdict(self.priors), self._plot_table(scheme), self.plots.groups)

    def groups(self, scheme: str, posterior: xr.Dataset, sampler: Sampler) -> dict[str, xr.Dataset]:
        """The fit's groups, under ArviZ's names."""
        if self.seeds is not None:
            optimum = {"optimal_germination": (["seed_site"], self.seeds.optimum(posterior["survival"].to_numpy()))}
            posterior = posterior.assign(labelled(optimum, {"seed_site": self.seeds.sites}))
        model = self.plot_model(scheme, posterior)
        coords = {"observation": self._labels[model.seen]}
        groups = {
            "posterior": posterior,
            "observed_data": xr.Dataset({"successes": ("observation", self.plots.successes[model.seen])}, coords),
            "constant_data": xr.Dataset({"trials": ("observation", self.plots.trials[model.seen])}, coords),
        }
        small = model.count * len(model.seen) <= _MOST_STORED
        return groups | (model.arviz_groups(sampler.rng("predictive")) if small else {})

    def tables(self, scheme: str) -> dict[str, pd.DataFrame]:
        """The tables that a fit keeps."""
        counts, size = self.counts, len(self.plots.groups)
        member = self.member
        if scheme == "complete":
            member, size = 0 * member, 1
        elif scheme == "none":
            member, size = np.arange(len(member)), len(member)
        estimates = direct_estimates(counts, member, size)
        tables = {"data": counts.frame, "plots": self._plot_table(scheme), "estimates": estimates}
        if scheme == "none":
            tables["estimates"] = estimates[["mle"]].iloc[self.plots.row]
        if counts.by:
            tables["groups"] = self.plots.groups
        return tables | ({} if self.seeds is None else {"seeds": self.seeds.frame})

    @property
    def details(self) -> dict[str, Any]:
        """What a fit needs to predict at new covariates."""
        return self.predictors.effects[0].to_dict()

    def notes(self, scheme: str) -> list[str]:
        """What was done to the data, and which rates rest on none."""
        empty = Totals.of(_pooling(scheme), self.plots).trials == 0
        if not empty.any():
            return list(self.reading_notes)
        names = (self._labels if scheme == "none" else join_labels(self.plots.groups))[empty]
        noun = "plots" if scheme == "none" else "groups"
        source = "is only the prior" if scheme in EXACT else "comes from the hierarchy alone"
        return [
            *self.reading_notes,
            f"There are no trials in {empty.sum():,} of {len(empty):,} {noun}, so their "
            f"survival {source}: {listing([f'[{name}]' for name in names], most=6)}. survival.csv marks them.",
        ]


def build_model(
    data: Source,
    columns: Mapping[str, str] | None,
    priors: Priors,
    *,
    group: Names,
    excess: str,
    covariates: str | None,
    plot: Names,
    seeds: Source | None,
    grouped: bool = True,
) -> Model:
    """Read and check all of a fit's input. `grouped` says whether the estimates depend on the groups."""
    check_choice("excess", excess, EXCESS)
    formula = Formula(covariates, option="--covariates")
    if covariates is not None and not formula.variables:
        raise InputError(f"{formula.where}: name at least one column.")
    counts = read_counts(data, columns, group=group, plot=plot, formula=formula, grouped=grouped)
    # A year that a site missed has no covariates to predict it from.
    groups, member = find_groups(counts, fill=not formula.covariates)
    limits.check_limit(len(groups), MAX_GROUPS, "groups", where=counts.name, fix="Use fewer columns in --group.")
    plots, notes = choose_plots(counts, excess, groups, member)
    variables = counts.covariates.iloc[plots.row]
    # The random terms have become the groups or the plot effects.
    predictors = Predictors.of([Effects.of(formula.fixed(), variables)], [variables])
    doubts = counts.doubts + count_doubts(counts, excess_dropped=excess == "drop")
    model = Model(counts, plots, member, priors, predictors, None, counts.notes + notes, doubts)
    if seeds is None:
        return model
    if len(counts.by) != 2:
        raise InputError("--seeds needs a survival for each site and year. Use --group site,year.")
    read = read_seeds(seeds, groups)
    return replace(model, seeds=read, reading_notes=model.reading_notes + read.notes, doubts=doubts + read.doubts)
