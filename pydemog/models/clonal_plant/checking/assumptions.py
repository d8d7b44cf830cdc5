"""What the model takes for granted, checked by counting and without a fit."""

import numpy as np
import pandas as pd

from pydemog._words import figure
from pydemog.models.clonal_plant.data import Study
from pydemog.tables.names import on_lines, quote, quoted
from pydemog.trust.checks import Check

PROJECTED = ("lambda", "equilibrium", "elasticity_share")
RECRUITS = "recruits on which the two tables differ"
_LEAST_SIZES = 20  # to tell what is far from the rest
_MAD_TO_SD = 1.4826


def flowering_kills(study: Study, survivors: np.ndarray) -> Check:
    """`survivors` are the lines of the ramets that outlived flowering. Each 1% of all ramets takes about 0.01 off λ."""
    fated = int((study.fate < 3).sum())
    return Check(
        "ramets that survived flowering",
        len(survivors),
        -np.inf,
        max(2, fated // 100),
        "the plant doesn't die when it flowers, as this model assumes",
        f"Of {(study.fate == 2).sum():,} that flowered, {len(survivors):,} lived on ({on_lines(survivors)}). Counting "
        "them as dead would make λ too low, so λ, its elasticities, the equilibrium and forecasts are withheld. For λ, "
        "use pydemog fit integral-projection, in which flowering needn't kill. If those ramets did die, empty their "
        "next sizes and mark them as dead.",
        (*PROJECTED, "recruit_mean", "recruit_variance"),
    )


def _robust_sd(deviations: np.ndarray) -> float:
    return float(_MAD_TO_SD * np.median(np.abs(deviations)))


def _possible_increments(study: Study) -> list[Check]:
    """Next sizes far off the line that the rest follow. A few of them can make up most of growth's scatter."""
    rows = np.flatnonzero(study.grown)
    if len(rows) < _LEAST_SIZES:
        return []
    after = study.next_size[rows]
    change = after - np.log(study.column("size")[rows])
    change -= np.median(change)
    usual = np.abs(change) <= max(4 * _robust_sd(change), np.log(2))
    design = np.column_stack([study.size[rows], study.centres[study.site[rows]], np.ones(len(rows))])
    residuals = after - design @ np.linalg.lstsq(design[usual], after[usual])[0]
    sds = 5 + 100 / len(rows)  # The sd of few ramets can come out far too small.
    far = np.abs(residuals) > max(sds * _robust_sd(residuals), np.log(4))
    share = np.sum(residuals[far] ** 2) / np.sum(residuals**2) if far.any() else 0.0
    worst = study.ramets.iloc[rows[np.abs(residuals).argmax()]]
    advice = (
        f"Check {on_lines(np.sort(study.ramets['line'].to_numpy()[rows[far]]))}, where a size goes from "
        f"{worst['size']:g} to {worst['size_next']:g} at worst. Correct such sizes or empty their cells; if one is a "
        "code for missing, name it with --missing."
    )
    name = "share of growth's scatter that comes from extreme increments"
    affects = (*PROJECTED, "growth_slope", "growth_cost")
    return [Check(name, share, -np.inf, 0.1, "some changes in size look impossible", advice, affects)]


def _possible_sizes(study: Study) -> list[Check]:
    """A few sizes that a wide gap parts from all the others, as it does a placeholder or a slip of the unit."""
    sizes = np.column_stack([study.column("size"), study.column("size_next")])
    known = np.sort(np.log(sizes[np.isfinite(sizes)]))
    if len(known) < _LEAST_SIZES:
        return []
    gaps = np.flatnonzero(np.diff(known) > max(2.5 * _robust_sd(known - np.median(known)), np.log(5)))
    low, high = gaps[gaps < 0.1 * len(known)], gaps[gaps >= 0.9 * len(known) - 1]
    least, most = known[low[-1] + 1 if len(low) else 0], known[high[0] if len(high) else -1]
    apart = (np.log(sizes) < least) | (np.log(sizes) > most)
    advice = (
        f"The others run from {figure(np.exp(least))} to {figure(np.exp(most))}. Correct those on "
        f"{on_lines(np.sort(study.ramets['line'][apart.any(axis=1)]))}, or empty their cells."
    )
    if apart.any():
        commonest = pd.Series(sizes[apart]).mode()[0]
        advice += f" If {commonest:g} means missing, use --missing {commonest:g}."
    name = "ramet-years with a size far from all the others"
    return [Check(name, int(apart.any(axis=1).sum()), -np.inf, 0, "some sizes look like placeholders or slips", advice)]


def _recruits_add_up(study: Study) -> list[Check]:
    """The recruits in the table of totals against the rows that appear at the next census."""
    counted = np.column_stack([study.total("new_ramets"), study.total("seedlings")])
    counted = counted[:, np.isfinite(counted).any(axis=0)]
    cells = np.flatnonzero(study.followed & np.isfinite(counted).all(axis=1) & (study.add_up(study.fate == 3) == 0))
    if not counted.size or not len(cells):
        return []
    appeared = study.total("ramets")[cells + 1] - study.add_up(study.fate == 0)[cells]
    listed = counted[cells].sum(axis=1)
    difference = np.abs(appeared - listed)
    worst = difference.argmax()
    advice = (
        f"After {quote(study.labels[cells[worst]])}, {appeared[worst]:,.0f} ramets appear besides the survivors, and "
        f"the totals give {listed[worst]:,.0f}. Put each total under the parents' year, count both new ramets and "
        "seedlings, and give every ramet a row in each year."
    )
    failure = "the totals of recruits don't match the census"
    affects = (*PROJECTED, "crowding", "seedlings_per_head")
    return [Check(RECRUITS, difference.sum(), -np.inf, max(3, listed.sum() // 5), failure, advice, affects)]


def _seedlings_have_parents(study: Study) -> list[Check]:
    seedlings = study.total("seedlings")
    if not np.nansum(seedlings):
        return []
    orphans = (seedlings > 0) & (study.heads == 0)
    advice = (
        f"{seedlings[orphans].sum():,.0f} seedlings of {quoted(study.labels[orphans])} were left out. Check that each "
        "total is under the parents' year. If it is, λ leaves out a seed bank or immigration."
    )
    name, failure = "share of seedlings from site-years with no flowering", "some seedlings have no parents"
    share = seedlings[orphans].sum() / np.nansum(seedlings)
    return [Check(name, share, -np.inf, 0.05, failure, advice, (*PROJECTED, "seedlings_per_head"))]


def data_checks(study: Study) -> list[Check]:
    """The checks of sizes and recruits that these data allow."""
    return [
        *_possible_sizes(study),
        *_possible_increments(study),
        *_recruits_add_up(study),
        *_seedlings_have_parents(study),
    ]
