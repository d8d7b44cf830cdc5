"""Colours and helpers shared by every plot. Nothing here changes matplotlib's global settings."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pydemog.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The Okabe-Ito colours, which stay distinct under colour blindness and in print.
PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#7F6A00", "#555555")
POSTERIOR = PALETTE[0]
ACCENT = PALETTE[1]
PRIOR = "#8C8C8C"
OBSERVED = "#1A1A1A"

_OFFSCREEN = ContextVar("offscreen", default=False)


@contextmanager
def offscreen() -> Iterator[None]:
    """Make new figures without pyplot, so that they open no window and show in no notebook."""
    token = _OFFSCREEN.set(True)
    try:
        yield
    finally:
        _OFFSCREEN.reset(token)


def colour(index: int) -> str:
    """The colour of a series, cycling through the palette."""
    return PALETTE[index % len(PALETTE)]


def literal(label: object) -> str:
    """A user's label, escaped so that matplotlib draws it as typed and never as mathematics."""
    text = str(label).replace("$", r"\$")
    # Legends leave out labels that start with an underscore.
    return "\u200b" + text if text.startswith("_") else text


def panels(ax: Any, count: int, *, columns: int = 3, size: tuple[float, float] = (3.4, 3.0)) -> list[Axes]:
    """The caller's `count` axes, or a new figure with that many panels of `size` inches each."""
    if ax is not None:
        given = list(np.ravel(np.asarray(ax, dtype=object)))
        if len(given) != count:
            raise InputError(f"This plot needs {count} axes but got {len(given)}. Pass {count}, or ax=None.")
        return given

    new_figure: Any
    if _OFFSCREEN.get():
        from matplotlib.figure import Figure as new_figure
    else:
        from matplotlib.pyplot import figure as new_figure

    columns = min(columns, count)
    rows = -(-count // columns)
    figure = new_figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return axes


def panel(ax: Axes | None, *, size: tuple[float, float] = (6.4, 3.8)) -> Axes:
    """The caller's axes, or those of a new figure."""
    return panels(ax, 1, size=size)[0]


def band(ax: Axes, x: ArrayLike, draws: ArrayLike, *, color: str = POSTERIOR, label: str | None = None) -> None:
    """Draw the median with 50% and 95% bands. The last axis of `draws` runs along `x`."""
    x = np.asarray(x)
    values = np.asarray(draws, dtype=float).reshape(-1, len(x))
    low, lower, median, upper, high = np.quantile(values, [0.025, 0.25, 0.5, 0.75, 0.975], axis=0)
    ax.fill_between(x, low, high, color=color, alpha=0.15, linewidth=0)
    ax.fill_between(x, lower, upper, color=color, alpha=0.25, linewidth=0)
    ax.plot(x, median, color=color, label=label)


def density(ax: Axes, draws: ArrayLike, *, color: str = POSTERIOR, label: str | None = None) -> None:
    """Draw the distribution of one quantity as a histogram, which is right at bounds where a kernel isn't."""
    values = np.ravel(np.asarray(draws, dtype=float))
    values = values[np.isfinite(values)]
    low, high = np.quantile(values, [0.001, 0.999])
    ax.hist(values, 40, range=(low, high), density=True, histtype="stepfilled", color=color, alpha=0.55, label=label)
    ax.set_yticks([])


def intervals(
    ax: Axes, labels: Sequence[object], draws: ArrayLike, *, color: str = POSTERIOR, median: bool = False
) -> None:
    """Draw a mean (or median) with 50% and 95% intervals on each row. The last axis of `draws` runs along `labels`."""
    values = np.asarray(draws, dtype=float).reshape(-1, len(labels))
    low, lower, upper, high = np.quantile(values, [0.025, 0.25, 0.75, 0.975], axis=0)
    rows = np.arange(len(labels))
    ax.hlines(rows, low, high, color=color, linewidth=1)
    ax.hlines(rows, lower, upper, color=color, linewidth=3)
    centre = np.median(values, axis=0) if median else values.mean(axis=0)
    ax.plot(centre, rows, "o", color=color, markerfacecolor="white", markersize=5)
    ax.set_yticks(rows, [literal(label) for label in labels])
    ax.set_ylim(len(labels) - 0.5, -0.5)
