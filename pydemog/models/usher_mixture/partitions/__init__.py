"""Which species go together: the posterior over partitions of the species, with the rates integrated out.

`group_species` is the way in. It needs no Stan run. A partition's likelihood is in marginal.py; search.py finds the
best partitions, particles.py and annealing.py sum around them, and evidence.py turns those sums into P(K).
"""

from pydemog.models.usher_mixture.partitions.coarser import merge_groups
from pydemog.models.usher_mixture.partitions.comparison import agreement, compare
from pydemog.models.usher_mixture.partitions.grouping import (
    Grouping,
    Mixture,
    best_match,
    co_clustering,
    common_species,
    group_species,
)
from pydemog.models.usher_mixture.partitions.marginal import Marginal, sums

__all__ = [
    "Grouping",
    "Marginal",
    "Mixture",
    "agreement",
    "best_match",
    "co_clustering",
    "common_species",
    "compare",
    "group_species",
    "merge_groups",
    "sums",
]
