"""The projection model of every site, for many draws. `rates` holds arrays of shape (draw, site)."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from pydemog.matrices import kernels
from pydemog.models.clonal_plant.data import Study
from pydemog.models.clonal_plant.life_cycle.projection import Projection, size_grid
from pydemog.models.clonal_plant.life_cycle.vital_rates import Rates, blocks
from pydemog.models.clonal_plant.likelihood.model import Model

PARTS = {"survival": "survival", "fecundity": "seeds", "clonal": "ramets"}  # each kernel, and its name in a fit


def at_site(study: Study, rates: Rates, site: int) -> dict[str, np.ndarray]:
    """One site's rates, and its centre of log size, as arrays over draws."""
    own = {name: values[:, site] for name, values in rates.items() if name != "detection"}
    return own | {"centre": np.full(len(next(iter(own.values()))), study.centres[site])}


def grid_of(model: Model, rates: Rates) -> tuple[np.ndarray, float]:
    """The log sizes that all sites share, and the relative change in λ on a finer grid, at the median rates."""
    study = model.study
    typical = {name: np.median(values, axis=0) for name, values in rates.items() if name != "detection"}

    def growth_rate(grid: np.ndarray) -> np.ndarray:
        sites = Projection(typical | {"centre": study.centres}, model.theta, model.heads, grid)
        return np.asarray(sites.matrix(0).growth_rate())

    return kernels.refine(size_grid(rates, np.append(np.log(study.column("size")), study.next_size)), growth_rate)


def projections(model: Model, rates: Rates, site: int, grid: np.ndarray) -> Iterator[Projection]:
    """One site's projection model, for a block of draws at a time."""
    for block in blocks(at_site(model.study, rates, site), len(grid) ** 2 // 4):
        yield Projection(block, model.theta, model.heads, grid)


def long_run(model: Model, rates: Rates) -> dict[str, tuple[list[str], np.ndarray]]:
    """Low-density λ, the equilibrium and the shares of that λ's elasticity, each with its axes after the draw."""

    def columns(block: Projection) -> np.ndarray:
        matrix = block.matrix(0)
        return np.column_stack([matrix.growth_rate(), block.equilibrium, matrix.elasticity_by_part()])

    grid, sites = grid_of(model, rates)[0], range(len(model.study.sites))
    results = np.stack([np.vstack([columns(b) for b in projections(model, rates, site, grid)]) for site in sites], 1)
    found = {"lambda": (["site"], results[..., 0])}
    if model.crowded:
        found["equilibrium"] = (["site"], results[..., 1])
    return found | {"elasticity_share": (["site", "part"], results[..., 2:])}


def matrix_parts(model: Model, rates: Rates, grid: np.ndarray, density: float | str) -> dict[str, xr.DataArray]:
    """The three kernels among `density` ramets, or at "equilibrium"."""
    sites, sizes = model.study.sites, [float(f"{size:.4g}") for size in np.exp(grid)]
    by_site = [
        [b.parts(b.equilibrium if isinstance(density, str) else density) for b in projections(model, rates, site, grid)]
        for site in range(len(sites))
    ]
    parts = {}
    for name in PARTS:
        values = np.stack([np.concatenate([block[name] for block in found]) for found in by_site], axis=1)
        parts[name] = xr.DataArray(values, {"site": sites, "to": sizes, "from": sizes}, ("draw", "site", "to", "from"))
    return parts


def _log_sizes(study: Study, cell: int) -> np.ndarray:
    """The log sizes in a site-year. Ramets without a size are spread evenly over the sizes of the rest."""
    sizes = study.size[study.cell == cell]
    known, missing = sizes[np.isfinite(sizes)], int(np.isnan(sizes).sum())
    filled = np.quantile(known, (np.arange(missing) + 0.5) / max(missing, 1)) if len(known) else np.zeros(missing)
    return np.append(known, filled) + study.centres[study.cell_site[cell]]


def forecast(model: Model, rates: Rates, grid: np.ndarray, years: int, rng: np.random.Generator | None) -> xr.DataArray:
    """The ramets at each site, from its last census on. Without `rng`, individuals have no chance events."""
    study, paths = model.study, []
    last = np.flatnonzero(np.diff(study.cell_site, append=-1))
    for site, cell in enumerate(last.tolist()):
        start, found = _log_sizes(study, cell), projections(model, rates, site, grid)
        paths.append(np.vstack([b.simulated(start, years, rng) if rng else b.expected(start, years) for b in found]))
    ahead = np.arange(years + 1)
    calendar = (("site", "ahead"), study.site_years["year"].to_numpy()[last, None] + ahead)
    coords = {"site": study.sites, "ahead": ahead, "year": calendar}
    return xr.DataArray(np.stack(paths, axis=1), coords, ("draw", "site", "ahead"), name="ramets")
