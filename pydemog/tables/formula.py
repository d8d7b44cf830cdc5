"""A checked design matrix from a user's formula and a table.

formulaic supplies the algebra of terms (+, -, :, *, /, **) and the contrasts. It never evaluates anything: the
expression in a factor such as log(light + 1) is computed here, from arithmetic and a fixed list of functions.
"""

import ast
import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import limits
from pydemog.tables.columns import Columns
from pydemog.tables.names import quote, quoted, sort_labels, suggest

MAX_LENGTH = 1_000
MAX_COEFFICIENTS = 500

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
_ALLOWED = f"arithmetic, comparisons of numbers, and {', '.join([*_LABELS, *_CENTRES, *_FUNCTIONS])}"
# A column's name: anything between backticks, or words joined by dots as R writes them.
_NAME = re.compile(r"`([^`]+)`|(?<![\w.])([^\W\d][\w.]*)(?![\w.]|\s*\()")


class _Factor:
    """One expression of a formula, such as `light`, `log(light + 1)` or `C(year)`."""

    def __init__(self, text: str) -> None:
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
        if not self.variables:
            raise InputError(f"{quote(text)} names no column.")
        self.compute(dict.fromkeys(self.variables, np.ones(1)), {})

    def compute(self, numbers: Mapping[str, np.ndarray], centres: dict[str, list[float]]) -> np.ndarray:
        """The values. The mean and sd for center() and scale() come from `centres`, or are put there."""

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
            raise InputError(f"{quote(self.name)} is not allowed. Use columns with {_ALLOWED}, as in I(x**2).")

        with np.errstate(all="ignore"):
            return value(self._tree)


@dataclass(frozen=True)
class Design:
    """A formula with the levels and scales of one table, which gives the same columns for any rows.

    It holds plain data: save `to_dict()` with a fit, and restore it with `Design(**saved)`.
    """

    formula: str
    intercept: bool  # whether the formula has one; the matrix never includes it
    names: list[str]  # of the matrix's columns: "light", "site=BG", "light:site=BG"
    variables: list[str]  # the columns that a table needs
    levels: dict[str, list[str]]  # of each factor that holds labels; the first is the reference
    parts: list[list[list[Any]]]  # each column is a product of [factor, level or None]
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
            factor = _Factor(text)
            if text in self.levels:
                values[text] = as_labels(frame[factor.variables[0]])
                if unknown := sort_labels(set(values[text]) - set(self.levels[text])):
                    raise InputError(
                        f"{quote(factor.name)}: the fit has no effect for {quoted(unknown)}. "
                        f"Use {quoted(self.levels[text], 'or')}."
                    )
                continue
            numbers = _as_numbers(frame, factor.variables)
            values[text] = factor.compute(numbers, self.centres)
            if len(wrong := np.flatnonzero(~np.isfinite(values[text]))):
                held = ", ".join(f"{name} is {frame[name].iloc[wrong[0]]}" for name in numbers)
                raise InputError(f"{quote(factor.name)} is not a finite number where {held}. Correct the value.")
        result = np.ones((len(frame), len(self.parts)))
        for column, part in zip(result.T, self.parts, strict=True):
            for text, level in part:
                column *= values[text] if level is None else values[text] == level
        return result


def _as_numbers(frame: pd.DataFrame, names: Iterable[str]) -> dict[str, np.ndarray]:
    return {name: pd.to_numeric(frame[name], errors="coerce").to_numpy(float) for name in names}


def as_labels(column: pd.Series) -> np.ndarray:
    """Values as text, with the year 2006.0 as "2006"."""
    codes, distinct = pd.factorize(column)
    text = [f"{value:.15g}" if isinstance(value, float) else str(value) for value in distinct]
    return np.array([*text, ""], dtype=object)[codes]


class Formula:
    """The right-hand side of a formula, such as ``light * canopy + log(litter + 1) + C(block)``.

    Parameters
    ----------
    text
        As the user typed it, with or without a leading ``~``.
    option
        What messages call it, such as ``"--covariates"``.
    """

    def __init__(self, text: str, *, option: str = "formula") -> None:
        from formulaic import Formula as Parsed
        from formulaic.parser import DefaultFormulaParser

        if not isinstance(text, str):
            raise InputError(f'{option} is {text!r}. Give a formula as text, such as "light + canopy".')
        self.text = text.strip()
        self._where = f"{option} {quote(self.text)}"
        limits.check_limit(len(text), MAX_LENGTH, "characters", where=self._where)
        bare = re.sub(r"`[^`]*`", "x", self.text)
        if "~" in bare[1:] or "|" in bare:
            raise InputError(f"{self._where}: give only the covariates, with no response and no (1 | group) terms.")
        # The parser expands products and powers before anything can count the terms.
        crossed = len(re.findall(r"(?<!\*)\*(?!\*)", bare))
        if crossed > 12 or any(int(power) > 4 for power in re.findall(r"\)\s*(?:\*\*|\^)\s*(\d+)", bare)):
            raise InputError(f"{self._where}: this has too many interactions. Name those that matter, as in a:b.")
        try:
            parsed: Any = Parsed(self.text, _parser=DefaultFormulaParser(feature_flags=set()))
        except Exception as error:  # formulaic lets Python's own syntax errors through.
            reason = str(error).partition("\n")[0].partition(". ")[0].rstrip(".")
            raise InputError(
                f'{self._where} can\'t be read ({reason}). Write it like "light + canopy + light:canopy", '
                "with `backticks` round a name that has spaces."
            ) from None
        self.intercept = any(str(term) == "1" for term in parsed)
        self._terms = [
            [f"`{factor.expr}`" if factor.eval_method.value == "lookup" else factor.expr for factor in term.factors]
            for term in parsed
            if str(term) != "1"
        ]
        try:
            self._factors = {text: _Factor(text) for term in self._terms for text in term}
        except InputError as error:
            raise InputError(f"{self._where}: {error}") from None
        if lone := re.search(r"(?:^|[+~])\s*([\w.]+)\s*(?:\*\*|\^)\s*(\d+)\s*(?:$|[+-])", _outside_brackets(bare)):
            raise InputError(f"{self._where}: a formula reads this power as {lone[1]}. Write I({lone[1]}**{lone[2]}).")
        #: The names of the columns that it uses.
        self.variables = list(dict.fromkeys(name for factor in self._factors.values() for name in factor.variables))

    def read(
        self, columns: Columns, *, labels: Collection[str] = (), missing: bool = False, skip: Collection[str] = ()
    ) -> pd.DataFrame:
        """The formula's variables, a row for each of the table's: floats, or text where they are labels.

        Faults are recorded for `columns.check()`. `labels` names the roles, such as site, that are never numbers.
        With `missing`, an empty cell gives NaN or None, and `frame.isna().any(axis=1)` finds those rows.
        `skip` names the variables that the model supplies itself.
        """
        computed = {name for factor in self._factors.values() if not factor.plain for name in factor.variables}
        forced = {factor.variables[0] for factor in self._factors.values() if factor.forces_labels}
        fixed = {columns.header(role) for role in labels if columns.has(role)}
        data: dict[str, np.ndarray] = {}
        for name in (name for name in self.variables if name not in skip):
            try:
                header = columns.header(name) if columns.has(name) else columns.table._find(name)
            except InputError as error:
                raise InputError(f"{self._where}: {error}") from None
            role = name if columns.has(name) else f"covariate {name}"
            columns.assign(role, header)
            if name in computed or not (name in forced or header in fixed or not columns.looks_numeric(header)):
                data[name] = columns.numbers(role, missing=missing)
            else:
                text = columns.labels(role, missing=missing)
                data[name] = np.where(text == "", None, text)  # type: ignore[call-overload]
        frame = pd.DataFrame(data, index=range(len(columns.table)))
        for factor in self._factors.values():
            if not factor.plain and all(name in data for name in factor.variables):
                numbers = {name: data[name] for name in factor.variables}
                wrong = ~np.isfinite(factor.compute(numbers, {})) & np.isfinite(list(numbers.values())).all(axis=0)
                first = factor.variables[0]
                message = f"{factor.name} is undefined for {{value}}. Correct the value, or change the formula."
                columns.problem(wrong, first if columns.has(first) else f"covariate {first}", message)
        return frame

    def design(self, frame: pd.DataFrame) -> Design:
        """Take the levels and scales from the complete rows that will be fitted, and check that each effect shows."""
        levels: dict[str, list[str]] = {}
        centres: dict[str, list[float]] = {}
        for text, factor in self._factors.items():
            column = frame[factor.variables[0]]
            if factor.forces_labels or (factor.plain and not pd.api.types.is_numeric_dtype(column)):
                levels[text] = sort_labels(as_labels(column))
                if len(levels[text]) < 2:
                    raise InputError(f"{self._where}: {quote(factor.name)} has one value in all rows. Leave it out.")
            else:
                factor.compute(_as_numbers(frame, factor.variables), centres)
        width = sum(math.prod(len(levels[text]) - 1 for text in term if text in levels) for term in self._terms)
        limits.check_limit(width, MAX_COEFFICIENTS, "coefficients", where=self._where, fix="Use fewer labels or terms.")
        parts = self._contrasts(levels)
        names = [
            ":".join(self._factors[text].name + ("" if level is None else f"={level}") for text, level in part)
            for part in parts
        ]
        design = Design(self.text, self.intercept, names, self.variables, levels, parts, centres)
        if redundant := redundant_columns(design.matrix(frame), names, intercept=self.intercept):
            raise InputError(
                f"{self._where}: the effect of {quoted(redundant)} can't be estimated, because in these rows it is "
                "constant or follows from the other terms. Remove a term."
            )
        return design

    def _contrasts(self, levels: Mapping[str, list[str]]) -> list[list[list[Any]]]:
        """The columns under treatment contrasts, as formulaic lays them out for stand-in names and levels."""
        from formulaic import model_matrix

        if not self._terms:
            return []
        texts = list(self._factors)
        stand_ins = {
            f"f{i}": pd.Categorical([0], range(len(levels[text]))) if text in levels else [0.0]
            for i, text in enumerate(texts)
        }
        terms = [":".join(f"f{texts.index(text)}" for text in term) for term in self._terms]
        layout = model_matrix(" + ".join([str(int(self.intercept)), *terms]), pd.DataFrame(stand_ins), context={})
        return [
            [
                [texts[int(i)], levels[texts[int(i)]][int(level)] if level else None]
                for i, level in re.findall(r"f(\d+)(?:\[(?:T\.)?(\d+)\])?", name)
            ]
            for name in layout.columns
            if name != "Intercept"
        ]


def _outside_brackets(text: str) -> str:
    """The text with each bracketed part cut down to a mark."""
    while (shorter := re.sub(r"\([^()]*\)|\{[^{}]*\}", "#", text)) != text:
        text = shorter
    return text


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
