"""The priors of the mixture, and their presets."""

import math
from collections.abc import Sequence
from dataclasses import InitVar, dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import gammaln

from pydemog.errors import InputError
from pydemog.models.usher_mixture.data import Cells
from pydemog.priors import Distribution, Gamma, LogNormal
from pydemog.priors.fields import Number, PriorSet, choice, declare, summed_log_prior
from pydemog.priors.statements import read_statement

GROUP_PRIORS = ("poisson", "uniform")


@dataclass(frozen=True, kw_only=True)
class Priors(PriorSet):
    """The priors of every group's rates, and of the number of groups.

    Attributes
    ----------
    transition_concentration : float or "learn"
        β of the symmetric Dirichlet on each class's fates, in trees for each fate. For yearly rates the Dirichlet is
        centred on the whole forest's, β is its weight in deaths, and "learn" gives 0.5.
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
    concentration, fecundity : distribution or mapping, optional
        That lognormal or that gamma as a whole: from `pydemog.priors`, or by a mean and sd or an interval. Each
        sets its two fields above, and isn't kept itself.
    """

    transition_concentration: float | str = declare(Number(0.01, 1e6), "learn", "fates of a class", also=["learn"])
    size_concentration: float | str = declare(Number(0.01, 1e6), "learn", "size distribution", also=["learn"])
    concentration_median: float = declare(Number(0.01, 1e4), 1.0, "a learnt concentration")
    concentration_log_sd: float = declare(Number(0.01, 3), 1.5, "a learnt concentration")
    fecundity_shape: float = declare(Number(0.001, 1e6), 1.0, "recruits per tree")
    fecundity_rate: float | str = declare(Number(1e-12, 1e12), "pooled", "recruits per tree", also=["pooled"])
    groups: str = choice(*GROUP_PRIORS)
    groups_mean: float = declare(Number(0.01, 1000), 1.0, "number of groups")
    concentration: InitVar[Any] = None
    fecundity: InitVar[Any] = None

    def __post_init__(self, concentration: Any, fecundity: Any) -> None:  # type: ignore[override]
        if concentration is not None:
            median, log_sd = read_statement("concentration", concentration, [LogNormal]).parameters
            self._set("concentration_median", median)
            self._set("concentration_log_sd", log_sd)
        if fecundity is not None:
            shape, rate = read_statement("fecundity", fecundity, [Gamma]).parameters
            self._set("fecundity_shape", shape)
            self._set("fecundity_rate", rate)
        super().__post_init__()

    def distribution(self, name: str) -> Distribution:
        """The prior on a learnt "concentration", or on "fecundity", as a distribution."""
        if name == "concentration":
            return LogNormal(self.concentration_median, self.concentration_log_sd)
        if name != "fecundity":
            return super().distribution(name)
        if isinstance(self.fecundity_rate, str):
            raise InputError("A pooled prior on fecundity depends on the forest. Give fecundity_rate a number.")
        return Gamma(self.fecundity_shape, self.fecundity_rate)

    @property
    def _lognormals(self) -> np.ndarray:
        """The log median and log sd of β, then of α. A fixed concentration has an sd of 0."""
        learnt = (math.log(self.concentration_median), self.concentration_log_sd)
        both = (self.transition_concentration, self.size_concentration)
        return np.array([learnt if isinstance(value, str) else (math.log(value), 0.0) for value in both])

    def _rate(self, cells: Cells) -> float:
        """The rate δ of the prior on fecundity, for these species. Half a recruit keeps a pooled mean above zero."""
        pooled = self.fecundity_shape * cells.exposure.sum() / (cells.recruits.sum() + 0.5)
        return pooled if isinstance(self.fecundity_rate, str) else float(self.fecundity_rate)

    def _for_yearly_rates(self) -> "Priors":
        """A prior that is centred on the data can't learn its weight from them too, or they would count twice."""
        return replace(self, transition_concentration=0.5) if self.transition_concentration == "learn" else self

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


def log_prior(priors: Priors, posterior: xr.Dataset, cells: Cells) -> dict[str, np.ndarray]:
    """The log density of each top-level prior in every draw, given the fitted species' counts."""
    fecundity = Gamma(priors.fecundity_shape, priors._rate(cells))
    found = {"fecundity": summed_log_prior(fecundity, posterior["fecundity"])}
    for name, shares in (("transition_concentration", "transition"), ("size_concentration", "size_distribution")):
        if name in posterior:
            found[name] = summed_log_prior(priors.distribution("concentration"), posterior[name])
        elif shares in posterior:
            # The weight of a prior that is centred on the forest is scaled as a whole: its density is of log shares.
            centred = cells.annual and shares == "transition"
            powers = (
                getattr(priors, name) * cells.prior_weight[: len(cells.source)]
                if centred
                else getattr(priors, name) - 1
            )
            logs = np.log(np.maximum(posterior[shares].to_numpy(), 1e-300))
            found[name] = (powers * logs).sum(axis=(2, 3))
    return found


def in_words(priors: Priors, groups: Sequence[int], cells: Cells) -> dict[str, str]:
    """Each prior for the report, given the least and the most groups and the fitted species' counts."""
    median, sd = priors.concentration_median, priors.concentration_log_sd
    learnt = f"learnt, under a lognormal with median {median:g} and log sd {sd:g}"

    def dirichlet(value: float | str) -> str:
        return f"Symmetric Dirichlet; its concentration is {learnt if isinstance(value, str) else format(value, 'g')}"

    least, most = groups
    pooled = ", whose mean is the whole forest's rate" if priors.fecundity_rate == "pooled" else ""
    count = f"Poisson({priors.groups_mean:g}), truncated to" if priors.groups == "poisson" else "Uniform on"
    described = {
        "Number of groups": f"{count} {least} to {most}" if least < most else f"Fixed at {least}",
        "Group of a species": "Each is equally likely",
        "Fates of a class": dirichlet(priors.transition_concentration),
        "Recruits per tree": f"Gamma(shape {priors.fecundity_shape:g}, rate {priors._rate(cells):.4g}){pooled}",
    }
    if cells.annual:
        weight = f"as many tree-years as hold {priors.transition_concentration} deaths"
        described["Fates of a class"] = f"Dirichlet, centred on the whole forest's yearly rates, and worth {weight}"
    return described | ({"Size distribution": dirichlet(priors.size_concentration)} if cells.has_sizes else {})
