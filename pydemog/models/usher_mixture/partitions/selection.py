"""The numbers of groups that are tried, the table that compares them, and the checks of that choice."""

import re
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.fits.loo import psis_loo
from pydemog.models.usher_mixture.partitions.evidence import MAX_GROUPS, Evidence
from pydemog.models.usher_mixture.priors import GROUP_PRIORS
from pydemog.trust.checks import Check

_SUPPORT = 0.02  # the least P(K) that is worth cross-validating
_MOST_RIVALS = 4
_LEAST_DRAWS = 100  # for LOO
_ROUGH = 0.05  # an error in P(K) that is worth a warning


def range_to_try(groups: int | str | Sequence[int] | None) -> tuple[int, int] | None:
    """The least and the most groups to try."""
    if groups is None:
        return None
    ends: list[Any] = []
    if isinstance(groups, str):
        found = re.fullmatch(r"\s*(\d{1,9})\s*(?:(?:-|–|:|\.\.)\s*(\d{1,9})\s*)?", groups)
        ends = [int(end) for end in found.groups() if end] if found else []
    elif isinstance(groups, range):
        ends = [groups[0], groups[-1]] if groups and groups.step == 1 else []
    else:
        ends = np.ravel(groups).tolist()
    integers = all(isinstance(end, Integral) and not isinstance(end, bool) for end in ends)
    if not (len(ends) in (1, 2) and integers and 1 <= ends[0] <= ends[-1] <= MAX_GROUPS):
        raise InputError(f"groups is {groups!r}. Give a number or a range, as in 5 or 1-12, within 1 to {MAX_GROUPS}.")
    return ends[0], ends[-1]


def rivals(evidence: Evidence) -> list[int]:
    """The other values of K to cross-validate: the best one's neighbours, and the likeliest of the rest."""
    away, probability = np.abs(evidence.counts - evidence.best), evidence.probability()
    priority = np.where(away == 1, 1, probability * (away > 0))
    chosen = [index for index in np.argsort(-priority, kind="stable")[:_MOST_RIVALS] if priority[index] >= _SUPPORT]
    return sorted(evidence.counts[chosen].tolist())


def group_counts(evidence: Evidence, log_likelihoods: Mapping[int, np.ndarray]) -> pd.DataFrame:
    """A row for each K: its probability, its evidence, and LOO over species where several values were sampled."""
    table = pd.DataFrame(
        {
            "groups": evidence.counts,
            "probability": evidence.probability(),
            "probability_error": np.sqrt(evidence.variances().sum(axis=1)),
            **{f"probability_{prior}": evidence.probability(prior) for prior in GROUP_PRIORS},
            "log_evidence": evidence.log_evidence(),
            "rough": evidence.rough(),
        }
    )
    rows = {}
    if len(log_likelihoods) > 1 and all(v.shape[0] * v.shape[1] >= _LEAST_DRAWS for v in log_likelihoods.values()):
        scores = {groups: psis_loo(values) for groups, values in log_likelihoods.items()}
        for groups, score in scores.items():
            gaps = score.pointwise - scores[evidence.best].pointwise
            rows[groups] = score.elpd, gaps.sum(), np.sqrt(len(gaps) * gaps.var()), score.unreliable
    columns = ["elpd", "elpd_difference", "elpd_difference_se", "unreliable_species"]
    return table.join(pd.DataFrame(list(rows.values()), list(rows), columns, dtype=float), on="groups")


def range_check(evidence: Evidence, species: int) -> list[Check]:
    """Whether the most probable number of groups is inside the range tried, unless the number was fixed."""
    least, most = int(evidence.counts[0]), int(evidence.counts[-1])
    if least == most:
        return []
    fix = "Raise --min-trees, or use fewer classes" if most == MAX_GROUPS else "Widen --groups, or leave it out"
    check = Check(
        "most probable number of groups",
        evidence.best,
        least + 1 if least > 1 else 1,
        most - 1 if most < species else most,
        "the number of groups is at the edge of the range tried",
        f"The best may lie beyond {least} to {most}. {fix}.",
        ("groups",),
    )
    return [check]


def rough_probabilities(evidence: Evidence) -> list[str]:
    """A problem with the draws, if the sums over partitions are too rough for P(K)."""
    error = np.sqrt(evidence.variances().sum(axis=1).max())
    problem = (
        f"The probabilities of the numbers of groups have Monte Carlo errors of up to {error:.2f}. "
        "Compare seeds, or raise --min-trees to leave fewer species in doubt."
    )
    return [problem] if error > _ROUGH else []
