"""Cells that stand in for a value: codes such as 999, ditto marks, unsaved formulas and rough numbers."""

import re

import numpy as np

from pydemog.tables.cells import Unsaved
from pydemog.tables.values import show

_SPREADSHEET_ERRORS = frozenset({"#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!"})
_DITTO = re.compile(
    r"""[-– ]*(?:["'“”„‘’`´〃″«»^↓↑]+|,,|//)[-– ]*|[Dd]itt?o|[Ii]dem|do\.|dto\.|([Ss]ame )?as above|同上"""
)
_NUMBER = r"[0-9]*[.,]?[0-9]+"
_ROUGH = re.compile(rf"(?:[<>≤≥~≈]=?|ca?\.|ca |approx\.?|about) ?{_NUMBER}|{_NUMBER} ?[+?*]", re.IGNORECASE)
_UNSAVED = "is a formula with no saved result. Open the file in a spreadsheet and save it."
_NINES = (99, 99.9, 99.99, 999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99_999, 999_999, 9_999_999)


def is_rough_number(text: str) -> bool:
    """Whether a cell is meant as a number and isn't one: "<0.1", "~100", "50+" or an unsaved formula."""
    return text.startswith("=") or _ROUGH.fullmatch(text) is not None


def not_a_number(text: str, noun: str, fix: str) -> str:
    """The complaint about a cell that should be a number."""
    if text.startswith("="):
        return f"{show(text)} {_UNSAVED}"
    if text.startswith(("<", "≤")):
        fix = "Write 0 if it is too little to detect, or else your best estimate."
    return f"{show(text)} is not {noun}. {fix}"


def not_a_label(text: str) -> str | None:
    """The complaint about a cell that only stands in for a label; None for a real one."""
    if isinstance(text, Unsaved):
        return f"{show(text)} {_UNSAVED}"
    if text in _SPREADSHEET_ERRORS:
        return f"{show(text)} is a spreadsheet's error. Write the label."
    if _DITTO.fullmatch(text):
        return f"{show(text)} is a ditto mark. Write the label in every row."
    return None


def code_hint(text: str) -> str:
    """A sentence to add to a complaint about a number such as -99."""
    return f" If it means missing, use --missing {text}" if re.fullmatch(r"-1|-?9+(\.9+)?", text) else ""


def missing_code(values: np.ndarray, times: np.ndarray) -> float | None:
    """The number that looks like a code for "missing", given a column's distinct values and how often each occurs.

    A code is written with nines. It is negative, or far above the other values, or much commoner than its neighbours.
    """
    nines = np.isin(np.abs(values), _NINES)
    real = ~np.isnan(values) & ~nines
    for code in np.unique(values[nines]):
        if code < 0 and (code <= -999 or not (values[real] < code / 2).any()):
            return float(code)
        if code < 0 or not real.any():
            continue
        # 99 is an ordinary count, so it needs more evidence than 999.
        factor, least_rows = (3, 2) if code >= 999 else (5, 6)
        far = times[real].sum() >= least_rows and code > factor * values[real].max()
        neighbours = real & (values > code / 2) & (values < code * 2)
        heaped = code >= 999 and times[values == code].sum() > 2 * times[neighbours].max(initial=1)
        if far or heaped:
            return float(code)
    return None
