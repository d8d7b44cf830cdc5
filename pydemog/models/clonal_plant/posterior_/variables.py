"""From Stan's draws to the labelled groups of a fit."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr

from pydemog.engines import Draws
from pydemog.fits.fit import labelled
from pydemog.inference import CheckedDraws, Sampler
from pydemog.models.clonal_plant import life_history as life
from pydemog.models.clonal_plant.life_history import Rates
from pydemog.models.clonal_plant.model import Model
from pydemog.models.clonal_plant.projection import Projection, size_grid
from pydemog.models.clonal_plant.study import Study

LEAST_RECRUITS = 5
SAMPLED = (
    "growth_intercept",
    "growth_slope",
    "growth_cost",
    "growth_variance",
    "heads_intercept",
    "heads_slope",
    "heads_cost",
    "crowding",
    "detection",
    "death_intercept",
    "death_slope",
    "flowering_intercept",
    "flowering_slope",
)
PARAMETERS = (*SAMPLED, "seedlings_per_head", "recruit_mean", "recruit_variance")
PARTS = {"survival": "survival", "fecundity": "seeds", "clonal": "ramets"}
_BLOCK = 100_000  # numbers in the arrays that are worked on at a time


def rates_of(model: Model, values: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The parameters among `values`, each with a row for each draw, and now with a column for each site."""
    sites = len(model.study.sites)
    flat = {name: values[name].reshape(len(values[name]), -1) for name in PARAMETERS if np.size(values.get(name, ()))}
    return {name: v if name == "detection" else np.broadcast_to(v, (len(v), sites)) for name, v in flat.items()}


def posterior_rates(model: Model, posterior: xr.Dataset, count: int | None = None) -> dict[str, np.ndarray]:
    """The rates of all draws, or of `count` that are evenly spread through them."""
    total = posterior.sizes["chain"] * posterior.sizes["draw"]
    rows = np.linspace(0, total - 1, min(count or total, total)).astype(int)
    values = {name: posterior[name].to_numpy().reshape(total, -1)[rows] for name in PARAMETERS if name in posterior}
    return rates_of(model, values)


def blocks(rates: Rates, width: int) -> Iterator[dict[str, np.ndarray]]:
    """The draws, so many at a time that an array of this width for each stays small."""
    count, step = len(next(iter(rates.values()))), max(1, _BLOCK // max(width, 1))
    return ({name: values[start : start + step] for name, values in rates.items()} for start in range(0, count, step))


def at_site(study: Study, rates: Rates, site: int) -> dict[str, np.ndarray]:
    """One site's rates, and its centre of log size, as arrays over draws."""
    own = {name: values[:, site] for name, values in rates.items() if name != "detection"}
    return own | {"centre": np.full(len(next(iter(own.values()))), study.centres[site])}


def projects(rates: Rates) -> bool:
    """Whether these rates make a whole life cycle."""
    whole = all(name in rates for name in ("growth_slope", "death_slope", "recruit_mean"))
    return whole and ("crowding" in rates or "seedlings_per_head" in rates)


def grid_of(model: Model, rates: Rates, bins: int | None = None) -> np.ndarray:
    """The log sizes of the projection model, which all sites share."""
    return size_grid(rates, np.append(np.log(model.study.column("size")), model.study.next_size), bins)


def projections(model: Model, rates: Rates, site: int, grid: np.ndarray) -> Iterator[Projection]:
    """One site's projection model, for a block of draws at a time."""
    for block in blocks(at_site(model.study, rates, site), len(grid) ** 2 // 4):
        yield Projection(block, model.theta, model.heads, grid)


def joined(runs: list[CheckedDraws]) -> CheckedDraws:
    """Independent runs as one, whose draws have the faults of either."""
    chains, draws = np.min([run.stats["lp"].shape for run in runs], axis=0)
    ways: dict[str, Any] = {"lp": np.sum, "energy": np.sum, "acceptance_rate": np.min, "step_size": np.min}
    stats = {
        name: ways.get(name, np.max)([run.stats[name][:chains, :draws] for run in runs], axis=0)
        for name in runs[0].stats
    }
    variables = {name: values[:chains, :draws] for run in runs for name, values in run.variables.items()}
    return CheckedDraws(variables, stats, runs[0].settings, notes=[note for run in runs for note in run.notes])


def _exact_draws(model: Model, shape: tuple[int, ...], rng: np.random.Generator) -> dict[str, np.ndarray]:
    """The parameters whose posteriors are conjugate."""
    study, drawn = model.study, {}
    if study.seeded.any():
        weight, rate = model.priors.seedlings_per_head
        seedlings, heads = study.total("seedlings")[study.seeded].sum(), study.heads[study.seeded].sum()
        drawn["seedlings_per_head"] = rng.gamma(weight + seedlings, 1 / (rate + heads), shape)
    if (count := len(sizes := study.recruits)) >= LEAST_RECRUITS and np.ptp(sizes) > 0:
        variance = count * sizes.var() / rng.chisquare(count - 1, shape)
        drawn |= {"recruit_mean": rng.normal(sizes.mean(), np.sqrt(variance / count)), "recruit_variance": variance}
    return drawn


def posterior_of(model: Model, draws: Draws, sampler: Sampler, project: bool) -> xr.Dataset:
    """The parameters, the hazards at each site's mean log size, and with `project` what follows from them."""
    shape = draws.stats["lp"].shape
    variables: dict[str, tuple[list[str], np.ndarray]] = {}
    for name in SAMPLED:
        if np.size(values := draws.variables.get(name, np.empty(0))):
            by_site = name.endswith("intercept") or (name.endswith("slope") and model.slopes == "site")
            dims = ["fate"] if name == "detection" else ["site"] * by_site
            variables[name] = (dims, values.reshape(*shape, *[-1] * len(dims)))
    exact = _exact_draws(model, shape, sampler.rng("conjugate"))
    variables |= {name: ([], values) for name, values in exact.items()}
    rates = posterior_rates(model, labelled(variables, model.coords))
    if "death_slope" in rates:
        _, death, flowering = np.exp(life.log_hazards(rates, 0)).reshape(3, *shape, -1)
        variables |= {"death_hazard": (["site"], death), "flowering_hazard": (["site"], flowering)}
    if project and projects(rates):
        grid, sites = grid_of(model, rates), range(len(model.study.sites))
        results = np.stack([np.vstack([_outlook(p) for p in projections(model, rates, s, grid)]) for s in sites], 1)
        results = results.reshape(*shape, len(sites), -1)
        variables["lambda"] = (["site"], results[..., 0])
        if model.crowded:
            variables["equilibrium"] = (["site"], results[..., 1])
        variables["elasticity_share"] = (["site", "part"], results[..., 2:])
    posterior = labelled(variables, model.coords | {"part": list(PARTS.values())})
    for name in exact:
        posterior[name].attrs["independent"] = 1
    return posterior


def _outlook(projection: Projection) -> np.ndarray:
    """Columns of low-density λ, the equilibrium, and the shares of that λ's elasticity."""
    matrix = projection.matrix(0)
    return np.column_stack([matrix.growth_rate(), projection.equilibrium, matrix.elasticity_by_part()])


def fates_by_site_year(study: Study, rates: Rates, rng: np.random.Generator) -> np.ndarray:
    """The log likelihood of the fates, and replicated deaths and flowerings: (3, draw, site-year)."""
    result = np.zeros((3, len(rates["death_slope"]), len(study.site_years)))
    for cell in np.unique(study.cell[study.fated]):
        rows = study.fated & (study.cell == cell)
        sizes, index = np.unique(study.size[rows], return_inverse=True)
        counts = np.stack([np.bincount(index, study.fate[rows] == fate) for fate in range(3)])
        own = {name: rates[name][:, study.cell_site[cell], None] for name in SAMPLED[-4:]}
        start = 0
        for block in blocks(own, len(index)):
            hazards = life.log_hazards(block, sizes)
            part = result[:, start : (start := start + hazards.shape[1]), cell]
            part[0] = (hazards @ counts[:, :, None]).sum(axis=0)[:, 0]
            death, flowering = np.exp(hazards[1:])
            uniform = rng.random((len(death), len(index)))
            part[1] = np.count_nonzero(uniform < death[:, index], axis=1)
            part[2] = np.count_nonzero(uniform > (1 - flowering)[:, index], axis=1)
    return result


def _replicated_heads(model: Model, rates: Rates, cell: int, rng: np.random.Generator) -> np.ndarray:
    study = model.study
    size = study.size[study.headed & (study.cell == cell)]
    totals = []
    for block in blocks(
        {name: v[:, None] for name, v in at_site(study, rates, study.cell_site[cell]).items()}, len(size)
    ):
        rate = life.head_rate(block, size, rng.poisson(model.theta, (len(block["centre"]), len(size))))
        if model.heads == "shifted":
            totals.append(len(size) + life.draw_counts(rate.sum(axis=1), rng))
        else:
            totals.append(life.draw_heads(rate, model.heads, rng).sum(axis=1))
    return np.concatenate(totals)


def groups_of(model: Model, draws: Draws, sampler: Sampler, project: bool) -> dict[str, xr.Dataset]:
    """Every group but the sampler's statistics. Each observed variable is a sum or mean over a site-year."""
    study, shape = model.study, draws.stats["lp"].shape
    posterior = posterior_of(model, draws, sampler, project)
    rates, rng = posterior_rates(model, posterior), sampler.rng("predictive")
    log_lik = np.zeros((shape[0] * shape[1], len(study.site_years)))
    if "log_lik" in draws.variables:
        log_lik += draws["log_lik"].reshape(log_lik.shape)
    # name: the site-years that have it, and its observed and replicated values there
    checks: dict[str, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}

    def of(name: str, cells: np.ndarray) -> np.ndarray:
        return rates[name][:, study.cell_site[cells]] if name in rates else np.zeros(1)

    if "death_slope" in rates:
        fates, cells = fates_by_site_year(study, rates, rng), study.add_up(study.fated) > 0
        log_lik += fates[0]
        for fate, name in ((1, "deaths"), (2, "flowerings")):
            checks[name] = (cells, study.add_up(study.fated & (study.fate == fate))[cells], fates[fate][:, cells])
    if study.grown.any():
        cells = (count := study.add_up(study.grown)) > 0
        size, later = (
            study.add_up(np.where(study.grown, v, 0))[cells] / count[cells] for v in (study.size, study.next_size)
        )
        own = {name: of(name, cells) for name in SAMPLED[:4]}
        attempts = rng.poisson(model.theta * count[cells], own["growth_slope"].shape) / count[cells]
        spread = np.sqrt(own["growth_variance"] / count[cells])
        checks["mean_log_size_next"] = (cells, later, rng.normal(life.next_size(own, size, attempts), spread))
    if study.headed.any():
        cells = study.add_up(study.headed) > 0
        heads = np.column_stack([_replicated_heads(model, rates, cell, rng) for cell in np.flatnonzero(cells).tolist()])
        checks["heads"] = (cells, study.add_up(np.where(study.headed, study.column("heads"), 0))[cells], heads)
    if (cells := np.isfinite(study.total("new_ramets"))).any():
        parents = study.total("ramets")[cells]
        mean = model.theta * parents * life.establishment(of("crowding", cells), parents)
        checks["new_ramets"] = (cells, study.total("new_ramets")[cells], life.draw_counts(mean, rng))
    if (cells := study.seeded).any():
        seedlings, mean = study.total("seedlings")[cells], of("seedlings_per_head", cells) * study.heads[cells]
        log_lik[:, cells] += life.log_poisson(seedlings, mean)
        checks["seedlings"] = (cells, seedlings, life.draw_counts(mean, rng))

    coords = {f"{name}_site_year": study.labels[cells] for name, (cells, _, _) in checks.items()}
    kinds = {name: float if name == "mean_log_size_next" else int for name in checks}
    observed = {name: (f"{name}_site_year", seen.astype(kinds[name])) for name, (_, seen, _) in checks.items()}
    replicated = {
        name: ([f"{name}_site_year"], again.reshape(*shape, -1).astype(kinds[name]))
        for name, (_, _, again) in checks.items()
    }
    pointwise = {"census": (["site_year"], log_lik.reshape(*shape, -1))}
    return {
        "posterior": posterior,
        "log_likelihood": labelled(pointwise, {"site_year": study.labels}),
        "posterior_predictive": labelled(replicated, coords),
        "observed_data": xr.Dataset(observed, coords),
    }
