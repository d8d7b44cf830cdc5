"""A study with its priors and options, and its ramet-years grouped for the likelihood."""

from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pydemog._options import check_choice
from pydemog.errors import InputError
from pydemog.models.clonal_plant.data import Study
from pydemog.models.clonal_plant.life_cycle.vital_rates import FATES, HEADS, OVERDISPERSED, log_poisson
from pydemog.models.clonal_plant.priors import Priors

SLOPES = ("shared", "site")
FLAGS = ("conditioned", "detection")
OPTIONS = ("attempts", "slopes", "heads", "flags")
MAX_THETA = 20
RULED_OUT = -1e6  # the log of 0, kept finite for Stan's sake

# What is known of a ramet's successes, as in the Stan program's `evidence`, less 1.
FLAGGED, NOTHING, KNOWN, UNFLAGGED = range(4)


def check_attempts(theta: Any) -> None:
    """Refuse a θ that can't be used."""
    if not isinstance(theta, Real) or not 0 < float(theta) <= MAX_THETA:
        raise InputError(f"attempts is {theta!r}. Give the mean attempts of a ramet, above 0 and at most {MAX_THETA}.")


@dataclass(frozen=True)
class Records:
    """Ramet-years with the same likelihood, grouped into one record. In each site-year the tied records are first."""

    of_ramet: np.ndarray  # the record of each ramet
    ramet: np.ndarray  # one ramet of each record
    times: np.ndarray  # the ramets in each record
    cell: np.ndarray  # its site-year
    tied: np.ndarray  # whether its successes are unknown and part of a known total
    evidence: np.ndarray  # FLAGGED, NOTHING, KNOWN, or UNFLAGGED plus the position of its fate
    pattern: np.ndarray  # its row of `patterns`
    patterns: np.ndarray  # rows of (attempts, successes), -1 if unknown; nothing is known in the first


@dataclass(frozen=True)
class Model:
    """A study and everything that is assumed of it."""

    study: Study
    priors: Priors
    attempts: float = 1.0
    slopes: str = "shared"
    heads: str = "shifted"
    flags: str = "conditioned"

    def __post_init__(self) -> None:
        check_attempts(self.attempts)
        check_choice("slopes", self.slopes, SLOPES)
        check_choice("heads", self.heads, HEADS)
        check_choice("flags", self.flags, FLAGS)

    @cached_property
    def crowded(self) -> bool:
        """Whether anything is known of establishment."""
        return bool(
            np.isfinite(self.study.total("new_ramets")).any() or np.isfinite(self.study.column("successes")).any()
        )

    @cached_property
    def costs(self) -> bool:
        """Whether anything is known of attempts. If not, they play no part."""
        return self.crowded or bool(np.isfinite(self.study.column("attempts")).any())

    @cached_property
    def overdispersed(self) -> bool:
        """Whether there are head counts, and they have a scatter of their own beyond Poisson's."""
        return self.heads == OVERDISPERSED and bool(self.study.headed.any())

    @property
    def theta(self) -> float:
        """The mean attempts, or 0 where they play no part."""
        return self.attempts * self.costs

    @cached_property
    def searched(self) -> np.ndarray:
        """The ramets whose flag, or lack of one, the detection model explains."""
        study = self.study
        visited = np.isfinite(study.total("new_ramets")) | (study.add_up(study.column("sprouted")) > 0)
        return visited[study.cell] & (self.flags == "detection") & self.crowded

    @cached_property
    def detected_fates(self) -> np.ndarray:
        """The fates that have a chance of detection."""
        return np.unique(self.study.fate[self.searched])

    @cached_property
    def coords(self) -> dict[str, Any]:
        return {"site": self.study.sites, "fate": [(*FATES, "unknown")[fate] for fate in self.detected_fates]}

    @cached_property
    def records(self) -> Records:
        study = self.study
        known = np.nan_to_num(np.column_stack([study.column("attempts"), study.column("successes")]), nan=-1)
        patterns, pattern = np.unique(np.vstack([[-1, -1], known]).astype(int), axis=0, return_inverse=True)
        pattern = pattern.ravel()[1:]
        evidence = np.select(
            [known[:, 1] >= 0, (study.column("sprouted") == 1) & self.crowded, self.searched],
            [KNOWN, FLAGGED, UNFLAGGED + np.searchsorted(self.detected_fates, study.fate)],
            NOTHING,
        )
        tied = np.isfinite(study.total("new_ramets"))[study.cell] & (evidence != KNOWN)
        own = np.where(study.grown | study.headed, np.arange(len(tied)), len(tied))
        keys = pd.DataFrame(np.column_stack([study.cell, ~tied, own, evidence, pattern]))
        of_ramet = keys.groupby(list(keys)).ngroup().to_numpy()
        _, ramet, times = np.unique(of_ramet, return_index=True, return_counts=True)
        parts = (study.cell, tied, evidence, pattern)
        cell, tied, evidence, pattern = (part[ramet] for part in parts)
        return Records(of_ramet, ramet, times, cell, tied, evidence, pattern, patterns)

    @cached_property
    def known_total(self) -> np.ndarray:
        """Each site-year's new ramets from the ramets whose successes are known."""
        return self.study.add_up(np.nan_to_num(self.study.column("successes")))

    @cached_property
    def tied_total(self) -> np.ndarray:
        """Each site-year's new ramets from the ramets whose successes are unknown; 0 where there is no total."""
        return np.nan_to_num(self.study.total("new_ramets") - self.known_total).astype(int)

    @cached_property
    def flag_counts(self) -> np.ndarray:
        """Flagged ramets, and unflagged ones that may have sprouted: (2, site-year, chance of detection)."""
        study = self.study
        flagged = study.column("sprouted") == 1
        kinds = np.stack([flagged, ~flagged & (study.column("successes") != 0)]) & self.searched
        return study.add_up(kinds[:, None] & (study.fate == self.detected_fates[:, None])).transpose(0, 2, 1)

    def log_prior(self, most: int) -> np.ndarray:
        """For each pattern, log Poisson(n) for n from 0 to `most`, where it is allowed."""
        count = np.arange(most + 1)
        attempts, successes = self.records.patterns.T[:, :, None]
        allowed = ((attempts < 0) | (count == attempts)) & (count >= successes)
        return np.where(allowed, log_poisson(count, self.theta), RULED_OUT)

    @property
    def crowding_prior(self) -> tuple[float, float]:
        mean, sd = self.priors.crowding
        return mean - self.priors.relative * float(np.log(self.study.total("ramets").mean())), sd
