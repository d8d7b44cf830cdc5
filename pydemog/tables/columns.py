"""Which column plays which role in a model, and its values as checked arrays."""

import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from pydemog.errors import InputError
from pydemog.tables import doubts, limits
from pydemog.tables.contents import Contents
from pydemog.tables.names import fill_option, is_annotation, key, listing, nearest, quote, quoted, suggest
from pydemog.tables.numerals import DOUBTFUL, reads_two_ways
from pydemog.tables.problems import Problems
from pydemog.tables.status import ALIVE, DEAD, NO, YES, codes_option, fold, yes_means
from pydemog.tables.table import FRAME_NAME, Rows, Table
from pydemog.tables.values import Parsed, show

_SPREADSHEET_ERRORS = np.array(["#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!"], dtype=object)
_MISSING_CODES = (-99, -999, -9999, -99999)


class Columns:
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
        self.table = table
        self._roles = {role: [role, *spellings] for role, spellings in roles.items()}
        self._headers: dict[str, str] = {}
        self._problems = Problems(table)
        self._notes: list[str] = []
        self._warnings: list[str] = []
        self._labels: set[str] = set()  # the headers that were read as labels
        self._take_choices(chosen or {})
        self._chosen = set(self._headers.values())
        for own_name in (True, False):
            for role, spellings in self._roles.items():
                for spelling in spellings[:1] if own_name else spellings[1:]:
                    if not self.has(role):
                        self._match(role, spelling)

    def _take_choices(self, chosen: Mapping[str, str]) -> None:
        known, errors = {key(role): role for role in self._roles}, []
        for name, header in chosen.items():
            role = name if name in self._roles else known.get(key(name))
            if role is None:
                hint = suggest(name, list(self._roles), "roles")
                errors.append(f"--column {name}={header}: there is no role {quote(name)}. {hint}")
                continue
            try:
                header = self.table._find(header)
            except InputError as error:
                errors.append(str(error))
                continue
            if header in self._headers.values():
                errors.append(f"--column gives {quote(header)} two roles. Choose a column for each.")
            self._headers[role] = header
        if errors:
            raise InputError("\n".join(errors))

    def _match(self, role: str, spelling: str) -> None:
        found = [header for header in self.unused if key(header) == key(spelling)]
        if len(found) > 1:
            raise InputError(
                f"{self.table.name}, line {self.table._header_line}: the columns {quoted(found)} "
                f"could each be {role}. Choose one with --column {shlex.quote(f'{role}={found[0]}')}."
            )
        if found:
            self.assign(role, found[0])

    def has(self, role: str) -> bool:
        """Whether a column plays this role."""
        return role in self._headers

    def require(self, *roles: str) -> None:
        """Raise an `InputError` at once, with a line for each of these roles that no column plays."""
        table, errors = self.table, []
        for role in roles:
            if not self.has(role):
                close = nearest(self._roles.get(role, [role]), self.unused)
                option = shlex.quote(f"{role}={close[0] if close else 'NAME'}")
                errors.append(
                    f"{table.name}, line {table._header_line}: there is no column {quote(role)}. "
                    + (f"Did you mean {quoted(close, 'or')}? " if close else "")
                    + f"The columns are {quoted(table.headers)}. Name the right one with --column {option}."
                )
        if errors and not self._headers:
            errors[-1] += " If that line is not the header, see --header-line and --delimiter."
        if errors:
            raise InputError("\n".join(errors))

    def header(self, role: str) -> str:
        """The header of the column that plays a role; an `InputError` if none does."""
        self.require(role)
        return self._headers[role]

    def assign(self, role: str, header: str) -> None:
        """Give a column a role, old or new (a stage, a covariate); an `InputError` if it isn't there."""
        self._headers[role] = self.table._find(header)

    @property
    def unused(self) -> list[str]:
        """The headers that have no role, in the order of the file."""
        used = set(self._headers.values())
        return [header for header in self.table.headers if header not in used]

    def looks_numeric(self, header: str) -> bool:
        """Whether a column holds mostly numbers, so that a typo or two is reported and doesn't hide it."""
        return self.table._clues(header if header in self.table._columns else self.table._find(header)).numeric

    @staticmethod
    def is_annotation(header: str) -> bool:
        """Whether a header names ids, notes or row numbers, which are never a stage or a measurement."""
        return is_annotation(header)

    def labels(self, role: str, missing: bool = False, coded: bool = False) -> np.ndarray:
        """Labels as typed, in an object array of strings. NA is a label like any other.

        With `missing`, an empty cell is allowed and gives ""; so does NA among plain numbers, such as ids.
        With `coded`, for stages and fates, the user's ``--codes`` are replaced by their meanings.
        """
        header = self.header(role)
        cells = self.table._columns[header]
        text, warnings = self.table._labels(header)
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
                self._warnings.append(
                    f"{self.table.place(header=header)}: {quoted(sorted(text[spelt]))} "
                    f"({self.table._lines_with(header, spelt)}) was taken as a label, not as a missing value."
                )
        if not missing:
            fix = "Every row needs its own label here."
            if self.table.name == FRAME_NAME:
                fix += " pandas reads a label NA as missing unless it is given keep_default_na=False."
            self._blame(header, text == "", lambda _: f"the cell is empty. {fix}")
        failed = np.isin(text, _SPREADSHEET_ERRORS)
        self._blame(header, failed, lambda value: f"{value} is a spreadsheet's error. Write the label.")
        return text[cells.codes]

    def counts(self, role: str, missing: bool = False) -> np.ndarray:
        """Whole numbers from 0 to `limits.MAX_COUNT`, as floats. With `missing`, NA gives NaN."""
        header = self.header(role)
        fix = "Use 0 for none, or leave the cell empty." if missing else "Use a whole number, 0 for none."
        values = self._read_numbers(header, "a count", fix, missing, whole=True)
        whole = np.round(values)
        # A spreadsheet's arithmetic leaves 28.999999999999996 for 29.
        wrong = (whole < 0) | (np.abs(values - whole) > 1e-9 + 1e-14 * np.abs(values))
        hint = " If its mark separates thousands, see --decimal."
        self._blame(header, wrong, lambda value: f"{value} is not a count. {fix}{hint * reads_two_ways(value)}")
        large = whole > limits.MAX_COUNT
        self._blame(header, large, lambda value: f"{value} is above the limit of {limits.MAX_COUNT:,} for a count.")
        return np.where(wrong | large, np.nan, np.abs(whole))[self.table._columns[header].codes]

    def numbers(
        self,
        role: str,
        missing: bool = False,
        minimum: float | None = None,
        maximum: float | None = None,
        positive: bool = False,
    ) -> np.ndarray:
        """Finite numbers, within inclusive bounds and above 0 if `positive`. With `missing`, NA gives NaN."""
        header = self.header(role)
        fix = "Correct it, or leave the cell empty." if missing else "Every row needs one here."
        values = self._read_numbers(header, "a number", fix, missing, whole=False)
        fix = "Correct it, or leave the cell empty." if missing else "Correct it."

        def refuse(wrong: np.ndarray, complaint: str) -> None:
            self._blame(header, wrong, lambda value: f"{value} is {complaint}. {fix}")
            values[wrong] = np.nan

        if positive:
            refuse(values <= 0, "not above 0")
        if minimum is not None:
            refuse(values < minimum, "negative" if minimum == 0 else f"below the least allowed, {minimum:,.12g}")
        if maximum is not None:
            refuse(values > maximum, f"above the most allowed, {maximum:,.12g}")
        if (coded := np.isin(values, _MISSING_CODES)).any():
            self._warnings.append(
                f"{self.table.place(header=header)}: {values[coded][0]:g} "
                f"({self.table._lines_with(header, coded)}) was taken as a number. "
                "If it means missing, write NA."
            )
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
                self._notes.append(f"{self.table.place(header=column.header)}: yes, TRUE or 1 was read as {yes}.")
        return self.choices(role, options, missing=True)

    def contents(self, header: str) -> Contents:
        """What a column holds, for judging what it is."""
        return Contents(self.table, header)

    def guessed(self, role: str) -> bool:
        """Whether a column plays this role without the user having said so."""
        return self.has(role) and self._headers[role] not in self._chosen

    def doubt(self, header: str, message: str) -> None:
        """Add a warning about a column: the evidence, and the option that settles it."""
        self._warnings.append(f"{self.table.place(header=header)}: {message}")

    def doubt_guess(self, role: str, kind: str, *, option: str | None = None, refuse: bool = False) -> bool:
        """Warn, or refuse, if the data speak against a guessed role; and say whether they do.

        `kind` is "count" (which isn't tags), "births" (which aren't a flag) or "time" (which rises with the rows).
        `option` confirms the guess, with ``{}`` for the header; by default it is ``--column ROLE={}``.
        """
        if not self.guessed(role):
            return False
        header = self.header(role)
        if (reason := doubts.speaks_against(self.contents(header), kind, self._context())) is None:
            return False
        confirm = fill_option(option or f"--column {role}={{}}", header)
        message = (
            f"this was taken as {role}, but {reason}. If it is not {role}, use {fill_option('--ignore {}', header)}. "
            f"If it is, use {confirm}."
        )
        if refuse:
            raise InputError(f"{self.table.place(header=header)}: {message}")
        self.doubt(header, message)
        return True

    def doubt_ignored(self, *, lost: np.ndarray | None = None, **options: str) -> list[str]:
        """Warn of each column with no role that varies and looks like one that matters; and return their headers.

        Call it once the roles are read. The keywords are the kinds that would change the answer ("time", "effort",
        "site", "status", "count"), each with the option that uses such a column and ``{}`` for its header, as in
        ``site="--by {}"``. `lost` is as in `status`.
        """
        context, found = self._context(lost), []
        for column in context.ignored:
            for kind, option in options.items():
                if reason := doubts.looks_like(column, kind, context):
                    use, ignore = (fill_option(text, column.header) for text in (option, "--ignore {}"))
                    message = f"this was ignored, but it {reason}. If it is one, use {use}. If not, use {ignore}."
                    self.doubt(column.header, message)
                    found.append(column.header)
                    break
        return found

    def _context(self, lost: np.ndarray | None = None) -> doubts.Context:
        labels = [self.contents(h) for h in self._headers.values() if h in self._labels or not self.looks_numeric(h)]
        return doubts.Context(labels, [self.contents(header) for header in self.unused], lost)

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

    @property
    def notes(self) -> list[str]:
        """The table's notes, which column played which role, which were ignored, and how values were read."""
        role_of: dict[str, list[str]] = {}
        for role, header in self._headers.items():
            role_of.setdefault(header, []).append(role)
        used = [f"{quote(h)} as {' and '.join(role_of[h])}" for h in self.table.headers if h in role_of]
        notes = list(self.table.notes)
        if used:
            notes.append(f"Columns used from {self.table.name}: {listing(used, most=60)}.")
        if unused := [quote(header) for header in self.unused]:
            notes.append(f"Columns ignored in {self.table.name}: {listing(unused, most=60)}.")
        return list(dict.fromkeys(notes + self._notes))

    @property
    def warnings(self) -> list[str]:
        """The table's warnings, and those about the columns parsed so far."""
        return list(dict.fromkeys(self.table.warnings + self._warnings))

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

    def _read_numbers(self, header: str, noun: str, fix: str, missing: bool, whole: bool) -> np.ndarray:
        """A column's distinct values as finite numbers or NaN, with the rest blamed."""
        cells, parsed = self.table._columns[header], self.table._numbers(header, whole)
        self._report(header, parsed)
        wrong = ~np.isfinite(parsed.values) & ~(cells.missing & missing)

        def complaint(value: str) -> str:
            if value.startswith('"='):
                return f"{value} is a formula with no saved result. Open the file in a spreadsheet and save it."
            return f"{value} is not {noun}. {fix}"

        self._blame(header, wrong, complaint)
        if missing and cells.coded.any():
            self._notes.append(
                f"{self.table.place(header=header)}: {quoted(sorted(cells.text[cells.coded]))} "
                f"({self.table._lines_with(header, cells.coded)}) was taken as missing, as asked."
            )
        doubtful = cells.missing & ~cells.coded
        doubtful[doubtful] = [text.casefold() in DOUBTFUL for text in cells.text[doubtful]]
        if missing and doubtful.any():
            self._warnings.append(
                f"{self.table.place(header=header)}: {quoted(sorted(cells.text[doubtful]))} "
                f"({self.table._lines_with(header, doubtful)}) was taken as missing. "
                "If it means none, write 0."
            )
        return np.where(wrong, np.nan, parsed.values)
