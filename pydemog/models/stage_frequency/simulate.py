"""Simulated surveys, in the form that `fit` reads."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pydemog._files import StrPath
from pydemog._options import check_choice
from pydemog.errors import InputError
from pydemog.inference import choose_seed
from pydemog.matrices import ProjectionMatrix
from pydemog.matrices.life_cycle import LifeCycle, choose_life_cycle
from pydemog.models.stage_frequency.analyses import dynamics
from pydemog.models.stage_frequency.analyses.varying import VaryingRates, WeatherResponse
from pydemog.models.stage_frequency.assumptions.crowding import choose_crowding
from pydemog.models.stage_frequency.assumptions.weather import WeatherEffects
from pydemog.models.stage_frequency.reading.surveys import Surveys
from pydemog.models.stage_frequency.reading.weather import RATES, choose_weather
from pydemog.tables import Source, limits, read_matrix

_APHID_LIKE = pd.DataFrame(
    [[0.2, 0, 5.5], [0.45, 0.2, 0], [0, 0.6, 0.4]], index=["young", "old", "adult"], columns=["young", "old", "adult"]
)
_MOST_UNITS = 100_000


def _numbers(
    name: str, value: Any, size: int, *, whole: bool = False, least: float = 0, most: float = 1e15
) -> np.ndarray:
    """One number or `size` of them, as an array of that size."""
    try:
        values = np.broadcast_to(np.asarray(value, dtype=float), size)
    except (TypeError, ValueError):
        values = np.full(1, np.nan)
    if not ((values >= least) & (values <= most)).all() or (whole and (values % 1).any()):
        several = f", or {size} of them" * (size > 1)
        raise InputError(f"{name} is {value!r}. Give a {'whole ' * whole}number from {least:g} to {most:g}{several}.")
    return values


def _projection(matrix: Any, cycle: LifeCycle | None) -> ProjectionMatrix:
    if isinstance(matrix, str) or hasattr(matrix, "__fspath__"):
        matrix = read_matrix(matrix)
    if not isinstance(matrix, ProjectionMatrix):
        bare = cycle is not None and not hasattr(matrix, "columns")
        matrix = ProjectionMatrix(matrix, stages=cycle.stages if cycle and bare else None)
    if matrix.A.ndim != 2 or len(matrix.stages) < 2:
        raise InputError("Simulate from one matrix of two or more stages, such as fit.matrix.mean().")
    if cycle is not None and [str(stage) for stage in matrix.stages] != list(cycle.stages):
        raise InputError(f"The matrix has the stages {matrix.stages}. Label it as the life cycle: {cycle.stages}.")
    return matrix


def _moves_and_births(projection: ProjectionMatrix, cycle: LifeCycle) -> tuple[np.ndarray, np.ndarray]:
    """The two parts of the matrix, each as one draw. The life cycle divides a matrix that doesn't come in parts."""
    A = projection.A.to_numpy()
    if projection.survival is not None:
        moves = projection.survival.to_numpy()
        return moves[None], (A - moves)[None]
    can_move, is_birth = cycle._allowed
    moves = A * ~is_birth
    if (can_move & is_birth).any() or (A[~can_move & ~is_birth] > 0).any() or (moves.sum(axis=0) > 1 + 1e-9).any():
        raise InputError(
            "The life cycle doesn't show which parts of this matrix are births. Give its own life cycle, or a "
            "ProjectionMatrix with survival and fecundity apart."
        )
    return moves[None], (A - moves)[None]


def _weather_response(
    data: Source | None,
    coefficients: Mapping[str, Mapping[str, float]],
    base_temperature: float | None,
    cycle: LifeCycle,
    days: np.ndarray,
) -> WeatherResponse | None:
    if data is not None and not coefficients and base_temperature is None:
        raise InputError("The weather acts on nothing. Give a base temperature, or coefficients.")
    for rate in coefficients:
        check_choice("A key of coefficients", rate, RATES)
    formulas = {rate: " + ".join(f"`{name}`" for name in terms) for rate, terms in coefficients.items()}
    surveys = Surveys.planned(days)
    weather = choose_weather(
        data, surveys, formulas or ({} if data is None else {"development": ""}), base_temperature
    )[0]
    if weather is None:
        return None
    effects = WeatherEffects.of(weather, cycle, surveys)
    values = [value for terms in coefficients.values() for value in terms.values()]
    numbers = _numbers("coefficients", values, len(effects.scale), least=-1e6, most=1e6)
    return WeatherResponse(effects, effects.steps(weather, surveys, 0, surveys.steps[-1]), numbers[None])


def simulate(
    matrix: Any = None,
    *,
    initial: float | Sequence[float] | None = None,
    days: Sequence[int] = (1, 4, 8, 11, 15),
    units: int | Sequence[int] = 192,
    sample_size: int | Sequence[int] | None = 500,
    clumping: float | None = 0.7,
    concentration: float | None = None,
    shared_noise: float = 0.0,
    stage_noise: float = 0.0,
    crowding: str | None = None,
    crowding_strength: float | Sequence[float] = 0.01,
    crowding_form: str | None = None,
    crowding_by: Sequence[str] | None = None,
    crowding_on: Sequence[str] | None = None,
    weather: Source | None = None,
    coefficients: Mapping[str, Mapping[str, float]] | None = None,
    base_temperature: float | None = None,
    life_cycle: LifeCycle | StrPath | None = None,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate surveys of a population that follows a projection matrix.

    Parameters
    ----------
    matrix : array, DataFrame, ProjectionMatrix or path, optional
        One matrix, with columns as "from". By default one like the pea aphid's.
    initial : float or sequence of float, optional
        Each stage's mean number on one unit at the first survey. By default 1 in all, shared equally.
    days : sequence of int
        The time step of each survey.
    units : int or sequence of int
        The units searched in each survey.
    sample_size : int, sequence of int or None
        The individuals staged in each survey. None gives direct counts of each stage instead.
    clumping : float or None
        The negative binomial's k on one unit. None or infinity gives Poisson counts.
    concentration : float, optional
        Makes the stage sample Dirichlet-multinomial.
    shared_noise, stage_noise : float
        The sds of the log of each step's shock to the whole population, and to each stage.
    crowding, crowding_form, crowding_by, crowding_on : optional
        As in `fit`. The matrix is then that at low density.
    crowding_strength : float or pair of float
        c in exp(−c N) or 1 / (1 + c N). A pair is for births and then survival.
    weather, base_temperature : optional
        As in `fit`, with day numbers. The matrix is then that in the average weather of the surveys.
    coefficients : mapping, optional
        For "development", "fecundity" or "survival", the effect of one unit of each column of the weather, as in
        ``{"survival": {"rain": -0.1}}``.
    life_cycle : LifeCycle or path, optional
        Says which stages are unseen or counted together, and which cells are births. By default an Usher one.
    seed : int, optional
        The same seed gives the same surveys.

    Returns
    -------
    pandas.DataFrame
        A row for each survey.
    """
    rng = np.random.default_rng(choose_seed(seed))
    chosen = None if life_cycle is None else choose_life_cycle(life_cycle)
    cycle = chosen if isinstance(chosen, LifeCycle) else None
    if matrix is None and chosen not in (None, "usher"):
        raise InputError("The built-in matrix has an Usher life cycle. Give a matrix for this one.")
    projection = _projection(_APHID_LIKE if matrix is None else matrix, cycle)
    cycle = cycle or LifeCycle.usher([str(stage) for stage in projection.stages])
    stages, classes, count = len(cycle.stages), list(cycle._classes), np.size(days)
    time = _numbers("days", days, count, whole=True, least=-1e9, most=1e9)
    if count < 2 or (np.diff(time) <= 0).any():
        raise InputError(f"days is {days!r}. Give two or more, in increasing order.")
    limits.check_limit(time[-1] - time[0], limits.MAX_TIME_STEPS, "time steps", fix="Use fewer days.")
    searched = _numbers("units", units, count, whole=True, least=1, most=_MOST_UNITS)
    start = _numbers("initial", 1 / stages if initial is None else initial, stages)
    values = {
        "shared_noise": _numbers("shared_noise", shared_noise, 1, most=5),
        "stage_noise": _numbers("stage_noise", stage_noise, 1, most=5),
    }
    for name, value in (("clumping", clumping), ("concentration", concentration)):
        if value is not None and value != np.inf:
            values[name] = _numbers(name, value, 1, least=1e-6)
    if sample_size is None and "concentration" in values:
        raise InputError("Direct counts have no stage sample to overdisperse. Leave out concentration.")

    steps = (time - time[0]).astype(int)
    rates: dynamics.Rates = projection.A.to_numpy()[None]
    term = choose_crowding(cycle, crowding, crowding_form, crowding_by, crowding_on)
    response = _weather_response(weather, coefficients or {}, base_temperature, cycle, time)
    if term or response:
        strength = _numbers("crowding_strength", crowding_strength, len(term.rates))[None] if term else None
        rates = VaryingRates(*_moves_and_births(projection, cycle), term, strength, response)
    expected = dynamics.project(rates, start[None], steps, values, rng) @ cycle._seen.T
    if not (expected[0, :, -1] * searched < limits.MAX_COUNT).all():
        raise InputError("The population grows too large to count. Use fewer days or a lower initial density.")
    table = pd.DataFrame({"day": time.astype(int), "units": searched.astype(int)})
    k = values.get("clumping")
    if sample_size is None:
        table[classes] = dynamics.draw_counts(expected[0, :, :-1], searched[:, None], k, rng).astype(np.int64)
        return table
    sizes = _numbers("sample_size", sample_size, count, whole=True, most=limits.MAX_COUNT)
    on_units = [
        dynamics.draw_counts(np.full(int(n), mean), 1, k, rng)
        for n, mean in zip(searched, expected[0, :, -1], strict=True)
    ]
    table["mean"] = [found.mean() for found in on_units]
    table["sd"] = [found.std(ddof=1) if len(found) > 1 else np.nan for found in on_units]
    present = expected[0, :, -1] > 0
    table[classes] = 0
    table.loc[present, classes] = dynamics.draw_samples(expected[:, present], sizes[present], values, rng)[0]
    return table


def simulate_tables(**options: Any) -> Mapping[str, pd.DataFrame]:
    """What `pydemog simulate` writes."""
    if options.pop("direct_counts", False):
        options["sample_size"] = None
    return {"simulated_surveys": simulate(**options)}
