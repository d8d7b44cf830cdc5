"""The sentences, figures and tables of the `analyse` command's report."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pydemog import _words
from pydemog.analysis.run import Analysis
from pydemog.matrices import drawing, plots
from pydemog.matrices.arrays import CELL
from pydemog.matrices.counts import Model, Posterior
from pydemog.matrices.draws import drawn, groups
from pydemog.matrices.published import PublishedRates
from pydemog.report import style
from pydemog.report.content import Headline, Report

_MAX_DESCRIBED = 12  # groups that get a sentence
_MAX_DRAWN = 4  # groups that get figures of their own
_CITATION = "Caswell, H. (2001). Matrix Population Models: Construction, Analysis, and Interpretation. Sinauer."
# Whatever undermines a fit's λ or its matrix undermines everything that is derived from them.
_MATRIX = ("lambda", "A")


def _in_words(values: xr.DataArray, digits: int = 3) -> str:
    """A value, or its draws with their interval."""
    if values.isnull().any():
        return "undefined"
    if np.isinf(values).any():
        return "infinite" if np.isinf(values).all() else "at times infinite"
    return _words.estimate(values, digits) if drawn(values) else _words.figure(float(values), digits)


def report(
    found: Analysis, title: str, census: Posterior | None = None, published: PublishedRates | None = None
) -> Report:
    """What the page says about an analysis. `census` or `published` is the matrix's source, if it has one."""
    tables, priors = {}, _priors(census.model) if census else {}
    if published:
        priors = {name: str(rate) for name, rate in published._rates.items()}
    if "change_needed" in found.tables:
        heading = f"The change in each rate alone that gives λ = {found.request.target:g}"
        if drawn(found.values["lambda"]):
            heading += " (medians, among the share of draws in which it is attainable)"
        tables[heading] = found.tables["change_needed"]
    return Report(
        title=title,
        findings=[
            *_growth(found),
            *(_counting(census) if census else []),
            *(_named_rates(found, published) if published else []),
            *found.matrix.structure().findings(),
            *_requested(found),
        ],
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


def _growth(found: Analysis) -> list[str | Headline]:
    values = found.values
    lines: list[str | Headline] = []
    for opening, where in _each(values["lambda"]):
        rate = values["lambda"].isel(where)
        line = f"{opening}λ is {_in_words(rate, 4)}"
        if drawn(rate):
            line += f"; the chance of long-run growth is {_words.chance(float(values['growth_probability'][where]))}."
        elif 0 < rate < 2 and abs(rate - 1) > 1e-12:
            change = f"{'grows' if rate > 1 else 'declines'} by {_words.figure(100 * abs(float(rate) - 1), 3)}%"
            line += f": in the long run the population {change} a step."
        else:
            line += ": in the long run the population neither grows nor declines." if 0 < rate < 2 else "."
        lines.append(Headline(" ".join([line, *_elasticity(found, where)]), _MATRIX))
        if not where and "net_reproductive_rate" in values:
            about = (*_MATRIX, "net_reproductive_rate", "life_expectancy")
            lines += [Headline(text, about) for text in _lifetime(values, found.request.start)]
    if (count := len(list(groups(values["lambda"])))) > _MAX_DESCRIBED:
        lines.append(f"The other {count - _MAX_DESCRIBED:,} are in summary.csv.")
    return lines


def _counting(census: Posterior) -> list[str]:
    """What plain counting says, to set beside λ."""
    tally = census.tally
    start, survivors, born = (amounts.sum() for amounts in (tally.individuals, tally.moves, tally.all_births))
    rates = census.observed.perron.root
    low, high = _words.figure(rates.min(), 4), _words.figure(rates.max(), 4)
    return [
        f"By plain counting, {start:,.0f} individuals left {survivors:,.0f} survivors and {born:,.0f} offspring a step "
        f"later. The observed rates, with no prior, give λ {low if low == high else f'from {low} to {high}'}."
    ]


def _named_rates(found: Analysis, published: PublishedRates) -> list[str | Headline]:
    """λ of the estimates themselves, to set beside the posterior's, and the rate that matters most."""
    plain = _words.figure(float(published.at_estimates._data.perron.root[0]), 4)
    lines: list[str | Headline] = [f"The rates' means give λ {plain}. Their errors were taken as independent."]
    if (elasticity := found.values["rate_elasticity"]).notnull().all():
        top = elasticity.isel(rate=int(np.abs(elasticity.mean("draw").values).argmax()))
        line = f'Of the named rates, "{top["rate"].item()}" has the largest elasticity, {_in_words(top)}.'
        lines.append(Headline(line, _MATRIX))
    return lines


def _priors(model: Model) -> dict[str, str]:
    half = f"{model.prior_weight / 2:g}"
    births = f"Gamma with shape {half} and rate 0"
    if model.dispersion != 1:
        births += f". The variance of offspring was taken as {model.dispersion:g} times their mean"
    return {
        "Survival of each stage": f"Beta({half}, {half}), with the survivors' part spread evenly over the moves that "
        "were seen or left open. Staying that wasn't seen gets a tenth of a share",
        "Each birth rate that was seen or left open": births,
    }


def _largest(cells: xr.DataArray) -> tuple[str, xr.DataArray] | None:
    """The entry whose mean is furthest from 0, in words, and its draws. None if any is undefined."""
    size = abs(cells.mean(drawn(cells), skipna=False)).transpose(*CELL).values
    if not size.max() > 0:
        return None
    row, column = np.unravel_index(size.argmax(), size.shape)
    to, origin = drawing.short(cells["to"].values[row]), drawing.short(cells["from"].values[column])
    words = f'the entry from "{origin}" to ' + ("itself" if row == column else f'"{to}"')
    if ties := int((size > size.max() * (1 - 1e-9)).sum()) - 1:
        words += f" (level with {ties} more)"
    return words, cells.isel({"to": row, "from": column})


def _elasticity(found: Analysis, where: dict[Any, int]) -> list[str]:
    if (top := _largest(found.values["elasticity"].isel(where))) is None:
        return []
    return [f"The largest elasticity is that of {top[0]}, {_in_words(top[1])}."]


def _lifetime(values: dict[str, xr.DataArray], start: Any) -> list[str]:
    whose = "A newborn's" if start is None else "From the given start, an individual's"
    parents = values["generation_time"].sel(definition="parent_age")
    return [
        f"The net reproductive rate R₀ is {_in_words(values['net_reproductive_rate'])}. The generation time in "
        f"steps, as the mean age of parents in the stable population, is {_in_words(parents)}.",
        f"{whose} life expectancy in steps is {_in_words(values['life_expectancy'])}, and its chance of "
        f"reaching a stage that reproduces is {_in_words(values['maturity_probability'])}.",
    ]


def _requested(found: Analysis) -> list[Headline]:
    values, request, lines = found.values, found.request, []
    if request.over is not None:
        for opening, where in _each(rate := values["stochastic_lambda"]):
            growth = _in_words(rate.isel(where), 4)
            line = f"{opening}With a random {request.over} at each step, the growth rate is {growth}."
            lines.append(Headline(line, (*_MATRIX, "stochastic_lambda")))
    if request.initial is not None:
        for opening, where in _each(total := found.curves["abundance"].isel(time=-1)):
            size = _in_words(total.isel(where))
            if size == "undefined" and not request.demographic:
                size = "too large to compute"
            line = f"{opening}After {request.steps} steps the expected total is {size}."
            if request.threshold is not None and np.isfinite(risk := float(values["quasi_extinction"][where])):
                if drawn(total):
                    line += f" The chance of falling to {request.threshold:g} by then is {_words.chance(risk)}."
                else:
                    line += f" It {'falls' if risk else 'does not fall'} to {request.threshold:g} on the way."
            lines.append(Headline(line, (*_MATRIX, "abundance", "quasi_extinction")))
    if request.reference is not None:
        for opening, where in _each(difference := values["lambda_difference"]):
            line = f"{opening}λ minus the reference's is {_in_words(difference.isel(where))}."
            if top := _largest(values["contribution"].isel(where)):
                line += f" The largest contribution is from {top[0]}, {_in_words(top[1])}."
            lines.append(Headline(line, _MATRIX))
    return lines


def _methods(found: Analysis) -> str:
    matrix, request = found.matrix, found.request
    text = (
        f"The {len(matrix.stages)}-stage projection matrix was analysed with pydemog, following Caswell (2001). λ is "
        "its dominant eigenvalue. The stable stage distribution w sums to 1, and reproductive values v are scaled so "
        "that v · w = 1. Transient indices are bounds over all starting structures, for the matrix divided by λ."
    )
    if matrix._data.parts:
        text += " Ages count an individual's first census as 1, and reproduction includes any clonal part."
    if drawn(matrix._data.template):
        text += (
            " Each quantity was computed for every posterior draw, and is given with a central interval as a mean, or "
            "as a median where its tail is too heavy for a mean."
        )
    if request.over is not None:
        how = "independently and with equal chance" if request.markov is None else "from a Markov chain"
        text += f" In the varying environment, each step drew a {request.over} {how}."
    if request.demographic:
        text += " Projections followed individuals, with multinomial fates and Poisson numbers of offspring."
    if request.initial is not None or request.over is not None:
        text += f" The seed was {request.seed}."
    return text


def _figures(found: Analysis) -> dict[str, Callable[[], Any]]:
    matrix, values, curves = found.matrix, found.values, found.curves
    bands = " Lines are medians, with 50% and 95% bands."
    figures: dict[str, Callable[[], Any]] = {}
    of_mean = "mean " if matrix._data.dims else ""
    if matrix._data.size <= drawing.MAX_NODES:
        figures[f"The life cycle, with the {of_mean}rate per step on each arc."] = matrix.plot_life_cycle
    else:
        figures[f"The {of_mean}matrix."] = partial(matrix.mean().plot_heat_map, "A")
    if matrix._data.dims and np.isfinite(values["lambda"]).all():
        figures["The long-run growth rate λ. The dotted line marks a steady population."] = partial(_rates, found)
    if not set(matrix._data.dims) - set(drawn(matrix._data.template)) and values["reproductive_value"].notnull().all():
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
        caption = "Survivorship and fertility of a cohort of newborns." + bands * bool(drawn(matrix._data.template))
        figures[caption] = partial(
            plots.life_table, xr.Dataset({name: curves[name] for name in ("survivorship", "fertility")})
        )
    if "abundance" in curves:
        caption = "Projected total abundance." + bands * bool(drawn(curves["abundance"]))
        figures[caption] = partial(plots.abundance, curves["abundance"])
    if found.request.threshold is not None:
        figures["The risk of quasi-extinction."] = partial(plots.risk, curves["risk"], found.request.threshold)
    return figures


def _rates(found: Analysis) -> Any:
    rate = found.values["lambda"]
    members = list(groups(rate))
    ax = style.panel(None, size=(5.6, min(5.0, 2.0 + 0.25 * len(members))))
    if members[0][1]:
        drawing.rows(ax, [label for label, _ in members], rate.transpose(*drawn(rate), ...), "λ")
    else:
        style.density(ax, rate)
        ax.set_xlabel("λ")
    ax.axvline(1, color=style.PRIOR, linestyle=":")
    return ax
