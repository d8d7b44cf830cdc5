"""The exact posterior of a matrix from the counted fates and offspring of marked individuals."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import xarray as xr

from pydemog.errors import InputError, warn
from pydemog.matrices._arguments import MAX_VALUES, Seed, generator, number, whole
from pydemog.matrices._input import CELL, cell_name, checked_matrices
from pydemog.matrices._matrix import ProjectionMatrix
from pydemog.matrices.core.lifetimes import chains
from pydemog.matrices.core.stack import Array, Stack
from pydemog.tables.limits import check_limit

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
    stages: Sequence[Hashable] | None = None,
    prior_weight: float = 1.0,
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
    possible
        A square table that is nonzero for moves that can happen although they weren't seen. Any other
        move or birth that was never seen is fixed at 0.
    stages
        Names for the stages.
    prior_weight
        The prior's worth in individuals for each stage. Half goes to death and half is spread over the
        possible moves. Each birth rate has a gamma prior with half of it as shape, and rate 0. The default
        gives Jeffreys' priors on survival and on birth rates.
    draws, seed
        How many draws to make, along "draw", and their seed.
    """
    draws, half = whole(draws, "draws", least=2, most=_MAX_DRAWS), number(prior_weight, "prior_weight") / 2
    if offspring is None and clones is None and recruits is None:
        raise InputError("There is no reproduction. Give offspring, clones, or recruits with their parents.")
    if (recruits is None) != (parents is None):
        raise InputError("recruits and parents go together: name the stages that made the recruits.")
    named = {"moves": moves, "offspring": offspring, "clones": clones, "possible": possible}
    tables = checked_matrices({name: value for name, value in named.items() if value is not None}, stages)
    frame = ProjectionMatrix(tables["moves"])
    if "draw" in frame._dims:
        raise InputError('The counts have an axis "draw". Give a DataArray whose extra axis has another name.')
    check_limit(draws * tables["moves"].size, MAX_VALUES, "drawn rates", fix="Use fewer draws.")
    counts = {name: frame._flat(table) for name, table in tables.items()}
    moved, dead = counts["moves"], frame._spread(frame._vector(deaths, "deaths"))
    _check_fates(frame, tables["moves"], dead)
    total, rng = moved.sum(axis=1) + dead, generator(seed)

    _warn_no_deaths(frame, moved / total[:, None, :])
    allowed = moved.any(axis=0) | (counts["possible"] > 0 if possible is not None else False)
    prior = half * allowed / np.maximum(allowed.sum(axis=-2, keepdims=True), 1)
    weights = _gamma(moved + prior, draws, rng)
    parts = {"survival": weights / (weights.sum(axis=-2) + _gamma(dead + half, draws, rng))[..., None, :]}
    for name, part in (("offspring", "fecundity"), ("clones", "clonal")):
        if name in counts:
            parts[part] = _gamma(counts[name] + half * counts[name].any(axis=0), draws, rng) / total[:, None, :]
    if parents is not None:
        born = frame._spread(frame._vector(recruits, "recruits"))
        fertile = frame._chosen(parents)
        if not fertile.any():
            raise InputError("parents is empty. Name the stages that made the recruits.")
        rate = _gamma(born + half * born.any(axis=0), draws, rng) / (total @ fertile)[:, None]
        parts["fecundity"] = parts.get("fecundity", 0) + rate[..., None] * fertile

    layout = tables["moves"].expand_dims(draw=np.arange(draws))
    arrays: dict[str, Any] = {name: layout.copy(data=values.reshape(layout.shape)) for name, values in parts.items()}
    return ProjectionMatrix(**arrays)


def _gamma(shape: Array, draws: int, rng: np.random.Generator) -> Array:
    """Gamma draws with rate 1, which are exactly 0 where the shape is."""
    return rng.standard_gamma(shape, size=(draws, *shape.shape))


def _warn_no_deaths(frame: ProjectionMatrix, observed: Array) -> None:
    immortal = np.concatenate([chain.immortal for _, chain in chains(Stack(observed))])
    if immortal.any():
        warn(
            f"No individual was seen to die in or after {frame._names(immortal)}. Life expectancy and R₀ then rest "
            "on the prior, and have no finite posterior mean: use their medians and intervals."
        )


def _check_fates(frame: ProjectionMatrix, moves: xr.DataArray, dead: Array) -> None:
    """Refuse rates given as counts, and stages about which the counts say nothing."""
    if (fractions := np.abs(moves.values - np.rint(moves.values)) > 1e-9).any():
        place = np.unravel_index(fractions.argmax(), fractions.shape)
        raise InputError(f"moves, {cell_name(moves, place)}: {moves.values[place]:g} is not a count of individuals.")
    if (fractions := np.abs(dead - np.rint(dead)) > 1e-9).any():
        raise InputError(f"deaths is not a count of individuals for {frame._names(fractions)}.")
    if (empty := frame._flat(moves).sum(axis=1) + dead == 0).any():
        first = empty.any(axis=1).argmax()
        place = np.unravel_index(first, frame._shape)
        dims = [dim for dim in moves.dims if dim not in CELL]
        where = "".join(f" in {dim} {moves[dim].values[index]}" for dim, index in zip(dims, place, strict=True))
        raise InputError(
            f"No individual started in {frame._names(empty[first])}{where}, so its rates are unknown. "
            f"Merge it with another stage{', or pool the groups' if dims else ''}."
        )
