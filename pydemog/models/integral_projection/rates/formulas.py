"""Each rate's formula: the user's, with the defaults added, in the model's own names."""

import re
from collections.abc import Mapping

import pandas as pd

from pydemog.effects import Formula
from pydemog.errors import InputError
from pydemog.tables import Columns
from pydemog.tables.names import quote, quoted

RATES = ("survival", "growth", "flowering", "fecundity", "clones", "establishment", "recruit_size")
OWN_VARIABLES = ("size", "id", "year", "site")
_OUTCOMES = {"size_next", "survived", "flowered", "offspring", "clones", "clonal", "searched", "unseen"}
_RESERVED = {*_OUTCOMES, "y", "supply", "weight", "individuals", "recruits"}


def parse(texts: Mapping[str, str | None]) -> dict[str, Formula]:
    """The formulas as they were typed."""
    return {rate: Formula(text, option=f"--{rate.replace('_', '-')}") for rate, text in texts.items()}


def in_own_names(rate: str, formula: Formula, columns: Columns, logged: bool) -> Formula:
    """The formula with "year", "site", "id" and "density" in place of those columns' headers."""
    text, size = formula.text, columns.header("size")
    for role in filter(columns.has, ("id", "year", "site", "density")):
        header = re.escape(columns.header(role))
        text = re.sub(rf"`{header}`|(?<![\w.`]){header}(?![\w.`(])", role, text)
    renamed = parse({rate: text})[rate]
    if size != "size" and size in renamed.variables:
        raise InputError(f"{formula.where}: write size in place of {quote(size)}, so that the kernel can vary it.")
    if logged and re.search(r"log\w*\(\s*size\b", text):
        raise InputError(f"{formula.where}: size is logged already. Write size.")
    if taken := _RESERVED & set(renamed.variables):
        raise InputError(f"{formula.where}: {quoted(taken)} is a name that the model uses. Use another column's.")
    if "id" in renamed.covariates or any("size" in columns for columns in renamed.groupings):
        raise InputError(f"{formula.where}: id can only be a random effect, as in (1 | id), and size a covariate.")
    for role in ("id", "year", "site"):
        if role in renamed.variables and not columns.has(role):
            raise InputError(f"{formula.where}: there is no column of {role}s. Name it with --column {role}=NAME.")
    if rate == "growth_sd" and set(renamed.variables) - {"size"}:
        raise InputError(f"{formula.where}: the sd can depend only on size, as in size or spline(size).")
    if rate in ("establishment", "recruit_size") and "id" in renamed.variables:
        raise InputError(f"{formula.where}: an individual is recruited only once, so it has no effect of its own here.")
    if rate == "establishment" and "size" in renamed.variables:
        raise InputError(f"{formula.where}: establishment comes from each year's totals, which have no size.")
    return renamed


def with_defaults(rate: str, formula: Formula, rows: pd.DataFrame, by_size: bool) -> Formula:
    """Add size, if the formula doesn't name it, and the effects of year and site, if it has no random effects.

    A formula that starts with 1 is taken as written.
    """
    if re.match(r"~?\s*1\s*(\+|$)", formula.text):
        return formula
    terms = ["size"] * (by_size and "size" not in formula.variables) + formula.terms
    if not formula.groupings:
        # A trend over the years leaves room for their random effects, and a coefficient for each doesn't.
        fixed = {"site": "site" in formula.variables, "year": bool(re.search(r"(C|factor)\(year\)", formula.text))}
        terms += [f"(1|{name})" for name in ("year", "site") if rows[name].nunique() > 1 and not fixed[name]]
    return parse({rate: " + ".join(terms)})[rate]
