"""Predictive checks that need a census's own rows: pooled years or sites, and the spread of offspring."""

from dataclasses import dataclass

import numpy as np

from pydemog._seeds import stream
from pydemog.tables.names import fill_option, quote
from pydemog.trust.checks import Predictive

_MOST_ROWS = 5000  # that are replicated; more would cost time and tell little more
# No two years or parents are quite alike, so a check fails only on evidence of more than this many times the model's
# variance. That much would widen an interval by a fifth.
_TOLERATED = 1.5


@dataclass(frozen=True)
class Records:
    """The rows of a census, as one value for each row. Stages and labels are numbered from 0."""

    group: np.ndarray
    origin: np.ndarray  # −1 for recruits of unknown parents
    fate: np.ndarray  # −1 for a death
    count: np.ndarray
    offspring: np.ndarray  # of every kind
    is_parent: np.ndarray  # whether the row's stage made the recruits
    pooled: dict[str, np.ndarray]  # the years or sites that were pooled, by the header of their column


def predictive_checks(records: Records, dispersion: float) -> list[Predictive]:
    """The checks that these rows allow. `dispersion` is the variance of offspring over their mean, as modelled."""
    rng = stream(0, "census checks")  # the same data always get the same answer
    checks = _offspring_spread(records, dispersion, rng)
    # Parents that differ make years differ too, which must not be reported twice.
    spread = max([dispersion, *(check.observed for check in checks)])
    for header, level in records.pooled.items():
        failure = f"rates differ by {quote(header)}, but were pooled"
        advice = (
            "λ then describes the pooled individuals only, and its interval is too narrow for any other year or site. "
            f"Use pydemog fit stage-census or {fill_option('--by {}', header)} to give each its own matrix, or "
            f"{fill_option('--ignore {}', header)} if the pooled matrix is what you want."
        )
        found = {"fates": _fates_by(records, level, rng), "births": _births_by(records, level, spread, rng)}
        for what, ratios in found.items():
            if ratios is not None:
                name = f"variation in {what} by {header}, as χ² per degree of freedom"
                checks.append(Predictive(name, ratios[0], _TOLERATED * ratios[1:], failure, advice, side="above"))
    return checks


def _numbered(*keys: np.ndarray) -> np.ndarray:
    """A number for each distinct combination of the keys, whatever the order of the rows."""
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def _table(rows: np.ndarray, columns: np.ndarray, amounts: np.ndarray) -> np.ndarray:
    """The sums of `amounts`, with a row and a column for each value that occurs."""
    rows, columns = _numbered(rows), _numbered(columns)
    sums = np.zeros((rows.max() + 1, columns.max() + 1))
    np.add.at(sums, (rows, columns), amounts)
    return sums


def _replicates(size: int) -> int:
    """How many replicates to draw of a data set with this many counts: fewer of a large one, to bound the time."""
    return int(np.clip(1_000_000 // size, 300, 4000))


def _births(mean: np.ndarray, dispersion: float, replicates: int, rng: np.random.Generator) -> np.ndarray:
    """Replicates of counts whose variance is `dispersion` times their mean, as (replicate, count)."""
    shape, extra = (replicates, len(mean)), dispersion - 1
    return rng.poisson(rng.gamma(mean / extra, extra, shape) if extra > 0 else mean, shape).astype(float)


def _chi_square(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Pearson's statistic for each entry of the first axis."""
    terms = (observed - expected) ** 2 / np.where(expected > 0, expected, 1)
    return terms.reshape(len(terms), -1).sum(axis=1)


def _stage_rows(records: Records) -> list[np.ndarray]:
    """The rows of each stage in each group."""
    followed = np.flatnonzero((records.origin >= 0) & (records.count > 0))
    stage = _numbered(records.group[followed], records.origin[followed])
    return np.split(followed[np.argsort(stage, kind="stable")], np.cumsum(np.bincount(stage))[:-1])


def _fates_by(records: Records, level: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
    """How much each stage's fates differ between levels: in the data, and then in each replicate."""
    stages = _stage_rows(records)
    replicates = _replicates(len(stages) * (level.max() + 1))
    statistic, freedom = np.zeros(1 + replicates), 0
    for rows in stages:
        seen = _table(level[rows], records.fate[rows], records.count[rows])
        individuals = seen.sum(axis=1)
        chances = seen.sum(axis=0) / seen.sum()
        tables = np.concatenate([[seen], rng.multinomial(individuals.astype(int), chances, (replicates, len(seen)))])
        statistic += _chi_square(tables, individuals[:, None] * tables.sum(axis=1, keepdims=True) / seen.sum())
        freedom += (seen.shape[0] - 1) * (seen.shape[1] - 1)
    return statistic / freedom if freedom else None


def _births_by(records: Records, level: np.ndarray, dispersion: float, rng: np.random.Generator) -> np.ndarray | None:
    """How much births per parent differ between levels: in the data, and then in each replicate."""
    is_recruit = records.origin < 0
    amounts = np.where(is_recruit, records.count, records.offspring)
    # Each source of births is the rows that count the births, and the rows that count their parents.
    sources = [(rows, rows) for rows in _stage_rows(records)]
    for group in np.unique(records.group[is_recruit]):
        own = records.group == group
        sources.append((np.flatnonzero(own & is_recruit), np.flatnonzero(own & records.is_parent)))
    levels = level.max() + 1
    replicates = _replicates(len(sources) * levels)
    statistic, freedom = np.zeros(1 + replicates), 0
    for birth_rows, parent_rows in sources:
        born = np.bincount(level[birth_rows], amounts[birth_rows], levels)
        parents = np.bincount(level[parent_rows], records.count[parent_rows], levels)
        born, shares = born[parents > 0], parents[parents > 0] / parents.sum()
        if born.any():
            counts = np.concatenate([[born], _births(born.sum() * shares, dispersion, replicates, rng)])
            statistic += _chi_square(counts, counts.sum(axis=1, keepdims=True) * shares)
            freedom += len(born) - 1
    return statistic / freedom if freedom else None


def _offspring_spread(records: Records, dispersion: float, rng: np.random.Generator) -> list[Predictive]:
    """The variance of offspring over their mean, among parents alike in stage, fate, year and site."""
    cell = _numbered(records.group, records.origin, records.fate, *records.pooled.values())
    counted = records.count > 0
    comparable = (np.bincount(cell, records.offspring) > 0) & (np.bincount(cell, counted) > 1)
    rows = np.flatnonzero(comparable[cell] & counted)
    if not len(rows):
        return []
    rows = rows[np.lexsort([records.offspring[rows], records.count[rows], cell[rows]])]
    rows = rows[:: -(-len(rows) // _MOST_ROWS)]
    cell, count, born = _numbered(cell[rows]), records.count[rows], records.offspring[rows]
    firsts = np.flatnonzero(np.diff(cell, prepend=-1))
    share = count / np.bincount(cell, count)[cell]

    mean = np.bincount(cell, born)[cell] * share
    counts = np.concatenate([[born], _births(mean, dispersion, _replicates(len(rows)), rng)])
    expected = np.add.reduceat(counts, firsts, axis=1)[:, cell] * share
    with np.errstate(invalid="ignore"):  # a replicate without births has no ratio
        ratios = ((counts - expected) ** 2).sum(axis=1) / (expected * (1 - share)).sum(axis=1)
    check = Predictive(
        "variance of offspring among like parents, over their mean",
        ratios[0],
        _TOLERATED * ratios[1:],
        "offspring vary between parents more than the model allows",
        f"The intervals are then too narrow. Use --dispersion {float(f'{ratios[0]:.2g}'):g} to widen them.",
        side="above",
    )
    return [] if np.isnan(ratios[0]) else [check]
