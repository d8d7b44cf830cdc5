"""How well a scheme predicts a plot, or a whole group, that it has not seen.

Importance sampling fails when the held-out unit has a parameter of its own, so that parameter is integrated out
first: in closed form for a beta rate, and by quadrature for a normal effect.
"""

from collections.abc import Mapping
from warnings import catch_warnings, filterwarnings

import numpy as np
import pandas as pd
from scipy.special import betaln, expit, logsumexp

from pydemog.errors import PydemogWarning
from pydemog.fits.loo import Loo, compare_loo, psis_loo
from pydemog.models.pooled_survival.data import EXACT
from pydemog.models.pooled_survival.prediction.pointwise import PlotModel, log_choose
from pydemog.models.pooled_survival.schemes.beta import prior_shapes
from pydemog.tables.names import listing

UNITS = ("plot", "group")
_MOST_DRAWS = 2000
_NODES = 15


def integrate_effect(log_odds: np.ndarray, sd: np.ndarray, trials: np.ndarray, successes: np.ndarray) -> np.ndarray:
    """log ∫ Normal(e; 0, sd) Π p^successes (1 − p)^failures de, with logit p = log_odds + e.

    The product runs over the last axis, and `sd` broadcasts against the others. The method is Gauss-Hermite
    quadrature about the integrand's mode.
    """
    effect = np.zeros(log_odds.shape[:-1])
    # The slope falls throughout, so Newton's method is safe inside a bracket.
    low, high = effect - 60, effect + 60
    for _ in range(60):
        chance = expit(log_odds + effect[..., None])
        slope = (successes - trials * chance).sum(axis=-1) - effect / sd**2
        curvature = (trials * chance * (1 - chance)).sum(axis=-1) + 1 / sd**2
        moving = slope**2 > 1e-4 * curvature
        if not moving.any():
            break
        low, high = np.where(slope > 0, effect, low), np.where(slope > 0, high, effect)
        step = effect + np.clip(slope / curvature, -2, 2)
        effect = np.where(moving, np.where((low < step) & (step < high), step, (low + high) / 2), effect)
    width = curvature**-0.5
    terms = []
    for node, weight in zip(*np.polynomial.hermite_e.hermegauss(_NODES), strict=True):
        at = effect + width * node
        eta = log_odds + at[..., None]
        kernel = (successes * eta - trials * np.logaddexp(0, eta)).sum(axis=-1)
        terms.append(kernel - 0.5 * (at / sd) ** 2 + 0.5 * node**2 + np.log(weight))
    return logsumexp(terms, axis=0) + np.log(width / sd) - 0.5 * np.log(2 * np.pi)


def _beta_binomial(model: PlotModel, owner: np.ndarray, successes: np.ndarray, failures: np.ndarray) -> np.ndarray:
    """The log probability of these outcomes, in order, given the other counts of the same rates: (draw, unit)."""
    site = model.plots.site[owner] if model.pooling == "nested" else None
    first, second = prior_shapes(model.pooling, model.draws, model.priors, site)
    first, second = first + model.totals.successes[owner], second + model.totals.failures[owner]
    return np.atleast_2d(betaln(first, second) - betaln(first - successes, second - failures))


def _each_plot(model: PlotModel, rows: np.ndarray, own_effects: bool) -> np.ndarray:
    """Each plot's log likelihood, as (draw, plot), with its rate or its own effect integrated out."""
    trials, successes = model.plots.trials[rows], model.plots.successes[rows]
    if model.pooling != "logit":
        kernel = _beta_binomial(model, model.totals.owner[rows], successes, trials - successes)
    elif own_effects:
        log_odds = model.log_odds(rows, plot_effects=False)[..., None]
        kernel = integrate_effect(log_odds, model.draws["plot_sd"][:, None], trials[:, None], successes[:, None])
    else:
        return model.log_likelihood(rows, model.log_odds(rows))
    return kernel + log_choose(trials, successes)


def _whole_group(model: PlotModel, rows: np.ndarray) -> np.ndarray:
    """The log likelihood of one group's plots in each draw, with its rate or its own effect integrated out."""
    trials, successes = model.plots.trials[rows], model.plots.successes[rows]
    if model.pooling == "none":
        return _each_plot(model, rows, own_effects=False).sum(axis=1)
    if model.pooling != "logit":
        kernel = _beta_binomial(model, model.totals.owner[rows[:1]], successes.sum(), (trials - successes).sum())[:, 0]
    elif "coefficient" in model.draws or "plot_effect" in model.draws:
        kernel = integrate_effect(model.expected_log_odds(rows), model.group_sd, trials, successes)
    else:  # The plots have the same log odds, so their counts can be summed.
        kernel = integrate_effect(model.expected_log_odds(rows[:1]), model.group_sd, trials.sum(), successes.sum())
    return kernel + log_choose(trials, successes).sum()


def held_out(model: PlotModel, unit: str) -> Loo:
    """Leave-one-out cross-validation over the plots, or the groups, that have trials."""
    model, plots, seen = model.thinned(_MOST_DRAWS), model.plots, model.plots.seen
    if unit == "plot":
        own_effects = plots.effect_count == len(seen)
        # Plots with the same group, counts and covariates have the same score, which is computed once.
        traits = plots.to_table().drop(columns=["label", "effect"] if own_effects else ["label"]).to_numpy(float)
        _, first, score_of_unit = np.unique(traits[seen], axis=0, return_index=True, return_inverse=True)
        parts = (_each_plot(model, rows, own_effects) for _, rows in model.blocks(seen[first]))
        fitted = (model.log_likelihood(rows, model.log_odds(rows)) for _, rows in model.blocks(seen))
    else:
        members = np.split(seen, np.flatnonzero(np.diff(plots.group[seen])) + 1)
        score_of_unit = np.arange(len(members))
        blocks = model.blocks(score_of_unit)
        parts = (np.column_stack([_whole_group(model, members[i]) for i in some]) for _, some in blocks)
        fitted = (model.log_likelihood(rows, model.log_odds(rows)).sum(axis=1) for rows in members)
    if model.pooling in EXACT:
        pointwise = np.concatenate([part[0] for part in parts])
        pareto_k, threshold = np.zeros(len(pointwise)), 0.7
    else:
        scores = [psis_loo(part[None]) for part in parts]
        pointwise = np.concatenate([score.pointwise for score in scores])
        pareto_k, threshold = np.concatenate([score.pareto_k for score in scores]), scores[0].threshold
    pointwise, pareto_k = pointwise[score_of_unit.ravel()], pareto_k[score_of_unit.ravel()]
    # The effective number of parameters is how much better the units are predicted once they have been seen.
    when_seen = sum(np.sum(logsumexp(part, axis=0) - np.log(model.count)) for part in fitted)
    return Loo(pointwise, pareto_k, threshold, float(when_seen - pointwise.sum()))


def rank(scores: Mapping[str, Loo], unit: str, badly_sampled: list[str]) -> tuple[pd.DataFrame, list[str]]:
    """The schemes from best to worst, and warnings about the ranking."""
    with catch_warnings():
        # The fit gives this warning itself, and keeps it for its report.
        filterwarnings("ignore", "LOO can't be trusted", PydemogWarning)
        table = compare_loo(scores)
    table.loc[badly_sampled, "reliable"] = False
    warnings = []
    if doubtful := [f"{name} ({score.unreliable:,})" for name, score in scores.items() if score.unreliable]:
        warnings.append(
            f"LOO can't be trusted for some of the {len(scores[table.index[0]].pointwise):,} {unit}s under "
            f"{listing(doubtful)}: leaving one out changes the posterior too much, which flatters the score. "
            "Rely only on differences of several standard errors."
        )
    return table.rename_axis("pooling").reset_index(), warnings
