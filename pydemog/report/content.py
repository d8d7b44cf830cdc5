"""What a model has to say in its report, before any HTML."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import pandas as pd


@dataclass(frozen=True)
class Report:
    """All text is plain: the page escapes it."""

    title: str
    findings: Sequence[str]  # sentences, with intervals
    methods: str = ""  # a paragraph that a user can put in a paper
    citation: str = ""
    figures: Mapping[str, Callable[[], Any]] = field(default_factory=dict)  # caption: draws, and returns its axes
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # heading: table
    priors: Mapping[str, str] = field(default_factory=dict)  # quantity: its prior, in words
    files: Mapping[str, pd.DataFrame] = field(default_factory=dict)  # file stem: table, written as CSV
