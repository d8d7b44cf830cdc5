"""The results of a stage-frequency fit, in sentences."""

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._words import chance, estimate, figure
from pydemog.fits.fit import flat, thin
from pydemog.models.stage_frequency.analyses.durations import steps_to_maturity
from pydemog.models.stage_frequency.analyses.growth import plain_growth, trend
from pydemog.models.stage_frequency.analyses.posterior import abundance, cell_draws
from pydemog.models.stage_frequency.assumptions.model import Model
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.report.content import Headline
from pydemog.tables.names import listing

_BARELY = 0.25  # narrowing below which a rate's estimate is mostly its prior


def _total_may_be_sample_size(surveys: Surveys) -> bool:
    """Whether each total is just the number that were staged, with no units to show that it was searched for."""
    sampled = ~np.isnan(surveys.staged[:, 0])
    equal = surveys.total[sampled] == surveys.staged[sampled].sum(axis=1)
    return bool(sampled.any() and equal.all() and (surveys.units == 1).all())


def _extrapolation(model: Model, posterior: xr.Dataset) -> str:
    """A sentence if the surveyed population grew at another rate than λ, in the counts and in the fit alike."""
    surveys = model.surveys
    counted = float(plain_growth(surveys, surveys.density))
    if model.prior_only or model.varies or np.isnan(counted):
        return ""
    totals = (abundance(model, thin(posterior, 200)) @ model.cycle._seen[-1])[:, ~np.isnan(surveys.total)]
    fitted = np.exp(np.median(trend(surveys, np.log(np.maximum(totals, 1e-300)))[0]))
    # Another rate is one outside λ's interval, or one that ends the surveys at twice or half the population.
    lower, median, upper = np.quantile(posterior["lambda"], [0.025, 0.5, 0.975])
    doubling = 2 ** (1 / surveys.steps[-1])
    if max(counted, fitted) >= max(lower, median / doubling) and min(counted, fitted) <= min(upper, median * doubling):
        return ""
    return (
        f" That is a long-run extrapolation: the surveyed population itself {'grew' if counted > 1 else 'changed'} by "
        f"a factor of {figure(counted, 4)} per {surveys.step_name}. λ is the growth once the stage structure has "
        f"settled{', without process noise' if model.process_noise else ''}, which these surveys don't show throughout."
    )


def conditions(model: Model) -> str:
    """Where the matrix holds, as words to follow a noun. There are none if it holds throughout."""
    return " and".join([" at low density"] * bool(model.crowding) + [" in average weather"] * bool(model.weather))


def growth(model: Model, posterior: xr.Dataset) -> list[Headline]:
    """λ, and the long-run growth rate if there is process noise."""
    surveys, draws = model.surveys, flat(posterior["lambda"])
    rising = float((draws > 1).mean())
    extrapolation = _extrapolation(model, posterior)
    text = f"λ{conditions(model)} is {estimate(draws, 4)} per {surveys.step_name}.{extrapolation}"
    text += f" The chance that λ is above 1 is {chance(rising)}."
    if _total_may_be_sample_size(surveys) and not model.prior_only:
        text = f"If the total is all that was found, and not just the number that were staged, {text}"
    if not 0.025 <= rising <= 0.975 and draws.min() > 0 and not (model.prior_only or extrapolation):
        time = np.log(2) / abs(np.log(np.median(draws))) * surveys.step_length
        change = "doubles" if rising > 0.5 else "halves"
        text += f" At that rate the population {change} in about {figure(time, 2)} {surveys.time_unit}s."
    lines = [Headline(text, about=("lambda",))]
    if "stochastic_lambda" in posterior:
        long_run = estimate(posterior["stochastic_lambda"], 4)
        text = f"With process noise, the long-run growth rate{conditions(model)} is {long_run}."
        lines.append(Headline(text, about=("stochastic_lambda",)))
    return lines


def counted_growth(surveys: Surveys) -> list[str]:
    """The growth of the totals by plain counting."""
    observed = float(plain_growth(surveys, surveys.density))
    if np.isnan(observed):
        return []
    text = (
        f"By plain counting, a straight line through the log totals changes by a factor of {figure(observed, 4)} "
        f"per {surveys.step_name}."
    )
    if (surveys.total == 0).any():
        text += " That figure is rough, since some surveys found nothing."
    return [text]


def stable_stage(model: Model, posterior: xr.Dataset) -> list[Headline]:
    """Each stage's share of the stable population."""
    shares = flat(posterior["stable_stage"])
    if not np.isfinite(shares).all():
        return []
    ends = 100 * np.quantile(shares, [0.025, 0.975], axis=0)
    parts = [
        f"{figure(100 * share, 2)}% {name} ({figure(lower, 2)} to {figure(upper, 2)})"
        for name, share, lower, upper in zip(model.cycle.stages, shares.mean(axis=0), *ends, strict=True)
    ]
    return [Headline(f"The stable population{conditions(model)} is {listing(parts, most=8)}.", about=("stable_stage",))]


def durations(model: Model, table: pd.DataFrame) -> Headline:
    """The time in each stage, from a `duration_table`, for a reader who knows the species to judge the step by."""
    surveys = model.surveys
    unit = surveys.time_unit
    stays = [
        f"{figure(stay, 2)} {unit}s as {stage}" if np.isfinite(stay) else f"for ever as {stage}"
        for stage, stay in table["median"].items()
    ]
    text = f"The rates{conditions(model)} imply that an individual spends about {listing(stays, most=8)}"
    if (steps := steps_to_maturity(model.cycle)) > 1:
        least = steps * surveys.step_length
        text += f", and that a newborn needs at least {least:.3g} {unit if least == 1 else unit + 's'} to mature"
    text += (
        f". The time step, {surveys.one_step}, must be shorter than each stage. If the real stages pass more quickly, "
        "the rates and sensitivities are wrong even where λ is right: use a shorter --step."
    )
    return Headline(text, about=("A",))


def sensitivity(model: Model, posterior: xr.Dataset) -> list[Headline]:
    """The cells with the greatest sensitivity and elasticity."""
    lines: list[Headline] = []
    for name, change in (("sensitivity", "an absolute"), ("elasticity", "a proportional")):
        draws = cell_draws(model.cycle, posterior[name])
        if draws.shape[1] > 1 and draws.notna().all(axis=None):
            top = draws.mean().idxmax()
            # The cells of one loop of the life cycle have the same elasticity.
            tied = [cell for cell in draws if np.allclose(draws[cell], draws[top], rtol=1e-6, atol=0)]
            leads = (draws[tied].max(axis=1) >= draws.max(axis=1)).mean()
            text = (
                f"λ{conditions(model)} {'responds' if leads > 0.8 else 'may respond'} most to {change} change in "
                f"{listing(tied, 'or', most=4)}, with {name} {estimate(draws[top])}. "
                f"The chance that no other cell's is greater is {chance(leads)}."
            )
            lines.append(Headline(text if lines else f"{text} (-> is a move, and => a birth.)", about=(name,)))
    return lines


def information(narrowing: pd.DataFrame) -> str:
    """How much the data say of single rates."""
    narrowed = narrowing["narrowed"].drop("lambda")
    line = f"The data narrowed the rates' prior intervals by {max(narrowed.mean(), 0):.0%} on average."
    if barely := list(narrowed.index[narrowed < _BARELY]):
        line += f" They leave a wide range for {listing(barely, most=6)}, where the prior matters most."
    return line


def coverage(check: pd.DataFrame) -> list[str]:
    """How many observations lie within their predictive intervals."""
    covered = check["covered"].groupby(check.index.get_level_values("quantity").str.split("[").str[0], sort=False)
    words = {"mean": "means", "share": "stage shares", "variance": "variances"}
    parts = [f"{found.sum()} of {len(found)} {words[kind]}" for kind, found in covered]
    return [f"The 95% predictive intervals cover {listing(parts)}."] if parts else []


def forecast(model: Model, ahead: xr.DataArray, steps: int, later: pd.DataFrame | None) -> Headline:
    """The total at the end of a forecast of `steps`, beside the left-out surveys of a `forecast_table`."""
    surveys = model.surveys
    total = ahead.to_numpy()[:, :, -1] @ model.cycle._seen[-1]
    end = ahead["time"].to_numpy()[-1]
    when = f"{surveys.time_unit} {end:.12g}" if surveys.origin is None else str(end)[:10]
    lower, median, upper = map(figure, np.quantile(total, [0.025, 0.5, 0.975]))
    amount = f"about {median} on one unit (95% interval {lower} to {upper})"
    text = f"If the {'model holds' if model.varies else 'rates hold'} until {when}, expect {amount}."
    if later is not None:
        agreed = later[later["ok"].cummin()]  # the surveys before the first that contradicts the forecast
        if len(agreed) == len(later):
            text += f" The surveys that --first left out are within chance of it: {_survey(later.iloc[-1])}."
        elif (agreed["steps_ahead"] >= steps).any():
            text += (
                f" The surveys that --first left out contradict a longer forecast: {_survey(later.iloc[len(agreed)])}."
            )
        else:
            text = (
                f"The surveys that --first left out contradict the forecast: {_survey(later.iloc[len(agreed)])}, "
                f"so don't rely on the figure for {when}, which is {amount}. "
                "This casts no doubt on λ for the period that was fitted."
            )
    # The sentence gives the left-out surveys' verdict itself, and otherwise stands or falls with λ.
    return Headline(text, about=("lambda",))


def _survey(row: pd.Series) -> str:
    return f"{row.name} had {figure(row['observed'])} on one unit against a forecast of {figure(row['forecast'])}"


def robustness(table: pd.DataFrame) -> list[str]:
    """How far each refit moved the results."""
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
