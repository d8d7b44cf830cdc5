"""What the report of a seedling-survival fit says."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._words import chance, estimate, figure
from pydemog.effects import Effects
from pydemog.models.seedling_survival import plots
from pydemog.models.seedling_survival.checking import counting
from pydemog.models.seedling_survival.checking.identification import dependence_on_detection
from pydemog.models.seedling_survival.checking.statistics import check_table
from pydemog.models.seedling_survival.grid.posterior import GridPosterior
from pydemog.models.seedling_survival.priors import Priors
from pydemog.models.seedling_survival.reading.censuses import AGES, trials
from pydemog.models.seedling_survival.reading.formulas import RATES, SCALE
from pydemog.report.content import Headline, Report

CITATION = (
    "Lavine, M., Beckage, B. and Clark, J. (2000). Modelling seedling mortality. Duke University, "
    "manuscript of 12 September 2000."
)
_WORDS = {
    "arrival_rate": "the arrival rate",
    "survival_old": "the survival of old seedlings",
    "survival_new": "the survival of new seedlings",
}
_TOO_ROUGH = 0.15  # the standard error from which a plain estimate of survival isn't worth quoting
_MOST_COEFFICIENTS = 8  # that get a sentence, for each rate


@dataclass(frozen=True)
class Results:
    """What a report is made from."""

    posterior: xr.Dataset
    estimated: list[str]  # the headline variables that weren't fixed
    effects: list[Effects]
    counts: tuple[pd.DataFrame, xr.Dataset, xr.Dataset]  # the censuses, and their observed and replicated counts
    statistics: dict[str, tuple[float, np.ndarray]]
    impossible_counts: pd.DataFrame
    comparison: pd.DataFrame | None
    grid: GridPosterior | None
    priors: Priors
    options: Mapping[str, Any]
    details: Mapping[str, Any]
    judged: bool  # whether the fit has an answer on its model, which those in format 1 lack
    version: str

    @property
    def rows(self) -> pd.DataFrame:
        """The censuses."""
        return self.counts[0]

    @property
    def has_effects(self) -> bool:
        """Whether any rate has."""
        return any(each.groupings or len(each.centre) for each in self.effects)


def _survival(fit: Results, age: str) -> Headline:
    details, name = fit.details, f"survival_{age}"
    text = f"Yearly survival of {age} seedlings is "
    if overall := details.get("overall_survival", {}).get(age):
        text += f"{overall} over all that were counted, and "
    text += estimate(fit.posterior[name]) + " under average conditions" * bool(fit.options[RATES[name]])
    if not trials(fit.rows, age).any():
        text += ", which only reflects the prior, since none was followed"
    elif age == "new" and details.get("mostly_unseen"):
        text += (
            f", but this may be far too low: it holds only if a census sees about "
            f"{float(fit.posterior['detection'].median()):.0%} of them, which no flag or revisit confirms"
        )
    elif fit.options["detection"] not in (None, 1):
        text += f", if a census sees {100 * fit.options['detection']:g}% of the new ones"
    if details.get("uneven_survival"):
        text += ". The interval can't be trusted, because survival differs from place to place and few fates are known"
    return Headline(text + ".", (name,))


def _plain_counting(rows: pd.DataFrame) -> str:
    before = sum(trials(rows, age).sum() for age in AGES)
    after = rows["next_old"].clip(0).sum()
    text = f"By plain counting, {before:,} seedlings were followed by {after:,} old ones a year later."
    slopes = counting.slopes(rows)
    if slopes and all(error < _TOO_ROUGH for _, error in slopes.values()):
        old, new = (f"{slope:.2f} (standard error {error:.2f})" for slope, error in slopes.values())
        text += f" In a regression, each old seedling added {old} to that count, and each new one {new}."
    for age in AGES:
        survived, flagged = counting.flagged_fates(rows, age)
        if flagged:
            text += f" Of {flagged:,} flagged {age} seedlings, {survived:,} ({survived / flagged:.0%}) survived."
    return text


def _rates(fit: Results) -> list[str | Headline]:
    posterior, fixed = fit.posterior, fit.options["detection"]
    better = float((posterior["survival_old"] > posterior["survival_new"]).mean())
    average = " under average conditions" * fit.has_effects
    lines: list[str | Headline] = [
        _survival(fit, "old"),
        _survival(fit, "new"),
        _plain_counting(fit.rows),
        Headline(
            f"The probability that old seedlings survive better is {chance(better)}.", ("survival_old", "survival_new")
        ),
        Headline(
            f"New seedlings arrive at {estimate(posterior['arrival_rate'])} a quadrat each year{average}, and "
            f"{estimate(posterior['recruitment_rate'])} live to the next census.",
            ("arrival_rate", "recruitment_rate"),
        ),
    ]
    if "arrival_shape" in posterior:
        shape = posterior["arrival_shape"]
        text = (
            f"They come in bursts with a negative binomial shape of {estimate(shape, median=True)}, so the sd of a "
            f"census's own rate is about {float(shape.median()) ** -0.5:.0%} of its mean."
        )
        lines.append(Headline(text, ("arrival_rate",)))
    if fixed is not None:
        return [*lines, f"These figures take it as known that a census sees {100 * fixed:g}% of the new seedlings."]
    text = f"The share of new seedlings that a census sees is {estimate(posterior['detection'])}."
    if (slope := dependence_on_detection(posterior)) > 0.25:
        text += (
            f" Their survival moves with it, by about {10 * slope:.0f}% for each 10%, so late revisits or "
            "flags in some quadrats would firm up both."
        )
    if posterior["detection"].median() < 0.5 and (fit.rows[["from_old", "from_new", "late_new"]] < 0).all(axis=None):
        text += " Old seedlings that are overlooked would also make this share low, and their own survival too low."
    return [*lines, Headline(text, ("detection",))]


def _effects(posterior: xr.Dataset, effects: Effects) -> list[Headline]:
    rate, lines = effects.rate, []
    for grouping in effects.groupings:
        means = posterior[grouping.variable].mean(("chain", "draw")).to_series()
        text = (
            f"By {' and '.join(grouping.columns)}, {_WORDS[rate]} runs from {figure(means.min())} "
            f"({means.idxmin()}) to {figure(means.max())} ({means.idxmax()})"
        )
        if grouping.spread:
            text += f"; the sd of its {SCALE[rate]} is {estimate(posterior[grouping.spread])}"
        lines.append(text + ".")
    for term in effects.design.names[:_MOST_COEFFICIENTS] if effects.design else []:
        draws = posterior[effects.coefficient].sel({effects.term: term})
        lines.append(
            f"A unit of {term} changes the {SCALE[rate]} of {_WORDS[rate]} by {estimate(draws)}; "
            f"the probability of a rise is {chance(float((draws > 0).mean()))}."
        )
    return [Headline(text, (rate,)) for text in lines]


def _ranking(table: pd.DataFrame | None) -> list[str]:
    if table is None:
        return []
    worse = table.index[table["difference"] < -2 * table["difference_se"]]
    return [
        f'By LOO, the model that predicts best is "{table.index[0]}". '
        + (f"Worse by over two standard errors: {'; '.join(worse)}." if len(worse) else "No other is clearly worse.")
        + " LOO is unreliable for some censuses, so trust only large differences." * (not table["reliable"].all())
    ]


def _unjudged_misfit(table: pd.DataFrame) -> list[str]:
    """For a fit that was saved without an answer on its model, the predictive checks that it fails."""
    failed = table.index[table["p_value"] < 0.01]
    if failed.empty:
        return []
    return [
        f"The model fails {len(failed)} of {len(table)} predictive checks ({'; '.join(failed)}), so its estimates "
        "may be off and their intervals too narrow. Fit the file again for advice."
    ]


def _methods(fit: Results) -> str:
    rows, options, sizes = fit.rows, fit.options, fit.posterior.sizes
    fixed, bursts = options["detection"], ""
    if "arrival_shape" in fit.posterior:
        bursts = " We gave each census its own rate from a gamma distribution, which makes arrivals negative binomial."
    sentences = [
        f"We estimated seedling survival from {(rows['next_old'] >= 0).sum():,} yearly transitions in "
        f"{rows['quadrat'].nunique():,} quadrats with the model of Lavine et al. (2000), in which each year's old "
        "seedlings are the binomial survivors of the previous year's old and new ones, and new seedlings arrive as "
        "a Poisson process." + bursts,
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
            sentences.append(f"The {SCALE[rate]} of {_WORDS[rate]} followed the formula {options[option]}.")
    sentences.append(
        f"The unobserved counts were summed out, and the posterior was sampled with Stan's NUTS ({sizes['chain']} "
        f"chains of {sizes['draw']:,} draws) through pydemog {fit.version}."
    )
    return " ".join(sentences)


def build_report(fit: Results, priors: Mapping[str, str]) -> Report:
    """The report of a fit, given its priors in words."""
    posterior, checks = fit.posterior, check_table(fit.statistics)
    figures = {
        "Posterior and prior of each rate.": partial(plots.marginals, posterior, fit.priors, fit.estimated, None)
    }
    tables = {"Predictive checks": checks}
    files = {"predictive_checks": checks, "impossible_counts": fit.impossible_counts}
    if fit.has_effects:
        caption = "Effects, with 95% intervals. The grey line is the average, or no effect."
        figures[caption] = partial(plots.effects, posterior, fit.effects, None)
    if fit.comparison is not None:
        tables["Models ranked by LOO"] = files["loo"] = fit.comparison
    caption = "Pairs of draws."
    if "detection" in fit.estimated:
        caption += " The data fix the products along the curves better than either factor."
    figures[caption] = partial(plots.pairs, posterior, fit.estimated, None)
    figures["Mean counts, against those simulated from the fit."] = partial(plots.counts, *fit.counts, None)
    caption = "Predictive checks: the line is the data, and the bars are counts simulated from the fit."
    figures[caption] = partial(plots.checks, fit.statistics, None)
    if fit.grid is not None:
        caption = "Draws from this fit, and contours of the exact posterior with the fewest new seedlings possible."
        figures[caption] = partial(plots.grid, fit.grid.probability, None, posterior)
        heading = "Survival with constant rates and the fewest new seedlings possible (exact grid)"
        tables[heading] = files["grid_posterior"] = fit.grid.summary()
    if len(fit.impossible_counts):
        tables["Old counts that need unseen new seedlings"] = fit.impossible_counts
    findings = [*_rates(fit), *(line for each in fit.effects for line in _effects(posterior, each))]
    return Report(
        title="Seedling survival",
        findings=[*findings, *_ranking(fit.comparison), *([] if fit.judged else _unjudged_misfit(checks))],
        methods=_methods(fit),
        citation=CITATION,
        figures=figures,
        tables=tables,
        priors=priors,
        files=files,
    )
