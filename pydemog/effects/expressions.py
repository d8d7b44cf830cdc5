"""One expression of a formula, such as log(light + 1), and its values.

Python's parser gives the expression's tree. Nothing is executed: the tree is computed here, from arithmetic and a
fixed list of functions.
"""

import ast
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

import pydemog.effects.splines as splines
from pydemog.errors import InputError
from pydemog.tables.names import quote

_FUNCTIONS: dict[str, Any] = {
    "I": np.positive,
    "abs": np.abs,
    "exp": np.exp,
    "log": np.log,
    "log1p": np.log1p,
    "log2": np.log2,
    "log10": np.log10,
    "sqrt": np.sqrt,
}
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
}
_LABELS = ("C", "factor")
_CENTRES = ("center", "scale")
_ALLOWED = f"arithmetic, comparisons of numbers, and {', '.join([*_LABELS, *_CENTRES, *_FUNCTIONS, 'spline'])}"
# A column's name: anything between backticks, or words joined by dots as R writes them.
_NAME = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\()")


class Expression:
    """One expression of a formula, such as `light`, `log(light + 1)` or `C(year)`."""

    def __init__(self, text: str, *, constant: bool = False) -> None:
        """`constant` allows an expression with no name in it."""
        self.name = text.replace("`", "")
        self.variables: list[str] = []

        def alias(match: re.Match[str]) -> str:
            self.variables.append(match[1] or match[2])
            return f"_{len(self.variables) - 1}"

        try:
            tree = ast.parse(_NAME.sub(alias, text).replace("^", "**"), mode="eval").body
        except (SyntaxError, ValueError):
            raise InputError(f"{quote(text)} can't be read. Put `backticks` round a name with spaces.") from None
        self.forces_labels = False
        match tree:
            case ast.Call(ast.Name(name), [ast.Name() as column], []) if name in _LABELS:
                tree, self.forces_labels, self.name = column, True, self.variables[0]
        self.plain = isinstance(tree, ast.Name)
        self._tree = tree
        if not (self.variables or constant):
            raise InputError(f"{quote(text)} names no column.")
        self.compute(dict.fromkeys(self.variables, np.ones(1)), {})

    def compute(self, numbers: Mapping[str, np.ndarray], centres: dict[str, list[float]]) -> np.ndarray:
        """The values. Means, sds and knots come from `centres`, or are put there."""

        def value(node: ast.expr) -> np.ndarray:
            match node:
                case ast.Name(name) if re.fullmatch(r"_\d+", name):
                    return numbers[self.variables[int(name[1:])]]
                case ast.Constant(int(number) | float(number)) if abs(number) < 1e300:
                    return np.asarray(float(number))
                case ast.UnaryOp(operator, operand) if type(operator) in _OPERATORS:
                    return _OPERATORS[type(operator)](value(operand))
                case ast.BinOp(a, sign, b) | ast.Compare(a, [sign], [b]) if type(sign) in _OPERATORS:
                    left, right = value(a), value(b)
                    return np.where(np.isnan(left) | np.isnan(right), np.nan, _OPERATORS[type(sign)](left, right))
                case ast.Call(ast.Name(name), [argument], []) if name in _FUNCTIONS:
                    return _FUNCTIONS[name](value(argument))
                case ast.Call(ast.Name(name), [argument], []) if name in _CENTRES:
                    x = value(argument)
                    finite = np.sort(x[np.isfinite(x)])  # sorted, so that the order of rows can't change a digit
                    found = [float(finite.mean()), float(finite.std(ddof=1))] if len(finite) > 1 else [0.0, 1.0]
                    mean, sd = centres.setdefault(f"{self.name} at {node.col_offset}", found)
                    return (x - mean) / ((sd or 1.0) if name == "scale" else 1.0)
                case ast.Call(ast.Name("spline"), [argument, ast.Constant(int(count)), ast.Constant(int(which))], []):
                    if 1 <= which <= count <= splines.MOST_COLUMNS:
                        x = value(argument)
                        knots = centres.setdefault(f"{self.name} at {node.col_offset}", splines.knots(x, count))
                        return splines.column(x, knots, which)
            raise InputError(f"{quote(self.name)} is not allowed. Use columns with {_ALLOWED}, as in I(x**2).")

        with np.errstate(all="ignore"):
            return value(self._tree)


def as_numbers(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, np.ndarray]:
    """These columns as floats, with NaN for whatever isn't a number."""
    return {name: pd.to_numeric(frame[name], errors="coerce").to_numpy(float) for name in names}


def as_labels(column: pd.Series) -> np.ndarray:
    """Values as text, with the year 2006.0 as "2006"."""
    codes, distinct = pd.factorize(column)
    text = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in distinct]
    return np.array([*text, ""], dtype=object)[codes]
