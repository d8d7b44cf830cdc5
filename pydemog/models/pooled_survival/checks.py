"""Whether a pooling scheme describes the counts, and which options to try where it doesn't."""

import shlex

import numpy as np

from pydemog.models.pooled_survival.model import WITH_PLOTS, Model
from pydemog.models.pooled_survival.priors import Priors
from pydemog.models.pooled_survival.statistics import BETWEEN_PLOTS, Statistic
from pydemog.trust.checks import Predictive

_SHARE_SLACK = 0.02  # a difference in survival, or in the share of plots without survivors, that is too small to matter
_DISPERSION_SLACK = 0.2  # a fifth more variance makes an interval a tenth too narrow
_OWN_PRIORS = "If you changed the priors, try --priors default."


def _rate_for_each_plot(model: Model) -> str:
    """Advice that lets every plot differ, for counts that the log-odds model can't take."""
    labels = model.counts.labels
    if len(labels.columns) and not labels.duplicated().any():
        return f"Use --pooling beta --group {shlex.quote(','.join(labels))}, which gives each plot a rate of its own."
    return "Add a column that numbers the rows, and use --pooling beta --group with its name."


def _plot_advice(model: Model, scheme: str) -> str:
    """What to do where plots differ more than the scheme allows."""
    if scheme == WITH_PLOTS and model.counts.plot:
        return "Plots differ from row to row too. Use --plot-effects in place of --plot or of the formula's own term."
    if scheme == WITH_PLOTS:
        return "Mark plots that were grazed or destroyed in a column, and name it in --covariates."
    if model.suits(WITH_PLOTS):
        return "Use --pooling logit --plot-effects, which allows for it."
    return _rate_for_each_plot(model)


def _prior_advice(model: Model, scheme: str) -> str:
    """What to do where the estimates have been drawn away from the counts."""
    if scheme not in ("none", "group"):
        if model.priors != Priors():
            return _OWN_PRIORS
        return 'Survival may depend on crowding. In a long table, try --pooling logit --covariates "log1p(trials)".'
    reason = "Without pooling, a rate with few trials stays close to its prior."
    if scheme == "none" and model.suits(WITH_PLOTS):
        return f"{reason} Use --pooling logit --plot-effects."
    return f"{reason} {'Use --pooling beta.' if model.suits('beta') else _rate_for_each_plot(model)}"


def _group_advice(model: Model, scheme: str) -> str:
    """What to do where groups differ more than the scheme allows."""
    if scheme == "complete":
        return "Use --pooling beta, which gives each group its own rate."
    if scheme in ("beta", "nested") and model.suits("logit"):
        return "Use --pooling logit, which allows many rates near 0 and 1."
    return f"Use --pooling group, which assumes nothing of their spread. {_OWN_PRIORS}"


def model_checks(model: Model, scheme: str, found: dict[str, Statistic]) -> list[Predictive]:
    """The estimates beside plain counting, then the spread of plots, the spread of groups and the zeros."""
    disagrees = ("the estimates disagree with plain counting", _prior_advice(model, scheme))
    plots = ("plots differ more than the model allows, so its intervals are too narrow", _plot_advice(model, scheme))
    zeros = (
        "more plots have no survivor than the model allows",
        f"If a 0 means that the plot wasn't counted, leave the cell empty. {_plot_advice(model, scheme)}",
    )
    groups = ("groups differ more than the model allows", _group_advice(model, scheme))
    # A rate that is free to follow its own counts can only be held back by its prior.
    if scheme in ("none", "group"):
        groups = disagrees
    if scheme == "none":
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
    if scheme != "complete":
        checks.append(share(f"mean of the {'plots' if scheme == 'none' else 'groups'}' counted shares", "mean_share"))
    return [
        *checks,
        spread(BETWEEN_PLOTS, "between_plots", plots),
        spread("overdispersion between groups", "between_groups", groups),
        Predictive("share of plots with no survivor", *found["zeros"], *zeros, side="above", slack=_SHARE_SLACK),
    ]
