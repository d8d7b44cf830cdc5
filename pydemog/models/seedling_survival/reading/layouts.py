"""Long and wide tables, brought to one list of counts that remember their cells."""

import re
import shlex
from collections.abc import Mapping

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import Columns, Table, limits
from pydemog.tables.names import fill_option, key, on_lines, quote
from pydemog.tables.status import NO, YES, fold

MAX_COUNT = 1_000_000
MAX_CENSUSES = 50_000
_MOST_MARKS = 4  # distinct values in a column that marks censuses as done or not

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
    "censused": [],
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
    if probe.guessed("censused") and not probe.contents(probe.header("censused")).is_flag:
        del roles["censused"]  # It may hold the date or the observer.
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
        for header, (rest, year) in dated.items():
            if rest == "censused":
                columns.assign(f"censused in {year}", header)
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
    return columns, _without_missed(columns, pd.concat(parts, ignore_index=True))


def _without_missed(columns: Columns, entries: pd.DataFrame) -> pd.DataFrame:
    """The entries, with no value where the census is marked as not done. A column `missed` says where."""
    missed = np.zeros(len(entries), dtype=bool)
    # A wide table can have a column of marks for each year.
    marks = {f"censused in {year:.0f}": year for year in entries["year"].dropna().unique()}
    for role in filter(columns.has, ["censused", *marks]):
        marked = (columns.choices(role, {"yes": YES, "no": NO}, missing=True) == "no")[entries["row"]]
        if role in marks:
            marked &= entries["year"].to_numpy() == marks[role]
        missed |= marked
        if len(filled := np.unique(entries["row"][marked & (entries["value"] > 0)])):
            header = columns.header(role)
            columns.doubt(
                header,
                f"censuses that are marked as not done have seedlings ({on_lines(columns.table.lines[filled])}), which "
                "were left out. If that is right, empty those counts. If the marks mean the opposite, use --codes "
                f"0=yes,1=no. If they mean something else, use {fill_option('--ignore {}', header)}.",
            )
    return entries.assign(missed=missed, value=entries["value"].mask(missed))


def doubt_ignored(columns: Columns, entries: pd.DataFrame) -> None:
    """Warn of columns with no role that may give a quadrat's area, or mark the censuses that were not done."""
    area = "--arrival-effects log(`{}`)"
    if columns.has("censused"):
        columns.doubt_ignored(effort=area)
        return
    doubted = columns.doubt_ignored(status="--column censused={}", effort=area)
    by_row = entries.groupby("row")
    zeros, quadrats = (by_row["value"].max() == 0).to_numpy(), by_row["quadrat"].first().to_numpy()
    for header in columns.unused:
        cells = columns.contents(header).cells
        if header in doubted or len(cells.text) > _MOST_MARKS:
            continue
        for code, mark in enumerate(cells.text):
            marked = cells.codes == code
            beyond_chance = not cells.missing[code] and zeros[marked].all() and zeros.mean() ** marked.sum() < 0.01
            # A mark that stays with its quadrats, such as a barren habitat, says nothing of single censuses.
            if beyond_chance and np.isin(quadrats[marked], quadrats[~marked]).any():
                use, ignore = (fill_option(option, header) for option in ("--column censused={}", "--ignore {}"))
                if not columns.contents(header).is_flag or fold(mark) not in NO:
                    codes = [f"{text}={'no' if text == mark else 'yes'}" for text in cells.text if text]
                    use += f" --codes {shlex.quote(','.join(codes))}"
                columns.doubt(
                    header,
                    f"this was ignored, but it holds {quote(mark)} only where every count is 0 "
                    f"({on_lines(columns.table.lines[marked])}), as if those censuses were not done. If so, use {use}. "
                    f"If not, use {ignore}.",
                )
                break
