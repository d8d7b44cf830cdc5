"""Lifetimes: how long individuals live, when they reproduce, and how much.

The methods of ProjectionMatrix with the same names define the quantities and their arguments.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError
from pydemog.matrices.arguments import MAX_VALUES, whole
from pydemog.matrices.arrays import CELL
from pydemog.matrices.core import lifetimes
from pydemog.matrices.core.stack import ROUNDING, Array, Stack, times
from pydemog.matrices.store import Matrices
from pydemog.matrices.undefined import OUT_OF_RANGE, Causes, explain, warn_undefined, why_not_simple
from pydemog.tables.limits import MAX_TIME_STEPS, check_limit

_DEFINITIONS = ("replacement", "parent_age", "cohort")
_BREEDS_FOR_EVER = "individuals that never die keep reproducing"
_NEVER_MATURES = "no stage that reproduces can be reached"
_MATURITY = "maturity"
_EPSILON = 1e-16


def fundamental_matrix(matrices: Matrices) -> xr.DataArray:
    warn_of_rounding(matrices)
    visits = np.empty((len(matrices.stack), matrices.size, matrices.size))
    for where, chain in _chains(matrices):
        found = np.where(chain.endless, np.inf, chain.visits)
        visits[where] = np.where(chain.leads_to(chain.excess)[:, None, :], np.nan, found)
    _explain_lifetimes(matrices, "The fundamental matrix", visits, {})
    return matrices.label(visits, "fundamental_matrix", CELL)


def life_expectancy(matrices: Matrices, *, start: Any, by_stage: bool) -> xr.DataArray:
    return _lifespan(matrices, "life_expectancy", start, by_stage, variance=False)


def life_expectancy_variance(matrices: Matrices, *, start: Any, by_stage: bool) -> xr.DataArray:
    return _lifespan(matrices, "life_expectancy_variance", start, by_stage, variance=True)


def net_reproductive_rate(matrices: Matrices) -> xr.DataArray:
    rate = matrices.generations.root.copy()
    if np.isnan(rate).any():
        warn_undefined(matrices, rate, "R₀", OUT_OF_RANGE)
    else:
        explain(matrices, "R₀", {_BREEDS_FOR_EVER: np.isinf(rate)}, "infinite")
    return matrices.label(rate, "net_reproductive_rate")


def generation_time(matrices: Matrices, definition: str | None) -> xr.DataArray:
    if definition is not None and definition not in _DEFINITIONS:
        raise InputError(f'There is no definition "{definition}". Use one of: {", ".join(_DEFINITIONS)}.')
    methods = {"replacement": _replacement_time, "parent_age": parent_age, "cohort": _cohort_age}
    chosen = list(_DEFINITIONS) if definition is None else [definition]
    found = [methods[name](matrices) for name in chosen]
    causes: Causes = {}
    for values, own in found:
        for why, marks in own.items():
            causes[why] = causes.get(why, False) | (marks & np.isnan(values))
    missing = [name for name, (values, _) in zip(chosen, found, strict=True) if np.isnan(values).any()]
    explain(matrices, f"Generation time ({', '.join(missing)})", causes)
    stacked = np.stack([values for values, _ in found], axis=1)
    result = matrices.label(stacked, "generation_time", ["definition"], definition=chosen)
    return result if definition is None else result.isel(definition=0, drop=True)


def maturity_probability(matrices: Matrices, *, start: Any) -> xr.DataArray:
    entered, _, causes = _maturation(matrices, start)
    chance = np.minimum(entered.sum(axis=1), 1)
    explain(matrices, "The chance of reaching maturity", causes)
    return matrices.label(chance, "maturity_probability")


def age_at_maturity(matrices: Matrices, *, start: Any) -> xr.DataArray:
    entered, age, causes = _maturation(matrices, start)
    explain(matrices, "Age at maturity", {**causes, _NEVER_MATURES: entered.sum(axis=1) == 0})
    return matrices.label(age, "age_at_maturity")


def stage_at_maturity(matrices: Matrices, *, start: Any) -> xr.DataArray:
    mix, causes = _first_reproduction(matrices, start)
    explain(matrices, "The stage at maturity", causes)
    return matrices.label(mix, "stage_at_maturity", ["stage"])


def lifetime_offspring(matrices: Matrices, *, start: Any) -> xr.DataArray:
    mix, causes = cohort(matrices, start)
    total = np.empty(len(mix))
    for where, chain in _chains(matrices):
        offspring = matrices.offspring[where]
        endless = _any_in(offspring, times(chain.endless, mix[where] > 0))
        total[where] = np.where(endless, np.inf, (offspring * times(chain.visits, mix[where])).sum(axis=1))
    explain(matrices, "The number of offspring in a lifetime", causes)
    explain(matrices, "The number of offspring in a lifetime", {_BREEDS_FOR_EVER: np.isinf(total)}, "infinite")
    return matrices.label(total, "lifetime_offspring")


def life_table(matrices: Matrices, ages: int, *, start: Any) -> xr.Dataset:
    ages = whole(ages, "ages", most=MAX_TIME_STEPS)
    check_limit(2 * ages * len(matrices.stack), MAX_VALUES, "values", fix="Use fewer ages or draws.")
    mix, causes = cohort(matrices, start)
    warn_of_rounding(matrices)
    alive, fertility = np.empty((2, len(mix), ages))
    for where, chain in _chains(matrices):
        state, share, offspring = mix[where], np.ones(len(where)), matrices.offspring[where]
        state = np.where(_any_in(state, chain.leads_to(chain.excess))[:, None], np.nan, state)
        for age in range(ages):
            total = state.sum(axis=1)
            share, state = share * total, state / np.where(total > 0, total, 1)[:, None]
            alive[where, age] = share
            fertility[where, age] = np.where(total > 0, (offspring * state).sum(axis=1), np.nan)
            state = times(chain.moves, state)
    causes[why_too_high(matrices)] = np.isnan(alive)
    what = "The life table" if np.isnan(alive).any() else "Fertility at the later ages"
    explain(matrices, what, {**causes, "no individual lives that long": np.isnan(fertility)})
    named = {"survivorship": alive, "fertility": fertility}
    axis = np.arange(1, ages + 1)
    return xr.Dataset({name: matrices.label(values, name, ["age"], age=axis) for name, values in named.items()})


def why_too_high(matrices: Matrices) -> str:
    return f"survival is above 1 for {matrices.names(matrices.survival_above_one)}"


def cohort(matrices: Matrices, start: Any) -> tuple[Array, Causes]:
    """The stages that a cohort starts in, and why those aren't known for some matrices."""
    births = matrices.births
    if isinstance(start, str) and start == _MATURITY and _MATURITY not in map(str, matrices.stages):
        return _first_reproduction(matrices, None)
    if start is not None:
        return matrices.shares(start, "start"), {}
    mix = lifetimes.newborns(births, matrices.perron.right)
    return mix, {
        "nothing reproduces, so there are no newborns to follow (name a start)": ~np.any(matrices.offspring, axis=1),
        "offspring enter several stages, in no settled mix (name a start)": np.any(np.isnan(mix), axis=1),
    }


def _chains(matrices: Matrices) -> Iterator[tuple[Array, lifetimes.Chain]]:
    return lifetimes.chains(matrices.part("survival"), matrices.tolerance)


def warn_of_rounding(matrices: Matrices) -> None:
    """Say that a survival just above 1 is used as it stands."""
    survival = matrices.part("survival")[:].sum(axis=1)
    if (rounded := matrices.survival_above_one & (survival <= 1 + matrices.tolerance + ROUNDING)).any():
        why = (
            f"that of {matrices.names(rounded)} is above 1 by no more than the tolerance of {matrices.tolerance:g} "
            "for rounding. See --survival-tolerance"
        )
        explain(matrices, "Survival", {why: rounded}, "used as it stands")


def lifespans(matrices: Matrices) -> tuple[Array, Array]:
    """The mean and variance of the life that is left, as (matrix, stage)."""
    warn_of_rounding(matrices)
    mean, spread = np.empty((2, len(matrices.stack), matrices.size))
    for where, chain in _chains(matrices):
        cases = [chain.leads_to(chain.excess), chain.leads_to(chain.immortal)]
        mean[where], spread[where] = (np.select(cases, [np.nan, np.inf], values) for values in chain.lifespan())
    return mean, spread


def _lifespan(matrices: Matrices, name: str, start: Any, by_stage: bool, *, variance: bool) -> xr.DataArray:
    if by_stage and start is not None:
        raise InputError("by_stage gives the value from every stage. Leave out start.")
    mean, spread = lifespans(matrices)
    values, causes = spread if variance else mean, Causes()
    if not by_stage:
        mix, causes = cohort(matrices, start)
        values = overall = weighted(mix, mean)
        if variance:
            with np.errstate(invalid="ignore"):
                values = weighted(mix, spread + (mean - overall[:, None]) ** 2)
            values[np.isinf(overall)] = np.inf
    _explain_lifetimes(matrices, "The variance of lifespan" if variance else "Life expectancy", values, causes)
    return matrices.label(values, name, ["stage"] * by_stage)


def _explain_lifetimes(matrices: Matrices, what: str, values: Array, causes: Causes) -> None:
    undefined, infinite = np.isnan(values), np.isinf(values)
    state = " or ".join(word for word, marks in (("undefined", undefined), ("infinite", infinite)) if marks.any())
    never = f"individuals in {matrices.names(matrices.immortal)} never die" if infinite.any() else ""
    explain(matrices, what, {**causes, why_too_high(matrices): undefined, never: infinite}, state)


def parent_age(matrices: Matrices) -> tuple[Array, Causes]:
    solution = matrices.perron
    renewal = sum(np.einsum("mi,mij,mj->m", solution.left, term, solution.right) for term in matrices.births.terms)
    causes = {
        "no loop of the life cycle passes through reproduction": matrices.generations.root == 0,
        why_not_simple(matrices, solution.left): np.isnan(renewal),
        "λ is set by stages that only linger, not by reproduction": np.equal(renewal, 0),
    }
    return solution.root / np.where(np.greater(renewal, 0), renewal, np.nan), causes


def _replacement_time(matrices: Matrices) -> tuple[Array, Causes]:
    # As λ nears 1, the replacement time tends to the mean age of parents.
    limit, causes = parent_age(matrices)
    steps, generations = matrices.perron, matrices.generations
    related = _any_in(steps.left * steps.right, generations.left * generations.right > 0)
    causes[_BREEDS_FOR_EVER] = np.isinf(generations.root)
    causes["R₀ and λ belong to separate parts of the life cycle"] = ~related
    with np.errstate(divide="ignore", invalid="ignore"):
        growth = np.log(steps.root)
        per_generation = np.log(generations.root)
        # The ratio's relative error is about ε / log λ, and the limit's about log R₀. The smaller one is taken.
        time = np.where(np.abs(growth * per_generation) < _EPSILON, limit, per_generation / growth)
    return np.where(np.any(list(causes.values()), axis=0), np.nan, time), causes


def _cohort_age(matrices: Matrices) -> tuple[Array, Causes]:
    mix, causes = cohort(matrices, None)
    total, aged, endless = np.empty(len(mix)), np.empty(len(mix)), np.empty(len(mix), dtype=bool)
    for where, chain in _chains(matrices):
        offspring, visits = matrices.offspring[where], times(chain.visits, mix[where])
        total[where] = (offspring * visits).sum(axis=1)
        aged[where] = (offspring * times(chain.visits, visits)).sum(axis=1)
        endless[where] = _any_in(offspring, times(chain.endless, mix[where] > 0))
    causes |= {_BREEDS_FOR_EVER: endless, "newborns can't reach reproduction": total == 0}
    return aged / np.where((total > 0) & ~endless, total, np.nan), causes


def _maturation(matrices: Matrices, start: Any) -> tuple[Array, Array, Causes]:
    """The chance of maturing in each stage and the mean age at maturity, from the chain that stops at maturity."""
    mix, causes = cohort(matrices, start)
    warn_of_rounding(matrices)
    entered, aged = np.empty(mix.shape), np.empty(len(mix))
    survival, mature = matrices.part("survival"), matrices.offspring > 0
    for piece in survival.pieces():
        for within, chain in lifetimes.chains(Stack(survival[piece] * ~mature[piece, None, :]), matrices.tolerance):
            where = within + piece.start
            visits = times(chain.visits, mix[where])
            visits[_any_in(mix[where], chain.leads_to(chain.excess))] = np.nan
            entered[where] = mature[where] * visits
            aged[where] = (mature[where] * times(chain.visits, visits)).sum(axis=1)
    chance = entered.sum(axis=1)
    causes[why_too_high(matrices)] = np.isnan(chance)
    return entered, aged / np.where(chance > 0, chance, np.nan), causes


def _first_reproduction(matrices: Matrices, start: Any) -> tuple[Array, Causes]:
    """The stages in which a cohort's members first reproduce, among those that do."""
    entered, _, causes = _maturation(matrices, start)
    chance = entered.sum(axis=1, keepdims=True)
    return entered / np.where(chance > 0, chance, np.nan), causes | {_NEVER_MATURES: chance[:, 0] == 0}


def _any_in(amounts: Array, marks: Array) -> Array:
    """For each matrix, whether any marked stage has an amount above 0."""
    return np.any((amounts > 0) & marks, axis=1)


def weighted(mix: Array, values: Array) -> Array:
    """The mean over a mix of stages, untouched by what is undefined in stages outside it."""
    return (mix * np.where(mix == 0, 0, values)).sum(axis=1)
