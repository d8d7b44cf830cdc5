"""A user's formula, parsed and checked, and its variables read from a table.

formulaic supplies the algebra of the covariates' terms (+, -, :, *, /, **). It never evaluates anything.
"""

import re
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

import pydemog.effects.splines as splines
from pydemog.effects.design import Design, build_design
from pydemog.effects.expressions import Expression
from pydemog.errors import InputError
from pydemog.tables import Columns, limits
from pydemog.tables.names import key, quote

MAX_LENGTH = 1_000

_QUOTED = r"`[^`]+`"
_COLUMN = rf"\s*(?:{_QUOTED}|[^`()|+*/:]+)\s*"
_RANDOM = re.compile(rf"\(\s*1\s*\|({_COLUMN}(?:[:/]{_COLUMN})*)\)")


class Formula:
    """The right-hand side of a formula, such as ``light * canopy + log(litter + 1) + (1 | block)``.

    Parameters
    ----------
    text
        As the user typed it, with or without a leading ``~``. None has only the intercept.
    option
        What messages call it, such as ``"--covariates"``.
    factors
        Variables that, as a term by themselves, get a fixed effect for each level in place of coefficients.

    Attributes
    ----------
    terms : list of str
        The parts between the outermost plus signs.
    groupings : dict
        For each set of effects by level, the columns whose labels give the levels, and whether it is random.
    covariates, variables : list of str
        The columns that the design matrix needs; and those with the groupings' columns.
    where : str
        The option and the text, to start a message.
    """

    def __init__(self, text: str | None, *, option: str = "formula", factors: Collection[str] = ()) -> None:
        if not isinstance(text, str | None):
            raise InputError(f'{option} is {text!r}. Give a formula as text, such as "rain + (1 | year)".')
        self.text = (text or "").strip()
        self.where = f"{option} {quote(self.text)}"
        self._option, self._factors = option, factors
        limits.check_limit(len(self.text), MAX_LENGTH, "characters", where=self.where)
        if "~" in _unquoted(self.text)[1:]:
            raise InputError(f"{self.where}: give only what follows the ~, with no response.")
        parts = _split_terms(self.text.removeprefix("~"))
        if "" in parts:
            raise InputError(f"{self.where} can't be read: a + has no term beside it.")
        self.terms = [term for term in dict.fromkeys(parts) if term != "1"]
        self.groupings: dict[tuple[str, ...], bool] = {}
        rest = self._take_factors(self._take_random(parts))
        self.intercept, self._products = self._expand(" + ".join(rest)) if rest else (True, [])
        try:
            self._expressions = [Expression(text) for product in self._products for text in product]
        except InputError as error:
            raise InputError(f"{self.where}: {error}") from None
        self.covariates = list(dict.fromkeys(name for each in self._expressions for name in each.variables))
        self.variables = list(dict.fromkeys([*self.covariates, *(name for names in self.groupings for name in names)]))

    def _take_random(self, terms: list[str]) -> list[str]:
        """Add the terms such as (1 | block) to the groupings, and return the others."""
        rest = []
        for term in terms:
            if match := _RANDOM.fullmatch(term):
                names: list[str] = []
                # As in R, site/plot stands for site and site:plot.
                for column, mark in re.findall(rf"({_COLUMN})([:/]?)", match[1]):
                    name = column.strip().strip("`")
                    names.append(key(name) if key(name) in self._factors else name)
                    if mark != ":" and set(names) not in map(set, self.groupings):
                        self.groupings[tuple(dict.fromkeys(names))] = True
            elif "|" in _unquoted(term):
                raise InputError(
                    f"{self.where}: write a random effect as a term of its own, as in + (1 | year). Slopes can't vary."
                )
            else:
                rest.append(term)
        return rest

    def _take_factors(self, terms: list[str]) -> list[str]:
        """Add the model's own factors to the groupings, and return the other terms."""
        rest = []
        for term in terms:
            if key(term) not in self._factors:
                rest.append(term)
            elif self.groupings.get((key(term),)):
                raise InputError(f"{self.where}: use either {term} or (1 | {term}), not both.")
            elif any(re.search(rf"[:*/]\s*{term}\b|\b{term}\s*[:*/]", other) for other in terms):
                rest.append(term)  # An interaction needs the contrasts of the design matrix.
            else:
                self.groupings[(key(term),)] = False
        return rest

    def _expand(self, text: str) -> tuple[bool, list[list[str]]]:
        """Whether there is an intercept, and each term as a product of expressions: a*b gives a, b and a:b."""
        from formulaic import Formula as Parsed
        from formulaic.parser import DefaultFormulaParser

        bare = _unquoted(text)
        # The parser expands products and powers before anything can count the terms.
        crossed = len(re.findall(r"(?<!\*)\*(?!\*)", bare))
        if crossed > 12 or any(int(power) > 4 for power in re.findall(r"\)\s*(?:\*\*|\^)\s*(\d+)", bare)):
            raise InputError(f"{self.where}: this has too many interactions. Name those that matter, as in a:b.")
        expanded = splines.expand(text, self.where)
        try:
            parsed: Any = Parsed(expanded, _parser=DefaultFormulaParser(feature_flags=set()))
        except Exception as error:  # formulaic lets Python's own syntax errors through.
            reason = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
            raise InputError(
                f'{self.where} can\'t be read ({reason}). Write it like "light + canopy + light:canopy", '
                "with `backticks` round a name that has spaces."
            ) from None
        if lone := re.search(r"(?:^|\+)\s*([\w.]+)\s*(?:\*\*|\^)\s*(\d+)\s*(?:$|[+-])", _outside_brackets(bare)):
            raise InputError(f"{self.where}: a formula reads this power as {lone[1]}. Write I({lone[1]}**{lone[2]}).")
        products = [
            [f"`{factor.expr}`" if factor.eval_method.value == "lookup" else factor.expr for factor in term.factors]
            for term in parsed
            if str(term) != "1"
        ]
        return any(str(term) == "1" for term in parsed), products

    def without(self, *terms: str) -> "Formula":
        """The formula less some of its `terms`."""
        text = " + ".join(term for term in self.terms if term not in terms)
        return Formula(text, option=self._option, factors=self._factors)

    def fixed(self) -> "Formula":
        """The formula less its random effects, with the same `where`."""
        formula = self.without(*filter(_RANDOM.fullmatch, self.terms))
        formula.where = self.where
        return formula

    def read(
        self, columns: Columns, *, labels: Collection[str] = (), missing: bool = False, skip: Collection[str] = ()
    ) -> pd.DataFrame:
        """The formula's variables, a row for each of the table's: floats, or text where they are labels.

        Faults are recorded for `columns.check()`. `labels` names the roles, such as site, that are never numbers.
        With `missing`, an empty cell gives NaN or None, and `frame.isna().any(axis=1)` finds those rows.
        `skip` names the variables that the model supplies itself.
        """
        computed = [each for each in self._expressions if not each.plain]
        in_arithmetic = {name for each in computed for name in each.variables}
        forced = {each.variables[0] for each in self._expressions if each.forces_labels}
        label_headers = {columns.header(role) for role in labels if columns.has(role)}
        data: dict[str, np.ndarray] = {}
        roles = {name: name if columns.has(name) else f"covariate {name}" for name in self.variables}
        for name in (name for name in self.variables if name not in skip):
            try:
                header = columns.header(name) if columns.has(name) else columns.table._find(name)
            except InputError as error:
                raise InputError(f"{self.where}: {error}") from None
            columns.assign(roles[name], header)
            is_label = name in forced or name not in self.covariates or header in label_headers
            if name in in_arithmetic or (not is_label and columns.looks_numeric(header)):
                data[name] = columns.numbers(roles[name], missing=missing)
            else:
                text = columns.labels(roles[name], missing=missing)
                data[name] = np.where(text == "", None, text)  # type: ignore[call-overload]
        for each in computed:
            if all(name in data for name in each.variables):
                numbers = {name: data[name] for name in each.variables}
                wrong = ~np.isfinite(each.compute(numbers, {})) & np.isfinite(list(numbers.values())).all(axis=0)
                message = f"{each.name} is undefined for {{value}}. Correct the value, or change the formula."
                columns.problem(wrong, roles[each.variables[0]], message)
        return pd.DataFrame(data, index=range(len(columns.table)))

    def design(self, frame: pd.DataFrame) -> Design:
        """The covariates' design, with the levels and scales of the complete rows that will be fitted."""
        return build_design(self.text, self._products, frame, intercept=self.intercept, where=self.where)


def _unquoted(text: str) -> str:
    """The text with a plain name in place of each one between backticks."""
    return re.sub(_QUOTED, "x", text)


def _split_terms(text: str) -> list[str]:
    """The parts of a formula between its outermost plus signs."""
    terms, depth, start = [], 0, 0
    for mark in re.finditer(rf"{_QUOTED}|[(){{}}+]", text):
        depth += (mark[0] in "({") - (mark[0] in ")}")
        if mark[0] == "+" and depth == 0:
            terms.append(text[start : mark.start()])
            start = mark.end()
    return [term.strip() for term in [*terms, text[start:]]] if text.strip() else []


def _outside_brackets(text: str) -> str:
    """The text with each bracketed part cut down to a mark."""
    while (shorter := re.sub(r"\([^()]*\)|\{[^{}]*\}", "#", text)) != text:
        text = shorter
    return text
