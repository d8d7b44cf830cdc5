"""What a column holds, as evidence of what it is: tags, years, flags, labels that recur."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pydemog.tables.cells import Cells
from pydemog.tables.dates import is_date
from pydemog.tables.status import flag_value
from pydemog.tables.table import Table

FIRST_YEAR, LAST_YEAR = 1850, 2100


@dataclass(frozen=True, eq=False)
class Contents:
    """One column, looked at without a role in mind. Nothing here reports a bad cell."""

    table: Table
    header: str

    @property
    def cells(self) -> Cells:
        """The column's text."""
        return self.table._columns[self.header]

    @cached_property
    def numbers(self) -> np.ndarray:
        """A number for each row, or NaN."""
        values = self.table._numbers(self.header).values
        values = np.where(np.isnan(values), np.fmin(*self.cells.readings), values)
        return np.where(np.isfinite(values), values, np.nan)[self.cells.codes]

    @cached_property
    def known(self) -> np.ndarray:
        """The numbers, in the order of the rows, without the gaps."""
        return self.numbers[~np.isnan(self.numbers)]

    @cached_property
    def values(self) -> list[str]:
        """The distinct values that aren't missing, as typed."""
        return list(self.cells.text[~self.cells.missing])

    @property
    def varies(self) -> bool:
        """Whether there are two values or more."""
        return len(self.values) > 1

    @property
    def numeric(self) -> bool:
        """Whether most cells are numbers."""
        return self.cells.mostly_numbers

    @property
    def whole(self) -> bool:
        """Whether the numbers could be counts."""
        return self.numeric and bool(((self.known >= 0) & (self.known % 1 == 0)).all())

    @property
    def is_flag(self) -> bool:
        """Whether every value is yes or no in some spelling: 1 and 0, TRUE and FALSE."""
        return bool(self.values) and all(flag_value(text) is not None for text in self.values)

    @property
    def is_years(self) -> bool:
        """Whether every number could be a calendar year."""
        return self.whole and self.known.min() >= FIRST_YEAR and self.known.max() <= LAST_YEAR

    @property
    def is_dates(self) -> bool:
        """Whether the cells are written as dates."""
        return bool(self.values) and all(map(is_date, self.values[:50]))

    @property
    def is_grouping(self) -> bool:
        """Whether the values sort the rows into groups: nearly every row has one, and they recur."""
        filled = int((~self.cells.missing)[self.cells.codes].sum())
        return self.varies and filled >= 0.9 * len(self.table) and len(self.values) <= filled / 2

    @property
    def in_blocks(self) -> bool:
        """Whether the rows with each value lie together."""
        return np.count_nonzero(np.diff(self.cells.codes)) + 1 == len(self.cells.text)

    @property
    def all_distinct(self) -> bool:
        """Whether no number is in two rows."""
        return len(np.unique(self.known)) == len(self.known)

    @property
    def is_tags(self) -> bool:
        """Whether the numbers run as tags do, and as counts don't: 101, 102, 104, or 20417, 20533, 20480."""
        if not self.whole:
            return False
        tags, times = np.unique(self.known, return_counts=True)
        span = tags[-1] - tags[0] + 1
        far_from_zero = tags[0] > 2 * span
        if self.all_distinct:
            rising = bool((np.diff(self.known) > 0).all())
            return len(tags) >= 6 and bool(span <= 1.25 * len(tags) or far_from_zero or (rising and len(tags) >= 10))
        # A tag recurs when its owner is seen again, but none is much commoner than the rest, as a count of 1 is.
        even = times.max() <= 3 * times.mean()
        return bool(even and (len(tags) >= 10 if far_from_zero else len(tags) >= 20 and span <= 1.25 * len(tags)))

    def yes_shown_by(self, lost: np.ndarray | None) -> str | None:
        """What yes means in a flag, "alive" or "dead", given the rows that look dead; None if they don't show it."""
        if lost is None or lost.sum() < 3 or (~lost).sum() < 3:
            return None
        yes = np.array([flag_value(text) is True for text in self.cells.text])[self.cells.codes]
        difference = yes[~lost].mean() - yes[lost].mean()
        return None if abs(difference) < 0.6 else "alive" if difference > 0 else "dead"
