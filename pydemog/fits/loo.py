"""Leave-one-out cross-validation by Pareto-smoothed importance sampling (Vehtari et al. 2017, 2024)."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError, warn
from pydemog.fits.arviz_bridge import smooth_weights
from pydemog.inference.mixing import mixing

_BLOCK = 500  # units at a time, to bound memory
_MOST_MEASURED = 100  # units whose mixing stands for that of all


@dataclass(frozen=True)
class Loo:
    """How well a model predicts each held-out unit.

    Attributes
    ----------
    pointwise : numpy.ndarray
        Log predictive density of each unit, given the others.
    pareto_k : numpy.ndarray
        The reliability of each; above `threshold` the estimate can't be trusted.
    threshold : float
        At most 0.7, and lower with few draws.
    effective_parameters : float
        How much better the model fits the units than it predicts them.
    """

    pointwise: np.ndarray
    pareto_k: np.ndarray
    threshold: float
    effective_parameters: float

    @property
    def elpd(self) -> float:
        """Expected log predictive density; higher is better."""
        return float(self.pointwise.sum())

    @property
    def se(self) -> float:
        """Standard error of `elpd`."""
        return _standard_error(self.pointwise)

    @property
    def unreliable(self) -> int:
        """The number of units whose estimate can't be trusted."""
        return int((~(self.pareto_k <= self.threshold)).sum())


def _standard_error(pointwise: np.ndarray) -> float:
    return float(np.sqrt(len(pointwise) * pointwise.var()))


def relative_efficiency(log_likelihood: np.ndarray) -> float:
    """The effective draws for each draw, averaged over evenly spaced units of (chain, draw, unit)."""
    chains, draws, units = log_likelihood.shape
    ess = mixing(log_likelihood[:, :, :: -(-units // _MOST_MEASURED)].astype(float))[:, 0]
    return float(np.nanmean(ess) / (chains * draws)) if np.isfinite(ess).any() else 1.0


def psis_loo(log_likelihood: xr.DataArray | np.ndarray) -> Loo:
    """LOO from a log likelihood with the axes (chain, draw, unit...)."""
    from scipy.special import logsumexp

    values = np.asarray(log_likelihood)
    count = values.shape[0] * values.shape[1]
    if count < 100:
        raise InputError(f"LOO needs at least 100 draws, and this fit has {count}. Use more --draws.")
    r_eff = relative_efficiency(values.reshape(*values.shape[:2], -1))
    values = values.reshape(count, -1).T
    fitted, held_out, pareto_k = np.empty((3, len(values)))
    for start in range(0, len(values), _BLOCK):
        rows = slice(start, start + _BLOCK)
        block = values[rows].astype(float)
        weights, k = np.full(block.shape, -np.log(count)), np.zeros(len(block))
        # A unit whose likelihood is the same in every draw has no tail to fit, and needs no weights.
        varies = ~(np.ptp(block, axis=1) < 1e-9)
        if varies.any():
            weights[varies], k[varies] = smooth_weights(-block[varies], r_eff)
        fitted[rows] = logsumexp(block, axis=1) - np.log(count)
        held_out[rows], pareto_k[rows] = logsumexp(block + weights, axis=1), k
    return Loo(held_out, pareto_k, min(0.7, 1 - 1 / np.log10(count)), float((fitted - held_out).sum()))


def compare_loo(scores: Mapping[str, Loo]) -> pd.DataFrame:
    """Models ranked from best to worst, with a warning for those whose estimate can't be trusted."""
    if len({len(score.pointwise) for score in scores.values()}) != 1:
        raise InputError("These fits hold out different numbers of units. Compare fits of the same data.")
    best = max(scores.values(), key=lambda score: score.elpd)
    rows = {
        name: {
            "elpd": score.elpd,
            "se": score.se,
            "difference": score.elpd - best.elpd,
            "difference_se": _standard_error(score.pointwise - best.pointwise),
            "effective_parameters": score.effective_parameters,
            "unreliable_units": score.unreliable,
            "reliable": score.unreliable == 0,
        }
        for name, score in scores.items()
    }
    doubtful = [f"{name} ({score.unreliable:,})" for name, score in scores.items() if score.unreliable]
    if doubtful:
        warn(
            f"LOO can't be trusted for some of the {len(best.pointwise):,} units under {', '.join(doubtful)}: "
            "leaving one out changes the posterior too much. Rely only on differences of several standard errors."
        )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    return table.sort_values("elpd", ascending=False, kind="stable")
