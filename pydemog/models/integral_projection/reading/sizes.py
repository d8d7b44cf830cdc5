"""The scale on which sizes are modelled."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pydemog.errors import InputError
from pydemog.models.integral_projection.reading.choices import COUNT_FAMILIES, Choices
from pydemog.models.integral_projection.reading.sheet import Sheet
from pydemog.tables.names import quote, words_in

_SMALL_COUNT = 10  # whole sizes with a median up to this are too coarse for a normal distribution


@dataclass(frozen=True)
class Scale:
    """How a size as written becomes z, the size of the regressions."""

    name: str  # the column's header
    logged: bool
    least: int | None = None  # where sizes are counts, the least that there can be: 0 or 1

    def z(self, size: Any) -> Any:
        """Counts that can be 0 have 1 added before they are logged."""
        return np.log(size + (self.least == 0)) if self.logged else size

    def size(self, z: Any) -> Any:
        """The reverse of `z`."""
        return np.exp(z) - (self.least == 0) if self.logged else z

    def outcome(self, z: Any) -> Any:
        """What a regression of sizes predicts: z itself, or a count less the least that it can be."""
        return z if self.least is None else np.round(np.expm1(z))

    @property
    def label(self) -> str:
        """z in words."""
        return f"log({self.name}{' + 1' * (self.least == 0)})" if self.logged else self.name


def choose_scale(sheet: Sheet, choices: Choices, notes: list[str]) -> tuple[Scale, str]:
    """The scale, and the family of growth. Sizes that don't suit them are refused."""
    columns, starts, recruits = sheet.columns, sheet.starts, sheet.recruits
    roles = [role for role in ("size", "size_next", "parent_size") if columns.has(role)]
    in_logs = [bool({"log", "ln"} & set(words_in(columns.header(role)))) for role in roles]
    if choices.size_scale is None and len(set(in_logs)) > 1:
        headers = " and ".join(quote(columns.header(role)) for role in roles)
        raise InputError(
            f"{columns.table.name}: {headers} seem to be on different scales. Choose the columns with --column, or "
            "confirm them with --size-scale."
        )
    logged = choices.size_scale == "log" or (choices.size_scale is None and not in_logs[0])
    sizes = pd.concat([starts["size"], starts["size_next"], recruits["size_next"]]).dropna()
    family = choices.growth_family
    if family is None:
        small = logged and (sizes % 1 == 0).all() and sizes.median() <= _SMALL_COUNT
        family = COUNT_FAMILIES[0] if small else "normal"
        if small:
            notes.append("The sizes are small whole numbers, so growth is negative binomial. See --growth-family.")
    counts = family in COUNT_FAMILIES
    zero_allowed = choices.growth_family in COUNT_FAMILIES
    for role in roles if logged or counts else ():
        values = columns.numbers(role, missing=True)
        values = values if role != "size_next" else starts["size_next"].combine_first(recruits["size_next"])
        values = pd.Series(values).reindex(range(len(columns.table))).to_numpy()
        if role == "size" and not columns.has("size_next"):  # In histories, a dead individual's size isn't used.
            values = np.where(np.isin(values, sizes), values, np.nan)
        columns.problem(values < 0, role, "{value} can't be logged. If sizes are logs already, use --size-scale as-is.")
        columns.problem(
            (values == 0) & (not zero_allowed),
            role,
            "{value} can't be logged. If it means no measurement, use --missing 0. If sizes are counts that can be 0, "
            "use --growth-family negative-binomial; if they are logs already, --size-scale as-is.",
        )
        columns.problem(
            (values % 1 > 0) & counts, role, "{value} is not a count. Correct it, or use --growth-family normal."
        )
    columns.check()
    scale = Scale(columns.header("size"), logged or counts, int(sizes.min() > 0) if counts else None)
    notes.append(f"In the formulas and results, size is {scale.label}.")
    return scale, family
