"""Does the fitted mixture describe the trees? Plain counting, predictive checks, and cautions about the groups."""

import warnings

import numpy as np
import xarray as xr

from pydemog.engines import Draws
from pydemog.errors import PydemogWarning
from pydemog.fits.fit import flat, thin
from pydemog.models.usher_mixture.data import Cells, Classes
from pydemog.models.usher_mixture.demography import attributes
from pydemog.models.usher_mixture.demography.forecast import last_step
from pydemog.models.usher_mixture.draws.datasets import MOST_RECRUITS
from pydemog.models.usher_mixture.partitions import Grouping, Mixture
from pydemog.tables.names import listing
from pydemog.trust.checks import Check, Predictive

_REPLICATES = 500
_TOO_SMALL = 0.1  # a difference from the expected number that doesn't matter, as a share of it
_MISFIT_SLACK = 0.5
_STABLE_DRAWS = 50  # of each chain, to find the stable population
_FEW_TREES, _UNSEEN = 5, 0.2
# Each event, and the variables that rest on it.
_EVENTS = {
    "deaths": ("mortality", "turnover", "lambda"),
    "moves between classes": ("growth", "lambda"),
    "recruits": ("fecundity", "turnover", "lambda"),
}
_PRIOR_ADVICE = "The prior outweighs the trees. Use fewer classes with --breaks, or --priors default."


def _misfit(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Pearson's chi-square for each count, but blind to small shares of large counts. Chance gives about 1."""
    return (observed - expected) ** 2 / (1 + expected + (_TOO_SMALL * expected) ** 2)


def against_counting(cells: Cells, classes: Classes, grouping: Grouping, posterior: xr.Dataset) -> list[Check]:
    """Each headline rate beside the count from the group's own trees, in the group where they agree least."""
    groups = np.unique(grouping.mixture.assigned)
    members = (grouping.assigned == groups[:, None]) & grouping.fitted
    trees, exposure, moves = members @ cells.trees, members @ cells.exposure, len(cells.source)
    shares, sizes = cells.shares(members @ cells.counts)[:, :moves], members @ cells.standing / trees[:, None]
    counted = attributes.from_rates(cells, classes, shares, sizes, members @ cells.recruits / exposure)
    rates = posterior.isel(group=groups)
    width = np.diff(classes.edges)[:-1].max()
    # Each has its count, its draws, what one tree adds to its total, and the variables that rest on it.
    compared = {
        "deaths per tree": (counted["mortality"], rates["mortality"], 1, _EVENTS["deaths"]),
        "recruits per tree": (counted["fecundity"], rates["fecundity"], 1, _EVENTS["recruits"]),
        "class-width growth": (counted["growth"], rates["growth"], width, _EVENTS["moves between classes"]),
        "change in numbers": (
            1 - counted["mortality"] + counted["fecundity"],
            1 - rates["mortality"] + rates["fecundity"],
            1,
            ("lambda",),
        ),
    }
    checks = []
    for name, (count, draws, one_tree, undermines) in compared.items():
        mean, sd = draws.mean(["chain", "draw"]).to_numpy(), draws.std(["chain", "draw"]).to_numpy()
        margin = 3 * sd + one_tree / exposure
        worst = np.argmax(np.abs(count - mean) / margin)
        lower, upper = max(mean[worst] - margin[worst], min(count[worst], 0)), mean[worst] + margin[worst]
        label = f"counted {name} in group {groups[worst] + 1}, the furthest from its estimate"
        failure = "the estimates disagree with plain counting"
        checks.append(Check(label, count[worst], lower, upper, failure, _PRIOR_ADVICE, undermines))
    return checks


class _Statistics:
    """Summaries of one data set, real or replicated, in which the species keep their fitted groups."""

    def __init__(self, cells: Cells, grouping: Grouping) -> None:
        self.common, self.group = grouping.fitted, grouping.mixture.assigned
        self.members = np.eye(grouping.mixture.groups)[self.group].T
        self.initial, self.trees = cells.initial[self.common], cells.trees[self.common, None]
        self.exposure = cells.exposure[self.common, None]

    def _expected(self, counts: np.ndarray, exposed: np.ndarray) -> np.ndarray:
        """Each common species' counts, if it had the pooled rates of its group."""
        return exposed * (self.members @ counts / np.maximum(self.members @ exposed, 1))[self.group]

    def between_species(self, counts: np.ndarray, by_class: bool = True) -> float:
        """How much the species of a group differ in an event, given as (species, class) or as (species, 1)."""
        counts = counts[self.common]
        expected = self._expected(counts, self.initial if by_class else self.exposure)
        return float(_misfit(counts.sum(axis=1), expected.sum(axis=1)).mean())

    def between_sizes(self, initial: np.ndarray) -> float:
        """How much the species of a group differ in their sizes at the first census."""
        return float(_misfit(initial, self._expected(initial, self.trees)).mean())

    def of(self, deaths: np.ndarray, moves: np.ndarray, recruits: np.ndarray) -> dict[str, np.ndarray]:
        """The statistics of the events of every species."""
        apart = [self.between_species(deaths), self.between_species(moves)]
        return {
            "totals": np.array([deaths.sum(), moves.sum(), recruits.sum()]),
            "species": np.array([*apart, self.between_species(recruits[:, None], by_class=False)]),
            "classes": np.concatenate([deaths.sum(axis=0), moves.sum(axis=0)]),
        }


def _replicate(
    cells: Cells, grouping: Grouping, posterior: xr.Dataset, statistics: _Statistics, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The statistics of censuses simulated from the posterior, for the same trees, along (replicate, ...)."""
    some = thin(posterior, _REPLICATES)
    draws = {str(name): flat(each) for name, each in some.items()}
    die, move = cells.deaths_and_moves(draws["transition"])
    move_if_alive = (move / np.maximum(1 - die, 1e-300)).clip(0, 1)
    below = grouping.membership.cumsum(axis=1)[:, :-1]
    found = []
    for draw in np.resize(np.arange(len(die)), _REPLICATES):
        group = (below < rng.random((len(cells), 1))).sum(axis=1)
        deaths = rng.binomial(cells.initial, die[draw, group].clip(0, 1))
        moves = rng.binomial(cells.initial - deaths, move_if_alive[draw, group])
        recruits = rng.poisson(np.minimum(draws["fecundity"][draw, group] * cells.exposure, MOST_RECRUITS))
        found.append(statistics.of(deaths, moves, recruits))
        if cells.has_sizes:
            shares = draws["size_distribution"][draw, group[grouping.fitted]]
            initial = rng.multinomial(cells.trees[grouping.fitted], shares / shares.sum(axis=1, keepdims=True))
            found[-1]["sizes"] = np.array(statistics.between_sizes(initial))
    return {name: np.array([each[name] for each in found]) for name in found[0]}


def predictive(
    cells: Cells, grouping: Grouping, posterior: xr.Dataset, groups_limited: bool, rng: np.random.Generator
) -> list[Predictive]:
    """The whole forest's events, its fates by class, and the likeness of the species within each group."""
    statistics = _Statistics(cells, grouping)
    deaths, moves = cells.deaths_and_moves(cells.counts)
    seen = statistics.of(deaths, moves, cells.recruits)
    again = _replicate(cells, grouping, posterior, statistics, rng)

    unlike_forest = "the groups' rates don't describe the whole forest"
    forest_advice = _PRIOR_ADVICE
    if not grouping.fitted.all():
        forest_advice = "The rare species may differ from every group. Lower --min-trees to let them shape groups."
    unlike_group = "species in one group differ more than chance allows"
    group_advice = "A group's rates are then averages, with intervals that are too narrow for any one species. "
    if groups_limited:
        group_advice += "Allow more --groups, or leave that option out."
    else:
        group_advice += "Ask for more with --groups, or see species_attributes.csv for each species' own."

    checks = []
    for index, (event, undermines) in enumerate(_EVENTS.items()):
        total, totals = seen["totals"][index], again["totals"][:, index]
        name = f"{event} in the whole forest"
        checks.append(Predictive(name, total, totals, unlike_forest, forest_advice, undermines, slack=total // 20))
        apart, aparts = seen["species"][index], again["species"][:, index]
        name = f"misfit of {event} among the species of a group"
        checks.append(Predictive(name, apart, aparts, unlike_group, group_advice, undermines, "above", _MISFIT_SLACK))
    expected = again["classes"].mean(axis=0)
    misfit, misfits = _misfit(seen["classes"], expected).mean(), _misfit(again["classes"], expected).mean(axis=1)
    name = "misfit of deaths and moves by class"
    checks.append(Predictive(name, misfit, misfits, unlike_forest, forest_advice, (), "above", _MISFIT_SLACK))
    if cells.has_sizes:
        checks.append(
            Predictive(
                "misfit of first sizes among the species of a group",
                statistics.between_sizes(cells.standing[grouping.fitted]),
                again["sizes"],
                "species in one group differ in their sizes",
                "Use --no-initial-sizes to group species by their rates alone.",
                ("size_distribution", "upper_size"),
                "above",
                _MISFIT_SLACK,
            )
        )
    return checks


def against_later_census(forecast: xr.DataArray, observed: np.ndarray) -> list[Predictive]:
    """The forecast's last step beside the trees of a later census, by (group, class)."""
    numbers = last_step(forecast)
    seen, expected = observed.ravel(), numbers.mean(axis=0)
    spread = 1 + numbers.var(axis=0) + (_TOO_SMALL * expected) ** 2
    misfit, misfits = (((each - expected) ** 2 / spread).mean(axis=-1) for each in (seen, numbers))
    failure = "the forecast misses the later census"
    advice = (
        "Check that --forecast is the number of intervals to it (of years, for yearly rates), and that it has the same "
        "plots and threshold. If so, the rates changed by more than the forecast allows for: give every census, or "
        "only the latest. See forecast.csv."
    )
    total, name = seen.sum(), "misfit of the later census by group and class"
    return [
        Predictive("trees at the later census", total, numbers.sum(axis=1), failure, advice, ("forecast",)),
        Predictive(name, misfit, misfits, failure, advice, ("forecast",), "above", _MISFIT_SLACK),
    ]


def sparse_classes(cells: Cells, classes: Classes, mixture: Mixture, posterior: xr.Dataset) -> list[str]:
    """A warning for the groups whose long-run population lies where the data say next to nothing."""
    some = thin(posterior, _STABLE_DRAWS * posterior.sizes["chain"])
    with warnings.catch_warnings(action="ignore", category=PydemogWarning):  # The mean skips an undefined draw.
        stable = attributes.matrix_of(cells, classes, some).stable_stage().mean(["chain", "draw"])
    unseen = (stable.to_numpy() * (mixture.membership.T @ cells.standing < _FEW_TREES)).sum(axis=1)
    groups = [str(group + 1) for group in np.unique(mixture.assigned) if unseen[group] > _UNSEEN]
    warning = (
        f"λ rests largely on the prior for group{'s' * (len(groups) > 1)} {listing(groups)}: over {_UNSEEN:.0%} of the "
        f"stable population lies in classes where the group has fewer than {_FEW_TREES} trees. Rely on mortality, "
        "fecundity and short forecasts there, or merge those classes with --breaks."
    )
    return [warning] if groups else []


def empty_groups(mixture: Mixture) -> list[str]:
    """A warning for the groups that have no species."""
    empty = [str(group + 1) for group in range(mixture.groups) if group not in mixture.assigned]
    warning = (
        f"No species is assigned to group{'s' * (len(empty) > 1)} {listing(empty)}, whose rates are therefore "
        "mostly the prior's. Allow fewer --groups."
    )
    return [warning] if empty else []


def set_aside(run: Draws, unsettled: list[str]) -> list[str]:
    """A warning that says why Stan's draws weren't used, if its chains left these species unsettled."""
    diverging = run.stats["diverging"]
    warning = (
        "The draws are approximate. Stan's chains settled on different partitions, or crossed between them too "
        f"rarely: they disagree on {listing(unsettled, most=8)}, and {int(diverging.sum()):,} of their "
        f"{diverging.size:,} draws diverged. So those draws were set aside, and the rates were drawn from the "
        "closed-form posterior of each partition that was found, in proportion to its estimated probability. A "
        "partition that wasn't found has no weight. The effective sizes allow for the error of those probabilities, "
        "which more draws don't lessen. The rates of those species' groups may have several modes; see the "
        "co-clustering, and compare seeds."
    )
    return [warning] if unsettled else []
