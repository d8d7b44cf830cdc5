"""Fit the mixture of Usher matrices."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from numbers import Integral
from typing import Any, Unpack

import numpy as np
import xarray as xr

from pydemog._files import StrPath
from pydemog._options import whole
from pydemog.errors import InputError
from pydemog.inference import CheckedDraws, Sampler, Sampling
from pydemog.models.usher_mixture import checks, exact, posterior, selection, tuning
from pydemog.models.usher_mixture.cells import LIFE_CYCLES, Cells
from pydemog.models.usher_mixture.comparison import GroupSource, read_grouping
from pydemog.models.usher_mixture.data import Forest, read_forest
from pydemog.models.usher_mixture.evidence import MAX_GROUPS
from pydemog.models.usher_mixture.forecast import CENSUS_COLUMNS, MAX_STEPS, by_group, project, read_later
from pydemog.models.usher_mixture.grouping import Grouping, Mixture, co_clustering, group_species, mixture_of
from pydemog.models.usher_mixture.marginal import Marginal
from pydemog.models.usher_mixture.priors import PRESETS, Priors
from pydemog.models.usher_mixture.result import UsherMixtureFit
from pydemog.priors.presets import choose_priors
from pydemog.tables import Source, limits
from pydemog.tables.names import key, listing
from pydemog.trust.checks import Check, Predictive

MIN_TREES = 20
_DRAWS, _RIVAL_DRAWS = 1000, 500


def _range(groups: int | str | Sequence[int] | None) -> tuple[int, int] | None:
    """The least and the most groups to try."""
    if groups is None:
        return None
    ends: list[Any] = []
    if isinstance(groups, str):
        found = re.fullmatch(r"\s*(\d{1,9})\s*(?:(?:-|–|:|\.\.)\s*(\d{1,9})\s*)?", groups)
        ends = [int(end) for end in found.groups() if end] if found else []
    elif isinstance(groups, range):
        ends = [groups[0], groups[-1]] if groups and groups.step == 1 else []
    else:
        ends = np.ravel(groups).tolist()
    integers = all(isinstance(end, Integral) and not isinstance(end, bool) for end in ends)
    if not (len(ends) in (1, 2) and integers and 1 <= ends[0] <= ends[-1] <= MAX_GROUPS):
        raise InputError(f"groups is {groups!r}. Give a number or a range, as in 5 or 1-12, within 1 to {MAX_GROUPS}.")
    return ends[0], ends[-1]


def _sample(
    marginal: Marginal, mixtures: Sequence[Mixture], sampler: Sampler
) -> tuple[list[CheckedDraws], list[posterior.Relabelled], np.ndarray]:
    """Sample every K. If the first's chains leave any species unsettled, its rates come from the partitions."""
    best, cells = mixtures[0], marginal.cells
    runs = [
        tuning.plan(marginal, each, sampler.chains, _DRAWS if each is best else _RIVAL_DRAWS, sampler.rng("starts"))
        for each in mixtures
    ]
    rivals = [
        replace(run, title=f"the cross-validation of K = {each.groups}, which --no-loo skips")
        for run, each in zip(runs[1:], mixtures[1:], strict=True)
    ]
    draws = sampler.run(runs[0], *rivals)
    drawn = [
        posterior.relabel(cells, each, run.variables, sampler.rng("members"))
        for each, run in zip(mixtures, draws, strict=True)
    ]
    unsettled = posterior.unsettled(best, drawn[0])
    if not unsettled.any():
        return draws, drawn, unsettled
    variables = exact.draw(marginal, best, drawn[0].member.shape[:2], sampler.rng("rates"))
    return draws, [posterior.relabel(cells, best, variables, sampler.rng("members")), *drawn[1:]], unsettled


def _species_data(forest: Forest, grouping: Grouping, rng: np.random.Generator) -> xr.Dataset:
    """What is known of every species, the rare ones included."""
    fitted = [name for name, common in zip(forest.species, grouping.fitted, strict=True) if common]
    return xr.Dataset(
        {
            "moves": (["species", "before", "after"], forest.moves),
            "fitted": (["species"], grouping.fitted.astype(np.int8)),
            "assigned": (["species"], grouping.assigned + 1),
            "membership": (["species", "group"], grouping.membership),
            "co_clustering": (["first", "second"], co_clustering(grouping.evidence.posterior().thinned(20_000, rng))),
        },
        {
            "species": forest.species,
            "group": np.arange(1, grouping.mixture.groups + 1),
            "first": fitted,
            "second": fitted,
        },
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
    *,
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
    columns: Mapping[str, str] | None = None,
    **sampling: Unpack[Sampling],
) -> UsherMixtureFit:
    """Group species by their dynamics between two censuses, and fit each group's matrix (Mortier et al. 2013).

    Parameters
    ----------
    data : path or DataFrame
        A row for each tree, with `species`, `size_before` and `size_after` (empty or 0 for a recruit, and for a dead
        tree). Or counts of transitions, with `species`, `from`, `to` and `count`. Or the first of two censuses.
    second : path or DataFrame, optional
        The second census. Each has a `stem` or `tree` id, `species`, `size`, and optionally `status` and `date`,
        under these names or ForestGEO's.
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
        For two censuses, follow trees in place of stems, as where stems were retagged. A tree lives while any of its
        stems does, and has the size of the largest.
    classes : sequence of str, optional
        For counts, the classes from first to last, where their names don't show the order.
    loo : bool
        Also sample the rivals of the most probable number of groups, to cross-validate them. P(K) doesn't need this.
    compare : path, DataFrame, Series or mapping, optional
        A grouping of your own, with `species` and `group`, for the report. See `UsherMixtureFit.compare_grouping`.
    forecast : int, optional
        Forecast this many census intervals beyond the second census, for the report.
    later : path or DataFrame, optional
        A census taken `forecast` intervals after the second. See `UsherMixtureFit.check_forecast`.
    priors : str, Priors, mapping or path
        "default", "paper", a variant such as "paper-uniform", or changes to one. See `Priors`.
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
    chosen, tried = choose_priors(priors, PRESETS), _range(groups)
    min_trees = whole("min_trees", min_trees, 1, limits.MAX_COUNT)
    steps = None if forecast is None else whole("forecast", forecast, 1, MAX_STEPS)
    if life_cycle not in LIFE_CYCLES:
        raise InputError(f"life_cycle is {life_cycle!r}. Use {listing(LIFE_CYCLES, 'or')}.")
    if later is not None and steps is None:
        raise InputError("Say how many census intervals after the second census the later one was, with --forecast.")
    sources = [data] if second is None else [data, second]
    reading: dict[str, Any] = {"min_size": min_size, "girth": bool(girth), "whole_trees": bool(whole_trees)}
    forest = read_forest(sources, columns, breaks=breaks, classes=classes, life_cycle=life_cycle, **reading)
    cells, remarks = Cells.of(forest.moves, life_cycle, bool(initial_sizes)), forest.remarks
    common = np.array(forest.species, dtype=object)[cells.trees >= min_trees]
    tables = {"data": forest.frame, "ledger": forest.ledger}
    if compare is not None:
        tables["supplied"] = read_grouping(compare, list(common), remarks).rename("group").to_frame()
    census = None
    if later is not None:
        # Only a census file shares its columns with the data.
        shared = () if second is None else CENSUS_COLUMNS
        roles = {role: name for role, name in (columns or {}).items() if key(role) in shared}
        census = read_later(later, forest.species, forest.classes, roles, reading, remarks)

    sampler.depend_on(forest.moves)
    grouping = group_species(forest, cells, chosen, tried, min_trees, sampler)
    evidence, best = grouping.evidence, grouping.mixture
    rivals = selection.rivals(evidence) if loo else []
    mixtures = [best, *(mixture_of(evidence, k, forest.classes, sampler.rng(f"labels {k}")) for k in rivals)]
    runs, drawn, unsettled = _sample(evidence.marginal, mixtures, sampler)
    fitted, rng = evidence.marginal.cells, sampler.rng("events")
    datasets = posterior.groups_of(fitted, forest.classes, list(common), chosen, best, drawn[0], rng)
    datasets["species"] = _species_data(forest, grouping, sampler.rng("co-clustering"))
    rates, species = datasets["posterior"], datasets["species"]
    model_checks: list[Check | Predictive] = [
        *remarks.checks,
        *selection.range_check(evidence, len(common)),
        *checks.against_counting(cells, forest.classes, grouping, rates),
        *checks.predictive(cells, grouping, rates, tried is not None, sampler.rng("checks")),
    ]
    if census is not None and steps is not None:
        species["later"] = (["species", "stage"], census)
        ahead = project(cells, forest.classes, rates, species, steps, sampler.seed)
        model_checks += checks.against_later_census(ahead, by_group(census, species))
    log_likelihoods = {each.groups: found.log_likelihood for each, found in zip(mixtures, drawn, strict=True)}
    tables["group_counts"] = selection.group_counts(evidence, log_likelihoods)
    return UsherMixtureFit._assemble(
        sampler,
        runs[0],
        groups=datasets,
        tables=tables,
        priors=asdict(chosen),
        options={
            "breaks": forest.classes.edges[1:-1] if forest.classes.measured else None,
            "groups": evidence.counts[[0, -1]],
            "min_trees": min_trees,
            "life_cycle": life_cycle,
            "initial_sizes": bool(initial_sizes),
            **reading,
            "loo": bool(loo),
            "forecast": steps,
        },
        source=forest.name,
        notes=[*remarks.notes, *_rare_notes(forest, cells, min_trees)],
        doubts=remarks.doubts,
        checks=model_checks,
        sampler_problems=selection.rough_probabilities(evidence),
        side_runs=runs[1:],
        warnings=[
            *remarks.warnings,
            *selection.set_aside(runs[0], list(common[unsettled])),
            *selection.empty_groups(best),
            *selection.thin_classes(fitted, forest.classes, best, rates),
        ],
        draws_from="approximate" if unsettled.any() else "nuts",
        details={"classes": asdict(forest.classes), "interval": forest.interval},
    )
