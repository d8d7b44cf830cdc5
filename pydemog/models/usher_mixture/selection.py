"""Which numbers of groups Stan samples, the table that compares them, and warnings about the groups."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.engines import Draws
from pydemog.fits.fit import thin
from pydemog.fits.loo import psis_loo
from pydemog.models.usher_mixture.attributes import matrix_of
from pydemog.models.usher_mixture.cells import Cells
from pydemog.models.usher_mixture.classes import Classes
from pydemog.models.usher_mixture.evidence import MAX_GROUPS, Evidence
from pydemog.models.usher_mixture.grouping import Mixture
from pydemog.models.usher_mixture.priors import GROUP_PRIORS
from pydemog.tables.names import listing
from pydemog.trust.checks import Check

_SUPPORT = 0.02  # the least P(K) that is worth a Stan run
_MOST_RUNS = 5
_LEAST_DRAWS = 100  # for LOO
_STABLE_DRAWS = 50  # of each chain
_FEW_TREES, _UNSEEN = 5, 0.2
_ROUGH = 0.05  # an error in P(K) that is worth a warning


def rivals(evidence: Evidence) -> list[int]:
    """The other values of K to cross-validate: the best one's neighbours, and the likeliest of the rest."""
    away, probability = np.abs(evidence.counts - evidence.best), evidence.probability()
    priority = np.where(away == 1, 1, probability * (away > 0))
    chosen = [index for index in np.argsort(-priority, kind="stable")[: _MOST_RUNS - 1] if priority[index] >= _SUPPORT]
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


def thin_classes(cells: Cells, classes: Classes, mixture: Mixture, posterior: xr.Dataset) -> list[str]:
    """A warning for the groups whose long-run population lies where the data say next to nothing."""
    some = thin(posterior, _STABLE_DRAWS * posterior.sizes["chain"])
    stable = matrix_of(cells, classes, some["transition"], some["fecundity"]).stable_stage().mean(["chain", "draw"])
    unseen = (stable.to_numpy() * (mixture.membership.T @ cells.initial < _FEW_TREES)).sum(axis=1)
    groups = [str(group + 1) for group in np.unique(mixture.assigned) if unseen[group] > _UNSEEN]
    warning = (
        f"λ rests largely on the prior for group{'s' * (len(groups) > 1)} {listing(groups)}: over {_UNSEEN:.0%} of the "
        f"stable population lies in classes where the group has fewer than {_FEW_TREES} trees. Rely on mortality, "
        "fecundity and short forecasts there, or merge those classes with --breaks."
    )
    return [warning] if groups else []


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


def empty_groups(mixture: Mixture) -> list[str]:
    """A warning for the groups that have no species."""
    empty = [str(group + 1) for group in range(mixture.groups) if group not in mixture.assigned]
    warning = (
        f"No species is assigned to group{'s' * (len(empty) > 1)} {listing(empty)}, whose rates are therefore "
        "mostly the prior's. Allow fewer --groups."
    )
    return [warning] if empty else []


def set_aside(run: Draws, unsettled: list[str]) -> list[str]:
    """A warning that says why Stan's draws weren't used, if its chains left these species unsettled."""
    diverging = run.stats["diverging"]
    warning = (
        "The draws are approximate. Stan's chains settled on different partitions, or crossed between them too "
        f"rarely: they disagree on {listing(unsettled, most=8)}, and {int(diverging.sum()):,} of their "
        f"{diverging.size:,} draws diverged. So those draws were set aside, and the rates were drawn from the "
        "closed-form posterior of each partition that was found, in proportion to its estimated probability. A "
        "partition that wasn't found has no weight. The rates of those species' groups may have several modes; see "
        "the co-clustering, and compare seeds."
    )
    return [warning] if unsettled else []
