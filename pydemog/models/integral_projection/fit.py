"""Fit the integral projection model."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any, Unpack

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._files import StrPath
from pydemog._options import whole, within
from pydemog.errors import InputError
from pydemog.fits.fit import labelled, thin
from pydemog.inference import Sampler, Sampling
from pydemog.models.integral_projection import checks
from pydemog.models.integral_projection.data import Study, read_study
from pydemog.models.integral_projection.priors import PRESETS, Priors
from pydemog.models.integral_projection.rates import demography, futures, posterior
from pydemog.models.integral_projection.rates.regression import spaced
from pydemog.models.integral_projection.reading.choices import Choices, read_known
from pydemog.models.integral_projection.result import IntegralProjectionFit, risk
from pydemog.models.integral_projection.stan_data import stan_run
from pydemog.priors.presets import choose_priors
from pydemog.tables import Source

# With many years or sites, the kernels cost more than Stan does. Every other draw is then nearly as good as all.
_KEPT_WITH_ONE, _KEPT_WITH_MANY = 1000, 500
_REPLICATED = 10_000_000  # outcomes of one rate, over all the draws behind the checks


def fit(
    data: Source,
    *,
    survival: str | None = None,
    growth: str | None = None,
    growth_sd: str | None = None,
    flowering: str | None = None,
    fecundity: str | None = None,
    clones: str | None = None,
    establishment: str | None = None,
    recruit_size: str | None = None,
    growth_family: str | None = None,
    fecundity_family: str = "negative-binomial",
    flowering_kills: bool | None = None,
    survivors_breed: bool = False,
    known: Mapping[str, float] | str | Sequence[str] | None = None,
    size_scale: str | None = None,
    size_range: Sequence[float] | None = None,
    where: str | None = None,
    recruits: str | None = None,
    measured_dead: str | None = None,
    not_visited: str | Sequence[str] | None = None,
    forecast: int = 20,
    threshold: float | None = None,
    priors: Priors | StrPath | Mapping[str, Any] = "default",
    prior_only: bool = False,
    columns: Mapping[str, str] | None = None,
    **sampling: Unpack[Sampling],
) -> IntegralProjectionFit:
    """Regress the vital rates on size, and find λ and the rest from the kernel of every draw.

    Parameters
    ----------
    data : path or DataFrame
        A row for each `id` and `year`, with its `size`; or a wide sheet of those; or a row for each individual and
        interval, with `size`, `size_next` and `survived`. Any may have `site`, `flowered`, and `offspring` or `fruits`.
    survival, growth, flowering, fecundity, clones, establishment, recruit_size : str, optional
        A formula for each rate. It gets `size` if it doesn't name it, and the effects of year and site if it has no
        random effects. One that starts with 1, as in ``"1 + size"``, is taken as written.
    growth_sd : str, optional
        A formula in `size` for the log of growth's sd. By default that is constant.
    growth_family : {"normal", "student-t", "negative-binomial", "poisson"}, optional
        By default normal, or negative binomial where the sizes are small whole numbers.
    fecundity_family : {"negative-binomial", "poisson"}
        Of offspring, fruits and clones.
    flowering_kills : bool, optional
        By default it does if none that flowered survived.
    survivors_breed : bool
        Whether reproduction comes after survival, so that those that die leave no offspring.
    known : mapping of str to float, optional
        Rates that the table can't show: `establishment`; `recruit_size` and `recruit_sd`; a seed bank's `germination`
        and `seed_survival`; a dormant stage's `to_dormancy`, `stay_dormant` and `waking`.
    size_scale : {"log", "as-is"}, optional
        Whether to take the logs of the sizes. By default they are taken, unless the header says log.
    size_range : pair of float, optional
        The kernel's least and greatest size, as in the table. By default a little beyond those that were seen.
    where, recruits : str, optional
        Conditions, such as ``"age >= 1"``: for the rows to use, and for those that are recruits.
    measured_dead : {"alive", "dead"}, optional
        What an individual is if it is dead but has a next size. By default it is refused.
    not_visited : str or sequence of str, optional
        The censuses that were missed, as "SITE:YEAR" or "YEAR", or "none". By default those that found nobody.
    forecast : int
        The steps that the report forecasts.
    threshold : float, optional
        The number of individuals that counts as quasi-extinction. By default a tenth of those at the last census.
    priors, prior_only, columns, **sampling
        As in every model.
    """
    sampler, chosen, steps = Sampler(**sampling), choose_priors(priors, PRESETS), whole("forecast", forecast, 1, 1000)
    threshold = None if threshold is None else within("threshold", threshold, 0, 1e15)
    texts = {"survival": survival, "growth": growth, "growth_sd": growth_sd, "flowering": flowering}
    texts |= {"fecundity": fecundity, "clones": clones, "establishment": establishment, "recruit_size": recruit_size}
    choices = Choices(
        *(columns, where, recruits, not_visited, measured_dead, size_scale, growth_family, fecundity_family),
        *(flowering_kills, survivors_breed, read_known(known)),
    )
    study = read_study(data, choices, texts)
    cycle, table, limits = study.cycle, study.environments, _limits(size_range, study)

    stan_runs = [
        stan_run(each, study.observations[name], cycle, chosen, prior_only) for name, each in cycle.regressions.items()
    ]
    sampler.depend_on(*(run.data["y"] for run in stan_runs))
    runs = sampler.run(*stan_runs)

    wanted = sampler.draws or (_KEPT_WITH_ONE if len(table) == 1 else _KEPT_WITH_MANY)
    length = min(wanted, *(run.stats["lp"].shape[1] for run in runs))
    gathered = posterior.gather(cycle, runs, length, sampler.rng("unobserved levels"))
    draws, chains = posterior.parameters(cycle, gathered), gathered.sizes["chain"]
    kernel, grid_change = demography.choose_grid(cycle, draws, table, limits, settle=not prior_only)
    variables, coords = demography.outlines(kernel, draws, life_history=not prior_only)
    if cycle.varies_by_year:
        stochastic = futures.stochastic_lambda(kernel, draws, sampler.rng("new years"))
        variables = {"lambda": variables["lambda"], "stochastic_lambda": ([], stochastic)} | variables
    sizes = {name: np.nan_to_num(rows["size"].mean()) for name, rows in _observations(study).groupby("rate")}
    described, labels = posterior.named(cycle, draws, table, sizes)
    groups = {"posterior": _by_chain(variables | described, coords | labels, chains), "parameters": gathered}
    observations, judged = _observations(study), []
    if not prior_only:
        most = int(np.clip(_REPLICATED // len(study.starts), 200, 1000))
        few = posterior.parameters(cycle, thin(gathered, most))
        replicates = checks.replicate(study, few, sampler.rng("replicates"))
        judged = checks.model_checks(study, kernel, draws, replicates, grid_change)
        groups |= _data_groups(study, checks.censuses(study, replicates), checks.log_likelihood(study, draws), chains)
        observations["residual"] = np.concatenate(
            [(each.values[0] - each.mean) / each.sd for each in replicates.values()]
        )
    last = study.last_sizes if np.isfinite(study.last_sizes).any() else study.observations["growth"]["size_next"]
    counted = checks.counted_growth(study)
    result = IntegralProjectionFit._assemble(
        sampler,
        posterior.joined(runs, length),
        groups=groups,
        tables={
            "data": _as_read(study),
            "observations": observations,
            "environments": table,
            "last_census": pd.DataFrame({"size": last}),
        },
        priors=asdict(chosen),
        options=texts | asdict(choices) | {"size_range": size_range, "prior_only": prior_only},
        source=study.name,
        notes=study.notes,
        doubts=study.doubts,
        checks=judged,
        side_runs=runs,
        details={
            "life_cycle": cycle.to_dict(),
            "grid": kernel.grid,
            "bins": len(kernel.z),
            "counted_growth": counted if np.isfinite(counted) else None,
            # LOO compares densities, so the fits must have the same observations, and both as counts or neither.
            "covered": [cycle.scale.least is None, *(len(rows) for rows in study.observations.values())],
        },
    )
    if not prior_only:
        _add_outlook(result, demography.uncertainty(kernel, spaced(draws, 300)), steps, threshold)
    return result


def _limits(size_range: Sequence[float] | None, study: Study) -> tuple[float, float] | None:
    if size_range is None:
        return None
    scale = study.cycle.scale
    with np.errstate(all="ignore"):
        z = scale.z(pd.to_numeric(np.ravel(size_range), errors="coerce").astype(float))
    if not (len(z) == 2 and np.isfinite(z).all() and z[0] < study.cycle.centre < z[1]):
        low, high = (f"{scale.size(each):.3g}" for each in study.cycle.seen)
        raise InputError(
            f"--size-range must be a least and a greatest size, as in the table. Those seen are {low},{high}."
        )
    return (z[0], z[1]) if scale.least is None else (max(z[0], 0), z[1])


def _by_chain(variables: Mapping[str, Any], coords: Mapping[str, Any], chains: int) -> xr.Dataset:
    shaped = {name: (dims, values.reshape(chains, -1, *values.shape[1:])) for name, (dims, values) in variables.items()}
    return labelled(shaped, coords)


def _observations(study: Study) -> pd.DataFrame:
    """The outcomes of all rates, one below the other."""
    kept = ["size", "y", "supply"]
    return pd.concat([rows.reindex(columns=kept).assign(rate=name) for name, rows in study.observations.items()])


def _as_read(study: Study) -> pd.DataFrame:
    """The starts, and below them the recruits with no first size. Sizes are on the regressions' scale."""
    recruits = study.recruits.rename(columns={"size": "parent_size"}).drop(columns="clonal")
    rows = pd.concat([study.starts[~study.starts["unseen"]].drop(columns=["searched", "unseen"]), recruits])
    return rows.dropna(axis=1, how="all").fillna({name: "" for name in rows.select_dtypes(exclude="number")})


def _data_groups(
    study: Study, censuses: Mapping[str, np.ndarray], log_lik: np.ndarray, chains: int
) -> dict[str, xr.Dataset]:
    years = {"census": np.unique(study.starts["year"]) + study.cycle.step}
    return {
        "log_likelihood": _by_chain({"fates": (["unit"], log_lik.astype(np.float32))}, {}, chains),
        "observed_data": xr.Dataset({name: ("census", values[0]) for name, values in censuses.items()}, years),
        "posterior_predictive": _by_chain({n: (["census"], v[1:]) for n, v in censuses.items()}, years, chains),
    }


def _add_outlook(result: IntegralProjectionFit, sds: Mapping[str, float], steps: int, threshold: float | None) -> None:
    """Work out the report's elasticities, equilibrium and forecast once, and keep them with the fit."""
    elasticities = result.elasticities()
    draws = pd.DataFrame(elasticities.stack(each=["chain", "draw"]).T, columns=elasticities.indexes["rate"].tolist())
    rates = pd.DataFrame({"elasticity": draws.mean(), "lower": draws.quantile(0.025), "upper": draws.quantile(0.975)})
    rates["lambda_sd"] = pd.Series(sds)
    rates["share_of_variance"] = rates["lambda_sd"] ** 2 / (rates["lambda_sd"] ** 2).sum()
    totals, details = result.forecast(steps), result._info["details"]
    start = int(totals[0, 0, 0])
    threshold = round(start / 10) if threshold is None else threshold
    details["forecast"] = {"threshold": float(threshold), "individuals": start}
    if "density" in result._cycle.covariates:
        bounds = np.quantile(result.equilibrium(draws=200), [0.025, 0.5, 0.975], method="nearest")
        details["equilibrium"] = [float(value) if np.isfinite(value) else None for value in bounds]
    result._groups["predictions"] = totals.to_dataset()
    result._tables |= {
        "elasticities": draws,
        "vital_rates": rates.rename_axis("rate").reset_index(),
        "extinction": risk(totals, threshold).reset_index(),
    }
