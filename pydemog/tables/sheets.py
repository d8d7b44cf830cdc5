"""A sheet for each site or year, stacked into one table."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from pydemog.errors import InputError
from pydemog.tables.book import Book
from pydemog.tables.cells import Cells
from pydemog.tables.frames import check_shape
from pydemog.tables.hints import hinted
from pydemog.tables.names import is_annotation, key, quote, quoted
from pydemog.tables.table import Table
from pydemog.tables.time_labels import as_time


def stack_sheets(book: Book, read: Callable[[str], Table], header: str | None) -> Table | None:
    """All the sheets in one table, with their names under `header`.

    Without a header, the names must say what they are, as "2006" and "Site A" do. If they don't, the sheets may be
    versions of one table, and the answer is None.
    """
    labels = {part: _label(part, book) for part in book.tables}
    asked = header is not None
    if header is None:
        header, labels = _meaning(labels)
        if header is None:
            return None
    tables = {part: read(part) for part in book.tables}
    layouts = {part: frozenset(map(key, table.headers)) for part, table in tables.items()}
    if not asked and len(set(layouts.values())) > 1:
        return None
    usual = Counter(layouts.values()).most_common(1)[0][0]
    kept = {part: table for part, table in tables.items() if 2 * len(layouts[part] & usual) > len(usual)}
    stacked = _stack(book, kept)
    for part in (part for part in tables if part not in kept):
        remarks = stacked.warnings if len(layouts[part]) == len(usual) else stacked.notes
        remarks.append(f"{book.place(part)} has other columns than the rest, and was left out.")

    sizes = [len(table) for table in kept.values()]
    names = Cells.from_codes(np.repeat(np.arange(len(kept)), sizes), [labels[part] for part in kept])
    own = next((name for name in stacked.headers if key(name) == key(header)), None)
    if own is None:
        stacked = replace(stacked, _columns={header: names, **stacked._columns})
    elif list(stacked._columns[own].text[stacked._columns[own].codes]) != list(names.text[names.codes]):
        if not asked:
            return None
        raise InputError(f"{book.name} has a column {quote(own)} already. Give --sheets-as another name.")
    stacked.notes.append(f"{book.name}: the {book.noun}s {quoted(kept)} were read as one table, each a {header}.")
    return stacked


def _label(part: str, book: Book) -> str:
    return PurePosixPath(part).stem if book.noun == "file" else part.rpartition("$")[2].strip()


def _meaning(labels: dict[str, str]) -> tuple[str | None, dict[str, str]]:
    """The header that the sheets' names state, if any, and each one's value under it."""
    times = {part: time for part, label in labels.items() if (time := as_time(label))}
    if len(times) == len(labels) and len(units := {time.unit for time in times.values()}) == 1:
        return units.pop(), {part: time.value for part, time in times.items()}
    named = {part: match for part, label in labels.items() if (match := re.fullmatch(r"([^\W\d_]+)[ _-]+(.+)", label))}
    words = {match[1].lower() for match in named.values()}
    if len(named) == len(labels) and len(words) == 1 and hinted(word := words.pop(), "site") and word != "field":
        return word, {part: match[2] for part, match in named.items()}
    return None, labels


def _stack(book: Book, tables: dict[str, Table]) -> Table:
    """The tables one below the other, with their columns matched by name."""
    headers = {key(header): header for table in reversed(tables.values()) for header in table.headers}
    order = dict.fromkeys(key(header) for table in tables.values() for header in table.headers)
    check_shape(sum(map(len, tables.values())), len(order), book.name)
    warnings = [warning for table in tables.values() for warning in table.warnings]
    parts: dict[str, list[Cells]] = {headers[name]: [] for name in order}
    for table in tables.values():
        for header, cells in parts.items():
            if key(header) in map(key, table.headers):
                cells.append(table._columns[table._find(header)])
                continue
            cells.append(Cells.from_codes(np.zeros(len(table), dtype=int), [""]))
            if not is_annotation(header):
                warnings.append(f"{table.name} has no column {quote(header)}, so that was taken as empty. Add it.")
    return replace(
        next(iter(tables.values())),
        name=book.name,
        lines=np.concatenate([table.lines for table in tables.values()]),
        notes=[note for table in tables.values() for note in table.notes],
        warnings=warnings,
        _columns={header: Cells.joined(cells) for header, cells in parts.items()},
        _known_clues={},
        _filled_down=frozenset().union(*(table._filled_down for table in tables.values())),
        _sheets=np.concatenate([np.full(len(table), table.name, dtype=object) for table in tables.values()]),
    )
