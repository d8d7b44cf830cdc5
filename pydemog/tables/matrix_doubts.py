"""Signs that a square table of rates is not what it was read as: it is transposed, or a stage holds the dead."""

from collections.abc import Sequence

import numpy as np

from pydemog.tables.names import fill_option, quote
from pydemog.tables.status import means_dead

#: Rates that were rounded for print may miss their true sum by this much.
PRINTED_ROUNDING = 0.01 + 1e-9

ROWS_ADVICE = (
    "Columns were read as the stage moved from. If the rows are, use --rows from, which transposes the table. "
    "If it was read rightly, use --rows to."
)


def why_transposed(whole: np.ndarray, survival: np.ndarray | None = None) -> str | None:
    """The evidence that rows are the stage moved from, or None if there is none.

    With the stages in their usual order, growth lies just below the diagonal and births lie above it.
    """
    births = np.where(whole > 1, whole, 0) if survival is None else whole - survival
    if survival is not None:
        by_column, by_row = (survival.sum(axis=axis).max() > 1 + PRINTED_ROUNDING for axis in (0, 1))
        if by_row and not by_column:
            return None  # The other way round, survival would be above 1.
    steps_forward, steps_back = (np.count_nonzero(np.diagonal(whole, offset)) for offset in (-1, 1))
    if steps_back == 0 or np.triu(births, 1).any():
        return None
    if steps_back >= steps_forward and np.tril(births, -1).any():
        return f"every {'entry above 1' if survival is None else 'birth'} is below the diagonal, and growth is above it"
    if steps_back > steps_forward and whole[2:, 0].any() and not whole[0, 2:].any():
        return "the first column looks like births, and growth is above the diagonal"
    return None


def dead_stages(whole: np.ndarray, stages: Sequence[str]) -> list[str]:
    """The stages that lead to no other, and are called dead or take in everyone who doesn't survive."""
    moves = whole - np.diag(whole.diagonal())
    dead_ends = moves.any(axis=1) & ~moves.any(axis=0)
    found = []
    for index in np.flatnonzero(dead_ends).tolist():
        # With the dead among them, a stage's fates add up to 1. Its births come on top of that.
        others = np.delete(whole.sum(axis=0), index)
        nobody_is_lost = others.min() >= 1 - PRINTED_ROUNDING
        if whole[index, index] == 0:
            nobody_is_lost &= others.min() <= 1 + PRINTED_ROUNDING
        if means_dead(stages[index]) or (whole[index, index] in (0, 1) and nobody_is_lost):
            found.append(stages[index])
    return found


def matrix_doubts(
    whole: np.ndarray, stages: Sequence[str], survival: np.ndarray | None = None, *, rows_stated: bool = False
) -> list[str]:
    """A warning for each sign that a matrix was misread. `rows_stated` says that the user gave its orientation."""
    doubts = []
    if not rows_stated and (reason := why_transposed(whole, survival)):
        doubts.append(f"The matrix looks transposed: {reason}. {ROWS_ADVICE}")
    for stage in dead_stages(whole, stages):
        doubts.append(
            f"The stage {quote(stage)} seems to hold the dead, who were then counted as part of the population. "
            f"Leave out its row and column, with {fill_option('--ignore {}', stage)}."
        )
    return doubts
