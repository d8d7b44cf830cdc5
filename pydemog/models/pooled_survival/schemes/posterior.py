"""The labelled draws of any pooling."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from pydemog.effects import Variables
from pydemog.fits.fit import labelled
from pydemog.inference import Sampler
from pydemog.models.pooled_survival.data import EXACT, Study
from pydemog.models.pooled_survival.priors import Priors
from pydemog.models.pooled_survival.reading.groups import join_labels
from pydemog.models.pooled_survival.schemes import beta, log_odds
from pydemog.tables import limits, sort_labels

MAX_UNPOOLED = 500_000
_MOST_EXACT = 20_000_000  # values drawn exactly, beyond which fewer draws are the default


def label(study: Study, variables: Variables) -> xr.Dataset:
    """Draws under the study's own labels."""
    groups, design = study.plots.groups, study.effects.design
    coords: dict[str, Any] = {"group": join_labels(groups), "plot": study.plots.label}
    coords |= {"plot_level": study.effect_labels, "term": design.names if design else []}
    coords |= {dim: sort_labels(groups[name]) for dim, name in zip(("site", "year"), groups, strict=False)}
    return labelled(variables, coords)


def _exact_size(study: Study, pooling: str, sampler: Sampler) -> tuple[int, int]:
    """The numbers of chains and draws, where no Stan run sets them."""
    width = len(study.plots.totals(pooling).trials) + study.plots.effect_count
    affordable = max(_MOST_EXACT // width, 400) / sampler.chains
    return sampler.chains, sampler.draws or min(1000, int(np.ceil(affordable)))


def draw_posterior(
    study: Study,
    pooling: str,
    priors: Priors,
    draws: Mapping[str, np.ndarray] | None,
    sampler: Sampler,
    *,
    prior_only: bool = False,
) -> xr.Dataset:
    """The posterior, from Stan's output where the pooling needs any. With `prior_only`, exact draws from the priors."""
    plots, scale, rng = study.plots, study.effects.scale, sampler.rng(f"rates {pooling}")
    if pooling == "none":
        limits.check_limit(len(plots.label), MAX_UNPOOLED, "unpooled plots", fix="Use --pooling group.")

    if pooling == "logit":
        draws = draws or log_odds.prior_draws(plots, scale, priors, _exact_size(study, pooling, sampler), rng)
        variables = log_odds.variables(plots, scale, draws)
    else:
        size = draws["mode"].shape if draws else _exact_size(study, pooling, sampler)
        if prior_only and pooling not in EXACT:
            draws = beta.prior_draws(plots, priors, size, rng)
        variables = beta.hierarchy(pooling, draws or {})
        rates = beta.draw_rates(pooling, plots.without_counts() if prior_only else plots, priors, variables, size, rng)
        variables["survival"] = (["plot" if pooling == "none" else "group"], rates)

    rates = variables["survival"][1]
    if pooling == "complete":
        variables["survival"] = ([], rates[..., 0])
    else:
        seen = (plots.totals(pooling).trials > 0).astype(rates.dtype)
        variables = {"mean_survival": ([], (rates @ seen).astype(float) / seen.sum()), **variables}
    posterior = label(study, variables)
    if pooling in EXACT or prior_only:
        posterior["survival"].attrs["independent"] = 1
    return posterior
