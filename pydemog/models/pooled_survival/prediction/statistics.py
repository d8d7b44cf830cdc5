"""Statistics of the counts, as observed and in data simulated from the posterior."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

from pydemog._seeds import stream
from pydemog.fits.fit import thin
from pydemog.models.pooled_survival.data import EXACT
from pydemog.models.pooled_survival.prediction.pointwise import PlotModel
from pydemog.models.pooled_survival.schemes.beta import prior_shapes

_MOST_DRAWS, _FEWEST_DRAWS = 1000, 200
_MOST_VALUES = 1_500_000  # of all draws and plots, beyond which fewer draws are used
_BLOCK = 1_000_000  # values simulated at a time


class Statistic(NamedTuple):
    """One number that describes the counts. It is NaN where they can't show it."""

    observed: float
    replicates: np.ndarray


def _sums(values: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Sums along the last axis, for each owner (such as a group). An owner's values must be next to each other."""
    return np.add.reduceat(values, np.flatnonzero(np.diff(owner, prepend=-1)), axis=-1)


def dispersion(successes: np.ndarray, trials: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """How much the counts of one owner vary about its overall share. Binomial counts give about 1.

    It is Pearson's chi-square over its degrees of freedom, along the last axis. Where all of an owner's individuals
    had one fate, its counts couldn't vary, and are left out.
    """
    place = np.unique(owner, return_inverse=True)[1]
    share = _sums(successes, owner) / _sums(trials, owner)
    mixed = (share > 0) & (share < 1)
    variance = np.where(mixed, share * (1 - share), 1)[..., place] * trials
    chi_square = ((successes - trials * share[..., place]) ** 2 / variance).sum(axis=-1)
    freedom = mixed @ (np.bincount(place) - 1)
    return np.where(freedom > 0, chi_square / np.maximum(freedom, 1), np.nan)


def _describe(model: PlotModel, successes: np.ndarray, group_successes: np.ndarray) -> dict[str, np.ndarray]:
    """The statistics of the successes in the plots with trials, and in their groups."""
    seen = model.plots.seen
    trials, group, rate = model.plots.trials[seen], model.plots.group[seen], model.totals.owner[seen]
    group_trials = _sums(trials, group)
    return {
        "survived": successes.sum(axis=-1) / trials.sum(),
        "mean_share": (_sums(successes, rate) / _sums(trials, rate)).mean(axis=-1),
        "between_plots": dispersion(successes, trials, group),
        "between_groups": dispersion(group_successes, group_trials, np.zeros_like(group_trials)),
        "zeros": (successes == 0).mean(axis=-1),
    }


def _in_new_groups(model: PlotModel, rng: np.random.Generator) -> np.ndarray:
    """The plots' log odds, were each group's rate drawn anew from the hierarchy.

    The fitted rates follow their own counts, so only new ones can show whether the hierarchy allows their spread.
    """
    draws, group = model.draws, model.plots.group[model.plots.seen]
    if model.pooling == "logit":
        own = rng.normal(0, model.group_sd[:, None], draws["survival"].shape)
        return model.expected_log_odds(model.plots.seen) + own[:, group]
    shapes = prior_shapes(model.pooling, draws, model.priors, model.plots.site)
    return logit(rng.beta(*shapes, draws["survival"].shape))[:, group]


def statistics(model: PlotModel, seed: int) -> dict[str, Statistic]:
    """The statistics by name: survived, mean_share, between_plots, between_groups and zeros.

    A saved fit gives the same replicates from its seed, so its plot shows what its checks saw.
    """
    seen = model.plots.seen
    trials, successes, group = model.plots.trials[seen], model.plots.successes[seen], model.plots.group[seen]
    rng = stream(seed, "replicates", trials, successes)
    size = max(len(seen), len(model.plots.groups))
    posterior = thin(model.posterior, int(np.clip(_MOST_VALUES // size, _FEWEST_DRAWS, _MOST_DRAWS)))
    step = max(1, _BLOCK // (size * posterior.sizes["chain"]))
    parts = []
    for start in range(0, posterior.sizes["draw"], step):
        some = replace(model, posterior=posterior.isel(draw=slice(start, start + step)))
        simulated = in_groups = rng.binomial(trials, expit(some.log_odds(seen)))
        if model.pooling not in EXACT:
            in_groups = rng.binomial(trials, expit(_in_new_groups(some, rng)))
        parts.append(_describe(model, simulated, _sums(in_groups, group)))
    return {
        name: Statistic(float(observed), np.concatenate([part[name] for part in parts]))
        for name, observed in _describe(model, successes, _sums(successes, group)).items()
    }
