"""Which columns hold the trials and the successes, in a long table or a wide sheet."""

import re
import shlex
from collections.abc import Mapping, Sequence

import numpy as np

from pydemog.errors import InputError
from pydemog.tables import Columns, Table
from pydemog.tables.hints import hinted
from pydemog.tables.names import key, quote, quoted, sort_labels, suggest

COUNTS = ("trials", "successes")

# Words for a count, in the order of life. Seedlings are the successes of seeds, and the trials of adults.
_STAGES = (
    ("trials", "trial", "n", "total", "initial", "start", "before", "atrisk", "exposed", "marked", "released"),
    ("seeds", "seed", "sown", "seedssown", "eggs"),
    ("seedlings", "seedling", "sdl", "germinated", "germinants", "emerged", "planted", "hatched"),
    ("flowering", "floweringplants", "flowered", "flow"),
    ("fruiting", "fruitingplants", "fruitingplant", "fruitplants", "fruitpl", "fruit", "frt", "adults"),
    ("successes", "success", "survivors", "survived", "surviving", "alive", "final", "end", "after"),
)
_COUNT_WORD = r"(?:numberof|number|count|num|no|n)"
# A year anywhere in a header, or a short one at its end: "seedlings 2006", "X2006.alive", "fruit#_6/06", "trials_1".
_DATED = (
    re.compile(
        r"(?:[Xx](?=\d))?(?P<before>.*?)(?:(?<!\d)\d\d?[/.])?(?<!\d)(?P<year>(?:1[89]|2[01])\d\d)(?P<after>\D*)"
    ),
    re.compile(r"(?P<before>\D+)(?:\d\d?[/.])?(?P<year>\d\d?)(?P<after>)"),
)


def life_stage(name: str) -> int | None:
    """Where in life a header's count falls, whatever words for "number" surround it."""
    word = key(re.sub(r"[#()\[\]]", "", name))
    for form in (word, re.sub(f"{_COUNT_WORD}$", "", word), re.sub(f"^{_COUNT_WORD}", "", word)):
        for stage, words in enumerate(_STAGES):
            if form in words:
                return stage
    return None


def _kind(stem: str) -> int | str:
    """What a count's several spellings have in common."""
    stage = life_stage(stem)
    return key(stem) if stage is None else stage


def _pair(names: Sequence[str], chosen: Mapping[str, str], where: str) -> dict[str, str]:
    """The name that plays each count's role, as far as the user's choice and the names themselves settle it."""
    found = dict(chosen)
    for role in COUNTS:
        own = [name for name in names if key(name) == role and name not in found.values()]
        if role not in found and own:
            found[role] = own[0]
    stages = {name: stage for name in names if name not in found.values() and (stage := life_stage(name)) is not None}
    rest = sorted(stages, key=stages.__getitem__)
    if len(found) == 1:
        role = "successes" if "trials" in found else "trials"
        rest = [name for name in rest if stages[name] != (0 if role == "successes" else len(_STAGES) - 1)]
        if len(rest) == 1:
            return found | {role: rest[0]}
    elif not found and len(rest) == len(set(stages.values())) == 2:
        return dict(zip(COUNTS, rest, strict=True))
    if len(found) < 2 and len(rest) > 1:
        guess = {"trials": rest[0], "successes": rest[-1]}
        options = " ".join(f"--column {shlex.quote(f'{role}={guess[role]}')}" for role in COUNTS if role not in found)
        raise InputError(f"{where}: {quoted(rest)} could each be a count to use. Choose, as in {options}.")
    return found


def stems_and_years(headers: Sequence[str]) -> dict[str, tuple[str, str]]:
    """The headers that hold a year, each as its stem and that year."""
    found = {}
    for header in headers:
        if match := _DATED[0].fullmatch(header) or _DATED[1].fullmatch(header):
            stem = re.sub(r"[(\[]\s*[)\]]", "", match["before"] + match["after"]).strip(" _.-/:,")
            found[header] = (stem, match["year"])
    return found


def without_year(header: str) -> str:
    """A wide sheet's header without its year."""
    return stems_and_years([header])[header][0]


def count_columns(table: Table, chosen: Mapping[str, str], taken: Sequence[str]) -> dict[str, dict[str, str]]:
    """The headers of the counts by year and role. A long table has the one year "", and may lack a role.

    `chosen` is the user's choice of header, or of the stem that a wide sheet's headers share, for either count.
    `taken` are the headers that have other roles.
    """
    where = f"{table.name}, line {table._header_line}"
    headers = [header for header in table.headers if header not in taken]
    dated = stems_and_years(headers)
    plain = {key(header) for header in table.headers}
    kinds = {_kind(stem) for stem, _ in dated.values()}
    long: dict[str, str] = {}
    if not any(key(name) not in plain and _kind(name) in kinds for name in chosen.values()):
        long = _pair(headers, {role: table._find(name) for role, name in chosen.items()}, where)
        if len(long) == 2 or chosen:
            return {"": long}

    # A sheet may spell one count in several ways over the years; the first spelling stands for them all.
    spelling: dict[int | str, str] = {}
    for stem, _ in dated.values():
        spelling.setdefault(_kind(stem), stem)
    for role, name in chosen.items():
        if _kind(name) not in spelling:
            hint = suggest(name, list(spelling.values()), "yearly columns")
            raise InputError(f"{where}: no yearly columns are called {quote(name)}, for {role}. {hint}")
    names = list(spelling.values())
    wide = _pair(names, {role: spelling[_kind(name)] for role, name in chosen.items()}, where)
    if len(set(wide.values())) < 2:
        if len(names) > 1 and len(dated) >= 2 * len(names):
            raise InputError(
                f"{where}: the yearly columns are {quoted(names)}. Say which are the counts, as in "
                f"--column {shlex.quote(f'trials={names[0]}')} --column {shlex.quote(f'successes={names[1]}')}."
            )
        return {"": long}
    years: dict[str, dict[str, str]] = {}
    for role, name in wide.items():
        for header, (stem, year) in dated.items():
            if _kind(stem) == _kind(name) and (other := years.setdefault(year, {}).setdefault(role, header)) != header:
                raise InputError(f"{where}: {quoted([other, header])} are both the {role} of {year}. Keep one.")
    lone = [
        f"{where}: {quoted(pair.values())} has no column of {role} for {year}. Add one, empty if need be."
        for year, pair in years.items()
        for role in COUNTS
        if role not in pair
    ]
    if lone:
        raise InputError("\n".join(lone))
    return {year: years[year] for year in sort_labels(years)}


def doubt_counts(columns: Columns, trials: np.ndarray, successes: np.ndarray, guessed: bool) -> None:
    """In a long table, doubt counts that are row numbers, and an ignored column that could be one of the counts."""
    rivals = False
    for header in columns.unused:
        column = columns.contents(header)
        if not (column.whole and column.varies):
            continue
        values = column.numbers
        known = ~np.isnan(values + trials + successes)
        if known.any() and np.mean((values + successes == trials)[known]) >= 0.9:
            columns.assign("a check on the counts", header)  # The deaths, which bear the reading out.
        else:
            rivals |= hinted(header, "count") or _rise_together(values[known], trials[known])
    if guessed and rivals:
        columns.doubt_ignored(count="--column trials={} or --column successes={}")
    if hinted(columns.header("trials"), "count") and (np.diff(trials) > 0).all():
        columns.doubt_guess("trials", "count")


def _rise_together(first: np.ndarray, second: np.ndarray) -> bool:
    """Whether two columns are as closely correlated as two counts of the same individuals."""
    if len(first) < 6 or not np.ptp(first) or not np.ptp(second):
        return False
    return bool(np.corrcoef(first, second)[0, 1] > max(0.6, np.tanh(3 / np.sqrt(len(first) - 3))))
