"""A table in the long, wide or size / size-next layout, as starts and recruits.

A start is one live individual at one census, with what became of it by the next. A recruit's `year` is that of the
census before it was found, and its `size` is its parent's. Both tables are indexed by their rows in the user's table.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.census import marked
from pydemog.effects.expressions import Expression
from pydemog.errors import InputError
from pydemog.models.integral_projection.reading.choices import Choices
from pydemog.tables import Columns, Table
from pydemog.tables.names import key, quote
from pydemog.tables.status import ALIVE, DEAD, NO, YES

_SHARED = {
    **{role: marked.ROLES[role] for role in ("id", "year", "site", "offspring", "recruit")},
    "size": ["log_size", "size_t", "z"],
    "flowered": ["flowering", "flower", "repro", "reproduced", "fec0"],
    "fruits": [*marked.ROLES["fruits"], "flowers", "flower_n", "inflorescences", "fec1"],
    **{role: [] for role in ("clones", "clonal", "parent", "parent_size", "density")},
}
_LONG = _SHARED | {role: marked.ROLES[role] for role in ("status", "dormant", "missing", "dead")}
_PAIRED = _SHARED | {
    "size_next": ["next_size", "log_size_next", "size_t1", "z1"],
    "survived": ["surv", "survival", "alive"],
    "fate_known": [],
}
_MOST_MISCOUNTED = 0.1  # the share of the last interval's deaths that may really be absences


@dataclass(frozen=True)
class Sheet:
    """A table as it was read. Sizes are still as they were written."""

    columns: Columns
    starts: pd.DataFrame  # id, site, year, size, size_next, survived, flowered, offspring, clones, searched, unseen
    recruits: pd.DataFrame  # id, site, year, size, size_next, clonal
    last_sizes: np.ndarray  # of those alive at the last census; NaN where they weren't measured
    waking_sizes: np.ndarray  # of those that came out of dormancy
    step: int  # years from one census to the next
    notes: list[str]
    doubts: list[str]

    @property
    def counted(self) -> str | None:
        """What is counted of each parent: "offspring", "fruits" or None."""
        return next(filter(self.columns.has, ("offspring", "fruits")), None)


def read_sheet(table: Table, choices: Choices) -> Sheet:
    """The layout is size / size-next if there is a column for the next size."""
    notes = []
    if choices.where is not None:
        kept = _meets(Columns(table, {}), choices.where, "--where")
        notes.append(f"{(~kept).sum():,} rows don't meet --where {quote(choices.where)}, and were left out.")
        table = table.take(kept)
    names = {key(name) for name in ("size_next", *_PAIRED["size_next"])}
    if names & {*map(key, table.headers), *map(key, choices.columns or ())}:
        return _read_pairs(Columns(table, _PAIRED, choices.columns), choices, notes)
    return _read_histories(marked.open_sheet(table, _LONG, choices.columns), choices, notes)


def _meets(columns: Columns, condition: str, option: str) -> np.ndarray:
    """Which rows meet a condition such as "age >= 1". One with an empty cell doesn't."""
    own = Columns(columns.table, {})
    try:
        expression = Expression(condition)
        for name in expression.variables:
            own.assign(name, name)
    except InputError as error:
        raise InputError(f'{option} {quote(condition)}: {error} Write a condition like "age >= 1".') from None
    values = expression.compute({name: own.numbers(name, missing=True) for name in expression.variables}, {})
    own.check()
    if not np.isin(values[~np.isnan(values)], [0, 1]).all() or not (values == 1).any():
        raise InputError(f'{option} {quote(condition)} picks out no rows. Write a condition like "age >= 1".')
    return values == 1


def _yes_no(columns: Columns, role: str) -> np.ndarray:
    """1, 0, or NaN for an empty cell or no such column."""
    if not columns.has(role):
        return np.full(len(columns.table), np.nan)
    fate = role == "survived"
    return columns.choices(role, {1: (*YES, *ALIVE * fate), 0: (*NO, *DEAD * fate)}, missing=True)


def _amounts(columns: Columns, role: str) -> np.ndarray:
    return columns.numbers(role, missing=True, minimum=0) if columns.has(role) else np.full(len(columns.table), np.nan)


def _reproduction(columns: Columns) -> pd.DataFrame:
    """What each of the table's rows says of its own reproduction, and of its origin."""
    if columns.has("offspring") and columns.has("fruits"):
        if columns.guessed("offspring") == columns.guessed("fruits"):
            both = f"{quote(columns.header('offspring'))} and {quote(columns.header('fruits'))}"
            raise InputError(f"{columns.table.name} counts both {both}. Use one, and --ignore the other.")
        columns.release("offspring" if columns.guessed("offspring") else "fruits")
    role = "offspring" if columns.has("offspring") else "fruits"
    rows = pd.DataFrame({"flowered": _yes_no(columns, "flowered"), "offspring": _amounts(columns, role)})
    rows["clones"], rows["clonal"] = _amounts(columns, "clones"), _yes_no(columns, "clonal") == 1
    rows["parent"] = columns.labels("parent", missing=True) if columns.has("parent") else ""
    rows["parent_size"] = columns.numbers("parent_size", missing=True) if columns.has("parent_size") else np.nan
    if columns.has("flowered") and columns.has(role):
        barren = (rows["flowered"] == 0) & (rows["offspring"] > 0)
        columns.problem(barren, role, "this is {value}, but the row says that it didn't flower. Correct one of them.")
    return rows


def _with_parents(recruits: pd.DataFrame, starts: pd.DataFrame) -> pd.DataFrame:
    """Recruits with their parents' sizes, as given or as found by the parent's id."""
    keys = ["site", "year", "id"]
    sizes = starts[starts["id"] != ""].drop_duplicates(keys, keep=False).set_index(keys)["size"]
    found = sizes.reindex(pd.MultiIndex.from_frame(recruits[["site", "year", "parent"]])).to_numpy()
    size = np.where(recruits["parent_size"].isna(), found, recruits["parent_size"])
    return recruits.assign(size=size)[["id", "site", "year", "size", "size_next", "clonal"]]


def _read_pairs(columns: Columns, choices: Choices, notes: list[str]) -> Sheet:
    columns.require("size", "size_next")
    if choices.not_visited is not None:
        raise InputError("--not-visited is for a row for each individual and year. Here, leave the fate empty.")
    rows = _reproduction(columns).assign(
        id=columns.labels("id", missing=True) if columns.has("id") else "",
        site=marked.site_labels(columns),
        year=marked.read_years(columns) if columns.has("year") else 1,
        size=columns.numbers("size", missing=True),
        size_next=columns.numbers("size_next", missing=True),
        survived=_yes_no(columns, "survived"),
    )
    unknown = _yes_no(columns, "fate_known") == 0
    flagged = _yes_no(columns, "recruit") == 1
    if choices.recruits is not None:
        flagged = _meets(columns, choices.recruits, "--recruits")
    columns.check()
    rows["year"] = rows["year"].astype(int)
    years = np.unique(rows["year"])
    step = int(np.gcd.reduce(np.diff(years))) or 1
    first, second = rows["size"].notna(), rows["size_next"].notna()

    # Either a flagged recruit has only a next size, or the flag marks the first of its own rows as a start.
    is_start = flagged.any() and first[flagged].mean() > 0.5
    if flagged.any():
        found = pd.Series(flagged & (not is_start))
    else:
        found = ~first & second & ~_alive_before(rows, step)
        if rows["survived"][found].isna().any():  # Then one with a fate was there before, but wasn't measured.
            found &= rows["survived"].isna()
        found |= rows["clonal"] & ~first
    _settle_fates(columns, rows, found, unknown, choices.measured_dead, notes)

    says = rows[["size", "survived", "flowered", "offspring"]].notna().any(axis=1)
    starts = rows[~found & says].assign(searched=True, unseen=False)
    if (empty := (~found & ~says).sum()) > 0:
        notes.append(f"{empty:,} rows have no size and no fate, and were left out.")
    recruits = rows[found]
    if is_start:
        recruits = rows[flagged | rows["clonal"]].assign(size_next=rows["size"], year=rows["year"] - step)
        visits = pd.MultiIndex.from_frame(starts[["site", "year"]])
        starts["searched"] = pd.MultiIndex.from_arrays([starts["site"], starts["year"] + step]).isin(visits)
    alive = pd.concat([starts[starts["survived"] == 1], recruits])
    last_sizes = alive["size_next"][alive["year"] == starts["year"].max()].to_numpy()
    return Sheet(columns, starts, _with_parents(recruits, starts), last_sizes, np.empty(0), step, notes, [])


def _alive_before(rows: pd.DataFrame, step: int) -> np.ndarray:
    """Whether an earlier row says that each row's individual lived to its census."""
    lived = rows[(rows["id"] != "") & (rows["survived"] == 1)]
    earlier = pd.MultiIndex.from_arrays([lived["site"], lived["id"], lived["year"] + step])
    return pd.MultiIndex.from_frame(rows[["site", "id", "year"]]).isin(earlier)


def _settle_fates(
    columns: Columns, rows: pd.DataFrame, new: pd.Series, unknown: np.ndarray, believe: str | None, notes: list[str]
) -> None:
    """Make `survived` and `size_next` agree, in place."""
    measured = rows["size_next"].notna()
    if not columns.has("survived"):
        rows["survived"] = measured.astype(float).where(measured | rows["size"].notna())
        notes.append("There is no column of survival, so an individual with no next size was taken as dead.")
    contrary = (rows["survived"] == 0) & measured & ~new
    if believe is None:
        columns.problem(
            contrary,
            "size_next",
            "the individual is dead, but has the next size {value}. Correct one of them, or say which to believe, "
            "with --measured-dead alive or --measured-dead dead.",
        )
        columns.check()
    elif contrary.any():
        notes.append(f"{contrary.sum():,} individuals that are dead but have a next size were taken as {believe}.")
    rows.loc[contrary, "survived" if believe == "alive" else "size_next"] = 1.0 if believe == "alive" else np.nan
    rows.loc[rows["survived"].isna() & measured, "survived"] = 1.0
    rows.loc[unknown, "survived"] = np.nan


def _read_histories(columns: Columns, choices: Choices, notes: list[str]) -> Sheet:
    columns.require("size")
    extra = _reproduction(columns)
    histories = marked.read_histories(columns, not_visited=choices.not_visited)
    notes, doubts = [*notes, *histories.notes], list(histories.doubts)
    steps = histories.steps().drop(columns=["offspring", "fruits"], errors="ignore").join(extra)
    if not columns.has("flowered") and (flowering := steps["mark"].map(key) == "flowering").any():
        steps["flowered"] = flowering.astype(float)
    if choices.recruits is not None:
        steps["recruit"] = _meets(columns, choices.recruits, "--recruits")[steps.index]
    steps = steps.assign(size_next=steps["next_size"], survived=steps["fate"].isin(["seen", "returned"]) * 1.0)

    first = ~steps["individual"].duplicated()
    is_recruit = steps["new"]
    if steps["recruit"].any():
        is_recruit = first & (steps["recruit"] | steps["clonal"])
        if late := (steps["new"] & ~is_recruit).sum():
            notes.append(f"{late:,} new individuals aren't marked as recruits, and were taken as missed before.")
    recruits = steps.assign(size_next=steps["size"], year=steps["year"] - histories.step)[is_recruit]

    asleep = steps["mark"] == "dormant"
    next_size = steps.groupby("individual")["size"].shift(-1)
    waking = next_size[asleep | (steps["fate"] == "returned")].dropna().to_numpy()
    starts = steps[steps["fate"] != "unknown"].assign(searched=True, unseen=False)
    if "waking" in choices.known:
        starts = starts[starts["mark"] != "dormant"]
    else:
        if asleep.any():
            last_size = starts.groupby("individual")["size"].ffill()
            starts["size"] = starts["size"].mask(starts["mark"] == "dormant", last_size)
            doubts.append(
                f"{columns.table.name}: {asleep.sum():,} records are of dormant individuals, which were taken as alive "
                "at their last size. State a dormant stage, with --known to_dormancy=P,stay_dormant=P,waking=P."
            )
        starts = _with_absences(starts, steps, histories, notes)
    recruits = _with_parents(recruits, starts[~starts["unseen"]])
    last_sizes = steps["size"][steps["year"] == steps["year"].max()].to_numpy()
    # Tags may be used again at other sites, so each individual gets a label of its own.
    if steps["individual"].nunique() > steps["id"].nunique():
        starts = starts.assign(id=starts["site"] + " " + starts["id"])
    return Sheet(columns, starts, recruits, last_sizes, waking, histories.step, notes, doubts)


def _with_absences(
    starts: pd.DataFrame, steps: pd.DataFrame, histories: marked.Histories, notes: list[str]
) -> pd.DataFrame:
    """The starts, with one more for each census at which an individual was absent but alive.

    A death during an absence is counted at the last sighting, so the survivals during absences must count too.
    """
    returned = (starts["fate"] == "returned").to_numpy()
    if lost := starts["fate"].isin(["vanished", "missing"]).sum():
        notes.append(f"{lost:,} individuals that were never seen again were taken to have died.")
    if not returned.any():
        return starts
    back = steps.groupby("individual")["year"].shift(-1)[starts.index[returned]].to_numpy(dtype=int)
    missed = (back - starts["year"][returned].to_numpy()) // histories.step - 1
    absent = starts[returned].iloc[np.repeat(np.arange(len(missed)), missed)]
    later = (absent.groupby(level=0).cumcount().to_numpy() + 1) * histories.step
    absent = absent.assign(year=absent["year"] + later, unseen=True, flowered=np.nan, offspring=np.nan, clones=np.nan)
    visits = [pd.MultiIndex.from_frame(rows[["site", "year"]]) for rows in (absent, starts)]
    notes.append(
        f"Individuals were absent and later returned {returned.sum():,} times. In between they count as survivors, "
        "at their last size."
    )
    starts = pd.concat([starts, absent[visits[0].isin(visits[1])]])

    # Those absent from a site's last census have had no chance to return.
    final = starts["year"] == starts.groupby("site")["year"].transform("max")
    miscounted = returned.sum() / max((~final).sum(), 1) * final.sum()
    if not final.all() and miscounted > max(2, _MOST_MISCOUNTED * (starts["survived"][final] == 0).sum()):
        starts["survived"] = starts["survived"].mask(final)
        notes.append(
            "Absence is too common to tell from death at a site's last census, so that interval's fates "
            "were left out of survival."
        )
    return starts
