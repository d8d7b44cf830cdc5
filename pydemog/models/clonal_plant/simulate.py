"""The individual-based simulator of Metcalf et al. (2009), section 4."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pydemog._options import check_choice
from pydemog.errors import InputError
from pydemog.inference import choose_seed
from pydemog.models.clonal_plant.life_cycle.vital_rates import FATES, HEADS, OVERDISPERSED, live_a_year, next_generation
from pydemog.models.clonal_plant.likelihood.model import check_attempts
from pydemog.tables import limits

# The paper's Table 2 (model I, θ = 1, second site), that site's mean log size, and the recruits of section 4.
THISTLE = {
    "growth_intercept": 2.419,
    "growth_slope": 0.472,
    "growth_cost": -0.096,
    "growth_variance": 0.193,
    "heads_intercept": 0.826,
    "heads_slope": 1.641,
    "heads_cost": 0.524,
    "death_intercept": float(np.log(0.208 / 0.548)) + 0.070,
    "death_slope": -0.639,
    "flowering_intercept": float(np.log(0.244 / 0.548)) + 0.225,
    "flowering_slope": 3.248,
    "crowding": -4.393,
    "seedlings_per_head": 0.176,
    "recruit_mean": 1.49,
    "recruit_variance": 0.35,
    "centre": 2.42,
}
_DISPERSION = 0.6  # of negative binomial heads, which the paper doesn't have


def at_centres(parameters: Mapping[str, Any], centres: np.ndarray) -> dict[str, Any]:
    """The simulator's parameters as a fit defines them, with intercepts at each site's own mean log size."""
    moved = {name: value for name, value in parameters.items() if name != "centre"}
    for part in ("growth", "heads", "death", "flowering"):
        moved[f"{part}_intercept"] = moved[f"{part}_intercept"] + moved[f"{part}_slope"] * (
            centres - parameters["centre"]
        )
    return moved


def _site_rates(parameters: Mapping[str, ArrayLike], sites: int, heads: str) -> dict[str, np.ndarray]:
    rates, defaults = {}, THISTLE | ({"heads_dispersion": _DISPERSION} if heads == OVERDISPERSED else {})
    if "heads_dispersion" in parameters and heads != OVERDISPERSED:
        raise InputError(f"Poisson heads have no heads_dispersion. Add --heads {OVERDISPERSED}.")
    for name, value in (defaults | dict(parameters)).items():
        if name not in defaults:
            raise InputError(f'There is no parameter "{name}". Use any of {", ".join(defaults)}.')
        try:
            rates[name] = np.broadcast_to(np.asarray(value, dtype=float), sites)
        except (TypeError, ValueError):
            raise InputError(f"{name} is {value!r}. Give one number, or one for each of the {sites} sites.") from None
        signed = name not in ("growth_variance", "recruit_variance", "seedlings_per_head", "heads_dispersion")
        if not (np.isfinite(rates[name]) & (signed | (rates[name] >= 0))).all():
            raise InputError(f"{name} is {value!r}. Use finite numbers{'' if signed else ' of 0 or more'}.")
    return rates


def _significant(values: np.ndarray) -> np.ndarray:
    """Sizes to three digits, as callipers would give them."""
    unit = 10.0 ** (2 - np.floor(np.log10(values)))
    return np.round(values * unit) / unit


def simulate(
    *,
    sites: int = 7,
    years: int = 12,
    initial: int = 50,
    attempts: float = 1.0,
    heads: str = "shifted",
    detection: float | Sequence[float] = (0.25, 0.6, 0.6),
    known: float = 0.0,
    parameters: Mapping[str, ArrayLike] | None = None,
    seed: int | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Follow every ramet of some simulated sites through the years.

    Parameters
    ----------
    sites, years : int
        The size of the study. Its last year has fates and heads, but no flags, totals or later sizes.
    initial : int
        Ramets at each site in the first year. They start at the size of recruits.
    attempts : float
        θ, the mean number of ramets that a ramet attempts in a year.
    heads : {"shifted", "truncated", "negative-binomial"}
        The distribution of flower heads. The last has the parameter `heads_dispersion`, which is 0.6.
    detection : float or (alive, dead, flowered)
        The chance that a ramet which made a ramet is flagged, by its own fate.
    known : float
        The share of ramet-years whose attempts and successes are recorded. It changes nothing else.
    parameters : mapping, optional
        Changes to the paper's estimates, under the names of a fit's variables: one value, or one for each site.
        The intercepts hold at the log size `centre`, which is 2.42.
    seed : int, optional

    Returns
    -------
    ramets, totals : pandas.DataFrame
        The two tables that `fit` takes.
    """
    for name, value in {"sites": sites, "years": years, "initial": initial}.items():
        if not isinstance(value, Integral) or value < 1:
            raise InputError(f"{name} is {value!r}. Use a whole number of 1 or more.")
    limits.check_limit(years, limits.MAX_TIME_STEPS, "years")
    limits.check_limit(sites * initial, limits.MAX_ROWS, "starting ramets", fix="Use fewer.")
    check_attempts(attempts)
    check_choice("heads", heads, HEADS)
    chances = np.ravel(np.asarray(detection, dtype=float))
    if len(chances) not in (1, 3) or not ((chances >= 0) & (chances <= 1)).all():
        raise InputError(f"detection is {detection}. Give a chance from 0 to 1, or three: alive, dead and flowered.")
    if not 0 <= known <= 1:
        raise InputError(f"known is {known}. Use a share from 0 to 1.")
    rates, rng = _site_rates(parameters or {}, sites, heads), np.random.default_rng(choose_seed(seed))

    site = np.repeat(np.arange(sites), initial)
    log_size = rng.normal(rates["recruit_mean"][site], np.sqrt(rates["recruit_variance"][site]))
    tag = np.arange(len(site))
    tagged = recorded = len(site)
    censuses, totals = [], []
    for number in range(1, years + 1):
        year = live_a_year(rates, site, log_size, attempts, heads, rng)
        followed = number < years
        seen = (year.successes > 0) & (rng.random(len(site)) < np.broadcast_to(chances, 3)[year.fate])
        counted = (rng.random(len(site)) < known) & followed
        census: dict[str, Any] = {
            "site": site + 1,
            "year": number,
            "ramet": tag + 1,
            "size": _significant(np.exp(log_size)),
            "fate": np.array(FATES)[year.fate],
            "heads": year.heads,
            "sprouted": (seen & followed).astype(int),
        }
        if known:
            for name in ("attempts", "successes"):
                census[name] = pd.arrays.IntegerArray(getattr(year, name), ~counted)
        censuses.append(pd.DataFrame(census))
        present = np.unique(site)
        counts = {"new_ramets": year.new_ramets[present], "seedlings": year.seedlings[present]}
        totals.append(pd.DataFrame({"site": present + 1, "year": number, **counts})[: sites * followed])
        if followed:
            recruits = int(year.new_ramets.sum() + year.seedlings.sum())
            recorded += recruits + int((year.fate == 0).sum())
            limits.check_limit(recorded, limits.MAX_ROWS, "ramet-years", fix="Use fewer years, or fewer seedlings.")
            site, log_size = next_generation(rates, site, year, rng)
            tag = np.concatenate([tag[year.fate == 0], tagged + np.arange(recruits)])
            tagged += recruits
    first, second = (
        pd.concat(parts).sort_values(["site", "year"], kind="stable", ignore_index=True) for parts in (censuses, totals)
    )
    return first, second


def simulate_tables(**options: Any) -> dict[str, pd.DataFrame]:
    """The simulated tables, by file stem."""
    return dict(zip(("simulated_ramets", "simulated_totals"), simulate(**options), strict=True))
