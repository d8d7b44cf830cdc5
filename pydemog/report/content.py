"""What a model has to say in its report, before any HTML."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from pydemog.trust.diagnostics import Diagnostics


@dataclass(frozen=True)
class Headline:
    """A finding that states an estimate, and so must say when that can't be relied on."""

    text: str
    about: Sequence[str] = ()  # the variables that it rests on; none named means all

    def qualified(self, diagnostics: Diagnostics | None) -> str:
        """The text, after any reasons to doubt it."""
        reasons = [] if diagnostics is None else diagnostics._reasons_to_doubt(self.about)
        if not reasons:
            return self.text
        return f"Not reliable ({'; '.join(reasons[:2])}{'; and more' * (len(reasons) > 2)}): {self.text}"


@dataclass(frozen=True)
class Report:
    """All text is plain: the page escapes it."""

    title: str
    findings: Sequence[str | Headline]  # sentences, with intervals
    methods: str = ""  # a paragraph that a user can put in a paper
    citation: str = ""
    figures: Mapping[str, Callable[[], Any]] = field(default_factory=dict)  # caption: draws, and returns its axes
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # heading: table
    priors: Mapping[str, str] = field(default_factory=dict)  # quantity: its prior, in words
    files: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # file stem: table, written as CSV
    legends: Mapping[str, str] = field(default_factory=dict)  # a table's heading: how to read it

    def qualified(self, diagnostics: Diagnostics | None) -> list[str]:
        """The findings as text. A headline that a failed check undermines says so."""
        return [each if isinstance(each, str) else each.qualified(diagnostics) for each in self.findings]
