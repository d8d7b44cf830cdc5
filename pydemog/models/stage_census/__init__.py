"""Projection matrices for every year and site from marked individuals, partly pooled."""

from pydemog.models.stage_census.fit import fit
from pydemog.models.stage_census.priors import Priors
from pydemog.models.stage_census.reading.life_cycle import LifeCycle
from pydemog.models.stage_census.result import StageCensusFit
from pydemog.models.stage_census.simulate import simulate

__all__ = ["LifeCycle", "Priors", "StageCensusFit", "fit", "simulate"]
