"""The table of a collection. Matrices of one size are analysed together, and each empty value gets its reason."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.matrices import asymptotics, entropy, life_history, transients
from pydemog.matrices.arrays import PARTS
from pydemog.matrices.core.stack import Array
from pydemog.matrices.store import Matrices
from pydemog.tables.limits import MAX_STAGES, check_limit

_PRINTED = 1e-3  # the parts of a published matrix may miss the whole by this much, or this share of an entry above 1


@dataclass(frozen=True)
class Member:
    """One matrix of a collection, with the reasons why it, or its parts, can't be used."""

    whole: Array
    parts: dict[str, Array] = field(default_factory=dict)
    stages: list[Any] | None = None
    unusable: str = ""
    without_parts: str = ""
    caution: str = ""

    @classmethod
    def of(cls, A: Any = None, *, stages: list[Any] | None = None, caution: str = "", **given: Any) -> Self:
        """Judge a matrix and its parts. An unknown rate is NaN, and is never taken as 0."""
        if set(given) - set(PARTS) or (A is None and not given):
            raise InputError('Give "A", or "survival" and "fecundity", or all three; and perhaps "clonal".')
        parts = {name: np.asarray(given[name], dtype=float) for name in PARTS if given.get(name) is not None}
        if "clonal" in parts and np.isnan(parts["clonal"]).all():
            del parts["clonal"]  # It marks a life cycle with no clones, if the other parts make up the whole.
        known = None if A is None else np.asarray(A, dtype=float)
        shapes = {each.shape for each in [*parts.values(), *([] if known is None else [known])]}
        shape = next(iter(shapes), ())
        if len(shapes) != 1 or len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
            raise InputError("Give one square table, with parts of the same size.")
        check_limit(shape[0], MAX_STAGES, "stages")
        unknown = np.full(shape, np.nan)
        parts = {"survival": unknown, "fecundity": unknown} | parts
        total = np.sum(list(parts.values()), axis=0)
        whole = total if known is None else known
        without_parts = next((why for name, part in parts.items() if (why := _fault(part, f"{name} rate"))), "")
        if not without_parts and (np.abs(total - whole) > _PRINTED * np.maximum(whole, 1)).any():
            without_parts = "the parts don't add up to the whole matrix"
        return cls(whole, parts, stages, _fault(whole, "rate"), without_parts, caution)


def _fault(rates: Array, noun: str) -> str:
    if np.isnan(rates).any():
        return f"{'every' if np.isnan(rates).all() else 'at least one'} {noun} is unknown"
    return "" if rates.min() >= 0 and rates.max() < np.inf else f"a {noun} is negative or infinite"


class _Batch(Matrices):
    """Matrices that keep each one's reasons, in place of warning of them."""

    def __init__(self, **arrays: Any) -> None:
        super().__init__(**arrays)
        self.reasons, self.cautions = np.full((2, len(self.stack)), "", dtype=object)

    def names(self, marks: Array) -> str:
        return "some stage"

    def report(self, what: str, state: str, reasons: dict[str, Array]) -> None:
        for why, marks in reasons.items():
            if "undefined" in state or "infinite" in state:
                self.reasons[marks & (self.reasons == "")] = why
            else:
                self.cautions[marks] = f"{what} is {state}: {why}."


def _share_of_elasticity(matrices: Matrices, part: str) -> Any:
    return asymptotics.elasticity_by_part(matrices).sel(part=part)


_OF_THE_WHOLE: dict[str, Callable[..., Any]] = {
    "lambda": asymptotics.growth_rate,
    "damping_ratio": asymptotics.damping_ratio,
    "reactivity": partial(transients.reactivity, initial=None, bound="upper"),
    "inertia": partial(transients.inertia, initial=None, bound="upper"),
    "demetrius_rate_entropy": partial(entropy.entropy, definition="demetrius_rate", start=None),
}
_OF_THE_PARTS: dict[str, Callable[..., Any]] = {
    "net_reproductive_rate": life_history.net_reproductive_rate,
    **{
        f"generation_time_{name}": partial(life_history.generation_time, definition=name)
        for name in ("replacement", "parent_age", "cohort")
    },
    **{f"{part}_elasticity": partial(_share_of_elasticity, part=part) for part in PARTS},
    "demetrius_entropy": partial(entropy.entropy, definition="demetrius", start=None),
    "mature_life_expectancy": partial(life_history.life_expectancy, start="maturity", by_stage=False),
}
_FROM_THE_START: dict[str, Callable[..., Any]] = {
    "life_expectancy": partial(life_history.life_expectancy, by_stage=False),
    "maturity_probability": life_history.maturity_probability,
    "age_at_maturity": life_history.age_at_maturity,
    "keyfitz_entropy": partial(entropy.entropy, definition="keyfitz"),
    "keyfitz_discrete_entropy": partial(entropy.entropy, definition="keyfitz_discrete"),
}
QUANTITIES = [*_OF_THE_WHOLE, *_OF_THE_PARTS, *_FROM_THE_START]


def analyse(members: Sequence[Member], start: str | None, tolerance: float) -> pd.DataFrame:
    """A row for each member: its number of stages, the quantities, their reasons, and any caution."""
    values = {name: np.full(len(members), np.nan) for name in QUANTITIES}
    reasons = {name: np.full(len(members), "", dtype=object) for name in QUANTITIES}
    cautions = np.full(len(members), "", dtype=object)

    def run(batch: _Batch, rows: list[int], quantities: dict[str, Callable[..., Any]], **options: Any) -> None:
        batch.tolerance = tolerance
        for name, compute in quantities.items():
            batch.reasons[:] = ""
            values[name][rows] = found = compute(batch, **options).values
            unexplained = np.where(np.isinf(found), _infinite(name), "it can't be computed accurately")
            reasons[name][rows] = np.where(
                np.isfinite(found), "", np.where(batch.reasons == "", unexplained, batch.reasons)
            )
        cautions[rows] = np.where(batch.cautions == "", cautions[rows], batch.cautions)

    for row, member in enumerate(members):
        for name in QUANTITIES:
            reasons[name][row] = member.unusable or ("" if name in _OF_THE_WHOLE else member.without_parts)
    for rows in _alike(members):
        run(_Batch(A=np.array([members[row].whole for row in rows])), rows, _OF_THE_WHOLE)
        if not (rows := [row for row in rows if not members[row].without_parts]):
            continue
        none = np.zeros(members[rows[0]].whole.shape)
        batch = _Batch(**{name: np.array([members[row].parts.get(name, none) for row in rows]) for name in PARTS})
        run(batch, rows, _OF_THE_PARTS)
        if start is not None and start.isdecimal() and int(start) > batch.size:
            for name in _FROM_THE_START:
                reasons[name][rows] = f"there is no stage {start} to start in"
        else:
            run(batch, rows, _FROM_THE_START, start=start)
    return pd.DataFrame(
        {
            "stages": [len(member.whole) for member in members],
            **values,
            **{f"{name}_reason": column for name, column in reasons.items()},
            "caution": [f"{member.caution} {own}".strip() for member, own in zip(members, cautions, strict=True)],
        }
    )


def _infinite(name: str) -> str:
    return "every other root is 0" if name == "damping_ratio" else "it is infinite"


def _alike(members: Sequence[Member]) -> list[list[int]]:
    """The usable members in groups of one size. Those whose λ is 0 go apart, so that a group's reasons are its own."""
    by_size = defaultdict(list)
    for row, member in enumerate(members):
        if not member.unusable:
            by_size[len(member.whole)].append(row)
    groups = []
    for rows in map(np.array, by_size.values()):
        grows = Matrices(np.array([members[row].whole for row in rows])).perron.root > 0
        groups += [rows[marks].tolist() for marks in (grows, ~grows) if marks.any()]
    return groups
