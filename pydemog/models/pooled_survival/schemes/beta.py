"""The poolings whose rates have beta distributions: all but logit.

Stan samples only a hierarchy's own parameters. Given those, each rate has a beta distribution, and is drawn exactly.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import expit, logit

from pydemog.effects import Variables
from pydemog.models.pooled_survival.data import EXACT, Plots
from pydemog.models.pooled_survival.priors import Priors

_BLOCK = 2_000_000  # values drawn at a time, to bound memory


def prior_shapes(pooling: str, draws: Mapping[str, Any], priors: Priors, site: Any = None) -> tuple[Any, Any]:
    """The beta shapes that rates have before their own counts are seen, with the rates on a last axis.

    Nested pooling needs each rate's `site`.
    """
    if pooling in EXACT:
        return priors.survival
    if pooling == "beta":
        mode, excess = draws["mode"][..., None], draws["concentration"][..., None] - 2
        return 1 + mode * excess, 1 + (1 - mode) * excess
    mean, concentration = draws["site_survival"][..., site], draws["year_concentration"][..., None]
    # A mean that rounds to 0 or 1 must still give a distribution.
    return np.maximum(concentration * mean, 1e-12), np.maximum(concentration * (1 - mean), 1e-12)


def draw_rates(
    pooling: str, plots: Plots, priors: Priors, hierarchy: Variables, size: tuple[int, int], rng: np.random.Generator
) -> np.ndarray:
    """Draws of each rate given its counts and the hierarchy's draws, as (chain, draw, rate)."""
    totals = plots.totals(pooling)
    successes, failures = totals.successes, totals.failures
    # A rate for each plot can take gigabytes, which single precision halves.
    rates: np.ndarray = np.empty((*size, len(successes)), dtype=np.float32 if pooling == "none" else float)
    shapes = prior_shapes(pooling, {name: values for name, (_, values) in hierarchy.items()}, priors, plots.site)
    first, second = (np.broadcast_to(shape, rates.shape) for shape in shapes)
    width = max(1, _BLOCK // (size[0] * size[1]))
    for start in range(0, len(successes), width):
        part = slice(start, start + width)
        rates[..., part] = rng.beta(first[..., part] + successes[part], second[..., part] + failures[part])
    return rates


def hierarchy(pooling: str, draws: Mapping[str, np.ndarray]) -> Variables:
    """The hierarchy's parameters with their dims, from Stan's output."""
    if pooling in EXACT:
        return {}
    found: Variables = {name: ([], draws[name]) for name in ("mode", "concentration")}
    if pooling == "nested":
        found["year_concentration"] = ([], draws["year_concentration"])
        found["site_survival"] = (["site"], expit(draws["site_log_odds"]))
    return found


def prior_draws(plots: Plots, priors: Priors, size: tuple[int, int], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Exact draws from the priors of beta and nested pooling, under the names of Stan's output."""
    concentration = priors.distribution("concentration")
    draws = {
        "mode": priors.distribution("mode").draw(size, rng),
        "concentration": 2 + concentration.draw(size, rng),
        "year_concentration": concentration.draw(size, rng),
    }
    site_survival = rng.beta(*prior_shapes("beta", draws, priors), (*size, plots.site.max() + 1))
    return draws | {"site_log_odds": logit(site_survival)}
