"""Fit the mixture of Usher matrices."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._files import StrPath
from pydemog._options import check_choice, whole
from pydemog.errors import InputError
from pydemog.inference import CheckedDraws, Sampler, Sampling
from pydemog.models.usher_mixture import checks, stan_data
from pydemog.models.usher_mixture.data import LIFE_CYCLES, Cells, Forest
from pydemog.models.usher_mixture.demography.forecast import MAX_STEPS, by_group, project
from pydemog.models.usher_mixture.draws import conjugate, datasets, relabel
from pydemog.models.usher_mixture.partitions import (
    Grouping,
    Marginal,
    common_species,
    group_species,
    selection,
)
from pydemog.models.usher_mixture.priors import PRESETS, Priors
from pydemog.models.usher_mixture.reading import CENSUS_COLUMNS, GroupSource, read_forest, read_grouping, read_later
from pydemog.models.usher_mixture.result import UsherMixtureFit
from pydemog.priors.presets import choose_priors
from pydemog.tables import Source, limits
from pydemog.tables.names import key, listing
from pydemog.trust.checks import Check, Predictive

MIN_TREES = 20
_RIVAL_DRAWS = (1, 2000)  # as (chain, draw)


@dataclass(frozen=True)
class _Sampled:
    """What the draws of the rates give."""

    run: CheckedDraws | None  # yearly rates have none
    datasets: dict[str, xr.Dataset]
    group_counts: pd.DataFrame
    unsettled: list[str]  # the species on which the chains disagree. If there are any, the draws are approximate


def _sample(forest: Forest, grouping: Grouping, loo: bool, sampler: Sampler) -> _Sampled:
    """Sample the most probable K. If its chains disagree, its rates come from the partitions, as its rivals' do."""
    evidence, best, classes = grouping.evidence, grouping.mixture, forest.classes
    marginal, cells = evidence.marginal, evidence.marginal.cells
    run, worth, unsettled = None, None, np.zeros(len(cells), dtype=bool)
    shape = sampler.chains, sampler.draws or stan_data.DRAWS
    if not cells.annual:
        (run,) = sampler.run(stan_data.main_run(marginal, best, classes, sampler))
        variables, shape = run.variables, run.stats["lp"].shape
        drawn = relabel.relabel(cells, best, variables, sampler.rng("members"))
        rates: relabel.Rates = drawn
        unsettled = relabel.unsettled(best, drawn, run_failed=bool(run.problems))
    if run is None or unsettled.any():
        variables = conjugate.from_partitions(marginal, best.partitions, best.groups, shape, sampler.rng("rates"))
        drawn = relabel.relabel(cells, best, variables, sampler.rng("members"))
        rates = relabel.following_trees(cells, best, drawn)
        worth = None if evidence.exact else conjugate.effective_size(rates, variables["estimate"])

    log_likelihoods = {best.groups: relabel.log_likelihood(cells, variables)}
    for groups in selection.rivals(evidence) if loo else []:
        rng = sampler.rng(f"rates {groups}")
        rival = conjugate.from_partitions(marginal, evidence.posterior(groups), groups, _RIVAL_DRAWS, rng)
        log_likelihoods[groups] = relabel.log_likelihood(cells, rival)
    names = np.array(forest.species, dtype=object)[grouping.fitted]
    found = {
        "posterior": datasets.posterior(cells, classes, marginal.priors, best.membership, rates, worth),
        **datasets.events(cells, list(names), drawn, log_likelihoods[best.groups], sampler.rng("events")),
        "species": datasets.species(forest, grouping, sampler.rng("co-clustering")),
    }
    return _Sampled(run, found, selection.group_counts(evidence, log_likelihoods), list(names[unsettled]))


def _fit_priors(
    forest: Forest, cells: Cells, priors: Priors, groups: int, options: Mapping[str, Any], sampler: Sampler
) -> UsherMixtureFit:
    """Exact draws from the priors, which are the same for every group."""
    common = common_species(forest, cells, options["min_trees"])
    fitted, shape = cells.take(common), (sampler.chains, sampler.draws or stan_data.DRAWS)
    rates = conjugate.from_priors(Marginal(fitted, priors), groups, shape, sampler.rng("rates"))
    membership = np.full((len(fitted), groups), 1 / groups)
    pooled = "The prior on fecundity is still centred on this forest's recruits per tree. Set fecundity_rate to fix it."
    return UsherMixtureFit._assemble(
        sampler,
        None,
        groups={
            "posterior": datasets.posterior(fitted, forest.classes, priors, membership, rates),
            "species": datasets.counts(forest, common),
        },
        tables={"data": forest.frame, "ledger": forest.ledger},
        priors=asdict(priors),
        options={**options, "groups": [groups, groups]},
        source=forest.name,
        notes=forest.remarks.notes,
        doubts=forest.remarks.doubts,
        warnings=[pooled] if priors.fecundity_rate == "pooled" else [],
        details={"classes": asdict(forest.classes), "interval": forest.interval},
    )


def _rare_notes(forest: Forest, cells: Cells, min_trees: int) -> list[str]:
    notes = []
    if (rare := cells.trees < min_trees).any():
        notes.append(
            f"{rare.sum():,} of {len(rare):,} species, with {cells.trees[rare].sum():,} trees, have fewer than "
            f"{min_trees:,} trees at the first census. They were assigned to groups afterwards. See --min-trees."
        )
    if new := [name for name, trees in zip(forest.species, cells.trees, strict=True) if not trees]:
        notes.append(f"Species with only recruits fit every group equally, and are listed in group 1: {listing(new)}.")
    return notes


def fit(
    data: Source,
    second: Source | None = None,
    *more: Source,
    annual: bool | None = None,
    interval: float | None = None,
    breaks: Sequence[float] | None = None,
    groups: int | str | Sequence[int] | None = None,
    min_trees: int = MIN_TREES,
    life_cycle: str = "usher",
    initial_sizes: bool = True,
    girth: bool = False,
    min_size: float | None = None,
    whole_trees: bool = False,
    classes: Sequence[str] | None = None,
    loo: bool = True,
    compare: GroupSource | None = None,
    forecast: int | None = None,
    later: Source | None = None,
    priors: Priors | StrPath | Mapping[str, Any] = "default",
    prior_only: bool = False,
    columns: Mapping[str, str] | None = None,
    **sampling: Unpack[Sampling],
) -> UsherMixtureFit:
    """Group species by their dynamics between censuses, and fit each group's matrix (Mortier et al. 2013).

    Parameters
    ----------
    data : path or DataFrame
        A row for each tree, with `species`, `size_before` and `size_after` (empty or 0 for a recruit, and for a dead
        tree). Or counts of transitions, with `species`, `from`, `to` and `count`. Or the first census. Or all the
        censuses in one table, with a column `census`.
    second, *more : path or DataFrame, optional
        The later censuses. Each has a `stem` or `tree` id, `species`, `size`, and optionally `status`, `date` and
        `plot`, under these names or ForestGEO's.
    annual : bool, optional
        Give yearly rates, from each tree's own interval. That is the default for three or more files, and for all the
        censuses in one table. Otherwise rates are per census interval.
    interval : float, optional
        For yearly rates, the years between censuses, where the data have no dates.
    breaks : sequence of float, optional
        The limits between diameter classes, in the unit of the data. By default they are chosen from the sizes.
    groups : int, (int, int), range or str, optional
        The number of groups, or the least and most to try, as in "1-12". By default the range widens as needed.
    min_trees : int
        A species with fewer trees at the first census is assigned after the groups are fitted.
    life_cycle : {"usher", "leslie", "lefkovitch"}
        A survivor stays or moves up one class; always moves up; or makes any move that is seen in the data.
    initial_sizes : bool
        Whether the size distribution at the first census helps to group. Turn it off far from equilibrium.
    girth : bool
        The sizes are girths. `breaks`, `min_size` and the results are diameters all the same.
    min_size : float, optional
        The inventory threshold: a smaller tree isn't yet in the population. By default, the smallest size.
    whole_trees : bool
        For censuses, follow trees in place of stems, as where stems were retagged. A tree lives while any of its
        stems does, and has the size of the largest.
    classes : sequence of str, optional
        For counts, the classes from first to last, where their names don't show the order.
    loo : bool
        Also cross-validate the rivals of the most probable number of groups. P(K) doesn't need this.
    compare : path, DataFrame, Series or mapping, optional
        A grouping of your own, with `species` and `group`, for the report. See `UsherMixtureFit.compare_grouping`.
    forecast : int, optional
        Forecast this many census intervals beyond the last census, for the report; years, for yearly rates.
    later : path or DataFrame, optional
        A census taken at the end of the `forecast`. See `UsherMixtureFit.check_forecast`.
    priors : str, Priors, mapping or path
        "default", "paper", a variant such as "paper-uniform", or changes to one. See `Priors`.
    prior_only : bool
        Draw the rates from the priors alone, for the least number in `groups`. No species is grouped, so `compare`,
        `forecast` and `later` aren't used.
    columns : mapping of str to str, optional
        The header that plays each role, where its name doesn't say. Naming a `plot` leaves out the plots that were
        surveyed only once.
    **sampling
        See `pydemog.Sampling`.

    Returns
    -------
    UsherMixtureFit
        With the rates of the most probable number of groups.

    Raises
    ------
    InputError
        If the data or an option can't be used.
    """
    sampler = Sampler(**sampling)
    chosen, tried = choose_priors(priors, PRESETS), selection.range_to_try(groups)
    min_trees = whole("min_trees", min_trees, 1, limits.MAX_COUNT)
    steps = None if forecast is None else whole("forecast", forecast, 1, MAX_STEPS)
    check_choice("life_cycle", life_cycle, LIFE_CYCLES)
    if later is not None and steps is None:
        raise InputError("Say how many census intervals after the second census the later one was, with --forecast.")
    sources = [data] if second is None else [data, second, *more]
    reading: dict[str, Any] = {"min_size": min_size, "girth": bool(girth), "whole_trees": bool(whole_trees)}
    forest = read_forest(
        sources,
        columns,
        breaks=breaks,
        classes=classes,
        life_cycle=life_cycle,
        annual=annual,
        interval=interval,
        **reading,
    )
    cells, remarks = Cells.of(forest.moves, life_cycle, bool(initial_sizes), forest.years), forest.remarks
    chosen = chosen._for_yearly_rates() if cells.annual else chosen
    sampler.depend_on(forest.moves)
    options = {
        "breaks": forest.classes.edges[1:-1] if forest.classes.measured else None,
        "min_trees": min_trees,
        "life_cycle": life_cycle,
        "initial_sizes": bool(initial_sizes),
        **reading,
        "annual": cells.annual,
        "interval": interval,
        "loo": bool(loo),
        "forecast": steps,
        "prior_only": bool(prior_only),
    }
    if prior_only:
        return _fit_priors(forest, cells, chosen, tried[0] if tried else 1, options, sampler)

    common = np.array(forest.species, dtype=object)[cells.trees >= min_trees]
    tables = {"data": forest.frame, "ledger": forest.ledger}
    if compare is not None:
        tables["supplied"] = read_grouping(compare, list(common), remarks).rename("group").to_frame()
    census = None
    if later is not None:
        # Only a census file shares its columns with the data.
        shared = () if second is None and "census" not in forest.frame else CENSUS_COLUMNS
        roles = {role: name for role, name in (columns or {}).items() if key(role) in shared}
        census = read_later(later, forest.species, forest.classes, roles, reading, remarks)

    grouping = group_species(forest, cells, chosen, tried, min_trees, sampler)
    evidence, sampled = grouping.evidence, _sample(forest, grouping, loo, sampler)
    rates, species = sampled.datasets["posterior"], sampled.datasets["species"]
    model_checks: list[Check | Predictive] = [
        *remarks.checks,
        *selection.range_check(evidence, len(common)),
        *checks.against_counting(cells, forest.classes, grouping, rates),
        *checks.predictive(cells, grouping, rates, tried is not None, sampler.rng("checks")),
    ]
    if census is not None and steps is not None:
        species["later"] = (["species", "stage"], census)
        ahead = project(cells, forest.classes, rates, species, steps, forest.interval, sampler.rng("forecast"))
        model_checks += checks.against_later_census(ahead, by_group(census, species))
    return UsherMixtureFit._assemble(
        sampler,
        sampled.run,
        groups=sampled.datasets,
        tables=tables | {"group_counts": sampled.group_counts},
        priors=asdict(chosen),
        options=options | {"groups": evidence.counts[[0, -1]]},
        source=forest.name,
        notes=[*remarks.notes, *_rare_notes(forest, cells, min_trees)],
        doubts=remarks.doubts,
        checks=model_checks,
        sampler_problems=selection.rough_probabilities(evidence),
        warnings=[
            *remarks.warnings,
            *(checks.set_aside(sampled.run, sampled.unsettled) if sampled.run else []),
            *checks.empty_groups(grouping.mixture),
            *checks.sparse_classes(evidence.marginal.cells, forest.classes, grouping.mixture, rates),
        ],
        draws_from="approximate" if sampled.unsettled or cells.annual else "nuts",
        details={"classes": asdict(forest.classes), "interval": forest.interval},
    )
