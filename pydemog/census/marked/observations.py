"""What each row says of its individual: the year, whether it was alive, and its stage, size and offspring."""

from dataclasses import replace

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.tables import Columns
from pydemog.tables.names import key, quote
from pydemog.tables.status import ALIVE, DEAD, NO, codes_option, fold

ROLES = {
    "id": ["tag", "individual", "plant", "plant_id", "individual_id", "animal", "animal_id", "genet", "ind", "ring"],
    "year": ["yr", "census", "census_year"],
    "site": ["site_id", "population", "pop", "plot", "plot_id", "patch", "subplot"],
    "stage": ["class", "state"],
    "size": [],
    "status": ["census_status", "alive"],
    "offspring": ["births", "young"],
    "fruits": ["seeds", "pods"],
    # These are flags: anything but an empty cell, 0 or no says that the row is so.
    "recruit": ["seedling", "new"],
    "flowering": ["flowered"],
    "dormant": [],
    "missing": [],
    "dead": [],
}
_STATUS_WORDS = {
    "alive": (*ALIVE, "measured", "present", "seen", "found"),
    "dead": DEAD,
    "missing": ("missing", "notfound", "absent", "lost"),
}
_STATUS = {word: status for status, words in _STATUS_WORDS.items() for word in words}


def read_years(columns: Columns) -> np.ndarray:
    """Each row's year, or the number of its census. Dates give their years."""
    if columns.contents(columns.header("year")).is_dates:
        return pd.DatetimeIndex(columns.dates("year")).year.to_numpy(dtype=float)
    return columns.counts("year")


def site_labels(columns: Columns) -> np.ndarray:
    """Each row's site; "" throughout if there is no such column."""
    return columns.labels("site") if columns.has("site") else np.full(len(columns.table), "", dtype=object)


def read_observations(columns: Columns) -> pd.DataFrame:
    """A row for each of the table's. `status` is "alive", "dead", "missing", or "" where the row says nothing."""
    blank = np.full(len(columns.table), "", dtype=object)
    stage = _words(columns, "stage") if columns.has("stage") else blank
    size, size_word = _sizes(columns) if columns.has("size") else (np.full(len(blank), np.nan), blank)
    measured = ~np.isnan(size) | ((stage != "") & (_status_of(stage) == ""))
    said = _status_words(columns, measured) if columns.has("status") else blank

    # A word that is no status, such as "flowering" or "dormant", describes a live individual.
    mark = np.where(_status_of(said) == "", said, "")
    mark = np.where(size_word == "dormant", "dormant", mark)
    recruit = _flag(columns, "recruit") | (mark == "recruit")
    mark = np.where(mark == "recruit", "", mark)
    for role in ("flowering", "dormant", *(role for role in columns._roles if role.startswith("stage:"))):
        mark = np.where(_flag(columns, role), role.removeprefix("stage:"), mark)

    status = np.where(measured | recruit | (mark != ""), "alive", blank)
    for word in ("alive", "missing", "dead"):
        stated = (_status_of(said) == word) | (_status_of(stage) == word) | (size_word == word)
        if word != "alive":
            stated |= _flag(columns, word)
        status[stated & ~(measured & (word == "missing"))] = word
    rows = pd.DataFrame({"status": status, "stage": np.where(_status_of(stage) == "", stage, ""), "mark": mark})
    rows["size"], rows["recruit"] = size, recruit
    for role in filter(columns.has, ("offspring", "fruits")):
        rows[role] = columns.numbers(role, missing=True, minimum=0)
        rows.loc[(rows[role] > 0) & (rows["status"] == ""), "status"] = "alive"
    rows.loc[rows["status"] != "alive", ["stage", "mark", "size", "recruit"]] = ["", "", np.nan, False]
    return rows


def _status_of(words: np.ndarray) -> np.ndarray:
    """For each word "alive", "dead" or "missing"; "" if it is none of those."""
    codes, distinct = pd.factorize(words)
    return np.array([_STATUS.get(key(word), "") if word else "" for word in distinct], dtype=object)[codes]


def _codes(columns: Columns, role: str) -> dict[str, str]:
    """The user's codes for a column. Where the status column has a code 1, a stage or size of 1 is left alone."""
    codes = columns.table._codes
    owners = [other for other in ("status", "stage", "size") if columns.has(other)]
    for other in owners[: owners.index(role)]:
        taken = set(map(fold, columns.contents(columns.header(other)).values))
        codes = {code: meaning for code, meaning in codes.items() if code not in taken or not code[-1].isdigit()}
    return codes


def _words(columns: Columns, role: str) -> np.ndarray:
    """A column's labels with the user's codes applied, and "" for an empty cell or NA."""
    labels, codes = columns.labels(role, missing=True), _codes(columns, role)
    cells = columns.contents(columns.header(role)).cells
    empty = cells.missing & (_status_of(cells.text) == "")
    words = np.where(empty[cells.codes], "", labels)
    for position, text in enumerate(cells.text):
        if text and fold(text) in codes:
            words[cells.codes == position] = codes[fold(text)]
    return words


def _status_words(columns: Columns, measured: np.ndarray) -> np.ndarray:
    """The status column in words. A code is refused unless it is known, or its rows are plainly of live individuals."""
    column = columns.contents(columns.header("status"))
    if column.is_flag and not any(fold(text) in columns.table._codes for text in column.values):
        return columns.status("status", lost=~measured)
    words = _words(columns, "status")
    if columns.has("stage") or columns.has("size"):
        known = {"", "dormant", "recruit", *columns.table._codes.values()}
        share_measured = pd.Series(measured).groupby(words).mean()
        unknown = [
            word for word, share in share_measured.items() if share < 0.5 and not {word, key(word)} & {*known, *_STATUS}
        ]
        columns.problem(
            np.isin(words, unknown),
            "status",
            f"{{value}} is not a known status. Say whether it means alive, dead, missing or dormant, with "
            f"{codes_option(unknown)}.",
        )
    return np.array([key(word) if key(word) in ("dormant", "recruit") else word for word in words], dtype=object)


def _sizes(columns: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The sizes, and the word where a cell says dead, missing or dormant in place of one."""
    header, codes = columns.header("size"), _codes(columns, "size")
    cells = columns.table._columns[header]
    meanings = [key(codes.get(fold(text), str(text))) if text else "" for text in cells.text]
    words = np.array([word if word == "dormant" else _STATUS.get(word, "") for word in meanings], dtype=object)
    if (words != "").any():
        worded = replace(cells, missing_codes=cells.missing_codes | frozenset(cells.text[words != ""]))
        columns.table = replace(columns.table, _columns={**columns.table._columns, header: worded}, _known_clues={})
    return columns.numbers("size", missing=True), words[cells.codes]


def _flag(columns: Columns, role: str) -> np.ndarray:
    """Whether each row is flagged: by a yes, a number above 0, or any other mark."""
    if not columns.has(role):
        return np.zeros(len(columns.table), dtype=bool)
    column = columns.contents(columns.header(role))
    if columns.guessed(role) and not (column.is_flag or column.whole or len(column.values) <= 1):
        raise InputError(
            f"{columns.table.place(header=column.header)}: this should say who is {role}, by yes and no or 1 and 0, "
            f"but holds {quote(column.values[0])} and {quote(column.values[1])}. Correct it, or --ignore it."
        )
    cells = column.cells
    return (~cells.missing & np.array([fold(text) not in NO for text in cells.text]))[cells.codes]
