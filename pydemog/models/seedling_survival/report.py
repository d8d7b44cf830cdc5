"""What the report of a seedling-survival fit says."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pydemog._words import chance, estimate, figure
from pydemog.models.seedling_survival import counting
from pydemog.models.seedling_survival.checks import dependence_on_detection
from pydemog.models.seedling_survival.data import unflagged
from pydemog.models.seedling_survival.effects import RATES
from pydemog.report.content import Headline, Report

if TYPE_CHECKING:
    from pydemog.models.seedling_survival.result import SeedlingSurvivalFit

CITATION = (
    "Lavine, M., Beckage, B. and Clark, J. (2000). Modelling seedling mortality. Duke University, "
    "manuscript of 12 September 2000."
)
_WORDS = {
    "arrival_rate": "the arrival rate",
    "survival_old": "the survival of old seedlings",
    "survival_new": "the survival of new seedlings",
}
_MOST_TERMS = 300_000  # in the grid posterior's sums, beyond which the report goes without it
_TOO_ROUGH = 0.15  # the standard error from which a plain estimate of survival isn't worth quoting
_MOST_COEFFICIENTS = 8  # that get a sentence, for each rate


def _survival(fit: SeedlingSurvivalFit, age: str) -> Headline:
    details, name = fit._info["details"], f"survival_{age}"
    text = f"Yearly survival of {age} seedlings is "
    if overall := details.get("overall_survival", {}).get(age):
        text += f"{overall} over all that were counted, and "
    text += estimate(fit.posterior[name]) + " under average conditions" * bool(fit.options[RATES[name]])
    if not counting.trials(fit._tables["censuses"], age).any():
        text += ", which only reflects the prior, since none was followed"
    elif age == "new" and details.get("mostly_unseen"):
        text += (
            f", but this may be far too low: it holds only if a census sees about "
            f"{float(fit.posterior['detection'].median()):.0%} of them, which no flag or revisit confirms"
        )
    elif fit.options["detection"] not in (None, 1):
        text += f", if a census sees {100 * fit.options['detection']:g}% of the new ones"
    return Headline(text + ".", (name,))


def _plain_counting(rows: pd.DataFrame) -> str:
    before = sum(counting.trials(rows, age).sum() for age in counting.AGES)
    after = rows["next_old"].clip(0).sum()
    text = f"By plain counting, {before:,} seedlings were followed by {after:,} old ones a year later."
    slopes = counting.slopes(rows)
    if slopes and all(error < _TOO_ROUGH for _, error in slopes.values()):
        old, new = (f"{slope:.2f} (standard error {error:.2f})" for slope, error in slopes.values())
        text += f" In a regression, each old seedling added {old} to that count, and each new one {new}."
    for age in counting.AGES:
        survived, flagged = counting.flagged_fates(rows, age)
        if flagged:
            text += f" Of {flagged:,} flagged {age} seedlings, {survived:,} ({survived / flagged:.0%}) survived."
    return text


def _rates(fit: SeedlingSurvivalFit) -> list[str | Headline]:
    posterior, details, fixed = fit.posterior, fit._info["details"], fit.options["detection"]
    better = float((posterior["survival_old"] > posterior["survival_new"]).mean())
    average = " under average conditions" * bool(details["factors"] or details["designs"])
    lines: list[str | Headline] = [
        _survival(fit, "old"),
        _survival(fit, "new"),
        _plain_counting(fit._tables["censuses"]),
        Headline(
            f"The probability that old seedlings survive better is {chance(better)}.", ("survival_old", "survival_new")
        ),
        Headline(
            f"New seedlings arrive at {estimate(posterior['arrival_rate'])} a quadrat each year{average}, and "
            f"{estimate(posterior['recruitment_rate'])} live to the next census.",
            ("arrival_rate", "recruitment_rate"),
        ),
    ]
    if fixed is not None:
        return [*lines, f"These figures take it as known that a census sees {100 * fixed:g}% of the new seedlings."]
    text = f"The share of new seedlings that a census sees is {estimate(posterior['detection'])}."
    if (slope := dependence_on_detection(posterior)) > 0.25:
        text += (
            f" Their survival moves with it, by about {10 * slope:.0f}% for each 10%, so late revisits or "
            "flags in some quadrats would firm up both."
        )
    return [*lines, Headline(text, ("detection",))]


def _effects(fit: SeedlingSurvivalFit) -> list[Headline]:
    posterior, details, lines = fit.posterior, fit._info["details"], []
    for factor in details["factors"]:
        means = posterior[factor["variable"]].mean(("chain", "draw")).to_series()
        scale = "log" if factor["rate"] == "arrival_rate" else "log-odds"
        text = (
            f"By {' and '.join(factor['columns'])}, {_WORDS[factor['rate']]} runs from {figure(means.min())} "
            f"({means.idxmin()}) to {figure(means.max())} ({means.idxmax()})"
            + (f"; the sd of its {scale} is {estimate(posterior[factor['spread']])}." if factor["spread"] else ".")
        )
        lines.append(Headline(text, (factor["rate"],)))
    for rate in details["designs"]:
        slopes = posterior[f"{rate}_coefficient"]
        for term in slopes[f"{rate}_term"].to_numpy()[:_MOST_COEFFICIENTS]:
            draws = slopes.sel({f"{rate}_term": term})
            text = (
                f"A unit of {term} changes the {'log' if rate == 'arrival_rate' else 'log-odds'} of {_WORDS[rate]} "
                f"by {estimate(draws)}; the probability of a rise is {chance(float((draws > 0).mean()))}."
            )
            lines.append(Headline(text, (rate,)))
    return lines


def _ranking(fit: SeedlingSurvivalFit) -> list[str]:
    if not fit.options["compare"]:
        return []
    table = fit.comparison
    worse = table.index[table["difference"] < -2 * table["difference_se"]]
    return [
        f'By LOO, the model that predicts best is "{table.index[0]}". '
        + (f"Worse by over two standard errors: {'; '.join(worse)}." if len(worse) else "No other is clearly worse.")
        + " LOO is unreliable for some censuses, so trust only large differences." * (not table["reliable"].all())
    ]


def _unjudged_misfit(fit: SeedlingSurvivalFit) -> list[str]:
    """For a fit that was saved without an answer on its model, the predictive checks that it fails."""
    table = fit.predictive_checks()
    failed = table.index[table["p_value"] < 0.01]
    if fit.diagnostics().model_ok is not None or failed.empty:
        return []
    return [
        f"The model fails {len(failed)} of {len(table)} predictive checks ({'; '.join(failed)}), so its estimates "
        "may be off and their intervals too narrow. Fit the file again for advice."
    ]


def _priors(fit: SeedlingSurvivalFit) -> dict[str, str]:
    priors, details, fixed = fit.priors, fit._info["details"], fit.options["detection"]
    words = {name: "Beta({:g}, {:g})".format(*priors[name]) for name in ("survival_old", "survival_new", "detection")}
    if fixed is not None:
        words["detection"] = f"Fixed at {fixed:g}"
    words["arrival_rate"] = "Gamma(shape {:g}, rate {:g})".format(*priors["arrival_rate"])
    if details["designs"]:
        words["Coefficients"] = f"Normal(0, {priors['coefficient']:g}) for one sd of a covariate, or for an indicator"
    if any(not factor["spread"] for factor in details["factors"]):
        words["Fixed effects"] = f"Normal(0, {priors['fixed_effect']:g}), summing to zero"
    if any(factor["spread"] for factor in details["factors"]):
        words["Hierarchical effects"] = f"Normal(0, sd), summing to zero, with sd half-normal({priors['spread']:g})"
    return words


def _methods(fit: SeedlingSurvivalFit) -> str:
    rows, options, sizes = fit._tables["censuses"], fit.options, fit.posterior.sizes
    fixed = options["detection"]
    sentences = [
        f"We estimated seedling survival from {(rows['next_old'] >= 0).sum():,} yearly transitions in "
        f"{rows['quadrat'].nunique():,} quadrats with the model of Lavine et al. (2000), in which each year's old "
        "seedlings are the binomial survivors of the previous year's old and new ones, and new seedlings arrive as "
        "a Poisson process.",
        "The counts were taken as true."
        if fixed == 1
        else "A census sees each new seedling with a probability that we "
        + ("estimated." if fixed is None else f"fixed at {fixed:g}."),
    ]
    if flagged := int((rows[["from_old", "from_new"]].max(axis=1) >= 0).sum()):
        sentences.append(f"Flags gave the survivors' origin in {flagged:,} transitions.")
    if revisits := int((rows["late_new"] >= 0).sum()):
        share = 100 * options["revisit_detection"]
        sentences.append(f"Late revisits after {revisits:,} censuses were taken to find {share:g}% of those missed.")
    for rate, option in RATES.items():
        if options[option]:
            scale = "log" if rate == "arrival_rate" else "log-odds"
            sentences.append(f"The {scale} of {_WORDS[rate]} followed the formula {options[option]}.")
    sentences.append(
        f"The unobserved counts were summed out, and the posterior was sampled with Stan's NUTS ({sizes['chain']} "
        f"chains of {sizes['draw']:,} draws) through pydemog {fit.versions['pydemog']}."
    )
    return " ".join(sentences)


def build_report(fit: SeedlingSurvivalFit) -> Report:
    """The report of a fit."""
    details = fit._info["details"]
    figures = {"Posterior and prior of each rate.": fit.plot}
    tables = {"Predictive checks": fit.predictive_checks()}
    files = {"predictive_checks": fit.predictive_checks(), "impossible_counts": fit.impossible_counts}
    if details["factors"] or details["designs"]:
        figures["Effects, with 95% intervals. The grey line is the average, or no effect."] = fit.plot_effects
    if fit.options["compare"]:
        tables["Models ranked by LOO"] = files["loo"] = fit.comparison
    figures |= {
        "Pairs of draws. The data fix the products along the curves better than either factor."
        if fit.options["detection"] is None
        else "Pairs of draws.": fit.plot_pairs,
        "Mean counts, against those simulated from the fit.": fit.plot_counts,
        "Predictive checks: the line is the data, and the bars are counts simulated from the fit.": fit.plot_checks,
    }
    if np.minimum.reduce(unflagged(fit._tables["censuses"])).clip(0).sum() <= _MOST_TERMS:
        caption = "Draws from this fit, and contours of the exact posterior with the fewest new seedlings possible."
        figures[caption] = fit.plot_grid
        heading = "Survival with constant rates and the fewest new seedlings possible (exact grid)"
        tables[heading] = files["grid_posterior"] = fit._grid.summary()
    if len(fit.impossible_counts):
        tables["Old counts that need unseen new seedlings"] = fit.impossible_counts
    return Report(
        title="Seedling survival",
        findings=[*_rates(fit), *_effects(fit), *_ranking(fit), *_unjudged_misfit(fit)],
        methods=_methods(fit),
        citation=CITATION,
        figures=figures,
        tables=tables,
        priors=_priors(fit),
        files=files,
    )
