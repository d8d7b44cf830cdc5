"""Fit a pooling scheme, or compare several."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, Unpack
from warnings import catch_warnings

import pandas as pd
import xarray as xr

from pydemog._files import StrPath
from pydemog._options import check_choice
from pydemog.errors import InputError, PydemogWarning, warn
from pydemog.inference import Sampler, Sampling
from pydemog.models.pooled_survival.checks import model_checks
from pydemog.models.pooled_survival.data import EXACT, POOLINGS, Study, rate_of_rows, read_study
from pydemog.models.pooled_survival.germination.seeds import read_seeds
from pydemog.models.pooled_survival.prediction.loo import UNITS, held_out, rank
from pydemog.models.pooled_survival.prediction.pointwise import PlotModel
from pydemog.models.pooled_survival.prediction.statistics import statistics
from pydemog.models.pooled_survival.priors import PRESETS, Priors
from pydemog.models.pooled_survival.reading.groups import join_labels
from pydemog.models.pooled_survival.result import PooledSurvivalFit
from pydemog.models.pooled_survival.schemes.direct import direct_estimates
from pydemog.models.pooled_survival.schemes.posterior import draw_posterior
from pydemog.models.pooled_survival.schemes.suitability import objection, suits
from pydemog.models.pooled_survival.stan_data import stan_run
from pydemog.priors.presets import choose_priors
from pydemog.tables import Source
from pydemog.tables.names import listing
from pydemog.trust.checks import failure_warnings

_MOST_STORED = 2_500_000  # values of the log likelihood, beyond which it is derived on demand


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
    prior_only: bool = False,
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
    prior_only : bool
        Ignore the observations, to see what the priors imply.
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
    if seeds is not None and pooling in ("complete", "none"):
        raise InputError("--seeds needs a survival for each site and year. Choose another --pooling.")
    if prior_only and compare is not None:
        raise InputError("Schemes are compared on the observations, which --prior-only ignores. Leave one out.")
    chosen = choose_priors(priors, PRESETS)
    options: dict[str, Any] = {"excess": excess, "covariates": covariates, "plot_effects": plot_effects, "plot": plot}
    grouped = pooling not in ("complete", "none") or compare is not None
    study = read_study(data, columns, group=group, grouped=grouped, **options)
    plots = study.plots
    if reason := objection(study, pooling):
        raise InputError(reason)
    if compare == "group" and not study.counts.by:
        raise InputError("There are no groups to hold out. Name their columns with --group, or use --compare plot.")
    seed_table = None if seeds is None else read_seeds(seeds, plots.groups)
    sampler.depend_on(plots.group, plots.trials, plots.successes)

    own = f"{pooling} with plot effects" if plots.effect_count else pooling
    schemes = {own: (study, pooling)}
    if compare is not None:
        plain = replace(study, plots=plots.without_effects())
        schemes |= {other: (plain, other) for other in POOLINGS if other != own and suits(study, other)}
    runs = {}
    for name, (its_study, its_pooling) in schemes.items():
        if its_pooling not in EXACT and not prior_only:
            title = "" if name == own else f'the compared scheme "{name}"'
            runs[name] = stan_run(its_study, its_pooling, chosen, sampler, name, title)
    sampled = dict(zip(runs, sampler.run(*runs.values()), strict=True))

    def fitted(name: str) -> PlotModel:
        its_study, its_pooling = schemes[name]
        output = sampled[name].variables if name in sampled else None
        posterior = draw_posterior(its_study, its_pooling, chosen, output, sampler, prior_only=prior_only)
        return PlotModel(its_pooling, its_study.plots, chosen, posterior)

    model = fitted(own)
    groups, tables = _groups(model, sampler, prior_only), _tables(study, pooling)
    notes, doubts, checks, warnings = study.notes, study.doubts, [], []
    if not prior_only:
        notes = notes + _rates_without_trials(model)
        checks = model_checks(study, pooling, chosen, statistics(model, sampler.seed))
        warnings = _gamma_warning(model)
    if seed_table is not None:
        groups["posterior"] = model.posterior.assign(seed_table.optimum(model.posterior["survival"].to_numpy()))
        tables["seeds"], notes, doubts = seed_table.frame, notes + seed_table.notes, doubts + seed_table.doubts
    if compare is not None:
        # The other schemes' posteriors are made one at a time and not kept, to bound memory.
        scores = {name: held_out(model if name == own else fitted(name), compare) for name in schemes}
        tables["comparison"], cautions = rank(scores, compare, [name for name in sampled if sampled[name].problems])
        warnings += cautions
    options |= {"group": study.counts.by, "plot_effects": plots.effect_count > 0, "plot": study.counts.plot}
    return PooledSurvivalFit._assemble(
        sampler,
        sampled.get(own),
        groups=groups,
        tables=tables,
        priors=asdict(chosen),
        options={"pooling": pooling, **options, "compare": compare, "prior_only": bool(prior_only)},
        source=study.counts.name,
        notes=notes,
        doubts=doubts,
        checks=checks,
        side_runs=[draws for name, draws in sampled.items() if name != own],
        warnings=warnings,
        details=study.effects.to_dict(),
    )


def _groups(model: PlotModel, sampler: Sampler, prior_only: bool) -> dict[str, xr.Dataset]:
    """The fit's groups, under ArviZ's names."""
    plots, seen = model.plots, model.plots.seen
    coords = {"observation": plots.label[seen]}
    groups = {
        "posterior": model.posterior,
        "observed_data": xr.Dataset({"successes": ("observation", plots.successes[seen])}, coords),
        "constant_data": xr.Dataset({"trials": ("observation", plots.trials[seen])}, coords),
    }
    if prior_only or model.count * len(seen) > _MOST_STORED:
        return groups
    return groups | model.arviz_groups(sampler.rng("predictive"))


def _tables(study: Study, pooling: str) -> dict[str, pd.DataFrame]:
    """The tables that every fit keeps."""
    counts, plots = study.counts, study.plots
    estimates = direct_estimates(counts, *rate_of_rows(pooling, study.count_group, len(plots.groups)))
    if pooling == "none":
        estimates = estimates[["mle"]].iloc[study.fitted_rows]
    tables = {"data": counts.frame, "plots": plots.to_table(), "estimates": estimates}
    return tables | ({"groups": plots.groups} if counts.by else {})


def _rates_without_trials(model: PlotModel) -> list[str]:
    """A note on the rates that rest on no data."""
    empty, unpooled = model.totals.trials == 0, model.pooling == "none"
    if not empty.any():
        return []
    names = model.plots.label if unpooled else join_labels(model.plots.groups)
    source = "is only the prior" if model.pooling in EXACT else "comes from the hierarchy alone"
    return [
        f"There are no trials in {empty.sum():,} of {len(empty):,} {'plots' if unpooled else 'groups'}, so their "
        f"survival {source}: {listing([f'[{name}]' for name in names[empty]], most=6)}. survival.csv marks them."
    ]


def _gamma_warning(model: PlotModel) -> list[str]:
    """A warning where a gamma prior of small shape holds the concentration at its lower bound."""
    spiked = model.priors.concentration_family == "gamma" and model.priors.concentration[0] < 1
    if not spiked or "mode" not in model.posterior:
        return []
    at_bound = float((model.posterior["concentration"] < 2.01).mean())
    if at_bound <= 0.01:
        return []
    return [
        f"{at_bound:.0%} of the draws have a concentration of almost exactly 2, where the groups share nothing. "
        "The gamma prior puts them there, and these data are too few to overrule it. Use --priors default."
    ]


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
