"""A table of marked individuals, read, checked and counted by environment. Square arrays are (to, from)."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.effects import Formula
from pydemog.errors import InputError
from pydemog.models.stage_census.rates.formulas import cells
from pydemog.models.stage_census.rates.structure import Structure
from pydemog.models.stage_census.reading import accounts, births, moves
from pydemog.models.stage_census.reading.environments import Environments, find_environments
from pydemog.models.stage_census.reading.sheet import Choices, Sheet, read_sheet
from pydemog.models.stage_census.reading.stages import is_resting
from pydemog.tables import Source, either_way, read_table
from pydemog.tables.names import key, on_lines, quoted

OWN_VARIABLES = ("year", "site", "stage")


@dataclass(frozen=True)
class Study:
    """Everything that the model uses. Arrays start with an axis of environments, where they have one."""

    name: str
    structure: Structure
    environments: pd.DataFrame  # site, year, weight, and the formulas' variables
    fates: np.ndarray  # the plain fates, with death as a last "to"
    gaps: moves.Gaps
    sightings: np.ndarray  # what the next census saw, with nothing as a last "to"
    broods: births.Broods
    recruits: np.ndarray  # by stage
    searched: np.ndarray  # whether recruits were looked for
    supply: np.ndarray  # the fruits or parents that recruits are put down to
    from_bank: np.ndarray  # the recruits expected from unseen stages
    known: dict[str, np.ndarray]  # the means and sds of the stated moves, births and entry
    numbers: pd.DataFrame  # the individuals seen: site, year, stage, count
    ledger: pd.DataFrame  # use, rows
    notes: list[str]
    doubts: list[str]

    @property
    def with_recruits(self) -> np.ndarray:
        """The environments whose recruits are fitted."""
        return np.flatnonzero(self.searched & (self.supply > 0))

    @property
    def followed(self) -> np.ndarray:
        """The individuals with a fate or a gap, by environment and stage."""
        followed = self.fates.sum(axis=1)
        np.add.at(followed, self.gaps.environment, self.gaps.count)
        return followed

    def counts(self) -> pd.DataFrame:
        """A row for each stage and environment. An environment's recruits and supply are in its first stage's row."""
        structure = self.structure
        moved = self.fates[:, structure.move_to, structure.move_from]
        first = np.outer(self.searched & (self.supply > 0), np.arange(len(structure.stages)) == 0)
        counts = {
            "followed": self.fates.sum(axis=1),
            "survived": moved @ structure.leaves,
            "moved_up": (moved * np.greater(structure.direction, 0)) @ structure.leaves,
            "parents": self.broods.parents,
            "offspring": self.broods.offspring,
            "supply": first * self.supply[:, None],
            "recruits": first * (self.recruits @ structure.recruit_stages)[:, None],
        }
        rows = cells(self.environments.drop(columns=["group", "weight"]), structure.stages)
        return rows.assign(**{name: values.T.ravel() for name, values in counts.items()})


def read_study(data: Source, choices: Choices, formulas: Iterable[Formula] = ()) -> Study:
    """All bad input is refused here, before Stan starts."""
    sheet = either_way(read_table(data), lambda table: read_sheet(table, choices), named=False)
    columns, starts, stages, cycle = sheet.columns, sheet.starts, sheet.stages, sheet.cycle
    notes, doubts = list(sheet.notes), list(sheet.doubts)
    environments = _environments(sheet, formulas)
    known, fixed, declared, declared_births = _stated(sheet)
    never_recorded = {*(cycle.unseen if cycle else ()), *({sheet.hidden} - set(starts.rows["stage"]))}
    unseen = np.array([name in never_recorded for name in stages])
    bank = unseen & (np.array(stages) != sheet.hidden)

    pieces = moves.list_pieces(starts, environments)
    fates = moves.count_fates(pieces, environments, stages)
    free = _free_moves(sheet, pieces, fates[:, :-1].sum(axis=0) > 0, declared, fixed, bank, doubts)
    fates[:, :-1] *= free
    fates[:, -1] *= free.any(axis=0)
    gaps, odd = moves.lay_out_gaps(pieces, environments, starts.step, stages, sheet.hidden, unseen, free | fixed)
    if len(odd):
        doubts.append(
            f"{columns.table.name}, {on_lines(sorted(columns.table.lines[odd['row']]))}: no allowed moves lead to the "
            "stage in which these were next seen, so those steps were left out. Allow more moves in --life-cycle."
        )

    rows = births.possible_parents(starts, environments, choices.after_breeding)
    broods = births.count_broods(rows, len(environments.table), stages)
    recruits, searched = births.count_recruits(starts, environments, stages)
    if declared_births is None:
        declared_births = _births_from_data(sheet, choices, broods, recruits)
    is_parent = declared_births.any(axis=0)
    if sheet.role:
        accounts.check_barren(sheet, rows, np.array(stages)[~is_parent & ~known["births"][0].any(axis=0)], notes)
        broods = births.count_broods(rows[rows["stage"].isin(np.array(stages)[is_parent])], len(searched), stages)
    routes = births.find_routes(declared_births, known["entry"], sheet.role, stages, unseen)
    known["entry"] = routes.entry
    units = broods.all_offspring if sheet.role else broods.present
    supply = units @ routes.makes_recruits
    if routes.recruit_stages.any() and not (recruits[supply > 0] @ routes.recruit_stages).any():
        raise InputError(
            f"{columns.table.name} has no new individuals in {quoted(np.array(stages)[routes.recruit_stages], 'or')} "
            "to put down to its parents. Add them, or state the [establishment] in a --life-cycle file."
        )
    added = units @ (routes.enters * routes.entry[0][:, None]).T + broods.present @ known["births"][0].T
    from_bank = births.from_bank(environments.table, added, known["moves"][0], bank) @ routes.recruit_stages

    resting = np.array([is_resting(name) for name in stages]) | unseen
    to, source = np.nonzero(free.T)[::-1]
    structure = Structure(
        stages=stages,
        unseen=unseen.tolist(),
        hidden=sheet.hidden,
        move_from=source.tolist(),
        move_to=to.tolist(),
        direction=(np.sign(to - source) * ~(resting[to] | resting[source])).tolist(),
        counted=sheet.role,
        parent_stages=np.flatnonzero(is_parent & bool(sheet.role)).tolist(),
        enters=routes.enters.tolist(),
        recruit_stages=routes.recruit_stages.tolist(),
        makes_recruits=routes.makes_recruits.tolist(),
        after_breeding=choices.after_breeding,
        step=starts.step,
    )
    ledger = accounts.make_ledger(sheet)
    notes += accounts.describe(structure, sheet, fates, recruits, ledger)
    accounts.doubt_columns(sheet)
    return Study(
        name=columns.table.name,
        structure=structure,
        environments=environments.table,
        fates=fates,
        gaps=gaps,
        sightings=moves.count_sightings(starts, environments, stages, sheet.hidden),
        broods=broods,
        recruits=recruits,
        searched=searched,
        supply=supply,
        from_bank=from_bank,
        known=known,
        numbers=accounts.count_numbers(sheet),
        ledger=ledger,
        notes=[*columns.notes, *notes],
        doubts=[*columns.warnings, *doubts],
    )


def _environments(sheet: Sheet, formulas: Iterable[Formula]) -> Environments:
    columns, variables, density = sheet.columns, pd.DataFrame(index=range(len(sheet.columns.table))), False
    for formula in formulas:
        own = [*OWN_VARIABLES, *["density"] * ("density" not in map(key, columns.table.headers))]
        if taken := {"group", "weight", "count"} & set(formula.variables):
            raise InputError(f"{formula.where}: the model uses the name {quoted(taken)} itself. Rename that column.")
        density |= "density" in own and "density" in formula.variables
        variables = variables.assign(**formula.read(columns, labels=["site"], missing=True, skip=own))
    columns.check()
    return find_environments(sheet.starts, variables, columns, density)


def _stated(sheet: Sheet) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray | None, np.ndarray | None]:
    """The life cycle's known rates, its fixed moves, and the moves and births that it leaves to estimate."""
    size, cycle = len(sheet.stages), sheet.cycle
    if cycle is None:
        known = {"moves": np.zeros((2, size, size)), "births": np.zeros((2, size, size)), "entry": np.zeros((2, size))}
        return known, np.zeros((size, size), dtype=bool), None, None
    extra = (0, size - len(cycle.stages))  # room for a stage of absentees that it doesn't have
    known = {
        "moves": np.pad(cycle.stated(births=False), [(0, 0), extra, extra]),
        "births": np.pad(cycle.stated(births=True), [(0, 0), extra, extra]),
        "entry": np.pad(cycle.stated_entry(), [(0, 0), extra]),
    }
    fixed, free = (np.pad(cycle.arcs(births=False, fixed=each), extra) for each in (True, False))
    return known, fixed, free, np.pad(cycle.arcs(births=True, fixed=False), extra)


def _free_moves(
    sheet: Sheet,
    pieces: pd.DataFrame,
    seen: np.ndarray,
    declared: np.ndarray | None,
    fixed: np.ndarray,
    bank: np.ndarray,
    doubts: list[str],
) -> np.ndarray:
    """The moves to estimate: those that were seen, and those declared, or else staying and the next stage."""
    stages, rows = np.array(sheet.stages, dtype=object), sheet.starts.rows
    hidden = stages == sheet.hidden
    if declared is None:
        flagged = sheet.columns.has("recruit") and sheet.columns.has("size")
        only_newborn = ~seen.any(axis=1) & np.isin(stages, rows["stage"][rows["recruit"]].unique()) & flagged
        return seen | moves.stay_or_advance(np.array([is_resting(name) for name in stages]), only_newborn)
    if (unknown := bank & declared.any(axis=0)).any():
        raise InputError(
            f"Nobody is seen in {quoted(stages[unknown])}, so its moves can't be estimated. Give each under [fixed] "
            "in the life cycle, as a number or as {mean = 0.4, sd = 0.1}."
        )
    added = hidden & (sheet.cycle is not None and sheet.hidden not in sheet.cycle.stages)
    for to, source in np.argwhere(seen & ~declared & ~fixed & ~added & ~added[:, None]):
        made = pieces[(pieces["stage"] == stages[source]) & pieces["outcomes"].isin([(stages[to],)])]
        doubts.append(
            f"{sheet.columns.table.name}, {on_lines(sorted(sheet.columns.table.lines[made['row']]))}: the life cycle "
            f'has no "{stages[source]} -> {stages[to]}". It was seen, so it was allowed. Add it, or correct the rows.'
        )
    return (seen | declared | np.diag(added)) & ~fixed


def _births_from_data(sheet: Sheet, choices: Choices, broods: births.Broods, recruits: np.ndarray) -> np.ndarray:
    """Without a life cycle: births from the stages that had any, into the first stage or those of the recruits."""
    stages = np.array(sheet.stages)
    is_parent = np.isin(stages, list(choices.parents or ())) | broods.offspring.any(axis=0)
    if not is_parent.any():
        is_parent = np.array(["flowering" in name.split() for name in stages]) & (sheet.role is None)
    if not is_parent.any():
        raise InputError(
            f"{sheet.columns.table.name} shows no parents. Name a column of offspring with --column offspring=NAME, or "
            f"of fruits with --column fruits=NAME; or say which of {quoted(stages)} make the recruits, with --parents."
        )
    by_recruits = sheet.role != "offspring" and choices.offspring_stage is None and recruits.any()
    return np.outer(recruits.any(axis=0) if by_recruits else stages == sheet.entry, is_parent)
