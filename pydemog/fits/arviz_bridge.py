"""Every call to ArviZ, whose 0.23 and 1.x series differ. ArviZ is slow to import, so it is loaded on first use."""

import tempfile
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np
import xarray as xr

ARVIZ_GROUPS = (
    "posterior",
    "sample_stats",
    "log_likelihood",
    "posterior_predictive",
    "prior",
    "prior_predictive",
    "observed_data",
    "constant_data",
)


@cache
def _arviz() -> ModuleType:
    import getpass

    from filelock import FileLock

    # Importing 0.23 writes a stamp file that parallel workers race on, and announces 1.x once a day.
    with (
        FileLock(Path(tempfile.gettempdir(), f"pydemog-arviz-{getpass.getuser()}.lock")),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


def _is_legacy() -> bool:
    return _arviz().__version__.startswith("0.")


def to_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    """An InferenceData for ArviZ 0.23, and a DataTree for 1.x."""
    known = {name: groups[name].copy() for name in ARVIZ_GROUPS if name in groups}
    return _arviz().InferenceData(**known) if _is_legacy() else xr.DataTree.from_dict(known)


def smooth_weights(log_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pareto-smoothed, normalised log weights and Pareto k, for ratios of shape (unit, draw)."""
    with np.errstate(all="ignore"):
        if _is_legacy():
            weights, k = _arviz().psislw(log_ratios.copy())
        else:
            from arviz_stats.base import array_stats

            # This form takes the log likelihood, and negates it.
            weights, k = array_stats.psislw(-log_ratios, axis=-1)
    return np.asarray(weights), np.asarray(k)
