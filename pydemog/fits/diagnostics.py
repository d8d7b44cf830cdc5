"""Whether the sampler can be trusted, in plain words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from pydemog.trust.diagnostics import Diagnostics

MAX_R_HAT = 1.01
MIN_ESS = 400
MIN_BFMI = 0.3


def _finite(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _transition_problems(stats: xr.Dataset, max_depth: int) -> list[str]:
    problems = []
    total = stats["diverging"].size
    if divergences := int(stats["diverging"].sum()):
        problems.append(
            f"{divergences:,} of {total:,} draws diverged, so the sampler may have missed part of the posterior. "
            "Refit with --adapt-delta 0.99; if divergences remain, use firmer priors or a simpler model."
        )
    if (deep := int((stats["tree_depth"] >= max_depth).sum())) > 0.01 * total:
        problems.append(
            f"{deep:,} of {total:,} draws reached the longest path allowed, so the sampler moved slowly. "
            "Some parameters are barely identified: use firmer priors, or a longer --warmup."
        )
    energy = stats["energy"].to_numpy()
    if energy.shape[1] >= 100:
        bfmi = (np.diff(energy) ** 2).mean(axis=1) / np.maximum(energy.var(axis=1), 1e-300)
        if bfmi.min() < MIN_BFMI:
            problems.append(
                f"A chain explored the tails poorly (E-BFMI {bfmi.min():.2f}, below {MIN_BFMI}), so intervals may "
                "be too narrow. Use a longer --warmup and more --draws, or firmer priors on the variances."
            )
    return problems


def _mixing_problems(summary: pd.DataFrame, chains: int, exact: bool) -> list[str]:
    problems = []
    if not exact and chains == 1:
        problems.append("One chain can't show whether the sampler settled. Use --chains 4.")
    if not exact and summary["r_hat"].max() > MAX_R_HAT:
        problems.append(
            f"The chains disagree: R-hat is {summary['r_hat'].max():.3f} for {summary['r_hat'].idxmax()}, above "
            f"{MAX_R_HAT}. Use more --draws and --warmup; if that doesn't help, the posterior has several modes."
        )
    ess = summary[["ess_bulk", "ess_tail"]].min(axis=1)
    if ess.isna().all():
        problems.append("The draws are too few, or too alike, to be checked. Use more --draws.")
    elif ess.min() < MIN_ESS:
        problems.append(
            f"The draws of {ess.idxmin()} are worth only {ess.min():.0f} independent ones, below {MIN_ESS}, "
            "so its mean or interval is rough. Use more --draws."
        )
    return problems


def diagnose(
    summary: pd.DataFrame,
    stats: xr.Dataset | None,
    *,
    engine: str,
    chains: int,
    max_depth: int,
    others: Sequence[str] = (),
    draws_from: str | None = None,
) -> Diagnostics:
    """Check the draws. `stats` is None where they are exact; `others` are the problems of side runs."""
    draws_from = draws_from or ("exact" if stats is None else "nuts")
    problems = [] if stats is None else _transition_problems(stats, max_depth)
    problems += [*_mixing_problems(summary, chains, exact=draws_from != "nuts"), *others]
    r_hat, bulk = summary["r_hat"].max(), summary["ess_bulk"].min()
    if problems:
        verdict = "The sampler had problems: don't rely on these numbers until they are mended."
    elif draws_from == "approximate":
        verdict = "The draws come from an approximation to the posterior, which passed its checks."
    elif draws_from == "exact":
        verdict = "The draws come exactly from the posterior, so there is no sampler to check."
    else:
        verdict = (
            f"The sampler passed its checks: no divergences, R-hat at most {r_hat:.3f}, "
            f"and at least {bulk:,.0f} effective draws of every variable."
        )
    return Diagnostics(
        engine=engine,
        divergences=0 if stats is None else int(stats["diverging"].sum()),
        max_r_hat=_finite(r_hat),
        min_ess_bulk=_finite(bulk),
        min_ess_tail=_finite(summary["ess_tail"].min()),
        sampler_ok=not problems,
        warnings=problems,
        verdict=verdict,
        draws_from=draws_from,
    )
