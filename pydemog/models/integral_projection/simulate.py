"""Simulated censuses, from a population in which every individual lives, grows and breeds by chance."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import expit

from pydemog._options import whole, within
from pydemog.errors import InputError
from pydemog.inference import choose_seed
from pydemog.tables.limits import check_limit
from pydemog.tables.names import quote, suggest

# A perennial herb whose λ is near 1. Intercepts and slopes are for log size.
RATES = {
    "survival_intercept": -0.4,
    "survival_slope": 0.9,
    "growth_intercept": 0.75,
    "growth_slope": 0.7,
    "growth_sd": 0.35,
    "flowering_intercept": -3.5,
    "flowering_slope": 1.6,
    "fecundity_intercept": 0.2,
    "fecundity_slope": 0.8,
    "fecundity_shape": 3.0,
    "establishment": 0.09,
    "recruit_size_intercept": 0.6,
    "recruit_size_slope": 0.0,
    "recruit_size_sd": 0.4,
}
# What a year's or a site's effect is on each rate, as a multiple of `year_sd` or `site_sd`.
VARYING = {"survival": 1.0, "growth": 0.2, "flowering": 1.0, "fecundity": 0.5, "establishment": 0.5}
MAX_ROWS = 5_000_000


def one_year(
    z: np.ndarray, rates: Mapping[str, float], effects: np.ndarray, flowering_kills: bool, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """What becomes of individuals of log sizes `z`, and the log sizes of their recruits. `effects` follow `VARYING`."""
    added = dict(zip(VARYING, effects * list(VARYING.values()), strict=True))

    def line(name: str, size: np.ndarray = z) -> np.ndarray:
        return rates[f"{name}_intercept"] + rates[f"{name}_slope"] * size + added.get(name, 0)

    flowered = rng.random(len(z)) < expit(line("flowering"))
    shape = rates["fecundity_shape"]
    fruits = flowered * rng.poisson(rng.gamma(shape, np.exp(line("fecundity")) / shape))
    recruits = rng.poisson(fruits * rates["establishment"] * np.exp(added["establishment"]))
    check_limit(recruits.sum(), MAX_ROWS, "recruits in one year", fix="Use fewer years or lower rates.")
    return {
        "flowered": flowered,
        "fruits": fruits,
        "survived": (rng.random(len(z)) < expit(line("survival"))) & ~(flowered & flowering_kills),
        "next": rng.normal(line("growth"), rates["growth_sd"]),
        "recruits": rng.normal(line("recruit_size", np.repeat(z, recruits)), rates["recruit_size_sd"]),
    }


def simulate(
    *,
    years: int = 6,
    sites: int = 1,
    individuals: int = 150,
    year_sd: float = 0.3,
    site_sd: float = 0.2,
    rates: Mapping[str, float] | None = None,
    flowering_kills: bool = False,
    seed: int | None = None,
) -> pd.DataFrame:
    """A row for each live individual and year: year, id, size, flowered and fruits; and site, if several.

    Parameters
    ----------
    years, sites : int
        The numbers of censuses and of sites.
    individuals : int
        At each site at the first census.
    year_sd, site_sd : float
        The sd of the effects on the log odds of survival and of flowering. Those on the logs of fruits and of
        establishment are half as large, and those on growth a fifth.
    rates : mapping of str to float, optional
        Rates to change, by their names in a fit's summary, such as ``{"survival_slope": 1.2}``.
    flowering_kills : bool
    seed : int, optional
    """
    years, sites = whole("years", years, 2, 500), whole("sites", sites, 1, 1000)
    individuals = whole("individuals", individuals, 1, MAX_ROWS)
    year_sd, site_sd = within("year_sd", year_sd, 0, 5), within("site_sd", site_sd, 0, 5)
    chosen = dict(RATES)
    for name, value in (rates or {}).items():
        if name not in RATES:
            raise InputError(f"There is no rate {quote(name)}. {suggest(name, list(RATES), 'rates')}")
        chosen[name] = within(name, value, -50 if name.endswith(("intercept", "slope")) else 1e-9, 1e6)
    rng = np.random.default_rng(choose_seed(seed))
    by_year = rng.normal(0, year_sd, (years, len(VARYING)))
    by_site = rng.normal(0, site_sd * (sites > 1), (sites, len(VARYING)))
    data = follow(by_year + by_site[:, None], individuals, chosen, flowering_kills, rng)
    return data if sites > 1 else data.drop(columns="site")


def follow(
    effects: np.ndarray, individuals: int, rates: Mapping[str, float], flowering_kills: bool, rng: np.random.Generator
) -> pd.DataFrame:
    """The censuses of populations whose `effects` are given, as (site, year, rate)."""
    tables, tags = [], 0
    for site, by_year in enumerate(effects):
        z, ids = rng.normal(1.7, 0.7, individuals), tags + np.arange(individuals)
        tags += individuals
        for year, own in enumerate(by_year):
            fates = one_year(z, rates, own, flowering_kills, rng)
            sizes = [float(f"{size:.4g}") for size in np.exp(z)]
            rows = {"site": f"S{site + 1}", "year": 2001 + year, "id": ids + 1, "size": sizes}
            tables.append(pd.DataFrame(rows | {"flowered": fates["flowered"] * 1, "fruits": fates["fruits"]}))
            check_limit(sum(map(len, tables)), MAX_ROWS, "rows", fix="Use fewer years, sites or individuals.")
            z = np.concatenate([fates["next"][fates["survived"]], fates["recruits"]])
            ids = np.concatenate([ids[fates["survived"]], tags + np.arange(len(fates["recruits"]))])
            tags += len(fates["recruits"])
    return pd.concat([table for table in tables if len(table)], ignore_index=True)
