"""Plots of a planned study."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pydemog.report import style

_TITLES = {"survival_old": "Old seedlings", "survival_new": "New seedlings"}


def _pair(ax: Any) -> list[Any]:
    axes = style.panels(ax, 2, size=(3.9, 3.3))
    for panel, title in zip(axes, _TITLES.values(), strict=True):
        panel.set_title(title)
    return axes


def precision(by_size: pd.DataFrame, summary: pd.DataFrame, settings: Mapping[str, Any], ax: Any) -> list[Any]:
    """Mean interval length against quadrats."""
    axes = _pair(ax)
    for panel, name in zip(axes, _TITLES, strict=True):
        target, needed = summary.loc[["length_flagged", "equivalent_quadrats"], name]
        panel.plot(by_size.index, by_size[name], "o-", color=style.POSTERIOR, label="without flags")
        panel.plot(settings["quadrats"], target, "s", color=style.ACCENT, label="with flags")
        panel.plot([settings["quadrats"], needed, needed], [target, target, 0], ":", color=style.ACCENT)
        panel.annotate(f" {needed:,.0f}", (needed, 0), va="bottom", color=style.ACCENT)
        panel.set(xscale="log", xlabel="Quadrats", ylim=(0, None))
        panel.set_xticks(by_size.index, [f"{size:,}" for size in by_size.index])
        panel.minorticks_off()
    axes[0].set_ylabel(f"Mean length of the {100 * settings['probability']:g}% interval")
    axes[0].legend(frameon=False)
    return axes


def lengths(studies: pd.DataFrame, ax: Any) -> list[Any]:
    """Each study's interval without flags against that with them."""
    axes = _pair(ax)
    for panel, name in zip(axes, _TITLES, strict=True):
        table = studies[studies["variable"] == name].pivot(index="study", columns="flags", values="length")
        panel.plot(table["flagged"], table["unflagged"], ".", color=style.POSTERIOR, alpha=0.5)
        for slope, dashes in ((1, "-"), (1.5, ":"), (4, "--")):
            panel.axline((0, 0), slope=slope, linestyle=dashes, linewidth=1, color=style.PRIOR, label=f"× {slope}")
        panel.set(xlim=(0, 1.15 * table["flagged"].max()), ylim=(0, 1.1 * table.max(axis=None)))
        panel.set_xlabel("Length with flags")
    axes[0].set_ylabel("Length without flags")
    axes[0].legend(frameon=False, loc="lower right")
    return axes


def estimates(studies: pd.DataFrame, settings: Mapping[str, Any], ax: Any) -> list[Any]:
    """Histograms of the maximum-likelihood estimates."""
    axes = _pair(ax)
    for panel, name in zip(axes, _TITLES, strict=True):
        own = studies[studies["variable"] == name].dropna()
        edges = np.histogram_bin_edges(own["mle"], 20)
        for flags, label, colour in (
            ("unflagged", "without flags", style.POSTERIOR),
            ("flagged", "with flags", style.ACCENT),
        ):
            panel.hist(own.loc[own["flags"] == flags, "mle"], edges, color=colour, alpha=0.5, label=label)
        panel.axvline(settings[name], color=style.OBSERVED, linewidth=1, label="true value")
        panel.set_xlabel("Estimated survival")
    axes[0].set_ylabel("Studies")
    axes[0].legend(frameon=False, fontsize="small")
    return axes


def sd_ratio(settings: Mapping[str, Any], ax: Any) -> Any:
    """Contours of equation 6."""
    from pydemog.models.seedling_survival.planning import information

    panel = style.panel(ax, size=(4.6, 4.2))
    values = np.linspace(0.002, 0.998, 250)
    ratio = information.sd_ratio(values, values[:, None])
    panel.clabel(panel.contour(values, values, ratio, [0.1, 0.3, 0.5, 0.7, 0.9], colors=style.POSTERIOR, linewidths=1))
    panel.plot(settings["survival_old"], settings["survival_new"], "o", color=style.ACCENT)
    panel.set(xlim=(0, 1), ylim=(0, 1), xlabel="Survival of old seedlings", ylabel="Survival of new seedlings")
    return panel
