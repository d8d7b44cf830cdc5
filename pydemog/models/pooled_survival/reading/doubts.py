"""Signs that the two counts are not trials and successes: a gross excess, swapped columns, or percentages."""

import shlex

import numpy as np

from pydemog.models.pooled_survival.reading.counts import Counts
from pydemog.tables.names import on_lines, quote

# Individuals are missed at the first count, so a modest excess of successes is common. Beyond these it is gross.
_GROSS_RATIO, _GROSS_SURPLUS = 3, 20  # in one plot: successes over trials, and successes less trials
_GROSS_GAP = 5  # how many times the surplus of any ordinary plot
_GROSS_SHARE, _GROSS_TOTAL = 1 / 3, 10  # in all plots: the surplus as a share of the successes, and in individuals
_BY_CHANCE = 1e-5  # a pattern this unlikely in counts is taken for one of percentages


def _on_percent_steps(trials: np.ndarray, successes: np.ndarray) -> bool:
    """Whether every value is a percentage that its trials can give, as 20 trials give 5, 10 and 15."""
    trials, successes = np.unique([trials[successes > 0], successes[successes > 0]], axis=1)
    nearest = 100 * np.round(successes * trials / 100) / trials
    return bool((np.abs(nearest - successes) <= 0.5).all() and np.minimum(trials / 100, 1).prod() < _BY_CHANCE)


def _ignores_trials(trials: np.ndarray, successes: np.ndarray) -> bool:
    """Whether the values stay level while the trials range widely. Counts would rise in proportion."""
    if len(trials) < 8 or np.median(trials) < 100 or np.median(successes) < 10 or trials.max() < 2 * trials.min():
        return False
    (slope, _), covariance = np.polyfit(np.log(trials), np.log(successes + 0.5), 1, cov=True)
    return bool(slope < 0.3 and 1 - slope > 5 * np.sqrt(covariance[0, 0]))


def _percentages(counts: Counts, rows: np.ndarray) -> str | None:
    rows = rows & (counts.trials > 0)
    trials, successes = counts.trials[rows], counts.successes[rows]
    if not rows.any() or successes.max() > 100:
        return None
    if _on_percent_steps(trials, successes):
        evidence = "every value is a percentage that its trials could give"
        confirm = ""
    elif counts.guessed and _ignores_trials(trials, successes):
        evidence = "no value is above 100, and they don't rise with the trials"
        confirm = f" If they are counts, use {_options(counts.choice)}."
    else:
        return None
    return (
        f"{counts.name}, column {quote(str(counts.headers[rows][0]))}: {evidence}, so these may be percentages. "
        f"Give the number that survived: the percentage times the trials, over 100.{confirm}"
    )


def _options(choice: dict[str, str]) -> str:
    return " ".join(f"--column {shlex.quote(f'{role}={name}')}" for role, name in choice.items())


def _swapped(counts: Counts) -> str | None:
    if (counts.successes > counts.trials).sum() <= (counts.successes < counts.trials).sum():
        return None
    swap = _options({"trials": counts.choice["successes"], "successes": counts.choice["trials"]})
    return (
        f"{counts.name}: successes exceed trials in more plots than they fall short, so the columns may be swapped, "
        f"may not count the same individuals, or may hold percentages. If they are swapped, use {swap}."
    )


def _gross_excess(counts: Counts, rows: np.ndarray) -> str | None:
    surplus = np.where(rows, np.maximum(counts.successes - counts.trials, 0), 0)
    large = (surplus >= _GROSS_SURPLUS) & (counts.successes >= _GROSS_RATIO * counts.trials)
    gross = large & (surplus > _GROSS_GAP * surplus[~large].max(initial=0))
    if gross.any():
        worst = np.where(gross, surplus, 0).argmax()
        return (
            f"{counts.name}, {on_lines(np.unique(counts.lines[gross]))}, column {quote(str(counts.headers[worst]))}: "
            f"successes far exceed trials, as in {counts.successes[worst]:,.0f} of {counts.trials[worst]:,.0f}. "
            "Correct them if they are slips or percentages. If a number is a code for missing, name it, as in "
            f"--missing {counts.successes[worst]:.0f}. Or leave such plots out with --excess drop."
        )
    total = counts.successes[rows].sum()
    if surplus.sum() < max(_GROSS_TOTAL, _GROSS_SHARE * total):
        return None
    return (
        f"{counts.name}, {on_lines(np.unique(counts.lines[surplus > 0]))}: {surplus.sum():,.0f} of all {total:,.0f} "
        "successes are beyond their plots' trials, so the first count missed many, or these are not counts of the "
        "same individuals. Correct them, or see how much the result changes with --excess drop."
    )


def count_doubts(counts: Counts, *, excess_dropped: bool = False) -> list[str]:
    """The likeliest explanation of counts that don't look like trials and successes, if there is one."""
    rows = ~np.isnan(counts.trials + counts.successes)
    doubt = _percentages(counts, rows) or _swapped(counts)
    if doubt is None and not excess_dropped:
        doubt = _gross_excess(counts, rows)
    return [] if doubt is None else [doubt]
