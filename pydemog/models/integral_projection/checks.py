"""Whether the regressions describe their data, and the kernel the censuses."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from pydemog.matrices import ProjectionMatrix
from pydemog.matrices.kernels import SETTLED, bin_counts
from pydemog.models.integral_projection.data import Study
from pydemog.models.integral_projection.rates.kernel import Kernel, whole
from pydemog.models.integral_projection.rates.regression import SIZE_RATES, Parameters, count, pieces, spaced
from pydemog.trust.checks import Check, Predictive

MOST_UNITS = 400  # of LOO. Beyond that, the individuals are dealt into this many groups.
_FEWEST_TOTALS = 10  # of recruits, for LOO to hold them out
_SIZE_CLASSES = 6
_MOST_BEYOND = 0.1  # the share of the stable population, or of λ's elasticity, outside the sizes that were seen
_OPTION = {"clone_size": "--recruit-size", "recruit_size": "--recruit-size"}


@dataclass(frozen=True)
class Replicates:
    """One rate's observations, and their like as simulated from each of some draws."""

    rows: pd.DataFrame
    values: np.ndarray  # (1 + draw, row): the observations come first
    mean: np.ndarray  # of each row, over the draws
    sd: np.ndarray


def replicate(study: Study, draws: Parameters, rng: np.random.Generator) -> dict[str, Replicates]:
    """Simulate every rate's outcomes for the individuals that were observed."""
    found = {}
    for name, regression in study.cycle.regressions.items():
        rows = study.observations[name]
        layout, values, sums = regression.layout(rows), [rows["y"].to_numpy(np.float32)[None]], np.zeros((2, len(rows)))
        for piece in pieces(draws, len(rows)):
            outcome = regression.predict(piece, layout, rows["supply"].to_numpy())
            values.append(outcome.simulate(rng).astype(np.float32))
            sums += outcome.mean.sum(axis=0), outcome.sd.sum(axis=0)
        found[name] = Replicates(rows, np.concatenate(values), sums[0] / count(draws), sums[1] / count(draws))
    return found


def log_likelihood(study: Study, draws: Parameters) -> np.ndarray:
    """As (draw, unit). A unit is an individual in one interval or a group of those, or else a total of recruits."""
    starts, people = len(study.starts), len(study.starts) + len(study.recruits)
    groups, totals = min(people, MOST_UNITS), study.observations.get("establishment", ())
    result = np.zeros((count(draws), groups + len(totals) * (len(totals) >= _FEWEST_TOTALS)))
    for name, regression in study.cycle.regressions.items():
        rows = study.observations[name]
        unit = (rows.index.to_numpy() + starts * (name in SIZE_RATES[1:])) % groups
        if name == "establishment":
            unit = groups + np.arange(len(rows))
        if unit.max() >= result.shape[1]:
            continue
        rows = rows.iloc[np.argsort(unit, kind="stable")]
        used, first = np.unique(np.sort(unit), return_index=True)
        layout, y, supply = regression.layout(rows), rows["y"].to_numpy(), rows["supply"].to_numpy()
        each = (regression.predict(piece, layout, supply).log_density(y) for piece in pieces(draws, len(rows)))
        result[:, used] += np.concatenate([np.add.reduceat(values, first, axis=1) for values in each])
    return result


def _by_year(study: Study, replicates: Replicates, values: np.ndarray) -> np.ndarray:
    years = np.unique(study.starts["year"])
    return values @ (replicates.rows["year"].to_numpy()[:, None] == years).astype(values.dtype)


def censuses(study: Study, replicates: dict[str, Replicates]) -> dict[str, np.ndarray]:
    """Each census's `numbers` and `mean_size`, from the census before, as (1 + draw, year). The observed come first."""
    young = "establishment" if "establishment" in replicates else "fecundity"
    counted = ["survival", "clones", *[young] * ("establishment" not in study.cycle.known)]
    numbers = sum(_by_year(study, each, each.values) for name, each in replicates.items() if name in counted)
    sized = [each for name, each in replicates.items() if name in SIZE_RATES]
    as_size = np.log1p if study.cycle.scale.least is not None else np.asarray
    sizes = sum(_by_year(study, each, as_size(each.values)) for each in sized)
    measured = sum(_by_year(study, each, np.ones(len(each.rows))) for each in sized)
    return {"numbers": np.asarray(numbers, dtype=float), "mean_size": sizes / np.where(measured, measured, np.nan)}


def _census_checks(study: Study, found: dict[str, np.ndarray]) -> list[Predictive]:
    checks = []
    advice = 'Give the rates effects of year, as in --survival "size + (1|year)", and check that census\'s records.'
    for position, year in enumerate(np.unique(study.starts["year"]) + study.cycle.step):
        for name, words in (("numbers", "survivors and recruits"), ("mean_size", "mean size")):
            observed, *others = found[name][:, position]
            slack = 0.02 * observed if name == "numbers" else 0.05 * study.cycle.unit
            failure = "a census differs from what the one before predicts"
            checks.append(Predictive(f"{words} in {year}", observed, others, failure, advice, slack=slack))
    return checks


def _curve(name: str, each: Replicates, family: str) -> Predictive:
    """How far the mean outcome in classes of size lies from the fitted curve."""
    sizes = each.rows["size"].to_numpy()
    classes = np.searchsorted(np.quantile(sizes, np.arange(1, _SIZE_CLASSES) / _SIZE_CLASSES), sizes)
    member = (classes[:, None] == np.unique(classes)).astype(np.float32)
    gaps = (each.values @ member - each.mean @ member) ** 2 / (each.sd**2 @ member + 0.25 * (family == "binomial"))
    statistic = np.sqrt(gaps.sum(axis=1) / len(sizes))
    return Predictive(
        f"gap between {name.replace('_', ' ')} and its curve, in residual sds",
        statistic[0],
        statistic[1:],
        f"{name.replace('_', ' ')} doesn't follow its curve against size",
        f'Let it bend, with {_OPTION.get(name, f"--{name}")} "spline(size, 4)".',
        side="above",
        slack=0.05,
    )


def _growth_residuals(each: Replicates, family: str) -> list[Predictive]:
    residuals = np.abs(each.values - each.mean.astype(np.float32)) / each.sd.astype(np.float32)
    size = each.rows["size"].to_numpy(np.float32)
    trend = residuals @ (size - size.mean()) / (residuals.sum(axis=1) * size.std())
    far = (residuals > 3.75 * residuals.mean(axis=1, keepdims=True)).mean(axis=1)  # 3 sds of a normal distribution
    spread = residuals.mean(axis=1)
    continuous = family in ("normal", "student-t")
    other = "Use --growth-family negative-binomial, or for a continuous size normal, with --growth-sd size."
    return [
        Predictive(
            "change in the spread of growth for one sd of size, as a share",
            trend[0],
            trend[1:],
            "the spread of growth changes with size",
            'Let it, with --growth-sd size or --growth-sd "spline(size)".' if continuous else other,
            slack=0.05,
        ),
        Predictive(
            "share of growth residuals beyond 3 sds",
            far[0],
            far[1:],
            "growth has more extremes than its distribution",
            "Check those sizes for slips, or use --growth-family student-t." if continuous else other,
            side="above",
            slack=0.005,
        ),
        Predictive(
            "mean distance of growth residuals from 0, in sds",
            spread[0],
            spread[1:],
            "growth is more or less variable than its distribution",
            "Use --growth-family student-t." if continuous else other,
            slack=0.08,
        ),
    ]


def _scatter(name: str, each: Replicates) -> Predictive:
    statistic = (np.abs(each.values - each.mean) / each.sd).mean(axis=1)
    advice = "Use --fecundity-family negative-binomial, or add what the parents differ in to the formula."
    return Predictive(
        f"scatter of {name} about its curve, in sds",
        statistic[0],
        statistic[1:],
        f"{name} varies more than the model allows",
        'Add effects to it, as in --establishment "(1|year)".' if name == "establishment" else advice,
        side="above",
        slack=0.1,
    )


def counted_growth(study: Study) -> float:
    """The survivors and recruits for each individual, as counted: a mean over the years. NaN if recruits weren't."""
    starts, totals = study.starts, study.totals[study.totals["searched"]]
    if "establishment" in study.cycle.known or study.recruits.empty:
        return np.nan
    born = study.recruits.merge(totals[["site", "year"]]).groupby("year").size()
    parents = totals.groupby("year")["individuals"].sum()
    survival = starts.groupby("year")["survived"].mean()
    return float((survival + born.reindex(parents.index, fill_value=0) / parents).mean())


def _plain_counting(study: Study, kernel: Kernel, draws: Parameters) -> Check:
    """The kernels' growth in one step from the sizes that were seen, beside the growth that was counted."""
    table, starts = kernel.environments, study.starts.dropna(subset="size")
    searched = study.totals[study.totals["searched"]].merge(table[["site", "year"]])["year"]
    years = starts.dropna(subset="survived")["year"]
    sizes = {place: bin_counts(kernel.z, own.to_numpy()) for place, own in starts.groupby(["site", "year"])["size"]}
    shares = np.array([sizes.get(place, 0 * kernel.z) for place in zip(table["site"], table["year"], strict=True)])
    weights = (table["weight"] * (table["year"].isin(searched) & table["year"].isin(years))).to_numpy()
    shares *= (weights / np.maximum(shares.sum(axis=1), 1))[:, None]
    rates = kernel.rates(draws, kernel.linears(draws), {})
    each = rates["survival"] + rates["offspring"] * rates["establishment"] + rates.get("clones", 0)
    predicted = (each * shares).sum(axis=(1, 2)) / max(shares.sum(), 1e-300)
    reach = 4 * predicted.std() + 0.03 * predicted.mean()
    return Check(
        "survivors and recruits for each individual, as counted",
        np.nan if kernel.unseen else counted_growth(study),
        predicted.mean() - reach,
        predicted.mean() + reach,
        "the kernel disagrees with plain counting",
        "Check the notes on how the table was read, and that the priors allow these rates.",
    )


def _beyond(study: Study, kernel: Kernel, draws: Parameters) -> list[Check]:
    mean = ProjectionMatrix(whole(kernel.mean(draws)))
    stable = mean.stable_stage().to_numpy()
    half_step = np.diff(kernel.z).min() / 2
    outside = (kernel.z < study.cycle.seen[0] - half_step) | (kernel.z > study.cycle.seen[1] + half_step)
    shares = {"the stable population": stable, "λ's elasticity": stable * mean.reproductive_value().to_numpy()}
    low, high = (f"{study.cycle.scale.size(z):.3g}" for z in study.cycle.seen)
    return [
        Check(
            f"share of {name} beyond the sizes that were seen",
            float(np.median(kernel.by_size(values) @ outside / kernel.by_size(values).sum(axis=1))),
            0,
            _MOST_BEYOND,
            "λ rests on sizes that were never seen",
            f"The regressions are extrapolated there. Compare with --size-range {low},{high}, the sizes seen.",
        )
        for name, values in shares.items()
    ]


def model_checks(
    study: Study, kernel: Kernel, draws: Parameters, replicates: dict[str, Replicates], grid_change: float
) -> list[Check | Predictive]:
    """All of a fit's checks."""
    cycle, few = study.cycle, spaced(draws, 100)
    checks: list[Check | Predictive] = [_plain_counting(study, kernel, few)]
    checks += _census_checks(study, censuses(study, replicates))
    for name, each in replicates.items():
        family = cycle.regressions[name].family
        if "size" in each.rows and each.rows["size"].notna().all():
            checks.append(_curve(name, each, family))
        if name == "growth":
            checks += _growth_residuals(each, family)
        elif name in ("fecundity", "clones", "establishment") and len(each.rows) > 2:
            checks.append(_scatter(name, each))
    if cycle.flowering_kills:
        survived = study.starts["survived"][study.starts["flowered"] == 1].mean()
        advice = "Leave out --flowering-kills."
        checks.append(Check("share that survived flowering", survived, 0, 0.1, "flowering doesn't kill", advice))
    advice = "Sizes change too little in one step for a grid this wide. Narrow it with --size-range, or use logs."
    checks.append(
        Check("change in λ on a finer grid, as a share", grid_change, 0, SETTLED, "the grid is coarse", advice)
    )
    return checks + _beyond(study, kernel, few)
