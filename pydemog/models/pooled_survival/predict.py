"""Survival in a group that was counted, in a new year, or at a new site."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.pooled_survival.pointwise import PlotModel
from pydemog.models.pooled_survival.roles import LABELS
from pydemog.models.pooled_survival.schemes import prior_shapes
from pydemog.tables import sort_labels
from pydemog.tables.names import key, quote, suggest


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


def _covariate_term(model: PlotModel, details: Mapping[str, Any], at: Mapping[str, Any]) -> np.ndarray | None:
    """What the covariates in `at` add to the log odds, or None if it gives none."""
    if "design" not in details or not set(at) & set(details["design"]["variables"]):
        return None
    from pydemog.tables.formula import Design

    x = Design(**details["design"]).matrix(pd.DataFrame([dict(at)]))[0]
    return model.draws["coefficient"] @ (x - details["centre"])


def predict(
    model: PlotModel, details: Mapping[str, Any], at: Mapping[str, Any], rng: np.random.Generator
) -> np.ndarray:
    """A draw of survival for each draw of the posterior. Grouping columns that `at` leaves out get a new label."""
    from scipy.special import expit, logit

    groups, draws, pooling = model.groups, model.draws, model.pooling
    labels = _labels(groups, at, details.get("design", {}).get("variables", []))
    if pooling == "complete":
        return draws["survival"]
    match = np.zeros(0, dtype=int)
    if pooling != "none" and len(labels) == len(groups.columns):
        match = np.flatnonzero((groups[list(labels)] == list(labels.values())).all(axis=1))
    term = _covariate_term(model, details, at)
    if len(match):
        rates = draws["survival"][:, match[0]]
        if term is None:
            return rates
        x = model.table.filter(regex=r"^x\d+$")[model.plots.group == match[0]].mean().fillna(0).to_numpy()
        return expit(logit(rates) - draws["coefficient"] @ x + term)
    if pooling in ("none", "group"):
        raise InputError(
            f'With pooling "{pooling}" the groups say nothing about a new one. Use beta, nested or logit pooling.'
        )

    def known(dim: str, position: int, name: str) -> np.ndarray | None:
        label = labels.get(groups.columns[position])
        return None if label is None else draws[name][:, model.posterior.indexes[dim].get_loc(label)]

    if pooling == "logit":
        log_odds = draws["intercept"] + (0 if term is None else term)
        for position, dim in enumerate(("site", "year") if "site_sd" in draws else ()):
            effect = known(dim, position, f"{dim}_effect")
            log_odds = log_odds + (rng.normal(0, draws[f"{dim}_sd"]) if effect is None else effect)
        return expit(rng.normal(log_odds, draws["site_year_sd" if "site_sd" in draws else "group_sd"]))
    rates = rng.beta(*prior_shapes("beta", draws, model.priors, None))
    if pooling == "nested":
        mean = known("site", 0, "site_survival")
        site = {"site_survival": rates if mean is None else mean[:, None]}
        rates = rng.beta(*prior_shapes("nested", draws | site, model.priors, np.zeros(1, dtype=int)))
    return rates[:, 0]
