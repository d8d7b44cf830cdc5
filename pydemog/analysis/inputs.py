"""The matrix to analyse, from tables of rates, saved fits or a census."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._seeds import fingerprint
from pydemog.census.life_cycle import ARROW
from pydemog.census.read import ROLES, read_census
from pydemog.errors import InputError
from pydemog.matrices import ProjectionMatrix, PublishedRates, answers, counts, saving
from pydemog.matrices.draws import drawn
from pydemog.matrices.store import Matrices
from pydemog.results.folder import load
from pydemog.tables import Columns, read_table
from pydemog.tables.matrix import read_square
from pydemog.trust.diagnostics import answered

# Successive multiples of this share fall far apart on a circle, however many there are.
_GOLDEN = 0.381966
SAVED_DRAWS = "matrix.nc"


def is_fit(file: str) -> bool:
    """Whether a path is a saved fit or posterior, or a folder that holds one."""
    return file.lower().endswith(".nc") or any(Path(file, name).is_file() for name in ("fit.nc", SAVED_DRAWS))


def is_life_cycle(file: str) -> bool:
    """Whether a path is a life cycle with published rates."""
    return file.lower().endswith(".toml")


def is_census(file: str, reading: dict[str, Any], columns: Mapping[str, str] | None) -> bool:
    """Whether a file is a table of fates, with columns for the stages before and after."""
    if is_fit(file) or is_life_cycle(file) or not Path(file).is_file():
        return False
    try:
        table = read_table(file, **{name: value for name, value in reading.items() if name not in ("rows", "ignore")})
        chosen = {role: name for role, name in (columns or {}).items() if role in ROLES and name in table.headers}
        roles = Columns(table, ROLES, chosen)
    except InputError:
        return False
    return roles.has("from") and roles.has("to")


def with_draws_of(reference: ProjectionMatrix, matrix: ProjectionMatrix) -> ProjectionMatrix:
    """The reference with its draws laid out as the matrix's are, so that they can be paired."""
    mine, theirs = matrix._data.template, reference._data.template
    layout = {dim: mine.sizes[dim] for dim in drawn(mine)}
    if not layout or not drawn(theirs) or layout == {dim: theirs.sizes[dim] for dim in drawn(theirs)}:
        return reference
    shape = [theirs.sizes[dim] for dim in drawn(theirs)]
    wanted, count = math.prod(layout.values()), math.prod(shape)
    # Evenly spaced draws if there are too many, and the same ones over again if there are too few.
    chosen = np.arange(wanted) * count // wanted if count > wanted else np.arange(wanted) % count
    places = np.unravel_index(chosen.reshape(*layout.values()), shape)
    where = {dim: xr.DataArray(place, dims=list(layout)) for dim, place in zip(drawn(theirs), places, strict=True)}
    arrays = {
        name: array.drop_vars(where, errors="ignore").isel(where) for name, array in reference._data.sources.items()
    }
    return reference._with_data(Matrices(**arrays))


class MatrixFiles:
    """Opens the matrices and fits of one command, which share its options for reading."""

    def __init__(self, stages: list[str] | None, reading: dict[str, Any], drawing: dict[str, Any]) -> None:
        """`drawing` has the seed and the number of draws, for published rates."""
        self._stages, self._reading, self._drawing = stages, reading, drawing
        self.published: dict[str, PublishedRates] = {}
        self.transposes = reading.get("rows") == "from"
        self._fits_seen: list[int] = []

    def open(self, given: Mapping[str, Sequence[str]]) -> ProjectionMatrix:
        """A matrix or fit, or several along "matrix". `given` has the files of "A" and of each part.

        A part that is given once is shared by all.
        """
        longest = max(given.values(), key=len)
        if any(len(files) not in (1, len(longest)) for files in given.values()):
            raise InputError(f"Give each part once, or {len(longest)} times: once for each matrix.")
        matrices = []
        for index in range(len(longest)):
            files = {name: own[index % len(own)] for name, own in given.items()}
            whole = files.get("A", "")
            if (is_fit(whole) or is_life_cycle(whole)) and (len(files) > 1 or self._stages is not None):
                kind = "a fit" if is_fit(whole) else "a life cycle"
                raise InputError(f"{whole} is {kind}, which has its own parts and stages. Give it alone.")
            matrices.append(self.open_one(files))
        if len(matrices) == 1:
            return matrices[0]
        stems = [Path(file).stem for file in longest]
        labels = stems if len(set(stems)) == len(stems) else longest
        if len(set(labels)) < len(labels):
            raise InputError("A file is given twice. Give each matrix once.")
        longest_run = max(matrices, key=lambda each: math.prod(each._data.shape) * bool(drawn(each._data.template)))
        matrices = [with_draws_of(each, longest_run) for each in matrices]
        return ProjectionMatrix.concat(dict(zip(labels, matrices, strict=True)), "matrix")

    def open_one(self, files: Mapping[str, str]) -> ProjectionMatrix:
        """One fit, or one matrix from a file for the whole, for each part, or both."""
        if is_fit(files.get("A", "")):
            return self._fit(files["A"])
        if is_life_cycle(files.get("A", "")):
            self.published[files["A"]] = rates = PublishedRates.read(files["A"], **self._drawing)
            return rates.matrix
        squares = {
            name: read_square(file, may_be_empty=name == "clonal", **self._reading) for name, file in files.items()
        }
        tables: dict[str, Any] = {name: _frame(each.values, each.labels) for name, each in squares.items()}
        try:
            matrix = ProjectionMatrix(**tables, stages=self._stages)
        except InputError as error:
            raise InputError(f"{', '.join(files.values())}: {error}") from error
        found = answered(
            answers.for_numbers(matrix._data, rows_stated="rows" in self._reading),
            doubts=[doubt for each in squares.values() for doubt in each.doubts],
            cautions=[caution for each in squares.values() for caution in each.cautions],
        )
        return matrix._with_answers(found)

    def _fit(self, file: str) -> ProjectionMatrix:
        saved = Path(file, SAVED_DRAWS) if Path(file).is_dir() and not Path(file, "fit.nc").exists() else Path(file)
        if saving.holds_matrices(saved):
            return ProjectionMatrix.load(saved)
        fit = load(file)
        matrix = getattr(fit, "matrix", None)
        if not isinstance(matrix, ProjectionMatrix):
            raise InputError(f"{file} is a fit without a projection matrix, so there is nothing to analyse.")
        # Fits saved in format 1 with one seed share their random numbers, so that their draws go up and down together.
        # Starting each fit's chains at another draw makes the pairs independent, and keeps each chain's own order.
        sources = matrix._data.sources
        identity = fingerprint(*(array.isel(draw=0) for array in sources.values()))
        if identity not in self._fits_seen:
            self._fits_seen.append(identity)
        if shift := round(self._fits_seen.index(identity) * _GOLDEN * matrix._data.template.sizes["draw"]):
            matrix = matrix._with_data(Matrices(**{name: array.roll(draw=shift) for name, array in sources.items()}))
        return matrix._with_answers(fit.diagnostics())


def _frame(values: Any, labels: list[str] | None) -> pd.DataFrame:
    return pd.DataFrame(values, labels, labels)


class CensusFile:
    """The table of --counts, with the options for its posterior."""

    def __init__(self, file: str, reading: dict[str, Any], layout: dict[str, Any], model: dict[str, Any]) -> None:
        """`reading` is for `read_table`, `layout` for `read_census`, and `model` for `counts.Model`."""
        self._census = read_census(read_table(file, **reading), **layout)
        declared = {name: _declared(name, model[name]) for name in ("possible", "impossible") if name in model}
        self._model = counts.Model(**model | declared)
        self.posterior = counts.posterior(self._census.counts, self._model, self._census)

    def pooled(self, over: str) -> ProjectionMatrix:
        """The one posterior that the census gives without --by."""
        summed = {name: each.sum(over) for name, each in self._census.counts.items() if name != "parents"}
        census = replace(self._census, counts=self._census.counts | summed)
        return counts.posterior(census.counts, self._model, census).matrix


def read_markov(given: str) -> Any:
    """The value of --markov: an autocorrelation, or the table of chances in a file."""
    try:
        return float(given)
    except ValueError:
        square = read_square(given)
        return _frame(square.values, square.labels)


def _declared(name: str, given: Sequence[str]) -> Any:
    """The values of --possible or --impossible: moves and births as text, or one file with a square table."""
    if len(given) != 1 or ARROW.search(given[0]) or not Path(given[0]).is_file():
        return list(given)
    square = read_square(given[0])
    if square.labels is None:
        raise InputError(f"--{name} {given[0]}: the table has no labels. Head its rows and columns with the stages.")
    return _frame(square.values, square.labels)
