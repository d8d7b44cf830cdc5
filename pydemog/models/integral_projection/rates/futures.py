"""Years that haven't happened, at an average site: the long-run growth rate, and forecasts."""

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.matrices import ProjectionMatrix
from pydemog.matrices.kernels import bin_counts
from pydemog.models.integral_projection.rates.kernel import Arrays, Kernel, weights_by, whole
from pydemog.models.integral_projection.rates.regression import Parameters, count, pieces

NEW_YEARS = 32  # at least, for each draw
ROUNDS = 4  # times that λs runs through them, after one round to settle
_UNRELATED_YEARS = 3  # the weight, in years, of the prior belief that the rates vary independently
_DENSITIES = np.geomspace(0.01, 100, 61)  # times the last one. A forecast interpolates between them.


class Years:
    """A new year takes its covariates from a studied one, and has random effects of its own."""

    def __init__(self, kernel: Kernel) -> None:
        self.kernel, regressions = kernel, kernel.cycle.regressions
        self.weights, self.studied = weights_by(kernel.environments, "year")
        self.covariates = self.by_year(kernel)
        every = [(name, grouping) for name, each in regressions.items() for grouping in each.effects.groupings]
        self.yearly = [(name, grouping) for name, grouping in every if "year" in grouping.columns]

    def by_year(self, kernel: Kernel) -> Arrays:
        """Each rate's covariates in the studied years, as (year, size, covariate)."""
        shape = (len(kernel.environments), len(kernel.z))
        return {
            name: np.tensordot(self.weights, layout.covariates.reshape(*shape, layout.covariates.shape[1]), 1)
            for name, layout in kernel.layouts.items()
        }

    def levels(self, draws: Parameters) -> Arrays:
        """Each rate's intercept with the effects of the sites, as (draw, studied year)."""
        found, yearly = {}, [grouping.variable for _, grouping in self.yearly]
        for name, layout in self.kernel.layouts.items():
            found[name] = np.repeat(draws[f"{name}_average"][:, None], len(self.studied), axis=1)
            for variable in layout.codes.keys() - set(yearly):
                found[name] += draws[variable][:, layout.codes[variable][:: len(self.kernel.z)]] @ self.weights.T
        return found

    def effects(self, draws: Parameters, standard: np.ndarray, rng: np.random.Generator) -> Arrays:
        """Each rate's effects in new years, as (draw, year), from independent normal values as (draw, effect, year).

        Rates that rose and fell together in the studied years do so in new ones. So few years leave that correlation
        uncertain, and each draw weights them at random (the Bayesian bootstrap).
        """
        size, studied = count(draws), len(self.studied)
        history = np.zeros((size, len(self.yearly), studied))
        levels = np.empty(len(self.yearly))
        for k, (name, grouping) in enumerate(self.yearly):
            known = self.kernel.cycle.regressions[name].levels[grouping.variable]
            levels[k] = len(known)
            if grouping.columns == ["year"]:
                own = draws[grouping.variable][:, pd.Index(known).get_indexer(list(map(str, self.studied)))]
                history[:, k] = (own - own.mean(axis=1, keepdims=True)) / (own.std(axis=1, keepdims=True) + 1e-300)
        history *= np.sqrt(rng.exponential(size=(size, 1, studied)))
        products = history @ history.swapaxes(1, 2) + _UNRELATED_YEARS * np.eye(len(levels))
        root = np.linalg.cholesky(products) / np.sqrt(np.einsum("dkk->dk", products))[..., None]
        # Effects are measured from the mean of the studied years, which is itself uncertain.
        values = root @ (standard + rng.standard_normal((size, len(levels), 1)) / np.sqrt(levels)[:, None])
        found = {name: np.zeros((size, standard.shape[2])) for name in self.covariates}
        for k, (name, grouping) in enumerate(self.yearly):
            found[name] += draws[str(grouping.spread)][:, None] * values[:, k]
        return found


def _balanced(shape: tuple[int, int, int], rng: np.random.Generator) -> np.ndarray:
    """Normal values whose mean, skew and covariances along the last axis are exact, so that a few stand for many."""
    half = rng.standard_normal((*shape[:2], shape[2] // 2))
    whitened = np.linalg.solve(np.linalg.cholesky(half @ half.swapaxes(1, 2) / half.shape[2]), half)
    return np.stack([whitened, -whitened], axis=-1).reshape(shape)


def stochastic_lambda(kernel: Kernel, draws: Parameters, rng: np.random.Generator) -> np.ndarray:
    """λs for each draw. Every new year is used equally often, which removes most of the simulation's error."""
    years, regressions, found = Years(kernel), kernel.cycle.regressions, []
    studied = len(years.studied)
    wanted = max(NEW_YEARS, 4 * len(years.yearly))
    like = np.repeat(np.tile(np.arange(studied), -(-wanted // (2 * studied))), 2)
    effects = years.effects(draws, _balanced((count(draws), len(years.yearly), len(like)), rng), rng)
    levels = {f"level {name}": level[:, like] + effects[name] for name, level in years.levels(draws).items()}
    for piece in pieces({**draws, **levels}, len(like) * kernel.size**2, room=2_000_000):
        linears = {
            name: piece[f"level {name}"][..., None]
            + np.einsum("dk,ysk->dys", piece[regressions[name].effects.coefficient], covariates[like])
            for name, covariates in years.covariates.items()
        }
        matrices = whole(kernel.parts(piece, linears))
        state, growth = np.ones((len(matrices), kernel.size, 1)), []
        for year in np.concatenate([rng.permutation(len(like)) for _ in range(ROUNDS + 1)]):
            state = matrices[:, year] @ state
            growth.append(np.maximum(state.sum(axis=1, keepdims=True), 1e-300))
            state /= growth[-1]
        found.append(np.exp(np.log(growth[len(like) :]).mean(axis=0)).ravel())
    return np.concatenate(found)


def _start(kernel: Kernel, draws: Parameters, sizes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Whole numbers in each state, for each draw. The unseen stages get their stable share."""
    shares = np.kron(kernel.kind_shares, bin_counts(kernel.z, sizes[np.isfinite(sizes)]))
    state = rng.multinomial(len(sizes), shares / shares.sum(), count(draws)).astype(float)
    if kernel.unseen:
        typical = {name: values.mean(axis=0, keepdims=True) for name, values in draws.items()}
        stable = ProjectionMatrix(whole(kernel.mean(typical))[0]).stable_stage().to_numpy()
        unseen = np.round(len(sizes) * stable[kernel.sized :] / stable[: kernel.sized].sum())
        state = np.column_stack([state, np.tile(unseen, (len(state), 1))])
    return state


def forecast(
    kernel: Kernel, draws: Parameters, sizes: np.ndarray, steps: int, demographic: bool, rng: np.random.Generator
) -> np.ndarray:
    """The individuals that can be seen, as (draw, time). Rates that depend on density follow their number."""
    years, regressions, table = Years(kernel), kernel.cycle.regressions, kernel.environments
    crowded, designs = "density" in kernel.cycle.covariates, [years.covariates]
    if crowded:
        last = table[table["year"] == table["year"].max()]
        density = np.average(last["density"], weights=last["weight"])
        tables = [table.assign(density=density * each) for each in _DENSITIES]
        designs = [years.by_year(Kernel(kernel.cycle, kernel.grid, each)) for each in tables]
    design = {name: np.stack([each[name] for each in designs]) for name in years.covariates}
    every = np.arange(count(draws))
    effects = years.effects(draws, rng.standard_normal((len(every), len(years.yearly), steps)), rng)
    levels, state = years.levels(draws), _start(kernel, draws, sizes, rng)
    totals = [state[:, : kernel.sized].sum(axis=1)]
    for step in range(steps):
        like, place = rng.integers(len(years.studied), size=len(every)), np.zeros(len(every))
        if crowded:
            place = np.interp(totals[-1] / last["individuals"].sum(), _DENSITIES, np.arange(len(_DENSITIES)))
        below, above, part = np.floor(place).astype(int), np.ceil(place).astype(int), (place % 1)[:, None, None]
        linears = {}
        for name, values in design.items():
            covariates = (1 - part) * values[below, like] + part * values[above, like]
            slopes = np.einsum("dk,dsk->ds", draws[regressions[name].effects.coefficient], covariates)
            linears[name] = (slopes + (levels[name][every, like] + effects[name][:, step])[:, None])[:, None]
        matrices = kernel.as_matrix({name: each[:, 0] for name, each in kernel.parts(draws, linears).items()})
        now = xr.DataArray(state, dims=["draw", "stage"])
        state = matrices.project(now, 1, demographic=demographic, seed=int(rng.integers(2**31))).to_numpy()[:, 1]
        totals.append(state[:, : kernel.sized].sum(axis=1))
    return np.column_stack(totals)
