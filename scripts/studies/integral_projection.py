"""The integral projection model's cases."""

import os
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import scipy  # which loads scipy.stats on first use, so that a benchmark does not pay for it
from scipy.special import expit

from pydemog.models.integral_projection import Priors, fit, simulate
from pydemog.models.integral_projection.data import read_study
from pydemog.models.integral_projection.reading.choices import Choices
from pydemog.models.integral_projection.simulate import RATES, VARYING, one_year
from pydemog.models.integral_projection.stan_data import RatePriors
from studies import likelihoods
from studies.cases import Benchmark, Calibration, Draws, Jags, Trial


def simulated_growth(
    effects: np.ndarray,
    individuals: int,
    rng: np.random.Generator,
    rates: Mapping[str, float] = RATES,
    kills: bool = False,
) -> np.ndarray:
    """The growth factor of the simulator's population in each of a run of years. No kernel is involved.

    After each year the population is thinned or copied at random, back to the same number.
    """
    z, factors = rng.normal(1.7, 0.7, individuals), []
    for own in effects:
        fates = one_year(z, rates, own, kills, rng)
        alive = np.concatenate([fates["next"][fates["survived"]], fates["recruits"]])
        factors.append(len(alive) / individuals)
        z = np.resize(rng.permutation(alive), individuals)
    return np.array(factors)


def plain_kernel(effects: np.ndarray, rates: Mapping[str, float] = RATES) -> np.ndarray:
    """The simulator's kernel in one year, written out on a wide, fine grid."""
    z, added = np.linspace(-2, 6.5, 120), dict(zip(VARYING, effects * list(VARYING.values()), strict=True))

    def line(name: str) -> np.ndarray:
        return rates[f"{name}_intercept"] + rates[f"{name}_slope"] * z + added.get(name, 0)

    def sizes(name: str) -> np.ndarray:
        return scipy.stats.norm.pdf(z[:, None], line(name), rates[f"{name}_sd"]) * (z[1] - z[0])

    recruits = expit(line("flowering")) * np.exp(line("fecundity") + added["establishment"]) * rates["establishment"]
    return sizes("growth") * expit(line("survival")) + sizes("recruit_size") * recruits


def dominant(matrix: np.ndarray) -> float:
    """λ, from all the eigenvalues."""
    return float(np.abs(np.linalg.eigvals(matrix)).max())


_PRIORS = Priors(
    survival=(1, 0.5),
    flowering=(0, 0.5),
    fecundity=(0.8, 0.3),
    size=0.5,
    size_sd=(0.5, 0.3),
    shape=(2, 0.5),
    tails=(4, 0.5),
    coefficient=0.3,
    sd_coefficient=0.15,
    spread=0.4,
)


def _every_family(rng: np.random.Generator) -> Trial:
    """Four years of 40 plants: heavy-tailed growth whose sd varies, and fruits and recruits with extra scatter."""
    year, z = np.repeat(np.arange(4), 40), rng.normal(0, 1, 160)
    grid, unit, priors = np.linspace(-4, 4, 100), z.std(ddof=1), _PRIORS
    truth: dict[str, Any] = {"year_sd": []}
    at_zero: dict[str, float] = {}

    def draw(prior: tuple[float, float]) -> float:
        return rng.lognormal(np.log(prior[0]), prior[1])

    def line(name: str, rows: np.ndarray, intercept: float, scale: float = 1.0, spread: float = 0.0) -> Any:
        """A regression from the priors, for these rows, as a function of size and year."""
        truth[f"{name}_slope"] = slope = rng.normal(0, priors.coefficient * scale) / z[rows].std()
        at_zero[f"{name}_intercept"] = intercept - slope * z[rows].mean()
        truth["year_sd"] += [abs(rng.normal(0, spread))] * bool(spread)
        effects = rng.normal(0, truth["year_sd"][-1] * bool(spread), 4)
        return lambda size, when: intercept + slope * (size - z[rows].mean()) + (effects - effects.mean())[when]

    everyone = np.ones(len(z), dtype=bool)
    survival = line("survival", everyone, rng.normal(*priors.survival), spread=priors.spread)
    alive = rng.random(len(z)) < expit(survival(z, year))
    centre = z[alive].mean()
    growth = line("growth", alive, rng.normal(centre, priors.size * unit), unit, priors.size_spread * unit)
    truth["growth_sd"], tails = draw(priors.size_sd) * unit, 2 + draw(priors.tails)
    widening = rng.normal(0, priors.sd_coefficient) / z[alive].std()
    flowering = line("flowering", everyone, rng.normal(*priors.flowering))
    flowered = rng.random(len(z)) < expit(flowering(z, 0))
    fecundity, shape = line("fecundity", flowered, np.log(draw(priors.fecundity))), draw(priors.shape)
    fruits = flowered * rng.poisson(rng.gamma(shape, np.exp(fecundity(z, 0)) / shape))
    establishment, steadiness = draw(priors.fecundity), draw(priors.shape)
    recruits = rng.poisson(rng.gamma(np.bincount(year, fruits) * establishment * steadiness, 1 / steadiness))
    recruit_size, recruit_sd = rng.normal(centre, priors.size * unit), draw(priors.size_sd) * unit

    def sd(size: np.ndarray) -> np.ndarray:
        return truth["growth_sd"] * np.exp(widening * (size - centre))

    after = np.where(alive, growth(z, year) + sd(z) * rng.standard_t(tails, len(z)), np.nan)
    plants = {"year": year, "size": z, "size_next": after, "survived": alive * 1, "flowered": flowered * 1}
    new = {"year": np.repeat(np.arange(4), recruits), "size_next": rng.normal(recruit_size, recruit_sd, recruits.sum())}
    data = pd.concat([pd.DataFrame(plants | {"fruits": fruits}), pd.DataFrame(new)])

    born = scipy.stats.norm.pdf(grid, recruit_size, recruit_sd)
    kernel = np.outer(born / born.sum(), expit(flowering(grid, 0)) * np.exp(fecundity(grid, 0)) * establishment)
    for when in range(4):
        moves = scipy.stats.t.pdf(grid[:, None], tails, growth(grid, when), sd(grid))
        kernel += moves / moves.sum(axis=0) * expit(survival(grid, when)) / 4
    truth |= {"lambda": dominant(kernel), "growth_degrees_of_freedom": tails, "growth_sd_coefficient": [widening]}
    truth |= {"fecundity_shape": shape, "establishment": establishment, "establishment_shape": steadiness}
    truth |= {"recruit_size_intercept": recruit_size, "recruit_size_sd": recruit_sd}
    formulas = {"flowering": "1 + size", "fecundity": "1 + size", "establishment": "1", "recruit_size": "1"}
    options: dict[str, Any] = {"growth_sd": "size", "growth_family": "student-t", "size_scale": "as-is"}
    refit = partial(fit, data, **formulas, **options, size_range=(-4, 4), priors=priors, forecast=1)
    return Trial(truth, refit, log_likelihood=partial(likelihoods.regressions, data), parameters=at_zero)


CALIBRATIONS = [Calibration("integral-projection-families", "integral_projection", _every_family)]


def clean_study(rng: np.random.Generator) -> tuple[tuple[pd.DataFrame], dict[str, Any]]:
    """Simulated censuses that meet the model's assumptions."""
    sites = int(rng.choice([1, 1, 3]))
    data = simulate(
        years=int(rng.choice([2, 2, 3, 4, 6])),
        sites=sites,
        individuals=int(rng.choice([90, 150, 400])) // sites,
        year_sd=rng.uniform(0, 0.5),
        site_sd=rng.uniform(0, 0.3),
        rates={
            "survival_intercept": rng.uniform(-1, 1),
            "growth_sd": rng.uniform(0.2, 0.5),
            "fecundity_shape": rng.choice([1, 3, 50]),
            "establishment": rng.uniform(0.08, 0.2),
        },
        flowering_kills=rng.random() < 0.25,
        seed=int(rng.integers(2**31)),
    )
    return (data,), {"forecast": 1}


def _simulated(scale: int) -> pd.DataFrame:
    return simulate(years=9, individuals=300 * scale, seed=1)


def _iceplant(scale: int) -> pd.DataFrame:
    """The real census, repeated."""
    return pd.concat([pd.read_csv(Path(os.environ["PYDEMOG_FIELD_DATA"], "iceplant.csv")).drop(columns="id")] * scale)


_ORDER = ("survival", "flowering", "fecundity", "establishment", "growth", "recruit_size")
_SLOPES = ("survival", "flowering", "fecundity", "growth")


def _jags(data: pd.DataFrame) -> Jags:
    study = read_study(data, Choices(), {})
    cycle, years = study.cycle, pd.Index(np.unique(study.starts["year"]))
    priors = pd.DataFrame([RatePriors.of(cycle.regressions[name], cycle).stan_data(Priors()) for name in _ORDER])
    values = dict(
        zip(["intercept_mean", "intercept_sd"], np.transpose(priors["intercept_prior"].tolist()), strict=True)
    )
    values |= {"slope_sd": priors["coefficient_prior"], "spread_sd": priors["spread_prior"], "n_years": len(years)}
    values["log_sd_mean"] = priors["scatter_prior"].iloc[-1][0]
    for r, name in enumerate(_ORDER, start=1):
        rows = study.observations[name]
        values |= {f"n{r}": len(rows), f"y{r}": rows["y"], f"year{r}": years.get_indexer(rows["year"]) + 1}
        if name != "recruit_size":
            values[f"x{r}"] = scipy.stats.zscore(rows["size"]) if name in _SLOPES else rows["supply"]
    start = {"year_sd": [0.1] * 6, "intercept": [0, 0, 1, -3, 0, 0]}
    return Jags("integral_projection", values, [start], ("slope", "sd", "shape", "year_sd"), warmup=1000, draws=3000)


def _ours(result: Any) -> Draws:
    posterior = result.posterior
    names = [*(f"{name}_slope" for name in _SLOPES), "growth_sd", "recruit_size_sd", "fecundity_shape"]
    found = {name: posterior[name] for name in names}
    return found | ({"year_sd": posterior["year_sd"].sel(year_rate=list(_ORDER))} if "year_sd" in posterior else {})


def _theirs(draws: Draws, data: pd.DataFrame) -> Draws:
    rows = read_study(data, Choices(), {}).observations
    slopes = {name: draws["slope"][..., _ORDER.index(name)] / rows[name]["size"].std(ddof=0) for name in _SLOPES}
    found = {f"{name}_slope": values for name, values in slopes.items()}
    found |= {
        "growth_sd": draws["sd"][..., 0],
        "recruit_size_sd": draws["sd"][..., 1],
        "fecundity_shape": draws["shape"],
    }
    return found | ({"year_sd": draws["year_sd"]} if "year" in data else {})


BENCHMARKS = [
    Benchmark(name=name, target=20, data=data, fit=fit, jags=_jags, ours=_ours, theirs=_theirs)
    for name, data in {"integral-projection-simulated": _simulated, "integral-projection-iceplant": _iceplant}.items()
    if data is _simulated or os.environ.get("PYDEMOG_FIELD_DATA")
]
