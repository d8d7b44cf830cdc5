"""What the report says of a mixture."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import pandas as pd

from pydemog._words import chance, estimate, figure
from pydemog.models.usher_mixture.priors import Priors
from pydemog.report.content import Report
from pydemog.tables.names import listing

if TYPE_CHECKING:
    from pydemog.models.usher_mixture.result import UsherMixtureFit

_CITATION = (
    "Mortier, F., Rossi, V., Guillot, G., Gourlet-Fleury, S. and Picard, N. (2013). Population dynamics of "
    "species-rich ecosystems: the mixture of matrix population models approach. Methods in Ecology and Evolution."
)
_FIRM = 0.9
_MOST_UNRELIABLE = 1 / 3  # of the species, for LOO to be quoted
_MOST_DESCRIBED = 8  # groups, in the findings


def _groups(count: int) -> str:
    return f"{count} group{'s' * (count > 1)}"


def _number_of_groups(fit: UsherMixtureFit) -> list[str]:
    table, best = fit.group_counts(), fit.posterior.sizes["group"]
    common = fit.groups().query("not rare")
    who = f"The {len(common):,} species with at least {fit.options['min_trees']:,} trees"
    if len(table) == 1:
        return [f"{who} were put into {_groups(best)}, as asked."]
    other = "uniform" if fit.priors["groups"] == "poisson" else "Poisson"
    rival = table[f"probability_{other.lower()}"]
    text = f"{who} most probably form {_groups(best)} (probability {chance(table['probability'][best])}"
    edge = ", the most that was tried" * int(rival.idxmax() == table.index[-1])
    second = table["probability"].drop(best).idxmax()
    if table["probability"][second] >= 0.05:
        text += f"; {chance(table['probability'][second])} for {second}"
    found = [f"{text}). A {other} prior on their number gives {rival.idxmax()} ({chance(rival.max())}){edge}."]
    unreliable = int(table["unreliable_species"].fillna(0).max())
    if unreliable > _MOST_UNRELIABLE * len(common):
        found.append(
            f"Cross-validation over species can't rank the numbers of groups here: it is unreliable for up to "
            f"{unreliable:,} species, which shape their own groups."
        )
    elif table["elpd"].notna().any():
        top = table.loc[table["elpd"].idxmax()]
        text = (
            f"Cross-validation over species, among {listing([str(k) for k in table['elpd'].dropna().index])} groups, "
        )
        if top.name == best:
            text += "agrees."
        else:
            gap = f"{top['elpd_difference']:.1f} in elpd (standard error {top['elpd_difference_se']:.1f})"
            text += f"puts {top.name} ahead by {gap}."
        if unreliable:
            text += f" It is unreliable for up to {unreliable:,} species, which shape their own groups, so prefer P(K)."
        found.append(text)
    return found


def _findings(fit: UsherMixtureFit) -> list[str]:
    species, posterior = fit.groups(), fit.posterior
    common, found = species.query("not rare"), _number_of_groups(fit)
    years = fit._info["details"]["interval"]
    if posterior.sizes["group"] > 1:
        firm = (common["probability"] >= _FIRM).sum()
        text = f"{firm:,} of the {len(common):,} are in their group with a probability of 90% or more."
        rare = species.query("rare")
        if len(rare):
            firm = (rare["probability"] >= _FIRM).sum()
            text += f" So are {firm:,} of the {len(rare):,} rarer species, which were assigned afterwards."
        found.append(text)
    unit = "the unit of the data" if fit._classes.measured else "classes"
    interval = f" (a median of {years:.2g} years)" if years else ""
    found.append(
        f"Rates are per census interval{interval}. Groups are numbered by the model's growth, which is in {unit}."
    )
    groups = sorted(set(common["group"]))
    for group in groups if len(groups) <= _MOST_DESCRIBED else [*groups[:2], *groups[-2:]]:
        members, rates = common[common["group"] == group], posterior.sel(group=group)
        names = list(members.sort_values("trees", ascending=False, kind="stable").index)
        found.append(
            f"Group {group} ({listing(names, most=3)}): λ is {estimate(rates['lambda'], 4)}, with mean growth "
            f"{figure(float(rates['growth'].mean()))}, mortality {float(rates['mortality'].mean()):.1%} and "
            f"recruitment {float(rates['fecundity'].mean()):.1%}."
        )
    if "supplied" in fit._tables:
        ours, theirs = (row for _, row in fit.compare_grouping().iterrows())
        gap = ours["log_marginal_likelihood"] - theirs["log_marginal_likelihood"]
        found.append(
            f"Your grouping into {_groups(int(theirs['groups']))} has a log likelihood of "
            f"{theirs['log_likelihood']:,.1f}, against {ours['log_likelihood']:,.1f} for the fitted one. "
            f"With the rates integrated out, yours is {abs(gap):,.1f} {'behind' if gap >= 0 else 'ahead'}. "
            f"They agree to I₁ = {theirs['I1']:.2f} and I₂ = {theirs['I2']:.2f}."
        )
    if (ahead := fit._forecast_table) is not None:
        steps, start = fit.options["forecast"], int(fit._species["moves"][:, :, :-1].sum())
        total = fit._forecast.isel(time=-1).sum(["group", "stage"], skipna=False)
        text = (
            f"After {steps} more interval{'s' * (steps > 1)}, the {start:,} trees are forecast to be {estimate(total)}."
        )
        if "observed" in ahead:
            text += (
                f" The later census has {ahead['observed'].sum():,}, and {ahead['inside'].sum():,} of its "
                f"{len(ahead):,} numbers by group and class are inside their 95% intervals."
            )
        found.append(text)
    return found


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
    if "sample_stats" not in fit._groups:
        drawn = "drawn from their conjugate posteriors given each partition, since Stan's chains did not mix over these"
    choice = f"We computed the posterior probability of each number of groups from {least} to {most}, and the"
    return (
        f"We grouped species with a Bayesian mixture of {options['life_cycle'].capitalize()} matrix models (Mortier et "
        f"al. 2013) on {len(fit._classes)} classes ({', '.join(fit._classes.names)}). Each group has multinomial fates "
        f"in each class and Poisson recruitment in proportion to its trees; the size distribution at the first census "
        f"was {'also modelled' if options['initial_sizes'] else 'taken as given'}. "
        f"{choice if least < most else 'We computed the'} membership probabilities, by summing the closed-form "
        f"marginal likelihood over partitions of the species. Species with fewer than {options['min_trees']} trees "
        f"were assigned afterwards. The rates of the {_groups(sizes['group'])} were {drawn}. We used pydemog "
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
    return pd.DataFrame(wide)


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
    if len(doubtful := species.query(f"not rare and probability < {_FIRM}")):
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
        _findings(fit),
        methods=_methods(fit),
        citation=_CITATION,
        figures=figures,
        tables=tables,
        priors=_priors(fit),
        files=files,
    )
