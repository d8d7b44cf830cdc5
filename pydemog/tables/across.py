"""Tables whose dates or years run across the columns, turned into a row for each time."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables.cells import Cells
from pydemog.tables.contents import Contents
from pydemog.tables.dates import month_number
from pydemog.tables.frames import check_shape
from pydemog.tables.hints import hinted
from pydemog.tables.names import fill_option, is_annotation, key, listing, quote, quoted
from pydemog.tables.table import Table
from pydemog.tables.time_labels import Time, as_time, split_time

_Result = TypeVar("_Result")

# Headers over the names of what each row holds.
_VARIABLE = {"variable", "measure", "measurement", "stage", "lifestage", "instar", "class", "age", "kind", "type"}


def either_way(table: Table, read: Callable[[Table], _Result], *, named: bool = True) -> _Result:
    """What a model's `read` makes of a table as it stands, or else with the times in its headers turned into rows.

    A model that reads headers such as "old 1993" itself sets `named` to False.
    """
    try:
        return read(table)
    except InputError:
        turned = times_to_rows(table, named=named)
        if turned is table:
            raise
    return read(turned)


def times_to_rows(table: Table, *, named: bool = True, across: str | None = None) -> Table:
    """A wide table with a row for each time, in a new column "date", "year" or the like. Others come back unchanged.

    The headers are bare times, with a column that says what each row holds, or else like "size 2010" if `named`.
    `across` is the user's word that they are times. It names that column, or what every cell holds.
    """
    corner = table.headers[0]
    times = {header: time for header in table.headers if (time := as_time(header))}
    numbers = [header for header in table.headers if header.isdigit()]
    unit = next((unit for unit in ("year", "month", "week", "day") if _says(table.headers, numbers, unit)), None)
    if len(numbers) > len(times) and (across or unit):
        times = {header: Time(unit or "time", header) for header in numbers}
    if len(times) > 1 or (across and times):
        cells = dict.fromkeys(times, "")
    else:
        found = {header: parts for header in table.headers if (named or across) and (parts := split_time(header))}
        times, cells = {h: time for h, (_, time) in found.items()}, {h: name for h, (name, _) in found.items()}
    labels = [header for header in table.headers if header not in times]
    if across is None and not _is_wide(table, times, labels):
        if len(numbers) > 2 and len(numbers) == len(table.headers) - 1 and key(corner) in _VARIABLE:
            option = fill_option("--across {}", corner)
            raise InputError(f"{table.name}: the headers are numbers. If they are days, use {option}.")
        return table
    if len({time.unit for time in times.values()}) != 1:
        raise InputError(f"{table.name}: --across needs headers that are all dates, all years or all day numbers.")

    variable = None
    if across is not None and key(across) in map(key, labels):
        variable = table._find(across)
    elif not any(cells.values()):
        if across:
            cells = dict.fromkeys(times, across)
        else:
            variable = _variable_column(table, labels)
    return _turn(table, times, cells, [header for header in labels if header != variable], variable)


def _says(headers: list[str], numbers: list[str], unit: str) -> bool:
    """Whether the header just before a run of numbers says what they count, as in "day, 1, 8, 15"."""
    return len(numbers) > 1 and (first := headers.index(numbers[0])) > 0 and hinted(headers[first - 1], unit)


def _is_wide(table: Table, times: dict[str, Time], labels: list[str]) -> bool:
    """Whether the headers hold the table's only times."""
    if len(set(times.values())) < 2 or len({time.unit for time in times.values()}) > 1:
        return False
    for column in (Contents(table, header) for header in labels):
        months = bool(column.values) and all(map(month_number, column.values))
        if column.is_dates or ((column.numeric or months) and hinted(column.header, "time")):
            return False
    return True


def _variable_column(table: Table, labels: list[str]) -> str:
    """The column that says what each row holds: eggs or adults, size or fate."""
    words = [h for h in labels if not (Contents(table, h).numeric or hinted(h, "site") or is_annotation(h))]
    words = words or [header for header in labels if header == "column 1"]
    varying = [header for header in words if Contents(table, header).varies]
    headed = [header for header in varying if key(header) in _VARIABLE or hinted(header, "time")]
    if len(found := headed or varying) == 1:
        return found[0]
    options = listing([fill_option("--across {}", header) for header in found or labels or ["NAME"]], "or")
    raise InputError(
        f"{table.name}, line {table._header_line}: the headers are times. Name the column that says what each row "
        f"holds, with {options}. If every row holds the same thing, name that instead, as in --across size."
    )


def _turn(
    table: Table, times: dict[str, Time], names: dict[str, str], labels: list[str], variable: str | None
) -> Table:
    """A row for each set of labels at each time. `names` says what each header's cells hold, unless `variable` does."""
    if variable is None:
        first, rows_of = np.arange(len(table)), {"": np.arange(len(table))}
    else:
        labels = [header for header in labels if not is_annotation(header) or _is_label(table, header, variable)]
        first, rows_of = _rows_by_variable(table, labels, variable)
    moments = list(dict.fromkeys(times.values()))
    # For each new column and time: the header that its cells are under, and their rows, with -1 for none.
    sources: dict[str, dict[Time, tuple[str, np.ndarray]]] = {}
    spelling: dict[str, str] = {}
    for header, time in times.items():
        for held, rows in rows_of.items():
            name = held or names[header]
            name = spelling.setdefault(key(name), name)
            if sources.setdefault(name, {}).setdefault(time, (header, rows))[0] != header or header in table._repeated:
                raise InputError(f"{table.name}: more than one column holds {quote(name)} at {time.value}. Keep one.")
    unit = moments[0].unit
    if twice := [name for name in (unit, *sources) if key(name) in map(key, labels)]:
        raise InputError(f"{table.name}: {quoted(twice)} is both a column and in the headers. Rename the column.")
    check_shape(len(first) * len(moments), len(labels) + len(sources), table.name)

    old_rows = np.tile(first, len(moments))
    columns = {header: table._columns[header].take(old_rows) for header in labels}
    columns[unit] = Cells.from_codes(np.repeat(np.arange(len(moments)), len(first)), [time.value for time in moments])
    moved = {}
    for name, by_time in sources.items():
        parts = [by_time.get(time, (name, np.full(len(first), -1))) for time in moments]
        columns[name] = Cells.joined([_take(table._columns.get(header), rows) for header, rows in parts])
        lines = np.concatenate([table.lines[np.where(rows < 0, first, rows)] for _, rows in parts])
        moved[name] = lines, np.repeat(np.array([header for header, _ in parts], dtype=object), len(first))
    note = f"{table.name}: the {unit}s in the headers were read as rows, with {quoted(sources)} for each."
    turned = replace(
        table,
        lines=table.lines[old_rows],
        notes=[*table.notes, note],
        _columns=columns,
        _known_clues={},
        _moved=moved,
        _sheets=None if table._sheets is None else table._sheets[old_rows],
    )
    # A plant has no row for the years in which nothing is written for it.
    written = np.any([~columns[name].missing[columns[name].codes] for name in sources], axis=0)
    order = np.argsort(np.tile(np.arange(len(first)), len(moments)), kind="stable")
    return turned.take(order[written[order]]) if written.any() else turned


def _is_label(table: Table, header: str, variable: str) -> bool:
    """Whether an id recurs with each variable, as a plant's does. Notes and row numbers don't."""
    cells = table._columns[header]
    return bool(cells.filled.all()) and len(cells.text) * len(table._columns[variable].text) <= 1.5 * len(table)


def _rows_by_variable(table: Table, labels: list[str], variable: str) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """The first row of each set of labels, and for each variable its row in each set, or -1."""
    codes = pd.DataFrame({"": np.zeros(len(table))} | {header: table._columns[header].codes for header in labels})
    group = codes.groupby(list(codes), sort=False).ngroup().to_numpy()
    cells = table._columns[variable]
    if not cells.filled.all():
        raise InputError(f"{table.place(int(cells.filled.argmin()), variable)}: say what this row holds.")
    if (again := pd.DataFrame({"group": group, "variable": cells.codes}).duplicated().to_numpy()).any():
        row = int(again.argmax())
        raise InputError(
            f"{table.place(row, variable)}: {quote(cells[row])} is in an earlier row with the same labels. "
            "Add a column that tells them apart, such as the site."
        )
    rows = np.full((len(cells.text), group.max() + 1), -1)
    rows[cells.codes, group] = np.arange(len(table))
    return np.unique(group, return_index=True)[1], dict(zip(cells.text, rows, strict=True))


def _take(cells: Cells | None, rows: np.ndarray) -> Cells:
    """Some rows of a column, with an empty cell for -1."""
    empty = Cells.from_codes(np.zeros(1, dtype=int), [""])
    return empty.take(rows) if cells is None else Cells.joined([cells, empty]).take(rows)
