"""Seedling survival from yearly quadrat counts, with or without flags (Lavine, Beckage and Clark 2000)."""

from pydemog.models.seedling_survival.fit import fit
from pydemog.models.seedling_survival.grid.posterior import GridPosterior, grid_posterior
from pydemog.models.seedling_survival.planning.plan import Plan
from pydemog.models.seedling_survival.planning.studies import plan
from pydemog.models.seedling_survival.priors import Priors
from pydemog.models.seedling_survival.result import SeedlingSurvivalFit
from pydemog.models.seedling_survival.simulate import simulate

__all__ = ["GridPosterior", "Plan", "Priors", "SeedlingSurvivalFit", "fit", "grid_posterior", "plan", "simulate"]
