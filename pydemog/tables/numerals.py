"""Numbers as they are written with a decimal point or a decimal comma, and the spellings of a missing one."""

import math
import re

#: Spellings of a missing value that some people use for zero.
DOUBTFUL = frozenset({"-", "--", "---", "–", "—", "−", "none"})
MISSING = DOUBTFUL | {
    *("", ".", "?", "na", "n/a", "n.a.", "n.a", "#n/a", "#na", "<na>", "nan", "nat", "null", "\\n"),
    *("nd", "n.d.", "n.d", "n/d", "missing", "no data", "not recorded", "not available"),
    *("#nv", "#n/d", "#n/b", "#н/д"),  # Excel's #N/A in other languages.
}


def _pattern(point: str, thousands: str) -> re.Pattern[str]:
    western = rf"[1-9][0-9]{{0,2}}(?P<gap>[{thousands} '’])[0-9]{{3}}(?:(?P=gap)[0-9]{{3}})*"
    indian = r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}" if thousands == "," else ""
    return re.compile(
        rf"[+-]?(?:(?:[0-9]+(?:[{point}][0-9]*)?|[{point}][0-9]+)(?:[eE][+-]?[0-9]+)?"
        rf"|(?:{western}{indian})(?:[{point}][0-9]*)?)"
    )


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '’"), ",": str.maketrans(",", ".", ". '’")}
_TO_ASCII = str.maketrans("−–０１２３４５６７８９．，", "--0123456789.,")
# The commonest case, which needs no translating: a point that can't be a thousands separator.
_PLAIN = re.compile(r"-?[0-9]+\.(?:[0-9]{4,}|[0-9]{1,2})")
_TWO_WAYS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def is_missing(text: str) -> bool:
    """Whether the text is one of the usual ways to write that there is no value."""
    return text.casefold() in MISSING


def to_number(text: str, decimal: str) -> float:
    """The number that the text spells with this decimal mark, or NaN."""
    if not text.isascii():
        text = text.translate(_TO_ASCII)
    elif text.isdigit():
        return float(text)
    elif _PLAIN.fullmatch(text):
        return float(text) if decimal == "." else math.nan
    return float(text.translate(_TO_PYTHON[decimal])) if _NUMBER[decimal].fullmatch(text) else math.nan


def is_number(text: str) -> bool:
    """Whether the text is a number with either decimal mark."""
    return not (math.isnan(to_number(text, ".")) and math.isnan(to_number(text, ",")))


def reads_two_ways(text: str) -> bool:
    """Whether the text's one mark could be a decimal mark or a thousands separator, as in 1,234."""
    return _TWO_WAYS.fullmatch(text if text.isascii() else text.translate(_TO_ASCII)) is not None
