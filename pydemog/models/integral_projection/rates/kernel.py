"""The kernel K(z′, z) on a grid of sizes, for many draws and environments at once. Arrays end in (to, from)."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from numpy.polynomial.hermite_e import hermegauss
from scipy.special import gammaln

from pydemog.matrices import ProjectionMatrix
from pydemog.matrices.kernels import bin_counts, bin_shares, normal_shares
from pydemog.models.integral_projection.rates.life_cycle import LifeCycle
from pydemog.models.integral_projection.rates.regression import Outcome, Parameters, count, pieces
from pydemog.tables import sort_labels

Arrays = dict[str, np.ndarray]


def _normal_points(number: int) -> list[tuple[float, float]]:
    """Values and weights that stand for a standard normal distribution (Gauss-Hermite quadrature)."""
    values, weights = hermegauss(number)
    return list(zip(values, weights / weights.sum(), strict=True))


class Kernel:
    """A life cycle on one grid, in some environments.

    The states are the sizes, then any seed bank and dormant stage. Where individuals differ for life in survival or
    growth, the sizes are repeated for each kind of individual, and a recruit is of each kind by chance.
    """

    def __init__(self, cycle: LifeCycle, grid: np.ndarray, environments: pd.DataFrame) -> None:
        self.cycle, self.grid, self.environments = cycle, grid, environments
        # Counts keep to whole numbers, so their bins widen as they get larger.
        self.z = grid if cycle.scale.least is None else np.log1p(np.unique(cycle.scale.outcome(grid)))
        rows = environments.loc[environments.index.repeat(len(self.z))].assign(size=np.tile(self.z, len(environments)))
        self.layouts = {name: each.layout(rows) for name, each in cycle.regressions.items()}
        lasting = ["survival", "growth", *["flowering"] * cycle.flowering_kills]
        self._lasting = [name for name in lasting if cycle.regressions[name].individual]
        points = _normal_points(5 if len(self._lasting) == 1 else 3)
        self._kinds = list(product(points, repeat=len(self._lasting)))
        self.kind_shares = np.array([np.prod([weight for _, weight in kind]) for kind in self._kinds])
        extra = {"germination": "seed bank", "waking": "dormant"}
        self.unseen = [state for rate, state in extra.items() if rate in cycle.known]
        self.sized = len(self.z) * len(self._kinds)  # the states that have a size
        self.size = self.sized + len(self.unseen)

    @property
    def states(self) -> list:
        """A label for each state: its size, if all states are sizes."""
        if self.size == len(self.z):
            return self.z.tolist()
        kinds = [f", kind {kind + 1}" * (len(self._kinds) > 1) for kind in range(len(self._kinds))]
        return [f"{z:.6g}{kind}" for kind in kinds for z in self.z] + self.unseen

    def as_matrix(self, parts: Mapping[str, Any]) -> ProjectionMatrix:
        """Kernels as (draw, to, from), with their states' labels."""
        return ProjectionMatrix(**parts, stages=self.states)

    def by_size(self, values: np.ndarray, *, mean: bool = False) -> np.ndarray:
        """Values along a last axis of states, added up over the kinds of individual; or their mean for a recruit."""
        by_kind = values[..., : self.sized].reshape(*values.shape[:-1], -1, len(self.z))
        return self.kind_shares @ by_kind if mean else by_kind.sum(axis=-2)

    def linears(self, draws: Parameters) -> Arrays:
        """Each rate's linear predictor, as (draw, environment, size)."""
        shape = (-1, len(self.environments), len(self.z))
        regressions = self.cycle.regressions
        return {name: regressions[name].linear(draws, layout).reshape(shape) for name, layout in self.layouts.items()}

    def means(self, draws: Parameters, weights: np.ndarray, factors: Mapping[str, float] | None = None) -> Arrays:
        """The parts of mean kernels, as (draw, mean, to, from). `weights` has a row for each mean."""
        found = []
        for piece in pieces(draws, len(self.environments) * self.size**2):
            parts = self.parts(piece, self.linears(piece), factors)
            found.append({name: weights @ part.reshape(*part.shape[:2], -1) for name, part in parts.items()})
        shape = (-1, len(weights), self.size, self.size)
        return {name: np.concatenate([each[name] for each in found]).reshape(shape) for name in found[0]}

    def mean(self, draws: Parameters, factors: Mapping[str, float] | None = None) -> Arrays:
        """The parts of the mean kernel, as (draw, to, from)."""
        weights = self.environments["weight"].to_numpy()[None]
        return {name: part[:, 0] for name, part in self.means(draws, weights / weights.sum(), factors).items()}

    def parts(self, draws: Parameters, linears: Arrays, factors: Mapping[str, float] | None = None) -> Arrays:
        """The survival, fecundity and any clonal part, as (draw, environment, to, from).

        `factors` multiply some rates; those of growth and of recruits' size multiply the next size.
        """
        known, bins, factors = self.cycle.known, len(self.z), factors or {}
        shape = (count(draws), linears["survival"].shape[1], self.size, self.size)
        parts = {name: np.zeros(shape) for name in ("survival", "fecundity", *["clonal"] * ("clones" in linears))}
        recruits = self._shares("recruit_size", draws, linears, factors)
        clones = self._shares("clone_size", draws, linears, factors) if "clone_size" in linears else recruits
        # Anything new is of each kind by chance.
        recruits, clones = (np.concatenate([w * each for w in self.kind_shares], -2) for each in (recruits, clones))
        made = np.zeros((*shape[:2], self.sized))
        for position, kind in enumerate(self._kinds):
            own = slice(position * bins, (position + 1) * bins)
            shifted = dict(linears)
            for name, (value, _) in zip(self._lasting, kind, strict=True):
                shifted[name] = linears[name] + value * self._individual_sd(name, draws)
            rates = self.rates(draws, shifted, factors)
            growth = self._shares("growth", draws, shifted, factors)
            awake = rates["survival"] * (1 - known.get("to_dormancy", 0))
            np.multiply(growth, awake[..., None, :], out=parts["survival"][..., own, own])
            if "waking" in known:
                parts["survival"][..., -1, own] = rates["survival"] - awake
            if "clones" in rates:
                parts["clonal"][..., : self.sized, own] = clones * rates["clones"][..., None, :]
            made[..., own] = rates["offspring"]
            established = made[..., own] * rates["establishment"] * known.get("germination", 1)
            np.multiply(recruits, established[..., None, :], out=parts["fecundity"][..., : self.sized, own])
        if "germination" in known:
            self._add_seed_bank(parts, made, rates["establishment"], recruits)
        if "waking" in known:
            sizes = bin_counts(self.z, np.array(self.cycle.waking_sizes))
            parts["survival"][..., : self.sized, -1] = known["waking"] * np.kron(self.kind_shares, sizes / sizes.sum())
            parts["survival"][..., -1, -1] = known["stay_dormant"]
        return parts

    def rates(self, draws: Parameters, linears: Arrays, factors: Mapping[str, float]) -> Arrays:
        """Survival, and one individual's offspring and clones, as (draw, environment, size); and establishment."""

        def rate(name: str, otherwise: float = 1.0) -> np.ndarray:
            if name not in linears:
                return np.full((1, 1, 1), otherwise * factors.get(name, 1))
            regression, points = self.cycle.regressions[name], [(0.0, 1.0)]
            if regression.individual and name not in self._lasting:
                points = _normal_points(9)  # These differences don't change who lives, so only their mean matters.
            sd = self._individual_sd(name, draws)
            means = [weight * Outcome(regression.family, linears[name] + value * sd).mean for value, weight in points]
            return np.sum(means, axis=0) * factors.get(name, 1)

        survival, flowering = rate("survival"), rate("flowering")
        breeders = survival if self.cycle.survivors_breed else 1.0
        rates = {
            "survival": survival * np.maximum(1 - flowering, 0) if self.cycle.flowering_kills else survival,
            "offspring": breeders * flowering * rate("fecundity"),
            "establishment": rate("establishment", self.cycle.known.get("establishment", 1.0))[..., :1],
        }
        return rates | ({"clones": breeders * rate("clones")} if "clones" in linears else {})

    def _individual_sd(self, name: str, draws: Parameters) -> np.ndarray:
        variances = [draws[str(grouping.spread)] ** 2 for grouping in self.cycle.regressions[name].individual]
        return np.sqrt(np.sum(variances, axis=0)).reshape(-1, 1, 1)

    def _shares(self, name: str, draws: Parameters, linears: Arrays, factors: Mapping[str, float]) -> np.ndarray:
        """The distribution of next sizes. Its last axis has one place if the first size doesn't matter."""
        cycle, z, factor = self.cycle, self.z, factors.get(name, 1)
        if name not in linears:
            mean, variance = cycle.known["recruit_size"] + np.log(factor), cycle.known["recruit_sd"] ** 2
            return normal_shares(z, np.full((1, 1, 1), mean), np.array(variance)).swapaxes(-1, -2)
        regression = cycle.regressions[name]
        used = slice(None if "size" in regression.effects.covariates or name == "growth" else 1)
        linear, sd_covariates = linears[name][..., used] + np.log(factor), self.layouts[name].sd_covariates
        outcome = regression.outcome(draws, linear, sd_covariates[: linear.shape[-1]])
        if outcome.family == "normal":
            return normal_shares(z, linear, outcome.scatter**2).swapaxes(-1, -2)
        if outcome.family == "student-t":
            squares = np.square(z - linear[..., None]) / (outcome.scatter**2 * outcome.tails)[..., None]
            return bin_shares(np.log1p(squares) * (-(outcome.tails + 1) / 2)[..., None]).swapaxes(-1, -2)
        counts = cycle.scale.outcome(z)
        log_density = np.log(np.gradient(counts)) - gammaln(counts + 1)
        if outcome.family == "negative-binomial":
            log_density = log_density + gammaln(counts + outcome.scatter[..., None])
            linear = -np.log1p(outcome.scatter / outcome.mean)
        return bin_shares(log_density + counts * linear[..., None]).swapaxes(-1, -2)

    def _add_seed_bank(self, parts: Arrays, made: np.ndarray, establishment: np.ndarray, recruits: np.ndarray) -> None:
        """Seeds that don't germinate at once wait in the bank, and give recruits like those of a mean parent."""
        known, bank = self.cycle.known, self.sized
        stays = (1 - known["germination"]) * known["seed_survival"]
        emerges = known["germination"] * establishment
        # Where a fruit gives several recruits, the bank is counted in fractions of one, so that none gives more than 1.
        split = np.maximum(1, emerges.max(axis=1, keepdims=True) / (1 - stays))
        sizes = recruits[..., min(np.searchsorted(self.z, self.cycle.centre), recruits.shape[-1] - 1)]
        parts["fecundity"][..., bank, :bank] = made * stays * split
        parts["survival"][..., bank, bank] = stays
        parts["survival"][..., :bank, bank] = sizes * emerges / split


def whole(parts: Arrays) -> np.ndarray:
    """The kernel, from its parts."""
    first, *others = parts.values()
    return sum(others, first)


def weights_by(environments: pd.DataFrame, column: str) -> tuple[np.ndarray, list]:
    """The environments' weights in the mean kernel of each year or site, and those labels."""
    labels = sort_labels(environments[column]) if column == "site" else list(environments[column].unique())
    weights = np.array([environments["weight"] * (environments[column] == label) for label in labels])
    if column == "site":  # A site's years weigh alike, however many individuals it had in each.
        weights = weights / environments.groupby(["site", "year"])["weight"].transform("sum").to_numpy()
    return weights / weights.sum(axis=1, keepdims=True), labels
