"""From moves over intervals of any length to the same events year by year.

Each class has a yearly hazard of moving up and one of dying. With Q the matrix of those hazards, a tree's fate after t
years is a row of exp(Q t). Only the two ends of its path are seen. So the years that it spent in each class, and the
moves that it made before it died, are replaced by their expected values, as in the EM algorithm.
"""

import numpy as np
import pandas as pd
import scipy  # which loads scipy.linalg on first use
from scipy.special import exprel

from pydemog.models.usher_mixture.data import TreeYears

_BIN = 0.15  # intervals this close, in their log, are given their mean
_MOST_ROUNDS, _SETTLED = 30, 0.002  # of EM, and the relative change in a species' tree-years at which it stops
_BORROWED = 2.0  # events' worth of the whole forest's hazards that steady a species' own
_PACE = 0.5  # and those that steady its pace, which is its hazards over the whole forest's
_CHUNK = 2000  # matrices at a time, to bound memory


def _rounded(values: np.ndarray) -> np.ndarray:
    """Whole numbers, with what one species loses passed on to the next, so that sums over species stay right."""
    return np.diff(np.round(np.maximum(values, 0).cumsum(axis=0)), axis=0, prepend=0).astype(np.int64)


def _totals(values: np.ndarray, owner: np.ndarray, size: int) -> np.ndarray:
    totals = np.zeros((size, *values.shape[1:]))
    np.add.at(totals, owner, values)
    return totals


def _expected_paths(hazards: np.ndarray, years: np.ndarray, fates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The expected (row, class, [years, moves up, deaths]), and the first class's survival (row, [halfway, end]).

    Each row has its hazards (class, [up, death]), its interval, and its trees by (from, to), where death is last.
    """
    size = hazards.shape[1]
    stage, generator = np.arange(size), np.zeros((len(years), size + 1, size + 1))
    generator[:, stage[:-1], stage[1:]] = hazards[:, :-1, 0]
    generator[:, stage, size] = hazards[..., 1]
    generator[:, stage, stage] = -generator[:, :size].sum(axis=2)
    generator *= years[:, None, None]
    halfway = scipy.linalg.expm(generator / 2)
    chances, weights = halfway @ halfway, np.zeros_like(generator)
    weights[:, :size] = fates / np.maximum(chances[:, :size], 1e-12)
    scale = np.maximum(weights.max(axis=(1, 2), keepdims=True), 1)
    # The upper right block of this exponential integrates over the time of a visit or a jump (Van Loan 1978).
    both = np.block([[generator, (weights / scale).swapaxes(1, 2)], [np.zeros_like(generator), generator]])
    integral = scale * scipy.linalg.expm(both)[:, : size + 1, size + 1 :].swapaxes(1, 2)
    jumps = generator * integral
    moves = jumps[:, stage, stage + 1] * (stage < size - 1)
    found = np.stack([integral[:, stage, stage] * years[:, None], moves, jumps[:, stage, size]], axis=2)
    return found, 1 - np.column_stack([halfway[:, 0, size], chances[:, 0, size]])


def _hazards(paths: np.ndarray) -> np.ndarray:
    """(species, class, [up, death]), from each species' paths."""
    by_class = paths.sum(axis=0)
    overall = (by_class[:, 1:].sum(axis=0) + 0.5) / by_class[:, 0].sum()
    pooled = (by_class[:, 1:] + _BORROWED) / (by_class[:, :1] + _BORROWED / overall)
    # Scale them to the species' own pace, or one that dies far faster than the rest would be held back in every class.
    seen, expected = (events.sum(axis=1, keepdims=True) for events in (paths[..., 1:], paths[..., :1] * pooled))
    scaled = pooled * (seen + _PACE) / (expected + _PACE)
    return (paths[..., 1:] + _BORROWED) / (paths[..., :1] + _BORROWED / scaled)


def _paths(fates: np.ndarray, years: np.ndarray, owner: np.ndarray, species: int) -> tuple[np.ndarray, np.ndarray]:
    """`_expected_paths` at the hazards that best explain each species' fates."""
    moved = np.triu(fates[..., :-1], 1).sum(axis=2)
    paths = np.stack([fates.sum(axis=2) * years[:, None], moved, fates[..., -1]], axis=2)
    survival, unsettled = np.empty((len(years), 2)), np.arange(len(years))
    for _ in range(_MOST_ROUNDS):
        last = _totals(paths, owner, species)
        hazards = _hazards(last)[owner]
        for start in range(0, len(unsettled), _CHUNK):
            rows = unsettled[start : start + _CHUNK]
            paths[rows], survival[rows] = _expected_paths(hazards[rows], years[rows], fates[rows])
        settled = np.isclose(_totals(paths, owner, species), last, rtol=_SETTLED, atol=0.05).all(axis=(1, 2))
        if settled.all():
            break
        unsettled = np.flatnonzero(~settled[owner])
    return paths, survival


def _parent_years(moves: np.ndarray, years: np.ndarray, survival: np.ndarray) -> np.ndarray:
    """What the yearly recruits per tree is multiplied by to give the recruits that were seen.

    The parents change in number during the interval, and some recruits die before the census (Kohyama et al. 2018).
    """
    before, after, recruits = moves[:, :-1].sum(axis=(1, 2)), moves[..., :-1].sum(axis=(1, 2)), moves[:, -1].sum(axis=1)
    halfway, survival = np.maximum(survival, 1e-6).T
    left = np.maximum(before * survival, 1e-9)
    # With steady rates, the parents times their recruits' survival average to a logarithmic mean. Adding 1 to both
    # ends keeps it sound where there are few trees.
    log_ratio = np.log((after + 1) / (left + 1))
    mean = np.maximum((left + 1) * exprel(log_ratio) - 1, (left + after) / 4)
    # A recruit's risk changes as it grows, which Simpson's rule allows for.
    hazard_years = years * mean * (1 + 2 * halfway / np.sqrt(survival)) / 3
    # From a hazard to the recruits that are alive at the end of a year.
    return np.maximum(hazard_years / survival ** (1 / years) - recruits / 2, hazard_years / 2)


def _by_interval(events: np.ndarray, exposed: np.ndarray, owner: np.ndarray, census: np.ndarray) -> np.ndarray:
    """(interval, [seen, expected]): the events, and their number if each species kept its own rates throughout."""
    species, censuses = owner.max() + 1, census.max() + 1
    rates = _totals(events, owner, species) / np.maximum(_totals(exposed, owner, species), 1e-9)
    return _totals(np.column_stack([events.sum(axis=1), (rates[owner] * exposed).sum(axis=1)]), census, censuses)


def tree_years(rows: pd.DataFrame, species: int, size: int) -> TreeYears:
    """From rows of species, source, target, count, interval, census and latest. Class `size` is outside the forest."""
    rows = rows.assign(bin=np.round(np.log(rows["interval"]) / _BIN), census=pd.factorize(rows["census"], sort=True)[0])
    batches = rows.groupby(["species", "census", "bin"])
    batch, count = batches.ngroup().to_numpy(), rows["count"].to_numpy()
    owner, census = (batches[name].first().to_numpy() for name in ("species", "census"))
    years = np.bincount(batch, count * rows["interval"]) / np.bincount(batch, count)
    source, target = rows["source"].to_numpy(), rows["target"].to_numpy()
    moves = np.zeros((len(years), size + 1, size + 1))
    np.add.at(moves, (batch, source, np.where(source < size, np.maximum(source, target), 0)), count)

    paths, survival = _paths(moves[:, :-1], years, owner, species)
    parents, recruits = _parent_years(moves, years, survival), moves[:, -1].sum(axis=1)
    lived, moved, died = _totals(paths, owner, species).transpose(2, 0, 1)
    stage, yearly = np.arange(size), np.zeros((species, size + 1, size + 1), dtype=np.int64)
    # A tree that dies has begun a year of which it lives half.
    yearly[:, stage, stage] = _rounded(lived - moved - died / 2)
    yearly[:, stage[:-1], stage[1:]] = _rounded(moved[:, :-1])
    yearly[:, stage, size] = np.diff(np.round(died.cumsum(axis=1)), axis=1, prepend=0)  # keeps each species' deaths
    yearly[:, size, 0] = np.bincount(owner, recruits, species)

    starts, latest = _totals(moves[:, :-1].sum(axis=2), owner, species), np.zeros((species, size + 1), dtype=np.int64)
    np.add.at(latest, (rows["species"], target), count * rows["latest"].to_numpy())
    # A tree counts once towards the sizes, however many intervals it was followed for.
    repeats = count[target < size].sum() / max(latest[:, :-1].sum(), 1)
    standing = _rounded(starts / np.clip(repeats, 1, census.max() + 1))
    scarce = np.flatnonzero(starts.any(axis=1) & ~standing.any(axis=1))
    standing[scarce, starts[scarce].argmax(axis=1)] = 1
    exposure = np.maximum(np.round(np.bincount(owner, parents, species)), 1).astype(np.int64) * starts.any(axis=1)
    pairs = [(paths[..., 1], paths[..., 0]), (paths[..., 2], paths[..., 0]), (recruits[:, None], parents[:, None])]
    by_interval = np.array([_by_interval(events, exposed, owner, census) for events, exposed in pairs])
    return TreeYears(yearly, standing, exposure, latest[:, :-1], by_interval)
