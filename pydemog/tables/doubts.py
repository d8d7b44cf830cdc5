"""Doubts about how a table was read: a guessed role that the data don't back, and an ignored column that matters.

Each judge returns its evidence as a clause about the column, or None if it has none. A header is only a hint.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.tables.contents import Contents
from pydemog.tables.hints import hinted
from pydemog.tables.names import is_annotation, is_remark, quoted
from pydemog.tables.status import ALIVE, DEAD, fold, yes_means


@dataclass(frozen=True)
class Context:
    """What the rest of the table says.

    Attributes
    ----------
    labels
        The columns that the model read as labels, such as stages and fates.
    ignored
        The columns with no role.
    lost
        For each row, whether the model takes it for a death on other evidence.
    """

    labels: Sequence[Contents]
    ignored: Sequence[Contents]
    lost: np.ndarray | None = None


def _is_tally(column: Contents, context: Context) -> bool:
    """Whether each combination of labels has one row. In a list of individuals, they repeat."""
    groupings = [other for other in context.ignored if other.is_grouping and not other.is_tags]
    keys = {other.header: other.cells.codes for other in [*context.labels, *groupings] if other.header != column.header}
    return bool(keys) and not pd.DataFrame(keys).duplicated().any()


def _like_time(column: Contents, _context: Context) -> str | None:
    if column.is_dates:
        return "holds dates"
    if column.is_years and not column.is_tags:
        return "holds years"
    return "looks like a time" if hinted(column.header, "time") else None


def _like_effort(column: Contents, _context: Context) -> str | None:
    if not column.numeric or column.known.min() < 0 or column.is_years or column.is_tags:
        return None
    # People choose their effort, so it takes a few round values.
    chosen = column.is_grouping and column.known.min() > 0 and bool((column.known % 5 == 0).all())
    if hinted(column.header, "effort") or (chosen and not hinted(column.header)):
        return f"runs from {column.known.min():g} to {column.known.max():g} like a sampling effort"
    return None


def _like_site(column: Contents, context: Context) -> str | None:
    if not column.is_grouping:
        return None
    unexplained = not (column.numeric or column.is_dates or hinted(column.header) or _like_status(column, context))
    if hinted(column.header, "site") or (unexplained and column.in_blocks):
        return f"sorts the rows into groups ({quoted(column.values[:4])}) like a site"
    return None


def _like_status(column: Contents, context: Context) -> str | None:
    if len(column.values) > 8:
        return None
    words = set(map(fold, column.values))
    if words & set(DEAD) or words & set(ALIVE) or (column.is_flag and yes_means(column.header)):
        return f"holds {quoted(column.values)} like a status"
    if context.lost is not None and 3 <= context.lost.sum() <= len(context.lost) - 3:
        # In any language, the codes for dead are on nearly all of the known deaths and on few of the other rows.
        codes, size = column.cells.codes, len(column.cells.text)
        on_lost, on_others = (
            np.bincount(codes[rows], minlength=size) / rows.sum() for rows in (context.lost, ~context.lost)
        )
        dead = (on_lost > on_others) & ~column.cells.missing
        if on_lost[dead].sum() >= 0.9 and on_others[dead].sum() <= 0.3:
            if not on_others[dead].any():
                return None  # It agrees with the deaths already known, so reading it would change nothing.
            if on_others[dead].sum() ** (context.lost.sum() - dead.sum() + 1) < 0.005:
                marks = quoted(column.cells.text[dead], "or")
                return f"has {marks} on the rows of the dead, and on others too, like a status"
    return f"holds {quoted(column.values)} like a status" if hinted(column.header, "status") else None


def _like_count(column: Contents, context: Context) -> str | None:
    if not column.whole or column.is_tags or column.is_years or column.is_flag:
        return None
    if hinted(column.header, "count") or (not hinted(column.header) and _is_tally(column, context)):
        return f"holds whole numbers from {column.known.min():g} to {column.known.max():g} like a count"
    return None


def _not_count(column: Contents, context: Context) -> str | None:
    if not column.whole:
        return None
    listed = column.all_distinct and len(column.known) >= 12 and context.labels and not _is_tally(column, context)
    if column.is_tags or listed:
        return f"its numbers, {column.known.min():.0f} to {column.known.max():.0f}, run like tags"
    return None


def _not_births(column: Contents, _context: Context) -> str | None:
    return "it holds only 0 and 1, like a flag" if column.is_flag and column.varies else None


def _not_time(column: Contents, _context: Context) -> str | None:
    """A day of the month or of the year rises, falls back as the next one begins, and rises again."""
    times = pd.unique(column.known)
    falls = np.flatnonzero(np.diff(times) < 0)
    if not 0 < len(falls) <= len(times) / 3:
        return None  # In order, newest first, or in no order at all.
    return f"it falls back from {times[falls[0]]:g} to {times[falls[0] + 1]:g}, as if a new month, year or site began"


Judge = Callable[[Contents, Context], str | None]
_IGNORED: dict[str, Judge] = {
    "status": _like_status,
    "time": _like_time,
    "count": _like_count,
    "effort": _like_effort,
    "site": _like_site,
}
_GUESSED: dict[str, Judge] = {"count": _not_count, "births": _not_births, "time": _not_time}


def looks_like(column: Contents, kind: str, context: Context) -> str | None:
    """Why an ignored column looks like a "time", "effort", "site", "status" or "count"; None if it doesn't."""
    judge = _IGNORED[kind]
    if not column.varies or is_remark(column.header):
        return None
    if is_annotation(column.header) and not (kind == "site" and hinted(column.header, "site")):
        return None  # Of the ids, only a site's can matter.
    return judge(column, context)


def speaks_against(column: Contents, kind: str, context: Context) -> str | None:
    """Why a column is not the "count", "births" or "time" that it was taken for; None if it may be."""
    return _GUESSED[kind](column, context)
