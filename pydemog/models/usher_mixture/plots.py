"""The mixture's plots. Each takes the caller's axes or makes its own, and returns them."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.report import style

_MARKERS = "os^Dv"
_MOST_NAMED = 60  # species along an axis


def _look(group: int) -> dict[str, Any]:
    """Eight colours and five shapes tell forty groups apart."""
    return {"color": style.colour(group - 1), "marker": _MARKERS[(group - 1) % len(_MARKERS)], "linestyle": "none"}


def _legend(ax: Any, groups: int) -> None:
    columns = -(-groups // 12)
    ax.legend(title="Group", loc="upper left", bbox_to_anchor=(1, 1), frameon=False, ncols=columns, columnspacing=0.5)


def growth(species: pd.DataFrame, measured: bool, annual: bool, ax: Any = None) -> Any:
    """Upper size against growth, for the common species."""
    species = species.query("not rare")
    ax = style.panel(ax, size=(6.4, 4.2))
    for group, rows in species.groupby("group"):
        ax.plot(rows["growth"], rows["upper_size"], label=str(group), alpha=0.85, **_look(int(str(group))))
    gain, step = "diameter increment" if measured else "classes gained", "year" if annual else "interval"
    ax.set_xlabel(f"Mean {gain} of survivors in one {step}")
    ax.set_ylabel(f"95% quantile of {'diameter' if measured else 'class'}")
    _legend(ax, species["group"].nunique())
    return ax


def group_counts(table: pd.DataFrame, ax: Any = None) -> Any:
    """Bars of P(K)."""
    ax = style.panel(ax, size=(6.4, 3.0))
    for shift, prior, colour in ((-0.2, "Poisson", style.POSTERIOR), (0.2, "Uniform", style.ACCENT)):
        ax.bar(table.index + shift, table[f"probability_{prior.lower()}"], 0.4, color=colour, label=f"{prior} prior")
    ax.set_xticks(table.index[:: -(-len(table) // 20)])
    ax.set(xlabel="Number of groups, K", ylabel="P(K | data)", ylim=(0, 1.02))
    ax.legend(frameon=False)
    return ax


def co_clustering(together: pd.DataFrame, species: pd.DataFrame, ax: Any = None) -> Any:
    """A heat map with a box around each group."""
    ax = style.panel(ax, size=(6.8, 5.8))
    ordered = species.loc[together.index].sort_values(["group", "probability"], ascending=[True, False], kind="stable")
    image = ax.imshow(together.loc[ordered.index, ordered.index], cmap="Blues", vmin=0, vmax=1, interpolation="none")
    sizes = ordered["group"].value_counts(sort=False)
    ends = sizes.cumsum().to_numpy() - 0.5
    for low, high in zip(ends - sizes.to_numpy(), ends, strict=True):
        ax.plot([low, high, high, low, low], [low, low, high, high, low], color=style.ACCENT, linewidth=0.8)
    ax.set_xticks(ends - sizes.to_numpy() / 2, sizes.index, fontsize=10 if len(sizes) < 12 else 6)
    named = ordered.index if len(ordered) <= _MOST_NAMED else []
    ax.set_yticks(range(len(named)), [style.literal(name) for name in named], fontsize=min(9, 330 / len(ordered) + 1))
    ax.set(xlabel="Group", ylabel="Species")
    ax.figure.colorbar(image, ax=ax, shrink=0.7, label="Probability of sharing a group")
    return ax


def rank_abundance(species: pd.DataFrame, min_trees: int, ax: Any = None) -> Any:
    """Trees by rank, on a log scale."""
    ax = style.panel(ax)
    ranked = species[species["trees"] > 0].sort_values("trees", ascending=False, kind="stable")
    for group, rows in ranked.assign(rank=np.arange(1, len(ranked) + 1)).groupby("group"):
        ax.plot(rows["rank"], rows["trees"], label=str(group), markersize=4, **_look(int(str(group))))
    if species["rare"].any():
        ax.axhline(min_trees, color=style.PRIOR, linewidth=0.8, linestyle="--")
        place = {"xycoords": ("axes fraction", "data"), "textcoords": "offset points", "xytext": (4, -11)}
        ax.annotate("assigned afterwards", (0, min_trees), color=style.PRIOR, **place)
    ax.set(xlabel="Rank of species", ylabel="Trees at the first census", yscale="log")
    _legend(ax, ranked["group"].nunique())
    return ax


def forecast(numbers: xr.DataArray, observed: np.ndarray | None, step: str, ax: Any = None) -> Any:
    """The last step's 50% and 95% intervals, with the start and any later census."""
    groups, stages = numbers["group"].values, [style.literal(name) for name in numbers["stage"].values]
    axes = style.panels(ax, len(groups), columns=2 if len(groups) == 4 else 3 + (len(groups) > 9), size=(3.2, 2.7))
    places, steps = np.arange(len(stages)), numbers.sizes["time"] - 1
    for index, (group, panel) in enumerate(zip(groups, axes, strict=True)):
        draws = numbers.sel(group=group).transpose("chain", "draw", "time", "stage").to_numpy()
        low, lower, upper, high = np.quantile(draws[:, :, -1], [0.025, 0.25, 0.75, 0.975], axis=(0, 1))
        label = f"Forecast, {steps} {step}{'s' * (steps > 1)} on"
        panel.bar(places, high - low, 0.6, low, color=style.POSTERIOR, alpha=0.25)
        panel.bar(places, upper - lower, 0.6, lower, color=style.POSTERIOR, edgecolor=style.POSTERIOR, label=label)
        panel.plot(places, draws[0, 0, 0], "x", color=style.PRIOR, markersize=5, label="Last census")
        if observed is not None:
            panel.plot(places, observed[index], "o", color=style.OBSERVED, markersize=4, label="Later census")
        panel.set_xticks(places, stages, rotation=45, ha="right", rotation_mode="anchor", fontsize=8)
        panel.set_yscale("symlog", linthresh=10)
        panel.yaxis.set_major_formatter("{x:,.0f}")
        panel.set(title=f"Group {group}", ylabel="Trees", ylim=(-0.5, 2.5 * max(5, panel.dataLim.y1)))
    axes[0].legend(frameon=False, fontsize=8)
    return np.array(axes)
