"""The seedling-survival model's cases."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

import pydemog as pdm
from pydemog.models.seedling_survival import Priors, fit, simulate
from studies import likelihoods
from studies.cases import Benchmark, Calibration, Draws, Jags, Trial

NAMES = ("survival_old", "survival_new", "detection", "arrival_rate")


def _draw(priors: Priors, rng: np.random.Generator) -> dict[str, Any]:
    shape, rate = priors.arrival_rate
    return {name: rng.beta(*getattr(priors, name)) for name in NAMES[:3]} | {"arrival_rate": rng.gamma(shape, 1 / rate)}


def _constant(priors: Priors, design: dict[str, Any], detection: float | None, rng: np.random.Generator) -> Trial:
    truth = _draw(priors, rng)
    if detection is not None:
        del truth["detection"]
    known = {"detection": detection} if detection else {}
    data = simulate(**truth, **known, **design, seed=int(rng.integers(2**31)))
    revisit = design.get("revisit_detection", 1)
    refit = partial(fit, data, priors=priors, revisit_detection=revisit, **known)
    return Trial(truth, refit, log_likelihood=partial(likelihoods.seedlings, data, revisit), parameters=known)


def _bursts(rng: np.random.Generator) -> Trial:
    priors = Priors(arrival_rate=(3, 0.5), arrival_shape=(1, 0.8))
    truth = _draw(priors, rng) | {"arrival_shape": float(priors.distribution("arrival_shape").draw((), rng))}
    data = simulate(**truth, **_MIXED, seed=int(rng.integers(2**31)))
    options = {"arrivals": "negative-binomial", "revisit_detection": _MIXED["revisit_detection"]}
    likelihood = partial(likelihoods.seedlings, data, _MIXED["revisit_detection"])
    return Trial(truth, partial(fit, data, priors=priors, **options), log_likelihood=likelihood)


def _with_effects(rng: np.random.Generator) -> Trial:
    priors = Priors(arrival_rate=(6, 2), detection=(4, 2), coefficient=0.5, fixed_effect=0.5, spread=0.5)
    quadrats, years = 8, 4
    base, spread = _draw(priors, rng), abs(rng.normal(0, priors.spread))
    by_quadrat, by_year = rng.normal(0, spread, quadrats), rng.normal(0, priors.fixed_effect, years - 1)
    slope, light = rng.normal(0, priors.coefficient), np.linspace(-1, 1, quadrats)
    light /= light.std()
    arrivals = base["arrival_rate"] * np.exp(by_quadrat - by_quadrat.mean())
    old = expit(logit(base["survival_old"]) + by_year - by_year.mean())
    data = simulate(
        quadrats=quadrats,
        years=years,
        arrival_rate=arrivals[:, None],
        survival_old=old,
        survival_new=expit(logit(base["survival_new"]) + slope * light)[:, None],
        detection=base["detection"],
        initial_old=3,
        seed=int(rng.integers(2**31)),
    ).assign(light=np.repeat(light, years))
    truth = base | {
        "arrival_rate_sd_quadrat": spread,
        "arrival_rate_by_quadrat": arrivals,
        "survival_old_by_year": old,
        "survival_new_coefficient": [slope],
    }
    formulas = {"arrival_effects": "(1|quadrat)", "old_effects": "year", "new_effects": "light"}

    def likelihood(values: likelihoods.Values) -> float:
        new = expit(logit(values["survival_new"]) + values["survival_new_coefficient"][0] * light)
        rates = {"arrival_rate": values["arrival_rate_by_quadrat"][:, None], "survival_new": new[:, None]}
        return likelihoods.seedlings(data, 1, {**values, **rates, "survival_old": values["survival_old_by_year"]})

    return Trial(truth, partial(fit, data, priors=priors, **formulas), log_likelihood=likelihood)


_FEW, _MANY = Priors(arrival_rate=(2, 1)), Priors(arrival_rate=(10, 0.1))
_MIXED = {"quadrats": 12, "years": 4, "flagged": 4, "revisited": 3, "revisit_detection": 0.7}
CALIBRATIONS = [
    Calibration(f"seedling-survival-{name}", "seedling_survival", case)
    for name, case in {
        "unflagged": partial(_constant, _FEW, {"quadrats": 15, "years": 4}, None),
        "true-counts": partial(_constant, _FEW, {"quadrats": 15, "years": 4}, 1.0),
        "flags-revisits": partial(_constant, _FEW, _MIXED, None),
        "large-counts": partial(_constant, _MANY, {"quadrats": 4, "years": 3, "initial_old": 40}, None),
        "effects": _with_effects,
    }.items()
] + [Calibration("seedling-survival-bursts", "seedling_survival_bursts", _bursts)]


def clean_study(rng: np.random.Generator) -> tuple[tuple[pd.DataFrame], dict[str, Any]]:
    """Simulated counts that meet the model's assumptions, and the options that describe them."""
    quadrats, years = int(rng.choice([5, 10, 25, 60])), int(rng.integers(3, 8))
    arrivals, detection = np.exp(rng.uniform(np.log(0.5), np.log(15))), rng.uniform(0.3, 1)
    options: dict[str, Any] = {"detection": detection} if rng.random() < 0.25 else {}
    if rng.random() < 0.2:
        arrivals = arrivals * rng.lognormal(0, 0.5, years)
        options["arrival_effects"] = "(1|year)"
    shape = np.exp(rng.uniform(np.log(0.3), np.log(5))) if rng.random() < 0.3 else None
    if shape is not None:
        options["arrivals"] = "negative-binomial"
    data = simulate(
        quadrats=quadrats,
        years=years,
        arrival_shape=shape,
        survival_old=rng.uniform(0.2, 0.95),
        survival_new=rng.uniform(0.05, 0.6),
        arrival_rate=arrivals,
        detection=detection,
        initial_old=rng.poisson(rng.uniform(0.5, 10), quadrats),
        flagged=quadrats // 3 * int(rng.random() < 0.3),
        revisited=quadrats // 3 * int(rng.random() < 0.3),
        seed=int(rng.integers(2**31)),
    )
    return (data,), options


def _coweeta(scale: int) -> pd.DataFrame:
    """The real counts, repeated under new labels."""
    data = pdm.dataset("coweeta_red_maple")
    return pd.concat([data.assign(quadrat=data["quadrat"] + 60 * copy) for copy in range(scale)], ignore_index=True)


def _jags(data: pd.DataFrame) -> Jags:
    old, new = data["old"].to_numpy(), data["new"].to_numpy()
    start = np.flatnonzero(data["year"] < data["year"].max())
    from_old = np.minimum(old[start], old[start + 1])
    arrivals = new.copy()
    arrivals[start] = np.maximum(new[start], old[start + 1] - from_old)
    splits, unknown = {"from_old": from_old, "from_new": old[start + 1] - from_old}, from_old > 0
    return Jags(
        model="seedling_survival",
        data={
            "n": len(data),
            "n_transitions": len(start),
            "start": start + 1,
            "new": new,
            "old": old[start],
            "n_open": unknown.sum(),
            "open": np.flatnonzero(unknown) + 1,
            "next_old": old[start + 1][unknown],
            **{name: np.where(unknown, np.nan, values) for name, values in splits.items()},
        },
        inits=[
            {
                "missed_plus_one": arrivals - new + extra,
                **{name: np.where(unknown, x, np.nan) for name, x in splits.items()},
            }
            for extra in (1, 2)
        ],
        monitor=NAMES,
        warmup=1000 if len(data) <= 300 else 500,
        draws=20_000 if len(data) <= 300 else 5000,
    )


def _four(draws: Draws) -> Draws:
    return {name: draws[name] for name in NAMES}


BENCHMARKS = [
    Benchmark(
        name="seedling-survival",
        target=50,
        data=_coweeta,
        fit=partial(fit, priors="paper"),
        jags=_jags,
        ours=lambda result: _four(result.posterior),
        theirs=lambda draws, _: _four(draws),
    )
]
