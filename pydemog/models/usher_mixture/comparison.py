"""Score a grouping that the user supplies against the fitted one."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.usher_mixture.agreement import agreement
from pydemog.models.usher_mixture.marginal import Marginal, log_sum
from pydemog.models.usher_mixture.remarks import Remarks
from pydemog.models.usher_mixture.species import ROLES, match_species
from pydemog.tables import Columns, Source, read_table
from pydemog.tables.names import quoted

GroupSource: TypeAlias = Source | pd.Series | Mapping[Any, Any]
_ROLES = {**ROLES, "group": ["guild", "functional group", "pft", "cluster", "type"]}


def read_grouping(source: GroupSource, species: list[str], remarks: Remarks) -> pd.Series:
    """The user's group for each of these species."""
    if isinstance(source, pd.Series | Mapping):
        source = pd.Series(source).rename_axis("species").rename("group").reset_index()
    elif isinstance(source, pd.DataFrame) and source.index.name == "species":
        source = source.reset_index()
    columns = Columns(read_table(source), _ROLES)
    for role in ("species", "group"):
        if not columns.has(role):
            raise InputError(
                f'{columns.table.name} has no column "{role}". A grouping has the columns species and group.'
            )
    given = pd.Series(columns.labels("group", missing=True), index=match_species(columns, species))
    columns.problem(given.index.duplicated(), "species", "{value} is also on an earlier line. Give each species once.")
    remarks.take(columns)
    given = given[given != ""]
    if absent := [name for name in species if name not in given.index]:
        raise InputError(
            f"{columns.table.name} gives no group to {quoted(absent)}. Likelihoods compare only over the same "
            "species: add these, or leave them out of the fit."
        )
    if extra := len(given) - len(species):
        remarks.notes.append(
            f"{extra:,} species of {columns.table.name} are rare or absent, and aren't in the comparison."
        )
    return given[species]


def compare(marginal: Marginal, groupings: Mapping[str, pd.Series], fitted: pd.Series) -> pd.DataFrame:
    """A row for each grouping of the fitted species."""
    cells, rows = marginal.cells, {}
    for name, grouping in groupings.items():
        labels = pd.factorize(grouping)[0]
        members = np.eye(labels.max() + 1)[labels].T
        shares, fecundity = cells.shares(members @ cells.counts), (members @ cells.recruits) / (members @ cells.trees)
        each = cells.log_likelihood(*(np.log(np.maximum(rates, 1e-300)) for rates in (shares, fecundity)))
        rows[name] = (
            len(members),
            (each * members).sum(),
            (log_sum(each, axis=0) - np.log(len(members))).sum(),
            marginal(labels[None])[0] + cells.constant.sum(),
            *agreement(grouping, fitted),
        )
    columns = ["groups", "log_likelihood", "mixture_log_likelihood", "log_marginal_likelihood", "I1", "I2"]
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="grouping"), columns)
