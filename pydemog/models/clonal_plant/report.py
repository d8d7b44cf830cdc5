"""What the report of a clonal-plant fit says."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._words import chance, estimate, figure
from pydemog.fits.fit import flat
from pydemog.models.clonal_plant.life_cycle.vital_rates import establishment
from pydemog.models.clonal_plant.likelihood.model import Model
from pydemog.models.clonal_plant.posterior.outlook import grid_of
from pydemog.models.clonal_plant.posterior.variables import SAMPLED, posterior_rates
from pydemog.models.clonal_plant.priors import field_of
from pydemog.report.content import Headline, Report
from pydemog.tables.names import listing

CITATION = (
    "Metcalf, C. J. E., Stephens, D. A., Rees, M., Louda, S. M. and Keeler, K. H. (2009). Using Bayesian inference to "
    "understand the allocation of resources between sexual and asexual reproduction. Journal of the Royal "
    "Statistical Society, Series C 58."
)

# Each figure's caption, and the variables of which a fit needs one to have that figure.
_FIGURES: dict[str, tuple[str, set[str]]] = {
    "curves": ("The fitted curves over the data, averaged over sites, with 50% and 95% bands on the mean.", set()),
    "forecast": (
        "Each site's censuses, and a forecast with 50% and 95% bands. It assumes that all years are alike.",
        {"lambda"},
    ),
    "sizes": ("The distribution of sizes that the projection model settles on.", {"lambda"}),
    "residuals": ("Q–Q plots of residuals. The points should follow the solid line.", {"growth_slope", "heads_slope"}),
    "discrepancy": ("The posterior predictive check of growth. A p near 0 or 1 shows misfit.", {"growth_slope"}),
}


def _across(variable: xr.DataArray, say: Callable[[np.ndarray], str] = estimate) -> str:
    """A variable in words, or its range over the sites."""
    draws = flat(variable)
    if draws.size == len(draws):
        return say(draws)
    sites = variable["site"].to_numpy()
    order = np.argsort(np.median(draws, axis=0), kind="stable")
    return "from " + " to ".join(f"{say(draws[:, site])} at site {sites[site]}" for site in order[[0, -1]])


def _ramets(draws: np.ndarray) -> str:
    """An equilibrium in words, which may be 0 or infinite."""
    low, middle, high = (
        "no limit" if np.isinf(value) else f"{value:,.0f}"
        for value in np.quantile(draws, [0.025, 0.5, 0.975], method="nearest")
    )
    return f"{middle} (95% interval {low} to {high})"


def _cost(draws: np.ndarray, what: str, proviso: str) -> str:
    low, middle, high = 100 * np.expm1(np.quantile(draws, [0.025, 0.5, 0.975]))
    return (
        f"Each attempt at a new ramet changes {what} by {middle:+.1f}% (95% interval {low:+.1f}% to {high:+.1f}%)"
        f"{proviso}; the chance that it is a cost is {chance(float((draws < 0).mean()))}."
    )


def _projection(model: Model, posterior: xr.Dataset, details: Mapping[str, Any]) -> list[str | Headline]:
    """λ and what rests on it, beside the change in numbers that was seen."""
    lines: list[str | Headline] = []
    if details.get("withheld"):
        lines.append(
            f"λ, its elasticities, the equilibrium and forecasts are withheld: {details['survived_flowering']:,} of "
            f"the {(model.study.fate == 2).sum():,} ramets that flowered survived, and this model has them all die."
        )
    if "lambda" in posterior:
        low = "At low density, the" if model.crowded else "The"
        caveats = details.get("growth_rate_caveats")
        but = f", but {listing(caveats)}" if caveats else ""
        lines.append(Headline(f"{low} yearly growth rate λ is {_across(posterior['lambda'])}{but}.", ("lambda",)))
    if change := details.get("change_in_numbers"):
        # The model's figure is as wrong as its λ would be.
        expected = (
            "" if details["withheld"] else f"; at those densities and sizes, the model gives {change['expected']}"
        )
        lines.append(f"By plain counting, numbers changed by a factor of {change['observed']} a year{expected}.")
    if "lambda" in posterior:
        shares = posterior["elasticity_share"].mean("site")
        parts = [f"{estimate(shares.sel(part=part), 2)} for {part}" for part in shares["part"].to_numpy()]
        mean = ", averaged over sites," * (len(model.study.sites) > 1)
        lines.append(Headline(f"The shares of λ's elasticity{mean} are {listing(parts)}.", ("elasticity_share",)))
    if "equilibrium" in posterior:
        text = f"The ramets at equilibrium (posterior median) number {_across(posterior['equilibrium'], _ramets)}."
        lines.append(Headline(text, ("equilibrium",)))
    return lines


def _vital_rates(model: Model, posterior: xr.Dataset) -> list[str | Headline]:
    study = model.study
    texts: dict[tuple[str, ...], str] = {}  # under the variables that each is about
    if "growth_cost" in posterior:
        proviso = "" if (study.marked & study.grown).any() else ", judged only from the shape of the scatter"
        texts["growth_cost",] = _cost(flat(posterior["growth_cost"]), "a survivor's next size", proviso)
    if "heads_cost" in posterior:
        what = (
            "a flowering ramet's heads beyond the first" if model.heads != "truncated" else "the rate of flower heads"
        )
        proviso = ", if nothing else makes heads scatter more than Poisson counts"
        proviso += " (--heads negative-binomial allows for that)"
        texts["heads_cost",] = _cost(flat(posterior["heads_cost"]), what, "" if model.overdispersed else proviso)
    if "heads_dispersion" in posterior:
        texts["heads_dispersion",] = (
            f"Flowering ramets of the same size{' and attempts' * model.costs} differ in their rate of heads, with a "
            f"coefficient of variation of {estimate(posterior['heads_dispersion'], 2)}."
        )
    if "crowding" in posterior:
        crowding, most = flat(posterior["crowding"]), study.total("ramets").max()
        texts["crowding",] = (
            f"Among {most:,.0f} ramets, the most in any census, an attempt succeeds with a chance of "
            f"{estimate(establishment(crowding, most), 2)}. This, the costs and low-density λ all assume that a ramet "
            f"makes {model.attempts:g} attempt{'s' * (model.attempts != 1)} a year on average."
        )
    if "seedlings_per_head" in posterior:
        texts["seedlings_per_head",] = f"A flower head gives {estimate(posterior['seedlings_per_head'])} seedlings."
    if "growth_slope" in posterior:
        texts["growth_slope",] = (
            f"The slope of next year's log size on this year's is {_across(posterior['growth_slope'])}."
        )
    if "death_slope" in posterior:
        texts["death_slope", "flowering_slope"] = (
            f"Each unit of log size changes the log odds of death by {_across(posterior['death_slope'])}, and those of "
            f"flowering by {_across(posterior['flowering_slope'])}."
        )
    lines: list[str | Headline] = [Headline(text, about) for about, text in texts.items()]
    if known := int((study.fate < 3).sum()):
        dead, flowered = (int((study.fate == fate).sum()) for fate in (1, 2))
        lines.append(
            f"Of {known:,} ramet-years with a known fate, {dead:,} ({dead / known:.0%}) ended in death without "
            f"flowering and {flowered:,} ({flowered / known:.0%}) in flowering."
        )
    return lines


def _sites(model: Model, posterior: xr.Dataset) -> pd.DataFrame:
    study = model.study
    table = pd.DataFrame({"Ramet-years": np.bincount(study.site)}, pd.Index(study.sites, name="Site"))
    table["Typical size"] = [figure(size) for size in np.exp(study.centres)]
    headings = {
        "death_hazard": "Death",
        "flowering_hazard": "Flowering",
        "lambda": "λ",
        "equilibrium": "Median equilibrium",
    }
    for name, heading in headings.items():
        if name in posterior:
            say = _ramets if name == "equilibrium" else estimate
            table[heading] = [say(draws).replace("95% interval ", "") for draws in flat(posterior[name]).T]
    return table


def priors_in_words(model: Model, posterior: xr.Dataset) -> dict[str, str]:
    """The prior of each parameter that was fitted."""
    priors = model.priors
    fields = {name: field_of(name) for name in (*SAMPLED, "seedlings_per_head")}
    words = {name: str(priors.distribution(field)) for name, field in fields.items()}
    if priors.relative:
        words["growth_intercept"] += " plus the site's mean log size"
        words["crowding"] += " less the log of the mean ramets in a site-year"
    if priors.heads_slope_positive:
        words["heads_slope"] += ", cut off at 0"
    if priors.baseline_hazards is not None:
        first = f"site {model.study.sites[0]}, whose hazards are {priors.distribution('baseline_hazards')}"
        for name in ("death_intercept", "flowering_intercept"):
            words[name] += f" from that of {first}"
    words |= {"recruit_mean": "Flat", "recruit_variance": "Flat on the log scale"}
    fitted = {name: text for name, text in words.items() if name in posterior}
    return fitted | ({"attempts of each ramet": f"Poisson({model.attempts:g})"} if model.costs else {})


def _methods(model: Model, posterior: xr.Dataset, sums: Mapping[str, Any], version: str) -> str:
    sites = len(model.study.sites)
    text = [
        f"We fitted the life-history model of Metcalf et al. (2009) to {len(model.study.ramets):,} ramet-years at "
        f"{sites} site{'s' * (sites > 1)}, with pydemog {version} and Stan's NUTS sampler. Log sizes "
        f"were centred within sites. Each site had its own intercepts{' and slopes' * (model.slopes == 'site')}."
    ]
    if "death_slope" in posterior:
        text.append("Death and flowering were competing hazards, with log odds linear in log size.")
    if "growth_slope" in posterior:
        text.append("Next year's log size was normal about a line in this year's.")
    if model.overdispersed:
        text.append("Flower heads beyond the first followed a negative binomial regression.")
    elif "heads_slope" in posterior:
        text.append(f"Flower heads followed a {model.heads.replace('truncated', 'zero-truncated')} Poisson regression.")
    if model.crowded:
        text.append(
            f"Each ramet attempted a Poisson({model.attempts:g}) number of new ramets, which bore on its growth or "
            "heads, and which established with a chance of 1/(1 + exp(δ) R) among R ramets. Attempts and successes "
            "were summed out subject to each site-year's total, and sightings of a ramet's offspring were "
            + ("conditioned on." if model.flags == "conditioned" else "modelled with a chance of detection by fate.")
        )
    if sums:
        text.append(
            f"The sums stopped at {sums['most']} attempts and used up to {sums['nodes']} quadrature nodes a site-year"
            + (f", with survivors interpolated from up to {sums['stand_ins']} points" if sums["stand_ins"] else "")
            + "; at the posterior draws checked, this changed the whole log likelihood by at most "
            f"{sums['truncation'] + sums['quadrature']:.0e}."
        )
    if "seedlings_per_head" in posterior:
        text.append("Seedlings were Poisson in the site's flower heads of the year before.")
    if "lambda" in posterior:
        grid, _ = grid_of(model, posterior_rates(model, posterior))
        text.append(
            f"An integral projection model on {len(grid)} sizes was built for each draw, with one lognormal "
            f"distribution of sizes fitted to {len(model.study.recruits):,} recruits. It assumes that years are alike."
        )
    return " ".join(text)


def report(
    model: Model,
    posterior: xr.Dataset,
    details: Mapping[str, Any],
    version: str,
    plots: Mapping[str, Callable[[], Any]],
    files: dict[str, pd.DataFrame],
) -> Report:
    """The findings, figures and tables of the parts that were fitted. `plots` draws each of `_FIGURES`."""
    figures = {
        caption: plots[name] for name, (caption, needs) in _FIGURES.items() if not needs or needs & set(posterior)
    }
    tables = {"Sites: yearly chances at the typical size, with 95% intervals": _sites(model, posterior)}
    if "alternatives" in files:
        tables["Models ranked by leaving out each site-year; a lower BIC is better"] = files["model_comparison"]
        estimates = files["alternatives"].swaplevel().sort_index()
        tables["Estimates under each model"] = estimates[["mean", "lower", "upper"]]
    return Report(
        title="Life history of a clonal plant",
        findings=[*_projection(model, posterior, details), *_vital_rates(model, posterior)],
        methods=_methods(model, posterior, details["accuracy"], version),
        citation=CITATION,
        figures=figures,
        tables=tables,
        priors=priors_in_words(model, posterior),
        files=files,
    )
