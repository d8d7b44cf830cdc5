"""Whether the model describes the counts: the checks behind a fit's third answer."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.engines import Draws
from pydemog.models.seedling_survival.checking import advice, counting
from pydemog.models.seedling_survival.checking.miscounts import rebounds
from pydemog.models.seedling_survival.checking.statistics import predictive_statistics, thinned_replicates
from pydemog.models.seedling_survival.rates.model import Model
from pydemog.models.seedling_survival.rates.replicates import mean_survival, spread_draws, unseen_survivors
from pydemog.models.seedling_survival.reading.censuses import AGES, follows_transition, found, trials
from pydemog.tables.names import listing, quote
from pydemog.trust.checks import Check, Predictive, judge

_ARRIVALS = "new seedlings don't arrive as the model assumes"
_SURVIVAL = "survival varies more than the model allows, or old seedlings were miscounted"
_ZEROS = "some zeros probably stand for censuses that were not done"
_LEAST_REFILL = 3  # old seedlings a year after an empty census; fewer may well have come up late
_NEARLY_ALL_SEEN = 0.9  # the detection from which the model for arrivals hardly bears on survival
_RELATIVE_SLACK = 0.05
_SURVIVAL_SLACK = 0.02


def model_checks(model: Model, draws: Draws, groups: dict[str, xr.Dataset], rng: np.random.Generator) -> list[Check]:
    """Every check of a fit."""
    rows = model.rows
    observed, replicated = groups["observed_data"], groups["posterior_predictive"]
    counted = rows[rows["next_old"] >= 0]
    after, copies = counted["next_old"].to_numpy(), thinned_replicates(replicated, "old")
    on_arrivals, on_survival = advice.on_arrivals(model), advice.on_survival(model)
    on_old_counts = f"{on_survival} {_least_expected(counted, copies)}"

    # Arrivals bear on the survivals only through the new seedlings that go unseen.
    nearly_all_seen = (model.detection or 0) >= _NEARLY_ALL_SEEN
    arrivals_affect = ("arrival_rate", "recruitment_rate") if nearly_all_seen else ()
    refills = _refills(model, draws, copies, rng)
    checks: list[Check | Predictive] = [refills]
    for name, (value, again) in predictive_statistics(rows, observed, replicated).items():
        slack = _RELATIVE_SLACK * again.mean()
        if "new seedlings" in name:
            checks.append(Predictive(name, value, again, _ARRIVALS, on_arrivals, arrivals_affect, slack=slack))
        else:
            checks.append(Predictive(name, value, again, _SURVIVAL, on_old_counts, slack=slack))
    scatter = _squared_residuals(np.vstack([after, copies]), copies).mean(axis=1)
    name = "scatter of old counts about their expected values"
    checks.append(Predictive(name, scatter[0], scatter[1:], _SURVIVAL, on_old_counts, side="above", slack=0.1))
    checks += rebounds(model, draws, rng)
    checks += _against_counting(model, draws, copies, on_survival, rng)
    checks += _detection_is_knowable(model)

    judged = judge(checks)
    if judged[0].ok:
        return judged
    # False zeros make the other checks fail too, and effects would only hide them.
    mend = f"{refills.advice} If they were really empty, survival varies. {on_survival}"
    return [replace(check, failure=_ZEROS, advice=mend, undermines=()) for check in judged]


def _squared_residuals(counts: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """Squared Pearson residuals. The added quarter keeps one seedling where none is expected from ruling them."""
    return (counts - copies.mean(axis=0)) ** 2 / (copies.var(axis=0) + 0.25)


def _least_expected(counted: pd.DataFrame, copies: np.ndarray) -> str:
    """A sentence on the old counts that lie farthest from what the model expects."""
    after, before = counted["next_old"].to_numpy(), counted["n_old"].to_numpy() + found(counted)
    places = [
        f"quadrat {quote(counted['quadrat'].iloc[i])} in {counted['year'].iloc[i] + 1} ({after[i]} after {before[i]})"
        for i in np.argsort(-_squared_residuals(after, copies), kind="stable")[:3]
    ]
    return (
        f"Check the least expected old counts, given here with the seedlings of the year before: {listing(places)}. "
        "Leave the cells of a missed census empty, not 0."
    )


def _refills(model: Model, draws: Draws, copies: np.ndarray, rng: np.random.Generator) -> Predictive:
    """The old seedlings that appear a year after a census that found nothing, as they do if it wasn't done."""
    rows = model.rows
    counted = rows["next_old"].to_numpy() >= 0
    at = np.flatnonzero(counted & (found(rows) == 0))
    empty = rows["n_old"].to_numpy()[at] == 0
    after = rows["next_old"].to_numpy()[at]
    refilled = empty & (after >= _LEAST_REFILL)

    # Where the row above is the same quadrat a year earlier, its replicates say how often the old seedlings die out.
    follows = follows_transition(rows)[at]
    empty_again = np.tile(empty, (len(copies), 1))
    empty_again[:, follows] = copies[:, counted.cumsum()[at[follows] - 1] - 1] == 0
    after_again = unseen_survivors(model, spread_draws(draws, len(copies)), at, rng)

    places = [
        f"quadrat {quote(quadrat)} in {year}" for quadrat, year in rows[["quadrat", "year"]].to_numpy()[at[refilled]]
    ]
    mend = (
        f"These are empty and then refill: {listing(places)}. Leave the cells of a missed census empty, not 0; or "
        "name a column that says which censuses were done, with --column censused=NAME."
    )
    return Predictive(
        "old seedlings that appear a year after an empty census",
        after[refilled].sum(),
        (after_again * (empty_again & (after_again >= _LEAST_REFILL))).sum(axis=1),
        _ZEROS,
        mend,
        side="above",
        slack=_LEAST_REFILL,
    )


def _against_counting(
    model: Model, draws: Draws, copies: np.ndarray, mend: str, rng: np.random.Generator
) -> list[Predictive]:
    """Survival by plain counting, in the data and in the replicates."""
    rows = model.rows
    after = rows["next_old"].to_numpy()[rows["next_old"] >= 0]
    weights = {
        f"old seedlings for each further {age} one a year before": w for age, w in counting.slope_weights(rows).items()
    }
    if before := sum(trials(rows, age).sum() for age in AGES):
        weights["old seedlings as a share of all counted a year before"] = np.full(len(after), 1 / before)
    failure = "the survivals disagree with plain counting"
    checks = [
        Predictive(name, w @ after, copies @ w, failure, mend, slack=_SURVIVAL_SLACK) for name, w in weights.items()
    ]
    for age in AGES:
        survived, flagged = counting.flagged_fates(rows, age)
        if flagged:
            chance = mean_survival(model, draws, age, trials(rows, age) * (rows[f"from_{age}"].to_numpy() >= 0))
            name, again = f"share of flagged {age} seedlings that survived", rng.binomial(flagged, chance) / flagged
            checks.append(Predictive(name, survived / flagged, again, failure, mend, slack=_SURVIVAL_SLACK))
    return checks


def _detection_is_knowable(model: Model) -> list[Check]:
    """Without flags or revisits, detection is learnt from the chance variation that the effects leave in arrivals."""
    levels = [len(factor.levels) for factor in model.predictors.factors if factor.rate == 0]
    if not model.infers_detection or not levels:
        return []
    name = "share of censuses with an arrival effect of their own"
    failure = "with an arrival rate for each census, the counts can't tell how many new seedlings go unseen"
    affects = ("survival_new", "detection", "arrival_rate")
    return [Check(name, max(levels) / len(model.rows), -np.inf, 0.9, failure, advice.FIRM_UP, affects)]
