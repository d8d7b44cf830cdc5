"""How a model presents itself to the command line."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import click
import pandas as pd

from pydemog.fits.fit import Fit


@dataclass(frozen=True)
class Example:
    """What `pydemog example NAME` fits."""

    files: Sequence[str]  # in data/
    arguments: Sequence[str] = ()  # as typed after `pydemog fit MODEL FILE...`


@dataclass(frozen=True)
class ModelSpec:
    """A model's commands. Options that the user leaves out aren't passed on, so defaults live in the library."""

    fit: Callable[..., Fit]  # fit(*tables, columns=, priors=, **own options, **Sampling)
    fit_class: type[Fit]
    input_help: str  # the files and their columns
    simulate: Callable[..., Mapping[str, pd.DataFrame]]  # simulate(seed=, **own options) -> {file stem: table}
    options: Sequence[click.Option] = ()
    simulate_options: Sequence[click.Option] = ()
    most_files: int = 1
    examples: Mapping[str, Example] = field(default_factory=dict)
    # Further tables that compare the fits of `--by`, by file stem.
    compare: Callable[[Mapping[str, Fit]], Mapping[str, pd.DataFrame]] | None = None
