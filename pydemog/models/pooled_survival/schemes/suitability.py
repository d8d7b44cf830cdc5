"""Which pooling schemes suit a study's groups."""

from pydemog.models.pooled_survival.data import Study
from pydemog.tables.names import quoted


def objection(study: Study, pooling: str) -> str | None:
    """Why a pooling can't be fitted to these groups, if it can't."""
    if pooling in ("complete", "none"):
        return None
    by, with_trials = study.counts.by, study.plots.groups[study.plots.totals().trials > 0]
    if not by:
        return (
            f"{study.counts.name} has no column site or year to group by. Name the grouping columns, as in "
            "--group site,year, or use --pooling complete."
        )
    if pooling != "group" and len(with_trials) < 2:
        return f"Only one group of {quoted(by)} has trials, so there is nothing to pool. Use --pooling group."
    if pooling in ("group", "beta"):
        return None
    if pooling == "nested" and len(by) < 2:
        return "Nested pooling needs two grouping columns, the outer first, as in --group site,year."
    if pooling == "logit" and len(by) > 2:
        return "The log-odds model takes one or two grouping columns. Give the others as --covariates."
    labels = with_trials.nunique()
    for name in by[:1] if pooling == "nested" else by:
        if labels[name] < 2:
            return f"{quoted([name])} has trials under only one label. Leave it out of --group."
    if len(by) > 1 and labels.iloc[0] == len(with_trials):
        return f"Each {quoted(by[:1])} has only one group, so the two can't be told apart. Group by it alone."
    return None


def suits(study: Study, pooling: str) -> bool:
    """Whether a pooling can be fitted to these groups."""
    return objection(study, pooling) is None
