"""Fit the stage-frequency model."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

from pydemog._files import StrPath
from pydemog._options import check_choice
from pydemog.errors import InputError
from pydemog.inference import Sampler, Sampling
from pydemog.matrices import life_cycle as life_cycles
from pydemog.matrices.life_cycle import LifeCycle
from pydemog.models.stage_frequency.analyses.forecast import check_forecast
from pydemog.models.stage_frequency.analyses.outlook import check_threshold
from pydemog.models.stage_frequency.assumptions.model import COUNTS, Model
from pydemog.models.stage_frequency.assumptions.weather import developing_stages
from pydemog.models.stage_frequency.data import read_surveys
from pydemog.models.stage_frequency.priors import PRESETS, Priors
from pydemog.models.stage_frequency.reading.marked import read_marked
from pydemog.models.stage_frequency.reading.weather import RATES, choose_weather
from pydemog.models.stage_frequency.result import StageFrequencyFit
from pydemog.models.stage_frequency.sampling import refits
from pydemog.priors.presets import choose_priors
from pydemog.tables import Source


def fit(
    data: Source,
    *,
    life_cycle: LifeCycle | StrPath = "usher",
    stages: Sequence[str] | None = None,
    first: int | None = None,
    step: float | str | None = None,
    counts: str | None = None,
    stage_sample: str = "multinomial",
    process_noise: bool = False,
    crowding: str | None = None,
    crowding_form: str | None = None,
    crowding_by: Sequence[str] | None = None,
    crowding_on: Sequence[str] | None = None,
    weather: Source | None = None,
    development: str | None = None,
    fecundity: str | None = None,
    survival: str | None = None,
    base_temperature: float | None = None,
    marked: Source | None = None,
    priors: Priors | StrPath | Mapping[str, Any] = "default",
    prior_only: bool = False,
    robustness: bool = False,
    forecast: int | None = None,
    threshold: float | None = None,
    columns: Mapping[str, str] | None = None,
    **sampling: Unpack[Sampling],
) -> StageFrequencyFit:
    """Estimate a projection matrix from surveys of abundance and stage structure (Gross et al. 2002).

    Parameters
    ----------
    data : path or DataFrame
        A row for each survey, with `day` or `date`, `units`, `mean` or `total`, optionally `sd`, and the
        number of each stage in a sample. Without `mean` and `total`, the stages' numbers are direct counts.
        Long tables (`stage` and `count`) and a row for each stem (`unit`) are read too.
    life_cycle : {"usher", "leslie"}, LifeCycle or path
        The moves and births that can happen in one time step. A path names a TOML file.
    stages : sequence of str, optional
        The stages of an Usher or Leslie life cycle, in order. By default, the table's other numeric columns.
    first : int, optional
        Fit only this many of the earliest surveys. The later ones check the forecast.
    step : float or {"day", "week", "month", "year"}, optional
        The matrix's time step, in the table's unit of time. By default 1. It must be shorter than each stage.
    counts : {"negative-binomial", "poisson", "density"}, optional
        How abundance is observed. By default negative binomial, or a lognormal "density" where the
        stages' numbers have fractions and there are no units.
    stage_sample : {"multinomial", "dirichlet-multinomial"}
        The second allows for stages that are found together.
    process_noise : bool
        Let the population itself stray from the matrix's projection.
    crowding : {"births", "survival", "all"}, optional
        The rates that fall with density. λ and the matrix are then those at low density.
    crowding_form : {"ricker", "beverton-holt"}, optional
        By default Ricker's, which is then compared with the other and with no crowding, unless there is process noise.
    crowding_by : sequence of str, optional
        The stages whose density does the crowding. By default, all that the surveys see.
    crowding_on : sequence of str, optional
        The stages whose survival falls. By default, all.
    weather : path or DataFrame, optional
        A row for each `day` or `date` from the first survey on, with a column for each covariate. λ and the matrix
        are then those in the surveys' average weather. Rows after the last survey drive the forecast.
    development, fecundity, survival : str, optional
        A formula of the weather's columns for each rate that it acts on. Without any, every column acts on all three.
    base_temperature : float, optional
        Makes development keep pace with the degree-days above this, from the weather's `temperature`, or its `tmin`
        and `tmax`. Formulas can then use `degree_days`.
    marked : path or DataFrame, optional
        Marked individuals followed for one time step: `from`, `to` (a stage, or "dead") and `count`.
    priors : {"default", "paper", "paper-alternative"}, Priors, mapping or path
        A preset, or changes to one. See `Priors`.
    prior_only : bool
        Ignore the observations, to see what the priors imply.
    robustness : bool
        Also refit under other priors and another observation model. See `StageFrequencyFit.robustness`.
    forecast : int, optional
        The time steps ahead that the report forecasts. By default a third of the surveyed period.
    threshold : float, optional
        A total on one unit. The report gives the chance of reaching it by each step of the forecast.
    columns : mapping of str to str, optional
        The header that plays each role, where its name doesn't say.
    **sampling
        See `pydemog.Sampling`.

    Returns
    -------
    StageFrequencyFit

    Raises
    ------
    InputError
        If the data or an option can't be used.
    """
    sampler = Sampler(**sampling)
    chosen = choose_priors(priors, PRESETS)
    cycle = life_cycles.choose_life_cycle(life_cycle)
    check_forecast(forecast)
    if threshold is not None:
        check_threshold(threshold)
    if counts is not None:
        check_choice("counts", counts, COUNTS)
    if stages is not None:
        if not isinstance(cycle, str):
            raise InputError("The life cycle names its own stages. Leave out the stages option.")
        cycle = life_cycles.PRESETS[cycle](stages)
    classes = None if isinstance(cycle, str) else list(cycle._classes)
    reading = read_surveys(data, columns, classes=classes, first=first, step=step, counts=counts)
    if isinstance(cycle, str):
        cycle = life_cycles.PRESETS[cycle](reading.surveys.classes)
    followed, notes, warnings = (None, [], []) if marked is None else read_marked(marked, cycle)
    formulas = dict(zip(RATES, (development, fecundity, survival), strict=True))
    can_develop = bool(developing_stages(cycle).any())
    daily, weather_notes, weather_doubts = choose_weather(
        weather, reading.surveys, formulas, base_temperature, can_develop
    )
    counts = counts or ("density" if reading.surveys.measured else "negative-binomial")
    model = Model(
        reading.surveys,
        cycle,
        chosen,
        counts,
        stage_sample,
        bool(process_noise),
        bool(prior_only),
        followed,
        crowding,
        crowding_form,
        crowding_by,
        crowding_on,
        daily,
    )
    return StageFrequencyFit._sample(
        model,
        sampler,
        source=reading.name,
        frame=reading.frame,
        reading={
            "first": first,
            "forecast": forecast,
            "threshold": threshold,
            "notes": reading.notes + notes + weather_notes,
            "doubts": reading.warnings + warnings + weather_doubts,
            "warnings": reading.cautions,
        },
        all_surveys=reading.all_surveys,
        others=refits.alternatives(model) if robustness else None,
    )
