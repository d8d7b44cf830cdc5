"""Lifetimes: how long individuals live, when they reproduce, and how much."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices._arguments import MAX_VALUES, whole
from pydemog.matrices._asymptotics import Asymptotics
from pydemog.matrices._input import CELL
from pydemog.matrices.core import lifetimes, perron
from pydemog.matrices.core.stack import ROUNDING, Array, Stack, times
from pydemog.tables.limits import MAX_TIME_STEPS, check_limit

_DEFINITIONS = ("replacement", "parent_age", "cohort")
_BREEDS_FOR_EVER = "individuals that never die keep reproducing"
# Within this of λ = 1, log R₀ / log λ loses more to rounding than it differs from its limit.
_STATIONARY = 1e-8

Causes = dict[str, Array]


class LifeHistory(Asymptotics):
    """Reproduction means fecundity and any clonal part together. Age is 1 at an individual's first census."""

    def fundamental_matrix(self) -> xr.DataArray:
        """N = (I − U)⁻¹, the mean number of censuses in stage "to" of an individual now in stage "from".

        It is infinite for stages that are never left, and NaN after a stage whose survival is above 1.
        """
        visits = np.empty((len(self._stack), self._size, self._size))
        for where, chain in lifetimes.chains(self._part("survival")):
            found = np.where(chain.endless, np.inf, chain.visits)
            visits[where] = np.where(chain.leads_to(chain.excess)[:, None, :], np.nan, found)
        self._explain_lifetimes("The fundamental matrix", visits, {})
        return self._label(visits, "fundamental_matrix", CELL)

    def life_expectancy(self, *, start: Any = None, by_stage: bool = False) -> xr.DataArray:
        """The mean number of censuses at which an individual is alive, the present one included.

        It is infinite if some never die, and NaN if they pass a stage whose survival is above 1.

        Parameters
        ----------
        start
            The stage that they start in, or a mix of stages as for `project`. By default they are newborn,
            in the mix of stages that the stable population produces.
        by_stage
            Give the value from every stage instead, along "stage".
        """
        return self._lifespan("life_expectancy", start, by_stage, variance=False)

    def life_expectancy_variance(self, *, start: Any = None, by_stage: bool = False) -> xr.DataArray:
        """The variance among individuals of the lifespan whose mean is `life_expectancy`, with its options."""
        return self._lifespan("life_expectancy_variance", start, by_stage, variance=True)

    def net_reproductive_rate(self) -> xr.DataArray:
        """R₀, the growth per generation: the spectral radius of (F + C)(I − U)⁻¹.

        It is 0 if newborns can't reach reproduction, and infinite if individuals reproduce for ever.
        """
        rate = self._generations.root.copy()
        if np.isnan(rate).any():
            self._warn_undefined(rate, "R₀", "the entries span too many orders of magnitude to compute with")
        else:
            self._explain("R₀", {_BREEDS_FOR_EVER: np.isinf(rate)}, "infinite")
        return self._label(rate, "net_reproductive_rate")

    def generation_time(self, definition: str | None = None) -> xr.DataArray:
        """The generation time in steps, by one definition, or by all three along "definition".

        Parameters
        ----------
        definition
            "replacement" is log R₀ / log λ, the time to grow by a factor R₀, or its limit where λ = 1.
            "parent_age" is λ / (vᵀ F w), the mean age of parents in the stable population, with offspring
            weighted by reproductive value. "cohort" is the mean age at which a cohort of newborns has its
            offspring. The first two are NaN unless a loop through reproduction sets λ.
        """
        if definition is not None and definition not in _DEFINITIONS:
            raise InputError(f'There is no definition "{definition}". Use one of: {", ".join(_DEFINITIONS)}.')
        methods = {"replacement": self._replacement_time, "parent_age": self._parent_age, "cohort": self._cohort_age}
        chosen = list(_DEFINITIONS) if definition is None else [definition]
        found = [methods[name]() for name in chosen]
        causes: Causes = {}
        for values, own in found:
            for why, marks in own.items():
                causes[why] = causes.get(why, False) | (marks & np.isnan(values))
        missing = [name for name, (values, _) in zip(chosen, found, strict=True) if np.isnan(values).any()]
        self._explain(f"Generation time ({', '.join(missing)})", causes)
        stacked = np.stack([values for values, _ in found], axis=1)
        result = self._label(stacked, "generation_time", ["definition"], definition=chosen)
        return result if definition is None else result.isel(definition=0, drop=True)

    def maturity_probability(self, *, start: Any = None) -> xr.DataArray:
        """The chance of living to enter a stage that reproduces. `start` is as for `life_expectancy`."""
        chance, _, causes = self._maturation(start)
        self._explain("The chance of reaching maturity", causes)
        return self._label(chance, "maturity_probability")

    def age_at_maturity(self, *, start: Any = None) -> xr.DataArray:
        """The mean age on first entering a stage that reproduces, among those that do.

        The first census is age 1. `start` is as for `life_expectancy`.
        """
        chance, age, causes = self._maturation(start)
        self._explain("Age at maturity", {**causes, "no stage that reproduces can be reached": chance == 0})
        return self._label(age, "age_at_maturity")

    def life_table(self, ages: int, *, start: Any = None) -> xr.Dataset:
        """`survivorship` and `fertility` along "age", from 1 (the first census) to `ages`.

        Survivorship is the share of a cohort that is alive. Fertility is the offspring per living
        individual, so it is NaN once none is left. `start` is as for `life_expectancy`.
        """
        ages = whole(ages, "ages", most=MAX_TIME_STEPS)
        check_limit(2 * ages * len(self._stack), MAX_VALUES, "values", fix="Use fewer ages or draws.")
        mix, causes = self._cohort(start)
        alive, fertility = np.empty((2, len(mix), ages))
        for where, chain in lifetimes.chains(self._part("survival")):
            state, share, offspring = mix[where], np.ones(len(where)), self._offspring[where]
            state = np.where(_among(state, chain.leads_to(chain.excess))[:, None], np.nan, state)
            for age in range(ages):
                total = state.sum(axis=1)
                share, state = share * total, state / np.where(total > 0, total, 1)[:, None]
                alive[where, age] = share
                fertility[where, age] = np.where(total > 0, (offspring * state).sum(axis=1), np.nan)
                state = times(chain.moves, state)
        causes[self._too_high] = np.isnan(alive)
        what = "The life table" if np.isnan(alive).any() else "Fertility at the later ages"
        self._explain(what, {**causes, "no individual lives that long": np.isnan(fertility)})
        named = {"survivorship": alive, "fertility": fertility}
        axis = np.arange(1, ages + 1)
        return xr.Dataset({name: self._label(values, name, ["age"], age=axis) for name, values in named.items()})

    @property
    def _births(self) -> Stack:
        return self._part("fecundity", "clonal")

    @cached_property
    def _offspring(self) -> Array:
        """Offspring per step of each stage."""
        return np.sum([term.sum(axis=1) for term in self._births.terms], axis=0)

    @cached_property
    def _excess(self) -> Array:
        return self._part("survival")[:].sum(axis=1) > 1 + ROUNDING

    @cached_property
    def _immortal(self) -> Array:
        marks = np.empty((len(self._stack), self._size), dtype=bool)
        for where, chain in lifetimes.chains(self._part("survival")):
            marks[where] = chain.immortal
        return marks

    @property
    def _too_high(self) -> str:
        return f"survival is above 1 for {self._names(self._excess)}"

    @cached_property
    def _generations(self) -> perron.Perron:
        """The dominant root and vectors of the next-generation matrix."""
        count = len(self._stack)
        root, right, left = np.empty(count), np.empty((count, self._size)), np.empty((count, self._size))
        for where, chain in lifetimes.chains(self._part("survival")):
            solution = perron.solve(Stack(self._births[where] @ chain.visits))
            root[where], right[where], left[where] = solution.root, solution.right, solution.left
        if self._immortal.any():
            root[(self._immortal & lifetimes.looped(self._stack, self._births)).any(axis=1)] = np.inf
        return perron.Perron(root, right, left)

    def _cohort(self, start: Any) -> tuple[Array, Causes]:
        """The stages that a cohort starts in, and why those aren't known for some matrices."""
        births = self._births
        if start is not None:
            return self._shares(start, "start"), {}
        mix = lifetimes.newborns(births, self._perron.right)
        return mix, {
            "nothing reproduces, so there are no newborns to follow (name a start)": ~np.any(self._offspring, axis=1),
            "offspring enter several stages, in no settled mix (name a start)": np.any(np.isnan(mix), axis=1),
        }

    def _lifespan(self, name: str, start: Any, by_stage: bool, *, variance: bool) -> xr.DataArray:
        if by_stage and start is not None:
            raise InputError("by_stage gives the value from every stage. Leave out start.")
        mean, spread = np.empty((2, len(self._stack), self._size))
        for where, chain in lifetimes.chains(self._part("survival")):
            cases = [chain.leads_to(chain.excess), chain.leads_to(chain.immortal)]
            mean[where], spread[where] = (np.select(cases, [np.nan, np.inf], values) for values in chain.lifespan())
        values, causes = spread if variance else mean, Causes()
        if not by_stage:
            mix, causes = self._cohort(start)
            values = overall = _weighted(mix, mean)
            if variance:
                with np.errstate(invalid="ignore"):
                    values = _weighted(mix, spread + (mean - overall[:, None]) ** 2)
                values[np.isinf(overall)] = np.inf
        self._explain_lifetimes("The variance of lifespan" if variance else "Life expectancy", values, causes)
        return self._label(values, name, ["stage"] * by_stage)

    def _explain_lifetimes(self, what: str, values: Array, causes: Causes) -> None:
        undefined, infinite = np.isnan(values), np.isinf(values)
        state = " or ".join(word for word, marks in (("undefined", undefined), ("infinite", infinite)) if marks.any())
        never = f"individuals in {self._names(self._immortal)} never die" if infinite.any() else ""
        self._explain(what, {**causes, self._too_high: undefined, never: infinite}, state)

    def _parent_age(self) -> tuple[Array, Causes]:
        solution = self._perron
        renewal = sum(np.einsum("mi,mij,mj->m", solution.left, term, solution.right) for term in self._births.terms)
        causes = {
            "no loop of the life cycle passes through reproduction": self._generations.root == 0,
            self._why_not_simple(solution.left): np.isnan(renewal),
            "λ is set by stages that only linger, not by reproduction": np.equal(renewal, 0),
        }
        return solution.root / np.where(np.greater(renewal, 0), renewal, np.nan), causes

    def _replacement_time(self) -> tuple[Array, Causes]:
        limit, causes = self._parent_age()
        steps, generations = self._perron, self._generations
        related = _among(steps.left * steps.right, generations.left * generations.right > 0)
        causes[_BREEDS_FOR_EVER] = np.isinf(generations.root)
        causes["R₀ and λ belong to separate parts of the life cycle"] = ~related
        with np.errstate(divide="ignore", invalid="ignore"):
            growth = np.log(steps.root)
            time = np.where(np.abs(growth) < _STATIONARY, limit, np.log(generations.root) / growth)
        return np.where(np.any(list(causes.values()), axis=0), np.nan, time), causes

    def _cohort_age(self) -> tuple[Array, Causes]:
        mix, causes = self._cohort(None)
        total, aged, endless = np.empty(len(mix)), np.empty(len(mix)), np.empty(len(mix), dtype=bool)
        for where, chain in lifetimes.chains(self._part("survival")):
            offspring, visits = self._offspring[where], times(chain.visits, mix[where])
            total[where] = (offspring * visits).sum(axis=1)
            aged[where] = (offspring * times(chain.visits, visits)).sum(axis=1)
            endless[where] = _among(offspring, times(chain.endless, mix[where] > 0))
        causes |= {_BREEDS_FOR_EVER: endless, "newborns can't reach reproduction": total == 0}
        return aged / np.where((total > 0) & ~endless, total, np.nan), causes

    def _maturation(self, start: Any) -> tuple[Array, Array, Causes]:
        """The chance of maturing and the mean age at it, from the chain that stops at maturity."""
        mix, causes = self._cohort(start)
        chance, aged = np.empty((2, len(mix)))
        survival, mature = self._part("survival"), self._offspring > 0
        for piece in survival.pieces():
            for within, chain in lifetimes.chains(Stack(survival[piece] * ~mature[piece, None, :])):
                where = within + piece.start
                visits = times(chain.visits, mix[where])
                visits[_among(mix[where], chain.leads_to(chain.excess))] = np.nan
                chance[where] = (mature[where] * visits).sum(axis=1)
                aged[where] = (mature[where] * times(chain.visits, visits)).sum(axis=1)
        causes[self._too_high] = np.isnan(chance)
        return np.minimum(chance, 1), aged / np.where(chance > 0, chance, np.nan), causes


def _among(amounts: Array, marks: Array) -> Array:
    """Whether any marked stage has some."""
    return np.any((amounts > 0) & marks, axis=1)


def _weighted(mix: Array, values: Array) -> Array:
    """The mean over a mix of stages, untouched by what is undefined in stages outside it."""
    return (mix * np.where(mix == 0, 0, values)).sum(axis=1)
