"""Warnings that say why a quantity doesn't exist, and for how many of the matrices."""

import numpy as np

from pydemog.matrices.core.stack import Array
from pydemog.matrices.store import Matrices

#: Each possible cause in words, with an array whose first axis marks the matrices that it applies to.
Causes = dict[str, Array]

DIES_OUT = "λ is 0, since no stage leads back to itself"
OUT_OF_RANGE = "the entries span too many orders of magnitude to compute with"


def explain(matrices: Matrices, what: str, causes: Causes, state: str = "undefined") -> None:
    """One warning with the causes that apply. Each matrix is put down to the first cause that marks it."""
    affected, reasons = np.zeros(int(np.prod(matrices.shape)), dtype=bool), {}
    for why, marks in causes.items():
        marked = marks.reshape(len(affected), -1).any(axis=1) & ~affected
        if marked.any():
            reasons[why] = marked
        affected |= marked
    if reasons:
        matrices.report(what, state, reasons)


def warn_undefined(matrices: Matrices, values: Array, what: str, why: str) -> None:
    """One warning if any matrix has a NaN among its `values`."""
    explain(matrices, what, {why: np.isnan(values)})


def why_not_simple(matrices: Matrices, values: Array) -> str:
    """Why λ is not a simple, positive root of the matrices whose `values` are NaN."""
    root = matrices.perron.root[np.isnan(values).reshape(len(values), -1).any(axis=1)]
    causes = {
        DIES_OUT: root == 0,
        "separate parts of the life cycle grow at the same rate, so λ is a repeated root": root > 0,
        OUT_OF_RANGE: np.isnan(root),
    }
    return ", or ".join(cause for cause, applies in causes.items() if applies.any())


def warn_not_simple(matrices: Matrices, values: Array, what: str) -> None:
    """Warn of NaN in a quantity that exists only where λ is a simple, positive root."""
    warn_undefined(matrices, values, what, why_not_simple(matrices, values))
