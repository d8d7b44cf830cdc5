"""A table of measured individuals, read, checked and split into the observations of each vital rate."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.effects import Effects, Formula
from pydemog.errors import InputError
from pydemog.models.integral_projection.rates import formulas as terms
from pydemog.models.integral_projection.rates.life_cycle import LifeCycle
from pydemog.models.integral_projection.rates.regression import SIZE_RATES, Regression
from pydemog.models.integral_projection.reading import environments, reproduction
from pydemog.models.integral_projection.reading.choices import COUNT_FAMILIES, Choices
from pydemog.models.integral_projection.reading.sheet import Sheet, read_sheet
from pydemog.models.integral_projection.reading.sizes import choose_scale
from pydemog.tables import Source, either_way, read_table, sort_labels
from pydemog.tables.names import key, quote

_FEWEST = 3  # observations of a rate
_WANTED = {
    "survival": "individuals with a size and a known fate",
    "growth": "survivors with a size at both censuses",
    "flowering": "individuals with a size that are known to have flowered or not",
    "fecundity": "parents with a size and a count",
    "clones": "individuals with a size and a count of clones",
    "establishment": "censuses at which recruits were counted",
    "recruit_size": "measured recruits",
    "clone_size": "measured clonal offspring",
}


@dataclass(frozen=True)
class Study:
    """Everything that the model uses. Sizes are on the scale of the regressions."""

    name: str
    cycle: LifeCycle
    starts: pd.DataFrame  # a row for each live individual at each census but the last
    recruits: pd.DataFrame
    totals: pd.DataFrame  # by site and year: individuals, recruits, and the supply that they came from
    environments: pd.DataFrame  # site, year, weight, and the formulas' variables
    observations: dict[str, pd.DataFrame]  # for each rate: y, supply and its variables, indexed as its source is
    last_sizes: np.ndarray
    notes: list[str]
    doubts: list[str]


def read_study(data: Source, choices: Choices, texts: Mapping[str, str | None]) -> Study:
    """All bad input is refused here, before Stan starts. `texts` has the user's formulas by rate."""
    typed = terms.parse(dict.fromkeys([*terms.RATES, "growth_sd"]) | dict(texts))
    sheet = either_way(read_table(data), lambda table: read_sheet(table, choices), named=False)
    columns, notes, doubts, known = sheet.columns, list(sheet.notes), list(sheet.doubts), dict(choices.known)
    scale, size_family = choose_scale(sheet, choices, notes)
    if typed["growth_sd"].terms and size_family in COUNT_FAMILIES:
        raise InputError("--growth-sd is for normal or student-t growth. A count's variance follows from its mean.")
    formulas = {rate: terms.in_own_names(rate, formula, columns, scale.logged) for rate, formula in typed.items()}
    starts, recruits, variables = _with_variables(sheet, formulas)
    for rows in (starts, recruits):
        rows[["size", "size_next"]] = scale.z(rows[["size", "size_next"]])
    if "recruit_size" in known:
        if scale.logged and not known["recruit_size"] > 0:
            raise InputError("--known recruit_size is on the scale of the table's sizes. Use a size above 0.")
        known["recruit_size"] = float(scale.z(known["recruit_size"]))

    breeding = reproduction.settle(starts, recruits, sheet, choices, notes, doubts)
    sources = reproduction.sources(starts, recruits, breeding, known, scale)
    for rate in formulas.keys() - sources.keys() - {"growth_sd"}:
        if formulas[rate].text:
            raise InputError(f"{formulas[rate].where}: this fit has no such rate to estimate. Leave the option out.")
    totals = breeding.totals.merge(environments.means(starts, variables), on=["site", "year"])
    if "establishment" in sources:
        sources["establishment"] = totals[totals["fitted"]].assign(y=totals["recruits"])

    places = environments.find(starts, variables, columns.table.name, notes)
    regressions, observations = {}, {}
    for rate, rows in sources.items():
        formula = formulas["recruit_size" if rate == "clone_size" else rate]
        by_size = rate not in ("establishment", *SIZE_RATES[1:])
        rows = rows.dropna(subset=["y", *["size"] * by_size])
        if rate in SIZE_RATES[1:]:  # These depend on the parent's size by default only if most parents are known.
            by_size = bool(rows["size"].count() >= max(10, len(rows) / 2))
        formula = terms.with_defaults(rate, formula, rows, by_size)
        observations[rate] = rows = _complete(rate, rows, formula, columns.table.name, notes)
        family = size_family if rate in SIZE_RATES else choices.fecundity_family
        regressions[rate] = _regression(rate, family, formula, formulas["growth_sd"], rows, places)
    seen = pd.concat([starts["size"], starts["size_next"], recruits["size_next"]])
    waking = scale.z(sheet.waking_sizes) if len(sheet.waking_sizes) >= _FEWEST else starts["size"].dropna()
    cycle = LifeCycle(
        regressions=regressions,
        scale=scale,
        seen=(float(seen.min()), float(seen.max())),
        centre=float(observations["growth"]["size"].mean()),
        unit=float(observations["survival"]["size"].std()),
        flowering_kills=breeding.kills,
        survivors_breed=choices.survivors_breed,
        known=known,
        waking_sizes=np.quantile(waking, (np.arange(50) + 0.5) / 50).tolist() if "waking" in known else [],
        counted=breeding.counted,
        step=sheet.step,
    )
    _doubt_columns(sheet)
    notes, doubts = [*columns.notes, *notes], [*columns.warnings, *doubts]
    last = scale.z(sheet.last_sizes)
    return Study(columns.table.name, cycle, starts, recruits, totals, places, observations, last, notes, doubts)


def _with_variables(sheet: Sheet, formulas: Mapping[str, Formula]) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    """The starts and recruits in a fixed order, with the formulas' variables; and the names of those."""
    columns = sheet.columns
    own = [*terms.OWN_VARIABLES, *["density"] * (not columns.has("density"))]
    values = pd.DataFrame(index=range(len(columns.table)))
    for formula in formulas.values():
        values = values.assign(**formula.read(columns, missing=True, skip=own))
    columns.check()
    kept = ["id", "site", "year", "size", "size_next", "survived", "flowered", "offspring", "clones"]
    starts, recruits = (
        rows.join(values).sort_values(["year", "size", "size_next"], kind="stable").reset_index(drop=True)
        for rows in (sheet.starts[[*kept, "searched", "unseen"]], sheet.recruits)
    )
    variables = list(values.columns)
    if "density" in own and any("density" in formula.variables for formula in formulas.values()):
        starts["density"] = starts.groupby(["site", "year"])["year"].transform("size").astype(float)
        recruits["density"] = np.nan
        variables.append("density")
    if any("id" in formula.variables for formula in formulas.values()):
        starts["id"] = starts["id"].mask(starts["id"] == "")
    environments.share_out(starts, recruits, variables)
    return starts, recruits, variables


def _complete(rate: str, rows: pd.DataFrame, formula: Formula, name: str, notes: list[str]) -> pd.DataFrame:
    """The rows that have all of a formula's variables."""
    kept = rows.dropna(subset=formula.variables)
    if len(kept) < len(rows):
        notes.append(f"{len(rows) - len(kept):,} rows lack a variable of {formula.where}, and were left out of it.")
    if len(kept) < (1 if rate == "establishment" else _FEWEST):
        fix = " Add them, or state their size, with --known recruit_size=SIZE,recruit_sd=SD." * (rate == "recruit_size")
        raise InputError(f"{name} has {len(kept)} {_WANTED[rate]}, which are too few.{fix or ' Check the columns.'}")
    return kept if "supply" in kept else kept.assign(supply=1.0)


def _regression(
    rate: str, family: str, formula: Formula, sd_formula: Formula, rows: pd.DataFrame, places: pd.DataFrame
) -> Regression:
    effects = Effects.of(formula, rows, rate)
    levels, fitted_levels = {}, {}
    for grouping in effects.groupings:
        fitted = sort_labels(grouping.labels(rows))
        others = set() if "id" in grouping.columns else set(grouping.labels(places)) - set(fitted)
        levels[grouping.variable], fitted_levels[grouping.variable] = [*fitted, *sort_labels(others)], len(fitted)
    if rate in ("survival", "flowering"):
        family = "binomial"
    elif rate == "establishment":
        # Extra scatter can't be told from random effects that have a level for each total.
        each_its_own = any(len(set(grouping.labels(rows))) == len(rows) for grouping in effects.groupings)
        family = "poisson" if each_its_own or len(rows) < _FEWEST else "totals"
    elif rate != "growth" and family == "student-t":
        family = "normal"
    sd_effects = Effects.of(sd_formula if rate == "growth" else Formula(None), rows, f"{rate}_sd")
    regression = Regression(rate, family, effects, sd_effects, levels, fitted_levels)
    try:
        regression.layout(places.assign(size=rows["size"].mean() if "size" in rows else 0.0))
    except InputError as error:
        raise InputError(f"{formula.where} has no observations for part of the study: {error}") from None
    return regression


def _doubt_columns(sheet: Sheet) -> None:
    """Warn of ignored columns that look like a role that no column plays."""
    columns = sheet.columns
    fate = "survived" if columns.has("size_next") else "status"
    roles = {"time": "year", "site": "site", "status": fate}
    wanted = {kind: f"--column {role}={{}}" for kind, role in roles.items() if not columns.has(role)}
    columns.doubt_ignored(
        **wanted, lost=None, skip=[header for header in columns.unused if key(header).endswith("next")]
    )
    sizes = sheet.starts[["size", "survived"]]
    if (sizes["size"] == 0).sum() >= _FEWEST and not sizes["survived"][sizes["size"] == 0].any():
        header = columns.header("size")
        columns.doubt(header, f"nobody survives a {quote(header)} of 0. If that marks the dead, use --missing 0.")
