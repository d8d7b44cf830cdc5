"""The run of Stan."""

import numpy as np

from pydemog.effects import Predictors
from pydemog.inference import StanRun
from pydemog.models.stage_census.data import Study
from pydemog.models.stage_census.priors import Priors


def stan_run(
    study: Study, predictors: Predictors, rate_set: np.ndarray, correlated: list[int], priors: Priors, prior_only: bool
) -> StanRun:
    """The program and its data block. `rate_set` and `correlated` count from 0."""
    structure, gaps, broods, fitted = study.structure, study.gaps, study.broods, study.with_recruits
    parents, recruit_stages = structure.parent_stages, np.array(structure.recruit_stages)
    data = {
        "S": len(structure.stages),
        "G": len(study.environments),
        "weight": study.environments["weight"].to_numpy(),
        "rate_set": rate_set + 1,
        "after_breeding": structure.after_breeding,
        "M": len(structure.moves),
        "move_from": np.add(structure.move_from, 1),
        "move_to": np.add(structure.move_to, 1),
        "direction": structure.direction,
        "moved": study.fates[:, structure.move_to, structure.move_from],
        "died": study.fates[:, -1],
        "H": len(gaps.death),
        "gap_environment": gaps.environment + 1,
        "gap_stages": gaps.stages,
        "gap_death": gaps.death,
        "gap_next": gaps.following + 1,
        "gap_count": gaps.count,
        "P": len(parents),
        "parent_stage": [stage + 1 for stage in parents],
        "parents": broods.parents[:, parents],
        "offspring": broods.offspring[:, parents],
        "B": len(broods.kinds),
        "brood_parents": broods.kinds[:, 0],
        "brood_size": broods.kinds[:, 1],
        "broods": broods.times,
        "R": len(fitted),
        "recruit_environment": fitted + 1,
        "recruits": study.recruits[fitted] @ recruit_stages,
        "supply": study.supply[fitted],
        "from_bank": study.from_bank[fitted],
        "recruit_stages": (study.recruits.sum(axis=0) * (not prior_only) + priors.moves) * recruit_stages,
        "makes_recruits": structure.makes_recruits,
        **{f"known_{name}": values for name, values in study.known.items()},
        "enters": structure.enters,
        **predictors.stan_data(),
        "n_correlated": len(correlated),
        "correlated": [factor + 1 for factor in correlated],
        "survival_prior": priors.survival,
        "moves_prior": priors.moves,
        "fecundity_prior": [np.log(priors.fecundity[0]), priors.fecundity[1]],
        "shape_prior": [np.log(priors.shape[0]), priors.shape[1]],
        "coefficient_prior": priors.coefficient,
        "spread_prior": priors.spread,
        "correlation_prior": priors.correlation,
        "prior_only": prior_only,
    }
    return StanRun("stage_census", data)
