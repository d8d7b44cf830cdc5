"""Entropies of the life cycle: how widely births and deaths are spread over the ages.

`ProjectionMatrix.entropy` defines the quantities.
"""

from typing import Any

import numpy as np
import xarray as xr

from pydemog._options import check_choice
from pydemog.matrices import life_history
from pydemog.matrices.core import lifetimes
from pydemog.matrices.core.stack import Array, Stack, pieces, times, transposed
from pydemog.matrices.store import Matrices
from pydemog.matrices.undefined import Causes, explain, why_not_simple
from pydemog.tables.limits import MAX_TIME_STEPS

DEFINITIONS = ("demetrius", "demetrius_rate", "keyfitz", "keyfitz_discrete")
_AGES_AT_ONCE = 64
_NEGLIGIBLE = 1e-12
_TOO_LONG = f"some lives are too long to follow (over {MAX_TIME_STEPS:,} steps)"


def entropy(matrices: Matrices, definition: str, *, start: Any) -> xr.DataArray:
    check_choice("definition", definition, DEFINITIONS)
    if definition == "demetrius_rate":
        values, causes = _entropy_rate(matrices)
    elif definition == "demetrius":
        values, causes = _demetrius(matrices)
    else:
        values, causes = _keyfitz(matrices, start, discrete=definition == "keyfitz_discrete")
    what = "Demetrius' entropy" if definition.startswith("demetrius") else "Keyfitz's entropy"
    explain(matrices, what, {why: marks & np.isnan(values) for why, marks in causes.items()})
    return matrices.label(np.maximum(values, 0), f"{definition}_entropy")


def _log(values: Array) -> Array:
    """The logarithm, with 0 for 0: such a term has no weight."""
    return np.log(np.where(values == 0, 1, values))


def _entropy_rate(matrices: Matrices) -> tuple[Array, Causes]:
    """The entropy of the chain that traces an individual's ancestors back, stage by stage."""
    solution, values = matrices.perron, np.empty(len(matrices.stack))
    for piece in matrices.stack.pieces():
        root = np.where(solution.root[piece] > 0, solution.root[piece], np.nan)[:, None, None]
        flow = matrices.stack[piece] * solution.left[piece, :, None] * solution.right[piece, None, :] / root
        share = flow.sum(axis=1)
        values[piece] = (share * _log(share)).sum(axis=1) - (flow * _log(flow)).sum(axis=(1, 2))
    return values, {why_not_simple(matrices, values): np.isnan(values)}


def _demetrius(matrices: Matrices) -> tuple[Array, Causes]:
    age, causes = life_history.parent_age(matrices)
    mix, defined = life_history.cohort(matrices, None)[0], np.isfinite(age)
    # With every rate divided by λ, a cohort's births at each age are the shares of parents of that age.
    root = np.where(defined, matrices.perron.root, np.inf)[:, None]
    moves, mix = matrices.part("survival")[:] / root[:, None], np.where(defined[:, None], mix, np.nan)
    values = _sums_over_ages(moves, mix, matrices.offspring / root)[0]
    return values, causes | {_TOO_LONG: np.isnan(values)}


def _keyfitz(matrices: Matrices, start: Any, *, discrete: bool) -> tuple[Array, Causes]:
    mix, causes = life_history.cohort(matrices, start)
    expectancy = life_history.weighted(mix, life_history.lifespans(matrices)[0])
    mix = np.where(np.isfinite(expectancy)[:, None], mix, np.nan)
    sums = _sums_over_ages(matrices.part("survival")[:], mix, np.ones(mix.shape))
    values = sums[int(discrete)] / expectancy
    causes |= {
        life_history.why_too_high(matrices): np.isnan(expectancy),
        "some individuals never die": np.isinf(expectancy),
    }
    return values, causes | {_TOO_LONG: np.isnan(values)}


def _sums_over_ages(moves: Array, mix: Array, weight: Array) -> Array:
    """Two sums over a cohort's ages x, with q(x) = weightᵀ Uˣ⁻¹ mix. They are NaN where `mix` is.

    The first is −Σ q log q. The second is Σ (q(x) − q(x + 1)) e(x), where e(x) is the sum of q from x on, over q(x).
    """
    ahead = np.empty(mix.shape)  # the sum of q from now on, for an individual in each stage
    for where, chain in lifetimes.chains(Stack(moves)):
        ahead[where] = times(transposed(chain.visits), weight[where])
    sums, known = np.full((2, len(mix)), np.nan), np.flatnonzero(np.isfinite(mix).all(axis=1))
    for piece in pieces(len(known), 3 * _AGES_AT_ONCE * mix.shape[1]):
        own = known[piece]
        with np.errstate(divide="ignore", invalid="ignore"):
            sums[:, own] = _follow(moves[own], mix[own], weight[own], ahead[own])
    return sums


def _follow(moves: Array, state: Array, weight: Array, ahead: Array) -> Array:
    """Add up those sums a block of ages at a time, until the rest is negligible or a geometric series."""
    # These rows turn the state at a block's first age into q, the next q, and the sum from there on, at each age.
    rows, leap = np.stack([weight, times(transposed(moves), weight), ahead], axis=1), moves
    while rows.shape[1] < 3 * _AGES_AT_ONCE:
        rows, leap = np.concatenate([rows, rows @ leap], axis=1), leap @ leap
    sums, active = np.zeros((2, len(state))), np.arange(len(state))
    for _ in range(MAX_TIME_STEPS // _AGES_AT_ONCE):
        now, then, rest = times(rows, state).reshape(len(state), -1, 3).transpose(2, 0, 1)
        terms = np.array([-now * _log(now), (now - then) / np.where(now > 0, now, np.inf) * rest])
        ratio = _settled_ratio(moves, state)
        series = terms[:, :, 0] / (1 - ratio)
        series[0] -= now[:, 0] * ratio * _log(ratio) / (1 - ratio) ** 2
        sums[:, active] += np.where(np.isnan(ratio), terms.sum(axis=2), series)
        going = np.isnan(ratio) & (rest[:, -1] >= _NEGLIGIBLE)
        active, state, moves, rows, leap = (each[going] for each in (active, times(leap, state), moves, rows, leap))
        if not len(active):
            break
    sums[:, active] = np.nan
    return sums


def _settled_ratio(moves: Array, state: Array) -> Array:
    """The share that survives each step, once the cohort's mix of stages no longer changes. NaN until then."""
    following, total = times(moves, state), state.sum(axis=1, keepdims=True)
    ratio = following.sum(axis=1, keepdims=True) / total
    steady = np.abs(following - ratio * state) <= _NEGLIGIBLE * following
    fading = (following < ratio * state) & (state < _NEGLIGIBLE * total)
    return np.where((steady | fading).all(axis=1) & (ratio[:, 0] < 1), ratio[:, 0], np.nan)
