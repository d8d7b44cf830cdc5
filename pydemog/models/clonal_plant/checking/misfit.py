"""Whether the fitted model can reproduce the data: its predictive checks."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import xarray as xr

from pydemog._words import estimate, figure
from pydemog.fits.fit import flat
from pydemog.models.clonal_plant.checking.assumptions import PROJECTED
from pydemog.models.clonal_plant.life_cycle import vital_rates as life
from pydemog.models.clonal_plant.life_cycle.vital_rates import Rates
from pydemog.models.clonal_plant.likelihood.model import Model
from pydemog.models.clonal_plant.posterior.variables import posterior_rates, projects
from pydemog.trust.checks import Check, Predictive

CHANGE_IN_NUMBERS = "one-year change in the number of ramets"
RECRUIT_SIZES = "log size that a twentieth of recruits exceed"
_DRAWS = 500
_MOST_RAMETS = 3000  # that are replicated one by one
_LEAST_RAMETS = 20  # for a pattern in their residuals to mean anything
_SLIGHT = 0.1  # a correlation with the residuals that explains 1% of their variance

# Each replicated site-year variable: its name in a check, and the estimates that rest on it besides the projection.
_BY_SITE_YEAR = {
    "deaths": ("deaths", ()),
    "flowerings": ("flowering", ()),
    "mean_log_size_next": ("growth", ("growth_cost",)),
    "new_ramets": ("new ramets", ("crowding",)),
    "seedlings": ("seedlings", ("seedlings_per_head",)),
}
_HEADS_ADVICE = {
    "shifted": "Use --heads negative-binomial, which allows for more scatter. If there is less, try --heads truncated.",
    "truncated": "Use --heads negative-binomial, which allows for more scatter.",
    "negative-binomial": "Look for miscounts in plot_heads(), and try --heads truncated. Otherwise heads_cost may only "
    "reflect the shape of the scatter.",
}


def predictive_checks(model: Model, groups: dict[str, xr.Dataset], rng: np.random.Generator) -> list[Predictive]:
    """The checks of each part that was fitted."""
    rates = posterior_rates(model, groups["posterior"], _DRAWS)
    checks = list(_site_years(model, groups))
    for part, parameter in ((_fates, "death_slope"), (_growth, "growth_slope"), (_heads, "heads_slope")):
        if parameter in rates:
            checks += part(model, rates, rng)
    if "recruit_mean" in rates:
        checks += _recruit_sizes(model, rates, rng)
    return checks


def _replicates(groups: dict[str, xr.Dataset], name: str) -> np.ndarray:
    """A replicated variable as (draw, site-year)."""
    return flat(groups["posterior_predictive"][name])


def _compared(
    name: str, values: np.ndarray, failure: str, advice: str, affects: tuple[str, ...], slack: float
) -> Predictive:
    """A check of a statistic whose first value is the data's, and whose others are the replicates'."""
    return Predictive(name, values[0], values[1:], failure, advice, (*PROJECTED, *affects), slack=slack)


def change_in_numbers(
    model: Model, groups: dict[str, xr.Dataset], rng: np.random.Generator
) -> tuple[list[Check], dict[str, str]]:
    """The ramets at each census over those at the one before, which is λ's plain counterpart at the densities seen.

    Returns its check, and the observed and expected values in words. Both are empty without a whole life cycle.
    """
    study, rates = model.study, posterior_rates(model, groups["posterior"])
    cells, parents = study.followed, study.total("ramets")[study.followed]
    if not projects(rates) or not cells.any():
        return [], {}
    # The replicated fates are those of ramets with a size and a fate. The others survive at the same rate.
    fated = study.add_up(study.fated)
    lost = (_replicates(groups, "deaths") + _replicates(groups, "flowerings"))[:, cells[fated > 0]].sum(axis=1)
    others = int((parents - fated[cells]).sum())
    survivors = fated[cells].sum() - lost + rng.binomial(others, np.mean(study.fate[study.fate < 3] == 0), len(lost))
    recruits = np.zeros(len(lost))
    if "crowding" in rates:
        recruits += model.theta * (parents * life.establishment(rates["crowding"][:, :1], parents)).sum(axis=1)
    if "seedlings_per_head" in rates:
        heads = study.column("heads")[study.fate == 2]
        heads = np.nan_to_num(heads, nan=np.nanmean(heads))[cells[study.cell[study.fate == 2]]]
        recruits += rates["seedlings_per_head"][:, 0] * heads.sum()
    observed = study.total("ramets")[np.flatnonzero(cells) + 1].sum() / parents.sum()
    expected = (survivors + life.draw_counts(recruits, rng)) / parents.sum()
    # The rates were fitted to these same fates and totals, so under a right model even these limits are wide.
    lower, upper = np.quantile(expected, [0.025, 0.975])
    check = Check(
        CHANGE_IN_NUMBERS,
        observed,
        lower - 0.01,
        upper + 0.01,
        "the model's change in numbers disagrees with the censuses",
        "Check that every ramet has a row in each year, and that the totals hold all the recruits and are under the "
        "parents' year. If so, the plant has a way of surviving or recruiting that the model lacks.",
        PROJECTED,
    )
    return [check], {"observed": figure(observed), "expected": estimate(expected)}


def _site_years(model: Model, groups: dict[str, xr.Dataset]) -> Iterator[Predictive]:
    """Deaths and flowering over their trials, and the scatter of every rate among site-years."""
    for name, (words, affects) in _BY_SITE_YEAR.items():
        if name not in groups["observed_data"]:
            continue
        observed, copies = groups["observed_data"][name], _replicates(groups, name)
        values = np.vstack([observed, copies])
        if name in ("deaths", "flowerings"):
            shares = values.sum(axis=1) / model.study.fated.sum()
            advice = "The priors may be too strong for these data. Try --priors default."
            failure = "the chances of death and flowering disagree with plain counting"
            yield _compared(f"{name} as a share of ramet-years", shares, failure, advice, (), 0.01)
        # For counts, the added quarter keeps one event where none is expected from ruling the statistic.
        variance = copies.var(axis=0) + 0.25 * (name != "mean_log_size_next")
        squares = (values - copies.mean(axis=0)) ** 2 / variance
        advice = (
            f'The least expected is "{observed[observed.dims[0]].to_numpy()[squares[0].argmax()]}": check its '
            "records. If they are right, the estimates are those of an average year, and their intervals and the "
            "forecasts are too narrow."
        )
        failure = f"the rate of {words} differs between years or sites more than the model allows"
        check = _compared(f"scatter of {words} among site-years", squares.mean(axis=1), failure, advice, affects, 0.5)
        yield replace(check, side="above")


def _sample(model: Model, rates: Rates, rows: np.ndarray) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Evenly spaced ramets among these, and their rates as (draw, ramet)."""
    chosen = np.flatnonzero(rows)[:: 1 + rows.sum() // _MOST_RAMETS]
    return chosen, {name: values[:, model.study.site[chosen]] for name, values in rates.items() if name != "detection"}


def _residuals(observed: np.ndarray, copies: np.ndarray) -> np.ndarray:
    """The data in the first row and the replicates below, each less the replicates' mean."""
    return np.vstack([observed, copies]) - copies.mean(axis=0)


def _correlation(values: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """That of each row with the pattern, or 0 where either is constant."""
    values, pattern = values - values.mean(axis=1, keepdims=True), pattern - pattern.mean()
    return values @ pattern / (np.linalg.norm(values, axis=1) * np.linalg.norm(pattern) + 1e-9)


def _against_size(model: Model, rows: np.ndarray, residuals: np.ndarray, part: str, slope: str) -> Iterator[Predictive]:
    """Whether a regression's residuals bend with size, or have another slope at each site."""
    size, site = model.study.size[rows], model.study.site[rows]
    if len(rows) < _LEAST_RAMETS:
        return
    line = np.column_stack([size, np.ones(len(size))])
    bend = size**2 - line @ np.linalg.lstsq(line, size**2)[0]
    advice = "The model has only a straight line in log size. Use plot() to see at which sizes it is off."
    failure = f"{part} doesn't follow size as the model assumes"
    yield _compared(f"curvature of {part} in size", _correlation(residuals, bend), failure, advice, (slope,), _SLIGHT)
    if model.slopes == "shared" and len(sites := np.unique(site)) > 1:
        squares = [np.mean(site == s) * _correlation(residuals[:, site == s], size[site == s]) ** 2 for s in sites]
        name, failure = f"differences among sites in the slope of {part}", "the sites don't share their slopes on size"
        check = _compared(name, np.sqrt(np.sum(squares, axis=0)), failure, "Use --slopes site.", (slope,), _SLIGHT / 2)
        yield replace(check, side="above")


def _fates(model: Model, rates: Rates, rng: np.random.Generator) -> Iterator[Predictive]:
    study = model.study
    rows, own = _sample(model, rates, study.fated)
    chances = np.exp(life.log_hazards(own, study.size[rows]))
    fates = (rng.random(chances.shape[1:]) > chances[:2].cumsum(axis=0)).sum(axis=0)
    for fate, part in ((1, "death"), (2, "flowering")):
        residuals = _residuals(study.fate[rows] == fate, fates == fate)
        yield from _against_size(model, rows, residuals, part, f"{part}_slope")


def _growth(model: Model, rates: Rates, rng: np.random.Generator) -> Iterator[Predictive]:
    study = model.study
    rows, own = _sample(model, rates, study.grown)
    mean = life.next_size(own, study.size[rows], rng.poisson(model.theta, own["growth_slope"].shape))
    residuals = _residuals(study.next_size[rows], rng.normal(mean, np.sqrt(own["growth_variance"])))
    yield from _against_size(model, rows, residuals, "growth", "growth_slope")
    if len(rows) >= _LEAST_RAMETS:
        yield _compared(
            "trend in the scatter of growth with size",
            _correlation(np.abs(residuals), study.size[rows]),
            "the scatter of growth changes with size",
            "The model gives all sizes one variance. Coarse rounding of small sizes can cause this. If that isn't the "
            "cause, growth_cost may only reflect the uneven scatter.",
            ("growth_cost",),
            _SLIGHT,
        )


def _heads(model: Model, rates: Rates, rng: np.random.Generator) -> Iterator[Predictive]:
    study = model.study
    rows, own = _sample(model, rates, study.headed)
    if len(rows) < _LEAST_RAMETS:
        return
    attempts = rng.poisson(model.theta, own["heads_slope"].shape)
    copies = life.draw_heads(own, study.size[rows], attempts, model.heads, rng)
    heads = study.column("heads")[rows]
    residuals = _residuals(np.log(heads), np.log(copies))
    yield from _against_size(model, rows, residuals, "the number of heads", "heads_slope")

    failure, affects = "flower heads don't scatter as the model assumes", ("heads_slope", "heads_cost")
    advice = _HEADS_ADVICE[model.heads]
    yield _compared(
        "sd of log heads about their expected values", residuals.std(axis=1), failure, advice, affects, 0.05
    )
    single = (np.vstack([heads, copies]) == 1).mean(axis=1)
    yield _compared("share of flowering ramets with one head", single, failure, advice, affects, 0.05)

    # A cost of attempts and any other extra scatter look alike, except that only a cost sets parents apart.
    flagged = study.column("sprouted")[rows] == 1
    if model.crowded and 0 < flagged.sum() < len(rows):
        success = life.establishment(own["crowding"], study.total("ramets")[study.cell[rows]])
        parents = rng.binomial(attempts, success) > 0
        flags = np.vstack([flagged, parents & (rng.random(parents.shape) < flagged.mean() / max(parents.mean(), 1e-9))])
        excess = (residuals * flags).sum(axis=1) / flags.sum(axis=1).clip(1) - residuals.mean(axis=1)
        failure = "extra scatter in flower heads may have been taken for a cost"
        advice = "The ramets flagged as parents don't differ from the rest as heads_cost implies. "
        advice += "Don't report it." if model.overdispersed else "Use --heads negative-binomial."
        yield Predictive(
            "excess of log heads on flagged ramets", excess[0], excess[1:], failure, advice, ("heads_cost",)
        )


def _recruit_sizes(model: Model, rates: Rates, rng: np.random.Generator) -> Iterator[Predictive]:
    """The largest recruits flower soonest, so they weigh most in λ."""
    sizes = model.study.recruits
    if len(sizes) < _LEAST_RAMETS:
        return
    mean, variance = rates["recruit_mean"][:, :1], rates["recruit_variance"][:, :1]
    copies = rng.normal(mean, np.sqrt(variance), (len(mean), min(len(sizes), _MOST_RAMETS)))
    yield _compared(
        RECRUIT_SIZES,
        np.append(np.quantile(sizes, 0.95), np.quantile(copies, 0.95, axis=1)),
        "recruits' sizes aren't lognormal, as the model assumes",
        "Check that no established ramet was overlooked or given a new id. If none was, seedlings and new ramets may "
        "start at different sizes, which the model can't tell apart.",
        (),
        0.15,
    )
