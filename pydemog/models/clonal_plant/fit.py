"""Fit the clonal-plant model."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, Unpack

import numpy as np

from pydemog._files import StrPath
from pydemog._options import check_choice, whole
from pydemog.errors import InputError, PydemogWarning, warn
from pydemog.inference import Sampler, Sampling
from pydemog.models.clonal_plant.checking import assumptions
from pydemog.models.clonal_plant.life_cycle.vital_rates import HEADS
from pydemog.models.clonal_plant.likelihood.model import OPTIONS, SLOPES, Model
from pydemog.models.clonal_plant.outcome.alternatives import with_alternatives
from pydemog.models.clonal_plant.outcome.gather import Outcome, outcome_of
from pydemog.models.clonal_plant.planning.accuracy import MAX_TERMS
from pydemog.models.clonal_plant.planning.runs import Plan, plan_fates, plan_ramets
from pydemog.models.clonal_plant.posterior.variables import prior_of
from pydemog.models.clonal_plant.priors import PRESETS, Priors
from pydemog.models.clonal_plant.reading.study import Reading, read_study
from pydemog.models.clonal_plant.result import ClonalPlantFit
from pydemog.priors.presets import choose_priors
from pydemog.tables import Source

ALTERNATIVES: dict[str, Sequence[Any]] = {"attempts": (1.0, 2.0, 5.0), "slopes": SLOPES, "heads": HEADS}
_MAIN = "fitted"  # the name of the main model among its alternatives
_PRIOR_DRAWS = 500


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
    prior_only: bool = False,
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
    heads : {"shifted", "truncated", "negative-binomial"}
        Flower heads are 1 plus a Poisson count, a Poisson count that is never 0, or 1 plus a negative binomial
        count. The Poisson forms take any extra scatter in heads for a cost of attempts.
    flags : {"conditioned", "detection"}
        Take the flags as given, as the paper does, or estimate the chance of a flag for each fate.
    alternatives : sequence of {"attempts", "slopes", "heads"}
        Also fit θ = 1, 2 and 5, the other slopes, or the other heads, and compare them in the report and in
        `ClonalPlantFit.alternatives`.
    max_attempts, nodes : int, optional
        Where the sum over a ramet's attempts stops, and the nodes of each site-year's quadrature. By default
        both follow from the data. A warning says when they are too few.
    prior_only : bool
        Ignore the observations, to see what the priors imply. Only recruits' sizes still follow the data.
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
    models = {_MAIN: model}
    for option in [alternatives] if isinstance(alternatives, str) else alternatives:
        check_choice("alternatives", option, list(ALTERNATIVES))
        others = [value for value in ALTERNATIVES[option] if value != getattr(model, option)]
        models |= {_name(option, value): replace(model, **{option: value}) for value in others}
    if prior_only:
        if len(models) > 1:
            raise InputError("Alternatives are ranked on the observations, which prior_only ignores. Use only one.")
        return _from_priors(reading, model, sampler)
    outcomes = _sample(reading, models, sampler, max_attempts, nodes)
    main = outcomes.pop(_MAIN)
    return _assemble(reading, sampler, with_alternatives(_MAIN, main, outcomes) if outcomes else main)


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
    prior_only = options.pop("prior_only", False)
    if np.ndim(attempts) != 1 or not len(attempts):
        raise InputError(f"attempts is {attempts!r}. Give a list of values, such as [1, 2, 5].")
    sampler, reading = Sampler(**options), read_study(ramets, totals, columns)
    every = [Model(reading.study, priors, theta, **choices) for theta in attempts]
    models = {_name("attempts", model.attempts): model for model in every}
    outcomes = {} if prior_only else _sample(reading, models, sampler, most, nodes)
    with warnings.catch_warnings(action="ignore", category=PydemogWarning):  # They are given below, with the names.
        fits = {
            name: _from_priors(reading, model, sampler) if prior_only else _assemble(reading, sampler, outcomes[name])
            for name, model in models.items()
        }
    for name, result in fits.items():
        for message in result.diagnostics().warnings:
            warn(f"{name}: {message}")
    return fits


def _name(option: str, value: Any) -> str:
    return f"{option}={value if isinstance(value, str) else format(value, 'g')}"


def _sample(
    reading: Reading, models: Mapping[str, Model], sampler: Sampler, most: int | None, nodes: int | None
) -> dict[str, Outcome]:
    """Fit several models to one study, in one batch of runs."""
    for name, value in {"max_attempts": most, "nodes": nodes}.items():
        if value is not None:
            whole(name, value, 1, MAX_TERMS)
    study, first = reading.study, next(iter(models.values()))
    sampler.depend_on(study.ramets.drop(columns="line"), study.site_years)
    plans: dict[str, Plan] = {}
    needs: dict[str, list[str]] = {label: [] for label in models}  # the names of each model's runs
    for label, model in models.items():
        if not model.costs and model.attempts != first.attempts:
            raise InputError(f"{reading.name}: θ plays no part without counts of new ramets. Give the totals too.")
        which = "" if label == _MAIN else f" with {label}"
        if study.grown.any() or study.headed.any() or model.crowded:
            name = "ramets" if label == _MAIN else f"ramets_{label.replace('=', '_')}"
            title = f"the run for growth and reproduction{which}"
            plans[name] = plan_ramets(model, name, title, sampler.rng(f"sums of {name}"), most, nodes)
            needs[label].append(name)
        if study.fated.any():
            # Models with the same slopes have the same posterior of the hazards, so they share a run.
            if (name := f"fates_{model.slopes}") not in plans:
                plans[name] = plan_fates(model, name, "the run for fates" + (which if model is not first else ""))
            needs[label].append(name)
    if not plans:
        raise InputError(f"{reading.name} has no row with both a size and a fate, so there is nothing to fit.")
    runs = dict(zip(plans, sampler.run(*(plan.run for plan in plans.values())), strict=True))
    return {
        label: outcome_of(reading, models[label], sampler, [plans[n] for n in names], [runs[n] for n in names])
        for label, names in needs.items()
    }


def _from_priors(reading: Reading, model: Model, sampler: Sampler) -> ClonalPlantFit:
    """A fit with exact draws from the priors."""
    study = reading.study
    if not (study.fated | study.grown | study.headed).any() and not model.crowded:
        raise InputError(f"{reading.name} has no row with both a size and a fate, so there is nothing to fit.")
    project = assumptions.flowering_kills(study, reading.survived_flowering).ok
    prior = prior_of(model, (sampler.chains, sampler.draws or _PRIOR_DRAWS), sampler.rng("priors"), project)
    outcome = Outcome(model, None, {"posterior": prior}, {"withheld": not project})
    if "lambda" in prior:
        outcome.warnings.append(
            "Recruits' sizes have flat priors, so λ takes them from the data, as it does the range of sizes."
        )
    return _assemble(reading, sampler, outcome)


def _assemble(reading: Reading, sampler: Sampler, outcome: Outcome) -> ClonalPlantFit:
    model, options = outcome.model, {name: getattr(outcome.model, name) for name in OPTIONS}
    return ClonalPlantFit._assemble(
        sampler,
        outcome.draws,
        groups=outcome.groups,
        tables={"data": model.study.ramets, "totals": model.study.site_years} | outcome.tables,
        priors=asdict(model.priors),
        options=options if outcome.draws is not None else options | {"prior_only": True},
        source=reading.name,
        notes=reading.notes + outcome.notes,
        doubts=reading.doubts,
        checks=outcome.checks,
        side_runs=outcome.side_runs,
        sampler_problems=outcome.sampler_problems,
        warnings=outcome.warnings,
        details=outcome.details,
    )
