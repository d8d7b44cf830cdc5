"""Bayesian population demography on Stan.

The names in `__all__` are the public interface. Each loads on first use, so that importing pydemog is quick.
"""

import logging
from importlib import import_module
from typing import TYPE_CHECKING, Any

from pydemog._version import __version__
from pydemog.errors import EngineError, InputError, OutputError, PydemogError, PydemogWarning
from pydemog.models import MODELS as _MODELS

if TYPE_CHECKING:
    from pydemog import matrices as matrices
    from pydemog import priors as priors
    from pydemog.fits.fit import Fit as Fit
    from pydemog.fits.fit import compare as compare
    from pydemog.fits.loo import Loo as Loo
    from pydemog.inference import Sampling as Sampling
    from pydemog.models import clonal_plant as clonal_plant
    from pydemog.models import integral_projection as integral_projection
    from pydemog.models import pooled_survival as pooled_survival
    from pydemog.models import seedling_survival as seedling_survival
    from pydemog.models import stage_census as stage_census
    from pydemog.models import stage_frequency as stage_frequency
    from pydemog.models import usher_mixture as usher_mixture
    from pydemog.results.folder import load as load
    from pydemog.results.folder import write_results as write_results
    from pydemog.results.groups import GroupFits as GroupFits
    from pydemog.results.groups import fit_by as fit_by
    from pydemog.tables import read_matrix as read_matrix
    from pydemog.tables import read_table as read_table
    from pydemog.tables.datasets import dataset as dataset
    from pydemog.trust.diagnostics import Diagnostics as Diagnostics

_MODULES = {"matrices": "matrices", "priors": "priors"}
_MODULES |= {name.replace("-", "_"): f"models.{name.replace('-', '_')}" for name in _MODELS}
_MEMBERS = {
    "Diagnostics": "trust.diagnostics",
    "Fit": "fits.fit",
    "GroupFits": "results.groups",
    "Loo": "fits.loo",
    "Sampling": "inference",
    "compare": "fits.fit",
    "dataset": "tables.datasets",
    "fit_by": "results.groups",
    "load": "results.folder",
    "read_matrix": "tables",
    "read_table": "tables",
    "write_results": "results.folder",
}

__all__ = ["EngineError", "InputError", "OutputError", "PydemogError", "PydemogWarning", "__version__"]
__all__ += [*_MODULES, *_MEMBERS]

logging.getLogger(__name__).addHandler(logging.NullHandler())


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"{__name__}.{_MODULES[name]}")
    if name in _MEMBERS:
        return getattr(import_module(f"{__name__}.{_MEMBERS[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
