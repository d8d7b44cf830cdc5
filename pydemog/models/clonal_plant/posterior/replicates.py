"""The log likelihood of each site-year, and its replicated data."""

import numpy as np
import xarray as xr

from pydemog.engines import Draws
from pydemog.fits.fit import labelled
from pydemog.models.clonal_plant.data import Study
from pydemog.models.clonal_plant.life_cycle import vital_rates as life
from pydemog.models.clonal_plant.life_cycle.vital_rates import Rates, blocks
from pydemog.models.clonal_plant.likelihood.model import Model
from pydemog.models.clonal_plant.posterior.outlook import at_site
from pydemog.models.clonal_plant.posterior.variables import GROWTH_PARAMETERS, HAZARD_PARAMETERS, posterior_rates


def fates_by_site_year(study: Study, rates: Rates, rng: np.random.Generator) -> np.ndarray:
    """The log likelihood of the fates, and replicated deaths and flowerings: (3, draw, site-year)."""
    result = np.zeros((3, len(rates["death_slope"]), len(study.site_years)))
    for cell in np.unique(study.cell[study.fated]):
        rows = study.fated & (study.cell == cell)
        sizes, index = np.unique(study.size[rows], return_inverse=True)
        counts = np.stack([np.bincount(index, study.fate[rows] == fate) for fate in range(3)])
        own = {name: rates[name][:, study.cell_site[cell], None] for name in HAZARD_PARAMETERS}
        start = 0
        for block in blocks(own, len(index)):
            hazards = life.log_hazards(block, sizes)
            part = result[:, start : start + hazards.shape[1], cell]
            start += hazards.shape[1]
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
        attempts = rng.poisson(model.theta, (len(block["centre"]), len(size)))
        if model.heads == "shifted":
            totals.append(len(size) + life.draw_counts(life.head_rate(block, size, attempts).sum(axis=1), rng))
        else:
            totals.append(life.draw_heads(block, size, attempts, model.heads, rng).sum(axis=1))
    return np.concatenate(totals)


def groups_of(model: Model, draws: Draws, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, xr.Dataset]:
    """Every group but the sampler's statistics. Each observed variable is a sum or mean over a site-year."""
    study, shape = model.study, draws.stats["lp"].shape
    rates = posterior_rates(model, posterior)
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
        own = {name: of(name, cells) for name in GROWTH_PARAMETERS}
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
