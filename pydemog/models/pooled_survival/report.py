"""What the report says about a pooled-survival fit."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pydemog._words import estimate, figure
from pydemog.models.pooled_survival.estimates import by_group
from pydemog.models.pooled_survival.schemes import EXACT
from pydemog.models.pooled_survival.statistics import BETWEEN_PLOTS
from pydemog.report.content import Headline, Report
from pydemog.tables import sort_labels
from pydemog.tables.names import listing

if TYPE_CHECKING:
    from pydemog.models.pooled_survival.result import PooledSurvivalFit

_MOST_PREDICTED = 500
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
_CITATION = (
    "Kruschke, J. K. (2015). Doing Bayesian Data Analysis, 2nd edition. Academic Press. "
    "(The mode and concentration of a beta distribution.)"
)
_SOURCE = "The schemes follow an unpublished appendix on seedling survival in Clarkia xantiana."


def _row(row: pd.Series) -> str:
    return f"{figure(row['mean'])} (95% interval {figure(row['lower'])} to {figure(row['upper'])})"


def _counted(fit: "PooledSurvivalFit", table: pd.DataFrame) -> str:
    """Plain counting, which needs no model."""
    successes, trials = table["successes"].sum(), table["trials"].sum()
    text = f"In all, {successes:,} of {trials:,} individuals survived, or {figure(successes / trials)}."
    recorded = fit._tables["data"][["successes", "trials"]].dropna()
    if (recorded["successes"] > recorded["trials"]).any():
        text += " As recorded, with successes above trials in some plots, it is {:,.0f} of {:,.0f}.".format(
            *recorded.sum()
        )
    return text


def _rates(fit: "PooledSurvivalFit", table: pd.DataFrame) -> list[str]:
    pooling, counted = fit._pooling, _counted(fit, table)
    if pooling == "complete":
        return [f"Survival is {_row(table.iloc[0])}, if it is the same in every plot. {counted}"]
    noun, seen = "plots" if pooling == "none" else "groups", table[table["basis"] == "data"]
    typical = " That is for a typical plot, which is further from 0.5 than the mean of plots."
    found = [
        f"Averaged over the {len(seen):,} {noun} with trials, each counting equally, survival is "
        f"{estimate(fit.posterior['mean_survival'])}.{typical * fit.options['plot_effects']} The same average of "
        f"their counted shares is {figure((seen['successes'] / seen['trials']).mean())}. {counted} "
        f"That total counts each individual equally, so {noun} with many trials weigh more."
    ]
    if len(seen) > 1:
        low, high = (seen.iloc[i] for i in (seen["mean"].argmin(), seen["mean"].argmax()))
        first, last = (", ".join(np.atleast_1d(row.name)) for row in (low, high))
        found.append(f"It is lowest in {first}, at {_row(low)}, and highest in {last}, at {_row(high)}.")
    return found


def _without_data(fit: "PooledSurvivalFit", table: pd.DataFrame) -> list[str]:
    """Which rates owe much to the prior or the hierarchy."""
    pooling, found = fit._pooling, []
    if pooling == "none":
        found.append("Without pooling, a plot of few trials keeps close to its prior, and so does their average.")
    if empty := (table["basis"] != "data").sum():
        noun = "plots" if pooling == "none" else "groups"
        source = "is only the prior" if pooling in EXACT else "comes from the other groups alone"
        found.append(f"{empty:,} of the {len(table):,} {noun} had no trials, so their survival {source}.")
    return found


def _plot_name(fit: "PooledSurvivalFit") -> str:
    """What shares a plot effect."""
    return " × ".join(fit.options["plot"]) or "plot"


def _hierarchy(fit: "PooledSurvivalFit") -> list[str]:
    posterior, by, found = fit.posterior, fit.options["group"], []
    if "mode" in posterior:
        what = f"Mean survivals by {by[0]}" if fit._pooling == "nested" else "The groups' rates"
        found.append(
            f"{what} have a mode of {estimate(posterior['mode'])} and a concentration of "
            f"{estimate(posterior['concentration'])}; the higher that is, the more alike they are."
        )
    if "year_concentration" in posterior:
        found.append(f"Within each {by[0]}, the concentration is {estimate(posterior['year_concentration'])}.")
    if fit._pooling == "logit":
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
    if fit._pooling not in EXACT:
        found.append(f"For a new {' and '.join(by)}, the predicted survival is {estimate(fit.predict())}.")
    return found


def _dispersion(fit: "PooledSurvivalFit") -> list[str]:
    """How much plots vary, where that is too much. A fit in format 1 has no checks, but its report still says so."""
    checks = fit.diagnostics().checks
    if fit.diagnostics().model_ok is None:
        observed, replicates = fit._statistics["between_plots"]
        failed = observed > 1.2 * np.quantile(np.nan_to_num(replicates), 0.995)
    elif failed := BETWEEN_PLOTS in checks.index[~checks["ok"]]:
        observed = checks.loc[BETWEEN_PLOTS, "observed"]
    if not failed:
        return []
    return [f"Plots of one group vary {observed:.1f} times as much as binomial counts do (overdispersion)."]


def _ranking(fit: "PooledSurvivalFit") -> list[str]:
    table = fit.comparison
    best, second = table.iloc[0], table.iloc[1]
    clear = "" if -second["difference"] > 2 * second["difference_se"] else " That is too close to call."
    doubt = "" if best["reliable"] and second["reliable"] else " The LOO estimates behind this can't all be trusted."
    return [
        f'A held-out {fit.options["compare"]} is best predicted by "{best.name}", ahead of "{second.name}" by '
        f"{-second['difference']:.1f} in log density (standard error {second['difference_se']:.1f}).{clear}{doubt}"
    ]


def _predictions(fit: "PooledSurvivalFit") -> pd.DataFrame:
    """Survival with every label new, and with one label known wherever that tells the model something."""
    by, groups = fit.options["group"], fit._tables["groups"]
    telling = {"nested": by[:1], "logit": by if len(by) == 2 else []}.get(fit._pooling, [])
    asked = [{}, *({name: label} for name in telling for label in sort_labels(groups[name])[:_MOST_PREDICTED])]
    asked = [at for at in asked if not set(at) & set(fit._effects.covariates)]
    draws = np.array([fit.predict(at).to_numpy().ravel() for at in asked])
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=1)
    table = pd.DataFrame({"mean": draws.mean(axis=1), "sd": draws.std(axis=1), "lower": lower, "upper": upper})
    return by_group(table, pd.DataFrame(asked, columns=by, dtype=object).fillna("(new)"))


def _priors(fit: "PooledSurvivalFit") -> dict[str, str]:
    priors, pooling = fit.priors, fit._pooling
    if pooling in EXACT:
        return {"survival": "Beta({:g}, {:g})".format(*priors["survival"])}
    if pooling == "logit":
        found = {
            "intercept": "Normal, mean {:g} and sd {:g}".format(*priors["intercept"]),
            "each sd": f"Half-normal, scale {priors['effect_scale']:g}",
        }
        words = f"Normal, mean 0 and sd {priors['coefficient_sd']:g}, for one sd of the covariate or its two values"
        return found | ({"each coefficient": words} if "coefficient" in fit.posterior else {})
    gamma = priors["concentration_family"] == "gamma"
    form = "Gamma, shape {:g} and rate {:g}" if gamma else "Lognormal, median {:g} and log-scale sd {:g}"
    names = ["concentration − 2", *["year_concentration"] * (pooling == "nested")]
    return {"mode": "Beta({:g}, {:g})".format(*priors["mode"])} | dict.fromkeys(
        names, form.format(*priors["concentration"])
    )


def _methods(fit: "PooledSurvivalFit") -> str:
    options, sizes = fit.options, fit.posterior.sizes
    by = options["group"] or [""]
    each = f"each {' and '.join(by)}"
    terms = [*by, *["their interaction"] * (len(by) == 2), *[_plot_name(fit)] * options["plot_effects"]]
    model = {
        "complete": "one survival probability for all plots",
        "none": "a separate survival probability for each plot",
        "group": f"a separate survival probability for {each}",
        "beta": f"a survival probability for {each}, drawn from a beta distribution of unknown mode and concentration",
        "nested": f"a survival probability for {each}, drawn from a beta distribution about the mean of its {by[0]}; "
        "those means came from a beta distribution of unknown mode and concentration",
        "logit": f"log odds of survival that had normal effects of {listing(terms)}"
        + (f", and the covariates {options['covariates']}" if options["covariates"] else ""),
    }[fit._pooling]
    how = f"sampled with Stan's No-U-Turn sampler, in {sizes['chain']} chains of {sizes['draw']:,} draws"
    return (
        f"The successes in each of {len(fit._tables['plots']):,} plot counts were modelled as binomial, with {model}. "
        f"Plots with a missing count were dropped. {_EXCESS[options['excess']]} The posterior was "
        f"{'computed exactly' if fit._pooling in EXACT else how}, using pydemog {fit.versions['pydemog']}."
    )


def build(fit: "PooledSurvivalFit") -> Report:
    """The report's content."""
    table = fit.survival
    findings: list[str | Headline] = [Headline(text) for text in (*_rates(fit, table), *_hierarchy(fit))]
    findings += [*_without_data(fit, table), *_dispersion(fit)]
    figures: dict[str, Callable[[], Any]] = {
        "Survival: means and 95% intervals. A hollow orange point had no trials.": fit.plot,
        "Shrinkage. A point off the 1:1 line was drawn towards the other groups or the prior, the more so with few "
        "trials; or its counts were changed because successes exceeded trials.": fit.plot_shrinkage,
        "Predictive checks. Observed values far to the right of the replicates mean that plots differ more than "
        "the model allows.": fit.plot_predictive,
    }
    if fit._pooling == "complete":
        del figures[list(figures)[1]]
    tables, files = {}, {"survival": table}
    if "comparison" in fit._tables:
        findings += _ranking(fit)
        tables["Pooling schemes compared (pooling_comparison.csv)"] = files["pooling_comparison"] = fit.comparison
    if "seeds" in fit._tables:
        optimum = fit.posterior["optimal_germination"].mean(["chain", "draw"])
        germination = (
            f"Without density dependence, the optimal germination fraction runs from {float(optimum.min()):.2f} to "
            f"{float(optimum.max()):.2f} over the sites, taking fecundity and seed survival as known."
        )
        findings.append(Headline(germination))
        if fit._tables["seeds"]["germination"].notna().any():
            figures["Observed against optimal germination: medians and 95% intervals."] = fit.plot_germination
    if fit._pooling not in EXACT:
        tables["Predictions (predictions.csv)"] = files["predictions"] = _predictions(fit)
    shown = ["trials", "successes", "mle", "plot_means", "plot_means_se", "mean", "lower", "upper", "basis"]
    tables["Survival (survival.csv)"] = table[[name for name in shown if name in table]]
    return Report(
        title=f"Survival with {_TITLES[fit._pooling]}",
        findings=findings,
        methods=_methods(fit),
        citation=_SOURCE + f" {_CITATION}" * ("mode" in fit.posterior),
        figures=figures,
        tables=tables,
        priors=_priors(fit),
        files=files,
    )
