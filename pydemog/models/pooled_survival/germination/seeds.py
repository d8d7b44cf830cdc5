"""From a table of fecundity and seed survival, and the fitted survival, to each site's optimal germination."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError
from pydemog.fits.fit import labelled
from pydemog.models.pooled_survival.germination.optimum import optimal_germination
from pydemog.models.pooled_survival.reading.label_columns import LABELS
from pydemog.tables import Columns, Source, read_table, sort_labels


@dataclass(frozen=True)
class Seeds:
    """A row for each site and year: site, group, fecundity, seed_survival and germination."""

    frame: pd.DataFrame
    notes: list[str]
    doubts: list[str]

    def optimum(self, survival: np.ndarray) -> xr.Dataset:
        """Draws of each site's optimum, from those of the groups' survival."""
        sites = sort_labels(self.frame["site"])
        found = []
        for site in sites:
            rows = self.frame[self.frame["site"] == site]
            yields = survival[..., rows["group"].to_numpy()] * rows["fecundity"].to_numpy()
            found.append(optimal_germination(yields, rows["seed_survival"].iloc[0]))
        return labelled({"optimal_germination": (["seed_site"], np.stack(found, axis=-1))}, {"seed_site": sites})


def read_seeds(source: Source, groups: pd.DataFrame) -> Seeds:
    """Read the table, and match its rows to the groups of a fit by site and year."""
    if len(groups.columns) != 2:
        raise InputError("--seeds needs a survival for each site and year. Use --group site,year.")
    table = read_table(source)
    roles = {role: [header, *LABELS[role]] for role, header in zip(LABELS, groups.columns, strict=True)}
    columns = Columns(table, roles | {"fecundity": ["seeds per plant"], "seed_survival": [], "germination": []})
    columns.require("site", "year", "fecundity", "seed_survival")
    frame = pd.DataFrame({role: columns.labels(role) for role in LABELS})
    frame["group"] = pd.MultiIndex.from_frame(groups).get_indexer(pd.MultiIndex.from_frame(frame))
    frame["fecundity"] = columns.numbers("fecundity", minimum=0)
    frame["germination"] = np.nan
    for role in filter(columns.has, ("seed_survival", "germination")):
        frame[role] = columns.numbers(role, missing=True, minimum=0, maximum=1)
        first = frame.groupby("site")[role].transform("first")
        columns.problem(
            frame[role].notna() & (frame[role] != first),
            role,
            "{value} differs from the site's first value. Give one for each site.",
        )
        frame[role] = first
    columns.check()
    columns.problem(
        frame["seed_survival"].isna(), "seed_survival", "this site has no value. Give one in any of its rows."
    )
    columns.problem(frame["group"] < 0, None, "the counts have no such site and year. Correct it, or remove the row.")
    columns.problem(frame.duplicated(["site", "year"]), None, "this site and year came before. Keep one row for each.")
    columns.check()
    if (frame.groupby("site").size() < 2).any():
        raise InputError(
            f"{table.name}: a site has only one year, which shows no variation to hedge against. Add more."
        )
    notes = columns.notes
    if left := len(groups) - len(frame):
        notes.append(f"{left:,} of {len(groups):,} site-years aren't in {table.name}, and play no part in the optimum.")
    return Seeds(frame.sort_values("group", ignore_index=True), notes, columns.warnings)
