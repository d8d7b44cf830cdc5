"""A matrix posterior from published rates, written as a life cycle with formulas."""

import difflib
import re
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any, Self

import numpy as np
import xarray as xr

from pydemog._files import StrPath
from pydemog._seeds import stream
from pydemog.effects.expressions import Expression
from pydemog.errors import InputError, warn
from pydemog.matrices import answers
from pydemog.matrices.arguments import MAX_VALUES, Seed, generator, whole
from pydemog.matrices.asymptotics import value_per_growth
from pydemog.matrices.core.stack import ROUNDING, Array
from pydemog.matrices.life_cycle import Arc, LifeCycle
from pydemog.matrices.matrix import ProjectionMatrix
from pydemog.matrices.published_rates import read_rate
from pydemog.matrices.undefined import warn_not_simple
from pydemog.priors.presets import read_toml
from pydemog.tables.limits import check_limit
from pydemog.tables.matrix_doubts import PRINTED_ROUNDING
from pydemog.tables.names import quote, quoted
from pydemog.trust.checks import Check
from pydemog.trust.diagnostics import answered, without_sampler

_KEYS = ("stages", "moves", "births", "rates")
_LONGEST_FORMULA = 300
_MOST_DISCARDED = 0.05
_MOST_ROUNDS = 50
_NOT_SMOOTH = re.compile(r"\b(abs|center|scale|factor|C)\s*\(|[<>]")
_STEP = 1e-30


class PublishedRates:
    """A life cycle whose moves and births are formulas of named rates, each known with some error.

    The rates are drawn independently. Formulas are parsed and never executed.

    Parameters
    ----------
    stages
        The stages, in order.
    moves, births
        Each move (``"seed -> plant"``) or birth (``"plant => seed"``), with a number or a formula. A formula has
        rates, numbers, ``+ - * / ^``, brackets, exp, log and sqrt.
    rates
        Each rate as a number; a table of ``mean`` and ``se``; of a 95% interval's ``lower`` and ``upper``, with or
        without the mean; or a distribution from `pydemog.priors`. A table may name its ``distribution``.
    draws, seed
        The number of draws, and what makes them repeatable.

    Attributes
    ----------
    matrix : ProjectionMatrix
        The posterior, with its parts.
    at_estimates : ProjectionMatrix
        The one matrix of the rates' means.
    rates : xarray.DataArray
        The rates' draws, along ("draw", "rate").

    Examples
    --------
    >>> annual = PublishedRates(
    ...     stages=["seed", "plant"],
    ...     moves={"seed -> seed": "0.5 * (1 - germination)", "seed -> plant": "0.5 * germination"},
    ...     births={"plant => seed": "seeds * (1 - germination)", "plant => plant": "seeds * germination"},
    ...     rates={"germination": {"mean": 0.2, "se": 0.03}, "seeds": {"lower": 3, "upper": 5}},
    ...     seed=1,
    ... )
    >>> annual.elasticity().dims
    ('draw', 'rate')
    """

    def __init__(
        self,
        *,
        stages: Sequence[str],
        moves: Mapping[str, str | float],
        births: Mapping[str, str | float],
        rates: Mapping[str, Any],
        draws: int = 4000,
        seed: Seed = None,
    ) -> None:
        for key, table in (("moves", moves), ("births", births), ("rates", rates)):
            if not isinstance(table, Mapping):
                raise InputError(f'{key} must be a table of names and values, such as "a -> b" = "survival * growth".')
        self._cycle = LifeCycle(stages=stages, moves=list(moves), births=list(births))
        self._formulas: dict[Arc, Expression | float] = {}
        for birth, table in ((False, moves), (True, births)):
            for line, text in table.items():
                arcs = [arc._replace(birth=birth) for arc in self._cycle._parse(line.strip(), "the life cycle")]
                self._formulas |= dict.fromkeys(arcs, _formula(line, text, list(rates)))
        used = {name for names in self._names_by_arc().values() for name in names}
        if not rates or (unused := [name for name in rates if name not in used]):
            raise InputError(f"No formula uses {quoted(unused) if rates else 'a rate'}. Use each rate, or remove it.")
        self._rates = {name: read_rate(name, stated, self._is_a_chance(name)) for name, stated in rates.items()}
        self.at_estimates = self._matrix({name: np.array(rate.mean) for name, rate in self._rates.items()})

        draws = whole(draws, "draws", most=1_000_000)
        check_limit(2 * draws * len(stages) ** 2, MAX_VALUES, "values", fix="Use fewer draws.")
        values, discarded = self._draw(draws, self._generator(seed))
        self.rates = xr.DataArray(np.column_stack([*values.values()]), {"rate": list(rates)}, ("draw", "rate"), "rate")
        matrix = self._matrix(values)
        advice = (
            'Such draws were left out, which shifts the rates. Write a stage\'s moves as "survival * growth" and '
            '"survival * (1 - growth)", and give each probability distribution = "beta".'
        )
        failure = "the rates' errors allow survival above 1, or a negative rate"
        checks = [Check("share of draws that are impossible", discarded, 0, _MOST_DISCARDED, failure, advice)]
        doubts = [doubt for name, rate in self._rates.items() if (doubt := rate.doubt(name, values[name]))]
        doubts += answers.for_numbers(self.at_estimates._data, rows_stated=True)._doubts
        sampler = without_sampler("The rates were drawn exactly, so there is no sampler to check.")
        self.matrix = matrix._with_answers(answered(sampler, doubts=doubts, checks=checks))
        for message in self.matrix.diagnostics().warnings:
            warn(message)

    @classmethod
    def read(cls, path: StrPath, *, draws: int = 4000, seed: Seed = None) -> Self:
        """The life cycle in a TOML file, which has `stages` and the tables [moves], [births] and [rates]."""
        settings = read_toml(path)
        try:
            if set(settings) != set(_KEYS):
                raise InputError(f"it has {quoted(settings)}. Give stages = [...], then [moves], [births] and [rates].")
            return cls(**settings, draws=draws, seed=seed)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error

    def sensitivity(self) -> xr.DataArray:
        """∂λ/∂x for each named rate x, through every entry that uses it, along ("draw", "rate")."""
        data = self.matrix._data
        warn_not_simple(data, data.perron.left, "Sensitivity")
        return self._by_rate(data.perron.left, "rate_sensitivity")

    def elasticity(self) -> xr.DataArray:
        """∂log λ/∂log x for each named rate x. These need not sum to 1."""
        return self._by_rate(value_per_growth(self.matrix._data, "Elasticity"), "rate_elasticity") * self.rates.values

    def _by_rate(self, left: Array, name: str) -> xr.DataArray:
        right, total = self.matrix._data.perron.right, np.zeros(self.rates.shape)
        for (index, arc), slope in self._slopes.items():
            total[:, index] += left[:, arc.to] * right[:, arc.source] * slope
        return self.rates.copy(data=total).rename(name)

    @cached_property
    def _slopes(self) -> dict[tuple[int, Arc], Array]:
        """Each formula's derivative for each of its rates. An imaginary step gives it with no rounding error."""
        names, slopes = list(self._rates), {}
        values = dict(zip(names, self.rates.values.T, strict=True))
        for arc, formula in self._formulas.items():
            if isinstance(formula, Expression):
                for name in set(formula.variables):
                    stepped = formula.compute(values | {name: values[name] + _STEP * 1j}, {})
                    slopes[names.index(name), arc] = stepped.imag / _STEP
        return dict(sorted(slopes.items()))

    def _names_by_arc(self) -> dict[Arc, list[str]]:
        return {arc: each.variables for arc, each in self._formulas.items() if isinstance(each, Expression)}

    def _is_a_chance(self, name: str) -> bool:
        """Whether the life cycle treats a rate as a probability: it is in a move, or is taken from 1."""
        taken_from_one = re.compile(rf"\b1\s*-\s*{re.escape(name)}(?![\w.])")
        texts = [each.name for each in self._formulas.values() if isinstance(each, Expression)]
        in_a_move = any(name in names for arc, names in self._names_by_arc().items() if not arc.birth)
        return in_a_move or any(map(taken_from_one.search, texts))

    def _parts(self, values: Mapping[str, Array]) -> Array:
        """Survival and fecundity, as (part, ..., to, from)."""
        size = len(self._cycle.stages)
        parts = np.zeros((2, *np.shape(next(iter(values.values()))), size, size))
        for arc, formula in self._formulas.items():
            entry = formula.compute(values, {}) if isinstance(formula, Expression) else formula
            parts[int(arc.birth), ..., arc.to, arc.source] = entry
        return parts

    def _matrix(self, values: Mapping[str, Array]) -> ProjectionMatrix:
        survival, fecundity = self._parts(values)
        if (too_high := survival.sum(axis=-2) > 1 + PRINTED_ROUNDING).any():
            stage = self._cycle.stages[np.argwhere(too_high)[0, -1]]
            raise InputError(f"The moves from {quote(stage)} add up to over 1. List its offspring under births.")
        return ProjectionMatrix(survival=survival, fecundity=fecundity, stages=self._cycle.stages)

    def _generator(self, seed: Seed) -> np.random.Generator:
        """One that depends on the rates too, so that two life cycles are independent even with one seed."""
        stated = f"{self._rates} {self.at_estimates.A.values.astype('f4').tolist()}"
        return stream(int(generator(seed).integers(2**31)), stated)

    def _draw(self, count: int, rng: np.random.Generator) -> tuple[dict[str, Array], float]:
        """Draws in which every entry is a possible one, and the share that wasn't."""
        # Rates that were rounded for print may add up to a little over 1.
        most = np.maximum(self.at_estimates._data.part("survival")[:].sum(axis=1), 1) + ROUNDING
        kept, tried = np.empty((0, len(self._rates))), 0
        while len(kept) < count:
            if tried >= _MOST_ROUNDS * count:
                raise InputError("Nearly every draw has survival above 1, or a negative rate. Check the formulas.")
            values = {name: rate.draw(count, rng) for name, rate in self._rates.items()}
            parts = self._parts(values)
            possible = ((parts >= 0) & (parts < np.inf)).all(axis=(0, 2, 3)) & (parts[0].sum(axis=1) <= most).all(1)
            kept, tried = np.vstack([kept, np.column_stack([*values.values()])[possible]]), tried + count
        return dict(zip(self._rates, kept[:count].T, strict=True)), 1 - len(kept) / tried


def _formula(line: str, text: Any, rates: list[str]) -> Expression | float:
    if isinstance(text, Real) and not isinstance(text, bool):
        return float(text)
    allowed = "Use rates and numbers, with + - * / ^, brackets, exp, log and sqrt."
    problem = InputError(f"{quote(line)} is {quote(str(text))}, which can't be read. {allowed}")
    if not isinstance(text, str) or len(text) > _LONGEST_FORMULA or _NOT_SMOOTH.search(text):
        raise problem
    try:
        formula = Expression(text.strip(), constant=True)
    except InputError:
        raise problem from None
    for name in formula.variables:
        if name not in rates:
            near = difflib.get_close_matches(name, rates)
            fix = f"Did you mean {quoted(near, 'or')}?" if near else "Add it to the rates."
            raise InputError(f"{quote(line)}: there is no rate {quote(name)}. {fix}")
    return formula
