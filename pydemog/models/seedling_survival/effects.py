"""Formulas for arrivals and survival: sets of effects that sum to zero, and covariates."""

import re
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from pydemog.effects import Design, Formula, as_labels, redundant_columns
from pydemog.errors import InputError
from pydemog.models.seedling_survival.data import OWN_VARIABLES
from pydemog.tables import limits, sort_labels
from pydemog.tables.names import key, quote, quoted

MAX_LEVELS = 5_000
# Each rate, in Stan's order, with the option that holds its formula.
RATES = {"arrival_rate": "arrival_effects", "survival_old": "old_effects", "survival_new": "new_effects"}
_HIERARCHICAL = re.compile(r"\(\s*1\s*\|([^()|+*/]+)\)")
_OUTCOMES = ("old", "new", "late_new", "from_old", "from_new")


def split_terms(text: str) -> list[str]:
    """The parts of a formula between its outermost plus signs."""
    terms, depth, start = [], 0, 0
    text = text.strip().removeprefix("~")
    for mark in re.finditer(r"`[^`]*`|[(){}+]", text):
        depth += (mark[0] in "({") - (mark[0] in ")}")
        if mark[0] == "+" and depth == 0:
            terms.append(text[start : mark.start()])
            start = mark.end()
    return [term.strip() for term in [*terms, text[start:]] if term.strip() not in ("", "1")]


class Terms:
    """One rate's formula, parsed: `year` and `quadrat`, terms such as `(1 | block)`, and the rest."""

    def __init__(self, rate: str, text: str | None) -> None:
        self.rate = rate
        self.option = "--" + RATES[rate].replace("_", "-")
        if not isinstance(text, str | None):
            raise InputError(f'{RATES[rate]} is {text!r}. Give a formula as text, such as "year + (1 | quadrat)".')
        self.where = f"{self.option} {quote(text or '')}"
        self.terms = list(dict.fromkeys(split_terms(text or "")))
        self.factors: dict[tuple[str, ...], bool] = {}  # the columns that give the levels: whether hierarchical
        rest = []
        for term in self.terms:
            if match := _HIERARCHICAL.fullmatch(term):
                names = (name.strip().strip("`") for name in match[1].split(":"))
                self.factors[tuple(key(name) if key(name) in OWN_VARIABLES else name for name in names)] = True
            elif "|" in re.sub(r"`[^`]*`", "", term):
                raise InputError(f"{self.where}: write a hierarchical term as (1 | quadrat). Slopes can't vary.")
            else:
                rest.append(term)
        for term in [term for term in rest if key(term) in ("year", "quadrat")]:
            if (key(term),) in self.factors:
                raise InputError(f"{self.where}: use either {term} or (1 | {term}), not both.")
            # Within an interaction the labels need contrasts, which the formula then supplies.
            if not any(re.search(rf"[:*/]\s*{term}\b|\b{term}\s*[:*/]", other) for other in rest):
                self.factors[(key(term),)] = False
                rest.remove(term)
        self.covariates = Formula(" + ".join(rest), option=self.option) if rest else None
        if self.covariates is not None:
            if not self.covariates.intercept:
                raise InputError(f"{self.where}: the model always has an intercept. Remove the 0 or -1.")
            barred = _OUTCOMES[1:] if rate == "arrival_rate" else _OUTCOMES[3:]
            if circular := [name for name in self.covariates.variables if key(name) in map(key, barred)]:
                raise InputError(f"{self.where}: {quoted(circular)} is an outcome, so it can't be a covariate here.")
        labels = [f"C(`{name}`)" for names in self.factors for name in names if name not in OWN_VARIABLES]
        labels += [name for names in self.factors for name in names if name in OWN_VARIABLES]
        self.labels = Formula(" + ".join(labels), option=self.option) if labels else None

    @property
    def formulas(self) -> list[Formula]:
        """What has to be read from the table."""
        return [formula for formula in (self.covariates, self.labels) if formula is not None]

    def without(self, term: str) -> "Terms":
        """The formula less one term."""
        return Terms(self.rate, " + ".join(other for other in self.terms if other != term))


def level_labels(frame: pd.DataFrame, names: list[str]) -> np.ndarray:
    """Each row's level of the factor that these columns make."""
    return reduce(lambda left, right: left + ":" + right, (as_labels(frame[name]) for name in names))


@dataclass(frozen=True)
class Factor:
    """A set of effects on one rate."""

    rate: str
    columns: list[str]
    hierarchical: bool
    levels: list[str]
    codes: np.ndarray  # each census's level; 0 where the rate plays no part

    def to_dict(self) -> dict[str, Any]:
        """What a fit keeps, with the names of the factor's variables in its posterior."""
        # netCDF and ArviZ are happiest with plain words.
        word = re.sub(r"\W+", "_", "_".join(self.columns))
        return {
            "rate": self.rate,
            "columns": self.columns,
            "variable": f"{self.rate}_by_{word}",
            "dim": f"{self.rate}_{word}",
            "spread": f"{self.rate}_sd_{word}" if self.hierarchical else None,
        }


@dataclass(frozen=True)
class Effects:
    """One rate's formula, laid over the censuses."""

    rate: str
    terms: list[str]  # as the user wrote them
    design: Design | None
    centre: np.ndarray
    scale: np.ndarray
    matrix: np.ndarray  # centred and scaled; 0 where the rate plays no part
    factors: list[Factor]


def build_effects(terms: Terms, variables: pd.DataFrame, active: np.ndarray) -> Effects:
    """Lay a formula over the `active` censuses, and refuse effects that the data can't tell apart."""
    frame, design = variables[active], None
    values = np.empty((len(frame), 0))
    if terms.covariates is not None:
        design = terms.covariates.design(frame)
        values = design.matrix(frame)
    centre = values.mean(axis=0)
    scale = np.where(np.isin(values, (0, 1)).all(axis=0), 1, values.std(axis=0))
    matrix = np.zeros((len(active), len(centre)))
    matrix[active] = (values - centre) / scale
    factors = []
    for names, hierarchical in terms.factors.items():
        labels = level_labels(frame, list(names))
        levels, name = sort_labels(labels), ":".join(names)
        limits.check_limit(len(levels), MAX_LEVELS, f"levels of {name}", where=terms.where)
        if len(levels) < 2:
            raise InputError(f"{terms.where}: these data have only one {name} for {terms.rate}. Leave it out.")
        codes = np.zeros(len(active), dtype=int)
        codes[active] = pd.Index(levels).get_indexer(labels)
        if design is not None and not hierarchical:
            within = matrix[active] - pd.DataFrame(matrix[active]).groupby(labels).transform("mean").to_numpy()
            if tied := redundant_columns(within.round(12), design.names):
                raise InputError(
                    f"{terms.where}: the effect of {quoted(tied)} can't be told from those of {name}. "
                    f"Use (1 | {name}) in place of {name}."
                )
        factors.append(Factor(terms.rate, list(names), hierarchical, levels, codes))
    return Effects(terms.rate, terms.terms, design, centre, scale, matrix, factors)
