"""Each census beside the next of its quadrat, and the numbers of seedlings that follow from the pair."""

import numpy as np
import pandas as pd

from pydemog.models.seedling_survival.reading.layouts import KINDS

AGES = ("old", "new")


def censuses(frame: pd.DataFrame) -> pd.DataFrame:
    """Each row's own counts beside the next year's, under Stan's names. -1 is a count that is absent or unusable."""
    given = frame.reindex(columns=list(KINDS)).to_numpy(float)
    quadrat, year = frame["quadrat"].to_numpy(object), frame["year"].to_numpy()
    old, new, late = given[:, :3].T
    after = np.roll(given, -1, axis=0)
    followed = np.append((quadrat[1:] == quadrat[:-1]) & (year[1:] == year[:-1] + 1), False)
    after[~followed | np.isnan(old + new + after[:, 0])] = np.nan
    values = {
        "n_old": np.where(np.isnan(after[:, 0]), 0, old),
        "n_new": new,
        "late_new": np.where(np.isnan(new), np.nan, late),
        "next_old": after[:, 0],
        "from_old": after[:, 3],
        "from_new": after[:, 4],
    }
    return pd.DataFrame({name: np.nan_to_num(value, nan=-1).astype(int) for name, value in values.items()})


def follows_transition(rows: pd.DataFrame) -> np.ndarray:
    """Whether each census is the one at which the transition in the row above ends. `rows` has quadrats and years."""
    above = rows.shift()
    same_quadrat, next_year = above["quadrat"] == rows["quadrat"], above["year"] + 1 == rows["year"]
    return (same_quadrat & next_year & (above["next_old"] >= 0)).to_numpy(bool)


def found(rows: pd.DataFrame) -> np.ndarray:
    """The new seedlings that were seen, at the census or on a revisit."""
    return rows["n_new"].to_numpy() + rows["late_new"].to_numpy().clip(0)


def unflagged(rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """What the flags leave open: the old and new seedlings without flags, and the next year's old that they gave."""
    old, after, from_old, from_new = (rows[name].to_numpy() for name in ("n_old", "next_old", "from_old", "from_new"))
    counted = after >= 0
    total = after - from_old.clip(0) - from_new.clip(0)
    return old * (counted & (from_old < 0)), found(rows) * (counted & (from_new < 0)), total * counted


def excess(rows: pd.DataFrame) -> np.ndarray:
    """The next year's old seedlings that can only have come from new ones that nobody saw."""
    old, new, total = unflagged(rows)
    return (total - old - new).clip(0)


def trials(rows: pd.DataFrame, age: str) -> np.ndarray:
    """The seedlings of one age at each census, or 0 where there is no count a year later."""
    seen = rows["n_old"].to_numpy() if age == "old" else found(rows)
    return seen * (rows["next_old"].to_numpy() >= 0)
