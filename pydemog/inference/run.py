"""What a model asks of the sampler, and what it gets back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from pydemog.engines import Draws


@dataclass(frozen=True)
class StanRun:
    """A posterior to sample. It says what the parameters are and where to start, and nothing on how to sample."""

    program: str
    data: Mapping[str, Any]
    #: Values of the parameters block. Give one near each mode that there may be. None starts at Stan's origin.
    starts: Sequence[Mapping[str, Any]] = ()
    #: False where the mode is far from the typical draws, as in many hierarchies. The chains then begin at `starts`.
    climb: bool = True
    #: Without a climb: each unconstrained parameter's rough variance, where the model knows it. It saves the pilot.
    variances: np.ndarray | None = None
    #: The fewest draws from each chain that give the results enough precision.
    draws: int = 1000
    #: The quantities that reach the output, each with the axes (chain, draw, ...). By default, the parameters.
    quantities: Callable[[Draws], Mapping[Any, Any]] | None = None
    #: Whether the chains of a failed run lie in modes that they can't cross between. Such a run isn't repeated.
    stuck: Callable[[Draws], bool] | None = None
    #: The same posterior in other coordinates, which is used if its pilot samples better or short steps diverge.
    alternative: "StanRun | None" = None
    #: Tells the runs of one fit apart: it seeds the run and names its folder in an export.
    name: str = "model"
    #: What messages call a side run, such as 'the model without "rain"'.
    title: str = ""


@dataclass(frozen=True)
class CheckedDraws(Draws):
    """The draws of a run, with what the checks found."""

    problems: list[str] = field(default_factory=list)  # the failed checks, each with its advice
    notes: list[str] = field(default_factory=list)  # why the run was repeated
