"""Changes of size that are not growth: slips of the pen, placeholders, and stems that broke and resprouted."""

import numpy as np
import pandas as pd

_TIMES_BRISK = 15
_FEWEST = 8  # growing trees, for a species to set its own standard
_RESPROUT = 2 / 3  # of the first size


def impossible(species: pd.Series, before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The survivors that gained half their size and 15 times a brisk growth besides.

    Brisk growth is the upper quartile of the gains in the forest, or in the tree's species if that is more.
    """
    gain = after - before
    grew = pd.Series(np.where(gain > 0, gain, np.nan), species.index)
    by_species = grew.groupby(species)
    own = by_species.quantile(0.75)[by_species.count() >= _FEWEST]
    brisk = np.fmax(species.map(own).to_numpy(float), grew.quantile(0.75))
    return gain > before / 2 + _TIMES_BRISK * brisk


def resprouted(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The survivors that lost more than a third of their size, which no error of the tape explains."""
    return after < _RESPROUT * before


def measured_growth(species: pd.Series, before: np.ndarray, after: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Each survivor's increment; NaN where it is not growth, or the tree is among the `half` measured only once."""
    return np.where(half | impossible(species, before, after) | resprouted(before, after), np.nan, after - before)
