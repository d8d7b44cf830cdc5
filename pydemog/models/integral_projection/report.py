"""What the report says."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._words import chance, estimate, figure
from pydemog.models.integral_projection.rates.life_cycle import LifeCycle
from pydemog.report.content import Headline, Report
from pydemog.tables.names import listing

_RATES = "What λ owes to each vital rate (vital_rates.csv)"
_LEGEND = (
    "An elasticity is the percentage by which λ rises if the rate rises by 1% at all sizes. For growth and recruits' "
    "size, it is the next size that rises. lambda_sd is the sd of λ if this rate alone were uncertain."
)
_DISTRIBUTIONS = {
    "binomial": "binomial",
    "poisson": "Poisson",
    "negative-binomial": "negative binomial",
    "totals": "negative binomial totals",
    "normal": "normal",
    "student-t": "Student's t",
}


def findings(
    cycle: LifeCycle, posterior: xr.Dataset, tables: Mapping[str, pd.DataFrame], details: Mapping[str, Any]
) -> list[Headline]:
    """The main results in sentences."""
    growth, counted = posterior["lambda"], details["counted_growth"]
    text = f"λ of the mean kernel is {estimate(growth)}, and the chance that it exceeds 1 is "
    text += f"{chance(float((growth > 1).mean()))}."
    if counted is not None:
        text += f" As counted, each individual left {figure(counted)} survivors and recruits at the next census."
    said = [text]
    if "stochastic_lambda" in posterior:
        where = " at an average site" * ("site_lambda" in posterior)
        said.append(
            f"Over new years{where}, the long-run growth rate λs is {estimate(posterior['stochastic_lambda'])}."
        )
    for name in ("yearly_lambda", "site_lambda"):
        if name in posterior and np.ptp((means := posterior[name].mean(["chain", "draw"])).to_numpy()) > 1e-9:
            ends = means.to_series().sort_values().iloc[[0, -1]]
            said.append(
                f"By {means.dims[0]}, the mean of λ runs from "
                f"{' to '.join(f'{figure(value)} for {label}' for label, value in ends.items())}."
            )
    said.append(
        f"R₀ is {estimate(posterior['net_reproductive_rate'])}, and the generation time is "
        f"{estimate(posterior['generation_time'] * cycle.step)} years."
    )
    if "establishment" in posterior:
        said.append(f"In an average year, each {cycle.counted} gives {estimate(posterior['establishment'])} recruits.")
    rates = tables["vital_rates"].set_index("rate").rename(index=lambda name: name.replace("_", " "))
    shares = rates["share_of_variance"]
    said.append(
        f"Of λ's uncertainty, {shares.max():.0%} comes from {shares.idxmax()}, so that is what to measure next."
        + f" The stated {listing(list(cycle.known))} count as exact." * bool(cycle.known)
    )
    if "equilibrium" in details:
        low, middle, high = (figure(value) if value is not None else "no limit" for value in details["equilibrium"])
        said.append(f"λ falls to 1 at a density of {middle} (median; 95% interval {low} to {high}).")
    risk, start = tables["extinction"]["risk"], details["forecast"]
    said.append(
        f"From {start['individuals']:,} individuals, the chance of falling to {start['threshold']:g} within "
        f"{len(risk) - 1} steps is {chance(risk.iloc[-1])}."
    )
    return [Headline(each) for each in said]


def _methods(cycle: LifeCycle, bins: int) -> str:
    rates = [
        f"{name.replace('_', ' ')} ({_DISTRIBUTIONS[each.family]}) on {' + '.join(each.effects.terms) or 'nothing'}"
        + f", with the log of its sd on {' + '.join(each.sd_effects.terms)}" * bool(each.sd_effects.terms)
        for name, each in cycle.regressions.items()
    ]
    order = "Only survivors reproduced." if cycle.survivors_breed else "Reproduction came before survival."
    return (
        f"An integral projection model was built from Bayesian regressions, with size as {cycle.scale.label}: "
        f"{'; '.join(rates)}. {order} {'Flowering was fatal. ' * cycle.flowering_kills}"
        f"For each posterior draw, the kernel of every site and year was evaluated at {bins} sizes, with each "
        "distribution of sizes scaled to sum to 1. λ is the growth rate of the mean kernel."
    )


def report(
    cycle: LifeCycle,
    posterior: xr.Dataset,
    tables: Mapping[str, pd.DataFrame],
    details: Mapping[str, Any],
    figures: Mapping[str, Callable[[], Any]],
    priors: Mapping[str, str],
) -> Report:
    """`priors` gives each prior in words."""
    return Report(
        title="Integral projection",
        findings=findings(cycle, posterior, tables, details),
        methods=_methods(cycle, details["bins"]),
        figures=figures,
        tables={_RATES: tables["vital_rates"]},
        legends={_RATES: _LEGEND},
        priors=priors,
        files={name: tables[name] for name in ("vital_rates", "extinction")},
    )
