"""What a header hints at. A hint tips the balance where a column's values leave it open."""

import re

from pydemog.tables.names import words_in

_WORDS = {
    "day": "day days doy julian tag jour día dia giorno dag",
    "week": "week weeks wk woche kw semaine semana settimana",
    "month": "month months mo monat mois mes mês mese maand",
    "year": "year years yr jahr année annee año ano anno jaar",
    "time": "date time hour census season visit",
    "effort": "n effort area units quadrats traps plots stems sweeps samples sampled searched checked hours minutes",
    "count": "n count counts number no num freq frequency individuals total",
    "total": "total totals sum all overall gesamt summe suma somme totale totaal",
    "site": "site population pop location locality field plot block transect treatment station sitio standort",
    "status": "status fate alive dead survived",
    "weather": "temp temperature tmin tmax tmean rain rainfall precip precipitation humidity rh wind weather gdd",
    "position": "lat latitude lon lng longitude easting northing elevation elev altitude",
    "error": "se sem sd stdev stderr err error variance cv ci lcl ucl",
    "trait": "age sex size length height weight mass diameter dbh",
}
_KINDS = {kind: frozenset(words.split()) for kind, words in _WORDS.items()}
_KINDS["time"] = _KINDS["time"].union(*(_KINDS[unit] for unit in ("day", "week", "month", "year"))) - {"tag"}
_SIGNS = {"weather": re.compile(r"[°º] ?[CF]\b|℃"), "error": re.compile(r"±|\bs\.[de]\b", re.IGNORECASE)}
_PERCENT = re.compile(r"%|(?<![a-z])(per ?cent(age)?|pct)(?![a-z])", re.IGNORECASE)


def hinted(header: str, *kinds: str) -> bool:
    """Whether a word of the header is usual for one of these kinds of column, or for any kind if none is given."""
    words = set(words_in(header))
    return any(words & _KINDS[kind] or (kind in _SIGNS and _SIGNS[kind].search(header)) for kind in kinds or _KINDS)


def says_percent(text: str) -> bool:
    """Whether a header or a unit speaks of percentages."""
    return _PERCENT.search(text) is not None
