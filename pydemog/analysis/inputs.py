"""The matrix to analyse, from tables of rates, saved fits or a census."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from pydemog._seeds import fingerprint
from pydemog.census.life_cycle import ARROW
from pydemog.census.read import read_census
from pydemog.errors import InputError
from pydemog.matrices import ProjectionMatrix, answers, counts
from pydemog.matrices.store import Matrices
from pydemog.results.folder import load
from pydemog.tables import read_table
from pydemog.tables.matrix import read_square
from pydemog.trust.diagnostics import answered

# Successive multiples of this share fall far apart on a circle, however many there are.
_GOLDEN = 0.381966


def is_fit(file: str) -> bool:
    """Whether a path is a saved fit, or a folder that holds one."""
    return file.lower().endswith(".nc") or Path(file, "fit.nc").is_file()


class MatrixFiles:
    """Opens the matrices and fits of one command, which share its options for reading."""

    def __init__(self, stages: list[str] | None, reading: dict[str, Any]) -> None:
        self._stages, self._reading = stages, reading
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
            if is_fit(files.get("A", "")) and (len(files) > 1 or self._stages is not None):
                raise InputError(f"{files['A']} is a fit, which has its own parts and stages. Give it alone.")
            matrices.append(self.open_one(files))
        if len(matrices) == 1:
            return matrices[0]
        stems = [Path(file).stem for file in longest]
        labels = stems if len(set(stems)) == len(stems) else longest
        if len(set(labels)) < len(labels):
            raise InputError("A file is given twice. Give each matrix once.")
        return ProjectionMatrix.concat(dict(zip(labels, matrices, strict=True)), "matrix")

    def open_one(self, files: Mapping[str, str]) -> ProjectionMatrix:
        """One fit, or one matrix from a file for the whole, for each part, or both."""
        if is_fit(files.get("A", "")):
            return self._fit(files["A"])
        squares = {name: read_square(file, **self._reading) for name, file in files.items()}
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


def _declared(name: str, given: Sequence[str]) -> Any:
    """The values of --possible or --impossible: moves and births as text, or one file with a square table."""
    if len(given) != 1 or ARROW.search(given[0]) or not Path(given[0]).is_file():
        return list(given)
    square = read_square(given[0])
    if square.labels is None:
        raise InputError(f"--{name} {given[0]}: the table has no labels. Head its rows and columns with the stages.")
    return _frame(square.values, square.labels)
