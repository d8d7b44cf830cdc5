"""What the report says about a pooled-survival fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._words import estimate, figure
from pydemog.models.pooled_survival import plots
from pydemog.models.pooled_survival.data import EXACT
from pydemog.report.content import Headline, Report
from pydemog.tables.names import listing

_MOST_TOLD = 6
_TITLES = {
    "complete": "complete pooling",
    "none": "no pooling",
    "group": "one rate for each group",
    "beta": "partial pooling",
    "nested": "nested partial pooling",
    "logit": "partial pooling on the log odds",
}
_EXCESS = {
    "raise": "Where successes exceeded trials, the trials were raised to match.",
    "cap": "Where successes exceeded trials, the successes were lowered to match.",
    "drop": "Plots with more successes than trials were dropped.",
    "error": "No plot had more successes than trials.",
}
_INTERVALS = "Survival: means and 95% intervals. A hollow orange point had no trials."
_SHRINKAGE = (
    "Shrinkage. A point off the 1:1 line was drawn towards the other groups or the prior, the more so with few "
    "trials; or its counts were changed because successes exceeded trials."
)
_PREDICTIVE = (
    "Predictive checks. Observed values far to the right of the replicates mean that plots differ more than "
    "the model allows."
)
_CITATION = (
    "Kruschke, J. K. (2015). Doing Bayesian Data Analysis, 2nd edition. Academic Press. "
    "(The mode and concentration of a beta distribution.)"
)
_SOURCE = "The schemes follow an unpublished appendix on seedling survival in Clarkia xantiana."


@dataclass(frozen=True)
class Results:
    """What the report needs of a fit."""

    options: Mapping[str, Any]
    posterior: xr.Dataset
    tables: Mapping[str, pd.DataFrame]  # as the fit saves them
    survival: pd.DataFrame
    new_group: xr.DataArray | None  # draws of its survival; None without a hierarchy
    predictions: pd.DataFrame | None
    overdispersion: float | None  # between plots, if it fails its check
    priors: Mapping[str, str]
    version: str

    @property
    def pooling(self) -> str:
        return self.options["pooling"]


def _row(row: pd.Series) -> str:
    return f"{figure(row['mean'])} (95% interval {figure(row['lower'])} to {figure(row['upper'])})"


def _counted(fit: Results, table: pd.DataFrame) -> str:
    """Plain counting, which needs no model."""
    successes, trials = table["successes"].sum(), table["trials"].sum()
    text = f"In all, {successes:,} of {trials:,} individuals survived, or {figure(successes / trials)}."
    recorded = fit.tables["data"][["successes", "trials"]].dropna()
    if (recorded["successes"] > recorded["trials"]).any():
        text += " As recorded, with successes above trials in some plots, it is {:,.0f} of {:,.0f}.".format(
            *recorded.sum()
        )
    return text


def _rates(fit: Results, table: pd.DataFrame) -> list[str]:
    pooling, counted = fit.pooling, _counted(fit, table)
    if pooling == "complete":
        return [f"Survival is {_row(table.iloc[0])}, if it is the same in every plot. {counted}"]
    noun, seen = "plots" if pooling == "none" else "groups", table[table["basis"] == "data"]
    typical = ""
    if fit.options["plot_effects"]:
        typical = " That is for a typical plot, which is further from 0.5 than the mean of plots."
    found = [
        f"Averaged over the {len(seen):,} {noun} with trials, each counting equally, survival is "
        f"{estimate(fit.posterior['mean_survival'])}.{typical} The same average of "
        f"their counted shares is {figure((seen['successes'] / seen['trials']).mean())}. {counted} "
        f"That total counts each individual equally, so {noun} with many trials weigh more."
    ]
    if len(seen) > 1:
        low, high = (seen.iloc[i] for i in (seen["mean"].argmin(), seen["mean"].argmax()))
        first, last = (", ".join(np.atleast_1d(row.name)) for row in (low, high))
        found.append(f"It is lowest in {first}, at {_row(low)}, and highest in {last}, at {_row(high)}.")
    return found


def _without_data(fit: Results, table: pd.DataFrame) -> list[str]:
    """Which rates owe much to the prior or the hierarchy."""
    pooling, found = fit.pooling, []
    if pooling == "none":
        found.append("Without pooling, a plot of few trials keeps close to its prior, and so does their average.")
    if empty := (table["basis"] != "data").sum():
        noun = "plots" if pooling == "none" else "groups"
        source = "is only the prior" if pooling in EXACT else "comes from the other groups alone"
        found.append(f"{empty:,} of the {len(table):,} {noun} had no trials, so their survival {source}.")
    return found


def _plot_name(fit: Results) -> str:
    """What shares a plot effect."""
    return " × ".join(fit.options["plot"]) or "plot"


def _hierarchy(fit: Results) -> list[str]:
    posterior, by, found = fit.posterior, fit.options["group"], []
    if "mode" in posterior:
        what = f"Mean survivals by {by[0]}" if fit.pooling == "nested" else "The groups' rates"
        found.append(
            f"{what} have a mode of {estimate(posterior['mode'])} and a concentration of "
            f"{estimate(posterior['concentration'])}; the higher that is, the more alike they are."
        )
    if "year_concentration" in posterior:
        found.append(f"Within each {by[0]}, the concentration is {estimate(posterior['year_concentration'])}.")
    if fit.pooling == "logit":
        names = {"group_sd": by[0], "site_sd": by[0], "year_sd": by[-1], "site_year_sd": " × ".join(by)}
        sds = [
            f"{estimate(posterior[sd])} by {name}"
            for sd, name in (names | {"plot_sd": _plot_name(fit)}).items()
            if sd in posterior
        ]
        found.append(f"The log odds of survival vary with an sd of {listing(sds)}.")
    for term in posterior.indexes.get("term", [])[:_MOST_TOLD]:
        odds = np.exp(np.minimum(posterior["coefficient"].sel(term=term), 700))
        low, middle, high = (figure(value) for value in np.quantile(odds, [0.025, 0.5, 0.975]))
        found.append(f"One unit of {term} multiplies the odds of survival by {middle} (95% interval {low} to {high}).")
    if fit.new_group is not None:
        found.append(f"For a new {' and '.join(by)}, the predicted survival is {estimate(fit.new_group)}.")
    return found


def _ranking(table: pd.DataFrame, unit: str) -> list[str]:
    best, second = table.iloc[0], table.iloc[1]
    clear = "" if -second["difference"] > 2 * second["difference_se"] else " That is too close to call."
    doubt = "" if best["reliable"] and second["reliable"] else " The LOO estimates behind this can't all be trusted."
    return [
        f'A held-out {unit} is best predicted by "{best.name}", ahead of "{second.name}" by '
        f"{-second['difference']:.1f} in log density (standard error {second['difference_se']:.1f}).{clear}{doubt}"
    ]


def _methods(fit: Results) -> str:
    options, sizes = fit.options, fit.posterior.sizes
    by = options["group"] or [""]
    each = f"each {' and '.join(by)}"
    terms = [*by, "their interaction"] if len(by) == 2 else [*by]
    if options["plot_effects"]:
        terms.append(_plot_name(fit))
    model = {
        "complete": "one survival probability for all plots",
        "none": "a separate survival probability for each plot",
        "group": f"a separate survival probability for {each}",
        "beta": f"a survival probability for {each}, drawn from a beta distribution of unknown mode and concentration",
        "nested": f"a survival probability for {each}, drawn from a beta distribution about the mean of its {by[0]}; "
        "those means came from a beta distribution of unknown mode and concentration",
        "logit": f"log odds of survival that had normal effects of {listing(terms)}"
        + (f", and the covariates {options['covariates']}" if options["covariates"] else ""),
    }[fit.pooling]
    how = f"sampled with Stan's No-U-Turn sampler, in {sizes['chain']} chains of {sizes['draw']:,} draws"
    return (
        f"The successes in each of {len(fit.tables['plots']):,} plot counts were modelled as binomial, with {model}. "
        f"Plots with a missing count were dropped. {_EXCESS[options['excess']]} The posterior was "
        f"{'computed exactly' if fit.pooling in EXACT else how}, using pydemog {fit.version}."
    )


def build(fit: Results, *, plot_predictive: Callable[[], Any], plot_germination: Callable[[], Any]) -> Report:
    """The report's content."""
    table = fit.survival
    findings: list[str | Headline] = [Headline(text) for text in (*_rates(fit, table), *_hierarchy(fit))]
    findings += _without_data(fit, table)
    if fit.overdispersion is not None:
        findings.append(
            f"Plots of one group vary {fit.overdispersion:.1f} times as much as binomial counts do (overdispersion)."
        )
    figures: dict[str, Callable[[], Any]] = {_INTERVALS: partial(plots.intervals, table, None)}
    if fit.pooling != "complete":
        figures[_SHRINKAGE] = partial(plots.shrinkage, table, None)
    figures[_PREDICTIVE] = plot_predictive
    tables, files = {}, {"survival": table}
    if "comparison" in fit.tables:
        comparison = fit.tables["comparison"].set_index("pooling")
        findings += _ranking(comparison, fit.options["compare"])
        tables["Pooling schemes compared (pooling_comparison.csv)"] = files["pooling_comparison"] = comparison
    if "seeds" in fit.tables:
        optimum = fit.posterior["optimal_germination"].mean(["chain", "draw"])
        germination = (
            f"Without density dependence, the optimal germination fraction runs from {float(optimum.min()):.2f} to "
            f"{float(optimum.max()):.2f} over the sites, taking fecundity and seed survival as known."
        )
        findings.append(Headline(germination))
        if fit.tables["seeds"]["germination"].notna().any():
            figures["Observed against optimal germination: medians and 95% intervals."] = plot_germination
    if fit.predictions is not None:
        tables["Predictions (predictions.csv)"] = files["predictions"] = fit.predictions
    shown = ["trials", "successes", "mle", "plot_means", "plot_means_se", "mean", "lower", "upper", "basis"]
    tables["Survival (survival.csv)"] = table[[name for name in shown if name in table]]
    return Report(
        title=f"Survival with {_TITLES[fit.pooling]}",
        findings=findings,
        methods=_methods(fit),
        citation=f"{_SOURCE} {_CITATION}" if "mode" in fit.posterior else _SOURCE,
        figures=figures,
        tables=tables,
        priors=fit.priors,
        files=files,
    )
