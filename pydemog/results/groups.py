"""Fit each value of a column on its own."""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from pydemog._batch import map_tasks
from pydemog._files import StrPath
from pydemog.errors import EngineError, InputError, PydemogError, PydemogWarning, warn
from pydemog.fits.fit import Fit
from pydemog.inference import choose_seed
from pydemog.results.comparison import write_comparison
from pydemog.results.folder import write_results
from pydemog.results.labels import folder_names
from pydemog.tables import Source, Table, read_table
from pydemog.tables.names import key

logger = logging.getLogger(__name__)

_TABLE_OPTIONS = ("weather",)  # each group gets its own rows of these, if they have the column


class GroupFits(Mapping[str, Fit]):
    """The fit of each group, by its label.

    Attributes
    ----------
    errors : dict of str to PydemogError
        Why each group without a fit failed.
    """

    def __init__(self, fits: Mapping[str, Fit], errors: Mapping[str, PydemogError]) -> None:
        self._fits = dict(fits)
        self.errors = dict(errors)

    def __getitem__(self, label: str) -> Fit:
        return self._fits[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._fits)

    def __len__(self) -> int:
        return len(self._fits)

    def __repr__(self) -> str:
        return f"GroupFits({list(self)}, failed={list(self.errors)})"

    def summary(self) -> pd.DataFrame:
        """The summaries of all fits, indexed by group and variable."""
        return pd.concat({label: fit.summary() for label, fit in self.items()}, names=["group"])


def _split_options(options: Mapping[str, Any], by: str) -> dict[str, Table]:
    """The options that are tables, and have the column that names the groups."""
    tables = {name: read_table(options[name]) for name in _TABLE_OPTIONS if options.get(name) is not None}
    return {name: table for name, table in tables.items() if key(by) in map(key, table.headers)}


def _fit_group(
    fit: Callable[..., Fit],
    options: Mapping[str, Any],
    keep: Sequence[Path],
    group: tuple[str, list[Table], dict[str, Table], Path | None],
) -> Fit | PydemogError:
    label, tables, own_options, folder = group
    logger.info("Fitting %s.", label)
    try:
        # The fit keeps its warnings, and the caller issues them under the group's name.
        with warnings.catch_warnings(action="ignore", category=PydemogWarning):
            result = fit(*tables, **{**options, **own_options})
        if folder is not None:
            write_results(result, folder, keep=keep)
    except PydemogError as error:
        return error
    except (ArithmeticError, LookupError, ValueError, RuntimeError) as error:
        logger.debug("The fit of %s failed.", label, exc_info=True)
        return EngineError(f"The fit failed with {error!r}. Fit this group alone to see where.")
    return result


def fit_by(
    fit: Callable[..., Fit],
    *data: Source,
    by: str,
    out: StrPath | None = None,
    jobs: int = 1,
    executor: Executor | None = None,
    **options: Any,
) -> GroupFits:
    """Fit a model to each value of a column. One group's failure doesn't lose the others.

    Every group gets the same seed, so its fit is the one that its rows alone would give, on any number of workers.

    Parameters
    ----------
    fit : callable
        A model's `fit`, such as `pydemog.stage_frequency.fit`.
    *data : path, DataFrame or Table
        The model's input. Each table must have the column.
    by : str
        The column that names the groups.
    out : str or path, optional
        Write each group's results to a subfolder as soon as it is done, and a comparison beside them.
    jobs : int
        Worker processes. A script that uses several needs the usual ``if __name__ == "__main__":`` guard.
    executor : concurrent.futures.Executor, optional
        Runs the groups in place of local workers; for Dask, ``client.get_executor()``.
    **options
        Passed to `fit`. A `weather` table that has the column is split by it too.

    Returns
    -------
    GroupFits

    Raises
    ------
    PydemogError
        If no group could be fitted.
    """
    tables = [read_table(source) for source in data]
    keep = [Path(table.name) for table in tables]
    parts = [table.split(by) for table in tables]
    labels = list(dict.fromkeys(label for part in parts for label in part))
    folders = folder_names(labels)
    side_tables = _split_options(options, by)
    side_parts = {name: table.split(by) for name, table in side_tables.items()}
    named_parts = list(zip([*tables, *side_tables.values()], [*parts, *side_parts.values()], strict=True))
    errors: dict[str, PydemogError] = {}
    groups = []
    for label in labels:
        if absent := [table.name for table, part in named_parts if label not in part]:
            errors[label] = InputError(f'{absent[0]} has no rows with "{label}" in column "{by}". Add them.')
        else:
            own_options = {name: part[label] for name, part in side_parts.items()}
            folder = None if out is None else Path(out, folders[label])
            groups.append((label, [part[label] for part in parts], own_options, folder))

    progress = options.get("progress", True)
    options |= {"seed": choose_seed(options.get("seed")), "progress": progress and len(groups) == 1}
    task = partial(_fit_group, fit, options, keep)
    outcomes = map_tasks(task, groups, jobs=jobs, executor=executor, label="Fitting groups", progress=progress)
    fits = {}
    for (label, *_), outcome in zip(groups, outcomes, strict=True):
        if isinstance(outcome, PydemogError):
            errors[label] = outcome
        else:
            fits[label] = outcome
    if not fits:
        lines = dict.fromkeys(line for error in errors.values() for line in str(error).splitlines())
        raise type(next(iter(errors.values()), InputError()))("\n".join(lines) or "The table has no rows to fit.")

    for label, result in fits.items():
        for message in result.diagnostics().warnings:
            warn(f"{label}: {message}")
    for label, error in errors.items():
        warn(f"{label} has no results from this run: {error}")
    if out is not None:
        write_comparison(fits, errors, folders, by=by, out=out, keep=keep)
    return GroupFits(fits, errors)
