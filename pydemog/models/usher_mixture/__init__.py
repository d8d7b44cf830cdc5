"""Groups of species with like dynamics: a mixture of Usher matrices (Mortier et al. 2013)."""

from pydemog.models.usher_mixture.fit import fit
from pydemog.models.usher_mixture.partitions import agreement
from pydemog.models.usher_mixture.priors import Priors
from pydemog.models.usher_mixture.result import UsherMixtureFit
from pydemog.models.usher_mixture.simulate import Simulation, simulate

__all__ = ["Priors", "Simulation", "UsherMixtureFit", "agreement", "fit", "simulate"]
