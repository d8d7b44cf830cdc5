"""Which of several populations grows faster, and which rates make it so."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pydemog.errors import InputError, warn
from pydemog.fits.fit import flat
from pydemog.matrices import ProjectionMatrix
from pydemog.models.stage_frequency.result import StageFrequencyFit

_MOST_DRAWS = 4000
_STATISTICS = ["mean", "lower", "upper", "probability_positive"]


@dataclass(frozen=True)
class Comparison:
    """Differences between populations, for each pair of a `first` and a `second`.

    Both tables have the `mean` and 95% interval (`lower`, `upper`) of a difference, first minus second, and
    its `probability_positive`.

    Attributes
    ----------
    growth : pandas.DataFrame
        The difference in λ, so that `probability_positive` is P(λ₁ > λ₂).
    contributions : pandas.DataFrame
        Each cell's part in that difference, indexed by `rate` too: the difference in the cell times the
        sensitivity of the matrix midway between the two. Pairs whose stages differ have none.
    """

    growth: pd.DataFrame
    contributions: pd.DataFrame

    def __repr__(self) -> str:
        return f"Difference in λ\n{self.growth.round(4)}\n\nContributions\n{self.contributions.round(4)}"


def _statistics(draws: np.ndarray) -> list[float]:
    return [draws.mean(), *np.quantile(draws, [0.025, 0.975]), (draws > 0).mean()]


def _table(rows: list[list[Any]], index: list[str]) -> pd.DataFrame:
    return pd.DataFrame(rows, columns=index + _STATISTICS).set_index(index)


def compare(fits: Mapping[str, StageFrequencyFit]) -> Comparison:
    """Compare the growth of populations that were fitted separately.

    Parameters
    ----------
    fits : mapping of str to StageFrequencyFit
        Two or more fits by name, such as the result of `pydemog.fit_by`.

    Returns
    -------
    Comparison

    Raises
    ------
    InputError
        If the fits have different time steps.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2 or any(type(f) is not StageFrequencyFit for f in fits.values()):
        raise InputError('Give two or more stage-frequency fits by name, as in {"north": first, "south": second}.')
    if len(steps := {fit._model.surveys.step_name for fit in fits.values()}) > 1:
        raise InputError(f"The fits have the time steps {' and '.join(sorted(steps))}. Fit them with one --step.")
    count = min(_MOST_DRAWS, *(fit.posterior["lambda"].size for fit in fits.values()))
    growth, matrices = {}, {}
    for position, (name, fit) in enumerate(fits.items()):
        chosen = fit._rng(f"comparison {position}").permutation(fit.posterior["lambda"].size)[:count]
        growth[name] = flat(fit.posterior["lambda"])[chosen]
        matrices[name] = ProjectionMatrix(flat(fit.posterior["A"])[chosen], stages=fit._model.cycle.stages)
    differences, parts = [], []
    for first, second in itertools.combinations(fits, 2):
        differences.append([first, second, *_statistics(growth[first] - growth[second])])
        if matrices[first].stages != matrices[second].stages:
            warn(f"{first} and {second} have different stages, so only their λ is compared.")
            continue
        shares = matrices[first].ltre(matrices[second]).to_numpy()
        cells = fits[second]._model.cycle._cells | fits[first]._model.cycle._cells
        for (to, source), label in cells.items():
            if shares[:, to, source].any():
                parts.append([first, second, label, *_statistics(shares[:, to, source])])
    return Comparison(_table(differences, ["first", "second"]), _table(parts, ["first", "second", "rate"]))


def comparison_tables(fits: Mapping[str, Any]) -> dict[str, pd.DataFrame]:
    """What `--by` writes beside the groups' own results."""
    found = compare(fits)
    return {"growth_differences": found.growth, "contributions_to_growth_differences": found.contributions}
