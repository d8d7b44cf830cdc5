"""Everything that a fit is checked for, sorted by the question that it answers."""

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._words import figure
from pydemog.fits.fit import flat, thin
from pydemog.inference import Sampler
from pydemog.models.stage_frequency.analyses import crowding_findings, dynamics
from pydemog.models.stage_frequency.analyses.forecast import forecast_table
from pydemog.models.stage_frequency.analyses.modes import second_mode
from pydemog.models.stage_frequency.analyses.posterior import rates_of
from pydemog.models.stage_frequency.assumptions.model import Model
from pydemog.models.stage_frequency.misfit.levelling import levelling_check
from pydemog.models.stage_frequency.misfit.predictive import predictive_checks
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.tables.names import listing
from pydemog.trust.checks import Check, Predictive


def _levelling(model: Model, posterior: xr.Dataset) -> list[Check]:
    # The matrix's own projection, without any process noise.
    few = thin(posterior, 200)
    noiseless = dynamics.project(rates_of(model, few), flat(few["initial"]), model.surveys.steps)
    projected = np.median(noiseless, axis=0) @ model.cycle._seen[-1]
    drift = float(few["shared_noise"].median()) ** 2 if model.process_noise else 0.0
    check = levelling_check(
        model.surveys, np.log(np.maximum(projected, 1e-300)), drift, crowded=bool(model.crowding), varying=model.varies
    )
    return [check] if check else []


def _prior_limits(model: Model, posterior: xr.Dataset) -> list[Check]:
    """The paper's uniform priors suit aphids, and quietly cut off anything more fecund or more abundant."""
    bounded = {
        "max_fecundity": ("a fecundity", flat(posterior["rate"])[:, model.rate_prior.birth]),
        "max_initial": ("an initial density", flat(posterior["initial"])),
    }
    return [
        Check(
            f"share of draws within a tenth of {key}",
            observed=(draws > 0.9 * limit).mean(axis=0).max(),
            lower=-np.inf,
            upper=0.25,
            failure=f"{what} presses against its prior's upper limit of {limit:g}",
            advice=f"That distorts every estimate. Use --priors default, or raise {key}.",
        )
        for key, (what, draws) in bounded.items()
        if (limit := getattr(model.priors, key)) and draws.size
    ]


def _forecast(table: pd.DataFrame, fitted: int) -> Check:
    """The first survey that contradicts the forecast, or else the last. `fitted` surveys came before them."""
    row = table.iloc[-1] if table["ok"].all() else table[~table["ok"]].iloc[0]
    return Check(
        f"total on one unit, {row.name}, which --first left out",
        row["observed"],
        row["lower"],
        row["upper"],
        failure="the surveys that --first left out contradict the forecast",
        advice=(
            f"The rates changed after the first {fitted} surveys, so don't use the forecast. "
            f"This casts no doubt on λ or the rates as a description of those {fitted}."
        ),
        undermines=("forecast",),
    )


def model_checks(model: Model, posterior: xr.Dataset, later: Surveys, sampler: Sampler) -> list[Check | Predictive]:
    """Whether the model describes the surveys, and forecasts any `later` ones."""
    if model.prior_only:
        return []
    checks: list[Check | Predictive] = [
        *_prior_limits(model, posterior),
        *_levelling(model, posterior),
        *predictive_checks(model, thin(posterior, 2000), sampler.rng("checks")),
    ]
    if len(later.time):
        checks.append(_forecast(forecast_table(model, posterior, later, sampler.seed), len(model.surveys.time)))
    return checks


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


def _second_mode_warnings(model: Model, rates: np.ndarray, summits: np.ndarray) -> list[str]:
    second = second_mode(rates, summits, model.rate_prior.birth)
    if second is None:
        return []
    main, other = rates[~second].mean(axis=0), rates[second].mean(axis=0)
    apart = np.argsort(-np.abs(other - main) / rates[~second].std(axis=0))[:3]
    contrasts = [f"{model.cycle.rates[i]} is {figure(other[i], 2)} (against {figure(main[i], 2)})" for i in apart]
    return [
        f"The posterior has a second mode, with {second.mean():.1%} of the draws, in which {listing(contrasts)}. "
        "The means and intervals of single rates hide it. A prior on one of these rates, or marked individuals, "
        "would decide between the two."
    ]


def cautions(model: Model, posterior: xr.Dataset, summits: np.ndarray) -> list[str]:
    """What makes a summary misleading though the fit is sound. `summits` are the optimiser's modes."""
    if model.prior_only:
        return []
    return [
        *_tail_warnings(model, posterior),
        *_second_mode_warnings(model, flat(posterior["rate"]), summits),
        *crowding_findings.cautions(model, posterior),
    ]


def missed_mode(model: Model, posterior: xr.Dataset, summits: np.ndarray, weights: np.ndarray) -> list[str]:
    """A sampler problem, if the optimiser found a second mode with some weight that no draw is near."""
    if model.prior_only or len(summits) < 2 or weights[1] <= 0.02:
        return []
    rates = flat(posterior["rate"])
    line = (summits[1] - summits[0]) / rates.var(axis=0)
    reached = (rates @ line > (0.2 * summits[0] + 0.8 * summits[1]) @ line).any()
    if reached or second_mode(rates, summits, model.rate_prior.birth) is not None:
        return []
    return [
        f"The posterior may have a second mode, with roughly {weights[1]:.0%} of its weight, that the chains "
        "never reached. Use more --draws, or rule it out with a prior on a rate or with marked individuals."
    ]
