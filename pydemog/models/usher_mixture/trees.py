"""Read a row for each tree, from one table with two sizes or from two census files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import Columns, Table
from pydemog.tables.names import key

ALIVE, DEAD, PRIOR, UNKNOWN = range(4)
STATUS_NAMES = np.array(["alive", "dead", "prior", "missing"], dtype=object)
_STATUSES = {
    "alive": ["A", "AD", "AR", "L", "live", "living"],
    "dead": ["D", "G", "gone", "stem dead", "stem gone", "lost stem", "broken below", "cut", "felled", "harvested"],
    "prior": ["P"],
    "missing": ["M", "unknown", "not found"],
}
SPECIES = ["sp", "spp", "species code", "sp code", "mnemonic", "taxon", "latin", "species name", "scientific name"]
_SIZES, _GIRTHS = ["size", "dbh", "diameter", "diam"], ["girth", "gbh", "cbh", "circumference", "circ"]
_DAYS_IN_YEAR = 365.25
_LAST_YEAR = 2200  # a date that is a larger number counts days
_LARGEST_SIZE = 1e9

CENSUS_ROLES = {
    "stem": ["stem id", "stem tag"],
    "tree": ["tree id", "tag", "tree tag", "id"],
    "species": SPECIES,
    "size": [*_SIZES[1:], "dbh cm", "dbh mm"],
    "girth": _GIRTHS[1:],
    "status": ["df status", "fate"],
    "date": ["exact date", "year"],
}


def _timed(names: Sequence[str], endings: Sequence[str]) -> list[str]:
    return [f"{name}_{ending}" for name in names for ending in endings]


PAIR_ROLES = {
    f"{names[0]}_{endings[0]}": _timed(names, endings)[1:]
    for names in (_SIZES, _GIRTHS, ["status"], ["date", "year"])
    for endings in (["before", "1", "start", "initial"], ["after", "2", "end", "final", "next"])
}


@dataclass
class Remarks:
    """Notes and warnings, gathered as the input is read."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def take(self, columns: Columns) -> None:
        """Raise the columns' problems, or keep their remarks."""
        columns.check()
        self.notes += columns.notes
        self.warnings += columns.warnings


def read_state(columns: Columns, remarks: Remarks, girth: bool, when: str = "") -> pd.DataFrame:
    """Each row's `size` as a diameter, `status` and `year` at one census."""
    role = f"size{when}" if columns.has(f"size{when}") or not columns.has(f"girth{when}") else f"girth{when}"
    size = columns.numbers(role, missing=True, minimum=0, maximum=_LARGEST_SIZE)
    size = np.where(size > 0, size, np.nan)
    if girth or role.startswith("girth"):
        size /= np.pi
        remarks.notes.append("Girths were divided by π. Class limits and results are diameters, in the same unit.")
    status = np.where(size > 0, ALIVE, PRIOR if when == "_before" else DEAD)
    if columns.has(f"status{when}"):
        words = columns.choices(f"status{when}", _STATUSES, missing=True)
        for code, name in enumerate(STATUS_NAMES):
            status[words == name] = code
        if when != "_before":
            status[(words == "") & ~(size > 0)] = UNKNOWN
    year = np.full(len(size), np.nan)
    if columns.has(role := f"date{when}"):
        if columns.looks_numeric(columns.header(role)):
            year = columns.numbers(role, missing=True)
            if (year > 10_000_000).any():
                year = (pd.to_datetime(year, format="%Y%m%d", errors="coerce") - pd.Timestamp(0)).days.to_numpy(float)
                year = year / _DAYS_IN_YEAR
            elif (year > _LAST_YEAR).any():
                year = year / _DAYS_IN_YEAR
        else:
            year = (columns.dates(role, missing=True) - np.datetime64(0, "D")) / np.timedelta64(1, "D") / _DAYS_IN_YEAR
    return pd.DataFrame({"size": size, "status": status, "year": year})


def _paired(species: np.ndarray, before: pd.DataFrame, after: pd.DataFrame, count: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "species": species,
            "size_before": before["size"].to_numpy(),
            "size_after": after["size"].to_numpy(),
            "status_before": before["status"].to_numpy(int),
            "status_after": after["status"].to_numpy(int),
            "interval": after["year"].to_numpy() - before["year"].to_numpy(),
            "count": count.astype(np.int64),
        }
    )


def read_pairs(columns: Columns, remarks: Remarks, girth: bool) -> pd.DataFrame:
    """The trees of a table with both sizes on each row."""
    sizes = [f"size_{when}" for when in ("before", "after") if not columns.has(f"girth_{when}")]
    try:
        columns.require("species", *sizes)
    except InputError as error:
        if {key(header) for header in columns.unused} & {*_SIZES, *_GIRTHS}:
            raise InputError(f"{error}\nIf this file is one census, give the other census as a second file.") from None
        raise
    species = columns.labels("species")
    before, after = (read_state(columns, remarks, girth, when) for when in ("_before", "_after"))
    count = columns.counts("count") if columns.has("count") else np.ones(len(species))
    interval = columns.numbers("interval", missing=True, positive=True) if columns.has("interval") else None
    remarks.take(columns)
    trees = _paired(species, before, after, count)
    return trees if interval is None else trees.assign(interval=interval)


def _ids(both: Sequence[Columns], chosen: Mapping[str, str]) -> tuple[list[str], list[pd.DataFrame]]:
    """The roles to join on, and each census's values of them."""
    shared = [role for role in ("tree", "stem") if all(columns.has(role) for columns in both)]
    if not shared:
        role = "tree" if any(columns.has("tree") for columns in both) else "stem"
        next(columns for columns in both if not columns.has(role)).require(role)
    ids = [
        pd.DataFrame({role: columns.labels(role, missing=True) for role in shared}, dtype=object) for columns in both
    ]
    named = [role for role in shared if role in map(key, chosen)]
    # A tree's main stem may change, so files with a row for each tree are joined on the tree.
    for roles in [named] if named else [[role] for role in shared]:
        if not any((each[roles].duplicated() & (each[roles[-1]] != "")).any() for each in ids):
            return roles, ids
    return named or shared, ids


def read_censuses(tables: Sequence[Table], chosen: Mapping[str, str], remarks: Remarks, girth: bool) -> pd.DataFrame:
    """The trees of two census files, joined on their ids."""
    both = [Columns(table, CENSUS_ROLES, chosen) for table in tables]
    for columns in both:
        columns.require("species", "girth" if columns.has("girth") else "size")
    roles, ids = _ids(both, chosen)
    censuses = []
    for columns, keys in zip(both, ids, strict=True):
        state = read_state(columns, remarks, girth).assign(species=columns.labels("species", missing=True))
        alive, blank = state["status"].to_numpy() == ALIVE, (keys[roles] == "").all(axis=1).to_numpy()
        columns.problem(alive & blank, roles[-1], "a living stem needs an id, to be found in the other census.")
        columns.problem(alive & (state["species"] == "").to_numpy(), "species", "a living stem needs its species.")
        columns.problem(
            keys[roles].duplicated().to_numpy() & ~blank,
            roles[-1],
            "{value} is also on an earlier line. Keep one row for each stem, or name its id with --column stem=NAME.",
        )
        remarks.take(columns)
        if blank.any():
            remarks.notes.append(
                f"{columns.table.name}: {blank.sum():,} rows with no id and no living stem were unused."
            )
        censuses.append(pd.concat([keys[roles], state], axis=1)[~blank])
    joined = censuses[0].merge(censuses[1], on=roles, how="outer", suffixes=("_1", "_2"))
    names = " and ".join(both[0].header(role) for role in roles)
    first, second = (
        joined[[f"{name}_{n}" for name in ("size", "status", "year", "species")]].rename(columns=lambda c: c[:-2])
        for n in (1, 2)
    )
    new, lost = first["status"].isna(), second["status"].isna()
    if (new | lost).all():
        raise InputError(
            f"{tables[0].name} and {tables[1].name} have no {names} in common. "
            "Name the id that they share with --column stem=NAME."
        )
    remarks.notes.append(f"The censuses were joined on {names}; {(~new & ~lost).sum():,} stems are in both files.")
    # A file that lists its dead would have listed these, had they been found dead.
    lists_dead = bool((second["status"] == DEAD).any())
    if absent := int((lost & (first["status"] == ALIVE)).sum()):
        rule = "That file lists its dead, so their fate is unknown" if lists_dead else "They were counted as dead"
        remarks.notes.append(f"{absent:,} living stems have no row in {tables[1].name}. {rule}.")
    first["status"] = first["status"].fillna(PRIOR)
    if not both[0].has("status"):
        first["status"] = first["status"].replace(DEAD, PRIOR)
    second["status"] = second["status"].fillna(UNKNOWN if lists_dead else DEAD)
    old, species = first["species"].fillna(""), second["species"].fillna("")
    # R writes NA where one census doesn't name a stem.
    species = species.mask((species == "NA") & (old != ""), old)
    old = old.mask((old == "NA") & (species != ""), species)
    if renamed := int(((old != species) & (old != "") & (species != "")).sum()):
        remarks.notes.append(f"{renamed:,} stems changed species between the censuses; the later name was used.")
    return _paired(species.where(species != "", old).to_numpy(object), first, second, np.ones(len(joined)))
