"""The values of each role's column, as checked arrays."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pydemog.tables import limits, stand_ins
from pydemog.tables.hints import hinted, says_percent
from pydemog.tables.names import listing, quote, quoted
from pydemog.tables.numerals import DOUBTFUL, reads_two_ways
from pydemog.tables.problems import Problems
from pydemog.tables.roles import Roles
from pydemog.tables.status import ALIVE, DEAD, NO, YES, codes_option, fold, yes_means
from pydemog.tables.table import FRAME_NAME, Rows, Table, fill_down
from pydemog.tables.values import Parsed, show


class Columns(Roles):
    """A table's columns by role.

    The parsers return one value a row and record what is wrong instead of raising, with NaN, NaT or "" in
    the bad cell's place. Call `check` before using the values, and again after your own `problem` calls.

    Parameters
    ----------
    table
        From `read_table`.
    roles
        Each role, with the other headers that it accepts, in order of preference. Case, padding, spaces,
        underscores, dots and hyphens don't matter. A column plays one role, and a role's own name beats
        another role's spelling.
    chosen
        The user's choice of header for some roles.

    Raises
    ------
    InputError
        If `chosen` names an unknown role or header, or two columns have the name that a role needs.

    Examples
    --------
    >>> columns = Columns(table, {"quadrat": ["plot"], "old": [], "new": []})  # doctest: +SKIP
    >>> columns.require("quadrat", "old", "new")  # doctest: +SKIP
    >>> quadrat, old = columns.labels("quadrat"), columns.counts("old", missing=True)  # doctest: +SKIP
    >>> columns.check()  # doctest: +SKIP
    """

    def __init__(
        self, table: Table, roles: Mapping[str, Sequence[str]], chosen: Mapping[str, str] | None = None
    ) -> None:
        super().__init__(table, roles, chosen)
        self._problems = Problems(table)

    def labels(self, role: str, missing: bool = False, coded: bool = False) -> np.ndarray:
        """Labels as typed, in an object array of strings. NA is a label like any other.

        With `missing`, an empty cell is allowed and gives ""; so does NA among plain numbers, such as ids.
        With `coded`, for stages and fates, the user's ``--codes`` are replaced by their meanings.
        """
        header = self.header(role)
        cells = self.table._columns[header]
        text, notes, warnings = self.table._labels(header)
        self._notes += notes
        self._warnings += warnings
        self._labels.add(header)
        if coded and self.table._codes:
            text = np.array([self.table._codes.get(fold(label), label) for label in text], dtype=object)
        spelt = cells.missing & ~cells.coded & (text != "")
        others = text[~cells.missing]
        if spelt.any() and len(others) and all(label.isdigit() and label[0] != "0" for label in others):
            if missing:
                text[spelt] = ""
            else:
                self.doubt(
                    header,
                    f"{quoted(sorted(text[spelt]))} "
                    f"({self.table._lines_with(header, spelt)}) was taken as a label, not as a missing value.",
                )
        if not missing:
            fix = f"Every row needs its own label here. {fill_down(header)}"
            if self.table.name == FRAME_NAME:
                fix += " pandas reads a label NA as missing unless it is given keep_default_na=False."
            self._blame(header, text == "", lambda _: f"the cell is empty. {fix}")
        self.table._blame_stand_ins(header, self._problems)
        return text[cells.codes]

    def counts(self, role: str, missing: bool = False) -> np.ndarray:
        """Whole numbers from 0 to `limits.MAX_COUNT`, as floats. With `missing`, NA gives NaN."""
        header = self.header(role)
        fix = "Use 0 for none, or leave the cell empty." if missing else "Use a whole number, 0 for none."
        values = self._read_numbers(header, "a count", fix, missing, whole=True)
        if missing:
            self._doubt_dashes(header)
        whole = np.round(values)
        # A spreadsheet's arithmetic leaves 28.999999999999996 for 29.
        wrong = (whole < 0) | (np.abs(values - whole) > 1e-9 + 1e-14 * np.abs(values))
        hint = " If its mark separates thousands, see --decimal."
        self._blame(
            header,
            wrong,
            lambda value: f"{value} is not a count. {fix}{hint * reads_two_ways(value)}{stand_ins.code_hint(value)}",
        )
        large = whole > limits.MAX_COUNT
        self._blame(header, large, lambda value: f"{value} is above the limit of {limits.MAX_COUNT:,} for a count.")
        counts = np.where(wrong | large, np.nan, np.abs(whole))
        self._doubt_codes(header, counts)
        if header in self.table._filled_down and not hinted(role, "time", "effort", "total"):
            self.doubt(
                header,
                "a count that is merged over several rows, or stands above empty cells, was used for each of them. "
                "Give each row its own count, or NA.",
            )
        if says_percent(unit := self.table._units.get(header, "")):
            self.doubt(
                header,
                f"the row of units says {quote(unit)}, but the numbers were taken as counts. "
                "Give the numbers counted, or correct the unit.",
            )
        return counts[self.table._columns[header].codes]

    def numbers(
        self,
        role: str,
        missing: bool = False,
        minimum: float | None = None,
        maximum: float | None = None,
        positive: bool = False,
        zero_is_missing: bool = False,
    ) -> np.ndarray:
        """Finite numbers, within inclusive bounds and above 0 if `positive`. With `missing`, NA gives NaN.

        A dash may mean 0 or missing, and gets a warning unless the caller treats those alike (`zero_is_missing`).
        """
        header = self.header(role)
        fix = "Correct it, or leave the cell empty." if missing else "Every row needs one here."
        values = self._read_numbers(header, "a number", fix, missing, whole=False)
        if missing and not zero_is_missing:
            self._doubt_dashes(header)
        fix = "Correct it, or leave the cell empty." if missing else "Correct it."

        def refuse(wrong: np.ndarray, complaint: str) -> None:
            self._blame(header, wrong, lambda value: f"{value} is {complaint}. {fix}{stand_ins.code_hint(value)}")
            values[wrong] = np.nan

        if positive:
            refuse(values <= 0, "not above 0")
        if minimum is not None:
            refuse(values < minimum, "negative" if minimum == 0 else f"below the least allowed, {minimum:,.12g}")
        if maximum is not None:
            refuse(values > maximum, f"above the most allowed, {maximum:,.12g}")
        self._doubt_codes(header, values)
        return values[self.table._columns[header].codes]

    def dates(self, role: str, missing: bool = False) -> np.ndarray:
        """Dates, as ``datetime64[D]``; day numbers are refused. With `missing`, NA gives NaT."""
        header = self.header(role)
        cells, parsed = self.table._columns[header], self.table._dates(header)
        self._report(header, parsed)
        if not missing:
            self._blame(header, cells.missing, lambda value: f"{value} is not a date. Every row needs one here.")
        return parsed.values[cells.codes]

    def choices(self, role: str, options: Mapping[Any, Iterable[str]], missing: bool = False) -> np.ndarray:
        """For each row, the key of `options` that the cell spells, itself or by one of its other spellings.

        Case and padding don't matter, and 1.0 is 1. String keys give an object array, with "" for missing.
        Numeric keys give floats, with NaN for missing; so do True and False when `missing` is set.
        """
        header = self.header(role)
        cells = self.table._columns[header]
        meanings = {fold(word): value for value, words in options.items() for word in (value, *words)}
        own = self.table._codes
        meanings |= {code: meanings[fold(word)] for code, word in own.items() if fold(word) in meanings}
        words = all(isinstance(value, str) for value in options)
        values = np.full(len(cells.text), "" if words else np.nan, dtype=object if words else float)
        unknown = np.zeros(len(values), dtype=bool)
        for i, text in enumerate(cells.text):
            if fold(text) in meanings and not cells.coded[i]:
                values[i] = meanings[fold(text)]
            else:
                unknown[i] = not (missing and cells.missing[i])
        fix = f"Use {listing([str(value) for value in options], 'or')}{', or leave the cell empty' * missing}."
        if strange := list(cells.text[unknown & ~cells.missing]):
            fix += f" Or say which of those each code means, with {codes_option(strange)}."
        self._blame(header, unknown, lambda value: f"{value} is not a known value of {role}. {fix}")
        if not missing and all(isinstance(value, bool) for value in options):
            values = values == 1
        return values[cells.codes]

    def status(
        self, role: str, states: Mapping[str, Iterable[str]] | None = None, lost: np.ndarray | None = None
    ) -> np.ndarray:
        """For each row "alive", "dead", another of `states`, or "" where the cell is empty.

        `states` adds a model's own states and spellings. A column of yes and no (TRUE and FALSE, 1 and 0) is read
        if its header says which is alive, or else if `lost` does: a mask of the rows that look dead on other
        evidence, such as having no later size. Any other code needs the user's ``--codes``.
        """
        options = {"alive": list(ALIVE), "dead": list(DEAD)}
        for state, spellings in (states or {}).items():
            options.setdefault(state, []).extend(spellings)
        column = self.contents(self.header(role))
        if column.is_flag and (yes := yes_means(column.header) or column.yes_shown_by(lost)):
            options[yes] += YES
            options["dead" if yes == "alive" else "alive"] += NO
            if not all(fold(text) in self.table._codes for text in column.values):
                self.note(column.header, f"yes, TRUE or 1 was read as {yes}.")
        return self.choices(role, options, missing=True)

    def problem(self, rows: Rows, role: str | None, message: str | Callable[[int], str]) -> None:
        """Record a model's own complaint about some rows, for `check` to raise.

        Parameters
        ----------
        rows
            Positions counted from 0, or a mask. None at all is fine.
        role
            The column to name, or None for the whole row. A cell that is already blamed is passed over.
        message
            What follows ``file, line 14, column "day": ``, or a function from the row's position to it.
            ``{value}`` stands for the cell as typed; without it the value is added at the end.
        """
        header = None if role is None else self.header(role)

        def describe(row: int) -> str:
            text = message(row) if callable(message) else message
            if header is None:
                return text
            cell = self.table._columns[header][row]
            if "{value}" in text:
                return text.replace("{value}", show(cell))
            return text if cell in text else f"{text} (The cell holds {show(cell)}.)"

        self._problems.add(self.table._positions(rows), header, describe)

    def check(self) -> None:
        """Raise one `InputError` with the problems so far, one a line, if there are any."""
        self._problems.check()

    def _blame(self, header: str, wrong: np.ndarray, message: Callable[[str], str]) -> None:
        """Record a problem with the rows that hold the distinct values marked in `wrong`."""
        if wrong.any():
            cells = self.table._columns[header]
            self._problems.add(np.flatnonzero(wrong[cells.codes]), header, lambda row: message(show(cells[row])))

    def _report(self, header: str, parsed: Parsed) -> None:
        self._notes += [f"{self.table.place(header=header)}: {note}" for note in parsed.notes]
        self._warnings += [f"{self.table.place(header=header)}: {warning}" for warning in parsed.warnings]
        if parsed.reasons:
            codes = self.table._columns[header].codes
            rows = np.flatnonzero(np.isin(codes, list(parsed.reasons)))
            self._problems.add(rows, header, lambda row: parsed.reasons[codes[row]])

    def _doubt_codes(self, header: str, values: np.ndarray) -> None:
        """Warn of a number, among a column's distinct `values`, that probably stands for a missing one."""
        times = np.bincount(self.table._columns[header].codes, minlength=len(values))
        if self.table._codes_are_numbers or (code := stand_ins.missing_code(values, times)) is None:
            return
        self.doubt(
            header,
            f"{code:.10g} ({self.table._lines_with(header, values == code)}) was taken as a number, but looks like a "
            f"code. If it means missing, use --missing {code:.10g}. If it is real, use --missing NA.",
        )

    def _read_numbers(self, header: str, noun: str, fix: str, missing: bool, whole: bool) -> np.ndarray:
        """A column's distinct values as finite numbers or NaN, with the rest blamed."""
        cells, parsed = self.table._columns[header], self.table._numbers(header, whole)
        self._report(header, parsed)
        wrong = ~np.isfinite(parsed.values) & ~(cells.missing & missing)

        def complaint(row: int) -> str:
            in_block = row > 0 and not cells[row] and hinted(header, "time")
            return stand_ins.not_a_number(cells[row], noun, f"{fix} {fill_down(header)}" if in_block else fix)

        self._problems.add(np.flatnonzero(wrong[cells.codes]), header, complaint)
        if missing and cells.coded.any():
            self.note(
                header,
                f"{quoted(sorted(cells.text[cells.coded]))} "
                f"({self.table._lines_with(header, cells.coded)}) was taken as missing, as asked.",
            )
        return np.where(wrong, np.nan, parsed.values)

    def _doubt_dashes(self, header: str) -> None:
        cells = self.table._columns[header]
        doubtful = cells.missing & ~cells.coded
        doubtful[doubtful] = [text.casefold() in DOUBTFUL for text in cells.text[doubtful]]
        if doubtful.any():
            self.doubt(
                header,
                f"{quoted(sorted(cells.text[doubtful]))} "
                f"({self.table._lines_with(header, doubtful)}) was taken as missing. "
                f"If it means none, write 0. If not, use --missing {min(cells.text[doubtful])}",
            )
