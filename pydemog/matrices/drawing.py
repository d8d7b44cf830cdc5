"""Draw labelled results on matplotlib axes."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices.arrays import CELL
from pydemog.matrices.core.stack import Array
from pydemog.matrices.draws import drawn, groups
from pydemog.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_NODES = 16
_MAX_WRITTEN = 12  # stages up to which a heat map shows its numbers
_MAX_TICKS = 20
_ARCS: dict[str, tuple[str, Any]] = {
    "A": (style.OBSERVED, "-"),
    "survival": (style.POSTERIOR, "-"),
    "fecundity": (style.ACCENT, "--"),
    "clonal": (style.colour(2), ":"),
}
_HALF_WIDTH, _HALF_HEIGHT = 0.29, 0.17  # of a stage's box, where stages are 1 apart


def curves(ax: Axes, values: xr.DataArray, along: str, ylabel: str) -> None:
    """The median and bands over draws, with a colour for each group."""
    from matplotlib.ticker import MaxNLocator

    series = list(groups(values, [along]))
    for index, (label, where) in enumerate(series):
        draws = values.isel(where).transpose(..., along)
        style.band(ax, values[along].values, draws.values, color=style.colour(index), label=style.literal(label))
    if 1 < len(series) <= len(style.PALETTE):
        ax.legend(frameon=False, fontsize="small")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel=f"{along.capitalize()} (steps)", ylabel=ylabel)


def rows(ax: Axes, labels: Sequence[Any], values: xr.DataArray, xlabel: str) -> None:
    """A bar, or a mean with its intervals, on each row. The last axis of `values` runs along `labels`."""
    if drawn(values):
        style.intervals(ax, labels, values.values)
    else:
        ax.barh(np.arange(len(labels)), values.values.ravel(), color=style.POSTERIOR, height=0.6)
        ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.set_yticks(*_ticks(labels))
    ax.set_xlabel(xlabel)


def _ticks(labels: Sequence[Any]) -> tuple[Array, list[str]]:
    places = np.arange(0, len(labels), 1 if len(labels) <= _MAX_TICKS else 2 * len(labels) // _MAX_TICKS)
    return places, [style.literal(short(labels[place])) for place in places.tolist()]


def short(label: Any) -> str:
    """A label cut to fit, with a size rounded."""
    text = f"{label:.4g}" if isinstance(label, float) else str(label)
    return text if len(text) <= 28 else text[:27] + "…"


def _number(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e6 else f"{value:.{2 if abs(value) < 0.1 else 3}g}"


def heat_map(ax: Axes, cells: xr.DataArray, label: str) -> None:
    """One table along ("to", "from"), with NaN left blank."""
    values = cells.transpose(*CELL).values
    shown = np.isfinite(values)
    top = float(np.abs(values[shown]).max(initial=0)) or 1.0
    signed = bool((values[shown] < 0).any())
    image = ax.imshow(values, cmap="RdBu" if signed else "Blues", vmin=-top * signed, vmax=top, aspect="auto")
    scale: Any = ax.figure.colorbar(image, ax=ax, label=label, shrink=0.85)
    scale.solids.set_edgecolor("face")  # or a browser shows hairlines between its steps
    places, names = _ticks(cells["from"].values.tolist())
    slanted = max(map(len, names)) * len(names) > 30
    ax.set_xticks(places, names, rotation=40 * slanted, ha="right" if slanted else "center", rotation_mode="anchor")
    ax.set_yticks(places, names)
    ax.set(xlabel="From", ylabel="To")
    if len(values) <= _MAX_WRITTEN:
        for row, column in np.argwhere(shown):
            value = values[row, column]
            ink = "white" if abs(value) > 0.6 * top else style.OBSERVED
            ax.text(column, row, _number(value), ha="center", va="center", color=ink, size=min(9, 58 / len(values)))


def life_cycle(ax: Axes, parts: Mapping[str, Array], stages: Sequence[Any]) -> None:
    """Stages in a row, with forward arcs and loops above it and backward arcs below."""
    from matplotlib.lines import Line2D
    from matplotlib.patches import FancyBboxPatch

    if len(stages) > MAX_NODES:
        raise InputError(f'A graph of over {MAX_NODES} stages is unreadable. Use plot_heat_map("A").')
    size = min(9.0, 70 / len(stages))
    for place, stage in enumerate(stages):
        corner, shape = (place - _HALF_WIDTH, -_HALF_HEIGHT), "round,pad=0,rounding_size=0.08"
        ax.add_patch(FancyBboxPatch(corner, 2 * _HALF_WIDTH, 2 * _HALF_HEIGHT, boxstyle=shape, fc="#F2F2F2", ec="0.4"))
        lines = textwrap.wrap(short(stage), 12, break_long_words=False) or [""]
        fitted = size * min(1, 9.5 / max(1, *map(len, lines)))
        ax.text(place, 0, style.literal("\n".join(lines)), ha="center", va="center", size=fitted)
    taken = np.zeros((len(stages), len(stages)), dtype=int)
    heights = [-0.4, 0.4]
    for name, rates in parts.items():
        ink, dashes = _ARCS[name]
        for to, origin in np.argwhere(rates > 0):
            x, y = _arc(origin, to, taken[to, origin])
            taken[to, origin] += 1
            heights += [y.min(), y.max()]
            ax.plot(x, y, color=ink, linestyle=dashes, linewidth=1.1)
            head = {"arrowstyle": "-|>", "color": ink, "shrinkA": 0, "shrinkB": 0, "linewidth": 0}
            ax.annotate("", (x[-1], y[-1]), (x[-3], y[-3]), arrowprops=head, size=size + 3)
            middle = len(x) // 2
            side = "top" if y[middle] < 0 else "bottom"
            at = (x[middle], y[middle] + (-0.02 if y[middle] < 0 else 0.02))
            backing = {"fc": "white", "ec": "none", "pad": 0.3, "alpha": 0.8}
            ax.text(*at, _number(rates[to, origin]), ha="center", va=side, color=ink, size=size - 1, bbox=backing)
    if "A" not in parts:
        keys = [Line2D([], [], color=_ARCS[name][0], linestyle=_ARCS[name][1], label=name) for name in parts]
        ax.legend(handles=keys, frameon=False, fontsize="small", ncols=3, loc="upper center", bbox_to_anchor=(0.5, 0))
    ax.set(xlim=(-0.5, len(stages) - 0.5), ylim=(min(heights) - 0.16, max(heights) + 0.16))
    ax.set_axis_off()


def _arc(origin: int, to: int, earlier: int) -> tuple[Array, Array]:
    """The path of an arc that clears the `earlier` ones between the same stages."""
    along, span = np.linspace(0, 1, 41), abs(to - origin)
    if to == origin + 1 and not earlier:
        return origin + _HALF_WIDTH + (1 - 2 * _HALF_WIDTH) * along, 0 * along
    if not span:
        width, height = 0.07 + 0.04 * earlier, 0.16 + 0.16 * earlier
        return origin - width * np.cos(np.pi * along), _HALF_HEIGHT + height * np.sin(np.pi * along)
    side = 1 if to > origin else -1
    inset = side * (0.14 + 0.12 / span)
    start, end = origin + inset, to - inset
    height = 0.22 * span - 0.1 + 0.12 * earlier + 0.12 * (side > 0 and span > 1)
    x = start + (end - start) * (1 - np.cos(np.pi * along)) / 2
    return x, side * (_HALF_HEIGHT + height * np.sin(np.pi * along))
