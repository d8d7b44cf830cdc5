"""What the report of a clonal-plant fit says."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pydemog._words import chance, estimate, figure
from pydemog.matrices import bands
from pydemog.models.clonal_plant.life_history import establishment
from pydemog.report.content import Headline, Report
from pydemog.tables.names import listing

if TYPE_CHECKING:
    from pydemog.models.clonal_plant.result import ClonalPlantFit

CITATION = (
    "Metcalf, C. J. E., Stephens, D. A., Rees, M., Louda, S. M. and Keeler, K. H. (2009). Using Bayesian inference to "
    "understand the allocation of resources between sexual and asexual reproduction. Journal of the Royal "
    "Statistical Society, Series C 58."
)


def _across(fit: ClonalPlantFit, name: str, say: Callable[[np.ndarray], str] = estimate) -> str:
    """A variable in words, or its range over the sites."""
    draws, sites = fit._flat(name), fit._model.study.sites
    if draws.shape[1] == 1:
        return say(draws)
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


def _projection(fit: ClonalPlantFit) -> list[str | Headline]:
    """λ and what rests on it, beside the change in numbers that was seen."""
    model, posterior, details = fit._model, fit.posterior, fit._info["details"]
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
        lines.append(Headline(f"{low} yearly growth rate λ is {_across(fit, 'lambda')}{but}.", ("lambda",)))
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
        text = f"The ramets at equilibrium (posterior median) number {_across(fit, 'equilibrium', _ramets)}."
        lines.append(Headline(text, ("equilibrium",)))
    return lines


def _vital_rates(fit: ClonalPlantFit) -> list[str | Headline]:
    model, posterior, study = fit._model, fit.posterior, fit._model.study
    texts: dict[tuple[str, ...], str] = {}  # under the variables that each is about
    if "growth_cost" in posterior:
        proviso = "" if (study.marked & study.grown).any() else ", judged only from the shape of the scatter"
        texts["growth_cost",] = _cost(fit._flat("growth_cost"), "a survivor's next size", proviso)
    if "heads_cost" in posterior:
        what = "a flowering ramet's heads beyond the first" if model.heads == "shifted" else "the rate of flower heads"
        proviso = ", if nothing else makes heads scatter more than Poisson counts"
        texts["heads_cost",] = _cost(fit._flat("heads_cost"), what, proviso)
    if "crowding" in posterior:
        crowding, most = fit._flat("crowding"), study.total("ramets").max()
        texts["crowding",] = (
            f"Among {most:,.0f} ramets, the most in any census, an attempt succeeds with a chance of "
            f"{estimate(establishment(crowding, most), 2)}. This, the costs and low-density λ all assume that a ramet "
            f"makes {model.attempts:g} attempt{'s' * (model.attempts != 1)} a year on average."
        )
    if "seedlings_per_head" in posterior:
        texts["seedlings_per_head",] = f"A flower head gives {estimate(posterior['seedlings_per_head'])} seedlings."
    if "growth_slope" in posterior:
        texts["growth_slope",] = f"The slope of next year's log size on this year's is {_across(fit, 'growth_slope')}."
    if "death_slope" in posterior:
        texts["death_slope", "flowering_slope"] = (
            f"Each unit of log size changes the log odds of death by {_across(fit, 'death_slope')}, and those of "
            f"flowering by {_across(fit, 'flowering_slope')}."
        )
    lines: list[str | Headline] = [Headline(text, about) for about, text in texts.items()]
    if known := int((study.fate < 3).sum()):
        dead, flowered = (int((study.fate == fate).sum()) for fate in (1, 2))
        lines.append(
            f"Of {known:,} ramet-years with a known fate, {dead:,} ({dead / known:.0%}) ended in death without "
            f"flowering and {flowered:,} ({flowered / known:.0%}) in flowering."
        )
    return lines


def _sites(fit: ClonalPlantFit) -> pd.DataFrame:
    study = fit._model.study
    table = pd.DataFrame({"Ramet-years": np.bincount(study.site)}, pd.Index(study.sites, name="Site"))
    table["Typical size"] = [figure(size) for size in np.exp(study.centres)]
    headings = {
        "death_hazard": "Death",
        "flowering_hazard": "Flowering",
        "lambda": "λ",
        "equilibrium": "Median equilibrium",
    }
    for name, heading in headings.items():
        if name in fit.posterior:
            say = _ramets if name == "equilibrium" else estimate
            table[heading] = [say(draws).replace("95% interval ", "") for draws in fit._flat(name).T]
    return table


def _priors(fit: ClonalPlantFit) -> dict[str, str]:
    priors, model = fit._model.priors, fit._model

    def law(name: str, values: Any) -> str:
        return f"{name}({', '.join(f'{value:.4g}' for value in values)})"

    def normal(values: Any) -> str:
        return f"Normal(mean {values[0]:.4g}, sd {values[1]:.4g})"

    plain = ("growth_intercept", "growth_slope", "growth_cost", "heads_intercept", "heads_slope", "heads_cost")
    words = {name: normal(getattr(priors, name)) for name in plain}
    words["growth_intercept"] += " plus the site's mean log size" * priors.relative
    words["heads_slope"] += ", cut off at 0" * priors.heads_slope_positive
    words["growth_variance"] = law("Inverse gamma", priors.growth_variance)
    words["crowding"] = normal(model.crowding_prior)
    words["detection"] = law("Beta", priors.detection)
    for fate in ("death", "flowering"):
        words[f"{fate}_intercept"] = normal(priors.fate_intercept)
        if priors.baseline_hazards is not None:
            anchor = law("Dirichlet", priors.baseline_hazards)
            words[f"{fate}_intercept"] += f" from that of site {model.study.sites[0]}, whose hazards are {anchor}"
        words[f"{fate}_slope"] = normal(priors.fate_slope)
    words["seedlings_per_head"] = "Gamma(shape {:.4g}, rate {:.4g})".format(*priors.seedlings_per_head)
    words |= {"recruit_mean": "Flat", "recruit_variance": "Flat on the log scale"}
    fitted = {name: text for name, text in words.items() if name in fit.posterior}
    return fitted | ({"attempts of each ramet": law("Poisson", [model.attempts])} if model.costs else {})


def _methods(fit: ClonalPlantFit) -> str:
    model, sums, posterior = fit._model, fit._info["details"]["accuracy"], fit.posterior
    sites = len(model.study.sites)
    text = [
        f"We fitted the life-history model of Metcalf et al. (2009) to {len(model.study.ramets):,} ramet-years at "
        f"{sites} site{'s' * (sites > 1)}, with pydemog {fit.versions['pydemog']} and Stan's NUTS sampler. Log sizes "
        f"were centred within sites. Each site had its own intercepts{' and slopes' * (model.slopes == 'site')}."
    ]
    if "death_slope" in posterior:
        text.append("Death and flowering were competing hazards, with log odds linear in log size.")
    if "growth_slope" in posterior:
        text.append("Next year's log size was normal about a line in this year's.")
    if "heads_slope" in posterior:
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
        text.append(
            f"An integral projection model on {len(fit._grid())} sizes was built for each draw, with one lognormal "
            f"distribution of sizes fitted to {len(model.study.recruits):,} recruits. It assumes that years are alike."
        )
    return " ".join(text)


def report(fit: ClonalPlantFit) -> Report:
    """The findings, figures and tables of the parts that were fitted."""
    posterior = fit.posterior
    figures: dict[str, Callable[[], Any]] = {
        "The fitted curves over the data, averaged over sites, with 50% and 95% bands on the mean.": fit.plot
    }
    tables = {"Sites: yearly chances at the typical size, with 95% intervals": _sites(fit)}
    files = {}
    if "lambda" in posterior:
        caption = "Each site's censuses, and a forecast with 50% and 95% bands. It assumes that all years are alike."
        figures[caption] = fit.plot_forecast
        figures["The distribution of sizes that the projection model settles on."] = fit.plot_size_distribution
        forecast = bands(fit._reported_forecast).to_dataframe().reset_index()
        files["forecast"] = forecast.set_index(["site", "year"])[["mean", "median", "lower", "upper"]]
    if "growth_slope" in posterior or "heads_slope" in posterior:
        figures["Q–Q plots of residuals. The points should follow the solid line."] = fit.plot_residuals
    if "growth_slope" in posterior:
        figures["The posterior predictive check of growth. A p near 0 or 1 shows misfit."] = fit.plot_discrepancy
    if "crowding" in posterior:
        files["ramet_counts"] = fit._reported_counts.set_index(["site", "year", "ramet"])
    if "comparison" in fit._tables:
        files["model_comparison"] = fit._tables["comparison"].set_index("model")
        files["alternatives"] = fit.alternatives
        tables["Models ranked by leaving out each site-year; a lower BIC is better"] = files["model_comparison"]
        tables["Estimates under each model"] = fit.alternatives.swaplevel().sort_index()[["mean", "lower", "upper"]]
    return Report(
        title="Life history of a clonal plant",
        findings=[*_projection(fit), *_vital_rates(fit)],
        methods=_methods(fit),
        citation=CITATION,
        figures=figures,
        tables=tables,
        priors=_priors(fit),
        files=files,
    )
