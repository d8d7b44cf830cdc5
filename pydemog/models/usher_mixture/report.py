"""What the report says of a mixture. Each estimate stands beside what plain counting gives."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._words import chance, estimate, figure
from pydemog.models.usher_mixture import plots
from pydemog.models.usher_mixture.data import Classes
from pydemog.models.usher_mixture.demography.forecast import summarise
from pydemog.models.usher_mixture.demography.variation import LEAST_INTERVALS
from pydemog.report.content import Headline, Report
from pydemog.tables.names import listing

_FIRM = 0.9  # the probability at which a species' group is beyond doubt
_MOST_UNRELIABLE = 1 / 3  # of the species, for LOO to be quoted
_MOST_DESCRIBED = 8  # groups
_FEW_GROUPS = 5
_NOTABLE = {"interval": 0.05, "year": 0.01}  # a gap between λ and the counted change in numbers
_MANY_RARE = 0.1  # a share of the trees
_RATES = ("lambda", "mortality", "fecundity")
_CITATION = (
    "Mortier, F., Rossi, V., Guillot, G., Gourlet-Fleury, S. and Picard, N. (2013). Population dynamics of "
    "species-rich ecosystems: the mixture of matrix population models approach. Methods in Ecology and Evolution."
)


@dataclass(frozen=True)
class Yearly:
    """What is said of yearly rates alone."""

    intervals: int
    counted: pd.Series  # the whole forest's mortality and fecundity, by plain counting
    recounted: np.ndarray  # draws of the mortality that such counting would give under the model


@dataclass(frozen=True)
class Results:
    """What the report is written from."""

    posterior: xr.Dataset
    tables: Mapping[str, pd.DataFrame]  # by the stem of the file that each is written to
    moves: np.ndarray  # (species, from, to), as in `Forest`
    classes: Classes
    has_tree_sizes: bool  # false where the input was counts
    info: Mapping[str, Any]  # the fit's options, priors, versions and details
    forecast: xr.DataArray | None
    later: np.ndarray | None  # (group, class): the trees of a later census
    yearly: Yearly | None

    @property
    def step(self) -> str:
        """The time that a rate is for."""
        return "interval" if self.yearly is None else "year"


def _count_of_groups(count: int) -> str:
    return f"{count} group{'s' * (count > 1)}"


def _number_of_groups(results: Results) -> list[str | Headline]:
    table, best = results.tables["evidence"], results.posterior.sizes["group"]
    common = results.tables["species_attributes"].query("not rare")
    min_trees = results.info["options"]["min_trees"]
    who = f"The {len(common):,} species with at least {min_trees:,} trees"
    if len(common) == 1 and best == 1:
        return [f"Only one species has at least {min_trees:,} trees, so there is one group."]
    if len(table) == 1:
        return [f"{who} were put into {_count_of_groups(best)}, as asked."]
    other = "uniform" if results.info["priors"]["groups"] == "poisson" else "Poisson"
    rival = table[f"probability_{other.lower()}"]
    text = f"{who} most probably form {_count_of_groups(best)} (probability {chance(table['probability'][best])}"
    edge = ", the most that was tried" if rival.idxmax() == table.index[-1] else ""
    second = table["probability"].drop(best).idxmax()
    if table["probability"][second] >= 0.05:
        text += f"; {chance(table['probability'][second])} for {second}"
    text += f"). A {other} prior on their number gives {rival.idxmax()} ({chance(rival.max())}){edge}."
    found: list[str | Headline] = [Headline(text, about=("groups",))]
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


def _firmness(species: pd.DataFrame) -> str:
    common, rare = species.query("not rare"), species.query("rare")
    firm = (common["probability"] >= _FIRM).sum()
    text = f"{firm:,} of the {len(common):,} are in their group with a probability of 90% or more."
    if len(rare):
        firm = (rare["probability"] >= _FIRM).sum()
        text += f" So are {firm:,} of the {len(rare):,} rarer species, which were assigned afterwards."
    return text


def _percentage(draws: np.ndarray) -> str:
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return f"{draws.mean():.1%} (95% interval {lower:.1%} to {upper:.1%})"


def _whole_forest(results: Results) -> Headline:
    species, moves = results.tables["species_attributes"], results.moves
    trees, deaths, recruits = moves[:, :-1].sum(), moves[:, :, -1].sum(), moves[:, -1].sum()
    weights = (
        np.bincount(species["group"] - 1, species["trees"], results.posterior.sizes["group"]) / species["trees"].sum()
    )
    mortality, recruitment = (
        _percentage(results.posterior[name].to_numpy() @ weights) for name in ("mortality", "fecundity")
    )
    counted = (
        f"Of {trees:,} trees, {deaths:,} died ({deaths / trees:.1%}), and {recruits:,} were recruited "
        f"({recruits / trees:.1%}), so numbers changed by a factor of {1 + (recruits - deaths) / trees:.3f}."
    )
    text = f"{counted} Over all groups, the model gives mortality {mortality} and recruitment {recruitment}."
    if yearly := results.yearly:
        text = (
            f"Of {trees:,} trees, counted once in each interval, {deaths:,} died, and {recruits:,} were recruited. "
            f"Counting gives a yearly mortality of {yearly.counted['mortality']:.1%} and recruitment of "
            f"{yearly.counted['fecundity']:.1%}. Over the same trees and intervals, the model gives mortality "
            f"{_percentage(yearly.recounted)}. In an interval's first year, before the trees at most risk have died, "
            f"it gives mortality {mortality} and recruitment {recruitment}."
        )
    rare = species["rare"].to_numpy()
    if (followed := moves[rare, :-1].sum()) > _MANY_RARE * trees:
        text += (
            f" The model's rates come from the common species alone. The rare ones have {followed / trees:.0%} of the "
            f"trees, and lost {moves[rare, :, -1].sum() / followed:.1%} in an interval, against "
            f"{moves[~rare, :, -1].sum() / (trees - followed):.1%}. A lower --min-trees lets them count."
        )
    return Headline(text, about=("mortality", "fecundity"))


def _fewer_groups(costs: pd.DataFrame) -> str:
    lost, kept = costs.loc[_FEW_GROUPS]
    return (
        f"Common species are easily told apart, so there are many groups. Merging them into {_FEW_GROUPS} loses "
        f"{lost:,.0f} in log marginal likelihood, and keeps {kept:.0%} of the gain over a single group. "
        "coarser_groups.csv has the species' groups at each number, and coarser_costs.csv the cost."
    )


def _group(results: Results, group: int, members: pd.DataFrame) -> Headline:
    rates, counted = results.posterior.sel(group=group), results.tables["attributes"]["direct"].loc[group]
    names = list(members.sort_values("trees", ascending=False, kind="stable").index)
    change = 1 - counted["mortality"] + counted["fecundity"]
    text = (
        f"Group {group} ({listing(names, most=3)}): λ is {estimate(rates['lambda'], 4)}, with mortality "
        f"{float(rates['mortality'].mean()):.1%} and recruitment {float(rates['fecundity'].mean()):.1%}; counting "
        f"gives {change:.3f}, {counted['mortality']:.1%} and {counted['fecundity']:.1%}."
    )
    if abs(float(rates["lambda"].mean()) - change) > _NOTABLE[results.step]:
        text += " Don't read this λ as the present trend: it is a long-run rate, at other sizes than today's."
    if np.isfinite(counted["growth"]):
        how = "as measured" if results.has_tree_sizes else "judged by the classes that they moved between"
        text += f" Survivors grew by {figure(counted['growth'])} on average, {how}."
    return Headline(text, about=(*_RATES, "growth"))


def _supplied_grouping(results: Results) -> Headline:
    ours, theirs = (row for _, row in results.tables["grouping_comparison"].iterrows())
    gap = ours["log_marginal_likelihood"] - theirs["log_marginal_likelihood"]
    return Headline(
        f"Your grouping into {_count_of_groups(int(theirs['groups']))} has a log likelihood of "
        f"{theirs['log_likelihood']:,.1f}, against {ours['log_likelihood']:,.1f} for the fitted one. "
        f"With the rates integrated out, yours is {abs(gap):,.1f} {'behind' if gap >= 0 else 'ahead'}. "
        f"They agree to I₁ = {theirs['I1']:.2f} and I₂ = {theirs['I2']:.2f}.",
        about=("groups",),
    )


def _forecast(results: Results, numbers: xr.DataArray) -> Headline:
    later, intervals = results.later, results.yearly.intervals if results.yearly else 1
    steps, start = numbers.sizes["time"] - 1, int(numbers.isel(chain=0, draw=0, time=0).sum())
    total = numbers.isel(time=-1).sum(["group", "stage"], skipna=False)
    text = f"After {steps} more {results.step}{'s' * (steps > 1)}, the {start:,} trees"
    text += f" are forecast to be {estimate(total)}."
    if intervals < LEAST_INTERVALS:
        text += " The band leaves out changes of the rates between intervals, which takes four censuses to judge."
    else:
        text += f" The band lets the rates change as they did between the {intervals} intervals."
    if later is not None:
        ahead = summarise(numbers, later)
        text += (
            f" The later census has {ahead['observed'].sum():,}, and {ahead['inside'].sum():,} of its "
            f"{len(ahead):,} numbers by group and class are inside their 95% intervals."
        )
    return Headline(text, about=(*_RATES, "forecast"))


def _findings(results: Results) -> list[str | Headline]:
    """The groups, the forest's rates and theirs, and what the user asked for besides."""
    species, found = results.tables["species_attributes"], _number_of_groups(results)
    if results.posterior.sizes["group"] > 1:
        found.append(_firmness(species))
    years = results.info["details"]["interval"]
    interval = f" (a median of {years:.2g} years)" if years else ""
    unit = "the unit of the data" if results.classes.measured else "classes"
    period = f"census interval{interval}" if results.yearly is None else "year"
    found += [f"Rates are per {period}, and growth is in {unit}. Sampling weights aren't used.", _whole_forest(results)]
    members = {int(rows["group"].iloc[0]): rows for _, rows in species.query("not rare").groupby("group")}
    shown = list(members)
    if len(shown) > _MOST_DESCRIBED:
        shown = sorted(sorted(members, key=lambda group: -members[group]["trees"].sum())[:4])
        found.append(_fewer_groups(results.tables["coarser_costs"]))
        found.append("These are the four groups with most trees; attributes.csv and summary.csv have them all.")
    found += [_group(results, group, members[group]) for group in shown]
    if "grouping_comparison" in results.tables:
        found.append(_supplied_grouping(results))
    if results.forecast is not None:
        found.append(_forecast(results, results.forecast))
    return found


def _methods(results: Results) -> str:
    options, sizes, classes = results.info["options"], results.posterior.sizes, results.classes.names
    least, most = options["groups"]
    drawn = f"sampled in Stan with the memberships summed out ({sizes['chain']} chains of {sizes['draw']:,} draws)"
    if results.yearly is not None:
        drawn = (
            "yearly. Each tree's years in each class were estimated from its own interval under constant hazards, and "
            "the rates were drawn approximately, from their conjugate posteriors given those tree-years and partitions "
            "that were resampled by their estimated probabilities"
        )
    elif results.info["draws_from"] == "approximate":
        drawn = (
            "drawn approximately, from their conjugate posteriors given partitions that were resampled by their "
            "estimated probabilities, since Stan's chains did not mix over these"
        )
    choice = f"We computed the posterior probability of each number of groups from {least} to {most}, and the"
    return (
        f"We grouped species with a Bayesian mixture of {options['life_cycle'].capitalize()} matrix models (Mortier et "
        f"al. 2013) on {len(classes)} classes ({', '.join(classes)}). Each group has multinomial fates "
        f"in each class and Poisson recruitment in proportion to its trees; the size distribution at the first census "
        f"was {'also modelled' if options['initial_sizes'] else 'taken as given'}. "
        f"{choice if least < most else 'We computed the'} membership probabilities, by summing the closed-form "
        f"marginal likelihood over partitions of the species. Species with fewer than {options['min_trees']} trees "
        f"were assigned afterwards. The rates of the {_count_of_groups(sizes['group'])} were {drawn}. We used pydemog "
        f"{results.info['versions']['pydemog']}."
    )


def _group_table(results: Results) -> pd.DataFrame:
    ranked = results.tables["species_attributes"].sort_values("trees", ascending=False, kind="stable")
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


def _figures(results: Results) -> dict[str, Callable[[], Any]]:
    tables, species = results.tables, results.tables["species_attributes"]
    figures: dict[str, Callable[[], Any]] = {
        "The probability of each number of groups, under two priors.": partial(plots.group_counts, tables["evidence"]),
        "Upper size against growth, for each common species, from its own trees.": partial(
            plots.growth, species, results.classes.measured, results.yearly is not None
        ),
        "The probability that two species share a group, over all numbers of groups.": partial(
            plots.co_clustering, tables["co_clustering"], species
        ),
        "Species from the commonest to the rarest.": partial(
            plots.rank_abundance, species, results.info["options"]["min_trees"]
        ),
    }
    if results.forecast is not None:
        caption = "The forecast by class, with 50% and 95% intervals. The scale is logarithmic above 10."
        figures[caption] = partial(plots.forecast, results.forecast, results.later, results.step)
    return figures


def build(results: Results, priors: Mapping[str, str]) -> Report:
    """The whole report, given the priors in words."""
    files, species = dict(results.tables), results.tables["species_attributes"]
    tables = {
        "Groups (groups.csv)": _group_table(results),
        "Attributes, from the trees and from the model (attributes.csv)": _attribute_table(files["attributes"]),
        "Number of groups (evidence.csv)": _count_table(files["evidence"]),
    }
    if len(doubtful := species.query(f"not rare and probability < {_FIRM}")):
        tables["Common species whose group is in doubt (membership.csv)"] = doubtful[["group", "probability", "trees"]]
    if "grouping_comparison" in files:
        tables["Your grouping (grouping_comparison.csv)"] = files["grouping_comparison"]
    tables["What became of every tree (ledger.csv)"] = files["ledger"]
    files["groups"], files["group_counts"] = species[["group", "probability"]], files["evidence"][["probability"]]
    files["co_clustering"] = (
        files["co_clustering"].rename_axis(None).reset_index(names="species", allow_duplicates=True)
    )
    if results.forecast is not None:
        files["forecast"] = summarise(results.forecast, results.later)
    return Report(
        "Species grouped by their dynamics",
        _findings(results),
        methods=_methods(results),
        citation=_CITATION,
        figures=_figures(results),
        tables=tables,
        priors=priors,
        files=files,
    )
