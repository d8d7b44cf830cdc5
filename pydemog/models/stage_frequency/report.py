"""What the report says of a stage-frequency fit."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.fits.fit import flat
from pydemog.matrices import bands
from pydemog.models.stage_frequency import plots
from pydemog.models.stage_frequency.analyses import crowding_findings, findings, outlook
from pydemog.models.stage_frequency.analyses.durations import duration_table
from pydemog.models.stage_frequency.analyses.forecast import forecast_table
from pydemog.models.stage_frequency.analyses.intervals import narrowing_table
from pydemog.models.stage_frequency.analyses.posterior import cell_draws, matrix_of
from pydemog.models.stage_frequency.analyses.predictions import Predictions, predictive_table
from pydemog.models.stage_frequency.assumptions.crowding import FORMS
from pydemog.models.stage_frequency.assumptions.model import Model
from pydemog.models.stage_frequency.assumptions.scale_priors import ScalePrior
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.report.content import Headline, Report

CITATION = (
    "Gross, K., B. A. Craig and W. D. Hutchison (2002). Bayesian estimation of a demographic matrix model from "
    "stage-frequency data. Ecology 83: 3285–3298."
)
_MOST_PAIRED = 30  # cells beyond which their sensitivities aren't compared pair by pair
_MOST_TIMES = 200  # rows of the forecast's table, for each stage
_COUNTS = {
    "negative-binomial": "Counts were negative binomial, with one clumping parameter",
    "poisson": "Counts were Poisson",
    "density": "Densities were lognormal around the projection",
}


@dataclass(frozen=True)
class Results:
    """What the report is written from. A fit to the priors alone has no predictions and no forecast."""

    model: Model
    posterior: xr.Dataset
    prior_rates: np.ndarray  # exact draws, a row each
    scale_priors: Mapping[str, ScalePrior]
    predictions: Predictions
    ahead: xr.DataArray | None  # the forecast
    later: Surveys  # those that `first` left out
    shortest: pd.DataFrame  # the summary, with the paper's intervals
    modes: pd.DataFrame
    robustness: pd.DataFrame | None
    forms: pd.DataFrame | None  # the comparison of the forms of crowding
    threshold: float | None  # of the total on one unit
    seed: int
    version: str


def _sensitivity_pairs(results: Results) -> pd.DataFrame:
    draws = cell_draws(results.model.cycle, results.posterior["sensitivity"])
    values = draws.to_numpy()
    greater = np.array([(column[:, None] > values).mean(axis=0) for column in values.T])
    np.fill_diagonal(greater, np.nan)
    return pd.DataFrame(greater, draws.columns.rename("rate"), draws.columns)


def _forecast(results: Results, ahead: xr.DataArray) -> tuple[Headline, pd.DataFrame, pd.DataFrame | None]:
    """The forecast's sentence, its table, and that of any surveys that `first` left out."""
    model, later = results.model, results.later
    steps = ahead.sizes["time"] - 1
    ahead = ahead.isel(time=np.unique(np.linspace(0, steps, _MOST_TIMES).round().astype(int)))
    tested = forecast_table(model, results.posterior, later, results.seed) if len(later.time) else None
    table = bands(ahead).to_dataframe()[["mean", "median", "lower", "upper"]]
    return findings.forecast(model, ahead, steps, tested), table, tested


def _rates(results: Results) -> pd.DataFrame:
    table = narrowing_table(results.model, results.prior_rates, results.posterior)
    means = np.append(flat(results.posterior["rate"]).mean(axis=0), results.posterior["lambda"].mean())
    return table.assign(mean=means)[["mean", "lower", "upper", "prior_lower", "prior_upper", "narrowed"]]


def _priors(results: Results) -> dict[str, str]:
    model, cycle = results.model, results.model.cycle
    words = {name: prior.words for name, prior in zip(cycle.rates, model.rate_prior.each_rate, strict=True)}
    words |= {cycle._label(arc): f"fixed at {value:g}" for arc, value in cycle._known.items()}
    words |= {name: results.scale_priors[name].words for name in ("initial", *model.scales)}
    if model.crowding:
        words["crowding"] = results.scale_priors["crowding"].words
    if model.weather_effects and model.weather_effects.effects:
        words |= model.priors._in_words("weather")
    if model.process_noise:
        words["shared_noise, stage_noise"] = f"half-normal with scale {model.priors.noise:g}"
    return words


def _rates_in_words(model: Model) -> str:
    if not model.varies:
        return "The rates were constant and independent of density"
    assumed = []
    if (term := model.crowding_term) is not None:
        assumed.append(f"{term.in_words(model.cycle)} in the {FORMS[term.form]} form")
    if (weather := model.weather) is not None:
        if weather.base_temperature is not None:
            assumed.append(f"development keeps pace with degree-days above {weather.base_temperature:g}")
        assumed += [f"{rate} depends on {text.replace('`', '')}" for rate, text in weather.formulas.items()]
    return f"We assumed that {', and that '.join(assumed)}"


def _methods(results: Results) -> str:
    model, sizes = results.model, results.posterior.sizes
    surveys, cycle = model.surveys, model.cycle
    sample = "Dirichlet-multinomial" if model.overdispersed else "multinomial"
    sentences = [
        f"We estimated a projection matrix of {len(cycle.stages)} stages ({', '.join(cycle.stages)}), with "
        f"{len(cycle.rates)} free rates and a time step of {surveys.one_step}, "
        f"from {len(surveys.time)} surveys, by the method of Gross et al. (2002).",
        _rates_in_words(model)
        + (
            ", with lognormal shocks to the population and to each stage in every step." if model.process_noise else "."
        ),
        _COUNTS[model.counts] + ("." if np.isnan(surveys.staged).all() else f", and stage samples were {sample}."),
    ]
    if model.marked is not None:
        sentences.append(f"The fates of {model.marked['count'].sum():,.0f} marked individuals were multinomial.")
    if model.prior_only:
        sentences.append("The observations were ignored, so the results describe the priors.")
    sentences.append(
        f"We drew {sizes['chain']} chains of {sizes['draw']:,} draws with Stan's No-U-Turn sampler, through pydemog "
        f"{results.version}, and report posterior means with central 95% intervals."
    )
    return " ".join(sentences)


def _figures(results: Results) -> dict[str, Callable[[], Any]]:
    """Each figure that this fit has the data for, by its caption."""
    model, posterior, found = results.model, results.posterior, results.predictions
    surveys, cycle, rates = model.surveys, model.cycle, flat(posterior["rate"])
    prior = matrix_of(cycle, results.prior_rates[None])
    figures: dict[str, Callable[[], Any]] = {}
    if found:
        caption = "The total on one unit, as observed and as the fit predicts it."
        figures[caption] = partial(plots.density, surveys, found)
    if any(name.startswith("share") for name in found):
        caption = "Each stage's share: observed (dots), and predicted with 50% and 95% intervals."
        figures[caption] = partial(plots.stages, surveys, found)
    if np.ptp(flat(posterior["lambda"])) > 1e-9:
        figures["λ before and after the data."] = partial(plots.growth, surveys, prior, posterior)
    if np.isfinite(posterior["sensitivity"]).all():
        figures["The stable stage distribution."] = partial(plots.stable_stage, prior, posterior)
        caption = "How λ responds to each cell: means with 50% and 95% intervals."
        figures[caption] = partial(plots.sensitivities, cycle, posterior)
    if plots.same_row_pairs(cycle, rates):
        caption = "Rates that lead into one stage can stand in for each other. Darker is likelier."
        figures[caption] = partial(plots.rate_pairs, cycle, rates)
    if "variance" in found:
        figures["The variance between units, a check on the clumping."] = partial(plots.variances, surveys, found)
    if results.ahead is not None:
        caption = "The forecast if the model holds, with 50% and 95% bands."
        figures[caption] = partial(plots.forecast, model, posterior, results.ahead, results.later)
    return figures


def build(results: Results) -> Report:
    """The findings, figures, tables and methods."""
    model, posterior = results.model, results.posterior
    rates, durations = _rates(results), duration_table(model.cycle, model.surveys, flat(posterior["rate"]))
    sentences: list[str | Headline] = [
        *findings.growth(model, posterior),
        *crowding_findings.equilibrium(model, posterior),
        *([] if results.forms is None else crowding_findings.forms(results.forms)),
        *([] if model.prior_only else findings.counted_growth(model.surveys)),
        *outlook.weather_findings(model, posterior),
        *findings.stable_stage(model, posterior),
        findings.durations(model, durations),
        *findings.sensitivity(model, posterior),
    ]
    tables = {"Rates: -> is a move, and => a birth (rates.csv)": rates}
    tables[f"Mean {model.surveys.time_unit}s in each stage, with 95% intervals (stage_durations.csv)"] = durations
    files = {"rates": rates, "shortest_intervals": results.shortest, "stage_durations": durations}
    if results.forms is not None:
        heading = "The forms of crowding by LOO, with medians of λ and the equilibrium (crowding_comparison.csv)"
        files["crowding_comparison"] = tables[heading] = results.forms
    if len(model.cycle._cells) <= _MOST_PAIRED:
        files["sensitivity_comparisons"] = _sensitivity_pairs(results)
    if len(model.cycle._cells) <= 8:
        heading = "Chance that λ is more sensitive to the row's rate than to the column's"
        tables[heading] = files["sensitivity_comparisons"]
    if results.ahead is not None:
        check = files["predictive_check"] = predictive_table(model.surveys.labels, results.predictions)
        expected, files["forecast"], tested = _forecast(results, results.ahead)
        sentences += [findings.information(rates), *findings.coverage(check), expected]
        if results.threshold is not None:
            passing = files["threshold"] = outlook.threshold_table(model, results.ahead, results.threshold, None)
            sentences.append(outlook.threshold_finding(model, passing, results.threshold))
            tables[f"The chance that the total reaches {results.threshold:g} on one unit (threshold.csv)"] = passing
        sentences += outlook.assumed_weather(model, results.ahead.sizes["time"] - 1)
        if tested is not None:
            heading = "Surveys that --first left out: the total on one unit, its forecast, and the limits of chance"
            tables[heading] = tested.drop(columns="steps_ahead")
        if not check["covered"].all():
            missed = check[~check["covered"]].drop(columns="covered")
            tables["Observations outside their 95% predictive interval (predictive_check.csv has all)"] = missed
    if "second" in results.modes:
        tables["The two modes"] = results.modes
    if results.robustness is not None:
        files["robustness"] = tables["Relative changes in the refits (robustness.csv)"] = results.robustness
        sentences += findings.robustness(files["robustness"])
    return Report(
        title="What the priors imply" if model.prior_only else "Projection matrix from stage-frequency surveys",
        findings=sentences,
        methods=_methods(results),
        citation=CITATION,
        figures=_figures(results),
        tables=tables,
        priors=_priors(results),
        files=files,
    )
