"""The exact posterior of a matrix from the counted fates and offspring of marked individuals."""

import logging
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.census.checks import predictive_checks
from pydemog.census.life_cycle import Arcs, open_life_cycle, parse_arcs
from pydemog.census.read import Census, read_census
from pydemog.census.tally import Tally, draw_rates
from pydemog.errors import InputError, warn
from pydemog.matrices.answers import against_counting
from pydemog.matrices.arguments import MAX_VALUES, Seed, generator, number, whole
from pydemog.matrices.arrays import CELL, cell_name, checked_matrices
from pydemog.matrices.core.stack import Array
from pydemog.matrices.matrix import ProjectionMatrix
from pydemog.matrices.store import Matrices
from pydemog.tables import Source
from pydemog.tables.limits import check_limit
from pydemog.trust.checks import judge
from pydemog.trust.diagnostics import answered, without_sampler

logger = logging.getLogger(__name__)

_SHARING = ", or pool the groups. Or use pydemog fit stage-census, in which years and sites inform each other"
_MAX_DRAWS = 1_000_000


def from_counts(
    moves: Any,
    deaths: Any,
    *,
    offspring: Any = None,
    clones: Any = None,
    recruits: Any = None,
    parents: Sequence[Hashable] | None = None,
    possible: Any = None,
    impossible: Any = None,
    stages: Sequence[Hashable] | None = None,
    prior_weight: float = 1.0,
    dispersion: float = 1.0,
    draws: int = 4000,
    seed: Seed = None,
) -> ProjectionMatrix:
    """Independent posterior draws of a matrix: Dirichlet for each stage's fates, gamma for its offspring.

    Parameters
    ----------
    moves
        How many individuals went from each stage (column) to each stage (row), in any form that
        `ProjectionMatrix` takes. A DataArray may have more axes, such as "year", each with its own posterior.
    deaths
        How many of each stage died.
    offspring, clones
        How many new individuals in each stage (row) came from all the individuals of each stage (column).
        They may be fractions, where recruits were shared out among parents.
    recruits, parents
        New individuals in each stage whose parents aren't known, and the stages that made them. All
        individuals of those stages share one rate.
    possible, impossible
        What can happen although it wasn't seen, and what can't: moves such as ``["small -> large"]`` and births
        such as ``"adult => egg"``, or a square table that is nonzero for those moves. By default, staying and the
        step to the next stage are possible, and any other move or birth that was never seen is fixed at 0.
    stages
        Names for the stages. They are taken to run from newborn to oldest if offspring enter the first.
    prior_weight
        The prior's worth in individuals for each stage. Half goes to death and half is spread over the
        possible moves, with a tenth of a share for staying that was neither seen nor named. Each birth rate has a
        gamma prior with half of it as shape, and rate 0. The default gives Jeffreys' priors on survival and on
        birth rates.
    dispersion
        The variance of a parent's offspring over their mean. The default is that of Poisson counts.
    draws, seed
        How many draws to make, along "draw", and their seed. Other counts give independent draws with the same seed.
    """
    counts = {"moves": moves, "deaths": deaths, "offspring": offspring, "clones": clones, "recruits": recruits}
    model = Model(possible, impossible, prior_weight, dispersion, draws, seed)
    return _announced(posterior({**counts, "parents": parents, "stages": stages}, model))


def from_census(
    data: Source,
    *,
    columns: Mapping[str, str] | None = None,
    by: str | None = None,
    stages: Sequence[str] | None = None,
    offspring_stage: str | None = None,
    parents: Sequence[str] | None = None,
    possible: Any = None,
    impossible: Any = None,
    prior_weight: float = 1.0,
    dispersion: float = 1.0,
    draws: int = 4000,
    seed: Seed = None,
) -> ProjectionMatrix:
    """The posterior of `from_counts`, for a table with a row for each individual or each kind of transition.

    Parameters
    ----------
    data
        A file or DataFrame with the columns `from` (or `stage`), `to` (or `fate`: a stage, or "dead"), and
        optionally `count`. Reproduction is the total for the row's individuals, under `offspring`, `clones`,
        or a column named after the stage that the offspring enter. Recruits whose parents aren't known are
        rows whose `from` is "new" or empty.
    columns
        The header for any of those roles, as in ``{"from": "class 2023"}``. The role "status" names a column
        that says who died, and "offspring:STAGE" one of offspring that enter that stage.
    by
        A column, such as "year", whose values each get their own posterior, along an axis of that name.
    stages
        The stages, from newborn to oldest. By default their order is inferred from the moves that were seen.
    offspring_stage
        The stage that `offspring` and `clones` enter. By default, the only one that no other stage leads to.
    parents
        The stages that made the recruits.
    possible, impossible, prior_weight, dispersion, draws, seed
        As for `from_counts`.
    """
    census = read_census(data, columns=columns, by=by, stages=stages, offspring_stage=offspring_stage, parents=parents)
    for name, given in (("possible", possible), ("impossible", impossible)):
        if _is_table(given) and not isinstance(given, pd.DataFrame | xr.DataArray) and stages is None:
            raise InputError(f"{name} has no labels. Give it as a DataFrame, or give the order of the stages.")
    model = Model(possible, impossible, prior_weight, dispersion, draws, seed)
    return _announced(posterior(census.counts, model, census))


@dataclass(frozen=True)
class Model:
    """The arguments of `from_counts` that aren't counts."""

    possible: Any = None
    impossible: Any = None
    prior_weight: float = 1.0
    dispersion: float = 1.0
    draws: int = 4000
    seed: Seed = None


@dataclass(frozen=True)
class Posterior:
    """The draws, the matrix that plain counting gives, the counts behind both, and notes on what was done."""

    matrix: ProjectionMatrix
    observed: Matrices
    tally: Tally
    model: Model
    notes: list[str]


def posterior(counts: Mapping[str, Any], model: Model, census: Census | None = None) -> Posterior:
    """Draw and check the posterior. `counts` has the other arguments of `from_counts`, and `census` their source."""
    draws = whole(model.draws, "draws", least=2, most=_MAX_DRAWS)
    weight, dispersion = number(model.prior_weight, "prior_weight"), number(model.dispersion, "dispersion")
    rng = generator(model.seed)
    seed = int(model.seed) if isinstance(model.seed, Integral) else int(rng.integers(2**63))

    declared = {"possible": model.possible, "impossible": model.impossible}
    square = {name: counts[name] for name in ("moves", "offspring", "clones") if counts.get(name) is not None}
    square |= {name: given for name, given in declared.items() if _is_table(given)}
    tables = checked_matrices(square, counts.get("stages"))
    layout = Matrices(tables["moves"])
    check_limit(draws * tables["moves"].size, MAX_VALUES, "drawn rates", fix="Use fewer draws.")
    tally = _tally(layout, tables, counts)
    possible, impossible = (_arcs(layout, name, tables.get(name, given)) for name, given in declared.items())
    cycle = open_life_cycle(tally, possible, impossible, ordered=census is None or census.ordered)

    rates = draw_rates(tally, cycle.shares, cycle.births, weight=weight, dispersion=dispersion, draws=draws, seed=seed)
    matrix = ProjectionMatrix(**_labelled(rates, layout.template.expand_dims(draw=np.arange(draws))))
    observed = Matrices(**_labelled(tally.observed_rates(), layout.template))

    checks = against_counting(matrix._data, observed)
    doubts, notes = cycle.doubts, cycle.notes
    if census is not None:
        checks += judge(predictive_checks(census.records, dispersion))
        doubts, notes = [*census.doubts, *doubts], [*census.notes, *notes]
    answers = answered(
        without_sampler("The draws come exactly from the posterior, so there is no sampler to check."),
        doubts=doubts,
        checks=checks,
        cautions=[*cycle.cautions, *_no_deaths(observed)],
    )
    return Posterior(matrix._with_answers(answers), observed, tally, model, notes)


def _announced(found: Posterior) -> ProjectionMatrix:
    """The matrix, once its notes are logged and its warnings issued."""
    for note in found.notes:
        logger.info(note)
    for message in found.matrix.diagnostics().warnings:
        warn(message)
    return found.matrix


def _is_table(value: Any) -> bool:
    """Whether an argument was given, and isn't text such as "small -> large" or a list of such."""
    if isinstance(value, list | tuple | set):
        return not all(isinstance(each, str) for each in value)
    return value is not None and not isinstance(value, str)


def _arcs(layout: Matrices, name: str, given: Any) -> Arcs:
    """`possible` or `impossible`, from its checked table or from text."""
    if not isinstance(given, xr.DataArray):
        texts = [given] if isinstance(given, str) else list(given or ())
        return parse_arcs(texts, list(map(str, layout.stages)), f"--{name}")
    moves = layout.flat(given) > 0
    return Arcs(moves if name == "possible" else moves.sum(axis=0) > 0, np.zeros(moves.shape[1:], dtype=bool))


def _labelled(parts: Mapping[str, Array], like: xr.DataArray) -> dict[str, Any]:
    return {name: like.copy(data=values.reshape(like.shape)) for name, values in parts.items()}


def _tally(layout: Matrices, tables: Mapping[str, xr.DataArray], counts: Mapping[str, Any]) -> Tally:
    """The counts as plain arrays, once they have passed their checks."""
    recruits, parents = counts.get("recruits"), counts.get("parents")
    parts = {"offspring": "fecundity", "clones": "clonal"}
    births = {part: layout.flat(tables[name]) for name, part in parts.items() if name in tables}
    if not births and recruits is None:
        raise InputError("There is no reproduction. Give offspring, clones, or recruits with their parents.")
    if (recruits is None) != (parents is None):
        raise InputError("recruits and parents go together: name the stages that made the recruits.")
    if "draw" in layout.dims:
        raise InputError('The counts have an axis "draw". Give a DataArray whose extra axis has another name.')
    dead = layout.per_matrix(layout.vector(counts["deaths"], "deaths"))
    _check_fates(layout, dead)
    born, fertile = np.zeros(dead.shape), np.zeros(layout.size, dtype=bool)
    if parents is not None:
        born, fertile = layout.per_matrix(layout.vector(recruits, "recruits")), layout.marks(parents)
        if not fertile.any():
            raise InputError("parents is empty. Name the stages that made the recruits.")
    return Tally(list(map(str, layout.stages)), layout.stack[:], dead, births, born, fertile)


def _no_deaths(observed: Matrices) -> list[str]:
    if not observed.immortal.any():
        return []
    return [
        f"No individual was seen to die in or after {observed.names(observed.immortal)}. Life expectancy and R₀ then "
        "rest on the prior, and have no finite posterior mean: use their medians and intervals."
    ]


def _check_fates(layout: Matrices, dead: Array) -> None:
    """Refuse rates given as counts, and stages about which the counts say nothing."""
    moves = layout.template
    if (fractions := np.abs(moves.values - np.rint(moves.values)) > 1e-9).any():
        place = np.unravel_index(fractions.argmax(), fractions.shape)
        raise InputError(f"moves, {cell_name(moves, place)}: {moves.values[place]:g} is not a count of individuals.")
    if (fractions := np.abs(dead - np.rint(dead)) > 1e-9).any():
        raise InputError(f"deaths is not a count of individuals for {layout.names(fractions)}.")
    if (empty := layout.flat(moves).sum(axis=1) + dead == 0).any():
        first = empty.any(axis=1).argmax()
        place = np.unravel_index(first, layout.shape)
        dims = [dim for dim in moves.dims if dim not in CELL]
        where = "".join(f" in {dim} {moves[dim].values[index]}" for dim, index in zip(dims, place, strict=True))
        raise InputError(
            f"No individual started in {layout.names(empty[first])}{where}, so its rates are unknown. "
            f"Merge it with another stage{_SHARING if dims else ''}."
        )
