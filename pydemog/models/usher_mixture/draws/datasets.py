"""The labelled datasets that a fit keeps."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from pydemog.fits.fit import labelled
from pydemog.models.usher_mixture.data import Cells, Classes, Forest
from pydemog.models.usher_mixture.demography import attributes
from pydemog.models.usher_mixture.draws.relabel import Rates, Relabelled
from pydemog.models.usher_mixture.partitions import Grouping, co_clustering
from pydemog.models.usher_mixture.priors import Priors

EVENTS = ["moved", "died", "recruited"]
_TREE_YEARS = {
    "yearly_moves": ["species", "before", "after"],
    "standing": ["species", "stage"],
    "exposure": ["species"],
    "latest": ["species", "stage"],
    "by_interval": ["rate", "interval", "seen_or_expected"],
}
MOST_RECRUITS = 1e9  # keeps a Poisson mean within NumPy's range


def posterior(
    cells: Cells,
    classes: Classes,
    priors: Priors,
    membership: np.ndarray,
    rates: Rates,
    worth: np.ndarray | None = None,
) -> xr.Dataset:
    """Each group's λ, attributes and rates, given the fitted species' memberships (species, group).

    `worth` is each group's effective number of draws, where their order doesn't show it.
    """
    transition, sizes = np.split(rates.share, [len(cells.source)], axis=-1)
    if not cells.has_sizes:
        counted = attributes.observed_sizes(membership.T @ cells.standing)
        sizes = np.broadcast_to(counted, (*rates.fecundity.shape, len(classes)))
    found = attributes.from_rates(cells, classes, transition, sizes, rates.fecundity)
    variables = {name: (["group"], values) for name, values in found.items()}
    for kind, name in enumerate(["transition_concentration", "size_concentration"]):
        if getattr(priors, name) == "learn":
            variables[name] = ([], rates.concentration[..., kind])
    variables["transition"] = (["group", "move"], transition)
    variables["size_distribution"] = (["group", "stage"], sizes)
    if not cells.has_sizes:
        for name in ("upper_size", "size_concentration", "size_distribution"):
            variables.pop(name, None)
    groups = np.arange(1, membership.shape[1] + 1)
    draws = labelled(
        variables, {"group": groups, "move": attributes.move_names(cells, classes), "stage": classes.names}
    )
    draws = xr.Dataset({"lambda": attributes.matrix_of(cells, classes, draws).growth_rate(), **draws})
    if worth is not None:
        for each in draws.values():
            each.attrs["most_ess"] = (
                worth.repeat(each[0, 0].size // len(worth)) if "group" in each.dims else worth.min()
            )
    return draws


def _predictions(cells: Cells, drawn: Relabelled, rng: np.random.Generator) -> np.ndarray:
    """Each species' events, simulated from as many trees as it had. If sizes aren't modelled, from the same classes."""
    dies, moves = cells.deaths_and_moves(drawn.share)
    trees = cells.initial
    if cells.has_sizes and not cells.annual:
        sizes = drawn.share[..., len(cells.source) :]
        dies, moves = ((chance * sizes).sum(axis=-1, keepdims=True) for chance in (dies, moves))
        trees = cells.trees[:, None]
    moves_if_alive = (moves / np.maximum(1 - dies, 1e-300)).clip(0, 1)
    result = np.empty((*drawn.member.shape, len(EVENTS)), dtype=np.int32)
    for chain, member in enumerate(drawn.member):
        own = chain, np.arange(len(member))[:, None], member  # picks each species' group in each draw
        deaths = rng.binomial(trees, dies[own].clip(0, 1))
        result[chain, ..., 0] = rng.binomial(trees - deaths, moves_if_alive[own]).sum(axis=-1)
        result[chain, ..., 1] = deaths.sum(axis=-1)
        result[chain, ..., 2] = rng.poisson(np.minimum(drawn.fecundity[own] * cells.exposure, MOST_RECRUITS))
    return result


def events(
    cells: Cells, names: list[str], drawn: Relabelled, log_likelihood: np.ndarray, rng: np.random.Generator
) -> Mapping[str, xr.Dataset]:
    """The fitted species' observed events, their predictions and their log likelihood, under ArviZ's names."""
    coords, dims = {"species": names, "event": EVENTS}, ["species", "event"]
    died, moved = cells.deaths_and_moves(cells.counts).sum(axis=-1)
    return {
        "log_likelihood": labelled({"trees": (["species"], log_likelihood)}, coords),
        "posterior_predictive": labelled({"trees": (dims, _predictions(cells, drawn, rng))}, coords),
        "observed_data": xr.Dataset({"trees": (dims, np.column_stack([moved, died, cells.recruits]))}, coords),
    }


def counts(forest: Forest, fitted: np.ndarray) -> xr.Dataset:
    """Every species' moves, and whether it has enough trees to shape the groups."""
    variables = {
        "moves": (["species", "before", "after"], forest.moves),
        "fitted": (["species"], fitted.astype(np.int8)),
    }
    if forest.years is not None:
        variables |= {name: (dims, getattr(forest.years, name)) for name, dims in _TREE_YEARS.items()}
    return xr.Dataset(variables, {"species": forest.species})


def species(forest: Forest, grouping: Grouping, rng: np.random.Generator) -> xr.Dataset:
    """Every species' counts and group, the rare ones included."""
    dataset = counts(forest, grouping.fitted)
    dataset["assigned"] = ["species"], grouping.assigned + 1
    dataset["membership"] = ["species", "group"], grouping.membership
    dataset["co_clustering"] = ["first", "second"], co_clustering(grouping.evidence.posterior().thinned(20_000, rng))
    fitted = [name for name, common in zip(forest.species, grouping.fitted, strict=True) if common]
    return dataset.assign_coords(group=np.arange(1, grouping.mixture.groups + 1), first=fitted, second=fitted)
