"""Whether a pooling scheme describes the counts, and which options to try where it doesn't."""

import shlex

import numpy as np

from pydemog.models.pooled_survival.data import Study
from pydemog.models.pooled_survival.prediction.statistics import Statistic
from pydemog.models.pooled_survival.priors import Priors
from pydemog.models.pooled_survival.schemes.suitability import suits
from pydemog.trust.checks import Predictive

BETWEEN_PLOTS = "overdispersion between plots of a group"  # as checks.csv names it
_SHARE_SLACK = 0.02  # a difference in survival, or in the share of plots without survivors, that is too small to matter
_DISPERSION_SLACK = 0.2  # a fifth more variance makes an interval a tenth too narrow
_OWN_PRIORS = "If you changed the priors, try --priors default."


def _rate_for_each_plot(study: Study) -> str:
    """Advice that lets every plot differ, for counts that the log-odds model can't take."""
    labels = study.counts.labels
    if len(labels.columns) and not labels.duplicated().any():
        return f"Use --pooling beta --group {shlex.quote(','.join(labels))}, which gives each plot a rate of its own."
    return "Add a column that numbers the rows, and use --pooling beta --group with its name."


def _plot_advice(study: Study) -> str:
    """What to do where plots differ more than the scheme allows."""
    if study.counts.plot:
        return "Plots differ from row to row too. Use --plot-effects in place of --plot or of the formula's own term."
    if study.plots.effect_count:
        return "Mark plots that were grazed or destroyed in a column, and name it in --covariates."
    if suits(study, "logit"):
        return "Use --pooling logit --plot-effects, which allows for it."
    return _rate_for_each_plot(study)


def _prior_advice(study: Study, pooling: str, priors: Priors) -> str:
    """What to do where the estimates have been drawn away from the counts."""
    if pooling not in ("none", "group"):
        if priors != Priors():
            return _OWN_PRIORS
        return 'Survival may depend on crowding. In a long table, try --pooling logit --covariates "log1p(trials)".'
    reason = "Without pooling, a rate with few trials stays close to its prior."
    if pooling == "none" and suits(study, "logit"):
        return f"{reason} Use --pooling logit --plot-effects."
    return f"{reason} {'Use --pooling beta.' if suits(study, 'beta') else _rate_for_each_plot(study)}"


def _group_advice(study: Study, pooling: str) -> str:
    """What to do where groups differ more than the scheme allows."""
    if pooling == "complete":
        return "Use --pooling beta, which gives each group its own rate."
    if pooling in ("beta", "nested") and suits(study, "logit"):
        return "Use --pooling logit, which allows many rates near 0 and 1."
    return f"Use --pooling group, which assumes nothing of their spread. {_OWN_PRIORS}"


def model_checks(study: Study, pooling: str, priors: Priors, found: dict[str, Statistic]) -> list[Predictive]:
    """The estimates beside plain counting, then the spread of plots, the spread of groups and the zeros."""
    disagrees = ("the estimates disagree with plain counting", _prior_advice(study, pooling, priors))
    plots = ("plots differ more than the model allows, so its intervals are too narrow", _plot_advice(study))
    zeros = (
        "more plots have no survivor than the model allows",
        f"If a 0 means that the plot wasn't counted, leave the cell empty. {_plot_advice(study)}",
    )
    groups = ("groups differ more than the model allows", _group_advice(study, pooling))
    # A rate that is free to follow its own counts can only be held back by its prior.
    if pooling in ("none", "group"):
        groups = disagrees
    if pooling == "none":
        plots = zeros = disagrees

    def share(name: str, statistic: str) -> Predictive:
        observed, replicates = found[statistic]
        slack = min(_SHARE_SLACK, observed / 10, (1 - observed) / 10)  # Near 0 or 1, a small difference matters.
        return Predictive(name, observed, replicates, *disagrees, slack=slack)

    def spread(name: str, statistic: str, words: tuple[str, str]) -> Predictive:
        observed, replicates = found[statistic]
        slack = _DISPERSION_SLACK * float(np.median(np.nan_to_num(replicates)))
        return Predictive(name, observed, replicates, *words, side="above", slack=slack)

    checks = [share("successes over trials", "survived")]
    if pooling != "complete":
        checks.append(share(f"mean of the {'plots' if pooling == 'none' else 'groups'}' counted shares", "mean_share"))
    return [
        *checks,
        spread(BETWEEN_PLOTS, "between_plots", plots),
        spread("overdispersion between groups", "between_groups", groups),
        Predictive("share of plots with no survivor", *found["zeros"], *zeros, side="above", slack=_SHARE_SLACK),
    ]
