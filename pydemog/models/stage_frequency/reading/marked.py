"""The fates of marked individuals, which a study may have beside its surveys."""

import numpy as np
import pandas as pd

from pydemog.matrices.life_cycle import Arc, LifeCycle
from pydemog.tables import Columns, Source, read_table
from pydemog.tables.names import quoted
from pydemog.tables.status import means_dead


def read_marked(data: Source, cycle: LifeCycle) -> tuple[pd.DataFrame, list[str], list[str]]:
    """Counts of marked individuals by their stages one time step apart, with notes and warnings."""
    roles = {"from": ["stage", "before"], "to": ["fate", "after"], "count": ["n", "number"]}
    columns = Columns(read_table(data), roles)
    columns.require("from", "to")
    source, fate = columns.labels("from", coded=True), columns.labels("to", coded=True)
    count = columns.counts("count") if columns.has("count") else np.ones(len(source))
    fate[[means_dead(name) and name not in cycle.stages for name in fate]] = ""
    stages = quoted(cycle.stages, "or")
    columns.problem(~np.isin(source, cycle.stages), "from", f"{{value}} is not a stage. Use {stages}.")
    columns.problem(~np.isin(fate, [*cycle.stages, ""]), "to", f'{{value}} is not a fate. Use "dead", {stages}.')
    columns.check()
    _doubt_marked_counts(columns)
    index = {name: position for position, name in enumerate(cycle.stages)}
    possible = [
        cycle._known.get(arc := Arc(False, index[to], index[name]), arc in cycle._arcs) > 0
        if to
        else cycle._spare[index[name]] > 1e-9
        for name, to in zip(source, fate, strict=True)
    ]
    columns.problem(
        (count > 0) & ~np.array(possible),
        "to",
        lambda row: f'the life cycle has no way from "{source[row]}" to {{value}}. Correct it, or allow that move.',
    )
    columns.check()
    frame = pd.DataFrame({"from": source, "to": fate, "count": count})
    return frame.groupby(["from", "to"], as_index=False, sort=False).sum(), columns.notes, columns.warnings


def _doubt_marked_counts(columns: Columns) -> None:
    """The reading options are for the surveys, so these doubts are settled by renaming a column."""
    if not columns.has("count"):
        for header in columns.unused:
            if reason := columns.resembles(header, "count"):
                columns.doubt(header, f'this was ignored, but it {reason}. Rename it "count", or remove it.')
    elif columns.header("count") != "count" and (reason := columns.against("count", "count")):
        columns.doubt(columns.header("count"), f'this was taken as counts, but {reason}. Rename it "id" or "count".')
