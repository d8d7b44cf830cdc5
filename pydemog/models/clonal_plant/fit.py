"""Fit the clonal-plant model."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, Unpack

import numpy as np
import pandas as pd

from pydemog._files import StrPath
from pydemog._options import check_choice, whole
from pydemog.errors import InputError, PydemogWarning, warn
from pydemog.inference import CheckedDraws, Sampler, Sampling
from pydemog.models.clonal_plant import assumptions, checks, misfit, posterior, tuning
from pydemog.models.clonal_plant.data import Reading, read_study
from pydemog.models.clonal_plant.life_history import HEADS, log_poisson
from pydemog.models.clonal_plant.model import OPTIONS, SLOPES, Model
from pydemog.models.clonal_plant.priors import PRESETS, Priors
from pydemog.models.clonal_plant.result import ClonalPlantFit, compare
from pydemog.priors.presets import choose_priors
from pydemog.tables import Source
from pydemog.trust.checks import Check, Predictive, failure_warnings

ALTERNATIVES: dict[str, Sequence[Any]] = {"attempts": (1.0, 2.0, 5.0), "slopes": SLOPES, "heads": HEADS}
_COMPARED = ("growth_cost", "growth_variance", "heads_cost", "crowding", "lambda", "equilibrium")


def fit(
    ramets: Source,
    totals: Source | None = None,
    *,
    attempts: float = 1.0,
    slopes: str = "shared",
    heads: str = "shifted",
    flags: str = "conditioned",
    alternatives: Sequence[str] = (),
    max_attempts: int | None = None,
    nodes: int | None = None,
    priors: Priors | StrPath | Mapping[str, Any] = "default",
    columns: Mapping[str, str] | None = None,
    **sampling: Unpack[Sampling],
) -> ClonalPlantFit:
    """Estimate a clonal plant's life history, and project it (Metcalf et al. 2009).

    The parts that the data can't support are left out, and the notes say which. If many ramets survive
    flowering, λ and all else from the projection model are withheld.

    Parameters
    ----------
    ramets : path or DataFrame
        A row for each ramet in each year: `site`, `year`, `size`, `fate` (alive, dead or flowered), `heads`,
        `sprouted` (1 if it was seen to have made a ramet), and `size_next` or a `ramet` id. Optionally its
        `attempts` and `successes`, where they are known.
    totals : path or DataFrame, optional
        A row for each site-year: `site`, `year` (the parents' year), `new_ramets` and `seedlings`.
    attempts : float
        θ, the mean number of new ramets that a ramet attempts in a year. The costs and crowding depend on it.
    slopes : {"shared", "site"}
        Whether sites share their slopes on size (the paper's model I) or have their own (model II).
    heads : {"shifted", "truncated"}
        Flower heads are 1 plus a Poisson count, or a Poisson count that is never 0.
    flags : {"conditioned", "detection"}
        Take the flags as given, as the paper does, or estimate the chance of a flag for each fate.
    alternatives : sequence of {"attempts", "slopes", "heads"}
        Also fit θ = 1, 2 and 5, the other slopes, or the other heads, and compare them in the report and in
        `ClonalPlantFit.alternatives`.
    max_attempts, nodes : int, optional
        Where the sum over a ramet's attempts stops, and the nodes of each site-year's quadrature. By default
        both follow from the data. A warning says when they are too few.
    priors : {"default", "paper"}, Priors, mapping or path
        A preset, or changes to one. See `Priors`.
    columns : mapping of str to str, optional
        The header that plays each role, where its name doesn't say.
    **sampling
        See `pydemog.Sampling`.

    Returns
    -------
    ClonalPlantFit

    Raises
    ------
    InputError
        If the data or an option can't be used.
    """
    sampler, chosen = Sampler(**sampling), choose_priors(priors, PRESETS)
    reading = read_study(ramets, totals, columns)
    model = Model(reading.study, chosen, attempts, slopes, heads, flags)
    models = {"fitted": model}
    for option in [alternatives] if isinstance(alternatives, str) else alternatives:
        check_choice("alternatives", option, list(ALTERNATIVES))
        others = [value for value in ALTERNATIVES[option] if value != getattr(model, option)]
        models |= {_name(option, value): replace(model, **{option: value}) for value in others}
    fits = _fit_models(reading, models, sampler, max_attempts, nodes)
    result = fits["fitted"]
    if len(fits) > 1:
        _attach(result, fits)
    for message in result.diagnostics().warnings:
        warn(message)
    return result


def fit_attempts(
    ramets: Source, totals: Source | None = None, *, attempts: Sequence[float] = (1, 2, 5), **options: Any
) -> dict[str, ClonalPlantFit]:
    """Repeat the fit over values of θ, to see how much the conclusions owe to it.

    Parameters
    ----------
    ramets, totals : path or DataFrame
        As for `fit`.
    attempts : sequence of float
        The values of θ.
    **options
        Those of `fit`, but for `alternatives`. `jobs` or `executor` spreads the fits over workers.

    Returns
    -------
    dict of str to ClonalPlantFit
        Under names such as "attempts=2", ready for `compare`.
    """
    choices = {name: options.pop(name) for name in OPTIONS if name in options}
    most, nodes = options.pop("max_attempts", None), options.pop("nodes", None)
    priors, columns = choose_priors(options.pop("priors", "default"), PRESETS), options.pop("columns", None)
    if np.ndim(attempts) != 1 or not len(attempts):
        raise InputError(f"attempts is {attempts!r}. Give a list of values, such as [1, 2, 5].")
    sampler, reading = Sampler(**options), read_study(ramets, totals, columns)
    models = [Model(reading.study, priors, theta, **choices) for theta in attempts]
    fits = _fit_models(reading, {_name("attempts", model.attempts): model for model in models}, sampler, most, nodes)
    for name, result in fits.items():
        for message in result.diagnostics().warnings:
            warn(f"{name}: {message}")
    return fits


def _name(option: str, value: Any) -> str:
    return f"{option}={value if isinstance(value, str) else format(value, 'g')}"


def _attach(result: ClonalPlantFit, fits: Mapping[str, ClonalPlantFit]) -> None:
    """Keep the comparison with the alternatives, and their new warnings, in the main fit."""
    with warnings.catch_warnings(record=True, action="always", category=PydemogWarning) as caught:
        result._tables["comparison"] = compare(fits).reset_index()
    summaries = pd.concat({name: each.summary() for name, each in fits.items()}, names=["model"]).reset_index()
    shown = summaries["variable"].str.split("[").str[0].isin(_COMPARED)
    result._tables["alternatives"] = summaries[shown].reset_index(drop=True)
    own = result.diagnostics()
    for name, each in fits.items():
        if each is result:
            continue
        found, cautions = each.diagnostics(), each._info["warnings"]
        not_of_the_sampler = {*found._doubts, *failure_warnings(found._checks), *cautions}
        result._info["sampler_problems"] += [f"{name}: {m}" for m in found.warnings if m not in not_of_the_sampler]
        # That an alternative fits badly says nothing against the main model.
        misfits = [check for check in found._checks if check.failure not in own._failures()]
        new = [message for message in [*failure_warnings(misfits), *cautions] if message not in own.warnings]
        result._info["warnings"] += [f"{name}: {message}" for message in new]
    result._info["warnings"] += [str(warning.message) for warning in caught]


def _fit_models(
    reading: Reading, models: Mapping[str, Model], sampler: Sampler, most: int | None, nodes: int | None
) -> dict[str, ClonalPlantFit]:
    """Fit several models to one study, in one batch of runs. The caller issues their warnings."""
    for name, value in {"max_attempts": most, "nodes": nodes}.items():
        if value is not None:
            whole(name, value, 1, tuning.MAX_TERMS)
    study = reading.study
    sampler.depend_on(study.ramets.drop(columns="line"), study.site_years)
    plans: dict[str, tuning.Plan] = {}
    needs: dict[str, list[str]] = {}
    for label, model in models.items():
        if not model.costs and model.attempts != next(iter(models.values())).attempts:
            raise InputError(f"{reading.name}: θ plays no part without counts of new ramets. Give the totals too.")
        needs[label] = []
        if study.grown.any() or study.headed.any() or model.crowded:
            name = "ramets" if label == "fitted" else f"ramets_{label.replace('=', '_')}"
            plans[name] = tuning.plan_ramets(model, sampler, name, most, nodes)
            needs[label].append(name)
        if study.fated.any():
            # Models with the same slopes have the same posterior of the hazards.
            if (name := f"fates_{model.slopes}") not in plans:
                plans[name] = tuning.plan_fates(model, sampler, name)
            needs[label].append(name)
    if not plans:
        raise InputError(f"{reading.name} has no row with both a size and a fate, so there is nothing to fit.")
    draws = dict(zip(plans, sampler.run(*(plan.run for plan in plans.values())), strict=True))
    with warnings.catch_warnings(action="ignore", category=PydemogWarning):
        return {
            label: _finish(reading, models[label], sampler, [(plans[name], draws[name]) for name in names])
            for label, names in needs.items()
        }


def _finish(
    reading: Reading, model: Model, sampler: Sampler, runs: list[tuple[tuning.Plan, CheckedDraws]]
) -> ClonalPlantFit:
    study, plans, draws = model.study, [plan for plan, _ in runs], posterior.joined([draws for _, draws in runs])
    flowering_kills = assumptions.flowering_kills(study, reading.survived_flowering)
    groups = posterior.groups_of(model, draws, sampler, project=flowering_kills.ok)
    rates = posterior.posterior_rates(model, groups["posterior"], 1)
    notes, cautions = checks.part_messages(model, rates, project=flowering_kills.ok)
    cautions += checks.identification_warnings(model, groups["posterior"], plans[0].rival)
    rng = sampler.rng("checks")
    change, change_in_words = misfit.change_in_numbers(model, groups, rng)
    others: list[Check | Predictive] = [
        *assumptions.data_checks(study),
        *change,
        *misfit.predictive_checks(model, groups, rng),
    ]
    details: dict[str, Any] = {
        "withheld": not flowering_kills.ok,
        "survived_flowering": len(reading.survived_flowering),
        "growth_rate_caveats": checks.growth_rate_caveats(model, groups["posterior"]),
        "change_in_numbers": change_in_words,
        "best_log_likelihood": sum(plan.best_log_likelihood for plan in plans),
        "parameters": sum(plan.parameters for plan in plans),
    }
    if study.seeded.any():
        seedlings, heads = study.total("seedlings")[study.seeded], study.heads[study.seeded]
        details["best_log_likelihood"] += log_poisson(seedlings, heads * seedlings.sum() / heads.sum()).sum()
        details["parameters"] += 1
    accuracy: dict[str, Any] = {}
    coarse_sums = []
    if (sums := plans[0].accuracy) is not None and model.costs:
        errors = checks.sum_errors(model, draws, sums.most)
        coarse_sums = checks.sum_problems(errors, sums.most, int(sums.nodes.max()))
        accuracy = errors | {"most": sums.most, "nodes": sums.nodes.max(), "stand_ins": sums.stand_ins.max()}
    return ClonalPlantFit._assemble(
        sampler,
        draws,
        groups=groups,
        tables={"data": study.ramets, "totals": study.site_years},
        priors=asdict(model.priors),
        options={name: getattr(model, name) for name in OPTIONS},
        source=reading.name,
        notes=reading.notes + notes,
        doubts=reading.doubts,
        checks=_with_cause(flowering_kills, others),
        sampler_problems=coarse_sums,
        warnings=cautions,
        details=details | {"accuracy": accuracy},
    )


def _with_cause(flowering_kills: Check, others: list[Check | Predictive]) -> list[Check | Predictive]:
    """All the checks. Ramets that survive flowering pass for recruits, so those on recruits then share that cause."""
    if flowering_kills.ok:
        return [flowering_kills, *others]
    affected = (misfit.CHANGE_IN_NUMBERS, misfit.RECRUIT_SIZES, assumptions.RECRUITS)
    cause: dict[str, Any] = {name: getattr(flowering_kills, name) for name in ("failure", "advice", "undermines")}
    return [flowering_kills, *(replace(check, **cause) if check.name in affected else check for check in others)]
