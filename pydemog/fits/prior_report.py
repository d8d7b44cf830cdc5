"""The report of a run on the priors alone, which is the same for every model."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from pydemog._words import estimate
from pydemog.inference.mixing import element_names
from pydemog.report import style
from pydemog.report.content import Report

PRIOR_ONLY = "This fit ignored the observations: its numbers show only what the priors imply."
_MOST_SAID, _MOST_DRAWN = 3, 20  # elements of one variable


def _plot(names: list[str], draws: np.ndarray) -> Any:
    ax = style.panel(None, size=(6.4, 1.0 + 0.3 * len(names)))
    style.intervals(ax, names, draws, median=True)
    if draws.min() > 0 and np.divide(*np.quantile(draws, [0.975, 0.5])) > 50:
        ax.set_xscale("log")
    return ax


def prior_report(headlines: Mapping[str, xr.DataArray], priors: Mapping[str, str]) -> Report:
    """What the priors imply for the headline variables. `priors` gives each prior in words."""
    findings, figures = [], {}
    for name, array in headlines.items():
        names = element_names(name, array)[:_MOST_DRAWN]
        draws = array.to_numpy().reshape(array.sizes["chain"] * array.sizes["draw"], -1)[:, : len(names)]
        for element, values in zip(names[:_MOST_SAID], draws.T, strict=False):
            findings.append(f"Before the data, {element} is {estimate(values, median=True)}.")
        if np.isfinite(draws).all():
            figures[f"{name} under the priors: the median, with 50% and 95% intervals."] = partial(_plot, names, draws)
    methods = "The data gave only the study's design. If these ranges leave out a plausible value, widen the prior."
    return Report("What the priors imply", findings, methods, figures=figures, priors=priors)
