"""The attempts and successes of each ramet, given the data and some draws of the parameters.

Stan sums them out. The same sums here choose its truncation and nodes, check those afterwards, and recover the counts.
`rates` holds arrays of shape (draw, site), or (draw, fate) for `detection`.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammaln, log_expit

from pydemog.models.clonal_plant.life_cycle.vital_rates import Rates, log_heads, next_size
from pydemog.models.clonal_plant.likelihood.model import FLAGGED, KNOWN, RULED_OUT, UNFLAGGED, Model

_NEGLIGIBLE = 32.0  # minus the log of a term that may be left out
_TINY = 1e-300


@dataclass(frozen=True)
class Total:
    """The sum of a site-year's tied successes, with the chances tilted by exp(`log_radius`) for each success."""

    tilted: np.ndarray  # (draw, record, successes), summing to 1
    log_norm: np.ndarray  # (draw,): what the tilt multiplied the whole by
    log_radius: np.ndarray  # (draw,)
    times: np.ndarray
    observed: int

    @cached_property
    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        count = np.arange(self.tilted.shape[-1])
        mean = self.tilted @ count
        return mean @ self.times, np.maximum(self.tilted @ count**2 - mean**2, 0) @ self.times

    @cached_property
    def points(self) -> int:
        """An odd number of points on the circle, so many that nothing wraps around it."""
        mean, variance = self.moments
        return int((np.abs(mean - self.observed) + 10 * np.sqrt(variance)).max() + 2 * self.tilted.shape[-1]) | 1

    @cached_property
    def angles(self) -> np.ndarray:
        """The points from 0 to π at which the characteristic function may matter."""
        angles = 2 * np.pi * np.arange(self.points // 2 + 1) / self.points
        # Each factor's modulus is at most exp(-(1 - cos φ) Σ p(j) p(j + 1)).
        decay = ((self.tilted[..., 1:] * self.tilted[..., :-1]).sum(axis=-1) @ self.times).min()
        return angles[decay * (1 - np.cos(angles)) < _NEGLIGIBLE]

    @cached_property
    def factors(self) -> np.ndarray:
        """Each record's characteristic function: (draw, record, angle)."""
        waves = np.exp(1j * np.outer(np.arange(self.tilted.shape[-1]), self.angles))
        return (self.tilted @ waves.view(float)).view(complex)

    @cached_property
    def spectrum(self) -> np.ndarray:
        """The characteristic function of the total less the observed one: (draw, angle)."""
        pooled = self.times > 1
        extra = (self.factors[:, pooled] ** (self.times[pooled, None] - 1)).prod(axis=1)
        return self.factors.prod(axis=1) * extra * np.exp(-1j * self.observed * self.angles)

    @cached_property
    def chances(self) -> np.ndarray:
        """The chance that the total is 0, 1, ... above the observed one; negative indices count below it."""
        return np.fft.irfft(self.spectrum.conj(), self.points)

    @property
    def log_chance(self) -> np.ndarray:
        """The log chance of the observed total without the tilt."""
        return np.log(np.maximum(self.chances[:, 0], _TINY)) + self.log_norm - self.observed * self.log_radius

    def conditional(self) -> np.ndarray:
        """Each record's successes, given the total."""
        others = self.spectrum[:, None] / np.where(self.factors == 0, _TINY, self.factors)
        waves = np.exp(-1j * np.outer(np.arange(self.tilted.shape[-1]), self.angles)) * (1 + (self.angles > 0))
        return _normalised(self.tilted * np.maximum(others.view(float) @ waves.view(float).T, 0))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """The successes of every ramet, by drawing them all afresh until they add up: (draw, ramet)."""
        steps = self.tilted.cumsum(axis=-1)[..., :-1].repeat(self.times, axis=1)
        # A step that no ramet passes once in 10^12 times needn't be compared.
        steps = np.moveaxis(steps[..., (steps < 1 - 1e-12).any(axis=(0, 1))], -1, 0).copy()
        result = np.empty(steps.shape[1:], dtype=np.int16)
        waiting, tries = np.arange(len(result)), 4
        while len(waiting):
            uniform = rng.random((tries, len(waiting), steps.shape[-1]))
            counts = np.zeros(uniform.shape, dtype=np.int16)
            for step in steps:
                passed = uniform > step[waiting]
                if not passed.any():
                    break
                counts += passed
            fits = counts.sum(axis=-1) == self.observed
            done = fits.any(axis=0)
            result[waiting[done]] = counts[fits.argmax(axis=0)[done], done]
            waiting = waiting[~done]
            tries = min(2 * tries, max(4, 4 * len(result) // max(len(waiting), 1)))
        return result


def _normalised(weights: np.ndarray) -> np.ndarray:
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), _TINY)


class SiteYear:
    """The records of one site-year under each draw. Arrays have the axes (draw, record, count)."""

    def __init__(self, model: Model, rates: Rates, cell: int, most: int) -> None:
        records = model.records
        self.cell, self.rows = cell, slice(*np.searchsorted(records.cell, [cell, cell + 1]))
        self.times, self.tied = records.times[self.rows], records.tied[self.rows]
        self.count = np.arange(most + 1)
        self._model, self._rates = model, rates
        self._evidence = records.evidence[self.rows]
        self.observed = int(model.tied_total[cell])

        log_weight = self._log_weights()
        self.log_scale = log_weight.max(axis=-1)
        self._weight = np.exp(log_weight - self.log_scale[..., None])
        crowding = rates["crowding"][:, 0] if "crowding" in rates else np.zeros(len(log_weight))
        log_odds = -crowding - np.log(self.times.sum())
        self.log_success = log_expit(log_odds)
        tried, made = self.count[:, None], self.count
        failed = np.maximum(tried - made, 0)
        ways = np.where(made <= tried, gammaln(tried + 1) - gammaln(made + 1) - gammaln(failed + 1), RULED_OUT)
        log_chance = made * self.log_success[:, None, None] + failed * log_expit(-log_odds)[:, None, None]
        self._binomial = np.exp(ways + log_chance)  # (draw, attempts, successes)
        self._unflagged = self._weight @ self._binomial
        self._successes = self._unflagged * self._flag_factors()

    def _log_weights(self) -> np.ndarray:
        model, study = self._model, self._model.study
        ramet, site = model.records.ramet[self.rows], study.cell_site[self.cell]
        own = {name: values[:, site, None, None] for name, values in self._rates.items() if name != "detection"}
        prior = model.log_prior(len(self.count) - 1)[model.records.pattern[self.rows]]
        weights = np.tile(prior, (len(next(iter(self._rates.values()))), 1, 1))
        if (rows := study.grown[ramet]).any():
            error = study.next_size[ramet[rows], None] - next_size(own, study.size[ramet[rows], None], self.count)
            variance = own["growth_variance"]
            weights[:, rows] -= 0.5 * (error**2 / variance + np.log(2 * np.pi * variance))
        if (rows := study.headed[ramet]).any():
            heads, size = study.column("heads")[ramet[rows], None], study.size[ramet[rows], None]
            weights[:, rows] += log_heads(heads, own, size, self.count, model.heads)
        return weights

    def _flag_factors(self) -> np.ndarray:
        """How well each number of successes agrees with what was seen, up to the factors in `flag_counts`."""
        records, evidence = self._model.records, self._evidence
        factors = np.ones(self._weight.shape)
        factors[:, evidence == FLAGGED, 0] = 0
        known = evidence == KNOWN
        factors[:, known] = self.count == records.patterns[records.pattern[self.rows][known], 1:]
        if (missed := evidence >= UNFLAGGED).any():
            factors[:, missed, 0] = 1 / (1 - self._rates["detection"][:, evidence[missed] - UNFLAGGED])
        return factors

    def tilt(self, log_radius: np.ndarray) -> Total:
        """The total of the tied records under a tilt."""
        exponent = log_radius[:, None, None] * self.count
        top = exponent.max(axis=-1, keepdims=True) / 2
        weights = self._tied_successes * np.exp(np.clip(exponent - top, -600, 600))
        sums, times = np.maximum(weights.sum(axis=-1), _TINY), self.times[self.tied]
        return Total(weights / sums[..., None], (np.log(sums) + top[..., 0]) @ times, log_radius, times, self.observed)

    @cached_property
    def _tied_successes(self) -> np.ndarray:
        return self._successes[:, self.tied]

    @cached_property
    def total(self) -> Total:
        """The total at the saddle point, where its mean is the observed total or just inside its range."""
        records, times = self._model.records, self.times[self.tied]
        attempts = records.patterns[records.pattern[self.rows][self.tied], 0]
        least = (self._evidence[self.tied] == FLAGGED) @ times
        most = np.where(attempts < 0, self.count[-1], attempts) @ times
        aim = np.clip(self.observed, least + 0.3, most - 0.3) if most > least else least
        log_radius = np.log(max(aim - least, 0.3) / (self._model.theta * times.sum())) - self.log_success
        low, high = log_radius - 60, log_radius + 60
        for _ in range(60):
            total = self.tilt(log_radius)
            mean, variance = total.moments
            if (np.abs(mean - aim) <= 0.05 * np.sqrt(variance) + 1e-9).all():
                break
            low, high = np.where(mean < aim, log_radius, low), np.where(mean < aim, high, log_radius)
            newton = log_radius + np.clip((aim - mean) / (variance + 1e-12), -3, 3)
            log_radius = np.where((low <= newton) & (newton <= high), newton, (low + high) / 2)
        return total

    def log_likelihood(self) -> np.ndarray:
        """What the Stan program calls `log_lik`, for each draw."""
        loose = np.log(np.maximum(self._successes[:, ~self.tied].sum(axis=-1), _TINY))
        value = self.log_scale @ self.times + loose @ self.times[~self.tied]
        if "detection" in self._rates:
            flagged, unflagged = self._model.flag_counts[:, self.cell]
            value += np.log(self._rates["detection"]) @ flagged + np.log1p(-self._rates["detection"]) @ unflagged
        return value + (self.total.log_chance if self.tied.any() else 0)

    def marginals(self) -> tuple[np.ndarray, np.ndarray]:
        """The distributions of each record's attempts and of its successes."""
        successes = _normalised(self._successes)
        if self.tied.any():
            successes[:, self.tied] = self.total.conditional()
        lift = successes / np.maximum(self._unflagged, 1e-290)
        return self._weight * (lift @ self._binomial.transpose(0, 2, 1)), successes

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """One joint draw of all attempts and successes for each draw: (draw, ramet), in the order of the records."""

        def pick(weights: np.ndarray) -> np.ndarray:
            steps = weights.cumsum(axis=-1)
            return (rng.random((*steps.shape[:-1], 1)) * steps[..., -1:] > steps).sum(axis=-1)

        successes = pick(self._successes[:, ~self.tied].repeat(self.times[~self.tied], axis=1))
        if self.tied.any():
            successes = np.concatenate([self.total.draw(rng), successes], axis=1)
        chances = self._binomial[np.arange(len(successes))[:, None], :, successes]
        return pick(self._weight.repeat(self.times, axis=1) * chances), successes


def site_years(model: Model, rates: Rates, most: int) -> Iterator[SiteYear]:
    """Each site-year in turn."""
    return (SiteYear(model, rates, cell, most) for cell in range(len(model.study.site_years)))


def log_likelihood(model: Model, rates: Rates, most: int) -> np.ndarray:
    """The log likelihood of growth, heads and new ramets: (draw, site-year)."""
    return np.column_stack([year.log_likelihood() for year in site_years(model, rates, most)])
