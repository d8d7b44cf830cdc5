"""Plots of an integral projection fit."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.models.integral_projection.rates.kernel import Kernel
from pydemog.models.integral_projection.rates.regression import SIZE_RATES, Outcome, Parameters
from pydemog.report import style

_MOST_POINTS = 1500


def regressions(kernel: Kernel, draws: Parameters, observations: pd.DataFrame, ax: Any = None) -> Any:
    """Each regression over its data, as the mean of the study's years and sites. `kernel` has a fine grid."""
    cycle, label = kernel.cycle, style.literal(kernel.cycle.scale.label)
    panels, linears = style.panels(ax, len(cycle.regressions)), kernel.linears(draws)
    for panel, (name, regression) in zip(panels, cycle.regressions.items(), strict=True):
        rows = observations[observations["rate"] == name]
        means = kernel.environments["weight"].to_numpy() @ Outcome(regression.family, linears[name]).mean
        y = rows["y"] + (cycle.scale.least or 0) * (name in SIZE_RATES)
        means += (cycle.scale.least or 0) * (name in SIZE_RATES)
        panel.set_title(name.replace("_", " "))
        own_label = label if cycle.scale.least is None else style.literal(cycle.scale.name)
        if name == "establishment":
            supply = np.array([0, rows["supply"].max()])
            style.band(panel, supply, means[:, :1] * supply)
            panel.plot(rows["supply"], y, "o", color=style.OBSERVED, markersize=3)
            panel.set(
                xlabel=f"{cycle.counted}s at a site in a year".replace("offsprings", "offspring"), ylabel="recruits"
            )
        elif rows["size"].isna().any():
            panel.hist(y, 20, color=style.PRIOR, alpha=0.6)
            panel.axvspan(*np.quantile(means[:, 0], [0.025, 0.975]), color=style.POSTERIOR, alpha=0.4, linewidth=0)
            panel.set(xlabel=f"{own_label}, with its mean's 95% interval", ylabel="recruits")
        else:
            inside = (kernel.z >= rows["size"].min() - 1e-9) & (kernel.z <= rows["size"].max() + 1e-9)
            shown = slice(None, None, -(-len(rows) // _MOST_POINTS))
            if regression.family != "binomial":
                panel.plot(rows["size"][shown], y[shown], ".", color=style.PRIOR, markersize=2, alpha=0.5, zorder=0)
            style.band(panel, kernel.z[inside], means[:, inside])
            classes = rows.assign(y=y).groupby(pd.qcut(rows["size"], 10, labels=False, duplicates="drop"))
            panel.plot(classes["size"].mean(), classes["y"].mean(), "o", color=style.OBSERVED, markersize=3)
            outcome = "chance" if regression.family == "binomial" else "number"
            panel.set(xlabel=label, ylabel=f"next {own_label}" if name in SIZE_RATES else outcome)
    return panels


def surfaces(kernel: Kernel, values: Mapping[str, np.ndarray], ax: Any = None) -> Any:
    """Heat maps of arrays as (to, from), by their titles. Colour follows the square root, so that small values show."""
    from matplotlib.colors import PowerNorm

    panels, label = style.panels(ax, len(values), size=(3.9, 3.2)), style.literal(kernel.cycle.scale.label)
    for panel, (title, cells) in zip(panels, values.items(), strict=True):
        mesh = panel.pcolormesh(kernel.z, kernel.z, cells, norm=PowerNorm(0.5), cmap="viridis", rasterized=True)
        panel.figure.colorbar(mesh, ax=panel)
        panel.axline((kernel.z[0],) * 2, slope=1, color="white", linewidth=0.5)
        panel.set(title=title, xlabel=label, ylabel=f"next {label}")
    return panels


def by_size(curves: xr.Dataset, label: str, seen: np.ndarray, ax: Any = None) -> Any:
    """The stable sizes beside those of the last census, and reproductive value and life expectancy."""
    panels, z = style.panels(ax, 3), curves["size"].to_numpy()
    for panel, (name, values) in zip(panels, curves.items(), strict=True):
        style.band(panel, z, values / np.gradient(z) if name == "stable_sizes" else values)
        panel.set(title=str(name).replace("_", " "), xlabel=style.literal(label))
    edges = np.interp(np.arange(len(z) + 1) - 0.5, [-1, *range(len(z) + 1)], [2 * z[0] - z[1], *z, 2 * z[-1] - z[-2]])
    panels[0].hist(seen[np.isfinite(seen)], edges, density=True, color=style.PRIOR, alpha=0.4, label="last census")
    panels[0].legend(frameon=False, fontsize="small")
    for panel in panels[1:]:
        panel.set_yscale("log")
    return panels


def rows_of_intervals(rows: Mapping[str, Any], label: str, mark: float, ax: Any = None) -> Any:
    """A row for each set of draws, and a line at `mark`."""
    ax = style.panel(ax, size=(6.4, 1.2 + 0.22 * len(rows)))
    style.intervals(ax, list(rows), np.stack(list(rows.values()), axis=-1))
    ax.axvline(mark, color=style.PRIOR, linewidth=1, zorder=0)
    ax.set_xlabel(f"{label}, with 50% and 95% intervals")
    return ax


def censuses(observed: xr.Dataset, predicted: xr.Dataset, label: str, ax: Any = None) -> Any:
    """Each census's numbers and mean size, and those predicted from the census before."""
    panels = style.panels(ax, 2, size=(4.2, 3.0))
    titles = {"numbers": "survivors and recruits", "mean_size": f"mean {style.literal(label)}"}
    for panel, (name, title) in zip(panels, titles.items(), strict=True):
        years = observed["census"].to_numpy()
        low, high = np.quantile(predicted[name], [0.025, 0.975], axis=(0, 1))
        panel.vlines(years, low, high, color=style.POSTERIOR, linewidth=4, alpha=0.5, label="predicted, 95%")
        panel.plot(years, observed[name], "o", color=style.OBSERVED, markersize=4, label="observed")
        panel.set(xlabel="census", ylabel=title)
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    panels[0].legend(frameon=False, fontsize="small")
    return panels


def residuals(rows: pd.DataFrame, label: str, ax: Any = None) -> Any:
    """Growth's residuals against size, with their mean and sd in each tenth of the sizes."""
    ax, shown = style.panel(ax, size=(6.4, 3.2)), rows[:: -(-len(rows) // _MOST_POINTS)]
    ax.plot(shown["size"], shown["residual"], ".", color=style.PRIOR, markersize=3, alpha=0.5)
    classes = rows.groupby(pd.qcut(rows["size"], 10, labels=False, duplicates="drop"))
    ax.errorbar(classes["size"].mean(), classes["residual"].mean(), classes["residual"].std(), fmt="o", markersize=4)
    for height in (-1, 0, 1):
        ax.axhline(height, color=style.OBSERVED, linewidth=0.6, linestyle=":" if height else "-")
    ax.set(xlabel=style.literal(label), ylabel="residual of growth, in sds")
    return ax


def curve(values: xr.DataArray, ylabel: str, mark: float, ax: Any = None) -> Any:
    """Bands along the last axis, and a line at `mark`."""
    ax, dim = style.panel(ax, size=(6.4, 3.2)), values.dims[-1]
    style.band(ax, values[dim], values)
    ax.axhline(mark, color=style.ACCENT, linestyle="--", linewidth=1)
    ax.set(xlabel=style.literal(dim), ylabel=ylabel)
    return ax
