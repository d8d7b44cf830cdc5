"""The log-odds model's draws.

Stan holds the groups in a full grid of sites by years, whose places are called cells. With one grouping column, the
grid has one year, and the cells' effects are the only ones beside the plots'.
"""

from collections.abc import Mapping

import numpy as np
from scipy.special import expit

from pydemog.effects import Variables
from pydemog.models.pooled_survival.data import Plots
from pydemog.models.pooled_survival.priors import Priors


def is_crossed(plots: Plots) -> bool:
    """Whether sites and years have effects, beside those of the cells."""
    return len(plots.groups.columns) == 2


def grid_size(plots: Plots) -> tuple[int, int]:
    """The numbers of sites and years."""
    return int(plots.site.max()) + 1, int(plots.year.max()) + 1


def cells(plots: Plots) -> np.ndarray:
    """Each group's cell."""
    return plots.site + grid_size(plots)[0] * plots.year


def _sd_names(plots: Plots) -> list[str]:
    """The effects' sds, in Stan's order."""
    names = ["site_year_sd", "site_sd", "year_sd"] if is_crossed(plots) else ["group_sd"]
    return [*names, "plot_sd"] if plots.effect_count else names


def variables(plots: Plots, scale: np.ndarray, draws: Mapping[str, np.ndarray]) -> Variables:
    """The variables with their dims, from Stan's output. Stan's covariates were divided by `scale`."""
    sds: Variables = {name: ([], draws["effect_sd"][..., i]) for i, name in enumerate(_sd_names(plots))}
    found: Variables = {"intercept": ([], draws["intercept"])}
    if len(scale):
        found["coefficient"] = (["term"], draws["coefficient"] / scale)
    if is_crossed(plots):
        found |= {name: sds[name] for name in ("site_sd", "year_sd", "site_year_sd")}
        found |= {f"{dim}_effect": ([dim], draws[f"{dim}_effect"]) for dim in ("site", "year")}
    else:
        found["group_sd"] = sds["group_sd"]
    if plots.effect_count:
        found |= {"plot_sd": sds["plot_sd"], "plot_effect": (["plot_level"], draws["plot_effect"])}
    return found | {"survival": (["group"], expit(draws["log_odds"][..., cells(plots)]))}


def prior_draws(
    plots: Plots, scale: np.ndarray, priors: Priors, size: tuple[int, int], rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Exact draws from the priors, under the names of Stan's output."""
    sites, years = grid_size(plots)
    sd = priors.distribution("effect_scale").draw((*size, len(_sd_names(plots))), rng)

    def effects(which_sd: int, count: int) -> np.ndarray:
        return rng.normal(0, sd[..., which_sd, None], (*size, count))

    draws = {
        "effect_sd": sd,
        "intercept": priors.distribution("intercept").draw(size, rng),
        "coefficient": priors.distribution("coefficient_sd").draw((*size, len(scale)), rng),
        "plot_effect": effects(-1, plots.effect_count),
    }
    expected = draws["intercept"][..., None] + draws["coefficient"] @ (plots.group_covariates / scale).T
    if is_crossed(plots):
        draws |= {"site_effect": effects(1, sites), "year_effect": effects(2, years)}
        expected += draws["site_effect"][..., plots.site] + draws["year_effect"][..., plots.year]
    draws["log_odds"] = effects(0, sites * years)
    draws["log_odds"][..., cells(plots)] += expected
    return draws
