"""The closed-form marginal likelihood of a partition of the species, with every group's rates integrated out.

A group's marginal likelihood depends only on the sums of its species' *tallies*: the count in each cell, the total of
each multinomial, the recruits, and the trees. Values leave out `Cells.constant`, which no partition changes.
"""

import numpy as np
from scipy import sparse
from scipy.special import gammaln, softmax

from pydemog.models.usher_mixture.data import Cells
from pydemog.models.usher_mixture.priors import Priors

_STEP = 0.1  # of the quadrature over a log concentration, whose posterior sd is rarely below 0.07
_REACH = 4.5  # prior standard deviations
_LARGEST_TABLE = 20_000_000
_NO_UNDERFLOW = 0.05  # a gamma variable with a larger shape is never too small for a float
_CHUNK = 4000  # partitions at a time, to bound memory


def log_sum(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """log Σ exp along an axis that holds a finite value. SciPy's logsumexp takes several times as long."""
    top = values.max(axis=axis, keepdims=True)
    return np.log(np.exp(np.maximum(values - top, -700)).sum(axis=axis)) + top.squeeze(axis)


def log_gamma_draws(shapes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Logs of Gamma(shape, 1) variables, which stay finite however small the shape."""
    return np.log(rng.standard_gamma(shapes + 1)) - rng.standard_exponential(shapes.shape) / shapes


def _add_rows(table: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """`table[codes].sum(axis=1)`, without the large array in between."""
    starts = np.arange(len(codes) + 1) * codes.shape[1]
    return sparse.csr_array((np.ones(codes.size), codes.ravel(), starts), shape=(len(codes), len(table))) @ table


def sums(tallies: np.ndarray, labels: np.ndarray, groups: int) -> np.ndarray:
    """The tallies of each group, as (group, tally)."""
    return ((labels == np.arange(groups)[:, None]) @ tallies.astype(float)).astype(np.int64)


def _nodes(centre: float, sd: float) -> tuple[np.ndarray, np.ndarray]:
    """Concentrations, and their log weights under a lognormal prior."""
    if sd == 0:
        return np.exp([centre]), np.zeros(1)
    standard = np.linspace(-_REACH, _REACH, 2 * int(np.ceil(_REACH * max(sd / _STEP, 4))) + 1)
    return np.exp(centre + sd * standard), -(standard**2) / 2 - log_sum(-(standard**2) / 2)


class Marginal:
    """The marginal likelihood of any partition, with learnt concentrations integrated out by quadrature."""

    def __init__(self, cells: Cells, priors: Priors) -> None:
        self.cells = cells
        self.priors = priors
        self.tallies = self.tally(cells)
        self.shape = float(priors.fecundity_shape)
        self.rate = priors._rate(cells)
        self._log_scale = self.shape * np.log(self.rate)
        # A Dirichlet tally n adds sign × [log Γ(multiple × concentration + n) − log Γ(multiple × concentration)].
        self.kind = np.concatenate([cells.kind[cells.block], cells.kind])
        self.multiple = np.concatenate([cells.prior_weight, cells.prior_weight @ cells.in_block])
        self.sign = np.concatenate([np.ones(len(cells.block)), -np.ones(len(cells.kind))])
        self._nodes = [_nodes(*lognormal) for lognormal in priors._lognormals]

    @staticmethod
    def tally(cells: Cells) -> np.ndarray:
        """(species, tally)."""
        return np.column_stack([cells.counts, cells.counts @ cells.in_block, cells.recruits, cells.exposure])

    def recruitment(self, recruits: np.ndarray, trees: np.ndarray) -> np.ndarray:
        """The gamma-Poisson part, but for its log Γ."""
        return self._log_scale - (self.shape + recruits) * np.log(self.rate + trees)

    def _curves(self, totals: np.ndarray) -> list[np.ndarray]:
        """For β and α: the Dirichlet log likelihood as (group, node), from totals (group, tally)."""
        curves = []
        for kind, (values, _) in enumerate(self._nodes):
            curve = np.zeros((len(totals), len(values)))
            for multiple, sign in np.unique(np.column_stack([self.multiple, self.sign])[self.kind == kind], axis=0):
                columns = np.flatnonzero((self.kind == kind) & (self.multiple == multiple) & (self.sign == sign))
                # Few counts are distinct, so each one's log Γ is taken once.
                distinct, codes = np.unique(totals[:, columns], return_inverse=True)
                table = gammaln(distinct[:, None] + multiple * values) - gammaln(multiple * values)
                curve += sign * _add_rows(table, codes.reshape(len(totals), -1))
            curves.append(curve)
        return curves

    def __call__(self, labels: np.ndarray) -> np.ndarray:
        """The log marginal likelihood of each row of labels."""
        return np.concatenate([self._chunk(labels[start : start + _CHUNK]) for start in range(0, len(labels), _CHUNK)])

    def _distinct(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Partitions share most of their groups: the totals of each distinct one, and which each partition has."""
        members = (labels[:, None, :] == np.arange(labels.max() + 1)[:, None]).reshape(-1, labels.shape[1])
        packed = np.ascontiguousarray(np.packbits(members, axis=1))
        _, first, codes = np.unique(packed.view(f"V{packed.shape[1]}"), return_index=True, return_inverse=True)
        return (members[first] @ self.tallies.astype(float)).astype(np.int64), codes.reshape(len(labels), -1)

    def _log_joints(self, totals: np.ndarray, codes: np.ndarray) -> list[np.ndarray]:
        """For β and α: log prior plus Dirichlet log likelihood, as (partition, node)."""
        curves = zip(self._nodes, self._curves(totals), strict=True)
        return [_add_rows(curve, codes) + log_prior for (_, log_prior), curve in curves]

    def _chunk(self, labels: np.ndarray) -> np.ndarray:
        totals, codes = self._distinct(labels)
        recruits, trees = totals[:, -2], totals[:, -1]
        births = self.recruitment(recruits, trees) + gammaln(self.shape + recruits) - gammaln(self.shape)
        values = births[codes].sum(axis=1)
        for log_joint in self._log_joints(totals, codes):
            values += log_sum(log_joint)
        return values

    def draw_concentrations(self, labels: np.ndarray, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(draw, 2): β and α given these rows of labels, each spread evenly over its step of the quadrature."""
        drawn = []
        for (values, _), log_joint in zip(self._nodes, self._log_joints(*self._distinct(labels)), strict=True):
            nodes = (log_joint[rows] + rng.gumbel(size=(len(rows), len(values)))).argmax(axis=1)
            step = values[1] / values[0] if len(values) > 1 else 1.0
            drawn.append(values[nodes] * step ** rng.uniform(-0.5, 0.5, len(rows)))
        return np.column_stack(drawn)

    def draw_rates(
        self, totals: np.ndarray, concentrations: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """Log shares (..., group, cell) and log fecundities (..., group), given the totals (..., group, tally)."""
        block, recruits, trees = self.cells.block, totals[..., -2], totals[..., -1]
        shapes = totals[..., : len(block)] + concentrations[..., None, self.cells.kind[block]] * self.cells.prior_weight
        if shapes.min() > _NO_UNDERFLOW:
            log_share = np.log(self.cells.shares(rng.standard_gamma(shapes)))
        else:
            log_share, starts = log_gamma_draws(shapes, rng), np.flatnonzero(np.diff(block, prepend=-1))
            log_share -= np.logaddexp.reduceat(log_share, starts, axis=-1)[..., block]
        return log_share, log_gamma_draws(recruits + self.shape, rng) - np.log(trees + self.rate)

    def redraw_concentrations(self, current: np.ndarray, log_share: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """(run, 2): a Metropolis step for β and α, given log shares (run, group, cell). A learnt one is symmetric."""
        cells, groups = self.cells, log_share.shape[1]
        log_median, log_sd = self.priors._lognormals.T
        if not log_sd.any():
            return current
        of_kind = np.eye(2)[cells.kind]  # (block, 2)
        outcomes, logs = cells.in_block.sum(axis=0), log_share.sum(axis=1) @ of_kind[cells.block]
        step = np.minimum(log_sd, 2.5 / np.sqrt(1 + groups * outcomes @ of_kind))
        both = np.array([current, current * np.exp(step * rng.standard_normal(current.shape))])
        each = both[..., cells.kind]
        log_density = groups * (gammaln(outcomes * each) - outcomes * gammaln(each)) @ of_kind + both * logs
        log_density -= ((np.log(both) - log_median) / np.where(log_sd > 0, log_sd, 1)) ** 2 / 2
        return np.where(rng.standard_exponential(current.shape) > log_density[0] - log_density[1], both[1], current)

    def concentrations(self, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Given one partition: the geometric posterior means of β and α, and the sds of their logs."""
        moments = []
        curves = self._curves(sums(self.tallies, labels, int(labels.max()) + 1))
        for (values, log_prior), curve in zip(self._nodes, curves, strict=True):
            weights = softmax(curve.sum(axis=0) + log_prior)
            mean = weights @ np.log(values)
            moments.append((np.exp(mean), np.sqrt(weights @ (np.log(values) - mean) ** 2)))
        return np.array(moments)[:, 0], np.array(moments)[:, 1]


class Scorer:
    """One group's log marginal likelihood at fixed concentrations, from a table, for the search's inner loops."""

    def __init__(self, marginal: Marginal, concentrations: np.ndarray, *, tabulate: bool = True) -> None:
        self._marginal = marginal
        self._prior = np.append(concentrations[marginal.kind] * marginal.multiple, [marginal.shape, 1.0])
        self._sign = np.append(marginal.sign, [1.0, 0.0])
        lengths = marginal.tallies.sum(axis=0) + 1
        self._table = None
        if tabulate and lengths.sum() <= _LARGEST_TABLE:
            self._starts = np.cumsum(lengths) - lengths
            self._table = np.concatenate(
                [gammaln(prior + np.arange(n)) - gammaln(prior) for prior, n in zip(self._prior, lengths, strict=True)]
            )

    def __call__(self, totals: np.ndarray, added: np.ndarray | int = 0) -> np.ndarray:
        """The score of `totals + added`, along the last axis. One above the whole forest's is meaningless."""
        if self._table is None:
            counts = totals + added
            terms, recruits, trees = (
                gammaln(self._prior + counts) - gammaln(self._prior),
                counts[..., -2],
                counts[..., -1],
            )
        else:
            places = totals + (self._starts + added)
            terms = self._table.take(places, mode="clip")
            recruits, trees = places[..., -2] - self._starts[-2], places[..., -1] - self._starts[-1]
        dirichlet = (terms.reshape(-1, len(self._sign)) @ self._sign).reshape(trees.shape)
        return dirichlet + self._marginal.recruitment(recruits, trees)

    def moves(self, tallies: np.ndarray, labels: np.ndarray, totals: np.ndarray) -> np.ndarray:
        """(species, group): the change in log marginal likelihood if that species alone moved to that group."""
        base = self(totals)
        change = self(totals, tallies[:, None]) - base + (self(totals[labels] - tallies) - base[labels])[:, None]
        change[np.arange(len(labels)), labels] = 0
        return change
