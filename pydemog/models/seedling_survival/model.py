"""From censuses, effects and priors to a run of Stan."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pydemog.engines import LogDensity
from pydemog.inference import StanRun
from pydemog.inference.modes import summits
from pydemog.models.seedling_survival.data import excess, found
from pydemog.models.seedling_survival.effects import RATES, Effects, Factor
from pydemog.models.seedling_survival.priors import Priors

PROGRAM = "seedling_survival"


def expit(x: Any) -> Any:
    """The inverse of `logit`."""
    return np.exp(-np.logaddexp(0, -x))


def logit(p: Any) -> Any:
    """The log-odds."""
    return np.log(p) - np.log1p(-p)


@dataclass(frozen=True)
class Model:
    """One version of the model, on the censuses that have a count of new seedlings."""

    rows: pd.DataFrame  # as from `data.censuses`
    effects: list[Effects]  # in the order of RATES
    priors: Priors
    detection: float | None
    revisit_detection: float

    @property
    def factors(self) -> list[Factor]:
        """Every set of effects, in Stan's order."""
        return [factor for effects in self.effects for factor in effects.factors]

    @property
    def infers_detection(self) -> bool:
        """Whether detection is estimated from the plain counts alone, with no flag on a new seedling and no revisit."""
        return self.detection is None and not (self.rows[["from_new", "late_new"]].to_numpy() >= 0).any()

    @cached_property
    def patterns(self) -> tuple[np.ndarray, np.ndarray]:
        """One census for each distinct set of rates, and each census's set."""
        parts = [effects.matrix for effects in self.effects] + [factor.codes for factor in self.factors]
        return _distinct(np.column_stack([np.zeros(len(self.rows)), *parts]))

    @cached_property
    def records(self) -> tuple[np.ndarray, np.ndarray]:
        """One census for each distinct term of the likelihood, and each census's term."""
        return _distinct(np.column_stack([self.patterns[1], self.rows.to_numpy()]))

    def stan_data(self) -> dict[str, Any]:
        """The data block."""
        (examples, pattern), (records, record) = self.patterns, self.records
        factors, priors = self.factors, self.priors
        levels = sum(len(factor.levels) for factor in factors)
        return {
            "n": len(records),
            "weight": np.bincount(record),
            **{name: column.to_numpy()[records] for name, column in self.rows.items()},
            "known_detection": self.detection or 0.0,
            "revisit_detection": self.revisit_detection,
            "n_patterns": len(examples),
            "pattern": pattern[records] + 1,
            "n_covariates": [len(effects.centre) for effects in self.effects],
            "covariates": np.column_stack([effects.matrix[examples] for effects in self.effects]),
            "n_factors": len(factors),
            "factor_rate": [list(RATES).index(factor.rate) + 1 for factor in factors],
            "n_levels": [len(factor.levels) for factor in factors],
            "level": [factor.codes[examples] + 1 for factor in factors],
            "known_spread": [0.0 if factor.hierarchical else priors.fixed_effect for factor in factors],
            "information": np.zeros(levels),
            "estimate": np.zeros(levels),
            **{f"{name}_prior": getattr(priors, name) for name in (*RATES, "detection", "coefficient", "spread")},
        }

    def split(self, effect: np.ndarray) -> list[np.ndarray]:
        """Stan's `effect`, cut along its last axis into that of each factor."""
        return np.split(effect, np.cumsum([len(factor.levels) for factor in self.factors], dtype=int), axis=-1)[:-1]

    def rates(self, values: Any, censuses: np.ndarray) -> dict[str, np.ndarray]:
        """Each rate at some censuses, along a last axis, from Stan's output for a point or for draws."""
        new = values["log_survival_new"]
        bases = values["log_seen_rate"] - values["log_detection"], values["logit_survival_old"], new - _log1m_exp(new)
        by_factor = iter(self.split(values["effect"]) if self.factors else ())
        rates, start = {}, 0
        for effects, base in zip(self.effects, bases, strict=True):
            linear = np.asarray(base)[..., None]
            if width := len(effects.centre):
                linear = linear + values["coefficient"][..., start : start + width] @ effects.matrix[censuses].T
                start += width
            for factor in effects.factors:
                linear = linear + next(by_factor)[..., factor.codes[censuses]]
            rates[effects.rate] = np.exp(linear) if effects.rate == "arrival_rate" else expit(linear)
        return rates

    def unseen_share(self) -> np.ndarray:
        """For each census, the share of the seedlings that it missed which no revisit found."""
        return 1 - self.revisit_detection * (self.rows["late_new"].to_numpy() >= 0)

    def run(self, name: str = "model", title: str = "") -> StanRun:
        """The run of Stan, and where it starts."""
        data = self.stan_data()
        # With the spreads held at 1, the mode lies among the effects' likely values.
        pilot = data | {"known_spread": [spread or 1.0 for spread in data["known_spread"]]}
        starts = self._starts(pilot)
        if self.factors:
            density = LogDensity(PROGRAM, pilot)
            best = summits(density, starts)[0]
            values = density.evaluate(best)
            information = self._information(values)
            variance = np.repeat(np.square(pilot["known_spread"]), data["n_levels"])
            data |= {"information": information, "estimate": values["effect"] * (1 + 1 / (variance * information))}
            spread = np.full(sum(factor.hierarchical for factor in self.factors), 0.5)
            starts = [density.constrain(best) | {"raw_effect": np.zeros(len(information)), "spread": spread}]
        return StanRun(PROGRAM, data, starts, name=name, title=title)

    def _starts(self, data: dict[str, Any]) -> list[dict[str, Any]]:
        """Unflagged counts can have two modes, with either age surviving better, so start once near each."""
        rows, starts = self.rows, []
        seen = (rows["n_new"].sum() + 0.5) / len(rows)
        detection = self.detection or (0.5 if excess(rows).any() else 0.8)
        for old, new in ((0.8, 0.1), (0.2, 0.6)):
            ridge = logit(new) if self.detection else np.log(np.log(new) * np.log(detection))
            starts.append(
                {
                    "log_seen_rate": np.log(seen),
                    "log_ratio": [] if self.detection else [np.log(new / detection)],
                    "along_ridge": ridge,
                    "logit_survival_old": logit(old),
                    "coefficient": np.zeros(sum(data["n_covariates"])),
                    "spread": [],
                    "raw_effect": np.zeros(len(data["information"])),
                }
            )
        return starts

    def _information(self, values: dict[str, np.ndarray]) -> np.ndarray:
        """Roughly, the information on each effect: that of normal counts with the model's means and variances."""
        rows = self.rows
        arrivals, p, q = self.rates(values, np.arange(len(rows))).values()
        counted, old_flags, new_flags = (rows[name].to_numpy() >= 0 for name in ("next_old", "from_old", "from_new"))
        unseen = -arrivals * np.expm1(values["log_detection"]) * self.unseen_share()
        by_old, by_new = rows["n_old"].to_numpy() * p * (1 - p), found(rows) * counted * q * (1 - q)
        by_unseen = unseen * q * counted
        variance = by_old * ~old_flags + by_new * ~new_flags + by_unseen + 1e-12
        each = {
            "arrival_rate": arrivals - unseen + by_unseen**2 / variance,
            "survival_old": np.where(old_flags, by_old, by_old**2 / variance),
            "survival_new": by_new * new_flags + (by_new * ~new_flags + by_unseen * (1 - q)) ** 2 / variance,
        }
        sums = [np.bincount(factor.codes, each[factor.rate], len(factor.levels)) for factor in self.factors]
        return np.concatenate(sums) + 1e-3


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    _, first, inverse = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return first, inverse.ravel()


def _log1m_exp(x: Any) -> Any:
    return np.log(-np.expm1(x))
