"""Headers in two rows, where a cell of the upper one spans several columns."""

from collections import Counter

import numpy as np

from pydemog.tables.asides import are_units
from pydemog.tables.cells import Grid
from pydemog.tables.numerals import is_missing, is_number
from pydemog.tables.time_labels import as_time


def is_lower_tier(grid: Grid, header: int, body: np.ndarray) -> bool:
    """Whether the row under the header divides its spans, as "2006, 2007" does under "seedlings"."""
    if len(body) < 2 or body[0] != header + 1:
        return False
    upper, lower = grid.row(header), grid.row(body[0])
    spanned = [i for i in range(1, len(upper)) if lower[i] and upper[i] in ("", upper[i - 1]) and any(upper[:i])]
    written = [cell for cell in lower if cell]
    if not spanned or not all(lower[i - 1] for i in spanned) or are_units(written):
        return False
    if lower[0] and upper[0] and lower[0] != upper[0]:
        return False
    # Days may be plain numbers, but then each span repeats the same ones.
    repeats = set(Counter(written).values())
    days = len(repeats) == 1 and repeats != {1} and len(set(written)) > 1
    return days or all(as_time(cell) or not (is_number(cell) or is_missing(cell)) for cell in written)


def join_tiers(grid: Grid, upper_row: int, lower_row: int) -> list[str] | None:
    """One name for each column, such as "1993 old" or "seedlings 2006". None if the upper row is only a title."""
    upper, lower = grid.row(upper_row), grid.row(lower_row)
    times = Counter(name for name in lower if name)
    # Where no name repeats, the upper row is part of the header only if it names the columns that the lower doesn't.
    unnamed = [i for i, name in enumerate(lower) if not name and grid.columns[i].filled[lower_row:].any()]
    completes = bool(unnamed) and all(upper[i] for i in unnamed) and lower_row == upper_row + 1
    remark = any(cell.endswith(":") or cell.startswith("#") for cell in upper)
    if sum(map(bool, upper)) < 2 or (max(times.values()) == 1 and (remark or not completes)):
        return None
    joined, span = [], ""
    for over, name in zip(upper, lower, strict=True):
        span = over or span
        if times[name] > 1 and not span:
            return None
        needs_span = times[name] > 1 or as_time(name) or name.lower() in ("before", "after")
        joined.append(f"{span} {name}".strip() if needs_span else name or over)
    written = [name for name in joined if name]
    return joined if len(set(written)) == len(written) else None
