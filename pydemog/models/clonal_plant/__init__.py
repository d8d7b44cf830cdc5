"""A clonal plant's whole life history, and its forecast (Metcalf et al. 2009)."""

from pydemog.models.clonal_plant.fit import fit, fit_attempts
from pydemog.models.clonal_plant.priors import Priors
from pydemog.models.clonal_plant.result import ClonalPlantFit, compare
from pydemog.models.clonal_plant.simulate import simulate

__all__ = ["ClonalPlantFit", "Priors", "compare", "fit", "fit_attempts", "simulate"]
