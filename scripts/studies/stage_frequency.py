"""Calibration and benchmark cases of the stage-frequency model."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import pydemog as pdm
from pydemog.models.stage_frequency import LifeCycle, Priors, fit, simulate
from pydemog.models.stage_frequency.assumptions.scale_priors import fit_gamma
from pydemog.models.stage_frequency.sampling import runs
from pydemog.models.stage_frequency.stan_data import USHER
from studies import likelihoods
from studies.cases import Benchmark, Calibration, Draws, Jags, Trial

STAGES = ["young", "old", "adult"]
_Z = 1.959964
_FECUNDITY, _INITIAL, _CLUMPING, _CONCENTRATION, _NOISE = (1, 8), (5, 50), (0.5, 5), (20, 200), 0.1
_CROWDING = (0.002, 0.02)
_PRIORS = {
    name: {"lower": ends[0], "upper": ends[1]}
    for name, ends in zip(
        ("fecundity", "initial", "clumping", "concentration"),
        (_FECUNDITY, _INITIAL, _CLUMPING, _CONCENTRATION),
        strict=True,
    )
} | {"noise": _NOISE, "crowding": {"lower": _CROWDING[0], "upper": _CROWDING[1]}}
_CROWDED = {"crowding": "births", "crowding_form": "ricker"}
_DAILY = pd.DataFrame({"day": range(6), "temperature": [10, 14, 22, 20, 8, 16], "rain": [0, 4, 1, 0, 9, 2]})
_BASE = 5  # degrees

# It shrinks, has two reproducing stages with one fecundity, and has a rate that is known.
_PLANT = LifeCycle(
    stages=STAGES,
    moves=["young -> young, old", "old -> young, old, adult", "adult -> adult"],
    births=["old => young", "adult => young"],
    fixed={"adult -> adult": 0.5},
    shared={"births": ["old => young", "adult => young"]},
)


def _lognormal(ends: tuple[float, float], rng: np.random.Generator) -> float:
    return rng.lognormal(np.log(ends).mean(), np.log(ends[1] / ends[0]) / (2 * _Z))


def usher_matrix(rng: np.random.Generator) -> np.ndarray:
    A = np.zeros((3, 3))
    A[:2, 0], A[1:, 1] = rng.dirichlet(np.ones(3), 2)[:, :2]
    A[2, 2], A[0, 2] = rng.random(), _lognormal(_FECUNDITY, rng)
    return A


def _plant_matrix(rng: np.random.Generator) -> np.ndarray:
    A = np.zeros((3, 3))
    A[:2, 0], A[:, 1], A[2, 2] = rng.dirichlet(np.ones(3))[:2], rng.dirichlet(np.ones(4))[:3], 0.5
    A[0, 1:] += _lognormal(_FECUNDITY, rng)
    return A


def constant_matrix(values: likelihoods.Values, _n: np.ndarray, _day: int) -> np.ndarray:
    """A day's matrix, as are the next two."""
    return values["A"]


def _crowded_matrix(values: likelihoods.Values, n: np.ndarray, _day: int) -> np.ndarray:
    return np.tril(values["A"]) + np.triu(values["A"], 1) * np.exp(-values["crowding"][0] * n.sum())


def _weather_matrix(values: likelihoods.Values, _n: np.ndarray, day: int) -> np.ndarray:
    warmth, rain = _DAILY["temperature"].to_numpy() - _BASE, _DAILY["rain"].to_numpy()
    survival = np.tril(values["A"]).sum(axis=0)
    stay = (np.diag(values["A"]) / survival) ** (warmth[day] / warmth.mean())
    survival = expit(logit(survival) + values["survival_coefficient"][0] * (rain[day] - rain.mean()))
    births = np.triu(values["A"], 1) * np.exp(values["fecundity_coefficient"][0] * (warmth[day] - warmth.mean()))
    return (np.diag(stay) + np.diag(1 - stay[:-1], -1)) * survival + births


def _trial(
    A: np.ndarray,
    rng: np.random.Generator,
    extra: dict[str, float],
    days: list[int],
    varying: dict[str, Any] | None = None,
    matrix: Callable[..., np.ndarray] = constant_matrix,
    **options: Any,
) -> Trial:
    """`extra` has parameters that are ranked. With `varying`, the simulator takes those and the fit's `options` too."""
    initial, clumping = _lognormal(_INITIAL, rng) * rng.dirichlet(np.ones(3)), _lognormal(_CLUMPING, rng)
    table = simulate(
        pd.DataFrame(A, STAGES, STAGES),
        initial=initial.tolist(),
        days=days,
        units=30,
        sample_size=60,
        clumping=clumping,
        seed=int(rng.integers(2**31)),
        **extra | ({} if varying is None else varying | options),
    )
    truth = {"lambda": np.abs(np.linalg.eigvals(A)).max(), "initial": initial, "clumping": clumping, **extra}
    truth["A"] = np.where((A > 0) & (A != 0.5), A, np.nan)
    refit = partial(fit, table.drop(columns="sd"), priors=_PRIORS, **options)
    return Trial(truth, refit, log_likelihood=partial(likelihoods.surveys, table, matrix), parameters={"A": A})


def _usher(rng: np.random.Generator) -> Trial:
    trial = _trial(usher_matrix(rng), rng, {}, [0, 3, 7, 10])
    # A user's fit takes the general program where that samples better. This case must test the Usher one every time.
    return replace(trial, fit=mock.patch.object(runs, "programs", lambda _: [USHER])(trial.fit))


def _general(rng: np.random.Generator) -> Trial:
    extra = {"concentration": _lognormal(_CONCENTRATION, rng)}
    return _trial(_plant_matrix(rng), rng, extra, [0, 1, 3, 5], life_cycle=_PLANT, stage_sample="dirichlet-multinomial")


def _noise(rng: np.random.Generator) -> Trial:
    extra = {name: abs(rng.normal(0, _NOISE)) for name in ("shared_noise", "stage_noise")}
    return _trial(usher_matrix(rng), rng, extra, [0, 1, 3, 4], process_noise=True)


def _crowded(rng: np.random.Generator) -> Trial:
    strength, A = _lognormal(_CROWDING, rng), usher_matrix(rng)
    trial = _trial(A, rng, {}, [0, 2, 4, 7, 10], {"crowding_strength": strength}, _crowded_matrix, **_CROWDED)
    return replace(trial, truth={**trial.truth, "crowding": [strength]})


def _weather(rng: np.random.Generator) -> Trial:
    fecundity, survival = rng.normal(0, Priors().weather / _DAILY[["temperature", "rain"]].std(ddof=0))
    coefficients = {"fecundity": {"temperature": fecundity}, "survival": {"rain": survival}}
    options = {"weather": _DAILY, "base_temperature": _BASE}
    trial = _trial(
        usher_matrix(rng), rng, {}, [0, 2, 3, 5, 6], {"coefficients": coefficients}, _weather_matrix, **options
    )
    truth = {**trial.truth, "fecundity_coefficient": [fecundity], "survival_coefficient": [survival]}
    return replace(trial, truth=truth, fit=partial(trial.fit, fecundity="temperature", survival="rain"))


CALIBRATIONS = [
    Calibration("stage-frequency", "stage_frequency", _usher),
    Calibration("stage-frequency-general", "stage_frequency_general", _general),
    Calibration("stage-frequency-noise", "stage_frequency_noise", _noise),
    Calibration("stage-frequency-crowded", "stage_frequency_varying", _crowded),
    Calibration("stage-frequency-weather", "stage_frequency_varying", _weather),
]


def clean_study(rng: np.random.Generator) -> tuple[list[pd.DataFrame], dict[str, Any]]:
    """Surveys that meet the model's assumptions, of varied size, layout and growth, with the options that fit them."""
    stages = ["eggs", "larvae", "pupae", "adults"][-rng.integers(2, 5) :]
    days = np.cumsum([0, *rng.integers(1, rng.choice([2, 5]), rng.integers(2, 12))])
    # The population changes by a factor of 0.1 to 100 through the study, once its stage structure has settled.
    growth = np.exp(np.clip(rng.uniform(np.log(0.1), np.log(100)) / days[-1], -0.1, 0.4))
    survival = rng.uniform(0.6, 0.95, len(stages))
    staying = survival * np.append(rng.uniform(0.1, 0.8, len(stages) - 1), 0.9)
    onward = (survival - staying)[:-1]
    A = np.diag(staying) + np.diag(onward, -1)
    A[0, -1] = np.prod(growth - staying) / np.prod(onward)
    stable = pdm.matrices.ProjectionMatrix(A).stable_stage().to_numpy()
    initial = _lognormal((1, 50), rng) * rng.dirichlet(1 + rng.choice([2, 50]) * stable)

    design: dict[str, Any] = {"units": rng.choice([5, 20, 60, 200]), "clumping": _lognormal((0.2, 10), rng)}
    design["sample_size"] = None if rng.random() < 0.3 else rng.choice([30, 100, 500])
    options: dict[str, Any] = {}
    variant = rng.choice(["plain", "poisson", "found together", "first"], p=[0.55, 0.15, 0.1, 0.2])
    if variant == "poisson":
        design["clumping"], options["counts"] = None, "poisson"
    elif variant == "found together" and design["sample_size"]:
        design["concentration"], options["stage_sample"] = _lognormal(_CONCENTRATION, rng), "dirichlet-multinomial"
    elif variant == "first" and len(days) > 4:
        options["first"] = len(days) - int(rng.integers(1, 3))
    matrix, seed = pd.DataFrame(A, stages, stages), int(rng.integers(2**31))
    table = simulate(matrix, initial=initial.tolist(), days=days.tolist(), seed=seed, **design)
    return [table.drop(columns="sd", errors="ignore") if rng.random() < 0.3 else table], options


def _surveys(scale: int) -> pd.DataFrame:
    """Madison 1980, or simulated surveys of a steadier population that are `scale` times as many."""
    if scale == 1:
        table = pdm.dataset("pea_aphids")
        table = table[table["population"] == "Madison 1980"].drop(columns="population").head(5)
        return table.set_axis(["day", "units", "mean", "sd", *STAGES], axis=1)
    matrix = pd.DataFrame([[0.2, 0, 1.9], [0.45, 0.2, 0], [0, 0.55, 0.35]], STAGES, STAGES)
    days = np.round(np.arange(5 * scale) * 3.5).astype(int).tolist()
    return simulate(matrix, initial=[0.64, 0.11, 0.1], days=days, seed=1)


def _jags(table: pd.DataFrame) -> Jags:
    usable = table[table["sd"] ** 2 > table["mean"]]
    shape, rate = fit_gamma((usable["mean"] ** 2 / (usable["sd"] ** 2 - usable["mean"])).to_numpy())
    data = {
        "N": len(table),
        "step": table["day"] - table["day"].min() + 1,
        "stems": table["units"],
        "total": np.round(table["mean"] * table["units"]),
        "staged": table[STAGES].to_numpy(),
        "sample_size": table[STAGES].sum(axis=1),
        "k_shape": shape,
        "k_rate": rate,
    }
    # Each chain starts at the data's own growth rate, with a different turnover.
    growth = np.exp(np.polyfit(table["day"], np.log(table["mean"]), 1)[0])
    initial = table["mean"].iloc[0] * data["staged"][0] / data["staged"][0].sum()
    inits = [
        {"P": [p] * 3, "onward": [0.6, 0.7], "F": (growth - p) ** 3 / (0.42 * (1 - p) ** 2), "initial": initial, "k": 1}
        for p in (0.2, 0.25, 0.3, 0.35)
    ]
    if len(table) > 5:  # simulated, so JAGS can be spared its search
        inits = [{"P": [0.2, 0.2, 0.35], "onward": [0.45 / 0.8, 0.55 / 0.8], "F": 1.9, "initial": initial, "k": 0.7}]
    draws = 60_000 if len(table) == 5 else 12_000
    return Jags(
        "stage_frequency", data, inits, ["P", "G", "F", "k", "initial"], warmup=draws // 10, draws=draws, thin=5
    )


def _compared(A: np.ndarray, initial: Any, clumping: Any) -> Draws:
    growth = np.abs(np.linalg.eigvals(A)).max(axis=-1)
    rates = A[..., [0, 1, 2, 1, 2, 0], [0, 1, 2, 0, 1, 2]]
    return {"rate": rates, "lambda": growth, "initial": np.asarray(initial), "clumping": np.asarray(clumping)}


def _ours(result: pdm.Fit) -> Draws:
    return _compared(result.posterior["A"].to_numpy(), result.posterior["initial"], result.posterior["clumping"])


def _theirs(draws: Draws, _table: pd.DataFrame) -> Draws:
    A = np.zeros((*draws["F"].shape, 3, 3))
    A[..., [0, 1, 2], [0, 1, 2]], A[..., [1, 2], [0, 1]], A[..., 0, 2] = draws["P"], draws["G"], draws["F"]
    return _compared(A, draws["initial"], draws["k"])


def _crowded_surveys(scale: int) -> pd.DataFrame:
    """Every survey of Arlington 1980, or simulated ones that are `scale` times as many."""
    if scale > 1:
        return simulate(days=range(0, 14 * scale, 2), crowding="births", seed=1)
    table = pdm.dataset("pea_aphids")
    table = table[table["population"] == "Arlington 1980"].drop(columns="population")
    return table.set_axis(["day", "units", "mean", "sd", *STAGES], axis=1)


def _crowded_jags(table: pd.DataFrame) -> Jags:
    plain = _jags(table)
    data = {**plain.data, "largest": table["mean"].max()}
    inits = [{**plain.inits[0], "F": fecundity, "crowding": 0.01} for fecundity in (4.5, 5, 5.5, 6)]
    draws = 60_000 if len(table) < 10 else 12_000
    return replace(plain, model="stage_frequency_crowded", data=data, inits=inits, warmup=draws // 10, draws=draws)


BENCHMARKS = [
    Benchmark("stage-frequency", 150, _surveys, partial(fit, priors="paper"), _jags, _ours, _theirs),
    # Our time includes the two fits that a crowded one is compared with, so the aim is only to match JAGS.
    Benchmark(
        "stage-frequency-crowded",
        1,
        _crowded_surveys,
        partial(fit, priors="paper", crowding="births"),
        _crowded_jags,
        _ours,
        _theirs,
    ),
]
