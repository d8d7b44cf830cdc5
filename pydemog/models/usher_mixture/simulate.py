"""Simulate forests as in Table 1 of Mortier et al. (2013)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pydemog._options import whole
from pydemog.errors import InputError
from pydemog.inference import choose_seed
from pydemog.tables import limits

# The paper's classes in cm, closed at its inventory threshold and at an arbitrary largest size.
EDGES = np.array([10, 15, 20, 25, 30, 40, 50, 60, 90])
_CLASSES = len(EDGES) - 1


@dataclass(frozen=True)
class Simulation:
    """A simulated forest, and the truth behind it.

    Attributes
    ----------
    trees : pandas.DataFrame
        A row for each tree, as `fit` reads it: species, size_before and size_after, in cm.
    groups : pandas.Series
        The true group of each species. The groups are in no order, and one may have no species.
    rates : pandas.DataFrame
        For each group and class: its share of the trees, the chances to stay, move up and die, and the fecundity.
    later : pandas.DataFrame or None
        A later census, if one was asked for: species and size.
    breaks : list of float
        The inner class limits, for `fit`.
    """

    trees: pd.DataFrame
    groups: pd.Series
    rates: pd.DataFrame
    later: pd.DataFrame | None
    breaks: list[float]


def _sizes(classes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A size anywhere in each class, to the millimetre."""
    return rng.integers(10 * EDGES[classes], 10 * EDGES[classes + 1]) / 10


def _step(
    species: np.ndarray, classes: np.ndarray, fates: np.ndarray, fecundity: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Each tree's fate (0 stays, 1 moves up, 2 dies), and the species of each recruit. Rates are by species."""
    fate = (rng.random((len(species), 1)) > fates[species, classes].cumsum(axis=1)[:, :2]).sum(axis=1)
    recruits = rng.poisson(fecundity * np.bincount(species, minlength=len(fecundity)))
    return fate, np.repeat(np.arange(len(fecundity)), recruits)


def _table_1(groups: int, level: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    concentration = 2.0 * level - 1
    fates = rng.gamma(concentration, size=(groups, _CLASSES, 3))
    fates[:, -1, 1] = 0
    shares = rng.dirichlet(np.full(_CLASSES, concentration), groups)
    return shares, fates / fates.sum(axis=2, keepdims=True), rng.gamma(10, 1 / (1000 * level), groups)


def _lifelike(groups: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """From tall, fast-growing and long-lived to small and slow with a quick turnover."""
    rank = np.linspace(0, 1, groups)[:, None]
    shares = (0.85 - 0.6 * rank) ** np.arange(_CLASSES)
    up = (0.2 - 0.15 * rank) * 5 / np.diff(EDGES) * (np.arange(_CLASSES) < _CLASSES - 1)
    death = np.broadcast_to(0.03 + 0.07 * rank, up.shape)
    fates = np.stack([1 - up - death, up, death], axis=2)
    return shares / shares.sum(axis=1, keepdims=True), fates, 0.04 + 0.06 * rank[:, 0]


def simulate(
    *,
    species: int = 100,
    groups: int = 5,
    trees: int | Sequence[int] = 100,
    level: int | None = None,
    lifelike: bool = False,
    later: int | None = None,
    seed: int | None = None,
) -> Simulation:
    """Simulate two censuses of a forest whose species fall into groups.

    Each species joins a group at random, and its trees follow equation 3 of Mortier et al. (2013).

    Parameters
    ----------
    species, groups : int
        How many of each.
    trees : int or sequence of int
        Trees at the first census, for every species or for each.
    level : int, optional
        The paper's Ldiff, from 1 (the default), for very distinct groups, to 5. Each group's size distribution and
        fates are Dirichlet with concentration 2 × level − 1, and its fecundity is Gamma(10, 1000 × level).
    lifelike : bool
        In place of Table 1, under which a third of the trees die, use invented rates that run from canopy to
        understorey. If `trees` is one number, abundances are then lognormal with that median.
    later : int, optional
        Also take a census this many intervals after the second.
    seed : int, optional

    Returns
    -------
    Simulation
    """
    rng = np.random.default_rng(choose_seed(seed))
    species, groups = whole("species", species, 1, 100_000), whole("groups", groups, 1, 1000)
    if lifelike and level is not None:
        raise InputError("Lifelike rates have no level. Leave out one of the two options.")
    level = whole("level", 1 if level is None else level, 1, 5)
    given = [whole("trees", number, 1, limits.MAX_ROWS) for number in np.ravel(trees).tolist()]
    if len(given) not in (1, species):
        raise InputError(f"trees has {len(given)} numbers for {species} species. Give one, or one for each species.")
    numbers = np.resize(given, species)
    if lifelike and len(given) == 1:
        numbers = np.ceil(numbers * rng.lognormal(0, 1, species)).astype(int)
    limits.check_limit(numbers.sum(), limits.MAX_ROWS, "trees", fix="Simulate fewer.")

    member = rng.integers(groups, size=species)
    shares, fates, fecundity = _lifelike(groups) if lifelike else _table_1(groups, level, rng)
    owner, start = np.divmod(
        np.arange(species * _CLASSES).repeat(rng.multinomial(numbers, shares[member]).ravel()), _CLASSES
    )
    fate, newcomers = _step(owner, start, fates[member], fecundity[member], rng)
    end, first = start + (fate == 1), np.zeros(len(newcomers), dtype=int)
    before, after = _sizes(start, rng), _sizes(end, rng)
    if lifelike:
        # Growth is slow beside a class's width, so the trees that cross a limit are those close to it.
        growth = np.ceil(10 * rng.uniform(0, 1.5, len(owner)) * 5 * fates[member[owner], 0, 1]) / 10
        before = np.where(fate == 1, EDGES[end] - growth, before).round(1)
        after = np.minimum(before + growth * (1 + (fate == 1)), EDGES[end + 1] - 0.1).round(1)
    else:
        before, after = np.minimum(before, after), np.maximum(before, after)

    names = np.array([f"sp{number:0{len(str(species))}}" for number in range(1, species + 1)])
    frame = pd.DataFrame(
        {
            "species": names[np.concatenate([owner, newcomers])],
            "size_before": np.concatenate([before, np.full(len(newcomers), np.nan)]),
            "size_after": np.concatenate([np.where(fate == 2, np.nan, after), _sizes(first, rng)]),
        }
    )
    census = None
    if later is not None:
        for step in range(whole("later", later, 1, 100) + 1):
            owner = np.concatenate([owner[fate < 2], newcomers])
            start = np.concatenate([(start + fate)[fate < 2], np.zeros(len(newcomers), dtype=int)])
            if step < later:
                fate, newcomers = _step(owner, start, fates[member], fecundity[member], rng)
        census = pd.DataFrame({"species": names[owner], "size": _sizes(start, rng)})
        census = census.sort_values("species", kind="stable", ignore_index=True)
    rates = pd.DataFrame(
        np.column_stack([shares.ravel(), fates.reshape(-1, 3), fecundity.repeat(_CLASSES)]),
        index=pd.MultiIndex.from_product([range(1, groups + 1), range(1, _CLASSES + 1)], names=["group", "class"]),
        columns=["share", "stay", "up", "death", "fecundity"],
    )
    truth = pd.Series(member + 1, index=pd.Index(names, name="species"), name="group")
    frame = frame.sort_values("species", kind="stable", ignore_index=True)
    return Simulation(frame, truth, rates, census, EDGES[1:-1].astype(float).tolist())


def simulate_tables(**options: Any) -> dict[str, pd.DataFrame]:
    """The tables of `simulate`, by file stem."""
    forest = simulate(**options)
    tables = {
        "simulated_trees": forest.trees,
        "simulated_groups": forest.groups.reset_index(),
        "simulated_rates": forest.rates.reset_index(),
    }
    return tables if forest.later is None else tables | {"simulated_later_census": forest.later}
