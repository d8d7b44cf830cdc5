"""Years that haven't happened: their matrices, drawn from the fitted distribution, and the growth that they give."""

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pydemog.effects import Effects, Grouping
from pydemog.errors import InputError
from pydemog.models.stage_census.rates.formulas import cells
from pydemog.models.stage_census.rates.matrices import Model
from pydemog.models.stage_census.rates.scenarios import Scenario
from pydemog.tables.names import quote, quoted

FEWEST_YEARS = 60  # new years for each draw
ROUNDS = 5  # times that λs runs through them, after one round to settle


def rows_at(model: Model, site: str | None) -> np.ndarray:
    """Which environments are at a site; all of them if none is named."""
    sites = model.environments["site"]
    if site is not None and str(site) not in set(sites):
        raise InputError(f"There is no site {quote(str(site))}. Use {quoted(sites.unique(), 'or')}.")
    return np.ones(len(sites), dtype=bool) if site is None else (sites == str(site)).to_numpy()


def _normal_years(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Standard normal values along the last axis, spread evenly so that a few stand for many."""
    quantiles = ndtri((np.arange(shape[-1]) + 0.5) / shape[-1])
    return rng.permuted(np.broadcast_to(quantiles / quantiles.std(), shape), axis=-1)


def _new_effects(
    model: Model, grouping: Grouping, rows: pd.DataFrame, values: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """The effects of new levels of a grouping by year, from standard normal `values` along (chain, draw, ..., year)."""
    levels = len(set(grouping.labels(rows)))
    # Effects are measured from the mean of the studied levels, which is itself uncertain.
    spread = model.draws[grouping.spread].to_numpy().reshape(*values.shape[:2], 1, 1)
    return spread * (values + rng.standard_normal((*values.shape[:-1], 1)) / np.sqrt(levels))


def new_years(
    model: Model, rng: np.random.Generator, site: str | None = None, scenario: Scenario | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The survival and fecundity matrices of new years at one site, or at an average one.

    A new year takes its covariates from a studied year, and has new random effects.
    """
    scenario, table, stages = scenario or Scenario(), model.environments, model.structure.stages
    here = rows_at(model, site)
    by_year = pd.get_dummies(table["year"][here]).reindex(table.index, fill_value=False).to_numpy(dtype=float).T
    by_year = by_year * table["weight"].to_numpy()
    by_year /= by_year.sum(axis=1, keepdims=True)
    like_year = np.tile(np.arange(len(by_year)), -(-FEWEST_YEARS // len(by_year)))
    shape = (model.draws.sizes["chain"], model.draws.sizes["draw"], len(like_year))
    rows = scenario.applied_to(cells(table, stages))

    # The plain year effects may be correlated. The error in their mean is correlated alike.
    yearly = [each.rate for each in model.effects if any(g.columns == ["year"] for g in each.groupings)]
    shocks = _normal_years((*shape[:2], len(yearly), shape[2]), rng)
    shocks += rng.standard_normal((*shape[:2], len(yearly), 1)) / np.sqrt(table["year"].nunique())
    if "correlation_root" in model.draws:
        shocks = model.draws["correlation_root"].to_numpy() @ shocks

    def added(effects: Effects) -> np.ndarray:
        lasting = [g for g in effects.groupings if "year" not in g.columns]
        total = np.zeros((*shape[:2], len(rows)))
        if len(effects.centre):
            total += model.draws[effects.coefficient].to_numpy() @ effects.centred(rows).T
        for grouping in lasting:
            total += grouping.predict(model.draws, rows)
        total = (by_year @ model.by_stage(total))[:, :, like_year]
        for grouping in (g for g in effects.groupings if g not in lasting):
            if grouping.columns == ["year"]:
                spread = model.draws[grouping.spread].to_numpy()[..., None]
                total += (spread * shocks[:, :, yearly.index(effects.rate)])[..., None]
            else:
                values = _normal_years((*shape[:2], len(stages) if "stage" in grouping.columns else 1, shape[2]), rng)
                total += _new_effects(model, grouping, rows, values, rng).swapaxes(-1, -2)
        return total

    rate_set = table["rate_set"].to_numpy()[by_year.argmax(axis=1)][like_year]
    return model.parts(model.rates_with([added(each) for each in model.effects], rate_set, scenario), scenario)


def stochastic_lambda(
    model: Model, rng: np.random.Generator, site: str | None = None, scenario: Scenario | None = None
) -> np.ndarray:
    """λs for each (chain, draw). Every new year is used equally often, which removes most of the simulation's error."""
    found = []
    for piece in model.in_pieces(max(2 * FEWEST_YEARS, len(model.environments))):
        matrices = np.add(*new_years(piece, rng, site, scenario))
        years = matrices.shape[2]
        state, growth = np.ones((*matrices.shape[:2], matrices.shape[-1])), []
        for year in np.concatenate([rng.permutation(years) for _ in range(ROUNDS + 1)]):
            state = np.einsum("cdij,cdj->cdi", matrices[:, :, year], state)
            growth.append(np.maximum(state.sum(axis=-1), 1e-300))
            state /= growth[-1][..., None]
        found.append(np.exp(np.log(growth[years:]).mean(axis=0)))
    return np.concatenate(found, axis=1)
