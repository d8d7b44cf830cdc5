"""Formulas with fixed and random effects, such as "rain + (1|year)", from a table to labelled draws.

A model parses a `Formula` for each rate and reads its variables from the table. `Effects.of` takes the levels and
scales from the rows to be fitted. `Predictors` gives those rows to Stan, and labels the draws that come back. A fit
saves each rate's `Effects`, which predict at new values.
"""

from pydemog.effects.design import Design, redundant_columns
from pydemog.effects.effects import Effects, Grouping, column_scales
from pydemog.effects.expressions import as_labels
from pydemog.effects.formula import Formula
from pydemog.effects.predictors import Predictors, Variables

__all__ = [
    "Design",
    "Effects",
    "Formula",
    "Grouping",
    "Predictors",
    "Variables",
    "as_labels",
    "column_scales",
    "redundant_columns",
]
