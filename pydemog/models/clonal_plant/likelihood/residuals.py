"""Each ramet's recovered counts, and the paper's checks of fit (its section 5.3 and appendix A.5)."""

import numpy as np
import pandas as pd

from pydemog.models.clonal_plant.life_cycle import vital_rates as life
from pydemog.models.clonal_plant.life_cycle.vital_rates import Rates, blocks
from pydemog.models.clonal_plant.likelihood import latent
from pydemog.models.clonal_plant.likelihood.model import Model

_RESIDUALS = 40_000  # about this many make a smooth Q-Q plot


def _width(model: Model) -> int:
    return int(model.study.total("ramets").max()) * 8


def ramet_counts(model: Model, rates: Rates, most: int) -> pd.DataFrame:
    """The posterior means and sds of each ramet's attempts and successes."""
    chances = np.zeros((2, len(model.records.times), most + 1))
    for block in blocks(rates, _width(model)):
        for year in latent.site_years(model, block, most):
            chances[:, year.rows] += np.sum(year.marginals(), axis=1)
    chances = (chances / chances.sum(axis=-1, keepdims=True))[:, model.records.of_ramet]
    count = np.arange(most + 1)
    mean = chances @ count
    sd = np.sqrt((chances * (count - mean[..., None]) ** 2).sum(axis=-1))
    return model.study.ramets[["site", "year", "ramet", "line"]].assign(
        attempts=mean[0],
        attempts_sd=sd[0],
        successes=mean[1],
        successes_sd=sd[1],
        probability_sprouted=1 - chances[1, :, 0],
    )


def draw_counts(model: Model, rates: Rates, most: int, rng: np.random.Generator) -> np.ndarray:
    """Joint draws of the attempts and of the successes: (2, draw, ramet)."""
    drawn = [
        np.concatenate([np.array(year.draw(rng), dtype=np.int16) for year in latent.site_years(model, block, most)], 2)
        for block in blocks(rates, _width(model))
    ]
    return np.concatenate(drawn, axis=1)[:, :, np.argsort(np.argsort(model.records.of_ramet, kind="stable"))]


def discrepancy(model: Model, rates: Rates, most: int, rng: np.random.Generator) -> np.ndarray:
    """For each draw, the sum of replicated less observed log sizes, with attempts from their posterior."""
    study, rows = model.study, model.study.grown
    sizes, count = (np.bincount(study.site[rows], w, len(study.sites)) for w in (study.size[rows], None))
    total = rates["growth_intercept"] @ count + rates["growth_slope"] @ sizes - study.next_size[rows].sum()
    if model.costs:
        total += rates["growth_cost"][:, 0] * draw_counts(model, rates, most, rng)[0][:, rows].sum(axis=1)
    return rng.normal(total, np.sqrt(rates["growth_variance"][:, 0] * rows.sum()))


def prior_mixed(model: Model, rates: Rates, part: str, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Standardised residuals at the posterior means, with attempts from their prior: observed, and replicated.

    The attempts in a residual aren't the ramet's own, so even a right model doesn't make it normal. Residuals of
    data simulated from the fit show what a right model would give.
    """
    study = model.study
    own = {name: values.mean(axis=0)[study.site[rows]] for name, values in rates.items() if name != "detection"}
    size = study.size[rows]
    guessed, true = rng.poisson(model.theta, (2, min(500, 1 + _RESIDUALS // len(size)), len(size)))
    if part == "growth":
        seen, mean, variance = study.next_size[rows], life.next_size(own, size, guessed), own["growth_variance"]
        again = rng.normal(life.next_size(own, size, true), np.sqrt(variance))
    else:
        mean, variance = life.head_moments(own, size, guessed, model.heads)
        seen, again = study.column("heads")[rows], life.draw_heads(own, size, true, model.heads, rng)
    return np.stack([((values - mean) / np.sqrt(variance)).ravel() for values in (seen, again)])
