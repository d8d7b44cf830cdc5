"""Groups swap labels between draws. Give every draw the same labels, and see whether the chains agree on them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from pydemog.fits.fit import flat
from pydemog.inference.mixing import mixing
from pydemog.models.usher_mixture.data import Cells
from pydemog.models.usher_mixture.partitions import Mixture, best_match

_BLOCK = 1_000_000  # values at a time, to bound memory


@dataclass(frozen=True)
class Rates:
    """Draws of every group's rates. Each array starts with (chain, draw)."""

    share: np.ndarray  # (group, cell)
    fecundity: np.ndarray  # (group,)
    concentration: np.ndarray  # β and α


@dataclass(frozen=True)
class Relabelled(Rates):
    """Rates whose groups carry the mixture's labels."""

    member: np.ndarray  # (species,): a draw of its group


def _likelihoods(cells: Cells, draws: Mapping[str, np.ndarray]) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For a block of draws at a time, each species' log likelihood and its chances (draw, group, species)."""
    log_share, log_fecundity = flat(draws["log_share"]).swapaxes(1, 2), flat(draws["log_fecundity"])
    groups = log_fecundity.shape[1]
    step = max(1, _BLOCK // (groups * len(cells)))
    for start in range(0, len(log_share), step):
        values = cells.log_likelihood(log_share[start : start + step], log_fecundity[start : start + step])
        top = values.max(axis=1, keepdims=True)
        chances = np.exp(np.maximum(values - top, -100))
        total = chances.sum(axis=1, keepdims=True)
        yield (top + np.log(total / groups))[:, 0], chances / total


def log_likelihood(cells: Cells, draws: Mapping[str, np.ndarray]) -> np.ndarray:
    """(chain, draw, species), with the group summed out, so that labels don't matter."""
    values = np.concatenate([block for block, _ in _likelihoods(cells, draws)])
    return values.reshape(*draws["log_fecundity"].shape[:2], len(cells))


def relabel(cells: Cells, mixture: Mixture, draws: Mapping[str, np.ndarray], rng: np.random.Generator) -> Relabelled:
    """Give each draw the labels under which its memberships agree best with the mixture's (Stephens 2000).

    Species count by their trees, so that a label stays with an abundant species whichever scarce ones join it.
    """
    matches, members = [], []
    for _, chances in _likelihoods(cells, draws):
        match = best_match(chances @ (mixture.membership * cells.trees[:, None]))
        group = (chances[:, :-1].cumsum(axis=1) < rng.random((len(chances), 1, len(cells)))).sum(axis=1)
        matches.append(match)
        members.append(np.take_along_axis(match, group, axis=1).astype(np.int8))
    order = np.concatenate(matches).argsort(axis=1).reshape(draws["log_fecundity"].shape)
    return Relabelled(
        share=np.exp(np.take_along_axis(draws["log_share"].swapaxes(2, 3), order[..., None], axis=2)),
        fecundity=np.exp(np.take_along_axis(draws["log_fecundity"], order, axis=2)),
        concentration=draws["concentration"],
        member=np.concatenate(members).reshape(*order.shape[:2], len(cells)),
    )


def following_trees(cells: Cells, mixture: Mixture, drawn: Relabelled) -> Rates:
    """In each draw, give each of the mixture's groups the rates of the group that holds most of its trees.

    A rival partition may merge two groups and split a third. The spare label then goes to unrelated species, whose
    rates say nothing of the species that are listed under it.
    """
    own = np.eye(mixture.groups)
    trees = own[mixture.assigned] * cells.trees[:, None]
    # Half a tree keeps a group's own label in a tie, or if it is empty.
    held = np.array([(drawn.member == label) @ trees + own[label] / 2 for label in range(mixture.groups)])
    holder = held.argmax(axis=0)
    share = np.take_along_axis(drawn.share, holder[..., None], axis=2)
    return Rates(share, np.take_along_axis(drawn.fecundity, holder, axis=2), drawn.concentration)


def stuck(mixture: Mixture, drawn: Relabelled) -> np.ndarray:
    """The species that some chains keep in another group than the rest do, or than the partitions' weights do."""
    held = drawn.member == mixture.assigned
    chains, draws, _ = held.shape
    # Each limit lies well beyond what independent draws would give.
    expected = mixture.membership[np.arange(len(mixture.assigned)), mixture.assigned]
    misplaced = np.abs(held.mean(axis=(0, 1)) - expected) > 0.15 + 2 / np.sqrt(chains * draws)
    return misplaced | (np.ptp(held.mean(axis=1), axis=0) > 0.25 + 3 / np.sqrt(draws))


def unsettled(mixture: Mixture, drawn: Relabelled, run_failed: bool) -> np.ndarray:
    """The species for whose sake Stan's draws can't stand: the stuck, and in a failed run those that seldom move."""
    if not run_failed:
        return stuck(mixture, drawn)
    held = drawn.member == mixture.assigned
    chains, draws, _ = held.shape
    ess, _, r_hat = mixing(held.astype(float)).T
    return stuck(mixture, drawn) | (r_hat > 1 + max(0.01, 10 / draws)) | (ess < 0.1 * chains * draws)
