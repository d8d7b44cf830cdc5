"""Plots of a clonal-plant fit.

`rates` holds draws as (draw, site). `site` is a position, or None for all sites together.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter
from scipy.special import ndtr, ndtri

from pydemog.errors import InputError
from pydemog.models.clonal_plant.data import Study
from pydemog.models.clonal_plant.life_cycle import vital_rates as life
from pydemog.models.clonal_plant.life_cycle.vital_rates import Rates
from pydemog.models.clonal_plant.likelihood import residuals
from pydemog.models.clonal_plant.likelihood.model import Model
from pydemog.report import style

_MOST_POINTS = 2500
_MOST_SITES = 12


def _rows(study: Study, rows: np.ndarray, site: int | None, what: str) -> np.ndarray:
    chosen = rows if site is None else rows & (study.site == site)
    if not chosen.any():
        raise InputError(f"There are no data on {what} to plot{'' if site is None else ' at this site'}.")
    return chosen


def _log_axis(ax: Axes, which: str, label: str) -> None:
    (ax.set_xscale if which == "x" else ax.set_yscale)("log")
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = axis.get_view_interval()
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if high < 400 * low else (1,)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())
    axis.set_label_text(label)


def _curve(
    model: Model, rates: Rates, rows: np.ndarray, function: Callable[..., np.ndarray]
) -> tuple[np.ndarray, np.ndarray]:
    """Sizes across these rows, and the function of (rates, centred size) there, averaged over their sites."""
    study = model.study
    log_size = np.log(study.column("size")[rows])
    grid = np.linspace(log_size.min(), log_size.max(), 50)
    sites, counts = np.unique(study.site[rows], return_counts=True)
    own = {name: values[:, sites, None] for name, values in rates.items() if name != "detection"}
    return np.exp(grid), np.average(function(own, grid - study.centres[sites, None]), axis=-2, weights=counts)


def _against_size(
    model: Model, rates: Rates, ax: Any, rows: np.ndarray, column: str, log_mean: Callable[..., np.ndarray], label: str
) -> Axes:
    ax = style.panel(ax)
    shown = np.flatnonzero(rows)[:: 1 + rows.sum() // _MOST_POINTS]
    x, y = model.study.column("size")[shown], model.study.column(column)[shown]
    ax.plot(x, y, ".", color=style.OBSERVED, alpha=0.5 if len(x) < 300 else 0.2, markersize=4, markeredgewidth=0)
    theta = model.theta
    for index, count in enumerate(dict.fromkeys([0, round(theta), round(theta + 2 * theta**0.5)])):
        sizes, values = _curve(model, rates, rows, lambda own, size, count=count: log_mean(own, size, count))
        name = f"{count} attempt{'s' * (count != 1)}" if model.costs else None
        style.band(ax, sizes, np.exp(values), color=style.colour(index), label=name)
    ax.set_yscale("log")
    ax.set_ylim(y.min() / 1.3, y.max() * 1.5)
    _log_axis(ax, "x", "Size")
    _log_axis(ax, "y", label)
    if model.costs:
        ax.legend(frameon=False, fontsize="small")
    return ax


def growth(model: Model, rates: Rates, ax: Any, site: int | None) -> Axes:
    rows = _rows(model.study, model.study.grown, site, "growth")
    return _against_size(model, rates, ax, rows, "size_next", life.next_size, "Size a year later")


def heads(model: Model, rates: Rates, ax: Any, site: int | None) -> Axes:
    def log_mean(rates: life.Rates, size: np.ndarray, count: int) -> np.ndarray:
        return np.log(life.head_moments(rates, size, count, model.heads)[0])

    rows = _rows(model.study, model.study.headed, site, "flower heads")
    return _against_size(model, rates, ax, rows, "heads", log_mean, "Flower heads")


def hazards(model: Model, rates: Rates, ax: Any, site: int | None) -> Axes:
    study = model.study
    rows, ax = _rows(study, study.fated, site, "fates"), style.panel(ax)
    sizes, chances = _curve(model, rates, rows, lambda own, size: np.exp(life.log_hazards(own, size)))
    log_size = np.log(study.column("size")[rows])
    classes = np.digitize(log_size, np.linspace(log_size.min(), log_size.max(), 16)[1:-1])
    _, classes, counts = np.unique(classes, return_inverse=True, return_counts=True)
    middles = np.exp(np.bincount(classes, log_size) / counts)
    for fate, name in ((1, "Death"), (2, "Flowering")):
        style.band(ax, sizes, chances[fate], color=style.colour(fate - 1), label=name)
        shares = np.bincount(classes, study.fate[rows] == fate) / counts
        ax.scatter(middles, shares, 4 + 40 * np.sqrt(counts / counts.max()), style.colour(fate - 1), linewidths=0)
    _log_axis(ax, "x", "Size")
    ax.set(ylabel="Chance in a year", ylim=(-0.03, 1.03))
    ax.legend(frameon=False, fontsize="small")
    return ax


def establishment(model: Model, rates: Rates, ax: Any, site: int | None) -> Axes:
    study, ax = model.study, style.panel(ax)
    cells = np.ones(len(study.site_years), dtype=bool) if site is None else study.cell_site == site
    parents = study.total("ramets")[cells]
    grid = np.linspace(0, parents.max() * 1.05, 60)
    mean = model.theta * grid * life.establishment(rates["crowding"][:, :1], grid)
    style.band(ax, grid, mean, label="Expected")
    ax.plot(parents, study.total("new_ramets")[cells], "o", color=style.OBSERVED, markersize=3, label="Site-years")
    ax.set(xlabel="Ramets", ylabel="New ramets a year later", xlim=(0, grid[-1]), ylim=(0, None))
    ax.plot(grid, model.theta * grid, ":", color=style.PRIOR, label="Attempted")
    ax.legend(frameon=False, fontsize="small", loc="lower right")
    return ax


def life_history(model: Model, rates: Rates, ax: Any) -> Any:
    parts = {"growth_slope": growth, "heads_slope": heads, "death_slope": hazards, "crowding": establishment}
    fitted = [plot for name, plot in parts.items() if name in rates]
    axes = style.panels(ax, len(fitted), columns=2, size=(4.2, 3.3))
    return np.array([plot(model, rates, own, None) for plot, own in zip(fitted, axes, strict=True)], dtype=object)


def quantiles(model: Model, rates: Rates, rng: np.random.Generator, ax: Any, site: int | None) -> Any:
    study = model.study
    parts = {part: rows for part, rows in {"growth": study.grown, "heads": study.headed}.items() if rows.any()}
    _rows(study, study.grown | study.headed, site, "growth or heads")
    axes = style.panels(ax, len(parts), size=(4.2, 3.3))
    for own, (part, rows) in zip(axes, parts.items(), strict=True):
        rows = _rows(study, rows, site, part)
        limit = -ndtri(0.5 / (rows.sum() + 1))
        normal = np.linspace(-limit, limit, 60)
        seen, again = residuals.prior_mixed(model, rates, part, rows, rng)
        levels = ndtr(normal)
        own.plot(normal, normal, ":", color=style.PRIOR, label="Normal")
        own.plot(normal, np.quantile(again, levels), color=style.POSTERIOR, label="If the model is right")
        own.plot(normal, np.quantile(seen, levels), "o", color=style.OBSERVED, markersize=2.5, label="Observed")
        own.set(xlabel="Normal quantile", ylabel=f"Residual of {part}")
    axes[0].legend(frameon=False, fontsize="small")
    return np.array(axes, dtype=object)


def discrepancy(values: np.ndarray, ax: Any) -> Axes:
    ax = style.panel(ax, size=(5.0, 2.6))
    style.density(ax, values)
    ax.axvline(0, color=style.OBSERVED, linewidth=1)
    ax.set_xlabel(f"Sum of replicated less observed log sizes (p = {(values > 0).mean():.2f})")
    return ax


def forecast(study: Study, paths: xr.DataArray, ax: Any, site: int | None) -> Any:
    sites = range(min(len(study.sites), _MOST_SITES)) if site is None else [site]
    axes = style.panels(ax, len(sites), size=(3.0, 2.4) if len(sites) > 1 else (6.4, 3.8))
    for own, index in zip(axes, sites, strict=True):
        cells = study.cell_site == index
        style.band(own, paths["year"][index], paths[:, index])
        own.plot(study.total("year")[cells], study.total("ramets")[cells], "o-", color=style.OBSERVED, markersize=3)
        own.set(xlabel="Year", ylabel="Ramets", ylim=(0, None))
        own.set_title(style.literal(f"Site {study.sites[index]}"), fontsize="medium")
        own.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    return np.array(axes, dtype=object) if site is None else axes[0]


def sizes(study: Study, grid: np.ndarray, long_run: xr.DataArray, ax: Any, site: int | None) -> Axes:
    rows, ax = _rows(study, np.isfinite(study.size), site, "sizes"), style.panel(ax, size=(5.6, 3.2))
    weights, step = np.bincount(study.site[rows], minlength=len(study.sites)), grid[1] - grid[0]
    shares = np.average(long_run, axis=1, weights=weights)
    edges = np.append(grid, grid[-1] + step) - step / 2
    counts = np.histogram(np.log(study.column("size")[rows]), edges)[0]
    ax.stairs(counts / counts.sum(), np.exp(edges), fill=True, color=style.PRIOR, alpha=0.35, label="Observed")
    style.band(ax, np.exp(grid), shares, label="In the long run")
    _log_axis(ax, "x", "Size")
    ax.set_ylabel("Share of ramets")
    ax.legend(frameon=False, fontsize="small")
    return ax
