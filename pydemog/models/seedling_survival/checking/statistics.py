"""The statistics by which replicated counts are compared with the observed ones."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.models.seedling_survival.reading.censuses import AGES, found

_MOST_CHECKED = 2_000_000  # replicated counts that the checks look at, unless that leaves too few draws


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
