"""Simulated quadrat counts."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pydemog._options import check_probability, positive, whole
from pydemog.errors import InputError
from pydemog.inference import choose_seed
from pydemog.models.seedling_survival.reading.layouts import MAX_CENSUSES, MAX_COUNT
from pydemog.tables import limits


def _table_of(name: str, value: ArrayLike, shape: tuple[int, ...], most: float) -> np.ndarray:
    try:
        values = np.broadcast_to(np.asarray(value, dtype=float), shape)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, or an array that broadcasts to the shape {shape}.") from None
    if len(wrong := values[~((values >= 0) & (values <= most))]):
        raise InputError(f"{name} is {wrong[0]:g}. Use a number from 0 to {most:,}.")
    return values


def simulate(
    *,
    quadrats: int = 60,
    years: int = 5,
    survival_old: ArrayLike = 0.8,
    survival_new: ArrayLike = 0.3,
    arrival_rate: ArrayLike = 2.0,
    arrival_shape: float | None = None,
    detection: float = 0.7,
    old_detection: float = 1.0,
    initial_old: ArrayLike = 1,
    flagged: int = 0,
    revisited: int = 0,
    revisit_detection: float = 1.0,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate yearly counts of old and new seedlings.

    Parameters
    ----------
    quadrats, years : int
        The size of the study. Both are numbered from 1.
    survival_old, survival_new : float or array
        Yearly survival. An array broadcasts to (quadrats, years - 1), which gives effects of any kind.
    arrival_rate : float or array
        The mean number of new seedlings, seen or not. An array broadcasts to (quadrats, years).
    arrival_shape : float, optional
        Makes the arrivals negative binomial, with this shape. The smaller it is, the more they come in bursts.
    detection : float
        The share of new seedlings that a census sees.
    old_detection : float
        The share of old seedlings that a census sees in quadrats without flags. The model assumes 1.
    initial_old : int or array
        The old seedlings in each quadrat in the first year.
    flagged : int
        How many quadrats, from the first on, have their seedlings flagged.
    revisited : int
        How many quadrats, from the last back, are revisited late in every season.
    revisit_detection : float
        The share of the missed seedlings that a revisit finds.
    seed : int, optional

    Returns
    -------
    pandas.DataFrame
        `quadrat`, `year`, `old` and `new`, with `from_old`, `from_new` and `late_new` where they apply.
    """
    quadrats = whole("quadrats", quadrats, 1, MAX_CENSUSES)
    years = whole("years", years, 2, 1000)
    limits.check_limit(quadrats * years, MAX_CENSUSES, "censuses", fix="Use fewer quadrats or years.")
    p = _table_of("survival_old", survival_old, (quadrats, years - 1), 1)
    q = _table_of("survival_new", survival_new, (quadrats, years - 1), 1)
    rate = _table_of("arrival_rate", arrival_rate, (quadrats, years), MAX_COUNT // 10)
    first = _table_of("initial_old", initial_old, (quadrats,), MAX_COUNT // 10)
    if (first % 1).any():
        raise InputError("initial_old has a fraction. Use whole numbers of seedlings.")
    index = np.arange(quadrats)[:, None]
    flags = index < whole("flagged", flagged, 0, quadrats)
    revisits = index >= quadrats - whole("revisited", revisited, 0, quadrats)

    rng = np.random.default_rng(choose_seed(seed))
    if arrival_shape is not None:
        shape = positive("arrival_shape", arrival_shape, 1_000_000)
        rate = rng.gamma(shape, rate / shape)
    arrivals = rng.poisson(rate)
    new = rng.binomial(arrivals, check_probability("detection", detection))
    late = rng.binomial(arrivals - new, check_probability("revisit_detection", revisit_detection)) * revisits
    old, from_old, from_new = np.zeros((3, quadrats, years), dtype=int)
    old[:, 0] = first
    for year in range(years - 1):
        seen = new[:, year] + late[:, year]
        from_old[:, year + 1] = rng.binomial(old[:, year], p[:, year])
        from_new[:, year + 1] = rng.binomial(seen, q[:, year])
        unseen = rng.binomial(arrivals[:, year] - seen, q[:, year])
        old[:, year + 1] = from_old[:, year + 1] + from_new[:, year + 1] + unseen
    old = np.where(flags, old, rng.binomial(old, check_probability("old_detection", old_detection)))

    quadrat, year_of = np.indices((quadrats, years)) + 1
    frame = pd.DataFrame({"quadrat": quadrat.ravel(), "year": year_of.ravel(), "old": old.ravel(), "new": new.ravel()})
    followed = flags & (year_of > 1)
    for name, values, known in (
        ("from_old", from_old, followed),
        ("from_new", from_new, followed),
        ("late_new", late, revisits),
    ):
        if known.any():
            frame[name] = pd.Series(values.ravel(), dtype="Int64").where(np.broadcast_to(known, values.shape).ravel())
    return frame


def simulate_tables(**settings: Any) -> dict[str, pd.DataFrame]:
    """`simulate`, as the files of the command line."""
    return {"simulated_seedlings": simulate(**settings)}
