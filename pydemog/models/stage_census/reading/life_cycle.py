"""The life-cycle file, with the two things that only marked individuals need: establishment, and uncertain rates."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np

from pydemog._files import StrPath
from pydemog.errors import InputError
from pydemog.matrices import life_cycle as core
from pydemog.priors import Beta, Gamma
from pydemog.priors.fields import is_statement
from pydemog.priors.numbers import is_number
from pydemog.priors.statements import read_statement


def _mean_and_sd(name: str, value: Any, probability: bool) -> tuple[float, float]:
    if not is_statement(value):
        if not (is_number(value) and 0 <= value <= (1 if probability else np.inf)):
            wanted = "a probability" if probability else "a number of 0 or more"
            raise InputError(f"{name} is {value!r}. Give {wanted}, or a table such as {{mean = 0.3, sd = 0.1}}.")
        return float(value), 0.0
    a, b = read_statement(name, value, [Beta if probability else Gamma]).parameters
    return (a / (a + b), np.sqrt(a * b / (a + b + 1)) / (a + b)) if probability else (a / b, np.sqrt(a) / b)


@dataclass(frozen=True, kw_only=True)
class LifeCycle(core.LifeCycle):
    """The stages of an organism and the ways between them, as in the stage-frequency model.

    Parameters
    ----------
    stages, moves, births, unseen
        As in `pydemog.stage_frequency.LifeCycle`.
    fixed : mapping
        Moves and births that are known from elsewhere. Each is a number, or has uncertainty, as in
        ``{"mean": 0.4, "sd": 0.1}`` or ``{"lower": 0.2, "upper": 0.6}``.
    establishment : mapping
        What one counted seed or fruit adds to each stage by the next census, in the same forms.
    """

    establishment: Mapping[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        stated = core._table(self.fixed, "fixed")
        object.__setattr__(self, "fixed", {line: 0 if is_statement(value) else value for line, value in stated.items()})
        super().__post_init__()
        if self.shared or self.counted_together:
            raise InputError("shared and counted_together are for surveys. With marked individuals, merge the stages.")
        # The lines can be looked up now, which tells probabilities from births.
        object.__setattr__(self, "fixed", stated)
        object.__setattr__(self, "establishment", core._table(self.establishment, "establishment"))
        self.stated_entry()
        totals = self.stated(births=False)[0].sum(axis=0)
        if totals.max() > 1 + 1e-9:
            raise InputError(
                f'The fixed moves from "{self.stages[totals.argmax()]}" add up to {totals.max():g}. '
                "They can't exceed 1."
            )

    def stated(self, *, births: bool) -> np.ndarray:
        """The fixed moves or births, as (mean or sd, to, from)."""
        values = np.zeros((2, len(self.stages), len(self.stages)))
        for line, value in self.fixed.items():
            for arc in self._find(line, "fixed"):
                if arc.birth == births:
                    values[:, arc.to, arc.source] = _mean_and_sd(f'fixed: "{line}"', value, not births)
        return values

    def stated_entry(self) -> np.ndarray:
        """The stated establishment, as (mean or sd, stage)."""
        values = np.zeros((2, len(self.stages)))
        for stage, value in self.establishment.items():
            values[:, self._stage(stage, "establishment")] = _mean_and_sd(f"establishment.{stage}", value, False)
        return values

    def arcs(self, *, births: bool, fixed: bool) -> np.ndarray:
        """Which moves or births are fixed, or else left to estimate, as (to, from)."""
        marked = np.zeros((len(self.stages), len(self.stages)), dtype=bool)
        for arc in self._arcs:
            marked[arc.to, arc.source] |= arc.birth == births and (arc in self._known) == fixed
        return marked


def choose_life_cycle(choice: core.LifeCycle | StrPath | None) -> LifeCycle | str | None:
    """The user's own life cycle, the name of a preset, or None to take it from the data."""
    if choice is None or isinstance(choice, LifeCycle):
        return choice
    if isinstance(choice, core.LifeCycle):
        return LifeCycle(**{each.name: getattr(choice, each.name) for each in fields(choice)})
    if isinstance(choice, str | os.PathLike) and Path(choice).is_file():
        return LifeCycle.read(choice)
    return str(core.choose_life_cycle(choice))
