"""Evidence that a column of numbers is not a stage. Each reason is a clause for a warning, or None if there is none."""

import re

import numpy as np
import pandas as pd

from pydemog.models.stage_frequency.reading.stage_order import names_a_stage
from pydemog.tables.contents import Contents
from pydemog.tables.hints import hinted
from pydemog.tables.names import quote, words_in
from pydemog.tables.stand_ins import is_rough_number

_CHANCE = 0.003  # A pattern that counts would show less often than this is no accident.
_PHYSICAL_UNIT = re.compile(r"[a-z][ _(\[]+([mck]?m|m/s|km/h|hpa|min|h|k?g|c)[)\]]?$", re.IGNORECASE)
_MOST_COMPARED = 60  # Wider tables are not searched for columns that depend on others.


def parts_summed(total: Contents, columns: list[Contents], called_total: bool) -> list[Contents]:
    """The run of other columns that `total` adds up in every row, if that can't be chance."""
    known = ~np.isnan(total.numbers)
    sums, others = total.numbers[known], [column for column in columns if column is not total]
    if not known.any() or not (called_total or _chance_of_hitting(sums) < _CHANCE) or len(others) > _MOST_COMPARED:
        return []
    values = np.nan_to_num(np.column_stack([other.numbers[known] for other in others]))
    # Means and densities are rounded, each by up to half of its last digit.
    decimals = next((places for places in range(4) if np.allclose(values.round(places), values)), 6)
    position = columns.index(total)
    for length in range(len(others), 1, -1):
        slack = 1e-6 + (10.0**-decimals * (length + 1) / 2 if decimals else 0)
        for start in range(len(others) - length + 1):
            parts = values[:, start : start + length]
            likely = called_total or (position in (start, start + length) and parts.any(axis=0).sum() > 1)
            if likely and (np.abs(parts.sum(axis=1) - sums) <= slack).all():
                return others[start : start + length]
    return []


def _chance_of_hitting(values: np.ndarray) -> float:
    """Roughly how likely counts are to take exactly these values, even if these are their means."""
    if (values % 1 != 0).any():
        values = values * 10
    return float(np.prod(1 / np.sqrt(np.maximum(2 * np.pi * np.abs(values), 1))))


def cannot_be_stage(column: Contents, others: list[Contents], time: np.ndarray) -> str | None:
    """Strong evidence that a column is not a stage like the others."""
    values, known = column.known, ~np.isnan(column.numbers)
    if len(values) < 3 or any(map(is_rough_number, column.values)):
        return None
    changing = sum(other.varies for other in others) >= 2
    if changing and not column.varies and _chance_of_hitting(values[1:]) < _CHANCE:
        return f"it is {values[0]:.10g} in every row while the stages change"
    if np.mean(values < 0) > 0.3:
        return "many of its numbers are negative"
    counted = [other for other in others if other.whole]
    if np.mean(values % 1 != 0) > 0.5 and len(counted) >= max(2, len(others) / 2):
        return "it has fractions, and the stages are counts"
    survey = np.unique(time[known], return_inverse=True)[1]
    for clock, what in ((time[known], "it rises in step with the time"), (survey, "it numbers the surveys")):
        if survey.max() >= 3 and np.ptp(values - clock) == 0 and _chance_of_hitting(values) < _CHANCE:
            return what
    repeats = pd.Series(survey).duplicated().to_numpy()
    if _chance_of_hitting(values[repeats]) < _CHANCE and (pd.Series(values).groupby(survey).nunique() == 1).all():
        return "it is the same on every unit of a survey"
    words = set(words_in(column.header)).difference(*(words_in(other.header) for other in others))
    if hinted(" ".join(words), "time", "site", "effort") and sum(names_a_stage(o.header) for o in others) >= 2:
        return "its header is not a stage's, as the others are"
    return None


def describes_another(header: str, headers: list[str]) -> str | None:
    """Evidence that a column goes with another, as "eggs ET" and "larvae ET" go with "eggs" and "larvae"."""

    def addition(longer: str) -> tuple[str, frozenset[str]] | None:
        words = set(words_in(longer))
        shorter = [other for other in headers if set(words_in(other)) < words]
        return (shorter[0], frozenset(words - set(words_in(shorter[0])))) if shorter else None

    if len(headers) > _MOST_COMPARED or (found := addition(header)) is None or any(map(names_a_stage, found[1])):
        return None
    alike = [other for other in headers if (its := addition(other)) and its[1] == found[1]]
    return f"it seems to describe {quote(found[0])}" if len(alike) > 1 else None


def changes_unlike_stage(column: Contents, stages: list[Contents], time: np.ndarray, odd_name: bool) -> str | None:
    """Weaker evidence that a column is something else. Less is needed if only the others are named as stages."""
    if [stage for stage in stages if _PHYSICAL_UNIT.search(stage.header)] == [column]:
        return "it alone has a unit of measurement in its header"
    by_survey = pd.DataFrame({stage.header: stage.numbers for stage in stages}).groupby(time).mean().dropna()
    own, others = by_survey.pop(column.header).to_numpy(), by_survey.to_numpy()
    if len(own) < 3 or min(own.min(), others.min()) < 0:
        return None
    if len(own) >= 4 and (own > 0).all() and (own % 5 == 0).all() and np.mean(others % 5 == 0) < 0.5:
        return "its numbers are all round, like a sampling effort"
    total = others.sum(axis=1)
    if own[0] > 0 and np.ptp(own) == 0 and total.max() > 3 * max(total.min(), 10):
        return f"it is {own[0]:g} in every survey while the others change"
    if len(own) > 3 or not odd_name:
        # A young population's stages move apart at first, so the first survey is poor evidence.
        own, others, total = own[1:], others[1:], total[1:]
    if len(own) < 3 or own.mean() < 5 or total.min() < 10 or total.max() < (2 if odd_name else 3) * total.min():
        return None
    # Once the stages' shares settle, each follows the total with a slope of 1 on a log scale. The weather doesn't.
    slopes = np.polyfit(np.log(total), np.log(np.column_stack([own, others]) + 0.5), 1)[0]
    settled = np.sum(np.abs(slopes[1:] - 1) < 0.25) >= max(2, len(slopes) - 2)
    erratic = np.ptp(own) > 0 and np.std(np.log((own + 0.5) / total)) > 1.2 and np.corrcoef(own, total)[0, 1] < 0.3
    if settled and (slopes[0] < (0.5 if odd_name else 0.25) or erratic):
        return f"it doesn't follow the others, which change {total.max() / total.min():.0f}-fold together"
    return None
