"""Whether the data identify the survivals, and the statistics by which replicated counts are compared with them."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.models.seedling_survival.advice import FIRM_UP
from pydemog.models.seedling_survival.counting import AGES, trials
from pydemog.models.seedling_survival.data import found
from pydemog.models.seedling_survival.model import Model

_MOST_CHECKED = 2_000_000  # replicated counts that the checks look at, unless that leaves too few draws


def dependence_on_detection(posterior: xr.Dataset) -> float:
    """The slope of log survival_new on log detection: 1 along the ridge, and 0 where the data separate them."""
    x, y = (np.log(posterior[name].to_numpy()).ravel() for name in ("detection", "survival_new"))
    return float(((x - x.mean()) * y).mean() / x.var()) if np.ptp(x) > 0 else 0.0


def mostly_unseen(model: Model, posterior: xr.Dataset) -> bool:
    """Whether the fit has most new seedlings go unseen, on no evidence but the scatter that arrival effects leave.

    Effects take up the variation in arrivals from which detection is learnt. Uneven survival then passes for unseen
    seedlings, which pulls detection and survival_new towards 0.
    """
    return model.infers_detection and bool(model.effects[0].terms) and float(posterior["detection"].median()) < 0.5


def _detection_is_mostly_prior(model: Model, posterior: xr.Dataset) -> bool:
    # The share of the prior's sd that is left. The log scale shows a posterior that runs down the ridge to 0.
    draws = posterior["detection"].to_numpy()
    before = np.random.default_rng(0).beta(*model.priors.detection, 20_000).clip(1e-300)
    kept = max(draws.std() / before.std(), np.log(draws).std() / np.log(before).std())
    return kept > 0.5 and dependence_on_detection(posterior) > 0.25


def identification_warnings(model: Model, posterior: xr.Dataset) -> list[str]:
    """Warnings about estimates that come from the priors or the model's form more than from the data."""
    warnings = []
    if mostly_unseen(model, posterior):
        warnings.append(
            "survival_new may be far too low. The fit has most new seedlings go unseen, but its only evidence is the "
            f"scatter of the old counts, which uneven survival or miscounts also give. {FIRM_UP}"
        )
    elif model.detection is None and _detection_is_mostly_prior(model, posterior):
        warnings.append(
            "survival_new rests mainly on the prior for detection: the data can't pin down how many new "
            "seedlings go unseen, and survival_new moves with that share. recruitment_rate doesn't. Revisit "
            "some quadrats late in the season, flag some, or make sure that the prior reflects what you know."
        )
    for age in AGES:
        if not trials(model.rows, age).any():
            warnings.append(
                f"No {age} seedling was counted in a year that has a next census, so survival_{age} reflects "
                "its prior. Don't report it."
            )
    return warnings


def thinned_replicates(replicated: xr.Dataset, kind: str) -> np.ndarray:
    """As many replicates of the new or the old counts as the checks can afford: (replicate, census)."""
    count = replicated.sizes["chain"] * replicated.sizes["draw"]
    every = max(1, count // max(400, _MOST_CHECKED // replicated.sizes["census"]))
    return replicated[kind].to_numpy().reshape(count, -1)[::every].astype(float)


def predictive_statistics(
    rows: pd.DataFrame, observed: xr.Dataset, replicated: xr.Dataset
) -> dict[str, tuple[float, np.ndarray]]:
    """Each statistic's value in the data and in the replicates."""
    counted = rows[rows["next_old"] >= 0]
    before = counted["n_old"].to_numpy() + found(counted)
    start = counted["year"].to_numpy()

    def spread_of_totals(labels: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        codes = pd.factorize(labels)[0]
        order, sizes = np.argsort(codes, kind="stable"), np.bincount(codes)
        return lambda y: (np.add.reduceat(y[:, order], sizes.cumsum() - sizes, axis=1) / sizes).std(axis=1)

    def by_year(y: np.ndarray) -> np.ndarray:
        ratios = [y[:, start == year].sum(axis=1) / max(1, before[start == year].sum()) for year in np.unique(start)]
        return np.std(ratios, axis=0)

    statistics: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray]]] = {
        "censuses without new seedlings": ("new", lambda y: (y == 0).sum(axis=1)),
        "sd of new seedlings among censuses": ("new", lambda y: y.std(axis=1)),
        "sd of new seedlings among years": ("new", spread_of_totals(rows["year"].to_numpy())),
        "sd of new seedlings among quadrats": ("new", spread_of_totals(rows["quadrat"].to_numpy())),
        "censuses without old seedlings": ("old", lambda y: (y == 0).sum(axis=1)),
        "sd of old seedlings among censuses": ("old", lambda y: y.std(axis=1)),
        "sd of apparent survival among years": ("old", by_year),
        "old counts above the year before's total": ("old", lambda y: (y > before).sum(axis=1)),
    }
    copies = {kind: thinned_replicates(replicated, kind) for kind in AGES}
    return {
        name: (float(statistic(observed[kind].to_numpy()[None].astype(float))[0]), statistic(copies[kind]))
        for name, (kind, statistic) in statistics.items()
    }


def check_table(statistics: dict[str, tuple[float, np.ndarray]]) -> pd.DataFrame:
    """Each statistic beside the 95% interval of its replicates, with a two-sided tail probability."""
    rows = {}
    for name, (value, copies) in statistics.items():
        tied = np.isclose(copies, value)
        tail = min(np.mean((copies > value) | tied), np.mean((copies < value) | tied))
        rows[name] = [value, copies.mean(), *np.quantile(copies, [0.025, 0.975]), min(1.0, 2 * tail)]
    names = ["observed", "expected", "lower", "upper", "p_value"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=names).rename_axis("statistic")
