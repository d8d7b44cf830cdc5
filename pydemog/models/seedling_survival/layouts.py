"""Long and wide tables, brought to one list of counts that remember their cells."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import Columns, Table, limits
from pydemog.tables.names import key, quote

MAX_COUNT = 1_000_000
MAX_CENSUSES = 50_000

# What is counted, with the other headers that each accepts.
KINDS = {
    "old": ["old seedlings", "older", "n old", "old count"],
    "new": ["new seedlings", "first year", "n new", "new count", "germinants", "recruits"],
    "late_new": ["new late"],
    "from_old": [],
    "from_new": [],
}
_ROLES = {
    "quadrat": ["quadrat id", "quad", "quadrate", "subplot", "plot", "plot id"],
    "year": ["yr", "census year", "census"],
    **KINDS,
    "age": ["age class", "class", "stage"],
    "count": ["seedlings", "number", "n"],
    "position": [],
}
_KIND_OF = {key(word): kind for kind, words in KINDS.items() for word in (kind, *words)} | {"o": "old", "n": "new"}
_DATED = re.compile(r"(\D*)([0-9]{1,4})(\D*)")


def _dated_headers(headers: list[str]) -> dict[str, tuple[str, int]]:
    """The headers with a year in them, such as "old 1993", each with the rest of its name and its year."""
    found = {header: _DATED.fullmatch(header) for header in headers}
    return {
        header: (re.sub(r"[\W_]", "", key(match[1] + match[3])), int(match[2]))
        for header, match in found.items()
        if match
    }


def _counts(columns: Columns, role: str) -> np.ndarray:
    values = columns.counts(role, missing=True)
    columns.problem(values > MAX_COUNT, role, f"{{value}} is above the limit of {MAX_COUNT:,} seedlings in a quadrat.")
    return values


def _years(columns: Columns) -> np.ndarray:
    years = columns.numbers("year", minimum=0, maximum=9999)
    message = "{value} is not a whole year. Number the yearly censuses, as in 1993 or 1."
    columns.problem(years % 1 > 0, "year", message)
    return years


def read_entries(table: Table, chosen: Mapping[str, str] | None) -> tuple[Columns, pd.DataFrame]:
    """Every count, with its quadrat, year, kind and value, and the row and role of its cell.

    Problems with cells are left in the `Columns`, unchecked.
    """
    roles = dict(_ROLES)
    probe = Columns(table, roles, chosen)
    by_age = not (probe.has("old") or probe.has("new")) and probe.has("age")
    if not by_age:
        # Beside old and new, a column called "stage" or "n" is a covariate or nothing.
        roles = {role: words for role, words in roles.items() if role not in ("age", "count")}
    columns = Columns(table, roles, chosen)
    dated = {} if columns.has("year") else _dated_headers(columns.unused)
    # role: (kind, year), where None stands for the value in the row's own age or year column
    cells: dict[str, tuple[str | None, int | None]]
    if by_age:
        wide = {header: (None, year) for header, (rest, year) in dated.items() if rest in ("", "x", "y", "year")}
    else:
        wide = {header: (_KIND_OF[rest], year) for header, (rest, year) in dated.items() if rest in _KIND_OF}  # type: ignore[misc]
    if wide:
        cells = {}
        for header, (kind, year) in wide.items():
            role = f"{kind or 'count'} in {year}"
            if role in cells:
                raise InputError(
                    f"{table.name}: {quote(columns.header(role))} and {quote(header)} both hold {role}. Remove one."
                )
            columns.assign(role, header)
            cells[role] = kind, year
        if not columns.has("quadrat") and table.headers[0] == "column 1":
            columns.assign("quadrat", table.headers[0])
        columns.require("quadrat")
    elif by_age:
        columns.require("quadrat", "year", "count")
        cells = {"count": (None, None)}
    else:
        try:
            columns.require("quadrat", "year", "old", "new")
        except InputError as error:
            hint = '\nA wide table needs the kind and the year in each header, as in "old 1993" and "new 1993".'
            raise InputError(str(error) + hint * (len(dated) > 1)) from None
        cells = {kind: (kind, None) for kind in KINDS if columns.has(kind)}
    most = MAX_CENSUSES * len(KINDS)
    fix = "Fit each site or species on its own, with --by."
    limits.check_limit(len(table) * len(cells), most, "counts", where=table.name, fix=fix)

    quadrats = columns.labels("quadrat")
    years = None if wide else _years(columns)
    ages = columns.choices("age", KINDS) if by_age else None
    parts = [
        pd.DataFrame(
            {
                "quadrat": pd.Series(quadrats, dtype=object),
                "year": years if year is None else year,
                "kind": kind or ages,
                "value": _counts(columns, role),
                "row": np.arange(len(table)),
                "role": role,
            }
        )
        for role, (kind, year) in cells.items()
    ]
    return columns, pd.concat(parts, ignore_index=True)
