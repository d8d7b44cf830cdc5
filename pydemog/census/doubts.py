"""Doubts about how a census was read: columns that were misjudged or passed over, and deaths that are missing."""

import shlex

import numpy as np

from pydemog.census.checks import Records
from pydemog.tables import Columns
from pydemog.tables.contents import Contents
from pydemog.tables.doubts import looks_like
from pydemog.tables.hints import hinted
from pydemog.tables.names import fill_option, is_annotation, quote, quoted, sort_labels
from pydemog.tables.status import flag_value, means_dead

_MOST_LEVELS = 500  # of a pooled column
_ENOUGH_TO_DIE = 20  # individuals, among whom no death at all is a surprise


def restates_stage(column: Contents, *in_stage: np.ndarray) -> bool:
    """Whether a column is a flag that is set in just the rows of one of these masks."""
    if not column.is_flag:
        return False
    is_set = np.array([flag_value(text) is True for text in column.cells.text])[column.cells.codes]
    return any(np.array_equal(is_set, rows) for rows in in_stage)


def pooled_columns(reader: Columns) -> dict[str, np.ndarray]:
    """The first ignored column of times and the first of sites, each with a number for every row's label."""
    context, found = reader._context(), {}
    for kind in ("time", "site"):
        for column in context.ignored:
            if column.is_grouping and len(column.values) <= _MOST_LEVELS and looks_like(column, kind, context):
                position = {label: index for index, label in enumerate(sort_labels(column.cells.text))}
                found[column.header] = np.array([position[label] for label in column.cells.text])[column.cells.codes]
                break
    return found


def doubt_columns(reader: Columns, records: Records, names: list[str]) -> None:
    """Add the doubts about a census to the reader's warnings."""
    if reader.has("count"):
        # A table with one row for each kind of transition is a tally, whatever its numbers look like.
        kinds = np.column_stack([records.group, records.origin, records.fate, *records.pooled.values()])
        if len(np.unique(kinds, axis=0)) < len(kinds):
            reader.doubt_guess("count", "count")
    context = reader._context(lost=records.fate < 0)
    for column in context.ignored:
        header = column.header
        ignore = fill_option("--ignore {}", header)
        if (reason := looks_like(column, "status", context)) and not _agrees_with_fates(column, records):
            use = fill_option("--column status={}", header)
            reader.doubt(
                header, f"this was ignored, but it {reason}. If it says who died, use {use}. If not, use {ignore}."
            )
        elif stages := _stages_that_bear(column, records):
            reader.doubt(
                header,
                f"this was ignored, but it looks like seeds or other offspring: {np.nansum(column.numbers):,.10g} in "
                f"all, from {quoted(names[stage] for stage in stages)}. λ leaves them out. If they enter a stage of "
                f"their own, such as a seed bank, add rows from {quote(header)} with that stage's fates. If the other "
                f"columns already count what becomes of them, use {ignore}.",
            )
        elif not reader.has("count") and (reason := looks_like(column, "count", context)):
            reader.doubt(
                header,
                f"this was ignored and each row was taken as one individual, but it {reason}. If {quote(header)} holds "
                f"counts, use {fill_option('--column count={}', header)}. If not, use {ignore}.",
            )
    _doubt_no_deaths(reader, records, names)


def _agrees_with_fates(column: Contents, records: Records) -> bool:
    """Whether a column only repeats what the stages and fates say, so that reading it would change nothing."""
    codes, dead = column.cells.codes, records.fate < 0
    says_dead = np.array([means_dead(text) for text in column.cells.text])[codes]
    if says_dead.any():
        return not (says_dead & ~dead).any()
    marks_the_dead = dead.any() and not set(codes[dead]) & set(codes[~dead])
    follows_stage = len(set(zip(records.origin, codes, strict=True))) == len(set(records.origin))
    return bool(marks_the_dead or follows_stage)


def _stages_that_bear(column: Contents, records: Records) -> list[int]:
    """The stages with amounts in a column that looks like reproduction: few but those that breed have any."""
    if not column.numeric or column.is_flag or column.known.min() < 0 or is_annotation(column.header):
        return []
    if hinted(column.header, "trait", "time", "site"):
        return []
    amounts = np.nan_to_num(column.numbers) * (records.origin >= 0)
    bearing = np.unique(records.origin[amounts > 0])
    breeds = np.isin(records.origin, records.origin[records.offspring > 0]) | records.is_parent
    some_have_none = len(bearing) < len(np.unique(records.origin[records.origin >= 0]))
    if len(bearing) and some_have_none and (not breeds.any() or amounts[breeds].sum() >= 0.8 * amounts.sum()):
        return list(bearing)
    return []


def _doubt_no_deaths(reader: Columns, records: Records, names: list[str]) -> None:
    """Nobody died, so the dead were left out, or have a code that was taken for a stage."""
    followed = records.count * (records.origin >= 0)
    if followed[records.fate < 0].any() or followed.sum() < _ENOUGH_TO_DIE:
        return
    active = set(records.origin[(records.fate != records.origin) | (records.offspring > 0) | records.is_parent])
    idle = [name for stage, name in enumerate(names) if stage not in active]
    code = shlex.quote(f"{idle[0] if idle else 'CODE'}=dead")
    reader.doubt(
        reader.header("to"),
        f"none of the {followed.sum():,.0f} individuals died. If some fate means dead, use --codes {code}. "
        'If the dead were left out, add them with the fate "dead".',
    )
