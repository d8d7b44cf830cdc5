"""The order of stages that the user didn't list. A wrong one gives a plausible wrong matrix."""

import re
from collections.abc import Sequence

import numpy as np

from pydemog.errors import InputError
from pydemog.tables import Columns, sort_labels
from pydemog.tables.names import quoted

# Patterns for words that name a time of life, from the earliest.
_AGES = (
    "eggs?|seeds?",
    "seedlings?|hatchlings?|neonates?|naupli(us|i)",
    "larvae?|nymphs?|instars?|juveniles?|immatures?|saplings?|rosettes?|copepodites?",
    "pupae?|sub ?adults?",
    "adults?",
)
_SIZES = ("young|small|early", "medium|middle|mid", "old|large|late")
# Words for a stage that don't say where it comes.
_UNRANKED = "stages?|class(es)?|imago|imagines|recruits?|yearlings?|vegetative|flowering|reproductive|mature"


def _rank(name: str, patterns: Sequence[str]) -> int | None:
    words = re.sub(r"[\W_\d]+", " ", name.casefold())
    return next((rank for rank, pattern in enumerate(patterns) if re.search(rf"\b({pattern})\b", words)), None)


def names_a_stage(name: str, alone: bool = False) -> bool:
    """Whether a header has a word for a time of life or a size in it; with `alone`, whether it has no other word."""
    words = re.sub(r"[\W_\d]+", " ", name).split()
    found = [_rank(word, (*_AGES, *_SIZES, _UNRANKED)) is not None for word in words]
    return bool(words) and all(found) if alone else any(found)


def is_first_stage(name: str) -> bool:
    """Whether nothing comes before a stage of this name."""
    return _rank(name, _AGES) == 0


def is_last_stage(name: str) -> bool:
    """Whether nothing comes after a stage of this name."""
    return _rank(name, _AGES) == len(_AGES) - 1 and _rank(name, _SIZES) is None


def _by_name(names: Sequence[str]) -> list[str] | None:
    """The order that the names themselves give, by their words and numbers, if they settle it."""
    keys = []
    for name in names:
        size = _rank(name, _SIZES)
        rest = name.casefold() if size is None else re.sub(_SIZES[size], "", name.casefold())
        keys.append((_rank(name, _AGES), size, re.sub(r"[\W_\d]+", "", rest), bool(re.search(r"\d", name))))
    aged = all(age is not None for age, *_ in keys)
    order = []
    for age in sorted({key[0] or 0 for key in keys}) if aged else [None]:
        peers = {name: key for name, key in zip(names, keys, strict=True) if not aged or key[0] == age}
        _, sizes, stems, numbered = zip(*peers.values(), strict=True)
        if len(peers) == 1 or (len(set(stems)) == 1 and len(set(sizes)) == 1 and all(numbered)):
            order += sort_labels(peers)
        elif len(set(stems)) == 1 and None not in sizes and len(set(sizes)) == len(peers):
            order += [name for _, name in sorted(zip(sizes, peers, strict=True))]
        else:
            return None
    # "<5" and "5+" hold more than their numbers say.
    return None if any(re.search("[<>≤≥]", name) for name in names) else order


def order_of_rows(columns: Columns, labels: np.ndarray, survey: np.ndarray) -> list[str]:
    """The stages of a long table: as their names say, or else as every survey lists them."""
    names = list(dict.fromkeys(labels))
    if (order := _by_name(names)) is not None:
        return order
    lists = [list(labels[survey == each]) for each in np.unique(survey)]
    order = max(lists, key=len)
    if len(order) < len(names) or any(found != sorted(found, key=order.index) for found in lists):
        raise InputError(
            f"{columns.table.place(header=columns.header('stage'))}: the rows don't show the order of "
            f"{quoted(sort_labels(names))}. List them from the youngest, with --stages."
        )
    return order


def order_warnings(table: str, stages: Sequence[str]) -> list[str]:
    """A warning if the stages look reversed, shuffled or sorted by the alphabet."""
    named = _by_name(stages)
    ages = [age for name in stages if (age := _rank(name, _AGES)) is not None]
    # Single letters, as in a, b and c, are in alphabetical order on purpose.
    alphabetical = (
        len(stages) > 3 and list(stages) == sorted(stages, key=str.casefold) and len(set(map(len, stages))) > 1
    )
    adults_first = is_last_stage(stages[0]) and _rank(stages[-1], _AGES) is None
    if named == list(stages) or not (named or ages != sorted(ages) or alphabetical or adults_first):
        return []
    return [
        f"{table}: the stages were taken in the order {quoted(stages)}, which doesn't look like youngest first. "
        "Give their order with --stages."
    ]
