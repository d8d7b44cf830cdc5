"""Which column plays which role in a model, and the doubts about that."""

import shlex
from collections.abc import Collection, Mapping, Sequence

import numpy as np

from pydemog.errors import InputError
from pydemog.tables import doubts
from pydemog.tables.contents import Contents
from pydemog.tables.names import (
    fill_option,
    is_annotation,
    key,
    listing,
    look_alikes,
    nearest,
    quote,
    quoted,
    sort_labels,
    suggest,
)
from pydemog.tables.table import Table


class Roles:
    """Matches a table's headers to roles. `Columns` adds the parsers, and documents the arguments."""

    def __init__(
        self, table: Table, roles: Mapping[str, Sequence[str]], chosen: Mapping[str, str] | None = None
    ) -> None:
        self.table = table
        self._roles = {role: [role, *spellings] for role, spellings in roles.items()}
        self._headers: dict[str, str] = {}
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
        # Each column is offered once, and in the order of its year, as with dbh2010 and dbh2015.
        free = sort_labels(self.unused)
        for role in roles:
            if not self.has(role):
                close = nearest(self._roles.get(role, [role]), free)
                free = [header for header in free if header not in close[:1]]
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

    def release(self, role: str) -> None:
        """Take a role away from its column, if it has one."""
        self._headers.pop(role, None)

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

    def contents(self, header: str) -> Contents:
        """What a column holds, for judging what it is."""
        return Contents(self.table, header)

    def guessed(self, role: str) -> bool:
        """Whether a column plays this role without the user having said so."""
        return self.has(role) and self._headers[role] not in self._chosen

    def note(self, header: str, message: str) -> None:
        """Add a note on how a column was read, where that can't change the answer."""
        self._notes.append(f"{self.table.place(header=header)}: {message}")

    def doubted(self, header: str) -> bool:
        """Whether there is a warning about this column already."""
        return any(warning.startswith(f"{self.table.place(header=header)}:") for warning in self._warnings)

    def against(self, role: str, kind: str) -> str | None:
        """Why a role's column is not a "count", "births" or "time", as a clause; None if it may be."""
        return doubts.speaks_against(self.contents(self.header(role)), kind, self._context())

    def resembles(self, header: str, kind: str) -> str | None:
        """Why an ignored column looks like one of the kinds of `doubt_ignored`, as a clause; None if it doesn't."""
        return doubts.looks_like(self.contents(header), kind, self._context())

    def doubt(self, header: str, message: str) -> None:
        """Add a warning about a column: the evidence, and the option that settles it."""
        self._warnings.append(f"{self.table.place(header=header)}: {message}")

    def doubt_guess(self, role: str, kind: str, *, option: str | None = None, refuse: bool = False) -> bool:
        """Warn, or refuse, if the data speak against a guessed role; and say whether they do.

        `kind` is "count" (which isn't tags), "births" (which aren't a flag) or "time" (which rises with the rows).
        `option` confirms the guess, with ``{}`` for the header; by default it is ``--column ROLE={}``.
        """
        if not self.guessed(role) or (reason := self.against(role, kind)) is None:
            return False
        header = self.header(role)
        confirm = fill_option(option or f"--column {role}={{}}", header)
        message = (
            f"this was taken as {role}, but {reason}. If it is not {role}, use {fill_option('--ignore {}', header)}. "
            f"If it is, use {confirm}."
        )
        if refuse:
            raise InputError(f"{self.table.place(header=header)}: {message}")
        self.doubt(header, message)
        return True

    def doubt_ignored(self, *, lost: np.ndarray | None = None, skip: Collection[str] = (), **options: str) -> list[str]:
        """Warn of each column with no role that varies and looks like one that matters; and return their headers.

        Call it once the roles are read. The keywords are the kinds that would change the answer ("time", "effort",
        "site", "status", "count"), each with the option that uses such a column and ``{}`` for its header, as in
        ``site="--by {}"``. `lost` marks the rows that look dead, and `skip` names columns that are accounted for.
        """
        context, found = self._context(lost), []
        for column in context.ignored:
            if column.header in skip:
                continue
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
        return list(dict.fromkeys(self.table.warnings + self._header_doubts() + self._warnings))

    def _header_doubts(self) -> list[str]:
        """Warnings about numbers with no header, and about a column in use whose header is nearly another's."""
        where, found = f"{self.table.name}, line {self.table._header_line}", []
        for header in self.unused:
            if header in self.table._unnamed and self.looks_numeric(header):
                ignore = fill_option("--ignore {}", header)
                found.append(f"{where}: {header} holds numbers but has no name. Name it, or use {ignore}.")
        guesses = set(self._headers.values()) - self._chosen
        for group in filter(guesses.intersection, look_alikes(self.table.headers)):
            found.append(
                f"{where}: the headers {quoted(group)} differ only in case or spacing. Rename one, or --ignore it."
            )
        return found
