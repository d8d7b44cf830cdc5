"""One fully specified model, and its data for Stan."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from pydemog._options import check_choice
from pydemog.errors import InputError
from pydemog.matrices.life_cycle import Arc, LifeCycle
from pydemog.models.stage_frequency.priors import Priors
from pydemog.models.stage_frequency.rate_priors import RatePrior
from pydemog.models.stage_frequency.scale_priors import ScalePrior, scale_priors
from pydemog.models.stage_frequency.surveys import Surveys
from pydemog.tables import limits

COUNTS = ("negative-binomial", "poisson", "density")
STAGE_SAMPLES = ("multinomial", "dirichlet-multinomial")
MAX_STAGES = 50
MAX_SHOCKS = 2_000
NOISES = ("shared_noise", "stage_noise")

USHER, GENERAL, NOISE = "stage_frequency", "stage_frequency_general", "stage_frequency_noise"


@dataclass(frozen=True)
class Model:
    """The surveys and everything that is assumed of them."""

    surveys: Surveys
    cycle: LifeCycle
    priors: Priors
    counts: str = "negative-binomial"
    stage_sample: str = "multinomial"
    process_noise: bool = False
    prior_only: bool = False
    marked: pd.DataFrame | None = None  # from, to ("" for dead) and count

    def __post_init__(self) -> None:
        check_choice("counts", self.counts, COUNTS)
        check_choice("stage_sample", self.stage_sample, STAGE_SAMPLES)
        stages = len(self.cycle.stages)
        limits.check_limit(stages, MAX_STAGES, "stages", fix="Merge some, or choose them with --stages.")
        limits.check_limit(self.shocks, MAX_SHOCKS, "shocks (stages times steps)", fix="Use a longer --step.")
        if (self.counts == "density") != self.surveys.measured:
            raise InputError("Densities and counts are read differently. Fit the table again with this choice.")
        if self.overdispersed and np.isnan(self.surveys.staged).all():
            raise InputError(
                "These surveys have no stage sample to be Dirichlet-multinomial. Leave that option out: "
                "negative binomial counts of each stage are overdispersed already."
            )

    @property
    def shocks(self) -> int:
        """How many shocks to single stages there are to estimate."""
        return len(self.cycle.stages) * int(self.surveys.steps[-1]) * self.process_noise

    @property
    def clumped(self) -> bool:
        return self.counts == "negative-binomial"

    @property
    def overdispersed(self) -> bool:
        return self.stage_sample == "dirichlet-multinomial"

    @cached_property
    def rate_prior(self) -> RatePrior:
        return RatePrior(self.cycle, self.priors)

    @cached_property
    def scale_priors(self) -> dict[str, ScalePrior]:
        return scale_priors(self.surveys, self.priors, len(self.cycle.stages))

    @property
    def scales(self) -> list[str]:
        """The positive parameters of the observation model."""
        used = {"clumping": self.clumped, "concentration": self.overdispersed, "density_sd": self.surveys.measured}
        return [name for name, wanted in used.items() if wanted]

    @property
    def programs(self) -> list[str]:
        """The Stan programs that can fit this model, the usual choice first."""
        if self.process_noise:
            return [NOISE]
        usher = LifeCycle.usher(self.cycle.stages)
        plain = not self.cycle.fixed and not self.cycle.shared and set(self.cycle._arcs) == set(usher._arcs)
        return [USHER, GENERAL] if plain and not self.prior_only else [GENERAL]

    def order(self, program: str) -> np.ndarray:
        """For each element of a program's `rate`, its position among the life cycle's rates."""
        if program == USHER:
            return np.array([self.cycle.rates.index(name) for name in LifeCycle.usher(self.cycle.stages).rates])
        # A shared probability must take its part of every stage before the others divide the rest.
        return np.argsort([2 if rate.birth else len(rate.arcs) == 1 for rate in self.cycle._free], kind="stable")

    @cached_property
    def records(self) -> np.ndarray:
        """Rows of (survey, count, units, times): see `record` in the Stan data."""
        surveys = self.surveys
        if len(surveys.tallies):
            return np.insert(surveys.tallies, 2, 1, axis=1)
        survey, column = np.nonzero(~np.isnan(surveys.amount) & (not surveys.measured))
        return np.column_stack([survey, surveys.amount[survey, column], surveys.units[survey], np.ones(len(survey))])

    def stan_data(self, program: str) -> dict[str, Any]:
        """The data block of one of the programs."""
        order = self.order(program)
        data = self._observations() | self._guesses() | self.rate_prior.stan_data(*self._marked_counts())
        data["form"] = data["form"][:, order]
        data |= {f"{name}_prior": prior.coefficients for name, prior in self.scale_priors.items()}
        data["inverse_max_initial"] = 1 / (self.priors.max_initial or math.inf)
        if program == USHER:
            data |= {"two_modes": 0, "valley_normal": [], "valley_plane": [], "valley_shift": []}
        else:
            del data["growth_scale"]
            data |= self._life_cycle(order)
        return data | ({"noise_scale": self.priors.noise} if program == NOISE else {})

    def _observations(self) -> dict[str, Any]:
        surveys = self.surveys
        amount, measured = surveys.amount.ravel(), surveys.measured
        counted = np.flatnonzero((amount >= 0) & (not measured))
        positive, trace = np.flatnonzero((amount > 0) & measured), np.flatnonzero((amount == 0) & measured)
        sampled = np.flatnonzero(~np.isnan(surveys.staged[:, 0]))
        return {
            "prior_only": self.prior_only,
            "S": len(self.cycle.stages),
            "C": len(surveys.classes),
            "seen": self.cycle._seen,
            "N": len(surveys.time),
            "gap": np.diff(surveys.steps),
            "N_count": len(counted),
            "count_cell": counted + 1,
            "count": amount[counted],
            "count_units": surveys.units[counted // surveys.amount.shape[1]],
            "clumped": self.clumped,
            "N_record": len(self.records),
            "record": self.records[:, 1],
            "record_units": self.records[:, 2],
            "record_times": self.records[:, 3],
            "N_density": len(positive),
            "density_cell": positive + 1,
            "log_density": np.log(amount[positive]),
            "N_trace": len(trace),
            "trace_cell": trace + 1,
            "log_limit": np.full(len(trace), np.log(surveys.limit)),
            "N_sample": len(sampled),
            "sample_survey": sampled + 1,
            "staged": surveys.staged[sampled],
            "overdispersed": self.overdispersed,
        }

    def _guesses(self) -> dict[str, Any]:
        """The log-linear trend of the totals, and roughly how well it is known."""
        surveys = self.surveys
        known = ~np.isnan(surveys.log_density)
        log_density, steps = surveys.log_density[known], surveys.steps[known]
        cells = (~np.isnan(surveys.amount[known])).sum(axis=1)
        found = np.nansum(surveys.amount[known], axis=1)
        weight = np.ones(len(steps)) if surveys.measured else 1 / (1 / (found + 0.5) + 0.02)
        weight /= weight.sum()
        centred = steps - weight @ steps
        spread = max(weight @ centred**2, 0.25)
        level_weight = np.zeros(len(known))
        level_weight[known] = weight
        guesses = {
            "level_weight": level_weight,
            "level_guess": weight @ log_density,
            "growth_guess": weight @ (centred * log_density) / spread,
            "growth_scale": spread**-0.5,
            "level_variance": 0.001 + (0.01 if surveys.measured else 1 / found.sum()),
            "clumping_variance": weight**2 @ (1 / (surveys.units[known] * cells)),
        }
        return guesses | ({"level_variance": 1.0, "clumping_variance": 0.0} if self.prior_only else {})

    def _marked_counts(self) -> tuple[np.ndarray, np.ndarray]:
        moves, deaths = np.zeros(len(self.cycle.rates)), np.zeros(len(self.cycle.stages))
        owner = {arc: index for index, rate in enumerate(self.cycle._free) for arc in rate.arcs}
        stage = self.cycle.stages.index
        for source, to, count in [] if self.marked is None else self.marked.itertuples(index=False):
            if not to:
                deaths[stage(source)] += count
            elif (arc := Arc(False, stage(to), stage(source))) in owner:
                moves[owner[arc]] += count
        return moves, deaths

    def _life_cycle(self, order: np.ndarray) -> dict[str, Any]:
        cycle, count = self.cycle, len(order)
        moves = sum(not rate.birth for rate in cycle._free)
        fixed_moves, fixed_births = cycle._matrices(np.zeros(count))
        # Building the matrices from the rates' own numbers shows which cell has which.
        survival, fecundity = cycle._matrices(np.argsort(order) + 1.0)
        move_source, birth_source = (survival - fixed_moves).astype(int), (fecundity - fixed_births).astype(int)
        parents = [(birth_source == number).any(axis=0) for number in range(moves + 1, count + 1)]
        return {
            "M": moves,
            "move_source": np.where(move_source > 0, move_source, moves + 1).ravel("F"),
            "birth_source": np.where(birth_source > 0, birth_source, count + 1).ravel("F") - moves,
            "fixed_moves": fixed_moves,
            "fixed_births": fixed_births,
            "uses": cycle._uses[order[:moves]],
            "newborn": (fecundity > 0).any(axis=1),
            "parents": np.reshape(parents, (-1, len(cycle.stages))).astype(float),
            "doublings": 0 if self.prior_only else int(np.log2(max(self.surveys.steps[-1], 4 * len(cycle.stages)))) + 1,
        }
