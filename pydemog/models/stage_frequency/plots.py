"""Plots of a stage-frequency fit."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError
from pydemog.fits.fit import flat, thin
from pydemog.matrices import ProjectionMatrix
from pydemog.matrices.life_cycle import LifeCycle
from pydemog.models.stage_frequency.analyses.posterior import abundance
from pydemog.models.stage_frequency.analyses.predictions import Predictions
from pydemog.models.stage_frequency.assumptions.model import Model
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.report import style

_MOST_PAIRS = 9
_MOST_ROWS = 30
_CORNERS = np.array([[0, 0], [1, 0], [0.5, np.sqrt(3) / 2]])


def _time_axis(ax: Any, surveys: Surveys) -> None:
    from matplotlib import dates, ticker

    if surveys.origin is None:
        ax.set_xlabel(surveys.time_unit)
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
        ax.ticklabel_format(axis="x", useOffset=False, style="plain")
    else:
        locator = dates.AutoDateLocator(minticks=2, maxticks=6)
        ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))


def _log_axis(ax: Any, observed: np.ndarray, label: str) -> None:
    """A log scale, with a linear foot where a survey found nothing."""
    from matplotlib import ticker

    positive = observed[observed > 0]
    if (observed == 0).any():
        ax.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(positive.min())) if len(positive) else 1)
        ax.set_ylim(bottom=0)
    else:
        ax.set_yscale("log")
    low, high = ax.get_ylim()
    plain = ticker.FuncFormatter(
        lambda value, _: f"{value:,.0f}" if 1 <= value < 1e7 and value % 1 == 0 else f"{value:g}"
    )
    if low > 0 and high / low < 100:
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low > 5 else range(1, 10)))
    ax.yaxis.set(major_formatter=plain, minor_formatter=ticker.NullFormatter())
    ax.set_ylabel(label)


def _against(ax: Any, surveys: Surveys, observed: np.ndarray, draws: np.ndarray) -> None:
    """Observations over their 50% and 95% predictive intervals."""
    known = ~np.isnan(observed) & ~np.isnan(draws).all(axis=0)
    time = surveys.when(surveys.time)[known]
    if known.any():
        low, lower, median, upper, high = np.nanquantile(draws[:, known], [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
        ax.vlines(time, low, high, color=style.POSTERIOR, alpha=0.3, linewidth=7, label="predicted, 50% and 95%")
        ax.vlines(time, lower, upper, color=style.POSTERIOR, alpha=0.6, linewidth=7)
        ax.plot(time, median, color=style.POSTERIOR, linewidth=0.8)
        ax.plot(time, observed[known], "o", color=style.OBSERVED, markersize=4, label="observed", clip_on=False)
    _time_axis(ax, surveys)


def _legend(ax: Any, observed: np.ndarray) -> None:
    """A legend in the upper corner that the series leaves empty."""
    if len(known := observed[~np.isnan(observed)]):
        ax.legend(frameon=False, loc="upper left" if known[-1] >= known[0] else "upper right")


def _series(surveys: Surveys, observed: np.ndarray, draws: np.ndarray, label: str, ax: Any) -> Any:
    ax = style.panel(ax)
    _against(ax, surveys, observed, draws)
    _log_axis(ax, observed, label)
    _legend(ax, observed)
    return ax


def density(surveys: Surveys, found: Predictions, ax: Any = None) -> Any:
    """Each survey's mean on one unit."""
    return _series(surveys, *found["mean"], "total on one unit", ax)


def prior_growth(posterior: xr.Dataset, ax: Any = None) -> Any:
    """The λ of a fit to the priors alone."""
    ax = style.panel(ax)
    style.density(ax, np.log10(flat(posterior["lambda"])), color=style.PRIOR)
    ax.set_xlabel("log₁₀ λ under the priors")
    return ax


def stages(surveys: Surveys, found: Predictions, ax: Any = None) -> list[Any]:
    """Each class's share of each survey."""
    if f"share[{surveys.classes[0]}]" not in found:
        raise InputError("No survey has a stage sample, so there are no shares to plot. Use plot().")
    axes = style.panels(ax, len(surveys.classes), columns=2 if len(surveys.classes) == 4 else 3, size=(3.0, 2.5))
    for panel, name in zip(axes, surveys.classes, strict=True):
        _against(panel, surveys, *found[f"share[{name}]"])
        panel.set_title(style.literal(name), fontsize="medium")
    axes[0].set_ylabel("share")
    return axes


def variances(surveys: Surveys, found: Predictions, ax: Any = None) -> Any:
    """Each survey's variance between units."""
    if "variance" not in found:
        raise InputError("The surveys have no sd of counts, so there are no variances to plot. Add an sd column.")
    return _series(surveys, *found["variance"], "variance between units", ax)


def growth(surveys: Surveys, prior_matrix: ProjectionMatrix, draws: xr.Dataset, ax: Any = None) -> list[Any]:
    """The prior of λ with the posterior's place in it, and both over the posterior's range."""
    whole, close = axes = style.panels(ax, 2, size=(3.8, 2.8))
    prior, posterior = flat(prior_matrix.growth_rate()), flat(draws["lambda"])
    style.density(whole, prior[prior <= np.quantile(prior, 0.95)], color=style.PRIOR, label="prior (lower 95%)")
    lower, upper = np.quantile(posterior, [0.025, 0.975])
    whole.axvspan(lower, upper, ymax=0.77, color=style.POSTERIOR, label="posterior, 95%", alpha=0.7)
    style.density(close, posterior, label="posterior")
    edges = np.linspace(*close.get_xlim(), 7)
    height = np.histogram(prior, edges)[0] / (len(prior) * np.diff(edges))
    close.plot((edges[1:] + edges[:-1]) / 2, height, "--", color=style.OBSERVED, linewidth=1, label="prior")
    for panel in axes:
        panel.set_xlabel(f"λ per {surveys.step_name}")
        panel.set_ylim(top=1.3 * panel.get_ylim()[1])
        panel.legend(frameon=False, fontsize="small", loc="upper right")
    return axes


def same_row_pairs(cycle: LifeCycle, rates: np.ndarray) -> list[tuple[int, int]]:
    """Pairs of rates that lead into one stage, row by row; the most strongly correlated if there are many."""
    rows = [
        [i for i, rate in enumerate(cycle._free) if any(a.to == to for a in rate.arcs)]
        for to in range(len(cycle.stages))
    ]
    pairs = list(dict.fromkeys(pair for row in rows for pair in itertools.combinations(row, 2)))
    if len(pairs) <= _MOST_PAIRS:
        return pairs
    correlation = np.corrcoef(rates.T)
    strongest = sorted(pairs, key=lambda pair: -abs(correlation[pair]))[:_MOST_PAIRS]
    return [pair for pair in pairs if pair in strongest]


def _cloud(ax: Any, x: np.ndarray, y: np.ndarray) -> None:
    """A joint density, shaded so that a faint second mode shows."""
    from matplotlib.colors import LinearSegmentedColormap, PowerNorm

    span = [np.quantile(values, [0.0005, 0.9995]) + np.array([0, 1e-12]) for values in (x, y)]
    counts, across, up = np.histogram2d(x, y, 36, span)
    shades = LinearSegmentedColormap.from_list("posterior", ["white", style.POSTERIOR, "#00243A"])
    extent = (across[0], across[-1], up[0], up[-1])
    ax.imshow(counts.T, shades, PowerNorm(0.55), aspect="auto", interpolation="bilinear", origin="lower", extent=extent)


def rate_pairs(cycle: LifeCycle, rates: np.ndarray, ax: Any = None) -> list[Any]:
    """The trade-offs between rates that feed one stage."""
    if not (pairs := same_row_pairs(cycle, rates)):
        raise InputError("No two estimated rates lead into one stage, so there are no pairs to plot.")
    axes = style.panels(ax, len(pairs), size=(3.0, 2.9))
    for panel, (first, second) in zip(axes, pairs, strict=True):
        _cloud(panel, rates[:, first], rates[:, second])
        panel.set_xlabel(style.literal(cycle.rates[first]), fontsize="small")
        panel.set_ylabel(style.literal(cycle.rates[second]), fontsize="small")
    return axes


def narrowing(table: pd.DataFrame, ax: Any = None) -> Any:
    """The share of each prior's width that the data removed; the least narrowed if there are many."""
    narrowed = table["narrowed"].dropna()
    narrowed = narrowed[narrowed.rank(method="first") <= _MOST_ROWS]
    ax = style.panel(ax, size=(6.4, 0.9 + 0.25 * len(narrowed)))
    ax.barh(range(len(narrowed)), 100 * narrowed, color=style.POSTERIOR, alpha=0.7)
    ax.set_yticks(range(len(narrowed)), [style.literal("λ" if name == "lambda" else name) for name in narrowed.index])
    ax.set(xlabel="narrowing of the prior's 95% interval (%)", xlim=(min(0, 100 * narrowed.min()), 100))
    ax.set_ylim(len(narrowed) - 0.5, -0.5)
    return ax


def stable_stage(prior_matrix: ProjectionMatrix, posterior: xr.Dataset, ax: Any = None) -> Any:
    """A triangle with a corner for each of three stages, or else intervals."""
    names, shares = prior_matrix.stages, flat(thin(posterior, 2000)["stable_stage"])
    if len(names) != 3:
        ax = style.panel(ax, size=(6.4, 0.9 + 0.3 * len(names)))
        style.intervals(ax, names, shares)
        ax.set(xlabel="share of the stable population", xlim=(0, None))
        return ax
    ax = style.panel(ax, size=(4.8, 4.2))
    for level, corner in itertools.product((0.2, 0.4, 0.6, 0.8), range(3)):
        ends = level * _CORNERS[corner] + (1 - level) * np.delete(_CORNERS, corner, axis=0)
        ax.plot(*ends.T, color="0.88", linewidth=0.6, zorder=0)
    ax.plot(*_CORNERS[[0, 1, 2, 0]].T, color=style.OBSERVED, linewidth=0.8)
    prior = flat(prior_matrix.stable_stage())[:2000]
    for draws, colour, label in ((prior, style.PRIOR, "prior"), (shares, style.POSTERIOR, "posterior")):
        ax.plot(*(draws @ _CORNERS).T, ".", color=colour, markersize=2, alpha=0.35, markeredgewidth=0)
        ax.plot([], [], "o", color=colour, label=label)
    for corner, name, side, rise in zip(_CORNERS, names, ("left", "right", "center"), (-12, -12, 5), strict=True):
        ax.annotate(f"all {style.literal(name)}", corner, (0, rise), textcoords="offset points", ha=side)
    ax.set(aspect="equal", ylim=(-0.08, 0.95))
    ax.set_axis_off()
    ax.legend(frameon=False, loc="upper left")
    return ax


def sensitivities(cycle: LifeCycle, posterior: xr.Dataset, ax: Any = None) -> list[Any]:
    """Each cell that the life cycle allows; those of greatest elasticity if there are many."""
    cells, posterior = cycle._cells, thin(posterior, 4000)
    to, source = np.array(list(cells)).T
    draws = {name: flat(posterior[name])[:, to, source] for name in ("sensitivity", "elasticity")}
    shown = np.sort(np.argsort(-draws["elasticity"].mean(axis=0))[:_MOST_ROWS])
    axes = style.panels(ax, 2, size=(4.2, 0.9 + 0.28 * len(shown)))
    for panel, (name, values) in zip(axes, draws.items(), strict=True):
        style.intervals(panel, np.array(list(cells.values()))[shown].tolist(), values[:, shown])
        panel.set(xlabel=f"{name} of λ", xlim=(0, None))
    axes[1].tick_params(labelleft=False)
    return axes


def forecast(model: Model, posterior: xr.Dataset, ahead: xr.DataArray, later: Surveys, ax: Any = None) -> Any:
    """The fitted total through the surveys, its continuation `ahead`, and any `later` surveys that `first` left out."""
    surveys, seen = model.surveys, model.cycle._seen[-1]
    ax, time = style.panel(ax), surveys.when(surveys.time)
    style.band(ax, time, abundance(model, thin(posterior, 1000)) @ seen, label="fitted")
    style.band(ax, ahead["time"].to_numpy(), ahead.to_numpy() @ seen, color=style.ACCENT, label="forecast")
    ax.plot(time, surveys.density, "o", color=style.OBSERVED, markersize=4, label="observed")
    if len(later.time):
        hollow = {"color": style.OBSERVED, "markerfacecolor": "white", "markersize": 5}
        ax.plot(later.when(later.time), later.density, "o", label="left out", **hollow)
    _time_axis(ax, surveys)
    _log_axis(ax, np.append(surveys.density, later.density), "total on one unit")
    _legend(ax, surveys.density)
    return ax
