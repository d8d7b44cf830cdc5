"""A projection matrix from surveys of abundance and stage structure (Gross, Craig and Hutchison 2002)."""

from pydemog.matrices.life_cycle import LifeCycle
from pydemog.models.stage_frequency.fit import fit
from pydemog.models.stage_frequency.populations.comparison import Comparison, compare
from pydemog.models.stage_frequency.priors import Priors
from pydemog.models.stage_frequency.result import StageFrequencyFit
from pydemog.models.stage_frequency.simulate import simulate

__all__ = ["Comparison", "LifeCycle", "Priors", "StageFrequencyFit", "compare", "fit", "simulate"]
