"""The sentences, figures and tables of the `analyse` command's report."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pydemog.matrices import _drawing, _plots
from pydemog.matrices._analysis import Analysis
from pydemog.matrices._drawing import drawn, groups
from pydemog.matrices._input import CELL
from pydemog.report import style
from pydemog.report.content import Report

_MAX_DESCRIBED = 12  # groups that get a sentence
_MAX_DRAWN = 4  # groups that get figures of their own
_CITATION = "Caswell, H. (2001). Matrix Population Models: Construction, Analysis, and Interpretation. Sinauer."


@dataclass(frozen=True)
class Wording:
    """How the page writes a number, draws with their interval, and a probability."""

    figure: Callable[[float, int], str]
    estimate: Callable[[Any, int], str]
    chance: Callable[[float], str]

    def value(self, values: xr.DataArray, digits: int = 3) -> str:
        """A value or its draws in words."""
        if not np.isfinite(values).all():
            return (
                "undefined" if values.isnull().any() else "infinite" if np.isinf(values).all() else "at times infinite"
            )
        return self.estimate(values, digits) if drawn(values) else self.figure(float(values), digits)


def report(found: Analysis, title: str, words: Wording, priors: dict[str, str]) -> Report:
    """What the page says about an analysis."""
    tables = {}
    if "change_needed" in found.tables:
        heading = f"The change in each rate alone that gives λ = {found.request.target:g}"
        if drawn(found.values["lambda"]):
            heading += " (medians, among the share of draws in which it is attainable)"
        tables[heading] = found.tables["change_needed"]
    return Report(
        title=title,
        findings=[*_growth(found, words), *found.matrix.structure().findings(), *_requested(found, words)],
        methods=_methods(found),
        citation=_CITATION,
        figures=_figures(found),
        tables=tables,
        priors=priors,
        files=found.tables,
    )


def _each(values: xr.DataArray, own: tuple[str, ...] = ()) -> list[tuple[str, dict[Any, int]]]:
    """The groups that get a sentence, each with the words that open it."""
    return [(f"{label}: " if label else "", where) for label, where in groups(values, own)][:_MAX_DESCRIBED]


def _growth(found: Analysis, words: Wording) -> list[str]:
    values, lines = found.values, []
    for opening, where in _each(values["lambda"]):
        rate = values["lambda"].isel(where)
        line = f"{opening}λ is {words.value(rate, 4)}"
        if drawn(rate):
            line += f"; the chance of long-run growth is {words.chance(float(values['growth_probability'][where]))}."
        elif 0 < rate < 2 and abs(rate - 1) > 1e-12:
            change = f"{'grows' if rate > 1 else 'declines'} by {words.figure(100 * abs(float(rate) - 1), 3)}%"
            line += f": in the long run the population {change} a step."
        else:
            line += ": in the long run the population neither grows nor declines." if 0 < rate < 2 else "."
        lines.append(" ".join([line, *_elasticity(found, where, words)]))
        if not where and "net_reproductive_rate" in values:
            lines += _lifetime(values, words)
    if (count := len(list(groups(values["lambda"])))) > _MAX_DESCRIBED:
        lines.append(f"The other {count - _MAX_DESCRIBED:,} are in summary.csv.")
    return lines


def _largest(cells: xr.DataArray) -> tuple[str, xr.DataArray] | None:
    """The entry whose mean is furthest from 0, in words, and its draws. None if any is undefined."""
    size = abs(cells.mean(drawn(cells), skipna=False)).transpose(*CELL).values
    if not size.max() > 0:
        return None
    row, column = np.unravel_index(size.argmax(), size.shape)
    to, origin = _drawing.short(cells["to"].values[row]), _drawing.short(cells["from"].values[column])
    words = f'the entry from "{origin}" to ' + ("itself" if row == column else f'"{to}"')
    if ties := int((size > size.max() * (1 - 1e-9)).sum()) - 1:
        words += f" (level with {ties} more)"
    return words, cells.isel({"to": row, "from": column})


def _elasticity(found: Analysis, where: dict[Any, int], words: Wording) -> list[str]:
    if (top := _largest(found.values["elasticity"].isel(where))) is None:
        return []
    return [f"The largest elasticity is that of {top[0]}, {words.value(top[1])}."]


def _lifetime(values: dict[str, xr.DataArray], words: Wording) -> list[str]:
    parents = values["generation_time"].sel(definition="parent_age")
    return [
        f"The net reproductive rate R₀ is {words.value(values['net_reproductive_rate'])}. The generation time in "
        f"steps, as the mean age of parents in the stable population, is {words.value(parents)}.",
        f"A newborn's life expectancy in steps is {words.value(values['life_expectancy'])}, and its chance of "
        f"reaching a stage that reproduces is {words.value(values['maturity_probability'])}.",
    ]


def _requested(found: Analysis, words: Wording) -> list[str]:
    values, request, lines = found.values, found.request, []
    if request.over is not None:
        for opening, where in _each(rate := values["stochastic_lambda"]):
            drawn_at_random = f"With a random {request.over} at each step"
            lines.append(f"{opening}{drawn_at_random}, the growth rate is {words.value(rate.isel(where), 4)}.")
    if request.initial is not None:
        for opening, where in _each(total := found.curves["abundance"].isel(time=-1)):
            line = f"{opening}After {request.steps} steps the expected total is {words.value(total.isel(where))}."
            if request.threshold is not None and np.isfinite(risk := float(values["quasi_extinction"][where])):
                if drawn(total):
                    line += f" The chance of falling to {request.threshold:g} by then is {words.chance(risk)}."
                else:
                    line += f" It {'falls' if risk else 'does not fall'} to {request.threshold:g} on the way."
            lines.append(line)
    if request.reference is not None:
        for opening, where in _each(difference := values["lambda_difference"]):
            line = f"{opening}λ minus the reference's is {words.value(difference.isel(where))}."
            if top := _largest(values["contribution"].isel(where)):
                line += f" The largest contribution is from {top[0]}, {words.value(top[1])}."
            lines.append(line)
    return lines


def _methods(found: Analysis) -> str:
    matrix, request = found.matrix, found.request
    text = (
        f"The {matrix._size}-stage projection matrix was analysed with pydemog, following Caswell (2001). λ is its "
        "dominant eigenvalue. The stable stage distribution w sums to 1, and reproductive values v are scaled so "
        "that v · w = 1. Transient indices are bounds over all starting structures, for the matrix divided by λ."
    )
    if matrix._parts:
        text += " Ages count an individual's first census as 1, and reproduction includes any clonal part."
    if drawn(matrix._template):
        text += " Each quantity was computed for every posterior draw, and is given as a mean with a central interval."
    if request.over is not None:
        text += f" In the varying environment, each step drew a {request.over} independently and with equal chance."
    if request.demographic:
        text += " Projections followed individuals, with multinomial fates and Poisson numbers of offspring."
    if request.initial is not None or request.over is not None:
        text += f" The seed was {request.seed}."
    return text


def _figures(found: Analysis) -> dict[str, Callable[[], Any]]:
    matrix, values, curves = found.matrix, found.values, found.curves
    bands = " Lines are medians, with 50% and 95% bands."
    figures: dict[str, Callable[[], Any]] = {}
    of_mean = "mean " if matrix._dims else ""
    if matrix._size <= _drawing.MAX_NODES:
        figures[f"The life cycle, with the {of_mean}rate per step on each arc."] = matrix.plot_life_cycle
    else:
        figures[f"The {of_mean}matrix."] = partial(matrix.mean().plot_heat_map, "A")
    if matrix._dims and np.isfinite(values["lambda"]).all():
        figures["The long-run growth rate λ. The dotted line marks a steady population."] = partial(_rates, found)
    if not set(matrix._dims) - set(drawn(matrix._template)) and values["reproductive_value"].notnull().all():
        figures["The stable stage distribution, and what an individual of each stage is worth."] = matrix.plot
    captions = {
        "elasticity": "Elasticity: the proportional change in λ for a proportional change in each rate.",
        "sensitivity": "Sensitivity: the change in λ for a unit change in each rate that isn't 0.",
        "contribution": "How much each rate contributes to the difference in λ from the reference.",
        "stochastic_elasticity": "The elasticity of the stochastic growth rate to each rate.",
        "variance_contribution": f"How much each rate contributes to the variance of λ by {found.request.over}.",
    }
    for name, caption in captions.items():
        members = list(groups(values[name], CELL)) if name in values else []
        if len(members) <= _MAX_DRAWN and (name != "sensitivity" or len(members) == 1):
            for label, where in members:
                if (cells := values[name].isel(where)).notnull().all():
                    figures[f"{label}. {caption}" if label else caption] = partial(matrix.plot_heat_map, cells)
    if "survivorship" in curves and curves["survivorship"].sizes["age"] > 1:
        caption = "Survivorship and fertility of a cohort of newborns." + bands * bool(drawn(matrix._template))
        figures[caption] = partial(
            _life_table, xr.Dataset({name: curves[name] for name in ("survivorship", "fertility")})
        )
    if "abundance" in curves:
        caption = "Projected total abundance." + bands * bool(drawn(curves["abundance"]))
        figures[caption] = partial(_on_panel, _plots.draw_projection, curves["abundance"])
    if "risk" in curves:
        figures["The risk of quasi-extinction."] = partial(
            _on_panel, _plots.draw_risk, curves["risk"], found.request.threshold
        )
    return figures


def _on_panel(draw: Callable[..., None], *arguments: Any) -> Any:
    ax = style.panel(None)
    draw(ax, *arguments)
    return ax


def _life_table(table: xr.Dataset) -> Any:
    axes = style.panels(None, 2, size=(3.8, 3.0))
    _plots.draw_life_table(axes, table)
    return axes


def _rates(found: Analysis) -> Any:
    rate = found.values["lambda"]
    members = list(groups(rate))
    ax = style.panel(None, size=(5.6, min(5.0, 2.0 + 0.25 * len(members))))
    if members[0][1]:
        _drawing.rows(ax, [label for label, _ in members], rate.transpose(*drawn(rate), ...), "λ")
    else:
        style.density(ax, rate)
        ax.set_xlabel("λ")
    ax.axvline(1, color=style.PRIOR, linestyle=":")
    return ax
