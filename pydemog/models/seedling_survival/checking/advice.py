"""What to try next when a check fails, given the effects that the model has already."""

import shlex

import pandas as pd

from pydemog.effects import Effects
from pydemog.effects.effects import MAX_LEVELS
from pydemog.models.seedling_survival.rates.model import Model
from pydemog.models.seedling_survival.reading.formulas import RATES

FIRM_UP = "Flag or revisit some quadrats, or give the share that a census sees if you know it, as in --detection 0.9."


def _option(effects: Effects, terms: list[str]) -> str:
    return f"--{RATES[effects.rate].replace('_', '-')} {shlex.quote(' + '.join(terms))}"


def _has(effects: Effects, *columns: str) -> bool:
    return any(set(factor.columns) == set(columns) for factor in effects.groupings)


def _adding(rates: list[Effects], rows: pd.DataFrame, *columns: str) -> list[str]:
    """The options that give these rates hierarchical effects by these columns, where they lack them."""
    usable = [name for name in columns if 1 < rows[name].nunique() <= MAX_LEVELS]
    added = [[f"(1|{name})" for name in usable if not _has(effects, name)] for effects in rates]
    return [_option(effects, [*effects.terms, *terms]) for effects, terms in zip(rates, added, strict=True) if terms]


def on_arrivals(model: Model) -> str:
    """Effects of year and quadrat first, and then one for each census in their place."""
    rows, (arrivals, *survivals) = model.rows, model.effects
    by_census = _has(arrivals, "quadrat", "year")
    if not by_census and (options := _adding([arrivals], rows, "year", "quadrat")):
        # Survival gets its years too. Otherwise the new effects would take its good and bad years for arrivals.
        options += _adding(survivals, rows[rows["next_old"] >= 0], "year")
        return f"Let the rates vary, with {' '.join(options)}."
    if by_census or len(rows) > MAX_LEVELS:
        return "Further effects won't mend this. Flags would give the survivals whatever the arrivals do."
    # Beside an effect for each census, those of years and quadrats add little and slow the sampler.
    kept = [term for term in arrivals.terms if term.replace(" ", "") not in ("(1|year)", "(1|quadrat)")]
    option = _option(arrivals, [*kept, "(1|quadrat:year)"])
    if model.infers_detection:
        return (
            "They come in bursts that years and quadrats don't explain. If you know the share of them that a census "
            f"sees, give it, as in --detection 0.9, and use {option}. If not, flag or revisit some quadrats."
        )
    return f"They come in bursts that years and quadrats don't explain. Give each census its own rate, with {option}."


def on_survival(model: Model) -> str:
    """Lost flags, which pass for deaths; then effects of year on both survivals, and then effects of quadrat."""
    rows, flags = model.rows, ""
    if (rows[["from_old", "from_new"]].to_numpy() >= 0).any():
        flags = "Flags may have been lost: leave from_old and from_new empty where any were. "
    for name in ("year", "quadrat"):
        if options := _adding(model.effects[1:], rows[rows["next_old"] >= 0], name):
            return f"{flags}Let survival differ between {name}s, with {' '.join(options)}."
    fixed = "" if model.detection is None else f", or a census doesn't see {model.detection:.0%} of the new ones"
    return f"{flags}Years and quadrats don't explain this. Old seedlings may have been overlooked or miscounted{fixed}."
