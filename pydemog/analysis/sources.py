"""Everything that one `analyse` command reads: its matrix, and any reference."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydemog.analysis import inputs
from pydemog.matrices import ProjectionMatrix
from pydemog.matrices.answers import combined
from pydemog.matrices.arguments import number
from pydemog.tables import read_table
from pydemog.tables.names import key

_FOR_TABLES = ("missing", "codes", "sheets_as", "fill_down", "across")


class Sources:
    """Opens the files of "A" and of the parts in `given`, or else the census `counts`.

    `reading` has the options for files, `layout` those for a census's stages, and `model` those for its posterior.
    `changes` may have "collapse" and "survival_tolerance", which apply to the matrix and the reference alike.
    """

    def __init__(
        self,
        given: Mapping[str, Sequence[str]],
        counts: str | None,
        *,
        reading: dict[str, Any],
        layout: dict[str, Any],
        model: dict[str, Any],
        changes: dict[str, Any],
    ) -> None:
        self._layout, self._model, self._changes = layout, model, changes
        # With --counts, the columns to ignore are the census's, and not stages of a reference matrix.
        self._for_census = {name: value for name, value in reading.items() if name != "rows"}
        others = (*_FOR_TABLES, "ignore") if counts else _FOR_TABLES
        for_matrices = {name: value for name, value in reading.items() if name not in others}
        drawing: dict[str, Any] = {name: model[name] for name in ("seed", "draws") if name in model}
        self._files = inputs.MatrixFiles(layout.get("stages"), for_matrices, drawing)
        self.paths = [counts] if counts else [file for own in given.values() for file in own]
        self.names = ", ".join(Path(file).name for file in self.paths[:3])
        self.census = inputs.CensusFile(counts, self._for_census, layout, model) if counts else None
        self.notes: list[str] = []
        matrix = self.census.posterior.matrix if self.census else self._files.open(given)
        self.published = self._files.published.get(self.paths[0]) if len(self.paths) == 1 else None
        if self.census or self.published:
            self.notes += self.census.posterior.notes if self.census else []
            self.notes.append(f"The posterior was drawn exactly, with seed {model['seed']}. It is in matrix.nc.")
        elif not all(inputs.is_fit(path) or inputs.is_life_cycle(path) for path in self.paths):
            rows, columns = ("from", "to") if self._files.transposes else ("to", "from")
            self.notes.append(f"Columns were read as the stage moved {columns}, and rows as the stage moved {rows}.")
        if "collapse" in changes:
            self.notes.append("Merging stages keeps λ and the stable stages. Other quantities may differ from before.")
        self.matrix, self.diagnostics = self._changed(matrix), matrix.diagnostics()

    def open_reference(self, file: str, *, is_census: bool) -> ProjectionMatrix:
        """A matrix, fit, life cycle or census to compare with. Its answers join the matrix's."""
        self.paths.append(file)
        if is_census:
            reading = {name: value for name, value in self._for_census.items() if self.census or name != "ignore"}
            layout = dict(self._layout)
            if "by" in layout and key(layout["by"]) not in map(key, read_table(file, **reading).headers):
                del layout["by"]  # Each group is then compared with the one reference.
            posterior = inputs.CensusFile(file, reading, layout, self._model).posterior
            reference = posterior.matrix
            self.notes += [f"The reference: {note}" for note in posterior.notes]
        else:
            reference = self._files.open_one({"A": file})
        self.diagnostics = combined({self.names: self.diagnostics, "the reference": reference.diagnostics()})
        return inputs.with_draws_of(self._changed(reference), self.matrix)

    def pooled(self, over: str) -> ProjectionMatrix | None:
        """The one posterior that a census gives without --by."""
        return self._changed(self.census.pooled(over)) if self.census else None

    def _changed(self, matrix: ProjectionMatrix) -> ProjectionMatrix:
        if "survival_tolerance" in self._changes:
            matrix._data.tolerance = number(self._changes["survival_tolerance"], "--survival-tolerance", zero=True)
        return matrix.collapse(self._changes["collapse"]) if "collapse" in self._changes else matrix
