"""Fit a pooling scheme, or compare several."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, Unpack
from warnings import catch_warnings, filterwarnings

import pandas as pd
import xarray as xr

from pydemog._files import StrPath
from pydemog._options import check_choice
from pydemog.errors import InputError, PydemogWarning, warn
from pydemog.fits.fit import thin
from pydemog.fits.loo import compare_loo
from pydemog.inference import CheckedDraws, Sampler, Sampling
from pydemog.models.pooled_survival.checks import model_checks
from pydemog.models.pooled_survival.held_out import LOO_DRAWS, UNITS, held_out
from pydemog.models.pooled_survival.model import WITH_PLOTS, Model, build_model
from pydemog.models.pooled_survival.priors import PRESETS, Priors
from pydemog.models.pooled_survival.result import PooledSurvivalFit
from pydemog.models.pooled_survival.schemes import POOLINGS
from pydemog.models.pooled_survival.statistics import statistics
from pydemog.priors.presets import choose_priors
from pydemog.tables import Source
from pydemog.tables.names import listing
from pydemog.trust.checks import failure_warnings


def fit(
    data: Source,
    *,
    pooling: str = "beta",
    group: str | Sequence[str] | None = None,
    excess: str = "raise",
    covariates: str | None = None,
    plot_effects: bool = False,
    plot: str | Sequence[str] | None = None,
    compare: str | None = None,
    seeds: Source | None = None,
    priors: Priors | StrPath | Mapping[str, Any] = "default",
    columns: Mapping[str, str] | None = None,
    **sampling: Unpack[Sampling],
) -> PooledSurvivalFit:
    """Estimate survival from counts of trials and successes, with as much pooling between groups as you choose.

    Parameters
    ----------
    data : path or DataFrame
        A row for each plot and year, with `trials`, `successes` and the grouping columns; or a row for each plot,
        with a pair of counts for each year, such as `seedlings_2006` and `fruiting_2006`.
    pooling : {"beta", "complete", "none", "group", "nested", "logit"}
        One rate for all plots (complete), for each plot (none) or for each group (group); group rates from one
        beta distribution (beta), or from one for each site (nested); or normal effects on the log odds (logit).
    group : str or sequence of str, optional
        The grouping columns, as a list or joined by commas. By default the table's `site` and `year`. Nested and
        logit pooling call the first column the site and the second the year, whatever they hold.
    excess : {"raise", "cap", "drop", "error"}
        Where successes exceed trials: raise the trials, lower the successes, drop the plot, or stop.
    covariates : str, optional
        A formula for the log-odds model, such as ``"rain + log(density) + (1 | plot)"``. The model always has
        random effects of its groups. One further random term becomes its plot effects.
    plot_effects : bool
        Give each row its own effect in the log-odds model, to allow for overdispersion between plots.
    plot : str or sequence of str, optional
        The columns that identify a permanent plot within its site. Its rows then share one plot effect.
    compare : {"plot", "group"}, optional
        Also fit the other schemes, and rank them all with this unit held out. See the fit's `comparison`.
    seeds : path or DataFrame, optional
        `site`, `year`, `fecundity` (seeds for each survivor), `seed_survival` and optionally the observed
        `germination`. The fit then has each site's `optimal_germination`.
    priors : {"default", "paper"}, Priors, mapping or path
        A preset, or changes to one. See `Priors`.
    columns : mapping of str to str, optional
        The header that plays each role (trials, successes, site, year), where its name doesn't say. In a wide
        sheet, a count's header is given without its year.
    **sampling
        See `pydemog.Sampling`.

    Returns
    -------
    PooledSurvivalFit

    Raises
    ------
    InputError
        If the data or an option can't be used.
    """
    sampler = Sampler(**sampling)
    check_choice("pooling", pooling, POOLINGS)
    if compare is not None:
        check_choice("compare", compare, UNITS)
    if pooling != "logit" and (covariates is not None or plot_effects or plot is not None):
        raise InputError("Covariates and plot effects belong to the log-odds model. Add --pooling logit.")
    chosen = choose_priors(priors, PRESETS)
    model = build_model(
        data,
        columns,
        chosen,
        group=group,
        excess=excess,
        covariates=covariates,
        plot=plot,
        seeds=seeds,
        grouped=pooling not in ("complete", "none") or compare is not None,
    )
    if plot_effects and plot is None and model.counts.plot:
        raise InputError(
            f"--plot-effects and the formula's (1 | {':'.join(model.counts.plot)}) would both be the model's one set "
            "of plot effects. Leave one out."
        )
    plot_effects = bool(plot_effects or model.counts.plot)
    sampler.depend_on(model.plots.total(model.plots.trials), model.plots.total(model.plots.successes))
    own = WITH_PLOTS if plot_effects else pooling
    model.check(own)
    schemes = [own, *(s for s in model.schemes(plot_effects) if s != own and compare is not None)]
    if compare == "group" and not model.counts.by:
        raise InputError("There are no groups to hold out. Name their columns with --group, or use --compare plot.")

    runs = {scheme: run for scheme in schemes if (run := model.run(scheme, sampler)) is not None}
    for scheme in runs.keys() - {own}:
        runs[scheme] = replace(runs[scheme], title=f'the compared scheme "{scheme}"')
    sampled = dict(zip(runs, sampler.run(*runs.values()), strict=True)) if runs else {}
    tables = model.tables(own)
    warnings: list[str] = []
    draws = sampled.pop(own, None)
    posterior = model.posterior(own, draws, sampler)
    gamma = chosen.concentration_family == "gamma" and chosen.concentration[0] < 1
    if gamma and "mode" in posterior and (flat := float((posterior["concentration"] < 2.01).mean())) > 0.01:
        warnings.append(
            f"{flat:.0%} of the draws have a concentration of almost exactly 2, where the groups share nothing. "
            "The gamma prior puts them there, and these data are too few to overrule it. Use --priors default."
        )
    if compare is not None:
        tables["comparison"], cautions = _comparison(model, schemes, compare, posterior, sampled, sampler)
        warnings += cautions
    options: dict[str, Any] = {"pooling": pooling, "group": model.counts.by, "excess": excess, "covariates": covariates}
    options |= {"plot_effects": plot_effects, "plot": model.counts.plot, "compare": compare}
    return PooledSurvivalFit._assemble(
        sampler,
        draws,
        groups=model.groups(own, posterior, sampler),
        tables=tables,
        priors=asdict(chosen),
        options=options,
        source=model.counts.name,
        notes=model.notes(own),
        doubts=model.doubts,
        checks=model_checks(model, own, statistics(model.plot_model(own, posterior), sampler.seed)),
        side_runs=list(sampled.values()),
        warnings=warnings,
        details=model.details,
    )


def _comparison(
    model: Model,
    schemes: Sequence[str],
    unit: str,
    posterior: xr.Dataset,
    sampled: dict[str, CheckedDraws],
    sampler: Sampler,
) -> tuple[pd.DataFrame, list[str]]:
    """The schemes' ranking, and warnings about it. `posterior` is that of the first; the others are made in turn."""
    scores, badly_sampled = {}, []
    for scheme in schemes:
        if scheme != schemes[0]:
            draws = sampled.get(scheme)
            posterior = model.posterior(scheme, draws, sampler)
            if draws is not None and draws.problems:
                badly_sampled.append(scheme)
        scores[scheme] = held_out(model.plot_model(scheme, thin(posterior, LOO_DRAWS)), unit)
    with catch_warnings():
        # The fit gives this warning itself, and keeps it for its report.
        filterwarnings("ignore", "LOO can't be trusted", PydemogWarning)
        table = compare_loo(scores)
    table.loc[badly_sampled, "reliable"] = False
    warnings = []
    if doubtful := [f"{scheme} ({score.unreliable:,})" for scheme, score in scores.items() if score.unreliable]:
        warnings.append(
            f"LOO can't be trusted for some of the {len(scores[schemes[0]].pointwise):,} {unit}s under "
            f"{listing(doubtful)}: leaving one out changes the posterior too much, which flatters the score. "
            "Rely only on differences of several standard errors."
        )
    return table.rename_axis("pooling").reset_index(), warnings


def compare_pooling(data: Source, *, unit: str = "plot", **options: Any) -> pd.DataFrame:
    """Fit every pooling scheme that suits the data, and rank them on the same held-out unit.

    Parameters
    ----------
    data : path or DataFrame
        As for `fit`.
    unit : {"plot", "group"}
        What is predicted: another plot of a known group, or a whole new group.
    **options
        Those of `fit`. Covariates enter the log-odds model alone. With plot effects, it is ranked both with
        and without them.

    Returns
    -------
    pandas.DataFrame
        From best to worst, with the columns of `pydemog.compare`. Where `reliable` is false the estimate can't
        be trusted, and a warning says why.
    """
    check_choice("unit", unit, UNITS)
    logit = any(options.get(name) for name in ("covariates", "plot_effects", "plot"))
    with catch_warnings(action="ignore", category=PydemogWarning):
        first = fit(data, compare=unit, **{"pooling": "logit" if logit else "complete", **options})
    # Only the ranking is returned, so it doesn't matter whether the first scheme describes the data.
    answers = first.diagnostics()
    for warning in answers.warnings:
        if warning not in failure_warnings(answers._checks):
            warn(warning)
    return first.comparison
