"""Plots of survival, of shrinkage, of predictive checks and of germination."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pydemog.errors import InputError
from pydemog.models.pooled_survival.prediction.statistics import Statistic
from pydemog.report import style
from pydemog.tables import sort_labels
from pydemog.tables.names import quoted

MOST_PANELS = 24
_MOST_ROWS = 60
_MOST_TICKS = 5


def _bars(ax: Any, place: np.ndarray, table: pd.DataFrame, *, upright: bool) -> None:
    seen = (table["basis"] == "data").to_numpy()
    for rows, colour, face in ((seen, style.POSTERIOR, style.POSTERIOR), (~seen, style.ACCENT, "white")):
        part, order = table[rows], 1 if upright else -1
        (ax.vlines if upright else ax.hlines)(place[rows], part["lower"], part["upper"], color=colour, linewidth=1.2)
        points = (place[rows], part["mean"].to_numpy())[::order]
        ax.plot(*points, "o", color=colour, markerfacecolor=face, markersize=3.5)


def _ranked(table: pd.DataFrame, ax: Any) -> Any:
    """Too many rates to name, in order of their means."""
    seen, noun = table["basis"] == "data", "rates"
    if seen.any():  # In a run on the priors alone, no rate rests on data.
        table, noun = table[seen], "rates with trials"
    table = table.sort_values("mean", kind="stable")
    ax = style.panel(ax)
    rank = np.unique(np.linspace(0, len(table) - 1, 1000).astype(int))
    shown = table.iloc[rank]
    ax.vlines(rank + 1, shown["lower"], shown["upper"], color=style.POSTERIOR, alpha=0.25, linewidth=0.6)
    ax.plot(rank + 1, shown["mean"], color=style.POSTERIOR)
    ax.set(xlabel=f"Rank among the {len(table):,} {noun}", ylabel="Survival", ylim=(0, None))
    return ax


def intervals(table: pd.DataFrame, ax: Any) -> Any:
    """Means and 95% intervals, from a fit's table of survival."""
    index = table.index
    if index.nlevels == 2 and len(sites := sort_labels(index.get_level_values(0))) <= MOST_PANELS:
        years = sort_labels(index.get_level_values(1))
        if len(sites) * len(years) <= 4 * len(table):
            return _by_site(table, sites, years, ax)
    if len(table) > _MOST_ROWS:
        return _ranked(table, ax)
    ax = style.panel(ax, size=(6.4, 1.1 + 0.22 * len(table)))
    rows = np.arange(len(table))
    _bars(ax, rows, table, upright=False)
    ax.set_yticks(rows, [style.literal(", ".join(np.atleast_1d(label))) for label in index])
    ax.set(xlabel="Survival", ylim=(len(table) - 0.5, -0.5))
    return ax


def _by_site(table: pd.DataFrame, sites: list[str], years: list[str], ax: Any) -> Any:
    top = min(1.0, 1.05 * table["upper"].max())
    ticks = range(0, len(years), -(-len(years) // _MOST_TICKS))
    place = pd.Index(years).get_indexer(table.index.get_level_values(1))
    if ax is not None and np.size(ax) == 1 and len(sites) > 1:
        return _side_by_side(table, sites, years, place, style.panel(ax))
    columns = 3 if len(sites) in (5, 6, 9) else 4
    axes = style.panels(ax, len(sites), columns=columns, size=(2.3, 1.8))
    for number, (site, panel) in enumerate(zip(sites, axes, strict=True)):
        rows = table.index.get_level_values(0) == site
        _bars(panel, place[rows], table[rows], upright=True)
        panel.set_xticks(ticks, [style.literal(years[tick]) for tick in ticks])
        panel.tick_params(labelsize=8)
        panel.set(xlim=(-0.6, len(years) - 0.4), ylim=(0, top), ylabel="" if number % columns else "Survival")
        panel.set_title(style.literal(site), fontsize=10)
    return axes if len(axes) > 1 else axes[0]


def _side_by_side(table: pd.DataFrame, sites: list[str], years: list[str], year: np.ndarray, ax: Any) -> Any:
    """Every site on the caller's one axes, each with its years from left to right."""
    site = pd.Index(sites).get_indexer(table.index.get_level_values(0))
    _bars(ax, site + 0.8 * ((year + 0.5) / len(years) - 0.5), table, upright=True)
    ax.set_xticks(range(len(sites)), [style.literal(label) for label in sites])
    ax.set(xlabel=style.literal(f"Within each, {years[0]} to {years[-1]}"), ylabel="Survival", ylim=(0, None))
    return ax


def _diagonal(ax: Any, top: float) -> None:
    ax.plot([0, top], [0, top], ":", color=style.PRIOR, zorder=0)
    ax.set(xlim=(-0.03 * top, 1.03 * top), ylim=(-0.03 * top, 1.03 * top), aspect="equal")


def shrinkage(table: pd.DataFrame, ax: Any) -> Any:
    """Posterior means against the maximum-likelihood estimates."""
    ax = style.panel(ax, size=(5.6, 4.4))
    points = table[["mle", "mean", "trials"]].dropna().drop_duplicates().sort_values("trials", ascending=False)
    most = max(points["trials"].to_numpy().max(initial=1), 1)

    def area(trials: Any) -> Any:
        return 4 + 200 * np.sqrt(trials / most)

    marks = {"color": style.POSTERIOR, "alpha": 0.45, "linewidths": 0}
    ax.scatter(points["mle"], points["mean"], area(points["trials"]), **marks)
    for trials in (10 ** np.arange(int(np.log10(most)) + 1))[-4:]:
        ax.scatter([], [], area(trials), label=f"{trials:,}", **marks)
    _diagonal(ax, points[["mle", "mean"]].to_numpy().max(initial=0) or 1.0)
    ax.legend(title="Trials", frameon=False, loc="center left", bbox_to_anchor=(1, 0.5), labelspacing=1)
    ax.set(xlabel="Maximum-likelihood estimate", ylabel="Posterior mean")
    return ax


def _against_replicates(ax: Any, statistic: Statistic, label: str) -> None:
    replicates = statistic.replicates[np.isfinite(statistic.replicates)]
    values, times = np.unique(replicates, return_counts=True)
    marks = {"color": style.POSTERIOR, "alpha": 0.55, "label": "Replicated"}
    if len(values) < 20:
        ax.vlines(values, 0, times, linewidth=4, **marks)
    else:
        # Shares come in steps, and bins that hold unequal numbers of steps would look ragged.
        step = np.diff(values).min()
        width = step * np.ceil(np.ptp(values) / 20 / step)
        ax.hist(replicates, np.arange(values[0] - step / 2, values[-1] + width, width), **marks)
    ax.axvline(statistic.observed, color=style.OBSERVED, label="Observed")
    ax.set(xlabel=label, yticks=[], ylim=(0, None))


def predictive(statistics: Mapping[str, Statistic], ax: Any) -> Any:
    """The dispersion and the share of zeros, as observed and in replicated data."""
    spread, zeros = style.panels(ax, 2, size=(3.8, 3.0))
    unit = "groups" if np.isnan(statistics["between_plots"].observed) else "plots"
    _against_replicates(spread, statistics[f"between_{unit}"], f"Dispersion between {unit} (1 is binomial)")
    _against_replicates(zeros, statistics["zeros"], "Share of plots with no survivor")
    spread.legend(frameon=False, ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
    return [spread, zeros]


def _fractions(name: str, values: Any) -> dict[str, np.ndarray]:
    """Each population's 2.5%, 50% and 97.5% quantiles."""
    if not isinstance(values, Mapping | pd.Series | pd.DataFrame):
        raise InputError(f"{name} must map each population to a number or draws, as a dict does.")
    found = {}
    for label, value in values.items():
        draws = np.ravel(np.asarray(value, dtype=float))
        if not len(draws) or not ((draws >= 0) & (draws <= 1)).all():
            raise InputError(f"{name} for {quoted([str(label)])} is missing or out of range. Use fractions, 0 to 1.")
        found[str(label)] = np.quantile(draws, [0.025, 0.5, 0.975])
    return found


def plot_germination(observed: Mapping[Any, ArrayLike], optimal: Mapping[Any, ArrayLike], *, ax: Any = None) -> Any:
    """Draw each population's observed germination fraction against its optimum, with the 1:1 line.

    Parameters
    ----------
    observed, optimal : mapping
        From each population to a number, or to draws, which are shown by their median and 95% interval.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
        Below the line, fewer seeds germinate than would be best without density dependence.
    """
    across, up = _fractions("optimal", optimal), _fractions("observed", observed)
    if lone := sort_labels(across.keys() ^ up.keys()):
        raise InputError(f"{quoted(lone)}: give each population both an observed and an optimal fraction.")
    ax = style.panel(ax, size=(4.6, 4.4))
    for label, x in across.items():
        y = up[label]
        ax.plot(x[::2], [y[1]] * 2, [x[1]] * 2, y[::2], color=style.POSTERIOR, linewidth=1, alpha=0.5)
        ax.plot(x[1], y[1], "o", color=style.POSTERIOR, markersize=5)
        ax.annotate(style.literal(label), (x[1], y[1]), (4, 4), textcoords="offset points", fontsize=8)
    _diagonal(ax, 1.0)
    ax.set(xlabel="Optimal germination fraction", ylabel="Observed germination fraction")
    return ax
