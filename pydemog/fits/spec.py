"""How a model presents itself to the command line."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import click
import pandas as pd

from pydemog.fits.fit import Fit


def option(name: str, text: str, **settings: Any) -> click.Option:
    """An option that is passed on only if the user gives it."""
    return click.Option([name], default=None, help=text, **settings)


PRIOR_ONLY = option("--prior-only", "Ignore the observations, to see what the priors imply.", is_flag=True)


def list_of(kind: Callable[[str], Any]) -> Callable[[click.Context, click.Parameter, str | None], Any]:
    """The callback of an option whose values are joined by commas."""

    def parse(_context: click.Context, _parameter: click.Parameter, text: str | None) -> Any:
        try:
            return None if text is None else [kind(part.strip()) for part in text.split(",")]
        except ValueError:
            raise click.BadParameter(f'"{text}" is not a list of numbers. Separate them with commas.') from None

    return parse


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
