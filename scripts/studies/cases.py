"""What a model's file of cases supplies, as its `CALIBRATIONS` and `BENCHMARKS`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from importlib import import_module
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pydemog import Fit
from pydemog.models import MODELS

# Named draws. Each array starts with the axes (chain, draw).
Draws = Mapping[str, Any]


def posterior(fit: Fit) -> Draws:
    """Every variable of a fit."""
    return fit.posterior


@dataclass(frozen=True)
class Trial:
    """One data set, simulated from parameters that were drawn from the very prior that the fit uses."""

    truth: Mapping[str, ArrayLike]  # each shaped like one draw of the same name; NaN cells are left out
    fit: Callable[..., Fit]  # fit(**Sampling)
    draws: Callable[[Fit], Draws] = posterior
    _: KW_ONLY
    log_likelihood: Callable[[Mapping[str, Any]], float]  # at one draw of the fit's posterior, or at the truth
    parameters: Mapping[str, ArrayLike] = field(default_factory=dict)  # what it needs beside `truth`, or in its place


@dataclass(frozen=True)
class Calibration:
    """Simulation-based calibration of one Stan program. Every trial has the same names and shapes."""

    name: str
    program: str  # the file that its fits run, as a path in stan/ with no suffix
    simulate: Callable[[np.random.Generator], Trial]


@dataclass(frozen=True)
class Jags:
    """A run of JAGS."""

    model: str  # the stem of a file in scripts/studies/jags/
    data: Mapping[str, ArrayLike]  # NaN is a missing value
    inits: Sequence[Mapping[str, ArrayLike]]  # which the chains take in turn
    monitor: Sequence[str]
    warmup: int  # adaptation and burn-in together
    draws: int  # iterations after that, in each chain
    thin: int = 1
    modules: Sequence[str] = ()  # such as "glm"


@dataclass(frozen=True)
class Benchmark:
    """The same data and priors, for pydemog and for JAGS."""

    name: str
    target: float  # the ratio of effective draws per CPU second that we aim for
    data: Callable[[int], Any]  # at this many times the paper's size, always the same
    fit: Callable[..., Fit]  # fit(data, **Sampling)
    jags: Callable[[Any], Jags]  # from the data
    # The quantities to compare, under the same names: from our fit, and from JAGS's monitors and the data.
    ours: Callable[[Fit], Draws]
    theirs: Callable[[Draws, Any], Draws]


def collect(kind: str, only: Sequence[str] = ()) -> list[Any]:
    """The `CALIBRATIONS` or `BENCHMARKS` of every model, or those whose names start with one of `only`.

    A case's name starts with its model's, so that other models' files needn't be loaded.
    """
    files = [*MODELS, *["standalone"] * (kind == "CALIBRATIONS")]
    models = [m for m in files if not only or any(m.startswith(name) or name.startswith(m) for name in only)]
    cases = [case for m in models for case in getattr(import_module(f"studies.{m.replace('-', '_')}"), kind)]
    chosen = [case for case in cases if not only or case.name.startswith(tuple(only))]
    if not chosen:
        raise SystemExit(f"No case's name starts with {' or '.join(only)}. The models are {', '.join(MODELS)}.")
    return chosen


def elements(name: str, values: Any, leading: int) -> dict[str, np.ndarray]:
    """An array's elements by name, as in `A[2,1]`, each with the first `leading` axes."""
    array = np.asarray(values, dtype=float)
    return {
        f"{name}[{','.join(str(i + 1) for i in index)}]" if index else name: array[(..., *index)]
        for index in np.ndindex(array.shape[leading:])
    }
