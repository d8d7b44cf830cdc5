"""The examples' posteriors, and how far today's are from the released ones in Monte Carlo standard errors."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import pydemog as pdm
from pydemog.fits.summary import element_names

QUANTILES = {"q5": 0.05, "q95": 0.95}  # the two that ess_tail describes
FALSE_ALARMS = 0.002  # the chance that an example whose posterior hasn't changed is said to differ


def fit_example(name: str, folder: Path) -> float:
    """Fit an example into `folder / name`, unless that is done, and return the command's CPU seconds."""
    timing = folder / f"{name}.seconds"
    if not timing.exists():
        command = ["example", name, "--out", str(folder.absolute() / name), "--seed", "1", "--engine", "embedded"]
        before = os.times()
        checkout = Path(pdm.__file__).parents[1]
        subprocess.run([sys.executable, "-m", "pydemog", *command], cwd=checkout, check=True, capture_output=True)
        after = os.times()
        seconds = after.children_user + after.children_system - before.children_user - before.children_system
        timing.write_text(f"{seconds:.1f}")
    return float(timing.read_text())


def read_example(folder: Path) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The summary and the draws of each variable. With --by, a name starts with its group, as in "north/lambda"."""
    summaries, draws = [], {}
    for path in sorted(folder.rglob("fit.nc")):
        fit = pdm.load(path)
        group = "" if path.parent == folder else f"{path.parent.name}/"
        summaries.append(fit.summary().add_prefix(group, axis="index"))
        for variable, array in fit._summarised().items():
            names = [group + name for name in element_names(variable, array)]
            values = array.transpose(..., "chain", "draw", missing_dims="ignore").to_numpy()
            draws |= dict(zip(names, values.reshape(len(names), -1), strict=True))
    return pd.concat(summaries), draws


def describe_posterior(summary: pd.DataFrame, draws: dict[str, np.ndarray]) -> pd.DataFrame:
    """What is kept of each variable."""
    quantiles = {
        column: [np.quantile(draws[name], probability, method="inverted_cdf") for name in summary.index]
        for column, probability in QUANTILES.items()
    }
    return summary[["mean", "sd", "ess_bulk", "ess_tail"]].assign(**quantiles)


def _mean_error(then: pd.Series, now: pd.Series) -> float:
    error = np.sqrt(then["sd"] ** 2 / then["ess_bulk"] + now["sd"] ** 2 / now["ess_bulk"])
    if np.isfinite(error):
        return (now["mean"] - then["mean"]) / error
    # The variable is fixed or undefined in at least one fit, so it must be the same in both.
    return 0.0 if np.isclose(now["mean"], then["mean"], rtol=1e-5, equal_nan=True) else np.inf


def _quantile_error(draws: np.ndarray, quantile: float, probability: float, ess: tuple[float, float]) -> float:
    """How far the share of today's draws below a released quantile is from its probability. Positive is a rise."""
    if not np.isfinite([quantile, *ess]).all():
        return 0.0
    # Draws that equal the quantile can count on either side of it.
    share = np.clip(probability, np.mean(draws < quantile), np.mean(draws <= quantile))
    # On the arcsine scale a share's variance is 1 / (4 ESS), whatever the share.
    error = np.sqrt(1 / ess[0] + 1 / ess[1]) / 2
    return (np.arcsin(np.sqrt(probability)) - np.arcsin(np.sqrt(share))) / error


def differences(released: pd.DataFrame, summary: pd.DataFrame, draws: dict[str, np.ndarray]) -> pd.DataFrame:
    """Each released variable's change of mean and of quantiles, in standard errors, the largest change first.

    `limit` allows for the number of comparisons, by Bonferroni's rule.
    """
    rows = {}
    for name, then in released.iterrows():
        if name not in summary.index:
            rows[name] = {"released": then["mean"], "z_mean": np.inf}
            continue
        now = summary.loc[name]
        rows[name] = {"released": then["mean"], "today": now["mean"], "z_mean": _mean_error(then, now)}
        for column, probability in QUANTILES.items():
            ess = (then["ess_tail"], now["ess_tail"])
            rows[name][f"z_{column}"] = _quantile_error(draws[name], then[column], probability, ess)
    table = pd.DataFrame.from_dict(rows, orient="index")
    comparisons = (1 + len(QUANTILES)) * released["ess_bulk"].notna().sum()
    table["largest"] = table.filter(like="z_").abs().max(axis="columns")
    table["limit"] = stats.norm.isf(FALSE_ALARMS / 2 / comparisons)
    table["agrees"] = table["largest"] <= table["limit"]
    return table.sort_values("largest", ascending=False)
