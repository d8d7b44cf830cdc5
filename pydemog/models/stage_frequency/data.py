"""A table to validated surveys. All bad input is refused here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.stage_frequency.reading.layouts import Rows, read_rows
from pydemog.models.stage_frequency.reading.series import SHARES_ALONE, doubt_series
from pydemog.models.stage_frequency.reading.surveys import DAYS, Surveys
from pydemog.tables import Source, either_way, limits, read_table
from pydemog.tables.names import on_lines, quoted


@dataclass(frozen=True)
class Reading:
    """Surveys, with what was done to get them.

    `warnings` are doubts about whether the file was read as it was meant, and `cautions` are about the study.
    `all_surveys` also has those that `first` left out.
    """

    name: str
    surveys: Surveys
    frame: pd.DataFrame
    notes: list[str]
    warnings: list[str]
    cautions: list[str]
    all_surveys: Surveys


def step_length(step: float | str, time_unit: str) -> float:
    """A time step, given as a number or a word, in the table's unit of time."""
    if isinstance(step, str) and step.lower() in DAYS:
        return DAYS[step.lower()] / DAYS[time_unit]
    try:
        length = float(step) if isinstance(step, str | Real) and not isinstance(step, bool) else np.nan
    except ValueError:
        length = np.nan
    if not 0 < length < np.inf:
        raise InputError(f"step is {step!r}. Use a number above 0, or one of {', '.join(DAYS)}.")
    return length


def check_first(first: object) -> None:
    """Refuse a number of surveys that can't show growth."""
    if first is not None and (isinstance(first, bool) or not isinstance(first, Integral) or int(first) < 2):
        raise InputError(f"first is {first!r}. Use a whole number of surveys, 2 or more.")


def _blame(rows: Rows, wrong: np.ndarray, role: str | None, message: str) -> None:
    rows.columns.problem(rows.source[wrong], role if role and rows.columns.has(role) else None, message)


def _lines(rows: Rows, chosen: np.ndarray) -> str:
    return f"{rows.columns.table.name}, {on_lines(rows.columns.table.lines[rows.source[chosen]])}"


def _units(rows: Rows, measured: bool) -> np.ndarray:
    columns, fields = rows.columns, rows.fields
    totals = columns.has("mean") or columns.has("total")
    if columns.has("sd") and not totals:
        columns.require("mean")
    if not columns.has("units"):
        if not measured and (columns.has("mean") or columns.has("sd")):
            try:
                columns.require("units")
            except InputError as error:
                raise InputError(f"{error} If the means aren't from counts, use --counts density.") from None
        return np.ones(len(rows.time))
    if measured and not columns.has("total"):
        return np.where(fields["units"] > 0, fields["units"], 1)
    counted = ~np.isnan(np.fmin(fields["mean"], fields["total"])) if totals else ~np.isnan(rows.values).all(axis=1)
    _blame(rows, counted & ~(fields["units"] > 0), "units", "{value} is not a number of units. Give one above 0.")
    columns.check()
    return np.where(fields["units"] > 0, fields["units"], 1)


def _totals(rows: Rows, units: np.ndarray, measured: bool, warnings: list[str]) -> np.ndarray:
    mean, total = rows.fields["mean"], rows.fields["total"]
    differs = np.abs(mean * units - total) > 0.5 + 0.05 * np.maximum(total, units)
    _blame(rows, differs, "total", "{value} is not the mean times the units. Correct one, or leave it empty.")
    if measured:
        return np.where(np.isnan(mean), total / units, mean)
    counts = np.where(np.isnan(total), np.round(mean * units), total)
    if (rough := np.isnan(total) & (np.abs(counts - mean * units) > 0.1 * mean * units)).any():
        warnings.append(
            f"{_lines(rows, rough)}: the mean times the units is far from a whole number, and was rounded to one. "
            "If the means aren't from counts, use --counts density."
        )
    return counts


def _by_survey(rows: Rows, measured: bool, notes: list[str], warnings: list[str]) -> dict[str, np.ndarray]:
    """The arrays of `Surveys`, from a row for each survey."""
    units = _units(rows, measured)
    amount = np.full((len(units), len(rows.classes) + 1), np.nan)
    staged = np.full_like(rows.values, np.nan)
    if rows.columns.has("mean") or rows.columns.has("total"):
        amount[:, -1] = _totals(rows, units, measured, warnings)
        gaps = np.isnan(rows.values)
        _blame(rows, gaps.any(axis=1) & (rows.values > 0).any(axis=1), None, "the stage sample is incomplete.")
        staged = np.where(rows.values.sum(axis=1, keepdims=True) > 0, rows.values, np.nan)
        for what, lacking in (("total", np.isnan(amount[:, -1])), ("stage sample", np.isnan(staged[:, 0]))):
            if lacking.any():
                notes.append(f"{_lines(rows, lacking)}: there is no {what}, so the fit does without one there.")
    elif measured:
        amount[:, :-1] = rows.values
        notes.append("The stages' numbers were taken as measured densities, with lognormal errors.")
    elif rows.fractional:
        amount[:, :-1] = np.round(rows.values * units[:, None])
        notes.append("The stages' numbers have fractions, so they were taken as mean counts on one unit.")
    else:
        amount[:, :-1] = rows.values
        notes.append("There is no mean or total, so the stages' numbers were taken as counts of all that was found.")
    if not measured:
        _blame(rows, np.fmax.reduce(amount, axis=1) > limits.MAX_COUNT, "mean", "that is too many to be a count.")
    rows.columns.check()
    order = np.argsort(rows.time)
    if (np.diff(order) < 0).any():
        notes.append("The surveys were put in order of time.")
    arrays = {"time": rows.time, "units": units, "amount": amount, "staged": staged}
    arrays |= {name: rows.fields[name] for name in ("mean", "sd")}
    return {name: array[order] for name, array in arrays.items()} | {"tallies": np.empty((0, 3))}


def _by_unit(rows: Rows, notes: list[str]) -> dict[str, np.ndarray]:
    """The arrays of `Surveys`, from a row for each stem or trap of each survey."""
    _blame(rows, np.abs(rows.fields["units"] - 1) > 0, "units", "{value} is not 1, and each row is one unit.")
    if rows.columns.has("mean"):
        _blame(rows, np.arange(1), "mean", "one unit has no mean. Give its count, as total.")
    gaps = np.isnan(rows.values)
    _blame(rows, gaps.any(axis=1) & ~gaps.all(axis=1), None, "only some stages have a count. Use 0 for none.")
    total = np.where(np.isnan(rows.fields["total"]), rows.values.sum(axis=1), rows.fields["total"])
    rows.columns.check()
    if np.isnan(total).any():
        notes.append(f"{_lines(rows, np.isnan(total))}: there is no count, so those units were left out.")
    notes.append("Each row is one unit. Its total is counted on its own, and a survey's stages are pooled.")
    time, survey = np.unique(rows.time, return_inverse=True)
    totals = pd.Series(total).groupby(survey)
    staged = pd.DataFrame(rows.values).groupby(survey).sum().to_numpy()
    amount = np.full((len(time), len(rows.classes) + 1), np.nan)
    amount[:, -1] = totals.sum(min_count=1)
    tallies = np.unique(np.column_stack([survey, total])[~np.isnan(total)], axis=0, return_counts=True)
    return {
        "time": time,
        "units": np.maximum(totals.count().to_numpy(float), 1),
        "amount": amount,
        "mean": totals.mean().to_numpy(),
        "sd": totals.std().to_numpy(),
        "staged": np.where(staged.sum(axis=1, keepdims=True) > 0, staged, np.nan),
        "tallies": np.column_stack(tallies),
    }


def _check_steps(rows: Rows, surveys: Surveys, chosen: bool, notes: list[str], cautions: list[str]) -> None:
    table = rows.columns.table
    exact = (surveys.time - surveys.time[0]) / surveys.step_length
    gaps = np.diff(surveys.time)
    # A mistyped time lies on the emptier side of the longest gap.
    stray = surveys.time[gaps.argmax() + (2 * gaps.argmax() + 1 >= len(gaps))]
    where = table.place(rows.source[rows.time == stray][0], rows.columns.header(rows.time_role))
    fix = "Correct this time if it is mistyped, or use a longer --step."
    limits.check_limit(exact[-1], limits.MAX_TIME_STEPS, "time steps", where=where, fix=fix)
    shift = np.abs(exact - surveys.steps)
    if not chosen:
        _blame(
            rows,
            np.isin(rows.time, surveys.time[shift > 1e-6]),
            rows.time_role,
            f"{{value}} is not a whole {surveys.time_unit} after the first survey. Correct it, or choose a --step.",
        )
    _blame(
        rows,
        np.isin(rows.time, surveys.time[1:][np.diff(surveys.steps) == 0]),
        rows.time_role,
        f"{{value}} is in the same step of {surveys.step_name} as the survey before. Use a shorter --step.",
    )
    rows.columns.check()
    if shift.max() > 1e-6:
        message = f"Surveys were moved to the nearest step of {surveys.step_name}, by up to {shift.max():.2g} steps."
        if shift.max() > 0.2:
            cautions.append(f"{message} That blurs the rates: use a --step that divides the gaps between surveys.")
        else:
            notes.append(message)
    if len(gaps) > 2 and gaps.max() > 25 * np.median(gaps):
        after = int(gaps.argmax())
        rows.columns.doubt(
            rows.columns.header(rows.time_role),
            f"the gap from {surveys.name(after)} to {surveys.name(after + 1)} is "
            f"{gaps.max() / np.median(gaps):.0f} times the usual one, and the rates are taken to hold across it. "
            "Check for a mistyped date, or fit each season on its own.",
        )
    if not chosen and np.diff(surveys.steps).min() >= 28:
        cautions.append(
            f"The surveys are at least {np.diff(surveys.steps).min()} {surveys.time_unit}s apart, but the rates and "
            f"λ are for one {surveys.time_unit}. Choose the time step with --step, as in --step year."
        )


def _check_enough(rows: Rows, surveys: Surveys, cautions: list[str]) -> None:
    where = rows.columns.table.place(rows.source[0], rows.columns.header(rows.time_role))
    abundance = ~np.isnan(surveys.amount).all(axis=1)
    if (abundance | ~np.isnan(surveys.staged[:, 0])).sum() < 2:
        raise InputError(f"{where}: there is only one survey with data, and growth needs two or more. Add surveys.")
    if not abundance.any():
        raise InputError(f"{where}: no survey from here on has an abundance. {SHARES_ALONE}")
    if not (surveys.amount > 0).any():
        raise InputError(f"{where}: no survey from here on has an abundance above 0. Give means, totals or counts.")
    if abundance.sum() < 2:
        cautions.append("Only one survey has an abundance, so λ rests mostly on the priors. Add more totals.")
    if never := [
        name for name, column in zip(rows.classes, surveys.structure.T, strict=True) if not (column > 0).any()
    ]:
        cautions.append(
            f"No survey found any {quoted(never, 'or')}. If they can't be seen, list them as unseen in a life cycle."
        )


def read_surveys(
    data: Source,
    columns: Mapping[str, str] | None = None,
    *,
    classes: Sequence[str] | None = None,
    first: int | None = None,
    step: float | str | None = None,
    counts: str | None = None,
) -> Reading:
    """Read surveys in any layout. `counts` is the observation model, if the user chose one."""
    check_first(first)
    rows = either_way(read_table(data), lambda table: read_rows(table, columns or {}, classes, counts == "density"))
    table = rows.columns.table
    measured = counts == "density" or (rows.fractional and not rows.columns.has("units"))
    if measured and counts not in (None, "density"):
        raise InputError(
            f"{table.name}: the stages' numbers have fractions, so they aren't {counts} counts. "
            "Add the units that they are means over, or use --counts density."
        )
    notes: list[str] = []
    warnings: list[str] = []
    cautions: list[str] = []
    if rows.columns.has("stage") and classes is None:
        notes.append(f"The stages were taken in the order {quoted(rows.classes)}. To change it, use --stages.")
    if len(np.unique(rows.time)) < len(rows.time):
        if measured:
            raise InputError(f"{table.name}: densities need one row for each survey. Average the units first.")
        arrays = _by_unit(rows, notes)
    else:
        arrays = _by_survey(rows, measured, notes, warnings)
    length = step_length(1 if step is None else step, rows.time_unit)
    surveys = Surveys(rows.classes, rows.time_unit, rows.origin, step_length=length, measured=measured, **arrays)
    all_surveys = surveys
    if first is not None:
        notes.append(f"The first {min(first, len(surveys.time))} of {len(surveys.time)} surveys were used.")
        surveys = surveys.first(int(first))
    _check_enough(rows, surveys, cautions)
    _check_steps(rows, surveys, step is not None, notes, cautions)
    doubt_series(rows, all_surveys, notes, cautions)
    if measured and (surveys.amount == 0).any():
        notes.append(f"A density of 0 was taken to mean below {surveys.limit:.3g}, half the least one recorded.")

    fields = {role: values for role, values in rows.fields.items() if rows.columns.has(role)}
    time = rows.time if rows.origin is None else (np.datetime64(rows.origin) + rows.time.astype(int)).astype(str)
    frame = pd.DataFrame({rows.time_unit if rows.origin is None else "date": time})
    if rows.columns.has("unit"):
        frame["unit"] = rows.columns.labels("unit")[rows.source]
    frame = frame.assign(**fields | dict(zip(rows.classes, rows.values.T, strict=True)))
    frame = frame.sort_values(list(frame.columns[: 1 + rows.columns.has("unit")]), ignore_index=True)
    notes, warnings = rows.columns.notes + notes, rows.columns.warnings + rows.warnings + warnings
    return Reading(table.name, surveys, frame, notes, warnings, cautions, all_surveys)
