"""Tables that count the dead, in place of the trials or of the successes."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from pydemog.models.pooled_survival.reading.count_columns import life_stage, stems_and_years
from pydemog.tables import Columns, Table
from pydemog.tables.cells import Cells
from pydemog.tables.names import key, quote, words_in
from pydemog.tables.status import ALIVE, DEAD

_OF_THE_DEAD = {*DEAD, "deaths", "failures"}


def with_both_counts(table: Table, chosen: Mapping[str, str]) -> tuple[Table, dict[str, str]]:
    """The table with the count that follows from the dead and the one other count, and the user's other choices."""
    named = {
        key(role): table._find(header) for role, header in chosen.items() if key(header) in map(key, table.headers)
    }
    rest = {role: header for role, header in chosen.items() if key(role) not in ("dead", "alive")}
    if {"trials", "successes"} <= set(map(key, chosen)):
        return table, rest
    dated = stems_and_years(table.headers)
    parts = {header: dated.get(header, (header, "")) for header in table.headers}
    if "dead" in named:
        parts = {header: (header, "") for header in table.headers}
    for year in dict.fromkeys(year for _, year in parts.values()):
        stems = {header: stem for header, (stem, own) in parts.items() if own == year}
        dead = [named["dead"]] if "dead" in named else [h for h, stem in stems.items() if _says(stem, _OF_THE_DEAD)]
        others = {named[role] for role in ("trials", "successes", "alive") if role in named}
        if not (others and "dead" in named):
            others |= {h for h, stem in stems.items() if life_stage(stem) is not None or _says(stem, set(ALIVE))}
        if len(dead) != 1 or len(others) != 1 or dead[0] in others:
            continue
        (other,) = others
        # In English, "tot" is a total and "mort" a mortality.
        if "dead" not in named and _says(stems[dead[0]], {"tot", "mort"}) and life_stage(stems[other]) is not None:
            continue
        survivors = other in (named.get("successes"), named.get("alive")) or _are_survivors(stems[other])
        if survivors or other == named.get("trials") or life_stage(stems[other]) == 0:
            table = _add_count(table, other, dead[0], year, survivors)
            rest = {role: header for role, header in rest.items() if key(role) not in ("trials", "successes")}
    return table, rest


def _says(stem: str, words: set[str]) -> bool:
    """Whether a header is one of these words, perhaps with "n" or "number of"."""
    own = set(words_in(stem)) - {"n", "no", "num", "number", "of", "count"}
    return len(own) == 1 and own <= words


def _are_survivors(stem: str) -> bool:
    return _says(stem, set(ALIVE)) or life_stage(stem) == life_stage("successes")


def _add_count(table: Table, other: str, dead: str, year: str, survivors: bool) -> Table:
    """Put columns "trials" and "successes" in place of the two that were counted."""
    columns = Columns(table, {"other": [], "dead": []}, {"other": other, "dead": dead})
    counted, deaths = columns.counts("other", missing=True), columns.counts("dead", missing=True)
    if not survivors:
        columns.problem(deaths > counted, "dead", f"{{value}} is more than {quote(other)}. Correct one of them.")
    columns.check()
    if survivors and (lone := np.isnan(counted) != np.isnan(deaths)).any():
        place = table.place(int(lone.argmax()))
        columns.doubt(
            dead,
            f"only one of the living and the dead is counted in {lone.sum():,} rows, first at {place}. "
            "Those were left out. If an empty cell means none, write 0.",
        )
    counts = (counted + deaths, counted) if survivors else (counted, counted - deaths)
    kept = {header: cells for header, cells in table._columns.items() if header not in (other, dead)}
    for role, values in zip(("trials", "successes"), counts, strict=True):
        kept[f"{role} {year}".strip()] = Cells.from_series(pd.Series(values))
    made = f"The trials are {quote(other)} plus" if survivors else f"The successes are {quote(other)} less"
    return replace(
        table, _columns=kept, _known_clues={}, notes=[*table.notes, f"{made} {quote(dead)}."], warnings=columns.warnings
    )
