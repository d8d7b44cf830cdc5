"""A file as a set of named parts: a workbook's sheets, an R file's objects, or an archive's files."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from pydemog.errors import InputError
from pydemog.tables.cells import Grid
from pydemog.tables.names import key, quote, quoted, suggest


@dataclass
class Book:
    """The parts of a file. A text file has one, with an empty name."""

    name: str
    noun: str  # what messages call a part
    parts: list[str]
    read: Callable[[str], Grid | pd.DataFrame]
    find_tables: Callable[[], list[str]] | None = None

    @cached_property
    def tables(self) -> list[str]:
        """The parts that look like tables; at least one."""
        return self.find_tables() if self.find_tables else self.parts

    def place(self, part: str) -> str:
        """What messages call a part."""
        return f"{self.name}, {self.noun} {quote(part)}" if len(self.parts) > 1 else self.name

    def choose(self, sheet: str | int | None, advice: str = "") -> tuple[str, list[str]]:
        """The part that the user means, or else the only table; and notes on the choice."""
        if self.parts == [""]:
            return "", [] if sheet is None else [f"{self.name} holds one table, so --sheet does not apply to it."]
        if sheet is not None:
            return self._named(sheet), []
        if len(self.tables) > 1:
            raise InputError(
                f"{self.name}: the {self.noun}s {quoted(self.tables)} each hold a table. "
                f"Choose one with --sheet.{advice}"
            )
        note = f"{self.name}: {self.noun} {quote(self.tables[0])} was read, out of {quoted(self.parts)}. See --sheet."
        return self.tables[0], [note] if len(self.parts) > 1 else []

    def _named(self, sheet: str | int) -> str:
        wanted = str(sheet)
        if isinstance(sheet, str):
            if wanted in self.parts:
                return wanted
            if len(alike := [part for part in self.parts if key(part) == key(wanted)]) == 1:
                return alike[0]
        if wanted.isdecimal() and 1 <= int(wanted) <= len(self.parts):
            return self.parts[int(wanted) - 1]
        if wanted in self.parts:
            return wanted
        raise InputError(
            f"{self.name}: there is no {self.noun} {quote(wanted)}. {suggest(wanted, self.parts, self.noun + 's')} "
            "Give --sheet a name, or a position counted from 1."
        )
