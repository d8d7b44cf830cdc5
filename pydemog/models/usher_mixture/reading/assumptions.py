"""What the model assumes of an inventory: one threshold, one area, lasting tags, and sizes that change by growth.

Each check counts the trees that break an assumption. A few are allowed, since every real inventory has some.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from pydemog.models.usher_mixture.data import Classes, Remarks
from pydemog.models.usher_mixture.reading import increments
from pydemog.models.usher_mixture.reading.coverage import one_sided
from pydemog.models.usher_mixture.reading.ledger import MANY
from pydemog.models.usher_mixture.reading.trees import Trees
from pydemog.tables import sort_labels
from pydemog.tables.names import fill_option, listing, on_lines, quote, quoted
from pydemog.trust.checks import Check

_SLIPS = 0.002  # the share of survivors whose growth may be impossible
_SAME_STEM = 0.9  # a new stem this large, as a share of a lost one, may be that stem
_PLACEHOLDER = 3  # times the next largest size
_OF_SIZES = ("growth", "upper_size", "forecast")


def _few(trees: float, share: float = MANY) -> int:
    """How many of these trees may break an assumption."""
    return max(2, int(share * trees))


def _at_most(name: str, observed: float, most: float, failure: str, advice: str, *undermines: str) -> Check:
    return Check(name, float(observed), -np.inf, float(most), failure, advice, undermines)


def _threshold(sizes: np.ndarray) -> tuple[float, float]:
    """A census's smallest size, strays apart; and the least that its threshold could be, given how sizes are spaced."""
    sizes = np.sort(sizes)
    strays = 1 + len(sizes) // 500
    low, higher = sizes[np.minimum([strays, 3 * strays + 10], len(sizes) - 1)]
    least = min(low - (higher - low), 0.97 * low)
    return float(sizes[sizes >= least][0]), float(least)


@dataclass(frozen=True)
class _Inventory:
    """The trees with their two sizes, which are NaN outside the population."""

    trees: Trees
    before: np.ndarray
    after: np.ndarray
    classes: Classes
    annual: bool

    @cached_property
    def count(self) -> np.ndarray:
        return self.trees.frame["count"].to_numpy() * ((self.before > 0) | (self.after > 0))

    @cached_property
    def recruited(self) -> np.ndarray:
        return np.isnan(self.before) & (self.count > 0)

    @cached_property
    def died(self) -> np.ndarray:
        return np.isnan(self.after) & (self.count > 0)

    @cached_property
    def survived(self) -> np.ndarray:
        return (self.count > 0) & ~self.recruited & ~self.died

    @cached_property
    def threshold(self) -> tuple[float, float]:
        """Of the first census."""
        return _threshold(self.before[self.survived | self.died])

    @cached_property
    def reach(self) -> float:
        """How far beyond the threshold a recruit can have grown: twice the growth of the fastest survivors."""
        gain = (self.after - self.before)[self.survived & ~self.impossible]
        return 2 * max(float(np.quantile(gain, 0.99)), 0) if len(gain) else np.inf

    @cached_property
    def impossible(self) -> np.ndarray:
        return self.survived & increments.impossible(self.trees.frame["species"], self.before, self.after)

    def number(self, rows: np.ndarray) -> int:
        return int(self.count[rows].sum())

    def place(self, rows: np.ndarray) -> str:
        return f"{self.trees.file}, {on_lines(np.sort(self.trees.lines[rows]))}"

    def min_size(self, size: float) -> str:
        """The option that sets this threshold."""
        return f"--min-size {size:.6g}" + ", and --breaks above it" * (size >= self.classes.edges[1])


def _lowered_threshold(stems: _Inventory) -> Check:
    smallest, least = stems.threshold
    return _at_most(
        "recruits smaller than the trees of the first census",
        stems.number(stems.recruited & (stems.after < least)),
        _few(stems.number(stems.recruited)),
        "the threshold was probably lowered",
        f"The first census starts at a size of {smallest:.6g}, so smaller trees were there unrecorded, and inflate "
        f"recruitment and λ. Use {stems.min_size(smallest)}.",
    )


def _raised_threshold(stems: _Inventory) -> Check:
    smallest, least = _threshold(stems.after[stems.survived | stems.recruited])
    small, larger = stems.before < least, stems.before >= least
    # Small trees do die more often, so allow them twice the others' mortality, and chance besides.
    expected = 2 * stems.number(small) * stems.number(larger & stems.died) / max(stems.number(larger), 1)
    return _at_most(
        "deaths of trees smaller than those of the second census",
        stems.number(small & stems.died),
        _few(stems.number(stems.died)) + int(expected + 3 * np.sqrt(expected)),
        "the threshold was probably raised",
        f"The second census starts at a size of {smallest:.6g}, so smaller trees were taken for dead. "
        f"Use {stems.min_size(smallest)}.",
    )


def _plots_surveyed_once(stems: _Inventory, marked: np.ndarray, event: str, failure: str) -> Check:
    """Look in every column that could be a plot for plots that hold nothing but `marked` trees."""
    most, advice = 0, ""
    for header, plots in stems.trees.groupings.items():
        rows = one_sided(plots, stems.count, marked)
        # A code for "new" or "dead" takes in all the marked trees, and one for a kind of recruit only small ones.
        large = ~(stems.after < stems.threshold[0] + stems.reach)
        if stems.number(rows) > most and (marked & ~rows).any() and large[rows].mean() >= 0.25:
            most = stems.number(rows)
            advice = (
                f"Where {quote(str(header))} is {quoted(sort_labels(plots[rows]), 'or')}, there are only {event}. "
                f"Use {fill_option('--column plot={}', str(header))} to leave out the plots that were surveyed once. "
                f"If the {event} are real, use {fill_option('--ignore {}', str(header))}."
            )
    return _at_most(f"{event} in plots that hold nothing else", most, _few(stems.number(marked)), failure, advice)


def _retagged(stems: _Inventory, tree: np.ndarray) -> Check:
    """Count the lost stems whose tree has a new stem about as large, or larger. Each new stem explains one."""
    lost, new = (
        pd.DataFrame({"tree": tree, "size": sizes})[rows & (tree != "")].sort_values("size", ascending=False)
        for sizes, rows in ((stems.before, stems.died), (stems.after, stems.recruited))
    )
    lost["rank"], new["rank"] = lost.groupby("tree").cumcount(), new.groupby("tree").cumcount()
    pairs = lost.merge(new, on=["tree", "rank"], suffixes=("_lost", "_new"))
    same = pairs[pairs["size_new"] >= _SAME_STEM * pairs["size_lost"]]
    return _at_most(
        "lost stems that reappear under a new id on the same tree",
        len(same),
        _few(stems.number(stems.died), 2 * MANY),  # In a clump of small stems, some match by chance.
        "stems were probably retagged",
        f"Each counts as a death and as a recruit: see the trees {listing(sort_labels(same['tree']), most=5)}. "
        "Use --whole-trees to follow trees in place of stems.",
    )


def _large_recruits(stems: _Inventory) -> Check:
    limit = max(stems.threshold[0] + stems.reach, stems.classes.edges[1])
    rows = stems.recruited & (stems.after > limit)
    sizes = stems.after[rows]
    advice = f"Hardly a tree grows from the threshold to over {limit:.3g} in one interval ({stems.place(rows)}). "
    # Just above a second threshold, the large recruits are as crowded as true ones are above the first.
    start = _threshold(sizes)[0] if len(sizes) else limit
    if len(sizes) and np.mean(sizes < start + stems.reach) >= 0.9:
        advice += (
            f"They start at {start:.6g}, as if larger trees were sampled on a larger area. If so, use "
            f"{stems.min_size(start)}."
        )
    else:
        advice += (
            "If a plot was added, name the plots with --column plot=NAME. If stems were retagged, restore their ids, "
            "or use --whole-trees. If they were overlooked, give them the status missing at the first census."
        )
    return _at_most(
        "recruits too large to have grown from the threshold",
        stems.number(rows),
        _few(stems.number(stems.recruited), 2 * MANY),
        "many recruits were probably there at the first census",
        advice,
    )


def _recruits_above_first_class(above: int, trees: int) -> Check:
    return _at_most(
        "recruits above the first class",
        above,
        _few(trees),
        "many recruits enter above the first class, where the model puts them all",
        "Widen the first class, and check that both censuses cover the same plots.",
    )


def _recruit_checks(stems: _Inventory) -> list[Check]:
    """From the most specific cause of large recruits to the least. One cause is enough, so stop at a failure."""
    checks = [_plots_surveyed_once(stems, stems.recruited, "recruits", "a plot was probably added")]
    if stems.trees.tree is not None:
        checks.append(_retagged(stems, stems.trees.tree))
    above = stems.number(stems.recruited & (stems.after >= stems.classes.edges[1]))
    # With yearly rates, a recruit has time to grow out of the first class.
    narrow = [] if stems.annual else [_recruits_above_first_class(above, stems.number(~stems.recruited))]
    for check in (_large_recruits(stems), *narrow):
        if all(earlier.ok for earlier in checks):
            checks.append(check)
    return checks


def _placeholders(stems: _Inventory) -> np.ndarray:
    """The rows with a size such as 999: the largest of all, repeated, and far above the next."""
    sizes = np.unique(np.concatenate([stems.before[stems.before > 0], stems.after[stems.after > 0]]))
    rows = (stems.before == sizes[-1]) | (stems.after == sizes[-1])
    return rows & (len(sizes) > 10 and sizes[-1] > _PLACEHOLDER * sizes[-2] and rows.sum() > 1)


def _impossible_sizes(stems: _Inventory, remarks: Remarks) -> Check:
    placeholders = _placeholders(stems)
    rows = stems.impossible | placeholders
    advice = f"See {stems.place(rows)}. Correct those sizes, or write ND for them."
    if placeholders.any():
        code = np.fmax(stems.before, stems.after)[placeholders][0]
        advice += f" If the largest size, {code:.10g}, stands for a missing one, use --missing {code:.10g}."
    if stems.impossible.any():
        remarks.notes.append(
            f"Impossible increments: {stems.number(stems.impossible):,} ({stems.place(stems.impossible)}), left out "
            "of the measured growth."
        )
    name, most = "trees with an impossible increment or size", int(_SLIPS * stems.number(stems.survived))
    # A placeholder may hide a death, or stand for one.
    undermines = () if placeholders.any() else _OF_SIZES
    return _at_most(name, stems.number(rows), most, "some sizes can't be right", advice, *undermines)


def _resprouts(fallen: np.ndarray, initial: np.ndarray, classes: Classes, where: str) -> Check:
    """From the trees of each class that fell far back, and all the trees of each."""
    allowed = np.array([_few(trees) for trees in initial])
    worst = int(np.argmax(fallen / allowed))
    return _at_most(
        "survivors that fell far back, in the class that lost most",
        fallen[worst],
        allowed[worst],
        "many trees broke or resprouted, and the model keeps them in their class",
        f"The class {classes.names[worst]} lost {fallen[worst]:,.0f} of its {initial[worst]:,.0f} trees in this way"
        f"{where}. Use --life-cycle lefkovitch, which lets trees shrink.",
        "lambda",
        *_OF_SIZES,
    )


def check_trees(
    trees: Trees,
    before: np.ndarray,
    after: np.ndarray,
    classes: Classes,
    life_cycle: str,
    annual: bool,
    remarks: Remarks,
) -> None:
    """Check an inventory of measured trees."""
    stems = _Inventory(trees, before, after, classes, annual)
    remarks.checks.append(_lowered_threshold(stems))
    if (stems.survived | stems.recruited).any():
        remarks.checks.append(_raised_threshold(stems))
    remarks.checks.append(_plots_surveyed_once(stems, stems.died, "deaths", "a plot was probably dropped"))
    remarks.checks += [*_recruit_checks(stems), _impossible_sizes(stems, remarks)]
    fell = stems.survived & increments.resprouted(before, after)
    if fell.any():
        remarks.notes.append(
            f"Survivors that lost over a third of their size: {stems.number(fell):,} ({stems.place(fell)}), left out "
            "of the measured growth."
        )
    if life_cycle != "lefkovitch":
        fell &= classes.of(after) < classes.of(before)
        fallen, initial = (
            np.bincount(classes.of(before[rows]), stems.count[rows], len(classes)) for rows in (fell, before > 0)
        )
        remarks.checks.append(_resprouts(fallen, initial, classes, f" (see {stems.place(fell)})"))


def check_counts(moves: np.ndarray, classes: Classes, life_cycle: str, remarks: Remarks) -> None:
    """Check a whole forest's counts by (from, to), whose last `from` is recruitment and last `to` is death."""
    initial = moves[:-1].sum(axis=1)
    remarks.checks.append(_recruits_above_first_class(moves[-1, 1:].sum(), initial.sum()))
    if life_cycle != "lefkovitch":
        fallen = np.tril(moves[:-1, :-1], -2).sum(axis=1)  # by two classes or more
        remarks.checks.append(_resprouts(fallen, initial, classes, ""))
