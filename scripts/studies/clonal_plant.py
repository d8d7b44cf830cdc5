"""The clonal plant's cases for the calibration study and the benchmark."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pydemog import Fit, clonal_plant
from pydemog.models.clonal_plant.life_cycle.projection import Projection
from pydemog.models.clonal_plant.life_cycle.vital_rates import FATES, live_a_year, log_hazards
from pydemog.models.clonal_plant.likelihood import residuals
from pydemog.models.clonal_plant.likelihood.model import Model
from pydemog.models.clonal_plant.posterior.variables import rates_of
from pydemog.models.clonal_plant.reading.study import read_study
from pydemog.models.clonal_plant.simulate import THISTLE, at_centres
from studies import likelihoods
from studies.cases import Benchmark, Calibration, Draws, Jags, Trial

Tables = tuple[pd.DataFrame, pd.DataFrame]

SITES, YEARS, RAMETS = 2, 2, 15
PRIORS = clonal_plant.Priors(
    growth_intercept=(0.2, 0.15),
    growth_slope=(0.5, 0.15),
    growth_cost=(-0.1, 0.15),
    growth_variance=(6, 1),
    heads_intercept=(0.3, 0.4),
    heads_slope=(0.8, 0.3),
    heads_cost=(0.1, 0.2),
    crowding=(0, 0.7),
    fate_intercept=(-0.6, 0.5),
    fate_slope=(0, 0.8),
    seedlings_per_head=(4, 20),
    detection=(3, 3),
    heads_dispersion=0.6,
)


def _first_site(fit: Fit) -> Draws:
    """The posterior, with the first site's λ alone."""
    return fit.posterior.assign({"lambda": fit.posterior["lambda"].isel(site=0, drop=True)})


def _life_history(rng: np.random.Generator, *, slopes: str, heads: str, known: float) -> Trial:
    """Every census is of new recruits, so that the sizes, on which the priors are centred, owe nothing to the rates."""
    recruits = {"recruit_mean": np.full(SITES, 1.5), "recruit_variance": np.full(SITES, 0.35)}
    log_size = rng.normal(1.5, 0.35**0.5, (YEARS, SITES * RAMETS))
    site = np.repeat(np.arange(SITES), RAMETS)
    centres = log_size.reshape(YEARS, SITES, RAMETS).mean(axis=(0, 2))
    count = SITES if slopes == "site" else None
    truth: dict[str, Any] = {
        "growth_intercept": centres + rng.normal(*PRIORS.growth_intercept, SITES),
        "growth_slope": rng.normal(*PRIORS.growth_slope, count),
        "growth_cost": rng.normal(*PRIORS.growth_cost),
        "growth_variance": PRIORS.growth_variance[1] / rng.gamma(PRIORS.growth_variance[0]),
        "heads_intercept": rng.normal(*PRIORS.heads_intercept, SITES),
        "heads_slope": rng.normal(*PRIORS.heads_slope, count),
        "heads_cost": rng.normal(*PRIORS.heads_cost),
        "crowding": rng.normal(*PRIORS.crowding) - np.log(RAMETS),
        "seedlings_per_head": rng.gamma(PRIORS.seedlings_per_head[0]) / PRIORS.seedlings_per_head[1],
    }
    if heads == "negative-binomial":
        truth["heads_dispersion"] = abs(rng.normal(0, PRIORS.heads_dispersion))
    for fate in ("death", "flowering"):
        truth[f"{fate}_intercept"] = rng.normal(*PRIORS.fate_intercept, SITES)
        truth[f"{fate}_slope"] = rng.normal(*PRIORS.fate_slope, count)
    rates = {name: np.broadcast_to(value, SITES) for name, value in truth.items()} | recruits | {"centre": centres}
    truth["detection"] = rng.beta(*PRIORS.detection, 3)
    truth["lambda"] = Projection(rates, 1.0, heads, np.linspace(-2, 6, 60)).matrix(0).growth_rate().to_numpy()[0]

    ramets, totals = [], []
    for number, sizes in enumerate(log_size):
        year = live_a_year(rates, site, sizes, 1.0, heads, rng)
        told = rng.random((2, len(site))) < known
        census = {
            "site": site,
            "year": number,
            "ramet": number * len(site) + np.arange(len(site)),
            "size": np.exp(sizes),
            "size_next": np.where(year.fate == 0, np.exp(year.log_size), np.nan),
            "fate": np.array(FATES)[year.fate],
            "heads": year.heads,
            "sprouted": ((year.successes > 0) & (rng.random(len(site)) < truth["detection"][year.fate])).astype(int),
            "attempts": np.where(told[0], year.attempts, np.nan),
            "successes": np.where(told[1], year.successes, np.nan),
        }
        ramets.append(pd.DataFrame(census))
        counts = {"new_ramets": year.new_ramets, "seedlings": year.seedlings}
        totals.append(pd.DataFrame({"site": np.arange(SITES), "year": number, **counts}))
    options = {"slopes": slopes, "heads": heads, "flags": "detection", "priors": PRIORS}
    tables = pd.concat(ramets), pd.concat(totals)
    likelihood = partial(likelihoods.life_history, *tables, heads)
    return Trial(truth, partial(clonal_plant.fit, *tables, **options), _first_site, log_likelihood=likelihood)


def _fates(rng: np.random.Generator) -> Trial:
    """The paper's form of prior, with a Dirichlet on the first site's hazards."""
    priors = clonal_plant.Priors(baseline_hazards=(2, 2, 3), fate_intercept=(0, 1), fate_slope=(0, 1.5))
    site, log_size = np.repeat(np.arange(SITES), 30), rng.normal(0, 0.6, (SITES, 30))
    log_size = (log_size - log_size.mean(axis=1, keepdims=True)).ravel()
    baseline, truth = rng.dirichlet(priors.baseline_hazards), {}
    for index, fate in enumerate(("death", "flowering")):
        offsets = np.append(0, rng.normal(*priors.fate_intercept, SITES - 1))
        truth[f"{fate}_intercept"] = np.log(baseline[index] / baseline[2]) + offsets
        truth[f"{fate}_slope"] = rng.normal(*priors.fate_slope)
    chances = np.exp(log_hazards({name: np.broadcast_to(v, SITES)[site] for name, v in truth.items()}, log_size))
    fates = [rng.choice(FATES, p=column) for column in chances.T]
    ramets = pd.DataFrame({"site": site, "size": np.exp(log_size), "fate": fates})
    return Trial(
        truth, partial(clonal_plant.fit, ramets, priors=priors), log_likelihood=partial(likelihoods.fates, ramets)
    )


CALIBRATIONS = [
    Calibration(
        "clonal-plant-shared", "clonal_plant", partial(_life_history, slopes="shared", heads="shifted", known=0)
    ),
    Calibration(
        "clonal-plant-site", "clonal_plant", partial(_life_history, slopes="site", heads="truncated", known=0.3)
    ),
    Calibration(
        "clonal-plant-overdispersed",
        "clonal_plant_overdispersed",
        partial(_life_history, slopes="shared", heads="negative-binomial", known=0.15),
    ),
    Calibration("clonal-plant-fates", "clonal_plant_fates", _fates),
]


def clean_study(rng: np.random.Generator) -> tuple[Tables, dict[str, Any]]:
    """A small simulated study that meets the model's assumptions, and the options that describe it."""
    initial, heads = int(rng.choice([15, 30, 60])), str(rng.choice(["shifted", "truncated"]))
    parameters = {
        "growth_slope": rng.uniform(0.3, 0.8),
        "growth_cost": rng.uniform(-0.2, 0),
        "growth_variance": rng.uniform(0.05, 0.3),
        "heads_slope": rng.uniform(0.5, 1.5),
        "heads_cost": rng.uniform(-0.3, 0.3),
        "death_intercept": rng.uniform(-1.8, -0.5),
        "flowering_intercept": rng.uniform(-1, 0.5),
        "flowering_slope": rng.uniform(1, 3),
        "crowding": rng.uniform(-0.3, 0.7) - np.log(initial),
        "seedlings_per_head": rng.uniform(0.05, 0.3),
    }
    # Conditioning on flags is right only where few parents get one.
    flags, detection = ("detection", rng.uniform(0.2, 0.7, 3)) if rng.random() < 0.5 else ("conditioned", 0.15)
    tables = clonal_plant.simulate(
        sites=int(rng.integers(1, 4)),
        years=int(rng.integers(3, 6)),
        initial=initial,
        heads=heads,
        detection=detection,
        parameters=parameters,
        seed=int(rng.integers(2**31)),
    )
    return tables, {"heads": heads, "flags": flags}


COMPARED = [name for name in THISTLE if not name.startswith(("recruit", "centre"))]


def thistle_parameters(scale: int) -> dict[str, float]:
    """The paper's estimates, on sites of this many times the area."""
    return THISTLE | {"crowding": THISTLE["crowding"] - np.log(scale)}


def thistle_sized(scale: int, **options: Any) -> Tables:
    """About 7,000 ramet-years for each unit of `scale`, at seven sites."""
    return clonal_plant.simulate(
        years=10, initial=53 * scale, parameters=thistle_parameters(scale), **{"seed": 1} | options
    )


def _jags(data: Tables) -> Jags:
    """To spare JAGS a long burn-in, it starts at the truth, with latent counts from their exact posterior there."""
    study = read_study(*data).study
    scale = round(len(study.ramets) / 7000)
    truth = at_centres(thistle_parameters(scale), study.centres)
    model = Model(study, clonal_plant.Priors())
    rates = rates_of(model, {name: np.tile(value, (4, 1)) for name, value in truth.items()})
    attempts, successes = residuals.draw_counts(model, rates, 15, np.random.default_rng(1))

    order = np.lexsort([study.column("sprouted"), study.cell])
    flagged, grown, headed = (rows[order] for rows in (study.column("sprouted") == 1, study.grown, study.headed))
    cells = np.flatnonzero(np.isfinite(study.total("new_ramets")))
    ends, flags = study.total("ramets").cumsum(), study.add_up(study.column("sprouted"))
    values = {
        "n": len(order),
        "n_sites": len(study.sites),
        "theta": 1.0,
        "site": study.site[order] + 1,
        "size": study.size[order],
        "fate": study.fate[order] + 1,
        "next_size": study.next_size[order][grown],
        "extra_heads": study.column("heads")[order][headed] - 1,
        "n_totals": len(cells),
        "total": study.total("new_ramets")[cells],
        "ramets": study.total("ramets")[cells],
        "seedlings": study.total("seedlings")[cells],
        "heads": study.heads[cells],
        "agrees": np.ones(len(cells)),
        "first": (ends - study.total("ramets") + 1)[cells],
        "last_unflagged": (ends - flags)[cells],
        "first_flag": np.where(flags > 0, flags.cumsum() - flags + 1, flags.sum() + 1)[cells],
        "last_flag": np.where(flags > 0, flags.cumsum(), flags.sum() + 1)[cells],
        "flag_year": np.searchsorted(cells, study.cell[flagged]) + 1,
        "sprouted": np.ones(flagged.sum()),
    }
    for name, rows in {"grown": grown, "headed": headed, "flagged": flagged}.items():
        values |= {name: np.flatnonzero(rows) + 1, f"n_{name}": rows.sum()}
    start = {name: truth[name] for name in COMPARED if name != "growth_variance"}
    odds = np.exp([start["death_intercept"][0], start["flowering_intercept"][0], 0])
    start |= {"precision": 1 / truth["growth_variance"], "baseline": odds / odds.sum()}
    start |= {name: np.append(np.nan, start[name][1:]) for name in ("death_intercept", "flowering_intercept")}
    inits = [
        start | {"N": tried[order], "M": np.append(made[order][flagged], np.nan)}
        for tried, made in zip(attempts, successes, strict=True)
    ]
    return Jags("clonal_plant", values, inits, COMPARED, warmup=20, draws=1500 if scale == 1 else 40)


def _compared(draws: Draws, _data: Any = None) -> Draws:
    return {name: draws[name] for name in COMPARED}


def _fit(data: Tables, **sampling: Any) -> Fit:
    return clonal_plant.fit(*data, priors="paper", **sampling)


BENCHMARKS = [
    Benchmark("clonal-plant", 100, thistle_sized, _fit, _jags, lambda fit: _compared(fit.posterior), _compared)
]
