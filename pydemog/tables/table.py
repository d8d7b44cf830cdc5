"""A table of text cells that remembers where each came from."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import stand_ins, values
from pydemog.tables.cells import Cells
from pydemog.tables.dates import UNSURE
from pydemog.tables.names import fill_option, key, look_alikes, on_lines, quote, quoted, sort_labels, suggest
from pydemog.tables.problems import Problems
from pydemog.tables.values import Clues, Parsed

Rows: TypeAlias = int | Sequence[int] | np.ndarray | pd.Series | pd.Index

FRAME_NAME = "the DataFrame"
_WHOLE = re.compile(r"(-?(?:0|[1-9][0-9]*))(?:[.,]0{1,2})?")
_RESPELT = re.compile(r"0*([0-9]+)(?:[.,]0)?")


def fill_down(header: str) -> str:
    """The advice for an empty label that may belong to a block of rows."""
    return f"If it is that of the row above, use {fill_option('--fill-down {}', header)}."


def _respelt_numbers(labels: set[str]) -> list[str]:
    """The first two labels such as 7 and 007, which a spreadsheet makes of one; empty if there are none."""
    for label in sorted(label for label in labels if label[0] == "0" or label.endswith((".0", ",0"))):
        if (match := _RESPELT.fullmatch(label)) and match[1] != label and match[1] in labels:
            return [match[1], label]
    return []


@dataclass(eq=False, repr=False)
class Table:
    """The header and data rows of a file, as text. Make one with `read_table`.

    Attributes
    ----------
    name : str
        What messages call the table: the path as given.
    lines : numpy.ndarray
        The file line of each row. A DataFrame's rows count from 2, as they would in its CSV file.
    notes, warnings : list of str
        Sentences on what was done while reading, and on what needs a look.
    """

    name: str
    lines: np.ndarray
    notes: list[str]
    warnings: list[str]
    _columns: dict[str, Cells]
    _header_line: int = 1
    _repeated: frozenset[str] = frozenset()
    _delimiter: str | None = None
    _decimal: str | None = None
    _date_order: str | None = None
    _known_clues: dict[str, Clues] = field(default_factory=dict)
    _codes: dict[str, str] = field(default_factory=dict)  # what the user's status codes mean
    _codes_are_numbers: bool = False  # whether the user has said that NA is the code for "missing", so 999 is not
    _units: dict[str, str] = field(default_factory=dict)  # the row of units that was left out
    _unnamed: frozenset[str] = frozenset()  # the columns, after the first, that had no header
    _filled_down: frozenset[str] = frozenset()  # the columns whose empty cells took the value above
    _sheets: np.ndarray | None = None  # where sheets were stacked: each row's, as messages name it
    # Where times ran across the columns: the line and the header that each cell of a column came from.
    _moved: dict[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)

    @property
    def headers(self) -> list[str]:
        """The column names as typed, trimmed. One without a name is called "column 3", by its position."""
        return list(self._columns)

    def __len__(self) -> int:
        return len(self.lines)

    def __repr__(self) -> str:
        return f"<Table {self.name}: {len(self):,} rows of {quoted(self.headers)}>"

    def to_frame(self) -> pd.DataFrame:
        """The cells as text, with "" for an empty one."""
        return pd.DataFrame({header: cells.text[cells.codes] for header, cells in self._columns.items()})

    def place(self, row: int | None = None, header: str | None = None) -> str:
        """A place as messages give it: ``surveys.csv, line 14, column "adults"``. `row` counts from 0."""
        where = self.name
        if row is not None:
            line = self.lines[row]
            if header in self._moved:
                line, header = (origin[row] for origin in self._moved[header])
            where = f"{self.name if self._sheets is None else self._sheets[row]}, line {line}"
        return where + ("" if header is None else f", column {quote(header)}")

    def take(self, rows: Rows | slice) -> "Table":
        """Some of the rows, by position or by mask, with their line numbers."""
        chosen = np.atleast_1d(np.arange(len(self))[rows if isinstance(rows, slice) else self._positions(rows)])
        return replace(
            self,
            lines=self.lines[chosen],
            notes=list(self.notes),
            warnings=list(self.warnings),
            _columns={header: cells.take(chosen) for header, cells in self._columns.items()},
            _known_clues={header: self._clues(header) for header in self._columns},
            _sheets=None if self._sheets is None else self._sheets[chosen],
            _moved={header: (lines[chosen], headers[chosen]) for header, (lines, headers) in self._moved.items()},
        )

    def split(self, column: str) -> dict[str, "Table"]:
        """One table for each label in a column, without that column.

        Parameters
        ----------
        column
            A header; case, spaces, underscores and dots don't matter.

        Returns
        -------
        dict
            The tables by label, in the labels' natural order.

        Raises
        ------
        InputError
            If there is no such column, or a row has no label.
        """
        header = self._find(column)
        text, notes, warnings = self._labels(header)
        labels = text[self._columns[header].codes]
        problems = Problems(self)
        problems.add(
            np.flatnonzero(labels == ""), header, f"the cell is empty. Give every row its group. {fill_down(header)}"
        )
        self._blame_stand_ins(header, problems)
        problems.check()
        rest = replace(
            self,
            notes=self.notes + notes,
            warnings=self.warnings + warnings,
            _columns={name: cells for name, cells in self._columns.items() if name != header},
        )
        rows = pd.Series(labels).groupby(labels, sort=False).indices
        return {label: rest.take(rows[label]) for label in sort_labels(rows)}

    def _positions(self, rows: Rows) -> np.ndarray:
        """Row positions from positions or a mask."""
        array = np.atleast_1d(np.asarray(rows))
        return np.arange(len(self))[array] if array.dtype == bool else array.astype(int)

    def _find(self, name: str) -> str:
        """The header that a user or a model means by `name`."""
        name = str(name).strip()
        found = [name] if name in self._columns else [h for h in self._columns if key(h) == key(name)]
        if not found:
            raise InputError(
                f"{self.name}, line {self._header_line}: there is no column {quote(name)}. "
                + suggest(name, self.headers, "columns")
            )
        if len(found) > 1 or found[0] in self._repeated:
            raise InputError(
                f"{self.name}, line {self._header_line}: more than one column is called {quote(found[0])}. "
                "Give each its own name."
            )
        return found[0]

    def _clues(self, header: str) -> Clues:
        if header not in self._known_clues:
            self._known_clues[header] = Clues.of(self._columns[header])
        return self._known_clues[header]

    def _numbers(self, header: str, whole: bool = False) -> Parsed:
        """A column's distinct values as numbers; `whole` says that they are meant to be counts."""
        cells, clues = self._columns[header], self._clues(header)
        decimal = self._decimal or clues.decimal
        if len(values.two_way_values(cells)) and not self._decimal:
            shown = {c.decimal for c in map(self._clues, self._columns) if c.numeric and c.decimal}
            if decimal is None and len(shown) == 1:
                decimal = shown.pop()
            elif decimal is None and not shown:
                decimal = values.customary_decimal(cells, clues, self._delimiter, whole)
            elif decimal and (len(shown) > 1 or (clues.points and clues.commas)):
                # The file has both marks, and one slip of the finger must not make 2.345 into thousands.
                other = "," if decimal == "." else "."
                if any(other in text for text in cells.text[values.two_way_values(cells)]):
                    decimal = None
        return values.parse_numbers(cells, decimal)

    def _dates(self, header: str) -> Parsed:
        """A column's distinct values as dates."""
        orders = frozenset({self._date_order}) if self._date_order else self._clues(header).date_orders
        if not orders:
            orders = orders.union(*(self._clues(other).date_orders for other in self._columns)) - {UNSURE}
        return values.parse_dates(self._columns[header], orders)

    def _labels(self, header: str) -> tuple[np.ndarray, list[str], list[str]]:
        """A column's distinct values as labels, with notes and warnings about those that are nearly the same."""
        cells, where = self._columns[header], self.place(header=header)
        text, warnings = cells.text.copy(), []
        written = ~cells.missing | cells.coded
        present = text[written]
        digits = all(map(str.isdigit, present))
        if not digits and all(map(_WHOLE.fullmatch, present)):
            # Years and plot numbers that passed through floating point: 2006.0 is 2006.
            text[written] = [_WHOLE.sub(r"\1", label) for label in present]
        text = np.fromiter(map(str, text), dtype=object, count=len(text))
        labels = set(text) - {""}
        alike = [] if digits and "".join(present).isascii() else look_alikes(labels)
        for group in alike[:5]:
            warnings.append(
                f"{where}: {quoted(group)} differ only in case or spacing, and were kept apart. "
                "If they are the same, spell them alike."
            )
        if len(alike) > 5:
            warnings.append(f"{where}: {len(alike) - 5:,} more sets of labels differ only in case or spacing.")
        if respelt := _respelt_numbers(labels):
            warnings.append(
                f"{where}: {quoted(respelt)} are the same number, and were kept apart as labels. "
                "If they are the same, spell them alike."
            )
        notes = []
        if padded := sort_labels(cells.padded & labels):
            notes.append(
                f"{where}: labels that differ only in unseen spacing were taken as the same: {quoted(padded)}."
            )
        return text, notes, warnings

    def _blame_stand_ins(self, header: str, problems: Problems) -> None:
        """Record the ditto marks, unsaved formulas and spreadsheet errors in a column of labels."""
        cells = self._columns[header]
        worded = ((i, text) for i, text in enumerate(cells.text) if not text.isdigit())
        complaints = {i: said for i, text in worded if (said := stand_ins.not_a_label(text))}
        if complaints:
            rows = np.flatnonzero(np.isin(cells.codes, list(complaints)))
            problems.add(rows, header, lambda row: complaints[cells.codes[row]])

    def _lines_with(self, header: str, distinct: np.ndarray) -> str:
        """The lines that hold the distinct values marked by a mask, for a sentence."""
        return on_lines(self.lines[distinct[self._columns[header].codes]])
