"""The plots of a matrix. Each shows the mean or the bands over draws."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices import _drawing
from pydemog.matrices._base import PARTS
from pydemog.matrices._input import CELL
from pydemog.matrices._life_history import LifeHistory
from pydemog.matrices._projection import Projection
from pydemog.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PATHS = 2000


class Plots(LifeHistory, Projection):
    """Plots take `ax` and return their axes."""

    def plot(self, *, ax: Any = None) -> list[Axes]:
        """The stable stage distribution and reproductive values, with 50% and 95% intervals, on two axes."""
        axes = style.panels(ax, 2, size=(3.8, min(5.0, 1.4 + 0.3 * self._size)))
        _drawing.rows(axes[0], self.stages, self._one_group(self.stable_stage()), "Share of the stable population")
        _drawing.rows(axes[1], self.stages, self.reproductive_value(), "Reproductive value")
        for panel in axes:
            panel.set_xlim(left=0)
        return axes

    def plot_life_cycle(self, *, ax: Axes | None = None) -> Axes:
        """The life-cycle graph of the mean matrix, with each arc's rate. For up to 16 stages."""
        mean = self.mean()
        parts = {name: array.values for name, array in mean._sources.items()}
        to, origin = np.nonzero(mean.A.values)
        spans = (to - origin).max(initial=1) - (to - origin).min(initial=-1)
        width = min(10.0, max(3.0, 1.35 * self._size))
        ax = style.panel(ax, size=(width, 0.5 + (0.9 + 0.22 * spans) * min(1.2, width / self._size)))
        _drawing.life_cycle(ax, parts, self.stages)
        return ax

    def plot_heat_map(
        self, quantity: str | xr.DataArray = "elasticity", *, zeros: bool = False, ax: Axes | None = None
    ) -> Axes:
        """A heat map of the mean over draws of any quantity along ("to", "from").

        Parameters
        ----------
        quantity
            "elasticity", "sensitivity", "A", the name of a part, or a result such as that of `ltre`.
        zeros
            Also fill the cells that are 0 in every matrix. Their sensitivities often dwarf the rest.
        ax
            Where to draw; a new figure by default.
        """
        if isinstance(quantity, xr.DataArray) and set(CELL) <= set(quantity.dims):
            values, label = quantity, str(quantity.name or "").replace("_", " ").capitalize()
        elif isinstance(quantity, str) and quantity in ("elasticity", "sensitivity"):
            values, label = getattr(self, quantity)(), quantity.capitalize()
        elif isinstance(quantity, str) and quantity in ("A", *PARTS):
            stack = self._named_part(None if quantity == "A" else quantity)
            values, label = self._label(stack[:], quantity, CELL), "Rate per step"
        else:
            raise InputError('Plot "elasticity", "sensitivity", "A", a part, or an array along ("to", "from").')
        cells = self._one_group(values).mean(_drawing.drawn(values), skipna=False)
        if not zeros:
            cells = cells.where(self.mean().A != 0 if values.name == "sensitivity" else cells != 0)
        ax = style.panel(ax, size=(5.8, 4.3))
        _drawing.heat_map(ax, cells, label)
        return ax

    def plot_projection(
        self, initial: Any, steps: int, *, by_stage: bool = False, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Total abundance, or each stage's, as a median with 50% and 95% bands.

        The arguments and `options` are those of `project`. With noise, there are enough replicates for the bands.
        """
        paths = self.project(initial, steps, **self._replicated(options))
        ax = style.panel(ax)
        draw_projection(ax, paths if by_stage else paths.sum("stage", skipna=False))
        return ax

    def plot_quasi_extinction(
        self, initial: Any, steps: int, *, threshold: float, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """The risk over time, averaged over draws. The arguments and `options` are those of `quasi_extinction`."""
        risk = self.quasi_extinction(initial, steps, threshold=threshold, **options)
        ax = style.panel(ax)
        draw_risk(ax, risk, threshold)
        return ax

    def plot_life_table(self, ages: int, *, start: Any = None, ax: Any = None) -> list[Axes]:
        """Survivorship and fertility by age, as `life_table` gives them, on two axes."""
        axes = style.panels(ax, 2, size=(3.8, 3.0))
        draw_life_table(axes, self.life_table(ages, start=start))
        return axes

    def _replicated(self, options: dict[str, Any]) -> dict[str, Any]:
        """The options of a projection, with enough paths for bands if it is noisy."""
        if not (options.get("demographic") or options.get("over")):
            return options
        draws = np.prod([self._template.sizes[dim] for dim in _drawing.drawn(self._template)], dtype=int)
        return {"replicates": -(-_PATHS // int(draws)), **options}

    def _one_group(self, values: xr.DataArray) -> xr.DataArray:
        extra = [dim for dim in values.dims if dim not in (*_drawing.drawn(values), *CELL, "stage")]
        if extra:
            raise InputError(f'This plot shows one "{extra[0]}" at a time. Choose one with sel, or use mean.')
        return values


def draw_projection(ax: Axes, paths: xr.DataArray) -> None:
    """Bands of abundance, on a log scale where it changes by orders of magnitude."""
    _drawing.curves(ax, paths, "time", "Abundance")
    low, high = ax.dataLim.intervaly
    if high > 100 * max(low, 0) and high > 20 * float(paths.isel(time=0).max()):
        ax.set_yscale("log" if low > 0 else "symlog")
    if ax.get_yscale() != "log":
        ax.set_ylim(bottom=0)


def draw_risk(ax: Axes, risk: xr.DataArray, threshold: float) -> None:
    """The mean curve over draws."""
    mean = risk.mean(_drawing.drawn(risk), skipna=False)
    _drawing.curves(ax, mean, "time", f"Chance of having fallen to {threshold:g}")
    ax.set_ylim(-0.02, 1.02)


def draw_life_table(axes: list[Axes], table: xr.Dataset) -> None:
    """Survivorship, on a log scale, and fertility."""
    _drawing.curves(axes[0], table["survivorship"].where(table["survivorship"] != 0), "age", "Share alive")
    _drawing.curves(axes[1], table["fertility"], "age", "Offspring per individual")
    if (table["survivorship"] > 0).any():
        axes[0].set_yscale("log")
    axes[1].set_ylim(bottom=0)
