"""Each record's stage, from a name or a size and a status; and the order of the stages."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from pydemog.census.life_cycle import steps_between, unfed_stages
from pydemog.errors import InputError
from pydemog.tables import Columns, sort_labels
from pydemog.tables.names import key, quoted
from pydemog.tables.numerals import to_number
from pydemog.tables.status import fold

Breaks = str | Sequence[float | str]
UNSEEN = "unseen"


def is_resting(stage: str) -> bool:
    """Whether a stage is one of those that stand outside the order of sizes."""
    return key(stage) in ("dormant", UNSEEN)


def parse_breaks(breaks: Breaks) -> tuple[list[float], list[str]]:
    """The limits and names of the size classes, from "24,230" or "small,24,medium,230,large"."""
    parts = [str(part).strip() for part in (breaks.split(",") if isinstance(breaks, str) else np.ravel(breaks))]
    named = bool(parts) and np.isnan(to_number(parts[0], "."))
    limits = [to_number(part, ".") for part in (parts[1::2] if named else parts)]
    rising = bool(limits) and np.isfinite(limits).all() and (np.diff(limits) > 0).all()
    if not rising or (named and len(set(parts[::2])) != len(limits) + 1):
        raise InputError(
            f"--breaks {','.join(parts)}: give rising limits, as in 24,230, or with the classes' names between them, "
            "as in small,24,medium,230,large."
        )
    middle = [f"{low:g} to {high:g}" for low, high in pairwise(limits)]
    return limits, parts[::2] if named else [f"under {limits[0]:g}", *middle, f"{limits[-1]:g} and over"]


def name_stages(
    living: pd.DataFrame, columns: Columns, breaks: Breaks | None, known: Sequence[str]
) -> tuple[np.ndarray, list[str] | None]:
    """Each record's stage, or "" where it wasn't measured; and the stages' order, if sizes give one.

    A flag, such as flowering, makes a stage of its own, and a word in the status column splits each class. Where
    the stages are `known`, whichever of "small flowering", "flowering" and "small" is among them is used.
    """
    base, classes = _classes(living, columns, breaks)
    codes = columns.table._codes
    mark = living["mark"].mask(living["recruit"] & (living["mark"] == "") & bool(classes), "recruit")
    flags = [role.removeprefix("stage:") for role in columns._headers if role.startswith("stage:")]
    with_class = set(mark[base != ""])
    apart = {"recruit", "dormant", *flags, *["flowering"] * columns.has("flowering"), *(set(mark) - with_class)} - {""}
    splits = len(with_class - apart) > 1

    def stage(size_class: str, word: str) -> str:
        own = codes.get(fold(word), word) if word in apart else word
        crossed = f"{size_class} {own}" if size_class and word else size_class
        for name in (crossed, own, size_class):
            if name in known:
                return name
        return own if word in apart else crossed if splits else size_class

    pairs = pd.MultiIndex.from_arrays([base, mark])
    names = {pair: stage(*pair) for pair in pairs.unique()}
    stages = np.array([names[pair] for pair in pairs], dtype=object)
    if not classes:
        return stages, None
    words = list(mark.value_counts().index)

    def rank(pair: tuple[str, str]) -> tuple[int, int, int]:
        size_class, word = pair
        if word in apart or not size_class:
            return {"recruit": 0, "dormant": 3}.get(word, 2), 0, words.index(word)
        return 1, classes.index(size_class), words.index(word)

    return stages, [name for name in dict.fromkeys(names[pair] for pair in sorted(names, key=rank)) if name]


def _classes(living: pd.DataFrame, columns: Columns, breaks: Breaks | None) -> tuple[np.ndarray, list[str]]:
    """Each record's size class or named stage, and the names of the size classes if there are any."""
    if breaks is not None:
        limits, names = parse_breaks(breaks)
        classes = np.array(names, dtype=object)[np.searchsorted(limits, living["size"].fillna(0), side="right")]
        return np.where(living["size"].isna(), "", classes), names
    if columns.has("size") and not columns.has("stage"):
        limits = np.unique(living["size"].quantile([1 / 3, 2 / 3])).tolist()
        raise InputError(
            f"{columns.table.name} has sizes, and no stages. Give the limits of the size classes, as in "
            f"--breaks {','.join(f'{limit:.3g}' for limit in limits)}, or name the stages with --column stage=NAME."
        )
    return living["stage"].to_numpy(), []


def refuse_unknown(columns: Columns, stages: pd.Series, known: Sequence[str], role: str | None) -> None:
    """Record the rows whose stage is not one of those that the user gave."""
    unknown = stages[(stages != "") & ~stages.isin(known)]
    columns.problem(
        unknown.index,
        role,
        lambda row: (
            f'there is no stage "{unknown[row]}". Use {quoted(known, "or")}. If it is a code for one of '
            "those, or for dead or missing, say so with --codes."
        ),
    )


def infer_order(
    names: list[str], seen: np.ndarray, fecundity: np.ndarray, newcomers: np.ndarray, first: str | None
) -> tuple[list[str], bool]:
    """The stages by the moves that a newborn needs to reach them, and whether the data show which is the first.

    `seen` marks the moves that were made, as (to, from), and `newcomers` counts the new individuals in each stage.
    """
    if all(any(map(str.isdigit, name)) or is_resting(name) for name in names):
        return sorted(sort_labels(names), key=is_resting), True
    steps = steps_between(seen)
    resting = np.array([is_resting(name) for name in names])
    unfed = np.isin(range(len(names)), unfed_stages(seen)) & ~resting
    mostly_new = newcomers > 0.6 * max(newcomers.sum(), 5)
    to_parents = np.where(resting, -1, steps[fecundity > 0].min(axis=0, initial=np.inf))
    youngest = np.lexsort([newcomers, unfed, np.where(unfed | ~unfed.any(), to_parents, -1), mostly_new])[-1]
    youngest = youngest if first is None else names.index(first)
    # Other stages that are entered only by newcomers come first too.
    newborn = unfed & (newcomers > 0.2 * newcomers.sum()) & np.isfinite(to_parents)
    newborn[youngest] = True
    age = steps[:, newborn].min(axis=1)
    order = np.lexsort([fecundity, np.isfinite(steps).sum(axis=1), np.arange(len(names)) != youngest, age, resting])
    sure = first is not None or mostly_new[youngest] or (unfed[youngest] and (unfed.sum() == 1 or newcomers[youngest]))
    return [names[index] for index in order], bool(sure)
