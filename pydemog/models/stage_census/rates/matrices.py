"""The rates and matrices of the studied environments, for each draw."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import expit

from pydemog.effects import Effects
from pydemog.matrices import ProjectionMatrix
from pydemog.matrices.core.stack import pieces
from pydemog.models.stage_census.rates.formulas import cells
from pydemog.models.stage_census.rates.scenarios import Scenario
from pydemog.models.stage_census.rates.structure import Structure

_CELLS_AT_A_TIME = 2_000_000


class Rates(NamedTuple):
    """Vital rates, with the axes (chain, draw, environment) in front."""

    survival: np.ndarray  # by stage
    moves: np.ndarray  # a survivor's chance of each move
    counted: np.ndarray  # offspring or fruits of one parent, by stage; 1 where they aren't counted
    establishment: np.ndarray  # recruits from one of those


@dataclass(frozen=True)
class Model:
    """The draws, with what is needed to turn them into matrices."""

    structure: Structure
    effects: Sequence[Effects]  # of the four rates
    environments: pd.DataFrame
    draws: xr.Dataset  # Stan's intercepts and stated rates, and the labelled effects

    def in_pieces(self, environments: int) -> Iterator["Model"]:
        """The model with a few draws at a time, so that the matrices of that many environments fit in memory."""
        each = self.draws.sizes["chain"] * environments * len(self.structure.stages) ** 2
        for piece in pieces(self.draws.sizes["draw"], each, _CELLS_AT_A_TIME):
            yield replace(self, draws=self.draws.isel(draw=piece))

    def by_stage(self, values: np.ndarray) -> np.ndarray:
        """Values along the rows of `cells`, as (..., environment, stage)."""
        return values.reshape(*values.shape[:-1], len(self.structure.stages), -1).swapaxes(-1, -2)

    def rates(self, scenario: Scenario | None = None) -> Rates:
        """The rates in each studied environment."""
        scenario = scenario or Scenario()
        rows = scenario.applied_to(cells(self.environments, self.structure.stages))
        added = [self.by_stage(each.predict(self.draws, rows)) for each in self.effects]
        return self.rates_with(added, self.environments["rate_set"].to_numpy(), scenario)

    def rates_with(self, added: Sequence[np.ndarray], rate_set: np.ndarray, scenario: Scenario) -> Rates:
        """The rates where the effects add these amounts, as (chain, draw, environment, stage), to the intercepts."""
        structure, factor = self.structure, scenario.multipliers(len(self.structure.stages))
        source, parents = structure.move_from, structure.parent_stages

        def intercept(name: str) -> np.ndarray:
            return self.draws[name].to_numpy()[:, :, rate_set]

        survival = np.minimum(expit(intercept("survival_intercept") + added[0]) * factor[0], 1)
        direction = np.array(structure.direction)
        weight = np.exp(intercept("move_log_odds") + direction * added[1][..., source])
        weight *= np.where(direction > 0, np.maximum(factor[1, source], 1e-100), 1)
        moves = weight / (weight @ (structure.leaves @ structure.leaves.T))
        counted, establishment = np.ones(survival.shape), np.zeros(survival.shape[:-1])
        if parents:
            counted[..., parents] = np.exp(intercept("fecundity_intercept") + added[2][..., parents])
        if any(structure.recruit_stages):
            establishment = np.exp(intercept("establishment_intercept")[..., 0] + added[3][..., 0])
        return Rates(survival, moves, counted, establishment)

    def parts(self, rates: Rates, scenario: Scenario | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The survival and fecundity matrices, as (chain, draw, environment, to, from)."""
        structure, factor = self.structure, (scenario or Scenario()).multipliers(len(self.structure.stages))
        stated_moves, stated_births, entry, share = (
            self.draws[name].to_numpy()[:, :, None]
            for name in ("stated_moves", "stated_births", "entry", "recruit_share")
        )
        survival = np.zeros((*rates.survival.shape, len(structure.stages)))
        spared = rates.survival * (1 - stated_moves.sum(axis=-2))
        survival[..., structure.move_to, structure.move_from] = rates.moves * spared[..., structure.move_from]
        if stated_moves.any():
            survival += stated_moves * factor[0]
            survival /= np.maximum(survival.sum(axis=-2, keepdims=True), 1)
        per_unit = entry[..., None] * np.array(structure.enters)
        if any(structure.recruit_stages):
            per_unit = per_unit + (rates.establishment[..., None] * share)[..., None] * (
                factor[3] * structure.makes_recruits
            )
        births = per_unit * (rates.counted * factor[2])[..., None, :]
        if structure.after_breeding:
            births = births @ survival
        return survival, births + stated_births * factor[2 if structure.parent_stages else 3]

    def weights(self, by: Sequence[str]) -> tuple[np.ndarray, pd.DataFrame]:
        """The share of each environment (column) in each mean (row) by some of its labels; and those labels."""
        table = self.environments
        group = (
            table.groupby(list(by), sort=list(by) == ["year"]).ngroup().to_numpy() if by else np.zeros(len(table), int)
        )
        weights = (group == np.arange(group.max() + 1)[:, None]) * table["weight"].to_numpy()
        return weights / weights.sum(axis=1, keepdims=True), table.iloc[(weights > 0).argmax(axis=1)][list(by)]

    def means(self, weights: np.ndarray, scenario: Scenario | None = None) -> tuple[np.ndarray, np.ndarray]:
        """The mean survival and fecundity matrices under each row of `weights`, as (chain, draw, row, to, from)."""
        found: list[list[np.ndarray]] = []
        for piece in self.in_pieces(len(self.environments)):
            parts = piece.parts(piece.rates(scenario), scenario)
            found.append(
                [
                    (weights @ each.reshape(*each.shape[:3], -1)).reshape(*each.shape[:2], -1, *each.shape[3:])
                    for each in parts
                ]
            )
        survival, births = (np.concatenate(each, axis=1) for each in zip(*found, strict=True))
        return survival, births

    def labelled(self, parts: Sequence[np.ndarray], dim: str, labels: Sequence[object]) -> ProjectionMatrix:
        """Survival and fecundity matrices along (chain, draw, `dim`)."""
        stages = self.structure.stages
        coords = {
            "chain": self.draws["chain"],
            "draw": self.draws["draw"],
            dim: list(labels),
            "to": stages,
            "from": stages,
        }
        survival, fecundity = (xr.DataArray(part, coords, list(coords)) for part in parts)
        return ProjectionMatrix(survival=survival, fecundity=fecundity)
