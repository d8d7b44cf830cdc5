"""What the report says of a mixture."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from pydemog._words import figure
from pydemog.models.usher_mixture.findings import FIRM, count_of_groups, findings
from pydemog.models.usher_mixture.priors import Priors
from pydemog.report.content import Report
from pydemog.tables.names import listing

if TYPE_CHECKING:
    from pydemog.models.usher_mixture.result import UsherMixtureFit

_CITATION = (
    "Mortier, F., Rossi, V., Guillot, G., Gourlet-Fleury, S. and Picard, N. (2013). Population dynamics of "
    "species-rich ecosystems: the mixture of matrix population models approach. Methods in Ecology and Evolution."
)


def _priors(fit: UsherMixtureFit) -> dict[str, str]:
    priors, (least, most) = Priors(**fit.priors), fit.options["groups"]
    median, sd = priors.concentration_median, priors.concentration_log_sd
    learnt = f"learnt, under a lognormal with median {median:g} and log sd {sd:g}"

    def dirichlet(value: float | str) -> str:
        return f"Symmetric Dirichlet; its concentration is {learnt if isinstance(value, str) else format(value, 'g')}"

    cells = fit._cells.take(~fit.groups()["rare"].to_numpy())
    rate = priors._rate(cells.recruits.sum(), cells.trees.sum())
    pooled = ", whose mean is the whole forest's rate" * (priors.fecundity_rate == "pooled")
    count = f"Poisson({priors.groups_mean:g}), truncated to" if priors.groups == "poisson" else "Uniform on"
    described = {
        "Number of groups": f"{count} {least} to {most}" if least < most else f"Fixed at {least}",
        "Group of a species": "Each is equally likely",
        "Fates of a class": dirichlet(priors.transition_concentration),
        "Recruits per tree": f"Gamma(shape {priors.fecundity_shape:g}, rate {rate:.4g}){pooled}",
    }
    return described | ({"Size distribution": dirichlet(priors.size_concentration)} if cells.has_sizes else {})


def _methods(fit: UsherMixtureFit) -> str:
    options, sizes = fit.options, fit.posterior.sizes
    least, most = options["groups"]
    drawn = f"sampled in Stan with the memberships summed out ({sizes['chain']} chains of {sizes['draw']:,} draws)"
    if fit._info["draws_from"] == "approximate":
        drawn = (
            "drawn approximately, from their conjugate posteriors given partitions that were resampled by their "
            "estimated probabilities, since Stan's chains did not mix over these"
        )
    choice = f"We computed the posterior probability of each number of groups from {least} to {most}, and the"
    return (
        f"We grouped species with a Bayesian mixture of {options['life_cycle'].capitalize()} matrix models (Mortier et "
        f"al. 2013) on {len(fit._classes)} classes ({', '.join(fit._classes.names)}). Each group has multinomial fates "
        f"in each class and Poisson recruitment in proportion to its trees; the size distribution at the first census "
        f"was {'also modelled' if options['initial_sizes'] else 'taken as given'}. "
        f"{choice if least < most else 'We computed the'} membership probabilities, by summing the closed-form "
        f"marginal likelihood over partitions of the species. Species with fewer than {options['min_trees']} trees "
        f"were assigned afterwards. The rates of the {count_of_groups(sizes['group'])} were {drawn}. We used pydemog "
        f"{fit.versions['pydemog']}."
    )


def _group_table(fit: UsherMixtureFit) -> pd.DataFrame:
    ranked = fit.groups().sort_values("trees", ascending=False, kind="stable")
    rows = {
        group: {
            "trees": rows["trees"].sum(),
            "species": listing(list(rows.index[~rows["rare"]]), most=40),
            "rare_species": listing(list(rows.index[rows["rare"]]), most=12),
        }
        for group, rows in ranked.groupby("group")
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("group")


def _attribute_table(table: pd.DataFrame) -> pd.DataFrame:
    """As the paper prints it: a row for each group."""
    wide = {
        f"{name}, {label}": rows[column].droplevel("attribute").map(figure)
        for name, rows in table.groupby("attribute", sort=False)
        for column, label in (("direct", "direct"), ("mean", "model"))
    }
    names = {"growth, direct": "growth of survivors, direct", "growth, model": "growth by class widths, model"}
    return pd.DataFrame(wide).rename(columns=names)


def _count_table(counts: pd.DataFrame) -> pd.DataFrame:
    shown = counts[abs(counts.index - counts["probability"].idxmax()) <= 7]
    columns = {
        "P(K), Poisson prior": shown["probability_poisson"].map("{:.3f}".format),
        "P(K), uniform prior": shown["probability_uniform"].map("{:.3f}".format),
        "log evidence": shown["log_evidence"].map("{:,.1f}".format) + shown["rough"].map({True: " (rough)", False: ""}),
        "LOO elpd difference": shown["elpd_difference"].map("{:.1f}".format, na_action="ignore"),
        "its standard error": shown["elpd_difference_se"].map("{:.1f}".format, na_action="ignore"),
        "species where LOO is unreliable": shown["unreliable_species"],
    }
    return pd.DataFrame(columns).dropna(axis=1, how="all")


def build(fit: UsherMixtureFit) -> Report:
    """The whole report."""
    species, counts, attributes = fit.groups(), fit.group_counts(), fit.attributes()
    figures: dict[str, Callable[[], Any]] = {
        "The probability of each number of groups, under two priors.": fit.plot_group_counts,
        "Upper size against growth, for each common species, from its own trees.": fit.plot,
        "The probability that two species share a group, over all numbers of groups.": fit.plot_co_clustering,
        "Species from the commonest to the rarest.": fit.plot_rank_abundance,
    }
    tables = {
        "Groups (groups.csv)": _group_table(fit),
        "Attributes, from the trees and from the model (attributes.csv)": _attribute_table(attributes),
        "Number of groups (evidence.csv)": _count_table(counts),
    }
    if len(doubtful := species.query(f"not rare and probability < {FIRM}")):
        tables["Common species whose group is in doubt (membership.csv)"] = doubtful.drop(columns="rare")
    files = {
        "groups": species[["group", "probability"]],
        "group_counts": counts[["probability"]],
        "evidence": counts,
        "membership": fit.membership().add_prefix("group_"),
        "co_clustering": fit.co_clustering().rename_axis(None).reset_index(names="species", allow_duplicates=True),
        "attributes": attributes,
        "species_attributes": fit._by_species,
        "ledger": fit.ledger(),
    }
    if "supplied" in fit._tables:
        tables["Your grouping (grouping_comparison.csv)"] = files["grouping_comparison"] = fit.compare_grouping()
    if (ahead := fit._forecast_table) is not None:
        figures["The forecast by class, with 50% and 95% intervals. The scale is logarithmic above 10."] = (
            fit.plot_forecast
        )
        files["forecast"] = ahead
    tables["What became of every tree (ledger.csv)"] = fit.ledger()
    return Report(
        "Species grouped by their dynamics",
        findings(fit),
        methods=_methods(fit),
        citation=_CITATION,
        figures=figures,
        tables=tables,
        priors=_priors(fit),
        files=files,
    )
