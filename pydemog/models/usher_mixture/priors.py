"""The priors of the mixture, and their presets."""

import math
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from scipy.special import gammaln

from pydemog.errors import InputError

GROUP_PRIORS = ("poisson", "uniform")


def _check(name: str, value: object, least: float, most: float, word: str = "") -> None:
    if word and value == word:
        return
    if isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most:
        other = f', or "{word}"' if word else ""
        raise InputError(f"{name} is {value!r}. Use a number from {least:g} to {most:g}{other}.")


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors of every group's rates, and of the number of groups.

    Attributes
    ----------
    transition_concentration : float or "learn"
        β of the symmetric Dirichlet on each class's fates, in trees for each fate.
    size_concentration : float or "learn"
        α of the symmetric Dirichlet on the size distribution at the first census.
    concentration_median, concentration_log_sd : float
        The lognormal prior of a concentration that is learnt.
    fecundity_shape : float
        The shape γ of the gamma prior on recruits per tree.
    fecundity_rate : float or "pooled"
        Its rate δ. "pooled" puts the prior's mean at the whole forest's recruits per tree.
    groups : {"poisson", "uniform"}
        The prior on the number of groups, within the range that is tried.
    groups_mean : float
        The mean of that Poisson before it is truncated.
    """

    transition_concentration: float | str = "learn"
    size_concentration: float | str = "learn"
    concentration_median: float = 1.0
    concentration_log_sd: float = 1.5
    fecundity_shape: float = 1.0
    fecundity_rate: float | str = "pooled"
    groups: str = "poisson"
    groups_mean: float = 1.0

    def __post_init__(self) -> None:
        _check("transition_concentration", self.transition_concentration, 0.01, 1e6, "learn")
        _check("size_concentration", self.size_concentration, 0.01, 1e6, "learn")
        _check("concentration_median", self.concentration_median, 0.01, 1e4)
        _check("concentration_log_sd", self.concentration_log_sd, 0.01, 3)
        _check("fecundity_shape", self.fecundity_shape, 0.001, 1e6)
        _check("fecundity_rate", self.fecundity_rate, 1e-12, 1e12, "pooled")
        _check("groups_mean", self.groups_mean, 0.01, 1000)
        if self.groups not in GROUP_PRIORS:
            raise InputError(f'groups is {self.groups!r}. Use "poisson" or "uniform".')

    @property
    def _lognormals(self) -> np.ndarray:
        """The log median and log sd of β, then of α. A fixed concentration has an sd of 0."""
        learnt = (math.log(self.concentration_median), self.concentration_log_sd)
        both = (self.transition_concentration, self.size_concentration)
        return np.array([learnt if isinstance(value, str) else (math.log(value), 0.0) for value in both])

    def _rate(self, recruits: float, trees: float) -> float:
        """δ. Half a recruit keeps the pooled rate above zero."""
        pooled = self.fecundity_shape * trees / (recruits + 0.5)
        return pooled if isinstance(self.fecundity_rate, str) else float(self.fecundity_rate)

    def _log_groups(self, counts: np.ndarray, kind: str) -> np.ndarray:
        """The log prior of each number of groups, up to a constant."""
        return counts * math.log(self.groups_mean) - gammaln(counts + 1) if kind == "poisson" else 0.0 * counts


_PAPER = Priors(transition_concentration=1.0, size_concentration=1.0, fecundity_shape=0.01, fecundity_rate=1.0)

# After "paper" come the variants of its sensitivity analysis (Appendix A).
PRESETS = {
    "default": Priors(),
    "paper": _PAPER,
    "paper-uniform": replace(_PAPER, groups="uniform"),
    "paper-dirichlet-0.5": replace(_PAPER, transition_concentration=0.5, size_concentration=0.5),
    "paper-dirichlet-10": replace(_PAPER, transition_concentration=10.0, size_concentration=10.0),
    "paper-fecundity-1": replace(_PAPER, fecundity_shape=0.5),
    "paper-fecundity-0.1": replace(_PAPER, fecundity_shape=0.5, fecundity_rate=0.1),
    "paper-fecundity-1e-10": replace(_PAPER, fecundity_shape=0.5, fecundity_rate=1e-10),
}
