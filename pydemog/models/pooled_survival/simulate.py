"""Simulate plot counts under the log-odds or the beta model."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from pydemog._options import whole, within
from pydemog.inference import choose_seed
from pydemog.tables import limits


def simulate(
    *,
    sites: int = 8,
    years: int = 8,
    plots: int = 6,
    trials: float = 10.0,
    survival: float = 0.3,
    site_sd: float = 0.5,
    year_sd: float = 0.6,
    site_year_sd: float = 0.5,
    plot_sd: float = 0.0,
    concentration: float | None = None,
    detection: float = 1.0,
    missing: float = 0.0,
    seed: int | None = None,
) -> pd.DataFrame:
    """Simulate counts in permanent plots, as a long table that `fit` reads.

    Parameters
    ----------
    sites, years, plots : int
        The design; `plots` is the number at each site.
    trials : float
        The mean number of individuals in a plot. It varies widely between site-years, so some have none.
    survival : float
        The survival at which all effects are 0; with `concentration`, the mode.
    site_sd, year_sd, site_year_sd, plot_sd : float
        The sds of the effects on the log odds. A plot's effect is drawn anew each year.
    concentration : float, optional
        Draw each site-year's rate from a beta distribution instead, in place of the first three effects.
    detection : float
        The chance that an individual is seen at the first count. Below 1, successes can exceed trials.
    missing : float
        The chance that a plot's first count is missing.
    seed : int, optional

    Returns
    -------
    pandas.DataFrame
        `site`, `year`, `plot`, `trials`, `successes`, and `true_survival`, the rate of the site in that year.
    """
    for name, count in {"sites": sites, "years": years, "plots": plots}.items():
        whole(name, count, 1, limits.MAX_ROWS)
    limits.check_limit(int(sites) * int(years) * int(plots), limits.MAX_ROWS, "plots", fix="Simulate fewer.")
    within("trials", trials, 0, 1_000_000)
    for name, value in {"survival": survival, "detection": detection, "missing": missing}.items():
        within(name, value, 0, 1)
    sds = {"site_sd": site_sd, "year_sd": year_sd, "site_year_sd": site_year_sd, "plot_sd": plot_sd}
    for name, value in sds.items():
        within(name, value, 0, 100)
    rng = np.random.default_rng(choose_seed(seed))
    grid = (sites, years, 1)
    if concentration is None:
        effects = rng.normal(0, site_sd, (sites, 1, 1)) + rng.normal(0, year_sd, (years, 1))
        rate = expit(logit(survival) + effects + rng.normal(0, site_year_sd, grid))
    else:
        within("concentration", concentration, 2, 10**9)
        rate = rng.beta(1 + survival * (concentration - 2), 1 + (1 - survival) * (concentration - 2), grid)
    present = rng.poisson(trials * rng.gamma(0.7, 1 / 0.7, grid) * rng.gamma(2, 0.5, (sites, years, plots)))
    alive = rng.binomial(present, expit(logit(rate) + rng.normal(0, plot_sd, present.shape)))
    seen = rng.binomial(alive, detection) + rng.binomial(present - alive, detection)
    site, year, plot = np.indices(present.shape).reshape(3, -1)
    return pd.DataFrame(
        {
            "site": [f"S{number + 1}" for number in site],
            "year": 2001 + year,
            "plot": plot + 1,
            "trials": pd.Series(seen.ravel(), dtype="Int64").mask(rng.random(seen.size) < missing),
            "successes": alive.ravel(),
            "true_survival": rate[site, year, 0],
        }
    )


def simulate_tables(**options: Any) -> dict[str, pd.DataFrame]:
    """The simulated table by file stem, for the command line."""
    return {"simulated_plots": simulate(**options)}
