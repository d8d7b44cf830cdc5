"""The design matrix: a column of numbers for each coefficient of a formula."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from pydemog.effects.expressions import Expression, as_labels, as_numbers
from pydemog.errors import InputError
from pydemog.tables import limits
from pydemog.tables.names import quote, quoted, sort_labels, suggest

MAX_COEFFICIENTS = 500


@dataclass(frozen=True)
class Design:
    """A formula with the levels and scales of one table, which gives the same columns for any rows.

    It holds plain data: save `to_dict()` with a fit, and restore it with `Design(**saved)`.
    """

    formula: str
    intercept: bool  # whether the formula has one; the matrix never includes it
    names: list[str]  # of the matrix's columns: "light", "site=BG", "light:site=BG"
    variables: list[str]  # the columns that a table needs
    levels: dict[str, list[str]]  # of each expression that holds labels; the first is the reference
    parts: list[list[list[Any]]]  # each column is a product of [expression, level or None]
    centres: dict[str, list[float]]

    def to_dict(self) -> dict[str, Any]:
        """The design as JSON can hold it."""
        return asdict(self)

    def matrix(self, frame: pd.DataFrame) -> np.ndarray:
        """The (rows, names) matrix. Raises an `InputError` for a missing column or value, or an unknown label."""
        for name in self.variables:
            if name not in frame:
                hint = suggest(name, list(map(str, frame.columns)), "columns")
                raise InputError(f"The formula {quote(self.formula)} needs a column {quote(name)}. {hint}")
        values = {}
        for text in dict.fromkeys(text for part in self.parts for text, _ in part):
            expression = Expression(text)
            if text in self.levels:
                values[text] = as_labels(frame[expression.variables[0]])
                if unknown := sort_labels(set(values[text]) - set(self.levels[text])):
                    raise InputError(
                        f"{quote(expression.name)}: the fit has no effect for {quoted(unknown)}. "
                        f"Use {quoted(self.levels[text], 'or')}."
                    )
                continue
            numbers = as_numbers(frame, expression.variables)
            values[text] = expression.compute(numbers, self.centres)
            if len(wrong := np.flatnonzero(~np.isfinite(values[text]))):
                held = ", ".join(f"{name} is {frame[name].iloc[wrong[0]]}" for name in numbers)
                raise InputError(f"{quote(expression.name)} is not a finite number where {held}. Correct the value.")
        result = np.ones((len(frame), len(self.parts)))
        for column, part in zip(result.T, self.parts, strict=True):
            for text, level in part:
                column *= values[text] if level is None else values[text] == level
        return result


def build_design(
    formula: str, products: Sequence[Sequence[str]], frame: pd.DataFrame, *, intercept: bool, where: str
) -> Design:
    """The design of these products of expressions, with the levels and scales of `frame`. `where` starts messages."""
    expressions = {text: Expression(text) for product in products for text in product}
    levels: dict[str, list[str]] = {}
    centres: dict[str, list[float]] = {}
    for text, expression in expressions.items():
        column = frame[expression.variables[0]]
        if expression.forces_labels or (expression.plain and not pd.api.types.is_numeric_dtype(column)):
            levels[text] = sort_labels(as_labels(column))
            if len(levels[text]) < 2:
                raise InputError(f"{where}: {quote(expression.name)} has one value in all rows. Leave it out.")
        else:
            expression.compute(as_numbers(frame, expression.variables), centres)
    width = sum(math.prod(len(levels[text]) - 1 for text in product if text in levels) for product in products)
    limits.check_limit(width, MAX_COEFFICIENTS, "coefficients", where=where, fix="Use fewer labels or terms.")
    parts = _contrasts(products, levels, intercept)
    names = [
        ":".join(expressions[text].name + ("" if level is None else f"={level}") for text, level in part)
        for part in parts
    ]
    variables = list(dict.fromkeys(name for expression in expressions.values() for name in expression.variables))
    design = Design(formula, intercept, names, variables, levels, parts, centres)
    if redundant := redundant_columns(design.matrix(frame), names, intercept=intercept):
        raise InputError(
            f"{where}: the effect of {quoted(redundant)} can't be estimated, because in these rows it is "
            "constant or follows from the other terms. Remove a term."
        )
    return design


def _contrasts(
    products: Sequence[Sequence[str]], levels: Mapping[str, list[str]], intercept: bool
) -> list[list[list[Any]]]:
    """The columns under treatment contrasts. formulaic lays them out for stand-in names, never the user's text."""
    if not products:
        return []
    from formulaic import model_matrix

    texts = list(dict.fromkeys(text for product in products for text in product))
    stand_ins = {
        f"f{i}": pd.Categorical([0], range(len(levels[text]))) if text in levels else [0.0]
        for i, text in enumerate(texts)
    }
    terms = [":".join(f"f{texts.index(text)}" for text in product) for product in products]
    layout = model_matrix(" + ".join([str(int(intercept)), *terms]), pd.DataFrame(stand_ins), context={})
    return [
        [
            [texts[int(i)], levels[texts[int(i)]][int(level)] if level else None]
            for i, level in re.findall(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", name)
        ]
        for name in layout.columns
        if name != "Intercept"
    ]


def redundant_columns(matrix: np.ndarray, names: Iterable[str], *, intercept: bool = True) -> list[str]:
    """The names of the columns that are linear combinations of those before them."""
    rows = np.unique(matrix, axis=0) if matrix.size else matrix
    basis, found = np.empty((len(rows), 0)), []
    for name, column in zip(names, rows.T, strict=True):
        rest = column - column.mean() * intercept
        for _ in range(2):  # a second pass removes what rounding left
            rest = rest - basis @ (basis.T @ rest)
        if np.linalg.norm(rest) <= 1e-10 * np.linalg.norm(column):
            found.append(name)
        else:
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return found
