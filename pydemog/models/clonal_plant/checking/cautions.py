"""Notes and cautions on the parts that were left out, and on what the data barely show."""

import numpy as np
import xarray as xr

from pydemog._words import chance, figure
from pydemog.models.clonal_plant.life_cycle.vital_rates import Rates, establishment, mean_heads
from pydemog.models.clonal_plant.likelihood.model import Model
from pydemog.models.clonal_plant.posterior.variables import LEAST_RECRUITS, posterior_rates, projects
from pydemog.tables.names import listing, quoted

_WAYS = {"seed": "seedlings_per_head", "new ramets": "crowding"}  # of reproducing, each with its parameter
_FAR_FROM_EMPTY = 0.15  # an attempt's chance in the sparsest site-year


def part_messages(model: Model, rates: Rates, project: bool) -> tuple[list[str], list[str]]:
    """Notes and warnings on the parts, and the rows, that the data can't support. `project` is whether to give λ."""
    study, notes, warnings = model.study, [], []
    parts = {
        "growth (no ramet has sizes in two years running)": "growth_slope",
        "the hazards (no ramet has a size and a fate)": "death_slope",
        "flower heads (no ramet has a size and a head count)": "heads_slope",
        "the establishment of ramets (there are no totals of new ramets)": "crowding",
        "seedlings (no site-year has both its heads and its seedlings counted)": "seedlings_per_head",
        f"the size of recruits (under {LEAST_RECRUITS} of differing size can be told from survivors)": "recruit_mean",
    }
    if absent := [part for part, name in parts.items() if name not in rates]:
        notes.append(f"Not fitted: {listing(absent)}.")
    if not model.costs:
        notes.append("With no count of new ramets, growth and heads were fitted without the cost of making them.")
    if not projects(rates):
        notes.append("There is no projection model: it needs growth, hazards, recruits' sizes and reproduction.")
    elif project and (missing := [way for way, name in _WAYS.items() if name not in rates]):
        warnings.append(
            f"λ and the forecasts leave out reproduction by {missing[0]}, for lack of data. If the plant "
            "reproduces that way too, they are too low."
        )
    flagged = study.add_up(study.column("sprouted")) > 0
    if flagged.any() and not model.crowded:
        warnings.append("The sprouted flags were not used: they need the totals of new ramets. Give that table too.")
    elif model.flags == "conditioned" and (alone := flagged & np.isnan(study.total("new_ramets"))).any():
        warnings.append(
            f"{alone.sum()} site-years have flags but no total of new ramets ({quoted(study.labels[alone])}). "
            "Conditioning on flags alone overstates establishment. Add the totals, or use --flags detection."
        )
    if model.flags == "conditioned" and flagged.any() and model.crowded:
        warnings.append(
            "The flags were taken as given, as in the paper. That ignores that an unflagged ramet is less likely to "
            "be a parent, which can exaggerate the costs unless few parents get a flag. Refit with --flags detection "
            "before you report a cost."
        )
    if model.flags == "detection" and model.crowded and (skipped := len(np.unique(study.cell[~model.searched]))):
        notes.append(f"{skipped} site-years with no flag and no total were taken as not searched for new ramets.")
    if model.crowded and (count := int(np.isnan(study.total("new_ramets")).sum())):
        notes.append(f"{count} of {len(flagged)} site-years have no total of new ramets.")
    seedlings = study.total("seedlings")
    if "heads_slope" in rates and (uncounted := np.isfinite(seedlings) & np.isnan(study.heads)).any():
        notes.append(f"The seedlings of {uncounted.sum()} site-years were left out, because some heads are uncounted.")
    if (orphans := (seedlings > 0) & (study.heads == 0)).any():
        notes.append(f"{seedlings[orphans].sum():.0f} seedlings of site-years with no flowering were left out.")
    for part, bare in _sites_without_data(model).items():
        warnings.append(
            f"There are no data on {part} at {quoted(bare)}, so the prior alone sets that part there, and with "
            "it any λ or forecast. Merge such a site with another, or leave it out."
        )
    return notes, warnings


def _sites_without_data(model: Model) -> dict[str, list[str]]:
    """For each part that was fitted, any sites that have no data on it."""
    study = model.study
    parts = {"growth": study.grown, "flower heads": study.headed, "fates": study.fated}
    bare = {part: np.setdiff1d(study.site, study.site[rows]) for part, rows in parts.items() if rows.any()}
    return {part: [study.sites[site] for site in sites] for part, sites in bare.items() if len(sites)}


def _sparsest_success(model: Model, posterior: xr.Dataset) -> tuple[float, float]:
    """The fewest ramets among which new ones were counted, and an attempt's chance of success there."""
    study = model.study
    counted = np.isfinite(study.total("new_ramets")) | (study.add_up(np.isfinite(study.column("successes"))) > 0)
    fewest = study.total("ramets")[counted].min()
    return fewest, float(np.median(establishment(posterior["crowding"].to_numpy(), fewest)))


def growth_rate_caveats(model: Model, posterior: xr.Dataset) -> list[str]:
    """Clauses for the sentence that gives λ, on what it leaves out or assumes."""
    caveats = [f"it leaves out reproduction by {way}" for way, name in _WAYS.items() if name not in posterior]
    if model.crowded and _sparsest_success(model, posterior)[1] < _FAR_FROM_EMPTY:
        caveats.append("it is a far extrapolation from the densities that were seen")
    caveats += [f"only the prior sets {part} at {quoted(bare)}" for part, bare in _sites_without_data(model).items()]
    return caveats


def _parents_show_heads_cost(model: Model, posterior: xr.Dataset) -> bool:
    """Whether the heads of the ramets known to have made attempts differ from the rest, in the cost's direction."""
    study, rows = model.study, model.study.headed
    rates = posterior_rates(model, posterior)
    own = {
        name: rates[name].mean(axis=0)[study.site[rows]] for name in ("heads_intercept", "heads_slope", "heads_cost")
    }
    excess = np.log(study.column("heads")[rows] / mean_heads(own, study.size[rows], model.theta, model.heads))
    # Roughly how many more attempts than usual each ramet made, by the direct evidence alone.
    made = np.fmax(study.column("successes"), study.column("sprouted"))
    evidence = np.where(np.isfinite(study.column("attempts")), study.column("attempts") - model.theta, made)[rows]
    terms = (excess - excess.mean()) * (evidence - evidence.mean()) * np.sign(own["heads_cost"])
    return bool(terms.sum() > 2 * np.linalg.norm(terms))  # two standard errors


def identification_warnings(model: Model, posterior: xr.Dataset, rival: bool) -> list[str]:
    """Warnings on the costs and on establishment."""
    study, messages = model.study, []
    for part, parents, rows in (("growth", "survivor", study.grown), ("heads", "flowering ramet", study.headed)):
        if (name := f"{part}_cost") not in posterior:
            continue
        cost = posterior[name].to_numpy()
        negative = float((cost < 0).mean())
        unsure = 0.025 < negative < 0.975
        poisson_heads = part == "heads" and not model.overdispersed
        unmarked = not (study.marked & rows).any()
        # The share of the spread in log size, or the change in log heads, that a typical number of attempts makes.
        scale = float(np.sqrt(posterior["growth_variance"].mean())) if part == "growth" else 1.0
        if (unsure and cost.std() * model.theta**0.5 > 0.1 * scale) or unmarked:
            cause = f"no {parents} is flagged or has known counts" if unmarked else "the data say little about it"
            messages.append(
                f"{name} is barely identified, because {cause}. It rests on the assumed shape of the scatter and on "
                f"θ, and the chance that it is negative is {chance(negative)}. Flags or known counts of more "
                f"{parents}s would settle it."
                + " Use --heads negative-binomial, or any extra scatter is taken for a cost."
                * poisson_heads
            )
        elif poisson_heads and not unsure and not _parents_show_heads_cost(model, posterior):
            messages.append(
                "heads_cost may be false. It rests on heads that scatter more than Poisson counts, which has many "
                "other causes, and the ramets known to be parents don't clearly differ from the rest. Refit with "
                "--heads negative-binomial before you report it."
            )
    if rival:
        messages.append(
            "heads_cost is barely identified: a positive and a negative value fit about as well. Chains were started "
            "at each, and may not weigh them rightly. If you know its sign, say so in the prior heads_cost."
        )
    if model.crowded:
        crowding = posterior_rates(model, posterior)["crowding"][:, 0]
        if np.median(establishment(crowding, study.total("ramets").max())) > 0.95:
            messages.append(
                f"Nearly every attempt must succeed to give these new ramets at θ = {model.attempts:g}, so crowding "
                "and the equilibrium are barely identified, and θ may be too low. Try a larger --attempts."
            )
        fewest, success = _sparsest_success(model, posterior)
        if "lambda" in posterior and success < _FAR_FROM_EMPTY:
            messages.append(
                f"Low-density λ assumes that every attempt succeeds, but even among {fewest:,.0f} ramets, the fewest "
                f"with new ramets counted, the chance is {figure(success, 2)}. So λ and its elasticities are a far "
                "extrapolation. Rely on the equilibrium and the forecast, or try a smaller --attempts."
            )
    return messages
