"""Read one prior, however it is stated: as a distribution, or as a table from TOML or Python."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from pydemog.errors import InputError
from pydemog.priors.base import Distribution

Family = type[Distribution]
FAMILIES: tuple[Family, ...] = tuple(Distribution.__subclasses__())
MOMENTS, INTERVAL = {"mean", "sd"}, {"lower", "upper"}


def parameter_names(family: Family) -> list[str]:
    """A family's parameters, in order."""
    return [field.name for field in fields(family)]


def read_statement(name: str, value: Any, families: Sequence[Family]) -> Distribution:
    """The distribution that `value` states for the prior `name`, which can be of these families.

    A mean and sd, or an interval, is matched by the first family unless the table names another.
    """
    try:
        stated = value if isinstance(value, Distribution) else _from_table(value, families)
        _check_family(type(stated), families)
    except InputError as error:
        raise InputError(f"{name} is {value!r}. {error}") from None
    except ArithmeticError:
        raise InputError(f"{name} is {value!r}. Those numbers are too far apart in size. Check them.") from None
    return stated


def _check_family(family: Family, families: Sequence[Family]) -> None:
    if family not in families:
        allowed = " or ".join(each.name for each in families)
        raise InputError(f"The model can't take a prior of the {family.name} family here. Use {allowed}.")


def _named(name: object) -> Family:
    """The family of this name, whatever its capitals, spaces and hyphens."""
    for family in FAMILIES:
        if re.sub(r"[\s_-]", "", str(name).lower()) == family.__name__.lower():
            return family
    raise InputError(f'There is no distribution "{name}". Use one of {", ".join(each.name for each in FAMILIES)}.')


def _from_table(value: Any, families: Sequence[Family]) -> Distribution:
    numbers = dict(value) if isinstance(value, Mapping) else {}
    if "distribution" in numbers:
        family = _named(numbers.pop("distribution"))
        _check_family(family, families)
    elif set(numbers) in (MOMENTS, INTERVAL):
        family = families[0]
    else:
        # The parameters' names show the family, as in {shape = 2, rate = 1}.
        family = next((each for each in FAMILIES if set(numbers) == set(parameter_names(each))), families[0])
    if set(numbers) == set(parameter_names(family)):
        return family(**numbers)
    if set(numbers) == MOMENTS:
        return family.from_moments(**numbers)
    if set(numbers) == INTERVAL:
        return family.from_interval(**numbers)
    raise InputError(
        "Give a mean and sd, as in {mean = 0.5, sd = 0.1}; a 95% interval, as in {lower = 0.3, upper = 0.7}; "
        f"or a table of the {family.name}'s {' and '.join(parameter_names(family))}."
    )
