"""Each observation beside what the fit predicts for it."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.fits.fit import flat, thin
from pydemog.models.stage_frequency.analyses import dynamics
from pydemog.models.stage_frequency.analyses.posterior import abundance, scalars
from pydemog.models.stage_frequency.assumptions.model import Model

# For each kind of observation: its value at each survey, and its predictive draws as (draw, survey).
Predictions = dict[str, tuple[np.ndarray, np.ndarray]]

_MOST_UNITS = 300  # simulated one by one for a sample variance


def sample_variances(model: Model, posterior: xr.Dataset, rng: np.random.Generator) -> np.ndarray:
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
            shares = structures[0] / structures[0].sum(axis=2, keepdims=True)
        found |= {f"share[{name}]": (surveys.shares[:, i], shares[..., i]) for i, name in enumerate(surveys.classes)}
    if not surveys.measured and not np.isnan(surveys.sd).all():
        found["variance"] = (surveys.sd**2, sample_variances(model, thin(groups["posterior"], 1000), rng))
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
