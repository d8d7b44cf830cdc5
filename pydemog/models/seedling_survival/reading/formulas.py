"""What only this model knows of its formulas: their options, its own factors, and how a fit saves them."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pydemog.effects import Effects, Formula, Predictors
from pydemog.errors import InputError
from pydemog.tables.names import key, quoted

# Each rate, in Stan's order, with the option that holds its formula.
RATES = {"arrival_rate": "arrival_effects", "survival_old": "old_effects", "survival_new": "new_effects"}
# The scale on which each rate's effects add up, the function that leads to it, and the one that leads back.
SCALE = {"arrival_rate": "log", "survival_old": "log-odds", "survival_new": "log-odds"}
LINK = {"arrival_rate": np.log, "survival_old": logit, "survival_new": logit}
INVERSE_LINK = {"arrival_rate": np.exp, "survival_old": expit, "survival_new": expit}
_OUTCOMES = ("new", "late_new", "from_old", "from_new")


def parse(rate: str, text: str | None) -> Formula:
    """One rate's formula, in which `year` and `quadrat` are fixed effects that sum to zero."""
    formula = Formula(text, option="--" + RATES[rate].replace("_", "-"), factors=("year", "quadrat"))
    barred = _OUTCOMES if rate == "arrival_rate" else _OUTCOMES[2:]
    if circular := [name for name in formula.covariates if key(name) in map(key, barred)]:
        raise InputError(f"{formula.where}: {quoted(circular)} is an outcome, so it can't be a covariate here.")
    return formula


def versions(formulas: list[Formula]) -> dict[str, list[Formula]]:
    """The smaller models that --compare fits, by name: without each term in turn, and without any."""
    smaller = {}
    for i, (rate, formula) in enumerate(zip(RATES, formulas, strict=True)):
        for term in formula.terms:
            smaller[f"{rate} without {term}"] = [*formulas[:i], formula.without(term), *formulas[i + 1 :]]
    if not smaller:
        raise InputError("--compare leaves out each effect in turn, and there is none. Add some, or leave it out.")
    if len(smaller) > 1:
        smaller["no effects"] = [parse(rate, None) for rate in RATES]
    return smaller


def _with_prior_scale(effects: Effects, fitted: pd.DataFrame) -> Effects:
    """In this model a coefficient's prior is for one sd of its covariate, or for the step from 0 to 1."""
    if effects.design is None:
        return effects
    values = effects.design.matrix(fitted)
    return replace(effects, scale=np.where(np.isin(values, (0, 1)).all(axis=0), 1, values.std(axis=0)))


def build_predictors(formulas: list[Formula], variables: list[pd.DataFrame], counted: np.ndarray) -> Predictors:
    """Arrivals have effects in every census, and survivals in those whose survivors were `counted`."""
    active = [np.ones_like(counted), counted, counted]
    effects = [
        _with_prior_scale(Effects.of(formula, frame[used], rate), frame[used])
        for rate, formula, frame, used in zip(RATES, formulas, variables, active, strict=True)
    ]
    return Predictors.of(effects, variables, active)


def to_details(effects: list[Effects]) -> dict[str, Any]:
    """What a fit keeps of its effects."""
    return {
        "factors": [{"rate": each.rate} | asdict(grouping) for each in effects for grouping in each.groupings],
        "designs": {each.rate: each.to_dict() for each in effects if len(each.centre)},
    }


def from_details(rate: str, details: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> Effects:
    """One rate's effects, from a saved fit."""
    saved = details["designs"].get(rate, {})
    groupings = [factor for factor in details["factors"] if factor["rate"] == rate]
    effects = Effects.from_dict(saved | {"rate": rate, "groupings": groupings})
    if not saved or "scale" in saved:
        return effects
    # Format 1 didn't keep the scale.
    rows = tables["censuses"]
    rows = rows if rate == "arrival_rate" else rows[rows["next_old"] >= 0]
    return _with_prior_scale(effects, tables["data"].merge(rows[["quadrat", "year"]]))
