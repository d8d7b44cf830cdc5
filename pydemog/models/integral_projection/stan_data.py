"""The runs of Stan: one for each vital rate."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pydemog.inference import StanRun
from pydemog.models.integral_projection.priors import Priors
from pydemog.models.integral_projection.rates.life_cycle import LifeCycle
from pydemog.models.integral_projection.rates.regression import FAMILIES, SIZE_RATES, Regression


@dataclass(frozen=True)
class RatePriors:
    """Which fields of `Priors` one rate uses, and in what units."""

    intercept: str
    spread: str
    scatter: str
    centre: float = 0.0
    unit: float = 1.0

    @classmethod
    def of(cls, regression: Regression, cycle: LifeCycle) -> "RatePriors":
        if regression.name in SIZE_RATES:
            scatter = "size_sd" if cycle.scale.least is None else "shape"
            return cls("size", "size_spread", scatter, cycle.centre, cycle.unit)
        return cls(regression.name if regression.family == "binomial" else "fecundity", "spread", "shape")

    @property
    def scatter_unit(self) -> float:
        return self.unit if self.scatter == "size_sd" else 1.0

    def stan_data(self, priors: Priors) -> dict[str, Any]:
        intercept = getattr(priors, self.intercept)
        if self.intercept == "size":
            intercept = self.centre, intercept * self.unit
        elif self.intercept == "fecundity":
            intercept = np.log(intercept[0]), intercept[1]
        median, sd = getattr(priors, self.scatter)
        return {
            "intercept_prior": list(intercept),
            "coefficient_prior": priors.coefficient * self.unit,
            "spread_prior": getattr(priors, self.spread) * self.unit,
            "scatter_prior": [np.log(median * self.scatter_unit), sd],
            "sd_coefficient_prior": priors.sd_coefficient,
            "tails_prior": [np.log(priors.tails[0]), priors.tails[1]],
        }


def stan_run(regression: Regression, rows: pd.DataFrame, cycle: LifeCycle, priors: Priors, prior_only: bool) -> StanRun:
    """The program and its data block. Rows that share all covariates and levels share a cell."""
    layout, y, supply = regression.layout(rows), rows["y"].to_numpy(), rows["supply"].to_numpy()
    codes = list(layout.codes.values())
    described = np.column_stack([*codes, layout.covariates, layout.sd_covariates, supply])
    _, first, cell = np.unique(described, axis=0, return_index=True, return_inverse=True)
    order = np.lexsort([y, cell])
    data = {
        "family": FAMILIES.index(regression.family) + 1,
        "C": len(first),
        "N": len(y),
        "cell": cell[order] + 1,
        "y": y[order],
        "supply": supply[first],
        "K": layout.covariates.shape[1],
        "covariates": layout.covariates[first] + regression.effects.centre,
        "K_sd": layout.sd_covariates.shape[1],
        "sd_covariates": layout.sd_covariates[first] + regression.sd_effects.centre,
        "n_factors": len(codes),
        "n_levels": [regression.fitted_levels[variable] for variable in layout.codes],
        "level": [each[first] + 1 for each in codes],
        **RatePriors.of(regression, cycle).stan_data(priors),
        "prior_only": prior_only,
    }
    title = f"the regression of {regression.name.replace('_', ' ')}"
    return StanRun("integral_projection", data, [_start(data)], name=regression.name, title=title)


def _start(data: dict[str, Any]) -> dict[str, Any]:
    """The mean outcome, with no effects."""
    family, y = data["family"], data["y"]
    if family == 1:
        intercept = np.log((y.sum() + 0.5) / (len(y) - y.sum() + 0.5))
    else:
        intercept = y.mean() if family >= 5 else np.log((y.sum() + 0.5) / data["supply"][data["cell"] - 1].sum())
    return {
        "intercept": intercept,
        "coefficient": np.zeros(data["K"]),
        "spread": np.full(data["n_factors"], data["spread_prior"] / 2),
        "raw_effect": np.zeros(sum(data["n_levels"]) - data["n_factors"]),
        "log_scatter": data["scatter_prior"][: family >= 3],
        "sd_coefficient": np.zeros(data["K_sd"]),
        "log_tails": data["tails_prior"][: family == 6],
    }
