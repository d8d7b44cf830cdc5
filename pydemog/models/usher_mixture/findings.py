"""A mixture's results in sentences, each beside what plain counting gives."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pydemog._words import chance, estimate, figure
from pydemog.report.content import Headline
from pydemog.tables.names import listing

if TYPE_CHECKING:
    from pydemog.models.usher_mixture.result import UsherMixtureFit

FIRM = 0.9  # the probability at which a species' group is beyond doubt
_MOST_UNRELIABLE = 1 / 3  # of the species, for LOO to be quoted
_MOST_DESCRIBED = 8  # groups
_NOTABLE = 0.05  # a gap between λ and the counted change in numbers
_RATES = ("lambda", "mortality", "fecundity")


def count_of_groups(count: int) -> str:
    return f"{count} group{'s' * (count > 1)}"


def _number_of_groups(fit: UsherMixtureFit) -> list[str | Headline]:
    table, best = fit.group_counts(), fit.posterior.sizes["group"]
    common = fit.groups().query("not rare")
    who = f"The {len(common):,} species with at least {fit.options['min_trees']:,} trees"
    if len(common) == 1 and best == 1:
        return [f"Only one species has at least {fit.options['min_trees']:,} trees, so there is one group."]
    if len(table) == 1:
        return [f"{who} were put into {count_of_groups(best)}, as asked."]
    other = "uniform" if fit.priors["groups"] == "poisson" else "Poisson"
    rival = table[f"probability_{other.lower()}"]
    text = f"{who} most probably form {count_of_groups(best)} (probability {chance(table['probability'][best])}"
    edge = ", the most that was tried" * int(rival.idxmax() == table.index[-1])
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
    firm = (common["probability"] >= FIRM).sum()
    text = f"{firm:,} of the {len(common):,} are in their group with a probability of 90% or more."
    if len(rare):
        firm = (rare["probability"] >= FIRM).sum()
        text += f" So are {firm:,} of the {len(rare):,} rarer species, which were assigned afterwards."
    return text


def _percentage(draws: np.ndarray) -> str:
    lower, upper = np.quantile(draws, [0.025, 0.975])
    return f"{draws.mean():.1%} (95% interval {lower:.1%} to {upper:.1%})"


def _whole_forest(fit: UsherMixtureFit) -> Headline:
    species, moves = fit.groups(), fit._species["moves"].to_numpy()
    trees, deaths, recruits = moves[:, :-1].sum(), moves[:, :, -1].sum(), moves[:, -1].sum()
    weights = np.bincount(species["group"] - 1, species["trees"], fit.posterior.sizes["group"]) / trees
    mortality, recruitment = (
        _percentage(fit.posterior[name].to_numpy() @ weights) for name in ("mortality", "fecundity")
    )
    return Headline(
        f"Of {trees:,} trees, {deaths:,} died ({deaths / trees:.1%}), and {recruits:,} were recruited "
        f"({recruits / trees:.1%}), so numbers changed by a factor of {1 + (recruits - deaths) / trees:.3f}. Over all "
        f"groups, the model gives mortality {mortality} and recruitment {recruitment}.",
        about=("mortality", "fecundity"),
    )


def _group(fit: UsherMixtureFit, group: int, members: pd.DataFrame) -> Headline:
    rates, counted = fit.posterior.sel(group=group), fit._by_group.loc[group]
    names = list(members.sort_values("trees", ascending=False, kind="stable").index)
    change = 1 - counted["mortality"] + counted["fecundity"]
    text = (
        f"Group {group} ({listing(names, most=3)}): λ is {estimate(rates['lambda'], 4)}, with mortality "
        f"{float(rates['mortality'].mean()):.1%} and recruitment {float(rates['fecundity'].mean()):.1%}; counting "
        f"gives {change:.3f}, {counted['mortality']:.1%} and {counted['fecundity']:.1%}."
    )
    if abs(float(rates["lambda"].mean()) - change) > _NOTABLE:
        text += " Don't read this λ as the present trend: it is a long-run rate, at other sizes than today's."
    if np.isfinite(counted["growth"]):
        how = "as measured" if "size_before" in fit._tables["data"] else "judged by the classes that they moved between"
        text += f" Survivors grew by {figure(counted['growth'])} on average, {how}."
    return Headline(text, about=(*_RATES, "growth"))


def _supplied_grouping(fit: UsherMixtureFit) -> Headline:
    ours, theirs = (row for _, row in fit.compare_grouping().iterrows())
    gap = ours["log_marginal_likelihood"] - theirs["log_marginal_likelihood"]
    return Headline(
        f"Your grouping into {count_of_groups(int(theirs['groups']))} has a log likelihood of "
        f"{theirs['log_likelihood']:,.1f}, against {ours['log_likelihood']:,.1f} for the fitted one. "
        f"With the rates integrated out, yours is {abs(gap):,.1f} {'behind' if gap >= 0 else 'ahead'}. "
        f"They agree to I₁ = {theirs['I1']:.2f} and I₂ = {theirs['I2']:.2f}.",
        about=("groups",),
    )


def _forecast(fit: UsherMixtureFit, ahead: pd.DataFrame) -> Headline:
    steps, start = fit.options["forecast"], int(fit._species["moves"][:, :, :-1].sum())
    total = fit._forecast.isel(time=-1).sum(["group", "stage"], skipna=False)
    text = (
        f"After {steps} more interval{'s' * (steps > 1)} at the same rates, the {start:,} trees are forecast to be "
        f"{estimate(total)}."
    )
    if "observed" in ahead:
        text += (
            f" The later census has {ahead['observed'].sum():,}, and {ahead['inside'].sum():,} of its "
            f"{len(ahead):,} numbers by group and class are inside their 95% intervals."
        )
    return Headline(text, about=(*_RATES, "forecast"))


def findings(fit: UsherMixtureFit) -> list[str | Headline]:
    """The groups, the forest's rates and theirs, and what the user asked for besides."""
    species, found = fit.groups(), _number_of_groups(fit)
    if fit.posterior.sizes["group"] > 1:
        found.append(_firmness(species))
    years = fit._info["details"]["interval"]
    interval = f" (a median of {years:.2g} years)" if years else ""
    unit = "the unit of the data" if fit._classes.measured else "classes"
    found += [f"Rates are per census interval{interval}, and growth is in {unit}.", _whole_forest(fit)]
    members = {int(rows["group"].iloc[0]): rows for _, rows in species.query("not rare").groupby("group")}
    shown = list(members)
    if len(shown) > _MOST_DESCRIBED:
        shown = sorted(sorted(members, key=lambda group: -members[group]["trees"].sum())[:4])
        found.append("These are the four groups with most trees; attributes.csv and summary.csv have them all.")
    found += [_group(fit, group, members[group]) for group in shown]
    if "supplied" in fit._tables:
        found.append(_supplied_grouping(fit))
    if (ahead := fit._forecast_table) is not None:
        found.append(_forecast(fit, ahead))
    return found
