"""Fit the stage-census model."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._files import StrPath
from pydemog._options import whole
from pydemog.effects import Formula
from pydemog.errors import InputError
from pydemog.fits.fit import labelled, thin
from pydemog.inference import Sampler, Sampling
from pydemog.matrices import ProjectionMatrix
from pydemog.matrices.life_cycle import LifeCycle
from pydemog.models.stage_census import checks
from pydemog.models.stage_census.data import Study, read_study
from pydemog.models.stage_census.priors import PRESETS, Priors
from pydemog.models.stage_census.rates import formulas, posterior, tables
from pydemog.models.stage_census.rates.matrices import Model
from pydemog.models.stage_census.rates.scenarios import Scenario
from pydemog.models.stage_census.reading.life_cycle import choose_life_cycle
from pydemog.models.stage_census.reading.sheet import Choices
from pydemog.models.stage_census.report import summary_row
from pydemog.models.stage_census.result import StageCensusFit
from pydemog.models.stage_census.stan_data import stan_run
from pydemog.priors.presets import choose_priors
from pydemog.tables import Source
from pydemog.tables.names import listing, quote, quoted

CENSUS = ("before", "after")
_REPLICATED_CELLS = 5_000_000  # in the matrices behind the checks


def fit(
    data: Source,
    *,
    life_cycle: LifeCycle | StrPath | None = None,
    stages: Sequence[str] | None = None,
    breaks: str | Sequence[float | str] | None = None,
    parents: Sequence[str] | None = None,
    offspring_stage: str | None = None,
    census: str = "before",
    not_visited: str | Sequence[str] | None = None,
    survival: str | None = None,
    growth: str | None = None,
    fecundity: str | None = None,
    establishment: str | None = None,
    correlated: bool = False,
    pooling: str = "partial",
    forecast: int = 50,
    threshold: float | None = None,
    what_if: str | Sequence[str] = (),
    priors: Priors | StrPath | Mapping[str, Any] = "default",
    prior_only: bool = False,
    columns: Mapping[str, str] | None = None,
    **sampling: Unpack[Sampling],
) -> StageCensusFit:
    """Estimate a projection matrix for every year and site from marked individuals.

    Parameters
    ----------
    data : path or DataFrame
        A row for each `id` and `year`, with its `stage` or `size`, and optionally `site` and `offspring` or `fruits`;
        or a wide sheet, with those columns for each year; or rows of `from`, `to` and `count`.
    life_cycle : LifeCycle, path, "usher" or "leslie", optional
        The stages, moves and births, and the rates that are known. By default they follow from the data.
    stages : sequence of str, optional
        The stages in order, where there is no life cycle.
    breaks : str or sequence, optional
        The limits of size classes, as in ``"24,230"`` or ``"small,24,medium,230,large"``.
    parents : sequence of str, optional
        The stages that recruits are put down to, where neither offspring nor fruits are counted.
    offspring_stage : str, optional
        The stage that offspring enter. By default the first.
    census : {"before", "after"}
        Whether the census comes before breeding, so that a row's offspring are alive at the next census; or after
        it, so that they are the newborn counted with their parent.
    not_visited : str or sequence of str, optional
        The censuses that were missed, as "SITE:YEAR" or "YEAR", or "none". By default those that found nobody.
    survival, growth, fecundity, establishment : str, optional
        A formula for each rate. One that has no random effects gets those of year and site; "1" has none.
    correlated : bool
        Whether the year effects on different rates are correlated.
    pooling : {"partial", "none", "complete"}
        "none" gives each year its own rates, for all sites together. "complete" adds no random effects.
    forecast : int
        The steps that the report forecasts.
    threshold : float, optional
        The number of individuals that counts as quasi-extinction. By default a tenth of those at the last census.
    what_if : str or sequence of str
        Scenarios for the report, as in ``"survival[adult]*0.9"`` or ``"rain=500"``.
    priors, prior_only, columns, **sampling
        As in every model.
    """
    sampler, chosen = Sampler(**sampling), choose_priors(priors, PRESETS)
    for name, value, allowed in (("census", census, CENSUS), ("pooling", pooling, formulas.POOLING)):
        if value not in allowed:
            raise InputError(f"{name} is {value!r}. Use {quoted(allowed, 'or')}.")
    if threshold is not None and not threshold >= 0:
        raise InputError(f"threshold is {threshold}. Use a number of individuals, 0 or more.")
    steps, scenarios = whole("forecast", forecast, 1, 1000), [what_if] if isinstance(what_if, str) else list(what_if)
    texts = {"survival": survival, "growth": growth, "fecundity": fecundity, "establishment": establishment}
    parsed = {rate: Formula(text, option=f"--{rate}") for rate, text in texts.items()}
    choices = Choices(
        columns,
        choose_life_cycle(life_cycle),
        _names(stages),
        breaks,
        _names(parents),
        None if offspring_stage is None else str(offspring_stage),
        not_visited,
        after_breeding=census == "after",
    )
    study = read_study(data, choices, parsed.values())
    rate_set = pd.factorize(study.environments["year"], sort=True)[0] * (pooling == "none")
    environments = study.environments.assign(rate_set=rate_set)
    predictors = formulas.lay_out(parsed, study.structure, environments, pooling)
    linked = formulas.year_factors(predictors) if correlated else []
    if correlated and len(linked) < 2:
        raise InputError("--correlated needs year effects on two rates or more. Add (1|year) to them, or leave it out.")
    for text in scenarios:
        Scenario.parse(text, study.structure, predictors.effects)

    sampler.depend_on(study.fates, study.broods.offspring, study.recruits)
    (draws,) = sampler.run(stan_run(study, predictors, rate_set, linked, chosen, prior_only))

    empty = _empty_stages(study, rate_set) & (rate_set.any() and not prior_only)
    model = Model(study.structure, predictors.effects, environments, posterior.ingredients(draws, predictors, empty))
    named = posterior.posterior(draws, model, predictors, pooling, sampler.rng("new years"))
    groups = {"posterior": named, "parameters": model.draws}
    counts = study.counts()
    frames = {"data": counts, "environments": environments, "numbers": study.numbers, "ledger": study.ledger}
    judged = []
    if not prior_only:
        most = int(np.clip(_REPLICATED_CELLS // study.fates.size, 200, 1000))
        few, shapes = replace(model, draws=thin(model.draws, most)), thin(named, most)
        observed, replicated = checks.observe(study), checks.replicate(study, few, shapes, sampler.rng("replicates"))
        judged = checks.model_checks(study, observed, replicated)
        groups |= _data_groups(study, model, draws["log_lik"], observed, replicated, shapes.sizes["chain"])
        frames |= {
            "rates": tables.raw_and_pooled(few, counts),
            "variance": posterior.variance_shares(few, shapes, counts),
        }
    options = texts | {"census": census, "pooling": pooling, "correlated": correlated, "prior_only": prior_only}
    result = StageCensusFit._assemble(
        sampler,
        draws,
        groups=groups,
        tables=frames,
        priors=asdict(chosen),
        options=options | {"breaks": None if breaks is None else np.ravel(breaks).astype(str).tolist()},
        source=study.name,
        notes=study.notes,
        doubts=study.doubts,
        checks=judged,
        warnings=_empty_stage_warnings(study, empty),
        details={
            "structure": asdict(study.structure),
            "effects": [each.to_dict() for each in predictors.effects],
            "plain_counting": checks.plain_counting(study),
        },
    )
    if not prior_only:
        _add_outlook(result, steps, threshold, scenarios)
    return result


def _names(given: str | Sequence[str] | None) -> list[str] | None:
    return (
        None
        if given is None
        else [str(name).strip() for name in (given.split(",") if isinstance(given, str) else given)]
    )


def _empty_stages(study: Study, rate_set: np.ndarray) -> np.ndarray:
    """The stages from which nobody was followed, as (set of rates, stage)."""
    followed = pd.DataFrame(study.followed).groupby(rate_set).sum().to_numpy()
    return (followed == 0) & study.structure.leaves.any(axis=0)


def _empty_stage_warnings(study: Study, empty: np.ndarray) -> list[str]:
    years = np.unique(study.environments["year"])
    places = [f"{quote(study.structure.stages[stage])} in {years[year]}" for year, stage in np.argwhere(empty)]
    return [
        f"Nobody was followed from {listing(places)}. Without pooling, such a stage has no survivors, which lowers λ. "
        "Use --pooling partial to borrow its rates from the other years."
    ] * bool(places)


def _data_groups(
    study: Study, model: Model, log_lik: np.ndarray, observed: checks.Outcomes, replicated: checks.Outcomes, chains: int
) -> dict[str, xr.Dataset]:
    """The log likelihood by site and year, and each year's numbers as observed and as predicted."""
    weights, labels = model.weights(["site", "year"])
    starts = study.followed.sum(axis=1)
    has_data = (weights > 0) @ starts > 0
    within = (weights > 0)[has_data]
    units = {"site_year": [f"{site}:{year}" if site else str(year) for site, year in labels[has_data].to_numpy()]}
    by_year = pd.get_dummies(study.environments["year"], dtype=float)
    numbers, predicted = (checks.next_numbers(study, each) @ by_year.to_numpy() for each in (observed, replicated))
    years = {"year": list(by_year.columns)}
    return {
        "log_likelihood": labelled({"fates": (["site_year"], log_lik @ within.T)}, units),
        "observed_data": xr.Dataset({"numbers": ("year", numbers)}, years),
        "posterior_predictive": labelled({"numbers": (["year"], predicted.reshape(chains, -1, len(numbers)))}, years),
    }


def _add_outlook(result: StageCensusFit, steps: int, threshold: float | None, scenarios: Sequence[str]) -> None:
    """Work out the report's forecast, scenarios and covariate effects once, and keep them with the fit."""
    totals = result._seen(result.forecast(steps))
    start = float(totals.isel(time=0).mean())
    threshold = round(start / 10) if threshold is None else threshold
    result._info["details"]["forecast"] = {"steps": steps, "threshold": float(threshold), "individuals": start}
    result._tables["extinction"] = result._risk(totals, threshold).reset_index()
    rows = [
        {"scenario": text, "quantity": name, **summary_row(values)}
        for text in scenarios
        for name, values in result.what_if(text).items()
    ]
    if rows:
        result._tables["what_if"] = pd.DataFrame(rows)
    rows, model = [], result._model
    for name, low, high in tables.covariate_ranges(model):
        before, after = (result.matrices(what_if=f"{name}={value}") for value in (low, high))
        by_part = {"all": after.growth_rate() - before.growth_rate()}
        middle = ProjectionMatrix((before.A + after.A) / 2).sensitivity()
        for part in ("survival", "fecundity"):
            by_part[part] = ((getattr(after, part) - getattr(before, part)) * middle).sum(["to", "from"])
        change = f"Going from {name} {low} to {high}"
        rows += [{"change": change, "part": part, **summary_row(values)} for part, values in by_part.items()]
    if rows:
        result._tables["ltre"] = pd.DataFrame(rows)
