"""Whether a run's draws represent the posterior, in plain words."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pydemog.trust.diagnostics import Diagnostics

MAX_R_HAT = 1.01
MIN_ESS = 400
MIN_BFMI = 0.3
_MOST_DEEP = 0.01  # the share of draws that may reach the longest path


@dataclass(frozen=True)
class Health:
    """The evidence on one run."""

    mixing: pd.DataFrame  # ess_bulk, ess_tail and r_hat, with a row for each element that is checked
    stats: Mapping[Any, Any] | None  # Stan's statistics, each as (chain, draw); None where no Stan run gave the draws
    settings: Mapping[str, Any]  # as a run records them
    independent: bool = False  # whether the draws are independent, so that their "chains" can differ only by chance

    def _stat(self, name: str) -> np.ndarray:
        return np.empty((0, 0)) if self.stats is None else np.asarray(self.stats[name])

    @property
    def divergences(self) -> int:
        return int(self._stat("diverging").sum())

    @property
    def _deep(self) -> int:
        return int((self._stat("tree_depth") >= self.settings.get("max_depth", np.inf)).sum())

    @property
    def too_deep(self) -> bool:
        """Whether many paths were cut short."""
        return self._deep > _MOST_DEEP * self._stat("tree_depth").size

    @property
    def _ess(self) -> pd.Series:
        return self.mixing[["ess_bulk", "ess_tail"]].min(axis=1)

    @property
    def least_ess(self) -> float:
        """The fewest effective draws of any element, or 1 if that can't be estimated."""
        return float(np.nan_to_num(self._ess.min(), nan=1))

    @property
    def _chains_disagree(self) -> bool:
        return not self.independent and self.mixing["r_hat"].max() > MAX_R_HAT

    @property
    def _bfmi(self) -> float:
        """The worst chain's E-BFMI, which is low where the chain reaches the tails slowly."""
        energy = self._stat("energy")
        if energy.shape[1] < 100:
            return np.inf
        return float(((np.diff(energy) ** 2).mean(axis=1) / np.maximum(energy.var(axis=1), 1e-300)).min())

    @property
    def mixes_badly(self) -> bool:
        """Whether a check failed that more draws could mend."""
        return self._chains_disagree or self.least_ess < MIN_ESS or self._bfmi < MIN_BFMI

    def failures(self) -> dict[str, str]:
        """The evidence of each failed check, with what it means and what to do."""
        found, total = {}, self._stat("diverging").size
        if self.divergences:
            tried = self.settings.get("adapt_delta", 0)
            shorter = f"Refit with --adapt-delta {0.99 if tried < 0.99 else 0.999}; if divergences remain, use"
            remedy = shorter if tried < 0.999 else "Its steps were already very short, so use"
            found[f"{self.divergences:,} of {total:,} draws diverged"] = (
                f", so the sampler may have missed part of the posterior. {remedy} firmer priors or a simpler model."
            )
        if self.too_deep:
            found[f"{self._deep:,} of {total:,} draws reached the longest path allowed"] = (
                ", so the sampler moved slowly. Some parameters are barely identified: use firmer priors, or a "
                "longer --warmup."
            )
        if self._bfmi < MIN_BFMI:
            found[f"A chain explored the tails poorly (E-BFMI {self._bfmi:.2f}, below {MIN_BFMI})"] = (
                ", so intervals may be too narrow. Use a longer --warmup and more --draws, or firmer priors on the "
                "variances."
            )
        if not self.independent and len(self._stat("energy")) == 1:
            found["One chain can't show whether the sampler settled"] = ". Use --chains 4."
        if 0 < (chains := len(self._stat("energy"))) < (wanted := self.settings.get("chains", 0)):
            found[f"Only {chains} of the {wanted} exported chains left any output"] = (
                f", and the others may have failed. Run them again, or export with --chains {chains}."
            )
        if self._chains_disagree:
            r_hat = self.mixing["r_hat"]
            found[f"The chains disagree: R-hat is {r_hat.max():.3f} for {r_hat.idxmax()}, above {MAX_R_HAT}"] = (
                ". Use more --draws and --warmup; if that doesn't help, the posterior has several modes."
            )
        if self._ess.isna().all():
            found["The draws are too few, or too alike, to be checked"] = ". Use more --draws."
        elif self.least_ess < MIN_ESS:
            worth = f"worth only {self.least_ess:.0f} independent ones, below {MIN_ESS}"
            found[f"The draws of {self._ess.idxmin()} are {worth}"] = (
                ", so its mean or interval is rough. Use more --draws."
            )
        return found

    def problems(self) -> list[str]:
        """A warning for each failed check."""
        return [evidence + advice for evidence, advice in self.failures().items()]


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def diagnose(health: Health, *, engine: str, draws_from: str, others: Sequence[str] = ()) -> Diagnostics:
    """The sampler's answer for a fit. `others` are the problems of its side runs."""
    problems = [*health.problems(), *others]
    r_hat, bulk = health.mixing["r_hat"].max(), health.mixing["ess_bulk"].min()
    if problems:
        verdict = "The sampler had problems: don't rely on these numbers until they are mended."
    elif draws_from == "approximate":
        verdict = "The draws come from an approximation to the posterior, which passed its checks."
    elif draws_from == "exact":
        verdict = "The draws come exactly from the posterior, so there is no sampler to check."
    else:
        verdict = (
            f"The sampler passed its checks: no divergences, R-hat at most {r_hat:.3f}, "
            f"and at least {bulk:,.0f} effective draws of every variable."
        )
    return Diagnostics(
        engine=engine,
        divergences=health.divergences,
        max_r_hat=_finite(r_hat),
        min_ess_bulk=_finite(bulk),
        min_ess_tail=_finite(health.mixing["ess_tail"].min()),
        sampler_ok=not problems,
        warnings=problems,
        verdict=verdict,
        draws_from=draws_from,
    )
