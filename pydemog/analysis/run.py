"""Every analysis that applies to a matrix, in one pass, for the `analyse` command."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._cost import CostWarning
from pydemog.errors import PydemogWarning
from pydemog.matrices import ProjectionMatrix, bands, comparison, projection
from pydemog.matrices.draws import drawn
from pydemog.matrices.entropy import DEFINITIONS
from pydemog.matrices.store import Matrices
from pydemog.tables.names import listing

# Beyond this, tables with a row for each vital rate are too long to read.
_MAX_DETAILED = 30
_MAX_ENTRIES = 200
# Draws are thinned beyond this many entries in all, down to the least that gives a 95% interval.
_MAX_CELLS, _MIN_DRAWS = 20_000_000, 200
_MAX_AGE = 200
# A warning such as "Inertia is undefined: a pure cycle never settles", as its subject and the rest.
_UNDEFINED = re.compile(r"(.+?) is ((?:undefined|infinite)[^:]*: .*)")


@dataclass(frozen=True)
class Request:
    """What the user asked for beyond the standard analyses."""

    seed: int
    initial: Any = None
    steps: int = 20
    threshold: float | None = None
    demographic: bool = False
    over: str | None = None
    target: float | None = None
    reference: ProjectionMatrix | None = None
    interactions: int | None = None
    start: Any = None
    markov: Any = None


@dataclass
class Analysis:
    """The results: `values` for the summary, and the curves and tables that go in files of their own."""

    matrix: ProjectionMatrix
    request: Request
    values: dict[str, xr.DataArray] = field(default_factory=dict)
    curves: dict[str, xr.DataArray] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    def add(self, *results: xr.DataArray) -> None:
        """Keep results for the summary, under their own names."""
        self.values |= {str(result.name): result for result in results}


@contextmanager
def gathered() -> Iterator[list[str]]:
    """Hold back pydemog's warnings. On leaving, the list has them, with those of one cause joined."""
    messages: list[str] = []
    caught: list[str] = []
    show = warnings.showwarning

    def hold(message: Warning | str, category: type[Warning], *place: Any) -> None:
        if issubclass(category, PydemogWarning) and not issubclass(category, CostWarning):
            caught.append(str(message))
        else:
            show(message, category, *place)

    with warnings.catch_warnings(action="always", category=PydemogWarning):
        warnings.showwarning = hold  # type: ignore[assignment]
        yield messages
    subjects: dict[str, list[str]] = {}
    for message in caught:
        if match := _UNDEFINED.fullmatch(message):
            subjects.setdefault(match[2], []).append(match[1])
        else:
            subjects.setdefault(message, [])
    for predicate, quantities in subjects.items():
        if not quantities:
            messages.append(predicate)
            continue
        first, *others = dict.fromkeys(quantities)
        names = listing([first, *map(_mid_sentence, others)], most=30)
        messages.append(f"{names} {'are' if others else 'is'} {predicate}")


def _mid_sentence(name: str) -> str:
    """A quantity's name without its capital, unless it starts with a symbol or a person's name."""
    return name[0].lower() + name[1:] if re.match("(?!Tuljapurkar|Keyfitz|Demetrius)[A-Z][a-z]", name) else name


def analyse(matrix: ProjectionMatrix, request: Request) -> Analysis:
    """Run the standard analyses, and those that were asked for."""
    # The command reports the matrix's answers itself, so its methods need not warn of them.
    found = Analysis(matrix._with_answers(None), request)
    _thin_draws(found)
    matrix = found.matrix
    # What was asked for comes first, so that a bad option is refused before the long work.
    # Its values still go last in the summary.
    extra = Analysis(matrix, request, curves=found.curves, tables=found.tables, notes=found.notes)
    for step in (_forecast, _compare, _changes_needed, _environments):
        step(extra)
    found.add(matrix.growth_rate())
    if drawn(matrix._data.template):
        found.add(matrix.growth_probability().rename("growth_probability"))
    found.add(matrix.stable_stage(), matrix.reproductive_value(), matrix.damping_ratio(), matrix.period())
    if matrix._data.parts:
        _life_history(found)
    else:
        found.add(matrix.entropy("demetrius_rate"))
    found.add(matrix.reactivity(), matrix.max_amplification(), matrix.inertia())
    found.add(matrix.reactivity(bound="lower").rename("reactivity_lower"), matrix.max_attenuation())
    found.add(matrix.inertia(bound="lower").rename("inertia_lower"))
    found.add(matrix.A, matrix.sensitivity(), matrix.elasticity(), *extra.values.values())
    if matrix._data.parts:
        _vital_rates(found)
    else:
        found.notes.append("R₀, generation times and life expectancy need the parts: see --survival and --fecundity.")
    if infinite := [name for name, values in found.values.items() if np.isinf(values).any()]:
        found.notes.append(f"Infinite values are left empty in summary.csv. There are some in {listing(infinite)}.")
    return found


def _thin_draws(found: Analysis) -> None:
    template = found.matrix._data.template
    count = int(np.prod([template.sizes[dim] for dim in drawn(template)]))
    every = min(-(-template.size // _MAX_CELLS), count // _MIN_DRAWS)
    if every > 1 and found.request.reference is None:
        kept = {"draw": slice(None, None, every)}
        thinned = {name: array.isel(kept) for name, array in found.matrix._data.sources.items()}
        found.matrix = found.matrix._with_data(Matrices(**thinned))
        found.notes.append(f"The matrices are large, so one draw in {every} of the {count:,} was analysed.")


def _life_history(found: Analysis) -> None:
    matrix, start = found.matrix, found.request.start
    found.add(matrix.net_reproductive_rate(), matrix.generation_time())
    found.add(matrix.life_expectancy(start=start), matrix.life_expectancy_variance(start=start))
    found.add(matrix.life_expectancy(by_stage=True).rename("remaining_life_expectancy"))
    found.add(matrix.maturity_probability(start=start), matrix.age_at_maturity(start=start))
    found.add(matrix.stage_at_maturity(start=start))
    found.add(matrix.life_expectancy(start="maturity").rename("mature_life_expectancy"))
    found.add(matrix.lifetime_offspring(start="maturity").rename("mature_lifetime_offspring"))
    # An entropy follows a cohort through all its ages, which takes too long in a large posterior.
    if matrix._data.size <= _MAX_DETAILED:
        found.add(*(matrix.entropy(definition, start=start) for definition in DEFINITIONS))
    if matrix._data.size <= _MAX_DETAILED:
        found.add(matrix.fundamental_matrix())
    # The life expectancy has already warned of whatever leaves the life table empty.
    with gathered():
        whole = matrix.mean(drawn(matrix._data.template)).life_table(_MAX_AGE, start=start)
        births = (whole["survivorship"] * whole["fertility"]).fillna(0)
        # The table ends when few are left alive, and they have few of the cohort's offspring.
        matters = (whole["survivorship"] > 0.01) | (births > 0.002 * births.sum("age"))
        if matters.any():
            table = matrix.life_table(int(whole["age"].where(matters).max()), start=start)
            found.curves |= {str(name): values for name, values in table.items()}
            found.tables["life_table"] = pd.concat(
                [_table(bands(values)).add_prefix(f"{name}_") for name, values in table.items()], axis=1
            )


def _vital_rates(found: Analysis) -> None:
    matrix = found.matrix
    found.add(matrix.elasticity_by_part())
    if matrix._data.size <= _MAX_DETAILED:
        sensitivity, elasticity = matrix.vital_rate_sensitivity(), matrix.vital_rate_elasticity()
        found.add(*(sensitivity[name].rename(f"{name}_sensitivity") for name in ("survival", "growth")))
        found.add(*(values.rename(f"{name}_elasticity") for name, values in elasticity.items()))


def _table(limits: xr.Dataset) -> pd.DataFrame:
    return limits.reset_coords(drop=True).to_dataframe()


def _forecast(found: Analysis) -> None:
    matrix, request = found.matrix, found.request
    if request.initial is None:
        return
    noise: dict[str, Any] = {"demographic": request.demographic, "over": request.over, "seed": request.seed}
    noise["markov"] = request.markov
    matrix._warn_of_sampling_noise(request.over)
    total, by_stage, shown = projection.summarise(matrix._data, request.initial, request.steps, **noise)
    found.curves["abundance"] = shown["abundance"]
    found.tables |= {"projection": _table(total), "projection_by_stage": _table(by_stage)}
    for index in (matrix.reactivity, matrix.max_amplification, matrix.max_attenuation, matrix.inertia):
        result = index(request.initial)
        found.add(result.rename(f"initial_{result.name}"))
    if request.threshold is not None:
        risk = matrix.quasi_extinction(request.initial, request.steps, threshold=request.threshold, **noise)
        found.curves["risk"] = risk = risk.mean(drawn(risk), skipna=False)
        found.tables["quasi_extinction"] = risk.reset_coords(drop=True).to_dataframe("probability")
        found.add(risk.isel(time=-1, drop=True))


def _compare(found: Analysis) -> None:
    if (reference := found.request.reference) is not None:
        first, second = map(found.matrix._with_data, comparison.paired(found.matrix._data, reference._data))
        found.add((first.growth_rate() - second.growth_rate()).rename("lambda_difference"), first.ltre(second))
        if (order := found.request.interactions) is not None:
            found.add(first.exact_ltre(second, order=order))


def _environments(found: Analysis) -> None:
    matrix, over, seed = found.matrix, found.request.over, found.request.seed
    if over is None:
        return
    # With many draws, the simulation's error is small beside the posterior's spread long before 5,000 steps.
    steps = 1000 if drawn(matrix._data.template) else 5000
    markov = found.request.markov
    rate = matrix.stochastic_growth_rate(over, markov=markov, steps=steps, seed=seed)
    small_noise = matrix.stochastic_growth_rate(over, markov=markov, method="tuljapurkar")
    found.add(rate, small_noise.rename("stochastic_lambda_tuljapurkar"))
    found.add(matrix.stochastic_elasticity(over, markov=markov, steps=steps, seed=seed))
    if matrix._data.template.sizes[over] > 1:
        found.add(matrix.random_ltre(over).rename("variance_contribution"))
    error = rate.attrs["simulation_error"]
    found.notes.append(f"The stochastic growth rate is from {steps:,} steps; its logarithm is good to ±{error:.1g}.")


def _changes_needed(found: Analysis) -> None:
    matrix, target = found.matrix, found.request.target
    if target is None:
        return
    rates: dict[str, dict[str, Any]] = {}
    for part, values in matrix.mean()._data.sources.items():
        if part == "A":
            entries = np.argwhere(values.values > 0)
            rates["all entries"] = {}
            for row, column in entries if len(entries) <= _MAX_ENTRIES else []:
                to, stage = matrix.stages[row], matrix.stages[column]
                rates[f"from {stage} to {to}"] = {"stage": stage, "to": to}
        elif values.any():
            rates[f"{part} of all stages"] = {"part": part}
            for column in np.flatnonzero(values.values.any(axis=0)) if matrix._data.size <= _MAX_DETAILED else []:
                rates[f"{part} of {matrix.stages[column]}"] = {"part": part, "stage": matrix.stages[column]}
    rows = []
    for name, choice in rates.items():
        # The table says in how many draws the target can be reached, which is all that a warning would.
        with gathered():
            change = matrix.change_needed(target, **choice)
        rows.append(_attainable(change).reset_coords(drop=True).expand_dims(rate=[name]).to_dataframe())
    if rows:
        found.tables["change_needed"] = pd.concat(rows)
    else:
        found.notes.append(f"Every rate is 0, so no change in proportion to one gives λ = {target:g}.")


def _attainable(change: xr.Dataset) -> xr.Dataset:
    """The share of draws that can reach the target, and the change needed in those."""
    draws = drawn(change["factor"])
    columns = {"attainable": change["factor"].notnull().mean(draws)}
    for name in ("current", "needed", "factor"):
        values = change.get(name, change["factor"] * np.nan)
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # NumPy's, on a row that is all NaN
            columns[name] = values.median(draws) if draws else values
            if draws and name == "factor":
                for end, level in (("lower", 0.025), ("upper", 0.975)):
                    columns[f"factor_{end}"] = values.quantile(level, draws).drop_vars("quantile")
    return xr.Dataset(columns)
