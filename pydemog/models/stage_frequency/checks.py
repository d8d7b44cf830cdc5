"""How well the model describes the surveys, and how much they say about each rate."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._words import figure
from pydemog.fits.fit import thin
from pydemog.models.stage_frequency import dynamics
from pydemog.models.stage_frequency.levelling import find_bend, levelling_warning
from pydemog.models.stage_frequency.model import NOISES, Model
from pydemog.models.stage_frequency.modes import second_mode
from pydemog.models.stage_frequency.posterior import abundance, flat, scalars
from pydemog.tables.names import listing

# For each kind of observation: its value at each survey, and its predictive draws as (draw, survey).
Predictions = dict[str, tuple[np.ndarray, np.ndarray]]

_MOST_UNITS = 300  # simulated one by one for a sample variance
_SPREAD = 3.0  # the ratio of observed to expected squared error that calls for another observation model


def _sample_variances(model: Model, posterior: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
    """New variances between the units of each survey."""
    surveys, k = model.surveys, scalars(posterior).get("clumping")
    k = None if k is None else k[:, None]
    mean = abundance(model, posterior) @ model.cycle._seen[-1]
    variances = np.full(mean.shape, np.nan)
    for survey in np.flatnonzero(~np.isnan(surveys.sd) & (surveys.units >= 2)):
        mu, units = mean[:, [survey]], min(int(surveys.units[survey]), _MOST_UNITS)
        found = dynamics.draw_counts(np.repeat(mu, units, axis=1), 1, k, rng).var(axis=1, ddof=1)
        # A larger survey's variance strays less from the true one, by the square root of its size.
        true = (mu if k is None else mu + mu**2 / k)[:, 0]
        variances[:, survey] = true + (found - true) * np.sqrt(units / surveys.units[survey])
    return variances


def predictions(model: Model, groups: Mapping[str, xr.Dataset], rng: np.random.Generator) -> Predictions:
    """The mean on one unit, each class's share and the variance between units, as observed and as predicted."""
    surveys, new = model.surveys, thin(groups["posterior_predictive"], 4000)
    per_unit = 1 if surveys.measured else surveys.units
    whole, parts = ("density", "stage_density") if surveys.measured else ("total", "stage_count")
    total = flat(new[whole]) if whole in new else flat(new[parts]).sum(axis=2)
    found = {"mean": (surveys.density, total / per_unit)}
    if structures := [flat(new[name]) for name in ("stage_sample", parts) if name in new]:
        with np.errstate(invalid="ignore"):
            observed = surveys.structure / surveys.structure.sum(axis=1, keepdims=True)
            shares = structures[0] / structures[0].sum(axis=2, keepdims=True)
        found |= {f"share[{name}]": (observed[:, i], shares[..., i]) for i, name in enumerate(surveys.classes)}
    if not surveys.measured and not np.isnan(surveys.sd).all():
        found["variance"] = (surveys.sd**2, _sample_variances(model, thin(groups["posterior"], 1000), rng))
    return found


def predictive_table(labels: list[str], found: Predictions) -> pd.DataFrame:
    """A row for each observation."""
    rows = []
    for quantity, (observed, draws) in found.items():
        for label, value, column in zip(labels, observed, draws.T, strict=True):
            if not np.isnan(value) and len(column := column[~np.isnan(column)]):
                lower, upper = np.quantile(column, [0.025, 0.975])
                above = (column > value).mean() + (column == value).mean() / 2
                rows.append((quantity, label, value, column.mean(), lower, upper, above, lower <= value <= upper))
    columns = ["quantity", "survey", "observed", "mean", "lower", "upper", "probability_above", "covered"]
    return pd.DataFrame(rows, columns=columns).set_index(["quantity", "survey"])


def narrowing_table(names: list[str], prior: np.ndarray, posterior: np.ndarray, in_logs: np.ndarray) -> pd.DataFrame:
    """The 95% intervals of prior and posterior draws, with a column for each name, and the share of width lost."""
    before, after = (np.quantile(draws, [0.025, 0.975], axis=0) for draws in (prior, posterior))
    with np.errstate(divide="ignore", invalid="ignore"):
        widths = [np.where(in_logs, np.log(ends[1] / ends[0]), ends[1] - ends[0]) for ends in (before, after)]
        narrowed = np.where(widths[0] > 1e-9, 1 - widths[1] / widths[0], np.nan)
    columns = {"prior_lower": before[0], "prior_upper": before[1], "lower": after[0], "upper": after[1]}
    return pd.DataFrame(columns | {"narrowed": narrowed}, index=pd.Index(names, name="rate"))


def _spread_warnings(model: Model, expected: np.ndarray) -> list[str]:
    """Pearson's statistic, for the observation models that have no dispersion of their own."""
    surveys, checks = model.surveys, []
    if not model.overdispersed and (sampled := ~np.isnan(surveys.staged[:, 0])).any():
        staged = surveys.staged[sampled]
        mean = expected[sampled, :-1] / expected[sampled, -1:] * staged.sum(axis=1, keepdims=True)
        freedom = staged.size - len(staged)
        checks.append((staged, mean, freedom, "stage samples", "--stage-sample dirichlet-multinomial"))
    if model.counts == "poisson":
        counted = ~np.isnan(surveys.amount)
        mean = (expected * surveys.units[:, None])[counted]
        checks.append((surveys.amount[counted], mean, counted.sum(), "counts", "--counts negative-binomial"))
    warnings = []
    for found, mean, freedom, what, option in checks:
        ratio = ((found - mean) ** 2 / (mean + 0.5)).sum() / max(freedom, 1)
        if ratio > max(_SPREAD, 1 + 5 * np.sqrt(2 / max(freedom, 1))):
            warnings.append(
                f"The {what} stray from the fit {ratio:.1f} times as much as chance allows (in variance), so the "
                f"intervals are too narrow. Check the life cycle, or use {option}."
            )
    return warnings


def _limit_warnings(model: Model, posterior: xr.Dataset) -> list[str]:
    """The paper's uniform priors suit aphids, and quietly cut off anything more fecund or more abundant."""
    bounded = {
        "max_fecundity": ("A fecundity", flat(posterior["rate"])[:, model.rate_prior.birth]),
        "max_initial": ("An initial density", flat(posterior["initial"])),
    }
    return [
        f"{what} presses against its prior's upper limit of {limit:g}, which distorts every estimate. "
        f"Use --priors default, or raise {key}."
        for key, (what, draws) in bounded.items()
        if (limit := getattr(model.priors, key)) and ((draws > 0.9 * limit).mean(axis=0) > 0.25).any()
    ]


def _tail_warnings(model: Model, posterior: xr.Dataset) -> list[str]:
    """With clumping near 0 the totals say nothing, and flat priors let the initial densities run to their limit."""
    total = flat(posterior["initial"]).sum(axis=1)
    lower, upper = np.quantile(total, [0.025, 0.975])
    if not (model.priors.max_initial and model.clumped and total.std() > upper - lower):
        return []
    return [
        "A few draws have clumping near 0 and initial densities far above the rest, which the uniform priors allow. "
        "They inflate the means and sds of initial: quote its intervals, or use --priors default."
    ]


def _mode_warnings(model: Model, rates: np.ndarray, summits: np.ndarray, weights: np.ndarray) -> list[str]:
    second = second_mode(rates, summits, model.rate_prior.birth)
    if second is not None:
        main, other = rates[~second].mean(axis=0), rates[second].mean(axis=0)
        apart = np.argsort(-np.abs(other - main) / rates[~second].std(axis=0))[:3]
        contrasts = [f"{model.cycle.rates[i]} is {figure(other[i], 2)} (against {figure(main[i], 2)})" for i in apart]
        return [
            f"The posterior has a second mode, with {second.mean():.1%} of the draws, in which {listing(contrasts)}. "
            "The means and intervals of single rates hide it. A prior on one of these rates, or marked individuals, "
            "would decide between the two."
        ]
    if len(summits) > 1 and weights[1] > 0.02:
        line = (summits[1] - summits[0]) / rates.var(axis=0)
        if not (rates @ line > (0.2 * summits[0] + 0.8 * summits[1]) @ line).any():
            return [
                f"The posterior may have a second mode, with roughly {weights[1]:.0%} of its weight, that the chains "
                "never reached. Use more --draws, or rule it out with a prior on a rate or with marked individuals."
            ]
    return []


def fit_warnings(model: Model, posterior: xr.Dataset, summits: np.ndarray, weights: np.ndarray) -> list[str]:
    """What a user must know before relying on a fit. `summits` and `weights` are the optimiser's modes."""
    if model.prior_only:
        return ["This fit ignored the observations: its numbers show only what the priors imply."]
    few, surveys = thin(posterior, 200), model.surveys
    expected = np.median(abundance(model, few), axis=0) @ model.cycle._seen.T
    projected, drift = expected[:, -1], 0.0
    if model.process_noise:
        calm = dynamics.project(flat(few["A"]), flat(few["initial"]), surveys.steps)
        projected = np.median(calm, axis=0) @ model.cycle._seen[-1]
        drift = float(few[NOISES[0]].median()) ** 2
    bend = find_bend(surveys, np.log(np.maximum(projected, 1e-300)), drift)
    return [
        *([levelling_warning(surveys, bend)] if bend else []),
        *_limit_warnings(model, few),
        *_tail_warnings(model, posterior),
        *_spread_warnings(model, expected),
        *_mode_warnings(model, flat(posterior["rate"]), summits, weights),
    ]
