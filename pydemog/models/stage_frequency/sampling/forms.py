"""A crowded fit beside the other form of crowding, and beside none."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.errors import InputError, PydemogWarning
from pydemog.fits.loo import compare_loo, psis_loo
from pydemog.inference import CheckedDraws, Sampler, StanRun
from pydemog.models.stage_frequency.analyses.crowding_findings import NO_CROWDING, equilibrium_interval
from pydemog.models.stage_frequency.analyses.posterior import log_likelihood, posterior_of
from pydemog.models.stage_frequency.assumptions.crowding import FORMS
from pydemog.models.stage_frequency.assumptions.model import Model
from pydemog.models.stage_frequency.sampling.refits import changed
from pydemog.models.stage_frequency.sampling.runs import plan

_DRAWS = 1000
_LEAST_FOR_LOO = 100  # draws
_EQUILIBRIUM = ["equilibrium", "equilibrium_lower", "equilibrium_upper"]
_LOO = ["elpd", "se", "difference", "difference_se", "reliable"]


def compares_by_default(model: Model) -> bool:
    """Whether the user left the form open. With process noise each survey has shocks of its own, which defeats LOO."""
    return model.crowding is not None and not (model.crowding_form or model.process_noise or model.prior_only)


def rivals(model: Model) -> dict[str, Model]:
    """The model with the other form of crowding, and with none, by name."""
    if (term := model.crowding_term) is None:
        raise InputError('This fit has no crowding to compare. Use refit(crowding="births") first.')
    others = {name: replace(model, crowding_form=form) for form, name in FORMS.items() if form != term.form}
    return others | {NO_CROWDING: changed(model, {"crowding": None})}


def runs_of(others: Mapping[str, Model], sampler: Sampler) -> list[StanRun]:
    """A side run for each rival."""
    return [
        replace(plan(model, sampler, f"crowding_{number}", f'the fit "{name}"').run, draws=_DRAWS)
        for number, (name, model) in enumerate(others.items(), start=1)
    ]


def forms_table(
    model: Model, groups: Mapping[str, xr.Dataset], runs: Sequence[CheckedDraws], sampler: Sampler
) -> tuple[pd.DataFrame, list[str]]:
    """λ, the equilibrium and LOO of a fit and of its `rivals`, whose draws are in `runs`.

    A rival whose sampler failed is left out, with a warning. A model that suits the surveys badly often samples
    badly, and that says nothing against the first fit.
    """
    assert model.crowding_term is not None
    fits = {FORMS[model.crowding_term.form]: (groups["posterior"], groups["log_likelihood"])}
    cautions = []
    for (name, other), draws in zip(rivals(model).items(), runs, strict=True):
        if draws.problems:
            cautions.append(f'The comparison of crowding leaves out "{name}". {draws.problems[0]}')
        else:
            fits[name] = posterior_of(other, draws, sampler.rng("predictions")), log_likelihood(other, draws)
    rows = {
        name: [float(posterior["lambda"].median())]
        + ([np.nan] * 3 if name == NO_CROWDING else equilibrium_interval(posterior).tolist())
        for name, (posterior, _) in fits.items()
    }
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["lambda", *_EQUILIBRIUM]).rename_axis("model")
    if any(posterior["lambda"].size < _LEAST_FOR_LOO for posterior, _ in fits.values()):
        return table.assign(**dict.fromkeys(_LOO, np.nan)), cautions
    # The table and its sentence say whether LOO is reliable.
    with warnings.catch_warnings(action="ignore", category=PydemogWarning):
        ranked = compare_loo({name: psis_loo(terms["surveys"]) for name, (_, terms) in fits.items()})
    return ranked[_LOO].join(table), cautions
