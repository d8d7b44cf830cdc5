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
    """Bursts, and effects of year and quadrat, as far as the model lacks them."""
    rows, (arrivals, *survivals) = model.rows, model.effects
    options = _adding([arrivals], rows, "year", "quadrat")
    if _has(arrivals, "quadrat", "year") or (model.bursts and not options):
        return "No further option will mend this. Flags would give the survivals whatever the arrivals do."
    # Survival gets its years too. Otherwise the new effects would take its good and bad years for arrivals.
    effects = " ".join(options + _adding(survivals, rows[rows["next_old"] >= 0], "year"))
    if model.bursts:
        return f"Let the rates vary, with {effects}."
    if not options:
        return "They come in bursts that years and quadrats don't explain. Add --arrivals negative-binomial."
    return f"Let them come in bursts, and let the rates vary, with --arrivals negative-binomial {effects}."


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
