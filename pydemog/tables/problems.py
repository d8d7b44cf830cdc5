"""Problems with a table's cells, gathered so that the user sees several at once."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from pydemog.errors import InputError

_MOST_OF_A_KIND = 10
_MOST = 25


class _Places(Protocol):
    name: str

    def place(self, row: int | None = None, header: str | None = None) -> str: ...


class Problems:
    """Messages about cells. A cell is blamed once, for the first thing found wrong with it."""

    def __init__(self, table: _Places) -> None:
        self._table = table
        self._kinds: list[list[tuple[int, str]]] = []
        self._blamed: dict[str | None, np.ndarray] = {}
        self._count = 0

    def add(self, rows: np.ndarray, header: str | None, message: str | Callable[[int], str]) -> None:
        """Record a problem with some rows of a column; `message` may be a function of the row."""
        if header is None:
            rows = np.unique(rows)
        else:
            blamed = self._blamed.get(header, np.empty(0, dtype=int))
            rows = np.setdiff1d(rows, blamed)
            self._blamed[header] = np.concatenate([blamed, rows])
        self._count += len(rows)
        self._kinds.append(
            [
                (row, f"{self._table.place(row, header)}: {message(row) if callable(message) else message}")
                for row in rows[:_MOST_OF_A_KIND].tolist()
            ]
        )

    def check(self) -> None:
        """Raise one `InputError` with the problems in the order of the file, if there are any."""
        if not self._count:
            return
        # Each kind of problem gets a line before any gets a second.
        ranked = sorted((rank, row, i) for i, kind in enumerate(self._kinds) for rank, (row, _) in enumerate(kind))
        shown = sorted(ranked[:_MOST], key=lambda entry: entry[1:])
        lines = [self._kinds[i][rank][1] for rank, _, i in shown]
        if rest := self._count - len(lines):
            lines.append(f"{self._table.name}: and {rest:,} more problem{'s' * (rest > 1)}.")
        raise InputError("\n".join(lines))
