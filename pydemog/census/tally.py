"""Counted fates and births, and the exact posterior of their rates."""

from dataclasses import dataclass

import numpy as np

from pydemog._seeds import stream


@dataclass(frozen=True)
class Tally:
    """The counts of one or more groups, such as years, each of which gets its own posterior."""

    stages: list[str]
    moves: np.ndarray  # (group, to, from)
    deaths: np.ndarray  # (group, stage)
    births: dict[str, np.ndarray]  # "fecundity" and "clonal", where they were counted: (group, to, from)
    recruits: np.ndarray  # of unknown parents: (group, stage)
    parents: np.ndarray  # for each stage, whether it made those recruits

    @property
    def individuals(self) -> np.ndarray:
        """How many started in each stage, as (group, stage)."""
        return self.moves.sum(axis=1) + self.deaths

    @property
    def all_births(self) -> np.ndarray:
        """Births of every kind as (group, to, from), with the recruits shared equally among their possible parents."""
        shares = self.individuals * self.parents
        shares = shares / np.maximum(shares.sum(axis=1, keepdims=True), 1)
        return sum(self.births.values(), start=self.recruits[:, :, None] * shares[:, None, :])

    def observed_rates(self) -> dict[str, np.ndarray]:
        """The parts of the matrix by plain counting."""
        individuals = self.individuals[:, None, :]
        return {"survival": self.moves / individuals, "fecundity": self.all_births / individuals}


def draw_rates(
    tally: Tally, shares: np.ndarray, births: np.ndarray, *, weight: float, dispersion: float, draws: int, seed: int
) -> dict[str, np.ndarray]:
    """Posterior draws of each part of the matrix, as (draw, group, to, from).

    `shares` divides the survivors' half of the prior among the moves from each stage. `births` marks the births
    that can happen although they weren't seen. Offspring whose variance is `dispersion` times their mean carry the
    information of that many times fewer Poisson counts.
    """
    rng, half = stream(seed, "census", tally.moves, tally.deaths, tally.all_births), weight / 2

    def gamma(shape: np.ndarray) -> np.ndarray:
        """Gamma draws with rate 1, which are exactly 0 where the shape is."""
        return rng.standard_gamma(shape, size=(draws, *shape.shape))

    # Gamma draws divided by their sum are Dirichlet.
    moved, died = gamma(tally.moves + half * shares), gamma(tally.deaths + half)
    parts = {"survival": moved / (moved.sum(axis=-2) + died)[..., None, :]}

    exposure = tally.individuals / dispersion
    counted = {"fecundity": np.zeros(tally.moves.shape)} if births.any() else {}
    for part, born in (counted | tally.births).items():
        allowed = born.any(axis=0) | (births & (part == "fecundity"))
        parts[part] = gamma(born / dispersion + half * allowed) / exposure[:, None, :]
    if tally.parents.any():
        born = gamma(tally.recruits / dispersion + half * tally.recruits.any(axis=0))
        rate = born / (exposure @ tally.parents)[:, None]
        parts["fecundity"] = parts.get("fecundity", 0) + rate[..., None] * tally.parents
    return parts
