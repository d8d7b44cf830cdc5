"""How much each result depends on the priors, by power-scaling (Kallioinen et al. 2024).

Raising the priors to a power above 1 strengthens them. The draws represent the new posterior if each is weighted by
its prior density to that power less 1, so nothing is refitted. The figures here are rates of change at the power 1,
for each doubling of the power. There, a draw's weight changes in proportion to its log prior less the mean log prior.
"""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.fits.summary import element_names
from pydemog.report.content import Report
from pydemog.tables.names import listing

#: The distance from which Kallioinen et al. call a posterior sensitive.
THRESHOLD = 0.05
COLUMNS = ["distance", "shift", "main_prior", "main_distance", "verdict"]

LEANS = "leans on the prior"
LITTLE = "little effect"
PARTLY_TESTED = "flat priors untested; the others have little effect"
UNTESTED = "untested: the priors are flat"
OWN_UNTESTED = "untested: its own prior is flat"
FEW_DRAWS = "unclear: too few draws"
UNRELIABLE = "unclear: unreliable weights"


class _SortedDraws:
    """One quantity's draws in order, so that its distribution function is a running sum."""

    def __init__(self, draws: np.ndarray) -> None:
        self.order = np.argsort(draws)
        self.gaps = np.diff(draws[self.order])
        self.below = np.arange(1, len(draws)) / len(draws)

    def distance(self, change: np.ndarray) -> float:
        """The cumulative Jensen-Shannon distance that the posterior moves as its weights change at these rates."""
        moved = np.cumsum(change[self.order])[:-1] / len(change)
        # The distance stresses one tail, so take the larger of the two.
        squares = [(moved**2 / tail) @ self.gaps / (tail @ self.gaps) for tail in (self.below, 1 - self.below)]
        return math.sqrt(max(squares) / (8 * math.log(2)))

    def noise(self, change: np.ndarray) -> float:
        """The typical distance by chance alone: with the weights slid along the chains, onto unrelated draws."""
        return float(np.mean([self.distance(np.roll(change, len(change) * step // 11)) for step in range(1, 11)]))


def _is_flat(log_prior: np.ndarray) -> bool:
    return bool(np.isfinite(log_prior).all() and np.ptp(log_prior) < 1e-9)


def _reliable(change: np.ndarray) -> bool:
    """Whether many draws share the change in the weights. If one has most of it, another run would differ."""
    return bool(np.isfinite(change).all() and np.max(change**2) <= 0.5 * np.sum(change**2))


def _row(draws: np.ndarray, changes: Mapping[str, np.ndarray], otherwise: str) -> dict[str, Any]:
    """One quantity's figures. `otherwise` is the verdict if the priors that can be scaled have little effect."""
    if not changes:
        return {"verdict": UNTESTED}
    total = np.sum(list(changes.values()), axis=0)
    if not _reliable(total):
        return {"verdict": UNRELIABLE}
    ordered = _SortedDraws(draws)
    alone = {name: ordered.distance(change) for name, change in changes.items()}
    main, together = max(alone, key=alone.__getitem__), ordered.distance(total)
    # Two priors that pull against each other cancel when scaled together, so the main one is also judged alone.
    judged = [(together, ordered.noise(total)), (alone[main], ordered.noise(changes[main]))]
    if any(distance >= max(THRESHOLD, 3 * noise) for distance, noise in judged):
        verdict = LEANS
    elif any(distance >= THRESHOLD or noise >= THRESHOLD for distance, noise in judged):
        verdict = FEW_DRAWS
    else:
        verdict = otherwise
    shift = np.mean(total * (draws - draws.mean())) / draws.std()
    return {"distance": together, "shift": shift, "main_prior": main, "main_distance": alone[main], "verdict": verdict}


def power_scale(variables: Mapping[str, xr.DataArray], log_priors: Mapping[str, np.ndarray]) -> pd.DataFrame:
    """A row for each element that varies. `log_priors` has each prior's log density, as (chain, draw)."""
    varying = {name: np.ravel(values) for name, values in log_priors.items() if not _is_flat(values)}
    with np.errstate(invalid="ignore"):
        changes = {name: math.log(2) * (values - values.mean()) for name, values in varying.items()}
    flat, rows = set(log_priors) - set(varying), {}
    for name, array in variables.items():
        otherwise = OWN_UNTESTED if name in flat else PARTLY_TESTED if flat else LITTLE
        values = array.transpose("chain", "draw", ...).to_numpy().astype(float)
        by_element = values.reshape(array.sizes["chain"] * array.sizes["draw"], -1).T
        for element, draws in zip(element_names(name, array), by_element, strict=True):
            if np.isfinite(draws).all() and np.ptp(draws) > 1e-11 * np.abs(draws).max():
                rows[element] = _row(draws, changes, otherwise)
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="variable"), COLUMNS)
    return table.astype({"main_prior": object}).fillna({"main_prior": ""})


def _finding(leaning: pd.DataFrame) -> str:
    names, priors = list(leaning.index), list(dict.fromkeys(leaning["main_prior"]))
    subject = f"The estimates of {listing(names, most=4)} lean" if names[1:] else f"The estimate of {names[0]} leans"
    return (
        f"{subject} on the priors as well as on the data, most of all on {'those' if priors[1:] else 'that'} for "
        f"{listing(priors, most=4)}. Check that the priors say what you know, or refit with other --priors."
    )


def add_to_report(report: Report, table: pd.DataFrame, log_priors: Mapping[str, np.ndarray]) -> Report:
    """The report with the table of `power_scale`, its file, and a finding if any headline leans on the priors."""
    heading = "Dependence on the priors (prior_sensitivity.csv)"
    legend = (
        "Each posterior was reweighted as if the priors were stronger (power-scaling; Kallioinen et al. 2024). For "
        "each doubling of their power, distance is how far the posterior moves, and shift is how far its mean moves, "
        f"in posterior sds. The main prior moves it most on its own. A distance of {THRESHOLD:g} or more matters."
    )
    if flat := [name for name, values in log_priors.items() if _is_flat(values)]:
        legend += (
            " A power doesn't change a flat prior, so this table says nothing of how much the results depend on the "
            f"prior{'s' * (len(flat) > 1)} for {listing(flat)}. To find out, refit with other --priors."
        )
    leaning = table[table["verdict"] == LEANS]
    return dataclasses.replace(
        report,
        findings=[*report.findings, *([_finding(leaning)] if len(leaning) else [])],
        tables={**report.tables, heading: table},
        legends={**report.legends, heading: legend},
        files={**report.files, "prior_sensitivity": table},
    )
