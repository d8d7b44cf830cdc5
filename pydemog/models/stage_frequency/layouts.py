"""Wide and long tables of surveys, read into one row for each survey or each sampling unit."""

import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.stage_frequency.stage_order import order_of_rows, order_warnings
from pydemog.tables import Columns, Table, limits
from pydemog.tables.names import key, quote, quoted

_TIME_UNITS = ("day", "week", "month", "year")
_SHARED = {
    "day": ["days", "doy", "day_of_year", "julian_day", "day_number", "time"],
    "date": ["survey_date", "sample_date", "sampling_date"],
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
# Numbers that describe a survey. Any of them taken for a stage would give a plausible wrong matrix.
_NEVER_STAGES = {
    *(spelling for role, spellings in _WIDE.items() for spelling in (role, *spellings)),
    *_TIME_UNITS,
    *("weeks", "months", "years", "population", "site", "field", "plot", "block", "replicate", "rep"),
    *("treatment", "survey", "sample", "n", "sum", "se", "sem", "variance", "var", "temperature", "temp"),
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
    if not (columns.has("day") or columns.has("date")):
        for unit in _TIME_UNITS[1:]:
            for header in columns.unused:
                if key(header) in (unit, f"{unit}s") and not columns.has("day"):
                    columns.assign("day", header)
    return columns


def _read_time(columns: Columns) -> tuple[str, str, str | None, np.ndarray]:
    role = "date" if columns.has("date") and not columns.has("day") else "day"
    header = columns.header(role)
    # 20240501 is a date, though it looks like a number.
    packed = columns.table.to_frame()[header].str.fullmatch(r"(19|20)\d\d[01]\d[0-3]\d").all()
    if columns.looks_numeric(header) and not packed:
        unit = next((unit for unit in _TIME_UNITS if key(header) in (unit, f"{unit}s")), "day")
        return role, unit, None, columns.numbers(role)
    dates = columns.dates(role)
    origin = dates[np.argsort(dates)[0]]
    return role, "day", str(origin), (dates - origin) / np.timedelta64(1, "D")


def _stage_headers(columns: Columns, wanted: Sequence[str] | None) -> list[str]:
    if wanted is not None:
        return list(wanted)
    never = {key(name) for name in _NEVER_STAGES}
    cells = columns.table.to_frame()
    headers = [
        header
        for header in columns.unused
        if key(header) not in never
        and not columns.is_annotation(header)
        and (columns.looks_numeric(header) or cells[header].str.fullmatch(r"-?\d+").any())
    ]
    if len(headers) < 2:
        raise InputError(
            f"{columns.table.name}, line {columns.table._header_line}: the model needs a column of numbers for "
            f"each of two or more stages, and found {quoted(headers) or 'none'}. Add them, or name them with "
            "--stages. For one row per stage, use --column stage=NAME --column count=NAME."
        )
    return headers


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
    time_role, time_unit, origin, time = _read_time(columns)
    long = columns.has("stage")
    classes = [] if long else _stage_headers(columns, wanted)
    limits.check_limit(len(classes), limits.MAX_STAGES, "stages", where=table.name, fix="Use --stages.")
    roles = ["count"] if long else [f"stage {number}" for number in range(1, len(classes) + 1)]
    for role, header in zip(roles, classes, strict=False):
        columns.assign(role, header)
    values, fractional = _read_values(columns, roles, measured)
    fields = _read_fields(columns, measured)
    keys = pd.DataFrame({"time": time, "unit": columns.labels("unit") if columns.has("unit") else ""})
    labels = columns.labels("stage") if long else np.full(len(table), "")
    columns.check()
    _refuse_repeats(columns, keys.assign(stage=labels), time_role)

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
        columns, source, time_role, time_unit, origin, time[source], classes, values, fractional, fields, warnings
    )
