"""Fit the seedling-survival model."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pydemog._files import StrPath
from pydemog._options import check_probability
from pydemog._words import estimate
from pydemog.engines import Draws
from pydemog.errors import InputError
from pydemog.fits.loo import compare_loo, psis_loo
from pydemog.inference import Sampler, Sampling
from pydemog.models.seedling_survival.checks import identification_warnings, mostly_unseen
from pydemog.models.seedling_survival.counting import AGES, trials
from pydemog.models.seedling_survival.data import Counts, censuses, check_possible, describe_use, excess, read_counts
from pydemog.models.seedling_survival.effects import RATES, Terms, build_effects
from pydemog.models.seedling_survival.misfit import model_checks
from pydemog.models.seedling_survival.model import Model
from pydemog.models.seedling_survival.posterior import data_groups, mean_survival, pointwise, posterior_group
from pydemog.models.seedling_survival.priors import PRESETS, Priors
from pydemog.models.seedling_survival.result import SeedlingSurvivalFit
from pydemog.priors.presets import choose_priors
from pydemog.tables import Source


def fit(
    data: Source,
    *,
    detection: float | None = None,
    arrival_effects: str | None = None,
    old_effects: str | None = None,
    new_effects: str | None = None,
    revisit_detection: float = 1.0,
    compare: bool = False,
    priors: Priors | StrPath | Mapping[str, Any] = "default",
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
    texts = dict(zip(RATES, (arrival_effects, old_effects, new_effects), strict=True))
    terms = [Terms(rate, text) for rate, text in texts.items()]
    if compare and not any(each.terms for each in terms):
        raise InputError("--compare leaves out each effect in turn, and there is none. Add some, or leave it out.")

    counts = read_counts(data, columns, [formula for each in terms for formula in each.formulas])
    rows, variables, notes = _usable(counts, terms)
    notes = [*counts.notes, *describe_use(counts, rows), *notes]
    check_possible(counts, rows, detection, revisit_detection)
    if unexplained := int(np.count_nonzero(excess(rows))):
        notes.append(
            f"In {unexplained:,} transition{'s' * (unexplained > 1)} there were more old seedlings than those seen "
            "a year before could give. The model puts that down to new seedlings that went unseen."
        )
    used = rows["n_new"].to_numpy() >= 0
    rows, variables = rows[used].reset_index(drop=True), [each[used].reset_index(drop=True) for each in variables]

    sampler.depend_on(rows)

    def build(version: list[Terms]) -> Model:
        counted = rows["next_old"].to_numpy() >= 0
        effects = map(build_effects, version, variables, (np.ones_like(counted), counted, counted))
        return Model(rows, list(effects), chosen, detection, revisit_detection)

    models = {name: build(version) for name, version in _versions(terms, compare).items()}
    runs = [
        model.run(f"reduced_{i}", f'the model "{name}"') if i else model.run()
        for i, (name, model) in enumerate(models.items())
    ]
    results = sampler.run(*runs)
    model, draws = models["all terms"], results[0]
    posterior = posterior_group(model, draws)
    identity = counts.frame.loc[used, ["quadrat", "year"]].reset_index(drop=True)
    given = pd.concat([counts.frame, *counts.variables], axis=1)
    tables = {"data": given.loc[:, ~given.columns.duplicated()], "censuses": pd.concat([identity, rows], axis=1)}
    if compare:
        scores = {name: psis_loo(pointwise(models[name], each)) for name, each in zip(models, results, strict=True)}
        tables["comparison"] = compare_loo(scores).reset_index()
    groups = {"posterior": posterior, **data_groups(model, draws, identity, sampler.rng("predictive"))}
    return SeedlingSurvivalFit._assemble(
        sampler,
        draws,
        groups=groups,
        tables=tables,
        priors=asdict(chosen),
        options={
            "detection": detection,
            **{RATES[rate]: text for rate, text in texts.items()},
            "revisit_detection": revisit_detection,
            "compare": bool(compare),
        },
        source=counts.name,
        notes=notes,
        doubts=counts.doubts,
        checks=model_checks(model, draws, tables["censuses"], groups, sampler.rng("checks")),
        side_runs=results[1:],
        warnings=counts.warnings + identification_warnings(model, posterior),
        details={
            "mostly_unseen": mostly_unseen(model, posterior),
            "overall_survival": _overall_survival(model, draws),
            "factors": [factor.to_dict() for factor in model.factors],
            "designs": {
                each.rate: {"design": each.design.to_dict(), "centre": each.centre}
                for each in model.effects
                if each.design is not None and len(each.centre)
            },
        },
    )


def _usable(counts: Counts, terms: list[Terms]) -> tuple[pd.DataFrame, list[pd.DataFrame], list[str]]:
    """The censuses less what lacks a covariate, each rate's variables, and notes on what was left out."""
    rows, notes = censuses(counts.frame), []
    frames, variables = iter(counts.variables), []
    for each in terms:
        # A column that a hierarchical term reads as labels may also be a number in a covariate, which comes first.
        joined = pd.concat([counts.frame[[]], *(next(frames) for _ in each.formulas)], axis=1)
        variables.append(joined.loc[:, ~joined.columns.duplicated()])
        arrivals = each.rate == "arrival_rate"
        lacking = variables[-1].isna().any(axis=1) & (rows["n_new" if arrivals else "next_old"] >= 0)
        if lacking.any():
            unit = "censuses" if arrivals else "transitions"
            notes.append(f"{lacking.sum():,} of the {unit} lacked a value for {each.where}, and were left out.")
            rows.loc[lacking, "n_old"] = 0
            rows.loc[lacking, ["next_old", "from_old", "from_new", *["n_new", "late_new"] * arrivals]] = -1
    return rows, variables, notes


def _versions(terms: list[Terms], compare: bool) -> dict[str, list[Terms]]:
    """The models to fit, by name."""
    versions = {"all terms": terms}
    if compare:
        for i, each in enumerate(terms):
            for term in each.terms:
                versions[f"{each.rate} without {term}"] = [*terms[:i], each.without(term), *terms[i + 1 :]]
        if len(versions) > 2:
            versions["no effects"] = [Terms(rate, None) for rate in RATES]
    return versions


def _overall_survival(model: Model, draws: Draws) -> dict[str, str]:
    """For each age whose survival has effects, its mean over the seedlings that were counted, in words."""
    return {
        age: estimate(mean_survival(model, draws, age, trials(model.rows, age)))
        for age, effects in zip(AGES, model.effects[1:], strict=True)
        if effects.terms and trials(model.rows, age).any()
    }
