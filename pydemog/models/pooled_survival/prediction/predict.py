"""Survival in a group that was counted, in a new year, or at a new site."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pydemog.effects import Effects, Grouping
from pydemog.errors import InputError
from pydemog.models.pooled_survival.prediction.pointwise import PlotModel
from pydemog.models.pooled_survival.reading.label_columns import LABELS
from pydemog.models.pooled_survival.schemes.beta import prior_shapes
from pydemog.models.pooled_survival.schemes.direct import by_group
from pydemog.tables import sort_labels
from pydemog.tables.names import key, quote, suggest

_MOST_PREDICTED = 500  # labels of one column, in the table of predictions


def _labels(groups: pd.DataFrame, at: Mapping[str, Any], variables: list[str]) -> dict[str, str]:
    """The label that `at` gives to each grouping column."""
    headers = {key(name): name for name in groups}
    for role, spellings in LABELS.items():
        for name in groups:
            if key(name) in map(key, spellings):
                headers.setdefault(role, name)
    found = {}
    for name, value in at.items():
        header = headers.get(key(name))
        if header is None and name not in variables:
            hint = suggest(name, list(dict.fromkeys([*groups, *variables])), "columns")
            raise InputError(f"The fit has no grouping column or covariate {quote(name)}. {hint}")
        if header is None or value is None:
            continue
        label = f"{value:.15g}" if isinstance(value, float) else str(value)
        if (groups[header] == label).any():
            found[header] = label
        elif name not in variables:
            hint = suggest(label, sort_labels(groups[header]), "labels")
            raise InputError(f"The fit has no {header} {quote(label)}. {hint} Leave {header} out to predict a new one.")
    return found


def predict(model: PlotModel, effects: Effects, at: Mapping[str, Any], rng: np.random.Generator) -> np.ndarray:
    """A draw of survival for each draw of the posterior. Grouping columns that `at` leaves out get a new label."""
    groups, draws, pooling = model.plots.groups, model.draws, model.pooling
    labels = _labels(groups, at, effects.covariates)
    if pooling == "complete":
        return draws["survival"]
    match = np.zeros(0, dtype=int)
    if pooling != "none" and len(labels) == len(groups.columns):
        match = np.flatnonzero((groups[list(labels)] == list(labels.values())).all(axis=1))
    term = None  # what the covariates add to the log odds
    if set(at) & set(effects.covariates):
        term = effects.predict(model.posterior, pd.DataFrame([dict(at)])).ravel()
    if len(match):
        rates = draws["survival"][:, match[0]]
        if term is None:
            return rates
        return expit(logit(rates) - draws["coefficient"] @ model.plots.group_covariates[match[0]] + term)
    if pooling in ("none", "group"):
        raise InputError(
            f'With pooling "{pooling}" the groups say nothing about a new one. Use beta, nested or logit pooling.'
        )
    if pooling == "logit":
        log_odds = draws["intercept"] + (0 if term is None else term)
        if "site_sd" in draws:
            row = pd.DataFrame([labels], index=[0])
            for dim, column in zip(("site", "year"), groups, strict=True):
                grouping = Grouping([column], variable=f"{dim}_effect", dim=dim, spread=f"{dim}_sd")
                log_odds = log_odds + grouping.predict(model.posterior, row, rng).ravel()
        return expit(rng.normal(log_odds, model.group_sd))
    rates = rng.beta(*prior_shapes("beta", draws, model.priors))
    if pooling == "nested":
        if (site := labels.get(groups.columns[0])) is not None:
            rates = draws["site_survival"][:, [model.posterior.indexes["site"].get_loc(site)]]
        one_site = draws | {"site_survival": rates}
        rates = rng.beta(*prior_shapes("nested", one_site, model.priors, [0]))
    return rates[:, 0]


def prediction_table(model: PlotModel, effects: Effects, predict_at: Callable[[dict[str, str]], Any]) -> pd.DataFrame:
    """Survival with every label new, and with one label known wherever that tells the model something."""
    groups = model.plots.groups
    by = list(groups)
    with_effects = {"nested": by[:1], "logit": by if len(by) == 2 else []}.get(model.pooling, [])
    asked: list[dict[str, str]] = [{}]
    for name in with_effects:
        if name not in effects.covariates:
            asked += [{name: label} for label in sort_labels(groups[name])[:_MOST_PREDICTED]]
    draws = np.array([np.ravel(predict_at(at)) for at in asked])
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=1)
    table = pd.DataFrame({"mean": draws.mean(axis=1), "sd": draws.std(axis=1), "lower": lower, "upper": upper})
    return by_group(table, pd.DataFrame(asked, columns=by, dtype=object).fillna("(new)"))
