"""What the pattern of a life cycle allows, and what in it looks like a mistake."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pydemog.matrices.core.graph import Graph, by_pattern
from pydemog.matrices.core.stack import Array
from pydemog.matrices.store import Matrices
from pydemog.tables.names import quoted


@dataclass(frozen=True)
class Structure:
    """The structure of a life cycle. Printing it gives `findings`.

    Attributes
    ----------
    irreducible, primitive : bool
        Whether every stage leads to every other, and whether they also mix rather than cycle in step.
    period : int
        The index of imprimitivity: 1 unless there is a pure cycle, and 0 if there is no loop at all. With
        several classes it is the least common multiple of theirs.
    classes : list of list
        The groups of stages that lead to each other.
    unreachable : list
        The stages that no newborn can come to. Without the parts, those that no loop through two or more
        stages feeds.
    post_reproductive : list
        The stages that never lead to reproduction. Without the parts, those that never lead to such a loop.
    survival_above_one, immortal : list or None
        The stages whose survival is above 1, and those where nobody ever dies, in any of the matrices.
        None if the parts aren't known.
    same_pattern : bool
        Whether all the matrices have their zeros in the same cells. If not, the rest describes their mean.
    """

    irreducible: bool
    primitive: bool
    period: int
    classes: list[list[Any]]
    unreachable: list[Any]
    post_reproductive: list[Any]
    survival_above_one: list[Any] | None
    immortal: list[Any] | None
    same_pattern: bool

    def findings(self) -> list[str]:
        """The structure in sentences."""
        if self.period == 0:
            lines = ["No stage leads back to itself, so the population dies out within a fixed number of steps."]
        elif self.primitive:
            lines = ["The matrix is irreducible and primitive, so any population settles to the stable structure."]
        elif self.irreducible:
            lines = [f"The matrix is irreducible but not primitive: it cycles every {self.period} steps for ever."]
        else:
            lines = ["The matrix is reducible: not every stage leads to every other, so the start can matter."]
            if self.period > 1:
                lines.append(f"Part of it is a pure cycle, which repeats every {self.period} steps.")
        remarks = (
            (self.unreachable, "The life cycle never leads into {}."),
            (self.post_reproductive, "Nothing leads from {} to reproduction."),
            (self.survival_above_one, "Survival is above 1 for {}: check for rounding, or offspring among survivors."),
            (self.immortal, "Individuals in {} never die."),
        )
        lines += [text.format(quoted(map(str, stages))) for stages, text in remarks if stages]
        if not self.same_pattern:
            lines.append("The matrices have zeros in different cells, so this is the structure of their mean.")
        return lines

    def __str__(self) -> str:
        return "\n".join(self.findings())


def structure(matrices: Matrices) -> Structure:
    anywhere = np.zeros((matrices.size, matrices.size), dtype=bool)
    everywhere = ~anywhere
    for _, _, own in by_pattern(matrices.stack):
        anywhere, everywhere = anywhere | own.arcs, everywhere & own.arcs
    graph = Graph(anywhere)
    loops = graph.periods[graph.periods > 0]
    period = int(np.lcm.reduce(loops)) if len(loops) else 0
    if matrices.parts:
        births = np.any([term.any(axis=0) for term in matrices.births.terms], axis=0)
        newborn, parent = births.any(axis=1), births.any(axis=0)
    else:
        newborn = parent = (graph.reach & graph.reach.T).sum(axis=0) > 1

    def stages(marks: Array) -> list[Any]:
        return [matrices.stages[index] for index in np.flatnonzero(marks)]

    return Structure(
        irreducible=len(graph.classes) == 1 and period > 0,
        primitive=len(graph.classes) == 1 and period == 1,
        period=period,
        classes=[[matrices.stages[index] for index in members] for members in graph.classes],
        unreachable=stages(~(graph.reach @ newborn) & newborn.any()),
        post_reproductive=stages(~(parent @ graph.reach) & (parent.any() or bool(matrices.parts))),
        survival_above_one=stages(np.any(matrices.survival_above_one, axis=0)) if matrices.parts else None,
        immortal=stages(np.any(matrices.immortal, axis=0)) if matrices.parts else None,
        same_pattern=bool((anywhere == everywhere).all()),
    )
