"""The three answers, with the warnings behind each."""

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from pydemog.trust.checks import Check, failure_warnings


class Answer(NamedTuple):
    """One of the three questions. `ok` is None where it wasn't checked."""

    question: str
    ok: bool | None
    reason: str

    @property
    def word(self) -> str:
        """The answer in a word or two."""
        return "Not checked" if self.ok is None else "Yes" if self.ok else "No"

    def __str__(self) -> str:
        return f"{self.question} {self.word}. {self.reason}".strip()


@dataclass(frozen=True)
class Diagnostics:
    """Whether a result can be trusted. `str()` gives the warnings and the three answers in sentences.

    Attributes
    ----------
    engine : str
        "cmdstan" or "embedded"; "none" for an analysis that ran no Stan program.
    divergences : int
        Divergent transitions after warm-up.
    max_r_hat, min_ess_bulk, min_ess_tail : float or None
        The worst over the summary's variables; None where none is defined.
    sampler_ok : bool
        Whether the draws represent the posterior: every run that the output uses passed every sampling check.
    warnings : list of str
        The evidence for each "no" and what to do about it, then any other cautions.
    verdict : str
        One sentence on whether the sampler can be trusted.
    reading_ok : bool or None
        Whether the file was read as it was meant: no guess that could move the result lacks support.
    model_ok : bool or None
        Whether the model describes the data: every row of `checks` passed. None means not checked, as in a fit
        to the priors alone. A fit saved in format 1 has None here and in `reading_ok`.
    draws_from : {"nuts", "exact", "approximate"}
        How the draws were made.
    """

    engine: str
    divergences: int
    max_r_hat: float | None
    min_ess_bulk: float | None
    min_ess_tail: float | None
    sampler_ok: bool
    warnings: list[str]
    verdict: str
    reading_ok: bool | None = None
    model_ok: bool | None = None
    draws_from: str = "nuts"
    _doubts: tuple[str, ...] = field(default=(), repr=False)
    _checks: tuple[Check, ...] = field(default=(), repr=False)

    @property
    def ok(self) -> bool:
        """Whether all three answers are yes."""
        return all(answer.ok for answer in self._answers())

    @property
    def checks(self) -> pd.DataFrame:
        """The model's checks, as in checks.csv: `observed`, the limits `lower` and `upper`, and `ok`.

        A check with only one limit has NaN for the other.
        """
        rows = [(check.name, check.observed, check.lower, check.upper, check.ok) for check in self._checks]
        table = pd.DataFrame(rows, columns=["check", "observed", "lower", "upper", "ok"]).set_index("check")
        table[["lower", "upper"]] = table[["lower", "upper"]].astype(float).replace([-np.inf, np.inf], np.nan)
        return table.astype({"observed": float, "ok": bool})

    def _failures(self, about: Sequence[str] = ()) -> list[str]:
        """What the failed checks mean, for those that undermine any of these variables."""
        failed = [check for check in self._checks if not check.ok]
        relevant = [c for c in failed if not about or not c.undermines or set(c.undermines) & set(about)]
        return list(dict.fromkeys(check.failure for check in relevant))

    def _answers(self) -> list[Answer]:
        reading = ""
        if self.reading_ok is None:
            reading = "The release that saved this fit didn't check. Fit the file again."
        elif self._doubts:
            reading = self._doubts[0] + (" The warnings give more doubts." if len(self._doubts) > 1 else "")
        model = ""
        if failures := self._failures():
            failed = sum(not check.ok for check in self._checks)
            model = f"It failed {failed:,} of {len(self._checks):,} checks: {'; '.join(failures)}."
        elif self.model_ok and self._checks:
            model = f"It passed {'its one check' if len(self._checks) == 1 else f'all {len(self._checks):,} checks'}."
        return [
            Answer("Was the file read as it was meant?", self.reading_ok, reading),
            Answer("Do the draws represent the posterior?", self.sampler_ok, self.verdict),
            Answer("Does the model describe these data?", self.model_ok, model),
        ]

    def _reasons_to_doubt(self, about: Sequence[str]) -> list[str]:
        """Clauses that say why an estimate of these variables can't be relied on. Empty if it can."""
        reasons = ["the file may have been misread"] if self.reading_ok is False else []
        reasons += self._failures(about)
        return reasons if self.sampler_ok else [*reasons, "the sampler had problems"]

    def _record(self) -> dict[str, Any]:
        """The public fields, for diagnostics.json."""
        return {each.name: getattr(self, each.name) for each in fields(self) if not each.name.startswith("_")}

    def __str__(self) -> str:
        return "\n".join([*map(str, self._answers()), *(f"- {warning}" for warning in self.warnings)])


def without_sampler(verdict: str) -> Diagnostics:
    """The sampler's answer for a result that is exact and ran no Stan program."""
    return Diagnostics("none", 0, None, None, None, True, [], verdict, draws_from="exact")


def answered(
    earlier: Diagnostics,
    *,
    doubts: Sequence[str] | None = (),
    checks: Sequence[Check] | None = (),
    cautions: Sequence[str] = (),
) -> Diagnostics:
    """Add evidence on the reading and on the model to what is known already. None means not checked.

    `doubts` are about the reading. `cautions` are warnings that answer none of the three questions.
    """
    all_doubts = tuple(dict.fromkeys([*earlier._doubts, *(doubts or ())]))
    all_checks = (*earlier._checks, *(checks or ()))
    warnings = [*earlier.warnings, *all_doubts, *failure_warnings(checks or ()), *cautions]
    return replace(
        earlier,
        warnings=list(dict.fromkeys(warnings)),
        reading_ok=earlier.reading_ok if doubts is None else not all_doubts,
        model_ok=earlier.model_ok if checks is None else all(check.ok for check in all_checks),
        _doubts=all_doubts,
        _checks=all_checks,
    )


def overall(parts: dict[str, Diagnostics]) -> list[Answer]:
    """The three answers for several results together, naming those that aren't a yes."""
    combined = []
    for answers in zip(*(part._answers() for part in parts.values()), strict=True):
        failed = [label for label, answer in zip(parts, answers, strict=True) if answer.ok is False]
        unchecked = any(answer.ok is None for answer in answers)
        reason = f"Not for {', '.join(failed[:12])}{' and others' * (len(failed) > 12)}." if failed else ""
        combined.append(Answer(answers[0].question, False if failed else None if unchecked else True, reason))
    return combined
