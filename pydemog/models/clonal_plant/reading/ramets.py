"""The table with a row for each ramet in each year."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import Columns, Table
from pydemog.tables.names import key, on_lines
from pydemog.tables.status import ALIVE, DEAD, NO, YES

MAX_ATTEMPTS = 100  # of one ramet in one year
MAX_YEAR = 9999
ONLY_SITE = "all"
_LEAST_DEAD = 3  # with no size among them, for that to be the layout and not chance

PLACE_ROLES = {"site": ["plot", "population", "location"], "year": ["yr", "census"]}
RAMET_ROLES = PLACE_ROLES | {
    "ramet": ["ramet_id", "id", "tag", "plant", "plant_id", "individual"],
    "size": ["diameter"],
    "size_next": ["next_size", "diameter_next"],
    "fate": ["status"],
    "survived": ["surv", "survival"],
    "flowered": ["flowering"],
    "heads": ["flower_heads", "flowering_heads"],
    "sprouted": [],
    "attempts": [],
    "successes": [],
}
_FATE_WORDS = {"alive": ["vegetative"], "flowered": ["flower", "flowers", "flowering"]}
_SURVIVAL = {"alive": ALIVE + YES, "dead": DEAD + NO}
_YES_NO = {1: YES, 0: NO}


def read_place(columns: Columns, site: str = ONLY_SITE, year: int = 1) -> pd.DataFrame:
    """The site and year of each row, or these where there is no such column."""
    count = len(columns.table)
    years = columns.counts("year") if columns.has("year") else np.full(count, year)
    if columns.has("year"):
        columns.problem(years > MAX_YEAR, "year", "{value} is not a year. Use the year or the number of the census.")
    return pd.DataFrame({"site": columns.labels("site") if columns.has("site") else [site] * count, "year": years})


class RametReader:
    """The table with a row for each ramet in each year."""

    def __init__(self, table: Table, chosen: Mapping[str, str]) -> None:
        roles = dict(RAMET_ROLES)
        found = Columns(table, roles, chosen)
        idle = [] if found.has("year") else ["ramet"]  # Ids link nothing without years.
        if found.has("fate"):
            # A fate says all that the other two columns would, unless it only tells the living from the dead.
            flags = found.has("flowered") and found.contents(found.header("flowered")).is_flag
            needs_flags = flags and "flowered" not in found.status("fate", _FATE_WORDS)
            idle += ["survived"] if needs_flags else ["survived", "flowered"]
        self.columns = Columns(table, {r: s for r, s in roles.items() if r in chosen or r not in idle}, chosen)
        self.notes: list[str] = []
        self.doubts: list[str] = []
        self.survived_flowering = np.empty(0, dtype=int)

    def read(self) -> pd.DataFrame:
        columns = self.columns
        if not columns.has("size") and "newramets" in map(key, columns.unused):
            raise InputError(f"{columns.table.name} looks like the table of totals. Give the table of ramets first.")
        paired = columns.has("survived") and columns.has("flowered")
        columns.require("size", *[] if paired else ["fate"], *["year"] * columns.has("ramet"))
        frame = read_place(columns)
        frame["ramet"] = columns.labels("ramet", missing=True) if columns.has("ramet") else ""
        for role in ("size", "size_next"):
            frame[role] = columns.numbers(role, missing=True, positive=True) if columns.has(role) else np.nan
        frame["fate"] = self._fates(frame["size_next"].notna().to_numpy())
        for role in ("heads", "attempts", "successes"):
            frame[role] = columns.counts(role, missing=True) if columns.has(role) else np.nan
        flags = columns.choices("sprouted", _YES_NO, missing=True) if columns.has("sprouted") else np.zeros(len(frame))
        frame["sprouted"] = (flags == 1).astype(int)
        frame["line"] = columns.table.lines
        if not len(frame):
            raise InputError(f"{columns.table.name} has no rows. Give a row for each ramet in each year.")
        self._check_rows(frame)
        if columns.has("ramet"):
            self._link(frame)
        columns.check()
        frame["year"] = frame["year"].astype(int)
        self._remark(frame)
        frame.loc[frame["fate"] == "flowered", "size_next"] = np.nan
        frame.loc[frame["fate"] != "flowered", "heads"] = np.nan
        return frame

    def doubt_ignored(self, has_totals: bool) -> None:
        """Warn of ignored columns that look like a role which no column plays."""
        # Without totals, nothing depends on which rows share a year.
        roles = {"site": "site", "count": "heads"} | ({"time": "year"} if has_totals else {})
        options = {kind: f"--column {role}={{}}" for kind, role in roles.items() if not self.columns.has(role)}
        self.columns.doubt_ignored(lost=None, **options)

    def _fates(self, remeasured: np.ndarray) -> np.ndarray:
        """Each row's fate. A ramet that flowered has that fate, and `survived_flowering` notes if it lived on."""
        columns = self.columns
        if columns.has("fate"):
            fates = columns.status("fate", _FATE_WORDS, lost=~remeasured if remeasured.any() else None)
        else:
            fates = columns.choices("survived", _SURVIVAL, missing=True)
        alive, dead = fates == "alive", fates == "dead"
        if columns.has("flowered"):
            flags = columns.choices("flowered", _YES_NO, missing=True)
            if not columns.has("fate"):
                fates[dead & np.isnan(flags)] = ""  # It may have died of flowering.
            fates[flags == 1] = "flowered"
        flowered = fates == "flowered"
        survived = flowered & (alive | remeasured)
        if not (flowered & (dead | remeasured)).any():
            # If every ramet that flowered "survived" and none was measured again, that means it lived to flower.
            self._say(self.notes, survived, "both flowered and survived, and were taken to have died after flowering.")
        else:
            self.survived_flowering = columns.table.lines[survived]
            self._say(self.notes, survived, "survived flowering. The model has them die, and ignores their next sizes.")
        return fates

    def _refuse(self, wrong: pd.Series, role: str, message: str) -> None:
        if self.columns.has(role):
            self.columns.problem(wrong.to_numpy(), role, message)

    def _say(self, messages: list[str], rows: pd.Series | np.ndarray, text: str) -> None:
        """Add a message about these rows, if there are any."""
        if count := int(rows.sum()):
            lines = on_lines(self.columns.table.lines[np.asarray(rows)])
            messages.append(f"{self.columns.table.name}: {count:,} of {len(rows):,} rows ({lines}) {text}")

    def _check_rows(self, frame: pd.DataFrame) -> None:
        flowered = frame["fate"] == "flowered"
        fix = "Correct the fate, or leave this cell empty."
        self._refuse(~flowered & (frame["heads"] > 0), "heads", f"{{value}} heads on a ramet that didn't flower. {fix}")
        self._refuse(flowered & (frame["heads"] == 0), "heads", f"a ramet that flowered has at least one head. {fix}")
        dead = (frame["fate"] == "dead") & frame["size_next"].notna()
        self._refuse(dead, "size_next", f"{{value}} is a size recorded after death. {fix}")
        sizes = frame["size"][frame["fate"] == "dead"]
        if len(sizes) >= _LEAST_DEAD and sizes.isna().all() and frame["size"].notna().any():
            self._refuse(
                frame["fate"] == "dead",
                "size",
                "no dead ramet has a size, so none would seem to die. A row's fate is what became of the ramet over "
                'the coming year: put "dead" on the row of its last size, and remove this one.',
            )
        for role in ("attempts", "successes"):
            self._refuse(frame[role] > MAX_ATTEMPTS, role, f"{{value}} is above the limit of {MAX_ATTEMPTS} a year.")
            none = (frame[role] == 0) & (frame["sprouted"] == 1)
            self._refuse(none, role, "{value} on a ramet that is flagged as having sprouted. Correct one of them.")
        excess = frame["successes"] > frame["attempts"]
        self._refuse(excess, "successes", "{value} successes are more than the attempts. Correct one of them.")

    def _link(self, frame: pd.DataFrame) -> None:
        """Check each ramet's history, and take its next size from its next row."""
        rows = frame[(frame["ramet"] != "") & frame["year"].notna()].sort_values(["site", "ramet", "year", "line"])
        history = rows.groupby(["site", "ramet"], sort=False)
        before = history[["year", "line"]].shift().reindex(frame.index)
        repeated = before["year"] == frame["year"]
        self.columns.problem(
            repeated.to_numpy(),
            "ramet",
            lambda row: (
                f"{{value}} is also on line {before['line'][row]:.0f}, in the same site and year. "
                "Give each ramet one row a year."
            ),
        )
        ends = rows[["year", "line"]].where(rows["fate"].isin(["dead", "flowered"]))
        ends = ends.groupby(history.ngroup()).transform("first").reindex(frame.index)
        self.columns.problem(
            (ends["year"] < frame["year"]).to_numpy(),
            "ramet",
            lambda row: (
                f"{{value}} has a record after its death or flowering in {ends['year'][row]:.0f} "
                f"(line {ends['line'][row]:.0f}). Correct that fate, or give a new ramet its own id. If the plant "
                "survives flowering, this model can't give its λ."
            ),
        )
        after = history[["year", "size"]].shift(-1).reindex(frame.index)
        later = after["size"].where(after["year"] == frame["year"] + 1)
        differs = (np.log(later / frame["size_next"])).abs() > 0.01
        self._say(self.doubts, differs, "have a size_next unlike the ramet's size a year later. size_next was used.")
        frame["size_next"] = frame["size_next"].fillna(later)
        censuses = pd.MultiIndex.from_frame(frame[["site", "year"]])
        revisited = pd.MultiIndex.from_arrays([frame["site"], frame["year"] + 1]).isin(censuses)
        lost = revisited & (frame["fate"] == "alive") & (frame["ramet"] != "") & (after["year"] != frame["year"] + 1)
        self._say(
            self.doubts,
            lost,
            "are of a ramet that stayed alive but has no row a year later, so it isn't counted in that year's "
            "crowding. Add its row, with an empty size, or correct its fate.",
        )

    def _remark(self, frame: pd.DataFrame) -> None:
        flowered, columns = frame["fate"] == "flowered", self.columns
        for role, meaning in {"site": "one site", "year": "one year"}.items():
            if not columns.has(role):
                self.notes.append(f"{columns.table.name} has no {role} column, so all rows were taken as {meaning}.")
        self._say(self.notes, frame["size"].isna(), "have no size. They count towards crowding and recruits only.")
        unsized = frame["size"].isna().groupby(frame["fate"] == "dead").mean()
        if unsized.get(True, 0) > unsized.get(False, 1) + 0.2:
            self._say(
                self.doubts,
                frame["size"].isna() & (frame["fate"] == "dead"),
                "are of a dead ramet with no size. Leaving so many out of the hazards understates death. Put each "
                "death on the row of the ramet's last size.",
            )
        self._say(self.notes, frame["fate"] == "", "have no known fate, and are left out of the hazards.")
        unmeasured = (frame["fate"] == "alive") & frame["size_next"].isna()
        self._say(
            self.notes,
            unmeasured,
            "are of a survivor with no size a year later, as in a last census. Growth leaves them out.",
        )
        if columns.has("heads"):
            self._say(self.notes, flowered & frame["heads"].isna(), "flowered but have no head count.")
