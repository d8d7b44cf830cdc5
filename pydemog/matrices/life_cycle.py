"""Which moves and births a life cycle allows, and which stages can be seen. Every model with stages uses it."""

import difflib
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import pairwise
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from pydemog._files import StrPath
from pydemog.errors import InputError
from pydemog.priors.presets import read_toml

_ARROW = re.compile(r"\s*(->|=>)\s*")


class Arc(NamedTuple):
    """One move or birth, between the stages at two positions."""

    birth: bool
    to: int
    source: int


class Rate(NamedTuple):
    """One number to estimate, and the arcs that have it."""

    name: str
    arcs: tuple[Arc, ...]

    @property
    def birth(self) -> bool:
        return self.arcs[0].birth


def _names(value: object, key: str) -> tuple[str, ...]:
    if not isinstance(value, Sequence) or isinstance(value, str) or not all(isinstance(v, str) for v in value):
        raise InputError(f'{key} is {value!r}. Give a list of quoted names, as in ["a", "b"].')
    return tuple(name.strip() for name in value)


def _table(value: object, key: str) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"{key} is {value!r}. Give a table of names and values.")
    return {str(name): item for name, item in value.items()}


@dataclass(frozen=True, kw_only=True)
class LifeCycle:
    """The stages of an organism and the ways between them.

    A move is written ``"seedling -> adult"`` and a birth ``"adult => seedling"``. Several
    destinations can share a line, as in ``"small -> small, large, dormant"``.

    Parameters
    ----------
    stages : sequence of str
        The stages, in order. The surveys have a column for each, unless it is unseen or counted with others.
    moves : sequence of str
        Where a survivor can be one time step later. Staying is a move: ``"adult -> adult"``.
    births : sequence of str
        Which stages have offspring, and the stage that those are in one time step later.
    fixed : mapping of str to float
        Moves and births whose rates are known.
    shared : mapping of str to sequence of str
        A name for each set of moves, or of births, that have one rate.
    unseen : sequence of str
        Stages that no survey finds, such as seeds in the soil. Totals leave them out.
    counted_together : mapping of str to sequence of str
        The survey's column for each set of stages that can't be told apart.

    Examples
    --------
    >>> cycle = LifeCycle(
    ...     stages=["seed", "rosette", "flowering"],
    ...     moves=["seed -> seed, rosette", "rosette -> rosette, flowering"],
    ...     births=["flowering => seed"],
    ...     fixed={"seed -> seed": 0.4},
    ...     unseen=["seed"],
    ... )
    >>> cycle.rates
    ['seed -> rosette', 'rosette -> rosette', 'rosette -> flowering', 'flowering => seed']
    """

    stages: Sequence[str]
    moves: Sequence[str]
    births: Sequence[str] = ()
    fixed: Mapping[str, float] = field(default_factory=dict)
    shared: Mapping[str, Sequence[str]] = field(default_factory=dict)
    unseen: Sequence[str] = ()
    counted_together: Mapping[str, Sequence[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for key in ("stages", "moves", "births", "unseen"):
            object.__setattr__(self, key, _names(getattr(self, key), key))
        object.__setattr__(self, "fixed", _table(self.fixed, "fixed"))
        for key in ("shared", "counted_together"):
            sets = {name: _names(v, f"{key}.{name}") for name, v in _table(getattr(self, key), key).items()}
            object.__setattr__(self, key, sets)
        if len(set(self.stages)) < max(2, len(self.stages)):
            raise InputError(f"stages is {list(self.stages)}. Name two or more stages, each once.")
        if not self._free:
            raise InputError("The life cycle has no rate to estimate. Add a move, or leave one out of fixed.")
        if not self._classes:
            raise InputError("Every stage is unseen. Leave at least one out of unseen.")
        for stage, spare, used in zip(self.stages, self._spare, self._uses.sum(axis=0), strict=True):
            if spare < (1e-9 if used else -1e-9):
                raise InputError(
                    f'The fixed moves from "{stage}" add up to {1 - spare:g}. They can\'t exceed 1, '
                    "and must leave room for its other moves."
                )
        for index, stage in enumerate(self.stages):
            if not any(index in (arc.to, arc.source) for arc in self._arcs):
                raise InputError(f'No move or birth involves "{stage}". Add one, or remove the stage.')

    @classmethod
    def usher(cls, stages: Sequence[str]) -> Self:
        """Each stage stays or grows into the next, and the last has offspring in the first."""
        names = _names(stages, "stages")
        growth = [f"{a} -> {b}" for a, b in pairwise(names)]
        births = [f"{last} => {names[0]}" for last in names[-1:]]
        return cls(stages=names, moves=[f"{a} -> {a}" for a in names] + growth, births=births)

    @classmethod
    def leslie(cls, stages: Sequence[str]) -> Self:
        """Age classes one time step wide: each survives into the next, and all have offspring in the first."""
        names = _names(stages, "stages")
        ageing = [f"{a} -> {b}" for a, b in pairwise(names)]
        return cls(stages=names, moves=ageing, births=[f"{a} => {names[0]}" for a in names])

    @classmethod
    def read(cls, path: StrPath) -> Self:
        """The life cycle in a TOML file, whose keys are this class's parameters."""
        settings, keys = read_toml(path), [each.name for each in fields(cls)]
        try:
            for key in settings:
                if key not in keys:
                    raise InputError(f'There is no key "{key}". Use {", ".join(keys)}.')
            for key in ("stages", "moves"):
                if key not in settings:
                    raise InputError(f"{key} is missing. List them above the first [table], as {key} = [...].")
            return cls(**settings)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error

    @property
    def rates(self) -> list[str]:
        """The names of the rates to estimate: the moves, then the births."""
        return [rate.name for rate in self._free]

    def _stage(self, name: str, place: str) -> int:
        if name not in self.stages:
            near = difflib.get_close_matches(name, self.stages) or self.stages
            raise InputError(f'{place}: there is no stage "{name}". Did you mean {" or ".join(near)}?')
        return self.stages.index(name)

    def _label(self, arc: Arc) -> str:
        return f"{self.stages[arc.source]} {'=>' if arc.birth else '->'} {self.stages[arc.to]}"

    def _parse(self, line: str, place: str) -> list[Arc]:
        # A stage's own name may hold an arrow or a comma, so a split that gives known stages comes first.
        splits = [(line[: m.start()].strip(), m[1], line[m.end() :].strip()) for m in _ARROW.finditer(line)]
        if not splits:
            raise InputError(f'{place}: "{line}" has no arrow. Write it as "{self.stages[0]} -> {self.stages[1]}".')
        source, arrow, rest = max(splits, key=lambda s: (s[0] in self.stages) + (s[2] in self.stages))
        targets = [rest] if rest in self.stages else [name.strip() for name in rest.split(",")]
        return [Arc(arrow == "=>", self._stage(to, place), self._stage(source, place)) for to in targets]

    @cached_property
    def _arcs(self) -> list[Arc]:
        arcs = [arc for line in self.moves for arc in self._parse(line, "moves")]
        for arc in arcs:
            if arc.birth:
                raise InputError(f'moves: "{self._label(arc)}" is a birth. List it under births, or use ->.')
        arcs += [arc._replace(birth=True) for line in self.births for arc in self._parse(line, "births")]
        for arc in arcs:
            if arcs.count(arc) > 1:
                raise InputError(f'"{self._label(arc)}" is listed twice. Remove one.')
        return arcs

    @cached_property
    def _cells(self) -> dict[tuple[int, int], str]:
        """The name of each (to, from) cell of the matrix that has a move, a birth or both."""
        cells: dict[tuple[int, int], str] = {}
        for arc in sorted(self._arcs, key=lambda arc: (arc.source, arc.birth, arc.to)):
            both = f"{self.stages[arc.source]} -> and => {self.stages[arc.to]}"
            cells[arc.to, arc.source] = both if (arc.to, arc.source) in cells else self._label(arc)
        return cells

    def _find(self, line: str, place: str) -> list[Arc]:
        """The arcs that a line refers to. "->" also finds a birth, where there is no such move."""
        found = []
        for arc in self._parse(line, place):
            known = [each for each in (arc, arc._replace(birth=True)) if each in self._arcs]
            if not known:
                raise InputError(f'{place}: the life cycle has no "{self._label(arc)}". Add it, or correct this.')
            found.append(known[0])
        return found

    @cached_property
    def _known(self) -> dict[Arc, float]:
        known: dict[Arc, float] = {}
        for line, value in self.fixed.items():
            for arc in self._find(line, "fixed"):
                most = np.finfo(float).max if arc.birth else 1
                if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= most:
                    wanted = "a number of offspring, 0 or more" if arc.birth else "a probability from 0 to 1"
                    raise InputError(f'fixed: "{line}" is {value!r}. Give {wanted}.')
                if arc in known:
                    raise InputError(f'fixed: "{self._label(arc)}" is given twice. Remove one.')
                known[arc] = float(value)
        return known

    @cached_property
    def _free(self) -> list[Rate]:
        rates, taken = [], set(self._known)
        for name, lines in self.shared.items():
            arcs = tuple(arc for line in lines for arc in self._find(line, f"shared.{name}"))
            if len({arc.birth for arc in arcs}) != 1:
                raise InputError(f"shared.{name} must list only moves, or only births.")
            for arc in arcs:
                if arc in taken:
                    raise InputError(f'shared.{name}: "{self._label(arc)}" is already fixed or shared. Keep one.')
                taken.add(arc)
            rates.append(Rate(name, arcs))
        rates += [Rate(self._label(arc), (arc,)) for arc in self._arcs if arc not in taken]
        return sorted(rates, key=lambda rate: rate.birth)

    def _rate(self, name: str, place: str) -> list[int]:
        """The positions of the rates that a shared name or a line refers to."""
        if name in self.rates:
            return [self.rates.index(name)]
        if not _ARROW.search(name):
            raise InputError(f'{place}: there is no rate "{name}". Use one of: {"; ".join(self.rates)}.')
        owner = {arc: index for index, rate in enumerate(self._free) for arc in rate.arcs}
        arcs = self._find(name, place)
        if any(arc not in owner for arc in arcs):
            raise InputError(f'{place}: "{name}" is fixed by the life cycle. Leave it out of one of them.')
        return [owner[arc] for arc in arcs]

    @cached_property
    def _classes(self) -> dict[str, list[int]]:
        """The stages behind each column of the surveys."""
        column: dict[int, str | None] = {self._stage(name, "unseen"): None for name in self.unseen}
        for name, members in self.counted_together.items():
            if not members or (name in self.stages and name not in members):
                raise InputError(f"counted_together.{name} must list stages, and not take another stage's name.")
            for member in members:
                if column.setdefault(self._stage(member, f"counted_together.{name}"), name) != name:
                    raise InputError(f'"{member}" is unseen or counted in two columns. Keep one.')
        classes: dict[str, list[int]] = {}
        for index, stage in enumerate(self.stages):
            if (label := column.get(index, stage)) is not None:
                classes.setdefault(label, []).append(index)
        return classes

    @property
    def _seen(self) -> np.ndarray:
        """The matrix from stages to the surveys' classes, with their total as its last row."""
        rows = np.array([np.isin(range(len(self.stages)), members) for members in self._classes.values()])
        return np.vstack([rows, rows.sum(axis=0)]).astype(float)

    @property
    def _uses(self) -> np.ndarray:
        """How many of each stage's moves (columns) have each rate (rows)."""
        sources = [[arc.source for arc in rate.arcs if not arc.birth] for rate in self._free]
        return np.array([np.bincount(np.array(s, dtype=int), minlength=len(self.stages)) for s in sources])

    @property
    def _spare(self) -> np.ndarray:
        """The probability that the fixed moves leave to each stage."""
        return 1 - self._matrices(np.zeros(len(self._free)))[0].sum(axis=0)

    @property
    def _allowed(self) -> tuple[np.ndarray, np.ndarray]:
        """The moves and the births that can happen, as boolean (to, from) matrices."""
        moves, births = self._matrices(np.ones(len(self._free)))
        return moves > 0, births > 0

    def _matrices(self, rates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The survival and fecundity matrices, for rates along the last axis."""
        parts = np.zeros((2, *rates.shape[:-1], len(self.stages), len(self.stages)))
        for arc, value in self._known.items():
            parts[int(arc.birth), ..., arc.to, arc.source] = value
        for index, rate in enumerate(self._free):
            for arc in rate.arcs:
                parts[int(arc.birth), ..., arc.to, arc.source] = rates[..., index]
        return parts[0], parts[1]


PRESETS = {"usher": LifeCycle.usher, "leslie": LifeCycle.leslie}


def choose_life_cycle(choice: LifeCycle | StrPath) -> LifeCycle | str:
    """The user's own life cycle, or the name of a preset, which takes its stages from the data."""
    if isinstance(choice, LifeCycle):
        return choice
    if isinstance(choice, str) and choice.lower() in PRESETS:
        return choice.lower()
    if isinstance(choice, str | os.PathLike) and Path(choice).is_file():
        return LifeCycle.read(choice)
    raise InputError(f'The life cycle "{choice}" is not a preset or a file. Use usher, leslie or a TOML file.')
