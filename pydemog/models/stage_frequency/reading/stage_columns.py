"""Which columns of a wide table are stages, where the user hasn't listed them.

Weather, effort or a sum taken for a stage gives a plausible wrong matrix, and so does a stage left out. A column with
a stage's name is believed. Any other has to change like a stage.
"""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from pydemog.errors import InputError
from pydemog.models.stage_frequency.reading.stage_evidence import (
    cannot_be_stage,
    changes_unlike_stage,
    describes_another,
    parts_summed,
)
from pydemog.models.stage_frequency.reading.stage_order import is_first_stage, is_last_stage, names_a_stage
from pydemog.tables import Columns, limits
from pydemog.tables.contents import Contents
from pydemog.tables.hints import hinted, says_percent
from pydemog.tables.names import fill_option, key, quote, quoted, words_in
from pydemog.tables.stand_ins import is_rough_number

_NEVER_STAGES = ("weeks", "months", "years", "replicate", "rep", "survey", "sample", "var", "long")
_DESCRIBES = {"weather": "the weather", "position": "a position", "error": "a measure of error"}


def find_stages(columns: Columns, time: np.ndarray, reserved: Iterable[str]) -> list[str]:
    """The headers of the stages, in the order of the file. `reserved` are the spellings of the other roles."""
    never = {key(name) for name in (*reserved, *_NEVER_STAGES)}
    if not any(hinted(header, "position") for header in columns.unused):
        never.remove("long")
    unused = [columns.contents(h) for h in columns.unused if key(h) not in never and not columns.is_annotation(h)]
    stages = _without_descriptions(columns, [column for column in unused if _holds_amounts(column)])
    limits.check_limit(len(stages), limits.MAX_STAGES, "stages", where=columns.table.name, fix="Use --stages.")
    believed = _named_as_stages([column.header for column in stages])
    stages = _without_sums(columns, stages, believed)

    # One at a time, so that each is judged against the columns that remain.
    doubts: dict[str, str] = {}
    for column in [column for column in stages if column.header not in believed]:
        others = [other for other in stages if other is not column]
        if len(others) >= 2 and (reason := cannot_be_stage(column, others, time)):
            doubts[column.header], stages = reason, others
    headers = [column.header for column in stages]
    if len(headers) < 2:
        raise InputError(
            f"{columns.table.name}, line {columns.table._header_line}: the model needs a column of numbers for "
            f"each of two or more stages, and found {quoted(headers) or 'none'}. Add them, or name them with "
            "--stages. For one row per stage, use --column stage=NAME --column count=NAME."
        )
    for header, reason in doubts.items():
        effort = (
            "" if columns.has("units") else f" If it is the effort, use {fill_option('--column units={}', header)}."
        )
        columns.doubt(
            header,
            f"this was not taken as a stage, because {reason}.{effort} If it is a stage, list them with --stages. "
            f"Otherwise use {fill_option('--ignore {}', header)}.",
        )
    _doubt_kept(columns, stages, believed, time)
    _doubt_wordy(columns, [column for column in unused if not _holds_amounts(column)], headers)
    return headers


def _named_as_stages(headers: list[str]) -> set[str]:
    """The headers with a stage's word in them, and those that form a series: L1 and L2, I and II, a and b."""

    def series(header: str) -> str:
        return re.sub(r"[0-9]+|\b[IVX]+\b|\b[^\W\d]\b", "#", header.replace("_", " "))

    members = Counter(map(series, headers))
    return {header for header in headers if names_a_stage(header) or members[series(header)] > 1}


def _holds_amounts(column: Contents) -> bool:
    """Whether the cells are meant as numbers. The bad ones among them are refused later, each with its line."""
    rough = [text for text in column.values if is_rough_number(text)]
    if rough and (len(column.known) or names_a_stage(column.header) or rough[0].startswith("=")):
        return True
    return column.numeric or any(text.removeprefix("-").isdecimal() for text in column.values)


def _without_descriptions(columns: Columns, candidates: list[Contents]) -> list[Contents]:
    """Leave out the columns whose headers say that they describe a survey or another column."""
    # In "small stems, large stems" or "year 1, year 2", the word that they share is no evidence.
    times = Counter(word for column in candidates for word in set(words_in(column.header)))
    all_percent = all(says_percent(column.header) for column in candidates)
    stages = []
    for column in candidates:
        header, words = column.header, words_in(column.header)
        own_words = " ".join(word for word in words if times[word] == 1)
        kind = next((kind for kind in _DESCRIBES if hinted(header, kind)), None)
        if kind is not None:
            columns.note(header, f"this was taken as {_DESCRIBES[kind]}, and not as a stage.")
        elif says_percent(header) and not all_percent:
            columns.note(header, "this holds percentages, so it was not taken as a stage.")
        elif names_a_stage(header) or len(words) > 1 or not hinted(own_words, "day", "time", "site", "effort"):
            stages.append(column)
    return stages


def _without_sums(columns: Columns, candidates: list[Contents], believed: set[str]) -> list[Contents]:
    """Leave out the columns that add up others, such as "Total insects" and "all nymphs"."""
    stages = list(candidates)
    # The largest go first, so that a grand total is gone before the subtotals are judged.
    for column in sorted(candidates, key=lambda column: -column.known.sum()):
        header, ignore = column.header, fill_option("--ignore {}", column.header)
        called_total = hinted(header, "total") and not all(hinted(other.header, "total") for other in stages)
        if len(stages) <= 2 or (header in believed and not called_total):
            continue
        if parts := parts_summed(column, stages, called_total):
            said = f"this is the sum of {quoted(part.header for part in parts)}, so it was not taken as a stage."
            # Stages in fixed proportions, such as 1 to 2 to 3, can add up by chance.
            shares = parts[0].numbers[column.numbers > 0] / column.numbers[column.numbers > 0]
            if called_total or not np.allclose(shares, shares[:1]):
                columns.note(header, said)
            else:
                columns.doubt(header, f"{said} If it is one, list the stages with --stages. If not, use {ignore}.")
            stages.remove(column)
        elif called_total and header not in believed:
            columns.doubt(
                header,
                "this looks like a total, but is not the sum of the stages, and was left out. If it is the abundance "
                f"and the stages are a sample, use {fill_option('--column total={}', header)}. If not, use {ignore}.",
            )
            stages.remove(column)
    return stages


def _doubt_kept(columns: Columns, stages: list[Contents], believed: set[str], time: np.ndarray) -> None:
    """Warn of the columns that were taken as stages on weak grounds."""
    headers = [column.header for column in stages]
    odd_name = len(believed.intersection(headers)) >= max(2, len(headers) / 2)
    for position, column in enumerate(stages):
        before, after = headers[:position], headers[position + 1 :]
        if (reason := describes_another(column.header, headers)) or column.header in believed:
            pass  # Its header settles it, one way or the other.
        elif any(map(is_last_stage, before)) and not any(map(names_a_stage, after)):
            reason = f"it comes after {quote(next(filter(is_last_stage, before)))}, and would be the one to reproduce"
        elif any(map(is_first_stage, after)) and not any(map(names_a_stage, before)):
            reason = f"it comes before {quote(next(filter(is_first_stage, after)))}, and would be the youngest"
        elif len(stages) > 2 and (odd_name or not (before and after)):
            reason = changes_unlike_stage(column, stages, time, odd_name)
        if reason:
            columns.doubt(
                column.header,
                f"this was taken as a stage, but {reason}. If it is not one, use "
                f"{fill_option('--ignore {}', column.header)}. If it is, list the stages with --stages.",
            )


def _doubt_wordy(columns: Columns, wordy: list[Contents], stages: list[str]) -> None:
    """Warn of a column without numbers whose name, place or cells are those of a stage."""
    order = columns.table.headers.index
    for column in wordy:
        among = order(stages[0]) < order(column.header) < order(stages[-1]) and column.varies
        named = names_a_stage(column.header, alone=True)
        if named or ((among or any(map(is_rough_number, column.values))) and not hinted(column.header)):
            holds = f"holds {quoted(column.values[:3])}" if column.values else "is empty"
            columns.doubt(
                column.header,
                f"this looks like a stage, but {holds}, and was left out. Give its numbers, or use "
                f"{fill_option('--ignore {}', column.header)}.",
            )
