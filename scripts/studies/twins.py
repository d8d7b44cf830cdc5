"""Studies in two forms: as the data of a standalone program, and as a call of the pydemog model that it mirrors."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import pydemog as pdm
from pydemog._resources import STAN

FOLDER = STAN / "standalone"


@dataclass
class Study:
    program: str
    data: dict
    fit: Callable
    names: dict  # the program's name for each variable of pydemog's posterior
    worked_out: dict = field(default_factory=dict)  # and functions of the program's draws, for the rest

    @property
    def path(self) -> str:
        return str(FOLDER / f"{self.program}.stan")


def stage_frequency(surveys: pd.DataFrame) -> Study:
    """Under the paper's priors, whose gamma is fitted to each survey's moment estimate of k."""
    staged = surveys.iloc[:, -3:]
    units = surveys["stems" if "stems" in surveys else "units"]
    estimates = (surveys["mean"] ** 2 / (surveys["sd"] ** 2 - surveys["mean"])).dropna()
    shape, _, scale = stats.gamma.fit(estimates[estimates > 0], floc=0)
    data = {"S": 3, "N": len(surveys), "day": surveys["day"], "units": units}
    data |= {"total": (surveys["mean"] * units).round().astype(int), "staged": staged}
    data |= {"max_fecundity": 10, "max_initial": 100, "clumping_shape": shape, "clumping_rate": 1 / scale}
    names = {name: name for name in ("A", "lambda", "sensitivity", "elasticity")}
    names |= {"stable_stage": "w", "reproductive_value": "v", "clumping": "k"}
    fit = partial(pdm.stage_frequency.fit, surveys, priors="paper")
    return Study("stage_frequency", data, fit, names, {"initial": lambda draws: draws["n"][..., 0]})


def seedling_survival(counts: pd.DataFrame) -> Study:
    old, new = (counts.pivot(index="quadrat", columns="year", values=age).fillna(-1) for age in ("old", "new"))
    data = {"Q": old.shape[0], "T": old.shape[1], "O": old.astype(int), "N": new.astype(int)}
    data |= {"p_Old_prior": [1, 1], "p_New_prior": [1, 1], "f_New_prior": [1, 1], "lambda_prior": [0.4, 0.1]}
    names = {"survival_old": "p_Old", "survival_new": "p_New", "detection": "f_New", "arrival_rate": "lambda"}
    names |= {name: name for name in ("seen_rate", "recruitment_rate")}
    return Study("seedling_survival", data, partial(pdm.seedling_survival.fit, counts, priors="paper"), names)


def pooled_survival(plots: pd.DataFrame) -> Study:
    """Plots with a missing count are dropped, and trials are raised to any excess of successes."""
    counted = plots.dropna()
    site, year = (pd.factorize(counted[name], sort=True)[0] + 1 for name in ("site", "year"))
    data = {"J": site.max(), "K": year.max(), "N": len(counted), "site": site, "year": year}
    data |= {"n": counted[["trials", "successes"]].max(axis=1).astype(int), "y": counted["successes"].astype(int)}
    data |= {"omega_prior": [1, 1], "kappa_is_gamma": 0, "kappa_prior": [20, 2.5]}
    names = {"mode": "omega", "concentration": "kappa", "survival": "p"}
    fit = partial(pdm.pooled_survival.fit, plots, group=["site", "year"], pooling="beta")
    return Study("pooled_survival", data, fit, names)


def usher_mixture(trees: pd.DataFrame, breaks: list[float], groups: int) -> Study:
    """Species of under 20 trees are left out."""
    before, after = (np.digitize(trees[name], breaks) for name in ("size_before", "size_after"))
    recruited, dead = trees["size_before"].isna(), trees["size_after"].isna()
    common = (~recruited).groupby(trees["species"]).sum().loc[lambda count: count >= 20].index

    def tally(rows: Any) -> pd.DataFrame:
        table = pd.crosstab(trees["species"][rows], before[rows])
        return table.reindex(index=common, columns=range(len(breaks) + 1), fill_value=0)

    survived, f_rate = ~recruited & ~dead, round((~recruited).sum() / recruited.sum())
    data = {"S": len(common), "L": len(breaks) + 1, "K": groups, "stayed": tally(survived & (after <= before))}
    data |= {"moved": tally(survived & (after > before)).iloc[:, :-1], "died": tally(dead)}
    data |= {"recruits": recruited.groupby(trees["species"]).sum()[common]}
    data |= {"width": np.diff([trees["size_before"].min(), *breaks])}
    data |= {"alpha_prior": [1, 1.5], "beta_prior": [1, 1.5], "f_prior": [1, f_rate]}
    names = {name: name for name in ("lambda", "growth", "mortality", "turnover")}
    names |= {"fecundity": "f", "size_distribution": "d"}
    names |= {"transition_concentration": "beta", "size_concentration": "alpha"}
    options = {"breaks": breaks, "groups": groups, "loo": False, "priors": {"fecundity_rate": f_rate}}
    return Study("usher_mixture", data, partial(pdm.usher_mixture.fit, trees, **options), names)


def clonal_plant(ramets: pd.DataFrame, totals: pd.DataFrame, flags: str) -> Study:
    later = ramets[["site", "year", "ramet", "size"]].assign(year=ramets["year"] - 1)
    rows = ramets if "size_next" in ramets else ramets.merge(later.rename(columns={"size": "size_next"}), how="left")
    rows = rows.sort_values(["site", "year"])
    years = rows.groupby(["site", "year"]).size().reset_index(name="R").merge(totals, how="left").fillna(-1).astype(int)
    data = {"S": years["site"].max(), "T": len(years), "site": years["site"], "R": years["R"]}
    data |= {"m": years["new_ramets"], "b": years["seedlings"], "size_now": rows["size"]}
    data |= {"Z": rows["fate"].map({"alive": 0, "dead": 1, "flowered": 2}), "size_next": rows["size_next"].fillna(0)}
    data |= {"W": rows["heads"].fillna(0).astype(int), "V": rows["sprouted"].fillna(0).astype(int)}
    data |= {"theta": 1, "estimate_detection": int(flags == "detection"), "beta1_prior": [0, 3], "beta2_prior": [0, 5]}
    data["gamma0_prior"] = [[mean, 2.5] for mean in np.log(rows["size"]).groupby(rows["site"]).mean()]
    data |= {"gamma1_prior": [0.5, 1], "c1_prior": [0, 0.5], "eta0_prior": [1, 3], "eta1_prior": [0, 2.5]}
    data |= {"c2_prior": [0, 0.5], "delta_prior": [-np.log(years["R"].mean()), 2.5], "sigma2_prior": [0.5, 0.005]}
    data |= {"lambda_Se_prior": [0.5, 0.001], "detection_prior": [1, 1]}
    names = {
        "death_intercept": "beta_h1",
        "death_slope": "beta_h2",
        "death_hazard": "h0",
        "flowering_intercept": "beta_g1",
        "flowering_slope": "beta_g2",
        "flowering_hazard": "g0",
        "growth_intercept": "gamma0",
        "growth_slope": "gamma1",
        "growth_cost": "c1",
        "growth_variance": "sigma2",
        "heads_intercept": "eta0",
        "heads_slope": "eta1",
        "heads_cost": "c2",
        "crowding": "delta",
        "seedlings_per_head": "lambda_Se",
    } | ({"detection": "detection"} if flags == "detection" else {})
    return Study("clonal_plant", data, partial(pdm.clonal_plant.fit, ramets, totals, flags=flags), names)
