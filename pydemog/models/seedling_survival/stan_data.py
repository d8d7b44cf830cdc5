"""From a model to a run of Stan: the data block, and where the chains start."""

from typing import Any

import numpy as np
from scipy.special import logit

from pydemog.engines import LogDensity
from pydemog.inference import StanRun
from pydemog.inference.modes import summits
from pydemog.models.seedling_survival.rates.model import COUNTS, Model
from pydemog.models.seedling_survival.rates.posterior import fitted_posterior
from pydemog.models.seedling_survival.reading.censuses import excess, found, unflagged
from pydemog.models.seedling_survival.reading.formulas import RATES
from pydemog.tables import limits

PROGRAM, BURSTS_PROGRAM = "seedling_survival", "seedling_survival_bursts"
_MOST_TERMS = 500_000


def stan_data(model: Model) -> dict[str, Any]:
    """The data block."""
    (examples, pattern), (records, record) = model.patterns, model.records
    factors, priors = model.predictors.factors, model.priors
    levels = sum(len(factor.levels) for factor in factors)
    with_priors = [*RATES, "detection", "coefficient", "spread"] + ["arrival_shape"] * model.bursts
    return {
        "n": len(records),
        "weight": np.bincount(record),
        **{name: model.rows[name].to_numpy()[records] for name in COUNTS},
        "known_detection": model.detection or 0.0,
        "revisit_detection": model.revisit_detection,
        "n_patterns": len(examples),
        "pattern": pattern[records] + 1,
        **model.predictors.stan_data(examples),
        "known_spread": [0.0 if factor.grouping.spread else priors.fixed_effect for factor in factors],
        "information": np.zeros(levels),
        "estimate": np.zeros(levels),
        **{f"{name}_prior": getattr(priors, name) for name in with_priors},
    }


def stan_run(model: Model, name: str = "model", title: str = "") -> StanRun:
    """The run. With effects by level it also gets a rough estimate of each, which speeds the sampler."""
    program, data = BURSTS_PROGRAM if model.bursts else PROGRAM, stan_data(model)
    if model.bursts:
        # A census with few new seedlings takes a term for each old one of the next year: see count_nodes in Stan.
        rows = model.rows.iloc[model.records[0]]
        terms = int(unflagged(rows)[2][found(rows) < 20].sum())
        what = "old seedlings after censuses with fewer than 20 new ones"
        limits.check_limit(
            terms, _MOST_TERMS, what, where="--arrivals negative-binomial", fix="Fit in parts, with --by."
        )
    starts = _starts(model, data)
    if model.predictors.factors:
        # With the sds of hierarchical effects held at 1, the mode lies among the effects' likely values.
        spreads = [spread or 1.0 for spread in data["known_spread"]]
        density = LogDensity(program, data | {"known_spread": spreads})
        mode = summits(density, starts)[0]
        values = density.evaluate(mode)
        information = _information(model, values)
        # At the mode the prior has pulled each effect towards 0. The estimate undoes that.
        prior_variance = np.repeat(np.square(spreads), data["n_levels"])
        data |= {"information": information, "estimate": values["effect"] * (1 + 1 / (prior_variance * information))}
        spread = np.full(data["known_spread"].count(0), 0.5)
        starts = [density.constrain(mode) | {"raw_effect": np.zeros(len(information)), "spread": spread}]
    return StanRun(
        program, data, starts, quantities=lambda draws: fitted_posterior(model, draws).data_vars, name=name, title=title
    )


def _starts(model: Model, data: dict[str, Any]) -> list[dict[str, Any]]:
    """Unflagged counts can have two modes, with either age surviving better, so start once near each."""
    rows, known = model.rows, model.detection
    detection = known or (0.5 if excess(rows).any() else 0.8)
    return [
        {
            "log_seen_rate": np.log((rows["n_new"].sum() + 0.5) / len(rows)),
            "log_ratio": [] if known else [np.log(new / detection)],
            "along_ridge": logit(new) if known else np.log(np.log(new) * np.log(detection)),
            "logit_survival_old": logit(old),
            **({"arrival_shape": 1.0} if model.bursts else {}),
            "coefficient": np.zeros(sum(data["n_covariates"])),
            "spread": [],
            "raw_effect": np.zeros(len(data["information"])),
        }
        for old, new in ((0.8, 0.1), (0.2, 0.6))
    ]


def _information(model: Model, values: dict[str, np.ndarray]) -> np.ndarray:
    """Roughly, the information on each effect: that of normal counts with the model's means and variances."""
    rows = model.rows
    arrivals, p, q = model.rates(values, np.arange(len(rows))).values()
    counted, old_flags, new_flags = (rows[name].to_numpy() >= 0 for name in ("next_old", "from_old", "from_new"))
    unseen = -arrivals * np.expm1(values["log_detection"]) * model.unseen_share()
    # The variance that each kind of seedling adds to the next old count.
    by_old, by_new = rows["n_old"].to_numpy() * p * (1 - p), found(rows) * counted * q * (1 - q)
    by_unseen = unseen * q * counted
    variance = by_old * ~old_flags + by_new * ~new_flags + by_unseen + 1e-12
    on_arrivals = arrivals - unseen + by_unseen**2 / variance
    if model.bursts:
        on_arrivals /= 1 + on_arrivals / values["arrival_shape"]
    on_old = np.where(old_flags, by_old, by_old**2 / variance)
    on_new = by_new * new_flags + (by_new * ~new_flags + by_unseen * (1 - q)) ** 2 / variance
    by_rate = on_arrivals, on_old, on_new
    sums = [np.bincount(each.codes, by_rate[each.rate], len(each.levels)) for each in model.predictors.factors]
    return np.concatenate(sums) + 1e-3
