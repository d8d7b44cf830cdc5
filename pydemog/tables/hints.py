"""What a header hints at. A hint tips the balance where a column's values leave it open."""

from pydemog.tables.names import words_in

_WORDS = {
    "time": "year years yr month months week weeks day days date doy census season año ano mes année mois jahr monat",
    "effort": "n effort area units quadrats traps plots stems sweeps samples sampled searched checked hours minutes",
    "count": "n count counts number no num freq frequency individuals total",
    "site": "site population pop location locality field plot block transect treatment station sitio standort",
    "status": "status fate alive dead survived",
    "weather": "temp temperature tmin tmax tmean rain rainfall precip precipitation humidity rh wind weather gdd",
    "position": "lat latitude lon long lng longitude easting northing elevation elev altitude alt",
    "error": "se sem sd stdev stderr err error var variance cv ci lcl ucl lower upper",
    "trait": "age sex size length height weight mass diameter dbh",
}
_KINDS = {kind: frozenset(words.split()) for kind, words in _WORDS.items()}


def hinted(header: str, *kinds: str) -> bool:
    """Whether a word of the header is usual for one of these kinds of column, or for any kind if none is given."""
    words = set(words_in(header))
    return any(words & _KINDS[kind] for kind in kinds or _KINDS)
