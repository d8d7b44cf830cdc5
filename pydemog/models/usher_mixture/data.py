"""From the user's tables to counts of transitions, with a stated rule and a count for every awkward tree."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.usher_mixture import transitions
from pydemog.models.usher_mixture import trees as tree_rows
from pydemog.models.usher_mixture.cells import destinations
from pydemog.models.usher_mixture.classes import Classes, check_breaks, default_breaks
from pydemog.models.usher_mixture.trees import ALIVE, DEAD, STATUS_NAMES, UNKNOWN, Remarks
from pydemog.tables import Columns, Source, Table, limits, read_table, sort_labels
from pydemog.tables.names import listing

MAX_SPECIES = 20_000
_WIDE_INTERVAL = 0.25  # off the median, as a share of it
_MANY = 0.05  # of the trees, for a rule to be worth a warning
# Beside sizes, a column such as "number" or "stems" describes one tree, so only "count" itself multiplies a row.
_TREE_ROLES = {"species": tree_rows.SPECIES, **tree_rows.PAIR_ROLES, "interval": ["years"], "count": []}
_COUNT_ROLES = {"species": tree_rows.SPECIES, **transitions.ROLES}


@dataclass(frozen=True)
class Forest:
    """The validated input."""

    name: str
    frame: pd.DataFrame  # the rows as they were read, in an order of their own
    species: list[str]
    classes: Classes
    moves: np.ndarray  # (species, from, to) as observed; the last `from` is recruitment, and the last `to` is death
    ledger: pd.DataFrame  # case, rule and trees: every tree is in one row
    interval: float | None  # the median, in years
    remarks: Remarks


def classify(frame: pd.DataFrame, min_size: float | None) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Each tree's two sizes in the population (NaN outside it), and the trees of each case that needs a rule."""
    before, after = (frame[f"size_{when}"].to_numpy(copy=True) for when in ("before", "after"))
    was, now = (pd.Index(STATUS_NAMES).get_indexer(frame[f"status_{when}"]) for when in ("before", "after"))
    before[was != ALIVE] = after[now != ALIVE] = np.nan
    survived = (was == ALIVE) & (now == ALIVE)
    half = survived & (np.isnan(before) != np.isnan(after))
    before[half] = after[half] = np.fmax(before, after)[half]
    cases = {
        "never": (was != ALIVE) & (now != ALIVE),
        "unknown": (was == UNKNOWN) | (now == UNKNOWN),
        "unsized": np.isnan(before) & np.isnan(after),
        "small": np.fmax(before, after) < (min_size or 0),
        "half": half,
        "returned": (was == DEAD) & (now == ALIVE),
    }
    before[before < (min_size or 0)] = np.nan
    left_out = cases["never"] | cases["unknown"] | cases["unsized"] | cases["small"]
    before[left_out] = after[left_out] = np.nan
    return before, after, cases


def _ledger(
    source: np.ndarray, target: np.ndarray, count: np.ndarray, cases: Mapping[str, np.ndarray], size: int, cycle: str
) -> pd.DataFrame:
    """Each tree under the first case that describes it."""
    survived = (source < size) & (target < size)
    counted = destinations(cycle, size)[np.minimum(source, size - 1), np.minimum(target, size - 1)]
    bent, never = survived & (counted != target), np.zeros(len(count), dtype=bool)
    moved = "counted as moving up one class"
    kept = moved if cycle == "leslie" else "counted as staying in their class"
    rows = [
        ("were alive at neither census", "left out", cases.get("never", never)),
        ("were missing, or of unknown fate, at one census", "left out", cases.get("unknown", never)),
        ("had no size while alive", "left out", cases.get("unsized", never)),
        ("were never as large as --min-size", "left out", cases.get("small", never)),
        ("survived but lack one of their sizes", f"given the other size, and so {kept}", cases.get("half", never)),
        ("returned from the dead", "counted as recruits", cases.get("returned", never)),
        (
            "were recruited above the first class",
            "counted as recruits to the first class",
            (source == size) & (target > 0),
        ),
        ("shrank into a lower class", kept, bent & (target < source)),
        ("skipped a class", moved, bent & (target > source)),
        ("stayed in their class", moved, bent),
        ("were recruited", "as recorded", source == size),
        ("died", "as recorded", target == size),
        ("survived", "as recorded", ~never),
    ]
    first = np.argmax([mask for _, _, mask in rows], axis=0)
    ledger = pd.DataFrame([row[:2] for row in rows], columns=["case", "rule"])
    ledger["trees"] = np.bincount(first, weights=count, minlength=len(rows)).astype(np.int64)
    return ledger[ledger["trees"] > 0].reset_index(drop=True)


def _remark_on(ledger: pd.DataFrame, moves: np.ndarray, classes: Classes, remarks: Remarks) -> None:
    total = moves[:, :-1].sum()
    advice = {
        "shrank into a lower class": "Use wider classes, or --life-cycle lefkovitch.",
        "skipped a class": "Use wider classes, in the unit of the sizes, or --life-cycle lefkovitch.",
        "stayed in their class": "In a Leslie matrix every survivor moves up. Use --life-cycle usher.",
        "were missing, or of unknown fate, at one census": "If they died, mortality is understated: mark them dead.",
        "survived but lack one of their sizes": "Growth is understated.",
        "had no size while alive": "The rates may be biased.",
    }
    for case, rule, trees in ledger.itertuples(index=False):
        text = f"Trees that {case}: {trees:,}, {rule}."
        if rule != "as recorded":
            remarks.notes.append(text)
        if case in advice and trees > _MANY * total:
            remarks.warnings.append(f"{text} That is many beside the {total:,} followed. {advice[case]}")
    initial = moves[:, :-1].sum(axis=(0, 2))
    if empty := [name for name, trees in zip(classes.names, initial, strict=True) if not trees]:
        remarks.warnings.append(
            f"No tree starts in the class{'es' * (len(empty) > 1)} {listing(empty)}, where the rates are only the "
            "prior's, and λ with them. Check that --breaks are in the unit of the sizes, or use fewer classes."
        )
    if not moves[:, -1].any():
        remarks.warnings.append("There are no recruits, so fecundity is near 0. A recruit has no first size or class.")
    if not moves[:, :, -1].any():
        remarks.warnings.append("No tree died, so mortality is near 0. A dead tree has no second size or class.")


def _interval(frame: pd.DataFrame, followed: np.ndarray, name: str, remarks: Remarks) -> float | None:
    dated = frame[followed & frame["interval"].notna() & (frame["count"] > 0)].sort_values("interval")
    if dated.empty:
        return None
    years, count = dated["interval"].to_numpy(), dated["count"].to_numpy()
    median = float(years[np.searchsorted(count.cumsum(), count.sum() / 2)])
    if median <= 0:
        raise InputError(f"{name}: the second census is not later than the first. Give the earlier one first.")
    if odd := count[np.abs(years / median - 1) > _WIDE_INTERVAL].sum():
        remarks.warnings.append(
            f"Census intervals differ widely, from {years[0]:.2g} to {years[-1]:.2g} years: {odd:,} of "
            f"{count.sum():,} trees are more than {_WIDE_INTERVAL:.0%} off the median of {median:.2g}. The model gives "
            "every tree the same interval. If these are many, or mostly of a few species, fit them apart with --by."
        )
    return median


def _size_classes(
    before: np.ndarray, count: np.ndarray, breaks: np.ndarray | None, min_size: float | None, remarks: Remarks
) -> Classes:
    sizes = before[(before > 0) & (count > 0)]
    if breaks is None:
        breaks = default_breaks(sizes)
        if not len(breaks):
            raise InputError("The sizes are too alike to be put into classes. Give the limits with --breaks.")
        typed = ",".join(f"{value:.10g}" for value in breaks)
        remarks.notes.append(
            f"The class limits were chosen from the sizes, as --breaks {typed}. Groups depend on them."
        )
    classes = Classes.from_breaks(breaks, min_size or sizes.min(), sizes)
    numbers = np.bincount(classes.of(before[before > 0]), count[before > 0], len(classes))
    if len(classes) > 2 and numbers[-1] > 2 * numbers[:-1].max():
        remarks.warnings.append(
            f"{numbers[-1] / numbers.sum():.0%} of the trees are in the top class, {classes.names[-1]}; sizes run "
            f"from {sizes.min():.4g} to {sizes.max():.4g}. Check that --breaks are in the unit of the sizes."
        )
    return classes


def _check_options(breaks: np.ndarray | None, names: Sequence[str] | None, min_size: float | None) -> None:
    if min_size is not None:
        if not (isinstance(min_size, Real) and 0 <= min_size < math.inf):
            raise InputError(f"min_size is {min_size!r}. Use a size of 0 or more, in the unit of the data.")
        if breaks is not None and min_size >= breaks[0]:
            raise InputError(f"--min-size {min_size:g} is not below the first of --breaks. Give only inner limits.")
    if names is not None and (len(set(names)) < max(len(names), 2) or "" in names):
        raise InputError(f"classes is {list(names)}. Name at least two classes, each once.")


def _holds_counts(table: Table, chosen: Mapping[str, str] | None) -> bool:
    columns = Columns(table, _COUNT_ROLES | _TREE_ROLES, chosen)
    return any(map(columns.has, ("from", "to", "stay"))) and not any(map(columns.has, ("size_before", "girth_before")))


def read_forest(
    sources: Sequence[Source],
    chosen: Mapping[str, str] | None = None,
    *,
    breaks: Sequence[float] | None = None,
    classes: Sequence[str] | None = None,
    min_size: float | None = None,
    girth: bool = False,
    life_cycle: str = "usher",
) -> Forest:
    """Read one table of trees or of transition counts, or two censuses."""
    inner = None if breaks is None else check_breaks(breaks)
    names = None if classes is None else [str(name) for name in classes]
    _check_options(inner, names, min_size)
    tables = [read_table(source) for source in sources]
    name, remarks = " and ".join(dict.fromkeys(table.name for table in tables)), Remarks()
    interval = None
    cases: dict[str, np.ndarray] = {}
    if len(tables) == 1 and _holds_counts(tables[0], chosen):
        columns = Columns(tables[0], _COUNT_ROLES, chosen)
        if girth:
            raise InputError(f"{name} holds counts, which have no girths. Leave out --girth.")
        frame, names = transitions.read_transitions(columns, remarks, names, None if inner is None else len(inner) + 1)
        if inner is not None and len(inner) + 1 != len(names):
            raise InputError(
                f"{name} has {len(names)} classes, so --breaks needs {len(names) - 1} limits between them."
            )
        edges = Classes.from_names(names) if inner is None else Classes.from_breaks(inner, min_size)
        ladder = Classes(names, edges.edges, edges.measured)
        frame = frame.sort_values(list(frame.columns), ignore_index=True)
        source, target, count = (frame[role].to_numpy() for role in ("from", "to", "count"))
        frame["from"] = np.array([*names, transitions.RECRUIT], dtype=object)[source]
        frame["to"] = np.array([*names, transitions.DEATH], dtype=object)[target]
    else:
        if names is not None:
            raise InputError(f"{name} holds sizes, so its classes come from --breaks. Leave out --classes.")
        if len(tables) > 1:
            frame = tree_rows.read_censuses(tables, chosen or {}, remarks, girth)
        else:
            frame = tree_rows.read_pairs(Columns(tables[0], _TREE_ROLES, chosen), remarks, girth)
        frame = frame.sort_values(list(frame.columns), ignore_index=True)
        for role in ("status_before", "status_after"):
            frame[role] = STATUS_NAMES[frame[role]]
        before, after, cases = classify(frame, min_size)
        count = frame["count"].to_numpy()
        if not count[before > 0].any():
            least = f" of {min_size:g} or more" if min_size else ""
            raise InputError(
                f"{name}: no tree has a size{least} at the first census and a known fate. Check the columns."
            )
        ladder = _size_classes(before, count, inner, min_size, remarks)
        source, target = (np.where(np.isnan(sizes), len(ladder), ladder.of(sizes)) for sizes in (before, after))
        interval = _interval(frame, before > 0, name, remarks)

    size = len(ladder)
    if size < 2:
        raise InputError(f"{name} has one class, and a matrix needs at least two. Check the columns of classes.")
    limits.check_limit(count.sum(), limits.MAX_TOTAL, "trees", where=name, fix="Check the counts.")
    used = ((source < size) | (target < size)) & (count > 0)
    labels = frame["species"].to_numpy(object)
    species = sort_labels(labels[used])
    limits.check_limit(len(species), MAX_SPECIES, "species", where=name, fix="Check the column of species.")
    if lost := sort_labels(set(labels) - {*species, ""}):
        remarks.notes.append(f"Species with no usable tree, and so no group: {listing(lost)}.")
    moves = np.zeros((len(species), size + 1, size + 1), dtype=np.int64)
    np.add.at(moves, (pd.Index(species).get_indexer(labels[used]), source[used], target[used]), count[used])
    ledger = _ledger(source, target, count, cases, size, life_cycle)
    _remark_on(ledger, moves, ladder, remarks)
    return Forest(name, frame, species, ladder, moves, ledger, interval, remarks)
