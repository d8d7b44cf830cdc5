"""The plots that are fitted, the groups that they fall in, and what was done to get them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from pydemog._options import check_choice
from pydemog.effects import Effects, Formula
from pydemog.errors import InputError
from pydemog.models.pooled_survival.reading.counts import Counts, read_counts
from pydemog.models.pooled_survival.reading.doubts import count_doubts
from pydemog.models.pooled_survival.reading.groups import find_groups, join_labels
from pydemog.models.pooled_survival.reading.label_columns import Names, number_labels
from pydemog.tables import Source, limits
from pydemog.tables.names import on_lines, quote, quoted

EXACT = ("complete", "none", "group")  # the poolings that need no sampler
POOLINGS = (*EXACT, "beta", "nested", "logit")
#: The choices for plots with more successes than trials, and what each does to them.
EXCESS = {
    "raise": "their trials were raised to match",
    "cap": "their successes were lowered to match",
    "drop": "they were dropped",
    "error": "",
}
MAX_GROUPS = 50_000
_MOST_LISTED = 10


@dataclass(frozen=True)
class Totals:
    """The counts behind each rate that a scheme estimates."""

    owner: np.ndarray  # the position of each plot's rate
    successes: np.ndarray
    trials: np.ndarray

    @property
    def failures(self) -> np.ndarray:
        return self.trials - self.successes


@dataclass(frozen=True)
class Plots:
    """The rows with complete counts, in order of group, and no successes above trials."""

    label: np.ndarray
    group: np.ndarray  # a row of `groups`
    trials: np.ndarray
    successes: np.ndarray
    effect: np.ndarray  # the position of the plot's effect, or −1 for none
    covariates: np.ndarray  # the design matrix, less the mean of all plots
    groups: pd.DataFrame  # the labels of each group, with or without plots

    @classmethod
    def from_table(cls, table: pd.DataFrame, groups: pd.DataFrame) -> "Plots":
        """The reverse of `to_table`."""
        columns = {name: table[name].to_numpy() for name in ("label", "group", "trials", "successes", "effect")}
        return cls(**columns, covariates=table.filter(regex=r"^x\d+$").to_numpy(float), groups=groups)

    def to_table(self) -> pd.DataFrame:
        """The plots as a fit saves them, with the covariates as x0, x1 and so on."""
        columns = {name: getattr(self, name) for name in ("label", "group", "trials", "successes", "effect")}
        return pd.DataFrame(columns | {f"x{i}": column for i, column in enumerate(self.covariates.T)})

    @cached_property
    def seen(self) -> np.ndarray:
        """The positions of the plots with trials. The others have a likelihood of 1 under every model."""
        return np.flatnonzero(self.trials)

    @cached_property
    def site(self) -> np.ndarray:
        """The number of each group's first label."""
        return number_labels(self.groups.iloc[:, :1])

    @cached_property
    def year(self) -> np.ndarray:
        """The number of each group's second label; 0 where there is none."""
        return number_labels(self.groups.iloc[:, 1:])

    @property
    def effect_count(self) -> int:
        return int(self.effect.max()) + 1

    @cached_property
    def group_covariates(self) -> np.ndarray:
        """The mean covariates of each group's plots; those of all plots for a group that has none."""
        sums = np.zeros((len(self.groups), self.covariates.shape[1]))
        np.add.at(sums, self.group, self.covariates)
        return sums / np.maximum(np.bincount(self.group, minlength=len(sums)), 1)[:, None]

    def totals(self, pooling: str = "group") -> Totals:
        """The counts of all plots together (complete), of each plot (none) or of each group (any other pooling)."""
        owner, size = rate_of_rows(pooling, self.group, len(self.groups))
        return Totals(owner, np.bincount(owner, self.successes, size), np.bincount(owner, self.trials, size))

    def without_effects(self) -> "Plots":
        return replace(self, effect=np.full_like(self.effect, -1))

    def without_counts(self) -> "Plots":
        """The study's design alone, for a run on the priors."""
        return replace(self, trials=np.zeros_like(self.trials), successes=np.zeros_like(self.successes))


def rate_of_rows(pooling: str, group: np.ndarray, groups: int) -> tuple[np.ndarray, int]:
    """The position of each row's rate under a pooling, and the number of rates."""
    if pooling == "complete":
        return np.zeros_like(group), 1
    if pooling == "none":
        return np.arange(len(group)), len(group)
    return group, groups


@dataclass(frozen=True)
class Study:
    """A fit's checked input. Every scheme is fitted to the same plots."""

    counts: Counts  # every row, as it was recorded
    count_group: np.ndarray  # the group of each of those rows
    fitted_rows: np.ndarray  # the rows that became `plots`
    plots: Plots
    effects: Effects  # of the covariates
    effect_labels: np.ndarray  # of the plot effects
    notes: list[str]
    doubts: list[str]


def _some(rows: np.ndarray, what: str) -> str:
    return f"{rows.sum():,} of {len(rows):,} plots {'has' if rows.sum() == 1 else 'have'} {what}"


def _refuse_excess(counts: Counts, over: np.ndarray) -> InputError:
    rows = np.flatnonzero(over)
    lines = [
        f"{counts.name}, line {counts.lines[row]}, column {quote(str(counts.headers[row]))}: "
        f"{counts.successes[row]:.0f} is more than the {counts.trials[row]:.0f} trials."
        for row in rows[np.argsort(counts.lines[rows], kind="stable")][:_MOST_LISTED]
    ]
    lines.append(
        f"{_some(over, 'more successes than trials')}. Correct the counts, or use --excess raise, cap or drop."
    )
    return InputError("\n".join(lines))


def _choose_rows(counts: Counts, excess: str) -> tuple[np.ndarray, list[str]]:
    """The rows to fit, with notes on those that are dropped or changed."""
    notes = []
    uncounted = np.isnan(counts.trials + counts.successes)
    undescribed = counts.covariates.isna().any(axis=1).to_numpy() & ~uncounted
    for rows, what in ((uncounted, "a missing count"), (undescribed, "a missing covariate")):
        if rows.any():
            notes.append(f"{_some(rows, what)}; they were dropped ({on_lines(np.unique(counts.lines[rows]))}).")
    keep = ~uncounted & ~undescribed
    over = keep & (counts.successes > counts.trials)
    if over.any():
        if excess == "error":
            raise _refuse_excess(counts, over)
        notes.append(f"{_some(over, 'more successes than trials')}; {EXCESS[excess]}. See --excess.")
    return np.flatnonzero(keep & ~over if excess == "drop" else keep), notes


def _shared_effects(counts: Counts, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For effects that several rows share, such as those of permanent plots: each row's, and their labels."""
    labels = counts.labels[counts.plot_within + counts.plot].iloc[rows]
    effect = number_labels(labels)
    if effect.max() == 0:
        raise InputError(f"{quoted(counts.plot)} has trials under only one label. Leave its effect out.")
    return effect, join_labels(labels.iloc[np.unique(effect, return_index=True)[1]])


def read_study(
    data: Source,
    columns: Mapping[str, str] | None,
    *,
    group: Names,
    excess: str,
    covariates: str | None,
    plot_effects: bool,
    plot: Names,
    grouped: bool,
) -> Study:
    """Read and check the counts, with the options of `fit`. `grouped` says whether the estimates use the groups."""
    check_choice("excess", excess, list(EXCESS))
    formula = Formula(covariates, option="--covariates")
    if covariates is not None and not formula.variables:
        raise InputError(f"{formula.where}: name at least one column.")
    counts = read_counts(data, columns, group=group, plot=plot, formula=formula, grouped=grouped)
    if plot_effects and plot is None and counts.plot:
        raise InputError(
            f"--plot-effects and the formula's (1 | {':'.join(counts.plot)}) would both be the model's one set "
            "of plot effects. Leave one out."
        )
    # A year that a site missed has no covariates to predict it from.
    groups, count_group = find_groups(counts, fill=not formula.covariates)
    limits.check_limit(len(groups), MAX_GROUPS, "groups", where=counts.name, fix="Use fewer columns in --group.")

    rows, notes = _choose_rows(counts, excess)
    trials, successes = counts.trials[rows].astype(int), counts.successes[rows].astype(int)
    if excess == "raise":
        trials = np.maximum(trials, successes)
    successes = np.minimum(trials, successes)
    if not trials.any():
        raise InputError(f"{counts.name}: no plot has both counts and at least one trial, so there is nothing to fit.")

    label, seen = join_labels(counts.labels)[rows], np.flatnonzero(trials)
    effect, effect_labels = np.full(len(rows), -1), np.empty(0)
    if counts.plot:
        effect[seen], effect_labels = _shared_effects(counts, rows[seen])
    elif plot_effects:
        effect[seen], effect_labels = np.arange(len(seen)), label[seen]

    # The formula's random terms have become the groups or the plot effects.
    variables = counts.covariates.iloc[rows]
    effects = Effects.of(formula.fixed(), variables)
    plots = Plots(label, count_group[rows], trials, successes, effect, effects.centred(variables), groups)
    doubts = counts.doubts + count_doubts(counts, excess_dropped=excess == "drop")
    return Study(counts, count_group, rows, plots, effects, effect_labels, counts.notes + notes, doubts)
