"""How finely Stan carries out its sums: where they stop, their quadrature, and the stand-ins for survivors.

The manual page explains the three shortcuts, under "Summing out N and M".
"""

from dataclasses import replace

import numpy as np

from pydemog.engines import LogDensity
from pydemog.inference.modes import Mode
from pydemog.models.clonal_plant.life_cycle.vital_rates import Rates, most_attempts
from pydemog.models.clonal_plant.likelihood import latent
from pydemog.models.clonal_plant.likelihood.model import Model
from pydemog.models.clonal_plant.stan_data import Accuracy, ramets_data, ramets_program

TOLERANCE = 1e-7  # in a site-year's log likelihood, for each source of error
MAX_TERMS = 150
FEW_SURVIVORS = 15  # in a site-year, up to which stand-ins would save little
_STAND_INS = (5, 7, 9, 12, 16)
_FAR_SDS, _FAR_TOLERANCE = 6, 1e-3  # a chain's paths reach further than its draws, but needn't be as exact


def least_terms(model: Model) -> int:
    """The truncation below which the data are impossible."""
    records = model.records
    attempts = records.patterns[records.pattern, 0]
    free = np.bincount(records.cell, records.times * (records.tied & (attempts < 0)))
    left = model.tied_total - np.bincount(records.cell, records.times * records.tied * np.maximum(attempts, 0))
    return int(max(records.patterns.max(), np.ceil(left / np.maximum(free, 1)).max(), 1))


def needed_terms(model: Model, rates: Rates, tolerance: float = TOLERANCE) -> int:
    """The attempts that no site-year's ramets exceed, but for a chance of `tolerance`, under any of these draws."""
    if not model.costs:
        return 0
    most = least_terms(model) + most_attempts(model.theta, 1e-13)
    while True:
        chances = [year.times @ year.marginals()[0] for year in latent.site_years(model, rates, most)]
        beyond = np.cumsum(np.array(chances)[..., ::-1], axis=-1).max(axis=(0, 1))
        needed = int((beyond > tolerance).sum()) - 1
        if needed < most - 1 or most >= MAX_TERMS:
            return max(needed, least_terms(model))
        most = min(most * 3 // 2, MAX_TERMS)


def _circle(total: latent.Total, tolerance: float) -> tuple[int, int]:
    """The points on the quadrature's circle, and how many of them (the nodes) add enough to be worth summing.

    With too few points, the chances of totals far from the observed one are added to its own.
    """
    chances = total.chances
    bound = np.maximum(tolerance * chances[:, :1], 1e-14)
    half = total.points // 2
    wrapped = np.append(True, (chances[:, 1 : half + 1] + chances[:, : -half - 1 : -1] > bound).any(axis=0))
    points = int(np.flatnonzero(wrapped)[-1]) // 2 * 2 + 2
    last = np.flatnonzero((np.abs(total.spectrum) * 2 / points > bound).any(axis=0))[-1]
    return points, min(points // 2, int((last + 1) * points / total.points + 0.5) or 1)


def choose_accuracy(model: Model, rates: Rates, most: int, tolerance: float = TOLERANCE) -> Accuracy:
    """Each site-year's quadrature: its radius suits the first draw, and its nodes are enough for every draw."""
    cells = len(model.study.site_years)
    radius, points, nodes = np.ones(cells), np.full(cells, 2), np.zeros(cells, dtype=int)
    log_scale = np.empty(len(model.records.times))
    for year in latent.site_years(model, rates, most):
        log_scale[year.rows] = year.log_scale[0]
        if year.tied.any():
            log_radius = year.total.log_radius[0] + year.log_success[0]
            radius[year.cell] = np.exp(log_radius)
            points[year.cell], nodes[year.cell] = _circle(year.tilt(log_radius - year.log_success), tolerance)
    slope = rates["growth_slope"][0] if "growth_slope" in rates else np.zeros(len(model.study.sites))
    return Accuracy(most, radius, points, nodes, log_scale, np.zeros(cells, dtype=int), slope)


def _worst_errors(density: LogDensity, points: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Each site-year's largest gap, over `points`, between Stan's log likelihood and the full sums."""
    return np.abs([density.evaluate(point)["log_lik"] for point in points] - exact).max(axis=0)


def with_stand_ins(model: Model, accuracy: Accuracy, points: np.ndarray, rates: Rates) -> Accuracy:
    """The fewest stand-ins for survivors with which Stan matches the full sums at `points`, which have `rates`."""
    survivors = model.study.add_up(model.study.grown)
    if not (unsettled := survivors > FEW_SURVIVORS).any():
        return accuracy
    exact = latent.log_likelihood(model, rates, accuracy.most)
    chosen = accuracy.stand_ins.copy()
    for count in _STAND_INS:
        if not (unsettled := unsettled & (survivors > count + 2)).any():
            break
        # Settled site-years keep their stand-ins: with full sums, a large study's density takes gigabytes to build.
        trial = replace(accuracy, stand_ins=np.where(unsettled, count, chosen))
        density = LogDensity(ramets_program(model), ramets_data(model, trial))
        finite = [np.isfinite(density(point)[0]) for point in points]
        if not all(finite):
            break
        error = _worst_errors(density, points, exact)
        chosen[unsettled & (error < 6 * TOLERANCE)] = count
        unsettled &= chosen == 0
    return replace(accuracy, stand_ins=chosen)


def far_costs(density: LogDensity, mode: Mode) -> np.ndarray:
    """Two points far out from the mode, with a low and a high cost on growth."""
    values = density.constrain(mode.point)
    moved = density.unconstrain(values | {"correlation": values["correlation"] / 2 + 0.5}) - mode.point
    axis = np.abs(moved).argmax()
    return mode.point + np.outer([-_FAR_SDS, _FAR_SDS], mode.covariance[axis] / np.sqrt(mode.covariance[axis, axis]))


def safe_in_the_tails(model: Model, accuracy: Accuracy, points: np.ndarray, rates: Rates) -> Accuracy:
    """The same, without the stand-ins of any site-year where they fail at the `far_costs`, which have `rates`.

    A large cost leaves growth little variance, and the survivors' terms are then too wavy to interpolate. The error
    can raise the density without limit, and trap a chain. Only a small study allows such a cost.
    """
    density = LogDensity(ramets_program(model), ramets_data(model, accuracy))
    exact = latent.log_likelihood(model, rates, accuracy.most)
    error = _worst_errors(density, points, exact)
    return replace(accuracy, stand_ins=accuracy.stand_ins * (error < _FAR_TOLERANCE))


def with_nodes(accuracy: Accuracy, nodes: int) -> Accuracy:
    """This many nodes in every site-year, shared between a finer circle and a longer arc of it."""
    scaled = 2 * np.round(accuracy.points / 2 * np.sqrt(nodes / np.maximum(accuracy.nodes, 1))).astype(int)
    points = np.where(accuracy.points == 2 * accuracy.nodes, 2 * nodes, np.maximum(scaled, 2 * nodes))
    return replace(accuracy, points=points, nodes=np.where(accuracy.nodes > 0, nodes, 0))
