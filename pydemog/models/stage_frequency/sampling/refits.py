"""The same surveys under other assumptions."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError
from pydemog.inference import CheckedDraws, Sampler, Sampling, StanRun
from pydemog.models.stage_frequency.analyses.intervals import changes
from pydemog.models.stage_frequency.analyses.posterior import posterior_of
from pydemog.models.stage_frequency.assumptions.model import CHOICES, Model
from pydemog.models.stage_frequency.data import check_first
from pydemog.models.stage_frequency.priors import PRESETS
from pydemog.models.stage_frequency.sampling.runs import plan
from pydemog.priors.numbers import Z_95
from pydemog.priors.presets import choose_priors

CHANGEABLE = ("priors", "first", *CHOICES)


def changed(model: Model, options: Mapping[str, Any]) -> Model:
    """The model with some of `fit`'s options replaced."""
    options = dict(options)
    for name in options:
        if name not in CHANGEABLE:
            raise InputError(f'A refit can\'t change "{name}". It can change {", ".join(CHANGEABLE)}.')
    if "priors" in options:
        options["priors"] = choose_priors(options["priors"], PRESETS)
    if options.get("crowding", model.crowding) is None:
        for name in ("crowding_form", "crowding_by", "crowding_on"):
            options.setdefault(name, None)
    if "first" in options:
        first = options.pop("first")
        check_first(first)
        if first is None or first > len(model.surveys.time):
            raise InputError(f"This fit kept only {len(model.surveys.time)} surveys. Fit the table again for more.")
        options["surveys"] = model.surveys.first(first)
        if not (options["surveys"].amount > 0).any():
            raise InputError(f"None of the first {first} surveys has an abundance above 0. Use more.")
    return replace(model, **options)


def standard_refits(model: Model) -> dict[str, dict[str, Any]]:
    """Other weak priors, and another observation model where there is one. The paper tries the same two."""
    priors = model.priors
    if priors in (PRESETS["paper"], PRESETS["paper-alternative"]):
        other = PRESETS["paper-alternative" if priors == PRESETS["paper"] else "paper"]
    elif priors.max_fecundity:
        other = replace(priors, fates=0.5 if priors.fates > 0.5 else 1.0, max_fecundity=2 * priors.max_fecundity)
    else:
        median, sd = priors.distribution("fecundity").parameters
        wider = {"lower": median * math.exp(-1.5 * Z_95 * sd), "upper": median * math.exp(1.5 * Z_95 * sd)}
        other = replace(priors, fates=0.5 if priors.fates > 0.5 else 1.0, fecundity=wider)
    refits: dict[str, dict[str, Any]] = {"alternative priors": {"priors": other}}
    if not np.isnan(model.surveys.staged).all():
        sample = "multinomial" if model.overdispersed else "dirichlet-multinomial"
        refits[f"{sample} stage sample"] = {"stage_sample": sample}
    elif not model.surveys.measured:
        counts = "poisson" if model.clumped else "negative-binomial"
        refits[f"{counts} counts"] = {"counts": counts}
    return refits


def alternatives(model: Model, refits: Mapping[str, Mapping[str, Any]] | None = None) -> dict[str, Model]:
    """The models of the named refits, or of the standard ones."""
    if model.prior_only:
        raise InputError("A fit to the priors alone has no results to test. Leave out prior_only.")
    refits = standard_refits(model) if refits is None else refits
    if not isinstance(refits, Mapping) or not refits or not all(isinstance(r, Mapping) for r in refits.values()):
        raise InputError('Name each refit and give its options, as in {"noisy": {"process_noise": True}}.')
    return {name: changed(model, options) for name, options in refits.items()}


def split_options(options: Mapping[str, Any], seed: int) -> tuple[dict[str, Any], Sampler]:
    """The changes to the model, and a sampler with the rest of the options."""
    sampling = {name: value for name, value in options.items() if name in Sampling.__annotations__}
    rest = {name: value for name, value in options.items() if name not in sampling}
    sampling.setdefault("seed", seed)
    return rest, Sampler(**sampling)


def runs_of(refits: Mapping[str, Model], sampler: Sampler) -> list[StanRun]:
    """A side run for each of the named refits."""
    return [
        plan(model, sampler, f"refit_{number}", f'the refit "{name}"').run
        for number, (name, model) in enumerate(refits.items(), start=1)
    ]


def robustness_table(
    model: Model, posterior: xr.Dataset, refits: Mapping[str, Model], runs: Sequence[CheckedDraws], sampler: Sampler
) -> pd.DataFrame:
    """How far each refit is from the first fit. `runs` has their draws, in the same order."""
    parts = {}
    for (name, other), draws in zip(refits.items(), runs, strict=True):
        theirs = posterior_of(other, draws, sampler.rng("predictions"))
        parts[name] = changes(model, posterior, other, theirs).assign(sampler_ok=not draws.problems)
    return pd.concat(parts, names=["refit"])
