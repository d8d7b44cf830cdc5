"""The limits between size classes: the user's, or round ones that suit the sizes."""

from collections.abc import Sequence

import numpy as np

from pydemog.errors import InputError
from pydemog.models.usher_mixture.data import Classes, Remarks
from pydemog.tables import limits

MAX_CLASSES = 40
_DEFAULT_CLASSES = 8
_ROUND = np.array([1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10])


def check_breaks(breaks: Sequence[float]) -> np.ndarray:
    """The user's inner class limits."""
    fix = "Give the limits between classes in increasing order, above 0, as in --breaks 15,20,30."
    try:
        values = np.atleast_1d(np.array(breaks, dtype=float))
    except (TypeError, ValueError):
        raise InputError(f"breaks is {breaks!r}. {fix}") from None
    if values.ndim > 1 or not (len(values) and np.isfinite(values).all() and (np.diff(values, prepend=0) > 0).all()):
        raise InputError(f"breaks is {values.tolist()}. {fix}")
    limits.check_limit(len(values) + 1, MAX_CLASSES, "size classes", fix="Use fewer --breaks.")
    return values


def default_breaks(sizes: np.ndarray) -> np.ndarray:
    """Round limits, evenly spaced in log size, with about 2% of the trees above the last."""
    low, high = np.quantile(sizes, [0.001, 0.98])
    ideal = np.geomspace(low, high, _DEFAULT_CLASSES)[1:, None]
    options = _ROUND * 10 ** np.floor(np.log10(ideal))
    nearest = options[np.arange(len(ideal)), np.abs(np.log(options / ideal)).argmin(axis=1)]
    found = np.unique([float(f"{value:.2g}") for value in nearest])
    return found[(found > low) & (found <= sizes.max())]


def size_classes(
    before: np.ndarray, count: np.ndarray, breaks: np.ndarray | None, min_size: float | None, remarks: Remarks
) -> Classes:
    """The classes for these sizes at the first census, from the user's limits or the default ones."""
    sizes = before[(before > 0) & (count > 0)]
    if breaks is None:
        breaks = default_breaks(sizes)
        if not len(breaks):
            raise InputError("The sizes are too alike to be put into classes. Give the limits with --breaks.")
        typed = ",".join(f"{value:.10g}" for value in breaks)
        remarks.notes.append(
            f"The class limits were chosen from the sizes, as --breaks {typed}. Groups depend on them."
        )
    classes = Classes.from_breaks(breaks, min_size or sizes.min(), sizes)
    numbers = np.bincount(classes.of(before[before > 0]), count[before > 0], len(classes))
    if len(classes) > 2 and numbers[-1] > 2 * numbers[:-1].max():
        remarks.warnings.append(
            f"{numbers[-1] / numbers.sum():.0%} of the trees are in the top class, {classes.names[-1]}; sizes run "
            f"from {sizes.min():.4g} to {sizes.max():.4g}. Check that --breaks are in the unit of the sizes."
        )
    return classes
