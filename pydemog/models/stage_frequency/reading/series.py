"""Whether the rows are one population's abundance through time, and not shares, several sites or uneven efforts."""

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from pydemog.errors import InputError
from pydemog.models.stage_frequency.reading.layouts import Rows
from pydemog.models.stage_frequency.reading.stage_order import names_a_stage
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.tables.contents import Contents
from pydemog.tables.hints import hinted, says_percent
from pydemog.tables.names import fill_option, is_remark, quoted

SHARES_ALONE = "The stages' shares alone can't give λ. Add each survey's abundance, as mean or total."


def doubt_series(rows: Rows, surveys: Surveys, notes: list[str], cautions: list[str]) -> None:
    """Add doubts to the columns, and raise an `InputError` if there are only shares."""
    _doubt_abundance(rows, notes, cautions)
    _doubt_effort(rows, surveys)
    log_density = pd.Series(surveys.log_density, surveys.time).dropna()
    if not _doubt_sites(rows, log_density):
        _doubt_order(rows, log_density)
    _doubt_coded_rows(rows)


def _doubt_abundance(rows: Rows, notes: list[str], cautions: list[str]) -> None:
    """The stages may be percentages or a sample, and a total may be no more than the size of that sample."""
    columns, sums, total = rows.columns, rows.values.sum(axis=1), rows.fields["total"]
    known = sums > 0
    if columns.has("mean") or len(np.unique(rows.time)) < len(rows.time) or known.sum() < 2:
        return
    if columns.has("total") and not np.allclose(total[known], sums[known]):
        return
    sums = sums[known]
    headers = [columns.header("count")] if columns.has("count") else rows.classes
    percent = all(says_percent(header + columns.table._units.get(header, "")) for header in headers)
    # Each share is rounded: percentages to whole numbers at worst, and fractions to two decimals.
    rounding = len(rows.classes) / 2
    shares = np.allclose(sums, 100, atol=rounding) or (rows.fractional and np.allclose(sums, 1, atol=rounding / 100))
    changes = np.ptp(rows.values[known], axis=0).any()
    if shares and (percent or (changes and len(sums) >= 4)):
        raise InputError(
            f"{columns.table.name}: the stages add up to {np.median(sums):.0f} in every row. {SHARES_ALONE}"
        )
    if changes and len(sums) >= 3 and (shares or (sums[0] >= 20 and np.ptp(sums) == 0)):
        rows.warnings.append(
            f"{columns.table.name}: the stages add up to {np.median(sums):.0f} in every row, as a sample of a fixed "
            f"size does, but were taken as all that was found. {SHARES_ALONE}"
        )
    elif columns.guessed("total"):
        header = columns.header("total")
        (notes if columns.has("units") else cautions).append(
            f"{columns.table.place(header=header)}: this is the sum of the stages in every row, and was taken as all "
            "that was found. If it is only the size of the sample that was staged, λ means nothing: give the "
            f"abundance instead. If it is the abundance, say so with {fill_option('--column total={}', header)}."
        )


def _doubt_effort(rows: Rows, surveys: Surveys) -> None:
    columns, sums = rows.columns, np.nansum(rows.values, axis=1)

    def is_sample_size(header: str) -> bool:
        return bool((columns.contents(header).numbers[rows.source] == sums).all())

    if (
        columns.guessed("units")
        and columns.has("mean")
        and np.ptp(sums) > 0
        and is_sample_size(columns.header("units"))
    ):
        columns.doubt(
            columns.header("units"),
            "this was taken as the number of units searched, but it is the sum of the stages, like the size of their "
            "sample. Name the units with --column units=NAME, or use --counts density.",
        )
    if not (columns.has("units") or surveys.measured or len(surveys.tallies)):
        explained = [
            h for h in columns.unused if is_sample_size(h) or names_a_stage(h, alone=True) or columns.doubted(h)
        ]
        columns.doubt_ignored(effort="--column units={}", skip=explained)


def _doubt_sites(rows: Rows, log_density: pd.Series) -> bool:
    """Warn of each ignored column that splits the surveys into what look like several populations."""
    columns, found = rows.columns, False
    for column in map(columns.contents, columns.unused):
        named = hinted(column.header, "site") and not is_remark(column.header)
        unexplained = not (column.numeric or column.is_dates or hinted(column.header))
        if not column.varies or not (named or (unexplained and not columns.is_annotation(column.header))):
            continue
        if (site := _label_of_each_survey(rows, column)) is None:
            continue
        if named or _explains_abundance(site[log_density.index], log_density):
            found = True
            columns.doubt(
                column.header,
                f"the surveys come from {quoted(column.values)}, but were taken as one population through time. "
                f"Fit each with {fill_option('--by {}', column.header)}, or, if they are one, use "
                f"{fill_option('--ignore {}', column.header)}.",
            )
    return found


def _label_of_each_survey(rows: Rows, column: Contents) -> pd.Series | None:
    """A column's value at each time, if every survey has just one and some surveys share theirs."""
    labels = pd.Series(column.cells.codes[rows.source]).groupby(rows.time)
    if column.cells.filled.mean() < 0.9 or labels.nunique().max() > 1 or labels.first().is_unique:
        return None
    return labels.first()


def _explains_abundance(site: pd.Series, log_density: pd.Series) -> bool:
    """Whether the labels differ in abundance by far more than a common trend and the scatter about it allow."""
    time, values = log_density.index.to_numpy(), log_density.to_numpy()
    levels = pd.get_dummies(site).to_numpy(float)
    spare = len(time) - levels.shape[1] - 1
    if spare < 1 or levels.shape[1] < 2:
        return False
    trend, with_labels = np.column_stack([np.ones(len(time)), time]), np.column_stack([levels, time])
    fits = [np.linalg.lstsq(design, values)[0] for design in (trend, with_labels)]
    before, after = np.sum((values - trend @ fits[0]) ** 2), np.sum((values - with_labels @ fits[1]) ** 2)
    ratio = (before - after) / (levels.shape[1] - 1) / max(after / spare, 1e-12)
    return bool(np.ptp(fits[1][:-1]) > np.log(2) and fdtrc(levels.shape[1] - 1, spare, ratio) < 0.01)


def _doubt_order(rows: Rows, log_density: pd.Series) -> None:
    """Rows may come in any order. But if sorting them by time makes the abundance jump about, the time is suspect."""
    in_file = log_density.reindex(pd.unique(rows.time)).dropna()
    jumps_in_file, jumps_sorted = (series.diff().abs().sum() for series in (in_file, log_density))
    if rows.origin is None and jumps_sorted > 1.3 * jumps_in_file + 0.5:
        columns, role = rows.columns, rows.time_role
        if columns.guessed(role) and (reason := columns.against(role, "time")):
            columns.doubt(
                columns.header(role),
                f"the surveys were sorted by this, but {reason}. Give whole dates, or a column of sites for --by. "
                f"If the times are right, use {fill_option(f'--column {role}={{}}', columns.header(role))}.",
            )


def _doubt_coded_rows(rows: Rows) -> None:
    """999 can hide among large counts, but not in every stage of one survey."""
    coded = np.isin(rows.values[:, 0], (99, 999, 9999, 99_999)) & (np.ptp(rows.values, axis=1) == 0)
    if coded.any() and not rows.columns.table._codes_are_numbers:
        code = f"{rows.values[coded][0, 0]:.0f}"
        rows.warnings.append(
            f"{rows.columns.table.place(rows.source[coded][0])}: every stage is {code}, which was taken as a number. "
            f"If it means missing, use --missing {code}. If it is real, use --missing NA."
        )
