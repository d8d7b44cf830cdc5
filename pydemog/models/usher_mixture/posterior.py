"""From Stan's draws to relabelled rates, attributes, log likelihoods and predictions."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from pydemog.fits.fit import labelled
from pydemog.inference.mixing import mixing
from pydemog.models.usher_mixture import attributes
from pydemog.models.usher_mixture.cells import Cells
from pydemog.models.usher_mixture.classes import Classes
from pydemog.models.usher_mixture.grouping import Mixture, best_match
from pydemog.models.usher_mixture.priors import Priors

EVENTS = ["moved", "died", "recruited"]
_BLOCK = 1_000_000  # values at a time, to bound memory
_MOST_RECRUITS = 1e9


@dataclass(frozen=True)
class Relabelled:
    """Draws whose groups carry the mixture's labels. Each array starts with (chain, draw)."""

    share: np.ndarray  # (group, cell)
    fecundity: np.ndarray  # (group,)
    log_likelihood: np.ndarray  # (species,), with the group summed out
    member: np.ndarray  # (species,): a draw of its group
    concentration: np.ndarray  # β and α


def relabel(cells: Cells, mixture: Mixture, draws: Mapping[str, np.ndarray], rng: np.random.Generator) -> Relabelled:
    """Give each draw the labels under which its memberships agree best with the mixture's (Stephens 2000)."""
    shape, groups = draws["log_fecundity"].shape[:2], mixture.groups
    log_share = draws["log_share"].reshape(-1, len(cells.block), groups).transpose(0, 2, 1)
    log_fecundity = draws["log_fecundity"].reshape(-1, groups)
    order = np.empty(log_fecundity.shape, dtype=int)
    log_likelihood, member = np.empty((len(order), len(cells))), np.empty((len(order), len(cells)), dtype=np.int8)
    step = max(1, _BLOCK // mixture.membership.size)
    for start in range(0, len(order), step):
        rows = slice(start, start + step)
        values = cells.log_likelihood(log_share[rows], log_fecundity[rows])
        top = values.max(axis=1, keepdims=True)
        chances = np.exp(np.maximum(values - top, -100))
        total = chances.sum(axis=1, keepdims=True)
        chances /= total
        log_likelihood[rows] = (top + np.log(total / groups))[:, 0]
        match = best_match(chances @ mixture.membership)
        order[rows] = match.argsort(axis=1)
        drawn = (chances[:, :-1].cumsum(axis=1) < rng.random(top.shape)).sum(axis=1)
        member[rows] = np.take_along_axis(match, drawn, axis=1)
    every = np.arange(len(order))[:, None]
    arrays = np.exp(log_share[every, order]), np.exp(log_fecundity[every, order]), log_likelihood, member
    share, fecundity, pointwise, groups_drawn = (array.reshape(*shape, *array.shape[1:]) for array in arrays)
    return Relabelled(share, fecundity, pointwise, groups_drawn, draws["concentration"])


def unsettled(mixture: Mixture, drawn: Relabelled) -> np.ndarray:
    """The species whose group the chains disagree on, change too rarely, or give another probability than its own."""
    held = drawn.member == mixture.assigned
    chains, draws, _ = held.shape
    # Each limit lies well beyond what independent draws would give.
    expected = mixture.membership[np.arange(len(mixture.assigned)), mixture.assigned]
    doubtful = np.abs(held.mean(axis=(0, 1)) - expected) > 0.15 + 2 / np.sqrt(chains * draws)
    ess, _, r_hat = mixing(held.astype(float)).T
    return doubtful | (r_hat > 1 + max(0.01, 10 / draws)) | (ess < 0.1 * chains * draws)


def _events(cells: Cells) -> np.ndarray:
    """(move, event): whether a move changes class, and whether it is a death."""
    dies = cells.target == cells.classes
    return np.column_stack([~dies & (cells.target != cells.source), dies]).astype(int)


def _predictions(cells: Cells, drawn: Relabelled, rng: np.random.Generator) -> np.ndarray:
    """Each species' events over again, from as many trees as it had; the same trees, if sizes aren't modelled."""
    moves = len(cells.source)
    leaves = cells.in_block[:moves, : cells.classes]
    moved, died = (drawn.share[..., :moves] @ (leaves * event[:, None]) for event in _events(cells).T)
    trees = cells.initial
    if cells.has_sizes:
        moved, died = ((chance * drawn.share[..., moves:]).sum(axis=-1, keepdims=True) for chance in (moved, died))
        trees = cells.trees[:, None]
    moved, died = (moved / np.maximum(1 - died, 1e-300)).clip(0, 1), died.clip(0, 1)
    result = np.empty((*drawn.member.shape, len(EVENTS)), dtype=np.int32)
    for chain, member in enumerate(drawn.member):
        own = chain, np.arange(len(member))[:, None], member
        deaths = rng.binomial(trees, died[own])
        result[chain, ..., 0] = rng.binomial(trees - deaths, moved[own]).sum(axis=-1)
        result[chain, ..., 1] = deaths.sum(axis=-1)
        result[chain, ..., 2] = rng.poisson(np.minimum(drawn.fecundity[own] * cells.trees, _MOST_RECRUITS))
    return result


def groups_of(
    cells: Cells,
    classes: Classes,
    species: list[str],
    priors: Priors,
    mixture: Mixture,
    drawn: Relabelled,
    rng: np.random.Generator,
) -> dict[str, xr.Dataset]:
    """The fit's groups of draws, for the fitted species."""
    moves = len(cells.source)
    coords = {
        "group": np.arange(1, mixture.groups + 1),
        "move": attributes.move_names(cells, classes),
        "stage": classes.names,
        "species": species,
        "event": EVENTS,
    }
    transition, sizes = drawn.share[..., :moves], drawn.share[..., moves:]
    weights = sizes if cells.has_sizes else attributes.observed_sizes(mixture.membership.T @ cells.initial)
    found = attributes.from_rates(
        cells, classes, transition, np.broadcast_to(weights, (*sizes.shape[:3], len(classes))), drawn.fecundity
    )
    variables = {name: (["group"], values) for name, values in found.items()}
    if not cells.has_sizes:
        del variables["upper_size"]
    for kind, name in enumerate(["transition_concentration", "size_concentration"][: 1 + cells.has_sizes]):
        if getattr(priors, name) == "learn":
            variables[name] = ([], drawn.concentration[..., kind])
    variables["transition"] = (["group", "move"], transition)
    if cells.has_sizes:
        variables["size_distribution"] = (["group", "stage"], sizes)
    posterior = labelled(variables, coords)
    growth_rate = attributes.matrix_of(cells, classes, posterior["transition"], posterior["fecundity"]).growth_rate()
    observed = np.column_stack([cells.counts[:, :moves] @ _events(cells), cells.recruits])
    return {
        "posterior": xr.Dataset({"lambda": growth_rate, **posterior}),
        "log_likelihood": labelled({"trees": (["species"], drawn.log_likelihood)}, coords),
        "posterior_predictive": labelled({"trees": (["species", "event"], _predictions(cells, drawn, rng))}, coords),
        "observed_data": xr.Dataset({"trees": (["species", "event"], observed)}, {"species": species, "event": EVENTS}),
    }
