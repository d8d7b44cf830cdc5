"""A tree's size, status and date at one census."""

import numpy as np
import pandas as pd

from pydemog.models.usher_mixture.data import Remarks
from pydemog.tables import Columns, status
from pydemog.tables.names import fill_option, key, quoted

ALIVE, DEAD, PRIOR, UNKNOWN = range(4)
STATUS_NAMES = np.array(["alive", "dead", "prior", "missing"], dtype=object)
_STATUSES = {
    "alive": ["A", "AD", "AR", "L"],
    "dead": ["D", "G", "gone", "stem dead", "stem gone", "lost stem", "broken below", "cut", "felled", "harvested"],
    "prior": ["P"],
    "missing": ["M", "unknown", "not found"],
}
# These say that nobody took the size. An empty cell, NA or a dash says that there was no tree to measure.
_NOT_MEASURED = {"?", "nd", "n/d", "missing", "nodata", "notrecorded", "notavailable"}
_DAYS_IN_YEAR = 365.25
_LAST_YEAR = 2200  # a date that is a larger number counts days
_LARGEST_SIZE = 1e9


def size_role(columns: Columns, when: str = "") -> str:
    """The role that holds the sizes: diameters, unless there are only girths."""
    return f"size{when}" if columns.has(f"size{when}") or not columns.has(f"girth{when}") else f"girth{when}"


def has_size(columns: Columns, when: str = "") -> np.ndarray:
    """Whether each row has a size at this census."""
    return columns.contents(columns.header(size_role(columns, when))).numbers > 0


def tells_dead_from_prior(columns: Columns, when: str = "") -> bool:
    """Whether a first census can say that a tree is dead, as against not yet recruited. Yes and no can't."""
    return columns.has(f"status{when}") and not columns.contents(columns.header(f"status{when}")).is_flag


def is_later_status(columns: Columns, header: str, lost: np.ndarray) -> bool:
    """Whether a column holds only known statuses, and doesn't call most of the `lost` trees alive."""
    cells = columns.contents(header).cells
    words = np.array([status.fold(columns.table._codes.get(status.fold(text), text)) for text in cells.text])
    living = [status.fold(word) for word in (*status.ALIVE, *_STATUSES["alive"])]
    others = [status.fold(word) for name, spellings in _STATUSES.items() for word in (name, *spellings)]
    known = np.isin(words, [*living, *others, *status.DEAD]) | cells.missing
    called_alive = np.isin(words, living)[cells.codes]
    return bool(known.all() and called_alive.any() and called_alive[lost].sum() <= lost.sum() / 2)


def _not_measured(columns: Columns, role: str, remarks: Remarks) -> np.ndarray:
    """The rows whose size is "ND", "?" or a code given to --missing, and whose fate is therefore unknown."""
    column = columns.contents(columns.header(role))
    cells = column.cells
    coded = cells.coded & np.array([any(map(str.isalnum, text)) for text in cells.text])
    marks = coded | np.array([key(text) in _NOT_MEASURED for text in cells.text])
    rows = marks[cells.codes]
    if not rows.any():
        return rows
    found = f"{quoted(sorted(cells.text[marks]))} ({columns.table._lines_with(column.header, marks)})"
    # A table with both sizes on a row needs some way to write "no tree". If it has no other, this is it.
    if role not in ("size", "girth") and (rows | (column.numbers > 0)).all():
        if (marks & ~coded).any():
            confirm = fill_option("--missing {}", cells.text[marks & ~coded][0])
            columns.doubt(
                column.header,
                f"{found} was taken to mean that the tree was dead or not yet recruited. If so, use {confirm}. "
                "If it was only not measured, add the columns status_before and status_after.",
            )
        return np.zeros_like(rows)
    remarks.notes.append(
        f"{columns.table.place(header=column.header)}: {found} was taken as not measured, so those trees were left "
        "out. For a tree that was dead or not yet recruited, leave the cell empty."
    )
    return rows


def _recorded_status(columns: Columns, when: str, sized: np.ndarray) -> np.ndarray:
    """The status column in words, with "" for an empty cell."""
    role = f"status{when}"
    column, states = columns.contents(columns.header(role)), _STATUSES
    if column.is_flag and not column.varies and sized.all():
        # A first census that lists only the living can't show what its one code means, but its sizes do.
        states = states | {"alive": [*states["alive"], *column.values]}
    words = columns.status(role, states, lost=~sized)
    alive, dead = words == "alive", words == "dead"
    if alive.any() and dead.any() and sized[alive].mean() < sized[dead].mean() - 0.5:
        columns.doubt(
            column.header,
            "most of the living have no size, and most of the dead have one, so the codes may be the wrong way "
            'round. Say what each means, as in --codes "1=alive,0=dead".',
        )
    return words


def read_years(columns: Columns, role: str) -> np.ndarray:
    """Dates, years or day numbers, as years from any origin."""
    if not columns.looks_numeric(columns.header(role)):
        return (columns.dates(role, missing=True) - np.datetime64(0, "D")) / np.timedelta64(1, "D") / _DAYS_IN_YEAR
    numbers = columns.numbers(role, missing=True)
    if (numbers > 10_000_000).any():
        days = (pd.to_datetime(numbers, format="%Y%m%d", errors="coerce") - pd.Timestamp(0)).days
        return days.to_numpy(float) / _DAYS_IN_YEAR
    return numbers / _DAYS_IN_YEAR if (numbers > _LAST_YEAR).any() else numbers


def read_state(columns: Columns, remarks: Remarks, girth: bool, when: str = "") -> pd.DataFrame:
    """Each row's `size` as a diameter, `status` and `year` at one census."""
    role = size_role(columns, when)
    size = columns.numbers(role, missing=True, minimum=0, maximum=_LARGEST_SIZE, zero_is_missing=True)
    sized = size > 0
    size = np.where(sized, size, np.nan)
    if girth or role.startswith("girth"):
        size /= np.pi
        remarks.notes.append("Girths were divided by π. Class limits and results are diameters, in the same unit.")
    state = np.where(sized, ALIVE, PRIOR if when == "_before" else DEAD)
    if columns.has(f"status{when}"):
        words = _recorded_status(columns, when, sized)
        for code, name in enumerate(STATUS_NAMES):
            state[words == name] = code
        if when != "_before":
            state[(words == "") & ~sized] = UNKNOWN
    else:
        state[_not_measured(columns, role, remarks)] = UNKNOWN
    year = read_years(columns, f"date{when}") if columns.has(f"date{when}") else np.nan
    return pd.DataFrame({"size": size, "status": state, "year": year})


def main_stems(state: pd.DataFrame, tree: np.ndarray) -> np.ndarray:
    """A mask of the one row that stands for each tree: its largest living stem, if it has one."""
    rank = pd.Index([ALIVE, UNKNOWN, DEAD, PRIOR]).get_indexer(state["status"])
    order = np.lexsort((-state["size"].fillna(0).to_numpy(), rank))
    main = np.zeros(len(tree), dtype=bool)
    main[order] = ~pd.Index(tree[order]).duplicated()
    return main | (tree == "")
