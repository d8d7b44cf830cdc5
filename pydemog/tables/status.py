"""The ways of writing that something is alive or dead, and the user's own codes for them."""

import shlex
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from pydemog.errors import InputError
from pydemog.tables.names import key, words_in
from pydemog.tables.numerals import to_number

ALIVE = ("alive", "live", "living", "survived", "survives", "vivo", "viva", "vivant", "lebend", "levend")
DEAD = ("dead", "died", "dies", "death", "muerto", "muerta", "morto", "morta", "mort", "morte", "tot", "dood")
YES = ("1", "true", "t", "yes", "y", "ja", "oui", "si", "sí", "sim", "wahr", "vrai", "verdadero")
NO = ("0", "false", "f", "no", "n", "nein", "nee", "non", "não", "falsch", "faux", "falso")


def fold(word: Any) -> str:
    """A code without what doesn't matter: case, padding, and the .0 of 1.0."""
    text = str(word).strip()
    if text.isascii() and text.isdigit():
        return text.lstrip("0") or "0"
    number = np.fmin(to_number(text, "."), to_number(text, ","))
    if not np.isnan(number):
        return f"{number:.15g}"
    return text.casefold() if any(map(str.isdigit, text)) else key(text)


def flag_value(text: str) -> bool | None:
    """True for a spelling of yes, False for one of no, and None for anything else."""
    word = fold(text)
    return True if word in YES else False if word in NO else None


def means_dead(label: str) -> bool:
    """Whether a label is a word for dead."""
    return key(label) in DEAD


def yes_means(header: str) -> str | None:
    """What a header such as "survived" or "is_dead" says that yes means: "alive", "dead", or None."""
    words = words_in(header)
    alive = any(word in ALIVE or (word.startswith("surv") and not word.startswith("survey")) for word in words)
    dead = any(word in DEAD or word.startswith("mortal") for word in words)
    if alive == dead or {"not", "non", "no"} & set(words):
        return None
    return "alive" if alive else "dead"


def parse_codes(codes: str | Mapping[Any, str] | Iterable[str]) -> dict[str, str]:
    """The meaning of each code, folded, from a mapping or from text such as ``"1=alive,2=dead"``."""
    if isinstance(codes, Mapping):
        pairs = [(str(code), str(meaning)) for code, meaning in codes.items()]
    else:
        text = codes if isinstance(codes, str) else ",".join(codes)
        pairs = [pair.partition("=")[::2] for pair in text.split(",") if pair.strip()]
    meanings: dict[str, str] = {}
    for code, meaning in pairs:
        if not code.strip() or not meaning.strip():
            raise InputError(f'--codes {code}: give each code its meaning, as in --codes "1=alive,2=dead".')
        if meanings.setdefault(fold(code), meaning.strip()) != meaning.strip():
            raise InputError(f"--codes gives {code.strip()} two meanings. Give it one.")
    return meanings


def codes_option(codes: Iterable[str]) -> str:
    """The option that would give these codes their meanings, for the user to fill in."""
    return "--codes " + shlex.quote(",".join(f"{code}=MEANING" for code in list(codes)[:8]))
