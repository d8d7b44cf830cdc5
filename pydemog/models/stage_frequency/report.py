"""What the report says of a stage-frequency fit."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pydemog._words import chance, estimate, figure
from pydemog.fits.fit import thin
from pydemog.matrices import bands
from pydemog.models.stage_frequency.model import Model
from pydemog.models.stage_frequency.plots import same_row_pairs
from pydemog.models.stage_frequency.posterior import flat
from pydemog.report.content import Report
from pydemog.tables.names import listing

if TYPE_CHECKING:
    from pydemog.models.stage_frequency.result import StageFrequencyFit

CITATION = (
    "Gross, K., B. A. Craig and W. D. Hutchison (2002). Bayesian estimation of a demographic matrix model from "
    "stage-frequency data. Ecology 83: 3285–3298."
)
_BARELY = 0.25  # narrowing below which a rate's estimate is mostly its prior
_MOST_PAIRED = 30  # cells beyond which their sensitivities aren't compared pair by pair
_MOST_TIMES = 200  # rows of the forecast's table, for each stage
_COUNTS = {
    "negative-binomial": "Counts were negative binomial, with one clumping parameter",
    "poisson": "Counts were Poisson",
    "density": "Densities were lognormal around the projection",
}


def _growth(fit: StageFrequencyFit) -> list[str]:
    step, growth = fit._model.surveys.step_name, flat(fit.posterior["lambda"])
    rising = float((growth > 1).mean())
    lines = [f"λ is {estimate(growth, 4)} per {step}. The chance that λ is above 1 is {chance(rising)}."]
    if not 0.025 <= rising <= 0.975 and growth.min() > 0 and not fit._model.prior_only:
        surveys = fit._model.surveys
        time = np.log(2) / abs(np.log(np.median(growth))) * surveys.step_length
        lines[0] += f" At that rate the population {'doubles' if rising > 0.5 else 'halves'}"
        lines[0] += f" in about {figure(time, 2)} {surveys.time_unit}s."
    if "stochastic_lambda" in fit.posterior:
        lines.append(
            f"With process noise, the long-run growth rate is {estimate(fit.posterior['stochastic_lambda'], 4)}."
        )
    shares = flat(fit.posterior["stable_stage"])
    if np.isfinite(shares).all():
        ends = 100 * np.quantile(shares, [0.025, 0.975], axis=0)
        parts = [
            f"{figure(100 * share, 2)}% {name} ({figure(lower, 2)} to {figure(upper, 2)})"
            for name, share, lower, upper in zip(fit._model.cycle.stages, shares.mean(axis=0), *ends, strict=True)
        ]
        lines.append(f"The stable population is {listing(parts, most=8)}.")
    return lines


def _cell_draws(fit: StageFrequencyFit, name: str) -> pd.DataFrame:
    cells = fit._model.cycle._cells
    to, source = np.array(list(cells)).T
    return pd.DataFrame(flat(fit.posterior[name])[:, to, source], columns=list(cells.values()))


def _sensitivity(fit: StageFrequencyFit) -> list[str]:
    lines: list[str] = []
    for name, change in (("sensitivity", "an absolute"), ("elasticity", "a proportional")):
        draws = _cell_draws(fit, name)
        if draws.shape[1] > 1 and draws.notna().all(axis=None):
            top = draws.mean().idxmax()
            # The cells of one loop of the life cycle have the same elasticity.
            tied = [cell for cell in draws if np.allclose(draws[cell], draws[top], rtol=1e-6, atol=0)]
            leads = (draws[tied].max(axis=1) >= draws.max(axis=1)).mean()
            lines.append(
                f"λ {'responds' if leads > 0.8 else 'may respond'} most to {change} change in "
                f"{listing(tied, 'or', most=4)}, with {name} {estimate(draws[top])}. "
                f"The chance that no other cell's is greater is {chance(leads)}."
                + (" (-> is a move, and => a birth.)" * (not lines))
            )
    return lines


def _sensitivity_pairs(fit: StageFrequencyFit) -> pd.DataFrame:
    draws = _cell_draws(fit, "sensitivity")
    values = draws.to_numpy()
    greater = np.array([(column[:, None] > values).mean(axis=0) for column in values.T])
    np.fill_diagonal(greater, np.nan)
    return pd.DataFrame(greater, draws.columns.rename("rate"), draws.columns)


def _information(narrowing: pd.DataFrame) -> str:
    narrowed = narrowing["narrowed"].drop("lambda")
    line = f"The data narrowed the rates' prior intervals by {max(narrowed.mean(), 0):.0%} on average."
    if barely := list(narrowed.index[narrowed < _BARELY]):
        line += f" They leave a wide range for {listing(barely, most=6)}, where the prior matters most."
    return line


def _coverage(check: pd.DataFrame) -> list[str]:
    covered = check["covered"].groupby(check.index.get_level_values("quantity").str.split("[").str[0], sort=False)
    words = {"mean": "means", "share": "stage shares", "variance": "variances"}
    parts = [f"{found.sum()} of {len(found)} {words[kind]}" for kind, found in covered]
    return [f"The 95% predictive intervals cover {listing(parts)}."] if parts else []


def _forecast(fit: StageFrequencyFit) -> tuple[str, pd.DataFrame]:
    ahead, surveys = fit._forecast(thin(fit.posterior, 2000), None), fit._model.surveys
    ahead = ahead.isel(time=np.unique(np.linspace(0, ahead.sizes["time"] - 1, _MOST_TIMES).round().astype(int)))
    total = ahead.to_numpy()[:, :, -1] @ fit._model.cycle._seen[-1]
    end = ahead["time"].to_numpy()[-1]
    when = f"{surveys.time_unit} {end:.12g}" if surveys.origin is None else str(end)[:10]
    lower, median, upper = map(figure, np.quantile(total, [0.025, 0.5, 0.975]))
    line = f"If the rates hold until {when}, expect about {median} on one unit (95% interval {lower} to {upper})."
    return line, bands(ahead).to_dataframe()[["mean", "median", "lower", "upper"]]


def _robustness(table: pd.DataFrame) -> list[str]:
    lines = []
    for name, rows in table.groupby("refit", sort=False):
        growth, rates = rows.loc[name, "lambda"], rows.loc[name, "rates"]
        lines.append(
            f"Refitted with {'the ' * ('sample' in name)}{name}, the mean of λ moves by {growth['mean_change']:.1%} "
            f"and the width of its interval by {growth['width_change']:+.0%}; for the rates, those are "
            f"{rates['mean_change']:.1%} and {rates['width_change']:+.0%} on average."
            + (" That refit's sampler had problems, so these figures are rough." * (not growth["sampler_ok"]))
        )
    return lines


def _rates(fit: StageFrequencyFit) -> pd.DataFrame:
    table = fit.narrowing()
    means = np.append(flat(fit.posterior["rate"]).mean(axis=0), fit.posterior["lambda"].mean())
    return table.assign(mean=means)[["mean", "lower", "upper", "prior_lower", "prior_upper", "narrowed"]]


def _priors(model: Model) -> dict[str, str]:
    cycle = model.cycle
    words = {name: belief.words for name, belief in zip(cycle.rates, model.rate_prior.beliefs, strict=True)}
    words |= {cycle._label(arc): f"fixed at {value:g}" for arc, value in cycle._known.items()}
    words |= {name: model.scale_priors[name].words for name in ("initial", *model.scales)}
    if model.process_noise:
        words["shared_noise, stage_noise"] = f"half-normal with scale {model.priors.noise:g}"
    return words


def _methods(fit: StageFrequencyFit) -> str:
    model, sizes = fit._model, fit.posterior.sizes
    surveys, cycle = model.surveys, model.cycle
    sample = "Dirichlet-multinomial" if model.overdispersed else "multinomial"
    sentences = [
        f"We estimated a projection matrix of {len(cycle.stages)} stages ({', '.join(cycle.stages)}), with "
        f"{len(cycle.rates)} free rates and a time step of {'one ' * (' ' not in surveys.step_name)}"
        f"{surveys.step_name}, from {len(surveys.time)} surveys, by the method of Gross et al. (2002).",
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
    model, findings = fit._model, [*_growth(fit), *_sensitivity(fit)]
    rates = _rates(fit)
    tables = {"Rates: -> is a move, and => a birth (rates.csv)": rates}
    shortest = fit.summary(interval="shortest")[["mean", "lower", "upper"]]
    files = {"rates": rates, "shortest_intervals": shortest}
    if len(model.cycle._cells) <= _MOST_PAIRED:
        files["sensitivity_comparisons"] = _sensitivity_pairs(fit)
    if len(model.cycle._cells) <= 8:
        tables["Chance that λ is more sensitive to the row's rate than to the column's"] = files[
            "sensitivity_comparisons"
        ]
    if not model.prior_only:
        check = files["predictive_check"] = fit.predictive_check()
        outlook, files["forecast"] = _forecast(fit)
        findings += [_information(rates), *_coverage(check), outlook]
        if not check["covered"].all():
            missed = check[~check["covered"]].drop(columns="covered")
            tables["Observations outside their 95% predictive interval (predictive_check.csv has all)"] = missed
    if fit._second_mode is not None:
        tables["The two modes"] = fit.modes()
    if "robustness" in fit._tables:
        files["robustness"] = tables["Relative changes in the refits (robustness.csv)"] = fit.robustness()
        findings += _robustness(files["robustness"])
    return Report(
        title="What the priors imply" if model.prior_only else "Projection matrix from stage-frequency surveys",
        findings=findings,
        methods=_methods(fit),
        citation=CITATION,
        figures=_figures(fit),
        tables=tables,
        priors=_priors(model),
        files=files,
    )
