"""What the report of a seedling-survival fit says."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pydemog._words import chance, estimate, figure
from pydemog.models.seedling_survival.checks import dependence_on_detection
from pydemog.models.seedling_survival.data import unflagged
from pydemog.models.seedling_survival.effects import RATES
from pydemog.report.content import Report
from pydemog.tables.names import listing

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
_MOST_COEFFICIENTS = 8  # that get a sentence, for each rate


def _rates(fit: SeedlingSurvivalFit) -> list[str]:
    posterior, details, fixed = fit.posterior, fit._info["details"], fit.options["detection"]
    old, new = posterior["survival_old"], posterior["survival_new"]
    average = " under average conditions" * bool(details["factors"] or details["designs"])
    lines = [
        f"Yearly survival{average} is {estimate(old)} for old seedlings and {estimate(new)} for new ones.",
        f"The probability that old seedlings survive better is {chance(float((old > new).mean()))}.",
        f"New seedlings arrive at {estimate(posterior['arrival_rate'])} a quadrat each year{average}, and "
        f"{estimate(posterior['recruitment_rate'])} live to the next census.",
    ]
    if fixed is not None:
        lines.append(f"These figures take it as known that a census sees {100 * fixed:g}% of the new seedlings.")
    else:
        lines.append(f"The share of new seedlings that a census sees is {estimate(posterior['detection'])}.")
        if (slope := dependence_on_detection(posterior)) > 0.25:
            lines[-1] += (
                f" Their survival moves with it, by about {10 * slope:.0f}% for each 10%, so late revisits or "
                "flags in some quadrats would firm up both."
            )
    return lines


def _effects(fit: SeedlingSurvivalFit) -> list[str]:
    posterior, details, lines = fit.posterior, fit._info["details"], []
    for factor in details["factors"]:
        means = posterior[factor["variable"]].mean(("chain", "draw")).to_series()
        scale = "log" if factor["rate"] == "arrival_rate" else "log-odds"
        lines.append(
            f"By {' and '.join(factor['columns'])}, {_WORDS[factor['rate']]} runs from {figure(means.min())} "
            f"({means.idxmin()}) to {figure(means.max())} ({means.idxmax()})"
            + (f"; the sd of its {scale} is {estimate(posterior[factor['spread']])}." if factor["spread"] else ".")
        )
    for rate in details["designs"]:
        slopes = posterior[f"{rate}_coefficient"]
        for term in slopes[f"{rate}_term"].to_numpy()[:_MOST_COEFFICIENTS]:
            draws = slopes.sel({f"{rate}_term": term})
            lines.append(
                f"A unit of {term} changes the {'log' if rate == 'arrival_rate' else 'log-odds'} of {_WORDS[rate]} "
                f"by {estimate(draws)}; the probability of a rise is {chance(float((draws > 0).mean()))}."
            )
    if fit.options["compare"]:
        table = fit.comparison
        worse = table.index[table["difference"] < -2 * table["difference_se"]]
        lines.append(
            f'By LOO, the model that predicts best is "{table.index[0]}". '
            + (
                f"Worse by over two standard errors: {'; '.join(worse)}."
                if len(worse)
                else "No other is clearly worse."
            )
            + " LOO is unreliable for some censuses, so trust only large differences." * (not table["reliable"].all())
        )
    return lines


def _misfit(fit: SeedlingSurvivalFit) -> str:
    table = fit.predictive_checks()
    failed = list(table.index[table["p_value"] < 0.01])
    if not failed:
        return f"Counts simulated from the fit resemble the data in all {len(table)} predictive checks."
    remedies = []
    if any("new" in name for name in failed) and not fit.options["arrival_effects"]:
        remedies.append('--arrival-effects "year + (1|quadrat)"')
    if any("new" not in name for name in failed) and not fit.options["old_effects"]:
        remedies.append("--old-effects year")
    return (
        f"The model fails {len(failed)} of {len(table)} predictive checks ({'; '.join(failed)}), so its estimates "
        f"may be off and their intervals too narrow. Try {listing(remedies) or 'further effects or covariates'}."
        + " The survival of new seedlings is the most affected."
        * (fit.options["detection"] is None)
    )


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
        findings=[*_rates(fit), *_effects(fit), _misfit(fit)],
        methods=_methods(fit),
        citation=CITATION,
        figures=figures,
        tables=tables,
        priors=_priors(fit),
        files=files,
    )
