"""Plots of a stage-census fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.report import style


def growth_rates(posterior: xr.Dataset, ax: Any = None) -> Any:
    """λ by year and by site, beside that of the mean matrix."""
    years, sites = (posterior.get(name) for name in ("yearly_lambda", "site_lambda"))
    rows = {"mean matrix": posterior["lambda"]}
    if "stochastic_lambda" in posterior:
        rows["new years (λs)"] = posterior["stochastic_lambda"]
    for word, each in (("", years), ("site ", sites)):
        if each is not None:
            dim = each.dims[-1]
            rows |= {f"{word}{label}": each.sel({dim: label}) for label in each.indexes[dim][:60]}
    ax = style.panel(ax, size=(6.4, 1.2 + 0.2 * len(rows)))
    style.intervals(ax, list(rows), np.stack(list(rows.values()), axis=-1))
    ax.axvline(1, color=style.PRIOR, linewidth=1, zorder=0)
    ax.set_xlabel("λ, with 50% and 95% intervals")
    return ax


def pooling(rates: pd.DataFrame, ax: Any = None) -> Any:
    """Raw against pooled rates: a point for each site, year and stage, whose area shows its individuals."""
    kinds: Mapping[Any, pd.DataFrame] = dict(list(rates.dropna(subset="raw").groupby("rate", sort=False)))
    panels = style.panels(ax, len(kinds), columns=2 if len(kinds) == 4 else 3)
    stages = list(rates["stage"].unique())
    for panel, (rate, rows) in zip(panels, kinds.items(), strict=True):
        for stage, own in rows.groupby("stage", sort=False):
            area = 4 + 60 * own["individuals"] / rows["individuals"].max()
            colour = style.colour(stages.index(stage))
            panel.scatter(own["raw"], own["pooled"], area, colour, alpha=0.5, linewidths=0, label=style.literal(stage))
        panel.axline((0, 0), slope=1, color=style.PRIOR, linewidth=1, zorder=0)
        panel.set(title="share of survivors that move up" if rate == "growth" else rate, xlabel="raw", ylabel="pooled")
    panels[0].legend(fontsize="x-small", frameon=False)
    return panels


def numbers(observed: xr.DataArray, predicted: xr.DataArray, step: int, ax: Any = None) -> Any:
    """Each census's numbers, and those predicted from the census before."""
    ax, years = style.panel(ax), observed["year"].to_numpy() + step
    low, middle, high = predicted.quantile([0.025, 0.5, 0.975], ["chain", "draw"])
    ax.errorbar(years, middle, [middle - low, high - middle], fmt="_", color=style.POSTERIOR, label="predicted, 95%")
    ax.plot(years, observed, "o", color=style.OBSERVED, markersize=4, label="observed")
    ax.set(xlabel="census", ylabel="survivors and young", ylim=(0, None))
    ax.locator_params(axis="x", integer=True)
    ax.legend(frameon=False)
    return ax


def forecast(totals: xr.DataArray, threshold: float, ax: Any = None) -> Any:
    """Bands of the number of individuals along "time", and the threshold of quasi-extinction."""
    ax = style.panel(ax)
    style.band(ax, totals["time"], totals.transpose(..., "time"))
    ax.axhline(threshold, color=style.ACCENT, linestyle="--", linewidth=1, label="threshold")
    ax.set_yscale("symlog", linthresh=1)
    ax.set(xlabel="steps after the last census", ylabel="individuals", ylim=(0, None))
    ax.legend(frameon=False)
    return ax
