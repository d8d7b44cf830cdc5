"""What the report says of a stage-frequency fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pydemog.fits.fit import thin
from pydemog.matrices import bands
from pydemog.models.stage_frequency import findings, left_out
from pydemog.models.stage_frequency.durations import duration_table
from pydemog.models.stage_frequency.plots import same_row_pairs
from pydemog.models.stage_frequency.posterior import cell_draws, flat
from pydemog.report.content import Headline, Report

if TYPE_CHECKING:
    from pydemog.models.stage_frequency.result import StageFrequencyFit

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


def _sensitivity_pairs(fit: StageFrequencyFit) -> pd.DataFrame:
    draws = cell_draws(fit._model.cycle, fit.posterior["sensitivity"])
    values = draws.to_numpy()
    greater = np.array([(column[:, None] > values).mean(axis=0) for column in values.T])
    np.fill_diagonal(greater, np.nan)
    return pd.DataFrame(greater, draws.columns.rename("rate"), draws.columns)


def _forecast(fit: StageFrequencyFit) -> tuple[Headline, pd.DataFrame, pd.DataFrame | None]:
    """The forecast's sentence, its table, and that of any surveys that `first` left out."""
    model, ahead = fit._model, fit._forecast(thin(fit.posterior, 2000), None)
    steps = ahead.sizes["time"] - 1
    ahead = ahead.isel(time=np.unique(np.linspace(0, steps, _MOST_TIMES).round().astype(int)))
    later = left_out.later_surveys(model, fit._all_surveys)
    tested = left_out.forecast_table(model, fit.posterior, later, fit.seed) if len(later.time) else None
    table = bands(ahead).to_dataframe()[["mean", "median", "lower", "upper"]]
    return findings.forecast(model, ahead, steps, tested), table, tested


def _rates(fit: StageFrequencyFit) -> pd.DataFrame:
    table = fit.narrowing()
    means = np.append(flat(fit.posterior["rate"]).mean(axis=0), fit.posterior["lambda"].mean())
    return table.assign(mean=means)[["mean", "lower", "upper", "prior_lower", "prior_upper", "narrowed"]]


def _priors(fit: StageFrequencyFit) -> dict[str, str]:
    model, cycle = fit._model, fit._model.cycle
    words = {name: belief.words for name, belief in zip(cycle.rates, model.rate_prior.beliefs, strict=True)}
    words |= {cycle._label(arc): f"fixed at {value:g}" for arc, value in cycle._known.items()}
    words |= {name: model.scale_priors[name].words for name in ("initial", *model.scales)}
    if model.clumped and model.priors.clumping == "weak" and len(model.surveys.clumping_estimates):
        # Fits in format 1 had another rule, and didn't keep its result.
        earlier = "lognormal, by the rule of the release that saved this fit"
        words["clumping"] = fit._info["details"].get("clumping_prior", earlier)
    if model.process_noise:
        words["shared_noise, stage_noise"] = f"half-normal with scale {model.priors.noise:g}"
    return words


def _methods(fit: StageFrequencyFit) -> str:
    model, sizes = fit._model, fit.posterior.sizes
    surveys, cycle = model.surveys, model.cycle
    sample = "Dirichlet-multinomial" if model.overdispersed else "multinomial"
    sentences = [
        f"We estimated a projection matrix of {len(cycle.stages)} stages ({', '.join(cycle.stages)}), with "
        f"{len(cycle.rates)} free rates and a time step of {surveys.one_step}, "
        f"from {len(surveys.time)} surveys, by the method of Gross et al. (2002).",
        "The rates were constant and independent of density"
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
        f"{fit.versions['pydemog']}, and report posterior means with central 95% intervals."
    )
    return " ".join(sentences)


def _figures(fit: StageFrequencyFit) -> dict[str, Callable[[], Any]]:
    model = fit._model
    found = {} if model.prior_only else fit._predictions
    defined = bool(np.isfinite(fit.posterior["sensitivity"]).all())
    pairs = same_row_pairs(model.cycle, flat(fit.posterior["rate"]))
    figures: list[tuple[Any, str, Callable[[], Any]]] = [
        (found, "The total on one unit, as observed and as the fit predicts it.", fit.plot),
        (
            any(name.startswith("share") for name in found),
            "Each stage's share: observed (dots), and predicted with 50% and 95% intervals.",
            fit.plot_stages,
        ),
        (np.ptp(flat(fit.posterior["lambda"])) > 1e-9, "λ before and after the data.", fit.plot_growth),
        (defined, "The stable stage distribution.", fit.plot_stable_stage),
        (defined, "How λ responds to each cell: means with 50% and 95% intervals.", fit.plot_sensitivities),
        (pairs, "Rates that lead into one stage can stand in for each other. Darker is likelier.", fit.plot_rates),
        ("variance" in found, "The variance between units, a check on the clumping.", fit.plot_variances),
        (found, "The forecast if the rates hold, with 50% and 95% bands.", fit.plot_forecast),
    ]
    return {caption: draw for wanted, caption, draw in figures if wanted}


def build(fit: StageFrequencyFit) -> Report:
    """The findings, figures, tables and methods."""
    model, posterior = fit._model, fit.posterior
    rates, durations = _rates(fit), duration_table(model.cycle, model.surveys, flat(posterior["rate"]))
    sentences: list[str | Headline] = [
        *findings.growth(model, posterior),
        *([] if model.prior_only else findings.counted_growth(model, thin(posterior, 200))),
        *findings.stable_stage(model, posterior),
        findings.durations(model, durations),
        *findings.sensitivity(model, posterior),
    ]
    tables = {"Rates: -> is a move, and => a birth (rates.csv)": rates}
    tables[f"Mean {model.surveys.time_unit}s in each stage, with 95% intervals (stage_durations.csv)"] = durations
    shortest = fit.summary(interval="shortest")[["mean", "lower", "upper"]]
    files = {"rates": rates, "shortest_intervals": shortest, "stage_durations": durations}
    if len(model.cycle._cells) <= _MOST_PAIRED:
        files["sensitivity_comparisons"] = _sensitivity_pairs(fit)
    if len(model.cycle._cells) <= 8:
        tables["Chance that λ is more sensitive to the row's rate than to the column's"] = files[
            "sensitivity_comparisons"
        ]
    if not model.prior_only:
        check = files["predictive_check"] = fit.predictive_check()
        outlook, files["forecast"], tested = _forecast(fit)
        sentences += [findings.information(rates), *findings.coverage(check), outlook]
        if tested is not None:
            heading = "Surveys that --first left out: the total on one unit, its forecast, and the limits of chance"
            tables[heading] = tested.drop(columns="steps_ahead")
        if not check["covered"].all():
            missed = check[~check["covered"]].drop(columns="covered")
            tables["Observations outside their 95% predictive interval (predictive_check.csv has all)"] = missed
    if fit._second_mode is not None:
        tables["The two modes"] = fit.modes()
    if "robustness" in fit._tables:
        files["robustness"] = tables["Relative changes in the refits (robustness.csv)"] = fit.robustness()
        sentences += findings.robustness(files["robustness"])
    return Report(
        title="What the priors imply" if model.prior_only else "Projection matrix from stage-frequency surveys",
        findings=sentences,
        methods=_methods(fit),
        citation=CITATION,
        figures=_figures(fit),
        tables=tables,
        priors=_priors(fit),
        files=files,
    )
