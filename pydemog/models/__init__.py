"""The register of models. Importing it loads none of them."""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydemog.fits.spec import ModelSpec

# The name on the command line, and its line of help. The folder has the same name, with underscores.
MODELS = {
    "stage-frequency": "A projection matrix from surveys of abundance and stage structure.",
    "seedling-survival": "Seedling survival from yearly quadrat counts, without flags.",
    "pooled-survival": "Survival by site and year, from no pooling to partial pooling.",
    "usher-mixture": "Groups of tree species with like dynamics, from two censuses.",
    "clonal-plant": "A clonal plant's whole life history, and its forecast.",
    "stage-census": "Matrices for every year and site from marked individuals.",
    "integral-projection": "A kernel and λ from the sizes of marked individuals.",
}


def spec(name: str) -> ModelSpec:
    """Load a model's commands."""
    return import_module(f"{__name__}.{name.replace('-', '_')}.spec").SPEC
