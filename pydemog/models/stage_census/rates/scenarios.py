"""What-if scenarios: a rate multiplied by a factor, or a covariate held at a value."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from pydemog.effects import Effects
from pydemog.errors import InputError
from pydemog.models.stage_census.rates.structure import Structure
from pydemog.tables.names import quote, quoted
from pydemog.tables.numerals import to_number

_FACTOR = re.compile(r"(?P<rate>\w+)\s*(?:\[(?P<stage>.+)\])?\s*\*\s*(?P<factor>\S+)")
_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")


@dataclass(frozen=True)
class Scenario:
    """Changes that apply in every year and site."""

    factors: list[tuple[int, int | slice, float]] = field(default_factory=list)  # rate, stages, factor
    values: dict[str, float | str] = field(default_factory=dict)  # of covariates

    @classmethod
    def parse(cls, text: str | None, structure: Structure, effects: Sequence[Effects]) -> "Scenario":
        """Read changes such as "survival[adult]*0.9, rain=500"."""
        scenario, rates = cls(), structure.rates
        covariates = sorted({name for each in effects for name in each.covariates} - {"stage"})
        for change in filter(None, map(str.strip, _COMMA_OUTSIDE_BRACKETS.split(text or ""))):
            name, _, value = (part.strip() for part in change.partition("="))
            match = _FACTOR.fullmatch(change)
            if name in covariates and value:
                labelled = any(value in levels for e in effects if e.design for levels in e.design.levels.values())
                scenario.values[name] = value if labelled or np.isnan(to_number(value, ".")) else to_number(value, ".")
            elif match and match["rate"] in rates and 0 <= to_number(match["factor"], ".") < np.inf:
                if match["stage"] not in (None, *structure.stages):
                    raise InputError(f"--what-if {quote(change)}: use the stage {quoted(structure.stages, 'or')}.")
                stages = structure.stages.index(match["stage"]) if match["stage"] else slice(None)
                scenario.factors.append((rates.index(match["rate"]), stages, to_number(match["factor"], ".")))
            else:
                raise InputError(
                    f"--what-if {quote(change)}: multiply {quoted(filter(None, rates), 'or')}, as in survival*0.9 or "
                    f"survival[{structure.stages[-1]}]*0.9"
                    + (f"; or set {quoted(covariates, 'or')}, as in {covariates[0]}=VALUE." if covariates else ".")
                )
        for each in effects:
            scenario._check_values(each)
        return scenario

    def _check_values(self, effects: Effects) -> None:
        labelled = {} if effects.design is None else effects.design.levels
        for name, value in self.values.items():
            if name in effects.covariates and isinstance(value, str) and not any(value in v for v in labelled.values()):
                raise InputError(f"--what-if {name}={value}: give a number, or a label that the table has.")

    def multipliers(self, n_stages: int) -> np.ndarray:
        """The factor on each of the four rates (rows) of each stage."""
        result = np.ones((4, n_stages))
        for rate, stages, factor in self.factors:
            result[rate, stages] *= factor
        return result

    def applied_to(self, rows: pd.DataFrame) -> pd.DataFrame:
        """The rows with their covariates at the scenario's values."""
        return rows.assign(**self.values)
