"""The joint prior of a life cycle's rates: as Stan's data, as exact draws, and in words."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from pydemog.errors import InputError
from pydemog.matrices.life_cycle import LifeCycle
from pydemog.models.stage_frequency.priors import Priors, Statement, in_words
from pydemog.priors import Beta, Dirichlet, LogitNormal, LogNormal, Normal, Uniform
from pydemog.priors.fields import summed_log_prior
from pydemog.priors.numbers import log_odds
from pydemog.priors.statements import read_statement

_LEAST_SHAPE = 0.2  # of a beta at 1; below it, draws fall within rounding of 1
_MOST_TRIES = 2_000_000


@dataclass(frozen=True)
class OneRate:
    """One rate's prior. "normal" is in the log odds of a move or the log of a fecundity."""

    kind: Literal["dirichlet", "beta", "normal", "flat"]
    words: str
    a: float = 0  # a beta's first shape, or a normal's mean
    b: float = 0  # its second shape, its sd, or a flat prior's upper limit
    follows: int | None = None  # the rate on which a normal is centred


def _stated(statement: Statement, birth: bool, place: str) -> OneRate:
    # For a move, an interval means a logit-normal, and a mean and sd a beta.
    for_move = [LogitNormal, Beta] if "lower" in statement else [Beta, LogitNormal]
    prior = read_statement(place, statement, [LogNormal] if birth else for_move)
    words = f"{prior.name}, {in_words(statement)}"
    if not isinstance(prior, Beta):
        median, sd = prior.parameters
        return OneRate("normal", words, math.log(median) if birth else log_odds(median), sd)
    if min(prior.parameters) < _LEAST_SHAPE:
        mean = prior.a / (prior.a + prior.b)
        widest = math.sqrt(mean * (1 - mean) / (_LEAST_SHAPE / min(mean, 1 - mean) + 1))
        raise InputError(f"{place}: a probability with mean {mean:g} needs an sd below {0.99 * widest:.3g}.")
    return OneRate("beta", words, prior.a, prior.b)


def _neighbours(cycle: LifeCycle) -> dict[int, int]:
    """For each rate, the same rate of the stage before, if both are estimated and neither is shared."""
    single = {rate.arcs[0]: index for index, rate in enumerate(cycle._free) if len(rate.arcs) == 1}
    before = {a: a._replace(source=a.source - 1, to=a.to if a.birth else a.to - 1) for a in single}
    return {single[arc]: single[earlier] for arc, earlier in before.items() if earlier in single}


class RatePrior:
    """Moves with a prior of their own are independent, given that no stage's moves exceed 1.

    The other moves from a stage, and death, divide what those leave by a Dirichlet.
    """

    def __init__(self, cycle: LifeCycle, priors: Priors) -> None:
        self.cycle, self.priors = cycle, priors
        self.birth = np.array([rate.birth for rate in cycle._free])
        self.uses, self.spare = cycle._uses, cycle._spare
        stated: dict[int, OneRate] = {}
        for name, statement in priors.rates.items():
            for index in cycle._rate(name, "priors: rates"):
                if index in stated:
                    raise InputError(f'priors: rates: "{cycle.rates[index]}" has two priors. Remove one.')
                stated[index] = _stated(statement, self.birth[index], f'priors: rates: "{name}"')
                if self.birth[index] and math.exp(stated[index].a) > (priors.max_fecundity or math.inf):
                    raise InputError(f'priors: rates: "{name}" lies above max_fecundity. Raise that limit.')
        follows = _neighbours(cycle) if priors.smoothness else {}
        follows = {index: earlier for index, earlier in follows.items() if index not in stated}
        if priors.smoothness and not follows:
            raise InputError("priors: no two neighbouring stages have a like rate to smooth. Remove smoothness.")
        self.each_rate = [stated.get(index) or self._unstated(index, follows) for index in range(len(self.birth))]
        self.in_dirichlet = np.array([prior.kind == "dirichlet" for prior in self.each_rate])

    def _unstated(self, index: int, follows: dict[int, int]) -> OneRate:
        priors, arcs = self.priors, self.cycle._free[index].arcs
        if index in follows and priors.smoothness:
            scale = "log" if self.birth[index] else "log odds"
            words = f"{scale} normal around that of {self.cycle.rates[follows[index]]}, sd {priors.smoothness:g}"
            return OneRate("normal", words, 0, priors.smoothness, follows[index])
        if self.birth[index]:
            if priors.max_fecundity:
                return OneRate("flat", f"uniform from 0 to {priors.max_fecundity:g}", 0, priors.max_fecundity)
            return _stated(priors.fecundity, True, "fecundity")
        if len(arcs) > 1 or index in follows.values():
            # It can't be one part of one stage's Dirichlet, so it gets the margin of that Dirichlet.
            a, b = priors.fates, priors.fates * self.uses[:, arcs[0].source].sum()
            return OneRate("beta", f"beta({a:g}, {b:g})", a, b)
        return OneRate("dirichlet", f"Dirichlet({priors.fates:g}) with its stage's other moves and death")

    def stan_data(self, marked_moves: np.ndarray, marked_deaths: np.ndarray) -> dict[str, Any]:
        """The linear forms of `rates_prior`, with the marked individuals that met each rate or died.

        A form is a weighted sum of the rates plus a constant, such as a stage's mortality. Betas and Dirichlets are
        products of powers of forms, and the normal priors are on weighted sums of their logs (the contrasts).
        """
        count, stages = self.uses.shape
        # In order: the rates, their complements, each stage's mortality, and what is left for its Dirichlet.
        form = np.vstack([np.eye(count), -np.eye(count), -self.uses.T, -self.uses.T * ~self.in_dirichlet])
        offset = np.concatenate([np.zeros(count), np.ones(count), self.spare, self.spare])
        link = np.eye(count, len(form)) - np.eye(count, len(form), count) * ~self.birth[:, None]
        power, contrast, centre = np.zeros(len(form)), [], []
        for index, prior in enumerate(self.each_rate):
            if prior.kind == "dirichlet":
                power[index] = self.priors.fates - 1
            elif prior.kind == "beta":
                power[[index, count + index]] = prior.a - 1, prior.b - 1
            elif prior.kind == "normal":
                power -= np.abs(link[index])
                contrast.append((link[index] - (0 if prior.follows is None else link[prior.follows])) / prior.b)
                centre.append(prior.a / prior.b)
        parts = self.uses[self.in_dirichlet].sum(axis=0)
        power[2 * count : -stages] = np.where(parts > 0, self.priors.fates - 1, 0)
        power[-stages:] = np.where(parts > 0, 1 - self.priors.fates * (parts + 1), 0)
        marked = np.concatenate([marked_moves, np.zeros(count), marked_deaths, np.zeros(stages)])
        contrasts = np.reshape(contrast, (-1, len(form)))
        keep = ((power != 0) | (marked > 0) | contrasts.any(axis=0)) & form.any(axis=1)
        keep[0] = True
        return {
            "R": count,
            "N_form": keep.sum(),
            "form": form[keep],
            "form_offset": offset[keep],
            "form_power": power[keep],
            "form_marked": marked[keep],
            "N_normal": len(centre),
            "contrast": contrasts[:, keep],
            "contrast_centre": centre,
            "inverse_max_fecundity": 1 / (self.priors.max_fecundity or math.inf),
        }

    def log_prior(self, rates: np.ndarray) -> dict[str, np.ndarray]:
        """The log density of each prior, for rates with the axes (chain, draw, rate)."""
        found = {}
        for index, (name, prior) in enumerate(zip(self.cycle.rates, self.each_rate, strict=True)):
            rate, link = rates[..., index], np.log if self.birth[index] else log_odds
            if prior.kind == "normal":
                base = 0 if prior.follows is None else link(rates[..., prior.follows])
                found[name] = summed_log_prior(Normal(prior.a, prior.b), link(rate) - base)
            elif prior.kind != "dirichlet":
                family = Beta if prior.kind == "beta" else Uniform
                found[name] = summed_log_prior(family(prior.a, prior.b), rate)
        left = self.spare - (rates * ~self.in_dirichlet) @ self.uses
        for stage, uses in enumerate(self.uses.T):
            if len(parts := np.flatnonzero(self.in_dirichlet & (uses > 0))):
                moves = rates[..., parts] / left[..., [stage]]
                shares = np.dstack([moves, np.maximum(1 - moves.sum(axis=-1), 0)])
                dirichlet = Dirichlet((self.priors.fates,) * shares.shape[-1])
                found["fates"] = found.get("fates", 0) + summed_log_prior(dirichlet, shares)
        return found

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Independent draws, one row each."""
        kept, tries = np.empty((0, len(self.each_rate))), 0
        while len(kept) < count:
            if tries >= _MOST_TRIES and len(kept) < tries / 10_000:
                raise InputError(
                    "priors: the moves from one stage would add up to more than 1 almost surely. "
                    "Lower their priors, or widen them."
                )
            rates = self._propose(max(count, 2000), rng)
            tries += len(rates)
            allowed = (rates @ self.uses <= np.maximum(self.spare, 0)).all(axis=1)
            allowed &= (rates[:, self.birth] < (self.priors.max_fecundity or np.inf)).all(axis=1)
            kept = np.vstack([kept, rates[allowed]])
        rates = kept[:count]
        left = self.spare - rates @ self.uses
        for stage, uses in enumerate(self.uses.T):
            if len(parts := np.flatnonzero(self.in_dirichlet & (uses > 0))):
                shares = rng.dirichlet(np.full(len(parts) + 1, self.priors.fates), count)
                rates[:, parts] = shares[:, :-1] * left[:, [stage]]
        return rates

    def _propose(self, count: int, rng: np.random.Generator) -> np.ndarray:
        rates = np.zeros((len(self.each_rate), count))
        # A rate follows one of an earlier stage, so this order draws that one first.
        for index in np.argsort([rate.arcs[0].source for rate in self.cycle._free], kind="stable"):
            prior = self.each_rate[index]
            if prior.kind == "beta":
                rates[index] = rng.beta(prior.a, prior.b, count)
            elif prior.kind == "flat":
                rates[index] = rng.random(count) * prior.b
            elif prior.kind == "normal":
                value = rng.lognormal(prior.a, prior.b, count)
                base = 1.0 if prior.follows is None else rates[prior.follows]
                rest = 1.0 if prior.follows is None else 1 - base
                rates[index] = value * base / (1 if self.birth[index] else rest + value * base)
        return rates.T
