"""The comparison of the main model with those that `alternatives` asks for."""

import warnings
from collections.abc import Mapping
from dataclasses import replace

import pandas as pd

from pydemog.errors import PydemogWarning
from pydemog.fits.loo import compare_loo, psis_loo
from pydemog.fits.summary import summarise
from pydemog.inference.checks import Health
from pydemog.models.clonal_plant.outcome.gather import Outcome, bic_of
from pydemog.trust.checks import failure_warnings, judge

_COMPARED = ("growth_cost", "growth_variance", "heads_cost", "heads_dispersion", "crowding", "lambda", "equilibrium")


def _ranking(outcomes: Mapping[str, Outcome]) -> tuple[pd.DataFrame, list[str]]:
    """The models by LOO, with BIC, and LOO's warnings."""
    with warnings.catch_warnings(record=True, action="always", category=PydemogWarning) as caught:
        table = compare_loo(
            {name: psis_loo(each.groups["log_likelihood"]["census"].to_numpy()) for name, each in outcomes.items()}
        )
    ranked = [outcomes[name] for name in table.index]
    table["parameters"] = [each.details["parameters"] for each in ranked]
    table["bic"] = [bic_of(each.details, len(each.model.study.ramets)) for each in ranked]
    return table.reset_index(), [str(warning.message) for warning in caught]


def _estimates(outcome: Outcome) -> pd.DataFrame:
    return summarise({name: draws for name, draws in outcome.groups["posterior"].items() if name in _COMPARED})


def with_alternatives(name: str, main: Outcome, others: Mapping[str, Outcome]) -> Outcome:
    """The main outcome with the tables that compare all the models, and the others' runs as side runs."""
    outcomes = {name: main, **others}
    ranking, loo_warnings = _ranking(outcomes)
    estimates = {label: _estimates(each) for label, each in outcomes.items()}
    side_runs, problems, cautions = [*main.side_runs], [*main.sampler_problems], [*main.warnings]
    known_failures = {check.failure for check in judge(main.checks) if not check.ok}
    for label, other in others.items():
        side_runs += [run for run in other.runs if not any(run is shared for shared in main.runs)]
        found = [*other.sampler_problems]
        # λ and the equilibrium draw on both runs, so neither run's own checks have seen them.
        projected = estimates[label].filter(regex="^(lambda|equilibrium)", axis="index")
        if len(projected):
            found += Health(projected, None, {}).problems()
        problems += [f"{label}: {problem}" for problem in found]
        # That an alternative fits badly says nothing against the main model, so it is only a caution.
        misfits = failure_warnings(check for check in judge(other.checks) if check.failure not in known_failures)
        cautions += [f"{label}: {message}" for message in [*misfits, *other.warnings] if message not in main.warnings]
    tables = {"comparison": ranking, "alternatives": pd.concat(estimates, names=["model"]).reset_index()}
    return replace(
        main, tables=tables, side_runs=side_runs, sampler_problems=problems, warnings=cautions + loo_warnings
    )
