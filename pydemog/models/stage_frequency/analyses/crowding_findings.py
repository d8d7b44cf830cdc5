"""What a fit says of crowding, in sentences."""

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._words import chance, estimate, figure
from pydemog.fits.fit import flat
from pydemog.models.stage_frequency.analyses.posterior import cell_draws
from pydemog.models.stage_frequency.assumptions.crowding import FORMS
from pydemog.models.stage_frequency.assumptions.model import Model
from pydemog.report.content import Headline
from pydemog.tables.names import listing

NO_CROWDING = "no crowding"
_FAR = 10  # an equilibrium this many times the largest total is an extrapolation
_NEAR = 0.3  # and so is λ, if no total is below this share of the equilibrium


def equilibrium_interval(posterior: xr.Dataset) -> np.ndarray:
    """The median and the 95% interval of the equilibrium, any of which may be infinite."""
    return np.quantile(posterior["equilibrium"], [0.5, 0.025, 0.975], method="nearest")


def _amount(value: float) -> str:
    return figure(value) or "no limit"


def equilibrium(model: Model, posterior: xr.Dataset) -> list[Headline]:
    """The equilibrium, whether it is stable, and the cell that matters most there."""
    if (term := model.crowding_term) is None:
        return []
    draws = flat(posterior["equilibrium"])
    weather = " in average weather" * bool(model.weather)
    median, lower, upper = map(_amount, equilibrium_interval(posterior))
    text = (
        f"If {term.in_words(model.cycle)} in the {FORMS[term.form]} form, the equilibrium{weather} is {median} "
        f"on one unit (median; 95% interval {lower} to {upper})."
    )
    if (dying := (draws == 0).mean()) > 0.01:
        text += f" The chance that the population can't grow at any density, and so settles at 0, is {chance(dying)}."
    if (endless := np.isinf(draws).mean()) > 0.01:
        text += f" The chance that this crowding never stops its growth is {chance(endless)}."
    settles = (draws > 0) & np.isfinite(draws)
    if settles.mean() < 0.5:
        return [Headline(text, about=("equilibrium",))]
    stable = (flat(posterior["equilibrium_eigenvalue"])[settles] < 1).mean()
    text += f" The chance that it is stable is {chance(stable)}"
    text += "." if stable > 0.95 else "; if it isn't, numbers cycle or fluctuate around it."
    lines = [Headline(text, about=("equilibrium",))]
    elasticities = cell_draws(model.cycle, posterior["equilibrium_elasticity"])[settles].dropna()
    if len(elasticities):
        top = elasticities[elasticities.mean().idxmax()]
        tied = [cell for cell in elasticities if np.allclose(elasticities[cell], top, rtol=1e-6, atol=0)]
        text = f"At the equilibrium, the greatest elasticity is that of {listing(tied, most=4)}: {estimate(top)}."
        lines.append(Headline(text, about=("equilibrium_elasticity",)))
    return lines


def forms(table: pd.DataFrame) -> list[Headline]:
    """What LOO says of the fits in a `forms_table`, and how much the equilibrium depends on the form."""
    lines = []
    if len(ranked := table.dropna(subset="elpd")) > 1:
        # A difference in elpd is clear if it is above 4, and above twice its standard error.
        worse = -ranked["difference"] > np.maximum(4, 2 * ranked["difference_se"])
        gaps = [
            f"{name} by {-row['difference']:.1f} (se {row['difference_se']:.1f}), which is "
            + ("clear" if worse[name] else "too little to choose by")
            for name, row in ranked.iloc[1:].iterrows()
        ]
        text = f"By LOO, {ranked.index[0]} predicts best. It beats {', and '.join(gaps)}."
        if not ranked["reliable"].all():
            text += " These figures are rough, since leaving out some surveys changes the fit a great deal."
        lines.append(Headline(text, about=("equilibrium",)))
    if len(crowded := table.dropna(subset="equilibrium")) > 1:
        each = [
            f"{_amount(row['equilibrium'])} ({_amount(row['equilibrium_lower'])} to "
            f"{_amount(row['equilibrium_upper'])}) in the {name} form"
            for name, row in crowded.iterrows()
        ]
        text = f"The equilibrium is {listing(each)}."
        if (crowded["equilibrium"].max() > crowded["equilibrium_upper"].min()) or (
            crowded["equilibrium"].min() < crowded["equilibrium_lower"].max()
        ):
            text += " It depends on the form by more than one form's interval shows."
        lines.append(Headline(text, about=("equilibrium",)))
    return lines


def cautions(model: Model, posterior: xr.Dataset) -> list[str]:
    """A warning if the surveys stop far short of the equilibrium, or never stray far below it."""
    if model.crowding_term is None:
        return []
    totals = np.exp(model.surveys.log_density)
    least, largest = np.nanmin(totals), np.nanmax(totals)
    median, _, upper = equilibrium_interval(posterior)
    if upper > _FAR * largest:
        return [
            f"The surveys show too little crowding to fix the equilibrium: it may be over {_FAR} times their largest "
            f"total, {figure(largest)} on one unit, so it rests on the prior and the form. Add surveys at higher "
            "density, or leave out --crowding if growth hasn't slowed."
        ]
    if median > 0 and least > _NEAR * median:
        return [
            f"No survey is far below the equilibrium: the least total is {figure(least)} on one unit. So λ and the "
            "rates at low density rest on the priors and the form of crowding. Add surveys at low density."
        ]
    return []
