"""Plots of a seedling-survival fit."""

import itertools
import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.effects import Effects
from pydemog.errors import InputError
from pydemog.models.seedling_survival.priors import Priors
from pydemog.models.seedling_survival.reading.formulas import SCALE
from pydemog.report import style

LABELS = {
    "survival_old": "Survival of old seedlings",
    "survival_new": "Survival of new seedlings",
    "detection": "Detection",
    "arrival_rate": "Arrival rate",
}
_MOST_POINTS = 2000
_MOST_ROWS = 15  # levels beyond which they run along the horizontal axis


def marginals(posterior: xr.Dataset, priors: Priors, names: Sequence[str], ax: Any) -> list[Any]:
    """Each posterior, with its prior."""
    axes = style.panels(ax, len(names), columns=2 if len(names) == 4 else 3, size=(3.5, 2.5))
    for panel, name in zip(axes, names, strict=True):
        style.density(panel, posterior[name], label="posterior")
        top = panel.get_ylim()[1]
        if name != "arrival_rate":
            panel.set_xlim(0, 1)
        x = np.linspace(*panel.get_xlim(), 300)[1:-1]
        panel.plot(x, np.exp(priors.distribution(name).log_density(x)), color=style.PRIOR, label="prior")
        panel.set(xlabel=LABELS[name], ylim=(0, top))
    axes[0].legend(frameon=False)
    return axes


def _points(posterior: xr.Dataset, name: str) -> np.ndarray:
    values = posterior[name].to_numpy().ravel()
    return values[:: -(-len(values) // _MOST_POINTS)]


def pairs(posterior: xr.Dataset, names: Sequence[str], ax: Any) -> list[Any]:
    """Draws of every two variables, with the curves along which the data fix only a product."""
    combinations = list(itertools.combinations(names, 2))
    axes = style.panels(ax, len(combinations), size=(3.0, 2.7))
    products = {"detection": "seen_rate", "survival_new": "recruitment_rate"}
    for panel, (x, y) in zip(axes, combinations, strict=True):
        panel.plot(_points(posterior, x), _points(posterior, y), ".", color=style.POSTERIOR, markersize=2, alpha=0.35)
        if y == "arrival_rate" and x in products and "detection" in names:
            product, along = float(posterior[products[x]].mean()), np.sort(_points(posterior, x))
            panel.plot(along, product / along, color=style.ACCENT, label=f"product = {product:.3g}", scaley=False)
            panel.legend(frameon=False, fontsize="small")
        panel.set(xlabel=LABELS[x], ylabel=LABELS[y])
    return axes


def effects(posterior: xr.Dataset, rates: Sequence[Effects], ax: Any) -> list[Any]:
    """Intervals for each set of levels, and then for each rate's coefficients."""
    panels = []  # title, quantity, draws and reference value
    for each in rates:
        for grouping in each.groupings:
            title, average = f"By {' and '.join(grouping.columns)}", float(posterior[each.rate].mean())
            panels.append((title, LABELS[each.rate], posterior[grouping.variable], average))
    for each in rates:
        if len(each.centre):
            quantity = f"Change in the {SCALE[each.rate]} for one unit"
            panels.append((LABELS[each.rate], quantity, posterior[each.coefficient], 0.0))
    if not panels:
        raise InputError('This fit has no effects to plot. Fit with some, such as arrival_effects="year".')
    axes = style.panels(ax, len(panels), columns=2, size=(4.4, 3.0))
    for panel, (title, quantity, draws, reference) in zip(axes, panels, strict=True):
        labels = list(draws[draws.dims[-1]].to_numpy())
        if len(labels) <= _MOST_ROWS:
            style.intervals(panel, labels, draws)
            panel.axvline(reference, color=style.PRIOR, linewidth=1, zorder=0)
            panel.set_xlabel(quantity)
        else:
            lower, middle, upper = np.quantile(draws, [0.025, 0.5, 0.975], axis=(0, 1))
            x, ticks = np.arange(len(labels)), np.linspace(0, len(labels) - 1, 6).round().astype(int)
            panel.vlines(x, lower, upper, color=style.POSTERIOR, linewidth=0.8, alpha=0.6)
            panel.plot(x, middle, ".", color=style.POSTERIOR)
            panel.axhline(reference, color=style.PRIOR, linewidth=1, zorder=0)
            panel.set_xticks(ticks, [style.literal(labels[i]) for i in ticks], fontsize="small")
            panel.set_ylabel(quantity)
        panel.set_title(style.literal(title), fontsize="medium")
    return axes


def counts(rows: pd.DataFrame, observed: xr.Dataset, replicated: xr.Dataset, ax: Any) -> list[Any]:
    """Mean counts by quadrat and by year, over the replicates' bands."""
    axes = style.panels(ax, 4, columns=2, size=(4.2, 2.6))
    ends = rows[rows["next_old"] >= 0].assign(year=lambda frame: frame["year"] + 1)
    for panel, (kind, by) in zip(axes, itertools.product(("new", "old"), ("quadrat", "year")), strict=True):
        codes, labels = pd.factorize((rows if kind == "new" else ends)[by], sort=by == "year")
        copies = replicated[kind].to_numpy().reshape(-1, len(codes))
        copies = np.vstack([observed[kind], copies[:: -(-len(copies) // 500)]])
        means = pd.DataFrame(copies.T).groupby(codes).mean().to_numpy().T
        x = np.arange(len(labels))
        low, lower, upper, high = np.quantile(means[1:], [0.025, 0.25, 0.75, 0.975], axis=0)
        thick = float(np.clip(180 / len(x), 0.5, 14))
        panel.vlines(x, low, high, style.POSTERIOR, alpha=0.2, linewidth=thick, label="replicates, 50% and 95%")
        panel.vlines(x, lower, upper, style.POSTERIOR, alpha=0.35, linewidth=thick)
        panel.plot(x, means[0], "o", color=style.OBSERVED, markersize=3, label="observed")
        ticks = np.unique(np.linspace(0, len(x) - 1, 6).round().astype(int))
        panel.set_xticks(ticks, [style.literal(labels[i]) for i in ticks], fontsize="small")
        panel.set(xlabel=by.capitalize(), ylabel=f"Mean {kind} seedlings")
        panel.set_xlim(-0.5 - 0.01 * len(x), 1.01 * len(x) - 0.5)
    axes[0].legend(frameon=False, fontsize="small")
    return axes


def checks(statistics: Mapping[str, tuple[float, np.ndarray]], ax: Any) -> list[Any]:
    """Each statistic among its replicates."""
    axes = style.panels(ax, len(statistics), columns=4, size=(2.3, 2.0))
    for panel, (name, (value, copies)) in zip(axes, statistics.items(), strict=True):
        whole = not (copies % 1).any() and np.ptp(copies) < 50
        edges: Any = np.arange(copies.min() - 0.5, copies.max() + 1) if whole else 25
        panel.hist(copies, edges, histtype="stepfilled", color=style.POSTERIOR, alpha=0.55)
        panel.axvline(value, color=style.ACCENT)
        panel.set_xlabel(textwrap.fill(name, 24), fontsize="small")
        panel.set_yticks([])
    return axes


def grid(probability: xr.DataArray, ax: Any, posterior: xr.Dataset | None = None) -> Any:
    """The grid posterior's contours, over a fit's draws."""
    panel = style.panel(ax, size=(4.8, 4.2))
    old, new = (probability[name].to_numpy() for name in probability.dims)
    mass = probability.to_numpy()
    density = mass / np.maximum(np.outer(old * (1 - old), new * (1 - new)), 1e-300)
    order = np.argsort(density, axis=None)[::-1]
    shares = (0.95, 0.8, 0.5)
    heights = density.ravel()[order][np.searchsorted(mass.ravel()[order].cumsum(), shares)]
    names = {height: f"{share:.0%}" for height, share in zip(heights, shares, strict=True)}
    lines = panel.contour(old, new, density.T, sorted(names), colors=style.ACCENT)
    inside = np.nonzero(density >= heights[0])
    spans = [old[inside[0]], new[inside[1]]]
    if posterior is not None:
        draws = [_points(posterior, str(name)) for name in probability.dims]
        panel.plot(*draws, ".", color=style.POSTERIOR, markersize=2, alpha=0.35, zorder=0)
        spans = [np.concatenate(pair) for pair in zip(spans, draws, strict=True)]
    xlim, ylim = ((max(0, x.min() - 0.15 * np.ptp(x)), min(1, x.max() + 0.15 * np.ptp(x))) for x in spans)
    panel.set(xlim=xlim, ylim=ylim, xlabel=LABELS["survival_old"], ylabel=LABELS["survival_new"])
    panel.clabel(lines, fmt=names, fontsize="small")
    return panel
