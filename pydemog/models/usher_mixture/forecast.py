"""The forecast, a later census, and their comparison."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError
from pydemog.fits.fit import thin
from pydemog.models.usher_mixture import transitions
from pydemog.models.usher_mixture.attributes import matrix_of
from pydemog.models.usher_mixture.cells import Cells
from pydemog.models.usher_mixture.classes import Classes
from pydemog.models.usher_mixture.remarks import Remarks
from pydemog.models.usher_mixture.species import match_species
from pydemog.models.usher_mixture.states import ALIVE, has_size, main_stems, read_state, size_role
from pydemog.models.usher_mixture.trees import CENSUS_ROLES
from pydemog.tables import Columns, Source, read_table, sort_labels
from pydemog.tables.names import listing

MAX_STEPS = 200
CENSUS_COLUMNS = ("species", "genus", "tree", "size", "girth", "status")  # the roles that a later census shares
_DRAWS = 2000  # at most, over all chains
_ROLES = {role: CENSUS_ROLES[role] for role in CENSUS_COLUMNS}
_ROLES |= {"class": [*transitions.ROLES["class"], "stage"], "count": []}


def read_later(
    source: Source,
    species: list[str],
    classes: Classes,
    chosen: Mapping[str, str] | None,
    options: Mapping[str, Any],
    remarks: Remarks,
) -> np.ndarray:
    """(species, class): the living trees of a later census, from their sizes or classes and the fit's `options`."""
    columns = Columns(read_table(source), _ROLES, chosen)
    name = columns.table.name
    sized = classes.measured and (columns.has("size") or columns.has("girth") or not columns.has("class"))
    columns.require("species", "class" if not sized else size_role(columns))
    labels = match_species(columns, species, missing=True)
    count = columns.counts("count") if columns.has("count") else np.ones(len(labels))
    left_out = {}
    if sized:
        state = read_state(columns, remarks, options["girth"])
        if not columns.has("status"):
            columns.doubt_ignored(lost=~has_size(columns), status="--column status={}")
        if options.get("whole_trees"):
            count = count * main_stems(state, columns.labels("tree", missing=True))
        size, alive = state["size"].to_numpy(), state["status"].to_numpy() == ALIVE
        left_out = {
            "aren't alive": ~alive,
            "have no size": np.isnan(size),
            "are below --min-size": size < (options["min_size"] or 0),
        }
        place = classes.of(size)
    else:
        place = pd.Index(classes.names).get_indexer(columns.labels("class"))
        columns.problem(place < 0, "class", f"{{value}} is not a class of the fit. Use {listing(classes.names, 'or')}.")
    remarks.take(columns)
    owner = pd.Index(species).get_indexer(labels)
    used = count > 0
    for why, rows in left_out.items():
        if number := count[used & rows].sum():
            remarks.notes.append(f"{name}: {number:,.0f} trees that {why} were left out.")
        used &= ~rows
    if (new := used & (owner < 0)).any():
        remarks.warnings.append(
            f"{name}: {count[new].sum():,.0f} trees were left out because their species have no group: "
            f"{listing([label or '(empty)' for label in sort_labels(labels[new])])}. Check the spelling."
        )
    used &= owner >= 0
    if not used.any():
        raise InputError(f"{name} has no living tree of the fit's species. Check its species and sizes.")
    numbers = np.zeros((len(species), len(classes)), dtype=np.int64)
    np.add.at(numbers, (owner[used], place[used]), count[used].astype(np.int64))
    return numbers


def by_group(numbers: np.ndarray, species: xr.Dataset) -> np.ndarray:
    """From (species, class) to (group, class), given the fit's data on species."""
    return (species["assigned"].to_numpy() == species["group"].to_numpy()[:, None]) @ numbers


def project(
    cells: Cells, classes: Classes, posterior: xr.Dataset, species: xr.Dataset, steps: int, seed: int
) -> xr.DataArray:
    """Numbers of trees from the second census on, by (chain, draw, group, time, stage)."""
    draws = thin(posterior, _DRAWS)
    matrix = matrix_of(cells, classes, draws["transition"], draws["fecundity"])
    start = by_group(species["moves"].to_numpy()[:, :, :-1].sum(axis=1), species)
    initial = xr.DataArray(start, {"group": draws["group"].values, "stage": classes.names})
    return matrix.project(initial, steps, demographic=True, seed=seed)


def summarise(forecast: xr.DataArray, observed: np.ndarray | None = None) -> pd.DataFrame:
    """The mean and 95% interval by group and class at the last step, beside any observed (group, class) numbers."""
    draws = forecast.isel(time=-1).transpose("chain", "draw", "group", "stage").to_numpy()
    draws = draws.reshape(draws.shape[0] * draws.shape[1], -1)
    index = pd.MultiIndex.from_product([forecast["group"].values, forecast["stage"].values], names=["group", "stage"])
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0, method="inverted_cdf")
    table = pd.DataFrame({"mean": draws.mean(axis=0), "lower": lower, "upper": upper}, index)
    if observed is not None:
        seen = observed.ravel()
        table["observed"] = seen
        table["quantile"] = ((draws < seen).mean(axis=0) + (draws <= seen).mean(axis=0)) / 2
        table["inside"] = (lower <= seen) & (seen <= upper)
    return table
