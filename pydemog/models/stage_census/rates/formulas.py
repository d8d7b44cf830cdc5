"""Each rate's formula, with the random effects that it gets by default."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from pydemog.effects import Effects, Formula, Predictors
from pydemog.errors import InputError
from pydemog.models.stage_census.rates.structure import Structure

POOLING = ("partial", "none", "complete")


def cells(environments: pd.DataFrame, stages: Sequence[str]) -> pd.DataFrame:
    """A row for each stage and environment: all environments for the first stage, then for the second."""
    rows = environments.iloc[np.tile(np.arange(len(environments)), len(stages))].reset_index(drop=True)
    return rows.assign(stage=np.repeat(np.array(stages, dtype=object), len(environments)))


def lay_out(
    formulas: Mapping[str, Formula], structure: Structure, environments: pd.DataFrame, pooling: str
) -> Predictors:
    """The effects of the Stan program's four rates. One that these data don't have gets none."""
    for rate, formula in formulas.items():
        if formula.terms and rate not in structure.rates:
            raise InputError(f"{formula.where}: these data have no {rate} to estimate. Leave the option out.")
        if formula.terms and pooling == "none":
            raise InputError(f"{formula.where}: with --pooling none, each year has its own rates. Leave one out.")
    rows, effects = cells(environments, structure.stages), []
    for position, name in enumerate(structure.rates):
        formula = formulas[name] if name else Formula(None)
        if position == 3 and "stage" in formula.variables:
            raise InputError(f"{formula.where}: recruits of unknown parents can't show an effect of stage. Remove it.")
        if name and pooling == "partial" and not formula.groupings and formula.text != "1":
            varying = [each for each in ("year", "site") if environments[each].nunique() > 1]
            labelled = [each for each in varying if not {each, f"C({each})", f"factor({each})"} & set(formula.terms)]
            added = [
                f"(1|{each})" for each in varying if each in labelled or (each == "year" and each in formula.terms)
            ]
            formula = Formula(" + ".join([formula.text, *added] if formula.text else added), option=f"--{name}")
        effects.append(Effects.of(formula, rows, name or ""))
    return Predictors.of(effects, [rows] * len(effects))


def year_factors(predictors: Predictors) -> list[int]:
    """The positions of the factors that are plain year effects."""
    return [position for position, factor in enumerate(predictors.factors) if factor.grouping.columns == ["year"]]
