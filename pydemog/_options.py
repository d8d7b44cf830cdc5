"""Checks of the options that a caller passes."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from pydemog.errors import InputError


def check_probability(name: str, value: Any, *, one: bool = True) -> float:
    """`value` as a probability. `one` says whether 1 is allowed."""
    if isinstance(value, Real) and not isinstance(value, bool):
        number = float(value)
        if 0 < number < 1 or (one and number == 1):
            return number
    span = f"above 0 and {'at most' if one else 'below'} 1"
    raise InputError(f"{name} is {value!r}. Use a probability {span}, such as 0.9 for 90%.")


def positive(name: str, value: Any, most: float) -> float:
    """`value` as a number above 0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) <= most:
        raise InputError(f"{name} is {value!r}. Use a number above 0 and at most {most:,}.")
    return float(value)


def whole(name: str, value: Any, least: int, most: int) -> int:
    """`value` as a whole number within bounds."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{name} is {value!r}. Use a whole number from {least:,} to {most:,}.")
    return int(value)


def within(name: str, value: Any, least: float, most: float) -> float:
    """`value` as a number within bounds."""
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        raise InputError(f"{name} is {value!r}. Use a number from {least:,} to {most:,}.")
    return float(value)


def check_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Refuse an option that isn't one of its choices."""
    if value not in choices:
        raise InputError(f'{name} is "{value}". Use one of {", ".join(choices)}.')
