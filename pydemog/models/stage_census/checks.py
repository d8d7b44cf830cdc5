"""Whether the model describes the censuses: each one's numbers against those predicted from the census before."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from pydemog._words import figure
from pydemog.models.stage_census.data import Study
from pydemog.models.stage_census.rates.matrices import Model
from pydemog.tables.names import quoted
from pydemog.trust.checks import Check, Predictive

_VARIATION = ("yearly_lambda", "site_lambda", "stochastic_lambda", "year_sd", "site_sd")


class Outcomes(NamedTuple):
    """What the next census showed, with the axes (..., environment) in front."""

    survivors: np.ndarray  # those seen again, by the stage that they were in
    advanced: np.ndarray  # those of them that moved up
    offspring: np.ndarray  # the counted offspring or fruits
    recruits: np.ndarray


def _outcomes(study: Study, seen: np.ndarray, offspring: np.ndarray, recruits: np.ndarray) -> Outcomes:
    structure = study.structure
    up = np.zeros(seen.shape[-2:])
    up[structure.move_to, structure.move_from] = np.greater(structure.direction, 0)
    return Outcomes(seen.sum(axis=-2), (seen * up).sum(axis=-2), offspring.sum(axis=-1), recruits)


def observe(study: Study) -> Outcomes:
    """The outcomes in the data."""
    recruits = study.recruits @ study.structure.recruit_stages * (study.supply > 0)
    return _outcomes(study, study.sightings[:, :-1], study.broods.offspring, recruits)


def replicate(study: Study, model: Model, shapes: xr.Dataset, rng: np.random.Generator) -> Outcomes:
    """The outcomes in censuses simulated from the model's draws, which lie along a first axis."""
    structure, rates = study.structure, model.rates()
    survival = model.parts(rates)[0].reshape(-1, *study.sightings[:, :-1].shape)
    survival[:, :, np.array(structure.stages) == structure.hidden] = 0
    chances = np.concatenate([survival * (1 - 1e-9), np.zeros_like(survival[:, :, :1])], axis=2)
    followed = study.sightings.sum(axis=1).astype(int)
    seen = rng.multinomial(followed, chances.swapaxes(-1, -2))[..., :-1].swapaxes(-1, -2)

    def negative_binomial(mean: np.ndarray, shape: np.ndarray) -> np.ndarray:
        return rng.poisson(np.minimum(rng.gamma(shape, mean / np.maximum(shape, 1e-12)), 1e15))

    offspring, recruits = np.zeros(seen.shape[:-1]), np.zeros(seen.shape[:2])
    if structure.parent_stages:
        parents = study.broods.parents
        mean = parents * rates.counted.reshape(offspring.shape)
        offspring = negative_binomial(mean, parents * shapes["offspring_shape"].to_numpy().reshape(-1, 1, 1))
    if len(fitted := study.with_recruits):
        supply = study.supply[fitted]
        mean = study.from_bank[fitted] + supply * rates.establishment.reshape(recruits.shape)[:, fitted]
        recruits[:, fitted] = negative_binomial(
            mean, shapes["recruit_shape"].to_numpy().reshape(-1, 1) * supply / supply.mean()
        )
    return _outcomes(study, seen, offspring, recruits)


def next_numbers(study: Study, outcomes: Outcomes) -> np.ndarray:
    """The individuals at the end of each environment's step: survivors that were seen, and the young."""
    young = outcomes.recruits + outcomes.offspring * _offspring_are_individuals(study)
    return outcomes.survivors.sum(axis=-1) + young


def plain_counting(study: Study) -> str:
    """What the counts say with no model, as a sentence to set beside λ."""
    structure, known = study.structure, {name: values[0] for name, values in study.known.items()}
    if structure.hidden:  # Raw counts can't say what became of the absent.
        numbers = study.numbers.groupby(["site", "year"], as_index=False)["count"].sum()
        pairs = numbers.merge(numbers.assign(year=numbers["year"] - structure.step), on=["site", "year"])
        factor = pairs["count_y"].sum() / max(pairs["count_x"].sum(), 1)
        return f"The numbers seen changed by a factor of {figure(factor)} a step." if len(pairs) else ""
    fates, fitted = study.fates.sum(axis=0), study.with_recruits
    survival = known["moves"] + fates[:-1] / np.maximum(fates.sum(axis=0), 1) * (1 - known["moves"].sum(axis=0))
    births = known["entry"][:, None] * np.array(structure.enters)
    if len(fitted):
        recruits = study.recruits[fitted].sum(axis=0) * structure.recruit_stages
        from_parents = recruits * max(0, 1 - study.from_bank[fitted].sum() / recruits.sum())
        births += np.outer(from_parents / study.supply[fitted].sum(), structure.makes_recruits)
    if structure.parent_stages:
        births *= study.broods.offspring.sum(axis=0) / np.maximum(study.broods.parents.sum(axis=0), 1)
    matrix = survival + known["births"] + (births @ survival if structure.after_breeding else births)
    return f"The raw counts, all pooled, give {figure(np.abs(np.linalg.eigvals(matrix)).max())}."


def _offspring_are_individuals(study: Study) -> bool:
    entered = np.any(study.structure.enters, axis=1)
    return bool(entered.any() and (study.known["entry"][0] == 1).all() and not (entered & study.structure.unseen).any())


def _scatter(observed: np.ndarray, replicates: np.ndarray) -> tuple[float, np.ndarray]:
    """The mean squared standardised residual of the cells that vary, in the data and in each replicate."""
    mean, variance = replicates.mean(axis=0), replicates.var(axis=0)
    varies = variance > 0
    if not varies.any():
        return np.nan, np.zeros(len(replicates))
    squares = (np.concatenate([observed[None], replicates]) - mean)[:, varies] ** 2 / (variance[varies] + 0.25)
    return float(squares[0].mean()), squares[1:].mean(axis=1)


def model_checks(study: Study, observed: Outcomes, replicated: Outcomes) -> list[Check | Predictive]:
    """The predictive checks, and the assumptions that the counts can test."""
    checks: list[Check | Predictive] = []
    by_year = pd.get_dummies(study.environments["year"], dtype=float)
    numbers, predicted = (next_numbers(study, each) @ by_year.to_numpy() for each in (observed, replicated))
    for year, number, replicates in zip(by_year.columns, numbers, predicted.T, strict=True):
        checks.append(
            Predictive(
                f"individuals at the census after {year}",
                number,
                replicates,
                failure="a year's numbers disagree with the fit",
                advice="Look for a change of method in that year. Give the rates year effects, or a covariate.",
                undermines=_VARIATION if len(numbers) > 1 else (),
                slack=0.05 * number,
            )
        )
    checks.append(
        Predictive(
            "individuals at all censuses after the first",
            numbers.sum(),
            predicted.sum(axis=1),
            failure="the fit disagrees with plain counting",
            advice="Check that the priors, and the life cycle's fixed rates, allow these numbers.",
            slack=0.02 * numbers.sum(),
        )
    )
    groupings = [each for each in ("year", "site") if study.environments[each].nunique() > 1]
    richer = " + ".join(f"(1|{each})" for each in [*groupings, ":".join([*groupings[::-1], "stage"])])
    for rate, what, field in (("survival", "survivors", "survivors"), ("growth", "moves up", "advanced")):
        if groupings and rate in study.structure.rates:
            checks.append(
                Predictive(
                    f"scatter of {what} by site, year and stage",
                    *_scatter(getattr(observed, field), getattr(replicated, field)),
                    failure=f"{rate} varies more than the model allows",
                    advice=f'Let each stage vary on its own, with --{rate} "{richer}".',
                    undermines=_VARIATION,
                    side="above",
                    slack=0.25,
                )
            )
    return checks + _assumptions(study)


def _assumptions(study: Study) -> list[Check]:
    structure, stages = study.structure, np.array(study.structure.stages)
    followed = study.followed.sum(axis=0)
    estimated = np.isin(range(len(stages)), structure.move_from)
    checks = [
        Check(
            "fewest individuals followed from a stage",
            followed[estimated].min(),
            1,
            np.inf,
            failure="a stage's rates come from the prior alone",
            advice=f"Merge {quoted(stages[estimated & (followed == 0)])} with another stage, or fix its moves in "
            "--life-cycle.",
        )
    ]
    if any(structure.recruit_stages):
        recruits = study.recruits @ structure.recruit_stages
        checks.append(
            Check(
                "share of recruits that follow a census with no parents or fruits",
                recruits[study.supply + study.from_bank == 0].sum() / recruits.sum(),
                0,
                0.1,
                failure="recruits come from a seed bank or from elsewhere",
                advice="Those were left out, so λ is too low. State a seed bank in --life-cycle, name more "
                "--parents, or put small sites together by giving their column to --ignore.",
            )
        )
    elif _offspring_are_individuals(study) and study.recruits.any():
        checks.append(
            Check(
                "offspring for each new individual",
                study.broods.all_offspring[study.searched].sum() / study.recruits.sum(),
                0,
                3,
                failure="far fewer individuals appear than the offspring column counts",
                advice="Each offspring was taken to be alive at the next census. If they are seeds or eggs, use "
                "--column fruits=NAME. If only some of the young were marked, λ stands.",
            )
        )
    return checks
