"""Every call to ArviZ, whose 0.23 and 1.x series differ. ArviZ is slow to import, so it is loaded on first use."""

import atexit
import os
import shutil
import tempfile
import warnings
from collections.abc import Mapping
from functools import cache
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


def _import_locked() -> ModuleType:
    from filelock import FileLock
    from platformdirs import user_cache_path

    # Importing 0.23 writes a stamp file in the user's cache, which parallel workers race on, and announces 1.x.
    lock = user_cache_path("arviz", "arviz", ensure_exists=True) / "pydemog.lock"
    with FileLock(lock), warnings.catch_warnings():
        warnings.filterwarnings("ignore", r"\s*ArviZ is undergoing", FutureWarning)
        import arviz
    return arviz


@cache
def _arviz() -> ModuleType:
    try:
        if os.path.expanduser("~") != "~":
            return _import_locked()
    except OSError:
        pass
    # The user has no home folder, or can't write in it, so ArviZ gets a temporary one while it loads.
    from unittest.mock import patch

    home = tempfile.mkdtemp(prefix="pydemog-home-")
    atexit.register(shutil.rmtree, home, ignore_errors=True)
    with patch.dict(os.environ, HOME=home, XDG_CACHE_HOME=home):
        return _import_locked()


def _is_legacy() -> bool:
    return _arviz().__version__.startswith("0.")


def to_arviz(groups: Mapping[str, xr.Dataset]) -> Any:
    """An InferenceData for ArviZ 0.23, and a DataTree for 1.x."""
    known = {name: groups[name].copy() for name in ARVIZ_GROUPS if name in groups}
    return _arviz().InferenceData(**known) if _is_legacy() else xr.DataTree.from_dict(known)


def smooth_weights(log_ratios: np.ndarray, r_eff: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
    """Pareto-smoothed, normalised log weights and Pareto k, for ratios of shape (unit, draw).

    `r_eff` is the effective draws for each draw. The fewer there are, the longer the tail that is smoothed.
    """
    with np.errstate(all="ignore"):
        if _is_legacy():
            weights, k = _arviz().psislw(log_ratios.copy(), reff=r_eff)
        else:
            from arviz_stats.base import array_stats

            # This form takes the log likelihood, and negates it.
            weights, k = array_stats.psislw(-log_ratios, r_eff=r_eff, axis=-1)
    return np.asarray(weights), np.asarray(k)
