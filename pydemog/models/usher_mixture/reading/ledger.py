"""A stated rule and a count for every awkward tree."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pydemog.models.usher_mixture.data import Classes, Remarks, destinations
from pydemog.models.usher_mixture.reading.states import ALIVE, DEAD, STATUS_NAMES, UNKNOWN
from pydemog.tables.names import listing
from pydemog.trust.checks import Check

MANY = 0.05  # the share of the trees that a rule may distort
_ENOUGH_TREES = 300  # for a forest with no deaths, or no recruits, to be more likely misread than real
_SURVEYED_ONCE = "were in a plot that was surveyed only once", "left out"
_MISSING = "were missing, or of unknown fate, at one census"
# Moves that the life cycle doesn't allow, with what mends them.
_FORBIDDEN = {
    "shrank into a lower class": "Use wider classes, or --life-cycle lefkovitch.",
    "skipped a class": "Check that both sizes have one unit. Then use wider classes, or --life-cycle lefkovitch.",
    "stayed in their class": "In a Leslie matrix every survivor moves up. Use --life-cycle usher.",
}
# Gaps in the data, with their effect.
_GAPS = {
    _MISSING: "If they died, mortality is understated: mark them dead, in the file or with --codes.",
    "survived but lack one of their sizes": "Moves between classes are understated.",
    "had no size while alive": "The rates may be biased.",
    "returned from the dead": "If they were only overlooked, recruitment is overstated: mark them missing.",
}


def classify(frame: pd.DataFrame, min_size: float | None) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
    """Each tree's two sizes in the population (NaN outside it), and the trees of each case that needs a rule."""
    before, after = (frame[f"size_{when}"].to_numpy(copy=True) for when in ("before", "after"))
    was, now = (pd.Index(STATUS_NAMES).get_indexer(frame[f"status_{when}"]) for when in ("before", "after"))
    before[was != ALIVE] = after[now != ALIVE] = np.nan
    survived = (was == ALIVE) & (now == ALIVE)
    half = survived & (np.isnan(before) != np.isnan(after))
    before[half] = after[half] = np.fmax(before, after)[half]
    cases = {
        "never": (was != ALIVE) & (now != ALIVE),
        "unknown": (was == UNKNOWN) | (now == UNKNOWN),
        "unsized": np.isnan(before) & np.isnan(after),
        "small": np.fmax(before, after) < (min_size or 0),
        "half": half,
        "returned": (was == DEAD) & (now == ALIVE),
    }
    before[before < (min_size or 0)] = np.nan
    left_out = cases["never"] | cases["unknown"] | cases["unsized"] | cases["small"]
    before[left_out] = after[left_out] = np.nan
    return before, after, cases


def make_ledger(
    source: np.ndarray,
    target: np.ndarray,
    count: np.ndarray,
    cases: Mapping[str, np.ndarray],
    size: int,
    cycle: str,
    annual: bool,
) -> pd.DataFrame:
    """Each tree under the first case that describes it."""
    survived = (source < size) & (target < size)
    counted = destinations(cycle, size)[np.minimum(source, size - 1), np.minimum(target, size - 1)]
    bent, never = survived & (counted != target), np.zeros(len(count), dtype=bool)
    moved = "counted as moving up one class"
    kept = moved if cycle == "leslie" else "counted as staying in their class"
    rows = [
        ("were alive at neither census", "left out", cases.get("never", never)),
        (*_SURVEYED_ONCE, cases.get("unsurveyed", never)),
        (_MISSING, "left out", cases.get("unknown", never)),
        ("had no size while alive", "left out", cases.get("unsized", never)),
        ("were never as large as --min-size", "left out", cases.get("small", never)),
        ("survived but lack one of their sizes", f"given the other size, and so {kept}", cases.get("half", never)),
        ("returned from the dead", "counted as recruits", cases.get("returned", never)),
        (
            "were recruited above the first class",
            "counted as recruits to the first class",
            (source == size) & (target > 0),
        ),
        ("shrank into a lower class", kept, bent & (target < source)),
        ("moved up several classes", "as recorded", bent & (target > source) & annual),
        ("skipped a class", moved, bent & (target > source)),
        ("stayed in their class", moved, bent),
        ("were recruited", "as recorded", source == size),
        ("died", "as recorded", target == size),
        ("survived", "as recorded", ~never),
    ]
    first = np.argmax([mask for _, _, mask in rows], axis=0)
    ledger = pd.DataFrame([row[:2] for row in rows], columns=["case", "rule"])
    ledger["trees"] = np.bincount(first, weights=count, minlength=len(rows)).astype(np.int64)
    return ledger[ledger["trees"] > 0].reset_index(drop=True)


def with_single_surveys(ledger: pd.DataFrame, trees: int) -> pd.DataFrame:
    """The ledger with the trees that are in no interval at all."""
    return (
        pd.concat([pd.DataFrame([(*_SURVEYED_ONCE, trees)], columns=ledger.columns), ledger], ignore_index=True)
        if trees
        else ledger
    )


def remark_on_unsized_deaths(frame: pd.DataFrame, unsized: np.ndarray, deaths: int, remarks: Remarks) -> None:
    """Trees with no size are often broken and dying, so a few of them can hold many of the deaths."""
    died = (frame["status_before"] == STATUS_NAMES[ALIVE]) & (frame["status_after"] == STATUS_NAMES[DEAD])
    if (lost := frame["count"][unsized & died].sum()) > max(2, MANY * deaths):
        remarks.warnings.append(
            f"Beside the {deaths:,} deaths that were counted, {lost:,} trees died that had no size while alive, and so "
            "no class. Mortality is that of measured trees, and may be understated. Give them their last known size."
        )


def _remark_on_absent_events(moves: np.ndarray, missing: int, remarks: Remarks) -> None:
    suspicious = remarks.doubts if moves[:, :-1].sum() >= _ENOUGH_TREES else remarks.warnings
    if not moves[:, -1].any():
        suspicious.append("There are no recruits, so fecundity is near 0. A recruit has no first size or class.")
    if moves[:, :, -1].any():
        return
    if missing:
        remarks.doubts.append(
            f"No tree died, but {missing:,} were read as missing and left out. If they died, give them a status that "
            'says so, or say what theirs means, as in --codes "M=dead".'
        )
    else:
        suspicious.append(
            "No tree died, so mortality is near 0. A dead tree has no second size or class, or a status that says so."
        )


def remark_on(ledger: pd.DataFrame, moves: np.ndarray, classes: Classes, remarks: Remarks) -> None:
    """Note every rule that was applied, and object to those that touch many trees."""
    total = moves[:, :-1].sum()
    for case, rule, trees in ledger.itertuples(index=False):
        text = f"Trees that {case}: {trees:,}, {rule}."
        if rule != "as recorded":
            remarks.notes.append(text)
        if case in _FORBIDDEN:
            failure = "many trees made a move that the life cycle doesn't allow"
            advice = f"They were {rule}. {_FORBIDDEN[case]}"
            remarks.checks.append(Check(f"trees that {case}", trees, -np.inf, int(MANY * total), failure, advice))
        if case in _GAPS and trees > MANY * total:
            remarks.warnings.append(f"{text} That is many beside the {total:,} followed. {_GAPS[case]}")
    initial = moves[:, :-1].sum(axis=(0, 2))
    if empty := [name for name, trees in zip(classes.names, initial, strict=True) if not trees]:
        remarks.warnings.append(
            f"No tree starts in the class{'es' * (len(empty) > 1)} {listing(empty)}, where the rates are only the "
            "prior's, and λ with them. Check that --breaks are in the unit of the sizes, or use fewer classes."
        )
    _remark_on_absent_events(moves, ledger.loc[ledger["case"] == _MISSING, "trees"].sum(), remarks)
