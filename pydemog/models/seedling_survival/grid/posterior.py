"""The quick exact posterior that sets each true count of new seedlings to its logical minimum."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from pydemog._files import StrPath
from pydemog._options import check_probability, whole
from pydemog.errors import warn
from pydemog.models.seedling_survival import plots
from pydemog.models.seedling_survival.data import describe_use
from pydemog.models.seedling_survival.grid.surface import Likelihood
from pydemog.models.seedling_survival.priors import PRESETS, Priors
from pydemog.models.seedling_survival.reading.censuses import censuses, excess, found, unflagged
from pydemog.models.seedling_survival.reading.counts import read_counts
from pydemog.priors.presets import choose_priors
from pydemog.tables import Source

_NAMES = ("survival_old", "survival_new")
_MOST_TERMS = 300_000


def is_affordable(rows: pd.DataFrame) -> bool:
    """Whether the grid's sums are short enough for every report to have it."""
    return bool(np.minimum.reduce(unflagged(rows)).clip(0).sum() <= _MOST_TERMS)


def least_counts(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The old, new and total of every sum in equation 5, with just enough unseen seedlings to explain the total."""
    old, new, total = unflagged(rows)
    from_old, from_new = rows["from_old"].to_numpy(), rows["from_new"].to_numpy()
    none = np.zeros_like(old)
    return (
        np.concatenate([old, rows["n_old"].to_numpy() * (from_old >= 0), none]),
        np.concatenate([new + excess(rows), none, found(rows) * (from_new >= 0)]),
        np.concatenate([total, from_old.clip(0), from_new.clip(0)]),
    )


class GridPosterior:
    """The joint posterior of the two survivals, computed without sampling. Get one from `grid_posterior`.

    Attributes
    ----------
    notes : list of str
        What was done to the data.
    """

    def __init__(self, rows: pd.DataFrame, priors: Priors, points: int, notes: list[str]) -> None:
        self._surface = Likelihood(*least_counts(rows)).posterior((priors.survival_old, priors.survival_new), points)
        extra = excess(rows)
        self.notes = list(notes)
        if extra.any():
            self.notes.append(
                f"The new seedlings of {np.count_nonzero(extra):,} censuses were raised, by {extra.sum():,} in all, "
                "to the least that explains the next year's old ones."
            )
        if not self._surface.resolved:
            warn("The posterior is a ridge too narrow for the grid, so its summary is rough. Use fit() instead.")

    @property
    def probability(self) -> xr.DataArray:
        """The probability of each point, over (survival_old, survival_new). Points are evenly spaced in log-odds."""
        coords = {name: expit(logits) for name, logits in zip(_NAMES, self._surface.logits, strict=True)}
        return xr.DataArray(self._surface.mass(), coords, _NAMES, name="probability")

    def summary(self, *, probability: float = 0.95) -> pd.DataFrame:
        """The mean, sd and central interval of each survival.

        Parameters
        ----------
        probability : float
            The mass of the interval from `lower` to `upper`.

        Returns
        -------
        pandas.DataFrame
        """
        tail = (1 - check_probability("probability", probability, one=False)) / 2
        rows = []
        for age, logits in enumerate(self._surface.logits):
            mass, values = self._surface.mass().sum(axis=1 - age), expit(logits)
            mean = mass @ values
            interval = self._surface.quantiles(age, np.array([tail, 1 - tail]))
            rows.append([mean, np.sqrt(mass @ (values - mean) ** 2), *interval])
        return pd.DataFrame(rows, pd.Index(_NAMES, name="variable"), ["mean", "sd", "lower", "upper"])

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the contours that hold 50%, 80% and 95% of the posterior, and return the axes."""
        return plots.grid(self.probability, ax)

    def __repr__(self) -> str:
        return f"Grid posterior, with the fewest new seedlings possible\n{self.summary().round(4)}"


def grid_posterior(
    data: Source,
    *,
    priors: Priors | StrPath | Mapping[str, Any] = "default",
    points: int = 201,
    columns: Mapping[str, str] | None = None,
) -> GridPosterior:
    """The exact posterior of the two survivals, if there were no more new seedlings than the counts require.

    Each true count is taken as max(new, next old − old), as in section 4.2 of Lavine et al. (2000). That is a good
    approximation where a census sees nearly every new seedling; otherwise it overstates their survival.

    Parameters
    ----------
    data : path or DataFrame
        As for `fit`.
    priors : {"default", "paper"}, Priors, mapping or path
        Only the priors on the two survivals matter.
    points : int
        The least number of points along each side of the grid.
    columns : mapping of str to str, optional
        The header that plays each role, where its name doesn't say.

    Returns
    -------
    GridPosterior
    """
    chosen, points = choose_priors(priors, PRESETS), whole("points", points, 41, 1601)
    counts = read_counts(data, columns)
    rows = censuses(counts.frame)
    notes = counts.notes + describe_use(counts, rows)
    for message in counts.doubts + counts.warnings:
        warn(message)
    return GridPosterior(rows, chosen, points, notes)
