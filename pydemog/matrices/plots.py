"""The plots of a matrix. Each shows the mean or the bands over draws, and returns its axes."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices import asymptotics, axes, drawing
from pydemog.matrices.arrays import CELL, PARTS
from pydemog.matrices.draws import drawn
from pydemog.matrices.store import Matrices
from pydemog.report import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def stable_structure(matrices: Matrices, ax: Any = None) -> list[Axes]:
    """The stable stage distribution and the reproductive values, side by side."""
    panels = style.panels(ax, 2, size=(3.8, min(5.0, 1.4 + 0.3 * matrices.size)))
    shares = _one_group(asymptotics.stable_stage(matrices))
    drawing.rows(panels[0], matrices.stages, shares, "Share of the stable population")
    values = asymptotics.reproductive_value(matrices, relative_to=None)
    drawing.rows(panels[1], matrices.stages, values, "Reproductive value")
    for panel in panels:
        panel.set_xlim(left=0)
    return panels


def life_cycle(matrices: Matrices, ax: Axes | None = None) -> Axes:
    """The life-cycle graph of the mean matrix."""
    mean = axes.mean(matrices)
    parts = {name: array.values for name, array in mean.sources.items()}
    to, origin = np.nonzero(mean.A.values)
    spans = (to - origin).max(initial=1) - (to - origin).min(initial=-1)
    width = min(10.0, max(3.0, 1.35 * matrices.size))
    ax = style.panel(ax, size=(width, 0.5 + (0.9 + 0.22 * spans) * min(1.2, width / matrices.size)))
    drawing.life_cycle(ax, parts, matrices.stages)
    return ax


def heat_map(matrices: Matrices, quantity: str | xr.DataArray, zeros: bool, ax: Axes | None = None) -> Axes:
    """The mean over draws of a quantity along ("to", "from")."""
    if isinstance(quantity, xr.DataArray) and set(CELL) <= set(quantity.dims):
        values, label = quantity, str(quantity.name or "").replace("_", " ").capitalize()
    elif not isinstance(quantity, str) or quantity not in ("elasticity", "sensitivity", "A", *PARTS):
        raise InputError('Plot "elasticity", "sensitivity", "A", a part, or an array along ("to", "from").')
    elif quantity == "elasticity":
        values, label = asymptotics.elasticity(matrices, part=None), "Elasticity"
    elif quantity == "sensitivity":
        values, label = asymptotics.sensitivity(matrices), "Sensitivity"
    else:
        stack = matrices.named_part(None if quantity == "A" else quantity)
        values, label = matrices.label(stack[:], quantity, CELL), "Rate per step"
    cells = _one_group(values).mean(drawn(values), skipna=False)
    if not zeros:
        cells = cells.where(axes.mean(matrices).A != 0 if values.name == "sensitivity" else cells != 0)
    ax = style.panel(ax, size=(5.8, 4.3))
    drawing.heat_map(ax, cells, label)
    return ax


def abundance(paths: xr.DataArray, ax: Axes | None = None) -> Axes:
    """Bands of abundance, on a log scale where it changes by orders of magnitude."""
    ax = style.panel(ax)
    # The axis needs room above the largest value, so a curve stops well short of overflowing.
    drawing.curves(ax, paths.where(paths < 1e200), "time", "Abundance")
    low, high = ax.dataLim.intervaly
    if high > 100 * max(low, 0) and high > 20 * float(paths.isel(time=0).max()):
        ax.set_yscale("log" if low > 0 else "symlog")
    if ax.get_yscale() != "log":
        ax.set_ylim(bottom=0)
    return ax


def risk(curves: xr.DataArray, threshold: float, ax: Axes | None = None) -> Axes:
    """The risk of quasi-extinction over time, averaged over draws."""
    ax = style.panel(ax)
    drawing.curves(ax, curves.mean(drawn(curves), skipna=False), "time", f"Chance of having fallen to {threshold:g}")
    ax.set_ylim(-0.02, 1.02)
    return ax


def life_table(table: xr.Dataset, ax: Any = None) -> list[Axes]:
    """Survivorship, on a log scale, and fertility."""
    panels = style.panels(ax, 2, size=(3.8, 3.0))
    drawing.curves(panels[0], table["survivorship"].where(table["survivorship"] != 0), "age", "Share alive")
    drawing.curves(panels[1], table["fertility"], "age", "Offspring per individual")
    if (table["survivorship"] > 0).any():
        panels[0].set_yscale("log")
    panels[1].set_ylim(bottom=0)
    return panels


def _one_group(values: xr.DataArray) -> xr.DataArray:
    extra = [dim for dim in values.dims if dim not in (*drawn(values), *CELL, "stage")]
    if extra:
        raise InputError(f'This plot shows one "{extra[0]}" at a time. Choose one with sel, or use mean.')
    return values
