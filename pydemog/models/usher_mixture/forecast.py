"""A later census, and its comparison with the forecast."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError
from pydemog.models.usher_mixture import transitions
from pydemog.models.usher_mixture.classes import Classes
from pydemog.models.usher_mixture.trees import ALIVE, CENSUS_ROLES, Remarks, read_state
from pydemog.tables import Columns, Source, read_table, sort_labels
from pydemog.tables.names import listing

MAX_STEPS = 200
_ROLES = {role: CENSUS_ROLES[role] for role in ("species", "size", "girth", "status")}
_ROLES |= {"class": [*transitions.ROLES["class"], "stage"], "count": []}


def read_later(
    source: Source,
    species: list[str],
    classes: Classes,
    chosen: Mapping[str, str] | None,
    min_size: float | None,
    girth: bool,
    remarks: Remarks,
) -> np.ndarray:
    """(species, class): the living trees of a later census, from their sizes or their classes."""
    columns = Columns(read_table(source), _ROLES, chosen)
    name = columns.table.name
    sized = classes.measured and (columns.has("size") or columns.has("girth") or not columns.has("class"))
    columns.require("species", "class" if not sized else "girth" if columns.has("girth") else "size")
    labels = columns.labels("species", missing=True)
    count = columns.counts("count") if columns.has("count") else np.ones(len(labels))
    left_out = {}
    if sized:
        state = read_state(columns, remarks, girth)
        size, alive = state["size"].to_numpy(), state["status"].to_numpy() == ALIVE
        left_out = {
            "aren't alive": ~alive,
            "have no size": np.isnan(size),
            "are below --min-size": size < (min_size or 0),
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
