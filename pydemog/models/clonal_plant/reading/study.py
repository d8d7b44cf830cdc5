"""Both tables together."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.clonal_plant.data import Study
from pydemog.models.clonal_plant.reading.ramets import RAMET_ROLES, RametReader
from pydemog.models.clonal_plant.reading.totals import TOTAL_ROLES, read_totals
from pydemog.tables import Source, Table, either_way, limits, read_table, sort_labels
from pydemog.tables.names import key, quote, suggest

MAX_SITES = 300
MAX_RAMET_YEARS = 500_000


@dataclass(frozen=True)
class Reading:
    """A study, and what was said while reading it."""

    study: Study
    name: str
    notes: list[str]
    doubts: list[str]
    survived_flowering: np.ndarray  # the lines of such ramets, which the study has as dead


def read_study(ramets: Source, totals: Source | None = None, columns: Mapping[str, str] | None = None) -> Reading:
    """Read and check both tables."""
    chosen = _choices(columns or {}, totals is not None)

    def read_ramets(table: Table) -> tuple[RametReader, pd.DataFrame]:
        limits.check_limit(len(table), MAX_RAMET_YEARS, "ramet-years", where=table.name, fix="Split them with --by.")
        reader = RametReader(table, {role: header for role, header in chosen.items() if role in RAMET_ROLES})
        return reader, reader.read()

    own, frame = either_way(read_table(ramets), read_ramets)
    table = own.columns.table
    own.doubt_ignored(totals is not None)
    notes, doubts = own.columns.notes + own.notes, own.columns.warnings + own.doubts
    site_years = frame.groupby(["site", "year"], sort=False).size().rename("ramets").reset_index()
    if totals is None:
        site_years = site_years.assign(new_ramets=np.nan, seedlings=np.nan)
    else:
        site_years = either_way(
            read_table(totals), lambda sheet: read_totals(sheet, chosen, own, frame, site_years, notes, doubts)
        )
    sites = {site: index for index, site in enumerate(sort_labels(frame["site"]))}
    limits.check_limit(len(sites), MAX_SITES, "sites", where=table.name, fix="Split them with --by.")

    def ordered(rows: pd.DataFrame) -> pd.DataFrame:
        """The rows sorted by every column, so that their order in the file can't change the fit."""
        by = [name for name in rows if name != "line"]
        return rows.sort_values(by, key=lambda c: c.map(sites) if c.name == "site" else c, ignore_index=True)

    return Reading(Study(ordered(frame), ordered(site_years)), table.name, notes, doubts, own.survived_flowering)


def _choices(columns: Mapping[str, str], has_totals: bool) -> dict[str, str]:
    roles = {key(role): role for role in RAMET_ROLES | TOTAL_ROLES}
    for name, header in columns.items():
        if key(name) not in roles:
            hint = suggest(name, list(roles.values()), "roles")
            raise InputError(f"--column {name}={header}: there is no role {quote(name)}. {hint}")
        if roles[key(name)] not in RAMET_ROLES and not has_totals:
            raise InputError(f"--column {name}={header}: that column belongs to the table of totals. Give it too.")
    return {roles[key(name)]: header for name, header in columns.items()}
