"""Read counts of transitions: a row for each move, or a row for each class."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.usher_mixture.data import Remarks
from pydemog.models.usher_mixture.reading.breaks import MAX_CLASSES
from pydemog.models.usher_mixture.reading.species import read_species
from pydemog.tables import Columns, limits
from pydemog.tables.names import key, listing, quoted

ROLES = {
    "from": ["from class", "class before", "class from", "stage", "from stage", "stage before"],
    "to": ["to class", "class after", "class to", "to stage", "stage after", "stage next", "fate"],
    "count": ["n", "trees", "stems", "number", "n trees", "frequency"],
    "class": ["size class", "diameter class", "dbh class"],
    "stay": ["stayed", "stays", "stasis"],
    "up": ["moved up", "move up", "moved", "grew", "upgrowth"],
    "dead": ["died", "deaths", "die"],
    "recruits": ["recruited", "ingrowth"],
}
RECRUIT, DEATH = "recruit", "dead"
_OUTSIDE = {
    "from": {"", "na", "nan", "none", "r", "recruit", "recruits", "recruited", "recruitment", "new", "ingrowth"},
    "to": {"", "na", "nan", "none", "dead", "death", "died", "gone", "mortality"},
}
_NUMBER = re.compile(r"\d+(?:[.,]\d+)?")


def _order(labels: set[str], where: str, size: int | None) -> list[str]:
    """Classes in the order of the numbers in their names. Numbered classes that no row mentions are filled in."""
    if all(label.isdecimal() and str(int(label)) == label for label in labels):
        numbers = sorted(map(int, labels))
        if (numbers[0] <= 1 and numbers[-1] <= MAX_CLASSES) or (size is not None and numbers[-1] <= size):
            first = min(numbers[0], 1)
            return [str(number) for number in range(first, max(numbers[-1] + 1, first + (size or 0)))]
    ranks = {}
    for label in labels:
        if found := _NUMBER.search(label):
            ranks[label] = float(found[0].replace(",", ".")), not label.startswith(("<", "≤")), label.startswith(">")
    if len(set(ranks.values())) < len(labels):
        raise InputError(
            f"{where}: the order of the classes {quoted(sorted(labels))} doesn't show in their names. "
            "List them from first to last with --classes."
        )
    return sorted(labels, key=ranks.__getitem__)


def _long(columns: Columns, named: Sequence[str] | None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's two classes, with "" for a recruit's first and a dead tree's second, and its count."""
    columns.require("species", "from", "to")
    ends, spelt = [], False
    for role, words in _OUTSIDE.items():
        labels = columns.labels(role, missing=True, coded=True)
        outside = [label for label in set(labels) if key(label) in words and label not in (named or ())]
        ends.append(np.where(np.isin(labels, outside), "", labels))
        spelt |= role == "to" and bool(outside)
    start, end = ends
    # As for sizes, 0 means recruited or dead, unless death is written otherwise and some trees start in class 0 too.
    if "0" not in named if named else not (spelt and ((start == "0") & np.isin(end, ["0", ""])).any()):
        start, end = (np.where(labels == "0", "", labels) for labels in ends)
    count = columns.counts("count") if columns.has("count") else np.ones(len(start))
    columns.problem((start == "") & (end == "") & (count > 0), "to", "a recruit needs the class that it entered.")
    return start, end, count


def read_transitions(
    columns: Columns, remarks: Remarks, named: Sequence[str] | None, size: int | None
) -> tuple[pd.DataFrame, list[str]]:
    """Rows of species, from, to and count, with classes as positions and their number for outside; and the classes."""
    wide = not columns.has("to") and columns.has("stay")
    if wide:
        role = "from" if columns.has("from") and not columns.has("class") else "class"
        columns.require("species", role, "up", "dead", "recruits")
        start = end = columns.labels(role)
        stay, dead = columns.counts("stay"), columns.counts("dead")
        up, recruits = (np.nan_to_num(columns.counts(name, missing=True)) for name in ("up", "recruits"))
    else:
        role = "from"
        start, end, count = _long(columns, named)
    (species,) = read_species([columns], remarks)
    if not wide and columns.has("count"):
        columns.doubt_guess("count", "count")
    elif not wide:
        columns.doubt_ignored(count="--column count={}")
    columns.check()
    labels = {*start, *end} - {""}
    limits.check_limit(
        len(named or labels),
        MAX_CLASSES,
        "classes",
        where=columns.table.name,
        fix="If the columns hold sizes, name them with --column size_before=NAME --column size_after=NAME.",
    )
    names = list(named) if named else _order(labels or {"1"}, columns.table.name, size)
    outside = len(names)
    source, target = (pd.Index([*names, ""]).get_indexer(each) for each in (start, end))
    for name, positions in ((role, source), (role if wide else "to", target)):
        columns.problem(positions < 0, name, f"{{value}} is not among --classes ({listing(names)}).")
    if wide:
        columns.problem((source == outside - 1) & (up > 0), "up", "no tree can move up from the last class. Use 0.")
        twice = pd.DataFrame({"species": species, "class": source}).duplicated().to_numpy()
        source, target = (
            np.concatenate([source, source, source, np.full_like(source, outside)]),
            np.concatenate([source, np.minimum(source + 1, outside - 1), np.full_like(source, outside), source]),
        )
        species, count = np.tile(species, 4), np.concatenate([stay, up, dead, recruits])
    else:
        twice = pd.DataFrame({"species": species, "from": source, "to": target}).duplicated().to_numpy()
    remarks.take(columns)
    remarks.notes.append(f"The classes are, in order, {listing(names, most=MAX_CLASSES)}.")
    if twice.any() and (wide or columns.has("count")):
        remarks.notes.append(
            f"{twice.sum():,} rows repeat the species and classes of another; their counts were added."
        )
    return pd.DataFrame({"species": species, "from": source, "to": target, "count": count.astype(np.int64)}), names
