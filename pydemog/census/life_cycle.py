"""Which moves and births are left open, although nobody was seen to make them.

0 of 20 doesn't show a rate of 0, so staying and the step to the next stage stay open. Other unseen moves don't:
prior weight on a leap from seedling to adult would inflate λ. All square arrays here are (to, from).
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pydemog.census.tally import Tally
from pydemog.errors import InputError
from pydemog.tables.names import listing, quote, quoted

# Staying that nobody was seen to do gets this much of the prior weight of another move. Many stages can't be stayed
# in, and an equal share would halve the weight of the step onward, on which λ depends far more.
UNSEEN_STAY = 0.1
ARROW = re.compile(r"(->|=>)")


@dataclass(frozen=True)
class Arcs:
    """Some of a life cycle's moves and births."""

    moves: np.ndarray
    births: np.ndarray


@dataclass(frozen=True)
class LifeCycle:
    """What the posterior allows, and what the user should be told about it."""

    shares: np.ndarray  # each move's share of the prior weight of its stage's survivors
    births: np.ndarray  # the births that were never seen, and are open
    notes: list[str]
    cautions: list[str]
    doubts: list[str]


def parse_arcs(texts: Sequence[str], stages: list[str], option: str) -> Arcs:
    """Moves such as "small -> medium, large" and births such as "adult => seedling"."""
    found = {arrow: np.zeros((len(stages), len(stages)), dtype=bool) for arrow in ("->", "=>")}
    for text in texts:
        pieces = [piece.strip() for piece in ARROW.split(text)]
        if len(pieces) != 3:
            raise InputError(f'{option} {quote(text)}: write a move as "small -> large", or a birth as "adult => egg".')
        origin, arrow, rest = pieces
        targets = [rest] if rest in stages else [name.strip() for name in rest.split(",")]
        if unknown := [name for name in [origin, *targets] if name not in stages]:
            raise InputError(
                f"{option} {quote(text)}: there is no stage {quote(unknown[0])}. Use {quoted(stages, 'or')}."
            )
        found[arrow][[stages.index(name) for name in targets], stages.index(origin)] = True
    return Arcs(found["->"], found["=>"])


def steps_between(moves: np.ndarray) -> np.ndarray:
    """The fewest moves that lead from each stage to each other; infinite where none do."""
    from scipy.sparse.csgraph import shortest_path

    return shortest_path(moves.T.astype(float, order="C"), unweighted=True).T


def unfed_stages(moves: np.ndarray) -> np.ndarray:
    """The positions of the stages that no other stage leads to."""
    return np.flatnonzero(~(moves & ~np.eye(len(moves), dtype=bool)).any(axis=1))


def open_life_cycle(tally: Tally, possible: Arcs, impossible: Arcs, *, ordered: bool) -> LifeCycle:
    """The life cycle that the counts and the user's declarations allow.

    `ordered` says that the order of the stages is the user's own, or that of their numbers. It is taken as the
    order of growth if newborns enter the first stage. `possible.moves` may have an axis of groups in front.
    """
    stages, size = tally.stages, len(tally.stages)
    seen, born = tally.moves.sum(axis=0) > 0, tally.all_births.sum(axis=0) > 0
    declared = possible.moves.reshape(-1, size, size).sum(axis=0) > 0
    known = seen | declared
    if clash := _named(stages, known & impossible.moves, (born | possible.births) & impossible.births):
        raise InputError(f"--impossible names {clash}, which was seen or is named as possible. Correct one of them.")

    unseen_births = possible.births & ~born
    if not (born | unseen_births).any():
        unseen_births[next(iter(unfed_stages(known)), 0), -1] = True
        unseen_births &= ~impossible.births
    births = born | unseen_births
    newborn, breeds = births.any(axis=1), births.any(axis=0)

    doubts = []
    if ordered and newborn[0]:
        onward = np.eye(size, k=-1, dtype=bool)
    else:
        fecundity = tally.all_births.sum(axis=(0, 1)) / tally.individuals.sum(axis=0)
        onward, guessed = _missing_steps(known, newborn, breeds, fecundity, impossible.moves)
        if guessed:
            doubts.append(
                f"The moves that were seen don't show the order of the stages, so {_named(stages, onward)} had to be "
                "guessed. List the stages from newborn to oldest with --stages, or name the steps with --possible."
            )
    onward &= ~impossible.moves

    # In age classes, survivors all move on by one class, and only the last class can be stayed in.
    leaves = ((known | onward) & ~np.eye(size, dtype=bool)).sum(axis=0)
    by_age = leaves.max() <= 1 and not known.diagonal()[leaves > 0].any()
    staying = np.diag(leaves == 0 if by_age else np.ones(size, dtype=bool)) & ~impossible.moves

    weights = np.where(seen | possible.moves | onward, 1.0, UNSEEN_STAY * staying)
    totals = weights.sum(axis=-2, keepdims=True)
    notes = ["Moves and births that were never seen are fixed at 0. See --possible."]
    if opened := _named(stages, (declared | onward | staying) & ~seen, unseen_births):
        notes = [f"Left open, though never seen: {opened}. Other unseen rates are 0. See --possible and --impossible."]
    if by_age and size > 2:
        notes.append("Nobody stayed in any stage but the last, so the stages were taken as age classes.")

    cautions = []
    cut_off = ~np.isfinite(steps_between(seen)[:, newborn]).any(axis=1)
    bridges = (declared | onward) & ~seen & cut_off[:, None] & ~np.eye(size, dtype=bool)
    if needed := _named(stages, bridges & (cut_off & breeds).any(), unseen_births & ~born.any()):
        cautions.append(
            f"The life cycle needs {needed}, which was never seen. The counts only show that this is rare, so λ and "
            "R₀ depend on the prior: quote their intervals. If it can't happen, say so with --impossible."
        )
    return LifeCycle(weights / np.where(totals > 0, totals, 1), unseen_births, notes, cautions, doubts)


def _missing_steps(
    known: np.ndarray, newborn: np.ndarray, breeds: np.ndarray, fecundity: np.ndarray, impossible: np.ndarray
) -> tuple[np.ndarray, bool]:
    """The fewest steps that join stages of unknown order into one life cycle, and whether others would do as well."""
    added, guessed = np.zeros(known.shape, dtype=bool), False
    if not newborn.any():
        return added, guessed
    # First lead the newborns to every stage: join the end of what they reach to the start of what they don't.
    while True:
        steps = steps_between(known | added)
        age, to_breeding = steps[:, newborn].min(axis=1), steps[breeds].min(axis=0)
        reached, leads = np.isfinite(age), np.isfinite(steps)
        if reached.all():
            break
        starts = np.flatnonzero(~reached & ~(leads & ~leads.T).any(axis=1))
        start = min(starts, key=lambda stage: (-to_breeding[stage], fecundity[stage]))
        lateness = {stage: (-leads[:, stage].sum(), age[stage]) for stage in np.flatnonzero(reached)}
        ends = [stage for stage, late in lateness.items() if late == max(lateness.values())]
        if (breeds & ~reached).any():
            guessed |= len(ends) > 1 or not leads[starts, start].all()
        added[start, ends[-1]] = True

    # Then give a way on to any young stage that leads nowhere, as when the only seedlings that grew skipped it.
    young = np.isfinite(steps_between((known | added) & ~breeds)[:, newborn]).any(axis=1)
    for stage in np.flatnonzero(young & ~np.isfinite(to_breeding) & (leads.sum(axis=0) == 1)):
        later = np.flatnonzero(np.isfinite(to_breeding) & ~leads[stage])
        if len(later):
            added[later[to_breeding[later].argmax()], stage] = True
    return added & ~impossible, guessed and not (added & impossible).any()


def _named(stages: list[str], moves: np.ndarray, births: np.ndarray | None = None) -> str:
    """Marked moves and births as the options spell them; empty if there are none."""
    names = [quote(f"{stages[origin]} -> {stages[to]}") for origin, to in np.argwhere(moves.T)]
    if births is not None:
        names += [quote(f"{stages[origin]} => {stages[to]}") for origin, to in np.argwhere(births.T)]
    return listing(names)
