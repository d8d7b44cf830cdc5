"""Which moves and births the model has. It is plain data, which a fit saves."""

from dataclasses import dataclass

import numpy as np

from pydemog.tables.names import quoted


@dataclass(frozen=True)
class Structure:
    """Stages are given by their positions, and square lists are (to, from)."""

    stages: list[str]
    unseen: list[bool]  # the stages that no census records
    hidden: str | None  # the stage of individuals that are alive but absent
    move_from: list[int]
    move_to: list[int]
    direction: list[int]  # of each move: 1 up, -1 down, 0 neither
    counted: str | None  # "offspring" or "fruits", if either is counted for each parent
    parent_stages: list[int]  # whose offspring or fruits are counted
    enters: list[list[bool]]  # where a known share of those enters
    recruit_stages: list[bool]  # where recruits of unknown parents enter
    makes_recruits: list[bool]  # the stages that they are put down to
    after_breeding: bool
    step: int  # years between censuses

    @property
    def move_cells(self) -> list[tuple[int, int]]:
        """Each move's (to, from)."""
        return list(zip(self.move_to, self.move_from, strict=True))

    @property
    def moves(self) -> list[str]:
        """Each move's name."""
        return [f"{self.stages[source]} -> {self.stages[to]}" for to, source in self.move_cells]

    @property
    def leaves(self) -> np.ndarray:
        """The (move, stage) matrix that sums moves by the stage that they start in."""
        return np.eye(len(self.stages))[self.move_from]

    @property
    def rates(self) -> list[str | None]:
        """The names of the Stan program's four rates, with None for one that these data don't have.

        Where nothing is counted for each parent, the recruits of one parent are its fecundity.
        """
        grows = any(
            len({d for d, j in zip(self.direction, self.move_from, strict=True) if j == stage}) > 1
            for stage in self.move_from
        )
        recruits = "establishment" if self.parent_stages else "fecundity"
        return [
            "survival",
            "growth" if grows else None,
            "fecundity" if self.parent_stages else None,
            recruits if any(self.recruit_stages) else None,
        ]

    def births_in_words(self) -> str:
        """How reproduction is modelled, in sentences."""
        stages, enters, said = np.array(self.stages), np.array(self.enters), []
        if enters.any():
            said.append(
                f"The {self.counted} of {quoted(stages[enters.any(axis=0)])} "
                f"enter {quoted(stages[enters.any(axis=1)])}."
            )
        if any(self.recruit_stages):
            said.append(
                f"Recruits in {quoted(stages[self.recruit_stages])} are put down to the "
                f"{self.counted or 'individuals'} of {quoted(stages[self.makes_recruits])}."
            )
        return " ".join([*said, f"The census comes {'after' if self.after_breeding else 'before'} breeding."])
