"""What the reader has to say about the input."""

from dataclasses import dataclass, field

from pydemog.tables import Columns
from pydemog.trust.checks import Check


@dataclass
class Remarks:
    """Gathered as the input is read, and sorted by the question that each answers."""

    notes: list[str] = field(default_factory=list)  # can't change the answer
    doubts: list[str] = field(default_factory=list)  # the file may have been misread
    checks: list[Check] = field(default_factory=list)  # the model's assumptions about an inventory
    warnings: list[str] = field(default_factory=list)  # other cautions

    def take(self, columns: Columns) -> None:
        """Raise the columns' problems, or keep their remarks."""
        columns.check()
        self.notes += columns.notes
        self.doubts += columns.warnings
