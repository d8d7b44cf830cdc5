"""Declare a model's `Priors`: each field's family, default and label, checked in one way.

A prior can be given in any of the ways that `read_statement` knows, and is kept as plain numbers. So a `Priors` goes
straight into Stan's data and into a saved fit.
"""

import dataclasses
import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pydemog.errors import InputError
from pydemog.priors.base import Distribution
from pydemog.priors.distributions import Dirichlet, HalfNormal, Normal
from pydemog.priors.numbers import is_number, plain
from pydemog.priors.statements import INTERVAL, MOMENTS, Family, parameter_names, read_statement


def is_statement(value: object) -> bool:
    """Whether a prior is given as a distribution or a table, not as bare numbers."""
    return isinstance(value, Distribution | Mapping)


@dataclass(frozen=True)
class Parameters:
    """A prior that is kept as a tuple of its family's parameters, such as (a, b)."""

    family: Family
    count: int = 2

    def distribution(self, kept: Any) -> Distribution:
        return Dirichlet(kept) if self.family is Dirichlet else self.family(*kept)

    def read(self, name: str, value: Any) -> tuple[float, ...]:
        numbers = read_statement(name, value, [self.family]).parameters if is_statement(value) else plain(value)
        if isinstance(numbers, list | tuple) and len(numbers) == self.count:
            try:
                return self.distribution([float(x) if isinstance(x, str) else x for x in numbers]).parameters
            except ValueError:
                pass
        count = {2: "two", 3: "three"}.get(self.count, self.count)
        meaning = f"the {self.family.name}'s {' and '.join(parameter_names(self.family))}"
        wanted = "a finite mean and an sd above 0" if self.family is Normal else f"{count} numbers above 0 ({meaning})"
        raise InputError(f"{name} is {value!r}. Give {wanted}, or a table with a mean and sd.")


@dataclass(frozen=True)
class Width:
    """A prior that is kept as one number: a half-normal's scale, the sd of a normal at 0, a uniform's end from 0."""

    family: Family
    optional: bool = False  # whether None leaves it out. TOML has no None, and writes inf.

    def distribution(self, kept: float) -> Distribution:
        return self.family(*([kept] if self.family is HalfNormal else [0, kept]))

    def read(self, name: str, value: Any) -> float | None:
        if is_statement(value):
            *others, width = read_statement(name, value, [self.family]).parameters
            if any(others):
                first, last = parameter_names(self.family)
                raise InputError(f"{name} is {value!r}. Its {first} must be 0 here: only its {last} can be chosen.")
            return width
        number = plain(value)
        if self.optional and number in (None, math.inf):
            return None
        if not (is_number(number) and number > 0):
            meaning = f"the {self.family.name}'s {parameter_names(self.family)[-1]}"
            raise InputError(f"{name} is {value!r}. Give a number above 0: {meaning}.")
        return float(number)


@dataclass(frozen=True)
class Table:
    """A prior that is kept as a mapping: of its mean and sd or its interval as given, or else of its parameters."""

    families: Sequence[Family]

    def distribution(self, kept: Mapping[str, float]) -> Distribution:
        return read_statement("The prior", kept, self.families)

    def read(self, name: str, value: Any) -> dict[str, float]:
        stated = read_statement(name, value, self.families)
        if isinstance(value, Mapping) and set(value) in (MOMENTS, INTERVAL):
            return {key: float(number) for key, number in value.items()}
        return dataclasses.asdict(stated)


@dataclass(frozen=True)
class Number:
    """A setting that is one number, within limits."""

    least: float
    most: float = math.inf

    def read(self, name: str, value: Any) -> float:
        if not (is_number(value) and self.least <= value <= self.most):
            limits = f"from {self.least:g} to {self.most:g}" if self.most < math.inf else f"of {self.least:g} or more"
            raise InputError(f"{name} is {value!r}. Use a number {limits}.")
        return float(value)


def declare(form: Parameters | Width | Table | Number | None, default: Any, label: str, also: Sequence = ()) -> Any:
    """A field of a `Priors`. `label` says what it is the prior of, and `also` lists words that it can be instead."""
    metadata = {"form": form, "label": label, "also": also}
    if isinstance(default, dict):
        return dataclasses.field(default_factory=default.copy, metadata=metadata)
    return dataclasses.field(default=default, metadata=metadata)


def choice(*options: str | bool) -> Any:
    """A field that is one of these options, and by default the first."""
    return declare(None, options[0], "", options)


def _read(name: str, value: Any, form: Any, also: Sequence) -> Any:
    for option in also:
        if isinstance(value, type(option)) and value == option:
            return option
    words = " or ".join(json.dumps(word) for word in also if word is not None)
    if form is None:
        raise InputError(f"{name} is {value!r}. Use {words}.")
    try:
        return form.read(name, value)
    except InputError as error:
        raise InputError(f"{error} It can also be {words}." if words else str(error)) from None


@dataclass(frozen=True)
class PriorSet:
    """The base of every model's `Priors`."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if field.metadata:
                value = getattr(self, field.name)
                self._set(field.name, _read(field.name, value, self._form(field.name), field.metadata["also"]))

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _form(self, name: str) -> Any:
        return self.__dataclass_fields__[name].metadata.get("form")

    def distribution(self, name: str) -> Distribution:
        """The prior in the field `name`, as a distribution with a log density and draws."""
        form = self._form(name) if name in self.__dataclass_fields__ else None
        if not isinstance(form, Parameters | Width | Table) or isinstance(getattr(self, name), str | None):
            raise InputError(f'"{name}" doesn\'t name a distribution in these priors: {self!r}.')
        return form.distribution(getattr(self, name))

    def _in_words(self, *names: str) -> dict[str, str]:
        """These priors by their labels, for the report's table."""
        return {self.__dataclass_fields__[name].metadata["label"]: str(self.distribution(name)) for name in names}


def summed_log_prior(prior: Distribution, *variables: Any) -> np.ndarray:
    """The log prior of each (chain, draw), summed over every element of the variables that have this prior."""
    total = np.zeros(np.shape(variables[0])[:2])
    with np.errstate(divide="ignore", invalid="ignore"):
        for variable in variables:
            # A chain at a time, since there can be a rate for each of many thousands of plots.
            for chain, draws in enumerate(np.asarray(variable)):
                total[chain] += prior._log_prior(draws.astype(float)).reshape(len(draws), -1).sum(axis=1)
    return total
