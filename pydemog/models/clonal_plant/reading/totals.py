"""The table with each site-year's new ramets and seedlings."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pydemog.models.clonal_plant.reading.ramets import MAX_ATTEMPTS, PLACE_ROLES, RametReader, read_place
from pydemog.tables import Columns, Table, sort_labels
from pydemog.tables.names import key, on_lines, quote, quoted

TOTAL_ROLES = PLACE_ROLES | {"new_ramets": ["ramet_recruits"], "seedlings": ["new_seedlings", "seedling_recruits"]}


def read_totals(
    table: Table,
    chosen: Mapping[str, str],
    reader: RametReader,
    ramets: pd.DataFrame,
    site_years: pd.DataFrame,
    notes: list[str],
    doubts: list[str],
) -> pd.DataFrame:
    """The site-years of the ramets, with their totals."""
    headers = set(map(key, table.headers))
    # A choice of site or year column holds for this table only if it has that header too.
    own = {r: h for r, h in chosen.items() if r in TOTAL_ROLES and (r not in PLACE_ROLES or key(h) in headers)}
    columns = Columns(table, TOTAL_ROLES, own)
    columns.require(*[role for role in PLACE_ROLES if site_years[role].nunique() > 1])
    if not columns.has("seedlings"):
        columns.require("new_ramets")
    for role in PLACE_ROLES:
        if columns.has(role):
            reader.columns.require(*[role] * (len(set(columns.labels(role))) > 1))
    totals = read_place(columns, site_years["site"][0], site_years["year"][0])
    for role in PLACE_ROLES:
        if not reader.columns.has(role):
            totals[role] = site_years[role][0]
    for role in ("new_ramets", "seedlings"):
        totals[role] = columns.counts(role, missing=True) if columns.has(role) else np.nan
    columns.check()
    totals["year"] = totals["year"].astype(int)

    first = pd.Series(table.lines).groupby([totals["site"], totals["year"]]).transform("first")
    columns.problem(
        totals.duplicated(["site", "year"]).to_numpy(),
        None,
        lambda row: f"this site and year are also on line {first[row]}. Give each site-year one row.",
    )
    least = ramets["successes"].fillna(ramets["sprouted"])
    most = ramets["successes"].fillna(ramets["attempts"]).fillna(MAX_ATTEMPTS / 2)
    bounds = ramets.assign(least=least, most=most).groupby(["site", "year"])[["least", "most"]].sum()
    both = totals.join(bounds, on=["site", "year"])
    empty = both["least"].isna()
    columns.problem(
        (empty & ((both["new_ramets"] > 0) | (both["seedlings"] > 0))).to_numpy(),
        None,
        lambda row: (
            f"{reader.columns.table.name} has no ramets at site {quote(both['site'][row])} in year "
            f"{both['year'][row]} to be the parents. Check the site's spelling, and give the parents' year."
        ),
    )

    def too_few(row: int) -> str:
        here = (ramets["site"] == both["site"][row]) & (ramets["year"] == both["year"][row]) & (least > 0)
        return (
            f"{{value}} new ramets are fewer than the {both['least'][row]:.0f} that are flagged or known in "
            f"{reader.columns.table.name} ({on_lines(ramets['line'][here].to_numpy())}). Correct the total or the "
            "flags, and check that the year is the parents'."
        )

    if columns.has("new_ramets"):
        columns.problem((both["new_ramets"] < both["least"]).to_numpy(), "new_ramets", too_few)
        columns.problem(
            (both["new_ramets"] > both["most"]).to_numpy(),
            "new_ramets",
            lambda row: (
                f"{{value}} new ramets are more than the {both['most'][row]:.0f} that this site-year's ramets "
                f"can have made, by their known counts or at {MAX_ATTEMPTS // 2} each. Correct one of them."
            ),
        )
    columns.check()
    notes += columns.notes
    doubts += columns.warnings
    if unlisted := sort_labels(set(site_years["site"]) - set(totals["site"])):
        doubts.append(
            f"{table.name} has no row for the sites {quoted(unlisted)}, which were fitted without totals. "
            f"Check their spelling in {reader.columns.table.name}."
        )
    if empty.any():
        notes.append(f"{table.name}: site-years with no ramets were left out ({on_lines(table.lines[empty])}).")
    return site_years.merge(totals, how="left", on=["site", "year"])
