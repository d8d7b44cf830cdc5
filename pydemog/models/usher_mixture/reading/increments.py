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


def doubts(name: str, before: np.ndarray, after: np.ndarray) -> list[str]:
    """From the survivors' sizes, a doubt if the two censuses seem to be swapped or to have different units."""
    if len(before) < _FEWEST:
        return []
    # A sapling may double its size, but the larger half of a forest can't.
    ratio = np.median((after / before)[before >= np.median(before)])
    if not 0.5 < ratio < 2:
        return [
            f"{name}: the larger survivors are {ratio:.2g} times their first size. Give both sizes in one unit, and "
            "both as diameters or both as girths."
        ]
    if (shrank := np.mean(after < before)) > 0.75 and len(before) >= 3 * _FEWEST:
        return [
            f"{name}: {shrank:.0%} of the survivors shrank, so the censuses may be the wrong way round. Give the "
            "earlier file first, or name the columns with --column size_before=NAME --column size_after=NAME."
        ]
    return []


def measured_growth(species: pd.Series, before: np.ndarray, after: np.ndarray, half: np.ndarray) -> np.ndarray:
    """Each survivor's increment; NaN where it is not growth, or the tree is among the `half` measured only once."""
    return np.where(half | impossible(species, before, after) | resprouted(before, after), np.nan, after - before)
