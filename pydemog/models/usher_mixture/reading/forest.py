"""From the user's tables to counts of transitions, checked against what the model assumes."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.usher_mixture.data import Classes, Forest, Remarks
from pydemog.models.usher_mixture.reading import assumptions, coverage, increments, ledger, species, transitions
from pydemog.models.usher_mixture.reading.breaks import check_breaks, size_classes
from pydemog.models.usher_mixture.reading.trees import PAIR_ROLES, Trees, read_censuses, read_pairs
from pydemog.tables import Columns, Source, Table, limits, read_table, sort_labels
from pydemog.tables.names import listing
from pydemog.trust.checks import Check

MAX_SPECIES = 20_000
_WIDE_INTERVAL = 0.25  # off the median, as a share of it
_COUNT_ROLES = {**species.ROLES, **transitions.ROLES}


def _interval(frame: pd.DataFrame, followed: np.ndarray, name: str, remarks: Remarks) -> float | None:
    dated = frame[followed & frame["interval"].notna() & (frame["count"] > 0)].sort_values("interval")
    if dated.empty:
        return None
    years, count = dated["interval"].to_numpy(), dated["count"].to_numpy()
    median = float(years[np.searchsorted(count.cumsum(), count.sum() / 2)])
    if median <= 0:
        raise InputError(f"{name}: the second census is not later than the first. Give the earlier one first.")
    odd = count[np.abs(years / median - 1) > _WIDE_INTERVAL].sum()
    spread = f"from {years[0]:.2g} to {years[-1]:.2g} years, with a median of {median:.2g}"
    check = Check(
        f"trees whose interval is more than {_WIDE_INTERVAL:.0%} off the median",
        odd,
        -np.inf,
        int(ledger.MANY * count.sum()),
        "census intervals differ widely",
        f"They run {spread}, and the model gives every tree the same one. Add a column that sorts the plots by their "
        "interval, and fit them apart with --by.",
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


def _from_trees(
    trees: Trees, name: str, breaks: np.ndarray | None, min_size: float | None, life_cycle: str, remarks: Remarks
) -> _Rows:
    frame, unsurveyed = coverage.leave_out_unsurveyed(trees, remarks)
    before, after, cases = ledger.classify(frame, min_size)
    count = frame["count"].to_numpy()
    if not count[before > 0].any():
        least = f" of {min_size:g} or more" if min_size else ""
        raise InputError(f"{name}: no tree has a size{least} at the first census and a known fate. Check the columns.")
    classes = size_classes(before, count, breaks, min_size, remarks)
    survived = (before > 0) & (after > 0) & (count > 0)
    remarks.doubts += increments.doubts(name, before[survived], after[survived])
    assumptions.check_trees(trees, before, after, classes, life_cycle, remarks)
    interval = _interval(frame, before > 0, name, remarks)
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
) -> Forest:
    """Read one table of trees or of transition counts, or two censuses."""
    inner = None if breaks is None else check_breaks(breaks)
    names = None if classes is None else [str(name) for name in classes]
    _check_options(inner, names, min_size)
    tables = [read_table(source) for source in sources]
    name, remarks = " and ".join(dict.fromkeys(table.name for table in tables)), Remarks()
    if whole_trees and len(tables) == 1:
        raise InputError("--whole-trees joins two census files on their trees. Give both, or leave it out.")
    counted = len(tables) == 1 and _holds_counts(tables[0], chosen)
    if counted:
        if girth:
            raise InputError(f"{name} holds counts, which have no girths. Leave out --girth.")
        rows = _from_counts(Columns(tables[0], _COUNT_ROLES, chosen), inner, names, min_size, remarks)
    else:
        if names is not None:
            raise InputError(f"{name} holds sizes, so its classes come from --breaks. Leave out --classes.")
        if len(tables) > 1:
            trees = read_censuses(tables, chosen or {}, remarks, girth, whole_trees)
        else:
            trees = read_pairs(Columns(tables[0], PAIR_ROLES, chosen), remarks, girth)
        rows = _from_trees(trees, name, inner, min_size, life_cycle, remarks)

    size, source, target, count = len(rows.classes), rows.source, rows.target, rows.frame["count"].to_numpy()
    limits.check_limit(count.sum(), limits.MAX_TOTAL, "trees", where=name, fix="Check the counts.")
    used = ((source < size) | (target < size)) & (count > 0)
    labels = rows.frame["species"].to_numpy(object)
    found = sort_labels(labels[used])
    limits.check_limit(len(found), MAX_SPECIES, "species", where=name, fix="Check the column of species.")
    if lost := sort_labels(set(labels) - {*found, ""}):
        remarks.notes.append(f"Species with no usable tree, and so no group: {listing(lost)}.")
    moves = np.zeros((len(found), size + 1, size + 1), dtype=np.int64)
    np.add.at(moves, (pd.Index(found).get_indexer(labels[used]), source[used], target[used]), count[used])
    if counted:
        assumptions.check_counts(moves.sum(axis=0), rows.classes, life_cycle, remarks)
    table = ledger.make_ledger(source, target, count, rows.cases, size, life_cycle)
    ledger.remark_on(table, moves, rows.classes, remarks)
    return Forest(name, rows.frame, found, rows.classes, moves, table, rows.interval, remarks)
