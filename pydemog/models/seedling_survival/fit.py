"""Fit the seedling-survival model."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import partial
from typing import Any, Unpack

from pydemog._files import StrPath
from pydemog._options import check_choice, check_probability
from pydemog._words import estimate
from pydemog.engines import Draws
from pydemog.errors import InputError
from pydemog.fits.loo import compare_loo, psis_loo
from pydemog.inference import Sampler, Sampling
from pydemog.models.seedling_survival.checking.identification import (
    identification_warnings,
    mostly_unseen,
    uneven_survival,
)
from pydemog.models.seedling_survival.checks import model_checks
from pydemog.models.seedling_survival.data import read_study
from pydemog.models.seedling_survival.priors import PRESETS, Priors
from pydemog.models.seedling_survival.rates.model import ARRIVALS, COUNTS, Model
from pydemog.models.seedling_survival.rates.posterior import fitted_posterior, prior_posterior
from pydemog.models.seedling_survival.rates.replicates import data_groups, mean_survival, pointwise
from pydemog.models.seedling_survival.reading.censuses import AGES, trials
from pydemog.models.seedling_survival.reading.formulas import RATES, build_predictors, parse, to_details, versions
from pydemog.models.seedling_survival.result import SeedlingSurvivalFit
from pydemog.models.seedling_survival.stan_data import stan_run
from pydemog.priors.presets import choose_priors
from pydemog.tables import Source


def fit(
    data: Source,
    *,
    detection: float | None = None,
    arrivals: str = "poisson",
    arrival_effects: str | None = None,
    old_effects: str | None = None,
    new_effects: str | None = None,
    revisit_detection: float = 1.0,
    compare: bool = False,
    priors: Priors | StrPath | Mapping[str, Any] = "default",
    prior_only: bool = False,
    columns: Mapping[str, str] | None = None,
    **sampling: Unpack[Sampling],
) -> SeedlingSurvivalFit:
    """Estimate the yearly survival of old and new seedlings from quadrat counts (Lavine et al. 2000).

    Parameters
    ----------
    data : path or DataFrame
        A row for each `quadrat` and `year`, with its `old` and `new` seedlings; or a row for each quadrat, with
        columns such as "old 1993". Where seedlings were flagged, `from_old` and `from_new` say how many of the
        row's old seedlings were flagged as old and as new a year before. Where a quadrat was revisited late in
        the season, `late_new` is the number of new seedlings found then that the census had missed. A missed
        census has empty cells, or 0 in a column `censused`.
    detection : float, optional
        The share of new seedlings that a census sees. By default it is estimated. 1 gives the paper's first
        model, which takes the counts as true.
    arrivals : {"poisson", "negative-binomial"}
        Negative binomial arrivals come in bursts: each census has its own rate, from a gamma distribution.
    arrival_effects, old_effects, new_effects : str, optional
        Formulas for the log of the arrival rate and the log-odds of each survival, such as
        ``"year + (1 | quadrat) + light"``. `year` and `quadrat` are fixed effects, ``(1 | column)`` is
        hierarchical, `position` is a line along the transect and ``I(position > 24)`` a step. Survival takes
        its covariates from the year in which the interval starts.
    revisit_detection : float
        The share of the missed seedlings that a revisit finds.
    compare : bool
        Also fit the model without each term in turn, and without any, and rank them all by LOO in `comparison`.
    priors : {"default", "paper"}, Priors, mapping or path
        A preset, or changes to one. See `Priors`.
    prior_only : bool
        Ignore the observations, to see what the priors imply.
    columns : mapping of str to str, optional
        The header that plays each role, where its name doesn't say.
    **sampling
        See `pydemog.Sampling`.

    Returns
    -------
    SeedlingSurvivalFit

    Raises
    ------
    InputError
        If the data or an option can't be used, or counts are impossible with the detection given.
    """
    sampler = Sampler(**sampling)
    chosen = choose_priors(priors, PRESETS)
    detection = None if detection is None else check_probability("detection", detection)
    revisit_detection = check_probability("revisit_detection", revisit_detection)
    check_choice("arrivals", arrivals, ARRIVALS)
    texts = dict(zip(RATES, (arrival_effects, old_effects, new_effects), strict=True))
    formulas = [parse(rate, text) for rate, text in texts.items()]
    if prior_only and compare:
        raise InputError("Models are compared on the observations, which --prior-only ignores. Leave one out.")
    smaller = versions(formulas) if compare else {}

    study = read_study(data, columns, formulas, detection, revisit_detection)
    rows, tables = study.rows, study.tables
    sampler.depend_on(rows[COUNTS])
    counted = rows["next_old"].to_numpy() >= 0
    predictors = build_predictors(formulas, study.variables, counted)
    model = Model(rows, predictors, chosen, detection, revisit_detection, bursts=arrivals == "negative-binomial")
    assemble = partial(
        SeedlingSurvivalFit._assemble,
        sampler,
        priors=asdict(chosen),
        options={
            "detection": detection,
            "arrivals": arrivals,
            **{RATES[rate]: text for rate, text in texts.items()},
            "revisit_detection": revisit_detection,
            "compare": bool(compare),
            "prior_only": bool(prior_only),
        },
        source=study.counts.name,
        notes=study.notes,
        doubts=study.counts.doubts,
    )
    if prior_only:
        posterior = prior_posterior(model, (sampler.chains, sampler.draws or 1000), sampler.rng("priors"))
        return assemble(None, groups={"posterior": posterior}, tables=tables, details=to_details(model.effects))

    rivals = {
        name: replace(model, predictors=build_predictors(version, study.variables, counted))
        for name, version in smaller.items()
    }
    runs = [stan_run(rivals[name], f"reduced_{i}", f'the model "{name}"') for i, name in enumerate(rivals, 1)]
    draws, *side_runs = sampler.run(stan_run(model), *runs)
    if compare:
        scores = {"all terms": psis_loo(pointwise(model, draws))}
        scores |= {name: psis_loo(pointwise(rivals[name], run)) for name, run in zip(rivals, side_runs, strict=True)}
        tables["comparison"] = compare_loo(scores).reset_index()
    posterior = fitted_posterior(model, draws)
    groups = {"posterior": posterior, **data_groups(model, draws, sampler.rng("predictive"))}
    return assemble(
        draws,
        groups=groups,
        tables=tables,
        checks=model_checks(model, draws, groups, sampler.rng("checks")),
        side_runs=side_runs,
        warnings=study.counts.warnings + identification_warnings(model, posterior),
        details={
            "mostly_unseen": mostly_unseen(model, posterior),
            "uneven_survival": bool(uneven_survival(model, posterior)),
            "overall_survival": _overall_survival(model, draws),
            **to_details(model.effects),
        },
    )


def _overall_survival(model: Model, draws: Draws) -> dict[str, str]:
    """For each age whose survival has effects, its mean over the seedlings that were counted, in words."""
    return {
        age: estimate(mean_survival(model, draws, age, trials(model.rows, age)))
        for age, effects in zip(AGES, model.effects[1:], strict=True)
        if effects.terms and trials(model.rows, age).any()
    }
