"""From the user's tables to counts of transitions, checked against what the model assumes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.usher_mixture.data import Classes, Forest, Remarks
from pydemog.models.usher_mixture.reading import (
    assumptions,
    censuses,
    coverage,
    increments,
    ledger,
    species,
    transitions,
)
from pydemog.models.usher_mixture.reading.breaks import check_breaks, size_classes
from pydemog.models.usher_mixture.reading.tree_years import tree_years
from pydemog.models.usher_mixture.reading.trees import PAIR_ROLES, Trees, read_censuses, read_pairs
from pydemog.tables import Columns, Source, Table, limits, read_table, sort_labels
from pydemog.tables.names import key, listing
from pydemog.trust.checks import Check

MAX_SPECIES = 20_000
_WIDE_INTERVAL = 0.25  # off the median, as a share of it
_LONGEST = 150  # years
_COUNT_ROLES = {**species.ROLES, **transitions.ROLES}


def _interval(frame: pd.DataFrame, followed: np.ndarray, name: str, annual: bool, remarks: Remarks) -> float | None:
    dated = frame[followed & frame["interval"].notna() & (frame["count"] > 0)].sort_values("interval")
    if dated.empty:
        return None
    years, count = dated["interval"].to_numpy(), dated["count"].to_numpy()
    median = float(years[np.searchsorted(count.cumsum(), count.sum() / 2)])
    if median <= 0:
        raise InputError(f"{name}: the second census is not later than the first. Give the earlier one first.")
    if annual:
        return median
    odd = count[np.abs(years / median - 1) > _WIDE_INTERVAL].sum()
    spread = f"from {years[0]:.2g} to {years[-1]:.2g} years, with a median of {median:.2g}"
    check = Check(
        f"trees whose interval is more than {_WIDE_INTERVAL:.0%} off the median",
        odd,
        -np.inf,
        int(ledger.MANY * count.sum()),
        "census intervals differ widely",
        f"They run {spread}, and the model gives every tree the same one. Use --annual, for yearly rates.",
        ("groups", "lambda", "growth", "forecast"),
    )
    remarks.checks.append(check)
    if odd and check.ok:
        remarks.notes.append(f"Intervals run {spread}; only {odd:,} of {count.sum():,} trees are far from it.")
    return median


def _check_options(breaks: np.ndarray | None, names: Sequence[str] | None, min_size: float | None) -> None:
    if min_size is not None:
        if not (isinstance(min_size, Real) and 0 <= min_size < math.inf):
            raise InputError(f"min_size is {min_size!r}. Use a size of 0 or more, in the unit of the data.")
        if breaks is not None and min_size >= breaks[0]:
            raise InputError(f"--min-size {min_size:g} is not below the first of --breaks. Give only inner limits.")
    if names is not None and (len(set(names)) < max(len(names), 2) or "" in names):
        raise InputError(f"classes is {list(names)}. Name at least two classes, each once.")


def _check_yearly(annual: bool, interval: float | None, life_cycle: str, counted: bool, surveys: int) -> None:
    if interval is not None and not (annual and isinstance(interval, Real) and 0 < interval <= _LONGEST):
        raise InputError(
            f"interval is {interval!r}. Use it with --annual, for up to {_LONGEST} years between censuses."
        )
    if annual and counted:
        raise InputError("Yearly rates need a row for each tree, and these are counts. Leave out --annual.")
    if annual and life_cycle != "usher":
        raise InputError("Yearly rates need --life-cycle usher. For another, fit two censuses without --annual.")
    if not annual and surveys > 2:
        raise InputError(f"The rates of {surveys} censuses are yearly. Leave out --no-annual, or give two censuses.")


def _holds_counts(table: Table, chosen: Mapping[str, str] | None) -> bool:
    columns = Columns(table, _COUNT_ROLES | PAIR_ROLES, chosen)
    return any(map(columns.has, ("from", "to", "stay"))) and not any(map(columns.has, ("size_before", "girth_before")))


@dataclass(frozen=True)
class _Rows:
    """The input with each row's move. A recruit's `source`, and a dead tree's `target`, is the number of classes."""

    frame: pd.DataFrame
    classes: Classes
    source: np.ndarray
    target: np.ndarray
    cases: dict[str, np.ndarray]  # the rows that need each rule of the ledger
    interval: float | None = None


def _from_counts(
    columns: Columns, breaks: np.ndarray | None, names: list[str] | None, min_size: float | None, remarks: Remarks
) -> _Rows:
    name = columns.table.name
    frame, names = transitions.read_transitions(columns, remarks, names, None if breaks is None else len(breaks) + 1)
    if breaks is not None and len(breaks) + 1 != len(names):
        raise InputError(f"{name} has {len(names)} classes, so --breaks needs {len(names) - 1} limits between them.")
    if len(names) < 2:
        raise InputError(f"{name} has one class, and a matrix needs at least two. Check the columns of classes.")
    edges = Classes.from_names(names) if breaks is None else Classes.from_breaks(breaks, min_size)
    frame = frame.sort_values(list(frame.columns), ignore_index=True)
    source, target = frame["from"].to_numpy(), frame["to"].to_numpy()
    frame["from"] = np.array([*names, transitions.RECRUIT], dtype=object)[source]
    frame["to"] = np.array([*names, transitions.DEATH], dtype=object)[target]
    return _Rows(frame, Classes(names, edges.edges, edges.measured), source, target, {})


def _dated(trees: Trees, interval: float | None, remarks: Remarks) -> Trees:
    """With an interval for every tree: its own, or else the median of its plot, or of all, or the user's."""
    years = trees.frame["interval"]
    followed = (trees.frame["status_before"] == "alive") & (trees.frame["count"] > 0)
    known = years.where(followed & (years > 0))
    if (wrong := (followed & (years <= 0)).sum()) > ledger.MANY * followed.sum():
        raise InputError(
            f"{trees.file}: {wrong:,} trees aren't dated later than at the census before. "
            "Give the earliest census first."
        )
    if known.isna().all() and interval is None:
        raise InputError(
            f"{trees.file}: yearly rates need the time between censuses. Name a column with --column date=NAME (beside "
            "two sizes, --column interval=NAME), or give the years with --interval."
        )
    if known.notna().any() and interval is not None:
        raise InputError(f"{trees.file} has its own dates or intervals. Leave out --interval, or --ignore that column.")
    filled = known.fillna(years.where(years > 0))
    by_plot = [trees.groupings[name] for name in trees.groupings if name == trees.plot or key(name) == "plot"]
    for within in [*by_plot, trees.frame["species"]]:
        filled = filled.fillna(known.groupby(within).transform("median"))
    if interval is None and (undated := (followed & known.isna()).sum()):
        remarks.notes.append(
            f"{trees.file}: {undated:,} trees with no usable date were given the median interval "
            "of their plot or species."
        )
    filled = filled.fillna(known.median() if interval is None else interval)
    if filled.median() > _LONGEST:
        raise InputError(f"{trees.file}: the median interval is {filled.median():,.0f} years. Give intervals in years.")
    return replace(trees, frame=trees.frame.assign(interval=filled))


def _check_intervals(
    intervals: Sequence[Trees],
    before: np.ndarray,
    after: np.ndarray,
    classes: Classes,
    life_cycle: str,
    annual: bool,
    remarks: Remarks,
) -> None:
    """Check each interval apart, since a fault in one would be lost among them all. Keep each check's worst."""
    found, ends = replace(remarks, checks=[]), np.cumsum([len(trees.frame) for trees in intervals])[:-1]
    for trees, first, second in zip(intervals, np.split(before, ends), np.split(after, ends), strict=True):
        counted = trees.frame["count"].to_numpy() > 0
        if (counted & (first > 0)).any():
            survived = counted & (first > 0) & (second > 0)
            found.doubts += increments.doubts(trees.file, first[survived], second[survived])
            assumptions.check_trees(trees, first, second, classes, life_cycle, annual, found)
    worst: dict[str, Check] = {}
    for check in found.checks:
        worst[check.name] = max(worst.get(check.name, check), check, key=lambda each: each.observed - each.upper)
    remarks.checks += worst.values()


def _from_trees(
    intervals: Sequence[Trees],
    name: str,
    breaks: np.ndarray | None,
    min_size: float | None,
    life_cycle: str,
    annual: bool,
    remarks: Remarks,
) -> _Rows:
    frames, left_out = zip(*(coverage.leave_out_unsurveyed(trees, remarks) for trees in intervals), strict=True)
    frame, unsurveyed = pd.concat(frames, ignore_index=True), np.concatenate(left_out)
    before, after, cases = ledger.classify(frame, min_size)
    count = frame["count"].to_numpy()
    if not count[before > 0].any():
        least = f" of {min_size:g} or more" if min_size else ""
        raise InputError(f"{name}: no tree has a size{least} at the first census and a known fate. Check the columns.")
    classes = size_classes(before, count, breaks, min_size, remarks)
    _check_intervals(intervals, before, after, classes, life_cycle, annual, remarks)
    ledger.remark_on_unsized_deaths(frame, cases["unsized"], count[(before > 0) & np.isnan(after)].sum(), remarks)
    interval = _interval(frame, before > 0, name, annual, remarks)
    order = frame.sort_values(list(frame.columns)).index
    source, target = (np.where(np.isnan(sizes), len(classes), classes.of(sizes))[order] for sizes in (before, after))
    cases = {case: rows[order] for case, rows in (cases | {"unsurveyed": unsurveyed}).items()}
    return _Rows(frame.loc[order].reset_index(drop=True), classes, source, target, cases, interval)


def read_forest(
    sources: Sequence[Source],
    chosen: Mapping[str, str] | None = None,
    *,
    breaks: Sequence[float] | None = None,
    classes: Sequence[str] | None = None,
    min_size: float | None = None,
    girth: bool = False,
    whole_trees: bool = False,
    life_cycle: str = "usher",
    annual: bool | None = None,
    interval: float | None = None,
) -> Forest:
    """Read one table of trees or of transition counts, or any number of censuses."""
    inner = None if breaks is None else check_breaks(breaks)
    names = None if classes is None else [str(name) for name in classes]
    _check_options(inner, names, min_size)
    tables = [read_table(source) for source in sources]
    name, remarks = " and ".join(dict.fromkeys(table.name for table in tables)), Remarks()
    chosen, once = chosen or {}, 0
    of_counts = {key(role) for role in chosen} <= {key(role) for role in _COUNT_ROLES | PAIR_ROLES}
    counted = len(tables) == 1 and _holds_counts(tables[0], chosen if of_counts else None)
    surveys = {} if counted else censuses.split_censuses(tables, chosen)
    many = len(tables) != 2 and bool(surveys)
    annual = many if annual is None else bool(annual)
    _check_yearly(annual, interval, life_cycle, counted, len(surveys))
    if whole_trees and not surveys:
        raise InputError("--whole-trees joins two census files on their trees. Give both, or leave it out.")
    if counted:
        if girth:
            raise InputError(f"{name} holds counts, which have no girths. Leave out --girth.")
        rows = _from_counts(Columns(tables[0], _COUNT_ROLES, chosen), inner, names, min_size, remarks)
    else:
        if names is not None:
            raise InputError(f"{name} holds sizes, so its classes come from --breaks. Leave out --classes.")
        if many or (surveys and annual):
            intervals, once = censuses.read_intervals(surveys, chosen, remarks, girth, whole_trees)
        elif surveys:
            intervals = [read_censuses(tables, chosen, remarks, girth, whole_trees)]
        else:
            intervals = [read_pairs(Columns(tables[0], PAIR_ROLES, chosen), remarks, girth)]
        if annual:
            intervals = [_dated(trees, interval, remarks) for trees in intervals]
        rows = _from_trees(intervals, name, inner, min_size, life_cycle, annual, remarks)

    size, source, target, count = len(rows.classes), rows.source, rows.target, rows.frame["count"].to_numpy()
    limits.check_limit(count.sum(), limits.MAX_TOTAL, "trees", where=name, fix="Check the counts.")
    used = ((source < size) | (target < size)) & (count > 0)
    labels = rows.frame["species"].to_numpy(object)
    found = sort_labels(labels[used])
    limits.check_limit(len(found), MAX_SPECIES, "species", where=name, fix="Check the column of species.")
    if lost := sort_labels(set(labels) - {*found, ""}):
        remarks.notes.append(f"Species with no usable tree, and so no group: {listing(lost)}.")
    moves = np.zeros((len(found), size + 1, size + 1), dtype=np.int64)
    owner = pd.Index(found).get_indexer(labels)
    np.add.at(moves, (owner[used], source[used], target[used]), count[used])
    if counted:
        assumptions.check_counts(moves.sum(axis=0), rows.classes, life_cycle, remarks)
    table = ledger.with_single_surveys(
        ledger.make_ledger(source, target, count, rows.cases, size, life_cycle, annual), once
    )
    ledger.remark_on(table, moves, rows.classes, remarks)
    years = None
    if annual:
        events = rows.frame.assign(species=owner, source=source, target=target)
        years = tree_years((events if surveys else events.assign(census="", latest=True))[used], len(found), size)
    return Forest(name, rows.frame, found, rows.classes, moves, table, rows.interval, remarks, years)
