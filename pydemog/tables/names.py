"""Comparing, ordering and quoting the words that people type: headers and labels."""

import difflib
import re
import shlex
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

_SEPARATORS = re.compile(r"[\s_.\-]+")
_TYPESET = str.maketrans("‘’“”–—", "''\"\"--")
_PLAIN_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_WORD_BREAK = re.compile(r"[\W_]+|(?<=[a-z])(?=[A-Z])")
_ROW_NUMBER = re.compile(r"unnamed:? ?\d+|column \d+|\.\.\.\d+|x(\.\d+)?|#|n[°º]", re.IGNORECASE)
_ANNOTATION = re.compile(
    r"(row|record|rec|obs|observation|line|entry|serial|sample|survey|s|sl|sr)(id|no|nr|num|number|#)"
    r"|row(names?)?|record|obs|serial|no|nr|index|idx|level0|(u|uu|gu|f|object)id"
    r"|observers?|recorders?|collectors?|initials"
)
_REMARK_WORDS = {"note", "notes", "comment", "comments", "remark", "remarks"}


def key(name: str) -> str:
    """What is left of a name without its case, spaces, underscores, dots and hyphens."""
    folded = unicodedata.normalize("NFKC", name).casefold()
    return _SEPARATORS.sub("", folded).removeprefix("#").removesuffix(":") or folded.strip()


def words_in(header: str) -> list[str]:
    """A header's words in lower case: "aliveAfter" and "alive_after" both give alive and after."""
    return [word.casefold() for word in _WORD_BREAK.split(header) if word]


def is_annotation(header: str) -> bool:
    """Whether a header names ids, notes or row numbers, which are never a stage or a measurement."""
    if _ROW_NUMBER.fullmatch(header) or _ANNOTATION.fullmatch(key(header)):
        return True
    return is_remark(header) or not {"id", "ids"}.isdisjoint(words_in(header))


def is_remark(header: str) -> bool:
    """Whether a header names a column of notes."""
    return not _REMARK_WORDS.isdisjoint(words_in(header))


def sort_labels(labels: Iterable[Any]) -> list[str]:
    """The distinct labels in natural order: numbers by value, then text, with "plot 2" before "plot 10"."""

    def rank(label: str) -> tuple[int, float, list[Any], str]:
        if _PLAIN_NUMBER.fullmatch(label):
            return 0, float(label), [], label
        parts = re.split(r"([0-9]+)", unicodedata.normalize("NFKD", label).casefold())
        return 1, 0.0, [float(part) if i % 2 else part for i, part in enumerate(parts)], label

    return sorted({str(label) for label in set(labels)}, key=rank)


def look_alikes(labels: Iterable[str]) -> list[list[str]]:
    """The sets of distinct labels that differ only in case, spacing or the form of a character, as ’ and ' do."""
    groups: dict[str, list[str]] = {}
    for label in labels:
        plain = label if label.isascii() else unicodedata.normalize("NFKC", label).translate(_TYPESET)
        groups.setdefault("".join(plain.casefold().split()), []).append(label)
    return sorted(sorted(group) for group in groups.values() if len(group) > 1)


def nearest(wanted: Iterable[str], names: Sequence[str]) -> list[str]:
    """Up to three of `names` that are close to any of the `wanted` spellings, the closest first."""

    def likeness(a: str, b: str) -> float:
        contained = min(len(a), len(b)) >= 3 and (a in b or b in a)
        return max(difflib.SequenceMatcher(None, a[:60], b[:60]).ratio(), 0.7 * contained)

    keys = [key(spelling) for spelling in wanted]
    scores = {name: max(likeness(k, key(name)) for k in keys) for name in names}
    return sorted((name for name in scores if scores[name] >= 0.6), key=lambda name: -scores[name])[:3]


def quote(text: str) -> str:
    """Text in double quotes, on one line and of a length that suits a message."""
    short = text if len(text) <= 60 else text[:57] + "..."
    return '"' + "".join(c if c.isprintable() else repr(c)[1:-1] for c in short) + '"'


def listing(items: Sequence[str], last: str = "and", most: int = 12) -> str:
    """Items as a list in a sentence, cut short after `most` of them."""
    if len(items) > most:
        return f"{', '.join(items[:most])} {last} {len(items) - most:,} more"
    return "".join(items) if len(items) < 2 else f"{', '.join(items[:-1])} {last} {items[-1]}"


def quoted(names: Iterable[str], last: str = "and") -> str:
    """Names, each in quotes, as a list in a sentence."""
    return listing([quote(name) for name in names], last)


def on_lines(lines: Iterable[Any]) -> str:
    """Line numbers in a sentence: "line 3", or "lines 3, 4 and 9"."""
    numbers = [str(line) for line in lines]
    return f"line{'s' * (len(numbers) > 1)} {listing(numbers, most=5)}"


def fill_option(option: str, header: str) -> str:
    """An option such as ``--column units={}`` with a header in it, quoted for the shell."""
    return " ".join(shlex.quote(word.replace("{}", header)) if "{}" in word else word for word in option.split(" "))


def suggest(name: str, names: Sequence[str], plural: str) -> str:
    """Sentences that offer the nearest matches to an unknown name, and then all the names."""
    close = nearest([name], names)
    return (f"Did you mean {quoted(close, 'or')}? " if close else "") + f"The {plural} are {quoted(names)}."
