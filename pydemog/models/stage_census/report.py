"""What the report says."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._words import chance, estimate, figure
from pydemog.models.stage_census.rates.structure import Structure
from pydemog.report.content import Headline, Report
from pydemog.tables.names import listing

_HEADINGS = {
    "variance": "Where each rate's variance comes from",
    "what_if": "Scenarios",
    "ltre": "The effect of each covariate on λ",
    "ledger": "What became of each record",
}
_LEGENDS = {
    "variance": "Shares of the variance of a raw rate at one site in one year, on the log or log-odds scale.",
    "what_if": "The change is from the fitted λ, draw by draw.",
    "ltre": "Each part's contribution to the change in λ (a life-table response experiment).",
}


def findings(posterior: xr.Dataset, tables: Mapping[str, pd.DataFrame], details: Mapping[str, Any]) -> list[Headline]:
    """The main results in sentences."""
    growth = posterior["lambda"]
    said = [
        Headline(
            f"λ of the mean matrix is {estimate(growth)}, and the chance that it exceeds 1 is "
            f"{chance(float((growth > 1).mean()))}. {details['plain_counting']}".strip(),
            about=("lambda",),
        )
    ]
    if "stochastic_lambda" in posterior:
        where = " at an average site" * ("site_lambda" in posterior)
        text = f"Over new years{where}, the long-run growth rate λs is {estimate(posterior['stochastic_lambda'])}."
        said.append(Headline(text, about=("stochastic_lambda",)))
    for name, by in (("yearly_lambda", "year"), ("site_lambda", "site")):
        if name in posterior and float(posterior[name].std(by).max()) > 1e-9:
            means = posterior[name].mean(["chain", "draw"]).to_series()
            low, high = (
                f"{estimate(posterior[name].sel({by: at}))} for {at}" for at in (means.idxmin(), means.idxmax())
            )
            said.append(Headline(f"By {by}, λ runs from {low} to {high}.", about=(name,)))
    if len(tables.get("variance", ())):
        shares = tables["variance"].query("rate == 'survival'")
        parts = [f"{source} {share:.0%}" for source, share in zip(shares["source"], shares["share"], strict=True)]
        if parts:
            said.append(
                Headline(f"The variance of raw survival divides into {listing(parts)}.", about=("year_sd", "site_sd"))
            )
    for row in tables["ltre"].query("part == 'all'").itertuples() if "ltre" in tables else ():
        said.append(Headline(f"{row.change} changes λ by {_interval(row)}.", about=("lambda",)))
    for row in tables["what_if"].query("quantity == 'lambda'").itertuples() if "what_if" in tables else ():
        said.append(Headline(f"With {row.scenario}, λ would be {_interval(row)}.", about=("lambda",)))
    if "extinction" in tables:
        risk, start = tables["extinction"], details["forecast"]
        said.append(
            Headline(
                f"From {start['individuals']:,.0f} individuals, the chance of falling to {start['threshold']:g} within "
                f"{len(risk) - 1} steps is {chance(risk['risk'].iloc[-1])}.",
                about=("stochastic_lambda", "lambda"),
            )
        )
    return said


def _interval(row: Any) -> str:
    return f"{figure(row.mean)} (95% interval {figure(row.lower)} to {figure(row.upper)})"


def summary_row(draws: Any) -> dict[str, float]:
    """The mean and 95% interval, as a table's columns."""
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return {"mean": float(np.mean(draws)), "lower": lower, "upper": upper}


def report(
    posterior: xr.Dataset,
    tables: Mapping[str, pd.DataFrame],
    details: Mapping[str, Any],
    figures: Mapping[str, Callable[[], Any]],
    priors: Mapping[str, str],
) -> Report:
    """`priors` gives each prior in words."""
    structure = Structure(**details["structure"])
    terms = [f"{each['rate']} on {' + '.join(each['terms'])}" for each in details["effects"] if each["terms"]]
    methods = (
        "Survival was modelled as binomial, a survivor's next stage as multinomial, and reproduction as negative "
        f"binomial. {structure.births_in_words()} "
        + f"On the log or log-odds scale, the rates depended as follows: {'; '.join(terms)}. " * bool(terms)
        + "The states of absent individuals were summed over. " * bool(structure.hidden)
        + "λ is the growth rate of the mean of all sites' and years' matrices."
    )
    shown = {name: tables[name] for name in _HEADINGS if len(tables.get(name, ()))}
    return Report(
        title="Stage census",
        findings=findings(posterior, tables, details),
        methods=methods,
        figures=figures,
        tables={_HEADINGS[name]: table for name, table in shown.items()},
        legends={_HEADINGS[name]: text for name, text in _LEGENDS.items() if name in shown},
        priors=priors,
        files=shown | {name: tables[name] for name in ("rates", "extinction") if name in tables},
    )
