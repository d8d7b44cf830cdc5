"""Wide and long tables of surveys, read into one row for each survey or each sampling unit."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.stage_frequency.reading.stage_columns import find_stages
from pydemog.models.stage_frequency.reading.stage_order import names_a_stage, order_of_rows, order_warnings
from pydemog.models.stage_frequency.reading.times import read_times
from pydemog.tables import Columns, Table, limits
from pydemog.tables.names import fill_option, key, quote, quoted

_SHARED = {
    "day": ["days", "doy", "day_of_year", "julian_day", "day_number", "time"],
    "date": ["survey_date", "sample_date", "sampling_date"],
    "week": ["weeks"],
    "month": ["months"],
    "year": ["years"],
    "units": ["stems", "n_units", "n_stems", "quadrats", "traps", "plots"],
    "unit": ["stem", "plant", "quadrat", "trap", "unit_id", "stem_id", "plant_id"],
    "sd": ["stdev", "std", "std_dev", "standard_deviation"],
    "total": ["total_count"],
}
_WIDE = _SHARED | {
    "mean": ["mean_density", "density", "average", "mean_per_stem"],
    "total": ["total_count", "count"],
}
_LONG = _SHARED | {
    "mean": ["mean_density"],
    "stage": ["life_stage", "instar", "class", "age", "type"],
    "count": ["counts", "number", "n", "abundance", "density", "value"],
}


@dataclass(frozen=True)
class Rows:
    """The table's values, with one row for each survey, or for each unit of each survey."""

    columns: Columns
    source: np.ndarray  # the row of the table that each came from, or began on
    time_role: str
    time_unit: str
    origin: str | None
    time: np.ndarray
    classes: list[str]
    values: np.ndarray  # a column for each class
    fractional: bool  # whether the values are means or densities, and not counts
    fields: dict[str, np.ndarray]  # units, mean, total and sd; NaN where absent
    warnings: list[str]


def _choose_columns(table: Table, chosen: Mapping[str, str], reserved: Sequence[str]) -> Columns:
    """The roles of a long table if it is one, or else those of a wide one."""
    taken = {key(name) for name in reserved}
    asked = {key(role) for role in chosen} & {"stage", "count"}
    if "stems" in chosen:
        chosen = {"units" if role == "stems" else role: header for role, header in chosen.items()}
    columns = Columns(table, _LONG, chosen)
    if asked:
        columns.require("stage", "count")
    elif not (columns.has("stage") and columns.has("count")):
        roles = {role: [s for s in spellings if key(s) not in taken] for role, spellings in _WIDE.items()}
        columns = Columns(table, roles, chosen)
        sizes = [header for header in columns.unused if key(header) == "n"]
        if sizes and columns.has("mean") and not columns.has("units"):
            columns.assign("units", sizes[0])
    return columns


def _assign_stages(columns: Columns, headers: Sequence[str]) -> list[str]:
    """Give each stage's column a role, and return the roles."""
    limits.check_limit(len(headers), limits.MAX_STAGES, "stages", where=columns.table.name, fix="Use --stages.")
    roles = [f"stage {number}" for number in range(1, len(headers) + 1)]
    for role, header in zip(roles, headers, strict=True):
        columns.assign(role, header)
    return roles


def _check_cells(columns: Columns, guessed: Sequence[str]) -> None:
    """Raise the problems so far. Where a bad cell is in a column that may not be a stage at all, say so."""
    try:
        columns.check()
    except InputError as error:
        lines = [
            f"{columns.table.place(header=header)}: this was taken as a stage. If it is not one, use "
            f"{fill_option('--ignore {}', header)}, or list the stages with --stages."
            for header in guessed
            if f"column {quote(header)}:" in str(error) and not names_a_stage(header)
        ]
        raise InputError("\n".join([str(error), *lines])) from None


def _read_values(columns: Columns, roles: Sequence[str], measured: bool) -> tuple[np.ndarray, bool]:
    """The stages' numbers. They are counts unless so many have fractions that it can't be a slip."""
    if not (columns.has("mean") or columns.has("total") or (columns.has("unit") and not measured)):
        trial = Columns(columns.table, {})
        for role in roles:
            trial.assign(role, columns.header(role))
        values = np.column_stack([trial.numbers(role, missing=True) for role in roles])
        fractions = np.abs(values - np.round(values)) > 1e-9
        if measured or fractions.sum() > max(1, (values > 0).sum() / 4):
            return np.column_stack([columns.numbers(role, missing=True, minimum=0) for role in roles]), True
    return np.column_stack([columns.counts(role, missing=True) for role in roles]), False


def _read_fields(columns: Columns, measured: bool) -> dict[str, np.ndarray]:
    fields = {role: np.full(len(columns.table), np.nan) for role in ("units", "mean", "total", "sd")}
    for role in filter(columns.has, fields):
        if role == "total" and not measured:
            fields[role] = columns.counts(role, missing=True)
        else:
            fields[role] = columns.numbers(role, missing=True, minimum=0)
    return fields


def _refuse_repeats(columns: Columns, keys: pd.DataFrame, role: str) -> None:
    repeated = keys.duplicated().to_numpy()
    if not repeated.any():
        return
    cells, table = columns.table.to_frame(), columns.table
    earlier = keys.assign(line=table.lines).groupby(list(keys), sort=False)["line"].transform("first").to_numpy()
    # A column that splits the table into series: it tells the repeats apart, and its values recur.
    groups = [
        header
        for header in columns.unused
        if cells[header].nunique() <= len(cells) / 2 and not keys.assign(group=cells[header]).duplicated().any()
    ]
    fix = "Correct it, or combine the rows. If each row is one stem or trap, name its id with --column unit=NAME."
    if groups:
        fix = (
            f"Fit each {quote(groups[0])} on its own with --by {shlex.quote(groups[0])}, or, if those are "
            f"samples of one population, use --column {shlex.quote('unit=' + groups[0])}."
        )
        repeated = np.arange(len(keys)) == repeated.argmax()
    columns.problem(repeated, role, lambda row: f"{{value}} repeats line {earlier[row]}. {fix}")
    columns.check()


def _match_stages(columns: Columns, labels: np.ndarray, group: np.ndarray, wanted: Sequence[str] | None) -> list[str]:
    found = list(dict.fromkeys(labels))
    if wanted is None:
        if len(found) < 2:
            raise InputError(f"{columns.table.place(0, columns.header('stage'))}: give two or more stages.")
        return order_of_rows(columns, labels, group)
    columns.problem(
        ~np.isin(labels, wanted), "stage", f"{{value}} is not one of {quoted(wanted)}. Spell it as they are."
    )
    columns.check()
    if absent := [name for name in wanted if name not in found]:
        raise InputError(
            f"{columns.table.place(header=columns.header('stage'))}: no row has {quoted(absent, 'or')}. "
            "Add its rows, or list it under unseen in the life cycle."
        )
    return list(wanted)


def read_rows(table: Table, chosen: Mapping[str, str], wanted: Sequence[str] | None, measured: bool) -> Rows:
    """Read a table in either layout. `wanted` names the classes, if the user has."""
    columns = _choose_columns(table, chosen, wanted or ())
    long = columns.has("stage")
    # Stages that the user named get their roles first, so that none is taken for a year or a month.
    classes = [] if long else list(wanted or ())
    roles = ["count"] if long else _assign_stages(columns, classes)
    times = read_times(columns)
    time = times.values
    if not long and wanted is None:
        classes = find_stages(columns, time, [name for role, names in _WIDE.items() for name in (role, *names)])
        roles = _assign_stages(columns, classes)
    values, fractional = _read_values(columns, roles, measured)
    fields = _read_fields(columns, measured)
    keys = pd.DataFrame({"time": time, "unit": columns.labels("unit") if columns.has("unit") else ""})
    labels = columns.labels("stage") if long else np.full(len(table), "")
    _check_cells(columns, classes if wanted is None else [])
    _refuse_repeats(columns, keys.assign(stage=labels), times.role)

    source, warnings = np.arange(len(table)), []
    if long:
        group = keys.groupby(["time", "unit"], sort=False).ngroup().to_numpy()
        classes = _match_stages(columns, labels, group, wanted)
        source = np.unique(group, return_index=True)[1]
        for role in filter(columns.has, fields):
            common = pd.Series(fields[role]).groupby(group).first().to_numpy()
            differs = np.abs(fields[role] - common[group]) > 0
            columns.problem(differs, role, "{value} differs from this survey's other rows. Give it one value.")
            fields[role] = common
        columns.check()
        fields = {role: field[: len(source)] for role, field in fields.items()}
        # A stage missing from a sample wasn't in it; one missing from a census may not have been looked for.
        sampled = any(map(columns.has, ("mean", "total", "unit")))
        wide = np.full((len(source), len(classes)), 0.0 if sampled else np.nan)
        wide[group, pd.Index(classes).get_indexer(labels)] = values[:, 0]
        if absent := wide.size - len(table):
            taken = "0" if sampled else "not counted"
            warnings.append(
                f"{table.name}: {absent:,} combinations of survey and stage have no row, and were taken as "
                f"{taken}. Add a row for each, with 0 for none or an empty cell for not counted."
            )
        values = wide
    elif not fractional and not columns.has("unit") and (columns.has("mean") or columns.has("total")):
        for role, column in zip(roles, values.T, strict=True):
            gaps = np.isnan(column) & ~np.isnan(values).all(axis=1)
            columns.problem(gaps, role, "{value} leaves the stage sample incomplete. Use 0 for none.")
        columns.check()
    if wanted is None:
        warnings += order_warnings(table.name, classes)
    return Rows(
        columns,
        source,
        times.role,
        times.unit,
        times.origin,
        time[source],
        classes,
        values,
        fractional,
        fields,
        warnings,
    )
