"""A sheet of marked individuals as columns by role, with a row for each individual and year."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import Columns, Source, Table, read_table
from pydemog.tables.cells import Cells
from pydemog.tables.names import key, listing, quote, quoted

_YEAR_LAST = re.compile(r"(?P<stem>.*?)[\s._\-(]*(?P<year>\d{1,4})\)?")
_YEAR_FIRST = re.compile(r"[Xx]?(?P<year>\d{4})[\s._\-]+(?P<stem>\D.*)")


@dataclass(eq=False, repr=False)
class Stacked(Table):
    """A wide sheet with each year's rows below the last year's. Messages name the column as it was typed."""

    typed: dict[str, list[str]] = field(default_factory=dict)  # for each stacked column, its header in each year
    sheet_rows: int = 1

    def place(self, row: int | None = None, header: str | None = None) -> str:
        if row is not None and header in self.typed:
            header = self.typed[header][row // self.sheet_rows]
        return super().place(row, header)


def open_sheet(data: Source, roles: Mapping[str, Sequence[str]], chosen: Mapping[str, str] | None = None) -> Columns:
    """The columns by role. A sheet with no year column, and a set of columns for each year, is stacked first.

    `chosen` may name such a set without its year ("Volume" for Volume88), and several columns to add up
    ("stems+stalks"). It may add roles "stage:NAME", for columns that flag the individuals in that stage.
    """
    table, chosen = read_table(data), dict(chosen or {})
    roles = {**roles, **{role: [] for role in chosen if role.startswith("stage:")}}
    year_names = {key(name) for name in ("year", *roles.get("year", []))}
    if "year" not in chosen and year_names.isdisjoint(map(key, table.headers)):
        table = _stack(table)
    for header in chosen.values():
        if "+" in header and header not in table.headers:
            table = _with_sum(table, header)
    return Columns(table, roles, chosen)


def _yearly_sets(headers: Sequence[str]) -> dict[str, dict[int, str]]:
    """The headers that differ only in their year, by what is left without it."""
    found: dict[str, list[re.Match[str]]] = {}
    for header in headers:
        match = _YEAR_FIRST.fullmatch(header) or _YEAR_LAST.fullmatch(header)
        if match and key(match["stem"]) != "column":
            found.setdefault(key(match["stem"]), []).append(match)
    found = {stem: matches for stem, matches in found.items() if len(matches) > 1}
    digits = {match["year"] for matches in found.values() for match in matches}
    in_full = {text[2:]: int(text) for text in digits if len(text) == 4}
    calendar = all(len(text) in (2, 4) for text in digits)

    def year(text: str) -> int:
        if not calendar or len(text) == 4:
            return int(text)
        return in_full.get(text, int(text) + (2000 if int(text) < 50 else 1900))

    sets = {}
    for matches in found.values():
        by_year = {year(match["year"]): match.string for match in matches}
        if len(by_year) < len(matches):
            raise InputError(f"Two of the columns {quoted(m.string for m in matches)} are for one year. Rename one.")
        sets[matches[0]["stem"]] = by_year
    return sets


def _stack(table: Table) -> Table:
    """The table with a row for each individual and year; or as it is, if it has no yearly sets of columns."""
    sets = _yearly_sets(table.headers)
    if not sets:
        return table
    years = sorted({year for by_year in sets.values() for year in by_year})
    rows = np.tile(np.arange(len(table)), len(years))
    yearly = {header for by_year in sets.values() for header in by_year.values()}
    columns = {header: cells.take(rows) for header, cells in table._columns.items() if header not in yearly}
    columns["year"] = Cells.from_codes(np.repeat(np.arange(len(years)), len(table)), [str(year) for year in years])
    typed, notes = {}, []
    for stem, by_year in sets.items():
        parts = [table._columns[by_year[year]] if year in by_year else None for year in years]
        text = [np.full(len(table), "", dtype=object) if part is None else part.text[part.codes] for part in parts]
        codes, distinct = pd.factorize(np.concatenate(text))
        missing_codes = frozenset().union(*(part.missing_codes for part in parts if part is not None))
        # Headers that are only a year, or R's X2001, hold the stage or the size.
        name = "state" if key(stem) in ("", "x") and key(stem) not in map(key, sets.keys() - {stem}) else stem
        name += " by year" * (name in columns)
        columns[name] = Cells(codes.astype(np.int32), distinct, missing_codes=missing_codes)
        typed[name] = [by_year.get(year, name) for year in years]
        if lacking := [str(year) for year in years if year not in by_year]:
            notes.append(f"{table.name}: there is no column {quote(name)} for {listing(lacking)}.")
    notes.insert(0, f"{table.name} was read as a wide sheet, with {quoted(typed)} for {years[0]} to {years[-1]}.")
    settings = {each.name: getattr(table, each.name) for each in fields(Table)}
    settings |= {"lines": table.lines[rows], "notes": table.notes + notes, "_columns": columns, "_known_clues": {}}
    return Stacked(**settings, typed=typed, sheet_rows=len(table))


def _with_sum(table: Table, header: str) -> Table:
    """The table with a column such as "stems+stalks". The sum is empty only where all of its parts are."""
    parts = Columns(table, {})
    values = []
    for name in header.split("+"):
        parts.assign(name, name)
        values.append(parts.numbers(name, missing=True, zero_is_missing=True))
    parts.check()
    total = pd.DataFrame(np.column_stack(values)).sum(axis=1, min_count=1)
    columns = {**table._columns, header: Cells.from_series(total)}
    return replace(table, _columns=columns, warnings=list(dict.fromkeys(table.warnings + parts.warnings)))
