"""From the runs of one model to its variables, checks and messages."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.inference import CheckedDraws, Sampler
from pydemog.models.clonal_plant import checks
from pydemog.models.clonal_plant.checking import assumptions, cautions
from pydemog.models.clonal_plant.life_cycle.vital_rates import log_poisson
from pydemog.models.clonal_plant.likelihood.model import Model
from pydemog.models.clonal_plant.planning.runs import Plan
from pydemog.models.clonal_plant.posterior.outlook import grid_of
from pydemog.models.clonal_plant.posterior.replicates import groups_of
from pydemog.models.clonal_plant.posterior.variables import joined, posterior_of, posterior_rates
from pydemog.models.clonal_plant.reading.study import Reading
from pydemog.trust.checks import Check, Predictive


@dataclass
class Outcome:
    """One model's results, under the names that `Fit._assemble` gives them."""

    model: Model
    draws: CheckedDraws | None  # None for draws from the priors
    groups: dict[str, xr.Dataset]
    details: dict[str, Any]
    runs: list[CheckedDraws] = field(default_factory=list)  # every run behind `draws`
    side_runs: list[CheckedDraws] = field(default_factory=list)
    checks: list[Check | Predictive] = field(default_factory=list)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    sampler_problems: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def bic_of(details: Mapping[str, Any], ramet_years: int) -> float:
    """The Bayesian information criterion, from a fit's details."""
    return float(details["parameters"] * np.log(ramet_years) - 2 * details["best_log_likelihood"])


def outcome_of(
    reading: Reading, model: Model, sampler: Sampler, plans: list[Plan], runs: list[CheckedDraws]
) -> Outcome:
    """Join the runs, project and check. The run for growth and reproduction, if there is one, comes first."""
    study = model.study
    draws, side_runs = joined(runs)
    flowering_kills = assumptions.flowering_kills(study, reading.survived_flowering)
    posterior = posterior_of(model, draws, sampler.rng("conjugate"), project=flowering_kills.ok)
    groups, rates = groups_of(model, draws, posterior, sampler.rng("predictive")), posterior_rates(model, posterior)
    found, change_in_words = checks.model_checks(model, groups, flowering_kills, sampler.rng("checks"))
    notes, warnings = cautions.part_messages(model, rates, project=flowering_kills.ok)
    warnings += cautions.identification_warnings(model, posterior, plans[0].rival)
    if "lambda" in posterior:
        warnings += checks.grid_warnings(grid_of(model, rates)[1])
    details: dict[str, Any] = {
        "withheld": not flowering_kills.ok,
        "survived_flowering": len(reading.survived_flowering),
        "growth_rate_caveats": cautions.growth_rate_caveats(model, posterior),
        "change_in_numbers": change_in_words,
        "best_log_likelihood": sum(plan.best_log_likelihood for plan in plans),
        "parameters": sum(plan.parameters for plan in plans),
        "accuracy": {},
    }
    if study.seeded.any():
        seedlings, heads = study.total("seedlings")[study.seeded], study.heads[study.seeded]
        details["best_log_likelihood"] += log_poisson(seedlings, heads * seedlings.sum() / heads.sum()).sum()
        details["parameters"] += 1
    outcome = Outcome(model, draws, groups, details, runs, side_runs, found, notes=notes, warnings=warnings)
    if (sums := plans[0].accuracy) is not None and model.costs:
        errors = checks.sum_errors(model, draws, sums.most)
        outcome.sampler_problems = checks.sum_problems(errors, sums.most, int(sums.nodes.max()))
        details["accuracy"] = errors | {"most": sums.most, "nodes": sums.nodes.max(), "stand_ins": sums.stand_ins.max()}
    return outcome
